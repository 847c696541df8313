"""Writing files so that a failure leaves what was there before."""

import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .._errors import FileError
from . import disk
from .locks import locked, marker_of


class KeptBeside(FileError):
    """A file could not be replaced, so the new one has another name, ``kept``."""

    def __init__(self, path: Path, kept: Path) -> None:
        super().__init__(
            f"{path}: is open in another program or read-only, so it is still the old one. The new one is "
            f"{kept.name}, beside it; close the old one, and give the new one its name"
        )
        self.kept = kept


def reason(error: OSError) -> str:
    """The operating system's own short words for ``error``."""
    return os.strerror(error.errno) if error.errno else str(error)


def quoted(path: Path) -> str:
    """``path`` as it is typed in a command."""
    return f'"{path}"' if " " in str(path) else str(path)


def check_name(path: Path) -> None:
    """Refuse to write to ``path`` if this system would take it for something other than a file or folder."""
    if problem := disk.name_problem(path):
        raise FileError(f"{path}: {problem}; choose another name")


def make_folder(path: Path) -> None:
    check_name(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"{path}: cannot be used as a folder: {reason(error)}") from error


def partial_name(path: Path) -> Path:
    """Where ``path`` is built before it gets its name. Browsers use the plain ending ".part"."""
    return path.with_name(path.name + ".echotank-part")


def put_in_place(scratch: Path, path: Path) -> None:
    """Give the finished file ``scratch`` the name ``path``. Raises KeptBeside if the old file is in use."""
    try:
        disk.replace(scratch, path)
    except OSError as error:
        if not (disk.is_in_use(error) and path.is_file()):
            raise
        names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
        kept = next(name for name in names if not os.path.lexists(name))
        disk.replace(scratch, kept)
        raise KeptBeside(path, kept) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch name beside ``path``, which replaces ``path`` if the block succeeds."""
    check_name(path)
    make_folder(path.parent)
    scratch = partial_name(path)
    try:
        yield scratch
        put_in_place(scratch, path)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {reason(error)}") from error
    finally:
        disk.remove_file(scratch)


def write_atomically(path: Path, data: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)


@contextmanager
def owning(path: Path) -> Iterator[None]:
    """Be the one writer of ``path``. The lock is beside the file, so readers never get in the way."""
    check_name(path)
    make_folder(path.parent)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(_lock_name(path), timeout=0.5))  # long enough to outlast is_owned()
        except TimeoutError as error:
            remedy = "wait for it or stop it"
            if (marker := marker_of(_lock_name(path))).exists():
                remedy += f". If it ran on another computer and has ended, delete {marker}"
            raise FileError(f"{path}: another echotank process is writing it; {remedy}") from error
        except OSError as error:
            raise FileError(f"{path}: cannot be written: {reason(error)}") from error
        yield


def is_owned(path: Path) -> bool:
    """Whether a living process is the writer of ``path``."""
    try:
        with locked(_lock_name(path), timeout=0):
            return False
    except OSError as error:
        return isinstance(error, TimeoutError)


def _lock_name(path: Path) -> Path:
    return path.with_name(f".{path.name.lstrip('.')}.lock")
