"""The tank's axes as the operator sees them: in millimetres or degrees, and in which planes they can scan."""

import itertools
import math
from collections.abc import Callable

from .._scan.axes import TANK_AXES
from .._setup.scan_section import MAP_ORDER, plane_of
from .remote import Remote
from .widgets import Quantity

Plane = tuple[str, str]

_POSITIONS = (-1e5, 1e5)  # millimetres or degrees
_NO_LIMIT = {"m": 50.0, "rad": 1e5}  # a scanner that knows no limits reports ones beyond these


def position_box(axis: str, edited: Callable[[], object] | None = None, *, decimals: int = 2) -> Quantity:
    shown = TANK_AXES[axis]
    return Quantity(shown.shown_unit, shown.unit, _POSITIONS, edited, decimals=decimals)


def limits_of(station: Remote, axis: str) -> tuple[float, float] | None:
    """Where ``axis`` may go; None if that is not bounded."""
    low, high = (station.status.get("limits") or {}).get(axis, (0.0, 0.0))
    return (low, high) if max(-low, high) < _NO_LIMIT[TANK_AXES[axis].unit] else None


def is_endless(station: Remote) -> bool:
    """Whether there is a turntable on which whole turns do not count."""
    return limits_of(station, "theta") is None


def shown_position(station: Remote) -> dict[str, float]:
    """Where the axes are, with an endless turntable in its first turn."""
    position = dict(station.position or {})
    if "theta" in position and is_endless(station):
        position["theta"] = round(position["theta"], 9) % math.tau
    return position


def planes_of(station: Remote) -> dict[str, Plane]:
    """The planes that the rig can scan, the usual one first, by the names of their axes that it has."""
    fitted = [axis for axis in MAP_ORDER if axis in station.axes]
    is_array = bool(station.setup and station.setup.rig and station.setup.rig.array)
    planes: list[Plane] = [("x", "y")] if {"x", "y"} & set(fitted) else []
    if not (is_array or "source" in station.axes):
        planes += sorted(itertools.combinations(fitted, 2), key=lambda plane: "theta" in plane)
        planes = planes or [plane_of({axis}) for axis in fitted]
    return {" and ".join(axis for axis in plane if axis in fitted): plane for plane in planes}
