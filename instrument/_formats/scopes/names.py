"""What the names of a folder's files say of their places in a scan: counters, or positions like x-2,5mm."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._setup.units import size_of

_NUMBER = re.compile(
    r"(?P<sign>-*|\+|minus|plus|neg|(?<=[xy_= ])[mnp])"
    r"(?P<digits>[0-9]+(?:[.,p][0-9]+)?(?:e[+-][0-9]{1,2})?)"
    r"(?:[ _]?(?P<unit>mm|cm|um|nm|inch(?:es)?|in|mils?|m)(?![a-z0-9]))?"
)
_PLAIN_FORMS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{GREEK SMALL LETTER MU}": "u"})
_NEGATIVE = ("minus", "neg", "m", "n")
_OFF_GRID = 0.3  # of a step, which rounding in a name may add to a position
_LEAST_TIME_STAMP = 10_000


@dataclass(frozen=True)
class Field:
    """One of the numbers in the names, with its value for each file.

    ``label`` is the word before it. The values are in metres if ``is_length``. ``is_counter`` means whole
    numbers with no sign or unit. ``may_be_negative`` means that all have a hyphen, as in x-5mm.
    """

    label: str
    values: tuple[float, ...]
    is_length: bool
    is_counter: bool
    may_be_negative: bool

    @property
    def varies(self) -> bool:
        return len(set(self.values)) > 1


@dataclass(frozen=True)
class Ladder:
    """Evenly spaced values: ``count`` of them, ``step`` apart from ``start``, and which each file has."""

    start: float
    step: float
    count: int
    rungs: tuple[int, ...]


def natural_order(files: Sequence[Path]) -> list[Path]:
    """Sorted so that 2 comes before 10."""

    def key(path: Path) -> tuple[list[int | str], str]:
        parts = re.split(r"([0-9]+)", path.stem.casefold())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name

    return sorted(files, key=key)


def numbered(files: Sequence[Path]) -> tuple[list[Path], list[Field]]:
    """The files whose names differ in their numbers alone, and those numbers.

    Where most names have no pattern in common, that is all the files, with no numbers.
    """
    patterns: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for file in files:
        patterns[_words(file)].append(file)
    words, alike = max(patterns.items(), key=lambda item: len(item[1]))
    if len(words) == 1 or 2 * len(alike) <= len(files):
        return list(files), []
    columns = zip(*(_NUMBER.finditer(_plain(file)) for file in alike), strict=True)
    fields = [_field(word, matches) for word, matches in zip(words, columns, strict=False)]
    bare = patterns.get((words[0],), [])
    if len(bare) == len(fields) == 1 and fields[0].is_counter and min(fields[0].values) <= 2:
        # Windows and some oscilloscopes leave the first file of a series without a number.
        values = (min(fields[0].values) - 1, *fields[0].values)
        return bare + alike, [Field("", values, is_length=False, is_counter=True, may_be_negative=False)]
    return alike, fields


def ladder(field: Field) -> Ladder | None:
    """None unless the values are evenly spaced, with at least half of them there."""
    values = np.unique(field.values)
    if len(values) == 1:
        return Ladder(float(values[0]), 0.0, 1, (0,) * len(field.values))
    gaps = np.diff(values)
    if field.is_counter and values[0] >= _LEAST_TIME_STAMP and np.ptp(gaps):
        return None  # 125959 is followed by 130000, and nothing is missing
    counts = np.round(gaps / gaps[gaps < 1.6 * gaps.min()].mean())
    rungs = np.cumsum([0, *counts])
    step = float(np.ptp(values) / rungs[-1])
    slack = 1e-6 if field.is_counter else _OFF_GRID
    if rungs[-1] >= 2 * len(values) or np.abs(values - values[0] - rungs * step).max() > slack * step:
        return None
    own = rungs[np.searchsorted(values, field.values)].astype(int)
    return Ladder(float(values[0]), float(f"{step:.9g}"), int(rungs[-1]) + 1, tuple(own.tolist()))


def _plain(file: Path) -> str:
    return unicodedata.normalize("NFKC", file.stem).casefold().translate(_PLAIN_FORMS)


def _words(file: Path) -> tuple[str, ...]:
    """What stands before, between and after the numbers."""
    return tuple(word.strip(" _=()[],;") for word in _NUMBER.sub("\0", _plain(file)).split("\0"))


def _field(word: str, matches: Sequence[re.Match[str]]) -> Field:
    label = re.findall(r"[^\W\d_]*$", word)[0]
    before = matches[0].string[: matches[0].start()]
    hyphens = [match["sign"].count("-") for match in matches]
    sizes = [float(re.sub("[,p]", ".", match["digits"])) for match in matches]
    units = [size_of(match["unit"], "m") if match["unit"] else None for match in matches]
    usual_unit = next(filter(None, units), None)
    whole = all(match["digits"].isdigit() for match in matches)
    # A hyphen in every name only parts the number from a word, as in scan-001, unless a sign is expected.
    sign_expected = before[-1:] in ("", "_", "=", " ", "(")
    parting = 0 if sign_expected and min(hyphens) == 1 else min(*hyphens, 1)
    padded = whole and any(len(match["digits"]) > 2 and match["digits"][0] == "0" for match in matches)
    if padded and not usual_unit and label not in ("x", "y") and min(hyphens) > 1:
        parting = min(hyphens)  # LeCroy counts C1--Trace--00001
    lettered = len({match["sign"] for match in matches}) > 1  # n1, n2, n3 are not below zero
    negative = [
        count > parting or match["sign"] in (_NEGATIVE if lettered else ("minus", "neg"))
        for match, count in zip(matches, hyphens, strict=True)
    ]
    values = (
        (-size if minus else size) * (unit or usual_unit or 1.0) + 0.0
        for size, minus, unit in zip(sizes, negative, units, strict=True)
    )
    is_position = bool(usual_unit) or label in ("x", "y")
    return Field(
        label,
        tuple(float(f"{value:.15g}") for value in values),
        is_length=bool(usual_unit),
        is_counter=whole and not usual_unit and not any(negative),
        may_be_negative=is_position and bool(parting) and not any(negative) and all(sizes),
    )
