"""A GRBL, grblHAL or FluidNC board on its serial line: buffers, real-time bytes, resets and reports."""

import math
import re
from collections.abc import Iterator, Mapping

from ..._physics.bounds import require
from ..._tank.state import Tank
from .gcode import Modes, Refusal
from .grbl_commands import QUEUE, GrblCommands
from .grbl_firmware import FIRMWARES, GRBLHAL

_BUFFER = 128
_BOOT = 0.6  # s in the boot loader, deaf


class Grbl(GrblCommands):
    """After homing, its work coordinates (G54) are the tank's coordinates.

    Args:
        settings: Values for `$` settings by number, such as `{22: 0}` for a rig without switches.
        reset_on_connect: Whether opening the port restarts the board, as it does an Arduino.
        firmware: "grbl" (1.1h), "grblhal" or "fluidnc". By default the first that has every axis wired.
        banner: A maker's own start-up message, in place of the firmware's. It may be empty.
        startup_line: G-code that the board runs after homing, and after a reset that leaves it unlocked.
    """

    _FAULTS = ("limit", "stall")

    def __init__(
        self,
        tank: Tank,
        *,
        wiring: Mapping[str, str] | None = None,
        settings: Mapping[int, float] | None = None,
        baud: int = 115200,
        reset_on_connect: bool = True,
        firmware: str | None = None,
        banner: str | None = None,
        startup_line: str = "",
    ) -> None:
        if firmware is None:
            firmware = "grblhal" if "A" in (wiring or ()) else "grbl"
        if firmware not in FIRMWARES:
            raise ValueError(f"firmware must be one of {', '.join(FIRMWARES)}, not {firmware!r}")
        super().__init__(tank, wiring, settings or {}, FIRMWARES[firmware], startup_line)
        self._banner = self._firmware.banner if banner is None else banner
        require("baud", baud, above=0)
        self._baud, self._reset_on_connect = baud, reset_on_connect
        self._input = bytearray()
        self._line: Iterator[float] | None = None  # the line being carried out
        self._booted = 0.0

    def _power_up(self) -> None:
        now = self._clock.now()
        self._planner.halt(min(now, self._planner.trip))
        self._planner.declare(now, [0.0] * len(self._axes))
        self._state, self._line, self._booted = "Boot", None, now + _BOOT
        self._pause_ends = math.inf

    def _client_arrived(self) -> None:
        if self._reset_on_connect:
            self._power_up()

    def _restart(self, *, locked: bool, alarm: int | None = None) -> None:
        self._planner.halt(self._clock.now())
        self._input.clear()
        self._state, self._line, self._modes, self._reports = "Alarm" if locked else "Idle", None, Modes(), 0
        greeting = ["", self._banner]
        if locked and alarm:
            self._alarm_number = alarm
            greeting.append(f"ALARM:{alarm}")
        if locked:
            greeting.append("[MSG:'$H'|'$X' to unlock]")
        self._say(*greeting)
        if not locked:
            self._run_startup_line()

    def _receive(self, data: bytes) -> None:
        for piece in re.split(rb"([?!~\x18\x80-\xff])", data):
            if self._state == "Boot" or self._pause_ends < math.inf:
                return
            if piece == b"\x18":
                self._soft_reset()
            elif self._state == "Deaf":
                self._answer_after_limit(piece)
            elif re.fullmatch(rb"[?!~\x80-\xff]", piece):
                self._real_time(piece)
            else:
                self._input += piece[: _BUFFER - len(self._input)]
                self._run_lines()

    def _answer_after_limit(self, piece: bytes) -> None:
        if not self._firmware.answers_after_limit:
            return
        if piece == b"?":
            self._report(self._clock.now())
        for line in piece.split(b"\n")[:-1]:
            self._say("error:79" if line.startswith(b"$") else "error:9" if line else "ok")

    def _soft_reset(self) -> None:
        now = self._clock.now()
        moving = self._state != "Deaf" and (self._planner.started(now) or self._planner.speed(now) > 0)
        if moving or self._state == "Home":
            self._say("ALARM:6" if self._state == "Home" else "ALARM:3")
        if self._line:
            self._say("ok")
        self._restart(locked=moving or self._state in ("Alarm", "Deaf", "Home"))

    def _real_time(self, byte: bytes) -> None:
        planner, now = self._planner, self._clock.now()
        if byte == b"?" and self._state != "Home":
            self._report(now)
        elif byte in (b"!", b"\x85") and self._state == "Jog":
            planner.hold(now)
        elif byte == b"!" and self._state == "Idle":
            planner.hold(now)
            self._state = "Hold"
        elif byte == b"~" and self._state == "Hold" and planner.rest <= now:
            planner.resume(now)
            self._state = "Idle"

    def _report(self, now: float) -> None:
        planner, mask = self._planner, int(self._settings[10])
        state = {
            "Hold": f"Hold:{int(planner.rest > now)}",
            "Deaf": "Alarm",
            "Idle": "Run" if planner.started(now) else "Idle",
        }.get(self._state, self._state)
        extended = self._firmware is GRBLHAL  # whose mask chooses more of the report
        if extended and mask & 1024 and state == "Alarm" and self._alarm_number:
            state = f"Alarm:{self._alarm_number}"
        position = planner.position(now)
        work = [mm - origin for mm, origin in zip(position, self._origin, strict=True)]
        fields = [
            state,
            f"MPos:{self._coordinates(position)}" if mask & 1 else f"WPos:{self._coordinates(work)}",
        ]
        if mask & 2:
            fields.append(f"Bf:{QUEUE - len(planner.moves)},{_BUFFER - len(self._input)}")
        fields.append(f"FS:{planner.speed(now):.0f},0")
        period = 10 if state in ("Idle", "Alarm") else 30
        if self._reports % period == 0 and (mask & 32 or not extended):
            fields.append(f"WCO:{self._coordinates(self._origin)}")
        if self._reports % period == 1 and (mask & 64 or not extended):
            fields.append("Ov:100,100,100")
        self._reports += 1
        self._say(f"<{'|'.join(fields)}>")
        self._clock.hurry(min(planner.rest, planner.trip))

    def _advance(self) -> float:
        if self._state == "Boot":
            self._clock.hurry(self._booted)
            if self._clock.now() < self._booted:
                return self._booted
            self._restart(locked=bool(self._settings[22]), alarm=self._firmware.unhomed)
        if self._pause_ends <= self._clock.now():
            self._pause_ends = math.inf
            self._say("[MSG:Reset to continue]")
        return min(self._run_lines(), self._pause_ends)

    def _run_lines(self) -> float:
        """Carry out lines until one has to wait; return the time of the next event."""
        planner, clock = self._planner, self._clock
        while True:
            now = clock.now()
            if planner.trip <= now:
                planner.halt(planner.trip)
                self._alarm(1)
            planner.started(now)
            if self._state == "Jog" and planner.rest <= now:
                self._state = "Idle"
            if self._state in ("Deaf", "Hold"):
                return planner.trip
            if self._line is None:
                if not (end := re.search(rb"[\r\n]", self._input)):
                    if len(self._input) >= _BUFFER:  # an overlong line, which only has to stay overlong
                        del self._input[80:]
                    return planner.trip
                text = re.sub(r"\(.*?\)|;.*|[\x00- ]", "", self._input[: end.start()].decode())
                del self._input[: end.end()]
                self._line = self._execute(text.upper())
            try:
                moment = min(next(self._line), planner.trip)
            except StopIteration:
                self._answer("ok")
            except Refusal as refusal:
                self._answer(f"error:{refusal}")
            else:
                clock.hurry(moment)
                if clock.now() < moment:
                    return moment

    def _answer(self, reply: str) -> None:
        self._line = None
        self._say(reply)
        if self._state == "Failed":  # homing failed, and the board resets itself
            self._restart(locked=True)
