"""The echoes of walls and flaws, as spectra, in the Kirchhoff approximation.

A reflector's echo is the square of the incident pressure, integrated over its lit face and divided by the
probe's area: a perfect mirror that touches the probe gives 1. With u and the diffraction factor T of
``diffraction``, a probe of radius a gets

    j u / 4 T                                 from a plane
    -(u / 2)^2 T (b / a)^2                    from a small disc of radius b
    -(u / 2)^2 T w sqrt(pi / (j u)) / (pi a)  from a cylinder of radius b, lit over w = sqrt(pi b / (j k))
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

from ..diffraction import LINE, PLANE, POINT, diffraction, jinc
from ..flaws import FlatBottomHole, Flaw, Hole
from ..layers import Paths, Stack, reverberations
from ..probes import Transducer
from ..specimen import Specimen
from .synthesis import SIDELOBES, Frames

WATER_LOSS = 25e-15  # nepers per metre and hertz squared, at room temperature
_MOST_TILES = 128  # across one disc
WIRE_REFLECTION = 0.94  # steel in water


class Pose(NamedTuple):
    """Where the probe is, seen from the part."""

    foot: NDArray  # (2,): the point of the top face nearest to the probe's centre
    height: float  # above that point
    axis: NDArray  # (3,): the unit vector that the probe looks along

    @property
    def rough_height(self) -> float:
        """The height in steps of 0.2%: exact enough for amplitudes, so these can be kept and used again."""
        return math.exp(round(math.log(self.height) * 500) / 500)


class Beam:
    """The probe's field at the frequencies of the frames."""

    def __init__(self, transducer: Transducer, water_speed: float, frames: Frames) -> None:
        self.radius = transducer.diameter / 2
        self.ka = 2 * math.pi * transducer.frequency / water_speed * self.radius
        self.centre, self.frequency = transducer.frequency, frames.frequency
        self.relative = frames.frequency / np.float32(transducer.frequency)
        self.nearest = frames.nearest

    def u(self, distance: NDArray) -> NDArray:
        """u at the centre frequency."""
        return self.ka * self.radius / np.maximum(distance, self.nearest)

    def fade(self, u: NDArray, sine: NDArray) -> NDArray:
        """1 in the beam, falling to 0 in the far sidelobes, where echoes are dropped."""
        return np.minimum(np.maximum((u + SIDELOBES - self.ka * sine) / 4, 0), 1)

    def spectra(self, kind: NDArray[np.intp], u: NDArray, sine: NDArray) -> NDArray[np.complex64]:
        """The diffraction factor, shape (echoes, frequencies)."""
        return diffraction(kind, self.scaled(u), self.scaled(self.ka * sine))

    def scaled(self, value: NDArray) -> NDArray[np.float32]:
        """A value at the centre frequency, made proportional to frequency: shape (values, frequencies)."""
        return value.astype(np.float32)[:, None] * self.relative

    def attenuation(self, loss: NDArray, water: NDArray) -> NDArray[np.float32]:
        """What is left (echoes, frequencies) after ``loss`` in nepers per hertz and ``water`` in metres."""
        in_water = (-WATER_LOSS * water).astype(np.float32)[:, None] * self.frequency
        return np.exp(np.maximum((in_water - loss.astype(np.float32)[:, None]) * self.frequency, -30))

    @staticmethod
    def curvature(u: NDArray) -> NDArray:
        """Of the wavefront, over that of a point source: 0 in the near field and 1 far away."""
        return 1 / (1 + (0.28 * u) ** 2)

    def width(self, distance: NDArray | float) -> NDArray:
        """The 1/e radius of the power of the Gaussian beam that is most like the probe's."""
        return np.hypot(0.7 * self.radius, 1.9 / self.ka * distance)


def share(edges: NDArray, width: NDArray) -> NDArray:
    """The share of a Gaussian beam's power between ``edges`` (low and high, x and y, ...) about its axis."""
    low, high = erf(edges / width)
    inside = high - low
    return inside[0] * inside[1] / 4


class Walls:
    """Echoes of the faces and interfaces, and their multiples. They travel along the part's normal.

    Only those are kept that have been in the layer `reaching`.
    """

    def __init__(
        self, specimen: Specimen, transducer: Transducer, stack: Stack, beam: Beam, reaching: int = 0
    ) -> None:
        self._beam, self._water_speed = beam, specimen.water_speed
        self._unshadowed = lru_cache(maxsize=256)(self._compute)
        trips, amplitude = reverberations(stack, transducer)
        kept = trips[reaching] > 0
        trips, self._amplitude = trips[:, kept], amplitude[kept]
        lengths = trips * stack.thickness[:, None]
        self._water_trips = trips[0]
        self._time = 2 * (1 / stack.speed) @ lengths
        self._distance = stack.stretch @ lengths
        self._loss = 2 * stack.loss @ lengths

        # A flaw's shadow is that of a strip, or of a square of the same area, on each crossing of its layer.
        depth = np.array([flaw.depth for flaw in specimen.flaws])
        centre = np.array([(flaw.x, flaw.y) for flaw in specimen.flaws]).reshape(-1, 2).T
        half = np.array([_half_size(flaw) for flaw in specimen.flaws]).reshape(-1, 2).T
        self._edges = np.array([centre - half, centre + half])
        self._flaw_distance = stack.stretch @ stack.crossed(depth)
        self._crossings = 2.0 * trips[stack.layer_at(depth)]

    def echoes(self, pose: Pose, on_part: float, start: float, end: float) -> tuple[NDArray, NDArray]:
        """Times (echoes,) and spectra (echoes, frequencies) of what arrives between start and end."""
        sine = math.hypot(pose.axis[0], pose.axis[1])
        time, trips, spectra, width, crossings = self._unshadowed(pose.rough_height, sine, start, end)
        blocked = share(self._edges - pose.foot[:, None], width)
        lit = np.exp(np.log1p(-0.999 * blocked) @ crossings) * on_part**trips
        return time + trips * (2 * pose.height / self._water_speed), spectra * lit.astype(np.float32)[:, None]

    def _compute(self, height: float, tilt_sine: float, start: float, end: float) -> tuple[NDArray, ...]:
        """All that stays the same as the probe moves along the top face."""
        beam = self._beam
        time = self._time + self._water_trips * (2 * height / self._water_speed)
        heard = np.flatnonzero((time >= start) & (time < end))
        trips = self._water_trips[heard]
        # The last row is one more trip through the water, from the probe's face and back to it.
        u = beam.u(height + np.append(self._distance[heard], 0))
        sine = np.full(len(u), tilt_sine)
        mirror = 1j * beam.scaled(u / 4 * beam.fade(u, sine)) * beam.spectra(np.full(len(u), PLANE), u, sine)
        spectra = (
            mirror[:-1]
            * self._amplitude[heard, None]
            * beam.attenuation(self._loss[heard], 2 * height * trips)
        )
        for trip in range(1, trips.max(initial=1)):
            spectra[trips > trip] *= mirror[-1]
        distance = height + self._flaw_distance
        # A beam that does not spread meets the same shadow on its way back, and loses no more.
        separate = (1 + beam.curvature(beam.u(distance))) / 2
        crossings = self._crossings[:, heard] * (separate * (distance > 0))[:, None]
        return self._time[heard], trips, spectra.astype(np.complex64), beam.width(distance), crossings


def _half_size(flaw: Flaw) -> tuple[float, float]:
    assert isinstance(flaw, Hole)
    radius = flaw.diameter / 2
    if isinstance(flaw, FlatBottomHole):
        return (radius * math.sqrt(math.pi) / 2,) * 2
    return (radius, math.inf) if flaw.along == "y" else (math.inf, radius)


class Flaws:
    """Echoes of cylinders and discs. A disc too wide to count as small is cut into tiles that do."""

    def __init__(self, specimen: Specimen, stack: Stack, beam: Beam) -> None:
        self._beam, self._water_speed = beam, specimen.water_speed
        parts = []
        for flaw in specimen.flaws:
            distance = specimen.water_path + stack.stretch @ stack.crossed(np.array([flaw.depth]))
            parts += [(flaw, tile) for tile in _tiles(flaw, beam.radius, beam.u(distance)[0])]
        self._centre = np.array([(flaw.x + x, flaw.y + y) for flaw, (x, y, _) in parts]).reshape(-1, 2).T
        radius = np.array([size for _, (_, _, size) in parts])
        depth = np.array([flaw.depth for flaw, _ in parts])
        along = np.array([getattr(flaw, "along", "") for flaw, _ in parts], str)
        self._along = np.array([along == "x", along == "y"], float)
        self._across = 1 - self._along
        line = along != ""
        self._kind = np.where(line, LINE, POINT)
        self._in_water = depth < 0
        self._lengths = stack.crossed(depth)
        self._distance = stack.stretch @ self._lengths
        layer = stack.layer_at(depth)
        self._paths = Paths(stack, layer)
        self._early = line * 2 * radius / stack.speed[layer]  # a cylinder reflects at its near side
        self._disc_size = ~line * 2 * beam.ka * radius / beam.radius

        # The formulas above, without T and with u = 1 at the centre frequency.
        size, relative = radius[:, None] / beam.radius, beam.relative
        kb = size * relative * beam.ka / stack.stretch[layer, None]
        # A cylinder much thinner than the wavelength scatters as (k b)^2, not as sqrt(k b).
        cylinder = -1j * size / np.sqrt(kb * relative) * (1 + (0.5 / kb) ** 2) ** -0.75
        reflection = np.where(self._in_water, WIRE_REFLECTION, -1.0)[:, None]
        strength = -reflection * (relative / 2) ** 2 * np.where(line[:, None], cylinder, size**2)
        self._strength = strength.astype(np.complex64)
        self._power = np.where(line, 1.5, 2.0)

    def echoes(self, pose: Pose, on_part: float, start: float, end: float) -> tuple[NDArray, NDArray]:
        """Times (echoes,) and spectra (echoes, frequencies) of what arrives between start and end."""
        beam, axis = self._beam, pose.axis
        towards = (self._centre - pose.foot[:, None]) * self._across
        offset = np.hypot(towards[0], towards[1])
        # Closer than the table reaches, the beam is a cylinder that hardly changes: take it from there.
        extra = np.maximum(beam.nearest - pose.height - self._distance, 0)
        lengths = self._lengths.copy()
        water = lengths[0] + pose.height
        lengths[0] = np.maximum(water + extra, 1e-6)
        rays = self._paths.refract(lengths, offset)
        time = rays.time - self._early - extra * (2 / self._water_speed)

        # The sine of the angle from the probe's axis; for a cylinder, in the plane across it.
        sideways = towards * (rays.sine / np.maximum(offset, 1e-12))
        askew = axis[:2] @ self._along
        cosine = axis[:2] @ sideways + axis[2] * np.sqrt(1 - rays.sine**2)
        sine = np.sqrt(np.maximum(1 - cosine**2 - askew**2, 0))
        u = beam.u(rays.distance)
        amplitude = u**self._power * rays.transmission * beam.fade(u, sine)
        amplitude *= np.where(self._in_water, water > 0, on_part)
        (heard,) = ((time >= start) & (time < end) & (amplitude > 0)).nonzero()

        # A disc sees the wavefront where it lies: flat in the near field, and across the ray far away.
        front = axis[:2, None] + (sideways - axis[:2, None]) * beam.curvature(u)
        level = jinc(beam.scaled((self._disc_size * np.hypot(front[0], front[1]))[heard]))
        level *= beam.attenuation(rays.loss[heard], 2 * water[heard])
        level *= amplitude[heard].astype(np.float32)[:, None]
        if askew.any():  # along its length, a cylinder is a tilted mirror
            level *= jinc(beam.scaled(beam.ka * abs(askew[heard]))) ** 2
        return time[heard], beam.spectra(self._kind[heard], u[heard], sine[heard]) * self._strength[
            heard
        ] * level


def _tiles(flaw: Flaw, probe_radius: float, u: float) -> list[tuple[float, float, float]]:
    """The (x, y, radius) of each part of a flaw, about its centre. The parts of a disc keep its area."""
    assert isinstance(flaw, Hole)
    radius = flaw.diameter / 2
    # Across a tile the amplitude must be nearly even and the phase nearly linear. A small disc also feels
    # the fine rings of the near field, which a large one averages out.
    rings = max(1.5 / u, flaw.diameter / probe_radius / 3)
    count, fine = math.ceil(flaw.diameter / (probe_radius * min(0.6, 0.7 / math.sqrt(u), rings))), 16
    if count == 1 or not isinstance(flaw, FlatBottomHole):
        return [(0.0, 0.0, radius)]
    if count > _MOST_TILES:
        raise ValueError(
            f"{flaw} is too wide to simulate with this probe; make it smaller, or end a slab there"
        )
    line = ((np.arange(count * fine) + 0.5) / (count * fine) - 0.5) * flaw.diameter
    x, y = np.meshgrid(line, line)
    inside = np.hypot(x, y) <= radius
    area, x, y = (
        (inside * value).reshape(count, fine, count, fine).sum(axis=(1, 3)).ravel() for value in (1, x, y)
    )
    total = area.sum()
    return [(i / n, j / n, radius * math.sqrt(n / total)) for i, j, n in zip(x, y, area, strict=True) if n]
