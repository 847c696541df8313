"""Threads that do the waiting, so that the window never does."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from .._errors import EchotankError, StreamError
from .._stream.access import Key
from .._stream.client import Client
from .._stream.messages import Message

Done = Callable[[Any], object]
Failed = Callable[[str], object]

_HEARTBEAT = 0.5
_BACKLOG = 1000  # calls waiting for the window, beyond which listeners let the server drop announcements
_log = logging.getLogger(__name__)


def _ignore(result: object) -> None:
    pass


class Mailbox:
    """Calls that other threads leave for the window's thread."""

    def __init__(self) -> None:
        self._calls: deque[Callable[[], object]] = deque()
        self.post = self._calls.append

    @property
    def full(self) -> bool:
        return len(self._calls) > _BACKLOG

    def deliver(self, seconds: float) -> None:
        """Make the waiting calls, for at most about ``seconds``."""
        deadline = time.perf_counter() + seconds
        while self._calls and time.perf_counter() < deadline:
            self._calls.popleft()()


class Worker:
    """Runs tasks in order on its own thread. Their results come back through the mailbox, until ``close``."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        self._tasks: dict[object, tuple[Callable[[], object], Done, Failed]] = {}
        self._wake = threading.Condition()
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="echotank-console", daemon=True).start()

    def submit(
        self, task: Callable[[], object], done: Done = _ignore, failed: Failed = _ignore, slot: object = None
    ) -> None:
        """Queue ``task``. It replaces one of the same ``slot`` that has not begun."""
        with self._wake:
            self._tasks[slot or object()] = (task, done, failed)
            self._wake.notify()

    def forget(self) -> None:
        """Drop the tasks that have not begun."""
        with self._wake:
            self._tasks.clear()

    def close(self) -> None:
        with self._wake:
            self._closed.set()
            self._wake.notify()

    def _post(self, call: Done, value: object) -> None:
        self._mailbox.post(lambda: self._closed.is_set() or call(value))

    def _run(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._tasks or self._closed.is_set())
                if self._closed.is_set():
                    return
                task, done, failed = self._tasks.pop(next(iter(self._tasks)))
            try:
                self._post(done, task())
            except (EchotankError, OSError) as error:
                self._post(failed, str(error))
            except Exception as error:  # the thread must outlive any one task, or a stop could go unsent
                _log.exception("a task of the console failed")
                self._post(failed, f"unexpected {type(error).__name__}: {error}")


class Link(Worker):
    """Asks one server, over a connection of its own. ``answering`` is None until it is first known."""

    def __init__(self, mailbox: Mailbox, address: str, key: Key | None, timeout: float = 5.0) -> None:
        self.address = address
        self.answering: bool | None = None
        self._connect = partial(Client, address, key, timeout=timeout)
        self._client: Client | None = None
        super().__init__(mailbox)

    def request(self, topic: str, **fields: Any) -> Message:
        """Ask and wait. Only a task of this link may call it."""
        self._client = self._client or self._connect()
        return self._client.request(topic, **fields)

    def ask(self, topic: str, done: Done = _ignore, failed: Failed = _ignore, /, **fields: Any) -> None:
        self.submit(partial(self.request, topic, **fields), done, failed)

    def listen(self, topics: Sequence[str], heard: Callable[[Message], object]) -> None:
        """Pass on the server's hello and its ``topics``. The first is also asked for, as a heartbeat."""
        threading.Thread(target=self._listen, args=(topics, heard), daemon=True).start()

    def _run(self) -> None:
        super()._run()
        if self._client is not None:
            self._client.close()

    def _listen(self, topics: Sequence[str], heard: Callable[[Message], object]) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(StreamError), self._connect(topics=topics) as client:
                self._post(heard, client.request("hello"))
                while not self._closed.is_set():
                    reply, due = client.request(topics[0]), time.perf_counter() + _HEARTBEAT
                    self.answering = True
                    self._post(heard, client.receive(0) or reply)  # what is still queued is older
                    while (left := due - time.perf_counter()) > 0 and not self._closed.is_set():
                        if self._mailbox.full:
                            time.sleep(0.01)
                        elif (message := client.receive(min(left, 0.1))) is not None:
                            self._post(heard, message)
            self.answering = False
            self._closed.wait(_HEARTBEAT)
