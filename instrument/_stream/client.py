"""The asking and listening end of a stream."""

import itertools
import logging
import time
from collections.abc import Iterable
from typing import Any, Self

import zmq

from .._errors import StreamError
from .access import Key, split_address
from .messages import LARGEST_ARRAY, Message, decode, encode

_QUEUED = 32
_log = logging.getLogger(__name__)


class NoAnswer(StreamError):
    """Nothing answered in time."""


class Client:
    """A connection to a ``Server``, for one thread. It listens to ``topics`` and can ask anything."""

    def __init__(
        self, address: str, key: Key | None = None, *, topics: Iterable[str] = (), timeout: float = 5.0
    ) -> None:
        self.address, self.timeout, self._key = address, timeout, key
        self.host, self._port = split_address(address, key)
        self._numbers = itertools.count()
        self._requests: zmq.Socket[bytes] | None = None
        self._news: zmq.Socket[bytes] | None = None
        try:
            hello = self.request("hello")
            if topics := list(topics):
                self._news = self._connect(zmq.SUB, hello.whole("news_port", 65536))
                for topic in topics:
                    self._news.subscribe(topic)
        except StreamError:
            self.close()
            raise

    def request(self, topic: str, **fields: Any) -> Message:
        """Ask, and wait for the answer. Raises StreamError if the request is refused or unanswered."""
        if self._requests is None:
            self._requests = self._connect(zmq.DEALER, self._port)
        number, deadline = next(self._numbers), time.perf_counter() + self.timeout
        self._requests.send_multipart(encode(Message(topic, fields), request=number))
        while self._requests.poll(_milliseconds(deadline)):
            reply = decode(self._requests.recv_multipart(copy=False))
            if reply.fields.pop("request", None) in (number, None):
                if reply.topic == "error":
                    raise StreamError(str(reply["message"]))
                return reply
        # Dropping the socket drops the request: a command must never arrive long after it was given up.
        self._requests.close()
        self._requests = None
        cause = "is it running, and is the key the same at both ends?"
        raise NoAnswer(f"no answer from {self.address} within {self.timeout:g} s; {cause}")

    def receive(self, timeout: float) -> Message | None:
        """The next announcement, or None if there is none in time. Unreadable ones are passed over."""
        deadline = time.perf_counter() + timeout
        while self._news is not None and self._news.poll(_milliseconds(deadline)):
            try:
                return decode(self._news.recv_multipart(copy=False))
            except StreamError as error:
                _log.warning("refused a message from %s: %s", self.address, error)
        return None

    def close(self) -> None:
        for socket in (self._requests, self._news):
            if socket is not None:
                socket.close()
        self._requests = self._news = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _connect(self, kind: int, port: int) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        socket.linger, socket.rcvhwm, socket.maxmsgsize = 0, _QUEUED, LARGEST_ARRAY
        if self._key is not None:
            socket.curve_publickey = socket.curve_serverkey = self._key.public
            socket.curve_secretkey = self._key.secret
        try:
            socket.connect(f"tcp://{self.host}:{port}")
        except zmq.ZMQError as error:
            socket.close()
            raise StreamError(f"cannot connect to {self.address}: {error}") from error
        return socket


def _milliseconds(deadline: float) -> int:
    return max(0, round(1000 * (deadline - time.perf_counter())))
