"""Offsets, transmit pulses and the edges of a scan change no result."""

import numpy as np
import pytest

from echotank import imaging
from echotank.imaging import Flag, Focus, Gate, Layer, Medium, Probe, Timebase, apply_gates
from support.plate import STEEL, WATER, burst, plate, transmit_pulse
from support.rays import block_echoes, pulse

X = np.arange(21) * 0.5e-3
WINDOW = Timebase(50e6, 24e-6, 640)
GATES = [Gate("flaw", 1e-6, 6e-6, follow="interface"), Gate("back", 6e-6, 8e-6, follow="interface")]


def medium(water=0.02):
    return Medium((Layer(WATER, water), Layer(STEEL, 0.02)))


@pytest.mark.parametrize("signal", ["rectified", "envelope"])
@pytest.mark.parametrize("offset", [0.1, -3.0, np.linspace(-0.5, 0.5, X.size)[:, None]])
def test_gates_ignore_an_offset_even_one_that_drifts(offset, signal):
    traces = plate(WINDOW.times, X)
    gates = [Gate(gate.name, gate.start, gate.end, follow="interface", signal=signal) for gate in GATES]
    clean, moved = (apply_gates(each, WINDOW, gates, medium=medium()) for each in (traces, traces + offset))
    np.testing.assert_allclose(moved["flaw"].amplitude, clean["flaw"].amplitude, atol=5e-4)
    np.testing.assert_allclose(moved["back"].thickness, 0.02, atol=0.01e-3)


def test_unsigned_samples_are_gated_about_their_middle_and_still_flagged_at_their_ends():
    codes = np.clip(np.round(128 + 200 * plate(WINDOW.times, X)), 0, 255).astype(np.uint8)
    gates = [*GATES, Gate("front", 26e-6, 28e-6)]
    maps = apply_gates(codes, WINDOW, gates, medium=medium(), clip=(0, 255))
    np.testing.assert_allclose(maps["back"].thickness, 0.02, atol=0.02e-3)
    np.testing.assert_allclose(maps["back"].amplitude, 60, rtol=0.06)
    assert (maps["front"].flags == Flag.SATURATED).all()


def test_the_echoes_of_a_rectified_trace_are_not_taken_for_an_offset():
    traces = np.abs(plate(WINDOW.times, X))
    back = apply_gates(traces, WINDOW, GATES, medium=medium())["back"]
    np.testing.assert_allclose(back.amplitude, traces[:, 450:].max(axis=1), rtol=0.015)


@pytest.mark.parametrize(("first", "lag"), [(0, 0), (0, 1e-6), (-5e-6, 0), (-20e-6, 4e-6), (0.5e-6, 1e-6)])
@pytest.mark.parametrize("water", [0.02, 0.01])
def test_the_transmit_pulse_is_no_front_wall(first, lag, water):
    timebase = Timebase(50e6, first, round((38e-6 - first) * 50e6))
    clean = plate(timebase.times, X, water=water)
    traces = clean + transmit_pulse(timebase.times - lag, 2.5e6)
    assert imaging.find_surface(traces, timebase, X, speed=WATER).water_path == pytest.approx(water, abs=3e-4)
    echo = imaging.reference_echo(traces, timebase)
    assert imaging.envelope(echo.samples).max() == pytest.approx(0.8, rel=0.05)
    assert imaging.estimate_band(traces, timebase) == pytest.approx(
        imaging.estimate_band(clean, timebase), rel=0.1
    )
    thickness = apply_gates(traces, timebase, GATES, medium=medium(water))["back"].thickness
    np.testing.assert_allclose(thickness, 0.02, atol=0.05e-3)


@pytest.mark.parametrize("height", [0.5, 30])
def test_a_short_transmit_pulse_of_any_height_is_no_front_wall(height):
    timebase = Timebase(50e6, -2e-6, 2000)
    traces = plate(timebase.times, X) + height * burst(timebase.times - 0.7e-6)
    assert imaging.find_surface(traces, timebase, X, speed=WATER).water_path == pytest.approx(0.02, abs=3e-4)


def test_a_near_wall_is_no_transmit_pulse():
    timebase = Timebase(50e6, 0.0, 640)
    traces = plate(timebase.times, X, water=2.5e-3)
    found = imaging.find_surface(traces, timebase, X, speed=WATER)
    assert found.water_path == pytest.approx(2.5e-3, abs=3e-4)


def test_a_known_pulse_delay_is_no_part_of_the_water_path():
    traces = plate(WINDOW.times - 2e-6, X)
    found = imaging.find_surface(traces, WINDOW, X, speed=WATER, pulse_delay=2e-6)
    assert found.water_path == pytest.approx(0.02, abs=0.01e-3)


BLOCK = {
    "medium": Medium((Layer(1480, 0.03), Layer(6320))),
    "probe": Probe(6e-3, 2.25e6),
    "focus": Focus(z=(0.04, 0.062), z_step=0.25e-3),
}
SLOW = Timebase(12.5e6, 37e-6, 200)


@pytest.mark.parametrize("slope", [0, 0.01])
def test_a_flat_wall_is_flat_to_the_edge_and_flaws_there_are_unharmed(slope):
    x, y = np.arange(24) * 1.5e-3, np.arange(60) * 1.5e-3
    times = SLOW.times - 0.06 / 1480 - 2 * slope * (x[:, None] - 0.02 + (y[:, None, None] - 0.04) / 2) / 1480
    walls = 3 * pulse(times) - pulse(times - 0.06 / 6320)
    flaws = 0.2 * block_echoes(SLOW, x, y, points=[(0, 0.045, 0.015), (0.003, 0.003, 0.015)])
    batch = imaging.migrate(walls + flaws, SLOW, x, y, **BLOCK)
    live, streamed = imaging.LiveMigration(SLOW, x, y, **BLOCK), np.zeros_like(batch.envelope)
    for line in walls + flaws:
        for rows in live.add(line):
            streamed[rows.start : rows.start + len(rows.envelope)] = rows.envelope
    alone = imaging.migrate(flaws, SLOW, x, y, **BLOCK).envelope
    inside = batch.z < 0.048
    for envelope in (batch.envelope, streamed):
        wall = envelope[..., batch.z > 0.053].max(axis=-1)
        np.testing.assert_allclose(wall, wall[30, 12], rtol=0.025)
        assert wall[30, 12] == pytest.approx(1, abs=0.04)
        np.testing.assert_allclose(envelope[..., inside], alone[..., inside], atol=0.04 * alone.max())


def test_a_wall_at_one_edge_does_not_show_at_the_other():
    x = np.arange(100) * 1e-3
    traces = pulse(SLOW.times - 0.06 / 1480 - 0.06 / 6320) * (x[:, None] < 0.04)
    wall = imaging.migrate(traces, SLOW, x, **BLOCK).envelope.max(axis=1)
    np.testing.assert_allclose(wall[:15], 1, atol=0.04)
    assert wall[75:].max() < 0.02
