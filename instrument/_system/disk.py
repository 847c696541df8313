"""Sizing, syncing, naming, replacing and removing files.

Windows neither replaces nor removes a file that any program has open, and virus scanners open each new one
for a moment.
"""

import errno
import io
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath

from . import windows

_PATIENCE = 2.0  # seconds for which a file in use is tried again
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')


def set_size(file: io.FileIO, size: int) -> None:
    """Lengthen or shorten ``file`` at once. On Windows ``truncate`` would write every byte that it adds."""
    if windows.IS_WINDOWS:
        windows.set_end_of_file(file.fileno(), size)
    else:
        os.ftruncate(file.fileno(), size)


def sync_data(descriptor: int) -> None:
    """Return once what was written to the file is on the disk."""
    getattr(os, "fdatasync", os.fsync)(descriptor)


def sync_folder(folder: Path) -> None:
    """Make new names in ``folder`` survive a power cut. Windows and some network shares have no such call."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def name_problem(path: PurePath) -> str | None:
    """Why this system would not take ``path`` for an ordinary file or folder, if it would not.

    On Windows, COM3.h5 is the serial port, and a:b.h5 a hidden part of the file a.
    """
    if not windows.IS_WINDOWS:
        return None
    for name in path.parts[1:] if path.anchor else path.parts:
        if device := _DEVICE.fullmatch(name):
            return f"Windows keeps the name {device[1]} for a device"
        if character := _FORBIDDEN.search(name):
            return f"Windows allows no {character[0]!r} in a name"
        if name != ".." and name.endswith((".", " ")):
            return "Windows allows no dot or space at the end of a name"
    return None


def is_in_use(error: OSError) -> bool:
    """Whether ``error`` is what a file gives while it is open elsewhere, also on a Windows share."""
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def replace(source: Path, target: Path) -> None:
    _patiently(lambda: os.replace(source, target))


def remove_file(path: Path) -> None:
    """Remove ``path`` if it exists and can be removed."""
    with suppress(OSError):
        _patiently(path.unlink)


def remove_folder(folder: Path) -> None:
    """Remove ``folder`` and all in it, as far as that can be done."""
    with suppress(OSError):
        _patiently(lambda: shutil.rmtree(folder))


@contextmanager
def scratch_folder(prefix: str) -> Iterator[Path]:
    """A new temporary folder. It is removed even if a process that has just been ended is slow to let go."""
    folder = Path(tempfile.mkdtemp(prefix=prefix))
    try:
        yield folder
    finally:
        remove_folder(folder)


def _patiently(action: Callable[[], object]) -> None:
    deadline = time.perf_counter() + _PATIENCE
    while True:
        try:
            action()
            return
        except OSError as error:
            passing = is_in_use(error) or error.errno == errno.ENOTEMPTY
            if not passing or time.perf_counter() > deadline:
                raise
        time.sleep(0.05)
