"""Regions of a model that differ from the layers around them. Coordinates are metres, with z down."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._model.nouns import require_positive

Points = NDArray[np.float64]
Range = tuple[float, float]


def require_range(name: str, ends: Range) -> None:
    """Raise ValueError unless ``ends`` is two finite positions, the lower first."""
    if len(ends) != 2 or not (-math.inf < ends[0] < ends[1] < math.inf):
        raise ValueError(f"{name} is two positions in metres, the lower first, not {ends!r}")


@dataclass(frozen=True, kw_only=True)
class Shape(ABC):
    """A void, or a region with its own speed or density. What is left out is that of its surroundings.

    Attributes:
        speed: In m/s.
        density: In kg/m^3.
        void: Whether it is empty. A void has neither a speed nor a density.
    """

    speed: float | None = None
    density: float | None = None
    void: bool = False

    def __post_init__(self) -> None:
        if self.void == (self.speed is not None or self.density is not None):
            raise ValueError("a shape is either a void, or has a speed, a density or both")
        for name, value in (("speed", self.speed), ("density", self.density)):
            if value is not None:
                require_positive(f"a shape's {name}", value)

    @abstractmethod
    def contains(self, x: Points, z: Points) -> NDArray[np.bool_]:
        """Which points lie inside.

        Args:
            x, z: Their coordinates, in m. They broadcast against each other to the result's shape.
        """


@dataclass(frozen=True)
class Rectangle(Shape):
    """A rectangle between two values of x and two of z.

    Attributes:
        x, z: Its two ends along each axis, the lower first, in m.
        speed, density, void: As in `Shape`.
    """

    x: Range
    z: Range

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("a rectangle's x", self.x)
        require_range("a rectangle's z", self.z)

    def contains(self, x: Points, z: Points) -> NDArray[np.bool_]:
        return (self.x[0] <= x) & (x < self.x[1]) & (self.z[0] <= z) & (z < self.z[1])


@dataclass(frozen=True)
class Circle(Shape):
    """A circle.

    Attributes:
        x, z: Its centre, in m.
        diameter: In m.
        speed, density, void: As in `Shape`.
    """

    x: float
    z: float
    diameter: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("a circle's diameter", self.diameter)
        if not math.isfinite(self.x + self.z):
            raise ValueError(f"a circle's centre must be finite, not {(self.x, self.z)!r}")

    def contains(self, x: Points, z: Points) -> NDArray[np.bool_]:
        return (x - self.x) ** 2 + (z - self.z) ** 2 < (self.diameter / 2) ** 2


@dataclass(frozen=True)
class Polygon(Shape):
    """The region inside three or more corners.

    Attributes:
        corners: Each (x, z) in m, in order round the region.
        speed, density, void: As in `Shape`.
    """

    corners: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        corners = tuple(tuple(map(float, corner)) for corner in self.corners)
        if len(corners) < 3 or any(len(c) != 2 or not math.isfinite(sum(c)) for c in corners):
            raise ValueError(f"a polygon needs three or more finite corners (x, z), not {self.corners!r}")
        object.__setattr__(self, "corners", corners)

    def contains(self, x: Points, z: Points) -> NDArray[np.bool_]:
        inside = np.zeros(np.broadcast_shapes(x.shape, z.shape), bool)
        for (x0, z0), (x1, z1) in zip(self.corners, (*self.corners[1:], self.corners[0]), strict=True):
            if z0 != z1:
                inside ^= ((z0 <= z) != (z1 <= z)) & (x < x0 + (z - z0) * (x1 - x0) / (z1 - z0))
        return inside
