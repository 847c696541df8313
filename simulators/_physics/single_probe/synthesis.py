"""From echo spectra to samples.

An echo lasts a few periods, so a few dozen frequencies describe it. Time is cut into hops; the echoes that
arrive within one hop are summed in the spectrum of a frame four hops long, and the frames are overlapped and
added. The grid is fixed to the firing, so an echo does not depend on the window or rate that records it.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..diffraction import U_MAX, phasor
from ..probes import Transducer

OVERSAMPLING = 4  # over the Nyquist rate, so that a cubic spline is enough between the grid's points
SIDELOBES = 12.0  # echoes are followed until v = u + SIDELOBES, at the centre frequency
_HOPS = 4


class Frames:
    """The frequencies and time grid that suit one probe.

    Args:
        spread: The seconds by which an arrival reaches before and after its time; by default, an echo's.

    Attributes:
        pulse: The spectrum of a sine under a Gaussian envelope of height 1. Distance turns it into a cosine.
    """

    def __init__(self, transducer: Transducer, water_speed: float, spread: float | None = None) -> None:
        highest = transducer.frequency + 4.2 * transducer.spectral_width
        self.step = 1 / (2 * OVERSAMPLING * highest)
        # The least distance that the diffraction table covers at every frequency.
        self.nearest = 2 * math.pi * highest / water_speed * (transducer.diameter / 2) ** 2 / U_MAX
        # The two rims of the probe hear an echo this much before and after its centre does.
        widest = (U_MAX / highest + SIDELOBES / transducer.frequency) / math.pi
        spread = spread or min(transducer.diameter / water_speed, widest)
        margin = spread + 4.5 / (2 * math.pi * transducer.spectral_width)
        self.hop = 8 * fft.next_fast_len(math.ceil(2 * margin / (_HOPS - 1) / self.step / 8), real=True)
        self.length = _HOPS * self.hop
        self.hop_time = self.hop * self.step
        self.lead = (_HOPS - 1) / 2 * self.hop_time  # from a frame's start to its hop
        # Zero and the highest frequency carry nothing, and are left out.
        bins = np.arange(1, self.length // (2 * OVERSAMPLING))
        self.frequency = (bins / (self.length * self.step)).astype(np.float32)
        self._sharpen = np.sinc(self.frequency * self.step) ** -4  # undoes the B-spline's smoothing
        upper, lower = (
            np.exp(-0.5 * ((self.frequency - centre) / transducer.spectral_width) ** 2)
            for centre in (transducer.frequency, -transducer.frequency)
        )
        self.pulse = -1j * (upper - lower) * (self.length / 2 / np.sum(upper - lower))

    def covering(self, start: float, end: float) -> range:
        """The hops whose echoes reach into the time from start to end."""
        first, last = (math.floor((time + self.lead) / self.hop_time) for time in (start, end))
        return range(first - _HOPS, last + 2)

    def delayed(self, time: NDArray) -> NDArray[np.complex64]:
        """The spectra (times, frequencies) of impulses that come ``time`` after the start of their hop."""
        return phasor((-2 * np.pi * (time + self.lead)).astype(np.float32)[:, None] * self.frequency)

    def gather(self, hops: range, time: NDArray, spectra: NDArray) -> NDArray[np.complex64]:
        """Sum echoes (echoes, frequencies), which all arrive within ``hops``, to (hops, frequencies)."""
        hop, rest = np.divmod(time, self.hop_time)
        member = (np.arange(hops.start, hops.stop)[:, None] == hop).astype(np.float32)
        return (member @ (spectra * self.delayed(rest)).view(np.float32)).view(np.complex64)

    def sample(
        self, hops: range, spectra: NDArray, start: float, interval: float, samples: int
    ) -> NDArray[np.float32]:
        """The signal of the frames (hops, frequencies) at ``start + n interval``, shape (samples,)."""
        padded = np.zeros((len(hops), self.length // 2 + 1), np.complex64)
        padded[:, 1 : 1 + spectra.shape[1]] = spectra * self._sharpen
        frames = fft.irfft(padded).reshape(len(hops), _HOPS, self.hop)
        signal = np.zeros((len(hops) + _HOPS + 1, self.hop), np.float32)  # with a silent hop at each end
        for part in range(_HOPS):
            signal[1 + part : 1 + part + len(hops)] += frames[:, part]
        index, weights = _cubic((start + self.lead) / self.step, interval / self.step, samples)
        neighbours = signal.take(index - (hops.start - 1) * self.hop, mode="clip")
        return np.einsum("ij,ij->j", neighbours, weights)


@lru_cache(maxsize=4)
def _cubic(start: float, interval: float, samples: int) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Indices and weights, each (4, samples), of a cubic B-spline at ``start + n interval``."""
    whole, t = np.divmod(start + interval * np.arange(samples), 1)
    near = np.array([1 - t, t], np.float32)
    square = near * near
    outer = square * near / 6
    inner = 2 / 3 - square + 3 * outer
    weights = np.array([outer[0], inner[1], inner[0], outer[1]])
    return whole.astype(np.intp) + np.arange(-1, 3)[:, None], weights
