"""Flaws as points that scatter. A point of strength f turns a pressure p into p f exp(-j k R) / R."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..flaws import FlatBottomHole, Flaw, Inclusion, Notch, SideDrilledHole
from ..layers import Stack
from ..single_probe.echoes import WIRE_REFLECTION
from ..specimen import Specimen
from .rays import Pose

_PER_WAVELENGTH = 3  # points; with fewer than 2 a surface would have grating lobes of its own
_MOST_POINTS = 40_000


@dataclass(frozen=True)
class Scatterers:
    """Points that are alike.

    Attributes:
        points: (3, S) x, y and depth.
        sizes: (S,) the length or area that each stands for.
        strength: For a unit of size, from the wavenumber in their `layer`.
        radius: They echo from this much nearer.
        normal: Of the side that is lit, for parts of a surface.
        endless: Whether each stands for a whole line across a row of elements.
        bounces: Whether they are also reached by way of the floor of their layer.
    """

    points: NDArray
    sizes: NDArray
    strength: Callable[[NDArray], NDArray]
    layer: int
    radius: float = 0.0
    normal: NDArray | None = None
    endless: bool = False
    bounces: bool = False


def check_sizes(specimen: Specimen, stack: Stack, frequency: float) -> None:
    """Refuse flaws that would take minutes for every frame, and notches that cross an interface."""
    for flaw in specimen.flaws:
        layer, step = _layer_and_step(flaw, stack, frequency)
        area = flaw.diameter**2 if isinstance(flaw, FlatBottomHole) else 0.0
        if isinstance(flaw, Notch):
            area = flaw.height / math.cos(flaw.angle) * (flaw.length or step)
            if flaw.depth + flaw.height > stack.bottom[layer] + 1e-9:
                raise ValueError(f"{flaw} crosses from one slab into the next; make it one notch in each")
        if area > _MOST_POINTS * step**2:
            raise ValueError(f"{flaw} is too large to simulate with this array; make it smaller")


def scatterers(flaw: Flaw, stack: Stack, pose: Pose, frequency: float) -> Iterator[Scatterers]:
    """The points of one flaw, for an array of that centre frequency in that pose."""
    layer, step = _layer_and_step(flaw, stack, frequency)
    centre = np.array([[flaw.x], [flaw.y], [flaw.depth]])
    if isinstance(flaw, Notch):
        yield from _notch(flaw, centre, layer, step, pose)
        return
    b = flaw.diameter / 2
    # A hole much smaller than the wavelength scatters as (k b)^2, which the last factors see to.
    if isinstance(flaw, Inclusion):
        yield Scatterers(centre, np.ones(1), lambda k: -b / 2 / (1 + (0.5 / (k * b)) ** 2), layer, b)
    elif isinstance(flaw, SideDrilledHole):
        sign = -1.0 if layer else WIRE_REFLECTION

        def cylinder(k: NDArray) -> NDArray:
            return sign * np.sqrt(1j * k * b / (4 * np.pi)) * (1 + (0.5 / (k * b)) ** 2) ** -0.75

        along = np.array([flaw.along == "x", flaw.along == "y", 0.0])
        yield _drawn_out(Scatterers(centre, np.ones(1), cylinder, layer, b), along, step, pose)
    else:
        # Rings of equal width, each cut into equal parts, keep the disc's area and its round edge.
        radii, width = _cells(0, b, step)
        counts = np.ceil(2 * np.pi * radii / width).astype(int)
        radius, count = np.repeat(radii, counts), np.repeat(counts, counts)
        angle = 2 * np.pi * np.concatenate([np.arange(n) / n for n in counts])
        points = centre + radius * np.array([np.cos(angle), np.sin(angle), 0 * angle])
        yield Scatterers(
            points, 2 * np.pi * radius * width / count, _facet, layer, normal=np.array([0, 0, -1])
        )


def _layer_and_step(flaw: Flaw, stack: Stack, frequency: float) -> tuple[int, float]:
    layer = int(stack.layer_at(np.array(flaw.depth + (1e-9 if isinstance(flaw, Notch) else 0))))
    return layer, stack.speed[layer] / frequency / _PER_WAVELENGTH


def _facet(k: NDArray) -> NDArray:
    """A unit area of a free surface, in the Kirchhoff approximation."""
    return -1j * k / (2 * np.pi)


def _cells(start: float, end: float, step: float) -> tuple[NDArray, float]:
    """The centres and the width of equal cells, no wider than ``step``."""
    count = math.ceil((end - start) / step)
    return start + (np.arange(count) + 0.5) * (end - start) / count, (end - start) / count


def _notch(notch: Notch, top: NDArray, layer: int, step: float, pose: Pose) -> Iterator[Scatterers]:
    across = np.array([math.cos(notch.azimuth), math.sin(notch.azimuth), 0])
    along = np.array([-across[1], across[0], 0])
    down = across * math.sin(notch.angle) + (0, 0, math.cos(notch.angle))
    places, width = _cells(0, notch.height / down[2], step)
    face = Scatterers(top + down[:, None] * places, np.full(len(places), width), _facet, layer, bounces=True)
    if notch.length is None:
        face = _drawn_out(face, along, step, pose)
    else:
        places, width = _cells(-notch.length / 2, notch.length / 2, step)
        face = _repeated(face, along, places, np.full(len(places), width))
    for side in (1, -1):
        yield replace(face, normal=side * np.cross(along, down))


def _drawn_out(section: Scatterers, along: NDArray, step: float, pose: Pose) -> Scatterers:
    """The endless flaw with this cross-section, as far as the array can see it."""
    feet = along[:2] @ (pose.feet - section.points[:2, :1])
    if np.ptp(feet) < step:
        return replace(section, points=section.points + along[:, None] * feet.mean(), endless=True)
    # It fades out slowly, so that its ends give no echo.
    fade = max(section.points[2].max(), 0) + pose.heights.max() / 4 + 20 * step
    places, width = _cells(feet.min() - 2 * fade, feet.max() + 2 * fade, step)
    inside = np.minimum(places - places[0], places[-1] - places) / fade
    return _repeated(section, along, places, width * np.sin(np.pi / 2 * inside.clip(0, 1)) ** 2)


def _repeated(section: Scatterers, along: NDArray, places: NDArray, widths: NDArray) -> Scatterers:
    points = section.points[:, None] + along[:, None, None] * places[:, None]
    return replace(section, points=points.reshape(3, -1), sizes=np.outer(widths, section.sizes).ravel())
