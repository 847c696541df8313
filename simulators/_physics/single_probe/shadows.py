"""How much of the sound that passes from one face to another is stopped by the flaws between them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import chndtr, erf

from ..flaws import FlatBottomHole, Flaw, Hole, SideDrilledHole
from ..layers import Stack

_WAIST = 0.7  # of the Gaussian beam that is most like a piston's, in its radii


def blur(radii: tuple[float, float], wavenumber: float, before: NDArray, after: NDArray) -> NDArray:
    """The 1/e radius of the patch that carries the sound, `before` from one face and `after` from the other.

    What a place passes on is the product of the two faces' fields there, each taken as a Gaussian beam.
    Near the faces the patch is as wide as they are, and far from them it is the first Fresnel zone.
    """
    sent, heard = (
        2 * (_WAIST * radius) ** 2 + 2j * distance / wavenumber
        for radius, distance in zip(radii, (before, after), strict=True)
    )
    return 1 / np.sqrt(abs(1 / sent + 1 / heard))


class Shadows:
    """Discs and strips that pass nothing.

    Attributes:
        distance: From the top face to each, in water that spreads a beam as much, shape (flaws,).
    """

    def __init__(self, flaws: Sequence[Flaw], stack: Stack) -> None:
        holes = [flaw for flaw in flaws if isinstance(flaw, Hole)]
        self.distance = stack.stretch @ stack.crossed(np.array([hole.depth for hole in holes]))
        self._centre = np.array([(hole.x, hole.y) for hole in holes]).reshape(-1, 2)
        self._radius = np.array([hole.diameter / 2 for hole in holes])
        self._round = np.array([isinstance(hole, FlatBottomHole) for hole in holes], bool)
        along = [hole.along if isinstance(hole, SideDrilledHole) else "" for hole in holes]
        self._across = np.array([(each != "x", each != "y") for each in along]).reshape(-1, 2)

    def passed(self, crossing: NDArray, width: NDArray) -> NDArray:
        """The share of the amplitude that gets past each, shape (flaws,).

        The beam meets each one's depth at `crossing` (flaws, 2), as a patch of 1/e radius `width` (flaws,).
        """
        apart = np.linalg.norm((self._centre - crossing) * self._across, axis=1) / width
        radius = self._radius / width
        apart = np.minimum(apart, radius + 2 * math.pi)  # further off, nothing is stopped
        disc = chndtr(2 * radius**2, 2, 2 * apart**2)
        strip = (erf(radius - apart) + erf(radius + apart)) / 2
        return 1 - np.where(self._round, disc, strip)
