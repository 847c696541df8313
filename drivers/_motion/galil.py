"""Servo or stepper axes on a Galil DMC controller."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.transport import Port
from .._io.wired import agreed, require_range
from .._roles.axes import AxisInfo
from .._roles.instrument import quantity
from .polled_options import Count, ServoOptions, count_sizes
from .polled_sweeps import TriggeringAxes

_IDENTIFY = "\x12\x16"
_OPEN = (-(2**31), 2**31 - 1)  # soft limits that are no limits
_ENCODERS_ALIKE = (0, 5, 10, 15)  # values of CE: the main encoder's kind, plus four times the auxiliary's
_STOPS = {
    2: "it reached its forward limit",
    3: "it reached its reverse limit",
    4: "it was told to stop",
    6: "the abort input tripped",
    7: "it was aborted",
    8: "its position error grew too large",
    15: "its amplifier has a fault",
}


class _Refused(InstrumentError):
    """The controller answered with a question mark."""


class Galil(TriggeringAxes):
    """Downloads no program and burns nothing.

    A restarted controller gives no sign of it and may power its motors by itself. So while connected, the
    forward soft limits are kept one count short, and a restart shows as the return of the stored value.
    """

    _NAME = "Galil DMC"

    @dataclass(frozen=True, kw_only=True)
    class Options(ServoOptions):
        """`step` names the linear axes to use, with the travel of one count of each, and `counts_per_turn`
        the rotary ones. `max_speed` and `max_angular_speed` are their top speeds."""

        baud: int = 115200
        step: dict[str, float] = field(default_factory=dict, metadata={"unit": "m"})
        counts_per_turn: dict[str, float] = field(default_factory=dict)
        max_speed: float = quantity(0.025, "m/s")
        max_angular_speed: float = quantity(math.radians(30), "rad/s")

        def __post_init__(self) -> None:
            super().__post_init__()
            require_range("max_speed", self.max_speed, 1e-5, 10, "m/s")
            require_range("max_angular_speed", self.max_angular_speed, 1e-4, 100, "rad/s")
            self._check_home_first(self._counts())

        def _counts(self) -> dict[str, Count]:
            return count_sizes(self.step, self.counts_per_turn, "ABCDEFGH")

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout, baud=options.baud, rtscts=True)

    def _reply(self) -> tuple[str, bool]:
        """The text before the next prompt, and whether that says "accepted"."""
        link, text = self._link, ""
        deadline = link.now + 2 * link.timeout
        while (byte := link.read_exactly(1)) not in b":?":
            if link.now > deadline:
                raise link.silence()
            if byte[0] < 0x80:  # what a running program prints has the top bit set
                text += byte.decode()
        return text, byte == b":"

    def _exchange(self, command: str, pattern: str = "") -> str:
        self._link.write(command.encode("ascii") + b"\r")
        text, accepted = self._reply()
        if not (accepted or text):
            self._link.write(b"TC1\r")
            cause = self._reply()[0].strip()
            raise _Refused(f"{self._NAME} refused {command!r}: {cause[:80]!r}")
        if not (accepted and re.fullmatch(pattern, text, re.DOTALL)):
            raise ProtocolError(f"{self._NAME} sent {text[:80]!r}; check the baud rate and the cable")
        return text.strip()

    def _ask(self, command: str, pattern: str = "") -> str:
        return self._attempt(lambda: self._exchange(command, pattern))

    def _value(self, query: str) -> float:
        return self._attempt(lambda: self._number(query))

    def _number(self, query: str) -> float:
        text = self._exchange(query, r" *(-?\d+(\.\d*)?|\$[0-9A-F]{1,8}(\.[0-9A-F]*)?)\r\n")
        if text.startswith("$"):
            return (int(text[1:].partition(".")[0], 16) + 2**31) % 2**32 - 2**31
        return float(text)

    def _setting(self, query: str) -> float:
        return agreed(lambda: self._value(query))

    def _drain(self) -> None:
        link = self._link
        link.write(_IDENTIFY.encode() + b"\r")
        deadline = link.now + link.timeout
        while "DMC" not in self._reply()[0]:
            if link.now > deadline:
                raise link.silence()
        link.discard(0.02)

    def _set_formats(self) -> None:
        with suppress(_Refused):  # only a serial port echoes
            self._ask("EO 0", ".*")
        for command in ("CW 1", "PF 10.0", "VF 10.4"):
            self._ask(command)

    def _introduce(self) -> dict[str, AxisInfo]:
        self._tolerances = self._options._by_unit()
        self._speeds: dict[str, int] = {}  # as found, like the limits
        self._limits: dict[str, tuple[int, int]] = {}
        self._servos: set[str] = set()
        self._opened: set[str] = set()  # the axes whose soft limits are lifted for homing
        self._in_step = False  # nothing is set on a unit that has not said what it is
        self._set_formats()
        self.identity = agreed(lambda: self._ask(_IDENTIFY, r" *DMC[ -~]*\r\n"))
        info = {axis: self._describe(axis, count) for axis, count in self._options._counts().items()}
        self.sweep_axes = frozenset(info)
        self._witness = min(info)
        for axis in info:
            self._set_limits(axis, self._limits[axis])
        return info

    def _describe(self, axis: str, count: Count) -> AxisInfo:
        step, unit = count
        try:
            encoders, motor, speed, up, down, low, high = (
                self._setting(f"{name}{axis}=?") for name in ("CE", "MT", "SP", "AC", "DC", "BL", "FL")
            )
        except _Refused as error:
            key = "step" if unit == "m" else "counts_per_turn"
            raise SettingError(key, f"names axis {axis}, which the controller lacks: {error}") from error
        if min(up, down) <= 0:
            raise ProtocolError(f"{self._NAME} axis {axis} has no acceleration; set AC and DC")
        if abs(motor) in (1, 1.5):
            self._servos.add(axis)
            if encoders in _ENCODERS_ALIKE:
                self.trigger_axes |= {axis}
        self._speeds[axis], self._limits[axis] = int(speed), (int(low), int(high))
        limited = min(-low, high) < 2e9
        return AxisInfo(
            travel=(round((low + 2) * step, 9), round((high - 2) * step, 9)) if limited else None,
            max_speed=self._options.max_speed if unit == "m" else self._options.max_angular_speed,
            acceleration=min(up, down) * step,
            resolution=step,
            unit=unit,
        )

    def _set_limits(self, axis: str, limits: tuple[int, int]) -> None:
        self._ask(f"BL{axis}={limits[0]}")
        self._ask(f"FL{axis}={limits[1] - 1}")

    def _restore(self) -> None:
        super()._restore()
        for axis, (_, high) in self._limits.items():
            self._ask(f"FL{axis}={high}")

    def _count(self, axis: str) -> int:
        """A stepper may have no encoder, so its commanded position is read."""
        return int(self._value(f"{'TP' if axis in self._servos else 'RP'}{axis}"))

    def _busy(self, axis: str) -> bool:
        return self._value(f"MG _BG{axis}") != 0

    def _marked(self, read: Callable[[str], float]) -> bool:
        """Whether the forward limit that shows a restart is still one count short."""
        axis = self._witness
        mark = (_OPEN if axis in self._opened else self._limits[axis])[1] - 1
        return any(read(f"FL{axis}=?") == mark for _ in range(2))

    def _interruption(self) -> str | None:
        if self._marked(self._value):
            return None
        axis = self._witness
        self._set_formats()
        self._opened.discard(axis)
        self._set_limits(axis, self._limits[axis])
        return "restarted and lost its position"

    def _complaint(self, axis: str, expected: int = 1) -> str | None:
        if self._value(f"SC{axis}") == expected or (code := int(self._setting(f"SC{axis}"))) == expected:
            return None
        return f"{_STOPS.get(code, 'it stopped')} (stop code {code})"

    def _enable(self, axes: Collection[str]) -> None:
        for axis in axes:
            self._ask(f"SH{axis}")

    def _begin(self, axis: str, rate: int, motion: str) -> None:
        """Set a motion up and begin it. If the answer is lost it may be under way, and is left so."""
        begun = False

        def exchange() -> None:
            nonlocal begun
            if begun and agreed(lambda: self._exchange(f"MG _BG{axis}", r" *\$?0*[01]\.0*\r\n")).count("1"):
                return
            if begun and (code := int(agreed(lambda: self._exchange(f"SC{axis}", r" *\d+\r\n")))) in _STOPS:
                raise self._lost(f"axis {axis} did not finish its move: {_STOPS[code]}")
            self._exchange(f"SP{axis}={rate}")
            self._exchange(motion)
            if not self._marked(self._number):  # the target would count from the wrong zero
                raise self._lost("restarted and lost its position")
            begun = True
            self._exchange(f"BG{axis}")

        try:
            self._attempt(exchange)
        except _Refused as error:
            self._check_unbroken()
            raise self._lost(f"axis {axis} cannot start ({error})") from error

    def _launch(self, axis: str, target: int, rate: int) -> None:
        self._begin(axis, rate, f"PA{axis}={target}")

    def _find_home(self, axis: str) -> float:
        self._opened.add(axis)  # until it is homed, they are in the wrong place
        self._set_limits(axis, _OPEN)
        self._begin(axis, self._rate(axis, self.info[axis].max_speed / 2), f"HM{axis}")
        self._await_rest(axis, self._options.home_time / 1.5)
        complaint = self._complaint(axis, expected=10)
        self._check_unbroken()
        if complaint:
            raise self._lost(f"axis {axis} did not find its home: {complaint}")
        self._ask(f"DP{axis}=0")
        self._tidy(axis)
        return 0.0

    def _brake(self, *, hard: bool) -> None:
        self._link.write(b"AB\r" if hard else f"ST{''.join(self.info)}\r".encode())

    def _tidy(self, axis: str) -> None:
        self._ask(f"SP{axis}={self._speeds[axis]}")
        if axis in self._opened:
            self._set_limits(axis, self._limits[axis])
            self._opened.remove(axis)

    def _triggers_on(self, axis: str, first: int, step: int) -> int:
        require_range("triggers", abs(step), 2, 65535, "counts apart")
        self._ask(f"OC{axis}={first},{step}")
        return first

    def _triggers_off(self, axis: str) -> None:
        with suppress(_Refused):  # it is off on an axis that cannot have it
            self._ask(f"OC{axis}=0,0")
