"""A bare array of A-scans, described by the ``[data]`` table of a set-up."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.axes import TANK_AXES, Steps
from .._scan.channels import Coding
from .._scan.path import ScanPath
from .._setup import Setup, tables_of
from .._setup.data import DataSection
from .._setup.fields import angles_in
from .._setup.scan_section import MAP_ORDER, plane_of
from .byte_arrays import Stored
from .foreign import ForeignRecording, foreign_info, sample_type
from .geometry import ANY_STEP
from .radio_frequency import carrier_of, from_iq
from .variable_choice import likely_variables, listing, named_variable
from .variables import Variables

_WITHIN_FRAME = ("tx", "angle", "pair", "rx")
_GUESSES = {1: ["time"], 2: ["x", "time"], 3: ["y", "x", "time"]}


def open_plain(path: Path, variables: Variables, setup: Setup) -> ForeignRecording:
    data = setup.data or DataSection()
    name, array = _variable(variables, data)
    carrier = carrier_of(data) if array.dtype.kind == "c" else None
    coding = described_coding(np.dtype(np.float32) if carrier else array.dtype, data)
    if not data.axes or data.rate is None:
        missing = " and ".join(f"data.{key}" for key in ("axes", "rate") if not getattr(data, key))
        raise ValueError(f"is a bare array, and needs {missing}. {_example(variables, name, array)}")
    axes = _axes(array.shape, data.axes)
    sizes = dict.fromkeys(data.axes, 1) | {a: n for a, n in zip(axes, array.shape, strict=True) if a}
    firing = _firing(sizes, data, setup)
    raster = described_raster(sizes, data)
    frames = sizes.get("frame", 1)
    info = foreign_info(
        path,
        {"probe": tables_of(setup.probe)},
        raster=raster,
        firing=firing,
        frames=frames,
        timebase=imaging.Timebase(data.rate, data.delay or 0.0, sizes["time"]),
        coding=coding,
    )

    def samples(index: int) -> NDArray[Any]:
        fixed = {raster.across: index, "": 0}
        if firing is not None:  # frames are stored in the order of travel, which is our order too
            line, point, frame = np.unravel_index(index, (raster.lines.count, raster.points.count, frames))
            fixed = {raster.across: int(line), raster.along: int(point), "frame": int(frame), "": 0}
        block = array[tuple(fixed.get(axis, slice(None)) for axis in axes)]
        kept = [axis for axis in axes if axis not in fixed]
        wanted = [axis for axis in (raster.along, *_WITHIN_FRAME, "time") if axis in kept]
        block = block.transpose([kept.index(axis) for axis in wanted]).reshape(info.line_shape)
        return block[::-1] if firing is None and raster.is_reversed(index) else block

    obstacle = missing_steps(raster, data)
    if carrier:
        restored, read = from_iq(info, samples, carrier)
        return ForeignRecording(path, restored, read, obstacle=obstacle)
    return ForeignRecording(path, info, samples, obstacle=obstacle)


def described_coding(dtype: np.dtype[Any], data: DataSection) -> Coding:
    limits = np.iinfo(dtype) if dtype.kind in "iu" and dtype.itemsize <= 2 else None
    return Coding(
        dtype=sample_type(dtype),
        scale=data.scale or 1.0,
        offset=data.offset,
        clip=(limits.min, limits.max) if limits and data.scale else None,
        unit="V" if data.scale else "a.u.",
    )


def described_raster(sizes: Mapping[str, int], data: DataSection) -> ScanPath:
    """The path over those axes of the tank that have ``sizes``."""
    plane = plane_of({axis for axis in MAP_ORDER if axis in sizes} or {"x"})
    steps = {
        axis: Steps(data.start_of(axis), data.step_of(axis) or ANY_STEP, sizes.get(axis, 1)) for axis in plane
    }
    columns, rows = plane
    along = data.along or (rows if steps[columns].count == 1 < steps[rows].count else columns)
    return ScanPath(
        points=steps[along],
        lines=steps[rows if along == columns else columns],
        along=along,
        serpentine=data.serpentine,
        plane=plane,
        x=0.0 if "x" in plane else data.x_start,
        y=0.0 if "y" in plane else data.y_start,
        z=0.0 if "z" in plane else data.z_start,
    )


def missing_steps(raster: ScanPath, data: DataSection) -> str | None:
    lacking = [axis for axis, steps in raster.spans.items() if steps.count > 1 and not data.step_of(axis)]
    keys = [f'{axis}_step = "1 {TANK_AXES[axis].shown_unit}"' for axis in lacking]
    if not keys:
        return None
    return (
        "the distance between A-scans is not known; add --setup FILE, with the true values for "
        f"{' and '.join(keys)} under [data] in that file"
    )


def _variable(variables: Variables, data: DataSection) -> tuple[str, Stored]:
    if data.variable is not None and list(variables) != ["array"]:
        return named_variable(variables, data.variable)
    name, *others = likely_variables(variables)
    if data.axes and others:
        raise ValueError(
            f"holds several arrays, and needs data.variable. {_example(variables, name, variables[name])}"
        )
    return name, variables[name]


def _example(variables: Variables, name: str, array: Stored) -> str:
    shape = array.shape
    sizes = [size for size in shape if size > 1]
    axes = _GUESSES.get(len(sizes), ["frame", "tx", "rx", "time"])
    axes = axes[::-1] if sizes and sizes[0] > sizes[-1] else axes
    lines = [
        "[data]",
        *([f"variable = '{name}'"] if list(variables) != [name] else []),
        f"axes = {json.dumps(axes)}  # in the order of the shape {shape}",
        'rate = "100 MHz"',
        'delay = "0 us"  # of the first sample',
        *(f'{axis}_step = "1 mm"' for axis in "xy" if axis in axes),
    ]
    return "\n".join(
        [
            f"It holds {listing(variables)}. Add --setup FILE, with the true values in lines like these:",
            *lines,
        ]
    )


def _axes(shape: tuple[int, ...], named: tuple[str, ...]) -> list[str]:
    """The name of each axis of ``shape``. One of size 1 may go unnamed, or be lacking at the end."""
    if len(named) == len(shape) or (
        len(shape) == 2 and len(named) == 3 and named[-1] in ("y", "z", "theta", "frame")
    ):
        return list(named[: len(shape)])
    if sum(size != 1 for size in shape) != len(named):
        raise ValueError(f"data.axes names {len(named)} axes, but the array has the shape {shape}")
    names = iter(named)
    return [next(names) if size != 1 else "" for size in shape]


def _firing(
    sizes: dict[str, int], data: DataSection, setup: Setup
) -> imaging.Pairs | imaging.PlaneWaves | None:
    found = {axis: sizes[axis] for axis in _WITHIN_FRAME if axis in sizes}
    if not found:
        return None
    probe = setup.probe.probe()
    if not (count := len(probe.elements)):
        raise ValueError(
            'holds the frames of an array; describe it, like [probe] elements = 64, pitch = "0.6 mm"'
        )
    if found in ({"tx": count, "rx": count}, {"pair": count * count}):
        return imaging.Pairs.full(count)
    if found == {"pair": count * (count + 1) // 2}:
        return imaging.Pairs.half(count)
    angles = angles_in(data.angles) if data.angles else []
    if found != {"angle": len(angles), "rx": count}:
        given = f"{count} elements" + f" and {len(angles)} angles" * bool(angles)
        raise ValueError(f"its axes have the sizes {found}, which do not fit the set-up's {given}")
    if setup.part is None:
        raise ValueError("holds plane waves, whose angles need the sound speeds; give [[part.layers]]")
    any_path = 1.0 if setup.part.finds_water_path else None  # the delays do not depend on it
    return imaging.PlaneWaves.steered(probe, setup.part.medium(any_path), angles)
