"""Walls and flaws of the virtual tank, against closed forms and direct integrals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import j0, j1

from echotank.simulators._physics.electronics import Excitation
from echotank.simulators._physics.flaws import FlatBottomHole, SideDrilledHole
from echotank.simulators._physics.probes import Transducer
from echotank.simulators._physics.specimen import Slab
from support.echoes import ACRYLIC, ALUMINIUM, PROBE, WATER, around, half_height, lateness, phasor, quiet

K = 2 * np.pi * 2.25e6 / WATER
FRONT = 2 * 0.06 / WATER
ACROSS = 2 * ALUMINIUM.thickness / ALUMINIUM.speed
CLEAR = Slab(speed=WATER, thickness=0.4, density=1000)  # sound cannot tell it from the water


def reflection(above, below):
    first, second = (WATER * 1000 if s is None else s.speed * s.density for s in (above, below))
    return (second - first) / (second + first)


def mirror(distance, radius=0.003, k=K):
    """Lommel's diffraction correction: the echo of a perfect plane at a distance in water."""
    s = k * radius**2 / (2 * distance)
    return 1 - np.exp(-1j * s) * (j0(s) + 1j * j1(s))


def relative(tank, time, position=(0, 0, 0), frequency=2.25e6):
    """An echo at one frequency, on a scale where a perfect plane that touches the probe gives 1."""
    k, radius = 2 * np.pi * frequency / WATER, tank.transducer.diameter / 2
    wall = phasor(around(quiet(tank.transducer), FRONT), frequency)
    unit = wall / (reflection(None, ALUMINIUM) * mirror(0.06, radius, k))
    return phasor(around(tank, time, position), frequency) / unit


@pytest.mark.parametrize("water", [0.015, 0.04, 0.11, 0.3])
@pytest.mark.parametrize("frequency", [1.5e6, 3e6])
def test_front_wall_follows_lommel_from_near_to_far_field(water, frequency):
    tank = quiet(replace(PROBE, diameter=0.01), water_path=water + 0.005)
    absorbed = np.exp(-25e-15 * frequency**2 * 2 * (water - 0.06))
    expected = reflection(None, ALUMINIUM) * mirror(water, 0.005, 2 * np.pi * frequency / WATER) * absorbed
    assert relative(tank, 2 * water / WATER, (0, 0, 0.005), frequency) == pytest.approx(expected, rel=0.01)


def test_walls_and_multiples_of_two_layers_have_their_time_sign_and_size():
    lossy = replace(ACRYLIC, attenuation=100, attenuation_frequency=4.5e6)
    tank = quiet(slabs=(lossy, replace(ALUMINIUM, thickness=0.0463)), water_path=0.1)
    r0, r1, r2 = reflection(None, ACRYLIC), reflection(ACRYLIC, ALUMINIUM), reflection(ALUMINIUM, None)
    t0, t1 = 1 - r0**2, 1 - r1**2
    for (upper, lower), amplitude in {
        (0, 0): r0,
        (1, 0): t0 * r1,
        (2, 0): t0 * r1 * -r0 * r1,
        (1, 1): t0 * t1 * r2,
        (1, 2): t0 * t1 * r2 * -r1 * r2,
        (2, 1): 2 * t0 * t1 * r2 * -r0 * r1,  # the extra trip comes before or after
    }.items():
        time = 2 * (0.1 / WATER + upper * 0.015 / 2730 + lower * 0.0463 / 6320)
        spread = mirror(0.1 + (upper * 0.015 * 2730 + lower * 0.0463 * 6320) / WATER)
        expected = amplitude * spread * 10 ** (-50 * 2 * upper * 0.015 / 20)
        assert relative(tank, time) == pytest.approx(expected, rel=0.02), (upper, lower)


def test_the_probe_face_sends_the_front_wall_echo_down_again():
    expected = 0.3 * (reflection(None, ALUMINIUM) * mirror(0.06)) ** 2
    thick = (replace(ALUMINIUM, thickness=0.5),)
    assert relative(quiet(slabs=thick), 2 * FRONT) == pytest.approx(expected, rel=0.03)
    assert not around(quiet(replace(PROBE, face_reflection=0), slabs=thick), 2 * FRONT).any()


def test_dividing_a_slab_into_many_changes_nothing():
    flaws = (FlatBottomHole(x=0.004, y=0, depth=0.031, diameter=0.001),)
    whole = around(quiet(flaws=flaws), FRONT + 20e-6, samples=4000)
    plies = quiet(slabs=(replace(ALUMINIUM, thickness=0.002),) * 20, flaws=flaws)
    np.testing.assert_allclose(around(plies, FRONT + 20e-6, samples=4000), whole, atol=1e-5)


@pytest.mark.parametrize("degrees", [1, 3, 5, 10])
def test_a_tilted_distant_wall_shows_the_directivity_of_a_piston(degrees):
    angle = np.radians(degrees)
    level = relative(quiet(water_path=0.5), 1 / WATER)
    tilted = relative(quiet(water_path=0.5 / np.cos(angle), tilt=(0, angle)), 1 / WATER)
    v = K * 0.003 * np.sin(angle)
    assert abs(tilted / level) == pytest.approx((2 * j1(v) / v) ** 2, abs=0.005)


@pytest.mark.parametrize("frequency", [1.5e6, 2.25e6, 3e6])
def test_a_near_tilted_wall_matches_the_rayleigh_integral_over_the_probe_and_its_image(frequency):
    angle, height, k = np.radians(3), 0.03, 2 * np.pi * frequency / WATER
    nodes, weights = np.polynomial.legendre.leggauss(12)
    rho = 0.003 * (nodes + 1) / 2
    face = np.outer(rho, np.exp(2j * np.pi * np.arange(32) / 32)).ravel()
    area = np.repeat(rho * weights * 0.003 * np.pi / 32, 32)
    x, y, z = face.real * np.cos(angle), face.imag, height + face.real * np.sin(angle)
    apart = np.sqrt((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2 + (z + z[:, None]) ** 2)
    exact = 1j * k / (2 * np.pi) * area @ (np.exp(-1j * k * (apart - 2 * height)) / apart) @ area / area.sum()
    tank = quiet(water_path=height / np.cos(angle), tilt=(angle, 0))
    found = relative(tank, 2 * height / WATER, frequency=frequency)
    assert found == pytest.approx(reflection(None, ALUMINIUM) * exact, rel=0.02)


def test_walls_of_a_tilted_part_lie_along_its_normal():
    tilt = np.radians([3, -2])
    tank = quiet(tilt=tuple(tilt), water_path=0.4)  # far away, where diffraction adds no delay of its own
    for x, y, z in [(0, 0, 0), (0.04, 0, 0), (0, 0.04, 0.01)]:
        front = 2 * (0.4 - z + np.tan(tilt) @ (x, y)) / np.hypot(1, np.hypot(*np.tan(tilt))) / WATER
        for time in (front, front + ACROSS):
            assert abs(lateness(around(tank, time, (x, y, z)))) < 15e-9  # 0.01 mm of water


def test_three_degrees_leave_walls_and_flaws_measurable():
    holes = (FlatBottomHole(x=0, y=0, depth=0.02, diameter=0.002),)
    for time in (FRONT, FRONT + ACROSS / 2, FRONT + ACROSS):
        level, tilted = (
            max(abs(around(tank, time, (x, 0, 0))).max() for x in np.linspace(-0.01, 0.01, 11))
            for tank in (quiet(flaws=holes), quiet(flaws=holes, tilt=(np.radians(3), 0)))
        )
        assert 0.35 < tilted / level < 0.95


@pytest.mark.parametrize("offset", [0, 0.008, 0.016])
def test_flaw_times_obey_fermat_through_three_layers(offset):
    speeds, lengths = np.array([WATER, 2730, 6320]), np.array([0.06, 0.015, 0.025])

    def microseconds(steps):
        return 2e6 * np.sum(np.hypot(lengths, [*steps / 1e3, offset - steps.sum() / 1e3]) / speeds)

    time = minimize(microseconds, [0, 0]).fun / 1e6
    small = replace(PROBE, diameter=0.002, bandwidth=1.0)
    for flaw, early in (
        (FlatBottomHole(x=0.6 * offset, y=-0.8 * offset, depth=0.04, diameter=0.0004), 0),
        (SideDrilledHole(x=offset, depth=0.04, diameter=0.002), 0.002 / 6320),
        (SideDrilledHole(y=offset, along="x", depth=0.04, diameter=0.002), 0.002 / 6320),
    ):
        tank = quiet(small, slabs=(ACRYLIC, ALUMINIUM), flaws=(flaw,))
        assert abs(lateness(around(tank, time - early, samples=128))) < 3e-9


def pressure(r, z, radius):
    """Rayleigh's integral over the piston, with no approximation, less the phase of a plane wave."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    rho, angle = radius * (nodes[:, None] + 1) / 2, (np.arange(40) + 0.5) * np.pi / 40
    r = r[:, None, None]
    distance = np.sqrt(z**2 + r**2 + rho**2 - 2 * r * rho * np.cos(angle))
    area = rho * weights[:, None] * radius * np.pi / 40
    return 1j * K / (2 * np.pi) * np.sum(np.exp(-1j * K * (distance - z)) / distance * area, axis=(1, 2))


@pytest.mark.parametrize("distance", [0.025, 0.05, 0.15])  # the near field ends at 38 mm
@pytest.mark.parametrize("diameter", [0.001, 0.004, 0.012, "wire"])
def test_flaw_echoes_match_the_rayleigh_integral(distance, diameter):
    radii = np.linspace(0, 0.04, 300)
    squared = pressure(radii, distance, 0.005) ** 2 / (np.pi * 0.005**2)
    if diameter == "wire":
        flaw, b = SideDrilledHole(depth=distance - 0.2, diameter=0.001), 0.0005
        x, y = 0, np.linspace(-0.03, 0.03, 1201)
        weight, time = 0.94 * np.sqrt(np.pi * b / (1j * K)) * (y[1] - y[0]), 2 * (distance - b) / WATER
    else:
        flaw = FlatBottomHole(x=0, y=0, depth=distance - 0.01, diameter=diameter)
        x, y = np.meshgrid(*[np.linspace(-diameter / 2, diameter / 2, 80)] * 2)
        inside = np.hypot(x, y) <= diameter / 2
        weight, time = -np.pi * diameter**2 / 4 * inside / inside.sum(), 2 * distance / WATER
    water = 0.2 if diameter == "wire" else 0.01
    tank = quiet(replace(PROBE, diameter=0.01), water_path=water, slabs=(CLEAR,), flaws=(flaw,))
    offsets = [0, 0.002, 0.004, 0.007]
    exact = np.array([np.sum(weight * np.interp(np.hypot(x - at, y), radii, squared)) for at in offsets])
    found = np.array([relative(tank, time, (at, 0, 0)) for at in offsets])
    assert abs(found - exact).max() < 0.07 * abs(exact).max()


def test_distant_holes_follow_the_laws_of_size_and_distance():
    def echo(kind, diameter, depth):
        flaw = kind(x=0, y=0, depth=depth, diameter=diameter)
        tank = quiet(slabs=(replace(ALUMINIUM, thickness=0.3),), flaws=(flaw,))
        return abs(relative(tank, FRONT + 2 * depth / 6320))

    near, far = (0.06 + depth * 6320 / WATER for depth in (0.05, 0.12))
    through = 1 - reflection(None, ALUMINIUM) ** 2
    areas = np.pi * 0.003**2 * np.pi * 0.001**2
    flat, side = echo(FlatBottomHole, 0.002, 0.05), echo(SideDrilledHole, 0.003, 0.05)
    assert flat == pytest.approx(through * areas / (WATER / 2.25e6 * near) ** 2, rel=0.02)
    assert echo(FlatBottomHole, 0.004, 0.12) / flat == pytest.approx(4 * (near / far) ** 2, rel=0.02)
    assert echo(SideDrilledHole, 0.006, 0.12) / side == pytest.approx(2**0.5 * (near / far) ** 1.5, rel=0.02)


def test_a_hole_shadows_the_back_wall_under_it_and_not_the_front():
    def left(diameter, x, time=FRONT + ACROSS):
        tank = quiet(flaws=(FlatBottomHole(x=0, y=0, depth=0.02, diameter=diameter),))
        return abs(phasor(around(tank, time, (x, 0, 0))) / phasor(around(quiet(), time)))

    assert left(0.05, 0) < 0.01 < left(0.008, 0) < left(0.004, 0) < left(0.004, 0.008) < 0.99
    assert left(0.008, 0.05) == pytest.approx(1, abs=1e-3)
    assert left(0.008, 0, FRONT) == pytest.approx(1, abs=1e-3)


def test_echoes_halve_at_the_edge_of_the_part_and_end_beyond_it():
    tank = quiet(extent=((0, 0.1), (-0.03, 0.2)), slabs=(replace(ALUMINIUM, grain=1),))
    inside, edge, corner, beyond = (
        abs(around(tank, FRONT, (x, y, 0), samples=4000)).max()
        for x, y in [(0.05, 0.1), (0, 0.1), (0.1, -0.03), (0.05, -0.06)]
    )
    assert (edge / inside, corner / inside) == pytest.approx((0.5, 0.25), abs=0.01)
    assert beyond < 1e-6


def test_the_pulse_comes_after_its_delay_and_by_default_is_causal():
    prompt = around(quiet(), FRONT)
    np.testing.assert_allclose(around(quiet(replace(PROBE, delay=3e-6)), FRONT + 3e-6), prompt, atol=1e-5)
    trace = abs(around(quiet(Transducer()), FRONT))
    assert trace[:128].max() < 0.01 * trace.max()


@pytest.mark.parametrize(("frequency", "diameter"), [(0.5e6, 0.025), (10e6, 0.0127), (25e6, 0.006)])
def test_other_probes_give_a_pulse_of_their_own_frequency_and_bandwidth(frequency, diameter):
    probe = Transducer(frequency=frequency, diameter=diameter, bandwidth=0.5, delay=0)
    tank, interval = (
        quiet(probe, water_path=0.02, slabs=(replace(ALUMINIUM, thickness=0.5),)),
        0.1 / frequency,
    )
    trace = tank.trace((0, 0, 0), 0.04 / WATER - 50 * interval, interval, 100, Excitation(energy=0))
    centre, width = half_height(np.fft.rfftfreq(2000, interval), abs(np.fft.rfft(trace, 2000)))
    assert (centre / frequency, width / frequency) == pytest.approx((1, 0.5), rel=0.1)
