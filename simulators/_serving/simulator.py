"""What every simulated instrument shares: a thread, a port, the time bytes take, and faults."""

import math
import random
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from .._tank.axis import Axis
from .._tank.state import Tank
from .faults import Fault
from .ports import Port
from .timing import INSTANT

_WIRE_FAULTS = ("drop", "late", "split", "garble", "unplug", "reset")
_PIECE = 16384  # bytes of a long reply that leave together, at a realistic rate of transfer
_EARLY = 0.6e-3  # seconds before bytes are due at which sleep gives way to polling, as a sleeper wakes late


@dataclass
class _Pending:
    fault: Fault
    replies: int
    left: int


class Simulator(ABC):
    """An instrument served by `VirtualTank.serve`. It keeps its state from one client to the next.

    Subclasses supply the protocol. Their hooks are all called with the tank's lock held.

    Attributes:
        address: The VISA resource name to connect to.
        replies: How many replies it has made; `Fault.after` counts these.
        struck: The injected faults that have happened, once for each time.
    """

    address: str
    _AXES: ClassVar[tuple[str, ...]] = ()  # a motion controller's axis names
    _FAULTS: ClassVar[tuple[str, ...]] = ()  # the faults it can have, besides those of any wire
    _baud = math.inf
    _timing = INSTANT  # the tank sets the model's own before `_power_up`, if it is realistic

    def __init__(self, tank: Tank) -> None:
        self._tank, self._clock = tank, tank._clock
        self._random = random.Random(tank._seed)
        self.replies = 0
        self.struck: list[Fault] = []
        self._pending: list[_Pending] = []
        self._inbox: deque[tuple[float, bytes]] = deque()  # by simulated time of arrival
        self._outbox: deque[tuple[float, bytes]] = deque()  # by real time of departure
        self._line_free = self._dead_until = 0.0
        self._closing = self._unplugged = False
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)

    def inject(self, fault: Fault) -> None:
        """Schedule a fault. Where it needs a random choice, the tank's seed decides.

        Args:
            fault: What goes wrong, and when.

        Raises:
            ValueError: Its kind is not among `fault_kinds`.
        """
        if fault.kind not in (kinds := self.fault_kinds):
            raise ValueError(f"this instrument's faults are {', '.join(kinds)}, not {fault.kind}")
        with self._tank._lock:
            self._pending.append(_Pending(fault, self.replies + fault.after, fault.count))
            self._strike()
        self._port.wake()

    @property
    def fault_kinds(self) -> tuple[str, ...]:
        """The kinds of `Fault` that this instrument can have."""
        return _WIRE_FAULTS + self._FAULTS

    def close(self) -> None:
        """Stop serving and release the port."""
        self._closing = True
        self._port.wake()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def _power_up(self) -> None:
        """Take the state the instrument has after being switched on."""

    @abstractmethod
    def _receive(self, data: bytes) -> None:
        """Act on bytes from the client."""

    def _advance(self) -> float:
        """Catch up with the clock, and return the simulated time of the next thing that happens unasked."""
        return math.inf

    def _client_arrived(self) -> None:  # noqa: B027
        """React to the port being opened."""

    def _keep_up(self) -> None:
        """Catch up with the clock for another thread, which needs the tank's present state."""
        if self._thread is not threading.current_thread():
            before = self.replies
            self._advance()
            if self.replies != before:
                self._wake()

    def _wake(self) -> None:
        self._port.wake()

    def _send(self, reply: bytes) -> None:
        """Queue one reply, subject to the baud rate, the timing and faults."""
        fault = self._take("drop", "late", "split", "garble")
        self.replies += 1
        begins = max(self._line_free, self._clock.now() + self._timing.reply / 2)
        self._line_free = begins + 10 * len(reply) / self._baud + len(reply) / self._timing.transfer
        self._clock.hurry(self._line_free)
        due = time.perf_counter() + self._clock.real(self._line_free)
        kind = fault.kind if fault else None
        if kind == "drop" or not self._port.connected or time.perf_counter() < self._dead_until:
            return
        if kind == "garble":
            damaged = bytearray(reply)
            damaged[self._random.randrange(len(reply) if len(reply) < 1000 else 10)] ^= (
                1 << self._random.randrange(8)
            )
            reply = bytes(damaged)
        cuts = (
            sorted(self._random.sample(range(1, len(reply)), min(3, len(reply) - 1)))
            if kind == "split"
            else []
        )
        due += fault.seconds if fault and kind == "late" else 0.0
        if not cuts and self._timing.transfer < math.inf:
            for start in range(0, len(reply), _PIECE):
                behind = max(0, len(reply) - start - _PIECE) / self._timing.transfer
                sooner = self._clock.real(self._line_free) - self._clock.real(self._line_free - behind)
                self._outbox.append((due - sooner, reply[start : start + _PIECE]))
            return
        for number, (start, end) in enumerate(zip([0, *cuts], [*cuts, len(reply)], strict=True)):
            self._outbox.append((due + 0.003 * number, reply[start:end]))

    def _spend(self, seconds: float) -> None:
        """Hold back the next reply, for work that takes the instrument so long."""
        self._line_free = max(self._line_free, self._clock.now()) + seconds

    def _take(self, *kinds: str) -> Fault | None:
        """A fault of one of these kinds that is due, which thereby counts as having struck."""
        for pending in self._pending:
            if pending.fault.kind in kinds and pending.replies <= self.replies:
                pending.left -= 1
                pending.replies = self.replies + (pending.fault.kind in ("unplug", "reset"))
                if not pending.left:
                    self._pending.remove(pending)
                self.struck.append(pending.fault)
                return pending.fault
        return None

    def _wire(self, wiring: Mapping[str, str] | None) -> dict[str, Axis]:
        """The tank axis behind each controller axis. Those left out of `wiring` move nothing that matters."""
        wiring = dict(zip(self._AXES, "xyz", strict=False)) if wiring is None else wiring
        joined = {name: axis.removeprefix("-") for name, axis in wiring.items()}
        if not joined.keys() <= set(self._AXES) or len(set(joined.values())) < len(joined):
            raise ValueError(
                f"wiring must join some of {', '.join(self._AXES)} to different axes, not {wiring}"
            )
        axes = {name: self._tank._axis(joined.get(name)) for name in self._AXES}
        for name in wiring:
            if wiring[name] != joined[name]:
                axes[name].reverse()
        return axes

    def _start(self, port: Port) -> None:
        self._port, self.address = port, port.address
        self._power_up()
        self._thread.start()

    def _strike(self) -> None:
        if self._take("reset"):
            self._power_up()
        if fault := self._take("unplug"):
            self._dead_until = time.perf_counter() + fault.seconds
            self._unplugged = True

    def _run(self) -> None:
        port, seconds, writing = self._port, 0.0, False
        try:
            while not self._closing:
                was_connected = port.connected
                data = port.wait(seconds, writing=writing)
                with self._tank._lock:
                    if self._unplugged or time.perf_counter() < self._dead_until:
                        self._unplugged, data = False, b""
                        self._outbox.clear()
                        port.hang_up()
                    if port.connected != was_connected:
                        self._outbox.clear()
                        if port.connected:
                            self._client_arrived()
                    moment = self._work(data)
                    seconds = 0.0 if self._unplugged else min(self._clock.real(moment), 1.0)
                    seconds, writing = self._flush(seconds)
                    if (self._inbox or self._outbox) and not writing and self._clock.is_real:
                        seconds = max(seconds - _EARLY, 0.0)
        finally:
            port.close()

    def _work(self, data: bytes) -> float:
        """Let the instrument have the input that has crossed the wire; return when it next needs a turn."""
        clock, inbox = self._clock, self._inbox
        if data:
            begins = max(clock.now() + self._timing.reply / 2, inbox[-1][0] if inbox else 0.0)
            arrival = begins + 10 * len(data) / self._baud
            inbox.append((arrival, data))
            clock.hurry(arrival)
        while inbox and clock.real(inbox[0][0]) < 1e-6:
            self._advance()
            self._receive(inbox.popleft()[1])
        moment = self._advance()
        if self._pending:
            self._strike()
            moment = self._advance()
        return min(moment, inbox[0][0]) if inbox else moment

    def _flush(self, seconds: float) -> tuple[float, bool]:
        """Send what is due. Return how long to sleep, at most `seconds`, and whether the port is full."""
        outbox, now = self._outbox, time.perf_counter()
        due = []
        while outbox and outbox[0][0] <= now + 1e-6:
            due.append(outbox.popleft()[1])
        if (data := b"".join(due)) and (sent := self._port.write(data)) < len(data):
            outbox.appendleft((now, data[sent:]))
            return seconds, True
        return (min(seconds, outbox[0][0] - now) if outbox else seconds), False
