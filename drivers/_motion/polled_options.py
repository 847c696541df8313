"""Options that the ESP, Galil and VXM drivers have in common."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .._errors import SettingError
from .._io.wired import WiredOptions, require_count, require_range
from .._roles.instrument import quantity


@dataclass(frozen=True, kw_only=True)
class PolledOptions(WiredOptions):
    """Axes are homed one at a time from the last to the first, unless `home_first` puts one ahead."""

    baud: int
    home_first: str | int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("baud", self.baud, 300, 2_000_000)

    def _check_home_first(self, axes: Collection[str]) -> None:
        if self.home_first is not None and str(self.home_first).upper() not in axes:
            raise SettingError("home_first", f"must be one of {', '.join(axes)}, not {self.home_first!r}")


@dataclass(frozen=True, kw_only=True)
class Tolerances(WiredOptions):
    """`tolerance` is how far an axis may rest from its target, and `angle_tolerance` the same for a rotary
    one. `home_time` is the longest search for home."""

    tolerance: float = quantity(10e-6, "m")
    angle_tolerance: float = quantity(math.radians(0.01), "rad")
    home_time: float = quantity(120.0, "s")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("tolerance", self.tolerance, 1e-9, 1e-3, "m")
        require_range("angle_tolerance", self.angle_tolerance, 1e-9, 0.02, "rad")
        require_range("home_time", self.home_time, 0.01, 3600, "s")

    def _by_unit(self) -> dict[str, float]:
        return {"m": self.tolerance, "rad": self.angle_tolerance}


@dataclass(frozen=True, kw_only=True)
class ServoOptions(Tolerances, PolledOptions):
    """Options of a controller that settles near its target."""


class Count(NamedTuple):
    """How far one count takes an axis."""

    size: float
    unit: Literal["m", "rad"]


def by_axis(key: str, table: object, names: Sequence[str], example: str) -> dict[str, Any]:
    """An option that is a table by axis, with upper-case keys in the controller's order."""
    given = {str(name).upper(): value for name, value in table.items()} if isinstance(table, Mapping) else {}
    if not given or not given.keys() <= set(names):
        raise SettingError(
            key,
            f"cannot be read from the controller, so give it for each axis in use (of {', '.join(names)}), "
            f"like {example}",
        )
    return {name: given[name] for name in names if name in given}


def count_sizes(step: object, counts_per_turn: object, names: Sequence[str]) -> dict[str, Count]:
    """The axes in use, from the options `step` (for linear ones) and `counts_per_turn` (for rotary ones)."""
    found = {}
    if step or not counts_per_turn:
        example = f'{{ {names[0]} = "5 um", {names[1]} = "5 um" }}'
        for axis, size in by_axis("step", step, names, example).items():
            require_range("step", size, 1e-9, 1e-3, "m")
            found[axis] = Count(size, "m")
    if counts_per_turn:
        example = f"{{ {names[2]} = 36000 }}"
        for axis, counts in by_axis("counts_per_turn", counts_per_turn, names, example).items():
            require_range("counts_per_turn", counts, 8, 1e9)
            if axis in found:
                raise SettingError("counts_per_turn", f"names axis {axis}, which `step` says is linear")
            found[axis] = Count(math.tau / counts, "rad")
    return dict(sorted(found.items()))
