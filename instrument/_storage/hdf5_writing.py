"""Writing HDF5 files on a disk that may fill."""

import contextlib
import io
import os
from pathlib import Path
from typing import Any

import h5py

from .._system import disk


class _Shielded(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and then crashes the process."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = view = memoryview(data).cast("B")
        try:
            while left and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        size = self.tell() if size is None else size
        try:
            disk.set_size(self, size)
        except OSError as error:
            self.failure = self.failure or error
        return size


class NewHdf5:
    """A new HDF5 ``file``. ``check`` and ``close`` raise for a write that failed, as on a full disk.

    It takes no lock of HDF5's, which some network shares refuse.
    """

    def __init__(self, path: Path | int) -> None:
        self._raw = _Shielded(path, "w+")
        self.file = h5py.File(self._raw, "w")

    def check(self) -> None:
        if self._raw.failure is not None:
            raise self._raw.failure

    def close(self, *, sync: bool = False) -> None:
        """With ``sync``, return once the file is on the disk."""
        with contextlib.closing(self._raw):
            self.file.close()
            if sync:
                os.fsync(self._raw.fileno())
        self.check()
