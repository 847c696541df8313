"""What all drivers on a wire share: opening, recovering from a bad reply, and closing."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, TypeVar, get_args, get_origin

from .._errors import Disconnected, ProtocolError, SettingError
from .._roles.instrument import Instrument, quantity
from .library import Installed, Library
from .link import Link, NoReply
from .transcript import PLAYBACK, Playback
from .transport import Port, Transport, is_socket, open_transport
from .upgrades import UPGRADES

T = TypeVar("T")


def require_range(key: str, value: float, lowest: float, highest: float, unit: str = "") -> None:
    """Refuse a value outside a closed range, give or take rounding, and anything that is not a number.

    Args:
        key: The name of the setting or option.
        value: What was given.
        lowest: The least that is allowed.
        highest: The most that is allowed.
        unit: Of all three, for the message.

    Raises:
        SettingError: It is not allowed.
    """
    number = isinstance(value, int | float) or hasattr(value, "dtype")
    if not (
        number
        and math.isfinite(value)
        and lowest - 1e-9 * abs(lowest) <= value <= highest + 1e-9 * abs(highest)
    ):
        allowed = f"at least {lowest:g}" if highest == math.inf else f"from {lowest:g} to {highest:g}"
        raise SettingError(key, f"must be {allowed} {unit}".rstrip() + f", not {value}")


def require_count(key: str, value: int, lowest: int, highest: int) -> None:
    """Refuse anything but a whole number in a closed range."""
    require_range(key, value, lowest, highest)
    if value != int(value):
        raise SettingError(key, f"must be a whole number from {lowest} to {highest}, not {value}")


def agreed(read: Callable[[], T]) -> T:
    """Read until two answers in a row are equal. Replies have no checksum, and the first may be stale."""
    last = read()
    for _ in range(4):
        last, before = read(), last
        if last == before:
            return last
    raise ProtocolError(f"the instrument keeps changing its answer: {before!r}, then {last!r}")


@dataclass(frozen=True, kw_only=True)
class WiredOptions:
    """Options of every driver: `timeout` is the time allowed for a reply."""

    timeout: float = quantity(2.0, "s")

    def __post_init__(self) -> None:
        require_range("timeout", self.timeout, 0.01, 3600, "s")
        for option in fields(self):
            value, allowed = getattr(self, option.name), get_args(option.type)
            if get_origin(option.type) is Literal and value not in allowed:
                raise SettingError(
                    option.name, f"must be one of {', '.join(map(str, allowed))}, not {value!r}"
                )


class Wired(Instrument):
    """A driver that talks through a `Link`. Every exchange goes through `_attempt`."""

    _NAME: ClassVar[str]

    def __init__(self, address: str | Transport, options: Any = None) -> None:
        super().__init__()
        self._options = options = self.Options() if options is None else options
        transport = self._open(address, options)
        if isinstance(transport, Playback) and transport.options:
            self._options = replace(options, **transport.options)
        self._link = Link(transport, self._NAME, options.timeout, lambda: self.cancel.is_set())
        self._in_step = True
        try:
            self._connect()
        except BaseException:
            self._link.close()
            raise

    @classmethod
    def _open(cls, address: str | Transport, options: Any) -> Transport:
        if not isinstance(address, str):
            return address
        try:
            if address.startswith(PLAYBACK):
                return Playback(address.removeprefix(PLAYBACK), UPGRADES)
            port = cls._port(options)
            if not isinstance(port, Library):
                return open_transport(address, port)
            if is_socket(address):  # a simulated library
                return open_transport(address, Port(timeout=options.timeout))
            return Installed(address, port)
        except (OSError, ValueError) as error:
            raise Disconnected(
                f"cannot open {cls._NAME} at {address}: {error}; check the address, and that no other "
                "program is using it"
            ) from error

    @classmethod
    @abstractmethod
    def _port(cls, options: Any) -> Port | Library:
        """How to open the address. A driver over a `Library` makes its calls through `Calls`."""

    @classmethod
    def _records(cls) -> bool:
        """Whether all its traffic passes through the link, so that a transcript can stand in for it."""
        return True

    @abstractmethod
    def _connect(self) -> None:
        """Identify the unit and bring it to a known, safe state."""

    @abstractmethod
    def _resynchronise(self) -> None:
        """Make sure that no reply to an earlier command can be taken for the next one's."""

    @abstractmethod
    def _restore(self) -> None:
        """Leave the unit safe and as it was found."""

    def _attempt(self, exchange: Callable[[], T]) -> T:
        """Run an exchange that is safe to repeat, with two more tries after a missing or damaged reply.

        Whatever interrupts an exchange, the next one starts by resynchronising.
        """
        retries = 2
        while True:
            try:
                if not self._in_step:
                    self._resynchronise()
                self._in_step = False
                result = exchange()
                self._in_step = True
                return result
            except (NoReply, ProtocolError):
                if not retries:
                    raise
                retries -= 1

    def close(self) -> None:
        try:
            if not self._link.lost:
                with self._link.shielded():
                    self._restore()
        finally:
            self._link.close()
