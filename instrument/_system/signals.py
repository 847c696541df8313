"""What Ctrl-C, a closed terminal and a request to terminate do to a command.

The first signal asks it to stop. Further ones are ignored for a while, since they would interrupt the very
code that stops the axes and the pulser. Once the rig is safe, any signal ends the wait for imaging.
"""

import _thread
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .terminal import before_closing, ending_signals

_GRACE = 20.0  # seconds allowed for stopping, with an instrument that has to time out

_waiting: set[threading.Thread] = set()  # those in an ``interruptible`` block


@contextmanager
def stopping_on_signals(stop: Callable[[], None] | None = None) -> Iterator[None]:
    """A signal calls ``stop``, or else raises KeyboardInterrupt. For the main thread, where handlers run."""
    main = threading.current_thread()
    ended = threading.Event()
    asked_at: float | None = None

    def handle(number: int, frame: object) -> None:
        nonlocal asked_at
        now = time.perf_counter()
        is_first = asked_at is None
        overdue = asked_at is not None and now - asked_at > _GRACE
        if is_first or overdue:
            asked_at = now
        if overdue or main in _waiting or (is_first and stop is None):
            _waiting.discard(main)
            raise KeyboardInterrupt
        if is_first and stop is not None:
            threading.Thread(target=stop).start()  # the interrupted code may hold a lock that ``stop`` needs

    def stop_and_wait() -> None:
        """Return once the rig is safe."""
        if stop is None:
            _thread.interrupt_main()
        else:
            stop()
        while main not in _waiting and not ended.wait(0.01):
            pass

    before = {number: signal.signal(number, handle) for number in ending_signals()}
    try:
        with before_closing(stop_and_wait):
            try:
                yield
            finally:
                ended.set()  # first, as Windows removes no handler while one runs
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def interruptible() -> Iterator[None]:
    """Mark a wait that leaves nothing moving or firing, so that any signal may end it."""
    _waiting.add(threading.current_thread())
    try:
        yield
    finally:
        _waiting.discard(threading.current_thread())
