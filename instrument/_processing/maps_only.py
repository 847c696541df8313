"""Scans that cannot be focused: another plane than x-y, or no round-trip channel. They have maps only."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.axes import TANK_AXES
from .._scan.path import FROM_ABOVE
from .._scan.recording import Line
from .._setup import Setup
from .._setup.job import AUTO
from .gating import Gating
from .imager import NO_METHOD
from .lines import LineImager
from .parameters import focus_obstacle, nominal_medium, stated_medium, usual_band
from .placement import Placement

_SAME_OFFSET = 0.02e-3
_ENOUGH_LINES = 32  # to tell the backlash


class MapImager(LineImager):
    """Gates each line once. Of an array's frame it takes the element nearest to the middle, as one probe."""

    def _parameters(self) -> dict[str, Any]:
        layers = nominal_medium(self.info).layers if self.setup.part else ()
        return {
            "band": list(usual_band(self.imaged_info)),
            "layers": [dataclasses.asdict(layer) for layer in layers],
            "method": NO_METHOD,
            "unfocused": focus_obstacle(self.info),
            "pulse_delay": self.setup.probe.delay or 0.0,
            "return_offset": self._offset,
        }

    def _new_gating(self, setup: Setup) -> Gating:
        return Gating(self.info, setup, self.parameters(), defaults=True)

    def _start(self) -> None:
        path, given = self.info.raster, self.setup.imaging.return_offset
        self._placement = Placement(self.info)
        self._offset = 0.0 if isinstance(given, str) or path.along == "theta" else given
        # In other planes the neighbours of a line are not copies of it.
        measurable = path.serpentine and path.plane == FROM_ABOVE and self.info.layout.is_section
        self._offsets = imaging.LineOffsetEstimator() if given == AUTO and measurable else None
        self._estimated = 0
        self._restart()

    def _restart(self) -> None:
        path, place = self.info.raster, self._placement
        self.imaged = self.focused = 0
        self.canvas.start(place.x, place.y, np.empty(0), path.along, path.plane)
        self._start_maps(stated_medium(self.info))

    def _add(self) -> None:
        line = self.source.line(self.imaged)
        if self._offset_changes(line):
            self._restart()
            return
        self._map(line, features=True)
        self.imaged = self.focused = line.index + 1

    def _offset_changes(self, line: Line) -> bool:
        """Take ``line`` into the estimate of the backlash, which is reviewed after 1, 2, 4, ... lines."""
        path = self.info.raster
        if self._offsets is None or not line.index == self._estimated < _ENOUGH_LINES:
            return False
        fired = path.travel(line.index)
        self._offsets.add(
            line.channels[self._main][fired], line.positions[fired, path.columns.index(path.along)]
        )
        self._estimated += 1
        due = self._estimated.bit_count() == 1 or self._estimated == self.info.lines_planned
        found = self._offsets.result if due else None
        if found is None or abs(found.offset - self._offset) <= max(_SAME_OFFSET, 3 * found.uncertainty):
            return False
        self._offset = found.offset
        return True

    def _gate_again(self, line: Line) -> None:
        self._map(line, features=False)

    def _map(self, line: Line, *, features: bool) -> None:
        path, place, layout = self.info.raster, self._placement, self.info.layout
        if not layout.is_section:
            traces, centres = layout.upright(line.samples)
            middle = traces[[np.hypot(*centres.T).argmin()]]
            planned = dict(zip(path.columns, layout.positions(line.index)[0], strict=True))
            row, point = path.nearest(planned)
            point = point if path.points.step > 0 else path.points.count - 1 - point
            channels = [samples[middle] for samples in line.channels]
            self._draw_maps(channels, row, point, heights=np.array([planned["z"]]), features=features)
            assert self._gating is not None
            self._gating.done[line.index] = True
        elif path.along in FROM_ABOVE:
            self._gate(self._gridded(line), line.index, features=features)
        else:
            nearest, missing = _nearest(self._actual(line), place.along, path.points.step, path.along)
            channels = [_blanked(samples[nearest], missing) for samples in line.channels]
            heights = line.positions[nearest, path.columns.index("z")] if path.along == "z" else None
            self._gate(channels, line.index, heights=heights, features=features)


def _nearest(
    actual: NDArray[np.float64], grid: NDArray[np.float64], step: float, axis: str
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The A-scan nearest to each point of ``grid``, and where none is within a ``step``.

    Along z and theta an echo moves too far from one A-scan to the next to be interpolated.
    """
    numbers = np.flatnonzero(np.isfinite(actual))
    if not numbers.size:
        return np.zeros(grid.size, np.intp), np.ones(grid.size, bool)
    on_grid = (np.abs(np.sort(actual) - grid) < abs(step) / 100).all()
    places = actual[numbers]
    if (period := TANK_AXES[axis].period) is not None and not on_grid:
        turn = grid[0] + (places - grid[0]) % period
        turns = np.arange(-1, np.ptp(grid) // period + 2)
        places = np.add.outer(period * turns, turn).ravel()
        numbers = np.tile(numbers, turns.size)
    order = np.argsort(places, kind="stable")
    chosen = order[np.searchsorted((places[order][1:] + places[order][:-1]) / 2, grid)]
    return numbers[chosen], np.abs(places[chosen] - grid) > 1.001 * abs(step)


def _blanked(traces: NDArray[Any], missing: NDArray[np.bool_]) -> NDArray[Any]:
    return np.where(missing[:, None], np.float32(np.nan), traces) if missing.any() else traces
