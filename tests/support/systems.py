"""What Windows does differently, on any system."""

import contextlib
import errno
import os
import signal
import subprocess
import sys

import pytest

if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    OWN_GROUP = {"start_new_session": True}


@contextlib.contextmanager
def held_open(path):
    """Keep ``path`` open as another program would on Windows: it can be neither replaced nor removed."""

    def guarded(call, target):
        def attempt(*arguments, **more):
            if not file.closed and os.path.basename(arguments[target]) == path.name:
                raise PermissionError(errno.EACCES, "Access is denied")
            return call(*arguments, **more)

        return attempt

    with path.open("rb") as file, pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(os, "replace", guarded(os.replace, 1))
            patch.setattr(os, "unlink", guarded(os.unlink, 0))
        yield file


def interrupt(process):
    """Press Ctrl-C, or on Windows Ctrl-Break, at a process that was started with ``OWN_GROUP``."""
    if sys.platform == "win32":
        process.send_signal(signal.CTRL_BREAK_EVENT)
    else:
        os.killpg(process.pid, signal.SIGINT)
