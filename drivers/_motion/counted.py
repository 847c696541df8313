"""Controllers that count each axis on its own: their zeros, their limits, and whether to trust them."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import ClassVar

from .._errors import InstrumentError, NotHomedError
from .._io.wired import Wired
from .._roles.axes import Axes, AxisInfo
from .last_known import LastKnown
from .limits import check_declared, check_request, check_travel


class CountedAxes(Wired, Axes):
    """Subclasses speak the protocol, in whole counts; each of their exchanges goes through `_attempt`.

    Replies have no checksum, so an answer that is not the expected one is read again before it is believed.
    A move that ends anywhere but at its target is never repeated: the axes become unhomed.
    """

    homes_singly = True
    _soft_limits = True  # whether the travel is the controller's own, and holds unhomed too
    _looks_first = True  # False where a controller that has restarted refuses the next move by itself
    _REACH: ClassVar[int] = 2**31 - 1  # the largest count that a command takes
    _tolerances: Mapping[str, float] | None = None  # how far a servo may rest from its target, by unit
    _resyncs = 0

    @abstractmethod
    def _introduce(self) -> dict[str, AxisInfo]:
        """Identify the unit, and describe the axes as they are once homed."""

    @abstractmethod
    def _drain(self) -> None:
        """Read past every reply that is still owed."""

    def _interruption(self) -> str | None:
        """What has spoilt the counts since the last call, such as a restart, if the controller can tell."""
        return None

    def _enable(self, axes: Collection[str]) -> None:
        """Power the motors, if they need it."""

    @abstractmethod
    def _find_home(self, axis: str) -> float:
        """Home one axis, and return the controller's position, in m or rad, that is to be called zero."""

    @abstractmethod
    def _read_all(self, expected: Mapping[str, int]) -> dict[str, int]:
        """Every count at rest. One that is not the `expected` one is read again before it is believed."""

    @abstractmethod
    def _move(self, goal: Mapping[str, int], speed: float | None) -> dict[str, float]:
        """Go to these counts, confirm the arrival, and return the position of every axis."""

    def _connect(self) -> None:
        self._homed_info = self._introduce()
        self.info = dict(self._homed_info)
        self._origin = dict.fromkeys(self.info, 0.0)
        self._touched: set[str] = set()  # the axes that are owed a `_tidy`
        self._forget()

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

    def _check_homing(self, axes: Collection[str]) -> None:
        """Refuse, before anything moves, unless these axes can be homed."""

    def _homing_order(self, axes: Collection[str]) -> list[str]:
        first = str(self._options.home_first).upper()
        return sorted(axes, key=lambda axis: (axis == first, axis), reverse=True)

    def home(self) -> None:
        self.home_only(self._with_switches())

    def home_only(self, axes: Collection[str]) -> None:
        check_request(self.info, dict.fromkeys(axes, 0.0), None)
        self._check_homing(axes)
        kept = {axis: self._origin[axis] for axis in self._known - set(axes)}
        kept_homes = {axis: origin for axis, origin in self._home_origin.items() if axis in kept}
        if not kept:
            self._forget()
        rest = self._look()
        self._forget()
        self._rest = rest
        order = self._homing_order(axes)
        with self._moving(order):
            self._enable(order)
            origins = {}
            for axis in order:
                origins[axis] = self._find_home(axis)
                self._check_unbroken()
        self._rest = {}
        self._home_origin |= kept_homes | origins
        self._last_known = LastKnown()
        self._set_frame(kept | origins)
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
        if self._looks_first:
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

    def _slack(self, axis: str) -> float:
        info = self.info[axis]
        return max(1, self._tolerances[info.unit] / info.resolution) + 1e-6 if self._tolerances else 0

    def _near(self, axis: str, count: int, other: int) -> bool:
        return abs(count - other) <= self._slack(axis)

    def _check_unbroken(self) -> None:
        if cause := self._interruption():
            raise self._lost(cause)

    def _contradiction(self, counts: Mapping[str, int]) -> str | None:
        slack = {axis: self._slack(axis) for axis in self.info}
        return self._last_known.contradiction(counts, slack, self._known)

    def _look(self) -> dict[str, int]:
        """Every count. Raises `NotHomedError` if homed axes turn out to have lost their position."""
        counts = self._read_all(self._rest)
        cause = self._interruption() or self._contradiction(counts)
        if cause and self.homed:
            raise self._lost(cause)
        self._rest = self._read_all({}) if cause else counts
        self._last_known.rests_at(self._rest)
        return self._rest
