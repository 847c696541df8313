"""Filters along time: band-pass, correlation with a reference echo, and the envelope.

The whole package uses NumPy's sign: an echo at time t has the spectrum exp(-2 pi i f t).
"""

import math

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import Reference, Timebase
from .transmit import listening_from

Band = tuple[float, float]

ROLL_OFF = 0.25  # the width of each edge of the band-pass, as a fraction of the band


def fast_size(least: int) -> int:
    """The smallest size from ``least`` up with no prime factor above 5."""
    return int(scipy.fft.next_fast_len(least, real=True))


def as_traces(traces: ArrayLike, timebase: Timebase | None = None) -> NDArray[np.number]:
    """``traces`` as a real array (..., t) that fits the time base, without a copy."""
    array = np.asarray(traces)
    if array.dtype.kind not in "iuf" or array.ndim == 0 or array.size == 0:
        raise ValueError(f"traces must be real numbers with time last, not {array.dtype} {array.shape}")
    if timebase is not None and array.shape[-1] != timebase.samples:
        raise ValueError(
            f"the traces have {array.shape[-1]} samples but the time base has {timebase.samples}; "
            "time must be the last axis"
        )
    return array


def offsets(traces: NDArray[np.number]) -> NDArray[np.float32]:
    """The DC offset of each trace, shape (..., 1)."""
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.asarray(traces.mean(axis=-1, keepdims=True, dtype=np.float32))
    if not np.isfinite(mean).all():
        raise ValueError("the traces hold NaN or infinity; fill missing traces with zeros")
    return mean


def centred(traces: NDArray[np.number]) -> NDArray[np.float32]:
    """A float32 copy of the traces without their DC offsets."""
    return np.asarray(np.subtract(traces, offsets(traces), dtype=np.float32))


def usable_band(band: Band, timebase: Timebase) -> Band:
    """``band``, checked, and cut off at half the sampling rate."""
    low, high = band
    if not (0 <= low < high < math.inf):
        raise ValueError(f"a band is two frequencies in Hz with 0 <= low < high, not {band!r}")
    nyquist = timebase.rate / 2
    if low >= nyquist:
        raise ValueError(f"the band starts at {low:g} Hz, but the traces hold nothing above {nyquist:g} Hz")
    high = min(high, nyquist)
    if (high - low) * timebase.samples < timebase.rate:
        raise ValueError(
            f"the band {low:g} to {high:g} Hz is narrower than {timebase.samples} samples can resolve; "
            "give it in Hz, or record a longer window"
        )
    return float(low), float(high)


def band_gain(frequencies: NDArray[np.floating], band: Band, rate: float) -> NDArray[np.float64]:
    """A zero-phase gain: 1 inside the band, 1/2 at its edges, and 0 at DC and at half the rate."""
    low, high = band
    edge = ROLL_OFF * (high - low)
    rise = (frequencies - max(low - edge / 2, 0)) / (edge if low == 0 else min(edge, 2 * low))
    fall = (min(high + edge / 2, rate / 2) - frequencies) / edge
    return np.asarray(np.sin(np.pi / 2 * np.clip(np.minimum(rise, fall), 0, 1)) ** 2, dtype=np.float64)


def ringing(band: Band) -> float:
    """The time after which the band-pass has stopped ringing."""
    return 2 / (ROLL_OFF * (band[1] - band[0]))


def matched_gain(frequencies: NDArray[np.floating], reference: Reference) -> NDArray[np.complex128]:
    """conj(H(f)) of the reference (Olofsson 2010, eq. 16), scaled so that its like keeps its peak."""
    samples = reference.samples
    turn = np.exp(2j * np.pi * frequencies / reference.rate)
    gain = np.polyval(samples[::-1], turn) * np.exp(2j * np.pi * frequencies * reference.delay)
    scale = float(envelope(samples).max()) / np.sum(samples**2)
    return np.where(frequencies < reference.rate / 2, gain * scale, 0)


def reference_reach(reference: Reference | None) -> float:
    """The furthest that correlation with ``reference`` moves anything in time."""
    return 0.0 if reference is None else max(abs(reference.delay), abs(reference.timebase.end))


def bandpass(traces: ArrayLike, timebase: Timebase, band: Band) -> NDArray[np.float32]:
    """Filter traces with no delay. Each edge of the band rolls off over up to a quarter of its width.

    Args:
        traces: Real samples, shape (..., t). The result has their shape and unit, and no DC offset.
        timebase: The times of the samples.
        band: The -6 dB frequencies, in Hz. The upper one is cut to half the sampling rate.

    Raises:
        ValueError: The traces do not fit the time base, or cannot hold or resolve the band.
    """
    band = usable_band(band, timebase)
    frequencies = _padded_frequencies(timebase, ringing(band))
    return _filtered(as_traces(traces, timebase), band_gain(frequencies, band, timebase.rate))


def correlate(traces: ArrayLike, timebase: Timebase, reference: Reference) -> NDArray[np.float32]:
    """Correlate traces with a reference echo, so that each echo peaks at its geometric arrival.

    The spectrum is multiplied by conj(H(f)) of the reference (Olofsson 2010, eq. 16), scaled so that an echo
    of the same shape keeps its peak.

    Args:
        traces: Real samples, shape (..., t). The result has their shape and unit.
        timebase: The times of the samples.
        reference: The echo, such as `reference_echo` gives.
    """
    frequencies = _padded_frequencies(timebase, reference_reach(reference))
    return _filtered(as_traces(traces, timebase), matched_gain(frequencies, reference))


def quadrature(traces: NDArray[np.float32]) -> NDArray[np.float32]:
    """The Hilbert transform of traces (..., t) that have no DC offset."""
    samples = traces.shape[-1]
    size = fast_size(samples + max(samples // 4, 32))
    spectrum = scipy.fft.rfft(traces, size)
    spectrum *= np.complex64(-1j)
    return np.asarray(scipy.fft.irfft(spectrum, size)[..., :samples])


def analytic(traces: NDArray[np.number]) -> NDArray[np.complex64]:
    """The analytic signal of traces (..., t), without their DC offsets."""
    real = centred(traces)
    signal = real.astype(np.complex64)
    signal.imag = quadrature(real)
    return signal


def envelope(traces: ArrayLike) -> NDArray[np.float32]:
    """The envelope |s + i H(s)| of each trace s without its DC offset, where H is the Hilbert transform.

    Args:
        traces: Real samples, shape (..., t). The result has their shape and unit.

    Raises:
        ValueError: The traces are empty, not real or not finite.

    Example:
        >>> import numpy as np
        >>> from echotank.imaging import envelope
        >>> t = np.arange(-100, 100)
        >>> outline = envelope(2 * np.exp(-((t / 20) ** 2)) * np.sin(0.6 * t))
        >>> print(outline.argmax(), f"{outline.max():.2f}")
        100 2.00
    """
    return np.abs(analytic(as_traces(traces)))


def estimate_band(traces: ArrayLike, timebase: Timebase) -> Band:
    """The band, in Hz, in which the echoes are within 20 dB of their spectral peak and above the noise.

    Args:
        traces: Real samples, shape (..., t). Up to 256 of them are used, without the transmit pulse.
        timebase: The times of the samples.

    Raises:
        ValueError: The traces are flat, or do not fit the time base.
    """
    array = as_traces(traces, timebase)
    rows = some_traces(array, 256)
    first_heard = listening_from(analytic(rows), timebase)
    if timebase.samples - first_heard > 32:
        rows = rows[:, first_heard:]
    size = fast_size(max(timebase.samples, 256))
    power = np.mean(np.abs(scipy.fft.rfft(centred(rows), size)).astype(np.float64) ** 2, axis=0)
    if not power.any():
        raise ValueError("the traces are flat, so no band can be estimated; give the band")
    # Repeated echoes cut notches into the spectrum, so each bin is averaged over 10% either side.
    bins = np.arange(power.size)
    first, last = np.floor(bins * 0.9).astype(int), np.minimum(np.ceil(bins * 1.1).astype(int), bins[-1])
    total = np.concatenate([[0], np.cumsum(power)])
    power = (total[last + 1] - total[first]) / (last + 1 - first)
    noise = np.quantile(power, 0.1)
    # Weighting by frequency keeps the slow recovery after the transmit pulse from being taken for the peak.
    peak = int(np.argmax((power - 2 * noise) * bins))
    level = min(max(power[peak] / 100, 2 * noise), power[peak] / 4)
    weak = np.flatnonzero(power < level)
    low = max(weak[weak < peak].max(initial=0), peak / 4)
    high = weak[weak > peak].min(initial=bins[-1])
    return float(low * timebase.rate / size), float(high * timebase.rate / size)


def some_traces(traces: NDArray[np.number], most: int) -> NDArray[np.number]:
    """Up to ``most`` traces from all over the array, shape (n, t)."""
    traces = np.atleast_2d(traces)
    count = math.prod(traces.shape[:-1])
    chosen = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    return traces[np.unravel_index(chosen, traces.shape[:-1])]


def _padded_frequencies(timebase: Timebase, padding: float) -> NDArray[np.float64]:
    half = fast_size(math.ceil((timebase.samples + padding * timebase.rate) / 2))
    return np.arange(half + 1, dtype=np.float64) * timebase.rate / (2 * half)


def _filtered(traces: NDArray[np.number], gain: NDArray[np.inexact]) -> NDArray[np.float32]:
    size = 2 * (gain.size - 1)
    spectrum = scipy.fft.rfft(centred(traces), size)
    spectrum *= gain.astype(np.complex64)
    return np.ascontiguousarray(scipy.fft.irfft(spectrum, size)[..., : traces.shape[-1]])
