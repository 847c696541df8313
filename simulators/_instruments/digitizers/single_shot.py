"""What the Rigol, Siglent and LeCroy oscilloscopes share: arming, sequences, and the record held."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._physics.bounds import require
from ..._serving.scpi import ScpiError, ScpiSimulator, Setting, ranged
from ..._tank.capture import Capture, Shot
from ..._tank.state import Tank
from .inputs import Cables, Inputs

CHANNELS = range(1, 5)
_SYNC = 3.0  # V, the height of the pulser's sync pulse
_NOISE = 0.3  # of a converter's step, rms


class TimeBase(NamedTuple):
    """Sample i of `points` is at origin + i * interval."""

    origin: float
    interval: float
    points: int


def stepped(default: float, lowest: float, highest: float) -> Setting:
    """A number that goes to the nearest of 1, 2 and 5 times a power of ten."""
    inside = ranged(default, lowest, highest).parse
    steps = [float(f"{step}e{power}") for power in range(-10, 4) for step in (1, 2, 5)]
    return Setting(default, lambda text: min(steps, key=lambda step: abs(math.log(step / inside(text)))))


def block(data: bytes, declared: int | None = None) -> bytes:
    return b"#9%09d" % (len(data) if declared is None else declared) + data


class Record:
    """The `shots` of one acquisition, with the `values` of the settings that they were taken under.

    Attributes:
        origins: The true time of sample 0 of each shot.
    """

    def __init__(
        self,
        inputs: Inputs,
        values: dict[str, Any],
        base: TimeBase,
        shots: list[Shot],
        origins: Sequence[float],
        seed: int,
    ) -> None:
        self.values = dict(values)
        self.base = base
        self.shots = shots
        self.origins = origins
        self._inputs = inputs
        self._noise = np.random.default_rng(seed)
        self._codes: dict[tuple[int, int], NDArray[np.int16]] = {}

    def codes(self, number: int, frame: int, step: float, offset: float, bits: int) -> NDArray[np.int16]:
        """Signed 16-bit codes of `step` volts, shape (points,), of which the top `bits` are used."""
        if (number, frame) not in self._codes:
            _, interval, points = self.base
            volts = self._inputs.volts(
                self.shots[frame].firing, self.origins[frame], interval, points, 1, number
            )
            coarse = 1 << (16 - bits)
            levels = (volts + offset) / (step * coarse)
            if number in self._inputs.signals:
                levels = levels + _NOISE * self._noise.standard_normal(points, np.float32)
            codes = (np.rint(levels) * coarse).clip(-32768, 32768 - coarse)
            self._codes[number, frame] = codes.astype(np.int16)
        return self._codes[number, frame]


class SingleShotScope(ScpiSimulator):
    """Four inputs. For `arming` seconds it takes no trigger, and holds the record before."""

    _FAULTS = ("lost_trigger",)
    _JOINS: ClassVar[bool] = False  # whether commands may be joined by ";", as only LeCroy's manual says
    _JITTERS: ClassVar[bool] = False  # whether the trigger falls anywhere between two samples

    def __init__(self, tank: Tank, channel: int, inputs: Cables | None, trigger: str, arming: float) -> None:
        super().__init__(tank)
        require("arming", arming, "s", least=0)
        sources: dict[str, int | None] = {f"channel{number}": number for number in CHANNELS}
        sources["external"] = None
        if trigger not in sources:
            raise ValueError(f"trigger must be one of {', '.join(sources)}, not {trigger!r}")
        self._inputs = Inputs(tank, len(CHANNELS), channel, inputs, trigger)
        self._sync = sources[trigger]
        self._arming = arming
        self._capture: Capture | None = None
        self._state = "running"  # or "armed", or "stopped"
        self._ready_at = 0.0
        self._deaf = False

    @abstractmethod
    def _time_base(self) -> TimeBase:
        """That of a record taken now."""

    @abstractmethod
    def _trigger(self) -> tuple[int | None, float]:
        """The input that it triggers on, None for the external one, and the level."""

    def _sequence(self) -> int:
        """The frames of one acquisition."""
        return 1

    def _reset(self) -> None:
        super()._reset()
        self._stop()
        self._store([Shot(0.0, self._tank._firing(None))])
        self._state = "running"

    def _receive(self, data: bytes) -> None:
        if self._JOINS:
            super()._receive(data)
            return
        *messages, rest = (self._input + data).split(b"\n")
        self._input = b""
        super()._receive(b"".join(each + b"\n" for each in messages if b";" not in each) + rest)

    def _is_wired(self) -> bool:
        source, level = self._trigger()
        return source == self._sync and 0 < level < _SYNC

    def _start_running(self) -> None:
        self._stop()
        self._state = "running"

    def _arm(self) -> None:
        self._stop()
        self._state = "armed"
        self._ready_at = self._clock.now() + max(self._arming, self._timing.arming)
        lose = partial(self._take, "lost_trigger")
        if (frames := self._sequence()) > 1:
            _, interval, points = self._time_base()
            count = frames if self._is_wired() else 0
            self._capture = Capture(self._tank, count, self._ready_at, dead_time=interval * points, lose=lose)
        else:
            self._deaf = bool(lose())

    def _stop(self) -> None:
        capture, self._capture = self._capture, None
        if capture:
            capture.stop()
            if capture.shots():
                self._store(capture.shots())
        elif self._state == "running":
            firing = self._is_wired() and self._tank._next_pulse(0.0) < math.inf
            now = self._clock.now()
            self._store([Shot(now, self._tank._firing(now if firing else None))])
        self._state = "stopped"

    def _force(self) -> None:
        if self._state == "armed" and not self._capture and not self._is_arming():
            self._store([Shot(self._clock.now(), self._tank._firing(None))])
            self._state = "stopped"

    def _is_arming(self) -> bool:
        return self._state == "armed" and self._clock.now() + 1e-9 < self._ready_at

    def _poll(self) -> None:
        """The client is waiting, and a clock that jumps need not make it."""
        self._clock.hurry(self._acquire())
        self._clock.hurry(self._acquire())
        self._acquire()

    def _phase(self) -> str:
        """What a poll is told. While it arms, it still says that it is stopped."""
        self._poll()
        return "stopped" if self._is_arming() else self._state

    def _advance(self) -> float:
        self._acquire()
        super()._advance()
        return self._acquire()

    def _acquire(self) -> float:
        """Take the acquisition under way as far as the clock allows; return the time of its next step."""
        if self._state != "armed":
            return math.inf
        if self._is_arming():
            return self._ready_at
        if capture := self._capture:
            if len(capture.shots()) >= self._sequence() and self._capture:
                self._stop()
            return math.inf
        if self._deaf or not self._is_wired():
            self._ready_at = self._clock.now()  # the triggers so far are gone
            return math.inf
        pulse = self._tank._next_pulse(self._ready_at)
        if self._clock.now() + 1e-9 < pulse:
            return pulse
        self._store([Shot(pulse, self._tank._firing(pulse))])
        self._state = "stopped"
        return math.inf

    def _store(self, shots: list[Shot]) -> None:
        base = self._time_base()
        early = [self._random.random() * base.interval if self._JITTERS else 0.0 for _ in shots]
        origins = [base.origin - each for each in early]
        self._record = Record(self._inputs, self._values, base, shots, origins, self._random.getrandbits(32))

    def _require_running(self) -> None:
        if self._state != "running":
            raise ScpiError(-221, "Settings conflict")


def siglent_state(phase: str) -> str:
    return {"running": "Auto", "armed": "Ready", "stopped": "Stop"}[phase]


def siglent_rate(most: float, fastest: float) -> float:
    """The highest of 1, 2 and 5 times a power of ten that is within both."""
    rates = (step * 10.0**power for power in range(10) for step in (1, 2, 5))
    return max((rate for rate in rates if rate <= min(most, fastest) * 1.000001), default=1.0)


def chosen_unit(unit: str, units: Sequence[str]) -> str:
    if unit not in units:
        raise ValueError(f"unit must be one of {', '.join(units)}, not {unit!r}")
    return unit
