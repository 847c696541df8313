"""The serving end of a stream: numbered announcements, and answers to requests."""

import logging
import threading
from collections.abc import Callable, Mapping

import zmq

from .._errors import EchotankError, StreamError
from .access import LOOPBACK, Doorman, Key, split_address
from .messages import LARGEST_REQUEST, Message, decode, encode

Handler = Callable[[Message], Message | None]

ANY_PORT = f"tcp://{LOOPBACK}:0"
_QUEUED = 32  # messages held for one slow subscriber; it asks later for what it missed
_log = logging.getLogger(__name__)


class Server:
    """Answers requests on its own thread, so handlers must be quick. Publishing never blocks."""

    def __init__(
        self, handlers: Mapping[str, Handler], listen: str = ANY_PORT, key: Key | None = None
    ) -> None:
        host, port = split_address(listen, key)
        self._handlers = {**handlers, "hello": self._hello}
        self._context = zmq.Context()
        self._doorman = None if key is None else Doorman(self._context, key)
        self._publishing = threading.Lock()
        self._sequence: dict[str, int] = {}
        self._closing = threading.Event()
        try:
            self._requests, self.port = self._bind(zmq.ROUTER, host, port, key)
            self._news, self._news_port = self._bind(zmq.PUB, host, port + 1 if port else 0, key)
        except zmq.ZMQError as error:
            self._release()
            raise StreamError(f"cannot listen on {listen} and the port after it: {error}") from error
        self.address = f"tcp://{LOOPBACK if host in ('*', '0.0.0.0') else host}:{self.port}"
        self._thread = threading.Thread(target=self._serve, name="echotank-server", daemon=True)
        self._thread.start()

    def publish(self, message: Message) -> None:
        """Send to whoever listens now. ``sequence`` counts the messages of each topic."""
        with self._publishing:
            if not self._closing.is_set():
                number = self._sequence[message.topic] = self._sequence.get(message.topic, -1) + 1
                self._news.send_multipart(encode(message, sequence=number), copy=True)

    def close(self) -> None:
        with self._publishing:
            if self._closing.is_set():
                return
            self._closing.set()
        self._thread.join()
        self._release()

    def _release(self) -> None:
        self._context.destroy(linger=200)

    def _bind(self, kind: int, host: str, port: int, key: Key | None) -> tuple[zmq.Socket[bytes], int]:
        socket = self._context.socket(kind)
        socket.sndhwm = socket.rcvhwm = _QUEUED
        socket.maxmsgsize = LARGEST_REQUEST
        if key is not None:
            socket.curve_server, socket.curve_secretkey = True, key.secret
        socket.bind(f"tcp://{host}:{port or '*'}")
        return socket, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def _hello(self, request: Message) -> Message:
        return Message("hello", {"news_port": self._news_port, "requests": sorted(self._handlers)})

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._requests, zmq.POLLIN)
        if self._doorman is not None:
            poller.register(self._doorman.socket, zmq.POLLIN)
        while not self._closing.is_set():
            ready = dict(poller.poll(50))
            if self._doorman is not None and self._doorman.socket in ready:
                self._doorman.answer()
            if self._requests in ready:
                sender, *frames = self._requests.recv_multipart()
                self._requests.send_multipart([sender, *self._answer(frames)], copy=True)

    def _answer(self, frames: list[bytes]) -> list[bytes]:
        number = None
        try:
            request = decode(frames)
            number = request.fields.get("request")
            if request.topic not in self._handlers:
                raise StreamError(f"unknown request {request.topic!r}; known: {', '.join(self._handlers)}")
            return encode(self._handlers[request.topic](request) or Message("done"), request=number)
        except EchotankError as error:
            problem = str(error)
        except Exception as error:  # no request, however wrong, may end the process that runs a scan
            _log.debug("a request failed", exc_info=True)
            problem = f"the request failed: {type(error).__name__}: {error}"
        return encode(Message("error", {"message": problem}), request=number if type(number) is int else None)
