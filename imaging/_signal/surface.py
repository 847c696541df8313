"""Find the water path and the tilt of a part from its front-wall echo."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import Reference, Surface, Timebase, require_positive
from .echoes import NO_ECHO, aligned, cut, lags, pulse_extent, strong_echoes
from .filters import analytic, as_traces, correlate, envelope
from .transmit import listening_from, period

Floats = NDArray[np.float64]

MOST_TRACES = 1024
ECHOES_PER_TRACE = 6
TRIALS = 300
STEEPEST = math.radians(15)  # a flat probe gets no echo from a face tilted further


def find_surface(
    traces: ArrayLike,
    timebase: Timebase,
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    speed: float,
    reference: Reference | None = None,
    pulse_delay: float | None = None,
) -> Surface:
    """Fit a plane to the front-wall echo, by random sample consensus (Fischler and Bolles 1981).

    The transmit pulse, traces with no echo, wires above the part and whatever lies beside it are left out.
    Pass the reference or the pulse delay that the migration will use, so that the two agree. With neither,
    the wall is timed by its onset.

    Args:
        traces: Real samples, shape (x, t), or (y, x, t) with ``y``.
        timebase: The times of the samples.
        x, y: The positions, in m: shapes (x,) and (y,). They need not be evenly spaced.
        speed: The water's, in m/s.
        reference: Times the wall by the peak of its correlation with this echo.
        pulse_delay: Without a reference, times the wall this long before the centre of its echo, in s.

    Raises:
        ValueError: The traces do not fit the axes, no echo stands out, or the echoes lie on no flat face.
    """
    require_positive("the sound speed", speed)
    raw, places = _sample(as_traces(traces, timebase), x, y)
    signals = analytic(raw)
    middle = places.mean(axis=0)
    terms = np.column_stack([np.ones(len(places)), places - middle])
    metres = speed / (2 * timebase.rate)  # of water path per sample

    strong = strong_echoes(raw, np.abs(signals), after=listening_from(signals, timebase))
    if not strong.any():
        raise ValueError(NO_ECHO)
    cycle, steepest = period(np.where(strong, signals, 0)), math.sin(STEEPEST) / metres
    plane, on_plane = _front_plane(terms, _echo_starts(strong, cycle), cycle, steepest)
    if on_plane.sum() < max(0.05 * len(places), min(3, len(places))):
        raise ValueError(
            "the echoes do not lie on a flat face; check that the time window holds the front wall"
        )

    # Time each echo against their median, by its carrier, and fit again.
    signals, terms, lead = signals[on_plane], terms[on_plane], math.ceil(4 * cycle)
    starts = np.round(terms @ plane).astype(np.intp) - lead
    pulses = cut(signals, starts, 4 * lead)
    # Only the leading cycles count: a flaw or a thin part's back wall may follow closely.
    leading = pulses * np.clip((lead + 3 * cycle - np.arange(4 * lead)) / cycle, 0, 1)
    typical = leading[np.argsort(np.abs(leading).max(axis=1))[len(pulses) * 3 // 4]]
    offset = lags(leading, typical)
    _, closest = _best_plane(terms, (starts + offset)[:, None], cycle / 8, steepest)
    plane, errors, scatter, kept = _robust_fit(terms, starts + offset, closest, cycle / 100)
    wall = np.median(aligned(pulses.real[kept], offset[kept]), axis=0)

    arrival = plane[0] + _arrival(wall, lead, timebase.rate, reference, pulse_delay)
    sines = plane[1:] * metres
    cosine = math.sqrt(1 - float(sines @ sines))
    return Surface(
        water_path=float(speed * timebase.delay / 2 + arrival * metres),
        tilt_x=math.atan2(sines[0], cosine),
        tilt_y=math.atan2(sines[1], cosine),
        x=float(middle[0]),
        y=float(middle[1]),
        water_path_error=float(errors[0] * metres),
        tilt_x_error=float(errors[1] * metres),
        tilt_y_error=float(errors[2] * metres),
        residual=scatter * metres,
        coverage=float(kept.sum() / len(places)),
    )


def _sample(
    traces: NDArray[np.number], x: ArrayLike, y: ArrayLike | None
) -> tuple[NDArray[np.number], Floats]:
    """Up to `MOST_TRACES` traces (n, t) and their positions (n, 2)."""
    xs, ys = np.asarray(x, np.float64), np.asarray([0.0] if y is None else y, np.float64)
    expected = xs.shape if y is None else (*ys.shape, *xs.shape)
    if xs.ndim != 1 or ys.ndim != 1 or traces.shape[:-1] != expected:
        raise ValueError(
            f"the positions call for {expected} traces, not {traces.shape[:-1]}; axes are y, x, t"
        )
    if not (np.isfinite(xs).all() and np.isfinite(ys).all()):
        raise ValueError("the positions must be finite")
    count = xs.size * ys.size
    chosen = np.sort(np.random.default_rng(0).choice(count, min(count, MOST_TRACES), replace=False))
    row, column = np.divmod(chosen, xs.size)
    return traces[column] if y is None else traces[row, column], np.column_stack([xs[column], ys[row]])


def _echo_starts(strong: NDArray[np.bool_], cycle: float) -> Floats:
    """The samples (n, `ECHOES_PER_TRACE`) at which the first strong echoes start, or NaN."""
    gap = math.ceil(cycle)
    so_far = np.pad(np.cumsum(strong, axis=1), ((0, 0), (gap + 1, 0)))
    rows, samples = np.nonzero(strong & (so_far[:, gap:-1] == so_far[:, : -gap - 1]))
    rank = np.arange(rows.size) - np.searchsorted(rows, rows)
    starts, early = np.full((len(strong), ECHOES_PER_TRACE), np.nan), rank < ECHOES_PER_TRACE
    starts[rows[early], rank[early]] = samples[early]
    return starts


def _front_plane(
    terms: Floats, starts: Floats, cycle: float, steepest: float
) -> tuple[Floats, NDArray[np.bool_]]:
    """The plane of the front wall, in samples, and the traces with an echo on it.

    The plane with the most echoes may be a back wall or the tank's floor. One above it takes its place
    if it has nearly as many, or if it hides the lower one, which wires and pins do not.
    """
    plane, on_plane = _best_plane(terms, starts, 0.75 * cycle, steepest)
    while True:
        starts = np.where(starts < (terms @ plane)[:, None] - 2 * cycle, starts, np.nan)
        if np.isnan(starts).all():
            return plane, on_plane
        upper, on_upper = _best_plane(terms, starts, 0.75 * cycle, steepest)
        share = on_upper.sum() / max(on_plane.sum(), 1)
        if not (share > 0.7 or (share > 0.15 and on_plane[on_upper].mean() < 0.3)):
            return plane, on_plane
        plane, on_plane = upper, on_upper


def _best_plane(
    terms: Floats, starts: Floats, tolerance: float, steepest: float
) -> tuple[Floats, NDArray[np.bool_]]:
    """The plane through the most echoes, by random sample consensus (Fischler and Bolles 1981)."""
    random, heard = np.random.default_rng(0), np.isfinite(starts).sum(axis=1)
    rows = random.choice(np.flatnonzero(heard), (TRIALS, 3))
    # Half the trials take the first echo of their three traces, the rest the same later one.
    rank = random.integers(ECHOES_PER_TRACE, size=(TRIALS, 1)) * random.integers(2, size=(TRIALS, 1))
    times = starts[rows, np.minimum(rank, heard[rows] - 1)]
    places = terms[rows, 1:]
    centres = places.mean(axis=1)
    slopes = (np.linalg.pinv(places - centres[:, None], rcond=1e-6) @ (times - times[:, :1])[..., None])[
        ..., 0
    ]
    slopes[np.hypot(*slopes.T) > steepest] = 0
    planes = np.column_stack([times.mean(axis=1) - np.sum(slopes * centres, axis=1), slopes])
    known = np.nan_to_num(starts, nan=np.inf)
    misses = np.abs(known - (planes @ terms.T)[..., None]).min(axis=2)
    best = np.argmin(np.sum(np.minimum(misses, tolerance) ** 2, axis=1))
    return planes[best], misses[best] <= max(tolerance, misses[best].min())


def _robust_fit(
    terms: Floats, times: Floats, kept: NDArray[np.bool_], floor: float
) -> tuple[Floats, Floats, float, NDArray[np.bool_]]:
    """A least-squares plane grown from the points ``kept``; its errors, its scatter and the points on it."""
    for _ in range(6):
        free = np.concatenate([[True], np.ptp(terms[kept, 1:], axis=0) > 0])
        inverse = np.linalg.pinv(terms[kept][:, free])
        plane = np.zeros(3)
        plane[free] = inverse @ times[kept]
        misses = np.abs(times - terms @ plane)
        spare = kept.sum() - free.sum()
        scatter = math.sqrt(np.sum(misses[kept] ** 2) / max(spare, 1))
        kept = misses <= max(4.5 * np.median(misses[kept]), floor)
    errors = np.full(3, np.inf)
    if spare > 0:
        errors[free] = max(scatter, floor) * np.linalg.norm(inverse, axis=1)
    return plane, errors, scatter, kept


def _arrival(
    wall: Floats, rising: int, rate: float, reference: Reference | None, pulse_delay: float | None
) -> float:
    """The sample of ``wall``, an echo on its way up at ``rising``, at which it arrives geometrically."""
    if reference is None:
        outline = envelope(wall)
        onset, peak, end = pulse_extent(outline, rising)
        if not pulse_delay:
            return onset
        cap = np.maximum(outline[: end + 1] - outline[peak] / 2, 0)
        cap[: max(math.floor(onset), 0)] = 0
        return float(np.average(np.arange(cap.size), weights=cap)) - pulse_delay * rate
    # A long pulse delay puts the arrival before the cut, so the cut gets room in front.
    room = math.ceil(max(reference.delay, 0) * rate) + wall.size
    padded = np.pad(wall - wall.mean(), room)
    match = envelope(correlate(padded, Timebase(rate, 0.0, padded.size), reference))
    peak = pulse_extent(match, int(np.argmax(match >= 0.5 * match.max())))[1]
    before, at, after = np.pad(match, 1)[peak : peak + 3]
    return float(peak + (before - after) / (2 * (before - 2 * at + after)) - room)
