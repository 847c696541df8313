"""What the simulated ESP, Galil and VXM share: motors that are counted and moved one by one."""

import math
from collections.abc import Mapping

from ..._physics.bounds import require
from ..._serving.simulator import Simulator
from ..._tank.axis import Axis
from ..._tank.state import Tank


class Motor:
    """A tank axis as a controller sees it: in counts of `step` metres or radians, from a zero of its own.

    Attributes:
        speed, acceleration, deceleration: In counts and seconds. The gentler ramp is used at both ends.
        heading: The sign of the latest move.
        homing: Whether that move is a search for the home switch.
    """

    def __init__(self, axis: Axis, step: float) -> None:
        require("step", step, "m", above=0)
        self.axis, self.step = axis, step
        self.speed = self.acceleration = self.deceleration = 1.0
        self.on = self.homing = False
        self.heading = 1
        self._zero = 0

    def count(self, now: float) -> int:
        return round(self.axis.motor(now) / self.step) - self._zero

    def define(self, now: float, count: int) -> None:
        """Call the present position `count`."""
        self._zero += self.count(now) - count

    def place(self, count: float) -> float:
        """Where a count is in the tank."""
        return (count + self._zero) * self.step

    def count_at(self, place: float) -> int:
        """The count at a place. The end of an endless axis is as far as 32 bits reach."""
        return round(min(max(place / self.step, -(2**31)), 2**31 - 1)) - self._zero

    @property
    def home(self) -> int:
        """The count at the home switch, which is at the tank's zero if the axis gets there."""
        low, high = self.axis.travel
        return self.count_at(0.0 if low < 0 < high else (low + high) / 2)

    @property
    def limits(self) -> tuple[int, int]:
        """Soft limits that keep a homed axis 1 mm or 1 mrad clear of its switches."""
        low, high = self.axis.travel
        return self.count_at(low + 1e-3) - self.home, self.count_at(high - 1e-3) - self.home

    def moving(self, now: float) -> bool:
        return self.axis.rest > now

    def passing(self, now: float, count: int) -> float:
        """When the move under way reaches `count`, or else ends."""
        end = min(self.axis.rest, self.axis.trip)
        return self.axis.crossing(self.place(count), now, end) if now < end < math.inf else now

    def on_switch(self, now: float, sign: int) -> bool:
        return sign * (self.axis.motor(now) - self.axis.travel[sign > 0]) > -1e-9

    def go(self, now: float, count: int, mishap: str | None) -> None:
        """Move to `count`, after braking if a move is under way."""
        start = self.axis.brake(now, self.deceleration * self.step) if self.moving(now) else now
        self.heading = 1 if count >= self.count(start) else -1
        ramp = min(self.acceleration, self.deceleration) * self.step
        self.axis.move(start, self.place(count), self.speed * self.step, ramp, mishap)

    def brake(self, now: float) -> None:
        if self.moving(now):
            self.axis.brake(now, self.deceleration * self.step)

    def halt(self, now: float) -> None:
        self.axis.halt(min(now, self.axis.trip))
        self.axis.trip = math.inf

    def tripped(self, now: float) -> bool:
        """Stop dead if a limit switch has opened, and say so once."""
        if hit := self.axis.trip <= now:
            self.halt(now)
        return hit


class MotorController(Simulator):
    """A controller of `Motor`s. Switching it on stops them and zeroes their counts."""

    _FAULTS = ("limit", "stall")

    def __init__(
        self,
        tank: Tank,
        wiring: Mapping[str, str] | None,
        step: float,
        baud: float,
        counts_per_turn: float,
    ) -> None:
        super().__init__(tank)
        if baud != math.inf:
            require("baud", baud, above=0)
        self._baud = baud
        require("counts_per_turn", counts_per_turn, above=0)
        steps = {"m": step, "rad": math.tau / counts_per_turn}
        self._motors = {name: Motor(axis, steps[axis.unit]) for name, axis in self._wire(wiring).items()}

    def _power_up(self) -> None:
        now = self._clock.now()
        for motor in self._motors.values():
            self._tank._set_trigger_output(motor.axis)
            motor.halt(now)
            motor.define(now, 0)
            motor.on = motor.homing = False

    def _go(self, motor: Motor, count: int) -> None:
        now = self._clock.now()
        fault = self._take("limit", "stall") if count != motor.count(now) else None
        motor.go(now, count, fault.kind if fault else None)

    def _tripped(self, motor: Motor, now: float) -> bool:
        if motor.axis.trip <= now:
            self._tank._catch_up()  # while the axis still knows where its trigger pulses ended
        return motor.tripped(now)

    def _next_event(self) -> float:
        now = self._clock.now()
        ends = (min(motor.axis.rest, motor.axis.trip) for motor in self._motors.values() if motor.moving(now))
        return min(ends, default=math.inf)

    def _keep_waiting(self) -> None:
        """A client has been told that something moves, and is waiting for that to change."""
        self._clock.hurry(self._next_event())
