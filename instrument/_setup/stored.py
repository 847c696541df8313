"""The set-up of a recorded scan, which must open, and mean what it meant, in any other release.

Its text has only the keys that were given. Beside it go the values that were assumed for the rest: the
defaults, and the speed and density of each named material. They come back into force wherever they differ
from those of the release that reads the scan.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from echotank import drivers

from .._errors import SetupError
from . import first_release
from .document import Setup, parse_tables, setup_error, setup_from_tables, tables_of
from .fields import STORED, Section
from .job import LayerSection
from .units import format_quantity

_LAYER_UNITS = {"speed": "m/s", "density": "kg/m^3"}
_MOST_UNKNOWN = 200


def assumptions(setup: Setup) -> dict[str, Any]:
    """What ``setup`` leaves unsaid: ``defaults`` by their dotted keys, and each layer's numbers in SI."""
    layers = setup.part.layers if setup.part else ()
    return {"defaults": _defaults(setup), "layers": [_numbers(layer) for layer in layers]}


def stored_setup(text: str, assumed: Mapping[str, Any] | None, source: str) -> Setup:
    """The set-up that was stored as ``text``. Files of the first release have no ``assumed`` values."""
    tables = parse_tables(text, source)
    unknown = _set_unknown_aside(tables)
    layers = tables.get("part", {}).get("layers", [])
    if assumed is None:
        assumed = {"defaults": first_release.DEFAULTS, "layers": map(first_release.layer_numbers, layers)}
    for layer, then in zip(layers, assumed["layers"], strict=True):
        _keep_numbers(layer, then)
    setup = setup_from_tables(tables, source, stored=True)
    today = _defaults(setup)
    changed = {key: then for key, then in assumed["defaults"].items() if today.get(key, then) != then}
    for key, then in changed.items():
        _set_default(tables, key.split("."), then)
    if changed:
        setup = setup_from_tables(tables, source, stored=True)
    setup._unknown = tuple(unknown)
    return setup


def unknown_keys(setup: Setup) -> list[str]:
    """A remark on each key of a stored set-up that this release cannot act on."""
    return [
        f"the scan's set-up has {each}, which needs a newer echotank; it is left out"
        for each in setup._unknown
    ]


def check_runnable(setup: Setup) -> None:
    """Raise SetupError unless this computer has all that a stored set-up needs to drive its rig."""
    if setup._unknown:
        raise SetupError(
            f"{setup._source}: {'; '.join(setup._unknown)}: only a newer echotank can scan with this"
        )
    if setup._stored and setup.rig is not None:
        for key, part in setup.rig.connections().items():
            try:
                drivers.driver(part.model)
            except drivers.SettingError as error:
                raise setup_error(setup, f"{key}.model", str(error).removeprefix("model: ")) from error
        setup_from_tables({"rig": tables_of(setup.rig)}, setup._source)


def _numbers(layer: LayerSection) -> dict[str, float | None]:
    return {"speed": layer.sound_speed, "density": layer.known_density}


def _keep_numbers(layer: dict[str, Any], then: Mapping[str, float | None]) -> None:
    """Give ``layer`` the speed and density that it had, unless its material still has them."""
    today: Mapping[str, float | None] = {}
    with contextlib.suppress(ValidationError):  # a material that is not in this release's table
        today = _numbers(LayerSection.model_validate(layer))
    for key, unit in _LAYER_UNITS.items():
        if (value := then[key]) is not None and value != today.get(key):
            layer.setdefault(key, format_quantity(value, unit))


def _defaults(setup: Setup) -> dict[str, Any]:
    return dict(_defaults_in(setup, setup.model_dump(mode="json", exclude_none=True, exclude={"format"}), ""))


def _defaults_in(section: Section, written: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in section:
        if isinstance(value, Section):
            yield from _defaults_in(value, written[key], f"{prefix}{key}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Section):
            for entry, table in zip(value, written[key], strict=True):
                yield from _defaults_in(entry, table, f"{prefix}{key}.")
        elif key not in section.model_fields_set and written.get(key, "") not in ("", [], {}):
            yield prefix + key, written[key]


def _set_default(table: dict[str, Any], path: list[str], value: object) -> None:
    key, *below = path
    inner = table.setdefault(key, {} if below else value)
    for entry in (inner if isinstance(inner, list) else [inner]) if below else ():
        _set_default(entry, below, value)


def _set_unknown_aside(tables: dict[str, Any]) -> list[str]:
    """Take the keys and choices of later releases out of ``tables``, and return them as they were written."""
    unknown: list[str] = []
    while len(unknown) < _MOST_UNKNOWN and (place := _first_unknown(tables)):
        holder: Any = tables
        for part in place[:-1]:
            holder = holder[part]
        name = ".".join(part for part in place if isinstance(part, str))
        unknown.append(f"{name} = {holder.pop(place[-1])!r:.80}")
    return unknown


def _first_unknown(tables: dict[str, Any]) -> tuple[str | int, ...] | None:
    try:
        Setup.model_validate(tables, context=STORED)
    except ValidationError as error:
        for problem in error.errors():
            if problem["type"] == "setup_key" and not problem["ctx"]["known"]:
                return (*problem["loc"], problem["ctx"]["key"])
            if problem["type"] == "literal_error":
                return tuple(part for part in problem["loc"] if part != "[key]")
    return None
