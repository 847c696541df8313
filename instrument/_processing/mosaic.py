"""Merging the frames of a scanned array into one volume."""

import math
import os
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._scan.path import ScanPath
from .._storage.hdf5_writing import NewHdf5

Axis = NDArray[np.float64]


class Mosaic:
    """The axes ``x`` and ``y`` that hold a frame's ``x`` and ``y`` (None: a slice) at every raster position.

    Where frames overlap their complex values are summed, in a scratch file in ``folder``, so that memory does
    not grow with the scan. A frame lands on the pixel nearest to where it was really taken.
    """

    def __init__(self, raster: ScanPath, x: Axis, y: Axis | None, depths: int, folder: Path | None) -> None:
        steps = {raster.along: raster.points, raster.across: raster.lines}
        self._own = {"y": np.zeros(1) if y is None else y, "x": x}
        self._pitch: dict[str, float] = {}
        axes, self._overlap = {}, 1
        for name, own in self._own.items():
            places, step = steps[name].values, abs(steps[name].step)
            pitch = self._pitch[name] = float(own[1] - own[0]) if own.size > 1 else step
            axes[name] = places.min() + own[0] + pitch * np.arange(round(np.ptp(places) / pitch) + own.size)
            self._overlap *= min(places.size, math.ceil(own.size * pitch / step - 1e-6))
        self.y, self.x = axes["y"], axes["x"]
        self._sums = None
        if self._overlap > 1 and folder is not None:
            with tempfile.TemporaryFile(dir=folder) as nameless:  # gone however this process ends
                self._scratch = NewHdf5(os.dup(nameless.fileno()))
            shape, chunks = (self.y.size, self.x.size, depths), (1, min(self.x.size, 32), depths)
            self._sums = self._scratch.file.create_dataset("sums", shape, np.complex64, chunks=chunks)

    def region(self, x: float, y: float) -> tuple[slice, slice]:
        """The rows and columns of the frame taken at ``x``, ``y``."""
        spans = []
        for name, axis, place in (("y", self.y, y), ("x", self.x, x)):
            own = self._own[name]
            first = round((place + own[0] - axis[0]) / self._pitch[name])
            first = min(max(first, 0), axis.size - own.size)
            spans.append(slice(first, first + own.size))
        return spans[0], spans[1]

    def add(self, region: tuple[slice, slice], frame: NDArray[np.complex64]) -> NDArray[np.float32]:
        """Take ``frame`` (y, x, z) in, and return the envelope of its ``region`` as it now stands."""
        if self._sums is None:
            return np.abs(frame)
        total = self._sums[region] + frame / np.float32(self._overlap)
        self._sums[region] = total
        self._scratch.check()
        return np.asarray(np.abs(total), np.float32)

    def close(self) -> None:
        if self._sums is not None:
            self._scratch.close()
            self._sums = None
