"""The grid that an array's elements lie on, and the transforms between it, wavenumbers and pixels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._signal.filters import fast_size
from .._signal.passband import Spectra
from .firing import Doubles, centres, live
from .region import Region


@dataclass(frozen=True)
class Row:
    """One axis of the grid: ``count`` places, ``pitch`` apart from ``origin``, and each live element's."""

    origin: float
    pitch: float
    count: int
    places: NDArray[np.int64]


def find_lattice(region: Region) -> tuple[Row, Row] | None:
    """The rows along x and y, if the elements lie on an even grid. It may have gaps."""
    (x, y), alive = centres(region.probe).T, live(region.probe)
    along = _row(x, alive)
    across = Row(0.0, 1.0, 1, np.zeros(alive.sum(), np.int64)) if region.linear else _row(y, alive)
    if along is None or across is None or along.count * across.count > 16 * alive.size:
        return None
    return along, across


def _row(positions: Doubles, alive: NDArray[np.bool_]) -> Row | None:
    gaps = np.diff(np.sort(positions))
    if not gaps.size or gaps.max() < 1e-9:
        return None
    gaps = gaps[gaps > 0.05 * gaps.max()]
    length = np.ptp(positions)
    steps = int((gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).round().sum())
    places = ((positions - positions.min()) / length * steps).round().astype(np.int64)
    pitch, origin = np.polyfit(places, positions, 1)
    if np.abs(origin + pitch * places - positions).max() > 0.02 * pitch:
        return None
    return Row(float(origin), float(pitch), steps + 1, places[alive])


class Wavenumbers:
    """The wavenumbers ``k`` along one axis that span ``reach``, for an image that repeats after ``period``.

    They are those of an FFT of ``size`` places of the row, carried on past its highest bin: ``bins`` holds
    the bin that each is an alias of. That is the same as inserting zero traces between the elements.
    """

    def __init__(self, row: Row, pixels: Doubles, period: float, reach: tuple[float, float]) -> None:
        self.size = 1 if row.count == 1 else fast_size(max(math.ceil(period / row.pitch), row.count))
        step = 1 / (self.size * row.pitch)
        first, last = (0, 0) if row.count == 1 else (math.floor(reach[0] / step), math.ceil(reach[1] / step))
        numbers = np.arange(first, last + 1)
        self.k, self.bins = (numbers * step).astype(np.float32), numbers % self.size

        # Bluestein's chirp transform, n m = (n^2 + m^2 - (m - n)^2) / 2, allows any pixel and origin.
        n, m = np.arange(numbers.size), np.arange(pixels.size)
        turn = step * (pixels[-1] - pixels[0]) / max(pixels.size - 1, 1) / 2
        self.length = fast_size(n.size + m.size - 1)
        lags = (np.arange(self.length) + n.size - 1) % self.length - (n.size - 1)
        self._before = _phasors(n * step * (pixels[0] - row.origin) + turn * n**2)
        self._chirp = fft.fft(_phasors(-turn * lags**2), axis=0) / self.size
        self._after = _phasors(first * step * (pixels - row.origin) + turn * m**2)

    def to_pixels(self, spectra: Spectra) -> Spectra:
        """The sums (..., pixel, n) of ``spectra`` (..., k, n) times exp(2 pi i k x), over ``size``."""
        work = np.zeros((*spectra.shape[:-2], self.length, spectra.shape[-1]), np.complex64)
        np.multiply(spectra, self._before, out=work[..., : self.k.size, :])
        work = fft.fft(work, axis=-2, overwrite_x=True)
        work *= self._chirp
        return np.asarray(fft.ifft(work, axis=-2, overwrite_x=True)[..., : len(self._after), :] * self._after)


def _phasors(cycles: Doubles) -> Spectra:
    return np.exp(2j * np.pi * cycles).astype(np.complex64)[:, None]
