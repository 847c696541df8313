"""A stored line of A-scans, and its picture by depth."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import ScanInfo
from .._stream.messages import Message
from .plane import Picture

_MOST_DEPTHS = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class RawLine:
    """A line's A-scans as stored (points, time), and their envelope if it can be drawn."""

    samples: NDArray[np.generic]
    picture: Picture | None


def by_depth(
    info: ScanInfo, scale: imaging.DepthScale | None, z: NDArray[np.float64], line: Message
) -> RawLine:
    """Each echo is drawn straight below the probe, over the depths of the focused image."""
    assert line.array is not None
    if scale is None or z.size < 2:
        return RawLine(line.array, None)
    timebase, points = info.timebase, info.raster.points
    volts = info.coding.volts(line.array[:: 1 if points.step > 0 else -1])
    envelope = imaging.envelope(np.nan_to_num(volts - volts.mean(axis=-1, keepdims=True)))
    depths, step = np.linspace(z[0], z[-1], min(timebase.samples, _MOST_DEPTHS) + 1, retstep=True)
    times = scale.time_at_z(np.append(depths, z[-1] + step) - step / 2)
    edges = (times - timebase.delay) * timebase.rate
    starts = np.clip(np.rint(edges), 0, timebase.samples - 1).astype(int)
    values = np.maximum.reduceat(envelope, starts, axis=1)[:, :-1].T.copy()
    values[(edges[1:] < 0) | (edges[:-1] > timebase.samples)] = np.nan
    across = (info.raster.along, np.sort(points.values))
    return RawLine(line.array, Picture(values, across, ("z", depths), info.coding.unit))
