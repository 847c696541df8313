"""Keeping the probe out of the part, as far as the set-up says where that is."""

from .._scan.axes import TANK_AXES
from .._scan.path import ScanPath
from .._setup import Setup, setup_error


def check_clearance(setup: Setup, path: ScanPath, deepest: float) -> None:
    """Refuse a scan that takes the probe down to the z ``deepest``, if that uses up the stated water path."""
    water = setup.part.layers[0].thickness if setup.part else None
    descent = deepest - path.first_z
    if not isinstance(water, float) or descent < water - 1e-9:
        return
    words = TANK_AXES["z"].in_words
    with_run_up = ", with its run-up," if deepest > path.extent("z")[1] else ""
    raise setup_error(
        setup,
        "scan.z",
        f"the scan{with_run_up} would lower the probe into the part: it descends {words(descent, 4)}, and "
        f"the water path at the first z is {words(water)} (part.layers[1].thickness); stay above "
        f"z = {words(path.first_z + water)}",
    )
