"""The compiled loops in the frequency domain. With signatures, they are compiled or loaded on import."""

import numpy as np
from numba import float32, uint64
from numpy.typing import NDArray

from .._compute.buffers import LANES, Floats
from .._compute.tiles import IM, ONE, RE, SPARE_ROWS, TILE, TURN, ZERO, cos_sin, inner, kernel, spread, taper
from .._signal.passband import Spectra

FLAT = 0.85  # the f-k methods' taper on the sine of a ray is 1 up to this fraction of its limit

_PHASE, _WEIGHT, _SQUARE = SPARE_ROWS[:3]
_EDGE = np.float32(1 / (1 - FLAT**2))


@kernel("void(c8[:, ::1], f4[::1], f4[::1], i8[::1], c8[:, ::1])")
def advance(spectra: Spectra, f: Floats, times: Floats, rows: NDArray[np.int64], out: Spectra) -> None:
    """Add each spectrum (trace, f), made earlier by ``times``, to the row of ``out`` in ``rows``."""
    for trace in range(spectra.shape[0]):
        time, row = times[trace], uint64(rows[trace])
        for i in range(spectra.shape[1]):
            c, s = cos_sin(f[i] * time)
            out[row, i] += spectra[trace, i] * complex(c, s)


@inner
def _in_cone(
    kx: float32, ky: float32, px: float32, py: float32, limit: float32, f: Floats
) -> tuple[int, int]:
    """The run of frequencies, in whole lanes, for which |(kx, ky) / f - (px, py)| < limit."""
    square, along = kx * kx + ky * ky + 1e-9, np.float64(kx * px + ky * py)
    root = along * along - square * (px * px + py * py - limit * limit)
    if root <= 0 or along + np.sqrt(root) <= 0:
        return 0, 0
    lowest, highest = square / (along + np.sqrt(root)), square / max(along - np.sqrt(root), 1e-30)
    per_run = 1 / ((f[1] - f[0]) * LANES)
    runs = f.size // LANES
    first, last = (lowest - f[0]) * per_run, (highest - f[0]) * per_run + 1
    return int(min(max(first, 0), runs)) * LANES, int(min(max(last, 0), runs)) * LANES


@kernel(
    "void(f4[:, :, ::1], f4[::1], f4[::1], i8[::1], f4[::1], f4[:, ::1], f4[:, :, ::1], f4, f4, i8,"
    " f4[:, ::1], f4[::1], f4[::1])"
)
def remap(
    spectra: Floats,
    f: Floats,
    kx: Floats,
    aliases: NDArray[np.int64],
    ky: Floats,
    waves: Floats,
    layers: Floats,
    limit: float32,
    step: float32,
    cells: int,
    table: Floats,
    w: Floats,
    out: Floats,
) -> None:
    """Spread ``spectra``, a view of complex (wave, bin, f), onto ``out``, one of complex (ky, kx, kz).

    In every layer, Lu's and Stolt's wavenumbers both take this form, with K = (kx, ky):

        kz = a root + c f + g . K,      root = sqrt((b f)^2 - |K - f q|^2)

    aliases: the bin that holds each kx.
    waves: (wave, 8) slowness p; q; the weight, as a constant and a multiple of the last root; and a fade
        between 0 and 1, as a constant and a multiple of that root over f.
    layers: (wave, layer, 6) a, b, c, g, and the distance to go in the layer: to the middle plane in the last.
    limit: the largest slowness of an echo. step: the cycles of the grid of ``cells`` per unit of kz.
    """
    width = out.size // (ky.size * kx.size)
    for column in range(ky.size * kx.size):
        u, v, alias = kx[column % kx.size], ky[column // kx.size], aliases[column % kx.size]
        for wave in range(waves.shape[0]):
            px, py, qx, qy = waves[wave, 0], waves[wave, 1], waves[wave, 2], waves[wave, 3]
            fixed, per_root = waves[wave, 4], waves[wave, 5]
            first, last = _in_cone(u, v, px, py, limit, f)
            for tile in range(first, last, TILE):
                at, n = uint64(tile), uint64(min(TILE, last - tile))
                for i in range(n):
                    ku, kv = u - f[at + i] * qx, v - f[at + i] * qy
                    w[_SQUARE + i] = ku * ku + kv * kv
                    w[_PHASE + i] = ZERO
                for layer in range(layers.shape[1]):
                    a, b, c = layers[wave, layer, 0], layers[wave, layer, 1], layers[wave, layer, 2]
                    shear = layers[wave, layer, 3] * u + layers[wave, layer, 4] * v
                    distance = layers[wave, layer, 5]
                    for i in range(n):
                        k = b * f[at + i]
                        root = np.sqrt(max(k * k - w[_SQUARE + i], ZERO))
                        kz = a * root + c * f[at + i] + shear
                        w[_PHASE + i] += kz * distance
                        w[TURN + i], w[_WEIGHT + i] = kz * step - np.floor(kz * step), root
                fade, grazing = waves[wave, 6], waves[wave, 7] * limit
                for i in range(n):
                    frequency, root = f[at + i], w[_WEIGHT + i]
                    ku, kv, per_limit = u - frequency * px, v - frequency * py, ONE / (frequency * limit)
                    weight = (fixed + per_root * root) * taper(
                        (ku * ku + kv * kv) * per_limit * per_limit, _EDGE
                    )
                    w[_WEIGHT + i] = weight * min(max(fade + root * per_limit * grazing, ZERO), ONE)
                for i in range(n):
                    c, s = cos_sin(w[_PHASE + i])
                    re = spectra[wave, alias, uint64(2) * (at + i)] * w[_WEIGHT + i]
                    im = spectra[wave, alias, uint64(2) * (at + i) + uint64(1)] * w[_WEIGHT + i]
                    w[RE + i], w[IM + i] = re * c - im * s, re * s + im * c
                spread(w, uint64(0), n, out, column * width, cells, table)
