"""Where each file of a folder of oscilloscope exports lies in the scan."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from ..._scan.axes import Steps
from ..._scan.path import ScanPath
from ..._setup.data import DataSection
from ..._setup.units import format_quantity
from ..bare_array import described_raster, missing_steps
from ..geometry import ANY_STEP, grid
from .names import Field, Ladder, ladder, natural_order, numbered

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_BINARY_SUFFIXES = (".trc", ".isf", ".mat")
_CHANNELS = ("ch", "chan", "channel")
_MOST_LISTED = 5
_SAME = 0.3  # of a step, which rounding in a name may add to a position

Axis = Literal["x", "y"]


class Place(NamedTuple):
    """Where an A-scan is stored."""

    file: Path
    segment: int = 0


@dataclass(frozen=True)
class Layout:
    """``lines`` hold the A-scan for each point of the ``raster``, or None where it is missing."""

    raster: ScanPath
    lines: list[list[Place | None]]
    obstacle: str | None


def trace_files(folder: Path) -> list[Path]:
    files = [path for path in folder.iterdir() if not path.name.startswith((".", "~$")) and path.is_file()]

    def ending_in(suffix: str) -> list[Path]:
        return [path for path in files if path.suffix.lower() == suffix]

    texts: list[Path] = next(filter(None, map(ending_in, _TEXT_SUFFIXES)), [])
    kinds = [texts, *map(ending_in, _BINARY_SUFFIXES)]
    return natural_order(max(kinds, key=len))


def lay_out(found: list[Path], data: DataSection, notes: list[str], segments: int = 1) -> Layout:
    """By the positions in the names of the files, or else by their numbers, in the order of travel.

    A file of several ``segments`` is one line, unless ``data.points`` says otherwise.
    """
    files, fields = numbered(found) if len(found) > 1 else (found, [])
    if strays := natural_order(list(set(found) - set(files))):
        notes.append(f"left out, since they are not named like the rest: {_some([s.name for s in strays])}")
    varying = [field for field in fields if field.varies]
    if len(varying) > 1 and any(_is_channel(field, fields) for field in varying):
        raise ValueError("holds the files of several channels; put each channel's in a folder of its own")
    axes = _position_fields(fields, data)
    if axes and segments == 1:
        layout = _by_position(files, axes, data, notes)
    else:
        if any(field.is_length for field in axes.values()):
            notes.append("the files hold sequences, so the positions in their names give only their order")
        ordered = _sequence(files, varying, data, notes)
        a_scans = [Place(file, segment) if file else None for file in ordered for segment in range(segments)]
        points = data.points or (segments if segments > 1 else len(a_scans))
        layout = _in_order_of_travel(a_scans, points, data)
    places = [place for line in layout.lines for place in line]
    if missing := places.count(None):
        gaps = [a.file.name for a, b in itertools.pairwise(places) if a and not b]
        notes.append(
            f"by their names, {missing // segments} of {len(places) // segments} files are missing "
            f"(after {_some(gaps) or 'none'}), "
            "and their A-scans are silent; if no position was skipped, renumber the files"
        )
    return layout


def _is_channel(field: Field, fields: list[Field]) -> bool:
    """LeCroy starts a name with C1. Further on, as in r2c1, that is a column."""
    return field.label in _CHANNELS or (
        field.label == "c" and field is fields[0] and fields[1].label not in ("r", "row")
    )


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def _position_fields(fields: list[Field], data: DataSection) -> dict[Axis, Field]:
    """The numbers that are positions, by axis. Empty unless they tell all the files apart."""
    axes: dict[Axis, Field] = {axis: f for axis in ("x", "y") for f in fields if f.label == axis}
    others = [field for field in fields if field.varies and not field.is_counter and field.label != "z"]
    if len(others) == 1 and not any(field.varies for field in axes.values()):
        axes["y" if "x" in axes else _line_axis(data)] = others[0]
    places = list(zip(*(field.values for field in axes.values()), strict=True))
    is_line = sum(field.varies for field in axes.values()) == 1
    if len(set(places)) < len(places) or (is_line and data.points and data.points < len(places)):
        return {}
    return axes


def _along(data: DataSection) -> Axis | None:
    if data.along is None or data.along == "x" or data.along == "y":
        return data.along
    raise ValueError(
        f"an oscilloscope's files are placed over x and y only, so data.along cannot be {data.along}"
    )


def _line_axis(data: DataSection) -> Axis:
    return _along(data) or ("y" if data.y_step and not data.x_step else "x")


def _by_position(files: list[Path], axes: dict[Axis, Field], data: DataSection, notes: list[str]) -> Layout:
    moving: list[Axis] = [axis for axis, field in axes.items() if field.varies]
    along: Axis = moving[0] if len(moving) == 1 else _along(data) or "x"
    steps: dict[Axis, Steps] = {}
    rungs: dict[str, Sequence[int]] = {}
    known = {}
    for axis in ("x", "y"):
        field = axes.get(axis, Field(axis, (0.0,) * len(files), False, True, False))
        field = _signed(field, axis, data, notes)
        if (found := ladder(field)) is None:
            raise ValueError(f"the {axis} positions in the names of its files are not evenly spaced")
        steps[axis] = _steps(axis, field, found, data, notes)
        rungs[axis] = found.rungs
        if field.is_length:
            known[f"{axis}_step"] = steps[axis].step
    if data.serpentine and len(moving) > 1:
        notes.append("data.serpentine is not used, since the names of the files give their positions")
    raster = grid(steps["x"], steps["y"], along)
    if raster.points.count * raster.lines.count > 4 * len(files):
        raise ValueError("the positions in the names of its files follow neither a line nor a raster")
    lines: list[list[Place | None]] = [[None] * raster.points.count for _ in range(raster.lines.count)]
    for file, line, point in zip(files, rungs[raster.across], rungs[along], strict=True):
        lines[line][point] = Place(file)
    return Layout(raster, lines, missing_steps(raster, data.model_copy(update=known)))


def _given(axis: Axis, data: DataSection) -> tuple[float | None, float | None]:
    """The start and the step, where the set-up has them."""
    start, step = (data.x_start, data.x_step) if axis == "x" else (data.y_start, data.y_step)
    return start if f"{axis}_start" in data.model_fields_set else None, step


def _signed(field: Field, axis: Axis, data: DataSection, notes: list[str]) -> Field:
    """Settle whether x-5mm is at 5 or at -5, where no name has a number without the hyphen."""
    start, _ = _given(axis, data)
    if not field.may_be_negative or field.is_counter:
        return field
    if start is None and field.varies:
        notes.append(
            f"the hyphen before {axis} in every file's name is not taken for a minus sign; "
            f"if it is one, give the lowest position as [data] {axis}_start"
        )
    if start is None or start >= 0:
        return field
    return dataclasses.replace(field, values=tuple(-value for value in field.values))


def _steps(axis: Axis, field: Field, found: Ladder, data: DataSection, notes: list[str]) -> Steps:
    """The set-up's start and step, or else those of the names."""
    start, step = _given(axis, data)
    if not field.is_length:
        zero_is_named = not field.is_counter and found.step
        named_start = found.start / found.step * (step or ANY_STEP) if zero_is_named else 0.0
        return Steps(named_start if start is None else start, step or ANY_STEP, found.count)
    named = Steps(found.start, found.step or step or ANY_STEP, found.count)
    used = Steps(named.start if start is None else start, step or named.step, found.count)
    slack = _SAME * abs(named.step)
    if step == -named.step and (start is None or abs(start - named.values[-1]) < slack):
        return named  # the set-up gives the same places, in the order of travel
    if abs(used.values - named.values).max() > slack:
        forms = [
            " to ".join(format_quantity(end, "m", 6) for end in s.values[[0, -1]]) for s in (named, used)
        ]
        notes.append(
            f"the names of the files put {axis} at {forms[0]}, but the set-up's {forms[1]} is used; "
            f"leave out [data] {axis}_start and {axis}_step to follow the names"
        )
    return used


def _sequence(
    files: list[Path], fields: list[Field], data: DataSection, notes: list[str]
) -> list[Path | None]:
    """The files in the order of their numbers, with None for each number that is skipped."""
    ladders = [found for field in fields if (found := ladder(field))]
    counters = [found for found in ladders if len(set(found.rungs)) == len(files)]
    if counters:
        slots = counters[0].rungs
        count = counters[0].count
    elif len(fields) == len(ladders) == 2 and data.points == ladders[1].count:
        slots = tuple(a * data.points + b for a, b in zip(ladders[0].rungs, ladders[1].rungs, strict=True))
        count = ladders[0].count * data.points
    else:
        slots, count = (), 0
    if len(set(slots)) == len(files) and count <= 4 * len(files):
        at = dict(zip(slots, files, strict=True))
        return [at.get(slot) for slot in range(count)]
    order = sorted(range(len(files)), key=lambda index: [field.values[index] for field in fields])
    ordered = [files[index] for index in order]
    if len(files) > 1:
        shape = (
            f"; if they are lines of {ladders[1].count}, say so in [data] points"
            if len(ladders) == len(fields) == 2
            else ""
        )
        notes.append(
            "the names of the files do not count evenly, so a missing one would not be noticed; they are "
            f"taken in the order {_some([file.name for file in ordered])}{shape}"
        )
    return list(ordered)


def _in_order_of_travel(files: list[Place | None], points: int, data: DataSection) -> Layout:
    points = min(points, len(files))
    count, over = divmod(len(files), points)
    if over:
        skipped = f", {files.count(None)} of them missing by their numbers" if None in files else ""
        raise ValueError(
            f"holds {len(files)} traces{skipped}, which do not make whole lines of data.points = {points}"
        )
    along = _line_axis(data) if count == 1 else _along(data)
    raster = described_raster({"x": count, "y": points} if along == "y" else {"x": points, "y": count}, data)
    lines = [files[line * points : (line + 1) * points] for line in range(count)]
    lines = [line[::-1] if raster.is_reversed(index) else line for index, line in enumerate(lines)]
    return Layout(raster, lines, missing_steps(raster, data))
