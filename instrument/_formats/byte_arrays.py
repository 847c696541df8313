"""Arrays that lie in a file as plain bytes, packed or not, and are read a piece at a time."""

import math
import os
import tempfile
import zlib
from contextlib import ExitStack
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._storage.hdf5_reading import MOST_EXPANSION

Key = tuple[int | slice, ...]
_PIECE = 2**16
_IN_MEMORY = 2**23


class Stored(Protocol):
    """An array on the disk. An HDF5 dataset is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Key) -> NDArray[Any]: ...


class Bytes:
    """The contents of an open file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.most = file, file.seek(0, os.SEEK_END)

    def require(self, end: int) -> None:
        """Refuse a header that points beyond the ``most`` bytes that there can be."""
        if not 0 <= end <= self.most:
            raise ValueError(f"is cut short or damaged: a header asks for {end:,} bytes of {self.most:,}")

    def read(self, start: int, count: int) -> bytes:
        self._reach(start + count)
        self._file.seek(start)
        return self._file.read(count)

    def mapped(self, start: int, count: int) -> NDArray[np.uint8]:
        self._reach(start + count)
        return np.memmap(self._file, np.uint8, "r", start, count)

    def _reach(self, end: int) -> None:
        self.require(end)


class Inflated(Bytes):
    """A deflated part of ``packed``. It is unpacked as far as it is read, into a temporary file if large."""

    def __init__(
        self, packed: Bytes, start: int, count: int, resources: ExitStack, *, bare: bool = False
    ) -> None:
        packed.require(start + count)
        super().__init__(resources.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY)))  # noqa: SIM115
        self.most, self._size = MOST_EXPANSION * count, 0
        self._packed, self._next, self._end = packed, start, start + count
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS if bare else zlib.MAX_WBITS)

    def _reach(self, end: int) -> None:
        self.require(end)
        while self._size < end + 64 and not self._inflater.eof:  # a little further, to reach the checksum
            piece = self._inflater.unconsumed_tail
            if not piece:
                piece = self._packed.read(self._next, min(_PIECE, self._end - self._next))
                self._next += len(piece)
            unpacked = self._inflater.decompress(piece, min(end + 1024 - self._size, _IN_MEMORY))
            if not (piece or unpacked):
                break
            self._file.seek(self._size)
            self._size += self._file.write(unpacked)
        self._file.flush()
        if self._size < end:
            raise ValueError(f"is cut short or damaged: {self._size:,} bytes unpack where {end:,} are needed")


class RawArray:
    """An array that starts at the byte ``start`` of ``source``, with its last axis running fastest."""

    def __init__(self, source: Bytes, start: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if min(shape, default=0) < 0:
            raise ValueError(f"is damaged: a header claims the shape {shape}")
        self.shape, self.dtype, self._source, self._start = shape, dtype, source, start
        self.end = start + math.prod(shape) * dtype.itemsize
        source.require(self.end)

    def __getitem__(self, key: Key) -> NDArray[Any]:
        start, shape, strides = self._start, [], []
        for axis, size in enumerate(self.shape):
            stride = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
            taken = range(size)[key[axis] if axis < len(key) else slice(None)]
            if isinstance(taken, range):
                shape.append(len(taken))
                strides.append(stride * taken.step)
            start += stride * (taken if isinstance(taken, int) else taken.start)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        span = int(np.dot(np.subtract(shape, 1), strides)) + self.dtype.itemsize
        scattered = span > max(2 * math.prod(shape) * self.dtype.itemsize, _IN_MEMORY)
        window = self._source.mapped(start, span) if scattered else self._source.read(start, span)
        return np.ndarray(shape, self.dtype, window, strides=strides).copy()


class Transposed:
    """``array`` with its axes in reverse order: a column-major array with its own shape."""

    def __init__(self, array: Stored) -> None:
        self._array, self.shape, self.dtype = array, array.shape[::-1], array.dtype

    def __getitem__(self, key: Key) -> NDArray[Any]:
        whole = (*key, *[slice(None)] * (len(self.shape) - len(key)))
        return np.asarray(self._array[whole[::-1]]).T
