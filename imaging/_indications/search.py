"""The reflectors in a focused image, with their positions and -6 dB sizes.

The envelope is only ever sliced, a bounded piece at a time, so it may be a data set on disk.
"""

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._compute.buffers import Floats
from .._model.nouns import Image
from .background import background
from .lobes import FLAT, POINT, main_lobe, scanned, slabs

_CANDIDATES = 20_000
_SIDE_LOBE_HEIGHT = 0.3
_SIDE_LOBE_REACH = 2.0  # in -6 dB widths from the edge of the main lobe


@dataclass(frozen=True)
class Indication:
    """A reflector. Its region is what lies within 6 dB of its peak.

    Attributes:
        x, y: The middle of the region, in m. ``y`` is None in a 2-D image.
        z: The peak's distance from the probe, in m.
        peak: The envelope's value there, with ``gain`` included.
        size_x, size_y, size_z: The extent of the region, in m. ``size_y`` is None in a 2-D image.
        depth: Below the part's face, in m; None where only the image is known.
        gain: The time gain at the peak, in dB.
        cut: Whether the region reaches the edge of what was imaged, so that the reflector may be larger,
            stronger and centred elsewhere.
    """

    x: float
    y: float | None
    z: float
    peak: float
    size_x: float
    size_y: float | None
    size_z: float
    _: KW_ONLY
    depth: float | None = field(default=None, compare=False)
    gain: float = 0.0
    cut: bool = False


def find_indications(
    image: Image,
    *,
    z: tuple[float, float] | None = None,
    threshold: float = -20.0,
    limit: int = 100,
    gain: ArrayLike | None = None,
) -> list[Indication]:
    """The reflectors in a focused image, strongest first.

    Walls, side lobes and noise are left out. What spans half of the scan counts as a wall, unless it ends
    inside the image as a point or a planar flaw does. So does what reaches a corner of the image at z = 0,
    where the ends of a part echo the wave along its surface.

    Args:
        image: Its envelope, (x, z) or (y, x, z), may be a data set on disk.
        z: The first and last depth to report, in m from the probe face; by default all.
        threshold: In dB, 0 or less, from the strongest reflector that is neither a wall nor a large flat
            flaw.
        limit: The most reflectors to return.
        gain: A linear factor for each depth: shape (z,). It counts in peaks, order and threshold, and moves
            no reflector.

    Raises:
        ValueError: The envelope or the gain does not fit the axes, or an argument is out of range.

    Example:
        >>> import numpy as np
        >>> from echotank.imaging import Image, find_indications
        >>> x, z = np.arange(80) * 0.5e-3, np.arange(200) * 0.2e-3
        >>> spot = 0.5 ** (((x[:, None] - 0.012) / 1.5e-3) ** 2 + ((z - 0.025) / 0.6e-3) ** 2)
        >>> (found,) = find_indications(Image(spot.astype(np.float32), x, None, z))
        >>> print(f"{found.x:.4f} {found.z:.4f} {found.size_x:.4f}")
        0.0120 0.0250 0.0030
    """
    axes = [np.asarray(axis) for axis in (image.y, image.x, image.z) if axis is not None]
    envelope = image.envelope
    if tuple(envelope.shape) != tuple(axis.size for axis in axes):
        raise ValueError(f"the image's shape {envelope.shape} does not match the lengths of its axes")
    if not threshold <= 0:
        raise ValueError(f"the threshold is in dB from the strongest indication: 0 or less, not {threshold}")
    if limit < 1:
        raise ValueError(f"the limit must be 1 or more, not {limit}")
    top, bottom = z or (-math.inf, math.inf)
    if not top < bottom:
        raise ValueError(f"the depth range must run from shallow to deep, not {z}")
    factors = np.ones(axes[-1].size) if gain is None else np.asarray(gain, np.float64)
    if factors.shape != axes[-1].shape or not (np.isfinite(factors) & (factors > 0)).all():
        raise ValueError(f"the gain must be a positive factor for each of the {axes[-1].size} depths")
    if 0 in envelope.shape:
        return []

    wanted = (top <= axes[-1]) & (axes[-1] <= bottom)
    steps = np.array([np.ptp(axis) / max(axis.size - 1, 1) for axis in axes])
    places, peaks = _candidates(envelope, *background(envelope, steps))
    pending = np.ones(len(peaks), bool)
    found: list[Indication] = []
    least, most_gain = 0.0, factors.max()
    for number, (place, peak) in enumerate(zip(places, peaks, strict=True)):
        factor = float(factors[place[-1]])
        gained = float(peak) * factor
        if peak * most_gain < least:
            break
        if gained < least:
            continue
        lobe = main_lobe(envelope, place, peak, places, pending) if pending[number] else None
        if lobe is None:
            continue
        low, high, depth = lobe
        sizes = (high - low) * steps
        width = min([*sizes[:-1][sizes[:-1] > 0], FLAT * sizes[-1]])
        reach = _SIDE_LOBE_REACH * np.maximum([*[width] * (len(axes) - 1), sizes[-1]], 1e-12)
        beyond = np.maximum(np.maximum(low - places, places - high), 0) * steps / reach
        pending &= (peaks > _SIDE_LOBE_HEIGHT * peak) | ((beyond**2).sum(axis=1) > 1)
        on_surface = low[-1] == 0 and axes[-1][0] <= 0
        in_corner = on_surface and (low[-2] == 0 or high[-2] == envelope.shape[-2] - 1)
        if in_corner or not wanted[place[-1]] or _is_edge_fringe(envelope, place, peak, low, high):
            continue
        share = np.prod((high - low + 1)[:-1] / envelope.shape[:-1])
        if sizes[:-1].min() < (POINT if share < 0.1 else FLAT) * sizes[-1]:
            least = max(least, gained * 10 ** (threshold / 20))
        centre = [*(low + high)[:-1] / 2, depth]
        *y, x, at = (
            float(np.interp(i, range(axis.size), axis)) for i, axis in zip(centre, axes, strict=True)
        )
        size_y = float(sizes[0]) if y else None
        place_and_size = x, y[0] if y else None, at, gained, float(sizes[-2]), size_y, float(sizes[-1])
        cut = _is_cut(envelope, place, low, high)
        found.append(Indication(*place_and_size, gain=20 * math.log10(factor), cut=cut))
        found.sort(key=lambda each: -each.peak)
        if len(found) >= limit:
            least = max(least, found[limit - 1].peak)
    return [each for each in found[:limit] if each.peak >= least]


def _is_cut(
    envelope: Floats, place: NDArray[np.intp], low: NDArray[np.float64], high: NDArray[np.float64]
) -> bool:
    """Whether the lobe from ``low`` to ``high`` ends at the image's edge, or where nothing was scanned."""
    for axis, size in enumerate(envelope.shape):
        if size == 1:
            continue
        if low[axis] <= 0 or high[axis] >= size - 1:
            return True
        for beyond in (math.floor(low[axis]), math.ceil(high[axis])):
            if np.isnan(envelope[(*place[:axis], beyond, *place[axis + 1 :])]):
                return True
    return False


def color_levels(values: ArrayLike, *, floor_db: float | None = None) -> tuple[float, float]:
    """The ends of a colour bar that spans every finite value, so that not even one pixel is clipped.

    Args:
        values: A map or an image of any shape.
        floor_db: A level below 0 dB, such as -40. If the largest value is positive, the lower end is that far
            below it instead.

    Returns:
        The lower and the upper end. They always differ, and are 0 and 1 if nothing is finite.
    """
    if floor_db is not None and not floor_db < 0:
        raise ValueError(f"floor_db must be below 0, not {floor_db}")
    array = values if getattr(values, "shape", ()) else np.atleast_1d(values)
    low, high = math.inf, -math.inf
    for rows in slabs(np.shape(array)):
        slab = np.asarray(array[rows])  # type: ignore[index]
        finite = slab[np.isfinite(slab)]
        if finite.size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    if floor_db is not None and high > 0:
        return high * 10 ** (floor_db / 20), high
    if low < high:
        return low, high
    return (min(low, 0.0), max(high, 0.0)) if low == high != 0 else (0.0, 1.0)


def _candidates(
    envelope: Floats, nearest: list[NDArray[np.intp]], floor: Floats
) -> tuple[NDArray[np.intp], Floats]:
    """The strongest local maxima over the floor: indices (n, axes) and values (n,), in falling order."""
    from scipy import ndimage

    places, peaks = np.empty((0, floor.ndim), np.intp), np.empty(0, np.float32)
    for rows in slabs(envelope.shape):
        first = max(rows.start - 1, 0)
        slab = scanned(envelope[first : rows.stop + 1])
        own = slice(rows.start - first, rows.stop - first)
        above = slab[own] > floor[np.ix_(nearest[0][rows], *nearest[1:])]
        if not above.any():
            continue
        above &= slab[own] == ndimage.maximum_filter(slab, 3)[own]
        new = np.argwhere(above)
        new[:, 0] += rows.start
        places, peaks = np.concatenate([places, new]), np.concatenate([peaks, slab[own][above]])
        strongest = np.argsort(-peaks, kind="stable")[:_CANDIDATES]
        places, peaks = places[strongest], peaks[strongest]
    return places, peaks


def _is_edge_fringe(
    envelope: Floats,
    place: NDArray[np.intp],
    peak: float,
    low: NDArray[np.float64],
    high: NDArray[np.float64],
) -> bool:
    """Whether the lobe from ``low`` to ``high`` comes from where the scan's edges cut off a wall's echo.

    Migration draws an arc up from each edge. The arcs meet in phase in the middle of the scan, just above the
    wall, in a row of fringes. A reflector at that place has no such neighbours.
    """
    middle = (np.array(envelope.shape) - 1) / 2
    if not ((low <= middle) & (middle <= high))[:-1].all():
        return False
    *y, x, z = place.tolist()
    width, depth = np.ceil(high - low)[-2:].astype(int).tolist()
    row, column = scanned(envelope[(*y, slice(None), z)]), scanned(envelope[(*y, x, slice(z, None))])
    flank = min(side[width : 2 * width + 1].max(initial=0) for side in (row[x:], row[x::-1]))
    return bool(flank > _SIDE_LOBE_HEIGHT * peak and column[: 3 * depth].max(initial=0) > 2 * peak)
