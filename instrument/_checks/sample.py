"""A bounded sample of a scan's A-scans, which is the same whichever way the scan ran."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._scan.path import FROM_ABOVE
from .._scan.recording import Recording, ScanInfo
from .._scan.upright import upright_volts
from .layers import has_front_wall, stated_medium, wall_times

_MOST_LINES, _MOST_FRAMES = 13, 3
_MOST_TRACES, _MOST_VALUES = 512, 2**20
_TRANSMIT_SHARE = 0.05  # of the time to the record's end, in which a contact probe still rings


@dataclass(frozen=True, eq=False)
class Patch:
    """Volts (y, x, t) that can show one plane, taken at ``x`` and ``y`` from the place ``origin``."""

    volts: NDArray[np.float32]
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    origin: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Sample:
    """``codes`` (n, t) are the samples as recorded. The ``patches`` hold the same A-scans, in order.

    Where the probe descends or the part turns, the walls are no planes over the scan. ``level`` is then a
    sample at the first z and angle, and ``drops`` (n,) say how far below that z each A-scan was taken.
    """

    info: ScanInfo
    codes: NDArray[np.float32]
    patches: list[Patch]
    level: "Sample | None" = None
    drops: NDArray[np.float64] | float = 0.0

    @cached_property
    def baselines(self) -> NDArray[np.float32]:
        return np.asarray(np.median(self.codes, axis=1, keepdims=True))

    @cached_property
    def settled(self) -> int:
        """The first sample after the transmit pulse has died down."""
        timebase, medium = self.info.timebase, stated_medium(self.info)
        settled = _TRANSMIT_SHARE * timebase.end
        if medium is not None and has_front_wall(self.info):
            settled = max(settled, min(wall_times(medium)[0], timebase.end) / 4)
        return min(int(np.searchsorted(timebase.times, settled)), timebase.samples // 2)

    @cached_property
    def echoes(self) -> NDArray[np.float32]:
        """The codes less their baselines, from ``settled`` on."""
        return np.asarray(self.codes[:, self.settled :] - self.baselines)

    @cached_property
    def quantum(self) -> float:
        """The step between the digitizer's levels; next to nothing if the samples are not rounded."""
        steps = np.diff(np.unique(self.codes[:: max(len(self.codes) // 16, 1)]))
        return float(steps.min()) if steps.size else 0.0


def take_sample(source: Recording, info: ScanInfo, lines: int) -> Sample:
    """A-scans from all over the first ``lines`` of ``source``."""
    most = max(min(_MOST_TRACES, _MOST_VALUES // info.timebase.samples), 16)
    if info.layout.traces_per_stop > 1:
        return _of_frames(source, info, lines, most)
    path, traces = info.raster, info.line_shape[0]
    rows = _spread(lines, min(_MOST_LINES, most // 4))
    points = _spread(traces, most // rows.size)
    whole = _of_lines(source, info, rows, points)
    if path.plane == FROM_ABOVE:
        return whole
    z = np.concatenate([path.positions(int(row))[points, path.columns.index("z")] for row in rows])
    level_rows = rows if path.across in FROM_ABOVE else rows[:1]
    level_points = points if path.along in FROM_ABOVE else points[:1]
    return replace(whole, level=_of_lines(source, info, level_rows, level_points), drops=z - path.first_z)


def _of_lines(source: Recording, info: ScanInfo, rows: NDArray[np.intp], points: NDArray[np.intp]) -> Sample:
    codes = np.nan_to_num(np.array([source.line(int(row)).samples[points] for row in rows], np.float32))
    across = (info.sources or info.raster.lines).values[rows]
    patch = Patch(info.coding.volts(codes), info.raster.points.values[points], across)
    return Sample(info, codes.reshape(-1, codes.shape[-1]), [patch])


def _of_frames(source: Recording, info: ScanInfo, lines: int, most: int) -> Sample:
    codes, patches = [], []
    for index in _spread(lines, _MOST_FRAMES):
        line = source.line(int(index))
        volts, centres = upright_volts(info, line.samples)
        traces = info.layout.upright(line.samples)[0]
        x, columns = np.unique(centres[:, 0].round(7), return_inverse=True)
        y, rows = np.unique(centres[:, 1].round(7), return_inverse=True)
        if x.size * y.size > min(2 * len(centres), 4 * most):  # no grid, so only a tilt along x can show
            kept = _spread(len(centres), most)
            volts, traces = volts[kept], traces[kept]
            x, columns = centres[kept, 0], np.arange(kept.size)
            y, rows = np.zeros(1), np.zeros(kept.size, np.intp)
        grids = np.zeros((2, y.size, x.size, info.timebase.samples), np.float32)
        grids[0, rows, columns] = volts
        grids[1] = np.nan_to_num(np.median(line.samples[traces[0]]))
        grids[1, rows, columns] = np.nan_to_num(line.samples[traces])
        patches.append(Patch(grids[0], x, y, (line.positions[0, 0], line.positions[0, 1])))
        codes.append(grids[1].reshape(-1, info.timebase.samples))
    return Sample(info, np.concatenate(codes), patches)


def _spread(count: int, most: int) -> NDArray[np.intp]:
    """About ``most`` of ``count`` indices, evenly spread, and the same counted from either end."""
    half = np.linspace(0, count - 1, min(count, most))[: (min(count, most) + 1) // 2].round().astype(np.intp)
    return np.union1d(half, count - 1 - half)
