"""The probes in the virtual tank. All SI."""

import math
from dataclasses import dataclass

from .bounds import require


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """The Gaussian pulse-echo response of any probe. `Transducer` describes the fields."""

    frequency: float = 2.25e6
    bandwidth: float = 0.67
    delay: float | None = None
    face_reflection: float = 0.3

    def __post_init__(self) -> None:
        require("probe frequency", self.frequency, "Hz", least=1e4, most=2e8)
        require("probe bandwidth", self.bandwidth, "(a fraction of the frequency)", least=0.1, most=1.5)
        require("probe face_reflection", self.face_reflection, least=0, most=1)
        if self.delay is not None:
            require("probe delay", self.delay, "s", least=0, most=1e-3)

    @property
    def spectral_width(self) -> float:
        """The standard deviation of the pulse's amplitude spectrum, in Hz."""
        return self.bandwidth * self.frequency / math.sqrt(8 * math.log(2))

    @property
    def pulse_delay(self) -> float:
        """``delay``, or 3.5 standard deviations of the envelope, which then starts from -53 dB."""
        return 3.5 / (2 * math.pi * self.spectral_width) if self.delay is None else self.delay


@dataclass(frozen=True, kw_only=True)
class Transducer(Pulse):
    """A flat circular probe.

    Attributes:
        diameter: In metres.
        frequency: The centre of the pulse's Gaussian spectrum, in Hz.
        bandwidth: The spectrum's -6 dB width, as a fraction of `frequency`.
        delay: Seconds from an echo's geometric arrival to the peak of its envelope; None is just causal.
        face_reflection: The share of an echo's amplitude that the probe's face sends down again.

    Raises:
        ValueError: A value is out of range.
    """

    diameter: float = 0.006

    def __post_init__(self) -> None:
        require("probe diameter", self.diameter, "m", least=1e-4, most=0.1)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class ArrayTransducer(Pulse):
    """A flat array of rectangular elements. Element i is wired to channel i + 1.

    Attributes:
        elements: The (x, y) of each centre from the probe's position, in metres, shape (elements, 2).
        element_size: Along x and y, in metres.
        dead: The elements, counted from 0, that neither send nor hear.
        frequency: The centre of the pulse's Gaussian spectrum, in Hz.
        bandwidth: The spectrum's -6 dB width, as a fraction of `frequency`.
        delay: Seconds from an echo's geometric arrival to the peak of its envelope; None is just causal.
        face_reflection: The share of an echo's amplitude that the probe's face sends down again.

    Raises:
        ValueError: A value is out of range.
    """

    elements: tuple[tuple[float, float], ...]
    element_size: tuple[float, float]
    dead: tuple[int, ...] = ()
    frequency: float = 5e6

    def __post_init__(self) -> None:
        super().__post_init__()
        require("the number of elements", len(self.elements), least=1, most=1024)
        if not all(len(centre) == 2 and all(map(math.isfinite, centre)) for centre in self.elements):
            raise ValueError("probe elements must be the finite (x, y) of each element's centre")
        if not isinstance(self.element_size, tuple | list) or len(self.element_size) != 2:
            raise ValueError(
                f"probe element_size must be two sizes, along x and y, not {self.element_size!r}"
            )
        for size in self.element_size:
            require("probe element_size", size, "m", least=1e-6, most=0.05)
        for index in self.dead:
            if index not in range(len(self.elements)):
                raise ValueError(f"dead elements count from 0 to {len(self.elements) - 1}, unlike {index!r}")


@dataclass(frozen=True, kw_only=True)
class FacingReceiver:
    """A flat circular probe under the part, for through-transmission. A yoke keeps it on the probe's axis.

    Attributes:
        gap: Metres of water from the part's underside to it, with the axes at zero. None is the water path;
            in a tank with no slabs it then stands at the end of the water path.
        diameter: In metres; None is the probe's.
        gain: Of its own amplifier, in dB; None is the pulser's. The filters are always the pulser's.

    Raises:
        ValueError: A value is out of range.
    """

    gap: float | None = None
    diameter: float | None = None
    gain: float | None = None

    def __post_init__(self) -> None:
        if self.gap is not None:
            require("receiver gap", self.gap, "m", above=0, most=2)
        if self.diameter is not None:
            require("receiver diameter", self.diameter, "m", least=1e-4, most=0.1)
        if self.gain is not None:
            require("receiver gain", self.gain, "dB", least=-120, most=120)


@dataclass(frozen=True, kw_only=True)
class Hydrophone:
    """A small disc that stands still in the tank, looks up, and gives the mean pressure on its face.

    Attributes:
        x: Its place on the tank's x axis, in metres.
        y: Its place on the y axis.
        z: Metres from the probe's face down to it, with the axes at zero. None is the water path in a tank
            with no slabs, and otherwise as far behind the part as the probe is in front.
        diameter: In metres.
        sensitivity: In V/Pa, at every frequency. The pulser's gain and filters do not act on it.

    Raises:
        ValueError: A value is out of range.
    """

    x: float = 0.0
    y: float = 0.0
    z: float | None = None
    diameter: float = 0.0005
    sensitivity: float = 1e-6

    def __post_init__(self) -> None:
        require("hydrophone x", self.x)
        require("hydrophone y", self.y)
        if self.z is not None:
            require("hydrophone z", self.z, "m", above=0, most=2)
        require("hydrophone diameter", self.diameter, "m", least=1e-5, most=0.1)
        require("hydrophone sensitivity", self.sensitivity, "V/Pa", above=0, most=1)
