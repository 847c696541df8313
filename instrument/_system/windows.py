"""The calls of the Windows API that Python does not offer. Elsewhere each of them does nothing."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

IS_WINDOWS = sys.platform == "win32"

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _Handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
    _THIS_PROCESS = wintypes.HANDLE(-1)

_END_OF_FILE_INFO = 6
_BELOW_NORMAL_PRIORITY = 0x4000
_CONTINUOUS = 0x80000000
_SYSTEM_REQUIRED = 0x1


def set_end_of_file(descriptor: int, size: int) -> None:
    """Give a file its ``size`` without writing to it."""
    if sys.platform == "win32":
        handle = wintypes.HANDLE(msvcrt.get_osfhandle(descriptor))
        end = ctypes.c_int64(size)
        if not _kernel.SetFileInformationByHandle(
            handle, _END_OF_FILE_INFO, ctypes.byref(end), ctypes.sizeof(end)
        ):
            raise ctypes.WinError(ctypes.get_last_error())


def pipe_is_open(descriptor: int) -> bool:
    """Whether a pipe's other end is still held. Never blocks."""
    is_open = False
    if sys.platform == "win32":
        handle = wintypes.HANDLE(msvcrt.get_osfhandle(descriptor))
        waiting = wintypes.DWORD()
        is_open = bool(_kernel.PeekNamedPipe(handle, None, 0, None, ctypes.byref(waiting), None))
    return is_open


def lower_priority() -> None:
    if sys.platform == "win32":
        _kernel.SetPriorityClass(_THIS_PROCESS, _BELOW_NORMAL_PRIORITY)


@contextmanager
def console_handler(handle: Callable[[int], bool]) -> Iterator[None]:
    """Offer each event of the terminal to ``handle`` first, on a thread that Windows starts for it."""
    if sys.platform == "win32":
        callback = _Handler(handle)
        _callbacks.append(callback)
        _kernel.SetConsoleCtrlHandler(callback, True)
        try:
            yield
        finally:
            _kernel.SetConsoleCtrlHandler(callback, False)
    else:
        yield


_callbacks: list[object] = []  # never freed: Windows may still be inside one after it has been removed


@contextmanager
def keeping_time() -> Iterator[None]:
    """Make waits end within 1 ms instead of on a tick of 15.6 ms, and keep an idle computer from sleeping."""
    if sys.platform == "win32":
        timers = ctypes.WinDLL("winmm")
        timers.timeBeginPeriod(1)
        _kernel.SetThreadExecutionState(wintypes.DWORD(_CONTINUOUS | _SYSTEM_REQUIRED))
        try:
            yield
        finally:
            _kernel.SetThreadExecutionState(wintypes.DWORD(_CONTINUOUS))
            timers.timeEndPeriod(1)
    else:
        yield
