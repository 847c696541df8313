"""What imaging learns from the data itself: the surface, a reference echo, the band and the backlash."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._checks import begins_before
from .._recording import Line, ScanInfo
from .._setup import setup_error
from .._setup.job import AUTO
from .._setup.processing import FRONT_WALL
from .parameters import nominal_medium, part_section

_SAMPLED = 32  # at most this many lines are kept to find the surface, and about this many points of each
_SURE_TILT = math.radians(0.05)  # a tilt with a larger standard error is not used yet
_SAME_TILT, _SAME_PLACE = math.radians(0.03), 0.05e-3  # smaller changes are not worth starting again
_SAME_OFFSET = 0.02e-3
_ENOUGH_LINES = 32
_EVERY_TRACE, _RUN = 50_000, (8, 48)  # later, the shift is sought in only 8 lines of every 48


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """``surface`` is set when levelling, with x along the lines. ``offset`` shifts lines run downwards."""

    medium: imaging.Medium
    surface: imaging.Surface | None = None
    reference: imaging.Reference | None = None
    band: tuple[float, float] | None = None
    offset: float = 0.0


class Calibrator:
    """Reviews its estimates after 1, 2, 4, ... lines and at the end, so starting again stays cheap.

    The result depends only on the lines, never on when they came: live and offline imaging agree.
    """

    def __init__(self, info: ScanInfo) -> None:
        self._info, chosen, raster = info, info.setup.imaging, info.raster
        self._auto = part_section(info.setup).finds_water_path
        given = 0.0 if isinstance(chosen.return_offset, str) else chosen.return_offset
        self.current = Calibration(
            medium=nominal_medium(info), reference=info.reference, band=chosen.band, offset=given
        )
        self.measured: imaging.Surface | None = None
        self.seen = 0
        self._problems: dict[str, str] = {}
        self._points = slice(None, None, max(raster.points.count // _SAMPLED, 1))
        self._sample: dict[int, NDArray[np.float32]] = {}
        self._stride = 1
        wanted = chosen.return_offset == AUTO and raster.serpentine
        self._offsets = imaging.LineOffsetEstimator() if wanted else None

    def add(self, line: Line) -> bool:
        """Take the next line, and say whether ``current`` has changed."""
        self.seen += 1
        if line.index % self._stride == 0:
            self._sample[line.index] = np.nan_to_num(self._info.coding.volts(line.samples[self._points]))
            if len(self._sample) > _SAMPLED:
                self._stride *= 2
                self._sample = {
                    index: kept for index, kept in self._sample.items() if index % self._stride == 0
                }
        if self._offsets is not None:
            raster = self._info.raster
            fired = raster.travel(line.index)
            if line.index * raster.points.count < _EVERY_TRACE or line.index % _RUN[1] < _RUN[0]:
                self._offsets.add(
                    line.samples[fired], line.positions[fired, raster.columns.index(raster.along)]
                )
            else:  # a line with no position breaks the run of neighbours
                self._offsets.add(line.samples[:1], [np.nan])
        due = self.seen.bit_count() == 1 or (bool(self._problems) and self.seen % 16 == 0)
        return (due or self.seen == self._info.lines_planned) and self.review()

    def review(self) -> bool:
        """Estimate again from all lines so far, and say whether ``current`` has changed."""
        before, setup = self.current, self._info.setup
        traces = np.array(list(self._sample.values()))
        if before.band is None and setup.probe.frequency is None:
            with contextlib.suppress(ValueError):
                self._change(band=imaging.estimate_band(traces, self._info.timebase))
        if setup.imaging.reference == FRONT_WALL and before.reference is None:
            self._find_reference(traces)
        timebase, walls = self._info.timebase, before.medium.echo_time(before.medium.tops[1:2])
        recorded = any(begins_before(self._info, wall) and wall <= timebase.end for wall in walls)
        if self._auto or setup.imaging.level or recorded:
            self._find_surface(traces)
        if self._offsets is not None and (found := self._offsets.result) is not None:
            if abs(found.offset - before.offset) > max(_SAME_OFFSET, 3 * found.uncertainty):
                self._change(offset=found.offset)
            if found.lines >= _ENOUGH_LINES:
                self._offsets = None
        return self.current is not before

    def require_estimates(self) -> None:
        """Once all lines are in, raise SetupError if a needed estimate never came."""
        if self._problems:
            key, problem = next(iter(self._problems.items()))
            raise setup_error(self._info.setup, key, problem)

    def _change(self, **changes: object) -> None:
        self.current = dataclasses.replace(self.current, **changes)  # type: ignore[arg-type]

    def _find_reference(self, traces: NDArray[np.float32]) -> None:
        medium = self.current.medium
        known = not (self._auto or self._info.setup.imaging.level) and medium.layers[0].thickness
        try:
            arrival = float(medium.echo_time(known)) if known else None
            self._change(reference=imaging.reference_echo(traces, self._info.timebase, arrival))
            self._problems.pop("imaging.reference", None)
        except ValueError as error:
            self._problems["imaging.reference"] = f"there is no front wall to take it from: {error}"

    def _find_surface(self, traces: NDArray[np.float32]) -> None:
        info, now = self._info, self.current
        along, across = info.raster.points.values, info.raster.lines.values
        level = info.setup.imaging.level
        key = "imaging.level" if level else "part.layers[1].thickness"
        try:
            found = imaging.find_surface(
                traces,
                info.timebase,
                along[self._points],
                across[list(self._sample)],
                speed=now.medium.layers[0].speed,
                reference=now.reference,
            )
        except ValueError as error:
            if (level or self._auto) and self.measured is None:
                self._problems[key] = f"the front wall cannot be found: {error}"
            return
        first, self.measured = self.measured is None, found
        self._problems.pop(key, None)
        if not (level or self._auto):
            return
        if found.tilt_y_error > _SURE_TILT and self.seen < info.lines_planned:
            found = dataclasses.replace(found, tilt_y=0.0)
        path = float(found.water_path_at(along.mean(), across.mean()))
        old = now.surface or found
        turned = max(abs(old.tilt_x - found.tilt_x), abs(old.tilt_y - found.tilt_y)) > _SAME_TILT
        if path > 0 and (first or turned or abs(path - (now.medium.layers[0].thickness or 0)) > _SAME_PLACE):
            self._change(medium=part_section(info.setup).medium(path), surface=found if level else None)
