"""Scans in the MATLAB layout of the Synaptus toolbox: ``ptx`` or ``ptxy`` with loose SI variables."""

from pathlib import Path
from typing import Any

import numpy as np

from echotank.imaging import Timebase

from .._scan.axes import Steps
from .._scan.channels import Coding
from .._scan.path import ScanPath
from .._setup.units import format_quantity
from .foreign import ForeignRecording, foreign_info, sample_type
from .variables import Variables, numbers

_MOST_LAYERS = 64


def is_synaptus(variables: Variables) -> bool:
    return "ptxy" in variables or "ptx" in variables


def open_synaptus(path: Path, variables: Variables) -> ForeignRecording:
    def number(name: str, default: float | None = None) -> float:
        values = numbers(variables, name)
        if values.size == 1:
            return float(values[0])
        if values.size or default is None:
            raise ValueError(f"the variable {name} must be one number; it has {values.size}")
        return default

    def written(name: str, unit: str) -> list[str]:
        values = numbers(variables, name)[:_MOST_LAYERS]
        return [format_quantity(value, unit) for value in values[np.isfinite(values)].tolist()]

    samples = variables["ptxy" if "ptxy" in variables else "ptx"]
    coding = Coding(dtype=sample_type(samples.dtype), unit="a.u.")
    if len(samples.shape) not in (2, 3):
        raise ValueError(f"the samples must be (time, x) or (time, x, y), not {samples.shape}")
    tables: dict[str, Any] = {"probe": {}, "imaging": {}}
    for key, name, unit in (("diameter", "transDiam", "m"), ("frequency", "fc", "Hz")):
        tables["probe"].update(zip([key], written(name, unit), strict=False))
    if "fLow" in variables and "fHigh" in variables:
        tables["imaging"]["band"] = [
            format_quantity(max(number(name), 1e3), "Hz") for name in ("fLow", "fHigh")
        ]
    notes = []
    if layers := [{"speed": speed} for speed in written("cc", "m/s")]:
        for layer, thickness in zip(
            layers, written("thick", "m") or ["auto"][: len(layers) - 1], strict=False
        ):
            layer["thickness"] = thickness
        # Nothing can be placed under a layer of unknown thickness.
        known = sum("thickness" in layer for layer in layers) + 1
        tables["part"] = {"layers": layers[:known]}
        if known < len(layers):
            notes.append(
                f"the file gives {len(layers)} sound speeds but no thickness for layer {known}, so unless "
                "--layer or a set-up gives the layers, depths below that layer are wrong"
            )
    length, points, lines = (*samples.shape, 1)[:3]
    x_step = number("xStep")
    y_step = number("yStep", None if lines > 1 else x_step)
    info = foreign_info(
        path,
        tables,
        raster=ScanPath(points=Steps(0.0, x_step, points), lines=Steps(0.0, y_step, lines)),
        timebase=Timebase(number("fs"), number("tDelay", 0.0), length),
        coding=coding,
    )
    axes = len(samples.shape)
    return ForeignRecording(
        path, info, lambda index: samples[(slice(None), slice(None), index)[:axes]].T, notes=notes
    )
