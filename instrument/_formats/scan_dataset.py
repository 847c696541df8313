"""A scan as an xarray Dataset, in volts, metres, radians and seconds."""

import functools
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from echotank.imaging import PlaneWaves, Timebase

from .._scan.axes import TANK_AXES, Steps
from .._scan.channels import Coding
from .._scan.layouts import Frames, Layout, Shots
from .._scan.recording import Line, Recording
from .lazy_arrays import Indices, from_lines, lazy_variable


@dataclass(frozen=True)
class _Grid:
    """Which line, and which A-scan of it, lies at each place of the ``dimensions``.

    Where all the A-scans of a line are taken at one place, ``at_one_place`` is true.
    """

    dimensions: tuple[str, ...]
    lines: xarray.Variable
    traces: xarray.Variable
    at_one_place: bool = False
    coordinates: dict[str, xarray.Variable] = field(default_factory=dict)


def scan_dataset(scan: Recording) -> xarray.Dataset:
    info = scan.info
    grid = _grid(info.layout)
    known = {**grid.lines.sizes, **grid.traces.sizes}
    sizes = {name: known[name] for name in grid.dimensions}
    coordinates = _planned(info.layout, grid.dimensions) | grid.coordinates
    positions = {f"actual_{axis}": _actual(scan, grid, sizes, axis) for axis in info.columns}
    clocks: dict[Timebase, str] = {}
    for channel in info.channels:
        name = clocks.setdefault(channel.timebase, f"time_{channel.name}" if clocks else "time")
        coordinates[name] = xarray.Variable(name, channel.timebase.times, {"units": "s"})
    signals: dict[str, xarray.Variable] = {}
    for number, channel in enumerate(info.channels):
        take = functools.partial(_volts, number, channel.coding)
        signals[free_name(channel.name, {*coordinates, *positions, *signals})] = lazy_variable(
            sizes | {clocks[channel.timebase]: channel.timebase.samples},
            np.float32,
            from_lines(scan, grid.lines, grid.traces, grid.dimensions, np.float32, take),
            units=channel.coding.unit,
            one_way=int(channel.one_way),
        )
    attributes = {
        "id": info.id,
        "created": info.created,
        "kind": info.kind,
        "lines_stored": scan.lines_stored,
        "lines_planned": info.lines_planned,
        "setup": info.setup.to_toml(),
    }
    return xarray.Dataset(signals | positions, coordinates, attributes)


def free_name(name: str, taken: Container[str]) -> str:
    """A user's ``name``, with an underscore after it where it is one of ours."""
    while name in taken:
        name += "_"
    return name


def _volts(number: int, coding: Coding, line: Line, traces: NDArray[np.intp], times: Indices) -> NDArray[Any]:
    return coding.volts(line.channels[number][np.ix_(traces, *times)])


def _actual(scan: Recording, grid: _Grid, sizes: dict[str, int], axis: str) -> xarray.Variable:
    column = scan.info.columns.index(axis)
    traces = xarray.Variable((), 0) if grid.at_one_place else grid.traces
    sizes = {name: size for name, size in sizes.items() if name in (*grid.lines.dims, *traces.dims)}

    def take(line: Line, numbers: NDArray[np.intp], later: Indices) -> NDArray[Any]:
        return line.positions[numbers, column]

    read = from_lines(scan, grid.lines, traces, tuple(sizes), np.float64, take)
    return lazy_variable(sizes, np.float64, read, units=TANK_AXES[axis].unit)


def _planned(layout: Layout, dimensions: tuple[str, ...]) -> dict[str, xarray.Variable]:
    """Rounded to a picometre, so that ``sel(x=0.003)`` finds its place."""
    places = {name: np.sort(steps.values) for name, steps in layout.spans.items()}
    places |= {name: np.array([place]) for name, place in layout.path.standing.items()}
    coordinates = {}
    for name, values in places.items():
        unit = TANK_AXES[name].unit
        variable = xarray.Variable(name, values.round(12) if unit == "m" else values, {"units": unit})
        coordinates[name] = variable if name in dimensions else variable[0]
    return coordinates


def _rising(name: str, steps: Steps) -> xarray.Variable:
    """The numbers of ``steps``, from the lowest position up."""
    return xarray.Variable(name, np.argsort(steps.values))


def _grid(layout: Layout) -> _Grid:
    path = layout.path
    points = _rising(path.along, path.points)
    if isinstance(layout, Frames):
        return _frames(layout)
    if isinstance(layout, Shots):
        return _Grid(("source", path.along), _rising("source", layout.sources), points)
    return _Grid(path.plane[::-1], _rising(path.across, path.lines), points)


def _frames(layout: Frames) -> _Grid:
    path = layout.path
    stops = np.arange(path.lines.count * path.points.count).reshape(path.lines.count, -1)
    if path.serpentine:
        stops[1::2] = stops[1::2, ::-1].copy()
    stops = stops[np.ix_(np.argsort(path.lines.values), np.argsort(path.points.values))]
    lines = xarray.Variable((path.across, path.along), stops).transpose(*path.plane[::-1])
    traces, coordinates = _firing(layout)
    if layout.repeats > 1:
        coordinates["frame"] = xarray.Variable("frame", np.arange(layout.repeats))
        lines = lines * layout.repeats + coordinates["frame"]
    dimensions = tuple(str(name) for name in (*lines.dims, *traces.dims))
    return _Grid(dimensions, lines, traces, True, coordinates)


def _firing(layout: Frames) -> tuple[xarray.Variable, dict[str, xarray.Variable]]:
    """The number of each A-scan of a frame, and the coordinates that say how it was fired and heard."""
    firing = layout.firing
    centres = np.array(layout.probe.elements)

    def elements(role: str, numbers: NDArray[Any], dimension: str) -> dict[str, xarray.Variable]:
        return {
            role: xarray.Variable(dimension, numbers),
            f"{role}_x": xarray.Variable(dimension, centres[numbers, 0], {"units": "m"}),
            f"{role}_y": xarray.Variable(dimension, centres[numbers, 1], {"units": "m"}),
            f"{role}_dead": xarray.Variable(dimension, np.isin(numbers, layout.probe.dead)),
        }

    if isinstance(firing, PlaneWaves):
        waves, count = firing.delays.shape
        coordinates = elements("rx", np.arange(count), "rx") | {
            "wave": xarray.Variable("wave", np.arange(waves)),
            "polar": xarray.Variable("wave", firing.polar, {"units": "rad"}),
            "azimuth": xarray.Variable("wave", firing.azimuth, {"units": "rad"}),
            "gain": xarray.Variable("wave", firing.gains),
            "firing_delay": xarray.Variable(("wave", "rx"), firing.delays, {"units": "s"}),
        }
        return xarray.Variable(("wave", "rx"), np.arange(layout.traces).reshape(waves, count)), coordinates
    senders, rows = np.unique(firing.transmit, return_inverse=True)
    receivers, columns = np.unique(firing.receive, return_inverse=True)
    matrix = np.full((senders.size, receivers.size), -1)
    matrix[rows, columns] = np.arange(layout.traces)
    if np.count_nonzero(matrix >= 0) < layout.traces:  # a matrix has no room for a pair that is repeated
        coordinates = elements("tx", firing.transmit, "pair") | elements("rx", firing.receive, "pair")
        return xarray.Variable("pair", np.arange(layout.traces)), coordinates
    coordinates = elements("tx", senders, "tx") | elements("rx", receivers, "rx")
    return xarray.Variable(("tx", "rx"), matrix), coordinates
