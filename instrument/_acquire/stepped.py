"""Taking a line by stopping at every point: a line of a raster, a shot, or one frame of an array."""

import time
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .._recording import Line, ScanInfo
from .plan import scan_section
from .rig import Rig
from .session import Session

_PREVIEW_INTERVAL = 0.1


def take_stepped_line(rig: Rig, info: ScanInfo, index: int, session: Session) -> Line:
    """Move, confirm the arrival, and only then record. Viewers get the line in pieces as it grows."""
    positions, samples = info.positions(index), np.empty(info.line_shape, np.int16)
    points = range(len(positions))[:: -1 if info.raster.is_reversed(index) else 1]
    unshown, shown_at = points[0], time.perf_counter()
    for point in points:
        session.checkpoint()
        actual = _arrive(
            rig, info, positions[point], rig.scanner.info if point == points[0] else [info.raster.along]
        )
        samples[point] = rig.front.acquire()
        session.show_ascan(samples[point], info.timebase, info.coding, actual)
        if time.perf_counter() - shown_at > _PREVIEW_INTERVAL:
            piece = slice(min(unshown, point), max(unshown, point) + 1)
            session.show_traces(piece.start, Line(index, samples[piece], positions[piece]))
            unshown, shown_at = point + points.step, time.perf_counter()
    return Line(index, samples, positions)


def take_frame(rig: Rig, info: ScanInfo, index: int, session: Session) -> Line:
    session.checkpoint()
    positions = info.positions(index)
    actual = _arrive(rig, info, positions[0], rig.scanner.info)
    positions[1:] = positions[0]
    samples = rig.front.acquire()
    session.show_ascan(samples, info.timebase, info.coding, actual)
    return Line(index, samples, positions)


def _arrive(rig: Rig, info: ScanInfo, place: NDArray[np.float64], axes: Iterable[str]) -> dict[str, float]:
    """Move ``axes`` sideways to the planned ``place``, and correct it to where they really are."""
    target = {axis: float(place[info.columns.index(axis)]) for axis in axes if axis != "z"}
    actual = rig.scanner.move_to(target, scan_section(rig.setup).speed)
    place[:] = [actual.get(axis, planned) for axis, planned in zip(info.columns, place, strict=True)]
    return actual
