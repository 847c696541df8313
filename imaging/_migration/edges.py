"""Carry flat echoes on past the edges of a scan, so that a wall does not focus as if it ended there."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._signal.filters import fast_size
from .._signal.passband import Spectra

_TINY = np.finfo(np.float32).tiny
_WITNESSES = 8  # traces near an edge that must agree on an echo
_FEWEST = 6  # fewer agree by chance
_AGREEMENT = (0.75, 0.9)  # the shares of energy in common at which an echo starts to count, and counts fully


def continue_walls(
    spectra: Spectra, count: int, frequencies: NDArray[np.float64], margin: int, ends: tuple[bool, bool]
) -> None:
    """Fill the zeros after the ``count`` positions of spectra (position, n, f), which wrap round.

    ``ends`` says whether the first and the last position are edges of the scan. The beam reaches ``margin``
    positions. Only echoes that are straight over half of that go on; flaws and noise stop at the edge.
    """
    room = len(spectra) - count
    if count < _FEWEST or not room:
        return
    used = spectra[..., : frequencies.size]
    span = min(max(margin // 2, _WITNESSES), count)
    share = np.ones(min(room, margin), np.float32)
    if all(ends):  # one end's walls hand over to the other's in the middle half of the room
        place = (np.arange(room, dtype=np.float32) + 0.5) / room
        share = np.sin(np.pi / 2 * np.clip(1.5 - 2 * place, 0, 1)) ** 2
        share = share[share > 0]
    sides = (used[:span], used[count:][::-1]), (used[count - span : count][::-1], used[count:])
    for is_edge, (inwards, outwards) in zip(ends, sides, strict=True):
        if is_edge:
            wall, step = _straight_echoes(inwards, frequencies)
            if wall.any():
                outwards[: share.size] += _carried_on(wall, step, share)


def _carried_on(wall: Spectra, step: Spectra, share: NDArray[np.float32]) -> Spectra:
    """``share[i] * wall * step ** (i + 1)``, by doubling, which takes few calls however wide the margin."""
    rows = np.empty((share.size, *wall.shape), np.complex64)
    np.multiply(wall, step, out=rows[0])
    made = 1
    while made < share.size:
        more = min(made, share.size - made)
        np.multiply(rows[:more], step, out=rows[made : made + more])
        made += more
        step = step * step
    rows.view(np.float32)[...] *= share[:, None, None]
    return rows


def _straight_echoes(inwards: Spectra, frequencies: NDArray[np.float64]) -> tuple[Spectra, Spectra]:
    """The spectra (n, f) of the straight echoes at an edge, and the factor that takes them a step outwards.

    ``inwards`` (position, n, f) starts at the edge. All walls are taken to slope as the strongest does.
    """
    places = np.unique(np.linspace(0, len(inwards) - 1, _WITNESSES).round().astype(int))
    witnesses = inwards[places]
    turns = (inwards[places[1::2] - 1] * witnesses[1::2].conj()).sum(axis=0)
    weights = np.abs(turns)
    centre = (weights * frequencies).sum(axis=-1) / np.maximum(weights.sum(axis=-1), _TINY)
    slope = np.angle(turns.sum(axis=-1)) / np.maximum(centre, frequencies[0] or 1.0)
    phase = np.outer(slope, frequencies).astype(np.float32)
    steered = _turned(places.astype(np.float32)[:, None, None] * phase)
    steered *= witnesses
    echoes = fft.ifft(steered, fast_size(frequencies.size), overwrite_x=True)
    common = echoes.mean(axis=0)
    energy = np.mean(np.abs(echoes) ** 2, axis=0)
    agreement = np.abs(common) ** 2 / np.maximum(energy, _TINY)
    low, high = _AGREEMENT
    common *= np.clip((agreement - low) / (high - low), 0, 1)
    return np.asarray(fft.fft(common)[:, : frequencies.size]), _turned(phase)


def _turned(phase: NDArray[np.float32]) -> Spectra:
    """exp(i phase), several times faster than the complex exponential."""
    factor = np.empty(phase.shape, np.complex64)
    factor.real = np.cos(phase)
    factor.imag = np.sin(phase)
    return factor
