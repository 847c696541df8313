"""The traces that a method sums, as spectra: folded pairs, recorded plane waves, or synthesised ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._compute.buffers import LANES, Floats
from .._compute.threads import PIECE, WORKERS, each, pieces
from .._model.nouns import Probe
from .._signal.passband import Spectra, Window
from . import wavenumber_kernels as kernels
from .firing import Doubles, Pairs, PlaneWaves, live, wavefronts
from .region import Region

Indices = NDArray[np.int64]
Consumer = Callable[[slice, Spectra], None]

THREAD_BYTES = 48 * PIECE  # the most that one thread holds while it reads and consumes a run of traces


@dataclass(frozen=True)
class Fronts:
    """Plane waves as the methods see them: slowness (W, 2), and the time (W,) of leaving the origin."""

    slowness: Doubles
    starts: Doubles


class Traces:
    """Weighted traces whose sum is a mean. Trace ``a`` ran from ``senders[a]`` to element ``receivers[a]``.

    A sender is a live element or, counting on from those, a wave of ``fronts``. Traces are read in whole
    shots of ``run`` traces, and last up to ``spread`` seconds longer than the record.
    """

    fronts = Fronts(np.empty((0, 2)), np.empty(0))
    run, spread = 1, 0.0
    senders: Indices
    receivers: Indices

    def read(self, frame: NDArray[np.number], window: Window, shots: slice, consume: Consumer) -> None:
        """Call ``consume(part, spectra)``, on threads, for runs of shots counted from ``shots.start``.

        The spectra are (shot, run, f), before the window's gain, and the consumer may overwrite them.
        """

        def task(part: slice) -> None:
            traces = slice((shots.start + part.start) * self.run, (shots.start + part.stop) * self.run)
            consume(part, self.spectra(frame, window, traces).reshape(-1, self.run, window.gain.size))

        each(task, pieces(shots.stop - shots.start, self.run * max(window.period, frame.shape[1] // 2)))

    def spectra(self, frame: NDArray[np.number], window: Window, traces: slice) -> Spectra:
        """The weighted spectra (trace, f) of a run of recorded traces."""
        raise NotImplementedError

    def bytes(self, window: Window, shots: int) -> float:
        """The memory that reading this many shots takes."""
        return WORKERS * max(THREAD_BYTES, 32 * self.run * window.period)


class Matrix(Traces):
    """A matrix capture. By reciprocity (i, j) equals (j, i), so the two are added up and focused once."""

    def __init__(self, pairs: Pairs, probe: Probe) -> None:
        alive = live(probe)
        rows = np.flatnonzero(alive[pairs.transmit] & alive[pairs.receive])
        if not rows.size:
            raise ValueError("every trace was sent or received by a dead element")
        ends = np.sort((np.cumsum(alive) - 1)[np.stack([pairs.transmit[rows], pairs.receive[rows]])], axis=0)
        order = np.lexsort(ends[::-1])
        rows, ends = rows[order], ends[:, order]
        _, firsts, group, counts = np.unique(
            ends[0] * alive.size + ends[1], return_index=True, return_inverse=True, return_counts=True
        )
        rank, counts = np.arange(rows.size) - firsts[group], counts[group]
        leads = np.flatnonzero(rank % 2 == 0)
        twinned = (rank + 1 < counts)[leads]
        self.senders, self.receivers = ends[0, leads], ends[1, leads]
        self._rows, self._twins = rows[leads], rows[leads + twinned]
        # A pair of different elements stands for two entries of the matrix, however often it was recorded.
        shares = (1 + (self.senders != self.receivers)) * (1 + twinned) / counts[leads]
        self._weights = (shares / 2 / shares.sum()).astype(np.float32)

    def spectra(self, frame: NDArray[np.number], window: Window, traces: slice) -> Spectra:
        both = np.add(frame[self._rows[traces]], frame[self._twins[traces]], dtype=np.float32)
        return window.transform(both) * self._weights[traces, None]


class Waves(Traces):
    """Recorded plane waves, a shot each, with their gains divided out."""

    def __init__(self, waves: PlaneWaves, region: Region) -> None:
        self.fronts = Fronts(*wavefronts(waves, region.probe, region.medium))
        self.run = len(region.places)
        self._rows = np.flatnonzero(np.tile(live(region.probe), waves.polar.size))
        shots, self.receivers = np.divmod(np.arange(self._rows.size), self.run)
        self.senders = self.run + shots
        self._weights = (1 / (waves.gains[shots] * shots.size)).astype(np.float32)

    def spectra(self, frame: NDArray[np.number], window: Window, traces: slice) -> Spectra:
        return window.transform(frame[self._rows[traces]]) * self._weights[traces, None]


class SynthesisedWaves(Waves):
    """Plane waves made from a matrix H: S(w, j, f) = sum over i of H(i, j, f) exp(-2 pi i f delay(w, i)).

    Dividing by the root of the number of elements keeps the energy of the matrix, and about its scale.
    """

    def __init__(self, matrix: Matrix, waves: PlaneWaves, region: Region) -> None:
        super().__init__(waves, region)
        self._matrix = matrix
        self._advances = -waves.delays[:, live(region.probe)].astype(np.float32)
        self.spread = float(waves.delays.max())
        self._scale = np.float32(self.run**1.5 / 2 / self.senders.size)

    def read(self, frame: NDArray[np.number], window: Window, shots: slice, consume: Consumer) -> None:
        matrix, advances, frequencies = self._matrix, self._advances[shots], padded(window.frequencies)
        runs = pieces(matrix.senders.size, max(window.period, frame.shape[1]))
        sums = np.zeros((min(WORKERS, len(runs)), len(advances), self.run, frequencies.size), np.complex64)

        def add(worker: int) -> None:
            for run in runs[worker :: len(sums)]:
                spectra, ends = (
                    matrix.spectra(frame, window, run),
                    (matrix.senders[run], matrix.receivers[run]),
                )
                for advance, out in zip(advances, sums[worker], strict=True):
                    for sender, receiver in (ends, ends[::-1]):
                        kernels.advance(spectra, frequencies, advance[sender], receiver, out)

        each(add, range(len(sums)))
        each(
            lambda part: consume(part, sums[:, part, :, : window.gain.size].sum(axis=0) * self._scale),
            pieces(len(advances), self.run * window.period),
        )

    def bytes(self, window: Window, shots: int) -> float:
        return super().bytes(window, shots) + WORKERS * 8 * shots * self.run * (window.gain.size + LANES)


def padded(frequencies: Doubles) -> Floats:
    """The frequencies as the kernels take them: float32, carried on to a multiple of `LANES`."""
    step = frequencies[1] - frequencies[0] if frequencies.size > 1 else frequencies[0]
    count = math.ceil(frequencies.size / LANES) * LANES
    return (frequencies[0] + step * np.arange(count)).astype(np.float32)
