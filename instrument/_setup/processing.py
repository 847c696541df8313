"""The ``[[gates]]``, ``[[features]]`` and ``[imaging]`` tables: what is made of the A-scans."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    JsonValue,
    StrictBool,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from echotank import imaging

from .fields import (
    STORED,
    Angle,
    AngleRange,
    Choice,
    Decibels,
    Frequency,
    Length,
    Name,
    OneOrMore,
    Pair,
    Position,
    Section,
    SoundSpeed,
    Time,
    Unit,
    check_rising,
    wrong,
)
from .job import AUTO
from .methods import check_installed

NO_REFERENCE = "none"
FRONT_WALL = "front-wall"
Condition = Literal[(*imaging.CONDITIONS, "all")]  # type: ignore[valid-type]


class GateSection(Section):
    name: Name
    channel: str | None = None
    start: Time
    end: Time
    follow: str | None = None
    mode: Choice[Literal["peak", "first-peak", "crossing"]] = "peak"
    threshold: Annotated[float, Unit("V", 0, 1e6)] = 0.0
    signal: Choice[Literal["rectified", "envelope"]] | None = None

    def gate(self) -> imaging.Gate:
        return imaging.Gate(**{key: value for key, value in self if value is not None and key != "channel"})

    @model_validator(mode="after")
    def _check_gate(self) -> Self:
        if not self.start < self.end:
            raise wrong("end", "must be later than start")
        self.gate()
        return self


class FeatureSection(Section):
    """The maps that a plug-in makes of each A-scan. Its ``options`` are checked when it is loaded."""

    name: Name
    method: Choice[str]
    channel: str | None = None
    options: dict[str, JsonValue] = Field(default_factory=dict)

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str, info: ValidationInfo) -> str:
        if info.context != STORED:
            check_installed(method, feature=True)
        return method


class GainPoint(Section):
    time: Time
    gain: Decibels


class TimeGainSection(Section):
    """Time-corrected gain for the gates: straight lines in dB between the points."""

    points: tuple[GainPoint, ...] = Field(min_length=1)
    from_interface: StrictBool = False

    def time_gain(self) -> imaging.TimeGain:
        points = tuple((point.time, point.gain) for point in self.points)
        return imaging.TimeGain(points, from_interface=self.from_interface)

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        self.time_gain()
        return self


def _numbers(value: object) -> object:
    """Spell out text like "1-6, 9"."""
    if not isinstance(value, str):
        return value
    spans = [
        re.fullmatch(r"\s*([0-9]{1,5})(?:\s*-\s*([0-9]{1,5}))?\s*", part) for part in value.split(",")[:1000]
    ]
    if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
        raise ValueError(f'{value!r} is not a list of shot numbers; write it like "1-6, 9"')
    return sorted({n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1)})


ShotNumbers = Annotated[OneOrMore[Annotated[StrictInt, Field(ge=1)]], BeforeValidator(_numbers)]


class ImagingSection(Section):
    method: Choice[str] | None = None
    options: dict[str, JsonValue] = Field(default_factory=dict)
    channel: str | None = None
    band: Pair[Frequency] | None = None
    x: Pair[Position] | None = None
    y: Pair[Position] | None = None
    z: Pair[Position] | None = None
    z_step: Length | None = None
    pixel: Length | None = None
    aperture: Annotated[float, Unit("rad", 1e-3, 1.5708)] | None = None
    angles: AngleRange | None = None
    azimuths: AngleRange | None = None
    memory: Annotated[float, Unit("B", 1e7, 1e13)] | None = None
    level: StrictBool = False
    reference: str = NO_REFERENCE
    reference_distance: Length | None = None
    return_offset: Annotated[float | str, Unit("m", -0.01, 0.01, words=(AUTO,))] = AUTO
    condition: OneOrMore[Choice[Condition]] = ()
    shots: ShotNumbers = ()
    skip_shots: ShotNumbers = ()
    mute: Annotated[float | str, Unit("s", 0, 1, words=(AUTO, "none"))] = AUTO
    line_source: StrictBool | None = None
    high_pass: Annotated[float, Unit("m", 0, 100)] | None = None
    stabiliser: Annotated[float, Field(gt=0, strict=True)] | None = None
    grid_step: Length | None = None
    time_step: Annotated[float, Unit("s", 1e-12, 1)] | None = None
    far_speed: SoundSpeed | None = None
    density_ratio: Annotated[float, Field(gt=0, strict=True)] | None = None
    normal: Angle | None = None
    radius: Position | None = None

    def uses_shot(self, number: int) -> bool:
        """Whether the shot of this number, counted from 1, belongs in the stack."""
        return (not self.shots or number in self.shots) and number not in self.skip_shots

    @property
    def reference_file(self) -> str | None:
        return None if self.reference in (NO_REFERENCE, FRONT_WALL) else self.reference

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str | None, info: ValidationInfo) -> str | None:
        if method is not None and info.context != STORED:
            check_installed(method, feature=False)
        return method

    @field_validator("reference")
    @classmethod
    def _fold_words(cls, reference: str) -> str:
        word = reference.strip().lower().replace(" ", "-").replace("_", "-")
        return word if word in (NO_REFERENCE, FRONT_WALL) else reference

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        check_rising(self, "band", "x", "y", "z")
        return self
