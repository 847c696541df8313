"""Buffered reading from a transport, with deadlines and cancellation."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from .._errors import Cancelled, Disconnected, InstrumentTimeout
from .transport import SLICE, Transport


class NoReply(InstrumentTimeout):
    """Something did not arrive, and asking again is harmless."""


class Link:
    """One driver's side of the conversation.

    Args:
        transport: The pipe to the instrument.
        name, timeout: As below.
        cancelled: Says whether waits are to end with `Cancelled`.

    Attributes:
        name: The instrument, for messages.
        timeout: Seconds allowed for a reply.
        now: The transport's time at the last read or write. Drivers use no other clock, so that playing a
            transcript back repeats every timeout and every poll.
        lost: Why the connection is gone, or None while it works.
    """

    def __init__(
        self, transport: Transport, name: str, timeout: float, cancelled: Callable[[], bool]
    ) -> None:
        self.name, self.timeout = name, timeout
        self.now = transport.clock()
        self.lost: str | None = None
        self._transport, self._cancelled = transport, cancelled
        self._buffer = bytearray()
        self._shielded = False

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Ignore cancellation, for the exchanges that make an instrument safe."""
        before, self._shielded = self._shielded, True
        try:
            yield
        finally:
            self._shielded = before

    def write(self, data: bytes) -> None:
        """Send bytes, unless cancelled.

        Args:
            data: All of it is sent.
        """
        self._check()
        try:
            self._transport.write(data)
        except OSError as error:
            raise self._lose(error) from error
        self.now = self._transport.clock()

    def poll_until(self, end: bytes, deadline: float) -> bytes | None:
        """Read up to a mark that may not come.

        Args:
            end: The mark, which is consumed.
            deadline: In seconds, on the clock of `now`.

        Returns:
            The bytes before the mark; None if it has not come in time.
        """
        overdue = False
        searched = 0
        while (index := self._buffer.find(end, searched)) < 0:
            searched = max(0, len(self._buffer) - len(end))
            if overdue:
                return None
            overdue = self.now >= deadline  # one more read, in case it was this process that was held up
            self._fill(None)
        return self._take(index + len(end))[:index]

    def read_until(self, end: bytes, deadline: float | None = None) -> bytes:
        """Read up to a mark that must come.

        Args:
            end: The mark, which is consumed.
            deadline: In seconds, on the clock of `now`; by default `timeout` from now.

        Returns:
            The bytes before the mark.

        Raises:
            InstrumentTimeout: It did not come in time.
        """
        data = self.poll_until(end, self.now + self.timeout if deadline is None else deadline)
        if data is None:
            raise self.silence()
        return data

    def read_exactly(self, size: int) -> bytes:
        """Read a block, which may take any time as long as bytes keep coming.

        Args:
            size: Its length in bytes.

        Returns:
            The block.

        Raises:
            InstrumentTimeout: Nothing came for `timeout`.
        """
        heard = self.now
        while len(self._buffer) < size:
            overdue = self.now >= heard + self.timeout
            if self._fill(size - len(self._buffer)):
                heard = self.now
            elif overdue:
                raise self.silence()
        return self._take(size)

    def has_input(self, deadline: float) -> bool:
        """Wait for bytes that may not come, and leave them unread.

        Args:
            deadline: In seconds, on the clock of `now`.

        Returns:
            Whether any have come.
        """
        while not self._buffer and self.now < deadline:
            self._fill(None)
        return bool(self._buffer)

    def discard(self, quiet: float | None = None) -> None:
        """Forget what has been received.

        Args:
            quiet: If given, also forget what comes until the line is silent for so many seconds.
        """
        if quiet is not None:
            self._fill(None)
            began = heard = self.now
            while self.now < min(heard + quiet, began + self.timeout):
                if self._fill(None):
                    heard = self.now
        self._buffer.clear()

    def clear(self) -> None:
        """Send a device clear where the transport has one, and forget what has been received."""
        self._check()
        self._transport.clear()
        self.discard()

    def pause(self, seconds: float) -> None:
        """Sleep, unless cancelled.

        Args:
            seconds: For how long.
        """
        end = time.perf_counter() + seconds
        while (left := end - time.perf_counter()) > 0:
            self._check()
            time.sleep(min(left, SLICE))

    def tick(self) -> float:
        """Bring `now` up to date, unless cancelled, and return it."""
        self._check()
        self.now = self._transport.clock()
        return self.now

    def silence(self) -> NoReply:
        """The error for a reply that did not come."""
        return NoReply(
            f"{self.name} did not answer within {self.timeout:g} s; check its power, cable and address"
        )

    def close(self) -> None:
        """Release the transport."""
        self.lost = f"the connection to {self.name} is closed"
        with suppress(OSError):
            self._transport.close()

    def _check(self) -> None:
        if self.lost:
            raise Disconnected(self.lost)
        if not self._shielded and self._cancelled():
            raise Cancelled(f"cancelled while using {self.name}")

    def _lose(self, error: OSError) -> Disconnected:
        self.lost = f"no connection to {self.name}: {error}; check its power, cable and address"
        return Disconnected(self.lost)

    def _fill(self, size: int | None) -> bool:
        self._check()
        try:
            data = self._transport.read(size)
        except OSError as error:
            raise self._lose(error) from error
        self._buffer += data
        self.now = self._transport.clock()
        return bool(data)

    def _take(self, size: int) -> bytes:
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data
