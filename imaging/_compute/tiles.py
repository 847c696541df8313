"""What the compiled frequency-domain kernels share: scratch rows, fast functions, and the grid of kz.

Frequencies are handled a tile at a time in one scratch array, whose rows lie at constant offsets: that is
what lets the compiler vectorise the loops. Their number is a multiple of `LANES`. Phases are in cycles.

Numba's cache does not notice a change to this file: delete the kernels' *.nbi files after one.
"""

import math
from functools import partial

import numpy as np
from numba import float32, njit, uint64
from numpy.typing import NDArray
from scipy import fft

from .._signal.filters import fast_size
from .._signal.passband import Spectra
from .buffers import LANES, Floats, aligned
from .vectors import add_taps

TAPS = 4  # grid cells that one frequency is spread over, by `add_taps`
FRACTIONS = 1024  # rows in the table of spreading weights
OVERSAMPLING = 2  # grid cells per plane

TILE = 17 * LANES
_ROWS = 17
RE, IM, TURN, *SPARE_ROWS = (np.uint64(row * TILE) for row in range(_ROWS))
ZERO, HALF, ONE, TWO, THREE = (np.float32(value) for value in (0, 0.5, 1, 2, 3))
# Taylor coefficients of sin(pi r) / r and cos(pi r) in r squared, the highest first.
_SIN = tuple(np.float32(c) for c in (-0.00737043, 0.08214589, -0.59926453, 2.55016404, -5.16771278, np.pi))
_COS = tuple(
    np.float32(c) for c in (0.00192957, -0.02580689, 0.23533063, -1.33526277, 4.05871213, -4.9348022)
)

kernel = partial(njit, cache=True, nogil=True, fastmath=True, error_model="numpy")
inner = njit(
    fastmath=True, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


@inner
def taper(fraction: float32, steepness: float32) -> float32:
    t = min(max((ONE - fraction) * steepness, ZERO), ONE)
    return t * t * (THREE - TWO * t)


@inner
def cos_sin(cycles: float32) -> tuple[float32, float32]:
    r = cycles - np.floor(cycles + HALF)
    q = r * r
    s = r * (((((_SIN[0] * q + _SIN[1]) * q + _SIN[2]) * q + _SIN[3]) * q + _SIN[4]) * q + _SIN[5])
    c = (((((_COS[0] * q + _COS[1]) * q + _COS[2]) * q + _COS[3]) * q + _COS[4]) * q + _COS[5]) * q + ONE
    return c * c - s * s, TWO * s * c


@inner
def spread(w: Floats, lo: uint64, n: uint64, out: Floats, at: int, cells: int, table: Floats) -> None:
    """Add each frequency to the cells around its kz; the last three cells overhang the grid."""
    eighth = (n - lo) // uint64(8)
    scale, last = float32(cells * FRACTIONS), cells * FRACTIONS - 1
    for first in range(lo, lo + eighth):
        # Neighbouring frequencies share cells, so taking them far apart keeps the additions independent.
        for part in range(8):
            i = first + uint64(part) * eighth
            place = uint64(min(int(w[TURN + i] * scale), last))
            cell, row = uint64(at) + uint64(2) * (place // uint64(FRACTIONS)), place % uint64(FRACTIONS)
            add_taps(out, cell, table, row * uint64(TAPS), w[RE + i], w[IM + i])


def scratch() -> Floats:
    """The scratch rows for one call of a kernel."""
    return aligned((_ROWS * TILE,))


def _spreading_weight(cells: NDArray[np.number]) -> NDArray[np.float64]:
    """The 'exponential of semicircle' kernel of Barnett, Magland and af Klinteberg (2019)."""
    return np.asarray(np.exp(2.3 * TAPS * (np.sqrt(np.maximum(1 - (2 * cells / TAPS) ** 2, 0)) - 1)))


WEIGHTS = _spreading_weight(
    np.arange(TAPS) - (TAPS // 2 - 1) - (np.arange(FRACTIONS)[:, None] + 0.5) / FRACTIONS
).astype(np.float32)


class Grid:
    """The even grid of kz that `spread` fills, and that an FFT turns into ``count`` planes.

    Phases count from plane ``count // 2``. Where kz stays between 0 and ``highest`` cycles per plane, only
    the first ``cells`` of the grid's ``size`` are kept. A row of sums is ``width`` long, with its overhang.
    """

    def __init__(self, count: int, highest: float = 1.0) -> None:
        self.size = fast_size(max(OVERSAMPLING * count, TAPS))
        self.cells = min(math.ceil(highest * self.size) + TAPS, self.size)
        self.width = self.cells + TAPS - 1
        # 1 / the transform of the spreading weights, which also sit one cell late, at each plane.
        turns = (np.arange(count) - count // 2) / self.size
        places = ((np.arange(32) + 0.5) / 32 - 0.5) * TAPS
        transform = np.cos(2 * np.pi * np.outer(turns, places)) @ _spreading_weight(places) * TAPS / 32
        self._correction = (np.exp(-2j * np.pi * turns * (TAPS // 2 - 1)) / transform).astype(np.complex64)

    def read(self, sums: Spectra, out: Spectra) -> None:
        """Write the planes (..., count) of ``sums`` (..., width), which get overwritten, to ``out``."""
        cells, count = sums[..., : self.cells], out.shape[-1]
        cells[..., : TAPS - 1] += sums[..., self.cells :]
        planes, above = fft.ifft(cells, self.size, norm="forward", overwrite_x=True), count // 2
        np.multiply(planes[..., self.size - above :], self._correction[:above], out=out[..., :above])
        np.multiply(planes[..., : count - above], self._correction[above:], out=out[..., above:])
