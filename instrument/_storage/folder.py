"""A scan's folder, and how a viewer finds the process that is filling it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._system import disk
from .._system.files import is_owned, owning, write_atomically

IMAGE_NAME = "image.h5"
PICTURE_NAME = "cscan.png"
GATES_NAME = "gates.toml"
_ADDRESS_NAME = ".stream"


@contextmanager
def serving(folder: Path, address: str) -> Iterator[None]:
    """Own ``folder``, and leave the stream's address in it meanwhile."""
    path = folder / _ADDRESS_NAME
    with owning(path):
        write_atomically(path, address.encode())
        try:
            yield
        finally:
            disk.remove_file(path)  # a viewer may be reading it


def live_address(folder: Path) -> str | None:
    """The address of the scan running in ``folder``. One left by a killed process does not count."""
    path = folder / _ADDRESS_NAME
    try:
        return path.read_text("utf-8", "replace") if path.exists() and is_owned(path) else None
    except OSError:
        return None
