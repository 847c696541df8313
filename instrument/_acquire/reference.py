"""Capturing a reference echo where the probe stands."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._errors import ScanError
from .._scan.axes import Steps
from .._scan.channels import Channel, imaged_channel
from .._scan.path import STATIONARY, ScanPath
from .._scan.recording import Line, ScanInfo
from .._setup import tables_of
from .._storage.scan_file import ScanWriter, create_scan_file
from .rig import Rig
from .safety import Refused

_TRACES = 16


def reference_traces(rig: Rig) -> NDArray[np.int16]:
    """Repeats (n, time) of the A-scan; of an array, of the one that looks straight down from its middle.

    The pulser is switched on for them, and left on.
    """
    channel = rig.channels.index(_echo_channel(rig))
    rig.front.set_enabled(True)
    info = ScanInfo(setup=rig.setup, raster=STATIONARY, timebase=rig.timebase, firing=rig.front.firing)
    traces, centres = info.layout.upright()
    number = traces[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
    return np.array([np.atleast_2d(rig.front.acquire()[channel])[number].copy() for _ in range(_TRACES)])


def store_reference(path: Path, rig: Rig, traces: NDArray[np.int16]) -> None:
    """A reference echo is a scan of one line on the channel that is imaged, taken without moving."""
    channel, setup = _echo_channel(rig), rig.setup
    try:
        imaging.reference_echo(traces, channel.timebase)
    except ValueError as error:
        raise ScanError(f"there is no reference echo to capture: {error}") from error
    if len(setup.channels) > 1:
        kept = [tables_of(each) for each in setup.channels if each.name == channel.name]
        setup = setup.replace({"channels": kept, "gates": None})
    raster = ScanPath(points=Steps(0.0, 1e-6, len(traces)), lines=Steps(0.0, 1e-6, 1))
    info = ScanInfo(
        setup=setup,
        raster=raster,
        timebase=channel.timebase,
        coding=channel.coding,
        channels=(channel,),
        instruments=rig.read_back(),
    )
    create_scan_file(path, info)
    with ScanWriter(path) as writer:
        writer.append(Line(0, traces, raster.positions(0)))


def _echo_channel(rig: Rig) -> Channel:
    channel = imaged_channel(rig.channels, rig.setup.imaging.channel)
    if channel is None:
        raise Refused("there is no reference echo to capture: every channel is one-way")
    return channel
