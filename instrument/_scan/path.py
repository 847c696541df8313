"""Where a scan takes the probe: lines of points, over any one or two axes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .axes import TANK_AXES, Axis, Steps

MOST_LINES = 1_000_000
MOST_POINTS = 1_000_000
FROM_ABOVE = ("x", "y")
_SPANNABLE = ("x", "y", "z", "theta")


@dataclass(frozen=True, kw_only=True)
class ScanPath:
    """``lines`` of ``points``. The lines run ``along`` one axis of the ``plane``, and step ``across`` it.

    ``plane`` names the coordinates of a map's columns and rows. Each other axis stands at the position in its
    own field; ``theta`` is None where nothing turns.
    """

    points: Steps
    lines: Steps
    along: str = "x"
    serpentine: bool = False
    plane: tuple[str, str] = FROM_ABOVE
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    theta: float | None = None

    def __post_init__(self) -> None:
        for name, steps, most in (("points", self.points, MOST_POINTS), ("lines", self.lines, MOST_LINES)):
            if not 1 <= steps.count <= most:
                raise ValueError(f"the number of {name} must be 1 to {most:,}, not {steps.count:,}")
            if not (np.isfinite([steps.start, steps.step]).all() and steps.step):
                raise ValueError(f"the step between {name} must be finite and not zero, not {steps.step}")
        if len(set(self.plane) & set(_SPANNABLE)) != 2 or self.along not in self.plane:
            allowed = ", ".join(_SPANNABLE)
            raise ValueError(f"lines along {self.along} must lie in a plane of two of {allowed}")
        if not all(math.isfinite(position) for position in self.standing.values()):
            raise ValueError("the position of each axis must be finite")

    @property
    def across(self) -> str:
        return self.plane[1] if self.along == self.plane[0] else self.plane[0]

    @property
    def spans(self) -> dict[str, Steps]:
        """The positions on the two axes of the plane, by name, ``along`` first."""
        return {self.along: self.points, self.across: self.lines}

    @property
    def standing(self) -> dict[str, float]:
        """The position of each axis outside the plane."""
        places = {"x": self.x, "y": self.y, "z": self.z, "theta": self.theta}
        return {name: place for name, place in places.items() if place is not None and name not in self.plane}

    @property
    def columns(self) -> tuple[str, ...]:
        """The axis of each column of ``positions``: x, y, z, and theta where something turns."""
        return tuple(name for name in _SPANNABLE if name in self.plane or name in self.standing)

    @property
    def axes(self) -> tuple[Axis, Axis]:
        """The axes of a map's columns and rows."""
        return TANK_AXES[self.plane[0]], TANK_AXES[self.plane[1]]

    @property
    def closes(self) -> bool:
        """Whether theta goes right round, so that its first position is a neighbour of its last."""
        return "theta" in self.plane and self.spans["theta"].go_round(TANK_AXES["theta"])

    @property
    def first_z(self) -> float:
        """The height at which the scan starts, and at which a stated water path holds."""
        return self.spans["z"].start if "z" in self.plane else self.z

    def extent(self, axis: str) -> tuple[float, float]:
        """The lowest and the highest position on one of the ``columns``."""
        if axis not in self.plane:
            return self.standing[axis], self.standing[axis]
        steps = self.spans[axis]
        return min(steps.start, steps.last), max(steps.start, steps.last)

    def turns_towards(self, theta: float, here: float) -> int:
        """The whole turns to add to the path's ``theta``, for a table that stands at ``here``.

        A scan that goes right round takes the short way, so that it keeps turning. One of an arc stays on
        that arc, since the rest of the turn may not be clear.
        """
        if not self.closes:
            return round((here - sum(self.extent("theta")) / 2) / math.tau)
        onward = self.spans["theta"].step / 4  # settles a tie
        return round((here + onward - theta) / math.tau)

    def is_reversed(self, line: int) -> bool:
        """Whether the probe travels along ``line`` from its last point to its first."""
        return self.serpentine and line % 2 == 1

    def travel(self, line: int) -> slice:
        """Puts the points of ``line`` in the order in which the probe comes to them, and back."""
        return slice(None, None, -1 if self.is_reversed(line) else 1)

    def positions(self, line: int) -> NDArray[np.float64]:
        """The planned position of each point of ``line``: shape (points, columns)."""
        places = {**self.standing, self.across: self.lines.start + line * self.lines.step}
        positions = np.empty((self.points.count, len(self.columns)))
        for column, name in enumerate(self.columns):
            positions[:, column] = self.points.values if name == self.along else places[name]
        return positions

    def nearest(self, place: Mapping[str, float]) -> tuple[int, int]:
        """The numbers of the line and of the point that are nearest to ``place``."""
        if "theta" in self.plane:
            middle = sum(self.extent("theta")) / 2
            place = {**place, "theta": middle + math.remainder(place["theta"] - middle, math.tau)}
        return self.lines.nearest(place[self.across]), self.points.nearest(place[self.along])


def safe_approach(
    target: Mapping[str, float], height: float | None, deepest: float = math.inf
) -> list[dict[str, float]]:
    """The moves that take the probe to ``target``: it rises, then moves sideways or turns, then descends.

    ``height`` is its present z, which is needed only if ``target`` has one. Nothing moves sideways or turns
    below ``deepest``.
    """
    level = {axis: value for axis, value in target.items() if axis != "z"}
    if "z" not in target or height is None or not level:
        return [dict(target)]
    clear = min(height, target["z"], deepest)
    rise = [{"z": clear}] if clear < height else []
    descent = {axis: value for axis, value in target.items() if axis != "theta"}  # only z has still to move
    return [*rise, level, descent]


STATIONARY = ScanPath(points=Steps(0.0, 1e-3, 1), lines=Steps(0.0, 1e-3, 1))
