"""Arrays and shots get the checks that one probe gets."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from echotank.imaging import Image, Layer, Medium, Pairs, PlaneWaves, Probe
from echotank.instrument._pictures.drawing import draw_raw_line
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.path import STATIONARY, ScanPath
from support.lines import STEEL, TIMEBASE, WATER, Held, burst, findings, imaged, plate, tables

COUNT, PITCH = 24, 0.3e-3
LINEAR = {"elements": COUNT, "pitch": "0.3 mm", "frequency": "5 MHz"}
X = (np.arange(COUNT) - (COUNT - 1) / 2) * PITCH


def walls(times):
    """A plate's two echoes in noise, given when the first one comes."""
    since = TIMEBASE.times - times[:, None]
    noise = np.random.default_rng(0).normal(0, 0.002, since.shape)
    return (burst(since) - 0.2 * burst(since - 0.04 / STEEL) + noise).astype(np.float32)


def matrix_frame(degrees, water=0.02):
    """By the method of images: each element hears the sender's mirror image in the face."""
    pairs, tilt = Pairs.full(COUNT), math.radians(degrees)
    heights = water + X * math.sin(tilt)
    apart = (X[pairs.transmit] - X[pairs.receive]) * math.cos(tilt)
    return walls(np.hypot(apart, heights[pairs.transmit] + heights[pairs.receive]) / WATER)


def held(*frames, firing=None, probe=LINEAR, raster=STATIONARY, **given):
    return Held(
        np.array(frames), tables(probe=probe, **given), raster=raster, firing=firing or Pairs.full(COUNT)
    )


def test_an_array_is_told_of_its_tilt_its_water_path_and_its_back_wall():
    assert findings(held(matrix_frame(0))) == {}
    found = findings(held(matrix_frame(12), water="24 mm", thickness="17 mm"))
    assert math.degrees(found["tilt"].value) == pytest.approx(12, abs=0.05)
    assert found["water path"].value == pytest.approx(0.02, abs=0.3e-3)
    assert found["back wall"].value == pytest.approx(0.02, abs=0.2e-3)


def test_a_scanned_array_is_told_of_a_tilt_along_its_travel():
    raster = ScanPath(points=Steps(0.0, 5e-3, 5), lines=Steps(0.0, 1e-3, 1), along="y")
    frames = [matrix_frame(0, 0.02 + y * math.tan(math.radians(2))) for y in raster.points.values - 0.01]
    (found,) = findings(held(*frames, raster=raster)).values()
    assert math.degrees(found.value) == pytest.approx(2, abs=0.05)


def test_a_matrix_probe_is_told_of_a_tilt_along_y():
    y = np.array(Probe.matrix((6, 6), 1e-3).elements)[:, 1]
    frame = walls(2 * (0.02 + y * math.sin(math.radians(3))) / WATER)
    probe = {"elements": [6, 6], "pitch": "1 mm", "frequency": "5 MHz"}
    (found,) = findings(held(frame, firing=Pairs(np.arange(36), np.arange(36)), probe=probe)).values()
    assert math.degrees(found.value) == pytest.approx(3, abs=0.05)


def test_a_steered_wave_is_no_tilt():
    medium = Medium((Layer(WATER, 0.02), Layer(STEEL)))
    wave = PlaneWaves.steered(Probe.linear(COUNT, PITCH), medium, [math.radians(15)])
    cosine = math.sqrt(1 - (math.sin(wave.polar[0]) * WATER / STEEL) ** 2)
    assert findings(held(walls(wave.delays[0] + 0.04 * cosine / WATER), firing=wave)) == {}


def test_the_walls_of_a_tilted_plate_are_no_indications(tmp_path):
    np.save(tmp_path / "frame.npy", matrix_frame(12).reshape(COUNT, COUNT, -1))
    data = {"axes": ["tx", "rx", "time"], "rate": "50 MHz", "delay": "24 us"}
    with imaged(tmp_path / "frame.npy", tables("auto", probe=LINEAR, data=data)) as saved:
        assert any("tilted by 12.0" in warning for warning in saved.parameters["warnings"])
        assert not saved.indications


@pytest.mark.parametrize(("spoil", "topic"), [(np.abs, "rectification"), (np.zeros_like, "lack of signal")])
def test_frames_and_shots_get_the_checks_of_the_traces(spoil, topic):
    assert list(findings(held(spoil(matrix_frame(0))))) == [topic]
    line = ScanPath(points=Steps(0.0, 1e-3, 41), lines=Steps(0.0, 1e-3, 1))
    assert list(findings(Held(spoil(plate(3)), raster=line, sources=Steps(0.0, 0.01, 3)))) == [topic]


def test_the_nearest_pairs_stand_in_for_blank_pulse_echo_traces():
    pairs = Pairs.full(COUNT)
    frame = matrix_frame(0) * (pairs.transmit != pairs.receive)[:, None]
    scan = held(frame)
    traces, centres = scan.info.layout.upright(frame)
    assert (np.abs(pairs.transmit - pairs.receive)[traces] == 1).all() and len(centres) == COUNT
    assert findings(scan) == {}
    axes = Figure().subplots()
    draw_raw_line(axes, Image(np.zeros((COUNT, 2)), X, None, np.arange(2.0)), scan)
    decibels = axes.images[0].get_array()
    assert decibels.max(axis=0).min() > -1
