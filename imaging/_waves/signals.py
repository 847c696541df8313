"""From recorded traces, and from the source's pulse, to the signals that drive a wavefield.

Time steps of dt make a frequency f' behave as f = sin(pi f' dt) / (pi dt) would in continuous time. Each
signal is therefore given at f' the spectrum it has at f, and the step's length causes no dispersion
(Koene et al. 2018). The same operation resamples it.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import NDArray

from .._compute.buffers import Floats
from .._model.nouns import Timebase
from .._signal.filters import analytic, band_gain, fast_size
from .grid import sinc_weights
from .model import Shot
from .resolved import Plan
from .shapes import Points

Spectra = NDArray[np.complexfloating]

DIRECT = 1.0  # periods for which the direct wave is always muted
RAMP = 1.0  # periods over which a mute, or an end of the record, fades
LATEST_PEAK = 3.0  # periods after its arrival by which the direct wave has peaked
LONGEST_RING = 15.0  # and by which it has halved, unless it is only noise


def spectra_at(traces: NDArray[np.floating], timebase: Timebase, frequencies: Points) -> Spectra:
    """The Fourier transforms (..., f) of traces (..., t), at any frequencies below half the rate."""
    size, middle = scipy.fft.next_fast_len(3 * timebase.samples), timebase.samples // 2
    padded = np.zeros((*traces.shape[:-1], size), np.float32)
    padded[..., np.arange(timebase.samples) - middle] = traces
    transform = scipy.fft.fft(padded)
    indices, weights = sinc_weights(frequencies * size / timebase.rate)
    values = sum(transform[..., at % size] * w for at, w in zip(indices.T, weights.T, strict=True))
    turn = np.exp(-2j * np.pi * frequencies * (timebase.delay + middle / timebase.rate))
    return np.asarray(values * turn * (frequencies < timebase.rate / 2) / timebase.rate)


def pulse_spectrum(plan: Plan, frequencies: Points) -> Spectra:
    """The spectrum of the source's pulse, whose peak is 1."""
    if (reference := plan.focus.reference) is not None:
        return spectra_at(
            reference.samples / np.abs(reference.samples).max(), reference.timebase, frequencies
        )
    squared = (frequencies / plan.focus.frequency) ** 2
    return np.asarray(2 / math.sqrt(math.pi) / plan.focus.frequency * squared * np.exp(-squared) + 0j)


def pulse(plan: Plan) -> Floats:
    """The source's pulse, band-passed, at the time steps: shape (1, steps)."""
    signal = at_steps(plan, lambda f: pulse_spectrum(plan, f) * band_gain(f, plan.band, math.inf), plan.steps)
    return signal[None, : math.ceil(-3 * plan.start / plan.grid.time_step)]


def at_steps(plan: Plan, spectra: Callable[[Points], Spectra], steps: int) -> Floats:
    """Signals (..., steps + 1) from a function that gives their spectra (..., f)."""
    dt = plan.grid.time_step
    size = fast_size(math.ceil(steps - 4 * plan.start / dt))
    warped = np.arange(math.floor(plan.warped(plan.top) * size * dt) + 1) / (size * dt)
    frequencies = np.sin(np.pi * warped * dt) / (np.pi * dt)
    values = spectra(frequencies) * np.exp(2j * np.pi * frequencies * plan.start) / dt
    return np.asarray(scipy.fft.irfft(values.astype(np.complex64), size)[..., : steps + 1])


def reversed_steps(plan: Plan, traces: Floats, timebase: Timebase) -> Floats:
    """Traces (receivers, t) at the time steps, the last step first."""
    times = timebase.times - plan.focus.pulse_delay
    first, last = max(times[0], plan.start), min(times[-1], plan.start + plan.steps * plan.grid.time_step)
    kept = (first <= times) & (times <= last)
    if not kept.any():  # the record starts after the image's deepest echo
        return np.zeros((len(traces), 1), np.float32)
    faded = traces[:, kept] * fade(plan, np.minimum(times[kept] - first, last - times[kept]))
    record = Timebase(timebase.rate, float(times[kept][0]), int(kept.sum()))
    return at_steps(plan, lambda f: spectra_at(faded, record, f), plan.steps)[:, ::-1]


def as_from_line(plan: Plan, traces: Floats, timebase: Timebase) -> Floats:
    """Traces (receivers, t) corrected, if that is asked for, to those of a line source.

    The correction multiplies by sqrt(t) and convolves with 1 / sqrt(t) (Coelho Lima et al., section 4.3).
    With the factor c sqrt(2) it turns the field of a point source in a uniform medium into a line's.
    """
    if not plan.focus.line_source:
        return traces
    size = fast_size(2 * timebase.samples)
    spectra = scipy.fft.rfft(traces * np.sqrt(np.maximum(timebase.times - plan.focus.pulse_delay, 0)), size)
    spectra[:, 0] = 0
    spectra[:, 1:] *= plan.speed / np.sqrt(1j * scipy.fft.rfftfreq(size, 1 / timebase.rate)[1:])
    return np.asarray(scipy.fft.irfft(spectra, size)[:, : timebase.samples], np.float32)


def fade(plan: Plan, time: Points) -> Floats:
    """A gain that rises from 0 at ``time`` = 0 to 1."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(time * plan.focus.frequency / RAMP, 0, 1)) ** 2, np.float32)


def since_direct(plan: Plan, shot: Shot) -> Points:
    """The time of each sample (receivers, t) since the direct wave reached its receiver."""
    arrival = plan.focus.pulse_delay + np.abs(shot.receivers - shot.source) / plan.speed
    return np.asarray(shot.timebase.times - arrival[:, None])


def muted(plan: Plan, shot: Shot, traces: Floats) -> Floats:
    """The shot's band-passed traces without the direct wave."""
    if not plan.focus.mute:
        return traces
    since = since_direct(plan, shot)
    length = _ring_down(plan, traces, since) if plan.focus.mute is True else plan.focus.mute
    return traces * fade(plan, since - length)


def _ring_down(plan: Plan, traces: Floats, since: Points) -> float:
    """How long the direct wave, with the probes' ringing, lasts: twice the time it takes to halve.

    Its envelope is averaged, in bins of a quarter of a period, over the nearer half of the receivers.
    Further out, echoes arrive too soon after it to be told from it.
    """
    live = np.flatnonzero(traces.any(axis=1))
    near = live[np.argsort(-since[live, 0], kind="stable")[: (live.size + 1) // 2]]
    periods, length = since[near] * plan.focus.frequency, DIRECT
    used = (periods >= 0) & (periods < LONGEST_RING)
    bins = (4 * periods[used]).astype(int)
    counts = np.bincount(bins)
    if counts[:4].any():  # else the record starts after the direct wave
        filled, envelopes = np.flatnonzero(counts), np.abs(analytic(traces[near]))
        level = np.bincount(bins, envelopes[used])[filled] / counts[filled]
        peak = int(np.argmax(level[filled < 4 * LATEST_PEAK]))
        halved = filled[peak:][level[peak:] < level[peak] / 2]
        # What is far weaker than the echoes is noise, or the foot of an echo.
        if halved.size and level[peak] > envelopes.max(axis=1).mean() / 5:
            length = max(length, 2 * halved[0] / 4)
    return length / plan.focus.frequency
