"""The level that a peak of a focused image must pass to be a reflector, and not noise, grain or a wall.

Most reflectors are small against the scan, so the median at their depth is a fair measure of the background.
One that fills much of the image raises that median, and spans it as a wall does. So the peaks that fail get
a second look, each against its own surroundings.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._compute.buffers import Floats
from . import lobes as _lobes
from .lobes import FLAT, POINT, chord, main_lobe, scanned

_CONTRAST = 6.0  # over the median at the same depth; Rayleigh noise gets there once in 2^36 pixels
_LEAST_CONTRAST = 4.0  # over a peak's own surroundings
_FALSE_ALARMS = 1e-4  # per image of Rayleigh noise, if its median were known exactly
_NUMERICAL_NOISE = 1e-4  # of the brightest pixel
_SECOND_LOOKS = 64
_GAP, _DARK = 0.4, 0.25  # of the peak
_FEW = 8  # widths across the image
_ABRUPT = 0.1  # of a plane's width, from -6 to -12 dB; a bell takes 0.21
_WIDEST = 0.85  # of the image

Doubles = NDArray[np.float64]
Mask = NDArray[np.bool_]


def background(envelope: Floats, steps: Doubles) -> tuple[list[NDArray[np.intp]], Floats]:
    """Each lateral axis' map from pixel to a coarse grid, and the level that a peak must pass on that grid.

    The level is well above the median at that depth, which holds noise and level walls, and 6 dB above the
    level at which the pixel joins something that spans half of the scan, such as a tilted wall. It is lowered
    round each peak that stands out from its own surroundings. ``steps`` are the pixel's sides.
    """
    lateral = envelope.shape[:-1]
    stride = max((math.prod(envelope.shape) / _lobes.VOXELS) ** (1 / len(lateral)), 1.0)
    picks = [np.linspace(0, size - 1, math.ceil(size / stride)).round().astype(np.intp) for size in lateral]
    nearest = [
        np.searchsorted((pick[1:] + pick[:-1]) / 2, range(size))
        for pick, size in zip(picks, lateral, strict=True)
    ]
    coarse = np.array([np.asarray(envelope[row])[tuple(picks[1:])] for row in picks[0]], np.float32)
    columns = np.asarray(np.isfinite(coarse).any(axis=-1))
    coarse = scanned(coarse)
    if not coarse.max() > 0:
        return nearest, coarse

    noise = np.maximum(np.median(coarse[columns], axis=0), _NUMERICAL_NOISE * coarse.max())
    walls = _walls(coarse, columns, _CONTRAST / 2 * noise.min(), widen=stride > 1)
    floor = np.maximum(_CONTRAST * noise, 2 * math.sqrt(2) * walls).astype(np.float32)

    steps = np.maximum(steps * [*[stride] * len(lateral), 1], 1e-12)
    places, peaks = _doubtful(coarse, columns, noise, floor)
    pending = np.ones(len(peaks), bool)
    for _ in range(_SECOND_LOOKS):
        if not pending.any():
            break
        number = pending.argmax()
        place, peak = places[number], peaks[number]
        pending[number] = False
        if _is_grain(coarse, place, noise[place[-1]]):
            continue
        lobe = main_lobe(coarse, place, peak, places, pending)
        if lobe and (look := _Look(coarse, columns, steps, place, *lobe[:2])).is_reflector():
            floor[look.box] = np.minimum(floor[look.box], 0.99 * peak)
    return nearest, floor


def _walls(coarse: Floats, columns: Mask, lowest: float, *, widen: bool) -> Floats:
    """The level, down to ``lowest``, at which each pixel joins something that spans half of ``columns``."""
    from scipy import ndimage

    walls, half = np.zeros_like(coarse), np.count_nonzero(columns) / 2
    level = np.median(coarse[columns].max(axis=-1))
    while level > lowest:
        labels, _ = ndimage.label(coarse >= level, np.ones((3,) * coarse.ndim))
        for label in np.flatnonzero(np.bincount(labels.ravel())[1:] > half) + 1:
            region = labels == label
            if np.count_nonzero(region.any(axis=-1)) > half:
                walls[region & (walls == 0)] = level
        level /= math.sqrt(2)
    return ndimage.maximum_filter(walls, 3) if widen else walls


def _doubtful(coarse: Floats, columns: Mask, noise: Floats, floor: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The peaks under ``floor`` that lead at their depth: indices (n, axes) and falling values (n,)."""
    from scipy import ndimage

    least = np.minimum(_LEAST_CONTRAST * noise, coarse[columns].max(axis=0) / 2)
    doubtful = (coarse >= least) & (coarse <= floor) & (coarse > noise.min())
    doubtful &= coarse == ndimage.maximum_filter(coarse, 3)
    order = np.argsort(-coarse[doubtful], kind="stable")[: _SECOND_LOOKS**2]
    return np.argwhere(doubtful)[order], coarse[doubtful][order]


def _is_grain(coarse: Floats, place: NDArray[np.intp], noise: float) -> bool:
    """Whether a peak is weak for its depth and its column, and too narrow to have raised the ``noise``."""
    weak = coarse[tuple(place)] < _LEAST_CONTRAST * min(noise, np.median(coarse[tuple(place[:-1])]))
    widths = enumerate(coarse.shape[:-1])
    return bool(weak) and all(_FEW * chord(coarse, place, axis) < width for axis, width in widths)


class _Look:
    """A peak at ``place``, its -6 dB box from ``low`` to ``high`` in pixels, and what lies round them."""

    def __init__(
        self,
        image: Floats,
        columns: Mask,
        steps: Doubles,
        place: NDArray[np.intp],
        low: Doubles,
        high: Doubles,
    ) -> None:
        self._image, self._columns, self._low, self._high = image, columns, low, high
        self._depth, self._peak = place[-1], image[tuple(place)]
        self.box = tuple(slice(math.floor(a), math.ceil(b) + 1) for a, b in zip(low, high, strict=True))
        self._pixels = pixels = np.maximum(high - low, 1)
        sizes = pixels * steps
        # The box grows with tilt and with whatever touches the peak; the chords through the peak do not.
        self._chords = np.maximum([chord(image, place, axis) for axis in range(image.ndim)], 1)
        self._aspects = sizes[:-1] / (self._chords[-1] * steps[-1])
        self._whole = (low > 0) & (high < np.array(image.shape) - 1)

        # Distances from the box, in units of its skirt: half its size, or half a beam's for a large flaw.
        skirts = np.minimum(sizes, FLAT * sizes[-1]) / steps / 2
        self._beyond = [
            np.maximum(np.maximum(a - np.arange(size), np.arange(size) - b), 0) / skirt
            for a, b, size, skirt in zip(low, high, image.shape, skirts, strict=True)
        ]
        self._aside: Doubles = np.sqrt(sum(np.ix_(*(each**2 for each in self._beyond[:-1]))))
        self._ridge = image[..., self.box[-1]].max(axis=-1)
        self._inside = columns & (self._aside == 0) & (self._ridge >= self._peak / 2)
        self._outside = columns & (self._aside >= 1)

    def is_reflector(self) -> bool:
        """Whether it ends inside the image as no wall does, and stands out from its surroundings."""
        if not 0 < self._depth < self._image.shape[-1] - 1:
            return False
        axes, total = range(self._ridge.ndim), np.count_nonzero(self._columns)
        wide = np.count_nonzero(self._inside) > total / 3
        if wide and not any(map(self._ends, axes)):
            return False

        # Rayleigh noise passes c times its median in one of 2^(c^2) cells. An image of a few cells holds
        # little but the peak's own skirt to compare it with.
        cells = total * self._image.shape[-1] / self._chords.prod()
        needed = min(max(math.sqrt(math.log2(cells / _FALSE_ALARMS)), _LEAST_CONTRAST), 2 + cells / 4)
        compact = self._whole[-1] and (self._whole[:-1] & (self._aspects < POINT)).any()
        most, around = self._peak / (needed if compact else _CONTRAST), self._around()
        if around > most:
            return False
        if not self._outside.any() or (compact and around < most / 2 and any(map(self._is_one_of_few, axes))):
            return True
        beside = np.median(
            (self._ridge if wide and not compact else self._image[..., self._depth])[self._outside]
        )
        if beside > (max(most, (_GAP if wide else _DARK) * self._peak) if compact else most):
            return False
        return not (wide and self._aspects.min() > FLAT and self._is_outlined_from_above())

    def _around(self) -> float:
        """The median beyond the skirt, out to three sizes; or of the farthest quarter, if there is less."""
        planes, columns = self._beyond[-1] < 6, self._columns & (self._aside < 6)
        distances = np.hypot(self._aside[columns][:, None], self._beyond[-1][planes])
        values = self._image[..., planes][columns]
        return float(np.median(values[distances >= min(1, np.quantile(distances, 0.75))]))

    def _profile(self, axis: int) -> tuple[NDArray[np.intp], Floats]:
        """The scanned pixels along ``axis``, and the largest value in line with the box, over the peak."""
        others = tuple(set(range(self._ridge.ndim)) - {axis})
        band = self._inside.any(axis=axis, keepdims=True) & self._columns
        seen = np.flatnonzero(band.any(axis=others))
        return seen, (self._ridge * band).max(axis=others)[seen] / self._peak

    def _ends(self, axis: int) -> bool:
        """Whether it ends along ``axis`` as a point does, or at a sharp edge as a planar flaw does.

        A wall fades too: slowly under an array, and by 6 dB in the last few pixels of a migrated scan.
        """
        seen, profile = self._profile(axis)
        low, high, pixels, aspect = self._low[axis], self._high[axis], self._pixels[axis], self._aspects[axis]
        dark = seen[profile < _DARK]
        if pixels > _WIDEST * np.ptp(seen):
            return False
        if aspect < POINT and (self._low[-1] > 0 or self._high[-1] < self._image.shape[-1] - 1):
            gaps = dark if aspect > FLAT else seen[profile < _GAP]
            sides = (gaps < low).any(), (gaps > high).any()
            if all(sides) or (any(sides) and aspect < FLAT / 2):
                return True
        edges = [edge for edge in (low, high) if seen[0] < edge < seen[-1]]
        sharp = all((abs(dark - edge) <= 1 + _ABRUPT * pixels).any() for edge in edges)
        return sharp and dark.size > seen.size / 10

    def _is_one_of_few(self, axis: int) -> bool:
        """Whether dark gaps part it from neighbours along ``axis``, too few to be a rough wall's speckle."""
        seen, profile = self._profile(axis)
        gaps = seen[(profile < _DARK) & (self._beyond[axis][seen] < 2)]
        parted = (gaps < self._low[axis]).any() and (gaps > self._high[axis]).any()
        return bool(parted and self._aspects[axis] < FLAT and seen.size < _FEW * self._pixels[axis])

    def _is_outlined_from_above(self) -> bool:
        """Whether a strong echo above has its outline: then it is a repeat, a far wall, or in shadow."""
        from scipy import ndimage

        above = self._image[..., : np.argmax(self._beyond[-1] < 1)]
        tilt = 2 * math.ceil(self._pixels[-1]) + 1
        parts = (ndimage.maximum_filter1d(above[part], tilt) for part in (self._inside, self._outside))
        dim, bright = np.sort([np.median(part, axis=0) for part in parts], axis=0)
        outlined = bright > np.maximum(self._peak / 2, _LEAST_CONTRAST * dim)
        return bool(ndimage.minimum_filter1d(outlined, tilt).any())
