"""Controllers that have to be asked whether a move has ended."""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

from .._errors import InstrumentTimeout, NotHomedError
from .counted import CountedAxes
from .limits import distance_in_words, longest_time

_POLL = 0.004  # s between two questions about one move


class PolledAxes(CountedAxes):
    """Each axis is started, watched and read by commands of its own."""

    _together = True  # whether several axes can move at once

    @abstractmethod
    def _count(self, axis: str) -> int:
        """Read the position once."""

    @abstractmethod
    def _busy(self, axis: str) -> bool:
        """Ask once whether the axis moves."""

    def _complaint(self, axis: str) -> str | None:
        """What the controller says went wrong in the move that has just ended."""
        return None

    @abstractmethod
    def _launch(self, axis: str, target: int, rate: int) -> None:
        """Start an absolute move at `rate` counts per second."""

    @abstractmethod
    def _brake(self, *, hard: bool) -> None:
        """Tell the axes to stop, without waiting for any reply."""

    def _shortfall(self, axis: str) -> str:
        """The end of the sentence that says how far off an axis rests, if the controller shows why."""
        return ""

    def _tidy(self, axis: str) -> None:
        """Undo what a move changed on an axis that is now at rest."""

    def _connect(self) -> None:
        super()._connect()
        if any(self._busy(axis) for axis in self.info):  # a killed program's last move
            self.stop()

    def _restore(self) -> None:
        if self._touched or not self._in_step:
            self.stop()

    def stop(self) -> None:
        braking = max(info.max_speed / info.acceleration for info in self.info.values())
        with self._link.shielded():
            try:
                self._brake(hard=False)
                self._in_step, self._rest = False, {}
                try:
                    for axis in self.info:
                        self._await_rest(axis, braking)
                except InstrumentTimeout:
                    self._brake(hard=True)
                    self._in_step = False
                    raise
                self._tidy_up()
                with suppress(NotHomedError):
                    self._look()
            except BaseException:
                self._forget()
                raise

    def _tidy_up(self) -> None:
        for axis in sorted(self._touched):
            self._tidy(axis)
        self._touched.clear()

    def _rate(self, axis: str, speed: float | None) -> int:
        """Counts per second: even, since some controllers drop the last bit."""
        info = self.info[axis]
        return 2 * max(1, int(min(speed or math.inf, info.max_speed) / info.resolution / 2 + 1e-6))

    def _read(self, axis: str, expected: int | None = None) -> int:
        """The count at rest. The median of three outvotes a damaged reply, and lets a servo dither."""
        count = self._count(axis)
        return count if count == expected else sorted([count, self._count(axis), self._count(axis)])[1]

    def _read_all(self, expected: Mapping[str, int]) -> dict[str, int]:
        return {axis: self._read(axis, expected.get(axis)) for axis in self.info}

    def _resting(self, axis: str) -> bool:
        return not self._busy(axis) and not self._busy(axis)

    def _await_rest(self, axis: str, seconds: float) -> None:
        for _ in self._finishing([axis], seconds):
            pass

    def _finishing(self, axes: Collection[str], seconds: float) -> Iterator[str]:
        """Each axis as it comes to rest, which should take no more than `seconds`."""
        link, left = self._link, list(axes)
        began, pause = link.now, 0.0
        while left:
            overdue = link.now > began + 1.5 * seconds + 2 * link.timeout
            for axis in [axis for axis in left if self._resting(axis)]:
                left.remove(axis)
                yield axis
            if left and overdue:
                self._forget()
                raise InstrumentTimeout(
                    f"{self._NAME} axis {left[0]} was still moving after {link.now - began:.1f} s, longer "
                    "than the move can take; check for a jammed axis and home again"
                )
            link.pause(pause if left else 0.0)
            pause = _POLL

    def _move(self, goal: Mapping[str, int], speed: float | None) -> dict[str, float]:
        goal = {axis: count for axis, count in goal.items() if count != self._rest[axis]}
        resyncs = self._resyncs
        with self._moving(goal):
            self._last_known.heads_for(goal)
            for group in [goal] if self._together else [{axis: count} for axis, count in goal.items()]:
                share = speed and speed / math.sqrt(len(group) or 1)  # so the bound holds along the path
                rates = {axis: self._rate(axis, share) for axis in group}
                for axis, count in group.items():
                    self._launch(axis, count, rates[axis])
                self._arrive(group, rates)
            # After trouble on the line, an arrival at zero may be a restart. The other axes show which.
            if self._resyncs != resyncs and all(self._near(axis, n, 0) for axis, n in goal.items()):
                self._look()
        return self._in_frame(self._rest)

    def _arrive(self, goal: Mapping[str, int], rates: Mapping[str, int]) -> None:
        """Wait for moves that are under way, and confirm where they end."""
        seconds = 0.0
        for axis, count in goal.items():
            info = self.info[axis]
            ramp = info.acceleration / info.resolution
            seconds = max(seconds, longest_time(count - self._rest[axis], rates[axis], ramp))
        for axis in self._finishing(goal, seconds):
            complaint = self._complaint(axis)
            count = self._read(axis, goal[axis])
            settled = self._link.now + (self._link.timeout if self._tolerances else 0.0)
            self._check_unbroken()
            if complaint:
                raise self._lost(f"axis {axis} did not finish its move: {complaint}")
            while not self._near(axis, count, goal[axis]):
                if self._link.now >= settled:
                    info = self.info[axis]
                    off = distance_in_words(abs(count - goal[axis]) * info.resolution, info.unit)
                    raise self._lost(f"axis {axis} did not arrive: it is {off} off{self._shortfall(axis)}")
                self._link.pause(_POLL)
                count = self._read(axis, goal[axis])
                self._check_unbroken()
            self._rest[axis] = count
            self._last_known.rests_at({axis: count})
