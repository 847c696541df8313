"""The probes in the virtual tank. All SI."""

import math
from dataclasses import dataclass

from .bounds import require


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """The Gaussian pulse-echo response of any probe.

    ``bandwidth`` is the -6 dB width over ``frequency``. ``delay`` is the time from an echo's geometric
    arrival to the peak of its envelope; left out, it is just long enough for the pulse to be causal.
    ``face_reflection`` is the share of an echo's amplitude that the probe's face sends down again.
    """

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
    """A flat circular probe. Its pulse has a `frequency`, `bandwidth`, `delay` and `face_reflection`."""

    diameter: float = 0.006

    def __post_init__(self) -> None:
        require("probe diameter", self.diameter, "m", least=1e-4, most=0.1)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class ArrayTransducer(Pulse):
    """A flat array of rectangular elements, with a pulse like a `Transducer`'s.

    ``elements`` holds the (x, y) of each centre, from the probe's position; element i is wired to channel
    i + 1. ``element_size`` is along x and y. The ``dead`` ones, counted from 0, neither send nor hear.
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
