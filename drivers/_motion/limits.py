"""Checks and sums that every axes driver needs."""

import math
from collections.abc import Mapping

from .._errors import LimitError, SettingError
from .._roles.axes import AxisInfo

_NAMES = {"m": "metres", "rad": "radians"}


def check_request(info: Mapping[str, AxisInfo], values: Mapping[str, float], speed: float | None) -> None:
    """Refuse unknown axes, positions that are not finite and a speed that is not positive."""
    for axis, value in values.items():
        if axis not in info:
            raise SettingError("axis", f"must be one of {', '.join(info)}, not {axis!r}")
        if not math.isfinite(value):
            raise SettingError(axis, f"must be a finite number of {_NAMES[info[axis].unit]}, not {value}")
    if speed is not None and not 0 < speed < math.inf:
        unit = next((info[axis].unit for axis in values), "m")
        raise SettingError("speed", f"must be above 0 {unit}/s, not {speed}")


def check_declared(info: Mapping[str, AxisInfo], position: Mapping[str, float]) -> None:
    """Also refuse a position so large that a step would be lost in rounding it."""
    check_request(info, position, None)
    for axis, value in position.items():
        if abs(value) > 1e6:
            raise SettingError(axis, f"must be a position in {_NAMES[info[axis].unit]}, not {value:g}")


def check_travel(axis: str, value: float, travel: tuple[float, float] | None, unit: str) -> None:
    """Refuse a position that is more than a nanometre or a nanoradian outside `travel`."""
    if travel is not None and not travel[0] - 1e-9 <= value <= travel[1] + 1e-9:
        raise LimitError(axis, value, travel[0] if value < travel[0] else travel[1], unit)


def distance_in_words(distance: float, unit: str) -> str:
    """In millimetres or degrees, for a message."""
    return f"{math.degrees(distance):.3f} deg" if unit == "rad" else f"{distance * 1e3:.3f} mm"


def longest_time(distance: float, speed: float, acceleration: float) -> float:
    """An upper bound on the time of a move from rest to rest: d / v + v / a, at the peak speed v."""
    peak = min(speed, math.sqrt(abs(distance) * acceleration))
    return abs(distance) / peak + peak / acceleration if peak else 0.0
