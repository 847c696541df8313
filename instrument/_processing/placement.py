"""Where each line of a scan lands in the image, whose axes rise whichever way the scan ran."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scan.recording import ScanInfo
from .._setup import setup_error

_SLACK = 1e-9


class Placement:
    """``along`` holds a line's positions in rising order, and ``across`` the lines' in order of arrival.

    ``x`` and ``y`` are the positions of the image's columns and rows, within the ranges in ``[imaging]``.
    """

    def __init__(self, info: ScanInfo) -> None:
        raster = self._raster = info.raster
        self.along, self.across = np.sort(raster.points.values), raster.lines.values
        self._kept: dict[str, range] = {}
        axes = {raster.along: self.along, raster.across: np.sort(self.across)}
        ranges = {"x": info.setup.imaging.x, "y": info.setup.imaging.y}
        for name, values in axes.items():
            low, high = ranges.get(name) or (-np.inf, np.inf)
            inside = np.flatnonzero((values >= low - _SLACK) & (values <= high + _SLACK))
            if not inside.size:
                scanned = f"{values[0] * 1e3:g} mm to {values[-1] * 1e3:g} mm"
                raise setup_error(
                    info.setup, f"imaging.{name}", f"lies outside the scan, which covers {scanned}"
                )
            self._kept[name], axes[name] = range(inside[0], inside[-1] + 1), values[inside]
        self.x, self.y = (axes[name] for name in raster.plane)

    def place(self, block: NDArray[Any], line: int, point: int = 0) -> tuple[int, int, NDArray[Any]] | None:
        """Turn ``block`` (lines, points, ...), which starts at ``line`` and at ``along[point]``, into its
        first row and column in the image and its values (y, x, ...). None if it lies outside."""
        raster = self._raster
        if raster.lines.step < 0:
            block, line = block[::-1], raster.lines.count - line - len(block)
        lines, points = self._kept[raster.across], self._kept[raster.along]
        block = block[
            max(lines.start - line, 0) : max(lines.stop - line, 0),
            max(points.start - point, 0) : max(points.stop - point, 0),
        ]
        if not block.size:
            return None
        line, point = max(line - lines.start, 0), max(point - points.start, 0)
        return (
            (line, point, block) if raster.along == raster.plane[0] else (point, line, block.swapaxes(0, 1))
        )

    def region(self, line: int) -> tuple[slice, slice] | None:
        """The image's rows and columns that ``line`` covers."""
        placed = self.place(np.empty((1, self.along.size), bool), line)
        if placed is None:
            return None
        row, column, block = placed
        return slice(row, row + block.shape[0]), slice(column, column + block.shape[1])
