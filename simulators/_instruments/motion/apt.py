"""A Thorlabs motor controller that speaks APT: a single unit, or a rack with three bays."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass

from ..._physics.bounds import require
from ..._tank.state import Tank
from .motor import Motor, MotorController

_UNACKNOWLEDGED = 50  # messages of its own accord, after which it sends no more until the host is alive
_LAG = 0.01  # s after a move is ordered for which the status does not show it
_LONG = 0x80
_BRUSHED, _BRUSHLESS = 2048 / 6e6, 102.4e-6  # s for each turn of the servo loop
# Its numbers for one count a second, and for one count a second squared.
_UNITS = {
    "KDC101": (65536 * _BRUSHED, 65536 * _BRUSHED**2),
    "KBD101": (65536 * _BRUSHLESS, 65536 * _BRUSHLESS**2),
    "BBD203": (65536 * _BRUSHLESS, 65536 * _BRUSHLESS**2),
    "KST101": (53.68, 1 / 90.9),
    "LTS300": (53.68, 1 / 90.9),
    "BSC203": (53.68, 1 / 90.9),
    "TST001": (1.0, 1.0),
}


@dataclass
class _Channel:
    """`speeds` are the lowest speed, the acceleration and the top speed, in the units of the wire."""

    address: int
    motor: Motor
    speeds: tuple[int, ...]
    backlash: int
    homed: bool = False
    ordered: float | None = None  # when the move under way began
    ending: int = 0x0464  # the message that will end it
    return_to: int | None = None  # the target of a move that is overshooting
    unacknowledged: int = 0


class Apt(MotorController):
    """After homing, its coordinates are the tank's. It ignores what it does not know, as the real one does.

    Args:
        unit: The model that it says it is; by default an LTS300, or a BSC203 if it is a rack.
        rack: Whether it has bays; by default, if more than axis 1 is wired.
        counts_per_mm: Of every linear stage.
        counts_per_turn: Of a stage that drives the turntable.
        serial: Its serial number.
        short_ends: Whether the message that ends a move comes without a status.
    """

    _AXES = ("1", "2", "3")

    def __init__(
        self,
        tank: Tank,
        *,
        wiring: Mapping[str, str] | None = None,
        unit: str | None = None,
        rack: bool | None = None,
        counts_per_mm: float = 409_600,
        counts_per_turn: float = 4_915_200,
        serial: int = 45_000_001,
        short_ends: bool = False,
        baud: int = 115200,
    ) -> None:
        require("counts_per_mm", counts_per_mm, above=0)
        super().__init__(tank, wiring, 1e-3 / counts_per_mm, baud, counts_per_turn)
        self._rack = (wiring is None or list(wiring) != ["1"]) if rack is None else rack
        self._model = unit or ("BSC203" if self._rack else "LTS300")
        if self._model not in _UNITS:
            raise ValueError(f"unit must be one of {', '.join(_UNITS)}, not {unit!r}")
        self._serial = serial
        self._short_ends = short_ends

    def _power_up(self) -> None:
        super()._power_up()
        self._unread = b""
        self._channels: dict[int, _Channel] = {}
        per_speed, per_ramp = _UNITS[self._model]
        for name in self._AXES if self._rack else "1":
            motor = self._motors[name]
            counts = (1e-3 if motor.axis.unit == "m" else math.radians(1)) / motor.step
            speeds = (0, round(10 * counts * per_ramp), round(10 * counts * per_speed))
            address = 0x20 + int(name) if self._rack else 0x50
            self._channels[address] = _Channel(address, motor, speeds, round(0.05 * counts))

    def _client_arrived(self) -> None:
        self._unread = b""

    def _receive(self, data: bytes) -> None:
        self._unread += data
        while len(self._unread) >= 6:
            ident, length, to, source = struct.unpack_from("<HHBB", self._unread)
            end = 6 + length if to & _LONG else 6
            if len(self._unread) < end:
                return
            body = self._unread[6:end] if to & _LONG else self._unread[2:4]
            self._unread = self._unread[end:]
            to &= ~_LONG
            if source != 0x01:
                continue
            if ident == 0x0005 and to in (*self._channels, 0x11 if self._rack else 0x50):
                self._identify(to)
            elif ident == 0x0492 and to in self._channels:
                self._channels[to].unacknowledged = 0
            elif to in self._channels and body[:1] == b"\x01":
                self._obey(self._channels[to], ident, body)
            self._advance()

    def _reply(self, ident: int, source: int, data: bytes) -> None:
        self._send(struct.pack("<HHBB", ident, len(data), 0x01 | _LONG, source) + data)

    def _reply_short(self, ident: int, source: int, second: int = 0) -> None:
        self._send(struct.pack("<H4B", ident, 1, second, 0x01, source))

    def _identify(self, source: int) -> None:
        about = struct.pack("<i8sH4B", self._serial, self._model.encode(), 16, 8, 0, 3, 0)
        self._reply(0x0006, source, about + struct.pack("<60x3H", 1, 0, len(self._channels)))

    def _obey(self, channel: _Channel, ident: int, body: bytes) -> None:
        motor, now = channel.motor, self._clock.now()
        match ident, struct.unpack_from(f"<{max(len(body) - 2, 0) // 4}i", body, min(len(body), 2)):
            case 0x0210, ():
                motor.on = body[1:] == b"\x01"
            case 0x0211, ():
                self._reply_short(0x0212, channel.address, 1 if motor.on else 2)
            case 0x0410, (count,):
                motor.define(now, count)
            case 0x0411, ():
                self._reply(0x0412, channel.address, struct.pack("<Hi", 1, motor.count(now)))
            case 0x0413, (lowest, ramp, top) if ramp > 0 and top > 0:
                channel.speeds = (lowest, ramp, top)
            case 0x0414, ():
                self._reply(0x0415, channel.address, struct.pack("<H3i", 1, *channel.speeds))
            case 0x0429, ():
                self._reply(0x042A, channel.address, struct.pack("<HI", 1, self._bits(channel)))
            case 0x043A, (distance,):
                channel.backlash = distance
            case 0x043B, ():
                self._reply(0x043C, channel.address, struct.pack("<Hi", 1, channel.backlash))
            case 0x0443, () if motor.on:
                channel.homed = False
                self._set_off(channel, motor.home, 0x0444)
            case 0x0448, (distance,) if motor.on:
                self._move(channel, motor.count(now) + distance)
            case 0x0453, (target,) if motor.on:
                self._move(channel, target)
            case 0x0465, () if body[1:] in (b"\x01", b"\x02"):
                motor.halt(now) if body[1:] == b"\x01" else motor.brake(now)
                channel.ordered, channel.ending, channel.return_to = now - _LAG, 0x0466, None
            case 0x0480 | 0x0490, ():
                self._reply(ident + 1, channel.address, self._status(channel))

    def _move(self, channel: _Channel, target: int) -> None:
        """A move against the backlash distance goes past its target, and comes back."""
        against = (target - channel.motor.count(self._clock.now())) * channel.backlash < 0
        self._set_off(channel, target - channel.backlash if against else target, 0x0464)
        channel.return_to = target if against else None

    def _set_off(self, channel: _Channel, target: int, ending: int) -> None:
        motor = channel.motor
        per_speed, per_ramp = _UNITS[self._model]
        motor.speed = channel.speeds[2] / per_speed
        motor.acceleration = motor.deceleration = channel.speeds[1] / per_ramp
        channel.ordered, channel.ending, channel.return_to = self._clock.now(), ending, None
        self._go(motor, target)

    def _bits(self, channel: _Channel) -> int:
        motor, now = channel.motor, self._clock.now()
        under_way = channel.ordered is not None and now >= channel.ordered + _LAG
        flags = {
            0x1: motor.on_switch(now, 1),
            0x2: motor.on_switch(now, -1),
            0x10 if motor.heading > 0 else 0x20: under_way,
            0x200: under_way and channel.ending == 0x0444,
            0x400: channel.homed,
            0x8000_0000: motor.on,
        }
        return sum(bit for bit, is_set in flags.items() if is_set)

    def _status(self, channel: _Channel) -> bytes:
        return struct.pack("<HiiI", 1, channel.motor.count(self._clock.now()), 0, self._bits(channel))

    def _advance(self) -> float:
        for channel in self._channels.values():
            motor, now = channel.motor, self._clock.now()
            if self._tripped(motor, now):
                channel.ending, channel.return_to = 0x0466, None
            if channel.ordered is None or motor.moving(now):
                continue
            if channel.return_to is not None:
                motor.go(now, channel.return_to, None)
                channel.return_to = None
            else:
                self._finish(channel)
        moment = self._next_event()
        if not self._unread:
            self._clock.hurry(moment)
        return moment

    def _finish(self, channel: _Channel) -> None:
        channel.ordered = None
        if channel.ending == 0x0444:
            channel.motor.define(self._clock.now(), 0)
            channel.homed = True
        channel.unacknowledged += 1
        if channel.unacknowledged > _UNACKNOWLEDGED:
            return
        if self._short_ends or channel.ending == 0x0444:
            self._reply_short(channel.ending, channel.address)
        else:
            self._reply(channel.ending, channel.address, self._status(channel))
