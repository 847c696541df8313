"""What Windows does differently, on any system."""

import contextlib
import ctypes
import errno
import functools
import os
import signal
import subprocess
import sys
import tempfile

import pytest

if sys.platform == "win32":
    _kernel = ctypes.WinDLL("kernel32")
    _has_terminal = _kernel.GetConsoleCP() != 0
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP} if _has_terminal else {}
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
    """Press Ctrl-C, or in a terminal of Windows Ctrl-Break, at a process started with ``OWN_GROUP``."""
    if sys.platform != "win32":
        os.killpg(process.pid, signal.SIGINT)
    elif _has_terminal:
        process.send_signal(signal.CTRL_BREAK_EVENT)
    else:  # do what a terminal would: run the process's handlers on a new thread
        handle = ctypes.c_void_p(int(process._handle))
        ctrl_c = 0
        assert _kernel.CreateRemoteThread(handle, None, 0, _kernel.CtrlRoutine, ctrl_c, 0, None)


@functools.cache
def stores_accents():
    """Whether a file can have an accent in its name. Under Wine with no UTF-8 locale it cannot."""
    try:
        os.rmdir(tempfile.mkdtemp(prefix="é"))
    except FileNotFoundError:
        return False
    return True


def storable(name):
    """``name``, without its accents where no file can have them."""
    return name if stores_accents() else name.replace("é", "e")
