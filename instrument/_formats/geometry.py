"""From the positions and delays that a file lists to a raster and a firing."""

import contextlib
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.axes import Steps
from .._scan.path import ScanPath
from .._scan.recording import MOST_LINE_BYTES
from .._setup import setup_from_tables

Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
Law = tuple[Indices, Doubles, Doubles]  # elements from 0, their delays and their weights

ANY_STEP = 1e-3  # of an axis with one position
_SAME_PLACE = 1e-6
_FLAT = 2e-5


def flat_elements(heights: Doubles) -> str | None:
    """Why elements at ``heights`` cannot be imaged with, if they cannot."""
    if heights.size and not np.ptp(heights) < _FLAT:
        return "the array's elements do not lie in one plane, and echotank focuses with flat arrays only"
    return None


def raster_through(places: Doubles) -> tuple[ScanPath, int, str | None]:
    """The raster that ``places`` (n, 3) follow in turn, the repeats at each, and why they follow none."""
    if not np.isfinite(places).all():
        raise ValueError("some of the probe's positions are not finite")
    moves = np.flatnonzero(np.abs(np.diff(places[:, :2], axis=0)).max(axis=1, initial=0) > _SAME_PLACE) + 1
    repeats = int(np.gcd.reduce([*moves, len(places)]))
    xy = places[::repeats, :2]
    hops = np.abs(np.diff(xy, axis=0))
    axis = int(np.median(hops, axis=0).argmax()) if len(hops) else 0
    along, across = xy[:, axis], xy[:, 1 - axis]
    turns = np.flatnonzero(hops[:, 1 - axis] > 0.2 * hops[:, 1 - axis].max(initial=0)) + 1
    points = int(turns[0]) if turns.size and turns[0] > 1 and not (turns % turns[0]).any() else len(xy)
    name: Literal["x", "y"] = "y" if axis else "x"
    ends = along[0], along[points - 1]
    raster = ScanPath(
        points=_steps(along[:points]),
        lines=_steps(across[::points]),
        along=name,
        z=float(places[0, 2]),
        serpentine=bool(points < len(xy) and abs(along[points] - ends[1]) < abs(along[points] - ends[0])),
    )
    line, point = np.divmod(np.arange(len(xy)), points)
    point = np.where(raster.serpentine & (line % 2 == 1), points - 1 - point, point)
    step = abs(raster.points.step)
    first, last = sorted(ends)
    inside = (along > first - step / 2) & (along < last + step / 2)
    on_line = np.abs(across - raster.lines.values[line]) < step / 2
    on_point = np.abs(along - raster.points.values[point]) < step / 2
    regular = on_line.all() and (inside if points == len(xy) else on_point).all()
    return raster, repeats, None if regular else "the probe's positions follow neither a line nor a raster"


def _steps(values: Doubles) -> Steps:
    step = float(values[-1] - values[0]) / max(len(values) - 1, 1)
    return Steps(float(values[0]), float(f"{step:.12g}") or ANY_STEP, len(values))


def grid(x: Steps, y: Steps, along: Literal["x", "y"], **more: Any) -> ScanPath:
    return ScanPath(points=(x, y)["xy".index(along)], lines=(y, x)["xy".index(along)], along=along, **more)


def firing_of(
    laws: list[Law], sent: Indices, received: Indices, tables: dict[str, Any], notes: list[str]
) -> tuple[imaging.Pairs | imaging.PlaneWaves, Indices | None]:
    """How a frame was fired, where A-scan ``a`` is element ``received[a]`` hearing ``laws[sent[a]]``.

    With plane waves comes the A-scan to take for each wave and element in turn, or -1 where there is none.
    """
    if all(len(elements) == 1 for elements, _, _ in laws):
        if any(delays.any() for _, delays, _ in laws):
            notes.append("the firing delays of single elements are not used")
        return imaging.Pairs(np.array([elements[0] for elements, _, _ in laws])[sent], received), None
    laws, sent = _merged(laws, sent, received)
    setup = setup_from_tables({name: tables[name] for name in ("probe", "part") if tables[name]}, "the file")
    probe = setup.probe.probe()
    centres = np.array(probe.elements)
    if len(laws) * len(centres) > MOST_LINE_BYTES // 64:
        raise ValueError(f"has {len(laws):,} waves of {len(centres):,} elements, which is over the limit")
    plane = np.column_stack([np.ones(len(centres)), centres - centres.mean(axis=0)])
    table = np.empty((len(laws), len(centres)))
    for row, (elements, delays, _) in zip(table, laws, strict=True):
        if not np.isfinite(delays).all():
            raise ValueError("some of the firing delays are not finite")
        row[:] = plane @ np.linalg.lstsq(plane[elements], delays, rcond=1e-9)[0]
        row[elements] = delays
    if min(len(elements) for elements, _, _ in laws) < len(centres) - len(probe.dead):
        notes.append("some waves were fired by part of the array, and are imaged as if by all of it")
    gains = [np.abs(weights).max() for _, _, weights in laws]
    waves = imaging.PlaneWaves(0.0, 0.0, table, gains)
    if setup.part is not None:
        with contextlib.suppress(ValueError):  # imaging fits the angles again, and says what is wrong
            waves = imaging.PlaneWaves.from_delays(probe, setup.part.medium(), table, gains=gains)
    order = np.full(table.size, -1)
    order[sent * len(centres) + received] = np.arange(len(sent))
    return waves, order


def _merged(laws: list[Law], sent: Indices, received: Indices) -> tuple[list[Law], Indices]:
    """Take equal laws as one, where a file has a copy for each A-scan and not a wave that is repeated."""
    firsts: dict[bytes, int] = {}
    equal = np.array([firsts.setdefault(np.array(law).tobytes(), n) for n, law in enumerate(laws)])
    kept, merged = np.unique(equal[sent], return_inverse=True)
    if len(np.unique([merged, received], axis=1).T) < len(sent):
        return laws, sent
    return [laws[number] for number in kept], merged


def rearranged(traces: NDArray[Any], order: Indices | None) -> NDArray[Any]:
    """The rows ``order`` of ``traces``, with silence for -1."""
    return traces if order is None else np.where(order[:, None] < 0, 0, traces[order])
