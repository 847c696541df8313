"""The echoes of a plate behind the part: sound that has gone through the part twice, or past it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..layers import WATER_DENSITY, Stack
from ..probes import Transducer
from ..specimen import ReflectorPlate, Slab, Specimen
from .echoes import WATER_LOSS, Beam, Pose, Walls
from .shadows import Shadows, blur


class PlateEchoes:
    """The gap and the plate are two more layers, so every reverberation that reaches the gap is there."""

    def __init__(self, specimen: Specimen, plate: ReflectorPlate, transducer: Transducer, beam: Beam) -> None:
        gap = Slab(
            speed=specimen.water_speed,
            thickness=plate.gap,
            density=WATER_DENSITY,
            attenuation=WATER_LOSS * transducer.frequency**2 * 20 / math.log(10),
            attenuation_frequency=transducer.frequency,
        )
        bare = Specimen(water_speed=specimen.water_speed, slabs=(plate.slab,), flaws=())
        covered = replace(bare, slabs=(*specimen.slabs, gap, plate.slab))
        self._through = Walls(covered, transducer, Stack(covered), beam, reaching=len(specimen.slabs) + 1)
        self._beside = Walls(bare, transducer, Stack(bare), beam)
        stack = Stack(specimen)
        self._beam, self._shadows = beam, Shadows(specimen.flaws, stack)
        self._depth = specimen.thickness + plate.gap
        self._distance = stack.stretch @ stack.thickness + plate.gap

    def echoes(self, pose: Pose, on_part: float, start: float, end: float) -> tuple[NDArray, NDArray]:
        """Times (echoes,) and spectra (echoes, frequencies) of what arrives between start and end."""
        beam, shadows = self._beam, self._shadows
        before = pose.height + shadows.distance
        after = 2 * (pose.height + self._distance) - before
        # The way back is in the shadow that was cast on the way down, so a flaw is counted once.
        passed = shadows.passed(pose.foot, blur((beam.radius,) * 2, beam.ka / beam.radius, before, after))
        time, spectra = self._through.echoes(pose, on_part, start, end)
        spectra = spectra * np.float32(passed.prod(where=before > 0))
        if on_part == 1:
            return time, spectra
        over_plate = pose._replace(height=pose.height + self._depth)
        open_time, in_the_open = self._beside.echoes(over_plate, 1 - on_part, start, end)
        in_the_open = in_the_open * np.float32(passed.prod(where=(before > 0) & (shadows.distance < 0)))
        return np.append(time, open_time), np.concatenate([spectra, in_the_open])
