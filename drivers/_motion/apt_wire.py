"""The binary frames of Thorlabs' APT protocol."""

import struct
from enum import IntEnum
from typing import NamedTuple

from .._errors import ProtocolError
from .._io.link import Link

HOST, UNIT, RACK, BAYS = 0x01, 0x50, 0x11, 0x20
CHANNEL = 1  # a single unit and each bay of a rack have only this one
_HAS_DATA = 0x80
_LONGEST = 255


class Id(IntEnum):
    """The answer to a question has the next number."""

    ASK_INFO = 0x0005
    STOP_UPDATES = 0x0012
    STARTING_UP = 0x0018
    FAULT = 0x0080
    FAULT_IN_WORDS = 0x0081
    ENABLE = 0x0210
    ASK_POSITION = 0x0411
    SET_SPEED = 0x0413
    ASK_SPEED = 0x0414
    ASK_BITS = 0x0429
    SET_BACKLASH = 0x043A
    ASK_BACKLASH = 0x043B
    HOME = 0x0443
    HOMED = 0x0444
    MOVE = 0x0453
    MOVED = 0x0464
    STOP = 0x0465
    STOPPED = 0x0466
    ALIVE = 0x0492


_LAYOUTS = {
    Id.ASK_INFO: struct.Struct("<i8sH4B64xH"),
    Id.ASK_POSITION: struct.Struct("<2xi"),
    Id.ASK_SPEED: struct.Struct("<2x3i"),
    Id.ASK_BITS: struct.Struct("<2xI"),
    Id.ASK_BACKLASH: struct.Struct("<2xi"),
}


class Frame(NamedTuple):
    ident: int
    source: int
    data: bytes


class Identity(NamedTuple):
    serial: int
    model: str
    firmware: str


def short(ident: Id, to: int, first: int = 0, second: int = 0) -> bytes:
    return struct.pack("<H4B", ident, first, second, to, HOST)


def with_data(ident: Id, to: int, *values: int) -> bytes:
    """A message whose data are the channel and some signed 32-bit numbers."""
    data = struct.pack(f"<H{len(values)}i", CHANNEL, *values)
    return struct.pack("<HHBB", ident, len(data), to | _HAS_DATA, HOST) + data


class AptWire:
    """Frames have no terminator and no checksum, so every header is checked.

    Attributes:
        ended: The units and bays that have announced the end of a move, since they were last taken out.
        fault: What a unit last complained of, unasked.
    """

    def __init__(self, link: Link, *, rack: bool) -> None:
        self._link = link
        self._rack = rack
        self.ended: set[int] = set()
        self.fault: str | None = None

    def ask(self, to: int, *questions: Id) -> list[tuple[int, ...]]:
        """The numbers in each answer. A unit falls silent on USB unless told often that its host is alive."""
        asked = b"".join(short(question, to, CHANNEL) for question in questions)
        self._link.write(short(Id.ALIVE, to) + asked)
        return [_LAYOUTS[question].unpack(self._answer(to, question)) for question in questions]

    def identify(self, to: int) -> Identity:
        self._link.write(short(Id.ASK_INFO, to))
        fields = _LAYOUTS[Id.ASK_INFO].unpack(self._answer(to, Id.ASK_INFO, skipping=True))
        serial, model, _kind, minor, interim, major, _unused, _channels = fields
        name = model.partition(b"\0")[0].decode("latin-1").strip()
        return Identity(serial, name, f"{major}.{interim}.{minor}")

    def listen(self, seconds: float) -> None:
        """Take the next frame that comes unasked, if one begins within `seconds`."""
        if self._link.has_input(self._link.now + seconds):
            self._frame()

    def _answer(self, to: int, question: Id, *, skipping: bool = False) -> bytes:
        """Only while `skipping` may the answers to earlier questions come first."""
        deadline = self._link.now + self._link.timeout
        while self._link.now <= deadline + self._link.timeout:
            frame = self._frame()
            if frame.ident == question + 1 and frame.source == to:
                if len(frame.data) == _LAYOUTS[question].size:
                    return frame.data
                raise _damaged()
            if frame.ident - 1 in _LAYOUTS and not skipping:
                raise _damaged()
        raise self._link.silence()

    def _frame(self) -> Frame:
        ident, length, to, source = struct.unpack("<HHBB", self._link.read_exactly(6))
        if to & ~_HAS_DATA not in (HOST, 0) or (to & _HAS_DATA and length > _LONGEST):
            raise _damaged()
        data = self._link.read_exactly(length) if to & _HAS_DATA else b""
        frame = Frame(ident, source if self._rack else UNIT, data)
        if ident in (Id.HOMED, Id.MOVED, Id.STOPPED):
            self.ended.add(frame.source)
        elif ident in (Id.FAULT, Id.FAULT_IN_WORDS):
            self.fault = data[4:].partition(b"\0")[0].decode("latin-1").strip() or "it gives no reason"
        return frame


def _damaged() -> ProtocolError:
    return ProtocolError("Thorlabs APT sent a frame that makes no sense; check the address and the cable")
