"""The compiled inner loops of layered migration.

For one lateral wavenumber, the image at the planes j of a layer is (Olofsson 2010, eq. 12 and 17)

    I[j] = sum over f of  a(f) exp(2 pi i j t(f)),     t(f) = kz(f) dz,

where a(f) is the tapered spectrum carried down to the layer. Phase shift migration evaluates that sum.
Omega-k (Skjelvareid et al. 2011, eq. 22) moves a(f) onto an even grid of kz, so that an FFT evaluates it.

Wavenumbers are in cycles per metre and phases in cycles.
"""

import numpy as np
from numba import float32, uint64
from numpy.typing import NDArray

from .._compute.buffers import LANES, Floats
from .._compute.tiles import (
    HALF,
    IM,
    RE,
    SPARE_ROWS,
    TILE,
    TURN,
    TWO,
    ZERO,
    cos_sin,
    inner,
    kernel,
    spread,
    taper,
)

GROUP = 7  # planes per pass of the phase shift sum

_K, _LATERAL, _WEIGHT, _PHASE, _RE0, _IM0, _C1, _S1, _C2, _S2, _C3, _S3, _C7, _S7 = SPARE_ROWS


@inner
def _aim(
    w: Floats, n: uint64, k: Floats, per_reach: Floats, at: uint64, kx: float32, ky: float32, scan: Floats
) -> None:
    """Fill in each frequency's weight in the beam, and its wavenumber along the part's face.

    The spectrum is that of traces shifted in time to a level face, which moves the beam's centre to
    k * slope. Of the aliases of (kx, ky), the one nearest that centre is the real one.
    """
    sx, sy, dx, dy, per_dx, per_dy = scan[0], scan[1], scan[2], scan[3], scan[4], scan[5]
    height, water_path, cos2, edge = scan[6], scan[7], scan[8], scan[9]
    for i in range(n):
        k0 = k[at + i]
        u, v = (kx - k0 * sx) * dx, (ky - k0 * sy) * dy
        u, v = u - np.floor(u + HALF), v - np.floor(v + HALF)
        qx, qy = u * per_dx, v * per_dy
        off_axis = qx * qx + qy * qy
        px, py = qx + k0 * sx, qy + k0 * sy
        uphill = px * sx + py * sy
        w[_K + i] = k0
        w[_LATERAL + i] = px * px + py * py - uphill * uphill * cos2
        w[_PHASE + i] = off_axis
        w[_WEIGHT + i] = (
            taper(np.sqrt(off_axis) * per_reach[at + i], edge)
            * taper(TWO * abs(u), edge)
            * taper(TWO * abs(v), edge)
        )
    # A tilted water path is crossed in the probe's frame instead of the part's.
    if water_path > 0:
        for i in range(n):
            k2 = w[_K + i] * w[_K + i]
            down = height * np.sqrt(max(k2 - w[_PHASE + i], ZERO))
            w[_PHASE + i] = down - water_path * np.sqrt(max(k2 - w[_LATERAL + i], ZERO))
    else:
        for i in range(n):
            w[_PHASE + i] = ZERO


@inner
def _descend(
    w: Floats, lo: uint64, n: uint64, layers: Floats, layer: int, step: float32, edge: float32
) -> None:
    """Carry the spectrum to the layer's anchor plane, and the running phase to its bottom."""
    ratio, thickness, anchor, per_sine = (
        layers[layer, 0],
        layers[layer, 1],
        layers[layer, 2],
        layers[layer, 3],
    )
    for i in range(lo, n):
        k0, lateral = w[_K + i], w[_LATERAL + i]
        kz = np.sqrt(max(k0 * k0 * ratio * ratio - lateral, ZERO))
        weight = taper(np.sqrt(max(lateral, ZERO)) * per_sine / k0, edge)
        c, s = cos_sin(w[_PHASE + i] + kz * anchor)
        re, im = w[_RE0 + i] * weight, w[_IM0 + i] * weight
        w[RE + i], w[IM + i] = re * c - im * s, re * s + im * c
        w[_PHASE + i] += kz * thickness
        w[TURN + i] = kz * step - np.floor(kz * step)


@inner
def _phase_shift(w: Floats, lo: uint64, n: uint64, out: Floats, at: int, planes: int) -> None:
    """Add the sum for ``planes`` planes, seven at a time; pairs about the middle share products."""
    for i in range(lo, n):
        c1, s1 = cos_sin(w[TURN + i])
        c2, s2 = c1 * c1 - s1 * s1, TWO * c1 * s1
        c3, s3 = c2 * c1 - s2 * s1, c2 * s1 + s2 * c1
        c4, s4 = c2 * c2 - s2 * s2, TWO * c2 * s2
        w[_C1 + i], w[_S1 + i], w[_C2 + i], w[_S2 + i], w[_C3 + i], w[_S3 + i] = c1, s1, c2, s2, c3, s3
        w[_C7 + i], w[_S7 + i] = c4 * c3 - s4 * s3, c4 * s3 + s4 * c3
    for middle in range(at + 6, at + 2 * planes, 2 * GROUP):
        r0 = i0 = rc1 = ic1 = rs1 = is1 = rc2 = ic2 = rs2 = is2 = rc3 = ic3 = rs3 = is3 = ZERO
        for i in range(lo, n):
            re, im = w[RE + i], w[IM + i]
            r0, i0 = r0 + re, i0 + im
            c, s = w[_C1 + i], w[_S1 + i]
            rc1, ic1, rs1, is1 = rc1 + re * c, ic1 + im * c, rs1 + re * s, is1 + im * s
            c, s = w[_C2 + i], w[_S2 + i]
            rc2, ic2, rs2, is2 = rc2 + re * c, ic2 + im * c, rs2 + re * s, is2 + im * s
            c, s = w[_C3 + i], w[_S3 + i]
            rc3, ic3, rs3, is3 = rc3 + re * c, ic3 + im * c, rs3 + re * s, is3 + im * s
            c, s = w[_C7 + i], w[_S7 + i]
            w[RE + i], w[IM + i] = re * c - im * s, re * s + im * c
        sums = (rc3 + is3, ic3 - rs3, rc2 + is2, ic2 - rs2, rc1 + is1, ic1 - rs1, r0, i0,
                rc1 - is1, ic1 + rs1, rc2 - is2, ic2 + rs2, rc3 - is3, ic3 + rs3)  # fmt: skip
        for j in range(2 * GROUP):
            out[uint64(middle - 6 + j)] += sums[j]


# With a signature, the kernel is compiled or loaded on import, not while a line is waiting.
@kernel(
    "void(f4[::1], f4[::1], f4[::1], f4[::1], f4[::1], f4[::1], f4[:, ::1], i8[:, ::1], f4, f4[:, ::1],"
    " f4[::1], f4[::1])",
)
def extrapolate(
    spectrum: Floats,
    kx: Floats,
    ky: Floats,
    k: Floats,
    per_reach: Floats,
    scan: Floats,
    layers: Floats,
    slots: NDArray[np.int64],
    step: float32,
    table: Floats,
    w: Floats,
    out: Floats,
) -> None:
    """Add the image of ``spectrum`` to ``out``. Both are flat views of complex (ky, kx, ...) arrays.

    k, per_reach: for each frequency, its wavenumber in the first layer and 1 / the beam's limit.
    scan: the slopes, steps and inverse steps in x and y; the face's height and water path;
        cos^2 of the tilt; 1 / the fraction of a taper over which it falls.
    layers: (layer, 4) first speed / speed, thickness, depth of the anchor plane in it, 1 / limiting sine.
    slots: (layer, 2) where the layer starts in a column of ``out``, and its number of planes or cells.
    table: (FRACTIONS, TAPS) spreading weights for omega-k, or no rows for phase shift.
    w: scratch space from `scratch`.
    """
    columns, lanes = kx.size * ky.size, uint64(LANES)
    width = out.size // columns
    for column in range(columns):
        for tile in range(0, k.size, TILE):
            n = uint64(min(TILE, k.size - tile))
            _aim(w, n, k, per_reach, uint64(tile), kx[column % kx.size], ky[column // kx.size], scan)
            lo = uint64(0)
            while lo < n and w[_WEIGHT + lo] == 0:
                lo += uint64(1)
            if lo == n:
                continue
            lo -= lo % lanes
            source = uint64(2 * (column * k.size + tile))
            for i in range(lo, n):
                w[_RE0 + i] = spectrum[source + i + i] * w[_WEIGHT + i]
                w[_IM0 + i] = spectrum[source + i + i + uint64(1)] * w[_WEIGHT + i]
            for layer in range(layers.shape[0]):
                _descend(w, lo, n, layers, layer, step, scan[9])
                at, count = column * width + 2 * slots[layer, 0], slots[layer, 1]
                if count and table.size:
                    spread(w, lo, n, out, at, count, table)
                elif count:
                    _phase_shift(w, lo, n, out, at, count)
