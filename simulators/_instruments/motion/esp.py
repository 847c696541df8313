"""A Newport ESP300 or ESP301 with three stages."""

import math
import re
from collections import deque
from collections.abc import Mapping

from ..._tank.state import Tank
from .motor import Motor, MotorController

_STEP = 0.5e-6
_UNITS = (_STEP, _STEP, 1e-3, 1e-6, 25.4e-3, 25.4e-6, 25.4e-9, *[1e-3] * 5)  # m; angles count as mm
_COUNTS_PER_TURN = 720_000
_DEGREES = 7
_ANGLES = {_DEGREES: math.tau / 360, 8: math.tau / 400, 9: 1.0, 10: 1e-3, 11: 1e-6}  # rad
_MICROSTEPS = 100
_SILENCE = 2.0  # s without an answer after a limit switch
_TEXTS = {
    0: "NO ERROR DETECTED",
    6: "COMMAND DOES NOT EXIST",
    7: "PARAMETER OUT OF RANGE",
    9: "AXIS NUMBER OUT OF RANGE",
    37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
    101: "PARAMETER OUT OF RANGE",
    104: "POSITIVE HARDWARE LIMIT DETECTED",
    105: "NEGATIVE HARDWARE LIMIT DETECTED",
    106: "POSITIVE SOFTWARE LIMIT DETECTED",
    107: "NEGATIVE SOFTWARE LIMIT DETECTED",
    110: "MAXIMUM VELOCITY EXCEEDED",
    113: "MOTOR NOT ENABLED",
    120: "HOMING ABORTED",
    130: "COMMAND NOT ALLOWED DURING HOMING",
}
# PyMeasure reads these on the way to enabling or disabling all axes. No ESP document has them.
_SCPI = {"*OPC?": "1", "*STB?": "0", "*OPT?": "0", "*IDN?": "Simulated ESP", "SYST:ERR?": '0,"No error"'}
_LENGTHS = {"SU", "VA", "VU", "AC", "AG", "SL", "SR", "SH", "FR", "OH", "FE"}
_CODES = {"ZB", "QS", "QM", "DP"}  # which are only read
_OF_AN_AXIS = {"ID", "MO", "MF", "SN", "PA", "PR", "TP", "MD", "WS", "ST", "MV", "OR", "DH", "WP"}
_OF_AN_AXIS |= _LENGTHS | _CODES


class _Error(Exception):
    """A code for the error queue. An axis's is given as axis 1's."""


class Esp300(MotorController):
    """After homing, its coordinates are the tank's.

    Args:
        unit: The saved `SN` code of every linear axis. One that drives the turntable is in degrees.
        strict: Whether to refuse the few SCPI queries that PyMeasure makes, as a real unit is expected to.
        stepper: Whether the motors are steppers without encoders, whose `SU` then means nothing.
    """

    _AXES = ("1", "2", "3")
    _VERSION = "ESP300 Version 3.08 09/09/02"

    def __init__(
        self,
        tank: Tank,
        *,
        wiring: Mapping[str, str] | None = None,
        baud: int = 19200,
        unit: int = 2,
        strict: bool = False,
        stepper: bool = False,
    ) -> None:
        super().__init__(tank, wiring, _STEP, baud, _COUNTS_PER_TURN)
        self._stepper = stepper
        if unit not in range(len(_UNITS)):
            raise ValueError(f"unit must be an SN code from 0 to 11, not {unit!r}")
        self._saved_unit, self._strict = unit, strict

    def _power_up(self) -> None:
        super()._power_up()
        self._input = b""
        self._commands: deque[str] = deque()
        self._errors: deque[tuple[int, int]] = deque(maxlen=10)
        self._awaited: tuple[Motor, float] | None = None  # by WS, with its delay
        self._held_until = 0.0
        self._units = {
            name: _DEGREES if motor.axis.unit == "rad" else self._saved_unit
            for name, motor in self._motors.items()
        }
        self._values: dict[str, dict[str, float]] = {}  # in counts
        for name, motor in self._motors.items():
            millimetres = {"VA": 50, "VU": 100, "AC": 400, "AG": 400, "SH": 0, "OH": 25, "FE": 1, "DH": 0}
            self._values[name] = {key: value * 1e-3 / _STEP for key, value in millimetres.items()}
            self._values[name] |= {"SL": motor.limits[0], "SR": motor.limits[1], "FR": _MICROSTEPS}
            self._values[name]["SU"] = 2000 if self._stepper else 1

    def _receive(self, data: bytes) -> None:
        *lines, rest = (self._input + data).replace(b"\n", b"").split(b"\r")
        self._input = rest[:81]
        for line in lines:
            if len(line) > 80:
                self._fail(6)
            else:
                self._commands.extend(
                    filter(None, line.decode("latin-1").upper().replace(" ", "").split(";"))
                )

    def _advance(self) -> float:
        clock = self._clock
        while True:
            now = clock.now()
            self._watch(now)
            if self._awaited and not self._awaited[0].moving(now):
                self._held_until, self._awaited = max(self._held_until, now + self._awaited[1]), None
            if not self._commands:
                return self._next_event()
            if self._awaited or now < self._held_until:
                moment = self._next_event() if self._awaited else self._held_until
                clock.hurry(moment)
                if clock.now() < moment:
                    return moment
            else:
                self._execute(self._commands.popleft(), now)

    def _watch(self, now: float) -> None:
        for name, motor in self._motors.items():
            if self._tripped(motor, now):
                code = 104 + (motor.heading < 0)
                self._fail(code, name)
                self._send(f"E{name}{code % 100:02d}\r\n".encode())
                self._held_until = now + _SILENCE
                self._abort_homing(name)
            elif motor.homing and not motor.moving(now):
                motor.homing = False
                motor.define(now, round(self._values[name]["SH"]))

    def _fail(self, code: int, name: str = "1") -> None:
        self._errors.append((code + 100 * (int(name) - 1) * (code > 99), int(self._clock.now() / 400e-6)))

    def _abort_homing(self, name: str) -> None:
        if self._motors[name].homing:
            self._motors[name].homing = False
            self._fail(120, name)

    def _execute(self, command: str, now: float) -> None:
        match = re.fullmatch(r"(\d*)([A-Z]{2})(.*)", command, re.ASCII)
        digits, word, argument = match.groups() if match else ("", "", "")
        name = str(int(digits or 0))
        try:
            if command in _SCPI and not self._strict:
                reply: str | None = _SCPI[command]
            elif word not in _OF_AN_AXIS or (word == "ST" and not digits):
                reply = self._general(word, now)
            elif name not in self._motors:
                raise _Error(9 if digits else 37)
            elif argument == "?" or word in ("TP", "DP", "MD", "ID"):
                reply = self._query(name, word, now)
            else:
                reply = None
                self._order(name, word, argument, now)
        except _Error as error:
            self._fail(error.args[0], name)
        else:
            if reply is not None:
                self._send(reply.encode() + b"\r\n")
            if word in ("MD", "TS"):
                self._keep_waiting()

    def _general(self, word: str, now: float) -> str | None:
        motors = list(self._motors.values())
        if word == "VE":
            return self._VERSION
        if word in ("TE", "TB"):
            code, ticks = self._errors.popleft() if self._errors else (0, int(now / 400e-6))
            return str(code) if word == "TE" else f"{code}, {ticks}, {_TEXTS[min(code, 100 + code % 100)]}"
        if word == "TS":
            moving = sum(motor.moving(now) << bit for bit, motor in enumerate(motors))
            return chr(0x40 | moving | any(motor.on for motor in motors) << 4)
        if word == "PH":
            limits = sum(
                m.on_switch(now, 1) << n | m.on_switch(now, -1) << n + 8 for n, m in enumerate(motors)
            )
            return f"{limits:X}H, {sum((m.count(now) >= m.home) << n for n, m in enumerate(motors)):X}H"
        if word not in ("ST", "AB"):
            raise _Error(6)
        for name in self._motors:
            self._order(name, "ST" if word == "ST" else "MF", "", now)
        return None

    def _count_size(self, name: str) -> float:
        """One count, in the axis's present unit."""
        motor, code = self._motors[name], self._units[name]
        if motor.axis.unit == "rad" and code in _ANGLES:
            return motor.step / _ANGLES[code]
        return _STEP / _UNITS[code]

    def _query(self, name: str, word: str, now: float) -> str:
        motor, scale = self._motors[name], self._count_size(name)
        if word in ("TP", "DP"):  # no axis has a following error
            return f"{motor.count(now) * scale:.5f}"
        if word == "ZB":
            return "0H" if self._stepper else "300H"
        if word in _LENGTHS or word == "DH":
            return f"{self._values[name][word] * scale:.12f}".rstrip("0").rstrip(".")
        flags = {"MD": not motor.moving(now), "MO": motor.on, "MF": motor.on, "SN": self._units[name]}
        flags |= {"QS": _MICROSTEPS, "QM": 2 if self._stepper else 1}
        if word in flags:
            return str(int(flags[word]))
        if word != "ID":
            raise _Error(7)
        return f"SIMULATED-STAGE,SN{name}"

    def _order(self, name: str, word: str, argument: str, now: float) -> None:
        motor, values = self._motors[name], self._values[name]
        if not argument and word in ("PA", "PR", "SN", "WP", *_LENGTHS):
            raise _Error(38)
        if word == "MV" and argument in ("+", "-", ""):
            return self._start_move(name, round(values["SL" if argument == "-" else "SR"]))
        if not re.fullmatch(r"([-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d{1,2})?)?", argument, re.ASCII):
            raise _Error(7)
        number = float(argument or 0)
        counts = number / self._count_size(name)
        if word == "MO":
            motor.on = True
        elif word in ("ST", "MF"):
            (motor.brake if word == "ST" else motor.halt)(now)
            motor.on &= word == "ST"
            self._abort_homing(name)
        elif word == "WS":
            self._awaited = motor, number / 1e3
        elif word == "WP":
            self._held_until = motor.passing(now, round(counts))
        elif motor.homing:
            raise _Error(130)
        elif word in ("PA", "PR"):
            self._start_move(name, round(counts) + (motor.count(now) if word == "PR" else 0))
        elif word == "OR" and number in range(7):
            self._seek(name, int(number) if argument else 1)
        elif word == "DH":
            values[word] = counts
            motor.define(now, round(counts))
        elif word == "SN" and number in range(len(_UNITS)):
            self._units[name] = int(number)
        elif word == "VA" and counts > values["VU"] * (1 + 1e-9):
            raise _Error(110)
        elif word in ("SL", "SR", "SH") or (word in ("VA", "VU", "AC", "AG", "OH", "FE") and counts > 0):
            values[word] = counts
        else:
            raise _Error(101)

    def _start_move(self, name: str, target: int, *, homing: bool = False) -> None:
        motor, values = self._motors[name], self._values[name]
        if not motor.on:
            raise _Error(120 if homing else 113)
        if not homing and not values["SL"] - 1e-6 <= target <= values["SR"] + 1e-6:
            raise _Error(106 if target > values["SR"] else 107)
        motor.speed = values["OH"] if homing else values["VA"]
        motor.acceleration, motor.deceleration, motor.homing = values["AC"], values["AG"], homing
        self._go(motor, target)

    def _seek(self, name: str, mode: int) -> None:
        motor = self._motors[name]
        low, high = (motor.home + count for count in motor.limits)
        self._start_move(name, (0, motor.home, motor.home, high, low, high, low)[mode], homing=True)


class Esp301(Esp300):
    """The same, at the rate of its USB port."""

    _VERSION = "ESP301 Version 3.0.1 6/1/99"

    def __init__(
        self,
        tank: Tank,
        *,
        wiring: Mapping[str, str] | None = None,
        baud: int = 921600,
        unit: int = 2,
        strict: bool = False,
        stepper: bool = False,
    ) -> None:
        super().__init__(tank, wiring=wiring, baud=baud, unit=unit, strict=strict, stepper=stepper)
