"""The rows and columns of an oscilloscope's CSV export, however a spreadsheet has saved it since."""

import csv
import functools
import io
import itertools
import re
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

UNKNOWN = "is not a scan of any known format"
_DELIMITERS = (";", "\t", ",", "|", " ")
_TAIL_CHARACTERS, _TAIL_ROWS = 2**16, 40
_MOST_HEADING_ROWS, _SETTING_ROWS = 1000, 40
_CHANNEL = re.compile(r"(?i)ch(annel)?\s*(\d{1,2}|[a-h]\b)|(kanaa?l|canale?|voie)\s+[a-h]\b")
_PLAIN_FORMS = str.maketrans({",": ".", "\N{MINUS SIGN}": "-", "\N{INFINITY}": "inf"})

Row = list[str]


@dataclass(frozen=True)
class Table:
    """``values`` (rows, columns) are the numbers in the file's ``columns``, on its ``lines`` (from 1).

    ``heading`` holds the rows above the numbers, and ``beside`` the cells to the left of the first ones.
    """

    columns: tuple[int, ...]
    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    heading: list[Row]
    beside: list[Row]

    @functools.cached_property
    def settings(self) -> dict[str, str]:
        """Names in lower case, with what follows an equals sign, stands to their right, or (Rigol) below."""
        settings: dict[str, str] = {}
        for row, below in itertools.pairwise(self.heading):
            pairs = zip(row, below, strict=False)
            settings |= {
                n.lower(): v
                for n, v in pairs
                if n.lower() in ("start", "increment") and number(v) is not None
            }
        for row in (*self.heading, *self.beside):
            for cell, right in zip(row, [*row[1:], ""], strict=False):
                name, _, value = cell.replace(":", "=").partition("=")
                settings.setdefault(name.strip("#% ").lower(), value.strip() or right.strip())
        return settings

    def titles(self, place: int) -> list[str]:
        """The two cells above the column of ``values`` at ``place``, which may hold its name and its unit."""
        column = self.columns[place]
        return [row[column] for row in self.heading[-2:] if column < len(row)]

    def channel_name(self, place: int) -> str:
        """Like "CH1", or empty."""
        column = self.columns[place]
        names = (_CHANNEL.match(row[column]) for row in self.heading if column < len(row))
        return next((name[0] for name in names if name), "")


def number(cell: str) -> float | None:
    """A comma that has not split the cell is a decimal comma."""
    try:
        return float(cell.translate(_PLAIN_FORMS).strip().lstrip("'"))
    except ValueError:
        return None


def read_table(text: str) -> Table:
    delimiter, columns = _dialect(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    values, lines = array("d"), array("q")
    heading: list[Row] = []
    beside: list[Row] = []
    stray: tuple[int, str] | None = None
    widths = (0, 0)
    for row in reader:
        found = _numbers(row, columns)
        if found is not None and stray is None:
            values.extend(found)
            lines.append(reader.line_num)
            widths = (widths[1], len(row))
            if len(lines) <= _SETTING_ROWS:
                beside.append(row[: columns[0]])
        elif not "".join(row[columns[0] if lines else 0 :]).strip():
            continue
        elif not lines:
            heading.append(_spaced_titles(row) if delimiter == " " else [cell.strip() for cell in row])
            if len(heading) > _MOST_HEADING_ROWS:
                raise ValueError(UNKNOWN)
        else:  # words may follow the last sample, but no more numbers
            stray = stray or (reader.line_num, delimiter.join(row)[:80])
            if any(number(row[column]) is not None for column in columns if column < len(row)):
                raise ValueError(f"line {stray[0]} is cut short or lacks a number: {stray[1]!r}")
    if len(lines) < 2:
        raise ValueError(UNKNOWN)
    if widths[1] < widths[0] and not text.endswith("\n"):
        raise ValueError(f"is cut short in line {lines[-1]}")
    return Table(columns, np.array(values).reshape(len(lines), -1), np.array(lines), heading, beside)


def _spaced_titles(words: Row) -> Row:
    """Between spaces, "Time (us)" is one title, a row of units like "(us) (mV)" is two, and "#" is none."""
    titles: Row = []
    for word in words:
        if titles and word.startswith(("(", "[")) and not titles[-1].endswith((")", "]")):
            titles[-1] += f" {word}"
        elif word not in ("#", "%"):
            titles.append(word)
    return titles


def _numbers(row: Row, columns: tuple[int, ...]) -> list[float] | None:
    try:
        return [float(row[column]) for column in columns]
    except IndexError:
        return None
    except ValueError:
        found = [number(row[column]) if column < len(row) else None for column in columns]
        numbers = [value for value in found if value is not None]
        return numbers if len(numbers) == len(columns) else None


def _dialect(text: str) -> tuple[str, tuple[int, ...]]:
    """The delimiter, and the columns that hold numbers in most of the last rows."""
    tail = [line for line in text[-_TAIL_CHARACTERS:].split("\n") if line.strip(',;\t| "')][-_TAIL_ROWS:]
    enough = max(2, len(tail) // 4)
    present = [mark for mark in _DELIMITERS if sum(mark in line for line in tail) >= enough]
    for delimiter in (*present, ","):
        rows = csv.reader(tail, delimiter=delimiter, skipinitialspace=True)
        for columns, count in Counter(filter(None, map(_columns, rows))).most_common(1):
            if count >= enough:
                return delimiter, columns
    raise ValueError(UNKNOWN)


def _columns(row: Row) -> tuple[int, ...]:
    """Tektronix puts a setting's value beside the samples, and repeats the times for each channel."""
    groups = itertools.groupby(range(len(row)), lambda column: number(row[column]) is not None)
    runs = [list(run) for numeric, run in groups if numeric]
    wide = [run for run in runs if len(run) > 1]
    if not wide:
        return tuple(runs[0]) if runs and sum(bool(cell.strip()) for cell in row) == 1 else ()
    return (wide[0][0], *(column for run in wide for column in run[1:]))
