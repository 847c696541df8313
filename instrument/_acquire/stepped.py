"""Taking a line by stopping at every point: a line of a raster, a shot, or one frame of an array."""

import logging
import time
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from echotank import drivers

from .._scan.recording import Line, ScanInfo
from .background_read import BackgroundRead, deferring_digitizer
from .path_follower import PathFollower
from .rig import Rig
from .session import Session

_PREVIEW_INTERVAL = 0.1
_log = logging.getLogger(__name__)


def take_stepped_line(rig: Rig, follower: PathFollower, info: ScanInfo, index: int, session: Session) -> Line:
    """Move, confirm the arrival, and only then record. Viewers get the line in pieces as it grows.

    Where the digitizer can hold a point, that is read during the move to the next.
    """
    stepper = _Stepper(rig, follower, info, index, session)
    stepper.arrive(0)
    last = len(stepper.stops) - 1
    digitizer = deferring_digitizer(rig)
    with BackgroundRead(digitizer) if digitizer else nullcontext() as reader:
        for number in range(last):
            # A failed read is made good by coming again from the stop before, which the first lacks.
            if reader and number:
                stepper.take_on_the_move(number, reader)
            else:
                stepper.take(number)
                stepper.arrive(number + 1)
    stepper.take(last)
    return stepper.line


def blank_line(info: ScanInfo, index: int) -> Line:
    """A line at its planned positions, whose samples are still to be taken."""
    first, *others = (
        np.empty((info.layout.traces, each.timebase.samples), np.int16) for each in info.channels
    )
    return Line(index, first, info.positions(index), tuple(others))


class _Stepper:
    """Fills one ``line``. Its ``stops`` are numbered in the order in which they are visited."""

    def __init__(
        self, rig: Rig, follower: PathFollower, info: ScanInfo, index: int, session: Session
    ) -> None:
        self.line = blank_line(info, index)
        self.stops = info.layout.stops(index)
        self._rig = rig
        self._follower = follower
        self._info = info
        self._session = session
        self._planned = self.line.positions.copy()
        self._actual: dict[str, float] = {}  # where every axis was at the latest arrival
        self._unshown: list[slice] = []
        self._shown_at = time.perf_counter()

    def arrive(self, number: int) -> None:
        """Move to a stop, and store where that really is."""
        self._session.checkpoint()
        planned = self._move(number)
        stored = [self._actual.get(axis, value) for axis, value in planned.items()]
        self.line.positions[self.stops[number]] = stored

    def take(self, number: int) -> None:
        """Record the stop that the probe is at."""
        self._keep(number, self._rig.front.acquire(), self._actual)

    def take_on_the_move(self, number: int, reader: BackgroundRead) -> None:
        """Capture the stop that the probe is at, and read it on the way to the next."""
        place = self._actual
        reading = reader.capture()
        self.arrive(number + 1)
        try:
            self._keep(number, reading.result(), place)
        except (drivers.InstrumentTimeout, drivers.ProtocolError) as error:
            _log.info("taking a point again: %s", error)
            self._move(number - 1)  # to come from the same side, with the same backlash
            self.arrive(number)
            self.take(number)
            self.arrive(number + 1)

    def _move(self, number: int) -> dict[str, float]:
        """Go to a stop, and return its planned place."""
        info = self._info
        planned = dict(zip(info.columns, self._planned[self.stops[number]][0].tolist(), strict=True))
        if self._actual:
            self._actual = self._follower.step_to({info.raster.along: planned[info.raster.along]})
        else:
            spanned = {axis: value for axis, value in planned.items() if axis in info.layout.spans}
            self._actual = self._follower.go_to(spanned)
        return planned

    def _keep(self, number: int, ascans: Sequence[NDArray[np.int16]], place: dict[str, float]) -> None:
        stop = self.stops[number]
        for samples, taken in zip(self.line.channels, ascans, strict=True):
            samples[stop] = taken
        self._session.show_ascan(ascans, self._info.channels, place)
        self._unshown.append(stop)
        if len(self.stops) > 1 and time.perf_counter() - self._shown_at > _PREVIEW_INTERVAL:
            first = self._unshown[0]
            piece = slice(min(first.start, stop.start), max(first.stop, stop.stop))
            self._session.show_traces(piece.start, _piece(self.line, piece))
            self._unshown = []
            self._shown_at = time.perf_counter()


def _piece(line: Line, points: slice) -> Line:
    others = tuple(samples[points] for samples in line.others)
    return Line(line.index, line.samples[points], line.positions[points], others)
