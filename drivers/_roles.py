"""The three jobs an instrument can do in a scan. One object may do several."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ._capability import Capability
from ._errors import InstrumentError


def quantity(default: Any, unit: str) -> Any:
    """A dataclass field that holds a value in the SI `unit`."""
    return field(default=default, metadata={"unit": unit})


class Instrument(ABC):
    """A connected instrument, for use by one thread at a time.

    A driver is built as `cls(address_or_transport, options)`, which connects and identifies the unit.

    Attributes:
        Options: A frozen dataclass of the driver's options. Quantities carry `metadata={"unit": ...}`.
        identity: What the unit says it is.
        cancel: Set it, from any thread, and every wait raises `Cancelled` within about 50 ms. Stopping,
            switching off and closing still work. It may be replaced by an event that instruments share.
    """

    Options: ClassVar[type[Any]]
    identity: str
    cancel: threading.Event

    def __init__(self, address: Any = None, options: Any = None) -> None:
        self.cancel = threading.Event()

    @abstractmethod
    def close(self) -> None:
        """Leave the unit safe, restore what was changed and disconnect. A second call does nothing.

        Raises `InstrumentError`, after disconnecting, if the unit does not confirm it; a connection that was
        already reported lost is not reported again.
        """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.close()
        except InstrumentError as failure:
            if error is None:
                raise
            error.add_note(f"Closing failed too: {failure}")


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


@dataclass(frozen=True, kw_only=True)
class PulserSettings:
    """Settings of a pulser-receiver. `energy` is a level counted from 0; a filter of None is wide open."""

    gain: float = quantity(20.0, "dB")
    voltage: float = quantity(200.0, "V")
    energy: int = 0
    damping: float = quantity(50.0, "ohm")
    high_pass: float | None = quantity(None, "Hz")
    low_pass: float | None = quantity(None, "Hz")
    prf: float = quantity(1000.0, "Hz")


class Pulser(Instrument):
    """A pulser-receiver. Connecting and closing both turn it off.

    Attributes:
        external_rate: The most firings per second on its trigger input; None if it cannot use one.
        rates: Values of `prf` that `configure` can really switch to; empty if it is set by hand.
    """

    external_rate: float | None = None
    rates: tuple[float, ...] = ()

    @abstractmethod
    def configure(self, settings: PulserSettings) -> PulserSettings:
        """Take the nearest step of each setting and return what is really used. On stays on, off stays off.

        Raises `SettingError`, before changing anything, for a value outside the unit's range.
        """

    @abstractmethod
    def settings(self) -> PulserSettings:
        """The settings in force, checked with the instrument."""

    @abstractmethod
    def set_enabled(self, enabled: bool) -> None:
        """Start firing, and return once the pulses are steady; or stop firing."""


class ExternalTrigger(Pulser, metaclass=Capability):
    """A pulser with a trigger input, which takes up to `external_rate` firings a second."""

    _SIGN = "set_external"
    _LACKS = "has no trigger input"

    @abstractmethod
    def set_external(self, external: bool) -> None:
        """Fire once for each pulse on the trigger input, or go back to the trigger used before.

        Going back works even when cancelled, and closing does it too. `settings` is not affected.
        """


@dataclass(frozen=True, kw_only=True)
class DigitizerSettings:
    """What to record: `duration` from `delay` after the trigger, at `rate` or faster, over at least
    plus and minus `range` volts, as the mean of `averages` firings."""

    delay: float = quantity(0.0, "s")
    duration: float = quantity(100e-6, "s")
    rate: float = quantity(50e6, "Hz")
    range: float = quantity(1.0, "V")
    averages: int = 1


@dataclass(frozen=True, kw_only=True)
class Record:
    """What a digitizer really records.

    Sample i is taken `delay + i / rate` seconds after the trigger, and volts = code * scale + offset.
    Codes at or beyond `clip` (lowest, highest) are saturated.
    """

    rate: float
    delay: float
    samples: int
    scale: float
    offset: float
    clip: tuple[int, int]
    averages: int


@dataclass(frozen=True, kw_only=True)
class SegmentLimits:
    """The most firings that a digitizer can hold at once (`count`), and catch per second (`rate`)."""

    count: int
    rate: float


@dataclass(frozen=True, kw_only=True)
class Segments:
    """Single firings, in the order caught.

    Attributes:
        samples: Shape (firings, samples), never averaged, and otherwise as the digitizer's `Record` says.
        times: Seconds after the first firing, shape (firings,); None if the unit has no time tags.
    """

    samples: NDArray[np.int16]
    times: NDArray[np.float64] | None


class Digitizer(Instrument):
    """Turns the receiver's output into A-scans."""

    @abstractmethod
    def configure(self, settings: DigitizerSettings) -> Record:
        """Set up the recording and return what is really used. Raises `SettingError` if it cannot be met."""

    @abstractmethod
    def record(self) -> Record:
        """Read the recording parameters back from the instrument."""

    @abstractmethod
    def acquire(self) -> NDArray[np.int16]:
        """One averaged A-scan, shape (samples,), triggered after this call began."""

    def segment_limits(self) -> SegmentLimits | None:
        """What it can capture as now configured; None if it has no segmented memory."""
        return None

    def disarm(self) -> None:
        """Drop any capture and go back to single records. It works even when cancelled, or never armed."""


class Segmented(Digitizer, metaclass=Capability):
    """A digitizer that holds many single firings. It also overrides `segment_limits` and `disarm`."""

    _SIGN = "arm"
    _LACKS = "has no segmented memory"

    @abstractmethod
    def arm(self, count: int) -> None:
        """Forget earlier firings, get ready to catch up to `count`, and return once the unit confirms it.

        The pulser is already enabled. A unit that is its own pulser starts to fire at its `prf` here.
        """

    @abstractmethod
    def captured(self) -> int:
        """How many firings had been caught at some moment during this call, which the caller times.

        Ask once, as briefly as possible, and leave the capture running.
        """

    @abstractmethod
    def read_segments(self, *, needed: range | None = None) -> Segments:
        """Stop capturing, and return all that was caught, which is usually less than `count` and may be
        nothing. Afterwards `arm`, `record` and `acquire` work.

        If `needed` is given, the samples of the other firings (counted from 0) may be left as zeros.
        """
