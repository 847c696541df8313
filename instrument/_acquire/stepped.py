"""Taking a line by stopping at every point: a line of a raster, a shot, or one frame of an array."""

import time
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .._scan.recording import Line, ScanInfo
from .rig import Rig
from .scan_plan import scan_section
from .session import Session

_PREVIEW_INTERVAL = 0.1


def take_stepped_line(rig: Rig, info: ScanInfo, index: int, session: Session) -> Line:
    """Move, confirm the arrival, and only then record. Viewers get the line in pieces as it grows."""
    positions, samples = info.positions(index), np.empty(info.line_shape, np.int16)
    stops = info.layout.stops(index)
    unshown: list[slice] = []
    shown_at = time.perf_counter()
    for stop in stops:
        session.checkpoint()
        actual = _arrive(
            rig, info, positions[stop], rig.scanner.info if stop == stops[0] else [info.raster.along]
        )
        samples[stop] = rig.front.acquire()
        session.show_ascan(samples[stop], info.timebase, info.coding, actual)
        unshown.append(stop)
        if len(stops) > 1 and time.perf_counter() - shown_at > _PREVIEW_INTERVAL:
            piece = slice(min(unshown[0].start, stop.start), max(unshown[0].stop, stop.stop))
            session.show_traces(piece.start, Line(index, samples[piece], positions[piece]))
            unshown, shown_at = [], time.perf_counter()
    return Line(index, samples, positions)


def _arrive(rig: Rig, info: ScanInfo, places: NDArray[np.float64], axes: Iterable[str]) -> dict[str, float]:
    """Move ``axes`` sideways to a stop's planned ``places``, and correct those to where they really are."""
    target = {axis: float(places[0, info.columns.index(axis)]) for axis in axes if axis != "z"}
    actual = rig.scanner.move_to(target, scan_section(rig.setup).speed)
    places[:] = [actual.get(axis, planned) for axis, planned in zip(info.columns, places[0], strict=True)]
    return actual
