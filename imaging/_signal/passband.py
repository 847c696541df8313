"""The samples and frequencies that an image needs, and the transform that takes traces to them."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._model.nouns import Reference, Timebase
from .filters import Band, band_gain, fast_size, matched_gain, offsets, reference_reach, ringing

Spectra = NDArray[np.complex64]


class Window:
    """The echoes from ``earliest`` to ``latest``, padded so that no time in between reads a repeat of them.

    The sum over ``frequencies`` of ``transform(traces) * gain * exp(2 pi i f t)`` is the filtered analytic
    signal at time t after the firing. It repeats after ``period`` samples.
    """

    def __init__(
        self, timebase: Timebase, band: Band, reference: Reference | None, earliest: float, latest: float
    ) -> None:
        ring, slack = ringing(band), reference_reach(reference)
        earliest, latest = earliest - slack, latest + slack
        times = timebase.times
        first = min(int(np.searchsorted(times, earliest - ring)), timebase.samples - 1)
        self._kept = slice(first, max(int(np.searchsorted(times, latest + ring)), first + 1))
        times = times[self._kept]
        outside = np.maximum(earliest - times, times - latest) / ring
        self._fade = (np.sin(np.pi / 2 * np.clip(2 - 2 * outside, 0, 1)) ** 2).astype(np.float32)
        period = max(latest - times[0], times[-1] - earliest) + ring
        self.period = fast_size(max(math.ceil(period * timebase.rate), times.size))

        frequencies = np.fft.rfftfreq(self.period, 1 / timebase.rate)
        gain = band_gain(frequencies, band, timebase.rate)
        passed = np.flatnonzero(gain > 1e-3)
        self.bins = slice(passed[0], passed[-1] + 1)
        self.frequencies = frequencies = frequencies[self.bins].astype(np.float64)
        # Twice the positive frequencies make the analytic signal, so a flat echo keeps its amplitude.
        shaped = gain[self.bins] * 2 / self.period * np.exp(-2j * np.pi * frequencies * times[0])
        if reference is not None:
            shaped = shaped * matched_gain(frequencies, reference)
        self.gain: Spectra = shaped.astype(np.complex64)

    def transform(self, traces: NDArray[np.number]) -> Spectra:
        """The spectra (..., f) of traces (..., t) without their DC offsets, before ``gain``."""
        padded = np.zeros((*traces.shape[:-1], self.period), np.float32)
        kept = padded[..., : self._fade.size]
        np.subtract(traces[..., self._kept], offsets(traces), out=kept, casting="unsafe")
        kept *= self._fade
        return np.asarray(fft.rfft(padded)[..., self.bins])
