"""A driver's clock that runs only while its simulator could answer.

Tests shorten timeouts so as not to wait for lost replies. By the real clock, a busy computer then looks like
a silent instrument.
"""

import select
import threading
import time

from echotank.drivers import Transport
from echotank.drivers._io.transport import SLICE, open_transport
from echotank.simulators import Simulator


class _Watch:
    """Stands in for the one call in which a simulator's thread sleeps."""

    def __init__(self, port):
        self._port, self._select, self._sleep = port, port._select, None
        port._select = self
        port.wake()

    def __call__(self, readers, writers, seconds):
        # A pseudo-terminal has no readers until it has noticed its client.
        self._sleep = ([self._port._bell, *readers], time.monotonic() + seconds) if readers else None
        try:
            return self._select(readers, writers, seconds)
        finally:
            self._sleep = None

    def idle(self):
        """Whether it has dealt with all it was sent, and is not late for anything."""
        if (sleep := self._sleep) is None:
            return False
        try:
            unread = select.select(sleep[0], [], [], 0)[0]
        except (OSError, ValueError):  # it has just hung up
            return False
        return not unread and sleep is self._sleep and time.monotonic() < sleep[1]


class FairClock(Transport):
    """`inner`, with a clock that leaves out the time for which the driver or `simulator` was held up."""

    def __init__(self, inner, simulator):
        watch = simulator._port._select
        self._watch = watch if isinstance(watch, _Watch) else _Watch(simulator._port)
        self._inner, self._thread, self._seen = inner, simulator._thread, inner.clock()
        self._time = self._seen

    def write(self, data):
        self._inner.write(data)
        self._tick(True)

    def read(self, size):
        idle = self._watch.idle() or not self._thread.is_alive()
        data = self._inner.read(size)
        self._tick(idle or data)
        return data

    def close(self):
        self._inner.close()

    def clock(self):
        return self._time

    def _tick(self, counts):
        before, self._seen = self._seen, self._inner.clock()
        if counts:
            self._time += min(self._seen - before, 1.25 * SLICE)


def open_fairly(address, port):
    """Open `address`, with a `FairClock` if a simulator of this process serves it."""
    inner = open_transport(address, port)
    for thread in threading.enumerate():
        owner = getattr(getattr(thread, "_target", None), "__self__", None)
        if isinstance(owner, Simulator) and owner.address == address:
            return FairClock(inner, owner)
    return inner
