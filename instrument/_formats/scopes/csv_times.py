"""The time axis of an oscilloscope's CSV export: which column holds it, and what it says."""

import contextlib
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._setup.units import parse_quantity, size_of
from .csv_table import Table, number
from .trace import SAME_RATE

Doubles = NDArray[np.float64]

_SLOWEST_STEP = 1e-4  # seconds; times that step by more are not in seconds
_JITTER = 0.3  # of a step, which rounding in the file may add to a time
_MOST_MISSING = 0.02
_INTERVALS = ("sample interval", "sampling interval", "increment", "x increment", "xincrement", "tinc", "dt")
_RATES = ("sample rate", "sampling rate", "sampling frequency", "sampling frequency (hz)", "sample rate (hz)")
_TIME_TITLE = re.compile(r"(?i)(time|zeit|temps|tiempo|tempo|seconds?|t|x)(?![a-z])")
_GIVE_RATE = 'add --setup FILE, with the true value for rate = "100 MHz" under [data]'


@dataclass(frozen=True)
class Times:
    """The time of the first row, the step, and the number of the sample in each row."""

    start: float
    step: float
    slots: NDArray[np.int64]


def setting(table: Table, names: tuple[str, ...], unit: str = "s") -> float | None:
    """The first of these settings that is there, as a plain number or one with its unit."""
    for text in filter(None, map(table.settings.get, names)):
        with contextlib.suppress(ValueError):
            return parse_quantity(text, unit) if (value := number(text)) is None else value
    return None


def unit_in(titles: list[str], unit: str) -> float | None:
    """The size of the unit that ends a title, like "Time (us)", "t/ns", "CH1V" or "Second"."""
    for title in reversed(titles):
        for word in re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", title))[-1:]:
            if size := size_of(word, unit):
                return size
    return None


def axis_columns(table: Table) -> list[int]:
    """The places of the columns that hold times or count the samples, the best to go by first."""
    places = range(len(table.columns))
    if len(places) == 1:
        return []
    values = table.values
    titled = [place for place in places if any(map(_TIME_TITLE.match, table.titles(place)))]
    unnamed = [place for place in places if not table.channel_name(place)]
    rising = [place for place in unnamed if _straightness(values[:, place]) > (0.999 if place else 0.9)]
    counters = [place for place in rising if (np.diff(values[:, place]) == 1).all()]
    timed = [place for place in titled if place == 0 or place in rising]
    axes = sorted({*timed, *rising}, key=lambda place: (place in counters, place not in timed, place))
    return axes if len(axes) < len(places) else axes[:1]


def _straightness(values: Doubles) -> float:
    """1 for values that rise evenly."""
    return float(np.nan_to_num(np.corrcoef(values, np.arange(len(values)))[0, 1]))


def times_of(table: Table, place: int | None, rate: float | None, notes: list[str]) -> Times:
    """``place`` is that of the time column, and ``rate`` the set-up's, which overrides the file's."""
    stated_rate = setting(table, _RATES, "Hz")
    stated = setting(table, _INTERVALS) or (1 / stated_rate if stated_rate else None)
    interval = 1 / rate if rate else stated
    origin = setting(table, ("start", "t0", "x origin", "xorigin")) or 0.0
    if place is None:
        if not interval:
            what = "one column of numbers" if len(table.columns) == 1 else "no column that rises evenly"
            raise ValueError(f"has {what} and no times; {_GIVE_RATE}")
        found = Times(origin, stated or interval, np.arange(len(table.values)))
    else:
        found = _from_column(table, place, interval, origin)
    if rate and abs(found.step * rate - 1) > SAME_RATE:
        notes.append(
            f"the file is sampled at {1e-6 / found.step:.6g} MHz, "
            f"but [data] rate = {rate / 1e6:g} MHz is used"
        )
    return found


def _from_column(table: Table, place: int, interval: float | None, origin: float) -> Times:
    column = table.values[:, place]
    even = _even(column)
    rough = even.step if even else float(np.ptp(column)) / (len(column) - 1)
    seconds = unit_in([table.settings.get("horizontal units", ""), *table.titles(place)], "s")
    if interval and even and even.step == 1 and (seconds or 1) == 1:  # the column counts the samples
        return Times(origin + even.start * interval, interval, even.slots)
    if (seconds or 1) == 1 and rough > _SLOWEST_STEP:
        if not interval:
            raise ValueError(
                f"its times have no unit, and steps of {rough:g} are too long for seconds; "
                f'head their column like "Time (us)", or {_GIVE_RATE}'
            )
        usual = 1000.0 ** np.round(np.log10(interval / rough) / 3)
        seconds = float(usual) if abs(usual * rough / interval - 1) < 0.1 else interval / rough
    seconds = seconds or 1.0
    exact = even and interval and abs(even.step * seconds / interval - 1) < 1e-7
    if interval and not exact and (start := _start_before_rounding(column, interval / seconds)) is not None:
        return Times(start * seconds, interval, np.arange(len(column)))
    if even is None:
        gaps = np.diff(column)
        worst = int(np.nan_to_num(np.abs(gaps / np.median(gaps) - 1), nan=np.inf).argmax())
        remedy = "" if interval else f". If it is only rounded, {_GIVE_RATE}"
        raise ValueError(
            f"its column {table.columns[place] + 1} is not a time that rises in even steps: line "
            f"{table.lines[worst + 1]} has {column[worst + 1]:.9g} after {column[worst]:.9g}. "
            f"A spreadsheet may have rounded or sorted it{remedy}"
        )
    return Times(even.start * seconds, even.step * seconds, even.slots)


def _even(times: Doubles) -> Times | None:
    """``times`` as even steps, of which a few may be missing."""
    gaps = np.diff(times)
    counts = gaps / np.median(gaps)
    for slots in (np.arange(len(times), dtype=np.float64), np.cumsum([0, *np.maximum(np.round(counts), 1)])):
        step = float((times[-1] - times[0]) / slots[-1])
        even = step > 0 and np.abs(times - times[0] - slots * step).max() < _JITTER * step
        if even and slots[-1] + 1 - len(times) <= max(_MOST_MISSING * len(times), 2):
            return Times(float(times[0]), step, slots.astype(np.int64))
    return None


def _start_before_rounding(times: Doubles, step: float) -> float | None:
    """The first time, if ``times`` are even steps of ``step`` that were printed with too few digits."""
    if not np.ptp(times):
        return None
    starts = times - step * np.arange(len(times))
    slack = _last_digits(times) / 2 + 1e-6 * step
    earliest = float((starts - slack).max())
    latest = float((starts + slack).min())
    if not earliest <= latest:
        return None
    return float(times[0]) if earliest <= times[0] <= latest else (earliest + latest) / 2


def _last_digits(values: Doubles) -> Doubles:
    """The worth of each value's last digit, whether the file fixes its decimals or its significant digits."""
    magnitudes = 10 ** np.floor(np.log10(np.abs(values)))  # 0 for 0
    worths = np.zeros(len(values))
    for scale in (magnitudes, np.full(len(values), magnitudes.max())):
        for digits in range(10):
            counts = np.nan_to_num(values / scale * 10.0**digits)
            if np.abs(counts - np.round(counts)).max() < 1e-5:
                worths = np.maximum(worths, scale / 10.0**digits)
                break
    return worths
