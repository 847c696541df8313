"""A two-dimensional part for pitch-catch scans: a block, and the regions of it that differ. All SI."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from ..bounds import require

SIDES = ("top", "bottom", "left", "right")


@dataclass(frozen=True)
class Region:
    """The polygon with these corners (x, z). With neither a speed nor a density it is a void.

    Given only one of them, it has the block's value of the other.
    """

    corners: tuple[tuple[float, float], ...]
    speed: float | None = None
    density: float | None = None

    def __post_init__(self) -> None:
        corners = tuple(tuple(map(float, corner)) for corner in self.corners)
        if len(corners) < 3 or any(len(c) != 2 or not math.isfinite(sum(c)) for c in corners):
            raise ValueError(f"a region needs three or more finite corners (x, z), not {self.corners!r}")
        object.__setattr__(self, "corners", corners)
        if self.speed is not None:
            require("region speed", self.speed, "m/s", least=100, most=20_000)
        if self.density is not None:
            require("region density", self.density, "kg/m^3", above=0)

    @classmethod
    def circle(
        cls, x: float, z: float, diameter: float, *, speed: float | None = None, density: float | None = None
    ) -> Self:
        """A round one, centred on (x, z)."""
        require("region diameter", diameter, "m", above=0)
        rim = complex(x, z) + diameter / 2 * np.exp(2j * np.pi * np.arange(96) / 96)
        return cls(tuple(zip(rim.real, rim.imag, strict=True)), speed, density)

    def covers(self, x: NDArray[np.float64], z: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which points of the grid with these ascending axes lie inside, shape (x, z)."""
        crossings = np.zeros((x.size, z.size + 1), int)
        for (x0, z0), (x1, z1) in zip(self.corners, self.corners[1:] + self.corners[:1], strict=True):
            under = np.flatnonzero((min(x0, x1) <= x) & (x < max(x0, x1)))
            if under.size:
                crossings[under, np.searchsorted(z, z0 + (z1 - z0) * (x[under] - x0) / (x1 - x0))] += 1
        return np.asarray(crossings.cumsum(axis=1)[:, :-1] % 2 == 1)


@dataclass(frozen=True, kw_only=True)
class Block:
    """A part that runs from x = ``extent[0]`` to ``extent[1]``, and from z = 0 down to ``thickness``.

    By default it is the polyamide block of Coelho Lima et al., with a void of 50 mm.

    wave: ``"sh"`` (shear, traction-free at air) or ``"acoustic"`` (pressure, zero at air).
    free: the sides that face air. Through the others the waves leave for good.
    frequency, delay: the source sends a Ricker wavelet, which peaks ``delay`` after the firing.
    resolution: cells per wavelength at that frequency, in the slowest material.
    """

    extent: tuple[float, float] = (0.0, 1.0)
    thickness: float = 0.3
    speed: float = 1150.0
    density: float = 1140.0
    regions: tuple[Region, ...] = (Region.circle(0.5, 0.1, 0.05),)
    wave: Literal["acoustic", "sh"] = "sh"
    free: tuple[str, ...] = SIDES
    frequency: float = 50e3
    delay: float = 0.0
    resolution: float = 20.0

    def __post_init__(self) -> None:
        if len(self.extent) != 2:
            raise ValueError(f"a block's extent must be (x_min, x_max), not {self.extent!r}")
        require("block width", self.extent[1] - self.extent[0], "m", above=0)
        require("block thickness", self.thickness, "m", above=0)
        require("block speed", self.speed, "m/s", least=100, most=20_000)
        require("block density", self.density, "kg/m^3", above=0)
        require("block frequency", self.frequency, "Hz", above=0)
        require("block delay", self.delay, "s", least=0)
        require("block resolution", self.resolution, "cells per wavelength", least=10)
        if self.wave not in ("acoustic", "sh"):
            raise ValueError(f"a block's wave is 'acoustic' or 'sh', not {self.wave!r}")
        if not set(self.free) <= set(SIDES):
            raise ValueError(f"a block's free sides are a list from {SIDES}, not {self.free!r}")
        for number, region in enumerate(self.regions, 1):
            x, z = zip(*region.corners, strict=True)
            if (
                max(x) <= self.extent[0]
                or min(x) >= self.extent[1]
                or max(z) <= 0
                or min(z) >= self.thickness
            ):
                raise ValueError(f"region {number} lies outside the block; change the regions or its size")
