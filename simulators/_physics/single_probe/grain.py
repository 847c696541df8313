"""Backscatter from grains: a fixed random reflectivity, seen through the probe.

Summing enough single scatterers for speckle would take thousands of echoes per trace. It is not needed.
Propagation only turns the phase of each lateral wavenumber K, and white reflectivity with its phases turned
is white reflectivity again. What shapes the noise is the probe's two-way response, the square of
2 J1(K a / 2) / (K a / 2), which in space is the overlap of two discs of diameter a. So a trace is the sum,
with that weight, of the columns of random scatterers within a of the probe, and has the statistics of the
full sum in the far field.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..layers import Stack
from ..specimen import Specimen
from .echoes import Beam, Pose
from .synthesis import OVERSAMPLING, Frames

_COLUMNS = 3  # per probe radius
_POOL = 1 << 18  # every column is a stretch of one random sequence, with this many places to start
_PERIOD = 512  # columns, after which the pattern repeats


class Grain:
    """The grain noise of every slab of a part."""

    def __init__(
        self, specimen: Specimen, stack: Stack, beam: Beam, frames: Frames, pulse: NDArray, seed: int
    ) -> None:
        """``pulse`` (frequencies,) is the spectrum of an echo whose envelope peaks at 1."""
        self._beam, self._frames, self._water_speed = beam, frames, specimen.water_speed
        self._gains = lru_cache(maxsize=256)(self._compute_gains)
        # A column holds one scatterer per step of time under the top face, in blocks one hop long.
        step, hop = frames.step * OVERSAMPLING, frames.hop // OVERSAMPLING
        bottom = np.cumsum(2 * stack.thickness / stack.speed)
        time = np.arange(0.5, math.ceil(bottom[-1] / frames.hop_time) * hop).reshape(-1, hop) * step
        depth = np.interp(time.ravel(), bottom, stack.bottom)
        lengths = stack.crossed(depth)
        self._distance = (stack.stretch @ lengths).reshape(time.shape)
        through = np.cumprod(np.append(1, 1 - stack.reflection[:-1] ** 2))
        strength = (through * [0, *(slab.grain / 100 for slab in specimen.slabs)])[stack.layer_at(depth)]
        # A block is attenuated, frequency by frequency, down to its top; from there at the centre frequency.
        loss = (2 * stack.loss @ lengths).reshape(time.shape)
        self._loss = loss[:, 0]
        further = np.exp((loss[:, :1] - loss) * beam.centre)
        self._strength = strength.reshape(time.shape) * further * (time < bottom[-1])

        # Rayleigh scattering through a beam that narrows with frequency; scaled to an RMS of 1.
        colour = beam.relative**2
        colour = colour / math.sqrt(2 * np.sum(abs(pulse * colour) ** 2) / (frames.length * OVERSAMPLING))
        self._transform = (colour * frames.delayed(time[0] - frames.lead)).view(np.float32)

        random = np.random.default_rng([seed, 1])
        pool = random.standard_normal(_POOL + time.size, np.float32)
        self._columns = sliding_window_view(pool, time.size)
        self._starts = random.integers(_POOL, size=(_PERIOD, _PERIOD), dtype=np.int32)
        self._around = np.mgrid[1 - _COLUMNS : _COLUMNS + 1, 1 - _COLUMNS : _COLUMNS + 1].reshape(2, -1)

    def _compute_gains(self, height: float) -> tuple[NDArray, NDArray]:
        """Of each scatterer (blocks, hop), and of each block's spectrum (blocks, frequencies)."""
        u = self._beam.u(height + self._distance)
        mirror = u / np.hypot(4, u)  # close to the echo of a perfect plane
        left = self._beam.attenuation(self._loss, np.array([2 * height]))
        return (self._strength * mirror).astype(np.float32), left

    def add(self, spectra: NDArray, hops: range, pose: Pose, on_part: float) -> None:
        """Add the noise to the frames ``spectra`` (hops, frequencies), in place."""
        frames = self._frames
        gain, left = self._gains(pose.rough_height)
        top = 2 * pose.height / self._water_speed / frames.hop_time
        nearest = round(top)  # the hop that takes the first block
        first, last = max(hops.start - nearest, 0), min(hops.stop - nearest, len(gain))
        if first >= last:
            return
        place = pose.foot[:, None] * (_COLUMNS / self._beam.radius)
        nodes = np.floor(place).astype(np.intp) + self._around
        x, y = (nodes - place) / _COLUMNS
        apart = np.minimum(np.hypot(x, y), 1)
        weight = np.arccos(apart) - apart * np.sqrt(1 - apart * apart)
        weight *= on_part / math.sqrt(weight.dot(weight))
        i, j = nodes % _PERIOD
        hop = gain.shape[1]
        scatterers = weight.astype(np.float32).dot(
            self._columns[self._starts[i, j], first * hop : last * hop]
        )
        noise = (scatterers.reshape(-1, hop) * gain[first:last]).dot(self._transform).view(np.complex64)
        noise *= left[first:last] * frames.delayed(np.array([(top - nearest) * frames.hop_time]))
        row = nearest + first - hops.start
        spectra[row : row + len(noise)] += noise
