"""A model, a record and a `WaveFocus` with every default resolved: band, grid, clock and image axes."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray

from .._compute.buffers import Floats
from .._migration.focus import count_steps
from .._model.nouns import Medium, Timebase
from .._signal.filters import ROLL_OFF, reference_reach, ringing, usable_band
from .focus import WaveFocus
from .grid import BLOCK, REACH, SPARE, Grid, sinc_weights
from .model import Model, only_layers, speed_range, walls
from .shapes import Points, Range

Stack = Mapping[str, NDArray[np.floating]]

CELLS = {"rtm": 4.0, "rio": 6.0}  # per shortest wavelength; at 4 it travels 0.3% too slowly
FEWEST_CELLS = 3.0  # and here 2%
MOST_PIXELS = 50_000_000
MOST_STEPS = 2_000_000


class Plan:
    """Step n of a wavefield lies ``start + n * grid.time_step`` seconds after the pulse's peak."""

    def __init__(self, model: Model, focus: WaveFocus, timebase: Timebase, span: Range) -> None:
        if not (-math.inf < span[0] <= span[1] < math.inf):
            raise ValueError(f"the span is the least and the greatest x of the shots, not {span!r}")
        self.focus, self.span = focus, span
        self.band = usable_band(focus.band or (0.4 * focus.frequency, 1.6 * focus.frequency), timebase)
        if not self.band[0] <= focus.frequency <= self.band[1]:
            raise ValueError(
                f"the pulse's frequency, {focus.frequency:g} Hz, lies outside the band that is kept, "
                f"{self.band[0]:g} to {self.band[1]:g} Hz; check it, the band and the sampling rate"
            )
        self.top = min(self.band[1] + ROLL_OFF * (self.band[1] - self.band[0]) / 2, timebase.rate / 2)
        if focus.method == "rio":  # the field before the interface is carried on through it
            first = replace(model.medium.layers[0], thickness=None)
            model = Model(Medium((first,)), extent=model.extent, wave=model.wave)
        self.speed = model.medium.layers[0].speed
        self.wavelength = model.medium.layers[-1].speed / focus.frequency
        end = timebase.end - focus.pulse_delay
        if end <= 0:
            raise ValueError("the record ends before the pulse leaves; check its delay and the pulse delay")

        x, z = _ranges(model, focus, span, end, self.wavelength)
        pixel = focus.pixel or self.wavelength / 8
        counts = [count_steps(ends, pixel) for ends in (x, z)]
        if math.prod(counts) > MOST_PIXELS:
            raise ValueError(
                f"the image would have {counts[0]} x {counts[1]} pixels, and the limit is {MOST_PIXELS:,}; "
                "choose a larger pixel or smaller ranges"
            )
        self.x, self.z = x[0] + pixel * np.arange(counts[0]), z[0] + pixel * np.arange(counts[1])

        slowest = speed_range(model)[0]
        across = min(x[0], span[0]), max(x[1], span[1])
        self.grid = Grid(model, across, z[1], _grid_step(focus, slowest / self.band[1]), focus.time_step)
        self._place_window(model)

        lead = max(ringing(self.band) / 2, 2 / focus.frequency) + reference_reach(focus.reference)
        # Among flat layers alone, the source's wave crosses the image once and echoes come straight back.
        crossing = (
            math.hypot(across[1] - across[0], z[1]) / slowest + lead if only_layers(model) else math.inf
        )
        dt, self.start = self.grid.time_step, -lead
        self.steps = math.ceil((min(end, 2 * crossing) + lead) / dt)
        if self.steps > MOST_STEPS:
            raise ValueError(
                f"a shot would take {self.steps:,} steps of {dt:.3g} s, and the limit is {MOST_STEPS:,}; "
                "check the record's length and the time step"
            )
        self.source_steps = math.ceil(min(self.steps, (crossing + lead) / dt))
        # Snapshots sample the band's top just over twice a cycle, and the pulse's frequency about 4 times.
        self.stride = max(int(1 / (dt * max(2.05 * self.warped(self.top), 3.6 * focus.frequency))), 1)

    def warped(self, frequency: float) -> float:
        """The frequency that behaves, in discrete time steps, as ``frequency`` does in continuous time."""
        turn = math.pi * self.grid.time_step
        return math.asin(min(frequency * turn, 1.0)) / turn

    def on_pixels(self, values: NDArray[np.inexact]) -> NDArray[np.inexact]:
        """Values in the window's cells, interpolated at the image's pixels."""
        return np.asarray(self.to_x @ (self.to_z @ values.T).T)

    def empty(self, *planes: int) -> Floats:
        """Zeros, (*planes, the window's rows, its columns)."""
        return np.zeros((*planes, *self.grid.m[self.window].shape), np.float32)

    def _place_window(self, model: Model) -> None:
        """Choose the cells in which fields are compared, and how they map to pixels."""
        grid, (left, right, bottom) = self.grid, walls(model)
        at_x, at_z = grid.rows_at(self.x), (self.z - grid.z[0]) / grid.step
        rows, columns = grid.m.shape
        margin = SPARE + (REACH if self.focus.method == "rio" else 0)  # its operator spoils the rim
        first, last = max(int(at_z[0]) - margin, 0), min(int(at_z[-1]) + margin, columns)
        width = math.ceil((last - first) / BLOCK) * BLOCK
        first = min(first, columns - width)
        self.window = (
            slice(max(int(at_x[0]) - margin, REACH), min(max(int(at_x[-1]), REACH) + margin, rows - REACH)),
            slice(first, first + width),
        )
        self.depths = grid.z[self.window[1]]
        self.to_x = _interpolator(at_x, self.window[0], (left <= self.x) & (self.x <= right))
        self.to_z = _interpolator(at_z, self.window[1], self.z <= bottom)


def _ranges(
    model: Model, focus: WaveFocus, span: Range, end: float, wavelength: float
) -> tuple[Range, Range]:
    left, right, bottom = walls(model)
    if span[0] < left - 1e-9 or span[1] > right + 1e-9:
        raise ValueError(
            f"the shots reach from x = {span[0]:g} to {span[1]:g} m, beyond a free end of the model, "
            f"whose extent is {model.extent!r}"
        )
    wider = max(2 * wavelength - (span[1] - span[0]) / 2, 0.0)
    low, high = model.extent or (span[0] - wider, span[1] + wider)
    x, z = focus.x or (low, high), focus.z or (0.0, min(float(model.medium.depth(end)), bottom))
    if x[0] >= right or x[1] <= left or z[0] >= bottom:
        raise ValueError(f"the image, x = {x!r} and z = {z!r}, lies beyond a free side of the model")
    return x, z


def _grid_step(focus: WaveFocus, shortest: float) -> float:
    if focus.grid_step is not None and focus.grid_step > shortest / FEWEST_CELLS:
        raise ValueError(
            f"a grid step of {focus.grid_step * 1e3:.4g} mm is dispersive: the shortest wavelength is "
            f"{shortest * 1e3:.4g} mm, so the limit is {shortest / FEWEST_CELLS * 1e3:.4g} mm; "
            "choose a finer grid, or lower the top of the band"
        )
    return focus.grid_step or shortest / CELLS[focus.method]


def _interpolator(at: Points, cells: slice, inside: NDArray[np.bool_]) -> "scipy.sparse.csr_array":
    indices, weights = sinc_weights(at - cells.start)
    size = cells.stop - cells.start
    entries = np.repeat(np.arange(at.size), 2 * REACH), np.clip(indices, 0, size - 1).ravel()
    weights = (weights * inside[:, None]).astype(np.float32)
    return scipy.sparse.csr_array((weights.ravel(), entries), shape=(at.size, size))
