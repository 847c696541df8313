"""The facing receiver and the hydrophone: where each stands, and what amplifies it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..electronics import SENSITIVITY, Excitation
from ..probes import FacingReceiver, Hydrophone, Transducer
from ..specimen import Signal, Specimen
from .echoes import Pose
from .one_way import OneWay

PRESSURE = (
    500.0  # pascals of the plane wave at the probe's face per volt sent, at the default energy and damping
)
_PREAMPLIFIER = 20.0  # dB of gain that a hydrophone's sensitivity includes, which sets its noise
_STEEPEST = 0.5  # sine of the angle in any slab, beyond which the beam's shape and shear waves would matter

Place = Callable[[Sequence[float], float], Pose]


@dataclass(frozen=True)
class Listener:
    """A receiving disc.

    Attributes:
        place: Gives a place in the tank, at an angle of the turntable, as the part sees it.
        position: Gives the disc's place in the tank from the probe's.
        amplifier: Gives the settings of the pulser, with those of the disc's amplifier for its receiver's.
        scale: Its output over that of a probe with the same amplifier.
    """

    sound: OneWay
    place: Place
    position: Callable[[Sequence[float]], Sequence[float]]
    amplifier: Callable[[Excitation], Excitation]
    scale: float = 1.0

    def volts(
        self,
        probe: Sequence[float],
        theta: float,
        start: float,
        interval: float,
        samples: int,
        excitation: Excitation,
    ) -> NDArray[np.float32]:
        """Shape (samples,), with no noise or clipping."""
        ends = self.place(probe, theta), self.place(self.position(probe), theta)
        return self.sound.volts(*ends, start, interval, samples, excitation) * np.float32(self.scale)


def listeners(specimen: Specimen, transducer: Transducer, place: Place) -> dict[Signal, Listener]:
    """Those that the specimen has, by the signals that they give."""
    found: dict[Signal, Listener] = {}
    if specimen.receiver:
        found["through"] = _facing(specimen, specimen.receiver, transducer, place)
    if specimen.hydrophone:
        found["hydrophone"] = _hydrophone(specimen, specimen.hydrophone, transducer, place)
    return found


def _facing(specimen: Specimen, receiver: FacingReceiver, transducer: Transducer, place: Place) -> Listener:
    yoke = _behind(specimen, receiver.gap, place)
    return Listener(
        _sound(specimen, transducer, receiver.diameter or transducer.diameter, place),
        place,
        position=lambda probe: (probe[0], probe[1], probe[2] + yoke),
        amplifier=lambda pulser: pulser if receiver.gain is None else replace(pulser, gain=receiver.gain),
    )


def _hydrophone(specimen: Specimen, hydrophone: Hydrophone, transducer: Transducer, place: Place) -> Listener:
    position = hydrophone.x, hydrophone.y, hydrophone.z or _behind(specimen, None, place)
    seen = place(position, 0.0)
    spans = zip(seen.foot, specimen.extent, strict=True) if specimen.extent else ()
    if 0 < -seen.height < specimen.thickness and all(low < at < high for at, (low, high) in spans):
        raise ValueError(
            f"the hydrophone, at z = {position[2]:g} m, is inside the part; move it, or take the part out"
        )
    if specimen.reflector and -seen.height > specimen.thickness + specimen.reflector.gap:
        raise ValueError(
            "the reflector plate would hide the hydrophone; move it up, or leave one of them out"
        )
    return Listener(
        _sound(specimen, transducer, hydrophone.diameter, place),
        place,
        position=lambda _: position,
        amplifier=lambda pulser: replace(pulser, gain=_PREAMPLIFIER, high_pass=None, low_pass=None),
        scale=hydrophone.sensitivity * PRESSURE / (SENSITIVITY * 10 ** (_PREAMPLIFIER / 20)),
    )


def _behind(specimen: Specimen, gap: float | None, place: Place) -> float:
    """The z of a place `gap` under the part, on the probe's axis, with the axes at zero."""
    if gap is None:
        gap = specimen.water_path if specimen.slabs else 0.0
    return specimen.water_path + specimen.thickness / float(place((0, 0, 0), 0.0).axis[2]) + gap


def _sound(specimen: Specimen, transducer: Transducer, diameter: float, place: Place) -> OneWay:
    axis = place((0, 0, 0), 0.0).axis
    fastest = max((slab.speed for slab in specimen.slabs), default=0.0)
    if math.hypot(axis[0], axis[1]) * fastest > _STEEPEST * specimen.water_speed:
        most = math.degrees(math.asin(_STEEPEST * specimen.water_speed / fastest))
        raise ValueError(
            f"sound through this part is modelled up to a tilt of {most:.1f} degrees; tilt it less"
        )
    return OneWay(specimen, transducer, diameter, axis)
