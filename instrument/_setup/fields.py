"""The building blocks of set-up sections: quantities with units, forgiving choices, strict keys."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    model_validator,
)
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from echotank.imaging._model.spelling import near_names

from .units import format_quantity, has_unit, parse_quantity

T = TypeVar("T")
STORED = "stored"  # marks the set-up of a recorded scan, which must open without its drivers and methods


class Unit:
    """Marks a float that files give with a unit. ``words`` are strings allowed in its place.

    Args:
        unit: The SI unit in which the program has the value, such as "m", "s", "Hz", "V", "m/s" or "rad".
        low, high: The range that is allowed, in that unit. Give both or neither.
        words: Lower-case strings that pass as they are.
    """

    def __init__(
        self, unit: str, low: float | None = None, high: float | None = None, words: tuple[str, ...] = ()
    ) -> None:
        self.unit, self.low, self.high, self.words = unit, low, high, words

    def read(self, value: object) -> float | str:
        """The number in SI, or one of the ``words``.

        Args:
            value: What a file gives, such as "40 us". A wrong unit or a value out of range raises ValueError.
        """
        if isinstance(value, str) and value.strip().lower() in self.words:
            return value.strip().lower()
        number = parse_quantity(value, self.unit)
        if self.low is not None and self.high is not None and not self.low <= number <= self.high:
            allowed = " or ".join(
                [f"{self.write(self.low)} to {self.write(self.high)}", *map(repr, self.words)]
            )
            raise ValueError(f"{value!r} is out of range; allowed: {allowed}")
        return number

    def write(self, value: float | str) -> str:
        """The text that a file gives for a value, with its unit.

        Args:
            value: A number in SI, or one of the ``words``.
        """
        return value if isinstance(value, str) else format_quantity(value, self.unit)

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        writer = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.no_info_plain_validator_function(self.read, serialization=writer)


class Angular(float):
    """The value of a key that takes the unit of its axis, where it was written for a turning one."""


class LinearOrAngular(Unit):
    """Marks a float in the unit of its axis. One with the ``angular`` unit is read as an ``Angular``."""

    def __init__(self, linear: Unit, angular: Unit) -> None:
        super().__init__(linear.unit, linear.low, linear.high)
        self._angular = angular

    def read(self, value: object) -> float | str:
        return (
            Angular(self._angular.read(value)) if has_unit(value, self._angular.unit) else super().read(value)
        )

    def write(self, value: float | str) -> str:
        return self._angular.write(value) if isinstance(value, Angular) else super().write(value)


def two_values(value: object) -> Sequence[object]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"must be a list of two values, [from, to], not {value!r}")
    return value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _name(name: str) -> str:
    if not (0 < len(name) <= 64 and name.isprintable() and name.strip(". ") and "/" not in name):
        raise ValueError(f"{name!r} is not allowed; a name has 1 to 64 printable characters and no '/'")
    return name


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


POSITION = Unit("m", -100, 100)
TURN = Unit("rad", -1e6, 1e6)
Position = Annotated[float, POSITION]
Length = Annotated[float, Unit("m", 1e-6, 100)]
Time = Annotated[float, Unit("s", -1, 1)]
Duration = Annotated[float, Unit("s", 1e-9, 1)]
Frequency = Annotated[float, Unit("Hz", 1e3, 1e11)]
SoundSpeed = Annotated[float, Unit("m/s", 100, 20000)]
Decibels = Annotated[float, Unit("dB", -200, 200)]
Angle = Annotated[float, Unit("rad", -1.5708, 1.5708)]

Name = Annotated[str, AfterValidator(_name)]
Pair = Annotated[tuple[T, T], BeforeValidator(two_values)]
Choice = Annotated[T, BeforeValidator(_lower)]
OneOrMore = Annotated[tuple[T, ...], BeforeValidator(_listed)]
TankAxis = Choice[Literal["x", "y", "z", "theta", "source"]]
Sides = OneOrMore[Choice[Literal["top", "bottom", "left", "right"]]]


def as_span(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value, value]


Span = Annotated[Pair[Position], BeforeValidator(as_span)]


def _in_units_of_axes(ranges: object) -> object:
    for axis, ends in ranges.items() if isinstance(ranges, dict) else ():
        unit = TURN if _lower(axis) == "theta" else POSITION
        for number, end in enumerate(ends, 1) if isinstance(ends, list | tuple) else ():
            try:
                unit.read(end)
            except ValueError as error:
                raise wrong(f"{axis}[{number}]", str(error)) from error
    return ranges


AxisRanges = Annotated[
    dict[TankAxis, Pair[Annotated[float, LinearOrAngular(POSITION, TURN)]]],
    BeforeValidator(_in_units_of_axes),
]


def _angle_range(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(f'must be [first, last, step], like ["-30 deg", "30 deg", "3 deg"], not {value!r}')
    return value


def angles_in(span: tuple[float, float, float]) -> list[float]:
    """The angles of an ``AngleRange``."""
    first, last, step = span
    if not (step > 0 and 0 <= (last - first) / step < _MOST_ANGLES):
        raise ValueError(f"must rise from first to last, in fewer than {_MOST_ANGLES} steps above zero")
    return [first + step * number for number in range(int((last - first) / step + 1e-6) + 1)]


def directions(
    polar: tuple[float, float, float], azimuths: tuple[float, float, float] | None
) -> tuple[tuple[float, float], ...]:
    """Every (polar, azimuth) of two ``AngleRange``s. Straight down has no azimuth, and comes once."""
    turns = angles_in(azimuths) if azimuths else [0.0]
    return tuple(
        (angle, turn) for angle in angles_in(polar) for turn in (turns if abs(angle) > 1e-9 else [0.0])
    )


_MOST_ANGLES = 2000
_Turn = Annotated[float, Unit("rad", -6.2832, 6.2832)]
AngleRange = Annotated[
    tuple[_Turn, _Turn, _Turn],
    BeforeValidator(_angle_range),
    AfterValidator(lambda span: angles_in(span) and span),
]


def unknown(kind: str, name: str, allowed: Iterable[str]) -> str:
    """Say that ``name`` is not one of ``allowed``, with the nearest as a suggestion."""
    names = list(allowed)
    near = near_names(name, names)
    hint = f"; did you mean {near[0]!r}?" if near else "."
    return f"unknown {kind} {name!r}{hint} Allowed: {', '.join(names) or 'none'}"


def wrong(key: str, message: str, *, known: bool = True) -> PydanticCustomError:
    """An error about ``key`` of the section being validated, or with ``known`` off, a key that it lacks."""
    return PydanticCustomError("setup_key", "{message}", {"key": key, "message": message, "known": known})


def fold_key(key: object) -> str:
    """Keys are the same in any letter case, and with hyphens for underscores."""
    return str(key).strip().lower().replace("-", "_")


def check_rising(section: BaseModel, *keys: str) -> None:
    """Refuse a pair, among those of ``keys`` that are set, whose second value is not above its first."""
    for key in keys:
        pair = getattr(section, key)
        if pair is not None and not pair[0] < pair[1]:
            raise wrong(key, "the first value must be below the second")


class Section(BaseModel):
    """A table of a set-up file. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, defer_build=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: object) -> object:
        if isinstance(data, cls):
            return data
        if not isinstance(data, dict):
            raise ValueError(f"must be a table with the keys {', '.join(cls.model_fields)}")
        folded: dict[str, object] = {}
        for written, value in data.items():
            key = fold_key(written)
            if key not in cls.model_fields:
                raise wrong(str(written), unknown("key", key, cls.model_fields), known=False)
            if key in folded:
                raise wrong(key, "is given twice, in different spellings")
            folded[key] = value
        return folded
