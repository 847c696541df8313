"""Where the set-up puts the walls."""

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import ScanInfo
from .channels import hears_walls


def stated_medium(info: ScanInfo, water_path: float | None = None) -> imaging.Medium | None:
    """The layers, under a measured ``water_path`` if one is given. None while they are not known."""
    part = info.setup.part
    if part is None or (part.finds_water_path and water_path is None):
        return None
    return part.medium(water_path)


def wall_times(medium: imaging.Medium) -> NDArray[np.float64]:
    """When the echo of the bottom of each layer is due, for the layers that have a thickness."""
    depths = np.cumsum([layer.thickness for layer in medium.layers if layer.thickness])
    return medium.echo_time(depths)


def has_back_wall(medium: imaging.Medium) -> bool:
    return medium.layers[-1].thickness is not None


def has_front_wall(info: ScanInfo) -> bool:
    """Whether water, or a delay line, lies between a pulse-echo probe and the part."""
    part = info.setup.part
    return part is not None and hears_walls(info) and (len(part.layers) > 1 or part.finds_water_path)


def begins_before(info: ScanInfo, echo: float) -> bool:
    """Whether the record holds the rise of an echo due at ``echo``. One that starts at the face does not."""
    frequency = info.setup.probe.frequency
    rise = 0.5 / frequency if frequency else 2 / info.timebase.rate
    return info.timebase.delay + rise <= echo
