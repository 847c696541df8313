"""The field of a flat circular piston, averaged over a parallel disc: the Rayleigh integral, at any angle.

At a distance Z, and r from the axis, a piston of radius a gives a plane wave less a wave from its rim:

    p / p0 = mean over the rim's angle phi of  w (exp(-j k Z) - exp(-j k sqrt(Z^2 + s^2)))
    s^2 = a^2 + r^2 - 2 a r cos(phi)        w = a (a - r cos(phi)) / s^2

p0 is the pressure of the plane wave. The mean of w is 1 in front of the face, and 0 beside it.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .synthesis import Frames

_FINER = 32  # than the frames' grid is the one on which the rim's impulses are gathered


class PistonField:
    """A piston and a receiving disc of these `radii`, at the frequencies of the frames."""

    def __init__(self, radii: tuple[float, float], water_speed: float, frames: Frames) -> None:
        self._radii, self._water_speed, self._frames = radii, water_speed, frames
        self._kept = lru_cache(maxsize=512)(self._spectrum)
        self._step = frames.step / _FINER
        self._sharpen = np.sinc(frames.frequency * self._step) ** -2  # undoes the sharing between two samples

    def lag(self, distance: NDArray, offset: NDArray) -> NDArray:
        """Seconds from the plane wave's arrival to the middle of what the disc hears."""
        nearest, furthest = self._paths(distance, offset)
        return ((nearest + furthest) / 2 - distance) / self._water_speed

    def spectra(self, distance: NDArray, offset: NDArray) -> NDArray[np.complex64]:
        """The mean p / p0 about that middle, (arrivals, frequencies), for a disc `offset` from the axis."""
        return np.array([self._kept(*each) for each in zip(distance.round(9), offset.round(9), strict=True)])

    def _paths(self, distance: NDArray | float, offset: NDArray | float) -> tuple[NDArray, NDArray]:
        """The shortest and the longest way from the piston to the disc."""
        reach = sum(self._radii)
        return np.hypot(distance, np.maximum(offset - reach, 0)), np.hypot(distance, offset + reach)

    def _spectrum(self, distance: float, offset: float) -> NDArray[np.complex64]:
        (a, b), frequency = self._radii, self._frames.frequency
        nearest, furthest = self._paths(distance, offset)
        k = 2 * math.pi * float(frequency[-1]) / self._water_speed
        phase = k * float(furthest - nearest)

        # The disc is cut into arcs about the piston's axis, and the rim into points.
        arcs = 16 + math.ceil(2 * min(phase, 2 * k * b * (offset + a + b) / furthest))
        inner = max(offset - b, 0)
        r = inner + (offset + b - inner) * _middles(arcs)[:, None]
        area = r * np.arccos(np.clip((r**2 + offset**2 - b**2) / (2 * r * max(offset, 1e-12)), -1, 1))
        along = r * np.cos(math.pi * _middles(12 + math.ceil(phase / 2)))
        square = a**2 + r**2 - 2 * a * along
        weight = (area / area.sum() * a * (a - along) / square / along.shape[1]).ravel()

        # Beside the face there is no plane wave: the weights add up to 0, and its time is of no account.
        path = np.append(np.sqrt(distance**2 + square), nearest) - (nearest + furthest) / 2
        weight = np.append(-weight, weight.sum())
        whole, rest = np.divmod(path / self._water_speed / self._step, 1)
        length = self._frames.length * _FINER
        index = np.append(whole, whole + 1).astype(np.intp) % length
        impulses = np.bincount(index, np.append(weight * (1 - rest), weight * rest), length)
        return (fft.rfft(impulses)[1 : 1 + len(frequency)] * self._sharpen).astype(np.complex64)


def _middles(count: int) -> NDArray:
    return (np.arange(count) + 0.5) / count
