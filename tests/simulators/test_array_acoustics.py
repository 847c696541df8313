"""The array's echoes against closed forms, Fermat's principle, and the single probe's separate model."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import hilbert

from echotank.simulators import (
    Acoustics,
    ArrayTransducer,
    Excitation,
    FlatBottomHole,
    Inclusion,
    Notch,
    SideDrilledHole,
    Slab,
    Specimen,
    Transducer,
    VirtualTank,
)
from echotank.simulators._physics.arrays.acoustics import ArrayAcoustics, Recording
from support.array_rig import grid

STEEL = Slab(speed=5900, thickness=0.04, density=7850)
WATER = 1480.0
R = (5900 * 7850 - WATER * 1000) / (5900 * 7850 + WATER * 1000)
STEP = 10e-9
MIRROR = 8e-4 * 200  # volts from a perfect mirror, at 0 dB


def part(*flaws, water=0.02, **options):
    return Specimen(**{"water_path": water, "slabs": (STEEL,), "flaws": flaws} | options)


def frame(specimen, probe, start, end, delays=None, at=(0, 0, 0), step=STEP):
    """Volts (firings, elements, samples); by default of a full matrix."""
    count = len(probe.elements)
    delays = np.where(np.eye(count), 0, np.nan) if delays is None else np.broadcast_to(delays, (1, count))
    width = 0.5 / probe.frequency
    recording = Recording(Excitation(gain=0), width, start, step, round((end - start) / step))
    return ArrayAcoustics(specimen, replace(probe, delay=0.0)).echoes(at, delays, recording).astype(float)


def flaws_only(specimen, *arguments, **options):
    sound = replace(specimen, flaws=())
    return frame(specimen, *arguments, **options) - frame(sound, *arguments, **options)


def peak(trace, start):
    """The time and the height of the envelope's peak."""
    envelope = abs(hilbert(trace))
    at = envelope.argmax()
    before, top, after = np.log(envelope[at - 1 : at + 2])
    return start + STEP * (at + (before - after) / (before - 2 * top + after) / 2), envelope[at]


def at_frequency(trace, frequency):
    return trace @ np.exp(-2j * np.pi * frequency * STEP * np.arange(trace.shape[-1]))


def fermat(offset, water, depth):
    def time(entry):
        return math.hypot(entry, water) / WATER + math.hypot(offset - entry, depth) / STEEL.speed

    if not water:
        return time(0)
    return minimize_scalar(time, bounds=(0, offset + 1e-9), method="bounded", options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("water", [0.0, 0.02])
@pytest.mark.parametrize(
    "flaw",
    [
        Inclusion(x=0.004, y=-0.009, depth=0.012, diameter=1e-3),
        Inclusion(x=0.045, y=0, depth=0.01, diameter=1e-3),
        SideDrilledHole(x=-0.02, depth=0.025, diameter=1e-3),
    ],
)
def test_every_pair_hears_a_flaw_at_fermats_time(water, flaw):
    probe, at = grid(4, pitch=0.008, size=(0.1e-3, 0.1e-3)), (0.002, 0.001, 0.003)
    height = water and water - at[2]  # a probe in contact ignores z
    aside = 0 if isinstance(flaw, SideDrilledHole) else flaw.y - at[1]
    legs = [fermat(math.hypot(flaw.x - at[0] - x, aside), height, flaw.depth) for x, _ in probe.elements]
    traces = flaws_only(part(flaw, water=water), probe, 0, 60e-6, at=at)
    for sender, receiver in np.ndindex(4, 4):
        expected = legs[sender] + legs[receiver] - flaw.diameter / STEEL.speed
        assert peak(traces[sender, receiver], 0)[0] == pytest.approx(expected, abs=3e-9)


def test_a_gapless_array_hears_the_walls_as_a_square_piston_would():
    probe = grid(12, 12, pitch=0.5e-3, bandwidth=0.4, face_reflection=0)
    thin = replace(STEEL, thickness=0.012)
    trace = frame(part(water=0.02, slabs=(thin,)), probe, 25e-6, 33e-6, 0.0)[0].mean(axis=0)
    k, line = 2 * np.pi * 5e6 / WATER, (np.arange(200) + 0.5) * 6e-3 / 200
    heard, expected = [], []
    for window, depth, amplitude in ((slice(400), 0, R), (slice(400, None), 0.012, -R * (1 - R**2))):
        # Fresnel's integral from the piston to its mirror image, which is the same along x and along y.
        z = 2 * (0.02 + depth * STEEL.speed / WATER)
        side = np.sqrt(1j * k / (2 * np.pi * z)) * 6e-3 * np.exp(-0.5j * k / z * (line - line[:, None]) ** 2)
        expected.append(amplitude * side.mean() ** 2 * np.exp(-2j * np.pi * 5e6 * 2 * depth / STEEL.speed))
        heard.append(at_frequency(trace[window], 5e6))
    assert heard[1] / heard[0] == pytest.approx(expected[1] / expected[0], rel=0.02)
    in_water = math.exp(-25e-15 * 5e6**2 * 0.04)
    pulse = MIRROR / (2 * math.sqrt(2 * math.pi) * probe.spectral_width * STEP)
    assert abs(heard[0]) == pytest.approx(pulse * abs(expected[0]) * in_water, rel=0.02)


@pytest.mark.parametrize(
    ("specimen", "start"),
    [
        (part(water=0.04), 54e-6),
        (part(water=0.04), 67.6e-6),
        (part(water=0.04, tilt=(0.02, -0.03)), 54e-6),
        (part(FlatBottomHole(x=0.002, y=0, depth=0.02, diameter=0.004), water=0.04), 60.8e-6),
        (part(SideDrilledHole(x=0.003, depth=0.02, diameter=0.002), water=0.04), 60.5e-6),
        (part(SideDrilledHole(y=0.001, depth=-0.01, diameter=0.001, along="x"), water=0.04), 39.8e-6),
    ],
    ids=["front wall", "back wall", "tilted wall", "disc", "cylinder", "wire"],
)
def test_elements_that_fill_a_disc_hear_what_a_single_probe_does(specimen, start):
    square = grid(10, 10, size=(0.6e-3, 0.6e-3), frequency=2.25e6)
    probe = replace(square, elements=tuple(each for each in square.elements if math.hypot(*each) < 3e-3))
    single = Transducer(diameter=math.sqrt(4 * len(probe.elements) / math.pi) * 0.6e-3, delay=0.0)
    start -= 2e-6
    ours = frame(specimen, probe, start, start + 4e-6, 0.0)[0].mean(axis=0)
    theirs = Acoustics(specimen, single, noise=0).trace((0, 0, 0), start, STEP, 400, Excitation(gain=0))
    assert at_frequency(ours, 2.25e6) / at_frequency(theirs, 2.25e6) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("flaws", "start", "error"),
    [
        ((), 40.6e-6, 0.15),
        ((SideDrilledHole(x=0.006, depth=0.02, diameter=1e-3),), 33.8e-6, 0.15),
        ((Notch(x=0.002, depth=0.018, height=0.001, angle=1.2),), 33.5e-6, 0.15),
        ((Inclusion(x=0.003, y=0.002, depth=0.03, diameter=1e-3),), 37.1e-6, 0.35),
    ],
    ids=["back wall", "cylinder", "notch", "inclusion"],
)
def test_a_long_element_is_like_the_sum_of_its_parts(flaws, start, error):
    whole, pieces = grid(1, size=(0.5e-3, 10e-3)), grid(1, 20, pitch=0.5e-3)
    one, many = (
        frame(part(*flaws), probe, start - 1.5e-6, start + 1.5e-6, 0.0)[0].mean(axis=0)
        for probe in (whole, pieces)
    )
    assert at_frequency(one, 5e6) / at_frequency(many, 5e6) == pytest.approx(1, abs=error)


def test_a_spheres_echo_follows_its_size_the_distance_and_the_directivity():
    probe, k = grid(1, size=(1e-3, 1e-3), bandwidth=0.1), 2 * np.pi * 5e6 / STEEL.speed
    for x, depth, b in [(0, 0.02, 1e-3), (0.015, 0.02, 1e-3), (0.01, 0.03, 2e-3)]:
        sphere, distance = Inclusion(x=x, y=0, depth=depth, diameter=2 * b), math.hypot(x, depth)
        directivity = np.sinc(k * 1e-3 * x / distance / 2 / np.pi) * depth / distance
        expected = MIRROR * k * 1e-6 / (2 * np.pi) * b / 2 * (directivity / distance) ** 2
        trace = flaws_only(part(sphere, water=0), probe, 0, 20e-6)[0, 0]
        assert peak(trace, 0)[1] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("azimuth", [0.0, 2.0])
def test_a_notch_and_the_back_wall_make_a_corner_that_echoes_like_a_wall(azimuth):
    probe = grid(1, size=(0.05e-3, 0.05e-3), frequency=2.5e6)
    x, y = 0.04 * math.cos(azimuth), 0.04 * math.sin(azimuth)
    notch = Notch(x=x, y=y, depth=0.01, height=0.03, length=0.06, azimuth=azimuth)
    distance = math.hypot(0.04, 0.04)
    time, height = peak(flaws_only(part(notch, water=0), probe, 16e-6, 23e-6)[0, 0], 16e-6)
    wall = part(water=0, slabs=(replace(STEEL, thickness=distance),))
    assert time == pytest.approx(2 * distance / STEEL.speed, abs=5e-9)
    # The element sends and hears by the cosine of 45 degrees.
    assert height == pytest.approx(peak(frame(wall, probe, 16e-6, 23e-6)[0, 0], 16e-6)[1] / 2, rel=0.03)


def test_delays_add_the_shifted_traces_of_the_full_matrix():
    specimen, probe = part(SideDrilledHole(x=0.005, depth=0.01, diameter=1e-3), tilt=(0.03, 0)), grid(6)
    shifts = np.array([7, 0, 31, 12, 90, 45])
    matrix = frame(specimen, probe, 24e-6, 44e-6)
    assert abs(matrix - matrix.swapaxes(0, 1)).max() < 1e-4 * matrix.max()
    expected = sum(
        traces[:, 100 - shift : 2000 - shift] for traces, shift in zip(matrix, shifts, strict=True)
    )
    fired = frame(specimen, probe, 25e-6, 44e-6, shifts * STEP)[0]
    assert abs(fired - expected).max() < 1e-3 * expected.max()


@pytest.mark.parametrize("water", [0.0, 0.01])
def test_an_echo_does_not_depend_on_the_window_or_the_rate(water):
    flaws = SideDrilledHole(x=0.01, depth=0.015, diameter=1e-3), Notch(x=-0.02, depth=0.035, height=0.005)
    specimen, probe = part(*flaws, water=water), grid(8, pitch=2e-3, size=(0.5e-3, 10e-3))
    delays = np.arange(8) * 0.4e-6
    whole = frame(specimen, probe, 0, 60e-6, delays)[0]
    for first, length, every in [(1390, 200, 1), (1900, 500, 2), (0, 3000, 10), (2900, 40, 4)]:
        cut = frame(specimen, probe, first * STEP, (first + length) * STEP, delays, step=every * STEP)[0]
        assert abs(cut - whole[:, first : first + length : every]).max() < 1e-3 * whole.max()


def test_dead_elements_neither_send_nor_hear():
    sound, damaged = (frame(part(), grid(4, dead=dead), 26e-6, 29e-6) for dead in ((), (1,)))
    assert sound[1].any()
    sound[1] = sound[:, 1] = 0
    assert np.allclose(damaged, sound)


def test_elements_beyond_the_edge_of_the_part_and_a_crashed_probe_hear_nothing():
    probe, endless = grid(2, pitch=0.04), part()
    traces = frame(replace(endless, extent=((0, 1), (-1, 1))), probe, 26e-6, 29e-6)
    assert not traces[0, 0].any()
    assert traces[1, 1] == pytest.approx(frame(endless, probe, 26e-6, 29e-6)[1, 1])
    assert not frame(endless, probe, 0, 29e-6, at=(0, 0, 0.021)).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: VirtualTank(part(water=0)), "only an array can be in contact"),
        (lambda: VirtualTank(part(Notch(x=0, depth=0.01, height=0.01))), "only under an array"),
        (lambda: VirtualTank(part(), grid(4)).serve("infiniivision"), "needs a single probe"),
        (lambda: part(water=0, tilt=(0.1, 0)), "no tilt"),
        (lambda: part(Notch(x=0, depth=0.036, height=0.005)), "below the part"),
        (
            lambda: VirtualTank(part(Notch(x=0, depth=0.03, height=0.02), slabs=2 * (STEEL,)), grid(4)),
            "crosses",
        ),
        (lambda: VirtualTank(part(FlatBottomHole(x=0, y=0, depth=0.01, diameter=0.1)), grid(4)), "too large"),
        (lambda: Inclusion(x=0, y=0, depth=0.0002, diameter=0.001), "inclusion depth"),
        (lambda: grid(4, dead=(4,)), "from 0 to 3"),
        (lambda: grid(4, size=1e-3), "two sizes"),
        (lambda: ArrayTransducer(elements=((0, math.nan),), element_size=(1e-3, 1e-3)), "finite"),
    ],
)
def test_what_cannot_be_simulated_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
