"""docs/setup.md must keep up with the model."""

import re
import typing
from pathlib import Path

from echotank.instrument import Setup
from echotank.instrument._cli import flags
from echotank.instrument._setup.fields import Section
from echotank.instrument._setup.units import _UNITS, parse_if_quantity

PAGE = (Path(__file__).parents[2] / "docs" / "setup.md").read_text("utf-8")


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [found for inner in typing.get_args(annotation) for found in tables_in(inner)]


def keys_of(model, prefix=""):
    keys = set()
    for name, field in model.model_fields.items():
        keys.add(prefix + name)
        for table in tables_in(field.annotation):
            keys |= keys_of(table, f"{prefix}{name}.")
    return keys


def documented():
    """The tables that headings name, and under each the keys in the first column."""
    keys = set()
    for section in re.split(r"(?m)^#+ ", PAGE[PAGE.index("## The top level") :])[1:]:
        tables = re.findall(r"`\[+([\w.]+)\]+`", section.splitlines()[0])
        names = re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\|([^|]*)", section)))
        keys |= {*tables, *(f"{table}.{name}".lstrip(".") for table in tables or [""] for name in names)}
    return keys


def test_the_page_has_every_key_under_its_table_and_no_other():
    keys = keys_of(Setup)
    assert {"rig.array.first_channel", "simulation.flaws.depth", "time_gain.points.gain"} < keys
    assert not keys - documented(), "add these to docs/setup.md"
    assert not documented() - keys, "docs/setup.md has keys that the model lacks"


def test_the_page_has_every_imaging_flag():
    names = {flag.name.removesuffix("_file").replace("_", "-") for flag in flags._FLAGS}
    assert names <= set(re.findall(r"`--([a-z-]+)", PAGE))


def test_every_unit_on_the_page_is_accepted():
    rows = PAGE[PAGE.index("| length |") : PAGE.index("## Flags")]
    spellings = re.findall(r"`([^`]+)`", rows)
    assert all(isinstance(parse_if_quantity(f"2 {spelling}"), float) for spelling in spellings)
    assert {*_UNITS["m"], *_UNITS["s"], *_UNITS["Hz"]} <= set(spellings)
