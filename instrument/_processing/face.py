"""Where the part's face is, from the times that the gates measure for its echo."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from echotank import imaging

from .._checks import begins_before
from .._scan.depths import Face
from .._scan.recording import ScanInfo

_MOST_ROWS, _MOST_POINTS = 256, 64  # of the scan's places and of each one's A-scans, evenly spread
_NEIGHBOURS = 9
_ON_THE_FACE = 5  # periods from where it is expected, within which an echo is the face's


class FaceFinder:
    """Keeps the time of the interface echo at a spread of positions, for a pulse of ``frequency``.

    ``count`` says how many times it has been told some. What it finds does not depend on their order.
    """

    def __init__(self, info: ScanInfo, frequency: float) -> None:
        self._info, self._period = info, 1 / frequency
        places = info.lines_planned // info.frames
        self._stride = math.ceil(places / _MOST_ROWS)
        self._samples = np.full((math.ceil(places / self._stride), _MOST_POINTS, 3), np.nan)
        self.count = 0

    def add(self, index: int, x: ArrayLike, y: ArrayLike, times: NDArray[np.floating]) -> None:
        """Take the ``times`` of line ``index``. They replace those of an earlier frame at its place."""
        row, skipped = divmod(index // self._info.frames, self._stride)
        if not skipped:
            chosen = np.linspace(0, times.size - 1, min(times.size, _MOST_POINTS)).round().astype(int)
            self._samples[row, : chosen.size] = np.column_stack(np.broadcast_arrays(x, y, times))[chosen]
            self.count += 1

    def find(self, scale: imaging.DepthScale, surface: Mapping[str, float] | None) -> Face | None:
        """The face, or None if it is not in the record. A fitted ``surface`` says which echoes are its."""
        x, y, times = self._heard().T
        timebase, raster = self._info.timebase, self._info.raster
        due = float(scale.time_at_depth(0.0))
        recorded = begins_before(self._info, due) and due <= timebase.end
        if not (times.size and scale.water_path and (surface or recorded)):
            return None
        middle = {raster.along: raster.points.values.mean(), raster.across: raster.lines.values.mean()}
        centre_x, centre_y = float(middle["x"]), float(middle["y"])
        if not surface:
            return Face(float(np.median(times)), centre_x, centre_y)
        per_metre = 2 / scale.medium.layers[0].speed
        slope_x, slope_y = (per_metre * math.sin(surface.get(f"tilt_{axis}", 0.0)) for axis in "xy")
        arrival = per_metre * surface["water_path"]
        plane = Face(arrival, surface.get("x", centre_x), surface.get("y", centre_y), slope_x, slope_y)
        late = times - arrival - slope_x * (x - plane.x) - slope_y * (y - plane.y)
        reach = _ON_THE_FACE * self._period
        late = late[(late > -reach) & (late < scale.pulse_delay + reach)]
        if not late.size:
            return None
        time = plane.time_at(centre_x, centre_y) + float(np.median(late))
        return Face(time, centre_x, centre_y, slope_x, slope_y)

    def departure(self, face: Face, x: float, y: float | None, echo: float) -> float:
        """How much later than ``face`` a bowed or stepped part answers above the ``echo`` at ``x``, ``y``."""
        heard_x, heard_y, times = self._heard().T
        distances = np.hypot(heard_x - x, 0.0 if y is None else heard_y - y)
        late = times - face.time - face.slope_x * (heard_x - face.x) - face.slope_y * (heard_y - face.y)
        # The first echo of an A-scan may be the reflector's own, as that of a wire above the part is.
        plausible = (np.abs(late) < _ON_THE_FACE * self._period) | (times < echo - 2 * self._period)
        nearest = np.argsort(distances, kind="stable")[:_NEIGHBOURS]
        nearest = nearest[plausible[nearest]]
        return float(np.median(late[nearest])) if nearest.size else 0.0

    def _heard(self) -> NDArray[np.float64]:
        samples = self._samples.reshape(-1, 3)
        return samples[np.isfinite(samples).all(axis=1)]
