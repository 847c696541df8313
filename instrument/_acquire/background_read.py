"""Reading a digitizer on a second thread, while the scan's own thread moves the probe."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import numpy as np
from numpy.typing import NDArray

from echotank import drivers

from .front_end import PulseEcho
from .rig import Rig


def deferring_digitizer(rig: Rig) -> drivers.DeferredRead | None:
    """The rig's digitizer, if it can be read while the axes are in use."""
    if not isinstance(rig.front, PulseEcho):
        return None
    digitizer: drivers.Instrument = rig.front.digitizer
    also_moves = any(each.instrument is digitizer for each in rig.scanner.controllers)
    return digitizer if isinstance(digitizer, drivers.DeferredRead) and not also_moves else None


class BackgroundRead:
    """Leave the digitizer alone while a read is under way. The end of the ``with`` block cuts one short."""

    def __init__(self, digitizer: drivers.DeferredRead) -> None:
        self._digitizer = digitizer
        self._thread = ThreadPoolExecutor(1, "digitizer")

    def capture(self) -> Future[tuple[NDArray[np.int16], ...]]:
        """Take an A-scan of each channel, and start to read them. On return, the probe is free to move."""
        self._digitizer.capture_ascans()
        return self._thread.submit(self._digitizer.read_ascans)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """A fault of the axes must not wait for a long transfer before the rig is made safe."""
        shared = self._digitizer.cancel
        own = threading.Event()
        own.set()
        self._digitizer.cancel = own
        try:
            self._thread.shutdown()
        finally:
            self._digitizer.cancel = shared
