"""Find the echo of a flat wall in traces, and cut a reference echo from it."""

import math
import warnings

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import ImagingWarning, Reference, Timebase
from .filters import analytic, as_traces, some_traces
from .transmit import ABOVE_NOISE, listening_from, period, quiet_level

STRONG = 0.3  # a front wall reaches this fraction of the strongest echo in its trace
EARLY = 0.95  # a wall is looked for from this fraction of its stated arrival time
_LATE = 10  # cycles after its stated arrival by which a wall's echo has begun
NO_ECHO = "no wall echo stands out of the noise; move the time window over it, or raise the gain"


def strong_echoes(
    traces: NDArray[np.number], envelopes: NDArray[np.floating], *, after: int = 0
) -> NDArray[np.bool_]:
    """Which samples of traces (n, t) with these envelopes, from ``after`` on, belong to a strong echo.

    An echo already under way at the start of the trace does not count.
    """
    quiet = quiet_level(envelopes)
    calm = envelopes <= np.maximum(3 * quiet, 0.05 * envelopes.max(axis=1, keepdims=True))
    settled = np.maximum.accumulate(calm, axis=1)
    later = np.where(settled & (np.arange(envelopes.shape[1]) >= after), envelopes, 0)
    peak = later.max(axis=1, keepdims=True)
    # Noise below one step of the digitizer leaves silence with lone blips, which are no echoes either.
    steps = np.diff(np.unique(some_traces(traces, 16)).astype(np.float64))
    least = np.maximum(ABOVE_NOISE * quiet, 4 * steps.min() if steps.size else 0)
    return np.asarray((later >= STRONG * peak) & (peak > least))


def pulse_extent(envelope: NDArray[np.floating], rising: int) -> tuple[float, int, int]:
    """The onset, peak and end, in samples, of the echo whose envelope (t,) is on its way up at ``rising``."""
    fallen = np.flatnonzero(envelope[rising:] < 0.5 * np.maximum.accumulate(envelope[rising:]))
    stop = rising + int(fallen[0]) if fallen.size else envelope.size
    peak = rising + int(np.argmax(envelope[rising:stop]))
    floor = max(0.03 * envelope[peak], 3 * quiet_level(envelope).item())
    # The echo ends where it sinks into the noise, or where the next one starts to rise.
    tail = envelope[stop:]
    over = np.flatnonzero((tail < floor) | (tail > np.minimum.accumulate(tail) + 0.1 * envelope[peak]))
    end = stop + int(np.argmin(tail[: over[0] + 1])) if over.size else envelope.size - 1

    def crossing(fraction: float) -> float:
        level = fraction * envelope[peak]
        below = np.flatnonzero(envelope[:peak] < level)
        if not below.size:
            return 0.0
        last = below[-1]
        return float(last + (level - envelope[last]) / (envelope[last + 1] - envelope[last]))

    # The line through the rising edge at 20% and 50% meets zero at the onset.
    low, high = crossing(0.2), crossing(0.5)
    return low - (high - low) * 2 / 3, peak, end


def aligned(pulses: NDArray[np.inexact], late: NDArray[np.float64]) -> NDArray[np.float64]:
    """Real pulses (n, t), each moved ``late`` samples earlier."""
    length = pulses.shape[1]
    shifts = np.exp(2j * np.pi * np.outer(late, np.fft.rfftfreq(2 * length)))
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(pulses, 2 * length) * shifts)[:, :length])


def lags(pulses: NDArray[np.complexfloating], template: NDArray[np.complexfloating]) -> NDArray[np.float64]:
    """How many samples each analytic pulse (n, t) lies behind ``template`` (t,), to a fraction of one."""
    size = scipy.fft.next_fast_len(2 * template.size)
    cross = scipy.fft.fft(pulses, size) * np.conj(scipy.fft.fft(template, size))
    match, rows = scipy.fft.ifft(cross), np.arange(len(pulses))
    best = np.argmax(np.abs(match), axis=1)
    # The envelope picks the cycle; the carrier's phase, which clipping leaves alone, places the echo in it.
    lag = best - np.angle(match[rows, best]) / (2 * np.pi) * period(template)
    return np.asarray((lag + size / 2) % size - size / 2, np.float64)


def cut(traces: NDArray[np.inexact], starts: NDArray[np.intp], length: int) -> NDArray[np.inexact]:
    """``length`` samples of each trace (n, t) from its own start, with zeros beyond the trace's ends."""
    index = starts[:, None] + np.arange(length)
    inside = (index >= 0) & (index < traces.shape[1])
    return np.where(inside, np.take_along_axis(traces, np.clip(index, 0, traces.shape[1] - 1), axis=1), 0)


def reference_echo(traces: ArrayLike, timebase: Timebase, arrival: float | None = None) -> Reference:
    """The first strong echo in traces of a flat wall: the median of them, once they are aligned.

    Clipped traces are left out if others are not clipped; if all are, there is an `ImagingWarning`.

    Args:
        traces: One or many, shape (..., t).
        timebase: The times of the samples.
        arrival: The true time of the round trip to the wall at the typical trace, in s. With it the pulse
            delay is kept exactly. Without it, time zero is the echo's onset.

    Raises:
        ValueError: No echo stands out, it runs past the end of the traces, or it is not at ``arrival``.
    """
    if arrival is not None and not timebase.delay <= arrival <= timebase.end:
        raise ValueError(
            f"the wall's echo is due at {arrival * 1e6:.4g} us, outside the recorded "
            f"{timebase.delay * 1e6:.4g} to {timebase.end * 1e6:.4g} us; move the time window over it"
        )
    raw = some_traces(as_traces(traces, timebase), 256)
    signals = analytic(raw)
    envelopes = np.abs(signals)
    if arrival is None:
        after = listening_from(signals, timebase)
    else:
        due = int((EARLY * arrival - timebase.delay) * timebase.rate)
        after = max(due, listening_from(signals, timebase, arrival / 2))
    strong = strong_echoes(raw, envelopes, after=after)
    rising, found = strong.argmax(axis=1), np.flatnonzero(strong.any(axis=1))
    if not found.size:
        raise ValueError(NO_ECHO)
    if arrival is not None:  # beside the part, the first echo is a later one: the floor's
        cycle = period(np.where(strong, signals, 0))
        on_time = found[rising[found] < (arrival - timebase.delay) * timebase.rate + _LATE * cycle]
        if 0.1 * found.size < on_time.size < 0.5 * found.size:
            found = on_time
    strength = np.array([envelopes[row, pulse_extent(envelopes[row], rising[row])[1]] for row in found])
    found = found[strength >= 0.25 * np.quantile(strength, 0.8)]
    typical = found[np.argsort(rising[found])[found.size // 2]]
    onset, peak, end = pulse_extent(envelopes[typical], rising[typical])
    if end >= timebase.samples - 1 and envelopes[typical, -3:].max() > 0.25 * envelopes[typical, peak]:
        raise ValueError("the wall echo runs past the end of the traces; record a longer time window")
    lead = max(math.ceil((peak - onset) / 2), 2)
    first = math.floor(onset) - lead
    length, starts = end + lead - first, first + rising[found] - rising[typical]
    if arrival is not None and timebase.delay + onset / timebase.rate > arrival + 2 * length / timebase.rate:
        raise ValueError(
            f"the wall's echo is due at {arrival * 1e6:.4g} us, but the first strong echo starts at "
            f"{(timebase.delay + onset / timebase.rate) * 1e6:.4g} us; check the water path and speed"
        )

    pulses = cut(signals[found], starts, length).astype(np.complex128)
    late = lags(pulses, pulses[found == typical][0])
    clipped = _clipped(cut(raw[found].astype(np.float64), starts, length))
    if clipped.all():
        warnings.warn(
            "the wall echo is clipped, so the reference is longer than the true pulse and costs some depth "
            "resolution; record one at a lower gain",
            ImagingWarning,
            stacklevel=2,
        )
    usable = clipped == clipped.all()
    samples = np.median(aligned(pulses.real[usable], late[usable]), axis=0)
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / lead
    fade = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    samples = (samples - np.average(samples, weights=fade)) * fade
    zero = onset if arrival is None else (arrival - timebase.delay) * timebase.rate
    return Reference(samples, timebase.rate, (first - zero) / timebase.rate)


def _clipped(pulses: NDArray[np.inexact]) -> NDArray[np.bool_]:
    """Which pulses (n, t) sit at their largest or smallest value on two separate swings, or for long."""
    clipped = np.zeros(len(pulses), bool)
    above = pulses > pulses.mean(axis=1, keepdims=True)
    swing = np.cumsum(above != np.roll(above, 1, axis=1), axis=1)
    for rail in (pulses.max(axis=1, keepdims=True), pulses.min(axis=1, keepdims=True)):
        at_rail = pulses == rail
        twice = swing.max(axis=1, where=at_rail, initial=0) > swing.min(
            axis=1, where=at_rail, initial=swing.size
        )
        count = np.count_nonzero(at_rail, axis=1)
        clipped |= (count >= 3) & (twice | (count > 0.06 * pulses.shape[1]))
    return clipped
