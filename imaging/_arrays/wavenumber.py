"""The f-k methods of Lu and Stolt (Merabet et al. 2019), in pieces that fit a memory limit.

Each trace is first made earlier by the time at which the wave left its element (eq. 24). An FFT along the
array then gives the image's own kx and ky, so that only kz is left to interpolate, in either method.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._compute.threads import WORKERS, each, pieces
from .._compute.tiles import WEIGHTS, Grid, scratch
from .._model.nouns import layer_at
from .._signal.passband import Spectra, Window
from . import dispersion, rays
from . import wavenumber_kernels as kernels
from .firing import Doubles
from .lattice import Row, Wavenumbers
from .region import Region
from .traces import Traces, padded
from .wavenumber_kernels import FLAT

STEEPEST = 0.95  # the largest sine of an echo in any layer
FADED = (1 + FLAT) / 2  # the fraction of that limit at which echoes are too weak to matter if they wrap round
ZONE = 2.5  # a zone ends where its cone of echoes is this many times as wide as at its top


class Piece:
    """The share of some ``shots`` in some ``planes`` of one layer, from echoes under a slowness ``limit``."""

    def __init__(
        self,
        region: Region,
        traces: Traces,
        rows: tuple[Row, Row],
        method: str,
        planes: slice,
        shots: slice,
        limit: float,
    ) -> None:
        self._region, self._traces, self._rows, self._limit = region, traces, rows, limit
        self.planes, self.shots = planes, shots
        medium, z, slowness = region.medium, region.z[planes], traces.fronts.slowness[shots]
        self._lags = traces.fronts.starts[shots, None] + slowness @ region.places.T
        reach = float(rays.offset(medium, FADED * limit, z[-1]))
        padding = reach + 4 * medium.speeds.max() / region.frequency
        earliest, latest = self._echo_times(z, slowness, min(region.farthest, reach))

        layer = int(layer_at(medium, z[0]))
        speeds = medium.speeds[: layer + 1]
        if method == "pwi-lu":
            waves, layers = dispersion.lu(slowness, speeds, region.frequency)
        else:
            heights = rays.crossed(medium, z[-1])[: layer + 1]
            fade = float(rays.offset(medium, FLAT * limit, z[-1])), padding
            waves, layers = dispersion.stolt(slowness, speeds, heights, fade, linear=region.linear)
            # Its oblique rays take longer than true ones, and would read the next period's front wall.
            times = dispersion.stolt_times(waves, layers, heights) + self._lags.max(axis=1)
            latest = max(latest, float(times.max()))
        waves[np.hypot(*slowness.T) * speeds.max() >= 1, 4:] = 0  # these never get here
        layers[..., 5] = rays.crossed(medium, z[z.size // 2])[: layer + 1]
        self._waves, self._layers = waves.astype(np.float32), layers.astype(np.float32)

        self._window = window = Window(region.timebase, region.band, region.focus.reference, earliest, latest)
        self._f = padded(window.frequencies)
        highest = window.frequencies[-1]
        self._kx, self._ky = (
            Wavenumbers(
                row,
                pixels,
                offset + padding,
                (highest * min(p.min() - limit, 0), highest * max(p.max() + limit, 0)),
            )
            for row, pixels, offset, p in zip(
                rows, (region.x, region.y), region.offsets, slowness.T, strict=True
            )
        )

        self._grid = Grid(z.size, 2 * self._f[-1] / speeds[-1] * region.z_step)
        self._scale = _scale(region, rows, z, speeds[-1])

        # The two large buffers, which fewer shots and fewer planes shrink, and what the threads hold.
        count, kx, ky, width = len(slowness), self._kx, self._ky, self._grid.width
        reading, aliases = traces.bytes(window, 0), math.ceil(ky.k.size / ky.size)
        spectra = count * ky.size * rows[0].count * self._f.size
        self.spectra_bytes = 8 * spectra + traces.bytes(window, count) - reading
        per_thread = aliases * (kx.k.size + kx.length + 2 * region.x.size)
        self.image_bytes = 8 * width * (ky.k.size * region.x.size + WORKERS * per_thread)
        transform = max(kx.size * self._f.size, ky.length * width + region.y.size * self._grid.size)
        self.bytes = self.spectra_bytes + self.image_bytes + max(reading, 24 * WORKERS * transform)

    @property
    def cost(self) -> float:
        """The work, in samples of delay-and-sum; the factors are fitted to timings."""
        region, f, waves = self._region, self._window.frequencies, len(self._waves)
        cone = np.prod([2 * self._limit * f * k.size * row.pitch for k, row in self._axes()], axis=0).sum()
        spectra = waves * self._kx.size * self._ky.size * f.size
        planes = region.x.size * region.y.size * self._grid.size
        lines = self._ky.k.size * self._grid.width * (self._kx.length + region.x.size)
        return float(9 * waves * cone + 9 * spectra + 12 * planes + 25 * lines)

    def add(self, frame: NDArray[np.number], image: Spectra) -> None:
        """Add this piece's share to the image (y, x, z)."""
        lines, planes = self._lines(self._transform(frame)), image[..., self.planes]

        def finish(columns: slice) -> None:
            part = lines[:, columns]
            if self._region.linear:
                sums = part.sum(axis=0, keepdims=True)
            else:
                sums = self._ky.to_pixels(part.swapaxes(0, 1)).swapaxes(0, 1)
            out = np.empty((*sums.shape[:2], planes.shape[2]), np.complex64)
            self._grid.read(sums, out)
            out *= self._scale
            planes[:, columns] += out

        each(
            finish,
            pieces(image.shape[1], max(len(image) * self._grid.size, self._ky.length * self._grid.width)),
        )

    def _axes(self) -> list[tuple[Wavenumbers, Row]]:
        return list(zip((self._kx, self._ky), self._rows, strict=True))[: 1 if self._region.linear else 2]

    def _echo_times(self, z: Doubles, slowness: Doubles, farthest: float) -> tuple[float, float]:
        """The first and last time of echoes from ``z`` up to ``farthest`` aside of their element."""
        region, steering = self._region, np.hypot(*slowness.T)[:, None, None]
        offsets, ends = np.linspace(0, farthest, 33)[:, None], z[[0, -1]]
        descents = np.nan_to_num(rays.descent(region.medium, steering, ends), posinf=0)
        echoes = np.minimum(rays.fermat(region.medium, offsets, ends)[1], self._limit)
        times = descents + echoes * offsets + rays.descent(region.medium, echoes, ends)
        lags = self._lags[..., None]
        earliest = ((times - steering * offsets).min(axis=1) + lags.min(axis=1)).min()
        latest = ((times + steering * offsets).max(axis=1) + lags.max(axis=1)).max()
        return float(earliest - self._traces.spread), float(latest)

    def _transform(self, frame: NDArray[np.number]) -> Spectra:
        """The spectra (wave, bin of ky, x, f) of the frame, with the waves' slant taken out."""
        along, across = self._rows
        out = np.zeros((len(self._waves), self._ky.size, along.count, self._f.size), np.complex64)
        cells, lags = across.places * along.count + along.places, self._lags.astype(np.float32)

        def keep(part: slice, spectra: Spectra) -> None:
            spectra *= self._window.gain
            for shot, lag, grid in zip(spectra, lags[part], out[part], strict=True):
                kernels.advance(shot, self._f, lag, cells, grid.reshape(-1, self._f.size))
                if not self._region.linear:
                    grid[...] = fft.fft(grid, axis=0, overwrite_x=True)

        self._traces.read(frame, self._window, self.shots, keep)
        return out

    def _lines(self, spectra: Spectra) -> Spectra:
        """The sums (ky, x, kz) over the waves. For a linear array the first axis is a sum per thread."""
        kx, ky, grid, linear = self._kx, self._ky, self._grid, self._region.linear
        batches = pieces(len(spectra), kx.size * self._f.size)
        teams = min(WORKERS, len(batches)) if linear else 1
        lines = np.empty((teams * ky.k.size, self._region.x.size, grid.width), np.complex64)
        step = np.float32(self._region.z_step * grid.size / grid.cells)

        def focus(task: tuple[int, int]) -> None:
            team, row = task
            aliases = np.flatnonzero(ky.bins == row)
            sums = np.zeros((aliases.size, kx.k.size, grid.width), np.complex64)
            for waves in batches[team::teams]:
                kernels.remap(
                    fft.fft(spectra[waves, row], kx.size, axis=1).view(np.float32),
                    self._f,
                    kx.k,
                    kx.bins,
                    ky.k[aliases],
                    self._waves[waves],
                    self._layers[waves],
                    np.float32(self._limit),
                    step,
                    grid.cells,
                    WEIGHTS,
                    scratch(),
                    sums.reshape(-1).view(np.float32),
                )
            lines[team + aliases] = kx.to_pixels(sums)

        each(focus, list(product(range(teams), np.unique(ky.bins).tolist())))
        return lines


class Migration:
    """Lu's or Stolt's method, as a list of pieces."""

    def __init__(self, region: Region, traces: Traces, rows: tuple[Row, Row], method: str) -> None:
        self._pieces: list[Piece] = []
        waiting = [(planes, slice(0, traces.fronts.starts.size), limit) for planes, limit in _zones(region)]
        while waiting:
            planes, shots, limit = waiting.pop()
            piece = Piece(region, traces, rows, method, planes, shots, limit)
            by_planes, by_shots = planes.stop - planes.start > 1, shots.stop - shots.start > 1
            if piece.bytes <= region.memory:
                self._pieces.append(piece)
            elif by_shots and (piece.spectra_bytes > piece.image_bytes or not by_planes):
                waiting += [(planes, half, limit) for half in _halves(shots)]
            elif by_planes:
                waiting += [(half, shots, limit) for half in _halves(planes)]
            else:
                raise region.out_of_memory(piece.bytes)
        self.cost = sum(piece.cost for piece in self._pieces)

    def add(self, frame: NDArray[np.number], image: Spectra) -> None:
        """Add the image (y, x, z) of ``frame``."""
        for piece in self._pieces:
            piece.add(frame, image)


def _halves(run: slice) -> tuple[slice, slice]:
    middle = (run.start + run.stop) // 2
    return slice(run.start, middle), slice(middle, run.stop)


def _zones(region: Region) -> Iterator[tuple[slice, float]]:
    """Runs of planes in one layer, each with the largest slowness of an echo between it and the array.

    The cone of those echoes sets the padding along the array, and narrows with depth.
    """
    medium, z, first = region.medium, region.z, 0
    layers = layer_at(medium, z)
    while first < z.size:
        fresnel = math.sqrt(rays.spreading(medium, z[first]) / region.frequency)
        farthest = region.farthest + 1.5 * fresnel
        limit = STEEPEST / medium.speeds[: layers[first] + 1].max()
        limit = min(limit, float(rays.fermat(medium, farthest, z[first])[1]) / FLAT or limit)
        if region.focus.aperture is not None:
            limit = min(limit, math.sin(region.focus.aperture) / medium.speeds[0] / FADED)
        reach = rays.offset(medium, FADED * limit, z[first:][layers[first:] == layers[first]])
        count = int(np.searchsorted(reach, ZONE * max(farthest, reach[0]), side="right"))
        count = reach.size if count > 0.8 * reach.size else count
        yield slice(first, first + count), limit
        first += count


def _scale(region: Region, rows: tuple[Row, Row], z: Doubles, speed: float) -> Spectra:
    """The factor at each depth that gives a point under the array's middle its value in delay-and-sum.

    By stationary phase (appendices A and B), an element at distance R and angle b counts for
    pitch cos(b) sqrt(k / R) in 2-D, and pitch^2 cos(b) k / R in 3-D, and lags by pi / 4 per dimension.
    """
    dimensions, k = 1 if region.linear else 2, region.frequency / speed
    depths = np.maximum(rays.spreading(region.medium, z) / speed, 2 / k)[:, None]
    distances = np.hypot(depths, np.hypot(*(region.places - region.extent.mean(axis=1)).T))
    counts = rows[0].pitch * rows[1].pitch * depths / distances * (k / distances) ** (dimensions / 2)
    return np.asarray(np.exp(0.25j * np.pi * dimensions) / counts.mean(axis=1), np.complex64)
