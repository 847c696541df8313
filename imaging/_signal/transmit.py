"""Tell the transmit pulse, which some records hold, from the echoes that follow it."""

import math

import numpy as np
from numpy.typing import NDArray

from .._model.nouns import Timebase

ABOVE_NOISE = 12.0  # an echo exceeds the quiet level by this factor: about 7 standard deviations of noise
_SOON = 2e-6  # no wall in water answers this soon after the trigger
_LATEST = 8e-6  # the longest lag of a pulser behind its trigger
_RINGS_FOR = 8  # cycles


def quiet_level(envelopes: NDArray[np.floating]) -> NDArray[np.floating]:
    """The level (..., 1) of each envelope between its echoes."""
    return np.asarray(np.quantile(envelopes, 0.15, axis=-1, keepdims=True))


def period(signals: NDArray[np.complexfloating]) -> float:
    """The carrier period of analytic signals (..., t), in samples."""
    turn = abs(np.angle(np.sum(signals[..., 1:] * np.conj(signals[..., :-1]))))
    return 2 * math.pi / max(float(turn), 2 * math.pi / signals.shape[-1])


def listening_from(signals: NDArray[np.complexfloating], timebase: Timebase, wall: float = math.inf) -> int:
    """The first sample of analytic signals (n, t) after the transmit pulse; 0 if they do not hold one.

    The pulse is the first burst that the traces share. It either starts with the firing and has echoes
    after it, or starts abruptly a little later and rings on. It starts before the time ``wall``.
    """
    times = timebase.times
    fired, latest = np.searchsorted(times, [-_SOON / 2, min(_LATEST, wall)]).tolist()
    if fired >= latest:
        return 0
    envelopes = np.abs(signals)
    shared = np.median(envelopes, axis=0)
    least = ABOVE_NOISE * float(np.median(quiet_level(envelopes)))
    loudest = float(shared[fired:latest].max())
    if loudest <= max(least, 0.05 * float(shared.max())):
        return 0
    onset = fired + int(np.argmax(shared[fired:latest] >= 0.2 * loudest))
    cycle = math.ceil(period(signals[:, onset : latest + 1]))
    # The largest value of each coming cycle bridges the dips of a clipped or beating pulse.
    ahead = np.pad(shared[onset:], (0, cycle), mode="edge")
    level = np.lib.stride_tricks.sliding_window_view(ahead, cycle + 1).max(axis=1)
    faded = np.flatnonzero(level < 0.2 * np.maximum.accumulate(level))
    if not faded.size:
        return 0
    length = int(faded[0])
    # Its tail lasts until it is lost in the noise, or until an echo rises out of it in any trace.
    tail = envelopes[:, onset + length :].max(axis=0)
    over = (tail > 2 * np.minimum.accumulate(tail)) | (tail < max(least / 2, 0.002 * loudest))
    end = onset + length + (int(tail[: over.argmax() + 1].argmin()) if over.any() else tail.size - 1)
    rings = length > _RINGS_FOR * cycle and level[0] > 0.7 * level[:length].max()
    followed = envelopes[:, end:].max() > max(least, 0.004 * loudest)
    return end if rings or (times[onset] <= _SOON and followed) else 0
