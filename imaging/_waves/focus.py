"""How shots are to be imaged."""

import math
from dataclasses import dataclass
from typing import Literal

from .._model.nouns import Reference, require_positive
from .shapes import Range, require_range

CONDITIONS = (
    "cross-correlation",
    "source-illumination",
    "receiver-illumination",
    "deconvolution",
    "decomposition-z",
    "decomposition-x",
    "decomposition-combined",
)


@dataclass(frozen=True, kw_only=True)
class WaveFocus:
    """How to image shots. Every field but the frequency is optional.

    Attributes:
        frequency: Where the spectrum of the source's pulse, a Ricker wavelet, peaks, in Hz.
        reference: A measured pulse to use in place of the Ricker wavelet.
        pulse_delay: The time from the firing to the pulse's peak, or to the reference's time zero, in s.
        method: ``"rtm"`` or ``"rio"``.
        conditions: For rtm, names from `CONDITIONS`; by default cross-correlation.
        band: The -6 dB frequencies, in Hz; by default 0.4 to 1.6 times the frequency.
        x, z: The image's first and last positions, in m; by default under the shots, as deep as the record
            goes.
        pixel: In m; by default an eighth of the wavelength.
        grid_step, time_step: Of the finite differences, in m and s; by default from the model and the band.
        mute: For how long after the direct wave's arrival each trace is silenced, in s. True finds that from
            each shot, and False mutes nothing.
        line_source: Whether to correct traces from point contacts to those of a line source (3-D to 2-D).
        high_pass: The standard deviation, in m, of the Gaussian blur that is subtracted from an rtm image;
            by default 0.43 wavelengths. 0 subtracts nothing.
        stabiliser: For the conditions that divide, the share of the divisor's mean that is added to it.
        far_speed, density_ratio: For rio, the speed beyond the interface in m/s, and the density there over
            that before it; by default those of the model's second layer, or else no contrast.
        normal: For rio, the angle of the interface's normal from +z towards +x, in rad.
        curvature: For rio, 1 / the interface's radius, in 1/m; positive where it bulges towards the probes.
    """

    frequency: float
    reference: Reference | None = None
    pulse_delay: float = 0.0
    method: Literal["rtm", "rio"] = "rtm"
    conditions: tuple[str, ...] = ()
    band: Range | None = None
    x: Range | None = None
    z: Range | None = None
    pixel: float | None = None
    grid_step: float | None = None
    time_step: float | None = None
    mute: bool | float = True
    line_source: bool = False
    high_pass: float | None = None
    stabiliser: float | None = None
    far_speed: float | None = None
    density_ratio: float | None = None
    normal: float = 0.0
    curvature: float = 0.0

    def __post_init__(self) -> None:
        if self.method not in ("rtm", "rio"):
            raise ValueError(f"the method must be 'rtm' or 'rio', not {self.method!r}")
        names = (self.conditions,) if isinstance(self.conditions, str) else self.conditions
        object.__setattr__(self, "conditions", tuple(dict.fromkeys(names)))
        for name in self.conditions:
            if name not in CONDITIONS:
                raise ValueError(f"{name!r} is not an imaging condition; choose from {', '.join(CONDITIONS)}")
        if self.method == "rio" and self.conditions:
            raise ValueError("imaging conditions belong to rtm; leave them out for rio")
        require_positive("the pulse's frequency", self.frequency)
        for name in ("pixel", "grid_step", "time_step", "stabiliser", "far_speed", "density_ratio"):
            if (value := getattr(self, name)) is not None:
                require_positive(f"the {name.replace('_', ' ')}", value)
        for name, value in (("mute", self.mute), ("high-pass", self.high_pass or 0.0)):
            if not 0 <= value < math.inf:
                raise ValueError(f"the {name} must be finite and not below zero, not {value!r}")
        for name, ends in (("x", self.x), ("z", self.z)):
            if ends is not None:
                require_range(name, ends)
        if self.z is not None and self.z[0] < 0:
            raise ValueError(f"z is a depth under the probes, so it cannot start at {self.z[0]:g} m")
        if not abs(self.normal) < math.pi / 2:
            raise ValueError(f"the normal is an angle in radians, within pi/2 of +z, not {self.normal!r}")
        if not math.isfinite(self.curvature + self.pulse_delay):
            raise ValueError("the curvature and the pulse delay must be finite")
