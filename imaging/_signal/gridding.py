"""Put the traces of a line where they were really taken, and find the shift between scan directions."""

import heapq
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import require_positive
from .filters import quadrature

_ON_GRID = 0.02  # of a step: nearer than this, a trace counts as taken at the grid point
_TAPS = 8
_WIDEST_GAP = 2.5  # typical spacings; a wider hole is left unscanned

_FEATURE_SAMPLES = 128
_LEAST_CORRELATION = 0.8
_KEPT_LINES = 200
_GOOD_ENOUGH = (0.04, 25e-6)  # a standard error of this share of a step, or this many metres


def grid_line(
    traces: ArrayLike, positions: ArrayLike, grid: ArrayLike, *, offset: float = 0.0
) -> NDArray[np.number]:
    """Resample the traces of a line at the points of a grid.

    Each point comes from the polynomial through up to eight traces around it, which keeps the amplitude of
    sloping echoes far better than a straight line does. The end traces stand in for up to one spacing beyond
    them; points further out, or in a hole of the line, are NaN.

    Args:
        traces: Shape (n, ...).
        positions: Where they were taken, in m: shape (n,). They may be uneven and in any order.
        grid: Where they are wanted, in m: shape (m,).
        offset: What to add to the positions, in m.

    Returns:
        Shape (m, ...), as float32. If the positions already agree with the grid, it is ``traces`` itself or a
        reversed view.
    """
    values = np.asarray(traces)
    actual, wanted = np.asarray(positions, np.float64) + offset, np.asarray(grid, np.float64)
    if actual.ndim != 1 or values.shape[:1] != actual.shape or not actual.size:
        raise ValueError(f"each trace needs one position; got shapes {values.shape} and {actual.shape}")
    if wanted.ndim != 1 or not wanted.size or not np.isfinite(wanted).all() or not math.isfinite(offset):
        raise ValueError("the grid must be a list of one or more finite positions, and the offset finite")
    step = float(np.ptp(wanted)) / (wanted.size - 1) if wanted.size > 1 else math.inf
    for order in (slice(None), slice(None, None, -1)):
        if actual.size == wanted.size and np.all(np.abs(actual[order] - wanted) <= _ON_GRID * step):
            return values if order.step is None else values[order]

    flat = values.reshape(len(values), -1)
    usable = np.isfinite(actual)
    if flat.dtype.kind == "f":
        usable &= np.isfinite(flat).all(axis=1)
    gridded = np.full((wanted.size, flat.shape[1]), np.nan, np.float32)
    if usable.any():
        nodes = _distinct(actual, np.flatnonzero(usable))
        covered, index, weights = _weights(actual[nodes], wanted, step)
        gridded[covered] = _blend(flat.astype(np.float32, copy=False), nodes[index], weights)
    return gridded.reshape(wanted.size, *values.shape[1:])


def _distinct(positions: NDArray[np.float64], usable: NDArray[np.intp]) -> NDArray[np.intp]:
    """Indices in order of position, without near repeats, through which a polynomial would amplify noise."""
    order = usable[np.argsort(positions[usable], kind="stable")]
    gaps = np.diff(positions[order])
    nearest = np.median(gaps[gaps > 0]) / 3 if gaps.any() else 0.0
    kept = [order[0]]
    for index in order[1:]:
        if positions[index] - positions[kept[-1]] > nearest:
            kept.append(index)
    return np.array(kept)


def _weights(
    nodes: NDArray[np.float64], wanted: NDArray[np.float64], step: float
) -> tuple[NDArray[np.bool_], NDArray[np.intp], NDArray[np.float64]]:
    """Which points the sorted ``nodes`` cover, and their Lagrange nodes and weights (covered, taps)."""
    spacing = max(step, float(np.median(np.diff(nodes)))) if nodes.size > 1 else step
    bounds = np.concatenate([[-np.inf], nodes, [np.inf]])
    after = np.searchsorted(nodes, wanted)
    nearest = np.minimum(wanted - bounds[after], bounds[after + 1] - wanted)
    gap = bounds[after + 1] - bounds[after]
    covered = (gap <= _WIDEST_GAP * spacing) | (nearest <= np.where(np.isinf(gap), 1.001, 0.5) * spacing)
    after, at = after[covered], np.clip(wanted[covered], nodes[0], nodes[-1])

    # As many nodes on each side, and none across a hole: a lopsided polynomial overshoots.
    run = np.concatenate([[0], np.cumsum(np.diff(nodes) > _WIDEST_GAP * spacing)])
    index = after[:, None] + np.arange(-_TAPS // 2, _TAPS // 2)
    inside = (index >= 0) & (index < nodes.size)
    index = index.clip(0, nodes.size - 1)
    closest = np.abs(nodes[index] - at[:, None]).argmin(axis=1)
    points = np.arange(at.size)
    inside &= run[index] == run[index[points, closest]][:, None]
    inside &= inside[:, ::-1]
    inside[points, closest] |= ~inside.any(axis=1)

    x = nodes[index]
    pairs = inside[:, :, None] & inside[:, None, :] & ~np.eye(_TAPS, dtype=bool)
    factors = np.ones(pairs.shape)
    np.divide((at[:, None] - x)[:, None, :], x[:, :, None] - x[:, None, :], out=factors, where=pairs)
    return covered, index, factors.prod(axis=2) * inside


def _blend(
    traces: NDArray[np.float32], index: NDArray[np.intp], weights: NDArray[np.float64]
) -> NDArray[np.float32]:
    from scipy.sparse import csr_array

    starts = np.arange(len(index) + 1) * _TAPS
    matrix = csr_array((weights.ravel(), index.ravel(), starts), (len(index), len(traces)), np.float32)
    return np.asarray(matrix @ traces)


@dataclass(frozen=True)
class LineOffset:
    """The shift between the two directions of a serpentine scan.

    Attributes:
        offset: What to add to the positions of return lines, which run towards lower coordinates, in m.
        uncertainty: Its standard error, in m.
        lines: The number of lines that had features to compare, and agreed.
    """

    offset: float
    uncertainty: float
    lines: int


class LineOffsetEstimator:
    """Finds the shift between forward and return lines while they arrive, in constant memory.

    Each line's envelope is compared with the mean of its two neighbours'. A flaw that runs obliquely moves as
    far to one side in the line before as to the other in the line after, so it is not taken for a shift.

    Args:
        max_offset: The largest shift to try, in m.
    """

    def __init__(self, *, max_offset: float = 2e-3) -> None:
        require_positive("the largest offset", max_offset)
        self._max_offset = max_offset
        self._grid = np.empty(0)
        self._recent: deque[tuple[float, NDArray[np.number]]] = deque(maxlen=3)
        self._best: list[tuple[float, float]] = []  # a heap of (weight, offset)

    def add(self, traces: ArrayLike, positions: ArrayLike) -> None:
        """Take the next line.

        Args:
            traces: In the order of firing: shape (n, t).
            positions: Where they were taken, uncorrected, in m: shape (n,).
        """
        values, actual = np.asarray(traces, np.float32), np.asarray(positions, np.float64)
        if values.ndim != 2 or values.shape[:1] != actual.shape:
            raise ValueError(f"each trace needs one position; got shapes {values.shape} and {actual.shape}")
        known = actual[np.isfinite(actual)]
        if known.size < 2 or known[0] == known[-1]:
            self._recent.clear()
            return
        if not self._grid.size:
            self._grid = np.linspace(known.min(), known.max(), known.size)
        self._recent.append((np.sign(known[-1] - known[0]), grid_line(_features(values), actual, self._grid)))
        directions = [direction for direction, _ in self._recent]
        if directions not in ([1, -1, 1], [-1, 1, -1]):
            return
        before, line, after = (features for _, features in self._recent)
        step = self._grid[1] - self._grid[0]
        match = _match(line, (before + after) / 2, self._max_offset / step)
        if match is not None:
            heapq.heappush(self._best, (match[1], -directions[1] * match[0] * step))
            if len(self._best) > _KEPT_LINES:
                heapq.heappop(self._best)

    @property
    def result(self) -> LineOffset | None:
        """The estimate so far, or None while the lines leave it in doubt."""
        if len(self._best) < 4:
            return None
        weights, offsets = np.array(self._best).T
        # No line may outvote the rest, and lines far from the majority have matched the wrong feature.
        weights = np.minimum(weights, np.sort(weights)[-3])
        step = self._grid[1] - self._grid[0]
        median = np.quantile(offsets, 0.5, weights=weights, method="inverted_cdf")
        agreeing = weights * (np.abs(offsets - median) <= max(step, self._max_offset / 4))
        count = agreeing.sum() ** 2 / (agreeing**2).sum()
        if agreeing.sum() < 0.75 * weights.sum() or count <= 3:
            return None
        offset = np.average(offsets, weights=agreeing)
        scatter = np.average((offsets - offset) ** 2, weights=agreeing)
        uncertainty = math.sqrt(scatter / (count - 3))  # Student's t: few lines may agree by chance
        if uncertainty > max(_GOOD_ENOUGH[0] * step, _GOOD_ENOUGH[1]):
            return None
        return LineOffset(float(offset), uncertainty, int(np.count_nonzero(agreeing)))


def estimate_line_offset(
    lines: Iterable[ArrayLike], positions: Iterable[ArrayLike], *, max_offset: float = 2e-3
) -> LineOffset | None:
    """The shift between the directions of a serpentine scan, or None if the data do not show it.

    Args:
        lines: The traces of each line in the order of firing: shape (n, t).
        positions: For each line, where they were taken, in m: shape (n,).
        max_offset: The largest shift to try, in m.
    """
    estimator = LineOffsetEstimator(max_offset=max_offset)
    for traces, places in zip(lines, positions, strict=True):
        estimator.add(traces, places)
    return estimator.result


def _features(traces: NDArray[np.float32]) -> NDArray[np.float32]:
    """The envelope, summed down to about a hundred samples. Unlike RF it forgives tilt and jitter."""
    samples = traces.shape[1]
    centred = traces - traces.mean(axis=1, keepdims=True)  # a trace that is not finite stays so
    envelope = np.sqrt(centred**2 + quadrature(centred) ** 2)
    sums = np.add.reduceat(envelope, np.arange(0, samples, math.ceil(samples / _FEATURE_SAMPLES)), axis=1)
    return np.asarray(sums[:, 1:] + sums[:, :-1] if samples > 1 else sums)


def _match(
    line: NDArray[np.number], reference: NDArray[np.number], reach: float
) -> tuple[float, float] | None:
    """The shift s, in steps, at which ``line[i]`` best matches ``reference[i + s]``, and a weight for it."""
    pair = np.array([line, reference], np.float64)
    scanned = np.flatnonzero(np.isfinite(pair).all(axis=(0, 2)))
    margin = min(math.ceil(reach) + _TAPS // 2, scanned.size // 4)
    if margin <= _TAPS // 2 or np.ptp(scanned) >= scanned.size:
        return None
    pair = _telling_samples(pair[:, scanned])

    def window(values: NDArray[np.float64], lag: int | np.integer) -> NDArray[np.float64]:
        part = values[margin + lag : len(values) - margin + lag]
        return np.ravel(part - part.mean(axis=0))

    def correlation(cross: NDArray[np.float64], power: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(cross / np.sqrt(np.maximum(power * (target @ target), 1e-300)))

    target, half = window(pair[0], 0), _TAPS // 2
    lags = np.arange(half - margin, margin - half + 1)
    sums = np.array([(part @ target, part @ part) for part in (window(pair[1], lag) for lag in lags)])
    lags = lags[correlation(*sums.T).argmax()] + np.arange(-half, half + 1)
    near = np.array([window(pair[1], lag) for lag in lags])
    shifts = lags[half] + np.linspace(-1, 1, 401)
    mix = np.asarray(grid_line(np.eye(lags.size), lags, shifts), np.float64)
    fit = correlation(mix @ (near @ target), ((mix @ (near @ near.T)) * mix).sum(axis=1))
    best = int(fit.argmax())
    if fit[best] < _LEAST_CORRELATION or best in (0, fit.size - 1) or abs(shifts[best]) > reach:
        return None
    # The variance of a shift grows with the misfit and falls with the sharpness of the peak.
    sharpness = 2 * fit[200] - fit[0] - fit[-1]
    return (float(shifts[best]), float(sharpness / (1.001 - fit[best]))) if sharpness > 0 else None


def _telling_samples(pair: NDArray[np.float64]) -> NDArray[np.float64]:
    """The time samples of ``pair`` (2, n, t) that vary along both lines by more than noise, in units of it.

    Noise is what differs from one trace to the next. It is far higher on a front wall than on a flaw.
    """
    noise = np.diff(pair, 2, axis=1).var(axis=1).max(axis=0) / 6
    noise += np.median(noise) + 1e-8 * pair.max() ** 2 + 1e-300
    # Smoothing keeps noise from favouring fractional shifts, where interpolation would average it away.
    for _ in range(3):
        pair = (pair[:, 1:] + pair[:, :-1]) / 2
    telling = pair.var(axis=1).min(axis=0) > noise
    return np.asarray(pair[:, :, telling] / np.sqrt(noise[telling]))
