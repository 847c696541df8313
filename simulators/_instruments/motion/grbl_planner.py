"""GRBL's queue of straight moves, laid onto tank axes. Machine coordinates are in mm, or degrees."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..._tank.axis import Axis

_LATENCY = 0.005  # s from a move's ok to its first step, during which the state is still Idle


def scale(axis: Axis) -> float:
    """The machine's millimetres in a metre, or its degrees in a radian."""
    return math.degrees(1) if axis.unit == "rad" else 1e3


class _Move(NamedTuple):
    start: float
    end: float
    target: Sequence[float]
    feed: float
    accelerations: Sequence[float]


class Planner:
    """Each move starts and ends at rest.

    Attributes:
        moves: Those not yet finished.
        rest: When all motion ends.
    """

    def __init__(self, axes: Sequence[Axis], settings: dict[int, float]) -> None:
        self._axes, self._settings = axes, settings
        self.moves: deque[_Move] = deque()
        self._held: list[_Move] = []
        self.rest = 0.0
        self._zero = [0.0] * len(axes)
        self._scales = [scale(axis) for axis in axes]

    def declare(self, now: float, machine: Sequence[float]) -> None:
        """Call the present position `machine`."""
        self._zero = [
            axis.motor(now) - mm / scale(axis) for axis, mm in zip(self._axes, machine, strict=True)
        ]

    def position(self, time: float) -> list[float]:
        """The machine position, in whole steps."""
        return self._stepped([self.machine(index, axis.motor(time)) for index, axis in enumerate(self._axes)])

    def machine(self, index: int, tank: float) -> float:
        """The machine coordinate of a position in the tank."""
        return self._scales[index] * (tank - self._zero[index])

    def speed(self, now: float) -> float:
        """In mm per minute."""
        return 60 * math.hypot(*(scale(axis) * axis.velocity(now) for axis in self._axes))

    @property
    def trip(self) -> float:
        """When a limit switch opens."""
        return min(axis.trip for axis in self._axes)

    def forgive(self) -> None:
        """Ignore the limit switches on the motion planned so far."""
        for axis in self._axes:
            axis.trip = math.inf

    def started(self, now: float) -> bool:
        """Drop the finished moves, and say whether another has begun."""
        while self.moves and self.moves[0].end <= now:
            self.moves.popleft()
        return bool(self.moves) and self.moves[0].start <= now

    def add(self, now: float, target: Sequence[float], feed: float, mishap: str | None = None) -> None:
        """Queue a move at `feed` mm per minute, or as near as every axis allows."""
        start = self.rest if self.rest > now else now + _LATENCY
        origin = self.moves[-1].target if self.moves else self.position(now)
        target = self._stepped(target)
        if not (length := math.dist(origin, target)):
            return
        indices, scales = range(len(target)), self._scales
        shares = {i: abs(target[i] - origin[i]) / length for i in indices if target[i] != origin[i]}
        speed = min(max(feed, 1.0), *(self._settings[110 + i] / share for i, share in shares.items())) / 60
        acceleration = min(self._settings[120 + i] / share for i, share in shares.items())
        ramps = [acceleration * shares.get(i, 1) / scales[i] for i in indices]
        self.rest = max(
            self._axes[i].move(
                start, self._zero[i] + target[i] / scales[i], speed * share / scales[i], ramps[i], mishap
            )
            for i, share in shares.items()
        )
        self.moves.append(_Move(start, self.rest, target, feed, ramps))

    def hold(self, now: float) -> None:
        """Brake along the path, and keep the unfinished moves for `resume`."""
        self.started(now)
        self._held, self.moves = list(self.moves), deque()
        if self._held:
            rates = self._held[0].accelerations
            self.rest = max(axis.brake(now, rate) for axis, rate in zip(self._axes, rates, strict=True))

    def resume(self, now: float) -> None:
        """Go on after a hold."""
        held, self._held = self._held, []
        for move in held:
            self.add(now, move.target, move.feed)

    def halt(self, time: float) -> None:
        """Stop dead and empty the queue."""
        for axis in self._axes:
            axis.halt(time)
        self.forgive()
        self.moves, self._held, self.rest = deque(), [], time

    def _stepped(self, millimetres: Sequence[float]) -> list[float]:
        steps = self._settings
        return [round(mm * steps[100 + i]) / steps[100 + i] for i, mm in enumerate(millimetres)]
