"""What imaging learns from the data itself: the surface, a reference echo, the band and the backlash."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._checks import begins_before
from .._scan.recording import Line, Recording, ScanInfo
from .._scan.upright import upright_volts
from .._setup import setup_error
from .._setup.job import AUTO
from .._setup.processing import FRONT_WALL
from .parameters import nominal_medium, part_section

_SAMPLED = 32  # at most this many lines are kept to find the surface, and about this many points of each
_SURE_TILT = math.radians(0.05)  # a tilt with a larger standard error is not used yet
# Smaller changes are not worth starting again. The depth is one in the fastest layer.
_SAME_TILT, _SAME_DEPTH, _SAME_OFFSET = math.radians(0.03), 0.08e-3, 0.02e-3
_BAND_STEPS = 6  # to the octave; an estimated band is widened to them, so that like samples give the same
_NEARER = 0.05, 1e-3  # a wall nearer than stated by this share, and by this distance, is not the stated one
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
    Of an array it takes the first frame at each place.

    Attributes:
        wanted: The index of the line to `add` next.
    """

    def __init__(self, info: ScanInfo) -> None:
        self._info, chosen, raster = info, info.setup.imaging, info.raster
        self._stated = nominal_medium(info)
        self._always_measures = part_section(info.setup).finds_water_path or chosen.level
        self._finds_band = chosen.band is None and info.setup.probe.frequency is None
        given = 0.0 if isinstance(chosen.return_offset, str) else chosen.return_offset
        rate = info.timebase.rate
        band = (0.05 * rate, 0.4 * rate) if self._finds_band else chosen.band  # until the data tell
        self.current = Calibration(medium=self._stated, reference=info.reference, band=band, offset=given)
        self.measured: imaging.Surface | None = None
        self.wanted = 0
        self._moved = False  # the front wall is too far from its stated place to be timed from there
        self._problems: dict[str, str] = {}
        self._points = slice(None, None, max(raster.points.count // _SAMPLED, 1))
        self._sample: dict[int, tuple[NDArray[np.float32], NDArray[np.float64]]] = {}
        self._stride = 1
        shifted = chosen.return_offset == AUTO and raster.serpentine and info.kind == "raster"
        self._offsets = imaging.LineOffsetEstimator() if shifted else None

    @property
    def shapes_image(self) -> bool:
        """Whether the medium, the reference or the band is to come from the data."""
        return self._always_measures or self._finds_band or self._info.setup.imaging.reference == FRONT_WALL

    def add(self, line: Line, ahead: Recording | None = None) -> bool:
        """Take the line ``wanted``, and say whether ``current`` has changed.

        After a change of mind it takes the rest of ``ahead`` too, so that imaging starts again only once.
        """
        changed = self._take(line)
        while changed and line.index and ahead is not None and self.wanted < ahead.lines_stored:
            self._take(ahead.line(self.wanted))
        return changed

    def _take(self, line: Line) -> bool:
        info = self._info
        number = line.index // info.frames
        self.wanted += info.frames
        if number % self._stride == 0:
            self._sample[number] = self._some_of(line)
            if len(self._sample) > _SAMPLED:
                self._stride *= 2
                self._sample = {n: kept for n, kept in self._sample.items() if n % self._stride == 0}
        if self._offsets is not None:
            raster = info.raster
            fired = raster.travel(line.index)
            if line.index * raster.points.count < _EVERY_TRACE or line.index % _RUN[1] < _RUN[0]:
                self._offsets.add(
                    line.samples[fired], line.positions[fired, raster.columns.index(raster.along)]
                )
            else:  # a line with no position breaks the run of neighbours
                self._offsets.add(line.samples[:1], [np.nan])
        seen = number + 1
        due = seen.bit_count() == 1 or (bool(self._problems) and seen % 16 == 0)
        return (due or self.wanted == info.lines_planned) and self.review()

    def review(self) -> bool:
        """Estimate again from all lines so far, and say whether ``current`` has changed."""
        before, timebase = self.current, self._info.timebase
        traces = np.array([volts for volts, _ in self._sample.values()])
        if self._finds_band:
            with contextlib.suppress(ValueError):
                self._find_band(traces)
        if self._info.setup.imaging.reference == FRONT_WALL:
            self._find_reference(traces)
        walls = self._stated.echo_time(self._stated.tops[1:2])
        recorded = any(begins_before(self._info, wall) and wall <= timebase.end for wall in walls)
        if self._always_measures or recorded:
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

    def _change(self, **changes: Any) -> None:
        self.current = dataclasses.replace(self.current, **changes)

    def _some_of(self, line: Line) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """A-scans of ``line`` that look straight down, in volts, and their places along the line or x."""
        info = self._info
        if info.kind == "array":
            volts, centres = upright_volts(info, line.samples)
            return volts, line.positions[0, 0] + centres[:, 0]
        volts = np.nan_to_num(info.coding.volts(line.samples[self._points]))
        return volts, info.raster.points.values[self._points]

    def _find_band(self, traces: NDArray[np.float32]) -> None:
        low, high = _BAND_STEPS * np.log2(np.maximum(imaging.estimate_band(traces, self._info.timebase), 1))
        band = 2 ** (math.floor(low) / _BAND_STEPS), 2 ** (math.ceil(high) / _BAND_STEPS)
        if band != self.current.band:
            self._change(band=band)

    def _find_reference(self, traces: NDArray[np.float32]) -> None:
        old = self.current.reference
        try:
            echo, moved = self._front_wall_echo(traces)
        except ValueError as error:
            if old is None:
                self._problems["imaging.reference"] = f"there is no front wall to take it from: {error}"
            return
        self._problems.pop("imaging.reference", None)
        if old is None or moved != self._moved or not _alike(old, echo, self._same_time):
            self._change(reference=echo)
        if self._moved and not moved:
            self._change(medium=self._stated)
        self._moved = moved

    def _front_wall_echo(self, traces: NDArray[np.float32]) -> tuple[imaging.Reference, bool]:
        """The echo, and whether the wall is so far from its stated place that its own must be measured."""
        timebase, given = self._info.timebase, self._stated.layers[0].thickness
        if self._always_measures or not given:
            return imaging.reference_echo(traces, timebase), False
        arrival, wall = float(self._stated.echo_time(given)), None
        if len(self._stated.layers) > 1 and timebase.delay <= arrival <= timebase.end:
            with contextlib.suppress(ValueError):
                wall = self._plane(traces, None)
        if wall is None:
            return imaging.reference_echo(traces, timebase, arrival), False
        if given - wall.water_path < max(_NEARER[0] * given, _NEARER[1]):
            with contextlib.suppress(ValueError):
                return imaging.reference_echo(traces, timebase, arrival), False
        return imaging.reference_echo(traces, timebase), True

    @property
    def _same_time(self) -> float:
        return 2 * _SAME_DEPTH / float(self._stated.speeds.max())

    def _plane(self, traces: NDArray[np.float32], reference: imaging.Reference | None) -> imaging.Surface:
        info = self._info
        places = [along for _, along in self._sample.values()]
        if info.kind == "array":
            traces, x, y = traces.reshape(-1, traces.shape[-1]), np.concatenate(places), None
        else:
            x, y = places[0], info.raster.lines.values[list(self._sample)]
        speed, delay = self._stated.layers[0].speed, info.setup.probe.delay
        return imaging.find_surface(
            traces, info.timebase, x, y, speed=speed, reference=reference, pulse_delay=delay
        )

    def _find_surface(self, traces: NDArray[np.float32]) -> None:
        info, now = self._info, self.current
        level, used = info.setup.imaging.level, self._always_measures or self._moved
        key = "imaging.level" if level else "part.layers[1].thickness"
        try:
            found = self._plane(traces, now.reference)
        except ValueError as error:
            if used and self.measured is None:
                self._problems[key] = f"the front wall cannot be found: {error}"
            return
        first, self.measured = self.measured is None, found
        self._problems.pop(key, None)
        if not used:
            return
        if found.tilt_y_error > _SURE_TILT and self.wanted < info.lines_planned:
            found = dataclasses.replace(found, tilt_y=0.0)
        path = found.water_path  # an array's is that in the middle of the places seen
        if info.kind == "raster":
            path = float(
                found.water_path_at(info.raster.points.values.mean(), info.raster.lines.values.mean())
            )
        old, water = now.surface or found, now.medium.layers[0]
        turned = max(abs(old.tilt_x - found.tilt_x), abs(old.tilt_y - found.tilt_y)) > _SAME_TILT
        shifted = 2 * abs(path - (water.thickness or 0)) / water.speed > self._same_time
        if path > 0 and (first or turned or shifted):
            self._change(medium=part_section(info.setup).medium(path), surface=found if level else None)


def _alike(old: imaging.Reference, new: imaging.Reference, same_time: float) -> bool:
    """Whether two echoes have much the same height and length, and peak within ``same_time``."""
    (height, centre, length), (new_height, new_centre, new_length) = _outline(old), _outline(new)
    same_shape = 0.5 < new_height / height < 2 and abs(new_length - length) <= 0.15 * length
    return same_shape and abs(new_centre - centre) < same_time


def _outline(echo: imaging.Reference) -> tuple[float, float, float]:
    """The height of an echo, and the mean and standard deviation of its energy's time."""
    envelope, times = imaging.envelope(echo.samples).astype(np.float64), echo.timebase.times
    centre = float(np.average(times, weights=envelope**2))
    return float(envelope.max()), centre, math.sqrt(np.average((times - centre) ** 2, weights=envelope**2))
