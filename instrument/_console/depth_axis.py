"""The upright axis of a plot, which can mark a section drawn against z with depths below the face."""

from typing import Any

import numpy as np
import pyqtgraph as pg

from echotank.imaging import DepthScale


class DepthAxis(pg.AxisItem):
    """An ordinary axis until ``mark`` gives it a scale. Its coordinates stay z, in millimetres."""

    def __init__(self) -> None:
        self.depths: DepthScale | None = None
        super().__init__("left")

    def mark(self, depths: DepthScale | None) -> None:
        if depths != self.depths:
            self.depths = depths
            self.picture = None  # pyqtgraph's drawing of the old ticks
            self.update()

    def tickValues(self, minVal: float, maxVal: float, size: float) -> Any:
        if (depths := self.depths) is None:
            return super().tickValues(minVal, maxVal, size)
        top, bottom = depths.depth_at_z(np.array([minVal, maxVal]) / 1e3) * 1e3
        return [
            (spacing, (depths.z_at_depth(np.array(ticks) / 1e3) * 1e3).tolist())
            for spacing, ticks in super().tickValues(top, bottom, size)
        ]

    def tickStrings(self, values: Any, scale: float, spacing: float) -> Any:
        if self.depths is not None:
            values = (self.depths.depth_at_z(np.array(values) / 1e3) * 1e3).round(6) + 0.0
        return super().tickStrings(values, scale, spacing)
