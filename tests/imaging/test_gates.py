import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import hilbert

from echotank.imaging import (
    Flag,
    Gate,
    Layer,
    Medium,
    Timebase,
    TimeGain,
    apply_gates,
    check_gates,
    gate_depths,
)

US, MM = 1e-6, 1e-3
TIMEBASE = Timebase(50e6, 36 * US, 1200)
WATER, STEEL = 1480.0, 5900.0
BLOCK = Medium((Layer(WATER, 30 * MM), Layer(STEEL, 20 * MM)))
ROUND_TRIP = 2 * 20 * MM / STEEL
BACK = Gate("back", 4 * US, 9 * US, follow="interface")


def echo(time, *, frequency=2.25e6, phase=0.0, timebase=TIMEBASE):
    cycles = (timebase.times - np.asarray(time)[..., None]) * frequency
    return np.exp(-0.5 * (cycles / 0.55) ** 2) * np.cos(2 * np.pi * cycles + phase)


def ringing(time):
    cycles = np.maximum((TIMEBASE.times - np.asarray(time)[..., None]) * 2.25e6, 0)
    return cycles**3 * np.exp(3 * (1 - cycles)) * np.cos(2 * np.pi * cycles)


def digitise(volts):
    noise = np.random.default_rng(1).normal(0, 0.5, volts.shape)
    return np.round(volts * 127 + noise).clip(-127, 127).astype(np.int8)


def measure(traces, gate, **options):
    return apply_gates(traces, TIMEBASE, [gate], **options)[gate.name]


def reference(trace, gate):
    """Amplitude and time in float64, with the envelope from a Fourier transform."""
    inside = (TIMEBASE.times >= gate.start - 1e-12) & (TIMEBASE.times <= gate.end + 1e-12)
    times, envelope = TIMEBASE.times[inside], np.abs(hilbert(trace))[inside]
    signal = envelope if gate.signal == "envelope" else np.abs(trace[inside])
    at = signal.argmax() if gate.mode == "peak" else np.flatnonzero(signal >= gate.threshold)[0]
    if gate.mode == "crossing":
        return signal.max(), np.interp(gate.threshold, signal[at - 1 : at + 1], times[at - 1 : at + 1])
    near = np.abs(times - times[at]) < 1.2 * US
    cap = np.maximum(envelope[near] - envelope[near].max() / 2, 0)
    return signal[near].max(), np.average(times[near], weights=cap)


@pytest.mark.parametrize("signal", ["rectified", "envelope"])
@pytest.mark.parametrize("mode", ["peak", "first-peak", "crossing"])
def test_kernel_matches_float64_reference(mode, signal):
    random = np.random.default_rng(0)
    traces = sum(
        random.uniform(low, 1.4 * low, (30, 1))
        * echo(random.uniform(at, at + US, 30), phase=random.uniform(0, 7, (30, 1)))
        for at, low in ((38 * US, 2.0), (44 * US, 0.4), (49 * US, 0.8))
    )
    gate = Gate("a", 42 * US, 54 * US, mode=mode, signal=signal, threshold=0.2)
    maps = measure(traces, gate)
    amplitude, time = np.array([reference(trace, gate) for trace in traces]).T
    np.testing.assert_allclose(maps.amplitude, amplitude, rtol=0.005)
    np.testing.assert_allclose(maps.time, time, rtol=0, atol=0.15 / TIMEBASE.rate)


@pytest.mark.parametrize("overdrive", [0.9, 3, 15])
@pytest.mark.parametrize("phase", [0, 0.8, 1.6])
def test_thickness_of_a_tilted_block_with_a_clipped_front_and_an_inverted_back(overdrive, phase):
    water = 31 * MM + np.linspace(-30, 30, 200) * MM * math.tan(math.radians(3))
    front = 2 * water / WATER
    volts = overdrive * echo(front, phase=phase) - 0.4 * echo(front + ROUND_TRIP, frequency=2e6, phase=phase)
    maps = measure(digitise(volts), BACK, medium=BLOCK, clip=(-127, 127))
    assert np.abs(maps.thickness - 20 * MM).max() < 0.03 * MM
    assert np.abs(maps.depth - water - 20 * MM).max() < 0.03 * MM
    assert (maps.flags == Flag.OK).all()


def test_two_back_walls_give_the_thickness_when_a_ringing_front_wall_is_clipped():
    front = np.linspace(38 * US, 41 * US, 100)
    volts = 8 * ringing(front) - 0.8 * ringing(front + ROUND_TRIP) - 0.5 * ringing(front + 2 * ROUND_TRIP)
    gates = [Gate("again", 4 * US, 9 * US, follow="back"), BACK]
    maps = apply_gates(digitise(volts), TIMEBASE, gates, medium=BLOCK, clip=(-127, 127))
    assert list(maps) == ["again", "back"]
    assert np.abs(maps["again"].thickness - 20 * MM).max() < 0.03 * MM


@pytest.mark.parametrize("leader", ["interface", "front"])
def test_followers_use_each_layer_speed_whatever_the_water_path(leader):
    medium = Medium((Layer(WATER, 30 * MM), Layer(2700.0, 5 * MM), Layer(STEEL)))
    front = 2 * 32 * MM / WATER
    flaw = front + 2 * 5 * MM / 2700 + 2 * 10 * MM / STEEL
    gates = [Gate(leader, 39 * US, 45 * US), Gate("flaw", 5 * US, 9 * US, follow=leader)]
    maps = apply_gates(echo(front) + 0.2 * echo(flaw), TIMEBASE, gates, medium=medium)
    assert maps[leader].depth == pytest.approx(32 * MM, abs=5e-6)
    assert maps["flaw"].depth == pytest.approx(47 * MM, abs=5e-6)
    assert maps["flaw"].thickness == pytest.approx(15 * MM, abs=5e-6)


def test_fixed_gate_reads_depth_from_the_medium_and_thickness_from_the_interface():
    front = 2 * 30.5 * MM / WATER
    trace, gate = echo(front) - 0.3 * echo(front + ROUND_TRIP), Gate("a", 45 * US, 50 * US)
    maps = measure(trace, gate, medium=BLOCK)
    assert maps.depth == pytest.approx(50 * MM + 0.5 * MM * STEEL / WATER, abs=5e-6)
    assert maps.thickness == pytest.approx(20 * MM, abs=5e-6)
    assert np.isnan(measure(trace, gate).depth)


def test_interface_is_the_first_strong_echo_after_the_firing_has_rung_out():
    timebase = Timebase(50e6, 0.0, 2600)
    heights = {1 * US: 2.0, 30 * US: 0.1, 40 * US: 0.5, 46 * US: 1.0}
    trace = sum(height * echo(time, timebase=timebase) for time, height in heights.items())
    maps = apply_gates(trace, timebase, [Gate("a", -US, US, follow="interface")], medium=BLOCK)
    assert maps["a"].time == pytest.approx(40 * US, abs=1e-9)


def test_flags():
    front = echo(40 * US)
    volts = np.array([front + height * echo(46 * US) for height in (0.5, 0.05, 3, 0.5, 0, 0)]).clip(-1, 1)
    volts[3, 1100], volts[4], volts[5] = np.nan, np.random.default_rng(0).normal(0, 0.2, 1200), 0
    maps = measure(
        volts, Gate("a", 4 * US, 9 * US, follow="interface", threshold=0.1), medium=BLOCK, clip=(-1, 1)
    )
    assert list(maps.flags) == [
        Flag.OK,
        Flag.NO_ECHO,
        Flag.SATURATED,
        Flag.UNSCANNED,
        Flag.NO_ECHO,
        Flag.NO_ECHO,
    ]
    for values in (maps.amplitude, maps.time, maps.depth, maps.thickness):
        assert values.dtype == np.float32
        assert list(np.isfinite(values)) == [True, False, True, False, False, False]


@pytest.mark.parametrize("window", [(0, 10 * US), (80 * US, 90 * US), (-1e30, -1e29), (1e29, 1e30)])
def test_gate_outside_the_record_has_no_echo(window):
    assert measure(echo(40 * US), Gate("a", *window)).flags == Flag.NO_ECHO


def test_gate_that_cuts_an_echo_still_times_its_centre():
    assert measure(echo(45 * US), Gate("a", 44.85 * US, 48 * US)).time == pytest.approx(45 * US, abs=2e-9)


@pytest.mark.parametrize("samples", [1, 2, 7, 40])
def test_any_gate_on_short_noise_stays_inside_the_record(samples):
    timebase, noise = Timebase(1e6, 0.0, samples), np.random.default_rng(0).normal(size=(50, samples))
    gates = [
        Gate(mode + signal, -1, 1, mode=mode, signal=signal)
        for mode in ("peak", "first-peak", "crossing")
        for signal in ("rectified", "envelope")
    ]
    for maps in apply_gates(noise, timebase, gates).values():
        assert ((maps.time >= 0) & (maps.time <= np.float32(timebase.end))).all()


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "f4", "f8"])
def test_codes_of_any_type_and_layout_become_volts(dtype):
    codes = np.round(60 + 50 * echo(np.full((3, 50), 45 * US))).astype(dtype)[::-1]
    maps = measure(codes, Gate("a", 42 * US, 48 * US), scale=0.01, offset=-0.6)
    assert maps.amplitude.shape == (3, 50)
    np.testing.assert_allclose(maps.amplitude, 0.5, rtol=1e-5)


def test_time_gain_evens_out_echoes_without_moving_them():
    front = np.array([39 * US, 42 * US])
    traces = echo(front) + 0.1 * echo(front + 6 * US)
    following = TimeGain(((0, 0), (12 * US, 40)), from_interface=True)
    maps = measure(traces, BACK, time_gain=following)
    np.testing.assert_allclose(maps.amplitude, 1, rtol=0.01)
    np.testing.assert_allclose(maps.time, front + 6 * US, atol=1e-9, rtol=0)
    fixed = measure(traces, BACK, time_gain=TimeGain(((46 * US, 20), (47 * US, 40))))
    np.testing.assert_allclose(fixed.amplitude, [1, 10], rtol=0.01)


def test_peak_gate_matches_a_commercial_instrument(measured):
    codes = np.fromfile(measured("sample_data.sdt"), np.int8, offset=2800)
    own_map, traces = codes[:8000], codes[8000 : 8000 * 475].reshape(8000, 474)
    timebase = Timebase(200e6, 0.0, 474)
    maps = apply_gates(traces, timebase, [Gate("a", 0, timebase.end)])
    assert np.corrcoef(maps["a"].amplitude, own_map)[0, 1] > 0.9999


def test_gate_depths():
    front = 2 * 30 * MM / WATER
    gates = [BACK, Gate("again", US, 2 * US, follow="back"), Gate("fixed", 20 * US, front + 2 * US)]
    depths = np.array([gate_depths(gate, gates, TIMEBASE, BLOCK) for gate in gates])
    np.testing.assert_allclose(depths / MM, [(41.8, 56.55), (52.95, 55.9), (14.8, 35.9)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gate("", 0, 1), "name"),
        (lambda: Gate("a", 2, 1), "end after"),
        (lambda: Gate("a", 0, math.nan), "finite"),
        (lambda: Gate("a", 0, 1, threshold=-1), "threshold"),
        (lambda: Gate("a", 0, 1, mode="max"), "first-peak"),
        (lambda: TimeGain(()), "one or more"),
        (lambda: TimeGain(((1, 0), (0, 6))), "increasing"),
        (lambda: check_gates([BACK, BACK]), "two gates are named 'back'"),
        (lambda: check_gates([Gate("a", 0, 1, follow="b")]), "'b', which is not one of 'interface'"),
        (lambda: check_gates([Gate("a", 0, 1, follow="b"), Gate("b", 0, 1, follow="a")]), "a -> b -> a"),
        (lambda: measure(np.zeros(5), BACK), "1200 samples"),
        (lambda: measure(echo(0.0), BACK, scale=0), "scale"),
        (lambda: measure(echo(0.0), BACK, clip=(1, -1)), "lowest"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_kernel_is_loaded_only_when_needed():
    code = "import sys, echotank.imaging; sys.exit('echotank.imaging._gates.gate_kernel' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
