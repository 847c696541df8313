"""Time stepping of the full-wave specimen: velocity and stress on a staggered grid (Virieux 1984).

A scalar p (pressure, or SH velocity) lives in the cells and a flux q (velocity, or shear stress) on the
faces between them, half a time step later:

    q_t = b grad p,      a p_t = div q.

p is split into the parts that each axis feeds, so that a perfectly matched layer can damp them apart
(Berenger 1994). A fourth-order difference is the plain difference of p - p'' h^2 / 24, and that curvature
is taken with the same closed faces and empty cells, which mirrors the field exactly in a flat wall.
Arrays are flat, so a neighbour is a fixed stride away.
"""

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

Floats = NDArray[np.float32]

_SHARPEN, _TINY, _ZERO = np.float32(1 / 24), np.float32(1e-20), np.float32(0)


@njit(fastmath=True)
def _sharpen(p: Floats, cell: Floats, face: Floats, stride: int, out: Floats) -> None:
    s = uint64(stride)
    for i in range(s, uint64(p.size) - s):
        out[i] = p[i] - _SHARPEN * cell[i] * (face[i] * (p[i + s] - p[i]) - face[i - s] * (p[i] - p[i - s]))


@njit(
    "void(f4[::1], f4[:, :, ::1], f4[:, :, ::1], f4[::1], i8, f4[:, ::1], i8[::1], f4[::1], f4[::1])",
    cache=True,
    nogil=True,
    fastmath=True,
)
def march(
    p: Floats,
    state: Floats,
    terms: Floats,
    cell: Floats,
    columns: int,
    scratch: Floats,
    places: NDArray[np.int64],
    shares: Floats,
    pulse: Floats,
) -> None:
    """Take one step for each value of ``pulse``, adding it in ``shares`` to the cells at ``places``.

    state: (axis, q or this axis's part of p, cells). cell: 1 where p may be other than 0.
    terms: (axis, 5, cells) 1 where the face after the cell is open, then what a step keeps of q and how
        it weights the difference, then the same two for p.
    """
    one, two = scratch[0], scratch[1]
    for value in pulse:
        for axis in range(2):
            stride = 1 if axis else columns
            s, end = uint64(stride), uint64(p.size - stride)
            q, part, face = state[axis, 0], state[axis, 1], terms[axis, 0]
            keep, gain = terms[axis, 1], terms[axis, 2]
            _sharpen(p, cell, face, stride, one)
            for i in range(s, end):
                flux = keep[i] * q[i] + gain[i] * (one[i + s] - one[i])
                q[i] = flux if abs(flux) > _TINY else _ZERO
            for i in range(s, end):
                one[i] = cell[i] * (q[i] - q[i - s])
            _sharpen(one, cell, face, stride, two)
            keep, gain = terms[axis, 3], terms[axis, 4]
            for i in range(s, end):
                total = keep[i] * part[i] + gain[i] * two[i]
                part[i] = total if abs(total) > _TINY else _ZERO
        across, down = state[0, 1], state[1, 1]
        for k in range(places.size):
            down[places[k]] += shares[k] * value
        for i in range(p.size):
            p[i] = across[i] + down[i]
