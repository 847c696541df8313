"""Recording and measuring echoes of the virtual tank, with no help from the imaging code."""

import numpy as np
from scipy.signal import hilbert
from scipy.special import j1

from echotank.simulators._physics.electronics import Excitation
from echotank.simulators._physics.probes import Transducer
from echotank.simulators._physics.single_probe.acoustics import Acoustics
from echotank.simulators._physics.specimen import Slab, Specimen

WATER = 1480.0
INTERVAL = 20e-9
ALUMINIUM = Slab(speed=6320, thickness=0.04, density=2700)
ACRYLIC = Slab(speed=2730, thickness=0.015, density=1190)
PROBE = Transducer(delay=0)


def quiet(probe=PROBE, *, seed=0, **specimen):
    """A tank without electronic noise; by default 40 mm of sound aluminium under 60 mm of water."""
    specimen = {"water_path": 0.06, "slabs": (ALUMINIUM,), "flaws": ()} | specimen
    return Acoustics(Specimen(**specimen), probe, seed=seed, noise=0)


def around(tank, time, position=(0, 0, 0), *, samples=256, **excitation):
    """The trace centred on ``time``."""
    return tank.trace(position, time - samples // 2 * INTERVAL, INTERVAL, samples, Excitation(**excitation))


def phasor(trace, frequency=2.25e6):
    """One Fourier coefficient of a trace, with time zero at its centre."""
    return trace @ np.exp(-2j * np.pi * frequency * INTERVAL * (np.arange(len(trace)) - len(trace) // 2))


def lateness(trace):
    """The time from the centre of a trace to the centre of its energy."""
    energy = abs(hilbert(trace)) ** 2
    return INTERVAL * (np.average(np.arange(len(trace)), weights=energy) - len(trace) // 2)


def half_height(x, profile):
    """The centre and width of the part of a profile above half its peak."""
    fine = np.linspace(x[0], x[-1], 4001)
    above = fine[np.interp(fine, x, profile) >= profile.max() / 2]
    return (above[0] + above[-1]) / 2, above[-1] - above[0]


def exact_wall(frequencies, height, tilt, slab, trips):
    """The spectrum of a wall's echo over that of its ray, after ``trips`` round trips in ``slab``.

    It is the sum over the piston's plane waves, each sent, mirrored and heard, with no Fresnel approximation.
    Reflection is the same at every angle.
    """
    widest = WATER / slab.speed if trips else 0.5
    sine = widest * (np.arange(1000)[:, None] + 0.5) / 1000
    cosine, bearing = np.sqrt(1 - sine**2), np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)
    x, y = sine * bearing.real, sine * bearing.imag
    out, back = (np.hypot(x * np.cos(tilt) + side * cosine * np.sin(tilt), y) for side in (1, -1))
    inside = np.sqrt(np.maximum((WATER / slab.speed) ** 2 - sine**2, 0)) - WATER / slab.speed
    path = 2 * height * (cosine - 1) + 2 * trips * slab.thickness * inside
    weight = 2 * sine / cosine / out / back * widest
    return np.array(
        [
            np.mean(
                weight
                * j1(k * PROBE.diameter / 2 * out)
                * j1(k * PROBE.diameter / 2 * back)
                * np.exp(-1j * k * path)
            )
            for k in 2 * np.pi * frequencies / WATER
        ]
    )
