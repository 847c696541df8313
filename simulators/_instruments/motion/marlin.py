"""A Cartesian 3-D printer that runs Marlin."""

import math
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import xor
from typing import Literal

from ..._tank.state import Tank
from .marlin_motion import MarlinMotion

_QUEUE = 4  # commands, with the one that is running
_LINE = 95
_BUFFER = 128  # bytes that wait unread while the queue is full
_CLEARANCE = 4.0  # mm to which Z is raised before X or Y is homed
_OPTIONAL = ("M113", "M118", "M211", "M420", "M503")


class Marlin(MarlinMotion):
    """Its Z counts upwards unless it is wired otherwise. After homing, X and Y are the tank's coordinates.

    Args:
        firmware: "1.1" clips unhomed axes too, and raises Z before homing whatever `R` says.
        steps_per_mm: By axis; 80 by default, and 400 for Z.
        restarts: Whether opening the port restarts it, as it does an 8-bit board.
        without: The optional commands that this build lacks.
        bed_slope: How far a stored levelling mesh moves Z for each millimetre of X. Homing switches it on.
        home_offset: A stored shift of the reported coordinates, in millimetres, by axis.
        must_home: Whether it refuses to move axes that have not been homed.
    """

    def __init__(
        self,
        tank: Tank,
        *,
        wiring: Mapping[str, str] | None = None,
        firmware: Literal["1.1", "2.1"] = "2.1",
        steps_per_mm: Mapping[str, float] | None = None,
        baud: int = 115200,
        restarts: bool = True,
        without: Sequence[str] = (),
        bed_slope: float = 0.0,
        home_offset: Mapping[str, float] | None = None,
        must_home: bool = False,
    ) -> None:
        super().__init__(tank, wiring, steps_per_mm or {}, baud)
        if str(firmware) not in ("1.1", "2.1"):
            raise ValueError(f"firmware must be '1.1' or '2.1', not {firmware!r}")
        if not set(without) <= set(_OPTIONAL):
            raise ValueError(f"without must list some of {', '.join(_OPTIONAL)}, not {without!r}")
        self._old = str(firmware) == "1.1"
        self._restarts = restarts
        self._without = set(without)
        self._bed_slope = bed_slope
        self._home_offset = dict(home_offset or {})
        self._must_home = must_home

    def _power_up(self) -> None:
        super()._power_up()
        self._unread = ""
        self._queue: deque[str] = deque()
        self._running: Iterator[None] | None = None
        self._last_line = 0
        self._killed = False
        self._relative = False
        self._unit = 1.0
        self._feed = 25.0  # mm/s
        self._percent = 100.0
        self._slope = self._bed_slope
        self._busy_period = 0.0 if "M113" in self._without else 2.0
        self._next_busy = math.inf
        self._idle_limit = 120.0
        if self._port.connected:
            self._say("start")
            self._say(f"echo:Marlin {self._version}")

    @property
    def _version(self) -> str:
        return "1.1.8" if self._old else "2.1.2"

    def _client_arrived(self) -> None:
        if self._restarts:
            self._power_up()

    def _receive(self, data: bytes) -> None:
        self._unread += data.decode("latin-1")
        self._advance()
        self._unread = self._unread[:_BUFFER]

    def _advance(self) -> float:
        while not self._killed:
            self._watch_switches()
            self._read_lines()
            now = self._clock.now()
            if self._running is None:
                if self._killed or not self._queue:
                    return self._idle(now)
                self._running = self._carry_out(self._queue[0])
                self._next_busy = now + (self._busy_period or math.inf)
            elif self._rest() > now:
                return self._blocked(now)
            if next(self._running, "ended") == "ended" and not self._killed:
                self._running = None
                self._queue.popleft()
                self._say("ok")
        return math.inf

    def _idle(self, now: float) -> float:
        if self._idle_limit and now > self._rest() + self._idle_limit:
            self._power(on=False)
        return self._next_event()

    def _blocked(self, now: float) -> float:
        if now >= self._next_busy:
            self._say("echo:busy: processing")
            self._next_busy = now + self._busy_period
        moment = min(self._rest(), self._next_event())
        self._clock.hurry(moment)
        return min(moment, self._next_busy)

    def _power(self, *, on: bool) -> None:
        for motor in self._motors.values():
            motor.on = on

    def _kill(self) -> None:
        self._quick_stop()
        self._power(on=False)
        self._killed = True
        self._say("Error:Printer halted. kill() called!")

    def _read_lines(self) -> None:
        while len(self._queue) < _QUEUE and (end := re.search("[\r\n]", self._unread)):
            line = self._unread[: end.start()].partition(";")[0][:_LINE].strip()
            self._unread = self._unread[end.end() :]
            if line.startswith("M410"):
                self._quick_stop()
            elif line.startswith("M112"):
                self._kill()
            elif line.startswith("N"):
                line = self._checked(line)
            if line:
                self._queue.append(line)

    def _checked(self, line: str) -> str:
        """The command of a numbered line, or nothing if the line is refused."""
        text, star, checksum = line.partition("*")
        numbers = [int(number) for number in re.findall(r"N(-?\d+)", text)] or [0]
        number = numbers[-1] if "M110" in text else numbers[0]
        if number != self._last_line + 1 and "M110" not in text:
            problem = "Line Number is not Last Line Number+1"
        elif not star:
            problem = "No Checksum with line number"
        elif checksum != str(reduce(xor, text.encode("latin-1"))):
            problem = "checksum mismatch"
        else:
            self._last_line = number
            return re.sub(r"^N-?\d* *", "", text)
        self._unread = ""
        self._say(f"Error:{problem}, Last Line: {self._last_line}")
        self._say(f"Resend: {self._last_line + 1}")
        self._say("ok")
        return ""

    def _carry_out(self, line: str) -> Iterator[None]:
        """Yields whenever it has to wait for the moves to end."""
        found = re.match(r"([GM]\d+) *(.*)", line)
        code, rest = found.groups() if found and found[1] not in self._without else ("", "")
        words = {key: float(value or 0) for key, value in re.findall(r"([A-Z])(-?\d*\.?\d+)?", rest)}
        if code in ("G0", "G1"):
            self._linear_move(words)
        elif code == "G28":
            yield from self._home_axes(words)
        elif code in ("M400", "M410"):
            if code == "M410":
                self._quick_stop()
            yield
        elif code == "M118":
            self._say(rest)
        elif not (self._set(code, words) or self._tell(code)):
            self._say(f'echo:Unknown command: "{line}"')

    def _offset(self, name: str) -> float:
        return self._shift[name] + self._home_offset.get(name, 0.0)

    def _linear_move(self, words: Mapping[str, float]) -> None:
        if words.get("F", 0) > 0:
            self._feed = words["F"] * self._unit / 60
        named = [name for name in self._motors if name in words]
        if self._must_home and (unhomed := "".join(name for name in named if name not in self._homed)):
            self._say(f"echo:Home {unhomed} First")
            return
        target = dict(self._native)
        for name in named:
            start = target[name] if self._relative else -self._offset(name)
            target[name] = start + words[name] * self._unit
        for name, (low, high) in self._ends.items():
            if self._clipping and "M211" not in self._without and (self._old or name in self._homed):
                target[name] = min(max(target[name], low), high)
        self._power(on=True)
        self._plan(target, self._feed * self._percent / 100)

    def _home_axes(self, words: Mapping[str, float]) -> Iterator[None]:
        yield
        names = [name for name in self._motors if name in words] or list(self._motors)
        self._slope = 0.0
        self._power(on=True)
        height = _CLEARANCE if self._old else words.get("R", _CLEARANCE)
        if height and names != ["Z"] and self._native["Z"] < height:
            self._plan({"Z": height}, self._top["Z"])
            yield
        for name in names:
            yield from self._home(name)
            if self._missed:
                self._kill()
                return
        self._slope = self._bed_slope
        self._native["Z"] = self._planned["Z"] / self._steps["Z"] - self._slope * self._native["X"]
        self._tell("M114")

    def _set(self, code: str, words: Mapping[str, float]) -> bool:
        value = words.get("S")
        if code in ("G20", "G21"):
            self._unit = 25.4 if code == "G20" else 1.0
        elif code in ("G90", "G91"):
            self._relative = code == "G91"
        elif code == "G92":
            for name in words.keys() & self._motors.keys():
                self._shift[name] += words[name] * self._unit - self._native[name] - self._offset(name)
            self._tell("M114")
        elif code in ("M18", "M84") and value is not None:
            self._idle_limit = value
        elif code in ("M17", "M18", "M84"):
            self._power(on=code == "M17")
        elif code == "M110":
            self._last_line = int(words.get("N", self._last_line))
        elif code == "M113" and value is not None:
            self._busy_period = value
        elif code in ("M120", "M121"):
            self._watching = code == "M120"
        elif code == "M211" and value is not None:
            self._clipping = bool(value)
        elif code == "M220" and value:
            self._percent = value
        elif code == "M420" and value is not None:
            slope = self._bed_slope if value else 0.0
            self._native["Z"] += (self._slope - slope) * self._native["X"]
            self._slope = slope
            self._say(f"echo:Bed Leveling {'ON' if slope else 'OFF'}")
        else:
            return False
        return True

    def _tell(self, code: str) -> bool:
        def row(values: Mapping[str, float], between: str = "") -> str:
            return " ".join(f"{name}{between}{value:z.2f}" for name, value in values.items())

        if code == "M105":
            self._say(" T:21.00 /0.00 B:21.00 /0.00 @:0 B@:0")
        elif code == "M114":
            places = {name: place + self._offset(name) for name, place in self._native.items()}
            steps = " ".join(f"{name}:{count}" for name, count in self._planned.items())
            self._say(f"{row(places, ':')} E:0.00 Count {steps}")
        elif code == "M115":
            self._say(
                f"FIRMWARE_NAME:Marlin {self._version} SOURCE_CODE_URL:github.com/MarlinFirmware/Marlin "
                "PROTOCOL_VERSION:1.0 MACHINE_TYPE:3D Printer EXTRUDER_COUNT:1"
            )
            self._say("Cap:EMERGENCY_PARSER:0")
        elif code == "M211":
            low, high = ({n: ends[i] + self._offset(n) for n, ends in self._ends.items()} for i in (0, 1))
            state = "ON" if self._clipping else "OFF"
            if self._old:
                self._say(f"echo:Soft endstops: {state.title()}   Min: {row(low)}  Max: {row(high)}")
            else:
                self._say(f"  M211 S{self._clipping:d} ; {state}")
                self._say(f"  Min:  {row(low, ':')}   Max:  {row(high, ':')}")
        elif code == "M503":
            for command, values in (("M92", self._steps), ("M203", self._top), ("M201", self._ramp)):
                self._say(f"echo:  {command} {row(values)} E93.00")
            self._say("echo:  M204 P500.00 R500.00 T500.00")
        else:
            return False
        return True
