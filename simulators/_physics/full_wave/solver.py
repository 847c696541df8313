"""Pitch-catch records of a block, from a solution of the wave equation with every multiple echo."""

import math
import threading
from collections import OrderedDict

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from ..bounds import require
from .block import Block
from .mesh import Floats, Mesh

LEAD = 2.0  # periods of the wavelet before its peak
TOP = 4.0  # the wavelet holds nothing above this many times its frequency
FINE = 40  # samples per period in a kept shot
KEPT = 100e6  # bytes of shots
MOST_STEPS = 500_000


class FullWave:
    """What receivers on top of a block record. A shot is computed once, for the whole surface, and kept.

    Traces solve  u_tt / c^2 - laplacian(u) = wavelet(t) delta(x - source) delta(z), whose peak a wavelength
    from the source is about 0.08, and twice that on a free top.

    Args:
        block: The part, and the source's wavelet.

    Attributes:
        block: As given.

    Raises:
        ValueError: The block needs too many cells.
    """

    def __init__(self, block: Block) -> None:
        self.block, self._mesh = block, Mesh(block)
        self._shots: OrderedDict[float, NDArray[np.float32]] = OrderedDict()
        self._lock = threading.Lock()

    def shot(
        self, source_x: float, receivers_x: ArrayLike, start: float, interval: float, samples: int
    ) -> NDArray[np.float32]:
        """The records of one firing. A source or a receiver beyond the block's ends gives zeros.

        Args:
            source_x: In metres.
            receivers_x: In metres, shape (receivers,).
            start: Seconds from the firing to the first sample.
            interval: Seconds between samples.
            samples: How many to take.

        Returns:
            The field u, shape (receivers, samples).

        Raises:
            ValueError: A number is not finite or out of range, or the record needs too many time steps.
        """
        receivers = np.atleast_1d(np.asarray(receivers_x, np.float64))
        if receivers.ndim != 1 or not np.isfinite(receivers).all():
            raise ValueError("the receivers must be one row of finite positions in metres")
        require("source position", source_x)
        require("start of the record", start)
        require("sampling interval", interval, "s", above=0)
        require("number of samples", samples, least=1)
        block, traces = self.block, np.zeros((receivers.size, samples), np.float32)
        places = np.append(receivers, source_x)
        touching = (block.extent[0] - 1e-9 <= places) & (places <= block.extent[1] + 1e-9)
        at = ((start - block.delay + interval * np.arange(samples)) * block.frequency + LEAD) * FINE
        if not touching[-1] or not touching[:-1].any() or at[-1] <= 0:
            return traces
        surface = self._surface(round(float(source_x), 9), math.ceil(at[-1]) + 4)
        rows, weights = self._mesh.along(receivers[touching[:-1]])
        fine = np.einsum("rk,rkt->rt", weights, surface[rows])
        spline = scipy.interpolate.CubicSpline(np.arange(fine.shape[1]), fine, axis=1)
        traces[touching[:-1]] = spline(np.maximum(at, 0)) * (at > 0)
        return traces

    def _surface(self, source: float, samples: int) -> NDArray[np.float32]:
        with self._lock:
            if source not in self._shots or self._shots[source].shape[1] < samples:
                self._shots[source] = self._solve(source, samples)
            self._shots.move_to_end(source)
            while len(self._shots) > 1 and sum(shot.nbytes for shot in self._shots.values()) > KEPT:
                self._shots.popitem(last=False)
            return self._shots[source][:, :samples]

    def _solve(self, source: float, samples: int) -> NDArray[np.float32]:
        """The record (rows, samples) along the top, from LEAD periods before the wavelet's peak.

        In leapfrog steps a frequency w stands for 2 sin(w dt / 2) / dt. The source is bent to suit that
        and the record is bent back, so the time step adds no dispersion.
        """
        from .stepping import march  # compiled, or loaded, on first use

        mesh, frequency, dt = self._mesh, self.block.frequency, self._mesh.time_step
        every = max(int(1 / (2.5 * TOP * frequency * dt)), 1)
        count = math.ceil((samples / FINE + 2) / (frequency * dt * every))
        if count * every > MOST_STEPS:
            raise ValueError(f"the record needs {count * every:,} time steps; the limit is {MOST_STEPS:,}")
        pulse = np.pad(_integrated_ricker(frequency, dt), (0, count * every)).astype(np.float32)

        columns, sensed = mesh.surface()
        rows, weights = (part[0] for part in mesh.along(np.array([source])))
        places = (rows[:, None] * mesh.z.size + columns).ravel()
        shares = np.outer(weights, sensed).ravel() * (mesh.cell * mesh.speed**2).flat[places]
        shares = (shares * dt / math.prod(mesh.steps)).astype(np.float32)

        size = mesh.cell.size
        p, state, scratch = (np.zeros(shape, np.float32) for shape in (size, (2, 2, size), (2, size)))
        medium = mesh.terms.reshape(2, 5, size), mesh.cell.ravel(), mesh.z.size
        record = np.zeros((mesh.x.size, count))
        for index in range(1, count):
            march(p, state, *medium, scratch, places, shares, pulse[(index - 1) * every : index * every])
            record[:, index] = p.reshape(mesh.cell.shape)[:, columns] @ sensed
        return _straightened(record, every * dt, dt, frequency)[:, :samples].copy()


def _integrated_ricker(frequency: float, dt: float) -> Floats:
    """The wavelet's integral, bent, at the middle of each time step."""
    steps = math.ceil(3 * LEAD / (frequency * dt))
    stepped = np.fft.rfftfreq(steps, dt)
    f = np.sin(np.pi * stepped * dt) / (np.pi * dt)
    spectrum = f * np.exp(-((f / frequency) ** 2)) / (1j * np.pi**1.5 * frequency**3)
    return np.fft.irfft(spectrum * np.exp(1j * np.pi * (stepped * dt - 2 * f * LEAD / frequency)), steps) / dt


def _straightened(record: Floats, interval: float, dt: float, frequency: float) -> NDArray[np.float32]:
    """A record (rows, t) of the bent source as that of the true one, at FINE samples per period."""
    times = interval * np.arange(record.shape[1])
    ending = np.sin(np.pi / 2 * np.clip((times[-1] - times) * frequency, 0, 1)) ** 2
    size = scipy.fft.next_fast_len(math.ceil(1.2 * times[-1] * frequency * FINE), real=True)
    f = np.arange(int(size * TOP / FINE)) * FINE * frequency / size
    stepped = np.arcsin(np.minimum(np.pi * f * dt, 1)) / (np.pi * dt)
    parts = np.array_split(stepped, math.ceil(f.size / 256))
    spectrum = np.hstack([(record * ending) @ np.exp(-2j * np.pi * np.outer(times, part)) for part in parts])
    return np.asarray(scipy.fft.irfft(spectrum.astype(np.complex64), size) * (interval * FINE * frequency))
