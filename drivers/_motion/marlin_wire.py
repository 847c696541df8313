"""Marlin's conversation: numbered lines, an `ok` for each, and what it says unasked."""

import math
import re
from functools import reduce
from operator import xor

from .._errors import InstrumentError, ProtocolError
from .._io.link import Link

_SILENCE = 1.5  # s; a blocked command prints a busy line every second, where that is built in
_HALTED = re.compile(r"Printer halted|Printer stopped")
_REFUSED = re.compile(r"echo: ?Home [A-Z ]*[Ff]irst")


def numbered(number: int, command: str) -> bytes:
    """A line with its number and its checksum."""
    line = f"N{number} {command}".encode("ascii")
    return b"%s*%d\n" % (line, reduce(xor, line))


class MarlinWire:
    """A board that has restarted expects line 1, and so refuses a move that was meant for its old zero.

    Attributes:
        prepared: Whether the modes are set. A restart clears it.
        halted: Why the firmware takes no more commands, or None.
        keeps_alive: Whether it prints busy lines, so that silence means a lost reply.
        busy_until: The time, on the link's clock, until which a command may block.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._number = 0
        self._markers = 0
        self._trouble: str | None = None
        self.prepared = False
        self.halted: str | None = None
        self.keeps_alive = False
        self.busy_until = -math.inf

    def await_banner(self, seconds: float) -> bool:
        """Whether the board announces, within `seconds`, that opening the port has restarted it."""
        deadline = self._link.now + seconds
        while (line := self._link.poll_until(b"\n", deadline)) is not None:
            if line.strip().endswith(b"start"):
                return True
            if self._link.now > deadline:
                break
        return False

    def trouble(self) -> str | None:
        """What has spoilt the position since the last call."""
        cause, self._trouble = self._trouble, None
        return cause

    def renumber(self) -> None:
        self._number = 0
        self.ask("M110 N0")

    def ask(self, *commands: str) -> list[str]:
        """Send commands in one write, and return the lines that the last one printed before its `ok`."""
        self._require_running()
        self._link.write(b"".join(numbered(self._number + n, each) for n, each in enumerate(commands)))
        self._number += len(commands)
        deadline = self._deadline()
        lines: list[str] = []
        for _ in commands:
            lines = []
            while not (line := self._line(deadline)).startswith("ok"):
                if line.startswith("Resend") or not self._number:
                    raise ProtocolError(f"Marlin sent {line[:80]!r}; check the baud rate and the cable")
                lines.append(line)
        return lines

    def resynchronise(self) -> None:
        """Read up to a marker, which is printed once every earlier command has ended."""
        self._require_running()
        marker = self._send_marker()
        deadline = self._deadline()
        while marker not in (line := self._line(deadline)):
            if line.endswith("start"):
                raise ProtocolError("Marlin keeps restarting; check its power")
            if line.startswith("Resend"):  # which throws unread input away
                marker = self._send_marker()
        while not self._line(deadline).startswith("ok"):
            pass

    def quick_stop(self) -> None:
        """Only without a number is this acted on as it is read."""
        self._link.write(b"\nM410\n")

    def _send_marker(self) -> str:
        self._markers += 1
        marker = f"echotank-{self._markers}-"
        self._link.write(f"\nM118 {marker}\n".encode())  # a build without M118 quotes it as unknown
        return marker

    def _deadline(self) -> float:
        return max(self._link.now, self.busy_until) + self._link.timeout

    def _line(self, deadline: float) -> str:
        link = self._link
        if link.now > deadline + link.timeout:  # it talks, but does not answer
            raise link.silence()
        if self.keeps_alive:
            deadline = min(deadline, link.now + _SILENCE + link.timeout)
        line = link.read_until(b"\n", deadline).decode("latin-1").strip()
        self._note(line)
        return line

    def _note(self, line: str) -> None:
        resend = re.fullmatch(r"Resend: ?(\d{1,9})", line)
        if resend:
            self._number = int(resend[1])
        if line.endswith("start") or (resend and self._number == 1):
            self._trouble = "has restarted, and lost its position"
            self.prepared = False
            self.busy_until = -math.inf
            self._number = 0
        elif "endstops hit" in line:
            self._trouble = f"ran into a limit switch ({line[:80].removeprefix('echo:')})"
        elif _REFUSED.match(line):
            self._trouble = "is built to refuse moves until its axes have been homed on their switches"
        elif _HALTED.search(line):
            self.halted = line[:80].removeprefix("Error:")
            self._require_running()

    def _require_running(self) -> None:
        if self.halted:
            raise InstrumentError(
                f"Marlin has halted ({self.halted}); read the cause on the printer's screen, switch the "
                "printer off and on, and connect again"
            )
