"""Rays from an array's elements into the part, and the spectra that they carry.

An element of area A sends (j k A / 2 pi) D exp(-j k R) / R, and hears the pressure times D, so a perfect
mirror against a gapless array gives 1. An echo is that first factor, a reflector's strength, and two legs.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..diffraction import phasor
from ..layers import Paths, Stack
from ..probes import ArrayTransducer
from ..single_probe.acoustics import part_axes
from ..single_probe.echoes import WATER_LOSS, share
from ..specimen import Specimen


class Pose(NamedTuple):
    """Where the elements are, seen from the part."""

    feet: NDArray  # (2, elements): the nearest points of the top face
    heights: NDArray  # (elements,) above them
    on_part: NDArray  # (elements,): the share of each one's amplitude that meets the top face


class Legs(NamedTuple):
    """One-way rays. Each field ends in the same two axes, elements and reflectors."""

    time: NDArray
    amplitude: NDArray  # by spreading and transmission, in 1 / m; the same in both directions
    spreading: NDArray  # the amplitude squared, without transmission, times the distance that spreads it
    loss: NDArray  # nepers per hertz
    water: NDArray  # metres of it
    sines: NDArray  # (2, ...): of the angle at the element, along the probe's x and y
    distance: NDArray  # the wavefront's radius across the plane of the ray, as if all were the first layer
    heading: NDArray  # (3, ...): the direction at the far end, if it is still going down

    def select(self, reflectors: NDArray | slice) -> "Legs":
        return Legs(*(field[..., reflectors] for field in self))


class Aperture:
    """An array over a part."""

    def __init__(self, specimen: Specimen, transducer: ArrayTransducer) -> None:
        self.specimen, self.transducer, self.stack = specimen, transducer, Stack(specimen)
        self.speed = float(self.stack.speed[0])
        self._axes = part_axes(specimen.tilt)
        self._centres = np.array(transducer.elements, float).T

    def pose(self, position: tuple[float, ...]) -> Pose:
        specimen, (x, y, z) = self.specimen, position
        level = z - specimen.water_path if specimen.water_path else 0.0
        seen = self._axes[:, :2] @ self._centres + (self._axes @ (x, y, level))[:, None]
        on_part = np.ones(seen.shape[1])
        if specimen.extent is not None:
            fresnel = np.sqrt(abs(seen[2]) * self.speed / self.transducer.frequency)
            edges = np.transpose(specimen.extent)[..., None] - seen[:2]
            on_part = np.sqrt(share(edges, fresnel + np.array(self.transducer.element_size)[:, None] / 2))
        return Pose(seen[:2], -seen[2], on_part)

    def legs(self, lengths: NDArray, towards: NDArray, layer: int) -> Legs:
        """The rays through ``lengths`` (layers, E, S) that end ``towards`` (2, E, S) aside, in ``layer``."""
        stack, offset = self.stack, np.hypot(*towards)
        paths = Paths(stack, np.full(offset.size, layer))
        rays = paths.refract(lengths.reshape(len(lengths), -1), offset.ravel())
        time, sine, distance, transmission, loss = (field.reshape(offset.shape) for field in rays)
        bearing = towards / np.maximum(offset, 1e-12)
        start, end = (
            np.array([*bearing * each, np.sqrt(1 - each**2)]) for each in (sine, sine * stack.stretch[layer])
        )
        local = np.einsum("ij,ies->jes", self._axes, start)
        # Power is conserved in a tube of rays. The last cosine is that of an element in a soft baffle.
        spreading = stack.stretch[layer] * start[2] / end[2] / distance
        return Legs(
            time=time / 2,
            amplitude=np.sqrt(transmission * spreading / distance) * local[2].clip(0),
            spreading=spreading,
            loss=loss / 2,
            water=lengths[0] / start[2],
            sines=local[:2],
            distance=np.where(sine > 1e-6, offset / np.maximum(sine, 1e-6), distance),
            heading=end,
        )

    def spectra(self, legs: Legs, frequency: NDArray, *, mirrored: bool) -> NDArray[np.complex64]:
        """What the legs carry, with the elements' directivity D: shape (frequencies, E, S).

        A short side of size a gives sinc(k a sine / 2). A long one is mostly used in its near field, and
        gives the Gaussian beam with the same main lobe. That differs between a point and a ``mirrored``
        reflector, which is flat along the side and so averages the beam.
        """
        f = frequency.astype(np.float32)[:, None, None]
        sizes = self.transducer.element_size
        decay = (_single(-WATER_LOSS * legs.water) * f - _single(legs.loss)) * f
        phase = _single(-2 * np.pi * legs.time) * f
        level = _single(legs.amplitude)
        for size, sine in zip(sizes, legs.sines, strict=True):
            v = _single(math.pi * size / self.speed * np.maximum(abs(sine), 1e-6)) * f
            if size <= 2 * min(sizes):
                level = level * (np.sin(v) / v)
                continue
            # exp(-v^2 / 6 / (1 + j q)) / sqrt(1 + j q), or exp(-v^2 / 6) / (1 + j q)^(1/4) for a mirror.
            q = _single(math.pi * size**2 / (6 * self.speed * legs.distance)) * f
            power, spread = 0.25 if mirrored else 0.5, 1 + q * q
            aside = v * v / (6 if mirrored else 6 * spread)
            decay -= aside + power / 2 * np.log(spread)
            phase += (0 if mirrored else aside * q) - power * np.arctan(q)
        return phasor(phase) * (level * np.exp(np.maximum(decay, -20)))


def _single(values: NDArray) -> NDArray[np.float32]:
    return values.astype(np.float32)
