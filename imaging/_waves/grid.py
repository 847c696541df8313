"""A model on a finite-difference grid.

Both kinds of wave obey  a u_tt = div(b grad u):  pressure with a = 1 / (rho c^2) and b = 1 / rho, and SH
displacement with a = rho and b = rho c^2. Cells are square, z = 0 and every free surface lie on their
edges, and arrays are (x, z). Their rows come in groups of REACH, the first and last of which are empty, and
their columns in groups of BLOCK, the last of which is empty.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy
from numpy.typing import NDArray

from .._compute.buffers import LANES, Floats, aligned
from .model import Model, materials, speed_range, walls
from .shapes import Points, Range

REACH = 4  # cells either side in a derivative
FIRST = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
SECOND = (8 / 5, -1 / 5, 8 / 315, -1 / 560)
BLOCK = LANES  # cells in a group of columns; an absorbing layer and its reach fill one
SPARE = 6  # cells between the region of interest and an absorbing layer
SURFACE = 24  # the column under z = 0 when the top absorbs
REFLECTION = 1e-7  # of a continuous absorbing layer, head on
STABLE = 0.97  # the chosen time step, as a share of the limit
MOST_CELLS = 16_000_000


def sinc_weights(positions: Points) -> tuple[NDArray[np.int64], Points]:
    """The indices and weights, each (n, 2 REACH), that interpolate at fractional indices (Hicks 2002)."""
    indices = np.floor(positions).astype(np.int64)[:, None] + np.arange(1 - REACH, REACH + 1)
    away = indices - positions[:, None]
    return indices, np.sinc(away) * np.i0(6.31 * np.sqrt(1 - (away / REACH) ** 2)) / np.i0(6.31)


class Grid:
    """The cells that cover ``x``, the depths down to ``depth``, and the model's extent and free sides."""

    def __init__(self, model: Model, x: Range, depth: float, step: float, time_step: float | None) -> None:
        self.step, self.free = step, model.free
        self.mirror = 1.0 if model.wave == "sh" else -1.0  # the sign of a field's image in a free surface
        self.dipoles = "top" in self.free and self.mirror < 0  # nothing else radiates where u is zero
        left, right, bottom = walls(model)
        low, high = min(x[0], (model.extent or x)[0]), max(x[1], (model.extent or x)[1])
        rim = (BLOCK + SPARE) * step
        start, end = left if "left" in self.free else low - rim, right if "right" in self.free else high + rim
        self.surface = 0 if "top" in self.free else SURFACE
        self.end = round((end - start) / step) + REACH  # the row after a free right side
        rows = (math.ceil(self.end / REACH) + 1) * REACH
        columns = self.surface + round((bottom if "bottom" in self.free else depth + rim) / step)
        columns = (max(math.ceil(columns / BLOCK), 2) + 1) * BLOCK
        if rows * columns > MOST_CELLS:
            raise ValueError(
                f"the model needs {rows} x {columns} cells of {step * 1e3:.3g} mm, and the limit is "
                f"{MOST_CELLS:,}; image a smaller range of x and z, or lower the top of the band"
            )
        if self.end < 3 * REACH:
            raise ValueError(
                f"the model is narrower than {2 * REACH} cells of {step * 1e3:.3g} mm; "
                "check its extent, or choose a finer grid"
            )
        self.x = start + (np.arange(rows) - REACH + 0.5) * step
        self.z = (np.arange(columns) - self.surface + 0.5) * step
        far_row, far_column = rows - REACH - BLOCK, columns - 2 * BLOCK
        self.sides = np.array([-1 if "left" in self.free else REACH, -1 if "right" in self.free else far_row])
        self.caps = np.array([-1 if "top" in self.free else 0, -1 if "bottom" in self.free else far_column])

        # These arrays have REACH more columns at each end, so that no stencil leaves them.
        z = (np.arange(-REACH, columns + REACH) - self.surface + 0.5) * step
        deepest = bottom if "bottom" in self.free else depth + REACH * step
        a, b, void = _sample(model, self.x, z, (low, high), deepest, step)
        void |= ((self.x < left) | (self.x > right))[:, None] | (z > bottom) | ((z < 0) & (not self.surface))
        live = np.zeros_like(void)
        inner = np.s_[REACH:-REACH, REACH : -REACH - BLOCK]
        live[inner] = ~void[inner]
        corrections, stiffness = _corrections(a, b, void, live, self.mirror)

        limit = 2 * step / math.sqrt(stiffness)
        if time_step is not None and time_step > limit:
            raise ValueError(
                f"a time step of {time_step:.4g} s is unstable on a grid of {step * 1e3:.4g} mm; "
                f"the limit is {limit:.4g} s"
            )
        self.time_step = time_step or STABLE * limit
        scale = (self.time_step / step) ** 2
        self.m = aligned((rows, columns))
        self.m[:] = (scale * b / a * live)[:, REACH:-REACH]
        self.corrections = _compressed(corrections, scale, columns)
        self.damping = _damping(speed_range(model)[1] * self.time_step / step)

    def rows_at(self, x: Points) -> Points:
        """Positions as fractional row numbers."""
        return np.asarray((x - self.x[0]) / self.step)


def _sample(
    model: Model, x: Points, z: Points, ends: Range, depth: float, step: float
) -> tuple[Points, Points, NDArray[np.bool_]]:
    """Each cell's mean a, its harmonic mean b, and whether most of it is void.

    Beyond ``ends`` and ``depth`` nothing changes outwards, as the absorbing layers require.
    """
    a, per_b, voids = np.zeros((3, x.size, z.size))
    parts, hair = 5, step * 1e-6
    for part in range(parts):
        # No two of the points in a cell share an x or a z.
        dx, dz = ((index % parts + 0.5) / parts - 0.5 for index in (part, 2 * part + 3))
        at_x = np.clip(x + dx * step, ends[0] + hair, ends[1] - hair)
        speed, density, void = materials(model, at_x, np.clip(z + dz * step, hair, depth - hair))
        modulus = density * speed**2
        a += density if model.wave == "sh" else 1 / modulus
        per_b += 1 / modulus if model.wave == "sh" else density
        voids += void
    return a / parts, parts / per_b, voids > parts / 2


Entries = tuple[NDArray[np.int64], NDArray[np.int64], Points]


def _corrections(
    a: Points, b: Points, void: NDArray[np.bool_], live: NDArray[np.bool_], mirror: float
) -> tuple[list[Entries], float]:
    """The true operator less c^2 L as (cells, others, weights), and a bound on its largest eigenvalue.

    The true operator is the sum over k of SECOND[k] b_k (u[k cells away] - u) / a. It is symmetric once
    multiplied by a, and the bound is Gershgorin's, which is exact for a uniform medium.
    """
    entries: list[Entries] = []
    bound = np.zeros(a.size)
    for axis, stride in ((0, a.shape[1]), (1, 1)):
        marks = np.where(void, -1.0, b)
        most, least = (
            extreme(marks, 2 * REACH + 1, axis)
            for extreme in (scipy.ndimage.maximum_filter1d, scipy.ndimage.minimum_filter1d)
        )
        uneven = live & (most - least > 1e-9 * most)
        bound += (4 * (SECOND[0] + SECOND[2]) * b / a * (live & ~uneven)).ravel()
        cells = np.flatnonzero(uneven)
        plain, diagonal = b.flat[cells] / a.flat[cells], np.zeros(cells.size)
        for heading in (stride, -stride):
            for k, (other, sign, link) in enumerate(_walk(cells, heading, b, void, mirror)):
                weight = SECOND[k] * link / a.flat[cells]
                entries += [
                    (cells, other, weight * sign * live.flat[other]),
                    (
                        cells,
                        cells + (k + 1) * heading,
                        -SECOND[k] * plain * live.flat[cells + (k + 1) * heading],
                    ),
                ]
                diagonal += weight
                bound[cells] += np.abs(weight)
        entries.append((cells, cells, 2 * sum(SECOND) * plain - diagonal))
        bound[cells] += np.abs(diagonal)
    if not bound.any():
        raise ValueError("the model is all void on this grid; check its shapes and their units")
    return entries, float(bound.max())


def _walk(
    cells: NDArray[np.int64], heading: int, b: Points, void: NDArray[np.bool_], mirror: float
) -> Iterator[tuple[NDArray[np.int64], Points, Points]]:
    """Cell by cell, turning back at a void: where that leads, the sign there, and the harmonic mean of b."""
    at, headings, sign, path = cells, np.full(cells.size, heading), np.ones(cells.size), np.zeros(cells.size)
    for k in range(1, REACH + 1):
        blocked = void.flat[at + headings]
        to = np.where(blocked, at, at + headings)
        path = path + (1 / b.flat[at] + 1 / b.flat[to]) / 2
        at, headings, sign = (
            to,
            np.where(blocked, -headings, headings),
            np.where(blocked, sign * mirror, sign),
        )
        yield at, sign, k / path


def _compressed(entries: list[Entries], scale: float, columns: int) -> tuple[NDArray[np.number], ...]:
    """The entries summed and sorted by cell, numbered without the extra columns, as the kernel takes them."""
    cells, others, weights = (np.concatenate(part) for part in zip(*entries, strict=True))
    wide, size = columns + 2 * REACH, int(max(cells.max(initial=0), others.max(initial=0))) + 1
    matrix = scipy.sparse.csr_array((weights * scale, (cells, others)), shape=(size, size))
    matrix.data[np.abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    used = np.flatnonzero(np.diff(matrix.indptr))
    cells, others = ((at // wide * columns + at % wide - REACH) for at in (used, matrix.indices))
    starts = np.append(matrix.indptr[used], matrix.nnz)
    return *(part.astype(np.uint32) for part in (cells, starts, others)), matrix.data.astype(np.float32)


def _damping(courant: float) -> Floats:
    """The absorbing layers' a and b, shape (near or far end, 2, BLOCK)."""
    thickness = BLOCK - REACH
    into = np.maximum(thickness - 0.5 - np.arange(BLOCK), 0) / thickness
    decay = -1.5 * math.log(REFLECTION) * courant / thickness * into**2
    leak = 0.05 * courant * (1.1 - into)  # keeps a constant field from growing
    b = np.exp(-decay - leak)
    near = np.array([decay / (decay + leak) * (b - 1), b], np.float32)
    return np.array([near, near[:, ::-1]])
