"""A scan in the few terms that MFMC and .nde have: one layer of coupling over one specimen."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from echotank import imaging

from .._scan.recording import Recording
from .._scan.upright import upright_volts


@dataclass(frozen=True)
class Stack:
    """What is not known, or not there, is 0."""

    coupling_speed: float = 0.0
    coupling_height: float = 0.0
    speed: float = 0.0
    shear_speed: float = 0.0
    thickness: float = 0.0
    material: str = "unknown"


def standard_stack(scan: Recording, warn: Callable[[str], None]) -> Stack:
    """The layers of ``scan``. Says what only echotank will find in the file, and refuses shots."""
    info, part = scan.info, scan.info.setup.part
    if not info.layout.one_probe:
        raise ValueError("this format has no place for pitch-catch shots; export them to .h5")
    if part is None:
        return Stack()
    if len(part.layers) > 1 and "z" in info.raster.plane:
        warn(
            "the water path changes with z, and the format has a place for only one, "
            "so only echotank will know the layers and their sound speeds"
        )
        return Stack()
    if len(part.layers) > 2:
        warn("the format has a place for two layers, so only echotank will know of those below")
    first, specimen = part.layers[0], part.layers[:2][-1]
    coupling = (0.0, 0.0)
    if len(part.layers) > 1:
        height = (
            first.thickness if isinstance(first.thickness, float) else _water_path(scan, first.sound_speed)
        )
        if not height:
            warn("the water path is not known, so other programs will take this for a contact test")
        coupling = (first.sound_speed, height)
    speeds = (0.0, specimen.sound_speed) if part.wave == "sh" else (specimen.sound_speed, 0.0)
    thickness = specimen.thickness if isinstance(specimen.thickness, float) else 0.0
    return Stack(*coupling, *speeds, thickness, specimen.material or "unknown")


def _water_path(scan: Recording, speed: float) -> float:
    """From the front wall in the middle line; 0 where there is none."""
    info, line = scan.info, scan.line(scan.lines_stored // 2)
    volts, centres = upright_volts(info, line.samples)
    places = info.raster.points.values if info.layout.is_section else centres[:, 0]
    with contextlib.suppress(ValueError):
        wall = imaging.find_surface(volts, info.timebase, places, speed=speed, reference=info.reference)
        return float(wall.water_path_at(np.mean(places)))
    return 0.0


def element_size(probe: imaging.Probe) -> tuple[float, float]:
    """The stated size, or else the distance between neighbours, since both formats require one."""
    if probe.element_size is not None:
        return probe.element_size
    if len(probe.elements) < 2:
        return (probe.diameter or 0.0,) * 2
    distances = np.linalg.norm(np.subtract(probe.elements[1:], probe.elements[0]), axis=1)
    return (float(distances.min()),) * 2


def chunk_rows(rows: int, row_bytes: int) -> int:
    """How many of ``rows`` make an HDF5 chunk: as equal a share as stays under a megabyte."""
    pieces = -(-rows * row_bytes // 2**20)
    return max(-(-rows // pieces), 1)
