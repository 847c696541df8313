"""Options that the ESP, Galil and VXM drivers have in common."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
class ServoOptions(PolledOptions):
    """`tolerance` is how far an axis may rest from its target; `home_time`, the longest search for home."""

    tolerance: float = quantity(10e-6, "m")
    home_time: float = quantity(120.0, "s")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("tolerance", self.tolerance, 1e-9, 1e-3, "m")
        require_range("home_time", self.home_time, 0.01, 3600, "s")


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


def step_sizes(table: object, names: Sequence[str]) -> dict[str, float]:
    """The option `step`: the travel of one count, by axis."""
    steps = by_axis("step", table, names, f'{{ {names[0]} = "5 um", {names[1]} = "5 um" }}')
    for size in steps.values():
        require_range("step", size, 1e-9, 1e-3, "m")
    return steps
