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
    """A polygon of a `Block` that differs from the rest. With neither a speed nor a density it is a void.

    Attributes:
        corners: Their (x, z) in metres, shape (corners, 2).
        speed: In m/s. If only `density` is given, it is the block's.
        density: In kg/m^3. If only `speed` is given, it is the block's.

    Raises:
        ValueError: There are fewer than three corners, or a value is out of range.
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
        """A round one.

        Args:
            x: Of its centre, in metres.
            z: The depth of its centre, in metres.
            diameter: In metres.
            speed: In m/s, as for any region.
            density: In kg/m^3, likewise.

        Returns:
            A polygon of 96 corners.
        """
        require("region diameter", diameter, "m", above=0)
        rim = complex(x, z) + diameter / 2 * np.exp(2j * np.pi * np.arange(96) / 96)
        return cls(tuple(zip(rim.real, rim.imag, strict=True)), speed, density)

    def covers(self, x: NDArray[np.float64], z: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which points of a grid lie inside.

        Args:
            x: The grid's ascending x in metres, shape (x,).
            z: Its ascending z in metres, shape (z,).

        Returns:
            True inside, shape (x, z).
        """
        crossings = np.zeros((x.size, z.size + 1), int)
        for (x0, z0), (x1, z1) in zip(self.corners, self.corners[1:] + self.corners[:1], strict=True):
            under = np.flatnonzero((min(x0, x1) <= x) & (x < max(x0, x1)))
            if under.size:
                crossings[under, np.searchsorted(z, z0 + (z1 - z0) * (x[under] - x0) / (x1 - x0))] += 1
        return np.asarray(crossings.cumsum(axis=1)[:, :-1] % 2 == 1)


@dataclass(frozen=True, kw_only=True)
class Block:
    """A two-dimensional part; by default the polyamide block of Coelho Lima et al., with a void of 50 mm.

    Attributes:
        extent: The x of its two ends, in metres.
        thickness: In metres, down from z = 0.
        speed: Of the wave, in m/s.
        density: In kg/m^3.
        regions: The places that differ.
        wave: "sh" (shear, traction-free at air) or "acoustic" (pressure, zero at air).
        free: The sides that face air, of "top", "bottom", "left" and "right". Through the others waves leave.
        frequency: Of the Ricker wavelet that the source sends, in Hz.
        delay: Seconds from the firing to the wavelet's peak.
        resolution: Cells per wavelength at that frequency, in the slowest material.

    Raises:
        ValueError: A region lies outside the block, or a value is out of range.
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
