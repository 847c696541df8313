"""One axis of the tank, as a function of simulated time."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

_HISTORY = 2000  # phases kept, so that a trigger can be placed after the event


class _Phase(NamedTuple):
    """Constant acceleration in one direction, from `start` until the next phase starts."""

    start: float
    motor: float
    velocity: float
    acceleration: float
    carriage: float


class Axis:
    """A motor that moves in trapezoids and drags a carriage, with `backlash` of play between the two.

    Positions are in the tank's coordinates, in `unit`, but those of a reversed motor and of its `travel`
    have the other sign. Use it only with the tank's lock held.

    Attributes:
        unit: "m", or "rad" for the turntable.
        travel: Where the two limit switches are; infinitely far on an endless axis.
        rest: When the motion planned so far ends; infinite while jammed.
        trip: When that motion opens a limit switch; infinite if it does not. The controller has to react.
    """

    def __init__(self, travel: tuple[float, float], backlash: float, unit: str = "m") -> None:
        self.unit = unit
        self._sense = 1.0
        self.travel, self._play = travel, backlash / 2
        self.rest, self.trip = 0.0, math.inf
        start = min(max(0.0, travel[0]), travel[1])
        self._phases = [_Phase(0.0, start, 0.0, 0.0, start)]

    def reverse(self) -> None:
        """Make the motor count against the tank's direction, before anything drives it."""
        if self._sense > 0:
            self._sense = -1.0
            self.travel = (-self.travel[1], -self.travel[0])
            self._phases = [
                each._replace(motor=-each.motor, carriage=-each.carriage) for each in self._phases
            ]

    def motor(self, time: float) -> float:
        """Where the motor is, which is what a controller counts."""
        return self._state(time).motor

    def position(self, time: float) -> float:
        """Where the carriage really is."""
        return self._sense * self._state(time).carriage

    def velocity(self, time: float) -> float:
        """The motor's velocity."""
        return self._state(time).velocity

    def move(
        self, start: float, target: float, speed: float, acceleration: float, mishap: str | None = None
    ) -> float:
        """Plan a move from rest at `start`, and return when it ends. `mishap` is "limit" or "stall"."""
        if start == math.inf:
            return start
        origin = self.motor(start)
        distance, sign = abs(target - origin), math.copysign(1.0, target - origin)
        end = start
        if distance:
            peak = min(speed, math.sqrt(distance * acceleration))
            ramp, end = peak / acceleration, start + distance / peak + peak / acceleration
            self._change(start, 0.0, sign * acceleration)
            self._change(start + ramp, sign * peak, 0.0)
            self._change(max(end - ramp, start + ramp), sign * peak, -sign * acceleration)
            self._phases.append(self._state(end)._replace(motor=target, velocity=0.0, acceleration=0.0))
            del self._phases[:-_HISTORY]
        switch = self.travel[sign > 0]
        if distance and sign * (target - switch) > 1e-9:
            self.trip = min(self.trip, self.crossing(switch, start, end))
        if mishap == "limit":
            self.trip = min(self.trip, (start + end) / 2)
        elif mishap == "stall":
            self.halt((start + end) / 2)
            end = math.inf
        self.rest = end
        return end

    def place(self, time: float, motor: float) -> None:
        """Be at rest at `motor` from `time` on, as if moved by something that is not simulated."""
        motor *= self._sense
        self._phases.append(self._state(time)._replace(motor=motor, velocity=0.0, acceleration=0.0))
        del self._phases[:-_HISTORY]

    def crossing(self, position: float, start: float, end: float) -> float:
        """When the motor reaches `position`, during a stretch of time in which it moves one way."""
        sign = math.copysign(1.0, self.motor(end) - self.motor(start))
        for _ in range(48):
            middle = (start + end) / 2
            start, end = (middle, end) if sign * (self.motor(middle) - position) < 0 else (start, middle)
        return end

    def passings(self, first: float, step: float, after: float, until: float) -> Iterator[tuple[float, int]]:
        """When the motor passes `first + n * step`, and n, for any whole n, between two times."""
        phases = self._phases[self._index(after) : self._index(until) + 1]
        edges = [after, *(phase.start for phase in phases[1:]), until]
        for start, end in pairwise(edges):
            # The marks sit a nanometre short, so that a motor at rest on one is clearly on one side of it.
            was, now = (math.floor((self.motor(t) - first) / step + 1e-9 / abs(step)) for t in (start, end))
            for n in range(was + 1, now + 1) if now > was else range(was, now, -1):
                yield self.crossing(first + n * step, start, end), n

    def brake(self, time: float, deceleration: float) -> float:
        """Drop what is planned, slow to a stop, and return when the axis is at rest."""
        velocity = self.velocity(time)
        end = time + abs(velocity) / deceleration
        self._change(time, velocity, -math.copysign(deceleration, velocity))
        self.halt(end)
        return end

    def halt(self, time: float) -> None:
        """Stop dead."""
        self._change(time, 0.0, 0.0)
        self.rest = time
        if self.trip > time:
            self.trip = math.inf

    def _index(self, time: float) -> int:
        return max(0, bisect_right(self._phases, time, key=lambda phase: phase.start) - 1)

    def _state(self, time: float) -> _Phase:
        phase = self._phases[-1] if time >= self._phases[-1].start else self._phases[self._index(time)]
        elapsed = max(0.0, time - phase.start)
        motor = phase.motor + (phase.velocity + phase.acceleration * elapsed / 2) * elapsed
        carriage = min(max(phase.carriage, motor - self._play), motor + self._play)
        return _Phase(
            time, motor, phase.velocity + phase.acceleration * elapsed, phase.acceleration, carriage
        )

    def _change(self, time: float, velocity: float, acceleration: float) -> None:
        state = self._state(time)
        if time < self._phases[-1].start:
            del self._phases[self._index(time) + 1 :]
        self._phases.append(_Phase(time, state.motor, velocity, acceleration, state.carriage))
