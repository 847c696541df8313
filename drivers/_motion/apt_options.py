"""The options of a Thorlabs controller, and the units in which each family takes speeds."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .._errors import SettingError
from .._io.wired import require_count, require_range
from .._roles.instrument import quantity
from .polled_options import Count, ServoOptions, by_axis, count_sizes

_NAMES = "123"
_BRUSHED_CYCLE = 2048 / 6e6  # s
_BRUSHLESS_CYCLE = 102.4e-6


class Scale(NamedTuple):
    """What one count a second, and one count a second squared, are on the wire."""

    speed: float
    acceleration: float


SCALES = {
    "brushed": Scale(65536 * _BRUSHED_CYCLE, 65536 * _BRUSHED_CYCLE**2),
    "brushless": Scale(65536 * _BRUSHLESS_CYCLE, 65536 * _BRUSHLESS_CYCLE**2),
    "stepper": Scale(53.68, 1 / 90.9),
    "old-stepper": Scale(1.0, 1.0),
}
_FAMILIES = {
    "brushed": ("KDC101", "TDC001"),
    "brushless": ("KBD101", "TBD001", "BBD10", "BBD20"),
    "stepper": ("KST101", "TST101", "BSC20", "LTS"),
    "old-stepper": ("TST001", "BSC00", "BSC10"),
}


def family_of(model: str) -> str:
    for family, beginnings in _FAMILIES.items():
        if model.startswith(beginnings):
            return family
    raise SettingError(
        "family",
        f"is not known for the model {model!r}; look up its speed units in Thorlabs' protocol manual, and "
        f"give one of {', '.join(SCALES)}",
    )


@dataclass(frozen=True, kw_only=True)
class AptOptions(ServoOptions):
    """A cube or an LTS stage has the one axis 1; with `rack`, the axes are its bays. `counts_per_mm` names
    the linear axes with the scale of each, and `counts_per_turn` the rotary ones. `travel` is that of the
    linear axes after homing. `ramp` is the time taken to reach `max_speed` or `max_angular_speed`. `serial`
    is the number that the unit must have. `family` sets the units of speed; None goes by the model."""

    baud: int = 115200
    rack: bool = False
    counts_per_mm: dict[str, float] = field(default_factory=dict)
    counts_per_turn: dict[str, float] = field(default_factory=dict)
    travel: dict[str, tuple[float, float]] = field(default_factory=dict, metadata={"unit": "m"})
    max_speed: float = quantity(0.002, "m/s")
    max_angular_speed: float = quantity(math.radians(10), "rad/s")
    ramp: float = quantity(1.0, "s")
    serial: int | None = None
    family: Literal[None, "brushed", "brushless", "stepper", "old-stepper"] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("max_speed", self.max_speed, 1e-5, 1, "m/s")
        require_range("max_angular_speed", self.max_angular_speed, 1e-4, 100, "rad/s")
        require_range("ramp", self.ramp, 0.01, 10, "s")
        if self.serial is not None:
            require_count("serial", self.serial, 0, 2**31 - 1)
        counts = self._counts()
        if not self.rack and list(counts) != ["1"]:
            raise SettingError(
                "rack", "must be true for axes other than 1; give each cube or stage a [[rig.axes]] table"
            )
        self._check_home_first(counts)
        for axis, (low, high) in self._travel().items():
            if axis not in counts or counts[axis].unit != "m" or not -10 < low < high < 10:
                raise SettingError(
                    "travel", 'must be like { 1 = ["0 mm", "150 mm"] }, for linear axes in use'
                )

    def _counts(self) -> dict[str, Count]:
        steps = {}
        if self.counts_per_mm or not self.counts_per_turn:
            for axis, count in by_axis("counts_per_mm", self.counts_per_mm, _NAMES, "{ 1 = 409600 }").items():
                require_range("counts_per_mm", count, 1, 1e6)
                steps[axis] = 1e-3 / count
        return count_sizes(steps, self.counts_per_turn, _NAMES)

    def _travel(self) -> dict[str, tuple[float, float]]:
        return {str(axis): span for axis, span in self.travel.items()}
