"""The channels of an oscilloscope's CSV export."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Timebase

from ..._setup.data import DataSection
from ..._system.text import read_text
from .csv_table import Table, read_table
from .csv_times import axis_columns, setting, times_of, unit_in
from .trace import Source, Trace, within_range

_LARGEST_FILE = 250_000_000
_LENGTHS = ("record length", "number of data points")


def csv_sources(path: Path, data: DataSection) -> list[Source]:
    table = read_table(read_text(path, _LARGEST_FILE, exact=False))
    axes = axis_columns(table)
    return [
        Source(
            f"{table.channel_name(place)} in column {column + 1}".strip(),
            functools.partial(_trace, table, axes, place, data),
        )
        for place, column in enumerate(table.columns)
        if place not in axes
    ]


def _trace(table: Table, axes: list[int], channel: int, data: DataSection) -> Trace:
    values: NDArray[np.floating] = table.values[:, channel]
    limits = None
    if table.channel_name(channel)[-1:].isalpha() and not np.isnan(values).any():
        values, limits = within_range(values)
    finite = np.isfinite(values) & np.isfinite(table.values[:, axes[:1]]).all(axis=1)
    if not finite.all():
        raise ValueError(f"line {table.lines[finite.argmin()]} holds a number that is not finite")
    if not axes and len(values) > 2 and (np.diff(values) > 0).all():
        raise ValueError("holds times or sample numbers, but no signal beside them")
    notes: list[str] = []
    times = times_of(table, _time_column(axes, channel), data.rate, notes)
    count = int(times.slots[-1]) + 1
    if count < (promised := setting(table, _LENGTHS) or 0):
        raise ValueError(f"is cut short: it has {count:,} of the {promised:,.0f} samples in its header")
    if count > len(times.slots):
        notes.append(f"{count - len(times.slots)} missing samples were filled in from their neighbours")
    volts = unit_in([*table.titles(channel), table.settings.get("vertical units", "")], "V")
    samples = (np.interp(np.arange(count), times.slots, values) * (volts or 1.0)).astype(np.float32)
    if limits is not None:
        level = float(np.abs(samples).max())
        limits = -level, level
    rate = data.rate or float(f"{1 / times.step:.7g}")
    return Trace(samples[None], Timebase(rate, times.start, count), bool(volts), limits, notes)


def _time_column(axes: list[int], channel: int) -> int | None:
    """Where channels alternate with times of their own, each goes by those to its left."""
    if not axes:
        return None
    has_its_own = channel - 1 in axes and any(place not in axes for place in range(axes[0], channel))
    return channel - 1 if has_its_own else axes[0]
