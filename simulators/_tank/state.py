"""The state that the simulated instruments share: the clock, the axes, the pulser and the sound."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._physics.arrays.acoustics import ArrayAcoustics
from .._physics.bounds import require
from .._physics.electronics import Excitation
from .._physics.full_wave.block import Block
from .._physics.full_wave.pitch_catch import PitchCatch
from .._physics.probes import ArrayTransducer, Transducer
from .._physics.single_probe.acoustics import Acoustics, signal_among
from .._physics.specimen import Signal, Specimen
from .axis import Axis
from .clock import Clock

_SPECIMEN, _TRANSDUCER = Specimen(), Transducer()
_TURNTABLE = "theta"
_CANNOT_TURN = "the turntable, theta, is modelled only under a single probe, not for an array or pitch-catch"


class Firing(NamedTuple):
    """One pulse: where the probe and the turntable were, and what was sent. `signal` says who listens."""

    position: Sequence[float]
    excitation: Excitation
    theta: float = 0.0
    signal: Signal = "echo"

    def heard_by(self, signal: Signal) -> "Firing":
        """The same pulse, for an input that is wired to another signal."""
        return self._replace(signal=signal)


class Instrument(Protocol):
    """What the tank asks of an instrument that it holds."""

    def _keep_up(self) -> None: ...
    def _wake(self) -> None: ...
    def close(self) -> None: ...


class Tank:
    """A `VirtualTank` as its instruments see it. They call its private methods with `_lock` held."""

    def __init__(
        self,
        specimen: Specimen | Block = _SPECIMEN,
        transducer: Transducer | ArrayTransducer = _TRANSDUCER,
        *,
        time_scale: float = 1.0,
        seed: int = 0,
        travel: Mapping[str, tuple[float, float]] | None = None,
        backlash: float | Mapping[str, float] = 0.0,
        realistic: bool = False,
    ) -> None:
        self._realistic = realistic
        self._travel = {"z": (-0.06, 0.06), **(travel or {})}
        for name, (low, high) in self._travel.items():
            require(f"the length of travel of {name}", high - low, _unit(name), least=0.005)
        for play in backlash.values() if isinstance(backlash, Mapping) else [backlash]:
            require("backlash", play, "m", least=0)
        self._clock, self._seed, self._backlash = Clock(time_scale), seed, backlash
        self._acoustics = (
            PitchCatch(specimen, seed=seed)
            if isinstance(specimen, Block)
            else ArrayAcoustics(specimen, transducer, seed=seed)
            if isinstance(transducer, ArrayTransducer)
            else Acoustics(specimen, transducer, seed=seed)
        )
        self._lock = threading.RLock()
        self._can_turn = isinstance(self._acoustics, Acoustics)
        self._axes: dict[str, Axis] = {}
        self._carriers = ("x", "source") if isinstance(specimen, Block) else ("x", "y", "z")
        for name in (*"xyz", *self._carriers):
            self._axis(name)
        self._simulators: list[Instrument] = []
        self._excitation, self._prf, self._on_since, self._rise = Excitation(), 1000.0, 0.0, 0.0
        self._external = False
        self._outputs: dict[Axis, tuple[float, float, bool]] = {}
        self._captures: list[Callable[[float], None]] = []  # each takes the firings up to a time
        self._settling = False

    def position(self) -> dict[str, float]:
        """Where every axis really is.

        Returns:
            Metres by axis. Once wired or placed, theta is there too: in radians, with whole turns counted.
        """
        with self._lock:
            now = self._settle()
            return {name: axis.position(now) for name, axis in self._axes.items()}

    def place(self, position: Mapping[str, float]) -> None:
        """Put axes where a controller that is not one of the tank's says they are.

        Args:
            position: Metres by axis, and radians for theta.

        Raises:
            ValueError: A position is not finite, or this tank has no turntable.
        """
        with self._lock:
            now = self._settle()
            for name, value in position.items():
                require(f"the position of {name}", value, _unit(name))
                self._axis(name).place(now, value)

    @property
    def moving(self) -> bool:
        """Whether any axis is moving, or has a move ahead of it."""
        with self._lock:
            now = self._settle()
            return any(axis.rest > now for axis in self._axes.values())

    @property
    def pulser(self) -> Excitation:
        """The pulser's state. Until a pulser is served, the tank has one set by hand, firing at 1 kHz."""
        return self._excitation

    def set_pulser(
        self, excitation: Excitation, prf: float = 1000.0, *, rise: float = 0.0, external: bool = False
    ) -> None:
        """Set the pulser by hand.

        Args:
            excitation: Its settings.
            prf: Firings a second.
            rise: Seconds that its voltage takes to come up after it is switched on.
            external: Fire on the motion controllers' trigger outputs, at most `prf` times a second.

        Raises:
            ValueError: `prf` is negative or not finite.
        """
        require("prf", prf, "Hz", least=0)
        with self._lock:
            now = self._settle()
            if excitation.on and not self._excitation.on:
                self._on_since, self._rise = now, rise
                self._clock.hurry(now + rise)
            self._excitation, self._prf, self._external = excitation, prf, external
            self._pace()
            for simulator in self._simulators:
                simulator._wake()

    def _settle(self) -> float:
        """Let the other instruments catch up with the clock, however late their threads are running."""
        if self._settling:
            return self._catch_up()
        self._settling = True
        try:
            for simulator in self._simulators:
                simulator._keep_up()
        finally:
            self._settling = False
        return self._catch_up()

    def _catch_up(self) -> float:
        """Give the captures the firings up to now, and return the time."""
        now = self._clock.now()
        for capture in self._captures:
            capture(now)
        return now

    def _pace(self) -> None:
        self._clock.keep_real_time(bool(self._captures) and not self._external)

    def _set_trigger_output(
        self, axis: Axis, first: float = 0.0, step: float = 0.0, *, endless: bool = False
    ) -> None:
        """From now on, pulse the pulser's trigger input when the motor passes `first + n * step`, either way.

        Positions are the tank's. n counts from 0, or takes any sign if `endless`. A `step` of 0 is off.
        """
        self._catch_up()
        self._outputs.pop(axis, None)
        if step:
            self._outputs[axis] = first, step, endless

    def _pulses(self, after: float, until: float) -> Iterable[float]:
        """The times, after one moment and up to another, at which the pulser is told to fire."""
        after, prf = max(after, self._on_since), self._prf
        if not (self._excitation.on and prf and after < until):
            return []
        if not self._external:
            return (n / prf for n in range(math.floor(after * prf) + 1, math.floor(until * prf) + 1))
        return sorted(
            time
            for axis, (first, step, endless) in self._outputs.items()
            for time, n in axis.passings(first, step, after, min(until, max(after, axis.trip)))
            if endless or n >= 0
        )

    def _axis(self, name: str | None) -> Axis:
        """The axis of that name, made on first use; None gives a motor that is joined to nothing."""
        turns = name == _TURNTABLE
        if turns and not self._can_turn:
            raise ValueError(_CANNOT_TURN)
        if isinstance(self._backlash, Mapping):
            play = self._backlash.get(name or "", 0.0)
        else:
            play = 0.0 if turns else self._backlash
        usual = (-math.inf, math.inf) if turns else (-0.11, 0.31)
        axis = Axis(self._travel.get(name or "", usual), play, _unit(name))
        return self._axes.setdefault(name, axis) if name else axis

    def _forbid_turning(self) -> None:
        """For an instrument whose sound takes no account of the turntable."""
        if _TURNTABLE in self._axes:
            raise ValueError(_CANNOT_TURN)
        self._can_turn = False

    def _signal(self, name: str) -> Signal:
        """The signal of that name, for an input to be wired to. One that this tank lacks is refused."""
        model = self._acoustics
        return signal_among(name, model.specimen.signals if isinstance(model, Acoustics) else ("echo",))

    def _next_pulse(self, after: float) -> float:
        """When the pulser next fires and gives a sync pulse; infinite if it is off or triggered by axes."""
        if self._external or not (self._excitation.on and self._prf):
            return math.inf
        return math.ceil(max(after, self._on_since) * self._prf) / self._prf

    def _firing(self, time: float | None) -> Firing:
        """The pulse at `time`, or no pulse at all."""
        excitation = self._excitation
        if time is None:
            return Firing((0.0, 0.0, 0.0), replace(excitation, on=False))
        if self._rise and time < self._on_since + self._rise:
            share = max(0.0, time - self._on_since) / self._rise
            excitation = replace(excitation, voltage=excitation.voltage * share)
        theta = self._axes[_TURNTABLE].position(time) if _TURNTABLE in self._axes else 0.0
        return Firing([self._axes[name].position(time) for name in self._carriers], excitation, theta)

    def _trace(
        self, firing: Firing, start: float, interval: float, samples: int, averages: int
    ) -> NDArray[np.float32]:
        """Volts of the firing's signal, shape (samples,), with fresh noise."""
        model = self._acoustics
        assert not isinstance(model, ArrayAcoustics)
        record = firing.position, start, interval, samples, firing.excitation, averages
        if isinstance(model, PitchCatch):
            return model.trace(*record)
        return model.trace(*record, signal=firing.signal, theta=firing.theta)


def _unit(axis: str | None) -> str:
    return "rad" if axis == _TURNTABLE else "m"
