"""The firings that a digitizer with segmented memory catches."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .state import Firing, Tank


class Shot(NamedTuple):
    """One firing. The tank's `_trace` turns `firing` into volts."""

    time: float
    firing: Firing


class Capture:
    """Catches up to `count` firings from the simulated time `start`. Use it with the tank's lock held.

    While the pulser runs on its own clock, the host has to time the line. So from then until `stop`, which
    the digitizer must call, simulated time runs at real speed, whatever the tank's time scale.

    Args:
        dead_time: How long after one firing the next is missed.
        lose: Asked at each firing whether it is lost, for the `lost_trigger` fault.
    """

    def __init__(
        self,
        tank: Tank,
        count: int,
        start: float,
        *,
        dead_time: float = 0.0,
        lose: Callable[[], object] = bool,
    ) -> None:
        self._tank, self._count, self._dead_time, self._lose = tank, count, dead_time, lose
        self._seen, self._last_pulse = start, -math.inf
        self._shots: list[Shot] = []
        tank._captures.append(self._catch_up)
        tank._pace()

    def shots(self) -> list[Shot]:
        """Those caught so far."""
        if self._catch_up in self._tank._captures:
            self._tank._settle()
        return self._shots

    def stop(self) -> None:
        """Catch no more. A second call does nothing."""
        self.shots()
        if self._catch_up in self._tank._captures:
            self._tank._captures.remove(self._catch_up)
            self._tank._pace()

    def _catch_up(self, now: float) -> None:
        tank, shots = self._tank, self._shots
        for time in tank._pulses(self._seen, now):
            if len(shots) == self._count:
                break
            if time - self._last_pulse < 0.999 / tank._prf:  # too soon for the pulser
                continue
            self._last_pulse = time
            if not (shots and time - shots[-1].time < self._dead_time) and not self._lose():
                shots.append(Shot(time, tank._firing(time)))
        self._seen = max(self._seen, now)
