"""A stored line of A-scans, and its picture by depth or by time."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import Line, ScanInfo
from .._stream.messages import Message
from .plane import Picture

_MOST_DEPTHS = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class RawLine:
    """A line's A-scans on one ``channel``, as stored (points, time), and their envelope."""

    samples: NDArray[np.generic]
    picture: Picture | None
    channel: int = 0


def channel_samples(info: ScanInfo, line: Message, channel: int) -> NDArray[np.generic]:
    """One channel's A-scans (points, time) out of a message that holds them all."""
    assert line.array is not None
    return info.split(Line(0, line.array, np.empty(0))).channels[channel]


def section_of(
    info: ScanInfo, channel: int, depths: tuple[imaging.DepthScale, NDArray[np.float64]] | None, line: Message
) -> RawLine:
    """Echoes are drawn by time, or straight below the probe over the ``depths`` of the focused image."""
    samples = channel_samples(info, line, channel)
    timebase, coding = info.channels[channel].timebase, info.channels[channel].coding
    points = info.raster.points
    volts = coding.volts(samples[:: 1 if points.step > 0 else -1])
    envelope = imaging.envelope(np.nan_to_num(volts - volts.mean(axis=-1, keepdims=True)))
    across = (info.raster.along, np.sort(points.values))
    if depths is None or depths[1].size < 2:
        values, down = envelope.T.copy(), ("time", timebase.times)
    else:
        values, down = _by_depth(envelope, timebase, *depths)
    return RawLine(samples, Picture(values, across, down, coding.unit, of_probe=depths is None), channel)


def _by_depth(
    envelope: NDArray[np.float32],
    timebase: imaging.Timebase,
    scale: imaging.DepthScale,
    z: NDArray[np.float64],
) -> tuple[NDArray[np.float32], tuple[str, NDArray[np.float64]]]:
    depths, step = np.linspace(z[0], z[-1], min(timebase.samples, _MOST_DEPTHS) + 1, retstep=True)
    times = scale.time_at_z(np.append(depths, z[-1] + step) - step / 2)
    edges = (times - timebase.delay) * timebase.rate
    starts = np.clip(np.rint(edges), 0, timebase.samples - 1).astype(int)
    values = np.maximum.reduceat(envelope, starts, axis=1)[:, :-1].T.copy()
    values[(edges[1:] < 0) | (edges[:-1] > timebase.samples)] = np.nan
    return values, ("z", depths)
