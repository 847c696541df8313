"""One command to a message and one query at a time, for instruments not known to take more."""

import math
import re
from collections.abc import Callable

from .._errors import ProtocolError
from .link import Link, NoReply
from .wired import agreed

_NUMBER = re.compile(r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?) ?(MA|[numkKMG]?)(?:V|[sS]|Sa/s|pts)?")
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "MA": 1e6, "G": 1e9}
_SWITCHES = {"ON": "1", "OFF": "0"}
_TAG = re.compile(rb"\s*[\w:;, ]{0,32}")  # what may come before a block, like "C1:WF DAT2,"


def amount(text: str) -> float:
    """The number in a reply that may have a prefix and a unit, like "1.00GSa/s"."""
    match = _NUMBER.fullmatch(text.strip())
    if not match or not math.isfinite(float(match[1])):
        raise ProtocolError(f"expected a number from the instrument, not {text[:40]!r}")
    return float(match[1]) * _PREFIXES[match[2]]


def confirms(answer: str, value: str) -> bool:
    """Whether `answer` says `value`: a number to within 5%, or a word in its short or long form."""
    if answer in _SWITCHES.values() and value in _SWITCHES:
        return answer == _SWITCHES[value]
    if _NUMBER.fullmatch(answer) and _NUMBER.fullmatch(value):
        return math.isclose(amount(answer), amount(value), rel_tol=0.05, abs_tol=1e-8)
    return answer.upper().startswith(value.upper())


class Dialogue:
    """Commands, queries and blocks.

    Attributes:
        gap: The seconds left after a command that has no reply.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self.gap = 0.0

    def send(self, *commands: str) -> None:
        for command in commands:
            self._write(command)
            self._link.pause(self.gap)

    def pause(self, seconds: float) -> None:
        self._link.pause(seconds)

    def ask(self, query: str) -> str:
        """The one line that answers `query`. Line feeds left from a block are skipped."""
        link = self._link
        self._write(query)
        deadline = link.now + link.timeout
        line = b""
        while not line:
            answer = link.poll_until(b"\n", deadline)
            if answer is None or (not answer.strip() and link.now > deadline + link.timeout):
                raise NoReply(f"{link.silence()}; the query was {query}")
            line = answer.strip()
        if not (line.isascii() and line.decode().isprintable()):
            raise ProtocolError(f"{link.name} answered {query!r} with {line[:40]!r}")
        return line.decode()

    def setting(self, header: str) -> str:
        """The value of a setting, read until two answers agree."""
        return agreed(lambda: self.ask(f"{header}?"))

    def holds(self, header: str, value: str) -> bool:
        """Whether a setting has this value."""
        return confirms(self.ask(f"{header}?"), value) or confirms(self.setting(header), value)

    def require(self, header: str, value: int) -> None:
        """Make a setting that must be taken exactly."""
        self.send(f"{header} {value}")
        if amount(answer := self.ask(f"{header}?")) != value:
            raise ProtocolError(f"{self._link.name} took {header} {value} for {answer}")

    def block(self, query: str, size_of: Callable[[int], int | None]) -> bytes:
        """The block that answers `query`. `size_of` turns a declared size into bytes, or None if wrong."""
        return self.tagged_block(query, size_of)[1]

    def tagged_block(self, query: str, size_of: Callable[[int], int | None]) -> tuple[str, bytes]:
        """The same, after the text that came before it."""
        link = self._link
        self._write(query)
        tag = b""
        while (byte := link.read_exactly(1)) != b"#":
            tag += byte
            if len(tag) > 40 or not _TAG.fullmatch(tag):
                raise ProtocolError(f"{link.name} answered {query!r} with {tag!r} instead of a block")
        digits = link.read_exactly(1)
        declared = link.read_exactly(int(digits)) if digits.isdigit() else digits
        size = size_of(int(declared)) if declared.isdigit() else None
        if size is None:
            raise ProtocolError(
                f"{link.name} declared a block of {declared!r} bytes, which is not what was set up"
            )
        return tag.decode().strip(), link.read_exactly(size)

    def skip_old_replies(self, identity: str) -> None:
        """Ask two things in turn, so that a late answer to an earlier try is not taken for this one's."""
        link = self._link
        for query, answer in (("*IDN?", re.escape(identity.encode())), ("*OPC?", rb"\A\s*(\*OPC )?1")):
            self._write(query)
            deadline = link.now + link.timeout
            while not re.search(answer + rb"\s*\Z", link.read_until(b"\n", deadline)[-200:]):
                if link.now > deadline + link.timeout:
                    raise link.silence()

    def _write(self, message: str) -> None:
        self._link.write(message.encode("ascii") + b"\n")
