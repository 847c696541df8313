"""The ``[data]`` table: what a file of A-scans does not say about itself."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from .fields import AngleRange, Choice, Frequency, OneOrMore, Position, Section, Time, Unit, wrong

Axis = Literal["time", "x", "y", "frame", "tx", "rx", "pair", "angle"]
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
    x_step: Position | None = None
    y_step: Position | None = None
    along: Choice[Literal["x", "y"]] | None = None
    serpentine: StrictBool = False
    points: Ordinal | None = None
    angles: AngleRange | None = None
    scale: Volts | None = None
    offset: Volts = 0.0
    number: Ordinal | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("x_step", "y_step", "scale"):
            if getattr(self, key) == 0:
                raise wrong(key, "must not be zero")
        if self.offset and self.scale is None:
            raise wrong("scale", "is missing; an offset in volts needs the volts of one count")
        if self.axes and ("time" not in self.axes or len(set(self.axes)) < len(self.axes)):
            raise wrong("axes", 'must name each axis once, time among them, like ["y", "x", "time"]')
        firing = set(self.axes) - {"time", "x", "y"}
        if firing and firing - {"frame"} not in _FIRINGS:
            raise wrong("axes", "the frames of an array need tx and rx, or angle and rx, or pair")
        if ("angle" in firing) != (self.angles is not None):
            raise wrong("angles", 'goes with the axis "angle"; give both or neither')
        return self
