"""Delay-and-sum, of plane waves (Merabet et al. 2019, eq. 1 to 3) and of matrix captures alike."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._compute.buffers import aligned
from .._compute.threads import WORKERS, each, pieces
from .._signal.filters import fast_size, reference_reach
from .._signal.passband import Spectra, Window
from . import rays
from .region import Region
from .sum_kernel import BLOCK, COLUMNS, DEPTHS, GANG, delay_and_sum, scratch_size
from .traces import Traces

SAMPLING = 6  # samples per period at the band's upper edge, between which the kernel interpolates
TIME_ERROR = 1 / 500  # periods by which interpolating the table of travel times may be wrong
BATCH = 2048  # traces per pass over the image
NEVER = 1e30  # the time of a path that is not to be summed


class DelayAndSum:
    """Through flat layers a travel time depends only on offset and depth, so one small table serves all."""

    def __init__(self, region: Region, traces: Traces) -> None:
        self._traces = traces
        medium, timebase, fronts, z = region.medium, region.timebase, traces.fronts, region.z
        # The time's curvature is at most 1 / spreading, but for its cusp at the element itself.
        step = max(
            math.sqrt(8 * TIME_ERROR / region.frequency * rays.spreading(medium, z[0])),
            medium.speeds[0] / region.frequency / 8,
        )
        rows, blocks = math.floor(region.farthest / step) + 3, math.ceil(z.size / DEPTHS)
        z = np.pad(z, (0, -z.size % DEPTHS), mode="edge").reshape(blocks, 1, DEPTHS)
        descents = rays.descent(medium, np.hypot(*fronts.slowness.T)[:, None], z) + fronts.starts[:, None]

        earliest = float(medium.echo_time(region.z[0]))
        latest = float(rays.fermat(medium, region.farthest, region.z[[0, -1]])[0].max())
        if fronts.starts.size:
            sideways = np.sort(fronts.slowness[:, :, None] * region.bounds).sum(axis=1)
            earliest = earliest / 2 + (descents[0, :, 0] + sideways[:, 0]).min()
            latest += (np.where(np.isfinite(descents), descents, 0).max(axis=(0, 2)) + sideways[:, 1]).max()
        else:
            latest *= 2
        slack = reference_reach(region.focus.reference)
        earliest = min(max(earliest, timebase.delay - slack), timebase.end)
        latest = max(min(latest, timebase.end + traces.spread + slack), earliest)
        self._window = window = Window(
            timebase, region.band, region.focus.reference, earliest - traces.spread, latest
        )
        duration = window.period / timebase.rate
        self._samples = fast_size(math.ceil(SAMPLING * region.band[1] * duration))
        rate = self._samples / duration
        origin = earliest - 2 / rate
        # On average, linear interpolation weakens a frequency by the square of a sinc.
        shaped = np.exp(2j * np.pi * window.frequencies * origin) / np.sinc(window.frequencies / rate) ** 2
        self._gain = (window.gain * shaped).astype(np.complex64)

        legs = len(region.places) + fronts.starts.size
        tables = 4 * (rows + fronts.starts.size) * z.size + 8 * region.x.size * region.y.size
        fixed = tables + WORKERS * 4 * scratch_size(legs) + traces.bytes(window, 0)
        per_shot = 8 * traces.run * self._samples + traces.bytes(window, 1) - traces.bytes(window, 0)
        if fixed + per_shot > region.memory:
            raise region.out_of_memory(fixed + per_shot)
        shots = traces.senders.size // traces.run
        most = max(min(BATCH // traces.run, int((region.memory - fixed) / per_shot)), 1)
        count = math.ceil(shots / most)
        self._batches = [slice(shots * n // count, shots * (n + 1) // count) for n in range(count)]

        # Times are kept in samples, and each of a trace's two legs is counted from half the origin.
        self._table = np.empty((blocks, rows, DEPTHS), np.float32)
        aperture = region.focus.aperture
        limit = math.inf if aperture is None else math.sin(aperture) / medium.speeds[0]
        for depths, table in zip(z, self._table, strict=True):
            times, slowness = rays.fermat(medium, step * np.arange(rows, dtype=np.float64)[:, None], depths)
            table[...] = np.where(slowness <= limit, (times - origin / 2) * rate, NEVER)
        self._descents = np.minimum((descents - origin / 2) * rate, NEVER).astype(np.float32)
        self._waves = (fronts.slowness * rate).astype(np.float32)
        self._places, self._per_step = region.places.astype(np.float32), np.float32(1 / step)
        self._columns = np.stack(np.meshgrid(region.x, region.y), axis=-1, dtype=np.float32).reshape(-1, 2)

    def add(self, frame: NDArray[np.number], image: Spectra) -> None:
        """Add the image (y, x, z) of ``frame``."""
        for shots in self._batches:
            self._add_batch(frame, shots, image.reshape(len(self._columns), -1))

    def _add_batch(self, frame: NDArray[np.number], shots: slice, image: Spectra) -> None:
        traces, run, elements = self._traces, self._traces.run, len(self._places)
        chosen = slice(shots.start * run, shots.stop * run)
        legs, ends = np.unique(
            np.stack([traces.senders[chosen], traces.receivers[chosen]], 1), return_inverse=True
        )
        ends = np.pad(ends, ((0, -len(ends) % GANG), (0, 0)))
        signals = np.zeros((len(ends), self._samples), np.complex64)

        def keep(part: slice, spectra: Spectra) -> None:
            rows = signals[part.start * run : part.stop * run]
            np.multiply(spectra.reshape(len(rows), -1), self._gain, out=rows[:, self._window.bins])
            rows[...] = fft.ifft(rows, norm="forward", overwrite_x=True)
            rows[:, [0, -2, -1]] = 0

        traces.read(frame, self._window, shots, keep)
        places, waves = self._places[legs[legs < elements]], legs[legs >= elements] - elements

        def sum_up(task: tuple[int, slice]) -> None:
            block, part = task
            columns = slice(part.start * COLUMNS, part.stop * COLUMNS)
            delay_and_sum(
                signals,
                ends,
                places,
                self._waves[waves],
                self._descents[block, waves],
                self._per_step,
                self._table[block],
                self._columns[columns],
                block * DEPTHS,
                aligned((scratch_size(legs.size),)),
                image[columns],
            )

        parts = pieces(math.ceil(len(image) / COLUMNS), BLOCK * len(ends) // 64)
        each(sum_up, [(block, part) for block in range(len(self._table)) for part in parts])
