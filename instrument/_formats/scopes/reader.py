"""Oscilloscope CSV exports: one trace, or a folder of them as a scan."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Timebase

from ..._scan.channels import Coding
from ..._setup.data import DataSection
from ..._storage.damage import reading
from ..._system.text import read_text
from ..foreign import ForeignRecording, chosen, foreign_info
from .folder import lay_out
from .csv_table import read_table
from .csv_times import axis_columns, setting, times_of, unit_in

_LARGEST_FILE = 250_000_000
_LENGTHS = ("record length", "number of data points")


@dataclass(frozen=True)
class Trace:
    """``timebase`` starts when the file says, whatever the set-up's delay."""

    samples: NDArray[np.float64]
    timebase: Timebase
    in_volts: bool
    notes: list[str]


def open_traces(path: Path, files: list[Path], data: DataSection) -> ForeignRecording:
    """``files`` hold one A-scan each."""
    notes: list[str] = []
    layout = lay_out(files, data, notes)
    first_file = next(file for line in layout.lines for file in line if file)
    first = read_trace(first_file, data)
    coding = Coding(unit="V" if first.in_volts else "a.u.")
    if data.scale:
        coding = Coding(scale=data.scale, offset=data.offset)
    timebase = first.timebase if data.delay is None else dataclasses.replace(first.timebase, delay=data.delay)
    info = foreign_info(first_file, {}, raster=layout.raster, timebase=timebase, coding=coding)

    def a_scan(file: Path | None) -> NDArray[np.float64]:
        if file is None:
            return np.full_like(first.samples, np.median(first.samples))
        trace = first if file == first_file else read_trace(file, data)
        with reading(file):
            _check_alike(trace.timebase, first.timebase, first_file.name)
        return trace.samples

    @functools.lru_cache(1)
    def samples(index: int) -> NDArray[np.float64]:
        return np.array([a_scan(file) for file in layout.lines[index]])

    return ForeignRecording(path, info, samples, notes=notes + first.notes, obstacle=layout.obstacle)


def _check_alike(own: Timebase, first: Timebase, name: str) -> None:
    apart = max(abs(own.delay - first.delay), abs(own.end - first.end)) * first.rate
    if own.samples != first.samples or apart > 1.01:
        forms = [
            f"{t.samples} samples at {t.rate / 1e6:g} MHz from {t.delay * 1e6:g} us" for t in (own, first)
        ]
        raise ValueError(f"has {forms[0]}, but {name} has {forms[1]}; the traces of a scan must agree")


def read_trace(path: Path, data: DataSection) -> Trace:
    with reading(path):
        table = read_table(read_text(path, _LARGEST_FILE, exact=False))
        notes: list[str] = []
        axes = axis_columns(table)
        names = {
            f"{table.channel_name(place)} in column {column + 1}".strip(): place
            for place, column in enumerate(table.columns)
            if place not in axes
        }
        channel = chosen(names, "channels", data, notes)
        if (bad := np.flatnonzero(~np.isfinite(table.values[:, [*axes[:1], channel]]).all(axis=1))).size:
            raise ValueError(f"line {table.lines[bad[0]]} holds a number that is not finite")
        if not axes and len(table.values) > 2 and (np.diff(table.values[:, channel]) > 0).all():
            raise ValueError("holds times or sample numbers, but no signal beside them")
        times = times_of(table, _time_column(axes, channel), data.rate, notes)
        count = int(times.slots[-1]) + 1
        if count < (promised := setting(table, _LENGTHS) or 0):
            raise ValueError(f"is cut short: it has {count:,} of the {promised:,.0f} samples in its header")
        if count > len(times.slots):
            notes.append(f"{count - len(times.slots)} missing samples were filled in from their neighbours")
        volts = unit_in([*table.titles(channel), table.settings.get("vertical units", "")], "V")
        samples = np.interp(np.arange(count), times.slots, table.values[:, channel]) * (volts or 1.0)
        rate = data.rate or float(f"{1 / times.step:.7g}")
        return Trace(samples, Timebase(rate, times.start, count), bool(volts), notes)


def _time_column(axes: list[int], channel: int) -> int | None:
    """Where channels alternate with times of their own, each goes by those to its left."""
    if not axes:
        return None
    has_its_own = channel - 1 in axes and any(place not in axes for place in range(axes[0], channel))
    return channel - 1 if has_its_own else axes[0]
