"""Maps and indications as CSV files that a spreadsheet opens."""

import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path

from .._errors import FileError
from .._pictures.map_values import Map, MapSet, axis_label
from .._scan.depths import depth_origin
from .._storage.image_file import SavedImage

_LENGTHS = ("x", "y", "z", "size_x", "size_y", "size_z")
# A spreadsheet in another locale splits cells at semicolons or tabs, even inside our quotes.
_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=[\s"]*[=+\-@])')
_NOT_TEXT = re.compile(
    r"[\W\d]|(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d+)$", re.I
)


def as_cell(text: str) -> str:
    """Users' ``text``, after an apostrophe where a spreadsheet would make a formula, number or date of it."""
    return "'" * bool(_NOT_TEXT.match(text)) + _FORMULA.sub("'", text)


def write_map(path: Path, chosen: Map) -> None:
    """The first row and column hold positions. A cell with no value is empty."""
    down, across = map(axis_label, chosen.axes)
    rows, columns = chosen.axes.values()
    if chosen.scale is not None:
        down, rows = "depth (mm)", 1e3 * chosen.scale.depth_at_z(rows / 1e3)
    gate = "" if chosen.gate is None else f" in gate {chosen.gate}"
    channel = "" if chosen.channel is None else f" on channel {chosen.channel}"
    corner = as_cell(f"{chosen.label}{gate}{channel}: {down} down and {across} across")
    body = (
        [_position(place), *map(_number, row.tolist())]
        for place, row in zip(rows, chosen.values, strict=True)
    )
    _write(path, [corner, *map(_position, columns)], body)


def write_indications(path: Path, saved: SavedImage) -> None:
    if not saved.has_volume:  # an empty table would pass for a sound part
        raise FileError(
            f"{saved.path}: no indications were looked for, since {saved.parameters['unfocused']}"
        )
    ranges = zip(saved.gates, saved.parameters.get("gate_depths", ()), strict=False)
    depths = {name: pair for name, pair in ranges if pair is not None}
    strongest = max((found.peak for found in saved.indications), default=0.0)
    titles = [
        "number",
        *(f"{name} (mm)" for name in _LENGTHS),
        f"peak ({MapSet.of(saved).imaged.coding.unit})",
        "peak (dB)",
        "gate",
        "depth (mm)",
        "depth counts",
        "time gain in peak (dB)",
        "cut by an edge",
    ]
    rows = (
        [
            str(number),
            *("" if (value := getattr(found, name)) is None else _position(1e3 * value) for name in _LENGTHS),
            _number(found.peak),
            f"{20 * math.log10(found.peak / strongest):z.2f}" if found.peak > 0 else "",
            as_cell(next((name for name, (top, bottom) in depths.items() if top <= found.z <= bottom), "")),
            "" if found.depth is None else _position(1e3 * found.depth),
            depth_origin(saved.parameters),
            f"{found.gain:z.2f}",
            "yes" if found.cut else "no",
        ]
        for number, found in enumerate(saved.indications, 1)
    )
    _write(path, titles, rows)


def _position(millimetres: float) -> str:
    return f"{round(millimetres, 6):z.10g}"


def _number(value: float) -> str:
    return f"{value:.8g}" if math.isfinite(value) else ""


def _write(path: Path, titles: list[str], rows: Iterable[list[str]]) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark to see UTF-8
        writer = csv.writer(file)
        writer.writerow(titles)
        writer.writerows(rows)
