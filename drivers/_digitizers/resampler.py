"""From segments at whatever rate an oscilloscope chose to the samples of a planned record."""

import math

import numpy as np
from numpy.typing import NDArray

from .._roles.digitizer import Record
from .record_window import MARGIN


class Resampler:
    """The filter of `Window`, taken at the record's sample times, which may fall between the scope's.

    Attributes:
        fits: Whether a segment is fast enough, and holds the whole record and the filter's reach.
        interpolates: Whether it is fast enough for samples to be taken between the scope's.
        span: The part of a segment that is used.
    """

    def __init__(self, record: Record, origin: float, interval: float, points: int) -> None:
        from scipy.sparse import csr_array

        self._ratio = ratio = 1 / (interval * record.rate)
        centres = np.round((record.delay - origin) / interval + ratio * np.arange(record.samples), 4)
        reach = 0 if ratio < 1.001 else math.floor(MARGIN * ratio + 1e-3)
        self.interpolates = reach > 0
        columns = np.rint(centres).astype(np.intp)[:, None] + np.arange(-reach, reach + 1)
        self.span = slice(int(columns.min()), int(columns.max()) + 1)
        self.fits = ratio > 0.999 and self.span.start >= 0 and self.span.stop <= points
        self._first = centres[0] - self.span.start
        offsets = columns - centres[:, None]
        taper = np.i0(6.5 * np.sqrt(np.maximum(1 - (offsets / max(reach, 1)) ** 2, 0)))
        taps = np.sinc(0.85 * offsets / ratio) * taper
        taps /= taps.sum(axis=1, keepdims=True)
        starts = np.arange(record.samples + 1) * columns.shape[1]
        self._matrix = csr_array((taps.ravel(), columns.ravel() - self.span.start, starts), dtype=np.float32)

    def reduce(self, codes: NDArray[np.int16], clip: tuple[int, int]) -> NDArray[np.int16]:
        """Codes (segments, samples) from those over `span`. The code nearest a saturated one is `clip`."""
        return self.reduce_means(codes, (codes <= clip[0]) | (codes >= clip[1]), clip)

    def reduce_means(
        self, means: NDArray[np.int16 | np.float32], saturated: NDArray[np.bool_], clip: tuple[int, int]
    ) -> NDArray[np.int16]:
        """The same from means of shots, given where any of the shots was `saturated`."""
        filtered = self._matrix @ np.ascontiguousarray(means.T, np.float32)
        reduced: NDArray[np.int16] = np.rint(filtered.T).clip(*clip).astype(np.int16, order="C")
        segment, where = np.nonzero(saturated)
        nearest = np.floor((where - self._first) / self._ratio + 0.5).astype(np.intp)
        inside = (nearest >= 0) & (nearest < reduced.shape[1])
        reduced[segment[inside], nearest[inside]] = np.where(means[segment, where][inside] < 0, *clip)
        return reduced
