"""The ``[data]`` table: what a file of A-scans does not say about itself."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from .fields import TURN, AngleRange, Choice, Frequency, OneOrMore, Position, Section, Time, Unit, wrong
from .scan_section import MAP_ORDER, PathAxis, plane_of

Axis = Literal["time", "x", "y", "z", "theta", "frame", "tx", "rx", "pair", "angle"]
Ordinal = Annotated[StrictInt, Field(ge=1)]
Volts = Annotated[float, Unit("V", -1e6, 1e6)]
_FIRINGS = ({"tx", "rx"}, {"angle", "rx"}, {"pair"})


class DataSection(Section):
    """``number`` chooses among a file's channels, sequences or groups, counting from 1."""

    variable: str | None = None
    axes: OneOrMore[Choice[Axis]] = ()
    rate: Frequency | None = None
    carrier: Frequency | None = None
    delay: Time | None = None
    x_start: Position = 0.0
    y_start: Position = 0.0
    z_start: Position = 0.0
    theta_start: Annotated[float, TURN] = 0.0
    x_step: Position | None = None
    y_step: Position | None = None
    z_step: Position | None = None
    theta_step: Annotated[float, TURN] | None = None
    along: Choice[PathAxis] | None = None
    serpentine: StrictBool = False
    points: Ordinal | None = None
    angles: AngleRange | None = None
    scale: Volts | None = None
    offset: Volts = 0.0
    number: Ordinal | None = None

    def start_of(self, axis: str) -> float:
        return {"x": self.x_start, "y": self.y_start, "z": self.z_start, "theta": self.theta_start}[axis]

    def step_of(self, axis: str) -> float | None:
        return {"x": self.x_step, "y": self.y_step, "z": self.z_step, "theta": self.theta_step}[axis]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("x_step", "y_step", "z_step", "theta_step", "scale"):
            if getattr(self, key) == 0:
                raise wrong(key, "must not be zero")
        if self.offset and self.scale is None:
            raise wrong("scale", "is missing; an offset in volts needs the volts of one count")
        if self.axes and ("time" not in self.axes or len(set(self.axes)) < len(self.axes)):
            raise wrong("axes", 'must name each axis once, time among them, like ["y", "x", "time"]')
        firing = set(self.axes) - {"time", *MAP_ORDER}
        moved = [axis for axis in MAP_ORDER if axis in self.axes]
        if len(moved) > 2:
            raise wrong("axes", f"names {', '.join(moved)}, but a scan spans one or two of them")
        if firing and {"z", "theta"} & set(moved):
            raise wrong("axes", "the frames of an array are joined over x and y only, not z or theta")
        if self.axes and self.along and self.along not in plane_of({*moved} or {"x"}):
            raise wrong("along", f"must be one of the axes that the data span, {' or '.join(moved) or 'x'}")
        if firing and firing - {"frame"} not in _FIRINGS:
            raise wrong("axes", "the frames of an array need tx and rx, or angle and rx, or pair")
        if ("angle" in firing) != (self.angles is not None):
            raise wrong("angles", 'goes with the axis "angle"; give both or neither')
        return self
