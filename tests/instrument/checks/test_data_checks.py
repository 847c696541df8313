"""The checks on the data: each fault is named with its value, and what does not matter is not."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.signal import hilbert

from echotank.instrument._checks import DataChecks
from echotank.instrument._scan.channels import Coding
from support.lines import TIMEBASE, Held, burst, findings, imaged, plate, saved_lines, tables

HARMLESS = {
    "as it is": lambda volts: volts,
    "no noise": lambda volts: plate(3, noise=0),
    "much noise": lambda volts: plate(3, noise=0.03),
    "offset": lambda volts: volts + 2,
    "inverted": lambda volts: -volts,
    "8 bits": lambda volts: np.round(100 * volts).astype(np.int8),
    "few levels": lambda volts: np.round(20 * volts).astype(np.int8),
    "unsigned": lambda volts: np.round(128 + 100 * volts).astype(np.int16),
    "microvolts": lambda volts: volts * 1e-6,
    "overdriven front wall": lambda volts: np.clip(volts, -0.4, 0.4),
    "slow drift": lambda volts: volts + np.linspace(0.1, 0, volts.shape[-1], dtype=np.float32),
    "partly off the part": lambda volts: volts * (np.arange(41) > 15)[:, None],
}


@pytest.mark.parametrize("change", HARMLESS)
def test_what_does_no_harm_gives_no_warning(change):
    assert findings(Held(HARMLESS[change](plate(3)))) == {}


@pytest.mark.parametrize("given", ["0.5 MHz", "1 MHz", "2.25 MHz", "15 MHz", "20 MHz"])
def test_a_wrong_frequency_is_told_with_the_one_found(given):
    (found,) = findings(Held(plate(), tables(frequency=given))).values()
    assert found.value == pytest.approx(5e6, rel=0.03)
    assert "5 MHz, not" in found.message and "probe.frequency" in found.message


def test_a_band_is_blamed_only_if_it_misses_the_echoes():
    assert findings(Held(plate(), tables(imaging={"band": ["2 MHz", "5 MHz"]}))) == {}
    (found,) = findings(Held(plate(), tables(imaging={"band": ["1 MHz", "3 MHz"]}))).values()
    assert "5 MHz" in found.message and "imaging.band" in found.message


RECTIFIERS = {
    "full wave": np.abs,
    "half wave": lambda volts: np.maximum(volts, 0),
    "negative half wave": lambda volts: np.minimum(volts, 0),
    "envelope": lambda volts: np.abs(hilbert(volts)).astype(np.float32),
    "bytes with an offset": lambda volts: np.round(250 * np.abs(volts) - 128).astype(np.int8),
    "noise after the detector": lambda volts: np.abs(volts) + plate(noise=0.01) - plate(noise=0),
}


@pytest.mark.parametrize("kind", RECTIFIERS)
def test_rectified_traces_are_recognised(kind):
    assert list(findings(Held(RECTIFIERS[kind](plate())))) == ["rectification"]


@pytest.mark.parametrize("water", ["20 mm", "auto"])
def test_rectified_traces_get_gates_only_and_the_reason(tmp_path, water):
    with imaged(*saved_lines(tmp_path, np.abs(plate(3)), water=water)) as saved:
        assert not saved.indications and np.isnan(saved.image.envelope[:]).all()
        assert saved.map("part", "amplitude").max() == pytest.approx(0.2, abs=0.015)
        (warning,) = saved.parameters["warnings"]
        assert "rectified" in warning and "cannot be focused" in warning


def test_a_one_sided_transmit_pulse_is_not_rectification():
    timebase = dataclasses.replace(TIMEBASE, delay=0.0, samples=2000)
    volts = np.pad(0.02 * plate(), [(0, 0), (0, 0), (1200, 0)])
    volts[..., 5:12] = -5
    assert findings(Held(volts, timebase=timebase)) == {}


@pytest.mark.parametrize("limits", [None, (-100, 100)])
def test_a_clipped_flaw_is_told_whether_or_not_the_limits_are_stated(limits):
    codes = np.clip(np.round(1000 * plate()), -100, 100).astype(np.int8)
    (found,) = findings(Held(codes, coding=Coding(dtype="int8", scale=1e-3, clip=limits))).values()
    assert "clipped at 0.1 V" in found.message and "from 30.3 us" in found.message


def test_a_clipped_back_wall_is_told_only_if_the_gates_cannot_mark_it():
    volts = np.clip(plate(), -0.25, 0.25)
    assert list(findings(Held(volts))) == ["clipping"]
    assert findings(Held(volts, coding=Coding(clip=(-0.25, 0.25)))) == {}


def test_an_offset_is_told_only_if_it_makes_echoes_clip():
    limits = Coding(clip=(-1.0, 1.0))
    assert findings(Held(0.5 * plate() + 0.5, coding=limits)) == {}
    (found,) = findings(Held(np.minimum(plate() + 0.5, 1), coding=limits)).values()
    assert "an offset of 0.5 V" in found.message


@pytest.mark.parametrize("noise", [0, 0.3, 20])
def test_no_signal_at_all_is_one_warning(noise):
    codes = np.random.default_rng(0).normal(7, noise, (3, 41, 800)).round().astype(np.int16)
    assert list(findings(Held(codes))) == ["lack of signal"]


@pytest.mark.parametrize("degrees", [-3.0, 0.8])
def test_a_tilt_is_measured(degrees):
    (found,) = findings(Held(plate(3, tilt=degrees))).values()
    assert math.degrees(found.value) == pytest.approx(abs(degrees), abs=0.03)
    assert findings(Held(plate(3, tilt=degrees), tables(imaging={"level": True}))) == {}


@pytest.mark.parametrize("given", ["18.5 mm", "24 mm", "20 cm"])
def test_a_wrong_water_path_is_told_with_the_one_found(given):
    (found,) = findings(Held(plate(), tables(water=given))).values()
    assert found.value == pytest.approx(0.02, abs=0.3e-3)
    assert "part.layers[1].thickness" in found.message


def test_a_stated_pulse_delay_is_not_a_wrong_water_path():
    late = plate(water=0.02 + 1480 * 1e-6)
    assert list(findings(Held(late))) == ["water path"]
    assert findings(Held(late, tables(probe={"frequency": "5 MHz", "delay": "2 us"}))) == {}


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ({"thickness": "23 mm"}, 0.02),
        ({"thickness": "10 mm"}, 0.02),  # where the flaw is
        ({"thickness": "20 in"}, 0.02),
        ({"speed": "6320 m/s"}, 0.02 * 6320 / 5900),
        ({"speed": "3240 m/s", "water": "auto"}, 0.02 * 3240 / 5900),
    ],
)
def test_a_back_wall_that_is_elsewhere_is_told(given, shown):
    found = findings(Held(plate(), tables(**given)))["back wall"]
    assert found.value == pytest.approx(shown, rel=0.01)
    assert "part.layers[2].thickness" in found.message


def test_the_back_wall_gives_the_speed_that_would_fit():
    message = findings(Held(plate(), tables(speed="6320 m/s")))["back wall"].message
    assert float(message.split()[-2]) == pytest.approx(5900, rel=0.005)


def test_a_repeat_of_the_back_wall_does_not_pass_for_it():
    volts = plate(back=0) + sum(
        size * burst(TIMEBASE.times - 0.04 / 1480 - trips * 0.03 / 5900)
        for trips, size in [(1, 0.3), (2, 0.1)]
    )
    found = findings(Held(volts.astype(np.float32), tables(thickness="30 mm")))
    assert found["back wall"].value == pytest.approx(0.015, rel=0.01)


def test_a_missing_back_wall_is_told():
    assert "no back wall" in findings(Held(plate(back=0)))["back wall"].message


def test_the_order_of_lines_does_not_matter_and_few_are_read():
    volts = np.clip(plate(150, tilt=2), -0.15, 0.15)
    volts[:20] = 0
    forward, backward = (Held(lines, tables(frequency="1 MHz")) for lines in (volts, volts[::-1]))
    found = [{topic: each.value for topic, each in findings(scan).items()} for scan in (forward, backward)]
    assert set(found[0]) == {"spectrum", "tilt", "clipping"}
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    assert forward.reads <= 14


def told_live(scan):
    """By the number of lines stored, what the terminal is told; and the findings at the end."""
    checks, told = DataChecks(scan, scan.info), {}
    for count in range(len(scan.samples) + 1):
        scan.stored = count
        if news := checks.update():
            told[scan.stored] = news
    return told, checks.findings


def test_live_a_fault_is_told_once_at_the_first_line_and_ends_as_offline():
    scan = Held(plate(40), tables(frequency="1 MHz"))
    told, last = told_live(scan)
    assert list(told) == [1] and scan.reads < 60
    assert last == list(findings(scan).values())


@pytest.mark.parametrize(("beside", "when"), [(5, []), (22, [16, 40])])
def test_a_start_beside_the_part_is_not_told_or_else_is_taken_back(beside, when):
    volts = plate(40)
    volts[:beside] -= plate(40, noise=0)[:beside]
    told, last = told_live(Held(volts))
    assert last == [] and list(told) == when
    assert ["does not hold" in news[0] for news in told.values()] == [False, True][: len(when)]
