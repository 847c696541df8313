"""What an array's frame may look like, how it is split up, and what is refused."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from echotank.imaging import ArrayFocuser, Focus, Layer, Medium, Pairs, PlaneWaves, Probe, Timebase, migrate
from support.arrays import point_echoes, steel

MM = 1e-3
WAVE_METHODS = ["pwi", "pwi-lu", "pwi-stolt"]
METHODS = ["tfm", *WAVE_METHODS]
PROBE = Probe.linear(16, 0.6 * MM, frequency=5e6)
MATRIX = Probe.matrix((8, 8), 0.6 * MM, frequency=5e6)
MEDIUM = steel(5 * MM)
WINDOW = Timebase(25e6, 6e-6, 200)
POINTS = [(MM, 0, 12 * MM), (-2 * MM, 0, 15 * MM)]
FULL = Pairs.full(16)
ANGLES = [(-0.3, 0), (0, 0), (0.45, 0)]
WAVES = PlaneWaves.steered(PROBE, MEDIUM, *np.transpose(ANGLES))
REGION = Focus(x=(-3.3 * MM, 3 * MM), z=(9 * MM, 17 * MM), pixel=0.25 * MM, angles=ANGLES)


def focuser(firing=FULL, probe=PROBE, timebase=WINDOW, medium=MEDIUM, **changes):
    return ArrayFocuser(timebase, firing, probe=probe, medium=medium, focus=replace(REGION, **changes))


def echoes(firing, probe=PROBE, timebase=WINDOW):
    return point_echoes(timebase, firing, probe, MEDIUM, POINTS)


def assert_alike(image, expected, tolerance=1e-4):
    assert np.abs(image - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("method", METHODS)
def test_half_shuffled_and_repeated_pairs_give_the_image_of_the_full_matrix(method):
    expected = focuser(method=method).focus(echoes(FULL))
    order = np.random.default_rng(1).permutation(300) % 256
    half = Pairs.half(16)
    for pairs in (half, Pairs(half.receive, half.transmit), Pairs(FULL.transmit[order], FULL.receive[order])):
        assert_alike(focuser(pairs, method=method).focus(echoes(pairs)), expected)


@pytest.mark.parametrize("method", WAVE_METHODS)
def test_synthesised_waves_equal_fired_ones(method):
    fired = focuser(WAVES, method=method).focus(echoes(WAVES))
    assert_alike(focuser(method=method).focus(echoes(FULL)) * np.sqrt(16), fired, 0.01)


@pytest.mark.parametrize("method", WAVE_METHODS)
def test_gains_and_late_firing_are_taken_out(method):
    expected = focuser(WAVES, method=method).focus(echoes(WAVES))
    waves = PlaneWaves(WAVES.polar, 0, WAVES.delays + np.array([[0.7e-6], [0], [-0.3e-6]]), [10, 0.1, 2])
    assert_alike(focuser(waves, method=method).focus(echoes(waves)), expected, 0.01)


@pytest.mark.parametrize(
    ("firing", "method"), [*((FULL, m) for m in METHODS), (WAVES, "pwi"), (WAVES, "pwi-lu")]
)
def test_dead_elements_are_never_read(firing, method):
    probe, frame = replace(PROBE, dead=(0, 6)), echoes(firing)
    ruined = frame.copy()
    ruined.reshape(-1, 16, WINDOW.samples)[:, [0, 6]] = np.nan
    if firing is FULL:
        ruined.reshape(16, 16, -1)[[0, 6]] = np.nan
    image = focuser(firing, probe, method=method).focus(ruined)
    assert_alike(image, focuser(firing, method=method).focus(frame), 0.2)
    with pytest.raises(ValueError, match="NaN"):
        focuser(firing, method=method).focus(ruined)


@pytest.mark.parametrize("method", METHODS)
def test_an_offset_probe_numbered_in_any_order_moves_the_image_with_it(method):
    shift, order = 11.3 * MM, np.random.default_rng(2).permutation(16)
    probe = replace(PROBE, elements=np.array(PROBE.elements)[order] + (shift, 2 * MM))
    frame = echoes(FULL).reshape(16, 16, -1)[order][:, order].reshape(256, -1)
    image = focuser(probe=probe, method=method, x=(shift - 3.3 * MM, shift + 3 * MM)).focus(frame)
    assert_alike(image, focuser(method=method).focus(echoes(FULL)), 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_window_and_the_pixel_change_no_value(method):
    expected = focuser(method=method).focus(echoes(FULL))
    for timebase in (Timebase(40e6, -3e-6, 900), Timebase(25e6, 8.1e-6, 120)):
        image = focuser(timebase=timebase, method=method).focus(echoes(FULL, timebase=timebase))
        assert_alike(image, expected, 0.02)
    assert_alike(focuser(method=method, pixel=MM).focus(echoes(FULL)), expected[::4, ::4], 0.02)


def test_delay_and_sum_reads_zeros_outside_the_record():
    frame = np.random.default_rng(3).normal(size=(256, WINDOW.samples))
    image = np.abs(focuser(method="tfm", z=(0, 60 * MM)).focus(frame))
    depths = np.arange(image.shape[1]) * 0.25 * MM
    assert not image[:, depths > 32 * MM].any()
    assert image[:, (depths > 6 * MM) & (depths < 20 * MM)].all()


@pytest.mark.parametrize("method", ["pwi-lu", "pwi-stolt"])
def test_nothing_wraps_round_from_outside_the_region(method):
    frame = echoes(FULL)
    strongest = np.abs(focuser(method=method).focus(frame)).max()
    for z in ((5 * MM, 7 * MM), (20 * MM, 40 * MM)):
        assert np.abs(focuser(method=method, z=z).focus(frame)).max() < 0.02 * strongest


@pytest.mark.parametrize("method", ["pwi-lu", "pwi-stolt"])
def test_the_front_wall_does_not_fold_into_a_region_just_below_it(method):
    probe, medium = Probe.linear(16, 0.6 * MM, frequency=5e6), steel(10 * MM)
    timebase, waves = Timebase(25e6, 11.6e-6, 225), PlaneWaves.steered(probe, medium, np.radians(40))
    late = timebase.times - medium.echo_time(10 * MM) - waves.delays.reshape(-1, 1)
    wall = np.cos(2 * np.pi * 5e6 * late) * np.exp(-((late / 0.13e-6) ** 2))
    job = {"method": method, "x": (-4.5 * MM, 4.5 * MM), "z": (12.5 * MM, 18.5 * MM)}
    image = np.abs(focuser(waves, probe, timebase, medium, **job).focus(wall))
    assert image[:, 20:].max() < 0.002


@pytest.mark.parametrize(
    ("method", "memory"), [("tfm", 2.8e7), ("pwi", 2.8e7), ("pwi-lu", 3e7), ("pwi-stolt", 3e7)]
)
def test_a_memory_limit_is_kept_and_changes_nothing(method, memory, monkeypatch):
    for module in ("_compute.threads", "_arrays.traces", "_arrays.sums", "_arrays.wavenumber"):
        monkeypatch.setattr(f"echotank.imaging.{module}.WORKERS", 2)  # each thread has buffers of its own
    pairs, timebase = Pairs.half(64), Timebase(25e6, 6e-6, 300)
    frame = echoes(pairs, MATRIX, timebase)
    job = {
        "method": method,
        "x": (-2 * MM, 2 * MM),
        "y": (-2 * MM, 2 * MM),
        "z": (6 * MM, 22 * MM),
        "angles": None,
    }
    expected = focuser(pairs, MATRIX, timebase, **job).focus(frame)
    tracemalloc.start()
    try:
        image = focuser(pairs, MATRIX, timebase, memory=memory, **job).focus(frame)
        used = tracemalloc.get_traced_memory()[1] - image.nbytes
    finally:
        tracemalloc.stop()
    assert used < memory
    assert not np.array_equal(image, expected), "the limit should have split the work"
    assert_alike(image, expected, 0.02)


def test_the_axes_are_the_ones_asked_for_and_the_frame_is_left_alone():
    frame = echoes(FULL).astype(np.float32)
    frame.flags.writeable = False
    made = focuser(method="pwi-lu", pixel=0.37 * MM, z_step=0.11 * MM)
    assert made.x == pytest.approx(-3.3 * MM + 0.37 * MM * np.arange(18))
    assert made.z == pytest.approx(9 * MM + 0.11 * MM * np.arange(73))
    image = made.focus(frame)
    assert (made.y, image.shape, image.dtype) == (None, (18, 73), np.complex64)
    assert_alike(made.focus(np.asfortranarray(frame)), image)


def test_defaults_cover_the_array_and_the_part_and_choose_a_method():
    plain = ArrayFocuser(WINDOW, FULL, probe=PROBE, medium=MEDIUM)
    assert plain.method == "tfm"
    assert plain.x[[0, -1]] == pytest.approx([-4.5 * MM, 4.5 * MM], abs=0.3 * MM)
    assert plain.z[[0, -1]] == pytest.approx([5 * MM, float(MEDIUM.depth(WINDOW.end))], abs=0.3 * MM)
    deep = ArrayFocuser(Timebase(25e6, 0, 8000), Pairs.half(64), probe=MATRIX, medium=steel())
    assert deep.x.size * deep.y.size * deep.z.size <= 2e6
    assert focuser(WAVES, pixel=0.02 * MM).method == "pwi-lu"
    assert focuser(WAVES, pixel=2 * MM).method == "pwi"
    uneven = replace(PROBE, elements=[(x**3 * 5e4, y) for x, y in PROBE.elements])
    assert focuser(PlaneWaves.steered(uneven, MEDIUM, 0), uneven, pixel=0.02 * MM).method == "pwi"


def test_steering_follows_snell_and_can_be_read_back():
    waves = PlaneWaves.steered(MATRIX, MEDIUM, [0, 0.5, 1.2], [0, np.pi / 2, -2], gains=[1, 2, 3])
    assert waves.delays.min(axis=1) == pytest.approx(0, abs=1e-15)
    assert waves.delays[1] == pytest.approx(np.arange(64) // 8 * 0.6 * MM * np.sin(0.5) / 5900, abs=1e-15)
    fitted = PlaneWaves.from_delays(MATRIX, MEDIUM, np.round(waves.delays + 1e-6, 9))
    assert fitted.polar == pytest.approx(waves.polar, abs=2e-3)
    assert fitted.azimuth == pytest.approx(waves.azimuth, abs=2e-3)


def test_the_delays_hold_when_the_speed_is_corrected_after_firing():
    fired = PlaneWaves.steered(PROBE, Medium((Layer(1480, 5 * MM), Layer(5400))), [0.5])
    true = PlaneWaves.from_delays(PROBE, MEDIUM, fired.delays)
    assert_alike(
        focuser(fired, method="pwi").focus(echoes(true)), focuser(true, method="pwi").focus(echoes(true))
    )


SPIRAL = replace(
    PROBE, elements=[(MM * n**0.5 * np.cos(2.4 * n), MM * n**0.5 * np.sin(2.4 * n)) for n in range(16)]
)
RUBBER = Medium((Layer(1480, 5 * MM), Layer(1000)))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: PlaneWaves.steered(PROBE, MEDIUM, np.radians(95)), "95 degrees.*critical.*14.5 degrees"),
        (lambda: PlaneWaves.steered(PROBE, RUBBER, np.radians(-45)), "critical angle, which is 42.5"),
        (lambda: PlaneWaves.steered(PROBE, MEDIUM, 0.2, 1.0), "steers along x only"),
        (lambda: PlaneWaves.steered(PROBE, MEDIUM, []), "one row"),
        (lambda: PlaneWaves.steered(PROBE, MEDIUM, 0, gains=-20), "not decibels"),
        (lambda: PlaneWaves.from_delays(PROBE, MEDIUM, 9 * WAVES.delays), "wave 2.*critical"),
        (
            lambda: PlaneWaves.from_delays(PROBE, MEDIUM, [(np.arange(16) - 7.5) ** 2 * 1e-8]),
            "not those of a plane",
        ),
        (lambda: focuser(PlaneWaves(-WAVES.polar, 0, WAVES.delays)), "do not steer it"),
        (lambda: focuser(WAVES, MATRIX), "for 16 elements; the probe has 64"),
        (lambda: focuser(WAVES, method="tfm"), "needs a matrix capture"),
        (lambda: focuser(method="psm"), "use one of tfm"),
        (lambda: focuser(probe=SPIRAL, method="pwi-lu"), "even grid"),
        (lambda: focuser(probe=Probe(6 * MM, 5e6)), "no elements"),
        (lambda: focuser(probe=replace(PROBE, frequency=None)), "band is not known"),
        (lambda: focuser(Pairs(FULL.transmit + 1, FULL.receive + 1)), "element 16"),
        (lambda: focuser(Pairs([0], [1]), replace(PROBE, dead=(1,))), "dead element"),
        (lambda: focuser(z=(9, 17)), "outside the recorded time window"),
        (lambda: focuser(x=(-2000, 2000), pixel=1e-5), "too large"),
        (lambda: focuser(method="tfm", memory=1e4), "working memory"),
        (lambda: focuser(method="pwi-lu", memory=1e4), "working memory"),
        (lambda: focuser().focus(np.zeros((200, 256))), "time must be the last axis"),
        (lambda: focuser().focus(np.zeros((136, 200))), r"shape \(256, 200\)"),
        (lambda: Pairs([0, 1], [0]), "one row"),
        (lambda: Pairs([0.5], [0]), "whole numbers"),
        (lambda: Probe.linear(16, 0.0), "pitch"),
        (lambda: Probe.linear(16, MM, dead=[16]), "dead element 16"),
        (lambda: Probe.linear(2, MM, dead=[0, 1]), "every element"),
        (lambda: Probe(elements=[0.0, MM]), "centres"),
        (lambda: Focus(x=(1, 0)), "first <= last"),
        (lambda: Focus(angles=(0.1, 0.2)), "pairs"),
        (
            lambda: migrate(np.zeros((2, 200)), WINDOW, [0, MM], medium=MEDIUM, focus=Focus(method="tfm")),
            "array",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_describing_an_array_does_not_load_numba():
    code = "import sys, echotank.imaging as i; i.Pairs.half(4); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
