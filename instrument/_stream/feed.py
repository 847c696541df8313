"""The scan stream, as the acquisition process serves it."""

import threading
import time
from collections.abc import Mapping
from typing import Any

from .._errors import StreamError
from .._scan.recording import Line, Recording
from .._storage.description import describe
from .access import Key
from .messages import Message
from .server import ANY_PORT, Handler, Server

ENDED = ("finished", "stopped", "failed")
_SILENCE = 10.0  # seconds after which a reader that has not left is taken to be gone


class Feed:
    """Publishes stored lines and a status, and hands any line to whoever missed it."""

    def __init__(
        self, commands: Mapping[str, Handler], listen: str = ANY_PORT, key: Key | None = None
    ) -> None:
        self._lock = threading.RLock()
        self._recording: Recording | None = None
        self._readers: dict[str, float] = {}
        self._status: dict[str, Any] = {"state": "none", "scan": None, "stored": 0, "planned": 0}
        self.last_asked = time.perf_counter()
        requests = {"status": self._on_status, "scan": self._on_scan, "line": self._on_line}
        notices = {"leave": self._on_leave, "announce": self._on_announce}
        self._server = Server({**requests, **notices, **commands}, listen, key)
        self.address = self._server.address
        self.publish = self._server.publish

    @property
    def status(self) -> dict[str, Any]:
        with self._lock:
            return dict(self._status)

    def update(self, **changes: Any) -> None:
        """Change fields of the status and publish it."""
        with self._lock:
            self._status.update(changes)
            self.publish(Message("status", self._status))

    def begin(self, recording: Recording, stored: int, **status: Any) -> None:
        """Serve ``recording``, of which the first ``stored`` lines exist already."""
        with self._lock:
            self._recording = recording
            fresh = dict.fromkeys(("imaging", "fault", "rate", "time_left"))
            scan = {"scan": recording.info.id, "planned": recording.info.lines_planned, "stored": stored}
            self.update(state="scanning", **fresh, **scan, **status)

    def send_line(self, line: Line, **status: Any) -> None:
        """Announce the next line, which must be stored already."""
        with self._lock:
            self._status["stored"] = line.index + 1
            self.publish(line_message(line, scan=self._status["scan"]))
            self.update(**status)

    def release(self) -> None:
        """Wait until every reader has all it wants or has fallen silent, then stop serving the recording."""
        while True:
            with self._lock:
                if all(time.perf_counter() - heard > _SILENCE for heard in self._readers.values()):
                    self._recording = None
                    self._readers.clear()
                    return
            time.sleep(0.02)

    def close(self) -> None:
        self._server.close()

    def _hear(self, request: Message) -> None:
        self.last_asked = time.perf_counter()
        if isinstance(reader := request.fields.get("reader"), str) and len(self._readers) < 1000:
            self._readers[reader[:64]] = self.last_asked

    def _current(self, request: Message) -> Recording:
        self._hear(request)
        if self._recording is None or request.fields.get("scan") not in (None, self._status["scan"]):
            raise StreamError("that scan is not being served; its lines are in its file")
        return self._recording

    def _on_status(self, request: Message) -> Message:
        with self._lock:
            self._hear(request)
            return Message("status", dict(self._status))

    def _on_scan(self, request: Message) -> Message:
        with self._lock:
            return Message("scan", describe(self._current(request).info))

    def _on_line(self, request: Message) -> Message:
        with self._lock:
            recording, stored = self._current(request), self._status["stored"]
        return line_message(recording.line(request.whole("index", stored)), scan=recording.info.id)

    def _on_leave(self, request: Message) -> None:
        with self._lock:
            self._readers.pop(str(request["reader"])[:64], None)

    def _on_announce(self, request: Message) -> None:
        self.update(imaging=str(request["address"])[:300])


def line_message(line: Line, topic: str = "line", **fields: Any) -> Message:
    positions = line.positions.astype("<f8", copy=False).tobytes()
    return Message(topic, {"index": line.index, "positions": positions, **fields}, line.joined())
