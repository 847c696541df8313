"""The instrument's end of a cable: a loopback TCP port or a pseudo-terminal, with one client at a time."""

import os
import select
import socket
import sys
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any


class Port(ABC):
    """Nothing here blocks except `wait`.

    Attributes:
        address: The VISA resource name.
        connected: Whether a client is there.
    """

    address: str
    connected = False

    def __init__(self) -> None:
        self._bell, self._button = socket.socketpair()
        self._button.setblocking(False)

    def wake(self) -> None:
        """End a `wait`, from any thread."""
        with suppress(OSError):
            self._button.send(b"!")

    def _select(self, readers: list[Any], writers: list[Any], seconds: float) -> bool:
        ready = select.select([self._bell, *readers], writers, [], seconds)[0]
        if self._bell in ready:
            self._bell.recv(4096)
        return any(reader in ready for reader in readers)

    @abstractmethod
    def wait(self, seconds: float, *, writing: bool) -> bytes:
        """Wait for input, a client coming or going, or room to write; return the input."""

    @abstractmethod
    def write(self, data: bytes) -> int:
        """Send what fits, and return how much that was."""

    @abstractmethod
    def hang_up(self) -> None:
        """Drop the client, as far as this kind of cable can."""

    def close(self) -> None:
        """Release the port."""
        self._bell.close()
        self._button.close()


class TcpPort(Port):
    """Listens on loopback; `number` 0 takes any free port."""

    def __init__(self, number: int) -> None:
        self._listener = self._client = socket.create_server(("127.0.0.1", number))
        super().__init__()
        self._listener.setblocking(False)
        self.address = f"TCPIP0::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"

    def wait(self, seconds: float, *, writing: bool) -> bytes:
        if not self.connected:
            if self._select([self._listener], [], seconds):
                with suppress(OSError):
                    self._client = self._listener.accept()[0]
                    self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._client.setblocking(False)
                    self.connected = True
        elif self._select([self._client], [self._client] * writing, seconds):
            with suppress(OSError):
                if data := self._client.recv(65536):
                    return data
            self.hang_up()
        return b""

    def write(self, data: bytes) -> int:
        try:
            return self._client.send(data)
        except BlockingIOError:
            return 0
        except OSError:  # the next wait notices that the client has gone
            return len(data)

    def hang_up(self) -> None:
        if self.connected:
            self.connected = False
            self._client.close()

    def close(self) -> None:
        self.hang_up()
        self._listener.close()
        super().close()


class PtyPort(Port):
    """A pseudo-terminal. Reading its master side fails for as long as no client has it open."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise ValueError("Windows has no pseudo-terminals; use the transport 'tcp'")
        import tty

        super().__init__()
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.address = f"ASRL{os.ttyname(slave)}::INSTR"
        os.close(slave)
        os.set_blocking(self._master, False)

    def wait(self, seconds: float, *, writing: bool) -> bytes:
        if self.connected:
            self._select([self._master], [self._master] * writing, seconds)
        else:
            self._select([], [], min(seconds, 0.005))
        data = b""
        try:
            data = os.read(self._master, 65536)
        except BlockingIOError:
            if not self.connected:
                self._select([], [], 0.02)  # a client empties its input just after opening the port
            self.connected = True
        except OSError:
            self.connected = False
        else:
            self.connected = bool(data)
        return data

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._master, data)
        except BlockingIOError:
            return 0
        except OSError:
            return len(data)

    def hang_up(self) -> None:
        """A serial cable gives no sign of being pulled."""

    def close(self) -> None:
        os.close(self._master)
        super().close()
