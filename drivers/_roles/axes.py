"""The role of a motion controller, and its capabilities."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from .capability import Capability
from .instrument import Instrument


@dataclass(frozen=True, kw_only=True)
class AxisInfo:
    """What one axis can do: `travel` (lowest, highest; None if unknown) and `resolution` in m,
    `max_speed` in m/s and `acceleration` in m/s^2."""

    travel: tuple[float, float] | None
    max_speed: float
    acceleration: float
    resolution: float


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A prepared sweep, as the controller will really run it.

    Attributes:
        speed: In m/s, after rounding.
        triggers: The position of every pulse that the trigger output will give between rest and rest, in
            order, with those in the run-up and run-out. A line counts only if exactly so many are caught.
    """

    speed: float
    triggers: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Fix:
    """Where a sweeping axis was at some moment during the call that returned this.

    Attributes:
        moving: False once the sweep has ended, for whatever reason.
        lead, lag: Seconds that certainly passed between the start of the call and that moment, and between
            that moment and the return, such as the time that bytes take at the baud rate. 0 is always right;
            more narrows the error of timed positions.
    """

    position: float
    moving: bool
    lead: float = 0.0
    lag: float = 0.0


class Axes(Instrument):
    """Linear axes, under the controller's own names ("X", "1", "A"), in metres.

    Attributes:
        info: The axes and their limits.
        homed: Whether positions can be trusted. A reset or a limit switch clears it.
        frame: By axis, the controller's own settings that give homed positions their meaning, in SI units.
            A scan is resumed only if they are unchanged.
        sweep_axes: The axes that can sweep, and report their position meanwhile.
        trigger_axes: Those of them that can pulse a trigger output by position.
        fix_interval: The least time in seconds between two calls of `sweep_position`.
    """

    info: Mapping[str, AxisInfo]
    homed: bool
    frame: Mapping[str, Mapping[str, float]] = MappingProxyType({})
    sweep_axes: frozenset[str] = frozenset()
    trigger_axes: frozenset[str] = frozenset()
    fix_interval: float = 0.02

    @abstractmethod
    def home(self) -> None:
        """Find the reference switches."""

    @abstractmethod
    def set_position(self, position: Mapping[str, float]) -> None:
        """Declare where the axes are, on a rig without switches. This counts as homing."""

    @abstractmethod
    def position(self) -> dict[str, float]:
        """Where the controller says every axis is."""

    @abstractmethod
    def move_to(self, target: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        """Move the named axes, confirm that they have finished and arrived, and return every position.

        `speed` (m/s) is an upper bound; None is top speed. Raises `NotHomedError` or `LimitError` before
        anything moves. If the move fails or is interrupted, the axes are stopped.
        """

    @abstractmethod
    def move_by(self, delta: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        """Like `move_to`, but relative to the present position, and allowed before homing."""

    @abstractmethod
    def stop(self) -> None:
        """Bring the axes to rest and drop queued moves, keeping the position if possible.

        This also ends a sweep, prepared or started, and restores what `prepare_sweep` changed.
        """


class Sweeping(Axes, metaclass=Capability):
    """Axes that move at a steady speed while the caller watches. `sweep_axes` names those that can.

    A line goes: `move_to` the start of the run-up, `prepare_sweep`, `arm`, `start_sweep`, `sweep_position`
    and `captured` in turn until the axis rests, `complete_sweep`, `read_segments`. After a failure come
    `stop` and `disarm`.
    """

    _SIGN = "prepare_sweep"
    _LACKS = "cannot sweep"

    @abstractmethod
    def prepare_sweep(
        self, axis: str, end: float, speed: float, *, triggers: tuple[float, float] | None = None
    ) -> Sweep:
        """Get ready to move `axis` from where it rests to `end`, at `speed` between ramps no gentler than
        its `acceleration`. Nothing moves. Raises what `move_to` would.

        `triggers` is (first, spacing): pulse at `first` and after every `spacing` metres towards `end`.
        `spacing` is a positive, whole number of `resolution` steps. The axis rests half a spacing (rounded
        to a step) before `first`, and `end` is as far past the last pulse. If the controller shifts or adds
        pulses, the result says so.
        """

    @abstractmethod
    def start_sweep(self) -> None:
        """Start the prepared sweep, and return without waiting for it."""

    @abstractmethod
    def sweep_position(self) -> Fix:
        """Ask once, as briefly as possible, where the axis is; the caller times the call, and has a deadline.

        It may raise after a bad reply. The caller then calls `stop`, and takes the line again.
        """

    @abstractmethod
    def complete_sweep(self) -> dict[str, float]:
        """Confirm the arrival as `move_to` does, switch the trigger output off, restore the speed, and
        return every position."""


class PositionTriggers(Sweeping):
    """Sweeping axes whose `prepare_sweep` takes `triggers`, for those named in `trigger_axes`."""

    _SIGN = "trigger_axes"
