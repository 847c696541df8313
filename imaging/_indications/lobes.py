"""The -6 dB region round a peak of an envelope, which is read a bounded piece at a time."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._compute.buffers import Floats

VOXELS = 1 << 21  # the most that is held at once, unless a few rows are more
FLAT = 5.0  # a reflector this many times wider than deep shows its own size, not the beam's
POINT = 8.0  # few beams make a point this many times wider than deep


def slabs(shape: tuple[int, ...]) -> Iterator[slice]:
    rows = max(VOXELS // max(math.prod(shape[1:]), 1), 1)
    return (slice(first, min(first + rows, shape[0])) for first in range(0, shape[0], rows))


def scanned(values: ArrayLike) -> Floats:
    return np.nan_to_num(np.asarray(values, np.float32), nan=0.0, posinf=0.0, neginf=0.0)


def main_lobe(
    envelope: Floats,
    place: NDArray[np.intp],
    peak: float,
    places: NDArray[np.intp],
    pending: NDArray[np.bool_],
) -> tuple[NDArray[np.float64], NDArray[np.float64], float] | None:
    """The corners of the -6 dB region around ``place`` and the peak's depth, in fractional pixels.

    It is None if the region holds a higher peak. Candidates inside the region are struck off ``pending``.
    """
    from scipy import ndimage

    shape = np.array(envelope.shape)
    reach = np.full(shape.size, 8)
    while True:
        stride = np.ones_like(reach)
        while np.prod(counts := np.minimum(2 * reach + 1, shape) // stride) > VOXELS:
            stride[counts.argmax()] *= 2
        seed = np.minimum(reach, place) // stride
        start, stop = place - seed * stride, np.minimum(place + reach + 1, shape)
        window = scanned(envelope[tuple(map(slice, start, stop, stride))])
        labels, _ = ndimage.label(window >= peak / 2, np.ones((3,) * shape.size))
        region = labels == labels[tuple(seed)]
        cells = np.round((places - start) / stride).astype(np.intp)
        near = np.flatnonzero(((cells >= 0) & (cells < region.shape)).all(axis=1))
        pending[near[region[tuple(cells[near].T)]]] = False
        if window[region].max() > peak:
            return None
        box = ndimage.find_objects(region.astype(np.int8))[0]
        low, high = np.array([(side.start, side.stop) for side in box]).T
        cut = ((low == 0) & (start >= stride)) | ((high == region.shape) & (stop < shape))
        if not cut.any():
            break
        reach[cut] *= 3

    lobe = np.where(ndimage.maximum_filter(region, 3), window, 0)
    profiles = [lobe.max(axis=tuple(set(range(lobe.ndim)) - {axis})) for axis in range(lobe.ndim)]
    edges = np.array([_edges(profile, peak / 2) for profile in profiles]).T * stride + start
    return edges[0], edges[1], place[-1] + stride[-1] * _vertex(window[tuple(seed[:-1])], seed[-1])


def chord(image: Floats, place: NDArray[np.intp], axis: int) -> float:
    """How many pixels along ``axis`` stay within 6 dB of the peak at ``place``, without a break."""
    line, at = image[(*place[:axis], slice(None), *place[axis + 1 :])], place[axis]
    breaks = np.flatnonzero(line < line[at] / 2)
    first, last = breaks[breaks < at].max(initial=0), breaks[breaks > at].min(initial=line.size)
    low, high = _edges(line[first : last + 1], line[at] / 2)
    return high - low


def _edges(profile: Floats, level: float) -> tuple[float, float]:
    """Where ``profile`` first rises through ``level`` and last falls through it, or else its ends."""
    first, last = np.flatnonzero(profile >= level)[[0, -1]]

    def overhang(inner: int, outer: int) -> float:
        inside = 0 <= outer < profile.size
        return float((profile[inner] - level) / (profile[inner] - profile[outer])) if inside else 0.0

    return first - overhang(first, first - 1), last + overhang(last, last + 1)


def _vertex(profile: Floats, at: int) -> float:
    """How far from ``at`` the parabola through it and its neighbours peaks."""
    if not 0 < at < profile.size - 1:
        return 0.0
    before, middle, after = profile[at - 1 : at + 2]
    curvature = 2 * middle - before - after
    return float(np.clip((after - before) / (2 * curvature), -0.5, 0.5)) if curvature > 0 else 0.0
