"""The scan stream, as a reader sees it: every line, in order, however late or slow the reader is."""

import contextlib
import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator

import numpy as np

from .._errors import StreamError
from .._scan.recording import Line, Recording, ScanInfo
from .._storage.description import info_from
from .access import Key, read_key
from .client import Client
from .feed import ENDED
from .messages import Message

_CHECK_IN = 0.5  # seconds between status requests, which find a lost last message and show we are alive
_HEARTBEAT = 2.0
_log = logging.getLogger(__name__)


class Subscription(Recording):
    """A scan on another process. Iterating waits for each line and ends with the scan.

    ``on_traces(first, part)`` is given the pieces of the line in progress, from its point ``first``.
    A reader with a ``name`` stays in touch by itself, so that it is waited for however long a line takes it.
    """

    def __init__(
        self,
        address: str,
        key: Key | None = None,
        *,
        timeout: float = 10.0,
        name: str | None = None,
        on_traces: Callable[[int, Line], None] | None = None,
    ) -> None:
        topics = ["line", "status", *(["traces"] if on_traces else [])]
        self._client = Client(address, key, topics=topics, timeout=timeout)
        self._asking = threading.Lock()
        self._name = name or uuid.uuid4().hex
        self._on_traces = on_traces
        self._newest: Line | None = None
        self._stored, self._checked = 0, 0.0
        self.ended = False
        self._closing = threading.Event()
        try:
            self.info = self._await_scan()
            self._check_in()
        except BaseException:
            self._client.close()
            raise
        if name is not None:
            threading.Thread(target=self._stay_in_touch, name="echotank-heartbeat", daemon=True).start()

    @property
    def lines_stored(self) -> int:
        return self._stored

    def line(self, index: int) -> Line:
        newest = self._newest
        if newest is not None and newest.index == index:
            return newest
        line = line_from(self.ask("line", index=index, scan=self.info.id), self.info)
        if line.index != index:
            raise StreamError(f"asked for line {index} and was sent line {line.index}")
        return line

    def poll(self, timeout: float) -> None:
        """Take in one announcement, waiting up to ``timeout`` seconds for it."""
        message = self._client.receive(min(timeout, _CHECK_IN))
        if message is not None and message.fields.get("scan") == self.info.id:
            try:
                self._take(message)
            except StreamError as error:
                _log.warning("refused a message from %s: %s", self._client.address, error)
        if not self.ended and time.perf_counter() - self._checked > _CHECK_IN:
            self._check_in()

    def ask(self, topic: str, **fields: object) -> Message:
        with self._asking:
            return self._client.request(topic, reader=self._name, **fields)

    def close(self) -> None:
        self._closing.set()
        self._client.timeout = 0.5
        with contextlib.suppress(StreamError):
            self.ask("leave")
        self._client.close()

    def __iter__(self) -> Iterator[Line]:
        index = 0
        while index < self._stored or not self.ended:
            if index < self._stored:
                yield self.line(index)
                index += 1
            else:
                self.poll(_CHECK_IN)

    def _stay_in_touch(self) -> None:
        while not self._closing.wait(_HEARTBEAT):
            with self._asking, contextlib.suppress(StreamError):
                if not self._closing.is_set():
                    self._client.request("status", reader=self._name)

    def _await_scan(self) -> ScanInfo:
        while self.ask("status")["scan"] is None:
            time.sleep(0.05)
        try:
            return info_from(self.ask("scan").fields, self._client.address)
        except ValueError as error:
            raise StreamError(f"{self._client.address}: {error}") from error

    def _check_in(self) -> None:
        status = self.ask("status")
        if status["scan"] != self.info.id:
            raise StreamError(f"{self._client.address} has moved on to another scan; this one is in its file")
        self._take(status)
        self._checked = time.perf_counter()

    def _take(self, message: Message) -> None:
        if message.topic == "status":
            self._stored = max(self._stored, message.whole("stored", self.info.lines_planned + 1))
            self.ended |= message["state"] in ENDED
        elif message.topic == "line":
            self._newest = line_from(message, self.info)
            self._stored = max(self._stored, self._newest.index + 1)
        elif message.topic == "traces" and self._on_traces is not None:
            part = line_from(message, self.info, whole=False)
            if part.index >= self._stored:
                self._on_traces(message.whole("first", self.info.line_shape[0] - len(part.samples) + 1), part)


def line_from(message: Message, info: ScanInfo, *, whole: bool = True) -> Line:
    """The line, or piece of one, in ``message``. Raises StreamError unless it fits ``info``."""
    samples, positions, (points, length) = message.array, message["positions"], info.joined_shape
    if samples is None or samples.shape[1:] != (length,) or samples.dtype != info.coding.dtype:
        raise StreamError(f"the A-scans of a line must be {length} samples of {info.coding.dtype}")
    if (whole and len(samples) != points) or not isinstance(positions, bytes):
        raise StreamError(f"a line must have {points} A-scans and their positions")
    if len(positions) != len(samples) * len(info.columns) * 8:
        raise StreamError("the positions do not match the A-scans")
    places = np.frombuffer(positions, "<f8").reshape(len(samples), -1)
    return info.split(Line(message.whole("index", info.lines_planned), samples, places))


def subscribe(address: str, *, key: str | os.PathLike[str] | None = None, timeout: float = 10.0) -> Recording:
    """Follow a running scan from its first line. Waits until the server has a scan.

    Args:
        address: The stream's, as tcp://HOST:PORT.
        key: The name of a key file, which an address off loopback needs.
        timeout: How long to wait for each answer, in s.

    Returns:
        The scan. Iterating waits for each line, and ends with the scan.

    Raises:
        StreamError: The address is wrong or needs a key, or nothing answers.
        FileError: ``key`` is not a key file.
    """
    return Subscription(address, read_key(key), timeout=timeout)
