"""The command language of a Peak NDT MicroPulse, and the parts of the unit that no kind of channel owns."""

import math
import re
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._physics.bounds import require
from ..._physics.electronics import Excitation
from ..._serving.simulator import Simulator
from ..._tank.capture import Capture
from ..._tank.state import Tank

CONFLICT, UNKNOWN, OUT_OF_RANGE = range(3)
_MODELS = {"mp6": 5, "ltpa": 3, "mp5": 0}
_RATES, _LEGACY_RATES = (10, 25, 50, 100), (40, 80)
_HEADER = 8
BUFFER = 64_000_000  # bytes; the real size differs by model
_CATCHING_UP = 0.25  # real seconds spent on overdue firings; after that the rate falls below the PRF


class Refused(Exception):
    """Raised with the type of the error message that a command earns."""


class Command(NamedTuple):
    """`run` gets the arguments, each one of its `allowed` values. The last `optional` may be left out."""

    run: Callable[..., Any]
    allowed: Sequence[Container[int]] = ()
    optional: int = 0


class Order(NamedTuple):
    """One command of a line, at `position`."""

    mnemonic: str
    words: list[str]
    position: int
    line: str


def parse(line: str) -> Iterator[Order]:
    """A command runs from a mnemonic to the next one, a comment or the end of the line."""
    order = None
    for word in re.finditer("[^ ]+", line.partition("#")[0]):
        if order and not re.fullmatch("[A-Za-z]{3,4}", word[0]):
            order.words.append(word[0])
            continue
        if order:
            yield order
        order = Order(word[0].upper(), [], word.start(), line)
    if order:
        yield order


def _integer(word: str) -> int:
    if re.fullmatch("-?[0-9]{1,10}", word):
        return int(word)
    if re.fullmatch("[0-9A-Fa-f]{1,8}[hH]", word):
        return int(word[:-1], 16)
    raise Refused(UNKNOWN)


def counted(kind: int, body: bytes) -> bytes:
    """A message with a 24-bit count, which includes the count and the kind."""
    return bytes([kind]) + (len(body) + 4).to_bytes(3, "little") + body


@dataclass
class Test:
    """The settings of one firing, as the numbers that were sent."""

    sender: int = 1
    receiver: int = 1
    gain: int = 0
    gate: tuple[int, int] = (0, 1000)
    shift: int = 0
    mode: int = 3
    doublings: int = 0
    waveform: int = 0
    filter: int = 1


class MicroPulseUnit(Simulator):
    """Subclasses add their `_commands`, queue tests with `_fire`, and say what each gives in `_echoes`."""

    def __init__(self, tank: Tank, unit: str, conventional: int, array: int, buffer: int) -> None:
        super().__init__(tank)
        require("buffer", buffer, "bytes", least=1)
        self._buffer = buffer
        if unit not in _MODELS:
            raise ValueError(f"unit must be one of {', '.join(_MODELS)}, not {unit!r}")
        self._unit, self._channels = unit, (conventional, array)
        self._input = ""
        self._orders: deque[Order] = deque()
        self._firings: deque[int] = deque()  # the tests left in this cycle
        self._repeated: list[int] = []
        self._capture: Capture | None = None
        self._ending = self._buffered = self._busy = False
        self._fired = -math.inf
        rates = _RATES if unit == "ltpa" else _RATES + _LEGACY_RATES
        highest_prf = 20000 if unit == "mp5" else 55000
        self._commands = {
            "RST": Command(self._restart, [rates], 1),
            "SRST": Command(self._restart, [(0, *rates)], 1),
            "STS": Command(lambda _: self._send(self._identity()), [[-1]]),
            "STA": Command(self._status, [range(256)], 1),
            "STX": Command(self._stop) if unit == "mp5" else Command(self._stop, [[1]], 1),
            "ECON": Command(lambda *values: setattr(self, "_verbose", values[1]), [[0], [0, 1], [0], [0]]),
            "DOF": Command(lambda value: setattr(self, "_format", value), [[1, 4]]),
            "PRF": Command(lambda value: setattr(self, "_prf", value), [range(1, highest_prf + 1)]),
        }

    @abstractmethod
    def _excitation(self, number: int) -> Excitation:
        """The pulse and the receiver's settings of test `number`."""

    @abstractmethod
    def _echoes(self, number: int, time: float) -> list[bytes]:
        """The messages that test `number` gives when fired at `time`."""

    def _power_up(self) -> None:
        self._client_arrived()
        self._megahertz = 100
        self._clear()
        self._show()

    def _clear(self) -> None:
        """Take the settings that a reset leaves."""
        self._format, self._prf, self._verbose = 1, 1000, 0
        self._tests: dict[int, Test] = {}
        self._stop()

    def _client_arrived(self) -> None:
        self._input = ""
        self._orders.clear()

    def _restart(self, megahertz: int = 100) -> None:
        self._megahertz = megahertz or self._megahertz
        self._clear()
        self._send(self._identity())

    def _identity(self) -> bytes:
        conventional, array = self._channels
        head = [0x23, 1, array & 255, conventional, _MODELS[self._unit] << 4, 1, 0]
        state = [self._format, 100, self._megahertz, 1, 0]
        return bytes([*head, *state, 1, 0, 0, 0, 0xFF, (array >> 8) + 1]).ljust(32, b"\0")

    def _status(self, echo: int = 0) -> None:
        self._send(bytes([0x15, echo, *12 * [0], *4 * [255]]))

    def _stop(self, discard: int = 0) -> None:
        self._firings.clear()
        self._repeated = []
        if capture := self._capture:
            self._capture = None
            capture.stop()
        if discard:
            self._send(bytes(self._random.randrange(4)) + counted(0x2D, bytes([3, 0, 0, 0])))

    def _receive(self, data: bytes) -> None:
        *lines, rest = re.split("[\r\n]", self._input + data.decode("latin-1"))
        self._input = rest[:1025]
        for line in lines:
            self._orders.extend(parse(line) if len(line) <= 1024 else [Order("", [], 0, line[:1024])])

    def _obey(self, order: Order) -> None:
        try:
            if order.mnemonic not in self._commands:
                raise Refused(UNKNOWN)
            command, values = self._commands[order.mnemonic], [_integer(word) for word in order.words]
            if not 0 <= len(command.allowed) - len(values) <= command.optional:
                raise Refused(CONFLICT)
            if any(value not in allowed for value, allowed in zip(values, command.allowed, strict=False)):
                raise Refused(OUT_OF_RANGE)
            command.run(*values)
        except Refused as error:
            (kind,) = error.args
            where = order.position.to_bytes(2, "little")
            if self._verbose:
                self._send(counted(0x2D, bytes([0x43, kind]) + where + order.line.encode("latin-1")))
            else:
                self._send(bytes([0x06, min(order.position, 127) if kind == UNKNOWN else 129]))

    def _test(self, number: int) -> Test:
        return self._tests.setdefault(number, Test())

    def _fire(self, numbers: Sequence[int], *, ending: bool = False) -> None:
        """Begin one cycle of tests. Until it ends commands wait, but for a stop."""
        self._stop()
        self._firings, self._ending = deque(numbers), ending
        self._fired = max(self._fired, self._clock.now() - 1 / self._prf)

    def _repeat(self, numbers: Sequence[int], *, buffered: bool) -> None:
        """Fire cycle after cycle. If not `buffered`, each waits until the one before has been sent."""
        self._fire(numbers)
        self._repeated, self._buffered = list(numbers), buffered
        self._capture = Capture(self._tank, 0, self._clock.now())  # keeps real time, for a client that times

    def _show(self) -> None:
        """Tell the tank what test 1 would send, and whether the unit is firing by itself."""
        self._tank.set_pulser(replace(self._excitation(1), on=bool(self._repeated)), 0.0)

    def _advance(self) -> float:
        if self._busy:  # the tank calls back while it is being told something
            return math.inf
        self._busy = True
        try:
            now, orders, obeyed = self._tank._settle(), self._orders, False
            while True:
                due = self._fire_until(now)
                if not orders or (self._firings and not self._repeated and orders[0].mnemonic != "STX"):
                    break
                self._obey(orders.popleft())
                obeyed = True
            if obeyed:
                self._show()
            return due
        finally:
            self._busy = False

    def _fire_until(self, now: float) -> float:
        """Make the firings that are due, and return the time of the next."""
        began, held = perf_counter(), not self._port.connected or bool(self._outbox and not self._buffered)
        while self._firings:
            if self._repeated and (held or perf_counter() > began + _CATCHING_UP):
                self._fired = now
            due = self._fired + 2 ** self._test(self._firings[0]).doublings / self._prf
            if not self._repeated:
                self._clock.hurry(due)
                now = self._clock.now()
            if due > now + 1e-6:
                return due
            self._fired = due
            for message in self._echoes(self._firings.popleft(), due):
                self._send_a_scan(message)
            if not self._firings:
                if self._ending:
                    self._send(b"\x01\x01")
                elif self._repeated and self._buffered:
                    self._status()
                self._firings.extend(self._repeated)
                if self._repeated and self._buffered and self._unsent() > self._buffer:
                    self._stop()
                    self._show()
        return math.inf

    def _unsent(self) -> int:
        return sum(len(data) for _, data in self._outbox)

    def _a_scans(
        self, number: int, signals: NDArray[np.float32], sweep: int = 0, channels: Sequence[int] = (0,)
    ) -> list[bytes]:
        """The messages for `signals` (channels, samples), whose full scale is 1."""
        waveform = self._test(number).waveform
        if waveform != 1:  # rectified data fills the scale from its bottom
            signals = 2 * {0: abs(signals), 2: signals.clip(0), 3: (-signals).clip(0)}[waveform] - 1
        middle, kind = (32768, "<u2") if self._format == 4 else (128, "u1")
        codes = np.rint(middle * (signals + 1)).clip(0, 2 * middle - 1).astype(kind)
        test, messages = (number - 1 | sweep % 32 << 11).to_bytes(2, "little"), []
        for channel, row in zip(channels, codes, strict=True):
            header = test + bytes([self._format | channel >> 8 << 5, channel & 255])
            messages.append(counted(0x1A, header + row.tobytes()))
        return messages

    def _send_a_scan(self, message: bytes) -> None:
        if self._take("garble"):  # this header is shorter than the one that `_send` would damage
            damaged = bytearray(message)
            damaged[self._random.randrange(_HEADER)] ^= 1 << self._random.randrange(8)
            message = bytes(damaged)
        self._send(message)
