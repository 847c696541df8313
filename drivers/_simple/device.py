"""What a simple stage and a simple digitizer share: options, a connection, and calls made safe."""

import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from .._errors import Disconnected, InstrumentError, InstrumentTimeout, ProtocolError
from .._io.library import Calls, Library
from .._io.link import Link, NoReply
from .._io.transport import Port, Transport
from .._io.wired import Wired, WiredOptions, require_count

T = TypeVar("T")

_POLL = 0.002  # s between two questions of `wait_until`
_QUIET = 0.05  # s of silence after which an instrument that has been answering owes no reply


@dataclass(frozen=True, kw_only=True)
class Wire:
    """A connection by serial port, TCP socket or VISA, whichever the address names.

    Attributes:
        baud: The serial port's rate, unless the option `baud` gives another.
        ending: What ends a command.
        reply_ending: What ends a reply.
        rtscts: Whether the serial port uses hardware handshaking.
        startup: Seconds to wait after opening, ignoring what is said. An Arduino restarts, and needs about 2.
    """

    baud: int = 9600
    ending: str = "\n"
    reply_ending: str = "\n"
    rtscts: bool = False
    startup: float = 0.0


class Device:
    """The base of `SimpleStage` and `SimpleDigitizer`. The toolkit makes the instance, and calls `open`.

    A method may be called again after a missing or unreadable reply, so it must be safe to repeat. Within
    one, a `ValueError` counts as an unreadable reply, and an `OSError` as a lost connection.

    Attributes:
        Options: A frozen dataclass, whose fields are the keys of the set-up's `options`. Subclass it.
        connection: A `Wire` or a `Library` for the toolkit to open, which makes transcripts possible. With
            None, `open` connects by its own means.
        identity: What the unit is, for the record of a scan. `open` may set it.
        address: The text from the set-up.
        options: The instance of `Options`.
        link: With a `Wire`, the `Link` for replies that are not lines of text.
        library: With a `Library`, its functions.
    """

    @dataclass(frozen=True, kw_only=True)
    class Options(WiredOptions):
        """`timeout` is the time in seconds allowed for a reply or a trigger. `baud` overrides the wire's."""

        baud: int | None = None

        def __post_init__(self) -> None:
            super().__post_init__()
            if self.baud is not None:
                require_count("baud", self.baud, 300, 2_000_000)

    connection: ClassVar[Wire | Library | None] = None
    identity: str = ""
    address: str
    options: Any
    link: Link
    library: Calls
    _unanswered = 0  # questions whose replies may yet come

    def open(self) -> None:
        """Do what the unit needs after connecting. Nothing may move or fire."""

    def close(self) -> None:
        """Leave the unit as it was found, and release what `open` took."""

    def send(self, command: str) -> None:
        """Send a line over the `Wire`.

        Args:
            command: The text, without its ending.
        """
        self.link.write((command + self._wire().ending).encode("latin-1"))

    def ask(self, command: str) -> str:
        """Send a line over the `Wire`, and read one.

        Args:
            command: The text, without its ending.

        Returns:
            The reply, without its ending or the space around it.

        Raises:
            InstrumentTimeout: No reply came within the option `timeout`.
        """
        self.send(command)
        self._unanswered += 1
        reply = self.link.read_until(self._wire().reply_ending.encode("latin-1"))
        self._unanswered -= 1
        return reply.decode("latin-1").strip()

    def wait_until(self, condition: Callable[[], object], what: str, seconds: float | None = None) -> None:
        """Ask again and again until something has happened.

        Args:
            condition: Gives a true value once it has.
            what: What is awaited, for the message, such as "a trigger".
            seconds: How long it may take; by default the option `timeout`.

        Raises:
            InstrumentTimeout: It did not happen in time.
            Cancelled: The scan was stopped meanwhile.
        """
        link = self.link
        seconds = link.timeout if seconds is None else seconds
        deadline = link.tick() + seconds
        while True:
            overdue = link.tick() > deadline
            if condition():
                return
            if overdue:
                raise InstrumentTimeout(f"{link.name} waited for {what} for {seconds:g} s; check its cables")
            link.pause(_POLL)

    def _wire(self) -> Wire:
        if not isinstance(self.connection, Wire):
            raise InstrumentError(f"{self.link.name} has no wire to send on; give it `connection = Wire()`")
        return self.connection


class _Unwired(Transport):
    """Gives a device that connects by its own means a clock, and nothing else."""

    def write(self, data: bytes) -> None:
        raise OSError("its driver declares no connection")

    def read(self, size: int | None) -> bytes:
        raise OSError("its driver declares no connection")

    def close(self) -> None:
        """There is nothing to release."""


class DeviceDriver(Wired):
    """Plays a role by calling a `Device`."""

    _DEVICE: ClassVar[type[Any]]

    def __init__(self, address: str | Transport, options: Any = None) -> None:
        self._device = self._DEVICE()
        self._device.address = str(address)
        self._opened = False
        try:
            super().__init__(address, options)
        except BaseException:
            with suppress(InstrumentError):
                self._release()
            raise

    @classmethod
    def _records(cls) -> bool:
        return cls._DEVICE.connection is not None

    @classmethod
    def _open(cls, address: str | Transport, options: Any) -> Transport:
        return super()._open(address, options) if cls._records() else _Unwired()

    @classmethod
    def _port(cls, options: Any) -> Port | Library:
        connection = cls._DEVICE.connection
        if isinstance(connection, Library):
            return connection
        port = Port(timeout=options.timeout, baud=connection.baud, rtscts=connection.rtscts)
        return port if options.baud is None else replace(port, baud=options.baud)

    def _open_device(self) -> None:
        device, link = self._device, self._link
        device.options = self._options
        device.link = link
        if isinstance(device.connection, Library):
            device.library = Calls(link, device.connection)
        elif device.connection is not None:
            started = link.now + device.connection.startup
            while link.now < started:
                link.discard(min(_QUIET, started - link.now))
        self._translated(device.open)
        self._opened = True
        self.identity = device.identity or self._NAME

    def _drain(self) -> None:
        device, link = self._device, self._link
        if isinstance(device.connection, Wire):
            while device._unanswered:
                link.poll_until(device.connection.reply_ending.encode("latin-1"), link.now + link.timeout)
                device._unanswered -= 1
            link.discard(_QUIET)

    def _call(self, method: Callable[[], T]) -> T:
        """Call the device, with further tries after a missing or unreadable reply."""
        tries = 0

        def exchange() -> T:
            nonlocal tries
            tries += 1
            return self._translated(method)

        result = self._attempt(exchange)
        if tries > 1:  # the reply that was taken may have been the late one
            self._drain()
        return result

    def _translated(self, method: Callable[[], T]) -> T:
        """Call the device once, and raise only the errors that a scan knows how to meet."""
        self._link.tick()
        try:
            return method()
        except InstrumentError:
            raise
        except TimeoutError as error:
            raise NoReply(f"{self._NAME} did not answer: {error}; check its power and cable") from error
        except OSError as error:
            raise Disconnected(f"no connection to {self._NAME}: {error}; check its address") from error
        except (ValueError, LookupError, struct.error) as error:
            raise ProtocolError(f"{self._NAME} gave an unreadable reply: {error}") from error
        except Exception as error:
            raise InstrumentError(f"{self._NAME} failed with {type(error).__name__}: {error}") from error

    def _restore(self) -> None:
        self._release()

    def close(self) -> None:
        try:
            super().close()
        finally:
            with suppress(InstrumentError):  # it is still open only after a failure that has been reported
                self._release()

    def _release(self) -> None:
        """Close the device, once."""
        if self._opened:
            self._opened = False
            with self._link.shielded():
                self._translated(self._device.close)
