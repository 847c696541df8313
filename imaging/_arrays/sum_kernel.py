"""The compiled inner loop of delay-and-sum. With its signature, it is compiled or loaded on import.

A block of voxels first gets the time of every leg: from each element, and along each plane wave. Then a gang
of traces at a time is read at the sum of its two legs, in runs short enough to stay in the first cache.
"""

import numpy as np
from numba import float32, int32, uint64
from numpy.typing import NDArray

from .._compute.buffers import LANES, Floats
from .._compute.tiles import ONE, ZERO, inner, kernel
from .._compute.vectors import fourfold, load, neighbours, splat, store
from .._signal.passband import Spectra

COLUMNS, DEPTHS = 16, 32  # the block of voxels
BLOCK = COLUMNS * DEPTHS
GANG = 8  # the number of traces is a multiple of this

_RUN = 128
_LEG = BLOCK + LANES  # not a power of two, which would put every leg in the same sets of the cache
# The scratch array holds a run's sample numbers and fractions, the block's sums, and its legs.
_FRACTIONS, _SUMS, _LEGS = GANG * _RUN, 2 * GANG * _RUN, 2 * GANG * _RUN + 4 * BLOCK
_BLEND = np.array((1, 1, 0, 0) * 4 + (-1, -1, 1, 1) * 4, np.float32)


def scratch_size(legs: int) -> int:
    """The number of values in the scratch space for this many legs."""
    return _LEGS + legs * _LEG


@inner
def _sum_run(
    traces: Spectra, ends: NDArray[np.int64], gang: int, voxel: int, w: Floats, cells: NDArray[np.uint32]
) -> None:
    last = float32(traces.shape[1] - 2)
    for member in range(GANG):
        trace, row = gang + member, uint64(member * _RUN)
        down, up = (
            uint64(_LEGS + ends[trace, 0] * _LEG + voxel),
            uint64(_LEGS + ends[trace, 1] * _LEG + voxel),
        )
        start = int32(trace * traces.shape[1])
        for i in range(uint64(_RUN)):
            time = min(max(w[down + i] + w[up + i], ZERO), last)
            cell = int32(time)
            cells[row + i], w[uint64(_FRACTIONS) + row + i] = cell + start, time - float32(cell)
    # Sum the neighbours (a, b), and the same times their fraction u. Blending those gives a + u (b - a).
    whole, part = load(_BLEND, 0), load(_BLEND, LANES)
    for first in range(0, _RUN, 4):
        plain = weighted = splat(-ZERO)  # adding to minus zero costs no instruction
        for member in range(GANG):
            at = member * _RUN + first
            pairs = neighbours(traces, cells[at], cells[at + 1], cells[at + 2], cells[at + 3])
            plain += pairs
            weighted += pairs * fourfold(w, _FRACTIONS + at)
        sums = _SUMS + 4 * (voxel + first)
        store(w, sums, load(w, sums) + plain * whole + weighted * part)


@kernel(
    "void(c8[:, ::1], i8[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4, f4[:, ::1], f4[:, ::1], i8,"
    " f4[::1], c8[:, ::1])"
)
def delay_and_sum(
    traces: Spectra,
    ends: NDArray[np.int64],
    places: Floats,
    waves: Floats,
    descents: Floats,
    per_step: float32,
    table: Floats,
    columns: Floats,
    top: int,
    w: Floats,
    out: Spectra,
) -> None:
    """Add the sum of the traces, each read at its travel time (Merabet et al. 2019, eq. 3), to ``out``.

    Times are in samples of ``traces``, analytic signals that begin and end with zeros. The `DEPTHS` planes
    from ``top`` on are summed, for ``columns`` (column, 2) of x and y, into ``out`` (column, z).

    ends: (trace, 2) the two legs of each trace: an element of ``places`` (element, 2), or a wave after them.
    waves: (wave, 2) slowness along x and y. descents: (wave, DEPTHS) their times at x = y = 0.
    table: (offset, DEPTHS) the time from an element, at offsets 1 / ``per_step`` apart.
    w: scratch space of `scratch_size` finite values.
    """
    cells = w.view(np.uint32)
    for first in range(0, columns.shape[0], COLUMNS):
        count = min(COLUMNS, columns.shape[0] - first)
        for column in range(count):
            x, y, at = columns[first + column, 0], columns[first + column, 1], _LEGS + column * DEPTHS
            for element in range(places.shape[0]):
                dx, dy = x - places[element, 0], y - places[element, 1]
                offset = np.sqrt(dx * dx + dy * dy) * per_step
                row, beyond = int(offset) * DEPTHS, offset - np.floor(offset)
                for j in range(0, DEPTHS, LANES):
                    near = load(table, row + j) * splat(ONE - beyond)
                    store(w, at + j, near + load(table, row + DEPTHS + j) * splat(beyond))
                at += _LEG
            for wave in range(waves.shape[0]):
                sideways = splat(x * waves[wave, 0] + y * waves[wave, 1])
                for j in range(0, DEPTHS, LANES):
                    store(w, at + j, sideways + load(descents, wave * DEPTHS + j))
                at += _LEG
        for sums in range(_SUMS, _LEGS, LANES):
            store(w, sums, splat(ZERO))
        for gang in range(0, traces.shape[0], GANG):
            for voxel in range(0, count * DEPTHS, _RUN):
                _sum_run(traces, ends, gang, voxel, w, cells)
        for column in range(count):
            for j in range(min(DEPTHS, out.shape[1] - top)):
                at = _SUMS + 4 * (column * DEPTHS + j)
                out[first + column, top + j] += complex(w[at] + w[at + 2], w[at + 1] + w[at + 3])
