"""Rays through flat layers. A ray is named by its slowness along the layers, which Snell's law conserves."""

import numpy as np
from numpy.typing import ArrayLike

from .._model.nouns import Medium
from .firing import Doubles


def crossed(medium: Medium, z: ArrayLike) -> Doubles:
    """The thickness (..., layer) of each layer that lies above the depths ``z``."""
    tops = medium.tops
    return np.clip(np.asarray(z)[..., None] - tops, 0, np.diff(tops, append=np.inf))


def spreading(medium: Medium, z: ArrayLike) -> Doubles:
    """The sum of thickness times speed above ``z``: a steep ray's offset per unit of slowness."""
    return np.asarray((crossed(medium, z) * medium.speeds).sum(axis=-1))


def descent(medium: Medium, slowness: ArrayLike, z: ArrayLike) -> Doubles:
    """The time a plane wave takes to sink to ``z``; infinite where a layer on the way turns it back."""
    squares = medium.speeds**-2 - np.asarray(slowness)[..., None] ** 2
    heights = crossed(medium, z)
    times = np.where((squares <= 0) & (heights > 0), np.inf, heights * np.sqrt(np.abs(squares)))
    return np.asarray(times.sum(axis=-1))


def offset(medium: Medium, slowness: float, z: ArrayLike) -> Doubles:
    """How far sideways a ray has gone by the depths ``z``, which it must be able to reach."""
    sines = slowness * medium.speeds
    return np.asarray((crossed(medium, z) * sines / np.sqrt(np.maximum(1 - sines**2, 1e-12))).sum(axis=-1))


def fermat(medium: Medium, offsets: Doubles | float, z: ArrayLike) -> tuple[Doubles, Doubles]:
    """The time and slowness of the quickest path from the probe face to a point ``offsets`` aside at ``z``.

    With s the tangent of the ray in the fastest layer crossed, and n each layer's speed over that one's,
    the offset is the sum of h n s / sqrt(1 + (1 - n^2) s^2). That is concave and rising in s, so Newton's
    method climbs to the root from s = 0 without overshooting.
    """
    heights = np.moveaxis(crossed(medium, np.maximum(z, 1e-9)), -1, 0)
    speeds = [np.where(h > 0, speed, 0.0) for h, speed in zip(heights, medium.speeds, strict=True)]
    fastest = np.max(speeds, axis=0)
    layers = [(h, speed / fastest) for h, speed in zip(heights, speeds, strict=True)]
    tangent = np.asarray(offsets / sum(h * n for h, n in layers))
    for _ in range(50):
        short, slope = np.asarray(offsets, np.float64), 0.0
        for h, n in layers:
            square = 1 + (1 - n * n) * tangent**2
            share = h * n / np.sqrt(square)
            short, slope = short - share * tangent, slope + share / square
        if np.abs(short).max() < 1e-8:
            break
        tangent = tangent + short / slope
    secant = np.sqrt(1 + tangent**2)
    slowness = tangent / secant / fastest
    sinking = sum(
        h / speed * np.sqrt(1 + (1 - n * n) * tangent**2)
        for (h, n), speed in zip(layers, medium.speeds, strict=True)
    )
    return slowness * offsets + sinking / secant, slowness
