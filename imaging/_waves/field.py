"""A wavefield that is driven from the surface and stepped through time."""

import math
from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np
import scipy

from .._compute.buffers import Floats, aligned
from . import stencil_kernels as kernels
from .grid import BLOCK, REACH, Grid, sinc_weights
from .shapes import Points

SLOPE = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)  # a derivative half-way between cells
HISTORY = 24e6  # bytes of snapshots held at once, and as many again of checkpoints

Window = tuple[slice, slice]


class Wavefield:
    """The solution of  u_tt / c^2 - laplacian(u) = the sum of signal(t) delta(x - position) delta(z).

    ``signals`` (positions, steps) are sampled at the grid's time step. With ``dipole`` each delta(z) becomes
    -h delta'(z). So it does on a surface where the pressure is zero, from which nothing else radiates.
    """

    def __init__(self, grid: Grid, positions: Points, signals: Floats, *, dipole: bool = False) -> None:
        self.grid, self.steps = grid, 0
        rows, columns = grid.m.shape
        self._state = [
            aligned(shape)
            for shape in ((2, rows, columns), (2, 2, BLOCK + 2 * REACH, columns), (2, 2, rows, BLOCK))
        ]
        indices, weights = sinc_weights(grid.rows_at(positions))
        for outside, edge in ((indices < REACH, REACH), (indices >= grid.end, grid.end)):
            indices[outside] = 2 * edge - 1 - indices[outside]
            weights[outside] *= grid.mirror
        self._row = int(indices.min())
        points = np.repeat(np.arange(positions.size), 2 * REACH)
        spreading = scipy.sparse.csr_array((weights.ravel(), (indices.ravel() - self._row, points)))
        self._drive = np.ascontiguousarray((spreading.astype(np.float32) @ signals).T, np.float32)

        dipole |= grid.dipoles
        below = np.array(SLOPE) if dipole else sinc_weights(np.array([0.5]))[1][0, REACH:]
        above = -below if dipole else below
        self._column, at = grid.surface // BLOCK * BLOCK, grid.surface % BLOCK
        self._profile = np.zeros(BLOCK, np.float32)
        self._profile[at : at + REACH] = below if grid.surface else below + grid.mirror * above
        if grid.surface:
            self._profile[at - REACH : at] = above[::-1]

    @property
    def values(self) -> Floats:
        """The field now, on the whole grid. The next step changes it."""
        return np.asarray(self._state[0][self.steps % 2])

    def advance_to(self, steps: int) -> None:
        """Go on until ``steps`` steps have been taken in all."""
        grid = self.grid
        source = self._drive, self._row, self._column, self._profile
        medium = grid.m, grid.sides, grid.caps, grid.damping, *grid.corrections
        kernels.advance(*self._state, *medium, *source, self.steps, steps)
        self.steps = steps

    def snapshot(self, steps: int, window: Window, out: Floats) -> None:
        """Advance to ``steps``, and copy a window of the field to ``out``."""
        self.advance_to(steps)
        kernels.crop(self.values, window[0].start, window[1].start, out)

    def backwards(self, steps: range, window: Window) -> Iterator[Floats]:
        """Snapshots of a window at ``steps``, the last first. Each is valid until the next is asked for.

        A run too long to hold is cut at checkpoints, and its parts are computed again one at a time.
        """
        shape = self.values[window].shape
        room = min(max(int(HISTORY / (4 * math.prod(shape))), 8), len(steps))
        return self._backwards(steps, window, aligned((room, *shape)))

    def _backwards(self, steps: range, window: Window, held: Floats) -> Iterator[Floats]:
        if len(steps) <= len(held):
            for step, out in zip(steps, held, strict=False):
                self.snapshot(step, window, out)
            yield from held[: len(steps)][::-1]
            return
        most = max(int(HISTORY / sum(part.nbytes for part in self._state)), 4)
        length = len(held) * math.ceil(len(steps) / len(held) / most)
        parts = []
        # The odd remainder comes first, because the last part is the only one that is computed once.
        for end in range(len(steps) % length or length, len(steps) + 1, length):
            part = steps[max(end - length, 0) : end]
            self.advance_to(part[0])
            parts.append((self._checkpoint(), part))
        while parts:
            field, part = parts.pop()
            yield from field._backwards(part, window, held)

    def _checkpoint(self) -> Self:
        twin = copy(self)
        twin._state = [aligned(part.shape) for part in self._state]
        for new, old in zip(twin._state, self._state, strict=True):
            new[:] = old
        return twin
