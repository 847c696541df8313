"""Maps and indications as CSV files that a spreadsheet opens."""

import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path

from .._scan.depths import depth_origin
from .._storage.image_file import SavedImage
from .maps import Map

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
    (down, rows), (across, columns) = chosen.axes.items()
    if chosen.scale is not None:
        down, rows = "depth", 1e3 * chosen.scale.depth_at_z(rows / 1e3)
    gate = "" if chosen.gate is None else f" in gate {chosen.gate}"
    corner = as_cell(f"{chosen.label}{gate}: {down} (mm) down and {across} (mm) across")
    body = (
        [_position(place), *map(_number, row.tolist())]
        for place, row in zip(rows, chosen.values, strict=True)
    )
    _write(path, [corner, *map(_position, columns)], body)


def write_indications(path: Path, saved: SavedImage) -> None:
    depths = dict(zip(saved.gates, saved.parameters.get("gate_depths", ()), strict=False))
    strongest = max((found.peak for found in saved.indications), default=0.0)
    titles = [
        "number",
        *(f"{name} (mm)" for name in _LENGTHS),
        f"peak ({saved.info.coding.unit})",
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
