"""GRBL's line protocol: acknowledgements, status reports, alarms and restarts."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from .._errors import InstrumentError, InstrumentTimeout, NotHomedError, ProtocolError
from .._io.link import Link, NoReply
from .._io.wired import agreed
from .grbl_replies import BANNER, REMARK, REPORT, Vector, alarm, refusal, vector, work_offset

_POLL = 0.2  # s; GRBL asks for at most five status requests a second while it moves
_LIMIT_PAUSE = 0.7  # s; a board drops any reset for 0.5 s after a limit alarm
_OFFSET_PERIOD = 30  # a board that reports its work offset does so at least once in so many reports


@dataclass(frozen=True)
class Report:
    """A status report: the state, and the machine position in report units (None until it can be known)."""

    state: str
    position: Vector | None


class GrblWire:
    """Sends lines and sorts what comes back. Calls `forget` whenever the position becomes doubtful.

    Attributes:
        suspect: Whether a restart may have passed unrecognised: the board fell silent, sent something
            unreadable, or came to be idle at zero. Whoever has confirmed the position clears it.
    """

    def __init__(self, link: Link, forget: Callable[[], None]) -> None:
        self._link, self._forget = link, forget
        self._axes = 3
        self._work_offset: Vector | None = None
        self._offset_reported = True  # grblHAL can be set never to report it
        self._deaf = False  # homing, or after an alarm: only a reset is heard
        self._at_limit = False  # a limit alarm awaits its reset
        self._greeting = False  # nothing has been acknowledged since the banner
        self._at_zero = True
        self.suspect = False
        self._report: Report | None = None
        self.report_size = 0  # bytes in the last report and the `ok` behind it

    def read_axes(self, count: int) -> None:
        """Take so many coordinates from each report."""
        if count != self._axes:
            self._axes = count
            self._work_offset = None

    def await_banner(self, seconds: float) -> bool:
        """Skip everything up to the start-up banner, and say whether it came."""
        deadline = self._link.now + seconds
        while (line := self._line(deadline)) is not None:
            if BANNER.search(line):
                self._restarted()
                return True
            if "ALARM" in line:
                self._alarmed(line)
            if self._link.now > deadline + self._link.timeout:
                break
        return False

    def ask(self, line: str) -> list[str]:
        """Send one line that is answered at once, and return what came before its `ok`."""
        self._link.write(line.encode("ascii") + b"\n")
        deadline = self._link.now + self._link.timeout
        answer: list[str] = []
        while (reply := self._line(deadline)) is not None and len(answer) < 1000:
            if self._sort(reply, line):
                return answer
            answer.append(reply)
        raise self._silence()

    def report(self) -> tuple[str, Vector]:
        """The present state and machine position.

        An empty line follows the request, so the last report before its `ok` cannot be a left-over one.
        """
        for count in range(_OFFSET_PERIOD + 2):
            if count > _OFFSET_PERIOD:
                self._offset_reported = False
            if self._work_offset is None and not self._offset_reported:
                self._work_offset = agreed(lambda: work_offset(self.ask("$G") + self.ask("$#"), self._axes))
            self._report = None
            self.ask("?")
            if (report := self._latest()) is None:
                break
            if report.position is not None:
                return report.state, report.position
        raise ProtocolError("GRBL did not report its position")

    def run(self, lines: list[str], seconds: float, *, homing: bool = False) -> None:
        """Send lines whose last `ok` comes when the motion ends, and watch the board for up to `seconds`."""
        link = self._link
        self._deaf = homing
        link.write("".join(line + "\n" for line in lines).encode("ascii"))
        began = busy = asked = link.now
        owed = len(lines)
        while owed:
            self._report = None
            reply = self._line(asked + min(_POLL, link.timeout / 3))
            if reply is None:
                link.write(b"?")
                asked = link.now
            elif self._sort(reply, lines[-owed]):
                owed -= 1
                continue
            if report := self._latest():
                self._deaf = report.state == "Home"
            if self._deaf or (report and report.state == "Run"):
                busy = link.now
            if link.now > began + seconds + 2 * link.timeout:
                raise InstrumentTimeout(
                    f"GRBL was still moving after {link.now - began:.1f} s, longer than the move can take; "
                    "check for a jammed axis or a feed override"
                )
            if link.now > busy + link.timeout and reply is None:
                raise self._silence()
        self._deaf = False

    def halt(self, braking: float) -> tuple[str, Vector]:
        """Brake, which takes up to `braking` seconds, empty the queue with a reset, and report.

        A reset in motion would lose the position, so it waits for two equal reports of rest.
        """
        link = self._link
        rest = None
        if not self._deaf:
            link.write(b"!")
            rest = self._await_rest(link.now + braking + 2 * link.timeout)
        try:
            self._reset()
            state, position = self.report()
        except BaseException:
            if rest is None:
                self._forget()
            raise
        if position != rest:
            self._forget()
        return state, position

    def _reset(self) -> None:
        """Should the banner be lost, an answer to the next request shows that the reset is over."""
        for _ in range(3):
            self._link.write(b"\x18")
            if self.await_banner(_LIMIT_PAUSE if self._at_limit else self._link.timeout):
                return
            if not self._at_limit:
                break
        self._restarted()

    def _restarted(self) -> None:
        self._deaf = self._at_limit = False
        self._greeting = True
        if not self._offset_reported:  # a reset can change it
            self._work_offset = None

    def _alarmed(self, line: str) -> None:
        self._at_limit |= line in ("ALARM:1", "ALARM:2")
        self._forget()

    def _silence(self) -> NoReply:
        self.suspect = True
        return self._link.silence()

    def _await_rest(self, deadline: float) -> Vector | None:
        link = self._link
        before = None
        while link.now < deadline and not self._deaf:
            link.write(b"?")
            self._report = None
            patience = link.now + link.timeout / 2
            while not self._latest() and link.now < deadline and (line := self._line(patience)) is not None:
                if "ALARM" in line or BANNER.search(line):
                    self._alarmed(line)
                    return None
                if not (self._note(line) or line == "ok" or REMARK.fullmatch(line)):
                    self.suspect = True
            report = self._latest()
            self.suspect |= report is None
            if report and report.state in ("Run", "Jog", "Hold:1"):
                link.pause(0.01)
            elif report and report == before:
                return report.position
            before = report
        return None

    def _latest(self) -> Report | None:
        return self._report

    def _line(self, deadline: float) -> str | None:
        data = self._link.poll_until(b"\n", deadline)
        return None if data is None else data.decode("latin-1").strip("\r")

    def _note(self, line: str) -> bool:
        """Keep `line` if it is a sound status report."""
        if not (match := REPORT.fullmatch(line)):
            return False
        fields = dict(field.split(":", 1) for field in match[2][1:].split("|"))
        try:
            if "WCO" in fields:
                self._work_offset = vector(fields["WCO"], self._axes)
            shown = vector(fields.get("MPos") or fields.get("WPos", ""), self._axes)
        except ProtocolError:
            return False
        offset = (0.0,) * self._axes if "MPos" in fields else self._work_offset
        position = tuple(round(p + o, 4) for p, o in zip(shown, offset, strict=True)) if offset else None
        at_zero = position is not None and not any(position)
        self.suspect |= at_zero and not self._at_zero and match[1] == "Idle"
        self._at_zero = at_zero
        self._report, self.report_size = Report(match[1], position), len(line) + len("\r\nok\r\n")
        return True

    def _sort(self, reply: str, sent: str) -> bool:
        """Whether `reply` is an `ok`. Raises for everything that must fail the pending line."""
        if reply == "ok":
            self._greeting = False
            return True
        if match := re.fullmatch(r"ALARM:(\d+)", reply):
            self._alarmed(reply)
            if self._greeting and not self._at_limit:  # grblHAL and FluidNC say why they start locked
                return False
            self._deaf = True
            raise alarm(match[1])
        if BANNER.search(reply):
            self._greeting = True
            self._forget()
            raise NotHomedError("GRBL restarted and lost its position; check its power and home again")
        if match := re.fullmatch(r"error:(\d+)", reply):
            raise refusal(sent, match[1])
        if self._note(reply):
            if (report := self._latest()) and report.state.startswith(("Hold", "Door")):
                raise InstrumentError(f"GRBL is held ({report.state}) by its hold button or door switch")
        elif reply and not REMARK.fullmatch(reply):
            self.suspect = True
            raise ProtocolError(f"GRBL sent {reply[:80]!r}; check the baud rate and the cable")
        return False
