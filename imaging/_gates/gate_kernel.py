"""The compiled loop behind ``apply_gates``. Importing this module imports numba.

Times are in samples. Each helper is compiled for one set of argument types, and loops run over slices from
zero, which lets the compiler vectorise them.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .gate import CROSSING, FIRST_PEAK, INTERFACE_FRACTION, INTERFACE_OVER_NOISE, Flag

Samples = NDArray[np.float32]

_OK, _UNSCANNED, _NO_ECHO, _SATURATED = (int(flag) for flag in Flag)
_LONGEST_HALF_CYCLE = 256
_FEWEST_QUIET = 8  # samples from which an offset is taken
# Nothing here allocates, and without reference counting the loop compiles and runs faster.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_helper = njit(no_cpython_wrapper=True, **_OPTIONS)
_summing = njit(no_cpython_wrapper=True, **_OPTIONS | {"fastmath": {"contract", "reassoc"}})


@_helper
def _largest(values: Samples) -> float:
    """The largest magnitude, or NaN if there is one. Magnitudes sort as their bits do, and bits vectorise."""
    bits = np.int32(0)
    for i in range(values.size):
        bits = max(bits, np.int32(np.float32(values[i]).view(np.int32) & 0x7FFFFFFF))
    return np.float64(np.int32(bits).view(np.float32))


@_helper
def _first(values: Samples, level: float) -> int:
    """The first index whose magnitude reaches ``level``, which some value must do."""
    i = 0
    while i + 32 < values.size and _largest(values[i : i + 32]) < level:
        i += 32
    while abs(values[i]) < level:
        i += 1
    return i


@_summing
def _near(values: Samples, centre: float, reach: float) -> tuple[float, float, float]:
    """Of the values within ``reach`` of ``centre``: their mean, mean distance from it, and number."""
    total = distance = count = np.float32(0)
    for i in range(values.size):
        away = values[i] - np.float32(centre)
        inside = np.float32(abs(away) <= np.float32(reach))
        total += inside * away
        distance += inside * abs(away)
        count += inside
    counted = max(np.float64(count), 1.0)
    return centre + np.float64(total) / counted, np.float64(distance) / counted, counted


@_helper
def _baseline(volts: Samples, code: float) -> float:
    """The level between the echoes, or 0 if it cannot be told from that.

    It is a mean that closes in on the quiet samples, so one-sided and rectified echoes do not pull it. As on
    a flaw detector, an offset of a few times ``code`` volts that is lost in the noise stays.
    """
    level = _near(volts, 0.0, math.inf)[0]
    level, spread, count = _near(volts, level, math.inf)
    for _ in range(2):
        level, spread, count = _near(volts, level, 2 * spread)
    doubt = max(4 * spread / math.sqrt(count), min(6 * spread, 4 * code))
    return level if abs(level) > doubt and count >= _FEWEST_QUIET else 0.0


@_helper
def _after_ringing(volts: Samples, start: int, latest: int) -> int:
    """The sample, from ``start`` to ``latest``, at which the transmit pulse has stopped dying away."""
    block = max((latest - start) // 4, 1)
    while start + block <= min(latest, volts.size - block):
        if _largest(volts[start + block : start + 2 * block]) >= _largest(volts[start : start + block]):
            break
        start += block
    return start


@_helper
def _half_cycle(volts: Samples, at: int) -> int:
    """The length of the run of samples around ``at`` that share its sign."""
    left = right = at
    while left > 0 and volts[left - 1] * volts[at] > 0:
        left -= 1
    while right < volts.size - 1 and volts[right + 1] * volts[at] > 0:
        right += 1
    return min(max(right - left + 1, 3), _LONGEST_HALF_CYCLE)


@_helper
def _envelope(padded: Samples, start: int, half_cycle: int, out: Samples) -> None:
    """The envelope of ``padded[start : start + out.size]``.

    The quadrature is sum over odd k of 2 / (pi k) * (v[i - k] - v[i + k]), tapered to zero over three cycles.
    """
    for i in range(out.size):
        out[i] = 0
    span = 6 * half_cycle
    for k in range(1, span, 2):
        tap = np.float32(2 / (math.pi * k) * (1 - (k / span) ** 2) ** 2)
        before, after = padded[start - k :], padded[start + k :]
        for i in range(out.size):
            out[i] += tap * (before[i] - after[i])
    volts = padded[start:]
    for i in range(out.size):
        out[i] = math.sqrt(out[i] * out[i] + volts[i] * volts[i])


@_helper
def _echo(
    padded: Samples, pad: int, at: int, half_cycle: int, rail: float, envelope: Samples
) -> tuple[float, int]:
    """The centre and last sample of the echo around ``at``, in a gate that begins at ``padded[pad]``.

    The centre is the centroid of the envelope's cap above half its height. Where the gate cuts the echo, the
    cap starts at the height of the cut, so that it stays balanced. The envelope is limited to ``rail``, above
    which a clipped echo shows only ripple.
    """
    reach, last = 4 * half_cycle, envelope.size - 1
    while True:
        low, high = max(at - reach, 0), min(at + reach, last)
        _envelope(padded, pad + low, half_cycle, envelope[low : high + 1])
        top, left, right = min(envelope[at], rail), at, at
        while right < high and envelope[right] > top / 2:
            right += 1
            top = max(top, min(envelope[right], rail))
        while left > low and envelope[left] > top / 2:
            left -= 1
            top = max(top, min(envelope[left], rail))
        if (left > low or low == 0) and (right < high or high == last):
            break
        reach *= 2
    level = max(top / 2, max(envelope[left], envelope[right]))
    area = moment = 0.0
    for i in range(left, right + 1):
        weight = max(min(envelope[i], rail) - level, 0.0)
        area += weight
        moment += weight * i
    return (moment / area if area > 0 else float(at)), right


@njit(cache=True, nogil=True, **_OPTIONS)
def gate_traces(
    codes: Samples,
    conversion: tuple[float, float, float, float, float],
    plan: NDArray[np.float64],
    gains: Samples,
    gain_leader: int,
    work: Samples,
    found: NDArray[np.float64],
) -> None:
    """Measure each gate of ``plan`` on ``codes`` (traces, t) into ``found`` (traces, gates, 3).

    ``conversion`` is scale, offset, the two saturated codes and the least noise in volts. ``plan`` comes from
    ``plan_gates``. ``gains`` (2 t + 1) has the gain for sample zero, or for the echo of row ``gain_leader``,
    at t. ``work`` is zeros from ``workspace``. ``found`` receives amplitude, time and flag.
    """
    scale, offset, floor, ceiling, least_noise = conversion
    samples = codes.shape[1]
    pad = (work.shape[1] - samples) // 2
    padded = work[0]
    volts = padded[pad : pad + samples]
    for trace in range(codes.shape[0]):
        raw = codes[trace]
        for i in range(samples):
            volts[i] = raw[i] * np.float32(scale) + np.float32(offset)
        scanned = _largest(volts) < math.inf
        baseline = _baseline(volts, least_noise) if scanned else 0.0
        if baseline:
            for i in range(samples):
                volts[i] -= np.float32(baseline)
        rail = max(abs(floor * scale + offset - baseline), abs(ceiling * scale + offset - baseline))
        for gate in range(plan.shape[0]):
            row, result = plan[gate], found[trace, gate]
            result[0] = result[1] = math.nan
            result[2] = _NO_ECHO if scanned else _UNSCANNED
            origin = found[trace, int(row[0]), 1] if row[0] >= 0 else 0.0
            gain_origin = found[trace, gain_leader, 1] if gain_leader >= 0 and row[6] else 0.0
            if not scanned or math.isnan(origin + gain_origin):
                continue
            start = math.ceil(min(max(origin + row[1] - 1e-6, 0.0), 1e9))
            stop = min(math.floor(min(max(origin + row[2] + 1e-6, -1.0), 1e9)) + 1, samples)
            if row[8] > start:
                start = _after_ringing(volts, start, int(row[8]))
            if start >= stop:
                continue
            mode, threshold = row[3], row[4]
            inside, signal, envelope = volts[start:stop], work[1, : stop - start], work[2, : stop - start]

            source = inside
            if row[5]:
                loudest = start + _first(inside, _largest(inside))
                _envelope(padded, pad + start, _half_cycle(volts, loudest), signal)
                source = signal
            if row[6]:
                gain = gains[samples + start - int(gain_origin + 0.5) :]
                for i in range(signal.size):
                    signal[i] = source[i] * gain[i]
                source = signal
            amplitude = _largest(source)
            if row[7]:
                noise, eighth = amplitude, max(source.size // 8, 1)
                for i in range(source.size // eighth):
                    noise = min(noise, _largest(source[i * eighth : (i + 1) * eighth]))
                threshold = max(
                    INTERFACE_OVER_NOISE * max(noise, least_noise), INTERFACE_FRACTION * amplitude
                )
            if not (amplitude > 0 and amplitude >= threshold):
                continue

            level = amplitude
            if mode in (FIRST_PEAK, CROSSING):
                level = threshold if threshold > 0 else amplitude / 2
            at = _first(source, level)
            time, end = float(at), stop - start - 1
            if mode != CROSSING:
                ahead = inside[at : at + 2 * _half_cycle(volts, start + at)]
                crest = start + at + _first(ahead, _largest(ahead))
                time, end = _echo(padded, pad + start, at, _half_cycle(volts, crest), rail, envelope)
            elif at > 0:
                before = source[at - 1] if source[at] > 0 else -source[at - 1]
                time -= (abs(source[at]) - level) / (abs(source[at]) - before)
            checked = raw[start:stop]
            if mode == FIRST_PEAK:
                amplitude, checked = _largest(source[at : end + 1]), checked[at : end + 1]
            clipped = False
            for i in range(checked.size):
                clipped |= (checked[i] <= np.float32(floor)) | (checked[i] >= np.float32(ceiling))
            result[0], result[1], result[2] = amplitude, start + time, _SATURATED if clipped else _OK


def workspace(samples: int) -> Samples:
    """Scratch rows for ``gate_traces``, padded for the longest quadrature filter."""
    return np.zeros((3, samples + 12 * _LONGEST_HALF_CYCLE), np.float32)
