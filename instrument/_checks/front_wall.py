"""The front wall that the data show, against the one in the set-up: its distance and its tilt."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import ScanInfo
from .._setup.processing import FRONT_WALL
from .channels import hears_walls, record_key
from .finding import Finding, mm
from .layers import begins_before, has_front_wall, stated_medium, wall_times
from .sample import Sample

_WORTH_LEVELLING = math.radians(0.5)
_WORTH_MEASURING = 1e-3
_RISE = 2.0  # periods from an echo's onset to its peak, at most
_STEEPEST_WAVE = math.sin(math.radians(10))  # in the water; a steeper wave's echo misses the array


@dataclass(frozen=True, eq=False)
class FrontWall:
    """The ``water_path`` in the middle of the sample, and the ``onsets`` (n,) of its echo in each A-scan.

    ``tilt`` is 0 where the data cannot tell it from none. In a typical patch, the echo at the lowest
    point of the face comes ``spread`` seconds after that in the middle.
    """

    water_path: float
    tilt: float
    onsets: NDArray[np.float64]
    spread: float


def looks_down(info: ScanInfo) -> bool:
    """Whether some A-scans show the walls as one probe would see them."""
    part, firing = info.setup.part, info.firing
    if part is None or not hears_walls(info):
        return False
    if isinstance(firing, imaging.PlaneWaves):
        span = float(np.ptp(info.setup.probe.probe().elements, axis=0).max())
        sweep = float(np.ptp(firing.delays, axis=1).min())
        return sweep * part.layers[0].sound_speed <= _STEEPEST_WAVE * span
    if isinstance(firing, imaging.Pairs):
        return bool(np.abs(firing.transmit - firing.receive).min() <= 1)
    return True


def measure_front_wall(sample: Sample) -> FrontWall | None:
    """None if there is none to see: in a contact test, or where the record begins behind it."""
    info, part = sample.info, sample.info.setup.part
    if part is None or not has_front_wall(info):
        return None
    medium = stated_medium(info)
    if medium is not None and not begins_before(
        info, wall_times(medium)[0] + (info.setup.probe.delay or 0.0)
    ):
        return None
    speed = part.layers[0].sound_speed
    onsets, surfaces, origins = [], [], []
    for patch in sample.patches:
        try:
            surface = imaging.find_surface(patch.volts, info.timebase, patch.x, patch.y, speed=speed)
        except ValueError:
            onsets.append(np.full(patch.x.size * patch.y.size, np.nan))
            continue
        onsets.append(2 * surface.water_path_at(patch.x, patch.y[:, None]).ravel() / speed)
        surfaces.append(surface)
        origins.append(patch.origin)
    if not surfaces:
        return None
    paths = np.array([surface.water_path for surface in surfaces])
    typical = surfaces[int(np.argsort(paths)[(len(paths) - 1) // 2])]
    tilt = max(_sure_tilt(typical), _tilt_between(np.array(origins), paths))
    corners = sample.patches[0].x, sample.patches[0].y[:, None]
    spread = 2 * (float(typical.water_path_at(*corners).max()) - typical.water_path) / speed
    return FrontWall(typical.water_path, tilt, np.concatenate(onsets), spread)


def _sure_tilt(surface: imaging.Surface) -> float:
    pairs = ((surface.tilt_x, surface.tilt_x_error), (surface.tilt_y, surface.tilt_y_error))
    return math.atan(math.hypot(*(math.tan(tilt) for tilt, error in pairs if abs(tilt) > 3 * error)))


def _tilt_between(origins: NDArray[np.float64], paths: NDArray[np.float64]) -> float:
    """The tilt that the water paths under a scanned array's places show, if three or more agree on it."""
    if len(paths) < 3 or np.ptp(origins, axis=0).max() < 2e-3:
        return 0.0
    places, drops = origins - origins.mean(axis=0), paths - paths.mean()
    slopes = np.linalg.lstsq(places, drops, rcond=0.05)[0]
    if np.abs(places @ slopes - drops).max() > 0.1 * np.ptp(drops):
        return 0.0
    return math.atan(math.hypot(*slopes))


def hidden_until(info: ScanInfo, wall: FrontWall | None, frequency: float) -> float:
    """Until when a face that is tilted under an array passes for reflectors in the part; else 0."""
    if wall is None or info.setup.part is None or info.firing is None or wall.tilt <= _WORTH_LEVELLING:
        return 0.0
    return 2 * wall.water_path / info.setup.part.layers[0].sound_speed + wall.spread + _RISE / frequency


def check_tilt(info: ScanInfo, wall: FrontWall, frequency: float) -> Finding | None:
    if info.setup.imaging.level or wall.tilt <= _WORTH_LEVELLING:
        return None
    remedy = "--level corrects it (imaging.level)"
    medium = stated_medium(info, wall.water_path)
    if info.firing is not None and medium is not None:
        hidden = float(medium.depth(hidden_until(info, wall, frequency))) - wall.water_path
        remedy = (
            f"reflectors are misplaced, and none is listed in the top {hidden * 1e3:.1f} mm, where the "
            "face's own echo is drawn; set the array parallel to the face"
        )
    return Finding("tilt", f"the part is tilted by {math.degrees(wall.tilt):.2f} deg; {remedy}", wall.tilt)


def check_water_path(info: ScanInfo, wall: FrontWall, frequency: float) -> Finding | None:
    medium, chosen = stated_medium(info), info.setup.imaging
    if medium is None or chosen.level:
        return None
    speed, given = medium.layers[0].speed, float(medium.tops[1])
    found = wall.water_path - _pulse_delay(info) * speed / 2
    slack = max(_WORTH_MEASURING, _RISE / frequency * speed / 2)
    # A reference from the front wall takes an echo that is a little late for the pulse's own delay.
    late = slack + (2 * _RISE / frequency * speed / 2 if chosen.reference == FRONT_WALL else 0.0)
    early = slack + min(_pulse_delay(info), _RISE / frequency) * speed / 2
    if -early <= found - given <= late:
        return None
    thickness = sum(layer.thickness or 0.0 for layer in medium.layers[1:])
    return Finding(
        "water path",
        f"the front wall shows a water path of {mm(found)}, not the {mm(given)} given; "
        f'thickness = "auto" measures it (part.layers[1].thickness), unless the water\'s speed, '
        f"probe.delay or {record_key(info, 'delay')} is wrong",
        found,
        tentative=found - given > max(0.9 * thickness, 5e-3),  # as far down as the floor under the part
    )


def _pulse_delay(info: ScanInfo) -> float:
    """How late the set-up says that an echo peaks."""
    echo = info.reference
    if echo is None:
        return info.setup.probe.delay or 0.0
    return float(echo.delay + imaging.envelope(echo.samples).argmax() / echo.rate)
