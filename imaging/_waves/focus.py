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

    frequency: where the spectrum of the source's pulse, a Ricker wavelet, peaks.
    reference: a measured pulse to use in place of the Ricker wavelet.
    pulse_delay: the time from the firing to the pulse's peak, or to the reference's time zero.
    method: ``"rtm"`` or ``"rio"``.
    conditions: for rtm, names from `CONDITIONS`; by default cross-correlation.
    band: the -6 dB frequencies in Hz; by default 0.4 to 1.6 times the frequency.
    x, z: the image's first and last positions; by default under the shots, as deep as the record goes.
    pixel: by default an eighth of the wavelength.
    grid_step, time_step: of the finite differences; by default chosen from the model and the band.
    mute: for how long after the direct wave's arrival each trace is silenced. True finds that from each
        shot, and False mutes nothing.
    line_source: correct traces from point contacts to those of a line source (3-D to 2-D).
    high_pass: the standard deviation, in metres, of the Gaussian blur that is subtracted from an rtm
        image; by default 0.43 wavelengths. 0 subtracts nothing.
    stabiliser: for the conditions that divide, the share of the divisor's mean that is added to it.

    For rio, the interface that is looked for:
    far_speed, density_ratio: the speed beyond it, and the density there over that before it; by default
        those of the model's second layer, or else no contrast.
    normal: the angle of its normal from +z towards +x, in radians.
    curvature: 1 / its radius, positive where it bulges towards the probes.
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
