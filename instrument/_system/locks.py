"""Locks between processes, also in folders whose file system has none."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock

from . import windows

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def locked(path: Path, timeout: float) -> Iterator[None]:
    """Hold the lock file ``path``, which is removed afterwards. Raises TimeoutError if another holds it."""
    lock: BaseFileLock = FileLock(path, thread_local=False)
    try:
        lock.acquire(timeout=timeout)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        _remove(path)
        # This lock is the file's existence. It names its process, so that one left by a kill can be broken.
        lock = SoftFileLock(marker_of(path), thread_local=False)
        lock.acquire(timeout=timeout)
    try:
        yield
    finally:
        if windows.IS_WINDOWS:  # where the removal fails, as it should, if the next holder has it open
            lock.release()
            _remove(path)
        else:
            _remove(path)
            lock.release()


def marker_of(path: Path) -> Path:
    """The file that stands in for the lock ``path`` where there are no locks."""
    return path.with_suffix(".owner")


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
