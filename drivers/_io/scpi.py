"""Queries, binary blocks and resynchronisation for instruments that follow IEEE 488.2."""

import math
import re

from .._errors import ProtocolError
from .link import Link


def number(text: str) -> float:
    """A finite number in a reply."""
    if not re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", text.strip()) or not math.isfinite(float(text)):
        raise ProtocolError(f"expected a number from the instrument, not {text[:40]!r}")
    return float(text)


class Scpi:
    """Every message holds a query: a write with no reply would stall the next one in TCP for 40 ms."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._marks = 0

    def query(self, message: str) -> str:
        """Send a message and return its one line of reply."""
        link = self._link
        self.send(message)
        deadline = link.now + link.timeout
        # The line feed after a block is optional, so it is skipped here instead of awaited there.
        line = link.read_until(b"\n", deadline).strip() or link.read_until(b"\n", deadline).strip()
        if not (line.isascii() and line.decode().isprintable()):
            raise ProtocolError(f"{link.name} answered {message!r} with {line[:40]!r}")
        return line.decode()

    def answers(self, message: str) -> list[str]:
        """One answer for each query in a message."""
        answers = self.query(message).split(";")
        if len(answers) != message.count("?"):
            raise ProtocolError(f"{self._link.name} answered {message!r} with {';'.join(answers)[:80]!r}")
        return answers

    def block(self, message: str, size: int) -> bytes:
        """The definite-length block that answers `message`, which must declare `size` bytes."""
        return self.blocks(message, size, 1)

    def blocks(self, message: str, size: int, count: int) -> bytes:
        """`count` records of `size` bytes, which come as a block each, joined by ";", or all in one."""
        self.send(message)
        return self._blocks(size, count)

    def send(self, message: str) -> None:
        """Send queries for both text and blocks. Take their answers in turn, ending with `last_answers`."""
        self._link.write(message.encode("ascii") + b"\n")

    def next_answers(self, count: int) -> list[str]:
        """So many answers in text, with more to follow."""
        return [self._text(self._link.read_until(b";")) for _ in range(count)]

    def next_blocks(self, size: int, count: int) -> bytes:
        """As `blocks`, with more answers to follow."""
        data = self._blocks(size, count)
        if (after := self._link.read_exactly(1)) != b";":
            raise ProtocolError(
                f"{self._link.name} followed a block with {after!r}, not with its next answer"
            )
        return data

    def last_answers(self, count: int) -> list[str]:
        """The answers in text that end the reply."""
        answers = self._text(self._link.read_until(b"\n")).split(";")
        if len(answers) != count:
            raise ProtocolError(f"{self._link.name} ended its reply with {';'.join(answers)[:80]!r}")
        return answers

    def _text(self, data: bytes) -> str:
        if not (data.isascii() and data.strip().decode().isprintable()):
            raise ProtocolError(f"{self._link.name} answered with {data[:40]!r}")
        return data.strip().decode()

    def _blocks(self, size: int, count: int) -> bytes:
        parts = [self._block(b"\n", size, size * count)]
        if len(parts[0]) == size:
            parts += [self._block(b";", size) for _ in range(count - 1)]
        return b"".join(parts)

    def _block(self, skipped: bytes, *sizes: int) -> bytes:
        link = self._link
        head = link.read_exactly(2)
        if head[:1] == skipped:
            head = head[1:] + link.read_exactly(1)
        if not re.fullmatch(rb"#[1-9]", head):
            raise ProtocolError(f"{link.name} began a block with {head!r}")
        declared = link.read_exactly(int(head[1:]))
        if not declared.isdigit() or int(declared) not in sizes:
            raise ProtocolError(f"{link.name} declared a block of {declared!r} bytes instead of {sizes[0]}")
        return link.read_exactly(int(declared))

    def resynchronise(self, first: str, identity: str) -> None:
        """Send the command `first`, then skip everything before the answer to a query like no recent one."""
        link = self._link
        self._marks = self._marks % 8 + 1
        link.clear()
        link.write(f"{first};{'*OPC?;' * self._marks}*IDN?\n".encode("ascii"))
        deadline = link.now + link.timeout
        mark = re.compile(rb"(?<!1;)(?:1;){%d}%b\s*\Z" % (self._marks, re.escape(identity.encode())))
        while not mark.search(link.read_until(b"\n", deadline)[-len(identity) - 40 :].replace(b"+1;", b"1;")):
            if link.now > deadline + link.timeout:
                raise link.silence()
