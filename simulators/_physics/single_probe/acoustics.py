"""The A-scan that the virtual tank gives at one position. docs/virtual-tank.md describes the model."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..bounds import require
from ..electronics import SATURATION, Excitation, hiss, response
from ..flaws import Hole
from ..layers import Stack
from ..probes import Transducer
from ..specimen import Specimen
from .echoes import Beam, Flaws, Pose, Walls, share
from .grain import Grain
from .synthesis import Frames


class Acoustics:
    """One probe over one part.

    ``seed`` fixes the grain and the sequence of electronic noise. ``noise`` is the receiver's RMS noise in
    volts at its input, with no filter set.
    """

    def __init__(
        self, specimen: Specimen, transducer: Transducer, *, seed: int = 0, noise: float = 20e-6
    ) -> None:
        require("noise", noise, "V", least=0)
        require("seed", seed, least=0)
        if not specimen.water_path:
            raise ValueError(
                "water_path must be above 0 m for a single probe; only an array can be in contact"
            )
        for flaw in specimen.flaws:
            if not isinstance(flaw, Hole):
                raise ValueError(f"{flaw} can be simulated only under an array; a single probe sees holes")
        self.specimen, self.transducer = specimen, transducer
        self._noise, self._random = noise, np.random.default_rng([seed, 0])
        self._frames = frames = Frames(transducer, specimen.water_speed)
        self._beam = beam = Beam(transducer, specimen.water_speed, frames)
        self._pulse = _pulse(transducer, frames)
        self._response: tuple[Excitation, NDArray] | None = None
        self._part_axes = part_axes(specimen.tilt)
        stack = Stack(specimen)
        self._reflectors: list[Walls | Flaws] = [Walls(specimen, transducer, stack, beam)]
        if specimen.flaws:
            self._reflectors.append(Flaws(specimen, stack, beam))
        grainy = any(slab.grain for slab in specimen.slabs)
        self._grain = Grain(specimen, stack, beam, frames, self._pulse, seed) if grainy else None
        self._part_time = 2 * float(np.sum(stack.thickness / stack.speed))
        # Build the diffraction table now, so that the first trigger is answered as fast as the others.
        beam.spectra(np.zeros(1, np.intp), np.zeros(1), np.zeros(1))

    def trace(
        self,
        position: Sequence[float],
        start: float,
        interval: float,
        samples: int,
        excitation: Excitation,
        averages: int = 1,
    ) -> NDArray[np.float32]:
        """Volts at the receiver's output, shape (samples,), at ``start + n interval`` after the firing.

        ``position`` is (x, y, z) of the probe; +z moves it down, towards the part.
        """
        if len(position) != 3 or not all(map(math.isfinite, position)):
            raise ValueError(f"position must be three finite coordinates (x, y, z), not {position!r}")
        require("start", start)
        require("interval", interval, "s", above=0)
        require("samples", samples, least=1)
        require("averages", averages, least=1)
        volts = np.zeros(samples, np.float32)
        pose = self._pose(position)
        if excitation.on and pose.height > 0:
            self._add_echoes(volts, pose, start - self.transducer.pulse_delay, interval, excitation)
        if self._noise:
            volts += self._noise / math.sqrt(averages) * hiss(self._random, excitation, interval, samples)
        return volts.clip(-SATURATION, SATURATION)

    def _pose(self, position: Sequence[float]) -> Pose:
        x, y, z = position
        seen = self._part_axes @ (x, y, z - self.specimen.water_path)
        return Pose(foot=seen[:2], height=-float(seen[2]), axis=self._part_axes[:, 2])

    def _on_part(self, pose: Pose) -> float:
        """The share of the beam that meets the top face."""
        if self.specimen.extent is None:
            return 1.0
        edges = np.transpose(self.specimen.extent) - pose.foot
        return float(share(edges, self._beam.width(pose.height)))

    def _add_echoes(
        self, volts: NDArray, pose: Pose, start: float, interval: float, excitation: Excitation
    ) -> None:
        frames, on_part = self._frames, self._on_part(pose)
        hops = frames.covering(start, start + interval * (len(volts) - 1))
        window = hops.start * frames.hop_time, hops.stop * frames.hop_time
        found = [reflector.echoes(pose, on_part, *window) for reflector in self._reflectors]
        time, echoes = (np.concatenate(each) for each in zip(*found, strict=True))

        # A slow time base spans far more than the echoes do: leave the silence out.
        last = time.max(initial=2 * pose.height / self.specimen.water_speed + self._part_time)
        hops = range(max(hops.start, -1), min(hops.stop, math.floor(last / frames.hop_time) + 2))
        if not hops:
            return
        spectra = frames.gather(hops, time, echoes)
        if self._grain is not None:
            self._grain.add(spectra, hops, pose, on_part)
        volts += frames.sample(hops, spectra * self._system(excitation), start, interval, len(volts))

    def _system(self, excitation: Excitation) -> NDArray:
        """The spectrum of the pulse through pulser, probe and receiver, kept until the settings change."""
        known = self._response
        if known is None or known[0] != excitation:
            electronics = response(excitation, self._frames.frequency, self.transducer.frequency)
            known = self._response = excitation, (self._pulse * electronics).astype(np.complex64)
        return known[1]


def _pulse(transducer: Transducer, frames: Frames) -> NDArray:
    """The spectrum of a sine under a Gaussian envelope of height 1. A distant wall turns it into a cosine."""
    upper, lower = (
        np.exp(-0.5 * ((frames.frequency - centre) / transducer.spectral_width) ** 2)
        for centre in (transducer.frequency, -transducer.frequency)
    )
    return -1j * (upper - lower) * (frames.length / 2 / np.sum(upper - lower))


def part_axes(tilt: tuple[float, float]) -> NDArray:
    """The part's x, y and downward normal as rows, in the tank's coordinates."""
    slope_x, slope_y = np.tan(tilt)
    along, normal = np.array([1, 0, slope_x]), np.array([-slope_x, -slope_y, 1])
    axes = np.array([along, np.cross(normal, along), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
