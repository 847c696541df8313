"""What a receiver that faces the probe hears: through the part, beside it, or in front of it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..electronics import Excitation, response
from ..layers import Stack, transmissions
from ..probes import Transducer
from ..specimen import Specimen
from .echoes import Beam, Pose, share
from .piston_field import PistonField
from .shadows import Shadows, blur
from .synthesis import Frames

_NORMAL = np.array([0.0, 0.0, 1.0])


class _Ways(NamedTuple):
    """Ways through the part, each against the same way through water. Every field starts with (ways,)."""

    amplitude: NDArray
    later: NDArray  # seconds
    further: NDArray  # metres of water that spread the beam as much
    aside: NDArray  # (ways, 3): how far refraction moves the beam's axis, in the part's coordinates
    loss: NDArray  # nepers per hertz


_OPEN_WATER = _Ways(np.ones(1), np.zeros(1), np.zeros(1), np.zeros((1, 3)), np.zeros(1))


def _through(specimen: Specimen, frequency: float, axis: NDArray) -> _Ways:
    """The direct way and the reverberations, for a beam along `axis`."""
    stack = Stack(specimen, math.hypot(axis[0], axis[1]))
    passes, amplitude = transmissions(stack, frequency)
    lengths = passes * stack.thickness[:, None]
    cosine, thickness = stack.cosine, specimen.thickness
    slant = (stack.stretch / cosine) @ lengths - thickness / cosine[0]
    return _Ways(
        amplitude=amplitude,
        later=(cosine / stack.speed) @ lengths - thickness * cosine[0] / stack.speed[0],
        further=(stack.stretch * cosine[0] / cosine**2) @ lengths - thickness / cosine[0],
        aside=np.outer(slant * cosine[0], axis * cosine[0] - _NORMAL),
        loss=(stack.loss / cosine) @ lengths,
    )


class OneWay:
    """The mean pressure on a disc of this `diameter`, for a probe that looks along `axis` at the part."""

    def __init__(self, specimen: Specimen, transducer: Transducer, diameter: float, axis: NDArray) -> None:
        speed = specimen.water_speed
        self._specimen, self._transducer = specimen, transducer
        self._radii = transducer.diameter / 2, diameter / 2
        self._frames = Frames(transducer, speed, spread=sum(self._radii) / speed)
        self._beam = Beam(transducer, speed, self._frames)
        self._field = PistonField(self._radii, speed, self._frames)
        self._through = _through(specimen, transducer.frequency, axis)
        stack = Stack(specimen)
        self._shadows = Shadows(specimen.flaws, stack)
        self._stretched = float((stack.stretch - 1) @ stack.thickness)

    def volts(
        self, probe: Pose, receiver: Pose, start: float, interval: float, samples: int, excitation: Excitation
    ) -> NDArray[np.float32]:
        """Shape (samples,), as a probe like the sending one would give them, with no noise or clipping."""
        frames = self._frames
        hops = frames.covering(start, start + interval * (samples - 1))
        window = hops.start * frames.hop_time, hops.stop * frames.hop_time
        between = np.append(receiver.foot - probe.foot, probe.height - receiver.height)
        found = [
            arrivals
            for ways, level in self._routes(probe, receiver)
            if level > 0 and (arrivals := self._arrivals(ways, level, between, probe.axis, window))
        ]
        if not found:
            return np.zeros(samples, np.float32)
        time, spectra = (np.concatenate(each) for each in zip(*found, strict=True))
        hops = range(int(time.min() // frames.hop_time), int(time.max() // frames.hop_time) + 1)
        system = frames.pulse * response(excitation, frames.frequency, self._transducer.frequency)
        return frames.sample(hops, frames.gather(hops, time, spectra) * system, start, interval, samples)

    def _routes(self, probe: Pose, receiver: Pose) -> list[tuple[_Ways, float]]:
        """The share of the sound that takes each route. None does from or to a place within the part."""
        specimen = self._specimen
        if probe.height <= receiver.height or (specimen.slabs and probe.height <= 0):
            return []
        wires = self._shadows.distance < 0
        in_the_open = self._passed(probe, receiver, 0.0).prod(where=wires)
        if receiver.height >= 0 or not specimen.slabs:
            return [(_OPEN_WATER, in_the_open)]
        on_part = 1.0
        if specimen.extent is not None:
            (crossing,), width = self._crossing(probe, receiver, np.zeros(1), self._stretched)
            on_part = float(share(np.transpose(specimen.extent) - crossing, width[0]))
        routes = [(_OPEN_WATER, (1 - on_part) * in_the_open)]
        if -receiver.height >= specimen.thickness:
            routes.append((self._through, on_part * self._passed(probe, receiver, self._stretched).prod()))
        return routes

    def _passed(self, probe: Pose, receiver: Pose, stretched: float) -> NDArray:
        """The share that gets past each flaw, shape (flaws,)."""
        distance = self._shadows.distance
        passed = self._shadows.passed(*self._crossing(probe, receiver, distance, stretched))
        return np.where((-probe.height < distance) & (distance < stretched - receiver.height), passed, 1.0)

    def _crossing(
        self, probe: Pose, receiver: Pose, distance: NDArray, stretched: float
    ) -> tuple[NDArray, NDArray]:
        """Where (n, 2) and how wide (n,) the sound is, `distance` (n,) of water under the top face.

        The part makes the whole way as much longer as `stretched`.
        """
        whole = probe.height - receiver.height + stretched
        before = probe.height + distance
        crossing = probe.foot + np.outer(before / whole, receiver.foot - probe.foot)
        return crossing, blur(self._radii, self._beam.ka / self._beam.radius, before, whole - before)

    def _arrivals(
        self, ways: _Ways, level: float, between: NDArray, axis: NDArray, window: tuple[float, float]
    ) -> tuple[NDArray, NDArray] | None:
        """Times (arrivals,) and spectra (arrivals, frequencies) within the window, if there are any."""
        ahead = float(between @ axis)
        distance = ahead + ways.further
        offset = np.linalg.norm(between - ahead * axis - ways.aside, axis=1)
        time = ahead / self._specimen.water_speed + ways.later + self._field.lag(distance, offset)
        (heard,) = ((window[0] <= time) & (time < window[1]) & (distance > 0)).nonzero()
        if not len(heard):
            return None
        water = ahead if ways is _OPEN_WATER else ahead - self._specimen.thickness
        left = self._beam.attenuation(ways.loss[heard], np.array([water]))
        left *= (level * ways.amplitude[heard, None]).astype(np.float32)
        return time[heard], self._field.spectra(distance[heard], offset[heard]) * left
