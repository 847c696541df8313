"""Following one sweep: the readings that the host takes, and when it takes them."""

import math
import time
from dataclasses import dataclass, field
from itertools import pairwise

from echotank import drivers

from .session import Session
from .timing import Reading

_POLL = 0.003  # seconds between two readings of the digitizer's count
_PATIENCE = 3.0  # seconds that a sweep may overrun, besides half its own time
_HELD_UP = 0.15  # seconds without a reading, which mean that the host or a reply was held up
_MARGIN = 0.01  # seconds by which the first and last fix are aimed inside the steady stretch


@dataclass(frozen=True, kw_only=True)
class Course:
    """How a sweep from ``start`` should go, in ``seconds``. Distances count from there, in the ``way`` (1 or
    -1) of travel. The axis is at ``speed`` over ``steady``, and no firing is wanted past ``last``."""

    axis: str
    start: float
    way: float
    speed: float
    acceleration: float
    seconds: float
    steady: tuple[float, float]
    last: float

    def first_wait(self, interval: float) -> float:
        """Seconds from the start to a fix, so that one of a series ``interval`` apart follows the ramp."""
        return (self.steady[0] / self.speed + self.speed / (2 * self.acceleration) + _MARGIN) % interval

    def next_wait(self, distance: float, interval: float) -> float | None:
        """Seconds from a fix at ``distance`` to the next, at least ``interval``; None if it was the last.

        They are spread so that the last comes just after the last point. The line then lies between two
        fixes, and nobody waits for one that could tell nothing.
        """
        end = self.steady[1]
        if distance >= self.last and distance + interval * self.speed > end:
            return None
        left = (max((self.last + end) / 2, end - _MARGIN * self.speed) - distance) / self.speed
        return (
            left / math.floor(left / interval) if distance >= self.steady[0] and left > interval else interval
        )


@dataclass
class Watch:
    """What the host saw of one sweep. Make it just before arming. Fixes are distances along the course."""

    course: Course
    armed: float = field(default_factory=time.perf_counter)
    counts: list[Reading] = field(default_factory=list)
    fixes: list[Reading] = field(default_factory=list)
    ended: float = math.nan

    @property
    def held_up(self) -> bool:
        """Whether the readings of a timed sweep broke off for a while."""
        marks = [self.armed, *(count.latest for count in self.counts), self.ended]
        return any(later - earlier > _HELD_UP for earlier, later in pairwise(marks))

    def follow(self, axes: drivers.Sweeping, counter: drivers.Segmented | None, session: Session) -> bool:
        """Watch a sweep that has just started; False if the operator paused first.

        With a ``counter`` it is a timed one, watched until it is past its last point; otherwise until rest.
        """
        course, interval, clock = self.course, axes.fix_interval, time.perf_counter
        due = clock() + (course.first_wait(interval) if counter else 0.0)
        deadline = clock() + 1.5 * course.seconds + _PATIENCE
        while not session.paused:
            if counter:
                asked = clock()
                count = counter.captured()
                self.counts.append(Reading(asked, clock(), count))
            if session.cancel.wait(max(0.0, min(_POLL, due - clock()))):
                session.checkpoint()
            if (asked := clock()) < due:
                continue
            fix = axes.sweep_position()
            self.ended = heard = clock()
            if not fix.moving:
                return True
            if asked > deadline:
                raise drivers.InstrumentTimeout(
                    f"the {course.axis} axis is still moving, long after its sweep of "
                    f"{course.seconds:.1f} s should have ended; check for a jammed axis"
                )
            distance = course.way * (fix.position - course.start)
            # Otherwise the line is faster than its baud rate says.
            lead, lag = (fix.lead, fix.lag) if fix.lead + fix.lag < heard - asked else (0.0, 0.0)
            self.fixes.append(Reading(asked + lead, heard - lag, distance))
            if (wait := course.next_wait(distance, interval) if counter else interval) is None:
                return True
            due = asked + wait
        return False
