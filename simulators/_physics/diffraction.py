"""Pulse-echo diffraction of a circular piston, in the Fresnel approximation, from near field to far field.

Sound leaves one point of the probe's face and returns to another. With both points in units of the radius a,
an echo is its central ray times the mean over all such pairs of ``exp(j v (x1 + x2) - j u Q)``, where

    u = k a^2 / Z       k is the wavenumber in water, Z the distance in water that spreads the beam as much
    v = k a sin(angle)  the angle lies between the central ray and the probe's axis
    Q = (x1^2 + x2^2) / 2 + (y1^2 + y2^2) / 2    for a point
        (x1^2 + x2^2) / 2 + (y1 - y2)^2 / 4      for a line along y: the point, integrated along it
        (x1 - x2)^2 / 4   + (y1 - y2)^2 / 4      for a plane: the point, integrated over it

At u = 0 all three are the far-field directivity (2 J1(v) / v)^2. They depend on nothing else, so one table
serves every probe, depth and frequency. A delay is exp(-j omega t).
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import j1

POINT, LINE, PLANE = range(3)
U_MAX = 64.0
_V_MAX = 112.0
_U_STEP, _V_STEP, _JINC_STEP = 0.25, 0.125, 1 / 256
_CHORDS = 128
_LEVELS = 4096  # the y integrals are tabulated at this many heights per radius


@cache
def _table() -> NDArray[np.complex64]:
    """The mean over pairs, shape (kind, u, v). The face is cut into chords along y."""
    u = np.arange(0, U_MAX + 2 * _U_STEP, _U_STEP)[:, None]
    v = np.arange(0, _V_MAX + 2 * _V_STEP, _V_STEP)
    edges = np.linspace(-1, 1, _CHORDS + 1)
    x = (edges[1:] + edges[:-1]) / 2
    half_height = np.diff(edges * np.sqrt(1 - edges**2) + np.arcsin(edges)) / 2 / (2 / _CHORDS)
    level = np.rint(half_height * _LEVELS).astype(np.intp)
    y = (np.arange(2 * _LEVELS + 1) + 0.5) / _LEVELS

    # Pairs are laid out by (x1 + x2, x1 - x2); mirroring and swapping leave a quarter of them to sum.
    first, second = np.triu_indices(_CHORDS)
    kept = np.flatnonzero(first + second < _CHORDS)
    kept = kept[np.argsort((first + second)[kept], kind="stable")]
    first, second = first[kept], second[kept]
    starts = np.searchsorted(first + second, np.arange(_CHORDS))
    weight = np.where(first == second, 1, 2) * np.where(first + second == _CHORDS - 1, 1, 2)
    weight = (weight / (2 * level.sum() / _LEVELS) ** 2).astype(np.float32)

    sums = np.empty((3, len(u), _CHORDS), np.complex64)
    for row, u_row in enumerate(u):
        chord = 2 * _integral(phasor(-u_row / 2 * y[:_LEVELS] ** 2))[level]
        # Over two chords of half heights h1 and h2, f(y1 - y2) integrates to 2 (F(h1 + h2) - F(h1 - h2)),
        # with F its second integral.
        once = _integral(phasor(-u_row / 4 * y**2))
        twice = _integral((once[1:] + once[:-1]) / 2)
        both = 2 * (twice[level[first] + level[second]] - twice[abs(level[first] - level[second])])
        curved = phasor(-u_row / 2 * (x[first] ** 2 + x[second] ** 2)) * weight
        flat = phasor(-u_row / 4 * (x[first] - x[second]) ** 2) * weight
        for kind, pairs in enumerate((curved * chord[first] * chord[second], curved * both, flat * both)):
            sums[kind, row] = np.add.reduceat(pairs, starts)
    return sums @ np.cos(np.outer(x[0] + x, v)).astype(np.complex64)


def _integral(midpoints: NDArray) -> NDArray:
    return np.concatenate([[0], np.cumsum(midpoints)]) / _LEVELS


def phasor(angle: NDArray) -> NDArray[np.complex64]:
    """exp(j angle) in single precision, many times faster than the complex exponential."""
    angle = angle.astype(np.float32, copy=False)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def diffraction(kind: NDArray[np.intp], u: NDArray, v: NDArray) -> NDArray[np.complex64]:
    """The mean over pairs. ``kind`` has shape (echoes,); u, v and the result (echoes, frequencies)."""
    table = _table()
    _, rows, columns = table.shape
    u, v = np.minimum(u, U_MAX) / _U_STEP, np.minimum(v, _V_MAX) / _V_STEP
    row, column = np.floor(u), np.floor(v)
    index = (row * columns + column).astype(np.intp) + (kind * (rows * columns))[:, None]
    flat, across = table.ravel(), (v - column).astype(np.complex64)
    near, far = flat.take(index), flat[columns:].take(index)
    near += across * (flat[1:].take(index) - near)
    far += across * (flat[columns + 1 :].take(index) - far)
    return near + (u - row) * (far - near)


@cache
def _jinc_table() -> NDArray[np.float32]:
    x = np.arange(0.5, 128 / _JINC_STEP) * _JINC_STEP
    return (2 * j1(x) / x).astype(np.float32)


def jinc(x: NDArray) -> NDArray[np.float32]:
    """2 J1(x) / x for x >= 0, the far-field pattern of a disc, to within 0.001."""
    return _jinc_table().take((x / _JINC_STEP).astype(np.intp), mode="clip")
