"""The electronics around the probe: the pulser's spike, and the receiver's filters and noise."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .bounds import require

SATURATION = 2.0  # volts at the receiver's output
SENSITIVITY = 8e-4  # volts received from a perfect mirror per volt sent, at the default energy and damping
_CAPACITANCE = (310e-12, 620e-12, 1350e-12, 2700e-12)  # for each energy step
_LOAD = 50.0  # ohms of the probe and its cable
_BANDWIDTH = 35e6  # of the amplifier


@dataclass(frozen=True, kw_only=True)
class Excitation:
    """The settings of a spike pulser and its receiver.

    Attributes:
        on: Whether it fires.
        voltage: Of the pulse, in volts.
        energy: The step of its capacitor, 0 to 3.
        damping: In ohms.
        gain: Of the receiver, in dB.
        high_pass: The corner of the receiver's high-pass filter in Hz, or None for no filter.
        low_pass: The same for its low-pass filter.
        receiver: What the receiver amplifies: the probe's "echo", or with "through" the `FacingReceiver`.

    Raises:
        ValueError: A setting is out of range.
    """

    on: bool = True
    voltage: float = 200.0
    energy: int = 1
    damping: float = 100.0
    gain: float = 20.0
    high_pass: float | None = None
    low_pass: float | None = None
    receiver: Literal["echo", "through"] = "echo"

    def __post_init__(self) -> None:
        require("pulse voltage", self.voltage, "V", least=0)
        if self.energy not in range(4):
            raise ValueError(f"pulse energy must be 0, 1, 2 or 3, not {self.energy!r}")
        if self.receiver not in ("echo", "through"):
            raise ValueError(f"the pulser's receiver must be 'echo' or 'through', not {self.receiver!r}")
        require("damping", self.damping, "ohm", above=0)
        require("gain", self.gain, "dB", least=-120, most=120)
        for name, corner in (("high_pass", self.high_pass), ("low_pass", self.low_pass)):
            if corner is not None:
                require(name, corner, "Hz (or None, for no filter)", above=0)


def response(excitation: Excitation, frequency: NDArray, centre: float) -> NDArray:
    """Output volts per unit echo at each frequency, for a probe of the given centre frequency."""
    return _amplified(
        excitation, frequency, _spike(excitation, frequency) / _spike(Excitation(), np.array(centre))
    )


def square_response(excitation: Excitation, frequency: NDArray, centre: float, width: float) -> NDArray:
    """The same for a square pulse of ``width`` seconds. Half a period drives the probe as a spike does."""
    return _amplified(excitation, frequency, np.sin(np.pi * frequency * width) * centre / frequency)


def _amplified(excitation: Excitation, frequency: NDArray, drive: NDArray) -> NDArray:
    filters = _filters(frequency, excitation.high_pass, excitation.low_pass)
    return SENSITIVITY * excitation.voltage * 10 ** (excitation.gain / 20) * drive * filters


def _spike(excitation: Excitation, frequency: NDArray) -> NDArray:
    """The amplitude spectrum of a capacitor's discharge through the damping resistor and the probe."""
    decay = _CAPACITANCE[int(excitation.energy)] / (1 / excitation.damping + 1 / _LOAD)
    return decay / np.hypot(1, 2 * np.pi * frequency * decay)


def _filters(frequency: NDArray, high_pass: float | None, low_pass: float | None) -> NDArray:
    """Causal second-order Butterworth filters, 3 dB down at their corners."""
    passed = np.ones(frequency.shape, complex)
    for corner, power in ((high_pass, 2), (low_pass, 0)):
        if corner is not None:
            s = 1j * frequency / corner
            passed *= s**power / (s * s + math.sqrt(2) * s + 1)
    return passed


def hiss(random: np.random.Generator, excitation: Excitation, interval: float, samples: int) -> NDArray:
    """Filtered and amplified noise (samples,), for an input noise of 1 V RMS over the amplifier's band."""
    length = 2 * fft.next_fast_len(samples // 2 + 32, real=True)
    shape = _noise_spectrum(excitation.high_pass, excitation.low_pass, interval, length)
    white = random.standard_normal(2 * len(shape), np.float32).view(np.complex64)
    return fft.irfft(white * shape)[:samples] * 10 ** (excitation.gain / 20)


@lru_cache(maxsize=4)
def _noise_spectrum(high_pass: float | None, low_pass: float | None, interval: float, length: int) -> NDArray:
    """The amplitude in each bin of a real transform. Noise above the Nyquist frequency folds back."""

    def power(frequency: NDArray) -> NDArray:
        return abs(_filters(frequency, high_pass, low_pass) * _filters(frequency, None, _BANDWIDTH)) ** 2

    everywhere = np.geomspace(1e3, 30 * _BANDWIDTH, 1000)
    variance = np.trapezoid(power(everywhere), everywhere) / (_BANDWIDTH * math.pi / math.sqrt(8))
    folds = min(round(4 * _BANDWIDTH * interval), 32)
    frequency = fft.rfftfreq(length, interval)
    folded = np.sum([power(frequency + fold / interval) for fold in range(-folds, folds + 1)], axis=0)
    return np.sqrt(folded / folded.mean() * variance * length / 2).astype(np.float32)
