"""Taking a line by stopping at every point: a line of a raster, a shot, or one frame of an array."""

import time

import numpy as np
from numpy.typing import NDArray

from .._scan.recording import Line, ScanInfo
from .path_follower import PathFollower
from .rig import Rig
from .session import Session

_PREVIEW_INTERVAL = 0.1


def take_stepped_line(rig: Rig, follower: PathFollower, info: ScanInfo, index: int, session: Session) -> Line:
    """Move, confirm the arrival, and only then record. Viewers get the line in pieces as it grows."""
    line = blank_line(info, index)
    positions = line.positions
    stops = info.layout.stops(index)
    unshown: list[slice] = []
    shown_at = time.perf_counter()
    for stop in stops:
        session.checkpoint()
        actual = _arrive(follower, info, positions[stop], is_first=stop == stops[0])
        ascans = rig.front.acquire()
        for samples, taken in zip(line.channels, ascans, strict=True):
            samples[stop] = taken
        session.show_ascan(ascans, info.channels, actual)
        unshown.append(stop)
        if len(stops) > 1 and time.perf_counter() - shown_at > _PREVIEW_INTERVAL:
            piece = slice(min(unshown[0].start, stop.start), max(unshown[0].stop, stop.stop))
            session.show_traces(piece.start, _piece(line, piece))
            unshown, shown_at = [], time.perf_counter()
    return line


def blank_line(info: ScanInfo, index: int) -> Line:
    """A line at its planned positions, whose samples are still to be taken."""
    first, *others = (
        np.empty((info.layout.traces, each.timebase.samples), np.int16) for each in info.channels
    )
    return Line(index, first, info.positions(index), tuple(others))


def _piece(line: Line, points: slice) -> Line:
    others = tuple(samples[points] for samples in line.others)
    return Line(line.index, line.samples[points], line.positions[points], others)


def _arrive(
    follower: PathFollower, info: ScanInfo, places: NDArray[np.float64], *, is_first: bool
) -> dict[str, float]:
    """Move to a stop's planned ``places``, and correct those to where they really are."""
    planned = dict(zip(info.columns, places[0].tolist(), strict=True))
    if is_first:
        actual = follower.go_to({axis: value for axis, value in planned.items() if axis in info.layout.spans})
    else:
        actual = follower.step_to({info.raster.along: planned[info.raster.along]})
    places[:] = [actual.get(axis, value) for axis, value in planned.items()]
    return actual
