"""The named arrays in NumPy and HDF5 files. A name is a path, like ``run/traces``."""

import io
import math
import struct
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._storage.hdf5_reading import as_text, plausible, walk
from .byte_arrays import Bytes, Inflated, Key, RawArray, Stored, Transposed
from .composite_variables import Unread, gathered, with_complex_records

Variables = dict[str, Stored]
NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"
MOST_DEPTH, MOST_ENTRIES = 8, 100_000  # of MATLAB's structs and cells
_WORDS = ("char", "string", "datetime", "duration", "categorical", "function_handle")
_NPY_HEADER = 10_000
_MOST_NUMBERS = 2**24


def numbers(variables: Variables, name: str) -> NDArray[np.float64]:
    """The values of a small variable in one row, which is empty if there is no such variable."""
    if name not in variables:
        return np.empty(0)
    array = variables[name]
    if array.dtype.kind not in "iuf" or math.prod(array.shape) > _MOST_NUMBERS:
        raise ValueError(f"{name} must be a few real numbers, not {array.dtype} {array.shape}")
    return np.asarray(array[()], np.float64).ravel()


def npy_variables(source: Bytes) -> Variables:
    return {"array": _npy(source, 0, source.most)}


def npz_variables(path: Path, source: Bytes, resources: ExitStack) -> Variables:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise ValueError("is a zip archive with no NumPy arrays in it")
    variables: Variables = {}
    for member in members:
        start = (
            member.header_offset + 30 + sum(struct.unpack("<HH", source.read(member.header_offset + 26, 4)))
        )
        if member.compress_type == zipfile.ZIP_STORED:
            array = _npy(source, start, member.file_size)
        elif member.compress_type == zipfile.ZIP_DEFLATED:
            array = _npy(
                Inflated(source, start, member.compress_size, resources, bare=True), 0, member.file_size
            )
        else:
            raise ValueError(f"{member.filename} is packed in a way that NumPy does not write")
        variables[member.filename.removesuffix(".npy")] = array
    return variables


def _npy(source: Bytes, start: int, size: int) -> Stored:
    header = io.BytesIO(source.read(start, min(size, _NPY_HEADER)))
    read = npy.read_array_header_1_0 if npy.read_magic(header) == (1, 0) else npy.read_array_header_2_0
    shape, column_major, dtype = read(header)
    if dtype.hasobject:
        return Unread("a pickled Python object", size - header.tell())
    array = RawArray(source, start + header.tell(), shape[::-1] if column_major else shape, dtype)
    if array.end > start + size:
        raise ValueError(f"is cut short or damaged: an array claims the shape {shape}")
    return with_complex_records(Transposed(array) if column_major else array)


class _Dataset:
    """Checked when it is first read, so that a variable which is not used never gets in the way."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset, self.shape, self.dtype, self._checked = dataset, dataset.shape, dataset.dtype, False

    def __getitem__(self, key: Key) -> NDArray[Any]:
        if not self._checked:
            self._dataset, self._checked = plausible(self._dataset), True
        return np.asarray(self._dataset[key])


def hdf5_variables(file: h5py.File) -> Variables:
    return {
        name: with_complex_records(_Dataset(node))
        for name, node in walk(file)
        if isinstance(node, h5py.Dataset) and node.shape is not None
    }


def matlab_object(kind: str) -> Variables:
    """An object of the class ``kind``. A table may hold A-scans, and a date cannot."""
    return {} if kind in _WORDS else {"": Unread(f"a MATLAB {kind} object")}


def matlab_hdf5_variables(file: h5py.File) -> Variables:
    """The arrays of a MATLAB file of version 7.3, with the sizes that MATLAB shows."""
    visited = 0

    def arrays(node: h5py.HLObject, depth: int) -> Variables:
        """``node`` itself under "", or its field ``b`` under "/b"."""
        nonlocal visited
        visited += 1
        if visited > MOST_ENTRIES:
            raise ValueError(f"has more than {MOST_ENTRIES:,} variables, fields and cells")
        kind = as_text(node.attrs.get("MATLAB_class"))
        if kind in _WORDS or "MATLAB_object_decode" in node.attrs:
            return matlab_object(kind)
        if "MATLAB_sparse" in node.attrs:
            return {"": Unread("a sparse matrix")}
        too_many: Variables = {"": Unread("a cell or struct array with too many entries or levels")}
        if depth > MOST_DEPTH:
            return too_many
        if isinstance(node, h5py.Group):
            own = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
            return {
                f"/{name}{field}": array
                for name in own
                if not name.startswith("#")
                for field, array in arrays(node[name], depth + 1).items()
            }
        if not isinstance(node, h5py.Dataset) or node.shape is None or "MATLAB_empty" in node.attrs:
            return {}
        if h5py.check_ref_dtype(node.dtype) is not h5py.Reference:
            return {"": with_complex_records(Transposed(_Dataset(node)))}
        if node.size > MOST_ENTRIES - visited:
            return too_many
        references = np.ravel(plausible(node)[()])
        return gathered(
            [arrays(file[each], depth + 1) if each else {} for each in references], node.shape[::-1]
        )

    return {name.removeprefix("/"): array for name, array in arrays(file, 0).items()}
