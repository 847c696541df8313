"""Which axes a set-up allows to be homed."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

from echotank import drivers

from .fields import Choice, TankAxis, fold_key, unknown, wrong

_WORDS = ("switches", "here")
_AXES = get_args(get_args(TankAxis)[0])
_Word = Choice[Literal["switches", "here"]]
Homing = _Word | dict[TankAxis, _Word]


def check_spelling(homing: object) -> None:
    for word in homing.values() if isinstance(homing, dict) else [homing]:
        if fold_key(word) not in _WORDS:
            raise ValueError(unknown("value", str(word), _WORDS))
    for axis in homing if isinstance(homing, dict) else ():
        if fold_key(axis) not in _AXES:
            raise ValueError(unknown("axis", str(axis), _AXES))


def check_homing(homing: Homing, model: str, axes: Mapping[TankAxis, str]) -> None:
    """A table covers every axis, and only a table can ask for an axis that homes downwards."""
    if isinstance(homing, dict):
        if homing.keys() != axes.keys():
            rule = f'must say "switches" or "here" for each of {", ".join(axes)}, and for no other axis'
            raise wrong("homing", rule)
    elif homing == "switches" and (rising := _rising_axis(model)) in axes.values():
        words = {axis: "here" if name == rising else "switches" for axis, name in axes.items()}
        table = ", ".join(f'{axis} = "{word}"' for axis, word in words.items())
        raise wrong(
            "homing",
            f"homing {rising} drives the probe down to the printer's bed, so say which axes may be homed, "
            f"like homing = {{ {table} }}",
        )


def with_printer_defaults(table: dict[str, Any]) -> dict[str, Any]:
    """Unless its table says otherwise, a printer homes nothing, and its rising axis is a reversed z."""
    given = {fold_key(key): value for key, value in table.items()}
    rising = _rising_axis(str(given.get("model")).strip().lower())
    axes = given.get("axes")
    if rising is None or not isinstance(axes, dict):
        return table
    upright = any(fold_key(axis) == "z" and str(name).upper() == rising for axis, name in axes.items())
    defaults = {"homing": "here", "reverse": ["z"] if upright else []}
    return {key: value for key, value in defaults.items() if key not in given} | table


def _rising_axis(model: str) -> str | None:
    kind = drivers.driver(model) if model in drivers.models() else None
    return kind.rising_axis if kind is not None and issubclass(kind, drivers.Axes) else None
