"""What every use of a Peak NDT MicroPulse shares: text commands out, binary messages back."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.link import Link
from .._io.transport import Port
from .._io.wired import Wired, WiredOptions, agreed, require_range
from .._roles.instrument import quantity
from .models import Model, model_of

MEGAHERTZ = (10, 25, 50, 100)
CLIP = (-32512, 32512)  # the converter's end codes are not documented; these lie inside any likely ones
SCALE = 1 / CLIP[1]  # the unit knows no volts, so its full scale is called 1 V

END, STATUS, A_SCAN, IDENTITY = 0x01, 0x15, 0x1A, 0x23
_FILLER, _ERROR, _EXTENDED = 0x00, 0x06, 0x2D
_FIXED = {END: 2, _ERROR: 2, 0x13: 5, 0x14: 5, STATUS: 18, 0x20: 40, 0x22: 520, IDENTITY: 32}
_FIXED |= dict.fromkeys((0x24, 0x25, 0x26), 10) | dict.fromkeys((0x27, 0x28, 0x29), 4)
_COUNTED = {A_SCAN: 3, 0x1C: 3, 0x1D: 3, 0x1E: 3, 0x21: 2, 0x2A: 1, _EXTENDED: 3}  # bytes in the count
_LONGEST = 8 + 2 * 32000
_OVERLOAD = (0x29, 0x2A)
_STOPPED = bytes.fromhex("2D 08 00 00 03")
_LONG_ERROR = 0x43
_REFUSALS = {0: "conflicting arguments", 1: "unknown command", 2: "out of range", 3: "unknown command"}
_FAILURES = {4: "is too hot", 5: "has a high-voltage fault", 6: "has a fault in a linked unit"}
_FORMAT = 4  # 16 bits. A unit starts in another format, so this one also shows that it has not restarted.
_LINE = 1000


def read_message(link: Link) -> bytes:
    """The next whole message, header included. Its first byte says how its length is known."""
    while (head := link.read_exactly(1))[0] == _FILLER:
        pass
    if head[0] in _COUNTED:
        head += link.read_exactly(_COUNTED[head[0]])
        size = int.from_bytes(head[1:], "little")
    else:
        size = _FIXED.get(head[0], 0)
    if not len(head) < size <= _LONGEST:
        raise ProtocolError(f"{link.name} began a message with {head.hex(' ')}")
    return head + link.read_exactly(size - len(head))


def a_scan(message: bytes, test: int, samples: int) -> NDArray[np.int16]:
    """The signed codes, shape (samples,), of a message that must be such an A-scan of `test`."""
    if (
        message[0] != A_SCAN
        or len(message) != 8 + 2 * samples
        or int.from_bytes(message[4:6], "little") & 0x7FF != test - 1
        or message[6] & 0x1F != _FORMAT
    ):
        raise ProtocolError(
            f"the MicroPulse sent {message[:8].hex(' ')}, not the A-scan that was set up; was it reset?"
        )
    return (np.frombuffer(message, "<u2", offset=8) ^ np.uint16(0x8000)).view(np.int16)


@dataclass(frozen=True)
class Unit:
    """What the identity message says."""

    model: Model
    number: int
    array_channels: int
    conventional_channels: int
    firmware: str
    format: int
    megahertz: int

    @classmethod
    def parse(cls, message: bytes) -> "Unit":
        if message[0] != IDENTITY:
            raise ProtocolError(f"expected a MicroPulse's identity, but got {message[:8].hex(' ')}")
        return cls(
            model=model_of(message[4] >> 4),
            number=message[1],
            array_channels=message[2] + 256 * max(0, (message[17] & 15) - 1),
            conventional_channels=message[3],
            firmware=".".join(map(str, message[12:16])),
            format=message[7],
            megahertz=message[9],
        )


class MicroPulseUnit(Wired):
    """Connects, keeps in step and loads settings. Subclasses say which tests to set up and fire."""

    _NAME = "the MicroPulse"

    @dataclass(frozen=True, kw_only=True)
    class Options(WiredOptions):
        """`reset_time` is the extra time allowed for a reset."""

        reset_time: float = quantity(10.0, "s")

        def __post_init__(self) -> None:
            super().__post_init__()
            require_range("reset_time", self.reset_time, 0, 600, "s")

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout)

    def _connect(self) -> None:
        self._mark = 0
        self._megahertz: int | None = None  # None until the settings of earlier clients are cleared
        self._in_step = False  # one of them may have left it firing
        self._acknowledges: bool | None = None  # whether it has "STX 1"; None until that has been tried
        self._unit = unit = self._attempt(self._identify)
        self._acknowledges = unit.model.acknowledges_stop
        self.identity = f"Peak NDT {unit.model.name}, system {unit.number}, firmware {unit.firmware}"

    def _resynchronise(self) -> None:
        """Stop firing and skip what was under way. That is searched, as it may start in mid-message."""
        self._link.discard()
        if self._acknowledges is None:  # tried only once, since every model has the plain stop
            self._acknowledges = False
            self._stop_and_discard()
        elif self._acknowledges:
            self._stop_and_discard()
        else:
            self._stop_and_drain()

    def _stop_and_drain(self) -> None:
        """A plain stop has no reply. Samples might look like the answer to one marker, but not to three."""
        link = self._link
        markers = {self._marker(): bytes([STATUS, self._mark]) for _ in range(3)}
        self._write("STX", *markers)
        heads = list(markers.values())
        rest = _FIXED[STATUS] - 2
        answers = re.compile((b".{%d}" % rest).join(map(re.escape, heads)), re.DOTALL)
        deadline = link.now + link.timeout
        seen = b""
        while not answers.search(seen):
            if link.now > deadline + link.timeout:
                raise link.silence()
            seen = seen[-3 * _FIXED[STATUS] :] + link.read_until(heads[-1], deadline) + heads[-1]
        link.read_exactly(rest)

    def _stop_and_discard(self) -> None:
        link = self._link
        self._write("STX 1")
        link.read_until(_STOPPED)
        link.read_exactly(3)
        self._write(self._marker())
        deadline = link.now + link.timeout
        while read_message(link)[:2] != bytes([STATUS, self._mark]):
            if link.now > deadline:
                raise link.silence()

    def _restore(self) -> None:
        self._stop()

    def _stop(self) -> None:
        """End any firing, and have that confirmed."""
        self._in_step = False
        with self._link.shielded():
            self._attempt(lambda: None)

    def _write(self, *commands: str) -> None:
        """Send commands in one piece, on as few lines as will hold them."""
        lines = [commands[0]]
        for command in commands[1:]:
            if len(lines[-1]) + len(command) < _LINE:
                lines[-1] += f" {command}"
            else:
                lines.append(command)
        self._link.write("".join(f"{line}\r" for line in lines).encode("ascii"))

    def _marker(self) -> str:
        """A command whose answer is like no recent one."""
        self._mark = self._mark % 100 + 1
        return f"STA {self._mark}"

    def _receive(self, patience: float = 0.0) -> bytes:
        """The next message, which may take `patience` seconds longer than usual to begin."""
        link, usual = self._link, self._link.timeout
        link.timeout += patience
        try:
            while (message := read_message(link))[0] in _OVERLOAD:  # the samples show it too
                pass
        finally:
            link.timeout = usual
        if (kind := _error_type(message)) in _FAILURES:
            raise InstrumentError(f"the MicroPulse {_FAILURES[kind]}; switch it off and see its manual")
        return message

    def _identify(self) -> Unit:
        def ask() -> Unit:
            self._write("STS -1")
            return Unit.parse(self._receive())

        return agreed(ask)

    def _refusal(self, commands: list[str]) -> str | None:
        """Send settings and return the first complaint. Accepted ones get no reply, so a marker follows."""
        self._write(*commands, self._marker())
        complaints = []
        while (message := self._receive())[:2] != bytes([STATUS, self._mark]):
            if (kind := _error_type(message)) is None and message[0] != _ERROR:
                raise ProtocolError(f"the MicroPulse answered settings with {message[:8].hex(' ')}")
            complaints.append(
                _REFUSALS.get(kind or 0, "wrong mode") if kind is not None else message.hex(" ")
            )
        return complaints[0] if complaints else None

    def _load(self, megahertz: int, groups: Mapping[str, list[str]]) -> None:
        """Set the sample rate, which clears all else, and then send commands, grouped by the key to blame."""
        groups = {"model": [*self._unit.model.set_up, f"DOF {_FORMAT}"], **groups}

        def load() -> None:
            if self._megahertz != megahertz or not self._is_loaded():
                self._megahertz = None
                self._write(f"SRST {megahertz}")
                Unit.parse(self._receive(self._options.reset_time))
                self._megahertz = megahertz
            for key, commands in groups.items():
                if self._refusal(commands) and (why := self._refusal(commands)):
                    raise SettingError(key, f"the MicroPulse refused {' '.join(commands)[:80]!r}: {why}")
            self._require_loaded()

        self._attempt(load)

    def _is_loaded(self) -> bool:
        unit = self._identify()
        return (unit.format, unit.megahertz) == (_FORMAT, self._megahertz)

    def _require_loaded(self) -> None:
        if not self._is_loaded():
            raise ProtocolError("the MicroPulse's sample rate or format is not as set up; was it reset?")

    def _cycle(self, command: str, count: int, patience: float) -> Iterator[bytes]:
        """Fire with "CAL 0" or "CALS 0", and give the `count` messages before the end of the cycle."""
        self._write(command)
        for _ in range(count):
            yield self._receive(patience)
        if (end := self._receive()) != bytes([END, END]):
            raise ProtocolError(f"the MicroPulse ended a cycle with {end[:8].hex(' ')}")


def _error_type(message: bytes) -> int | None:
    """The type of a long error message; None for any other message."""
    return message[5] if message[0] == _EXTENDED and len(message) > 5 and message[4] == _LONG_ERROR else None
