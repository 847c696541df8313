"""The frame that the virtual tank gives to an array. docs/virtual-tank.md describes the model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ..bounds import require
from ..diffraction import phasor
from ..electronics import Excitation, hiss, square_response
from ..probes import ArrayTransducer
from ..specimen import Specimen
from .echoes import FlawEchoes, WallEchoes
from .flaws import check_sizes
from .rays import Aperture, Pose

_NOISE = 20e-6  # RMS volts at a receiver's input, with no filter set
_NOISE_STORE, _NOISE_PIECE = 1 << 20, 1 << 12  # samples
_BAND = 3.7  # standard deviations of the pulse's spectrum that are kept on each side: to -60 dB


class Recording(NamedTuple):
    """How firings are driven, by a square pulse of `width`, and sampled at ``start + n interval``."""

    excitation: Excitation
    width: float
    start: float
    interval: float
    samples: int


class ArrayAcoustics:
    """One array over one part. ``seed`` fixes the sequence of electronic noise."""

    def __init__(self, specimen: Specimen, transducer: ArrayTransducer, *, seed: int = 0) -> None:
        require("seed", seed, least=0)
        if specimen.reflector or specimen.receiver or specimen.hydrophone:
            raise ValueError(
                "a reflector plate, a facing receiver and a hydrophone are modelled only for a single probe"
            )
        self.specimen, self.transducer = specimen, transducer
        self._aperture = Aperture(specimen, transducer)
        check_sizes(specimen, self._aperture.stack, transducer.frequency)
        self._alive = ~np.isin(np.arange(len(transducer.elements)), transducer.dead)
        self._random = np.random.default_rng([seed, 1])
        self._walls: tuple[object, NDArray[np.float32]] | None = None
        self._hiss: tuple[object, NDArray[np.float32]] | None = None

    def echoes(self, position: Sequence[float], delays: NDArray, recording: Recording) -> NDArray[np.float32]:
        """Volts without noise or clipping, shape (firings, elements, samples).

        ``delays`` (firings, elements) are the times at which the elements fire, and NaN for silent ones.
        """
        pose = self._aperture.pose(tuple(position))
        if self.specimen.water_path and pose.heights.min() <= 0:
            return np.zeros((*delays.shape, recording.samples), np.float32)
        # The walls sound the same all along a level part.
        key = recording, delays.tobytes(), pose.heights.round(9).tobytes(), pose.on_part.round(4).tobytes()
        if self._walls is None or self._walls[0] != key:
            self._walls = key, self._render(WallEchoes, pose, delays, recording)
        return self._walls[1] + self._render(FlawEchoes, pose, delays, recording)

    def noise(self, recording: Recording, traces: int) -> NDArray[np.float32]:
        """Volts of receiver noise, shape (traces, samples): random stretches of one long record."""
        key = replace(recording.excitation, voltage=0.0), recording.interval
        pieces = math.ceil(min(32 * traces * recording.samples, _NOISE_STORE) / _NOISE_PIECE)
        if self._hiss is None or self._hiss[0] != key or self._hiss[1].size < pieces * _NOISE_PIECE:
            store = [_NOISE * hiss(self._random, *key, _NOISE_PIECE) for _ in range(pieces)]
            self._hiss = key, np.concatenate(store, dtype=np.float32)
        stretches = sliding_window_view(self._hiss[1], recording.samples)
        return stretches[self._random.integers(len(stretches), size=traces)]

    def _render(
        self, kind: type[WallEchoes | FlawEchoes], pose: Pose, delays: NDArray, recording: Recording
    ) -> NDArray[np.float32]:
        """Sum the echoes in the frequency domain, over a period so long that none wraps into the window."""
        probe, interval, samples = self.transducer, recording.interval, recording.samples
        fired = np.isfinite(delays) & self._alive
        delays = np.where(fired, delays, 0.0)
        start = recording.start - probe.pulse_delay
        margin = 1 / probe.spectral_width + max(probe.element_size) / 2 / self._aperture.speed
        early, late = start - margin - delays.max(), start + samples * interval + margin
        echoes = kind(self._aperture, pose, early, late)
        volts = np.zeros((*delays.shape, samples), np.float32)
        if not echoes.spans:
            return volts
        first, last = np.min(echoes.spans), np.max(echoes.spans)
        count = fft.next_fast_len(
            max(samples, math.ceil(max(last - early, late - first) / interval)), real=True
        )
        low, high = (probe.frequency + side * _BAND * probe.spectral_width for side in (-1, 1))
        bins = np.arange(max(1, math.ceil(low * count * interval)), math.floor(high * count * interval) + 1)
        frequency = bins / (count * interval)
        sent = phasor((-2 * np.pi * frequency).astype(np.float32)[:, None, None] * delays.astype(np.float32))
        heard = echoes.heard(frequency, sent * fired)
        fine = math.floor(2 * high * interval) + 1  # a rate too low for the pulse aliases, as it would
        system = self._system(frequency, recording) * np.exp(2j * np.pi * frequency * start) * fine / interval
        spectra = np.zeros((delays.shape[1], count * fine // 2 + 1), np.complex64)
        weights = (system * self._alive[:, None]).astype(np.complex64)
        for firing, traces in enumerate(volts):
            spectra[:, bins[0] : bins[-1] + 1] = heard[:, firing].T * weights
            traces[:] = fft.irfft(spectra, count * fine)[:, : samples * fine : fine]
        return volts

    def _system(self, frequency: NDArray, recording: Recording) -> NDArray:
        """The spectrum of a sine under a Gaussian envelope of height 1, sent by an element and amplified."""
        probe = self.transducer
        upper, lower = (
            np.exp(-0.5 * ((frequency - centre) / probe.spectral_width) ** 2)
            for centre in (probe.frequency, -probe.frequency)
        )
        pulse = -0.5j * (upper - lower) / (math.sqrt(2 * math.pi) * probe.spectral_width)
        radiated = 1j * frequency / self._aperture.speed * math.prod(probe.element_size)
        return (
            pulse
            * radiated
            * square_response(recording.excitation, frequency, probe.frequency, recording.width)
        )
