"""The role of a motion controller, and its capabilities."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, Literal

from .._errors import InstrumentError
from .capability import Capability
from .instrument import Instrument


@dataclass(frozen=True, kw_only=True)
class AxisInfo:
    """What one axis can do.

    Attributes:
        travel: The lowest and highest position, in `unit`; None if they are unknown, or there are none.
        max_speed: In `unit` per second.
        acceleration: In `unit` per second squared.
        resolution: One step or count, in `unit`.
        unit: "m" for a linear axis, "rad" for a rotary one.
    """

    travel: tuple[float, float] | None
    max_speed: float
    acceleration: float
    resolution: float
    unit: Literal["m", "rad"] = "m"


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A prepared sweep, as the controller will really run it.

    Attributes:
        speed: In m/s or rad/s, after rounding.
        triggers: The position, in m or rad, of every pulse that the trigger output will give between rest
            and rest, in order, with those in the run-up and run-out. A line counts only if exactly so many
            are caught.
    """

    speed: float
    triggers: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Fix:
    """Where a sweeping axis was at some moment during the call that returned this.

    Attributes:
        position: In m or rad.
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
    """Axes, under the controller's own names ("X", "1", "A").

    Positions are in the `unit` of each axis's `info`: metres, or radians on a rotary axis. Angles count on
    past a full turn, and are never wrapped.

    Attributes:
        info: The axes and their limits.
        homed: Whether positions can be trusted. A reset or a limit switch clears it.
        homes_singly: Whether `home_only` can home any one axis and leave the others alone.
        rising_axis: An axis that counts upwards from a switch at the bottom, as a printer's Z does. `home`
            leaves it out, and a set-up reverses it unless told otherwise.
        frame: By axis, the controller's own settings that give homed positions their meaning, in SI units.
            A scan is resumed only if they are unchanged.
        sweep_axes: The axes that can sweep, and report their position meanwhile.
        trigger_axes: Those of them that can pulse a trigger output by position.
        fix_interval: The least time in seconds between two calls of `sweep_position`.
    """

    info: Mapping[str, AxisInfo]
    homed: bool
    homes_singly: bool = False
    rising_axis: ClassVar[str | None] = None
    frame: Mapping[str, Mapping[str, float]] = MappingProxyType({})
    sweep_axes: frozenset[str] = frozenset()
    trigger_axes: frozenset[str] = frozenset()
    fix_interval: float = 0.02

    @abstractmethod
    def home(self) -> None:
        """Find the reference switches.

        Raises:
            NotHomedError: A switch was not found.
            InstrumentError: The controller has no switches to home on.
        """

    def home_only(self, axes: Collection[str]) -> None:
        """Find the switches of these axes and of no others. The others keep their zeros.

        Args:
            axes: Their names.

        Raises:
            NotHomedError: A switch was not found.
            InstrumentError: The controller cannot home just these. Nothing has moved.
        """
        if others := [axis for axis in self.info if axis not in axes]:
            raise InstrumentError(
                f"{self.identity} cannot home {', '.join(axes)} without {', '.join(others)}; home all of "
                "its axes, or declare the position of all"
            )
        self.home()

    @abstractmethod
    def set_position(self, position: Mapping[str, float]) -> None:
        """Declare where the axes are, on a rig without switches. This counts as homing.

        Args:
            position: By axis, in m or rad. Only these axes become homed.
        """

    @abstractmethod
    def position(self) -> dict[str, float]:
        """Where the controller says every axis is.

        Returns:
            By axis, in m or rad.

        Raises:
            NotHomedError: Homed axes turn out to have lost their position.
        """

    @abstractmethod
    def move_to(self, target: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        """Move, and confirm the arrival. If the move fails or is interrupted, the axes are stopped.

        Args:
            target: By axis, in m or rad. The other axes stay.
            speed: An upper bound for each axis, in its own unit per second; None is top speed.

        Returns:
            The position of every axis.

        Raises:
            NotHomedError: An axis is not homed, so nothing has moved; or it lost its position on the way.
            LimitError: The target is outside the travel. Nothing has moved.
        """

    @abstractmethod
    def move_by(self, delta: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        """Like `move_to`, but relative to the present position, and allowed before homing.

        Args:
            delta: By axis, in m or rad.
            speed: As for `move_to`.

        Returns:
            The position of every axis.
        """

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
        """Get ready for a move at a steady speed, between ramps no gentler than the axis's `acceleration`.

        Nothing moves. It raises what `move_to` would.

        Args:
            axis: One of `sweep_axes`. It starts from where it rests.
            end: Where it comes to rest, in m or rad.
            speed: In m/s or rad/s.
            triggers: For one of `trigger_axes`, (first, spacing) in m or rad: pulse at `first`, and after
                every `spacing` towards `end`. `spacing` is a positive, whole number of `resolution` steps.
                The axis rests half a spacing (rounded to a step) before `first`, and `end` is as far past
                the last pulse.

        Returns:
            The real speed and pulses, which the controller may have shifted or added to.
        """

    @abstractmethod
    def start_sweep(self) -> None:
        """Start the prepared sweep, and return without waiting for it."""

    @abstractmethod
    def sweep_position(self) -> Fix:
        """Ask once, as briefly as possible, where the axis is; the caller times the call, and has a deadline.

        It may raise after a bad reply. The caller then calls `stop`, and takes the line again.

        Returns:
            The position, and whether the axis still moves.
        """

    @abstractmethod
    def complete_sweep(self) -> dict[str, float]:
        """Confirm the arrival as `move_to` does, switch the trigger output off, and restore the speed.

        Returns:
            The position of every axis, in m or rad.
        """


class PositionTriggers(Sweeping):
    """Sweeping axes whose `prepare_sweep` takes `triggers`, for those named in `trigger_axes`."""

    _SIGN = "trigger_axes"
