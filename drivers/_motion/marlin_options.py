"""The options of a printer that runs Marlin."""

import math
from dataclasses import dataclass, field

from .._io.wired import require_count, require_range
from .._roles.instrument import quantity
from .marlin_board import AXES
from .polled_options import Tolerances, by_axis


@dataclass(frozen=True, kw_only=True)
class MarlinOptions(Tolerances):
    """`startup` is how long the board may take to start. `max_speed` and `max_angular_speed` cap the
    firmware's own. `steps_per_mm` is for firmware that does not tell them. `rotary` names axes that
    are scaled in degrees, besides A, B and C."""

    baud: int = 115200
    tolerance: float = quantity(25e-6, "m")
    startup: float = quantity(3.0, "s")
    max_speed: float = quantity(0.05, "m/s")
    max_angular_speed: float = quantity(math.radians(30), "rad/s")
    steps_per_mm: dict[str | int, float] = field(default_factory=dict)
    rotary: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("baud", self.baud, 300, 2_000_000)
        require_range("startup", self.startup, 0, 60, "s")
        require_range("max_speed", self.max_speed, 1e-5, 2, "m/s")
        require_range("max_angular_speed", self.max_angular_speed, 1e-4, 100, "rad/s")
        for steps in self._steps().values():
            require_range("steps_per_mm", steps, 0.1, 1e6)

    def _steps(self) -> dict[str, float]:
        given = self.steps_per_mm
        return by_axis("steps_per_mm", given, AXES, "{ X = 80, Y = 80, Z = 400 }") if given else {}
