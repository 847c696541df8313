"""One user at a time for each instrument, among the echotank processes of this computer.

Connecting stops a controller and switches a pulser off, and instruments on a network take a second
connection without complaint. So the lock comes before the first byte.
"""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .._errors import FileError, ScanError
from .._setup.rig import RigSection
from .._system.files import is_owned, owning

_SOCKET = re.compile(r"tcpip\d*::(.+)::(\d+)::socket")


@contextmanager
def reserved(rig: RigSection) -> Iterator[None]:
    """Hold every address of ``rig``. Raises ScanError if another scan, station or check holds one."""
    parts = {_lock_path(part.address): (key, part.address) for key, part in rig.connections().items()}
    with ExitStack() as stack:
        for path, (key, address) in parts.items():
            if not address or address.startswith("playback:"):
                continue
            try:
                stack.enter_context(owning(path))
            except FileError as error:
                if is_owned(path):  # otherwise there is nowhere to keep a lock, which must not prevent a scan
                    problem = f"{key}: another echotank process is using {address}"
                    raise ScanError(f"{problem}; stop that scan or close that console first") from error
        yield


def _lock_path(address: str) -> Path:
    name = _SOCKET.sub(r"socket://\1:\2", address.strip().lower())
    return Path(
        tempfile.gettempdir(), f"echotank-{hashlib.blake2b(name.encode(), digest_size=8).hexdigest()}"
    )
