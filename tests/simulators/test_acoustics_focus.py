"""The virtual tank's echoes must focus as measured ones do, here by a migration of the tests' own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0, j1

from echotank.simulators._physics.electronics import Excitation
from echotank.simulators._physics.flaws import FlatBottomHole, SideDrilledHole
from echotank.simulators._physics.probes import Transducer
from echotank.simulators._physics.specimen import Slab
from support.echoes import ALUMINIUM, WATER, half_height, quiet

COPPER = Slab(speed=4660, thickness=0.08, density=8930, attenuation=30)
PROBE = Transducer(diameter=0.01, delay=0)
INTERVAL, SAMPLES = 100e-9, 512


def scan(tank, x, y=(0,)):
    """Traces (y, x, time) from 15 microseconds before the front wall, and their start."""
    start = 2 * tank.specimen.water_path / WATER - 15e-6
    return np.array(
        [[tank.trace((i, j, 0), start, INTERVAL, SAMPLES, Excitation()) for i in x] for j in y]
    ), start


def migrate(traces, start, step, water, depths):
    """The envelope (depth, y, x) by phase shift migration (Olofsson 2010, eq. 12 to 15)."""
    omega = 2 * np.pi * np.fft.rfftfreq(SAMPLES, INTERVAL)
    band = (omega > 2 * np.pi * 0.8e6) & (omega < 2 * np.pi * 4.5e6)
    spectrum, omega = np.fft.fft2(np.fft.rfft(traces)[..., band], axes=(0, 1)), omega[band]
    ky, kx = (2 * np.pi * np.fft.fftfreq(n, step) for n in traces.shape[:2])
    lateral = (ky[:, None] ** 2 + kx**2)[..., None]
    in_water, in_copper = (np.sqrt(np.maximum((2 * omega / c) ** 2 - lateral, 0)) for c in (WATER, 4660))
    phases = (in_water * (water + min(z, 0)) + in_copper * max(z, 0) - omega * start for z in depths)
    return np.array([abs(np.fft.ifft2(np.sum(spectrum * np.exp(1j * phase), axis=-1))) for phase in phases])


@pytest.mark.parametrize("water", [0.11, 0.05])
def test_side_drilled_holes_and_a_wire_focus_to_half_the_probe_at_every_depth(water):
    flaws = [SideDrilledHole(x=0.03, depth=-0.007, diameter=0.0003)]
    flaws += [SideDrilledHole(x=0.06 + 0.02 * n, depth=0.008 + 0.015 * n, diameter=0.001) for n in range(5)]
    x = np.arange(200) * 0.001
    traces, start = scan(quiet(PROBE, water_path=water, slabs=(COPPER,), flaws=tuple(flaws)), x)
    for flaw in flaws:
        depths = flaw.depth - flaw.diameter / 2 + np.linspace(-0.001, 0.001, 11)
        image = migrate(traces, start, 0.001, water, depths)[:, 0]
        centre, width = half_height(x, image.max(axis=0))
        assert centre == pytest.approx(flaw.x, abs=1e-4)
        assert abs(image.max(axis=1).argmax() - 5) <= 1
        # At 43 mm the wire lies at the end of the near field, where a piston is least like a point.
        assert 0.0042 < width < (0.0066 if water + flaw.depth < 0.05 else 0.0055)
    deepest = round((2 * (water / WATER + flaws[-1].depth / 4660) - start) / INTERVAL)
    assert half_height(x, abs(traces[0, :, deepest - 15 : deepest + 15]).max(axis=1))[1] > 3 * width


def test_a_flat_bottom_hole_focuses_in_both_directions():
    hole = FlatBottomHole(x=0.002, y=-0.004, depth=0.045, diameter=0.002)
    x = np.arange(-12, 13) * 0.002
    traces, start = scan(quiet(PROBE, water_path=0.05, slabs=(COPPER,), flaws=(hole,)), x, x)
    (image,) = migrate(traces, start, 0.002, 0.05, [hole.depth])
    for profile, place in ((image.max(axis=0), hole.x), (image.max(axis=1), hole.y)):
        centre, width = half_height(x, profile)
        assert centre == pytest.approx(place, abs=2e-4)
        assert 0.0042 < width < 0.0055


def grainy(seed=0, **slab):
    return quiet(seed=seed, slabs=(replace(ALUMINIUM, **{"thickness": 0.2, "grain": 1} | slab),))


def grain(tank, x, z=0):
    """From 4 to 54 microseconds under the front wall."""
    return tank.trace((x, 0.003, z), 2 * (0.06 - z) / WATER + 4e-6, INTERVAL, 500, Excitation())


def test_grain_belongs_to_the_part():
    tank = grainy()
    here = grain(tank, 0.01)
    np.testing.assert_array_equal(grain(grainy(), 0.01), here)
    assert np.corrcoef(here, grain(tank, 0.01, z=0.0023))[0, 1] > 0.99
    assert abs(np.corrcoef(here, grain(grainy(seed=1), 0.01))[0, 1]) < 0.3
    assert abs(tank.trace((0, 0, 0), 0, INTERVAL, 760, Excitation())).max() < 1e-4  # none in the water


def test_grain_is_as_wide_as_the_probe_resolves():
    tank, step = grainy(), 0.0005
    traces = np.array([grain(tank, x) for x in np.arange(200) * step])
    traces /= traces.std(axis=0)
    v = np.linspace(0.01, 10, 1000)  # K a / 2
    power = (2 * j1(v) / v) ** 4 * v
    for lag in (1, 3, 5, 12):
        expected = power @ j0(2 * v / 0.003 * lag * step) / power.sum()
        assert np.mean(traces[lag:] * traces[:-lag]) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("attenuation", [0, 60])
def test_grain_is_the_stated_percentage_of_a_perfect_reflector(attenuation):
    tank = grainy(grain=2, attenuation=attenuation)
    noise = np.std([grain(tank, x)[100:140] for x in np.arange(100) * 0.006])
    plate = grainy(grain=0, attenuation=attenuation, thickness=16e-6 * 6320 / 2)
    back_wall = abs(plate.trace((0, 0, 0), 0.12 / WATER + 14e-6, 10e-9, 400, Excitation())).max()
    assert noise / (back_wall / 0.84) == pytest.approx(0.02, rel=0.2)
