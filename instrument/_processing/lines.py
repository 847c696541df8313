"""What all scans of one probe share: a line goes on to the grid, through the gates and on to the maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import Line
from .._storage.image_file import SavedImage
from .imager import Imager
from .placement import Placement

Channels = Sequence[NDArray[Any]]  # the traces (points, time) of each


class LineImager(Imager):
    """``_offset`` shifts the lines that a serpentine scan runs downwards."""

    _placement: Placement
    _offset: float
    _previewed = -1

    def finish(self) -> None:
        super().finish()
        if self._previewed >= self.imaged:
            points = self.info.layout.traces
            blank = [
                np.full((points, each.timebase.samples), np.nan, np.float32) for each in self.info.channels
            ]
            self._gate(blank, self._previewed)

    def preview(self, first: int, part: Line) -> None:
        if not self.info.layout.is_section:
            return
        self._previewed = part.index
        if self.info.raster.points.step > 0:
            self._gate(part.channels, part.index, first)
        else:
            point = self.info.layout.traces - first - len(part.samples)
            self._gate([samples[::-1] for samples in part.channels], part.index, point)

    def _adopt(self, saved: SavedImage) -> None:
        super()._adopt(saved)
        self._placement = Placement(self.info)
        self._offset = saved.parameters["return_offset"]

    def _actual(self, line: Line) -> NDArray[np.float64]:
        """Where along the line each A-scan was taken, backlash included."""
        path = self.info.raster
        downwards = path.is_reversed(line.index) != (path.points.step < 0)
        offset = self._offset if downwards and path.serpentine else 0.0
        return line.positions[:, path.columns.index(path.along)] + offset

    def _gridded(self, line: Line) -> list[NDArray[Any]]:
        actual = self._actual(line)
        return [imaging.grid_line(samples, actual, self._placement.along) for samples in line.channels]

    def _gate(
        self,
        channels: Channels,
        index: int,
        point: int = 0,
        *,
        heights: NDArray[np.float64] | None = None,
        finds_face: bool = False,
        features: bool = False,
    ) -> None:
        """Map traces of line ``index`` from ``point`` on. ``heights`` has their z, if not the planned one."""
        assert self._gating is not None
        path, place, count = self.info.raster, self._placement, len(channels[0])
        planned = {path.along: place.along[point : point + count], path.across: place.across[index]}
        if heights is None and "z" in planned:
            heights = np.broadcast_to(planned["z"], count)
        at = (index, planned["x"], planned["y"]) if finds_face else None
        self._draw_maps(channels, index, point, heights=heights, at=at, features=features)
        self._gating.done[index] = True

    def _draw_maps(
        self,
        channels: Channels,
        line: int,
        point: int,
        *,
        heights: NDArray[np.float64] | None,
        at: tuple[int, Any, Any] | None = None,
        features: bool,
    ) -> None:
        assert self._gating is not None
        if placed := self._placement.place(self._gating.measure(channels, at, heights)[None], line, point):
            self.canvas.put_raw(*placed)
        for name, values in self._features.measure(channels, line).items() if features else ():
            if placed := self._placement.place(values[None], line, point):
                self.canvas.put_feature(name, *placed)
