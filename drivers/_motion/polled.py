"""Controllers that count each axis on its own, and have to be asked whether a move has ended."""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import ClassVar

from .._errors import InstrumentError, InstrumentTimeout, NotHomedError
from .._io.wired import Wired
from .._roles.axes import Axes, AxisInfo
from .last_known import LastKnown
from .limits import check_declared, check_request, check_travel, distance_in_words, longest_time

_POLL = 0.004  # s between two questions about one move


class PolledAxes(Wired, Axes):
    """Subclasses speak the protocol, in whole counts; each of their exchanges goes through `_attempt`.

    Replies have no checksum, so an answer that is not the expected one is read again before it is believed.
    A move that ends anywhere but at its target is never repeated: the axes become unhomed.
    """

    _together = True  # whether several axes can move at once
    _soft_limits = True  # whether the travel is the controller's own, and holds unhomed too
    _REACH: ClassVar[int] = 2**31 - 1  # the largest count that a command takes
    _tolerances: Mapping[str, float] | None = None  # how far a servo may rest from its target, by unit
    _resyncs = 0

    @abstractmethod
    def _introduce(self) -> dict[str, AxisInfo]:
        """Identify the unit, and describe the axes as they are once homed."""

    @abstractmethod
    def _drain(self) -> None:
        """Read past every reply that is still owed."""

    @abstractmethod
    def _count(self, axis: str) -> int:
        """Read the position once."""

    @abstractmethod
    def _busy(self, axis: str) -> bool:
        """Ask once whether the axis moves."""

    def _interruption(self) -> str | None:
        """What has spoilt the counts since the last call, such as a restart, if the controller can tell."""
        return None

    def _complaint(self, axis: str) -> str | None:
        """What the controller says went wrong in the move that has just ended."""
        return None

    def _enable(self, axes: Collection[str]) -> None:
        """Power the motors, if they need it."""

    @abstractmethod
    def _launch(self, axis: str, target: int, rate: int) -> None:
        """Start an absolute move at `rate` counts per second."""

    @abstractmethod
    def _find_home(self, axis: str) -> float:
        """Home one axis, and return the controller's position, in m or rad, that is to be called zero."""

    @abstractmethod
    def _brake(self, *, hard: bool) -> None:
        """Tell the axes to stop, without waiting for any reply."""

    def _tidy(self, axis: str) -> None:
        """Undo what a move changed on an axis that is now at rest."""

    def _connect(self) -> None:
        self._homed_info = self._introduce()
        self.info = dict(self._homed_info)
        self._origin = dict.fromkeys(self.info, 0.0)
        self._touched: set[str] = set()  # the axes that are owed a `_tidy`
        self._forget()
        if any(self._busy(axis) for axis in self.info):  # a killed program's last move
            self.stop()

    def _resynchronise(self) -> None:
        self._resyncs += 1
        self._drain()

    def _forget(self) -> None:
        self._last_known = LastKnown()
        self._known: set[str] = set()  # the axes whose position can be trusted
        self._rest: dict[str, int] = {}  # the counts at which they were last seen
        self._home_origin = dict.fromkeys(self.info if self._soft_limits else (), 0.0)
        self.homed = False

    def _lost(self, cause: str) -> NotHomedError:
        self._forget()
        return NotHomedError(f"{self._NAME} {cause}; clear the cause and home again")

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

    @contextmanager
    def _moving(self, axes: Collection[str]) -> Iterator[None]:
        """Stop everything if the block fails for any reason."""
        self._touched.update(axes)
        try:
            yield
        except BaseException as error:
            try:
                self.stop()
            except InstrumentError as failure:
                error.add_note(f"The axes could not be confirmed stopped: {failure}")
            raise

    def _with_switches(self) -> Collection[str]:
        """The axes that `home` homes."""
        return self.info

    def home(self) -> None:
        self._forget()
        self._look()
        first = str(self._options.home_first).upper()
        order = sorted(self._with_switches(), key=lambda axis: (axis == first, axis), reverse=True)
        with self._moving(order):
            self._enable(order)
            origins = {}
            for axis in order:
                origins[axis] = self._find_home(axis)
                self._check_unbroken()
        self._rest, self._home_origin = {}, origins
        self._last_known = LastKnown()
        self._set_frame(origins)
        self._look()

    def set_position(self, position: Mapping[str, float]) -> None:
        check_declared(self.info, position)
        with suppress(NotHomedError):
            self._look()
        self._enable(position)
        counts = self._look()
        self._set_frame({a: counts[a] * self.info[a].resolution - value for a, value in position.items()})

    def _set_frame(self, origins: Mapping[str, float]) -> None:
        self._origin |= origins
        self._known |= origins.keys()
        self.homed = bool(self._known)
        info = dict(self.info)
        for axis, origin in origins.items():
            travel = self._homed_info[axis].travel if axis in self._home_origin else None
            shift = self._home_origin.get(axis, 0.0) - origin
            info[axis] = replace(
                info[axis], travel=travel and (round(travel[0] + shift, 9), round(travel[1] + shift, 9))
            )
        self.info = info

    def position(self) -> dict[str, float]:
        return self._in_frame(self._look())

    def move_to(self, target: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        return self._move(self._absolute(target, speed), speed)

    def move_by(self, delta: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        check_request(self.info, delta, speed)
        here = self.position()
        goal = self._goal({axis: here[axis] + value for axis, value in delta.items()})
        self._enable(goal)
        return self._move(goal, speed)

    def _absolute(self, target: Mapping[str, float], speed: float | None) -> dict[str, int]:
        """The counts of a target, once it is sure that the axes may go there from where they are."""
        check_request(self.info, target, speed)
        if unknown := [axis for axis in target if axis not in self._known]:
            raise NotHomedError(
                f"{self._NAME} axis {unknown[0]} is not homed; home it or declare its position"
            )
        goal = self._goal(target)
        self._look()
        return goal

    def _goal(self, target: Mapping[str, float]) -> dict[str, int]:
        for axis, value in target.items():
            info = self.info[axis]
            if self._soft_limits or axis in self._known:
                check_travel(axis, value, info.travel, info.unit)
            reach = (self._place(axis, -self._REACH), self._place(axis, self._REACH))
            check_travel(axis, value, reach, info.unit)
        return {axis: self._counts(axis, value) for axis, value in target.items()}

    def _counts(self, axis: str, position: float) -> int:
        return round((position + self._origin[axis]) / self.info[axis].resolution)

    def _place(self, axis: str, count: int) -> float:
        return round(count * self.info[axis].resolution - self._origin[axis], 9) + 0.0

    def _in_frame(self, counts: Mapping[str, int]) -> dict[str, float]:
        return {axis: self._place(axis, count) for axis, count in counts.items()}

    def _rate(self, axis: str, speed: float | None) -> int:
        """Counts per second: even, since some controllers drop the last bit."""
        info = self.info[axis]
        return 2 * max(1, int(min(speed or math.inf, info.max_speed) / info.resolution / 2 + 1e-6))

    def _slack(self, axis: str) -> float:
        info = self.info[axis]
        return max(1, self._tolerances[info.unit] / info.resolution) + 1e-6 if self._tolerances else 0

    def _near(self, axis: str, count: int, other: int) -> bool:
        return abs(count - other) <= self._slack(axis)

    def _read(self, axis: str, expected: int | None = None) -> int:
        """The count at rest. The median of three outvotes a damaged reply, and lets a servo dither."""
        count = self._count(axis)
        return count if count == expected else sorted([count, self._count(axis), self._count(axis)])[1]

    def _check_unbroken(self) -> None:
        if cause := self._interruption():
            raise self._lost(cause)

    def _look(self) -> dict[str, int]:
        """Every count. Raises `NotHomedError` if homed axes turn out to have lost their position."""
        counts = {axis: self._read(axis, self._rest.get(axis)) for axis in self.info}
        slack = {axis: self._slack(axis) for axis in self.info}
        cause = self._interruption() or self._last_known.contradiction(counts, slack, self._known)
        if cause and self.homed:
            raise self._lost(cause)
        self._rest = {axis: self._read(axis) for axis in self.info} if cause else counts
        self._last_known.rests_at(self._rest)
        return self._rest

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
                    raise self._lost(f"axis {axis} did not arrive: it is {off} off")
                self._link.pause(_POLL)
                count = self._read(axis, goal[axis])
                self._check_unbroken()
            self._rest[axis] = count
            self._last_known.rests_at({axis: count})
