"""Tables of plain text, and numbers as a reader wants them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._setup.units import format_quantity

_MOST_LISTED = 64


@dataclass(frozen=True)
class Table:
    """Without a ``head``, each row is a name and its value. The ``note`` is shown even with no rows."""

    title: str
    rows: Sequence[Sequence[str]]
    head: Sequence[str] = ()
    note: str = ""


def words(value: Any, unit: str | None = None, joint: str = ", ") -> str:
    """Any plain data as text, with its numbers in ``unit``."""
    if isinstance(value, dict):
        return ", ".join(f"{label(key)} = {words(each, unit)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        more = f" and {len(value) - _MOST_LISTED:,} more" if len(value) > _MOST_LISTED else ""
        nested = any(isinstance(each, dict | list | tuple) for each in value)
        return ("; " if nested else joint).join(words(each, unit) for each in value[:_MOST_LISTED]) + more
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if unit and isinstance(value, int | float):
        if unit == "V" and 0 < abs(value) < 0.1:
            return f"{value * 1e3:.5g} mV"
        return format_quantity(value + 0.0, unit, 5).replace(" us", " \N{MICRO SIGN}s").replace("^2", "²")
    return str(value)


def label(key: str) -> str:
    return "PRF" if key == "prf" else key.replace("_", " ")


def share(part: int, whole: int) -> str:
    """A percentage that is 0 or 100 only when that is exact."""
    percent = 100 * part / max(whole, 1)
    if part in (0, whole):
        return f"{percent:.0f}%"
    return "< 0.1%" if percent < 0.1 else "> 99.9%" if percent > 99.9 else f"{percent:.1f}%"
