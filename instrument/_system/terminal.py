"""The ways in which a terminal ends a command, and whether there are pseudo-terminals."""

import signal
from collections.abc import Callable
from contextlib import AbstractContextManager

from . import windows

HAS_PSEUDO_TERMINALS = not windows.IS_WINDOWS

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_CLOSED, _LOGGED_OFF, _SHUT_DOWN = 2, 5, 6


def ending_signals() -> list[signal.Signals]:
    """The signals that ask a command to end. Under nohup, one that is ignored stays so."""
    known = [number for number in signal.Signals if number.name in _SIGNALS]
    return [n for n in known if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]


def before_closing(finish: Callable[[], None]) -> AbstractContextManager[None]:
    """Run ``finish`` on a thread of its own when Windows closes the terminal.

    Windows ends the process as soon as ``finish`` returns, or after 5 s, with no time for a signal's handler.
    Other systems send SIGHUP and let the process live.
    """

    def handle(event: int) -> bool:
        closing = event in (_CLOSED, _LOGGED_OFF, _SHUT_DOWN)
        if closing:
            finish()
        return closing

    return windows.console_handler(handle)
