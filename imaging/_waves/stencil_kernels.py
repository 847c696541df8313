"""The compiled inner loops of wave-equation imaging. `grid.Grid` describes the arrays.

One time step of the wave equation, with L the eighth-order Laplacian and m = (c dt / h)^2, is

    u(t + dt) = 2 u(t) - u(t - dt) + m (L u + source) + C u,

where the sparse matrix C corrects L next to free surfaces and density contrasts. In an absorbing layer
each second derivative gains two terms with a memory (a convolutional PML; Pasalic and McGarry 2010):

    psi <- b psi + a u',     zeta <- b zeta + a (u'' + psi'),     u'' becomes u'' + psi' + zeta.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .._compute.buffers import LANES, Floats
from .._compute.vectors import flushed, load, splat, store, window
from .grid import FIRST, REACH, SECOND

Whole = NDArray[np.int64]

HUM = 1e-17  # a source everywhere, far below rounding, keeps a quiet field out of the slow denormal numbers
_CENTRE = -2 * sum(SECOND)

_inner = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
_options = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}


@_inner
def _weighted(weights: tuple[float, ...], one: Any, two: Any, three: Any, four: Any) -> Any:
    near = splat(weights[0]) * one + splat(weights[1]) * two
    return near + splat(weights[2]) * three + splat(weights[3]) * four


@_inner
def _across(weights: tuple[float, ...], sign: float, u: Floats, at: int, pitch: int) -> Any:
    """The sum over k of weights[k] (u[x + k] + sign u[x - k])."""
    s = splat(sign)
    return _weighted(
        weights,
        load(u, at + pitch) + s * load(u, at - pitch),
        load(u, at + 2 * pitch) + s * load(u, at - 2 * pitch),
        load(u, at + 3 * pitch) + s * load(u, at - 3 * pitch),
        load(u, at + 4 * pitch) + s * load(u, at - 4 * pitch),
    )


@_inner
def _down(weights: tuple[float, ...], sign: float, above: Any, here: Any, below: Any) -> Any:
    """The same sum along z, from three successive vectors."""
    s = splat(sign)
    return _weighted(
        weights,
        window(here, below, 1) + s * window(above, here, 15),
        window(here, below, 2) + s * window(above, here, 14),
        window(here, below, 3) + s * window(above, here, 13),
        window(here, below, 4) + s * window(above, here, 12),
    )


@_inner
def _step(u: Floats, new: Floats, m: Floats, at: int, above: Any, across: Any) -> None:
    """Step one vector, given the one above it and the nine that lie across x with it in the middle."""
    here, below = across[4], load(u, at + LANES)
    # Half of the neighbours in z are loaded and half are shuffled, which keeps both kinds of unit busy.
    total = splat(HUM) + splat(2 * _CENTRE) * here
    total += splat(SECOND[0]) * (across[3] + across[5] + (load(u, at + 1) + load(u, at - 1)))
    total += splat(SECOND[1]) * (across[2] + across[6] + (window(here, below, 2) + window(above, here, 14)))
    total += splat(SECOND[2]) * (across[1] + across[7] + (load(u, at + 3) + load(u, at - 3)))
    total += splat(SECOND[3]) * (across[0] + across[8] + (window(here, below, 4) + window(above, here, 12)))
    store(new, at, splat(2.0) * here - load(new, at) + load(m, at) * total)


@_inner
def _four(u: Floats, at: int, pitch: int) -> Any:
    return load(u, at), load(u, at + pitch), load(u, at + 2 * pitch), load(u, at + 3 * pitch)


@_inner
def _step_rows(u: Floats, new: Floats, m: Floats, start: int, pitch: int) -> None:
    """Step REACH rows together, because they share most of their neighbours."""
    above = _four(u, start - LANES, pitch)
    for at in range(start, start + pitch - LANES, LANES):
        here = _four(u, at, pitch)
        across = _four(u, at - 4 * pitch, pitch) + here + _four(u, at + 4 * pitch, pitch)
        _step(u, new, m, at, above[0], across[0:9])
        _step(u, new, m, at + pitch, above[1], across[1:10])
        _step(u, new, m, at + 2 * pitch, above[2], across[2:11])
        _step(u, new, m, at + 3 * pitch, above[3], across[3:12])
        above = here


@_inner
def _remember(memory: Floats, at: int, a: Any, b: Any, value: Any) -> Any:
    kept = flushed(b * load(memory, at) + a * value)
    store(memory, at, kept)
    return kept


@_inner
def _add(new: Floats, m: Floats, at: int, value: Any) -> None:
    store(new, at, load(new, at) + load(m, at) * value)


@njit(
    "void(f4[:, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1], f4[:, ::1], i8[::1], i8[::1], f4[:, :, ::1],"
    " u4[::1], u4[::1], u4[::1], f4[::1], f4[:, ::1], i8, i8, f4[::1], i8, i8)",
    **_options,
)
def advance(
    fields: Floats,
    side_memory: Floats,
    cap_memory: Floats,
    m: Floats,
    sides: Whole,
    caps: Whole,
    damping: Floats,
    cells: Whole,
    starts: Whole,
    others: Whole,
    weights: Floats,
    drive: Floats,
    drive_row: int,
    drive_column: int,
    profile: Floats,
    first: int,
    last: int,
) -> None:
    """Take the steps from ``first`` up to ``last``. Before step n, the field is ``fields[n % 2]``.

    sides, caps: the first row of the left and right absorbing layers, and the first column of the top
        and bottom ones, or -1. damping: (near or far end, a or b, LANES).
    side_memory: (2, psi or zeta, LANES + 2 REACH, z). cap_memory: (2, psi or zeta, x, LANES).
    cells, starts, others, weights: the rows of C that are not empty, compressed.
    drive: (steps, rows) the source in the rows from ``drive_row``, which ``profile`` spreads over the
        vector at ``drive_column``. Later steps have no source.
    """
    rows, pitch = m.shape
    zero = splat(0.0)
    for step in range(first, last):
        u, new, done = fields[step % 2], fields[1 - step % 2], 0
        for row in range(REACH, rows - REACH):
            if row % REACH == 0:
                _step_rows(u, new, m, row * pitch, pitch)
                while done < cells.size and cells[done] < (row + REACH) * pitch:  # still in the cache
                    total = np.float32(0)
                    for entry in range(starts[done], starts[done + 1]):
                        total += weights[entry] * u.flat[others[entry]]
                    new.flat[cells[done]] += total
                    done += 1
            for end in range(2):
                if caps[end] >= 0:
                    at, slot = row * pitch + caps[end], (2 * end * rows + row) * LANES
                    a, b = load(damping, 2 * end * LANES), load(damping, (2 * end + 1) * LANES)
                    here = load(u, at)
                    above, below = (load(u, at - LANES), zero) if end else (zero, load(u, at + LANES))
                    psi = _remember(cap_memory, slot, a, b, _down(FIRST, -1.0, above, here, below))
                    slope = _down(FIRST, -1.0, zero, psi, zero)
                    second = _down(SECOND, 1.0, above, here, below) + splat(_CENTRE) * here + slope
                    _add(new, m, at, slope + _remember(cap_memory, slot + rows * LANES, a, b, second))
        for end in range(2):
            if sides[end] < 0:
                continue
            psis, zetas, shift = side_memory[end, 0], side_memory[end, 1], (REACH - sides[end]) * pitch
            for line in range(LANES):
                a, b = splat(damping[end, 0, line]), splat(damping[end, 1, line])
                for at in range((sides[end] + line) * pitch, (sides[end] + line + 1) * pitch - LANES, LANES):
                    _remember(psis, at + shift, a, b, _across(FIRST, -1.0, u, at, pitch))
            for line in range(LANES):
                a, b = splat(damping[end, 0, line]), splat(damping[end, 1, line])
                for at in range((sides[end] + line) * pitch, (sides[end] + line + 1) * pitch - LANES, LANES):
                    slope = _across(FIRST, -1.0, psis, at + shift, pitch)
                    second = _across(SECOND, 1.0, u, at, pitch) + splat(_CENTRE) * load(u, at) + slope
                    _add(new, m, at, slope + _remember(zetas, at + shift, a, b, second))
        if step < drive.shape[0]:
            for row in range(drive.shape[1]):
                at = (drive_row + row) * pitch + drive_column
                _add(new, m, at, splat(drive[step, row]) * load(profile, 0))


@njit("void(f4[:, ::1], i8, i8, f4[:, ::1])", **_options)
def crop(field: Floats, row: int, column: int, out: Floats) -> None:
    """Copy the part of ``field`` from (row, column) into ``out``, a whole number of vectors wide."""
    for line in range(out.shape[0]):
        for at in range(0, out.shape[1], LANES):
            store(out, line * out.shape[1] + at, load(field, (row + line) * field.shape[1] + column + at))


@njit("void(f4[:, :, ::1], f4[:, :, ::1], i8, f4, f4, f4[:, :, ::1])", **_options)
def correlate(source: Floats, receiver: Floats, count: int, near: float, far: float, sums: Floats) -> None:
    """Add snapshot ``count`` to ``sums``: S R, its quadrature, S^2 and R^2.

    ``source`` and ``receiver`` hold the last four snapshots, number n at n % 4. ``near`` and ``far`` are
    the taps of a Hilbert transformer at lags 1 and 3.
    """
    size = sums.shape[1] * sums.shape[2]
    now, one, three = count % 4 * size, (count + 3) % 4 * size, (count + 1) % 4 * size
    for at in range(0, size, LANES):
        s, r = load(source, now + at), load(receiver, now + at)
        later_s = splat(near) * load(source, one + at) + splat(far) * load(source, three + at)
        later_r = splat(near) * load(receiver, one + at) + splat(far) * load(receiver, three + at)
        store(sums, at, load(sums, at) + flushed(s * r))
        store(sums, size + at, load(sums, size + at) + flushed(s * later_r - r * later_s))
        store(sums, 2 * size + at, load(sums, 2 * size + at) + flushed(s * s))
        store(sums, 3 * size + at, load(sums, 3 * size + at) + flushed(r * r))


@njit("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], UniTuple(f8, 7), f4[:, :, ::1], f4[:, ::1])", **_options)
def radiate(
    later: Floats, now: Floats, earlier: Floats, factors: tuple[float, ...], scratch: Floats, out: Floats
) -> None:
    """Set ``out``, except for a rim of REACH cells, to p_tt + nx q_x + nz q_z + xx p_xx + xz p_xz + zz p_zz.

    q is rate (later - earlier) + bend p, and derivatives are per cell or per step.
    """
    nx, nz, rate, bend, xx, xz, zz = factors
    pitch, q, down = now.shape[1], scratch[0], scratch[1]
    first, last = REACH * pitch, now.size - REACH * pitch
    for at in range(0, now.size, LANES):
        store(q, at, splat(rate) * (load(later, at) - load(earlier, at)) + splat(bend) * load(now, at))
    for at in range(first, last, LANES):
        store(down, at, splat(nz) * load(q, at) + splat(xz) * _across(FIRST, -1.0, now, at, pitch))
    for at in range(first, last, LANES):
        total = load(later, at) + load(earlier, at) + splat((xx + zz) * _CENTRE - 2) * load(now, at)
        total += splat(nx) * _across(FIRST, -1.0, q, at, pitch) + _across(FIRST, -1.0, down, at, 1)
        total += splat(xx) * _across(SECOND, 1.0, now, at, pitch)
        store(out, at, total + splat(zz) * _across(SECOND, 1.0, now, at, 1))
