"""How a process is set apart from its terminal, tied to its parent, and made to give way."""

import os
import subprocess
import time
from collections.abc import Sequence
from typing import IO

from . import windows

_NEW_PROCESS_GROUP = 0x200
# A hidden terminal of its own. With none at all, the launcher of a virtual environment opens a visible one.
_NO_WINDOW = 0x08000000
_LOOK_INTERVAL = 0.1


def start_apart(
    command: Sequence[str], *, stdin: int, stdout: int | IO[bytes], own_session: bool
) -> "subprocess.Popen[str]":
    """Start a Python process that neither Ctrl-C in this terminal nor its closing reaches. It writes UTF-8.

    On Linux, priorities count only within a session, so a process that is to give way must share this one.
    """
    on_windows = windows.IS_WINDOWS
    return subprocess.Popen(
        command,
        stdin=stdin,
        stdout=stdout,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        start_new_session=own_session and not on_windows,
        process_group=None if own_session or on_windows else 0,
        creationflags=_NEW_PROCESS_GROUP | _NO_WINDOW if on_windows else 0,
    )


def wait_for_end_of_input() -> None:
    """Return once nobody holds the other end of the pipe that is this process's standard input."""
    if windows.IS_WINDOWS:
        # A read in progress holds up every other use of the pipe, and loading a library such as NumPy is one.
        while windows.pipe_is_open(0):
            time.sleep(_LOOK_INTERVAL)
    else:
        while os.read(0, 1024):
            pass


def give_way() -> None:
    """Let the computer's other processes run before this one."""
    if hasattr(os, "nice"):
        os.nice(10)
    else:
        windows.lower_priority()
