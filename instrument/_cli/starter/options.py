"""A driver's ``Options`` as the lines of a table, in comments that can be switched on."""

import dataclasses
import textwrap
import typing
from collections.abc import Mapping
from typing import Any, Literal

import tomlkit

from ..._setup.units import format_quantity

_WIDTH = 108


def option_lines(kind: type[Any], given: Mapping[str, str]) -> list[str]:
    """Each option with its default, but for those ``given`` as the rest of their line."""
    types = typing.get_type_hints(kind)
    lines = []
    for field in dataclasses.fields(kind):
        unit = field.metadata.get("unit")
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        choices = (
            typing.get_args(types[field.name]) if typing.get_origin(types[field.name]) is Literal else ()
        )
        allowed = ", ".join(_toml(choice, None) for choice in choices if choice is not None)
        hint = f"one of {allowed}" if allowed else f"write it with a unit, such as {unit}" if unit else ""
        if field.name in given:
            lines.append(f"{field.name} = {given[field.name]}")
        elif default is dataclasses.MISSING or default is None:
            state = "not set by default" if default is None else "CHANGE: must be given"
            lines.append(f"# {field.name} =  # {'; '.join(filter(None, (state, hint)))}")
        else:
            lines.append(f"# {field.name} = {_toml(default, unit)}" + f"  # {hint}" * bool(allowed))
    return [*_explanation(kind), *lines] if lines else []


def _explanation(kind: type[Any]) -> list[str]:
    """What the class and its parents say of themselves, but for the signature that a dataclass makes up."""
    texts = [each.__doc__ or "" for each in reversed(kind.__mro__[:-1])]
    words = " ".join(text for text in texts if not text.split("(")[0].isidentifier()).split()
    text = " ".join(words).replace("None", "no value")
    return textwrap.wrap(text, _WIDTH, initial_indent="## ", subsequent_indent="## ")


def _toml(value: Any, unit: str | None) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(str(key)).as_string()} = {_toml(each, unit)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(each, unit) for each in value)}]"
    if unit and isinstance(value, int | float):
        try:
            value = format_quantity(value, unit)
        except KeyError:  # a unit that only another package's driver knows
            value = f"{value:g} {unit}"
    return tomlkit.item(value if isinstance(value, str | int | float) else str(value)).as_string()
