"""Variables that are not one plain array: complex numbers in two parts, cell arrays, and what is not read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .byte_arrays import Key, Stored

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


class Unread:
    """A variable that may hold A-scans but cannot be read. It is listed, so that no other passes for it.

    ``what`` says what it is, and ``size`` roughly how many bytes it holds, where that is known.
    """

    shape: tuple[int, ...] = ()
    dtype: np.dtype[Any] = np.dtype(object)

    def __init__(self, what: str, size: float = math.inf) -> None:
        self.what, self.size = what, size

    def __getitem__(self, key: Key) -> NDArray[Any]:
        raise ValueError(f"{self.what} cannot be read")


class Complex:
    """Complex numbers whose real and imaginary parts are stored apart."""

    dtype: np.dtype[Any] = np.dtype(np.complex64)

    def __init__(self, real: Stored, imaginary: Stored) -> None:
        self._real = real
        self._imaginary = imaginary
        self.shape = real.shape

    def __getitem__(self, key: Key) -> NDArray[Any]:
        return np.asarray(self._real[key] + 1j * self._imaginary[key], self.dtype)


class _Records:
    """Complex numbers stored as records of two fields."""

    dtype: np.dtype[Any] = np.dtype(np.complex64)

    def __init__(self, records: Stored, fields: Sequence[str]) -> None:
        self._records = records
        self._fields = fields
        self.shape = records.shape

    def __getitem__(self, key: Key) -> NDArray[Any]:
        records = self._records[key]
        real, imaginary = self._fields
        return np.asarray(records[real] + 1j * records[imaginary], self.dtype)


def with_complex_records(array: Stored) -> Stored:
    """``array``, as complex numbers if it holds records like (real, imag) or (I, Q)."""
    fields = {name.lower(): name for name in array.dtype.names or ()}
    for parts in _PARTS:
        if set(parts) == set(fields) and all(array.dtype[name].kind in "iuf" for name in fields.values()):
            return _Records(array, [fields[part] for part in parts])
    return array


class Cells:
    """Arrays of one shape as a single array: their own axes, then those of the ``layout`` that they lie in.

    Axes of size 1 are left out. ``members`` are in MATLAB's order, with the first axis running fastest.
    """

    def __init__(self, members: Sequence[Stored], layout: tuple[int, ...]) -> None:
        self.members = members
        self._inner = members[0].shape
        self._numbers = np.arange(len(members)).reshape(layout, order="F").squeeze()
        self.shape = (*(size for size in self._inner if size != 1), *self._numbers.shape)
        self.dtype = np.result_type(*{member.dtype for member in members})

    def __getitem__(self, key: Key) -> NDArray[Any]:
        parts = iter((*key, *[slice(None)] * (len(self.shape) - len(key))))
        inner = tuple(0 if size == 1 else next(parts) for size in self._inner)
        numbers = self._numbers[tuple(parts)]
        blocks = [np.asarray(self.members[number][inner], self.dtype) for number in numbers.ravel().tolist()]
        return np.stack(blocks, axis=-1).reshape((*blocks[0].shape, *numbers.shape))


class UnlikeCells(Unread):
    """Cells that make no single array. Each of the ``members`` that holds numbers can be read alone."""

    def __init__(self, members: Sequence[Stored | None]) -> None:
        size = sum(bytes_in(member) for member in members if member is not None)
        super().__init__(f"a cell or struct array whose {len(members)} entries differ in size or kind", size)
        self.members = members


def bytes_in(array: Stored) -> float:
    return array.size if isinstance(array, Unread) else math.prod(array.shape) * array.dtype.itemsize


def gathered(entries: Sequence[Mapping[str, Stored]], layout: tuple[int, ...]) -> dict[str, Stored]:
    """The variables of a cell or struct array, from those of each of its ``entries``."""
    if len(entries) == 1:
        return dict(entries[0])
    variables: dict[str, Stored] = {}
    for name in dict.fromkeys(name for entry in entries for name in entry):
        members = [entry.get(name) for entry in entries]
        numeric = [member for member in members if member is not None and member.dtype.kind in "iufc"]
        alike = len(numeric) == len(members) and len({member.shape for member in numeric}) == 1
        variables[name] = Cells(numeric, layout) if alike else UnlikeCells(members)
    return variables


def members_of(array: Stored | None) -> Sequence[Stored | None]:
    """The entries of a cell or struct array. Any other variable has none."""
    return array.members if isinstance(array, Cells | UnlikeCells) else ()
