"""A Velmex VXM, by default with a second one linked to it for motors 3 and 4."""

import math
import re
from collections import deque
from collections.abc import Mapping

from ..._tank.state import Tank
from .motor import Motor, MotorController

_RAMP = 4000  # steps/s^2 for each unit of the acceleration index
_MEMORY = 256
_AT_ONCE = "EFGQRCVXYZTNDK"
_STORED = re.compile(r"(IA|I|SA|S|A)([1-4])M(-?\d{1,8})|(PA|P|U)()(-?\d{1,5})", re.ASCII)
_SIZES = {"I": 4, "S": 3, "P": 3, "A": 2, "U": 2}
_RANGES = {"IA": (-(2**23), 2**23 - 1), "I": (1 - 2**24, 2**24 - 1), "S": (1, 6000), "SA": (1, 6000)}


class Vxm(MotorController):
    """It knows nothing of the tank's coordinates: its counts start at zero wherever it is switched on.

    Args:
        step: The travel of one step.
        counts_per_turn: Of a motor that drives the turntable.
        linked: Whether the second box is there.
    """

    _AXES = ("1", "2", "3", "4")

    def __init__(
        self,
        tank: Tank,
        *,
        wiring: Mapping[str, str] | None = None,
        step: float = 5e-6,
        counts_per_turn: float = 36_000,
        baud: int = 9600,
        linked: bool = True,
    ) -> None:
        super().__init__(tank, wiring, step, baud, counts_per_turn)
        self._linked = linked

    def _power_up(self) -> None:
        super()._power_up()
        self._mode, self._word, self._on_limit = "local", "", 0  # the mode is local, hung, E, F or G
        self._program: list[tuple[str, str, str]] = []
        self._running: deque[tuple[str, str, str]] | None = None  # what is left of it
        self._active: Motor | None = None
        self._paused_until = 0.0
        self._spacings = dict.fromkeys(self._AXES, 0)
        for motor in self._motors.values():
            motor.speed, motor.acceleration, motor.deceleration = 2000, 2 * _RAMP, 2 * _RAMP

    def _say(self, signal: str) -> None:
        self._send(signal.encode() + b"\r" * (self._mode == "G" and signal != "B"))

    def _receive(self, data: bytes) -> None:
        answering = False
        for character in data.decode("latin-1"):
            if answering and character not in "\r\n, ":
                self._mode = "hung"
            if self._mode == "hung":
                return
            self._advance()
            if self._mode == "E":
                self._send(character.encode("latin-1"))
            if self._word.startswith(";") or character == ";":
                self._end_word()
                self._word = "" if character == "\r" else ";"
            elif character in "\r,.":
                self._end_word()
            elif not self._word and character in _AT_ONCE:
                answering = self._at_once(character)
            elif character not in " \n":
                self._word = (self._word + character)[:20]

    def _at_once(self, letter: str) -> bool:
        """Carry out a one-letter command, and say whether a long answer is on its way."""
        now, busy = self._clock.now(), self._running is not None
        if letter == "V":
            self._say("J" if self._mode == "local" else "B" if busy else "R")
            self._clock.hurry(self._next_event() if self._active else self._paused_until)
        elif letter in "EFG":
            self._mode = letter
        elif self._mode == "local":
            pass
        elif letter in "XY" or (letter in "ZT" and not busy):
            if self._present(name := str("XYZT".index(letter) + 1)):
                self._send(b"%+08d\r" % self._motors[name].count(now))
                return True
        elif letter == "D" and self._active:
            self._active.brake(now)
        elif letter == "K":
            if self._active:
                self._active.halt(now)
            self._running, self._active, self._paused_until = deque(), None, 0.0
        elif busy:
            pass
        elif letter == "R":
            self._running = deque(self._program)
        elif letter == "C":
            self._program = []
        elif letter == "Q":
            self._mode = "local"
        elif letter == "N":
            for name in self._motors:
                self._zero(name, now)
        return False

    def _present(self, name: str) -> bool:
        if missing := name > "2" and not self._linked:
            self._send(b"\xcbB")
            self._power_up()
        return not missing

    def _end_word(self) -> None:
        word, self._word = self._word, ""
        if self._mode == "local" or self._running is not None:
            return
        if match := _STORED.fullmatch(word):
            kind, name, value = (part for part in match.groups() if part is not None)
            low, high = (1, 127) if kind == "A" else _RANGES.get(kind, (-65535, 65535))
            if sum(_SIZES[each[0][0]] for each in self._program) + _SIZES[kind[0]] > _MEMORY:
                self._send(b"\xcbM")
            elif low <= int(value) <= high and self._present(name):
                self._program.append((kind, name, value))
        elif re.fullmatch("O[0-3]", word):
            self._on_limit = int(word[1])
        elif word in ("getD0", "getD2"):
            self._send(b"1.24\r" if word == "getD0" else b"4\r" if self._linked else b"2\r")
        elif (match := re.fullmatch(r"setP([1-4])M(\d{1,5})", word, re.ASCII)) and int(match[2]) < 2**15:
            self._spacings[match[1]] = int(match[2])
            self._start_pulses(match[1], self._clock.now())

    def _start_pulses(self, name: str, now: float) -> None:
        motor, spacing = self._motors[name], self._spacings[name]
        first = motor.place(motor.count(now) + math.ceil(spacing / 2))
        self._tank._set_trigger_output(motor.axis, first, spacing * motor.step, endless=True)

    def _zero(self, name: str, now: float) -> None:
        self._motors[name].define(now, 0)
        self._start_pulses(name, now)

    def _advance(self) -> float:
        while self._running is not None:
            now = self._clock.now()
            if self._active and self._tripped(self._active, now):
                if self._on_limit & 1:
                    self._say("O")
                if self._on_limit & 2:
                    self._running.clear()
            if self._active and self._active.moving(now):
                return min(self._active.axis.rest, self._active.axis.trip)
            self._active = None
            if now < self._paused_until:
                return self._paused_until
            if self._running:
                self._carry_out(*self._running.popleft(), now)
            else:
                self._running = None
                self._say("^")
        return math.inf

    def _carry_out(self, kind: str, name: str, text: str, now: float) -> None:
        value = int(text)
        if not name:
            if kind != "U":
                self._paused_until = now + (value / 10 if value > 0 else -value / 1e4)
            return
        motor = self._motors[name]
        if kind in ("S", "SA"):
            motor.speed = value
        elif kind == "A":
            motor.acceleration = motor.deceleration = value * _RAMP
        elif kind == "IA" and value == 0 and text.startswith("-"):
            self._zero(name, now)
        else:
            self._active = motor
            if kind == "I" and value == 0:  # to the limit switch; aimed past it so as to meet it at speed
                sign = -1 if text.startswith("-") else 1
                self._go(motor, motor.count_at(motor.axis.travel[sign > 0]) + sign * 5000)
            else:
                self._go(motor, value + (motor.count(now) if kind == "I" else 0))
