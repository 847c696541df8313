"""Rays in a stack of flat layers: refraction, transmission and reverberation of longitudinal waves."""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .probes import Pulse
from .specimen import Specimen

WATER_DENSITY = 1000.0
_FAINTEST = 1e-4  # reverberations end 80 dB below a perfect reflector
_MOST_PATHS = 500
_MOST_WATER_TRIPS = 3
_DOWN, _UP = 1, -1


class Stack:
    """The water (layer 0) and the slabs under it. Arrays have shape (layers,).

    `reflection` and `cosine` are those of a plane wave whose angle in the water has this `sine`.
    """

    def __init__(self, specimen: Specimen, sine: float = 0.0) -> None:
        slabs = specimen.slabs
        self.speed = np.array([specimen.water_speed, *(slab.speed for slab in slabs)], float)
        self.impedance = self.speed * [WATER_DENSITY, *(slab.density for slab in slabs)]
        self.thickness = np.array([0.0, *(slab.thickness for slab in slabs)])
        self.bottom = np.cumsum(self.thickness)
        # Nepers per metre and hertz.
        self.loss = (
            np.array([0, *(s.attenuation / s.attenuation_frequency for s in slabs)]) * math.log(10) / 20
        )
        self.cosine = np.sqrt(1 - (sine * self.speed / self.speed[0]) ** 2)
        below = np.roll(self.impedance / self.cosine, -1)
        if not specimen.water_path:  # in contact, layer 0 is an empty one that matches the part
            self.speed[0], self.impedance[0] = self.speed[1], self.impedance[1]
        # A metre of each layer spreads a beam as much as this many metres of water.
        self.stretch = self.speed / self.speed[0]
        # Of pressure, at the bottom of each layer, from above.
        above = self.impedance / self.cosine
        self.reflection = (below - above) / (below + above)

    def layer_at(self, depth: NDArray) -> NDArray[np.intp]:
        """The layer that holds each depth below the top face; an interface belongs to the layer above."""
        return np.minimum(np.searchsorted(self.bottom, depth - 1e-12), len(self.bottom) - 1)

    def crossed(self, depth: NDArray) -> NDArray:
        """How much of each layer lies between the top face and each depth, shape (layers, depths).

        A depth above the top face gives a negative length of water.
        """
        lengths = np.clip(depth - (self.bottom - self.thickness)[:, None], 0, self.thickness[:, None])
        lengths[0] = np.minimum(depth, 0)
        return lengths


class Rays(NamedTuple):
    """Rays from the probe's centre to reflectors and back. Each field has shape (rays,)."""

    time: NDArray  # there and back
    sine: NDArray  # of the angle in the water, from the part's normal
    distance: NDArray  # one way, in water, that gives the same spreading
    transmission: NDArray  # of amplitude, through all interfaces and back
    loss: NDArray  # nepers per hertz, there and back


class Paths:
    """Fermat's rays to reflectors that lie in the given layers."""

    def __init__(self, stack: Stack, layer: NDArray[np.intp]) -> None:
        self._stack = stack
        self._entered = np.arange(len(stack.speed))[:, None] <= layer
        speed = stack.speed[:, None] * self._entered
        self._fastest = speed.max(axis=0)
        self._ratio = speed / self._fastest
        self._bend = 1 - self._ratio**2
        self._slowness, self._each = 1 / stack.speed, np.ones(len(stack.speed))

    def refract(self, lengths: NDArray, offset: NDArray) -> Rays:
        """The rays that go down ``lengths`` (layers, rays) of each layer and end ``offset`` (rays,) aside."""
        stack, each = self._stack, self._each
        # With t the tangent of the angle in the fastest layer, Snell's law makes the offset
        # sum(reach t / sqrt(1 + bend t^2)). That is concave, so Newton's method cannot overshoot.
        reach = lengths * self._ratio
        tangent = offset / each.dot(reach)
        for _ in range(3):
            square = 1 + self._bend * (tangent * tangent)
            part = reach / np.sqrt(square)
            tangent += (offset - tangent * each.dot(part)) / each.dot(part / square)
        sine = tangent / np.hypot(1, tangent)
        sines = self._ratio * sine
        square = 1 - sines * sines
        cosine = np.sqrt(square)
        path = lengths / cosine
        impedance = stack.impedance[:, None] / cosine
        above, below = impedance[:-1], impedance[1:]
        return Rays(
            # This form of the time is stationary in the angle: what error is left enters only squared.
            time=2 * (sine / self._fastest * offset + self._slowness.dot(lengths * cosine)),
            sine=sines[0],
            # The mean of the wavefront's two radii of curvature, across and in the plane of the ray.
            distance=np.sqrt(stack.stretch.dot(path) * stack.stretch.dot(path / square)) * cosine[0],
            transmission=(4 * above * below / (above + below) ** 2).prod(axis=0, where=self._entered[1:]),
            loss=2 * stack.loss.dot(path),
        )


def reverberations(stack: Stack, transducer: Pulse) -> tuple[NDArray[np.intp], NDArray]:
    """Wall echoes and their multiples: round trips (layers, echoes) and amplitudes (echoes,)."""
    return _leaving(stack, transducer.frequency, transducer.face_reflection, _UP)


def transmissions(stack: Stack, frequency: float) -> tuple[NDArray[np.intp], NDArray]:
    """What comes out under the part: crossings of each layer (layers, waves) and amplitudes (waves,)."""
    trips, amplitude = _leaving(stack, frequency, 0.0, _DOWN)
    return 2 * trips - 1, amplitude


def _leaving(
    stack: Stack, frequency: float, face_reflection: float, side: int
) -> tuple[NDArray[np.intp], NDArray]:
    """The waves that leave the part towards `side`: trips begun (layers, waves) and amplitudes (waves,).

    A wave is split at every interface it meets. Waves that have made the same trips arrive together and are
    summed, which keeps their number down.
    """
    layers = len(stack.speed)
    reflection = stack.reflection.tolist()
    loss = (stack.loss * stack.thickness * frequency).tolist()  # one way
    left: dict[tuple[int, ...], float] = {}
    waves = {(0, _DOWN, (1,) + (0,) * (layers - 1)): 1.0}  # (layer, direction, trips begun): amplitude
    unavoidable = 1 if side == _DOWN else 0  # a trip that every wave makes does not tell against any

    def strength(trips: tuple[int, ...], amplitude: float) -> float:
        nepers = sum(max(n - unavoidable, 0) * each for n, each in zip(trips, loss, strict=True))
        return abs(amplitude) * math.exp(-2 * nepers)

    for _ in range(2 * layers + _MOST_PATHS):
        split: dict[tuple[int, int, tuple[int, ...]], float] = defaultdict(float)
        for (layer, direction, trips), amplitude in waves.items():
            if layer == 0 and direction == _UP:
                if side == _UP:
                    left[trips] = amplitude
                if trips[0] < _MOST_WATER_TRIPS:
                    split[0, _DOWN, (trips[0] + 1, *trips[1:])] += amplitude * face_reflection
                continue
            turned = reflection[layer] if direction == _DOWN else -reflection[layer - 1]
            # sqrt(1 - R^2) each way makes the 1 - R^2 of a crossing and its return.
            passed = math.sqrt(1 - turned**2)
            for into, way, share in ((layer, -direction, turned), (layer + direction, direction, passed)):
                if into < layers:
                    begun = (*trips[:into], trips[into] + (way == _DOWN), *trips[into + 1 :])
                    split[into, way, begun] += amplitude * share
                elif side == _DOWN:
                    left[trips] = amplitude * share
        ranked = heapq.nlargest(_MOST_PATHS, ((strength(key[2], value), key) for key, value in split.items()))
        waves = {key: split[key] for level, key in ranked if level > _FAINTEST}
    kept = heapq.nlargest(_MOST_PATHS, left, key=lambda trips: strength(trips, left[trips]))
    return np.array(kept, np.intp).reshape(-1, layers).T, np.array([left[trips] for trips in kept])
