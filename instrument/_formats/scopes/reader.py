"""Oscilloscopes' files as a scan: one file, or a folder of them."""

import dataclasses
import functools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Timebase

from ..._errors import FileWarning
from ..._scan.channels import ECHO, Channel, Coding
from ..._setup import Setup
from ..._setup.channels import ChannelSection, channels_of
from ..._setup.data import DataSection
from ..._storage.damage import reading
from ..byte_arrays import Bytes
from ..foreign import ForeignRecording, chosen, foreign_info
from ..matlab import is_matlab, matlab_variables
from .csv_file import csv_sources
from .folder import Place, lay_out
from .lecroy import is_lecroy, lecroy_sources
from .picoscope import is_picoscope, picoscope_sources
from .tektronix import is_tektronix, tektronix_sources
from .trace import Source, Trace


def open_traces(path: Path, files: list[Path], given: Setup) -> ForeignRecording:
    """Each of ``files`` holds one A-scan, or one sequence of them, on the channels that are ``given``."""
    data, named = given.data or DataSection(), channels_of(given.channels)
    notes: list[str] = []
    layout = lay_out(files, data, notes)
    first_file = next(place.file for line in layout.lines for place in line if place)
    file_notes: list[str] = []
    with _sources(first_file, data) as sources:
        firsts = _wanted(sources, data, named, file_notes)
    if (segments := len(next(iter(firsts.values())).samples)) > 1:
        notes.clear()
        layout = lay_out(files, data, notes, segments)
    names = [section.name for section in named] if len(named) > 1 else [ECHO]
    channels = tuple(_channel(name, trace, data) for name, trace in zip(names, firsts.values(), strict=True))
    info = foreign_info(
        first_file,
        {"channels": [{"name": name} for name in names] if len(names) > 1 else []},
        raster=layout.raster,
        timebase=channels[0].timebase,
        coding=channels[0].coding,
        channels=channels,
    )
    silence = [np.full(each.timebase.samples, np.median(each.samples)) for each in firsts.values()]

    @functools.lru_cache(1)
    def traces(file: Path) -> list[Trace]:
        return list(firsts.values()) if file == first_file else _read_alike(file, firsts, first_file, data)

    def a_scan(place: Place | None) -> NDArray[np.floating]:
        parts = silence if place is None else [each.samples[place.segment] for each in traces(place.file)]
        return np.concatenate(parts)

    @functools.lru_cache(1)
    def samples(index: int) -> NDArray[np.floating]:
        return np.array([a_scan(place) for place in layout.lines[index]])

    notes += dict.fromkeys([*file_notes, *(note for trace in firsts.values() for note in trace.notes)])
    return ForeignRecording(path, info, samples, notes=notes, obstacle=layout.obstacle)


@contextmanager
def _sources(path: Path, data: DataSection) -> Iterator[list[Source]]:
    with reading(path), ExitStack() as resources:
        file = Bytes(resources.enter_context(path.open("rb")))
        start = file.read(0, min(file.most, 1024))
        if is_lecroy(start):
            yield lecroy_sources(file, start, data)
        elif is_tektronix(start):
            yield tektronix_sources(file, data)
        elif not is_matlab(start):
            yield csv_sources(path, data)
        elif is_picoscope(variables := matlab_variables(file, resources)):
            yield picoscope_sources(variables, data)
        else:
            raise ValueError("is not a PicoScope's file, so its folder is no scan; open one file by its name")


def _wanted(
    sources: Sequence[Source], data: DataSection, named: Sequence[ChannelSection], notes: list[str]
) -> dict[int, Trace]:
    """By their places in ``sources``: the ``named`` channels, or the one that ``data.number`` asks for."""
    if len(named) == 1 and named[0].input is None:
        places = [
            chosen({source.label: place for place, source in enumerate(sources)}, "channels", data, notes)
        ]
    else:
        places = [(section.input or number) - 1 for number, section in enumerate(named, 1)]
    if max(places) >= len(sources) or len(set(places)) < len(places):
        listed = ", ".join(f"{number}: {source.label}" for number, source in enumerate(sources[:20], 1))
        raise ValueError(f"has the channels ({listed}); give each of [[channels]] one of those as its input")
    return {place: sources[place].read() for place in places}


def _channel(name: str, trace: Trace, data: DataSection) -> Channel:
    coding = Coding(unit="V" if trace.in_volts else "a.u.", clip=trace.limits)
    if data.scale:
        coding = Coding(scale=data.scale, offset=data.offset, clip=trace.limits)
    timebase = trace.timebase if data.delay is None else dataclasses.replace(trace.timebase, delay=data.delay)
    return Channel(name=name, timebase=timebase, coding=coding)


def _read_alike(file: Path, firsts: dict[int, Trace], first_file: Path, data: DataSection) -> list[Trace]:
    """The same channels as the scan's first file gave."""
    traces = []
    with _sources(file, data) as sources:
        for number, first in firsts.items():
            if number >= len(sources):
                raise ValueError(f"lacks channel {number + 1}, which {first_file.name} has")
            traces.append(trace := sources[number].read())
            _check_alike(trace.timebase, first.timebase, first_file.name)
            if len(trace.samples) != len(first.samples):
                counts = f"{len(trace.samples)} segments, but {first_file.name} has {len(first.samples)}"
                raise ValueError(f"has {counts}; the files of a scan must agree")
            if (_saturated(trace, trace.limits) != _saturated(trace, first.limits)).any():
                warnings.warn(
                    f"{file.parent}: some files reach a limit of the range that {first_file.name} does not "
                    "state, so the flags of saturation cannot be trusted",
                    FileWarning,
                    stacklevel=1,
                )
    return traces


def _saturated(trace: Trace, limits: tuple[float, float] | None) -> NDArray[np.bool_]:
    """For each segment."""
    lowest, highest = limits or (-np.inf, np.inf)
    return np.asarray(((trace.samples <= lowest) | (trace.samples >= highest)).any(axis=1))


def _check_alike(own: Timebase, first: Timebase, name: str) -> None:
    apart = max(abs(own.delay - first.delay), abs(own.end - first.end)) * first.rate
    if own.samples != first.samples or apart > 1.01:
        forms = [
            f"{t.samples} samples at {t.rate / 1e6:g} MHz from {t.delay * 1e6:g} us" for t in (own, first)
        ]
        raise ValueError(f"has {forms[0]}, but {name} has {forms[1]}; the traces of a scan must agree")
