"""A source and a receiver, each on an axis of its own, on top of a full-wave block."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..electronics import SATURATION, Excitation, hiss, response
from .block import Block
from .solver import FullWave

_NOISE = 20e-6  # volts RMS at the receiver's input
_COUPLING = 10.0  # brings a direct wave to about the level of an immersion probe's front wall


class PitchCatch:
    """The receiver's gain and filters scale the whole trace, by what they do at the source's frequency."""

    def __init__(self, block: Block, *, seed: int = 0) -> None:
        self._waves, self._random = FullWave(block), np.random.default_rng([seed, 0])

    def trace(
        self,
        position: Sequence[float],
        start: float,
        interval: float,
        samples: int,
        excitation: Excitation,
        averages: int = 1,
    ) -> NDArray[np.float32]:
        """Volts (samples,) with the receiver at the first of ``position`` and the source at the last."""
        volts = _NOISE / math.sqrt(averages) * hiss(self._random, excitation, interval, samples)
        if excitation.on:
            frequency = self._waves.block.frequency
            level = _COUPLING * abs(response(excitation, np.array([frequency]), frequency)[0])
            volts += level * self._waves.shot(position[-1], [position[0]], start, interval, samples)[0]
        return np.asarray(volts.clip(-SATURATION, SATURATION), np.float32)
