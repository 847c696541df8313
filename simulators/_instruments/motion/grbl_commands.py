"""What GRBL does with each line.

A line is carried out by a generator, which yields while its `ok` is held back: each value is the simulated
time to wait for.
"""

import math
import re
from collections.abc import Iterator, Mapping

from ..._serving.simulator import Simulator
from ..._tank.state import Tank
from .gcode import Block, Modes, Refusal, parse
from .grbl_firmware import FLUIDNC, GRBL, GRBLHAL, Firmware
from .grbl_planner import Planner, scale

# A small tank's scanner, which homes towards the negative ends. Numbers from 100 up are per axis.
_WHOLE = {
    0: 10,
    1: 255,
    2: 0,
    3: 0,
    4: 0,
    5: 0,
    6: 0,
    10: 1,
    13: 0,
    20: 0,
    21: 1,
    22: 1,
    23: 7,
    26: 250,
    32: 0,
}
_REAL = {11: 0.01, 12: 0.002, 24: 600.0, 25: 6000.0, 27: 1.0}
_PER_AXIS = {100: 200.0, 110: 6000.0, 120: 500.0}
_POSITIVE = {24, 25, *(base + index for base in _PER_AXIS for index in range(4))}
_LIMIT_PAUSE = 0.5  # s from a limit alarm until a reset is heard
_SWITCH = -10.0  # degrees; where an endless axis has its one switch
_TURNS = 3600.0  # degrees of travel that an endless X, Y or Z is given
QUEUE = 15


class GrblCommands(Simulator):
    """The settings, the G-code and the `$` commands. `Grbl` adds the serial line."""

    _AXES = ("X", "Y", "Z", "A")

    def __init__(
        self,
        tank: Tank,
        wiring: Mapping[str, str] | None,
        settings: Mapping[int, float],
        firmware: Firmware,
        startup_line: str,
    ) -> None:
        super().__init__(tank)
        self._names = "XYZA" if "A" in (wiring or ()) else "XYZ"
        self._axes = list(self._wire(wiring).values())[: len(self._names)]
        self._indices = range(len(self._axes))
        self._settings: dict[int, float] = {**_WHOLE, **_REAL, **firmware.settings}
        if "A" in self._names:
            if firmware is GRBL:
                raise ValueError('GRBL 1.1 has no A axis; use the firmware "grblhal" or "fluidnc"')
            self._settings[23] = 15
            if firmware is GRBLHAL:
                self._settings |= {46: 8, 376: int(self._axes[3].unit == "rad")}
        self._firmware = firmware
        self._startup_line = startup_line.upper().replace(" ", "")
        self._pause_ends = math.inf  # of a limit alarm
        self._alarm_number = 0
        for index, axis in enumerate(self._axes):
            self._settings |= {base + index: value for base, value in _PER_AXIS.items()}
            length = scale(axis) * (axis.travel[1] - axis.travel[0])
            endless = 0.0 if index == 3 else _TURNS
            self._settings[130 + index] = round(length, 3) if length < math.inf else endless
        for number, value in settings.items():
            try:
                self._store(int(number), value)
            except Refusal:
                raise ValueError(f"GRBL would refuse the setting ${number}={value}") from None
        if firmware is FLUIDNC:  # whose travel counts from the pulled-off position
            for index in self._indices:
                if self._settings[130 + index]:
                    self._settings[130 + index] -= 2 * self._settings[27]
        # This origin makes work coordinates the tank's own.
        self._origin = [self._homed(index) - self._pulled_off(index) for index in self._indices]
        self._planner = Planner(self._axes, self._settings)
        self._state, self._modes, self._reports = "Idle", Modes(), 0

    def _homes_down(self, index: int) -> bool:
        return bool(int(self._settings[23]) >> index & 1)

    def _pulled_off(self, index: int) -> float:
        """Where in the tank homing leaves an axis, in mm."""
        pull_off = self._settings[27] if self._homes_down(index) else -self._settings[27]
        return self._switch(index) + pull_off

    def _switch(self, index: int) -> float:
        """Where in the tank an axis has its home switch, in mm."""
        axis = self._axes[index]
        end = axis.travel[0] if self._homes_down(index) else axis.travel[1]
        return scale(axis) * end if math.isfinite(end) else _SWITCH

    def _homed(self, index: int) -> float:
        """The machine coordinate of that place."""
        settings = self._settings
        if self._firmware is FLUIDNC or int(settings[22]) & 8:
            return 0.0
        return settings[27] - settings[130 + index] if self._homes_down(index) else -settings[27]

    def _within_soft_limits(self, index: int, mm: float) -> bool:
        upwards = self._homes_down(index) and self._homed(index) == 0
        length = self._settings[130 + index]
        return (index == 3 and not length) or 0 <= (mm if upwards else -mm) <= length

    def _say(self, *lines: str) -> None:
        self._send("".join(f"{line}\r\n" for line in lines).encode())

    def _coordinates(self, millimetres: list[float]) -> str:
        rotary = self._firmware is FLUIDNC or self._settings.get(376)
        lengths = millimetres[:3] if rotary else millimetres
        texts = [f"{mm / 25.4:.4f}" if self._settings[13] else f"{mm:.3f}" for mm in lengths]
        return ",".join(texts + [f"{degrees:.3f}" for degrees in millimetres[len(lengths) :]])

    def _alarm(self, number: int) -> None:
        """A limit alarm. Nothing is heard for a while, and then only a reset clears it."""
        self._state = "Deaf"
        self._alarm_number = number
        self._pause_ends = self._clock.now() + _LIMIT_PAUSE
        self._say(f"ALARM:{number}")

    def _run_startup_line(self) -> None:
        """Its moves are queued, and nobody waits for them."""
        if self._startup_line:
            try:
                next(self._gcode(parse(self._startup_line, self._modes, names=self._names)), None)
                self._say(f">{self._startup_line}:ok")
            except Refusal as refusal:
                self._say(f">{self._startup_line}:error:{refusal}")

    def _execute(self, line: str) -> Iterator[float]:
        if len(line) >= 80:
            raise Refusal(11)
        if line.startswith("$"):
            yield from self._system(line[1:])
        elif line and self._state in ("Alarm", "Jog"):
            raise Refusal(9)
        elif line:
            yield from self._gcode(parse(line, self._modes, names=self._names))

    def _finish_moves(self) -> Iterator[float]:
        while self._planner.rest > self._clock.now():
            yield self._planner.rest

    def _gcode(self, block: Block) -> Iterator[float]:
        once = block.commands.get("once")
        if once in ("G4", "G10") or "coolant" in block.commands:
            yield from self._finish_moves()
        self._modes = block.modes
        if once == "G4" and block.words["P"]:
            end = self._clock.now() + block.words["P"]
            while self._clock.now() < end:
                yield end
        if once == "G10":
            here = self._planner.position(self._clock.now())
            for index, value in block.axes.items():
                self._origin[index] = value if block.words["L"] == 2 else here[index] - value
            self._reports = 0
        elif block.axes:
            yield from self._move(block, math.inf if block.modes.motion == "G0" else block.modes.feed)

    def _move(self, block: Block, feed: float, *, jog: bool = False) -> Iterator[float]:
        planner, settings = self._planner, self._settings
        target = list(planner.moves[-1].target if planner.moves else planner.position(self._clock.now()))
        for index, value in block.axes.items():
            if block.commands.get("once") != "G53":
                value += target[index] if block.modes.distance == "G91" else self._origin[index]
            target[index] = value
        if settings[20] and not all(self._within_soft_limits(i, mm) for i, mm in enumerate(target)):
            if jog:
                raise Refusal(15)
            planner.hold(self._clock.now())
            self._alarm(2)
            yield math.inf
        while len(planner.moves) >= QUEUE:
            yield planner.moves[0].end
        fault = self._take("limit", "stall")
        planner.add(self._clock.now(), target, feed, fault.kind if fault else None)
        if not (settings[21] or fault):
            planner.forgive()
        if jog:
            self._state = "Jog"

    def _system(self, command: str) -> Iterator[float]:
        modes = self._modes
        if command.startswith("J="):
            if self._state == "Alarm" or (self._planner.moves and self._state != "Jog"):
                raise Refusal(8)
            block = parse(command[2:], modes, jog=True, names=self._names)
            yield from self._move(block, block.modes.feed, jog=True)
        elif command == "G":
            words = f"{modes.motion} G54 G17 {modes.units} {modes.distance} G94 M5 {modes.coolant}"
            self._say(f"[GC:{words} T0 F{modes.feed:g} S0]")
        elif command == "X":
            if self._state == "Alarm":
                self._state = "Idle"
                self._say("[MSG:Caution: Unlocked]")
        elif self._planner.moves:
            raise Refusal(8)
        elif command == "H":
            yield from self._home()
        elif command == "I":
            self._say(*self._firmware.build)
        elif command == "$":
            self._list_settings()
        elif command == "N" and self._firmware is not FLUIDNC:
            self._say(f"$N0={self._startup_line}", "$N1=")
        elif command.startswith("/") and self._firmware is FLUIDNC:
            self._say(f"${command.lower()}={self._configured(command.lower())}")
        elif command == "#":
            zero = self._coordinates([0.0] * len(self._axes))
            others = (f"[G{number}:{zero}]" for number in (55, 56, 57, 58, 59, 28, 30, 92))
            self._say(f"[G54:{self._coordinates(self._origin)}]", *others, "[TLO:0.000]", f"[PRB:{zero}:0]")
        elif match := re.fullmatch(r"(\d+)=(-?\d+\.?\d*)", command):
            self._store(int(match[1]), float(match[2]))
        else:
            raise Refusal(3)

    def _list_settings(self) -> None:
        firmware = self._firmware
        whole = _WHOLE.keys() | firmware.settings.keys() | {376}
        texts = {n: f"{value:.{0 if n in whole else 3}f}" for n, value in self._settings.items()}
        texts |= firmware.texts
        self._say(*(f"${n}={texts[n]}" for n in sorted(texts.keys() - firmware.unlisted)))

    def _configured(self, path: str) -> str:
        """An item of FluidNC's configuration."""
        settings = self._settings
        items = {f"/macros/{name}": "" for name in ("startup_line0", "startup_line1", "after_unlock")}
        items["/macros/after_reset"] = self._startup_line
        items["/report_inches"] = "true" if settings[13] else "false"
        for index, name in enumerate(self._names.lower() if settings[22] else ""):
            homing = {
                "cycle": "1" if name == "z" else "2",
                "positive_direction": "false" if self._homes_down(index) else "true",
                "mpos_mm": "0.000",
                "feed_mm_per_min": f"{settings[24]:.3f}",
                "seek_mm_per_min": f"{settings[25]:.3f}",
            }
            items |= {f"/axes/{name}/homing/{key}": value for key, value in homing.items()}
        if "A" in self._names:
            keys = {103: "steps_per_mm", 113: "max_rate_mm_per_min", 123: "acceleration_mm_per_sec2"}
            items |= {f"/axes/a/{key}": f"{settings[number]:.3f}" for number, key in keys.items()}
            items["/axes/a/max_travel_mm"] = f"{settings[133] or 1000:.3f}"
            items["/axes/a/soft_limits"] = "true" if settings[133] else "false"
        if path not in items:
            raise Refusal(3)
        return items[path]

    def _store(self, number: int, value: float) -> None:
        if number not in self._settings:
            raise Refusal(3)
        if not 0 <= value < math.inf or (number in _POSITIVE and not value):
            raise Refusal(4)
        if number == 20 and value and not self._settings[22]:
            raise Refusal(10)
        self._settings[number] = int(value) if number in _WHOLE else value
        if number == 22 and not value:
            self._settings[20] = 0

    def _home(self) -> Iterator[float]:
        planner, settings = self._planner, self._settings
        if not settings[22]:
            raise Refusal(5)
        self._state = "Home"
        target = planner.position(self._clock.now())
        homed = list(target)
        for cycle in (int(settings.get(44, 4)), int(settings.get(45, 3)), int(settings.get(46, 8))):
            group = [index for index in self._indices if cycle >> index & 1]
            if not group:
                continue
            for back, feed in ((0.0, settings[25]), (settings[27], settings[24])):
                for index in group:
                    negative = self._homes_down(index)
                    switch = planner.machine(index, self._switch(index) / scale(self._axes[index]))
                    target[index] = switch + back if negative else switch - back
                    homed[index] = self._homed(index)
                fault = self._take("limit", "stall")
                if fault:
                    # The switch never closes, or never opens again.
                    self._say("ALARM:9" if fault.kind == "stall" else "ALARM:8")
                    self._state = "Failed"
                    return
                planner.add(self._clock.now(), target, feed * math.sqrt(len(group)))
                planner.forgive()
                yield from self._finish_moves()
        planner.declare(self._clock.now(), homed)
        self._state = "Idle"
        self._run_startup_line()
