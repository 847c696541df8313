"""Linear and rotary stages on a Newport ESP300 or ESP301."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from .._errors import InstrumentTimeout, ProtocolError, SettingError
from .._io.link import NoReply
from .._io.transport import Port
from .._io.wired import agreed
from .._roles.axes import AxisInfo
from .._roles.instrument import quantity
from .polled_options import Count, ServoOptions
from .polled_sweeps import SweepingAxes

_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d{1,2})?"
_VERSION = r"ESP30[01][ -~]*"
_ENCODER_FEEDBACK = 0x100  # in the answer to ZB?
_LENGTHS = {2: 1e-3, 3: 1e-6, 4: 25.4e-3, 5: 25.4e-6, 6: 25.4e-9}  # metres, by the answer to SN?
_ANGLES = {7: math.tau / 360, 8: math.tau / 400, 9: 1.0, 10: 1e-3, 11: 1e-6}  # radians
_UNITS = {code: Count(size, "m") for code, size in _LENGTHS.items()}
_UNITS |= {code: Count(size, "rad") for code, size in _ANGLES.items()}


def _decimal(value: float) -> str:
    return f"{value:.8f}".rstrip("0").rstrip(".")


class Esp300(SweepingAxes):
    """Works in whatever unit of length or angle each axis is set to, and saves nothing in the controller."""

    _NAME = "ESP300"

    @dataclass(frozen=True, kw_only=True)
    class Options(ServoOptions):
        """`axes` are those to use. `home_mode` is the argument of `OR`; None takes the stage's own."""

        baud: int = 19200
        timeout: float = quantity(5.0, "s")  # it can fall silent for seconds at a limit switch
        axes: tuple[int, ...] = (1, 2, 3)
        home_mode: Literal[None, 1, 2, 3, 4, 5, 6] = None

        def __post_init__(self) -> None:
            super().__post_init__()
            if not (self.axes and all(str(axis) in ("1", "2", "3") for axis in self.axes)):
                raise SettingError("axes", f"must list some of 1, 2 and 3, not {self.axes!r}")
            self._check_home_first([str(axis) for axis in self.axes])

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout, baud=options.baud, rtscts=True)

    def _send(self, line: str) -> None:
        self._link.write(line.encode("ascii") + b"\r")

    def _reply(self, pattern: str, skipped: str) -> str:
        deadline = self._link.now + self._link.timeout
        while True:
            line = self._link.read_until(b"\n", deadline).decode("latin-1").strip("\r ")
            if re.fullmatch(pattern, line, re.ASCII):
                return line
            if not re.fullmatch(skipped, line) or self._link.now > deadline + self._link.timeout:
                raise ProtocolError(f"{self._NAME} sent {line[:80]!r}; check the baud rate and the cable")

    def _ask(self, query: str, pattern: str = _NUMBER) -> str:
        """Skips the unasked line that a limit switch can cause, and the version that a late resync left."""

        def exchange() -> str:
            self._send(query)
            return self._reply(pattern, rf"E\d.*|{_VERSION}")

        return self._attempt(exchange)

    def _drain(self) -> None:
        self._send("VE?")
        self._reply(f".*{_VERSION}", ".*")
        self._link.discard(0.02)

    def _setting(self, query: str) -> float:
        return float(agreed(lambda: self._ask(query)))

    def _introduce(self) -> dict[str, AxisInfo]:
        self._tolerances = self._options._by_unit()
        self._powered: set[str] = set()
        self._units: dict[str, int] = {}
        self._step: dict[str, float] = {}  # one count, in the axis's unit
        self._speeds: dict[str, float] = {}  # as found
        self.identity = agreed(lambda: self._ask("VE?", _VERSION))
        self._errors()
        info = {axis: self._describe(axis) for axis in sorted({str(axis) for axis in self._options.axes})}
        self.sweep_axes = frozenset(info)
        return info

    def _describe(self, axis: str) -> AxisInfo:
        advice = "or leave it out of the option `axes`"
        try:
            self._units[axis] = code = int(self._setting(f"{axis}SN?"))
        except NoReply as error:
            raise InstrumentTimeout(f"{error}; axis {axis} may be missing: fit it, {advice}") from error
        if code not in _UNITS:
            raise SettingError(
                "axes", f"axis {axis} is not in a unit of length or angle (SN {code}); set one, {advice}"
            )
        step = self._step_size(axis)
        speed, top, up, down, low, high = (
            self._setting(f"{axis}{name}?") for name in ("VA", "VU", "AC", "AG", "SL", "SR")
        )
        if min(step, top, up, down) <= 0 or low >= high:
            raise SettingError("axes", f"axis {axis} has no stage set up; connect one, {advice}")
        self._step[axis] = step
        self._speeds[axis] = speed
        unit = _UNITS[code].size
        ends = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
        return AxisInfo(
            travel=(round(ends[0] * step * unit, 9), round(ends[1] * step * unit, 9)),
            max_speed=top * unit,
            acceleration=min(up, down) * unit,
            resolution=step * unit,
            unit=_UNITS[code].unit,
        )

    def _step_size(self, axis: str) -> float:
        """An encoder's count, or else a stepper's microstep."""
        feedback = agreed(lambda: self._ask(f"{axis}ZB?", r"[0-9A-Fa-f]+[Hh]?"))
        if int(feedback.rstrip("Hh"), 16) & _ENCODER_FEEDBACK:
            return self._setting(f"{axis}SU?")
        return self._setting(f"{axis}FR?") / max(self._setting(f"{axis}QS?"), 1)

    def _errors(self) -> str | None:
        """Empty the error queue. `TB?` is used because its text vouches for its code."""
        found = []
        for _ in range(32):
            line = self._ask("TB?", r"0, *\d+, *NO ERROR.*|[1-9]\d*, *\d+,(?!.*NO ERROR).*")
            code, _ticks, text = line.split(",", 2)
            if code == "0":
                break
            found.append(f"{text.strip().lower()} (error {code})")
        return ", ".join(found) or None

    def _count(self, axis: str) -> int:
        return round(float(self._ask(f"{axis}TP?")) / self._step[axis])

    def _busy(self, axis: str) -> bool:
        return self._ask(f"{axis}MD?", "[01]") == "0"

    def _motor_on(self, axis: str) -> bool:
        return any(self._ask(f"{axis}MO?", "[01]") == "1" for _ in range(2))

    def _interruption(self) -> str | None:
        """A restart leaves every motor off, so watching one is enough."""
        if not self._powered or self._motor_on(min(self._powered)):
            return None
        self._powered.clear()
        return "has its motors off, after a restart, a fault or its stop button"

    def _complaint(self, axis: str) -> str | None:
        return self._errors()

    def _enable(self, axes: Collection[str]) -> None:
        self._errors()
        for axis in axes:
            if self._setting(f"{axis}SN?") != self._units[axis]:  # a restart brings back the saved unit
                raise self._lost(f"axis {axis} changed its unit, so connect again")
            self._send(f"{axis}MO")
            if not self._motor_on(axis):
                raise self._lost(f"cannot power axis {axis}: {self._errors() or 'it gives no reason'}")
            self._powered.add(axis)

    def _launch(self, axis: str, target: int, rate: int) -> None:
        step = self._step[axis]
        self._send(f"{axis}VA{_decimal(rate * step)};{axis}PA{_decimal(target * step)}")

    def _find_home(self, axis: str) -> float:
        for _ in range(3):
            self._send(f"{axis}OR{self._options.home_mode or ''}")
            self._await_rest(axis, self._options.home_time / 1.5)
            resyncs = self._resyncs
            if complaint := self._errors():
                raise self._lost(f"axis {axis} did not find its home: {complaint}")
            if self._resyncs == resyncs:  # otherwise the only sign of a failure may have been lost
                return 0.0
        raise ProtocolError(f"{self._NAME} did not confirm the homing of axis {axis}; check the cable")

    def _brake(self, *, hard: bool) -> None:
        self._send("AB" if hard else ";".join(f"{axis}ST" for axis in self.info))

    def _tidy(self, axis: str) -> None:
        self._send(f"{axis}VA{_decimal(self._speeds[axis])}")
        self._errors()


class Esp301(Esp300):
    """The same language, by default at the rate of its USB port."""

    _NAME = "ESP301"

    @dataclass(frozen=True, kw_only=True)
    class Options(Esp300.Options):
        baud: int = 921600
