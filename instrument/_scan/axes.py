"""The axes that a scan can move, and evenly spaced positions on one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._setup.units import format_quantity

_SAME_PLACE = 0.01  # of a step


@dataclass(frozen=True)
class Axis:
    """A coordinate in ``unit``, "m" or "rad". Positions that are one ``period`` apart are the same place."""

    name: str
    unit: str = "m"
    period: float | None = None

    @property
    def shown_unit(self) -> str:
        """The unit that people see."""
        return "deg" if self.unit == "rad" else "mm"

    @property
    def shown_scale(self) -> float:
        """How many of ``shown_unit`` make one ``unit``."""
        return math.degrees(1) if self.unit == "rad" else 1e3

    def in_words(self, value: float, digits: int = 7) -> str:
        return format_quantity(value + 0.0, self.unit, digits)

    def speed_in_words(self, speed: float, digits: int = 3) -> str:
        return f"{self.in_words(speed, digits)}/s"

    def steps(self, first: float, last: float, step: float) -> "Steps":
        """Whole steps from ``first`` that never pass ``last``, and never come round to ``first`` again."""
        count = math.floor(abs(last - first) / step + 1e-6) + 1
        if self.period is not None:
            count = min(count, math.ceil(self.period / step - _SAME_PLACE))
        return Steps(first, math.copysign(step, last - first), count)


# z points down, towards the part. theta turns the part, and source carries the sender of a pitch-catch scan.
TANK_AXES = {
    axis.name: axis
    for axis in (Axis("x"), Axis("y"), Axis("z"), Axis("theta", "rad", math.tau), Axis("source"))
}


@dataclass(frozen=True)
class Steps:
    """``count`` positions from ``start``. ``step`` is negative in a scan towards lower coordinates."""

    start: float
    step: float
    count: int

    @property
    def values(self) -> NDArray[np.float64]:
        return self.start + self.step * np.arange(self.count, dtype=np.float64)

    @property
    def last(self) -> float:
        return self.start + self.step * (self.count - 1)

    def go_round(self, axis: Axis) -> bool:
        """Whether, on ``axis``, the first position is at most a step on from the last."""
        if axis.period is None or self.count < 2:
            return False
        return self.count >= axis.period / abs(self.step) - _SAME_PLACE

    def nearest(self, position: float) -> int:
        """The number of the position that is nearest to ``position``."""
        return min(max(round((position - self.start) / self.step), 0), self.count - 1)

    def in_words(self, axis: Axis, digits: int = 7) -> str:
        first, last = (axis.in_words(round(float(end), 12), digits) for end in self.values[[0, -1]])
        if self.count == 1:
            return first
        return f"{first} to {last}, {self.count:,} positions {axis.in_words(abs(self.step), digits)} apart"
