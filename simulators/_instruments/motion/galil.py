"""A four-axis Galil DMC controller, taking commands from a host. It runs no programs."""

import math
import re
from collections.abc import Mapping

from ..._physics.bounds import require
from ..._tank.state import Tank
from .motor import MotorController

_LARGEST = 2**31 - 1
_TEXTS = {
    0: "",
    1: "Unrecognized command",
    2: "Command only valid from program",
    4: "Operand error",
    5: "Input buffer full",
    6: "Number out of range",
    7: "Command not valid while running",
    20: "Begin not valid with motor off",
    21: "Begin not valid while running",
    22: "Begin not possible due to Limit Switch",
}
_RANGES = {"SP": (0, 22_000_000), "JG": (-22_000_000, 22_000_000), "AC": (1024, 2**30), "DC": (1024, 2**30)}
_RANGES |= {"CE": (0, 15)}
_SETTINGS = ("PA", "PR", "DP", "FL", "BL", "MT", *_RANGES)
_READINGS = ("TP", "RP", "TD", "SC", "TS")
_ACTIONS = ("SH", "MO", "BG", "ST", "HM", "FE")
_ALIASES = str.maketrans("XYZW", "ABCD")


class _Refusal(Exception):
    """The code that `TC` will give."""


class Galil(MotorController):
    """Its home switches are at the tank's zero, and its stored soft limits suit an axis zeroed there.

    Args:
        step: The travel of one count.
        counts_per_turn: Of a motor that drives the turntable.
        baud: The rate of a serial line; by default it is on Ethernet.
        stepper: Whether the motors are steppers without encoders, which have no compare output.
        motors_on: Whether it powers the motors when it starts.
        encoders: The stored `CE` of every axis. The compare output needs both encoders of one kind.
    """

    _AXES = ("A", "B", "C", "D")

    def __init__(
        self,
        tank: Tank,
        *,
        wiring: Mapping[str, str] | None = None,
        step: float = 1e-6,
        counts_per_turn: float = 360_000,
        baud: float = math.inf,
        stepper: bool = False,
        motors_on: bool = False,
        encoders: int = 0,
    ) -> None:
        super().__init__(tank, wiring, step, baud, counts_per_turn)
        self._stepper, self._motors_on = stepper, motors_on
        require("encoders", encoders, least=0, most=15)
        self._encoders = encoders

    def _power_up(self) -> None:
        super()._power_up()
        self._input, self._code, self._digits, self._padded = b"", 0, {"PF": 10, "VF": 10}, False
        self._values: dict[str, dict[str, float]] = {}
        self._vector_speed = 25000  # kept, though there are no vector moves
        self._modes = dict.fromkeys(self._AXES, "PR")
        self._stops = dict.fromkeys(self._AXES, 1)  # why each axis stopped, or is going to
        for name, motor in self._motors.items():
            motor.on = self._motors_on
            self._values[name] = {"SP": 25000, "AC": 256000, "DC": 256000, "PA": 0, "PR": 0, "JG": 0}
            self._values[name] |= {"BL": motor.limits[0], "FL": motor.limits[1], "MT": 1 + self._stepper}
            self._values[name]["CE"] = self._encoders

    def _advance(self) -> float:
        now = self._clock.now()
        for name, motor in self._motors.items():
            if self._tripped(motor, now):
                self._stops[name] = 2 + (motor.heading < 0)
        return self._next_event()

    def _receive(self, data: bytes) -> None:
        *commands, rest = re.split(rb"[\r;]", (self._input + data).replace(b"\n", b""))
        self._input = rest[:81]
        for command in commands:
            self._advance()
            try:
                if len(command) > 80:
                    raise _Refusal(5)
                text = self._execute(command.decode("latin-1").strip(" "), self._clock.now())
            except _Refusal as refusal:
                self._code = refusal.args[0]
                self._send(b"?")
            else:
                self._send(b":" if text is None else text.encode() + b"\r\n:")
                if command.startswith((b"MG", b"SC", b"TS")):
                    self._keep_waiting()

    def _execute(self, command: str, now: float) -> str | None:
        word, rest = command[:2], command[2:].replace(" ", "").translate(_ALIASES)
        if command == "\x12\x16":
            return "DMC4040 Rev 1.2a"
        if word in _SETTINGS:
            return self._set_or_read(word, rest, now)
        if word in _READINGS:
            return ",".join(self._format(self._operand(word, name, now), "PF") for name in self._names(rest))
        if word == "MG" and (match := re.fullmatch(r"_([A-Z]{2})([A-D])", rest)):
            return self._format(self._operand(match[1], match[2], now), "VF")
        if word == "TT":  # no load is modelled
            return ",".join(" 0.0000" for _ in self._names(rest))
        if word == "VS" and rest == "?":
            return self._format(self._vector_speed, "PF")
        if word == "TC" and rest in ("", "0", "1"):
            code, self._code = self._code, 0
            return f"{code} {_TEXTS[code]}".strip() if rest == "1" else f" {code}"
        if word in _ACTIONS:
            self._act(word, self._names(rest), now)
        elif word == "AB":
            for name, motor in self._motors.items():
                self._stops[name] = 7 if motor.moving(now) else self._stops[name]
                motor.halt(now)
        elif word == "VS" and re.fullmatch(r"\d{1,7}", rest, re.ASCII):
            self._vector_speed = int(rest)
        elif word == "OC":
            self._compare(rest)
        elif word in self._digits and (match := re.fullmatch(r"(-?(?:10|\d))(\.[0-4])?", rest)):
            self._digits[word] = int(match[1])
        elif word == "LZ" and rest in ("0", "1"):
            self._padded = rest == "0"
        elif command and not re.fullmatch(r"EO0|CW[12]|[SC]B\d+", word + rest):
            raise _Refusal(2 if word in ("AM", "MC") else 4 if word in ("MG", "PF", "VF", "LZ") else 1)
        return None

    def _names(self, letters: str) -> str:
        if not set(letters) <= set(self._AXES):
            raise _Refusal(4)
        return letters or "".join(self._AXES)

    def _format(self, value: float, style: str) -> str:
        """A negative number of digits means hexadecimal; too few give all nines."""
        digits, fraction = self._digits[style], ".0000" if style == "VF" else ""
        if digits < 0:
            return f"${int(value) % 2**32:0{-digits}X}{fraction}"
        whole = str(min(abs(int(value)), 10**digits - 1)).zfill(digits * self._padded)
        return f"{'-' if value < 0 else ' '}{whole}{fraction}"

    def _operand(self, word: str, name: str, now: float) -> float:
        motor = self._motors[name]
        count, moving = motor.count(now), motor.moving(now)
        forward, reverse = (not motor.on_switch(now, sign) for sign in (1, -1))
        slowing = self._stops[name] == 1 and motor.axis.rest - now < motor.speed / motor.deceleration
        known = self._values[name] | {
            "TP": 0 if self._stepper else count,
            "RP": count,
            "TD": count if self._stepper else 0,
            "BG": moving,
            "MO": not motor.on,
            "LF": forward,
            "LR": reverse,
            "SC": self._stops[name] if slowing or not moving else 0,
            "TS": moving << 7
            | (not motor.on) << 5
            | forward << 3
            | reverse << 2
            | (count >= motor.home) << 1,
        }
        if word not in known:
            raise _Refusal(4)
        return known[word]

    def _set_or_read(self, word: str, rest: str, now: float) -> str | None:
        if match := re.fullmatch(r"([A-Z])=(.+)", rest):
            fields = {self._names(match[1]): match[2]}
        elif rest.count(",") < len(self._AXES):
            fields = {name: text for name, text in zip(self._AXES, rest.split(","), strict=False) if text}
        else:
            raise _Refusal(4)
        asked = []
        for name, text in fields.items():
            if text == "?":
                asked.append(self._format(self._operand("RP" if word == "DP" else word, name, now), "PF"))
            elif re.fullmatch(r"[-+]?\d+(\.\d*)?", text, re.ASCII):
                self._set(word, name, int(float(text)), now)
            else:
                raise _Refusal(4)
        return ",".join(asked) or None

    def _set(self, word: str, name: str, value: int, now: float) -> None:
        motor, (low, high) = self._motors[name], _RANGES.get(word, (-_LARGEST - 1, _LARGEST))
        if not low <= value <= high:
            raise _Refusal(6)
        if word in ("PA", "PR", "DP", "MT") and motor.moving(now):
            raise _Refusal(7)
        if word == "DP":
            motor.define(now, value)
        else:
            self._values[name][word] = value - value % {"AC": 1024, "DC": 1024, "SP": 2}.get(word, 1)
        if word in ("PA", "PR", "JG"):
            self._modes[name] = word

    def _act(self, word: str, names: str, now: float) -> None:
        motors = [self._motors[name] for name in names]
        if word not in ("ST", "SH") and any(motor.moving(now) for motor in motors):
            raise _Refusal(21 if word == "BG" else 7)
        if word == "BG" and not all(motor.on for motor in motors):
            raise _Refusal(20)
        for name, motor in zip(names, motors, strict=True):
            if word == "BG":
                self._begin(name, now)
            elif word in ("SH", "MO"):
                motor.on = word == "SH"
            elif word != "ST":
                self._modes[name] = word
            elif motor.moving(now):
                motor.brake(now)
                self._stops[name] = 4

    def _begin(self, name: str, now: float) -> None:
        motor, values, mode = self._motors[name], self._values[name], self._modes[name]
        here = motor.count(now)
        targets = {"PA": values["PA"], "PR": here + values["PR"], "JG": math.copysign(2**32, values["JG"])}
        target = targets.get(mode, motor.home)
        sign = 1 if target > here else -1
        limit = values["FL" if sign > 0 else "BL"]
        if target != here and (motor.on_switch(now, sign) or sign * (here - limit) >= 0):
            raise _Refusal(22)
        self._stops[name] = {"HM": 10, "FE": 9}.get(mode, 1)
        if target != here and sign * (target - limit) >= 0:
            target, self._stops[name] = limit, 2 + (sign < 0)
        motor.speed = max(abs(values["JG" if mode == "JG" else "SP"]), 1e-6)
        motor.acceleration, motor.deceleration = values["AC"], values["DC"]
        self._go(motor, int(target))

    def _compare(self, rest: str) -> None:
        """The four axes share one output."""
        if self._stepper or not (match := re.fullmatch(r"([A-D])=(-?\d+)(?:,(-?\d+))?", rest, re.ASCII)):
            raise _Refusal(4)
        motor, first, step = self._motors[match[1]], int(match[2]), int(match[3] or 0)
        if abs(first) > _LARGEST or not -65536 <= step <= 65535:
            raise _Refusal(6)
        for each in self._motors.values():
            self._tank._set_trigger_output(each.axis)
        auxiliary, main = divmod(int(self._values[match[1]]["CE"]), 4)
        if main == auxiliary:
            self._tank._set_trigger_output(motor.axis, motor.place(first), step * motor.step)
