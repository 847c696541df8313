"""From an oscilloscope's own record to the window and rate that were asked for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._errors import SettingError
from .._io.wired import require_count, require_range
from .._roles.digitizer import DigitizerSettings

MARGIN = 14  # output samples that the filter reaches on each side
_SHIFT_REACH = 8  # samples


def check_settings(settings: DigitizerSettings) -> None:
    """Refuse what no digitizer could do."""
    require_range("delay", settings.delay, -1, 1, "s")
    require_range("duration", settings.duration, 1e-8, 1, "s")
    require_range("rate", settings.rate, 1e3, 1e11, "Hz")
    require_range("range", settings.range, 1e-6, 1e4, "V")
    require_count("averages", settings.averages, 1, 65536)


def spanning(wanted: Sequence[DigitizerSettings]) -> DigitizerSettings:
    """The settings of the one record from which all the `wanted` windows can be cut."""
    first, *others = wanted
    for key, values in (("rate", {s.rate for s in wanted}), ("averages", {s.averages for s in wanted})):
        if len(values) > 1:
            raise SettingError(key, "must be the same for all inputs")
    if not others:
        return first
    start = min(each.delay for each in wanted)
    end = max(each.delay + each.duration for each in wanted)
    return replace(first, delay=start, duration=end - start)


def shifted(codes: NDArray[np.int16], span: slice, late: float, clip: tuple[int, int]) -> NDArray[np.int16]:
    """`codes[span]` as if each had been taken `late` samples earlier. Saturated codes stay as they are."""
    if abs(late) < 0.01:
        return codes[span]
    reach = _SHIFT_REACH
    around = codes.take(np.arange(span.start - reach, span.stop + reach), mode="clip")
    offsets = np.arange(-reach, reach + 1) + late
    taps = np.sinc(offsets) * np.i0(6 * np.sqrt(np.maximum(1 - (offsets / reach) ** 2, 0)))
    moved = np.correlate(around.astype(np.float32), (taps / taps.sum()).astype(np.float32))
    saturated = (codes[span] <= clip[0]) | (codes[span] >= clip[1])
    return np.where(saturated, codes[span], np.rint(moved).clip(*clip).astype(np.int16))


class Window:
    """Keeps every `factor`-th sample of a record, from `first`, after removing what would alias.

    The filter is a Kaiser-windowed sinc without delay: flat to 0.35 of the new rate, and 60 dB down from 0.5.

    Attributes:
        fits: Whether the record holds the whole window and the filter's reach.
        span: The part of the record that is used.
    """

    def __init__(self, settings: DigitizerSettings, origin: float, interval: float, points: int) -> None:
        self.factor = math.floor(1 / (interval * settings.rate) + 1e-6)
        if self.factor < 1:
            raise SettingError(
                "rate",
                f"must be at most {1 / interval:g} Hz, the scope's rate for a window of "
                f"{settings.duration:g} s; lower it or shorten the duration",
            )
        first = math.floor((settings.delay - origin) / interval + 1e-3)
        self.delay = origin + first * interval
        self.rate = 1 / (interval * self.factor)
        self.samples = max(1, math.ceil((settings.delay + settings.duration - self.delay) * self.rate - 1e-3))
        self._reach = reach = MARGIN * self.factor if self.factor > 1 else 0
        self.span = slice(first - reach, first + (self.samples - 1) * self.factor + reach + 1)
        self.fits = self.span.start >= 0 and self.span.stop <= points
        taps = np.sinc(0.85 * np.arange(-reach, reach + 1) / self.factor) * np.kaiser(2 * reach + 1, 6.5)
        self._taps = (taps / taps.sum()).astype(np.float32)

    def reduce(
        self, mean: NDArray[np.float32], saturated: NDArray[np.bool_], clip: tuple[int, int]
    ) -> NDArray[np.int16]:
        """Codes, shape (samples,), from the mean codes over `span`.

        Filtering and averaging would hide saturation, so the code nearest a `saturated` one is `clip`.
        """
        windows = sliding_window_view(mean, self._taps.size)[:: self.factor]
        codes = np.rint(np.einsum("ij,j->i", windows, self._taps)).clip(*clip).astype(np.int16)
        where = np.flatnonzero(saturated)
        nearest = (where - self._reach + self.factor // 2) // self.factor
        inside = (nearest >= 0) & (nearest < self.samples)
        codes[nearest[inside]] = np.where(mean[where[inside]] < 0, *clip)
        return codes
