"""The ``[simulation]`` table: what only the virtual tank knows."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from .fields import (
    Angle,
    AxisRanges,
    Choice,
    Decibels,
    Length,
    Pair,
    Position,
    Section,
    Sides,
    SoundSpeed,
    Unit,
    check_rising,
    wrong,
)
from .shapes import ShapeSection

_NEEDED = {
    "flat-bottom": ("x", "y", "diameter"),
    "side-drilled": ("diameter",),
    "inclusion": ("x", "y", "diameter"),
    "notch": ("x", "height"),
}
_OPTIONAL = {"side-drilled": ("x", "y"), "notch": ("y", "length", "angle", "azimuth")}


class FlawSection(Section):
    """A simulated reflector. ``depth`` counts from the part's top face; above it, it is negative."""

    kind: Choice[Literal["flat-bottom", "side-drilled", "inclusion", "notch"]]
    depth: Position
    x: Position | None = None
    y: Position | None = None
    diameter: Length | None = None
    height: Length | None = None
    length: Length | None = None
    angle: Angle | None = None
    azimuth: Annotated[float, Unit("rad", -6.2832, 6.2832)] | None = None

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> Self:
        needed, allowed = (
            _NEEDED[self.kind],
            ("kind", "depth", *_NEEDED[self.kind], *_OPTIONAL.get(self.kind, ())),
        )
        for key, value in self:
            if (key in needed) if value is None else (key not in allowed):
                problem = "is missing" if value is None else "does not belong here"
                raise wrong(key, f"{problem}; a flaw of this kind has {', '.join(allowed)}")
        if self.kind == "side-drilled" and (self.x is None) == (self.y is None):
            raise wrong("x", "a side-drilled hole takes either x (it then runs along y) or y (along x)")
        return self


class FaultSection(Section):
    """A fault that a simulated ``instrument`` has ``count`` times, once it has made ``after`` replies."""

    instrument: Choice[str]
    kind: Choice[str]
    after: StrictInt = Field(default=0, ge=0)
    count: StrictInt = Field(default=1, ge=1)
    duration: Annotated[float, Unit("s", 0, 3600)] = 0.5


class ReceiverSection(Section):
    """A probe that faces the sending one from ``gap`` under the part, and moves with it."""

    gap: Length | None = None
    diameter: Length | None = None
    gain: Decibels | None = None


class HydrophoneSection(Section):
    """A hydrophone that stands still. ``z`` counts from the probe's face, with the axes at zero."""

    x: Position | None = None
    y: Position | None = None
    z: Length | None = None
    diameter: Length | None = None
    sensitivity: Annotated[float, Unit("V/Pa", 1e-12, 1)] | None = None


class ReflectorSection(Section):
    """A plate that lies ``gap`` under the part."""

    gap: Length | None = None
    thickness: Length | None = None
    speed: SoundSpeed | None = None
    density: Annotated[float, Unit("kg/m^3", 1, 30000)] | None = None


class SimulationSection(Section):
    """What only the virtual tank knows. The layers and the probe come from ``[part]`` and ``[probe]``."""

    time_scale: Choice[Annotated[float, Field(ge=1, strict=True)] | Literal["max"]] = "max"
    timing: Literal["ideal", "realistic"] = "ideal"
    seed: StrictInt = Field(default=0, ge=0)
    water_path: Length | None = None
    tilt: Pair[Angle] = (0.0, 0.0)
    x: Pair[Position] | None = None
    y: Pair[Position] | None = None
    pulse_delay: Annotated[float, Unit("s", 0, 1e-3)] | None = None
    backlash: Annotated[float, Unit("m", 0, 0.01)] = 0.0
    flaws: tuple[FlawSection, ...] = ()
    faults: tuple[FaultSection, ...] = ()
    shapes: tuple[ShapeSection, ...] = ()
    free: Sides | None = None
    travel: AxisRanges = Field(default_factory=dict)
    turntable: Pair[Position] | None = None
    receiver: ReceiverSection | None = None
    hydrophone: HydrophoneSection | None = None
    reflector: ReflectorSection | None = None

    @property
    def clock_rate(self) -> float:
        """Simulated seconds in a real one. A clock that jumped would skip all that is realistic."""
        if self.time_scale != "max":
            return self.time_scale
        return 1.0 if self.timing == "realistic" else math.inf

    @model_validator(mode="after")
    def _check_extent(self) -> Self:
        check_rising(self, "x", "y")
        return self
