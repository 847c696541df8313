"""Byte pipes to instruments: serial ports, TCP sockets and VISA sessions."""

import re
import socket
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass

import serial

from .._errors import SettingError

SLICE = 0.02  # s; the longest that one read blocks, and so how soon a cancellation is seen
AUTOMATIC = "auto"  # the VISA library that suits the address
_URL = re.compile(r"socket://\[?([^\s/\]]+)\]?:(\d{1,5})/?")
_RAW_SOCKET = re.compile(r"TCPIP\d*::\[?([^\s\]]+)\]?::(\d{1,5})::SOCKET", re.IGNORECASE)


class Transport(ABC):
    """A pipe of bytes. Pass one to a driver in place of an address. Failures are raised as `OSError`."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send bytes.

        Args:
            data: All of it is sent.
        """

    @abstractmethod
    def read(self, size: int | None) -> bytes:
        """Take what has arrived, waiting about 20 ms at most.

        Args:
            size: A hint: the number of bytes awaited, or None while a line is awaited.

        Returns:
            The bytes, which may be none.
        """

    @abstractmethod
    def close(self) -> None:
        """Release the port."""

    def clear(self) -> None:  # noqa: B027
        """Send a device clear, which frees a blocked instrument, if the link has one. It never raises."""

    def clock(self) -> float:
        """The time by which deadlines are judged.

        Returns:
            Seconds from any fixed moment.
        """
        return time.perf_counter()


@dataclass(frozen=True, kw_only=True)
class Port:
    """How a driver wants its address opened. With a `visa_library`, raw sockets also go through VISA."""

    timeout: float
    baud: int = 9600
    rtscts: bool = False
    visa_library: str | None = None


class _Serial(Transport):
    def __init__(self, name: str, port: Port) -> None:
        self._port = serial.Serial(
            name, port.baud, rtscts=port.rtscts, timeout=SLICE, write_timeout=port.timeout, exclusive=True
        )

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self, size: int | None) -> bytes:
        return self._port.read(max(1, self._port.in_waiting))

    def close(self) -> None:
        self._port.close()


class _Socket(Transport):
    def __init__(self, host: str, number: int, port: Port) -> None:
        self._socket = socket.create_connection((host, number), port.timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(SLICE)
        self._timeout = port.timeout

    def write(self, data: bytes) -> None:
        deadline = time.perf_counter() + self._timeout
        while data:
            try:
                data = data[self._socket.send(data) :]
            except TimeoutError:
                if time.perf_counter() > deadline:
                    raise

    def read(self, size: int | None) -> bytes:
        try:
            data = self._socket.recv(max(size or 0, 65536))
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the other end closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


def is_socket(address: str) -> bool:
    """Whether `address` names a TCP socket."""
    return bool(_URL.fullmatch(address) or _RAW_SOCKET.fullmatch(address))


def open_transport(address: str, port: Port) -> Transport:
    """Open a serial port name, `socket://host:port` or a VISA resource name."""
    url = _URL.fullmatch(address)
    raw = _RAW_SOCKET.fullmatch(address)
    if (match := url or raw) and not 0 < int(match[2]) < 65536:
        raise SettingError("address", f"the port in {address!r} must be from 1 to 65535")
    if match and (url or port.visa_library is None):
        return _Socket(match[1], int(match[2]), port)
    if match := re.fullmatch(r"ASRL(.+)::INSTR", address, re.IGNORECASE):
        return _Serial(f"COM{match[1]}" if match[1].isdigit() else match[1], port)
    if "::" in address:
        from .visa import open_visa  # pyvisa is slow to import, and serial rigs never need it

        return open_visa(address, port)
    if "://" in address or not address.strip() or not address.isprintable():
        raise SettingError(
            "address", f"{address!r} must be a serial port, socket://HOST:PORT or a VISA resource name"
        )
    return _Serial(address, port)
