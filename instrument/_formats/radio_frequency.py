"""Ordinary RF samples from IQ and band-pass-sampled data, so that no method needs to know of either."""

import dataclasses
import functools
import math

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from .._scan.recording import ScanInfo
from .._setup.data import DataSection
from .._setup.units import format_quantity
from .foreign import ForeignRecording, Reader

_PER_CYCLE = {"raster": 10, "array": 6, "shots": 6}  # samples; frames are large, and rely less on gates
_GUARD = 32  # samples of silence that keep the end of a trace from wrapping round to its start
_RIM = 0.06  # the share of the recorded spectrum, at either end, that must be all but empty
_EMPTY = 0.03  # of the peak's power
_OFF_CENTRE = 0.15  # the most that the echoes' frequency may differ from the stated one
_LOOKED_AT = 8, 64  # lines, and A-scans of each


def carrier_of(data: DataSection) -> float:
    """The carrier, which complex samples need."""
    if data.carrier is None:
        raise ValueError(
            "holds complex (IQ) samples, not real numbers, and needs data.carrier: add the frequency that "
            'they were demodulated with, like carrier = "5 MHz", under [data]'
        )
    return data.carrier


def from_iq(info: ScanInfo, samples: Reader, carrier: float) -> tuple[ScanInfo, Reader]:
    """For complex ``samples``: the description and the reader of the RF traces that they stand for."""
    rate, count = info.timebase.rate, info.timebase.samples
    highest = carrier + min(rate / 2, 2 * carrier)
    factor = math.ceil(max(_PER_CYCLE[info.kind] * carrier, 2.2 * highest) / rate)
    size = scipy.fft.next_fast_len(count + _GUARD)
    frequencies = np.fft.fftfreq(size, 1 / rate)
    some = _some_traces(info, samples, info.lines_planned)
    turn = np.angle(np.sum(some[:, 1:] * some[:, :-1].conj())) * rate / (2 * np.pi)
    shift = 0.0 if turn > 0.6 * carrier else carrier  # an analytic signal is still on its carrier
    kept = np.flatnonzero((frequencies + shift > 0) & (frequencies + shift < factor * rate / 2))
    places = np.round(frequencies[kept] * size / rate).astype(int)
    restored = _faster(info, factor)
    rotation = np.exp(2j * np.pi * shift * restored.timebase.times).astype(np.complex64)

    def read(index: int) -> NDArray[np.float32]:
        spectra = scipy.fft.fft(_without_offsets(samples(index)), size)[:, kept]
        return _rf(spectra, places, size, factor, rotation)

    return restored, read


def from_band_pass(recording: ForeignRecording) -> ForeignRecording:
    """``recording`` at a higher rate, if its echoes lie wholly between two multiples of half its own."""
    info, chosen = recording.info, recording.info.setup
    rate, band = info.timebase.rate, chosen.imaging.band
    carrier = chosen.data.carrier if chosen.data else None
    stated = carrier or chosen.probe.frequency or (band and sum(band) / 2)
    if not stated or stated <= rate / 2 or (band and band[1] <= rate / 2) or not recording.lines_stored:
        return recording

    line = functools.lru_cache(1)(recording.line)

    def samples(index: int) -> NDArray[np.number]:
        return line(index).samples

    zone = math.floor(2 * stated / rate)
    size = 2 * scipy.fft.next_fast_len((info.timebase.samples + _GUARD) // 2)
    places = zone * size // 2 + np.arange(1, size // 2)
    some = _some_traces(info, samples, recording.lines_stored)
    power = np.mean(np.abs(scipy.fft.fft(some, size)[:, places % size]) ** 2, axis=0)
    if not _fits(power, places * rate / size, stated):
        return recording
    factor = math.ceil(_PER_CYCLE[info.kind] * stated / rate)
    restored = _faster(info, factor)
    doubled = np.full(restored.timebase.samples, 2, np.complex64)  # for the negative frequencies

    def read(index: int) -> NDArray[np.float32]:
        spectra = scipy.fft.fft(_without_offsets(samples(index)), size)[:, places % size]
        return np.hstack([_rf(spectra, places, size, factor, doubled), *line(index).others])

    note = (
        f"a rate of {_hertz(rate)} is under twice {_hertz(stated)}, so the samples are taken as band-pass "
        f"samples of {_hertz(zone * rate / 2)} to {_hertz((zone + 1) * rate / 2)}, and read as RF samples at "
        f"{_hertz(restored.timebase.rate)}; data.carrier confirms that frequency"
    )
    notes = [entry["message"] for entry in recording.log() if entry["message"] != recording.obstacle]
    if len(info.channels) > 1:
        notes.append("only the first channel is restored from band-pass samples; the rest are as recorded")
    faster = ForeignRecording(
        recording.path,
        restored,
        read,
        positions=lambda index: line(index).positions,
        stored=recording.lines_stored,
        notes=notes if carrier else [*notes, note],
        obstacle=recording.obstacle,
    )
    faster.resources.enter_context(recording)
    return faster


def _fits(power: NDArray[np.floating], frequencies: NDArray[np.floating], stated: float) -> bool:
    """Whether a spectrum centres on the ``stated`` frequency, and dies away before it folds at its ends."""
    parts = np.array([part.mean() for part in np.array_split(power, min(round(1 / _RIM), power.size))])
    noise = min(parts.min(), parts.max() / 10)
    if not max(parts[0], parts[-1]) - noise < _EMPTY * parts.max():
        return False
    centre = np.average(frequencies, weights=np.maximum(power - noise, 0))
    return bool(abs(centre - stated) < _OFF_CENTRE * stated)


def _some_traces(info: ScanInfo, samples: Reader, stored: int) -> NDArray[np.complex64]:
    lines = np.unique(np.linspace(0, stored - 1, _LOOKED_AT[0]).round().astype(int))
    stride = math.ceil(info.line_shape[0] / _LOOKED_AT[1])
    return np.nan_to_num(np.concatenate([_without_offsets(samples(int(n))[::stride]) for n in lines]))


def _without_offsets(traces: NDArray[np.number]) -> NDArray[np.complex64]:
    signals = traces.astype(np.complex64)
    if not np.iscomplexobj(traces) or signals.shape[1] < _GUARD:
        return np.asarray(signals - signals.mean(axis=1, keepdims=True))
    # An IQ echo is one-sided, so the offset is read where the trace changes least.
    change = np.abs(np.diff(signals))
    count = change.shape[1] // 4
    still = np.take_along_axis(signals, np.argpartition(change, count)[:, :count], axis=1)
    signals.real -= np.median(still.real, axis=1, keepdims=True)
    signals.imag -= np.median(still.imag, axis=1, keepdims=True)
    return signals


def _faster(info: ScanInfo, factor: int) -> ScanInfo:
    timebase = info.timebase
    return dataclasses.replace(
        info,
        timebase=dataclasses.replace(
            timebase, rate=factor * timebase.rate, samples=factor * (timebase.samples - 1) + 1
        ),
        coding=dataclasses.replace(info.coding, dtype="float32", offset=0.0, clip=None),
    )


def _rf(
    spectra: NDArray[np.complex64],
    places: NDArray[np.integer],
    size: int,
    factor: int,
    weights: NDArray[np.complex64],
) -> NDArray[np.float32]:
    """The real part of ``weights`` times the traces that have these bins, at ``factor`` times the rate."""
    traces = np.empty((len(spectra), weights.size), np.float32)
    block = max(2**20 // (factor * size), 1)
    for first in range(0, len(spectra), block):
        part = spectra[first : first + block]
        wide = np.zeros((len(part), factor * size), np.complex64)
        wide[:, places] = factor * part
        traces[first : first + block] = (scipy.fft.ifft(wide)[:, : weights.size] * weights).real
    return traces


def _hertz(frequency: float) -> str:
    return format_quantity(frequency, "Hz", 4)
