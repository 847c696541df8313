"""The A-scan that the virtual tank gives at one position. docs/virtual-tank.md describes the model."""

import cmath
import math
from collections.abc import Sequence
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from ..bounds import require
from ..electronics import SATURATION, Excitation, hiss, response
from ..flaws import Hole
from ..layers import Stack
from ..probes import Transducer
from ..specimen import Signal, Specimen
from .echoes import Beam, Flaws, Pose, Walls, share
from .grain import Grain
from .listeners import listeners
from .reflector_plate import PlateEchoes
from .synthesis import Frames


class Acoustics:
    """The sound of one probe over one part, with no instruments.

    Args:
        specimen: The part, and what stands round it.
        transducer: The probe.
        seed: Fixes the grain and the sequence of electronic noise.
        noise: An amplifier's RMS noise in volts at its input, with no filter set.

    Attributes:
        specimen: As given.
        transducer: As given.

    Raises:
        ValueError: The specimen needs an array, or has a receiver or hydrophone where it cannot be modelled.

    Example:
        The front wall, under 30 mm of water, peaks a pulse's delay after 40.5 microseconds.

        >>> tank = Acoustics(Specimen(), Transducer())
        >>> volts = tank.trace((0, 0, 0), start=0, interval=1e-8, samples=6000, excitation=Excitation())
        >>> round(abs(volts).argmax() / 100)
        41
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
        self._noise = noise
        # Listening to one signal does not change the noise of another. Stream 1 is the grain's.
        streams = zip(get_args(Signal), (0, 2, 3), strict=True)
        self._random = {signal: np.random.default_rng([seed, stream]) for signal, stream in streams}
        self._frames = frames = Frames(transducer, specimen.water_speed)
        self._beam = beam = Beam(transducer, specimen.water_speed, frames)
        self._response: tuple[Excitation, NDArray] | None = None
        self._part_axes = part_axes(specimen.tilt)
        stack = Stack(specimen)
        self._reflectors: list[Walls | Flaws | PlateEchoes] = [Walls(specimen, transducer, stack, beam)]
        if specimen.flaws:
            self._reflectors.append(Flaws(specimen, stack, beam))
        if specimen.reflector:
            self._reflectors.append(PlateEchoes(specimen, specimen.reflector, transducer, beam))
        self._listeners = listeners(specimen, transducer, self._place)
        grainy = any(slab.grain for slab in specimen.slabs)
        self._grain = Grain(specimen, stack, beam, frames, frames.pulse, seed) if grainy else None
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
        *,
        signal: Signal = "echo",
        theta: float = 0.0,
    ) -> NDArray[np.float32]:
        """One A-scan.

        Args:
            position: The probe's (x, y, z) in metres; +z moves it down, towards the part.
            start: Seconds from the firing to the first sample.
            interval: Seconds between samples.
            samples: How many to take.
            excitation: The pulser's settings.
            averages: How many firings are averaged, which lowers the noise.
            signal: "echo" is the output of the pulser's receiver, "through" that of the facing receiver's own
                amplifier, and "hydrophone" the hydrophone's.
            theta: The turntable's angle, in radians.

        Returns:
            Volts, shape (samples,).

        Raises:
            ValueError: The tank has no such signal, or a number is not finite or out of range.
        """
        if len(position) != 3 or not all(map(math.isfinite, position)):
            raise ValueError(f"position must be three finite coordinates (x, y, z), not {position!r}")
        require("start", start)
        require("interval", interval, "s", above=0)
        require("samples", samples, least=1)
        require("averages", averages, least=1)
        require("theta", theta)
        signal_among(signal, self.specimen.signals)
        source = excitation.receiver if signal == "echo" else signal
        amplifier = excitation if signal == "echo" else self._listeners[signal].amplifier(excitation)
        volts = np.zeros(samples, np.float32)
        start -= self.transducer.pulse_delay
        if excitation.on and source == "echo":
            self._add_echoes(volts, self._place(position, theta), start, interval, excitation)
        elif excitation.on and source in self._listeners:
            volts += self._listeners[source].volts(position, theta, start, interval, samples, amplifier)
        if self._noise:
            noise = hiss(self._random[signal], amplifier, interval, samples)
            volts += self._noise / math.sqrt(averages) * noise
        return volts.clip(-SATURATION, SATURATION)

    def _place(self, position: Sequence[float], theta: float) -> Pose:
        """A place in the tank as the part sees it, with the turntable turned by `theta`."""
        x, y, z = position
        if theta:
            centre = complex(*self.specimen.turntable)
            turned = centre + (complex(x, y) - centre) * cmath.exp(-1j * theta)
            x, y = turned.real, turned.imag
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
        if pose.height <= 0:
            return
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
            known = self._response = excitation, (self._frames.pulse * electronics).astype(np.complex64)
        return known[1]


def signal_among(name: str, signals: Sequence[Signal]) -> Signal:
    """The signal of that name, if it is among those that the tank has."""
    for signal in signals:
        if signal == name:
            return signal
    remedy = {"through": "; give it a facing receiver", "hydrophone": "; give it a hydrophone"}.get(
        str(name), ""
    )
    raise ValueError(f"the tank has no signal {name!r}; it has {', '.join(signals)}{remedy}")


def part_axes(tilt: tuple[float, float]) -> NDArray:
    """The part's x, y and downward normal as rows, in the tank's coordinates."""
    slope_x, slope_y = np.tan(tilt)
    along, normal = np.array([1, 0, slope_x]), np.array([-slope_x, -slope_y, 1])
    axes = np.array([along, np.cross(normal, along), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
