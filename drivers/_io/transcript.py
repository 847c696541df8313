"""Record wire traffic to a JSON-lines file, and play it back in place of the instrument.

The first line is a header. Each other line has `t`, in seconds since opening, and one of `write`, `read`
(bytes as Latin-1 text; an empty read is a wait) and `error`.
"""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from .transport import Transport

PLAYBACK = "playback:"
_FORMAT, _VERSION = "echotank-transcript", 1


class Entry(NamedTuple):
    """One line of a transcript. The `data` of an error is its text in UTF-8."""

    line: int
    time: float
    kind: Literal["write", "read", "error"]
    data: bytes


@dataclass(frozen=True)
class Exchange:
    """A write and all that came before the next. The first of a transcript may have only reads."""

    entries: tuple[Entry, ...]

    @property
    def request(self) -> bytes:
        """What the driver sent."""
        return b"".join(entry.data for entry in self.entries if entry.kind == "write")

    @property
    def reply(self) -> bytes:
        """What it received."""
        return b"".join(entry.data for entry in self.entries if entry.kind == "read")

    def asking(self, request: bytes) -> "Exchange":
        """The same exchange with another request."""
        first, *rest = self.entries
        return replace(self, entries=(first._replace(data=request), *rest))

    def answered(self, reply: bytes) -> "Exchange":
        """The same exchange with another reply, which comes in one piece when the recorded one ended."""
        heard = self.entries[-1]._replace(kind="read", data=reply)
        return replace(self, entries=(self.entries[0], heard))

    def followed_by(self, request: bytes, reply: bytes) -> tuple["Exchange", "Exchange"]:
        """This exchange, and a new one at the moment it ends. An empty `reply` is not waited for."""
        last = self.entries[-1]
        sent = last._replace(kind="write", data=request)
        heard = last._replace(kind="read", data=reply)
        return self, Exchange((sent, heard) if reply else (sent,))


Upgrade = Callable[[Iterator[Exchange]], Iterator[Exchange]]


@dataclass(frozen=True)
class WithOptions:
    """The upgrade for a driver that says just what it said before, if it is given these `options`."""

    options: Mapping[str, Any]

    def __call__(self, exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
        return exchanges


class Recorder(Transport):
    """Passes traffic to the transport that `opener` gives, and writes it to a new file as it goes."""

    def __init__(
        self, opener: Callable[[], Transport], path: str | os.PathLike[str], header: Mapping[str, Any]
    ) -> None:
        self._file = open(path, "x", encoding="ascii", buffering=1)  # noqa: SIM115
        try:
            self._inner = opener()
        except BaseException:
            self._file.close()
            os.remove(path)
            raise
        self._opened, self._time = self._inner.clock(), 0.0
        self._put({"format": _FORMAT, "version": _VERSION, **header})

    def write(self, data: bytes) -> None:
        try:
            self._inner.write(data)
        except OSError as error:
            self._note("error", str(error))
            raise
        self._note("write", data.decode("latin-1"))

    def read(self, size: int | None) -> bytes:
        try:
            data = self._inner.read(size)
        except OSError as error:
            self._note("error", str(error))
            raise
        self._note("read", data.decode("latin-1"))
        return data

    def clear(self) -> None:
        self._inner.clear()

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()
        self._inner.close()

    def clock(self) -> float:
        return self._time

    def _note(self, kind: str, text: str) -> None:
        self._time = round(self._inner.clock() - self._opened, 6)
        self._put({"t": self._time, kind: text})

    def _put(self, entry: Mapping[str, Any]) -> None:
        if self._file.closed:
            return
        try:
            self._file.write(json.dumps(entry, default=str) + "\n")
        except OSError:  # a full disk ends the transcript, but must not keep a stop from reaching the axes
            with suppress(OSError):
                self._file.close()


class Playback(Transport):
    """Answers as the recorded instrument did, for as long as the driver says what it said then.

    `upgrades`, by model, turn what earlier drivers said into what today's say.

    Attributes:
        options: Those that today's driver must take, whatever it was given, to say the same.
    """

    def __init__(self, path: str, upgrades: Mapping[str, Sequence[Upgrade]] | None = None) -> None:
        self._file = open(path, encoding="utf-8-sig", errors="replace")  # noqa: SIM115
        lines = ((number, line) for number, line in enumerate(self._file, 1) if line.strip())
        self._time = 0.0
        try:
            header = json.loads(next(lines, (0, ""))[1])
            revision = header.get("revision", 0)
            changes = (upgrades or {}).get(header.get("model"), ())
            known = (header["format"], header["version"]) == (_FORMAT, _VERSION) and revision >= 0
            due = changes[revision:]
        except (ValueError, KeyError, TypeError, AttributeError):
            known = False
        if not known:
            self._file.close()
            raise ValueError(f"the file is not an echotank transcript of version {_VERSION}")
        self._same_driver = "revision" in header and revision == len(changes)
        exchanges = _exchanges(_entry(*line) for line in lines)
        self.options: dict[str, Any] = {}
        for upgrade in due:
            if isinstance(upgrade, WithOptions):
                self.options |= upgrade.options
            exchanges = upgrade(exchanges)
        self._entries = (entry for exchange in exchanges for entry in exchange.entries)

    def write(self, data: bytes) -> None:
        self._next("write", data)

    def read(self, size: int | None) -> bytes:
        return self._next("read", None)

    def close(self) -> None:
        self._file.close()

    def clock(self) -> float:
        return self._time

    def _next(self, wanted: str, sent: bytes | None) -> bytes:
        entry = next(self._entries, None)
        if entry is None:
            raise OSError("the transcript has ended")
        if entry.kind == "error":
            raise OSError(entry.data.decode())
        self._time = entry.time
        if entry.kind != wanted or sent not in (None, entry.data):
            did = "waited for a reply" if sent is None else f"sent {sent!r}"
            found = f"line {entry.line} of the transcript has {entry.kind} {entry.data[:80]!r}"
            advice = "" if self._same_driver else "; the release that recorded it can play the rest"
            raise OSError(f"the driver {did} where {found}{advice}")
        return entry.data


def _entry(number: int, line: str) -> Entry:
    """A damaged line is an error in its place, so that all before it still plays."""
    try:
        fields = json.loads(line)
        time = float(fields["t"])
        (kind,) = fields.keys() & {"read", "write", "error"}
        if math.isfinite(time):
            return Entry(number, time, kind, fields[kind].encode("utf-8" if kind == "error" else "latin-1"))
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    return Entry(number, 0.0, "error", f"line {number} of the transcript is damaged".encode())


def _exchanges(entries: Iterable[Entry]) -> Iterator[Exchange]:
    group: list[Entry] = []
    for entry in entries:
        if group and entry.kind == "write":
            yield Exchange(tuple(group))
            group = []
        group.append(entry)
    if group:
        yield Exchange(tuple(group))
