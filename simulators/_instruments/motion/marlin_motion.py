"""How Marlin moves: its planner, its switches and its homing."""

import math
from collections.abc import Iterator, Mapping

from ..._physics.bounds import require
from ..._tank.state import Tank
from .motor import MotorController

_LEAST_MOVE = 6  # steps; a shorter move is held over, and joined to the next
_HOMING_FEED = {"Z": 4.0}  # mm/s; 50 for the others


class MarlinMotion(MotorController):
    """Coordinates are in millimetres, or degrees on the turntable. Its one switch is at each axis's low end.

    A motor that meets the end of its axis unwatched skips steps, and the counts go on.
    """

    _AXES = ("X", "Y", "Z", "A")

    def __init__(
        self, tank: Tank, wiring: Mapping[str, str] | None, steps_per_mm: Mapping[str, float], baud: float
    ) -> None:
        wiring = {"X": "x", "Y": "y", "Z": "-z"} if wiring is None else wiring
        super().__init__(tank, wiring, 1e-5, baud, 3600)
        if "A" not in wiring:
            del self._motors["A"]
        given = {str(name).upper(): steps for name, steps in steps_per_mm.items()}
        self._steps = {name: given.get(name, 400.0 if name == "Z" else 80.0) for name in self._motors}
        self._top = {name: 5.0 if name == "Z" else 500.0 for name in self._motors}
        self._ramp = {name: 100.0 if name == "Z" else 500.0 for name in self._motors}
        self._ends: dict[str, tuple[float, float]] = {}
        for name, motor in self._motors.items():
            require("steps_per_mm", self._steps[name], above=0)
            size = 1e-3 if motor.axis.unit == "m" else math.tau / 360
            motor.step = size / self._steps[name]
            low, high = (min(max(end / size, -36000.0), 36000.0) for end in motor.axis.travel)
            self._ends[name] = (low, high)

    def _power_up(self) -> None:
        super()._power_up()
        self._native = dict.fromkeys(self._motors, 0.0)  # the last target, before offsets and levelling
        self._planned = dict.fromkeys(self._motors, 0)
        self._shift = dict.fromkeys(self._motors, 0.0)
        self._homed: set[str] = set()
        self._watching = False
        self._clipping = True
        self._slope = 0.0  # of the levelled bed along X
        self._dropping_until = 0.0
        self._sought: str | None = None
        self._missed = False

    def _say(self, line: str) -> None:
        self._send(line.encode("latin-1") + b"\n")

    def _rest(self) -> float:
        """When every planned move has ended, and the planner takes new ones."""
        return max(self._dropping_until, *(motor.axis.rest for motor in self._motors.values()))

    def _mishap(self) -> str | None:
        fault = self._take("limit", "stall")
        return fault.kind if fault else None

    def _plan(self, target: Mapping[str, float], feed: float) -> None:
        """Queue a straight move. It starts from rest, where the real planner would blend."""
        now = self._clock.now()
        self._native |= target
        levelled = self._native | {"Z": self._native["Z"] + self._slope * self._native["X"]}
        goal = {name: round(place * self._steps[name]) for name, place in levelled.items()}
        steps = {name: abs(count - self._planned[name]) for name, count in goal.items()}
        if max(steps.values()) < _LEAST_MOVE or now < self._dropping_until:
            return
        lengths = {name: count / self._steps[name] for name, count in steps.items() if count}
        shares = {name: length / math.hypot(*lengths.values()) for name, length in lengths.items()}
        speed = min(feed, *(self._top[name] / share for name, share in shares.items()))
        ramp = min(500.0, *(self._ramp[name] / share for name, share in shares.items()))
        start = max(now, self._rest())
        mishap = self._mishap()
        for name, share in shares.items():
            motor = self._motors[name]
            size = share * motor.step * self._steps[name]
            motor.axis.move(start, motor.place(goal[name]), speed * size, ramp * size, mishap)
            mishap = None
        self._planned = goal

    def _watch_switches(self) -> None:
        """The planner is not told of a move that was cut short, so it reports the target all the same."""
        now = self._clock.now()
        for name, motor in self._motors.items():
            if (moment := motor.axis.trip) > now:
                continue
            for stopped in self._motors if self._watching else [name]:
                self._motors[stopped].halt(moment)
            if self._sought:
                self._missed = True
            elif self._watching:
                self._say(f"echo:endstops hit:  {name}:{motor.count(now) / self._steps[name]:.2f}")
            for stopped in self._motors if self._watching else [name]:
                self._motors[stopped].define(now, self._planned[stopped])

    def _quick_stop(self) -> None:
        now = self._clock.now()
        for name, motor in self._motors.items():
            motor.halt(now)
            self._planned[name] = motor.count(now)
            self._native[name] = self._planned[name] / self._steps[name]
        self._dropping_until = now + 1.0
        self._missed = self._sought is not None

    def _home(self, name: str) -> Iterator[None]:
        """Yields while it waits. `_missed` then tells whether the switch was not where it had seemed."""
        motor, now = self._motors[name], self._clock.now()
        endless = math.isinf(motor.axis.travel[0])
        switch = 0.0 if endless else motor.axis.travel[0]
        size = motor.step * self._steps[name]
        mishap = self._mishap()
        self._sought = name
        speed = _HOMING_FEED.get(name, 50.0) * size
        motor.axis.move(now, switch, speed, self._ramp[name] * size, mishap)
        yield
        self._sought = None
        self._native[name] = 0.0 if endless else self._ends[name][0]
        self._planned[name] = round(self._native[name] * self._steps[name])
        motor.define(self._clock.now(), self._planned[name])
        self._shift[name] = 0.0
        self._homed.add(name)
