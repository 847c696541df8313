"""Waiting for an oscilloscope's trigger, with as few questions as possible."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from .._io.link import Link, NoReply

_WORTH_A_SLEEP = 1e-3  # s
_SPARE = 1.05  # of the time that a capture took, to wait for the next
_LARGEST_RISE = 0.03  # s, besides half of the wait so far
_DECAY = 0.998  # of the wait, at each capture that was complete when first asked


class Polls(Iterator[None]):
    """Paces a loop that waits for a trigger, and ends it with an error at the deadline.

    Args:
        first: Seconds to sleep before the first poll. No message depends on it, so transcripts play alike.

    Attributes:
        count: The polls so far.
        waited: Seconds until the latest.
    """

    def __init__(self, link: Link, first: float = 0.0) -> None:
        self.count = 0
        self.waited = 0.0
        self._link = link
        self._first = first
        self._began = time.perf_counter()
        self._deadline = link.now + link.timeout
        self._caught = 0

    def __next__(self) -> None:
        link = self._link
        if link.now > self._deadline and self.count > 2:
            raise NoReply(
                f"the scope saw no trigger within {link.timeout:g} s; check that the pulser is on, its "
                "sync cable, and the options trigger and trigger_level"
            )
        self.count += 1
        if self.count == 1 and self._first >= _WORTH_A_SLEEP:
            link.pause(self._first)
        elif self.count > 2:
            link.pause(min(0.01, 0.0002 * self.count))
        self.waited = time.perf_counter() - self._began

    def progress(self, caught: int) -> None:
        """Say how many of several triggers have come. Each is allowed the whole timeout."""
        if caught > self._caught:
            self._caught = caught
            self._deadline = self._link.now + self._link.timeout


class CaptureTime:
    """Learns how long the scope takes over a capture, so that one poll is enough.

    A forced capture gives the least that it can be. A late trigger raises it a little, for a while.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._least: float | None = None
        self._usual = 0.0

    @property
    def expected(self) -> float:
        """Seconds to sleep before the first poll."""
        return max(self._usual, self._least or 0.0)

    def learn(self, polls: int, waited: float) -> None:
        """A capture was found complete by the last of so many `polls`, after `waited` seconds."""
        if polls > 1:
            self._usual = min(_SPARE * waited + _WORTH_A_SLEEP, 1.5 * self.expected + _LARGEST_RISE)
        else:
            self._usual *= _DECAY

    @contextmanager
    def polls(self, *, forced: bool) -> Iterator[Polls]:
        """The polls of one capture, from just after it was started. Only a success is learnt from."""
        polls = Polls(self._link, 0.0 if forced else self.expected)
        yield polls
        if forced:
            self._least = polls.waited if self._least is None else min(self._least, polls.waited)
        else:
            self.learn(polls.count, polls.waited)
