"""The numeric arrays, structs and cells of a MATLAB file of version 4 to 7 (MathWorks, "MAT-File Format").

SciPy's reader loads variables whole and believes their headers. This one only notes where each array lies.
"""

import math
import re
import struct
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from .byte_arrays import Bytes, Inflated, RawArray, Transposed
from .composite_variables import Complex, Unread, gathered
from .variables import MOST_DEPTH, MOST_ENTRIES, Variables, matlab_object

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _OBJECT, _SPARSE, _NUMERIC, _OPAQUE = 1, 2, 3, 5, range(6, 16), 17
_COMPLEX = 0x800
_MOST_DESCRIPTION = 2**20
_OLD_HEADER = struct.Struct("<5i")
_OLD_TYPES = {0: "<f8", 1: "<f4", 2: "<i4", 3: "<i2", 4: "<u2", 5: "u1"}


class _Element(NamedTuple):
    kind: int
    start: int
    size: int
    following: int


def is_matlab(start: bytes) -> bool:
    return _is_version_4(start) or (start.startswith(b"MATLAB") and b"MAT-file" in start[:_HEADER])


def _is_version_4(start: bytes) -> bool:
    """Such a file has no mark, but starts with the header and the name of a little-endian variable."""
    if len(start) < _OLD_HEADER.size:
        return False
    kind, rows, columns, imaginary, length = _OLD_HEADER.unpack_from(start)
    name = start[_OLD_HEADER.size :][:length]
    plausible = kind // 10 in _OLD_TYPES and min(rows, columns) >= 0 and imaginary in (0, 1)
    return plausible and len(name) == length and re.fullmatch(rb"[A-Za-z][ -~]*\0", name) is not None


def _version_4_variables(source: Bytes) -> Variables:
    variables: Variables = {}
    place = 0
    for _ in range(MOST_ENTRIES):
        if place == source.most:
            return variables
        head = source.read(place, min(source.most - place, 512))
        if not _is_version_4(head):
            raise ValueError(f"is cut short or damaged: no MATLAB variable starts at byte {place:,}")
        kind, rows, columns, imaginary, length = _OLD_HEADER.unpack_from(head)
        name = head[_OLD_HEADER.size :][: length - 1].decode()
        place += _OLD_HEADER.size + length
        parts = []
        for _ in range(1 + imaginary):
            part = RawArray(source, place, (columns, rows), np.dtype(_OLD_TYPES[kind // 10]))
            parts.append(Transposed(part))
            place = part.end
        if kind % 10 == 0 and rows and columns:  # the other kinds are text and sparse matrices
            variables[name] = Complex(*parts) if imaginary else parts[0]
    raise ValueError(f"has more than {MOST_ENTRIES:,} variables")


def matlab_variables(source: Bytes, resources: ExitStack) -> Variables:
    """Arrays with MATLAB's sizes. The field ``b`` of a struct ``a`` is named ``a/b``."""
    if source.read(0, 6) != b"MATLAB":
        return _version_4_variables(source)
    order = {b"IM": "<", b"MI": ">"}.get(source.read(_HEADER - 2, 2))
    if order is None:
        raise ValueError("is a damaged MATLAB file: its header gives no byte order")
    parser, place = _Parser(order), _HEADER
    variables: Variables = {}
    while place < source.most:
        element = parser.element(source, place)
        if element.kind == _COMPRESSED:
            unpacked = Inflated(source, element.start, element.size, resources)
            name, found = parser.matrix(unpacked, parser.element(unpacked, 0), 0)
            place = element.start + element.size
        else:
            name, found = parser.matrix(source, element, 0)
            place = element.following
        if name:  # the one without a name is MATLAB's own store of objects
            variables |= {name + field: array for field, array in found.items()}
    return variables


class _Parser:
    def __init__(self, order: str) -> None:
        self._order, self._count = order, 0

    def element(self, source: Bytes, place: int) -> _Element:
        kind, size = struct.unpack(f"{self._order}II", source.read(place, 8))
        if kind >> 16:  # up to four bytes share the tag
            return _Element(kind & 0xFFFF, place + 4, min(kind >> 16, 4), place + 8)
        source.require(place + 8 + size)
        return _Element(kind, place + 8, size, place + 8 + size + -size % 8)

    def matrix(self, source: Bytes, element: _Element, depth: int) -> tuple[str, Variables]:
        """A variable's name and its arrays: itself under "", or its field ``b`` under "/b"."""
        self._count += 1
        if element.kind != _MATRIX:
            raise ValueError(f"is a damaged MATLAB file: it has an element of type {element.kind}")
        if self._count > MOST_ENTRIES:
            raise ValueError(f"has more than {MOST_ENTRIES:,} variables, fields and cells")
        if not element.size:
            return "", {}
        flags, place = self._integers(source, element.start)
        kind = flags[0] & 0xFF
        if kind == _OPAQUE:
            name, place = self._text(source, place)
            _, place = self._text(source, place)
            return name, matlab_object(self._text(source, place)[0])
        if kind not in (_CELL, _STRUCT, _OBJECT, _SPARSE, *_NUMERIC):
            return "", {}
        shape, place = self._integers(source, place)
        name, place = self._text(source, place)
        if 0 in shape:
            return name, {}
        if kind in _NUMERIC:
            array, place = self._numbers(source, place, name, shape)
            if flags[0] & _COMPLEX:
                return name, {"": Complex(array, self._numbers(source, place, name, shape)[0])}
            return name, {"": array}
        if kind in (_OBJECT, _SPARSE):
            what = "a sparse matrix" if kind == _SPARSE else "a MATLAB object"
            return name, {"": Unread(what, element.size)}
        fields, place = self._fields(source, place) if kind == _STRUCT else ([""], place)
        if (
            depth >= MOST_DEPTH
            or not 0 < math.prod(shape) * max(len(fields), 1) <= MOST_ENTRIES - self._count
        ):
            return name, {"": Unread("a cell or struct array with too many entries or levels", element.size)}
        entries: list[Variables] = [{} for _ in range(math.prod(shape) if fields else 0)]
        for entry in entries:
            for field in fields:
                member = self.element(source, place)
                _, found = self.matrix(source, member, depth + 1)
                entry.update({field + inner: array for inner, array in found.items()})
                place = member.following
        return name, gathered(entries, shape)

    def _numbers(
        self, source: Bytes, place: int, name: str, shape: tuple[int, ...]
    ) -> tuple[Transposed, int]:
        values = self.element(source, place)
        dtype = np.dtype(self._order + _TYPES.get(values.kind, "V1"))
        if values.size != math.prod(shape) * dtype.itemsize:
            raise ValueError(
                f"is damaged: {name or 'an array'} claims the size {shape} but has {values.size:,} bytes"
            )
        return Transposed(RawArray(source, values.start, shape[::-1], dtype)), values.following

    def _fields(self, source: Bytes, place: int) -> tuple[list[str], int]:
        (width,), place = self._integers(source, place)
        names, place = self._text(source, place)
        starts = range(0, len(names), width) if names else ()
        return ["/" + names[start : start + width].partition("\0")[0] for start in starts], place

    def _text(self, source: Bytes, place: int) -> tuple[str, int]:
        data, following = self._description(source, place)
        return data.decode("latin-1"), following

    def _description(self, source: Bytes, place: int) -> tuple[bytes, int]:
        element = self.element(source, place)
        if element.size > _MOST_DESCRIPTION:
            raise ValueError(f"is damaged: the description of a variable claims {element.size:,} bytes")
        return source.read(element.start, element.size), element.following

    def _integers(self, source: Bytes, place: int) -> tuple[tuple[int, ...], int]:
        data, following = self._description(source, place)
        return struct.unpack(f"{self._order}{min(len(data) // 4, 64)}i", data), following
