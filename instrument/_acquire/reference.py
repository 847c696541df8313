"""Capturing a reference echo where the probe stands."""

import dataclasses
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._errors import ScanError
from .._scan.axes import Steps
from .._scan.path import STATIONARY, ScanPath
from .._scan.recording import Line, ScanInfo
from .._storage.scan_file import ScanWriter, create_scan_file
from .rig import Rig

_TRACES = 16


def reference_traces(rig: Rig) -> NDArray[np.int16]:
    """Repeats (n, time) of the A-scan; of an array, of the one that looks straight down from its middle."""
    info = ScanInfo(setup=rig.setup, raster=STATIONARY, timebase=rig.timebase, firing=rig.front.firing)
    traces, centres = info.layout.upright()
    number = traces[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
    return np.array([np.atleast_2d(rig.front.acquire())[number].copy() for _ in range(_TRACES)])


def store_reference(path: Path, rig: Rig, traces: NDArray[np.int16]) -> None:
    """A reference echo is a scan of one line, taken without moving."""
    try:
        imaging.reference_echo(traces, rig.timebase)
    except ValueError as error:
        raise ScanError(f"there is no reference echo to capture: {error}") from error
    raster = ScanPath(points=Steps(0.0, 1e-6, len(traces)), lines=Steps(0.0, 1e-6, 1))
    info = ScanInfo(setup=rig.setup, raster=raster, timebase=rig.timebase, coding=rig.coding)
    create_scan_file(path, dataclasses.replace(info, instruments=rig.read_back()))
    with ScanWriter(path) as writer:
        writer.append(Line(0, traces, raster.positions(0)))
