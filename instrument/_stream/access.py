"""Who may connect: anyone on this computer, and elsewhere only holders of the key."""

import ipaddress
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from .._errors import FileError, StreamError
from .._system.files import check_name, reason

LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:tcp://)?(?P<host>[A-Za-z0-9.*-]+):(?P<port>\d{1,5})")


@dataclass(frozen=True)
class Key:
    """A CURVE key pair that both ends hold. A server admits only clients that prove they have it."""

    public: bytes
    secret: bytes = field(repr=False)


class Doorman:
    """Tells ZeroMQ whom the sockets of ``context`` may admit, by its authentication protocol (RFC 27).

    Whoever polls ``socket`` calls ``answer``; until then a client waits. pyzmq's own authenticator needs an
    event loop that Windows has only with tornado installed.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", key: Key) -> None:
        self._credentials = [b"CURVE", z85.decode(key.public)]
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> None:
        version, number, _domain, _address, _identity, *credentials = self.socket.recv_multipart()
        verdict = [b"200", b"OK"] if credentials == self._credentials else [b"400", b"Unknown key"]
        self.socket.send_multipart([version, number, *verdict, b"", b""])


def write_key(path: Path) -> None:
    """Make a new key, in ZeroMQ's certificate format, that only its owner can read.

    On Windows it has the permissions of its folder.
    """
    check_name(path)
    public, secret = zmq.curve_keypair()
    text = f'curve\n    public-key = "{public.decode()}"\n    secret-key = "{secret.decode()}"\n'
    try:
        with open(
            path, "x", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)
        ) as file:
            file.write(text)
    except OSError as error:
        raise FileError(f"{path}: cannot be created: {reason(error)}") from error


def read_key(path: str | os.PathLike[str] | None) -> Key | None:
    if path is None:
        return None
    try:
        public, secret = zmq.auth.load_certificate(path)
        if secret is None or len(secret) != 40 or zmq.curve_public(secret) != public:
            raise ValueError("it holds no matching pair of keys")
    except (OSError, ValueError, IndexError, zmq.ZMQError) as error:
        raise FileError(f"{path}: is not a key file ({error}); `echotank keygen FILE` makes one") from error
    return Key(public, secret)


def split_address(address: str, key: Key | None) -> tuple[str, int]:
    """The host and port of ``tcp://HOST:PORT``. Any host but this computer is refused without a key."""
    match = _ADDRESS.fullmatch(address)
    if match is None or int(match["port"]) > 65535:
        raise StreamError(f"{address!r} is not an address; write it like tcp://{LOOPBACK}:5710")
    host = LOOPBACK if match["host"] == "localhost" else match["host"]
    if key is None and not _is_loopback(host):
        remedy = "make one with `echotank keygen FILE` and pass --key FILE at both ends"
        raise StreamError(f"{address} is not on this computer's loopback, so it needs a key; {remedy}")
    return host, int(match["port"])


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
