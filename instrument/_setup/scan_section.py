"""The ``[scan]`` table: which axes move, how far, and in what steps."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, StrictInt, model_validator

from .fields import (
    POSITION,
    TURN,
    Angular,
    Choice,
    Length,
    LinearOrAngular,
    Pair,
    Section,
    Span,
    Unit,
    as_span,
    two_values,
    wrong,
)

PathAxis = Literal["x", "y", "z", "theta"]
MAP_ORDER: tuple[PathAxis, ...] = ("theta", "x", "y", "z")  # of two axes, the earlier gives a map's columns
FULL_TURN_SLACK = 1e-4  # radians; "6.2832 rad" is a full turn

_ANGLE_STEP = Unit("rad", 1e-7, 6.2832)
_TURNING = Unit("rad/s", 1e-6, 100)
Step = Annotated[float, LinearOrAngular(Unit("m", 1e-6, 100), _ANGLE_STEP)]
Height = float | tuple[float, float]


def _read_height(value: object) -> Height:
    first, last = (float(POSITION.read(end)) for end in two_values(as_span(value)))
    return first if first == last else (first, last)


def _write_height(z: Height) -> str | list[str]:
    return [POSITION.write(end) for end in z] if isinstance(z, tuple) else POSITION.write(z)


def plane_of(spanned: set[PathAxis]) -> tuple[PathAxis, PathAxis]:
    """The axes of a map's columns and rows, for a scan over one or two axes."""
    first, *others = (axis for axis in MAP_ORDER if axis in spanned)
    if others:
        return first, others[0]
    return ("x", "y") if first in ("x", "y") else (first, "x")


class ScanSection(Section):
    """Where to scan. Each axis runs from its first value to its second, or is one position.

    ``z`` is a float where it is one position. ``step``, ``line_step``, ``speed``, ``run_up`` and
    ``tolerance`` are in metres or radians, whichever was written.
    """

    x: Span | None = None
    y: Span | None = None
    z: Annotated[Height, PlainValidator(_read_height), PlainSerializer(_write_height)] | None = None
    theta: Annotated[Pair[Annotated[float, TURN]], BeforeValidator(as_span)] | None = None
    step: Step | None = None
    line_step: Step | None = None
    theta_step: Annotated[float, _ANGLE_STEP] | None = None
    along: Choice[PathAxis] | None = None
    pattern: Choice[Literal["serpentine", "one-way"]] = "serpentine"
    speed: Annotated[float, LinearOrAngular(Unit("m/s", 1e-6, 10), _TURNING)] | None = None
    theta_speed: Annotated[float, _TURNING] | None = None
    mode: Choice[Literal["stepped", "continuous"]] = "stepped"
    trigger: Choice[Literal["auto", "position", "time"]] = "auto"
    run_up: Annotated[float, LinearOrAngular(Unit("m", 0, 1), Unit("rad", 0, 1.5708))] | None = None
    tolerance: Step | None = None
    frames: StrictInt = Field(default=1, ge=1)
    source: Span | None = None
    source_step: Length | None = None

    def span(self, axis: str) -> tuple[float, float] | None:
        """The first and last position given for ``axis``, in m or rad."""
        z = (self.z, self.z) if isinstance(self.z, float) else self.z
        return {"x": self.x, "y": self.y, "z": z, "theta": self.theta, "source": self.source}[axis]

    @property
    def moving(self) -> tuple[PathAxis, ...]:
        """The axes that run from one position to another."""
        return tuple(axis for axis in MAP_ORDER if (span := self.span(axis)) and span[0] != span[1])

    @property
    def line_axis(self) -> PathAxis:
        """The axis that each line runs along."""
        return self.along or next(iter(self.moving), "x")

    @property
    def plane(self) -> tuple[PathAxis, PathAxis]:
        """The axes of a map's columns and rows."""
        return plane_of({*self.moving, self.line_axis})

    def step_key(self, axis: str) -> str:
        """The key that gives the step of ``axis``."""
        if axis == "theta" and self.theta_step is not None:
            return "theta_step"
        return "step" if axis == self.line_axis or self.line_step is None else "line_step"

    def step_of(self, axis: str) -> float | None:
        """The distance between positions on ``axis``, in its unit; None if the set-up gives none."""
        if axis == "theta" and self.theta_step is not None:
            return self.theta_step
        step = self.step if self.step_key(axis) == "step" else self.line_step
        return float(step) if step is not None and _suits(step, axis) else None

    @property
    def speeds(self) -> dict[str, float]:
        """The limits that are set on the speed of axes, by the axes' unit, "m" or "rad"."""
        limits = {} if self.theta_speed is None else {"rad": self.theta_speed}
        if self.speed is not None:
            limits["rad" if isinstance(self.speed, Angular) else "m"] = float(self.speed)
        return limits

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        moving = self.moving
        if len(moving) > 2:
            names = f"{', '.join(moving[:-1])} and {moving[-1]}"
            remedy = "a scan spans one or two axes, so give each of the others one position"
            raise wrong(moving[-1], f"{names} all run from one position to another; {remedy}")
        if len(moving) == 2 and self.line_axis not in moving:
            raise wrong("along", f"must be one of the axes that the scan spans, {' or '.join(moving)}")
        if self.theta and abs(self.theta[1] - self.theta[0]) > math.tau + FULL_TURN_SLACK:
            raise wrong("theta", 'spans more than a full turn; once round is ["0 deg", "360 deg"]')
        return self

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        for axis in self.moving:
            if self.step_of(axis) is None:
                raise self._lacking_step(axis)
        if self.source and self.source[0] != self.source[1] and self.source_step is None:
            problem = 'is missing; give the distance between positions along source, like "1 mm"'
            raise wrong("source_step", problem)
        return self

    def _lacking_step(self, axis: str) -> ValueError:
        example = '"2 deg"' if axis == "theta" else '"1 mm"'
        remedy = f"give the distance between positions along {axis}, like {example}"
        key = self.step_key(axis)
        if key == "line_step" or (axis == self.line_axis and self.step is not None):
            kind = "an angle" if axis == "theta" else "a length"
            return wrong(key, f"must be {kind}, since the lines run along {self.line_axis}; {remedy}")
        return wrong("step" if self.step is None else "line_step", f"is missing; {remedy}")

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        angles = {key for key, value in self if isinstance(value, Angular)}
        if angles and self.theta is None:
            raise wrong(min(angles), "has the unit of a turning axis, but the scan gives no theta")
        if self.theta_step is not None and angles & {"step", "line_step"}:
            raise wrong("theta_step", "is given twice, since step or line_step is an angle too; keep one")
        if self.theta_speed is not None and "speed" in angles:
            raise wrong("theta_speed", "is given twice, since speed is that of a turning axis too; keep one")
        for key, value in (("run_up", self.run_up), ("tolerance", self.tolerance)):
            if value is not None and not _suits(value, self.line_axis):
                raise wrong(key, f"must be in the unit of {self.line_axis}, along which the lines run")
        return self


def _suits(value: float, axis: str) -> bool:
    return isinstance(value, Angular) == (axis == "theta")
