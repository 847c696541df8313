"""An array, its medium and a `Focus`, with the region and the band resolved."""

import math
from dataclasses import replace

import numpy as np

from .._migration.focus import Focus, count_steps, resolve_band, resolve_depths, two_digits
from .._model.nouns import Medium, Probe, Timebase
from .firing import Doubles, centres, is_linear, live, part_layer, part_speed

MEMORY = 1e9
DEFAULT_VOXELS = 2e6  # default steps grow, as far as a wavelength, to stay under this
MOST_VOXELS = 1 << 29


class Region:
    """What every array method starts from. A linear array has the one position y = 0, and so has its image.

    places: the centres (E, 2) of the live elements, which are the only ones the methods know of.
    """

    def __init__(self, timebase: Timebase, probe: Probe, medium: Medium, focus: Focus) -> None:
        self.timebase, self.probe, self.medium, self.focus = timebase, probe, medium, focus
        self.linear = is_linear(probe)
        everywhere = centres(probe) * (1, not self.linear)
        self.places: Doubles = everywhere[live(probe)]
        self.extent: Doubles = np.stack([everywhere.min(axis=0), everywhere.max(axis=0)], axis=1)
        self.band = resolve_band(timebase, probe, focus)
        low, high = self.band
        self.frequency = min(max(probe.frequency or (low + high) / 2, low), high)
        self.memory = focus.memory or MEMORY

        wavelength = part_speed(medium) / self.frequency
        for fraction in (0.25, 0.35, 0.5, 0.7, 1.0):
            self.pixel = focus.pixel or two_digits(fraction * wavelength)
            self.z, self.z_step = self._depths(
                focus.z_step or focus.pixel or two_digits(min(fraction, 0.35) * wavelength)
            )
            spans = self._span(0, focus.x), self._span(1, None if self.linear else focus.y)
            counts = [count_steps(span, self.pixel) for span in spans]
            if math.prod(counts) * self.z.size <= DEFAULT_VOXELS:
                break
        if math.prod(counts) * self.z.size > MOST_VOXELS:
            raise ValueError(
                f"an image of {counts[1]} x {counts[0]} x {self.z.size} voxels is too large; "
                "give a smaller region or a larger pixel, in metres"
            )
        self.x: Doubles = spans[0][0] + self.pixel * np.arange(counts[0], dtype=np.float64)
        self.y: Doubles = spans[1][0] + self.pixel * np.arange(counts[1], dtype=np.float64)
        self.bounds: Doubles = np.array([self.x[[0, -1]], self.y[[0, -1]]])
        # Along x and y: the furthest that a voxel lies from an element, and from the array.
        self.offsets: Doubles = np.abs(self.bounds - self.extent[:, ::-1]).max(axis=1)
        self.overhang: Doubles = np.maximum((self.bounds - self.extent) * (-1, 1), 0).max(axis=1)
        self.farthest = math.hypot(*self.offsets)

    def out_of_memory(self, needed: float) -> ValueError:
        """The error for a job that needs this many bytes even in its smallest pieces."""
        return ValueError(
            f"this image needs at least {needed / 1e6:.3g} MB of working memory but the limit is "
            f"{self.memory / 1e6:.3g} MB; raise the limit, or give a smaller region, in metres"
        )

    def _span(self, axis: int, asked: tuple[float, float] | None) -> tuple[float, float]:
        if asked is not None:
            return asked
        first, last = self.extent[axis].tolist()
        middle = (first + last) / 2
        half = (count_steps((middle, last), self.pixel) - 1) * self.pixel
        return middle - half, middle + half

    def _depths(self, step: float) -> tuple[Doubles, float]:
        """By default, what the window covers of the part; all it covers if it ends above the part."""
        medium, span = self.medium, self.focus.z
        if self.timebase.end <= 0:
            raise ValueError("the recorded time window ends before the firing; check the delay")
        first, last = float(medium.depth(max(self.timebase.delay, 0))), float(medium.depth(self.timebase.end))
        if span is None and (top := float(medium.tops[part_layer(medium)])) < last:
            span = max(first, top), last
        return resolve_depths(self.timebase, medium, replace(self.focus, z=span, z_step=step), self.band)
