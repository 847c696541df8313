"""Reverse time migration of one shot, and its imaging conditions (Coelho Lima et al.).

S is the source's wavefield and R the recorded one, run backwards. Every term is complex: its real part is
the paper's image, and its imaginary part the same with S in quadrature, so that their modulus is an envelope.
"""

import math
from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np
import scipy
from numpy.typing import NDArray

from .._compute.buffers import Floats, aligned
from .._signal.filters import bandpass
from . import signals
from . import stencil_kernels as kernels
from .field import Wavefield
from .model import Shot
from .resolved import Plan

Complex = NDArray[np.complex64]

STABILISER = 0.01
SPECTRAL_STABILISER = 0.05
HILBERT = 0.6, 0.13  # within 7% of a true quadrature from 0.1 to 0.4 cycles per snapshot
SPECTRA = 160e6  # bytes of spectra held at once; more frequencies take more propagations
GATHERED = 32  # snapshots that are transformed together

_IN_TIME = {"cross-correlation", "source-illumination", "receiver-illumination"}


def shot_terms(plan: Plan, shot: Shot, conditions: tuple[str, ...]) -> dict[str, Floats]:
    """For each condition, the real and imaginary part (2, rows, columns) of what this shot adds."""
    traces = signals.muted(plan, shot, bandpass(shot.traces, shot.timebase, plan.band))
    traces = signals.as_from_line(plan, traces, shot.timebase)
    drive = signals.reversed_steps(plan, traces, shot.timebase)
    scale = float(np.abs(drive).max())
    if scale == 0:
        return {name: plan.empty(2) for name in conditions}
    drive = drive / scale

    spectral = set(conditions) - _IN_TIME
    if "decomposition-combined" in spectral:
        spectral = spectral - {"decomposition-combined"} | {"decomposition-z", "decomposition-x"}
    images = {name: plan.empty().astype(np.complex64) for name in spectral}
    # Once the source's wave has passed, R matters only to its own energy and spectrum.
    last = plan.steps if spectral or "receiver-illumination" in conditions else plan.source_steps
    count = last // plan.stride + 1
    bins = np.arange(1, math.ceil(plan.warped(plan.top) * count * plan.stride * plan.grid.time_step))
    batches = math.ceil(16 * bins.size * plan.empty().size / SPECTRA)
    # Records sent back as sources come out integrated once in time. Deconvolution undoes that, so that a
    # flat reflector's spectrum is flat. Where the contacts are dipoles they come out differentiated instead.
    centre = plan.focus.frequency * count * plan.stride * plan.grid.time_step
    tilt = -1 if plan.grid.dipoles else 1
    stabiliser = plan.focus.stabiliser or STABILISER

    for batch in np.array_split(bins, batches) if spectral else [bins[:0]]:
        sums, spectra = _propagate(plan, shot, drive, count, batch)
        # By Parseval's theorem, this is each cell's mean of |S|^2 over the frequencies.
        power = _stabilised(sums[2], STABILISER) * np.float32(count / (2 * bins.size))
        power *= plan.focus.stabiliser or SPECTRAL_STABILISER
        for bin_, (source, receiver) in zip(batch, spectra, strict=True):
            if "deconvolution" in images:  # eq. 5
                divisor = (source.real**2 + source.imag**2 + power) * bins.size
                images["deconvolution"] += source.conj() * receiver / divisor * float((bin_ / centre) ** tilt)
            if "decomposition-z" in images:  # eq. 10: S going down, R going up
                down, up = _onward(plan, source, 1), receiver - _onward(plan, receiver, 1)
                images["decomposition-z"] += down.conj() * up * (2 / count)
            if "decomposition-x" in images:  # S going right with R going left, and the reverse
                s, r = _onward(plan, source, 0), _onward(plan, receiver, 0)
                images["decomposition-x"] += (s.conj() * (receiver - r) + (source - s).conj() * r) * (
                    2 / count
                )

    correlation = sums[0] + 1j * sums[1]  # eq. 1
    images["cross-correlation"] = correlation
    images["source-illumination"] = correlation / _stabilised(sums[2], stabiliser)  # eq. 3
    images["receiver-illumination"] = correlation / _stabilised(sums[3], stabiliser) / scale / scale  # eq. 2
    if "decomposition-combined" in conditions:
        images["decomposition-combined"] = images["decomposition-z"] + images["decomposition-x"]
    return {name: np.array([images[name].real, images[name].imag]) * scale for name in conditions}


def _stabilised(energy: Floats, stabiliser: float) -> Floats:
    return energy + np.float32(stabiliser * energy.mean() + 1e-18)


def _snapshots(plan: Plan, shot: Shot, drive: Floats, count: int) -> Iterator[tuple[Floats, Floats, int]]:
    """Rings of the last four snapshots of S and of R, and how many came before. The latest time is first."""
    steps = range(0, count * plan.stride, plan.stride)
    lit = steps[: plan.source_steps // plan.stride + 1]
    source = Wavefield(plan.grid, np.array([shot.source]), signals.pulse(plan))
    sources = chain(repeat(plan.empty(), len(steps) - len(lit)), source.backwards(lit, plan.window))
    receiver = Wavefield(plan.grid, shot.receivers, drive)
    rings = aligned((2, 4, *plan.empty().shape))
    for number, (step, snapshot) in enumerate(zip(reversed(steps), sources, strict=True)):
        rings[0, number % 4] = snapshot
        receiver.snapshot(plan.steps - step, plan.window, rings[1, number % 4])
        yield rings[0], rings[1], number


def _propagate(
    plan: Plan, shot: Shot, drive: Floats, count: int, bins: NDArray[np.int_]
) -> tuple[Floats, Iterator[tuple[Complex, Complex]]]:
    """The four sums of `kernels.correlate`, and for each of ``bins`` the spectra of S and R."""
    shape = plan.empty().shape
    sums, spectra = aligned((4, *shape)), plan.empty(2, 2 * bins.size)
    gathered = plan.empty(2, GATHERED if bins.size else 0)
    for sources, receivers, number in _snapshots(plan, shot, drive, count):
        kernels.correlate(sources, receivers, number, *HILBERT, sums)
        if not bins.size:
            continue
        slot = number % GATHERED
        gathered[0, slot], gathered[1, slot] = sources[number % 4], receivers[number % 4]
        if slot == GATHERED - 1 or number == count - 1:
            phase = 2 * np.pi / count * np.outer(np.arange(number - slot, number + 1), bins)
            turns = np.hstack([np.cos(phase), np.sin(phase)]).astype(np.float32)
            for block, total in zip(gathered[:, : slot + 1], spectra, strict=True):
                block, total = block.reshape(slot + 1, -1).T, total.reshape(2 * bins.size, -1).T
                scipy.linalg.blas.sgemm(1.0, block, turns, 1.0, total, overwrite_c=True)
    return sums, (tuple(spectra[:, k] + 1j * spectra[:, bins.size + k]) for k in range(bins.size))


def _onward(plan: Plan, spectrum: Complex, axis: int) -> Complex:
    """The part of one frequency's field that travels towards the larger coordinate along an axis.

    With time as exp(+i w t), that is the part with negative wavenumbers. The cut is soft over about
    10 degrees either side, so that it does not ring.
    """
    cells, wavelength = spectrum.shape[axis], plan.wavelength / plan.grid.step
    size = scipy.fft.next_fast_len(cells + round(4 * wavelength))
    share = (0.5 - 0.5 * np.tanh(6 * wavelength * scipy.fft.fftfreq(size))).astype(np.float32)
    waves = scipy.fft.fft(spectrum, size, axis)
    waves *= np.expand_dims(share, 1 - axis)
    part = scipy.fft.ifft(waves, axis=axis, overwrite_x=True)
    return np.asarray(part[:, :cells] if axis else part[:cells])
