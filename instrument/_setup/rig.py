"""The ``[rig]`` table: which instruments there are, and how they are set."""

import contextlib
import dataclasses
import itertools
import typing
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    Field,
    StrictInt,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from echotank import drivers

from .fields import (
    STORED,
    AxisRanges,
    Choice,
    Decibels,
    Duration,
    Frequency,
    OneOrMore,
    Section,
    TankAxis,
    Time,
    Unit,
    fold_key,
    unknown,
    wrong,
)
from .homing import Homing, check_homing, check_spelling, with_printer_defaults
from .units import parse_quantity

SIMULATED = "sim"
Corner = Annotated[float | str, Unit("Hz", 1e3, 1e11, words=("none",))]
_BY_HAND = "manual"


class Connection(Section):
    """An instrument and where to find it. ``address = "sim"`` starts its simulator."""

    role: ClassVar[type[drivers.Instrument]]

    model: Choice[str]
    address: str = ""
    options: dict[str, Any] = Field(default_factory=dict)
    simulator: dict[str, Any] = Field(default_factory=dict)

    @property
    def simulated(self) -> bool:
        return self.address.strip().lower() == SIMULATED

    @property
    def by_hand(self) -> bool:
        """Whether it is connected to nothing, so that only its operator can set it or switch it off."""
        return self.model == _BY_HAND

    def driver_options(self) -> Any:
        """The driver's own ``Options``, from the ``options`` table."""
        kind = drivers.driver(self.model).Options
        fields = {field.name: field for field in dataclasses.fields(kind)}
        types = typing.get_type_hints(kind)
        values = {}
        for written, value in self.options.items():
            key = fold_key(written)
            if key not in fields:
                raise wrong(f"options.{written}", unknown(f"option of {self.model}", key, fields))
            try:
                unit = fields[key].metadata.get("unit")
                values[key] = TypeAdapter(types[key]).validate_python(
                    _in_unit(value, unit) if unit else value
                )
            except ValidationError as error:
                raise wrong(f"options.{key}", f"{error.errors()[0]['msg']}, not {value!r}") from error
            except ValueError as error:
                raise wrong(f"options.{key}", str(error)) from error
        for key, field in fields.items():
            if key not in values and field.default is field.default_factory is dataclasses.MISSING:
                raise wrong(f"options.{key}", f"is missing; {self.model} needs it")
        try:
            return kind(**values)
        except drivers.SettingError as error:
            raise wrong(f"options.{error.key}", str(error)) from error

    def _as(self, kind: type[Any], **more: Any) -> Any:
        """The driver's settings of that ``kind``, from the keys of the same names."""
        values = {f.name: getattr(self, f.name) for f in dataclasses.fields(kind) if f.name not in more}
        return kind(**{key: value for key, value in values.items() if value != "none"}, **more)

    @model_validator(mode="after")
    def _check_driver(self, info: ValidationInfo) -> Self:
        if info.context == STORED:
            return self
        if self.model not in drivers.models() or not issubclass(drivers.driver(self.model), self.role):
            fitting = [name for name in drivers.models() if issubclass(drivers.driver(name), self.role)]
            raise wrong("model", unknown("model for this role", self.model, fitting))
        if self.by_hand and (self.address or self.simulator):
            key = "address" if self.address else "simulator"
            raise wrong(key, "must be left out: nothing is connected to a pulser that is set by hand")
        if not (self.address.strip() or self.by_hand):
            raise wrong("address", 'is missing; give a serial port, a VISA resource name, or "sim"')
        self.driver_options()
        return self


def _in_unit(value: Any, unit: str) -> Any:
    if isinstance(value, list):
        return [_in_unit(item, unit) for item in value]
    if isinstance(value, dict):
        return {key: _in_unit(item, unit) for key, item in value.items()}
    return parse_quantity(value, unit)


class AxesSection(Connection):
    """One motion controller. ``axes`` maps the tank's axes to the controller's own names.

    ``reverse`` lists the tank's axes along which the controller counts the other way. ``homing`` is one
    word for all of them, or a table with a word for each.
    """

    role = drivers.Axes

    axes: dict[TankAxis, str] = Field(min_length=1)
    homing: Homing = "switches"
    reverse: OneOrMore[TankAxis] = ()

    def homing_of(self, axis: TankAxis) -> str:
        return self.homing if isinstance(self.homing, str) else self.homing[axis]

    @property
    def switched(self) -> list[TankAxis]:
        """The tank's axes that may be homed on their switches."""
        return [axis for axis in self.axes if self.homing_of(axis) == "switches"]

    @property
    def switchless(self) -> list[TankAxis]:
        """Those whose zero is wherever they stand."""
        return [axis for axis in self.axes if self.homing_of(axis) == "here"]

    def driver_options(self) -> Any:
        """Unless told otherwise, a controller that can choose homes z before it moves sideways."""
        options = super().driver_options()
        if "z" in self.axes and getattr(options, "home_first", "") is None:
            with contextlib.suppress(drivers.SettingError):  # no such axis, which connecting will report
                return dataclasses.replace(options, home_first=self.axes["z"])
        return options

    @field_validator("axes", mode="before")
    @classmethod
    def _as_text(cls, axes: object) -> object:
        return {key: str(name).upper() for key, name in axes.items()} if isinstance(axes, dict) else axes

    @model_validator(mode="before")
    @classmethod
    def _printer_defaults(cls, data: object, info: ValidationInfo) -> object:
        return with_printer_defaults(data) if isinstance(data, dict) and info.context != STORED else data

    @field_validator("homing", mode="before")
    @classmethod
    def _known_words(cls, homing: object) -> object:
        check_spelling(homing)
        return homing

    @model_validator(mode="after")
    def _check_homing(self, info: ValidationInfo) -> Self:
        if info.context != STORED:
            check_homing(self.homing, self.model, self.axes)
        return self

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if len(set(self.axes.values())) < len(self.axes):
            raise wrong("axes", "two of the tank's axes name the same axis of the controller")
        for axis in self.reverse:
            if axis not in self.axes:
                raise wrong("reverse", f"this controller has no {axis} axis; it has {', '.join(self.axes)}")
        return self


class PulserSection(Connection):
    role = drivers.Pulser

    gain: Decibels = drivers.PulserSettings.gain
    voltage: Annotated[float, Unit("V", 0, 2000)] = drivers.PulserSettings.voltage
    energy: StrictInt = Field(drivers.PulserSettings.energy, ge=0)
    damping: Annotated[float, Unit("ohm", 1, 1e5)] = drivers.PulserSettings.damping
    high_pass: Corner = "none"
    low_pass: Corner = "none"
    prf: Annotated[float, Unit("Hz", 1, 1e6)] = drivers.PulserSettings.prf

    def settings(self) -> drivers.PulserSettings:
        return self._as(drivers.PulserSettings)


class DigitizerSection(Connection):
    role = drivers.Digitizer

    delay: Time
    duration: Duration
    rate: Frequency
    range: Annotated[float, Unit("V", 1e-4, 1e3)] = drivers.DigitizerSettings.range
    averages: StrictInt = Field(1, ge=1, le=65536)

    def settings(self) -> drivers.DigitizerSettings:
        return self._as(drivers.DigitizerSettings)


class ArraySection(Connection):
    """Element 1 is wired to ``first_channel``, and the others follow in order."""

    role = drivers.ArraySystem

    delay: Time
    duration: Duration
    rate: Frequency
    gain: Decibels = drivers.Firing.gain
    voltage: Annotated[float, Unit("V", 0, 2000)] = drivers.ArraySettings.voltage
    pulse_width: Duration = drivers.ArraySettings.pulse_width
    high_pass: Corner = "none"
    low_pass: Corner = "none"
    prf: Annotated[float, Unit("Hz", 1, 1e6)] = drivers.ArraySettings.prf
    averages: StrictInt = Field(1, ge=1, le=65536)
    first_channel: StrictInt = Field(1, ge=1)

    def settings(self, firings: tuple[drivers.Firing, ...]) -> drivers.ArraySettings:
        return self._as(drivers.ArraySettings, firings=firings)


class RigSection(Section):
    """A pulser with a digitizer, or an array system. Only an array can do without axes."""

    axes: OneOrMore[AxesSection] = ()
    pulser: PulserSection | None = None
    digitizer: DigitizerSection | None = None
    array: ArraySection | None = None
    limits: AxisRanges = Field(default_factory=dict)

    def connections(self) -> dict[str, Connection]:
        """Every instrument, by its key in the set-up file."""
        several = len(self.axes) > 1
        axes = {f"rig.axes[{n}]" if several else "rig.axes": part for n, part in enumerate(self.axes, 1)}
        others = {"rig.pulser": self.pulser, "rig.digitizer": self.digitizer, "rig.array": self.array}
        return {**axes, **{key: part for key, part in others.items() if part is not None}}

    def axis_names(self) -> list[str]:
        return [name for controller in self.axes for name in controller.axes]

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        for key in ("pulser", "digitizer", "axes"):
            if self.array is None and not getattr(self, key):
                raise wrong(key, "is missing; a rig has axes, a pulser and a digitizer, or else an array")
            if self.array is not None and key != "axes" and getattr(self, key):
                raise wrong(key, "does not go with [rig.array], which fires and records by itself")
        if self.array is not None and "source" in self.axis_names():
            raise wrong("axes", "a source axis is for a pitch-catch scan with a pulser and a digitizer")
        return self

    @model_validator(mode="after")
    def _check_one_in_two_roles(self, info: ValidationInfo) -> Self:
        if info.context == STORED:
            return self
        parts = {name: part for name in ("pulser", "digitizer") if (part := getattr(self, name))}
        for (name, part), (other_name, other) in itertools.permutations(parts.items(), 2):
            if issubclass(drivers.driver(part.model), other.role):
                for key, same in (
                    ("model", part.model == other.model),
                    ("address", part.address == other.address),
                    ("options", part.driver_options() == other.driver_options()),
                    ("simulator", part.simulator == other.simulator),
                ):
                    if not same:
                        why = f"a {part.model} is pulser and digitizer in one"
                        raise wrong(f"{other_name}.{key}", f"must be the same as in [rig.{name}]: {why}")
        return self

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        names = self.axis_names()
        for name in names:
            if names.count(name) > 1:
                raise wrong("axes", f"the tank's {name} axis is given to two controllers")
        for name, (low, high) in self.limits.items():
            if name not in names:
                raise wrong(f"limits.{name}", f"the rig has no {name} axis; it has {', '.join(names)}")
            if not low < high:
                raise wrong(f"limits.{name}", "the first value must be below the second")
        return self
