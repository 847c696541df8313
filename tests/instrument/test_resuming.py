"""A scan is finished only on a rig whose positions and samples mean what they did."""

import dataclasses
import shutil
import threading

import pytest

from echotank import drivers
from echotank.instrument import RunOptions, ScanError, ScanStopped, SetupError, resume
from support.station import attended
from support.tank import acquire, lab, small, stored, without_imaging

SCAN = {"x": ["0 mm", "3 mm"], "y": ["0 mm", "1.5 mm"]}


def grbl(**options):
    return [{"model": "grbl", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}, "options": options}]


def galil(step):
    axes = {"x": "A", "y": "B", "z": "C"}
    return [
        {"model": "galil", "address": "sim", "axes": axes, "options": {"step": dict.fromkeys("ABC", step)}}
    ]


def stop_after_a_line(setup, folder):
    stop = threading.Event()
    with pytest.raises(ScanStopped):
        acquire(setup, folder, lambda index: stop.set(), stop=stop)
    return folder


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Half a scan, whose instruments are no longer at their addresses."""
    with lab(small(scan=SCAN)) as (_, _, setup):
        return stop_after_a_line(setup, tmp_path_factory.mktemp("begun"))


@pytest.fixture
def begun(original, tmp_path):
    return shutil.copytree(original, tmp_path / "begun")


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"rig": {"axes": grbl(origin_x="-20 mm")}}, "rig.axes.options.origin_x"),
        ({"rig": {"axes": grbl(origin_z="-5 mm")}}, "rig.axes.options.origin_z"),
        ({"rig": {"pulser": {"options": {"impedance": "low"}}}}, "rig.pulser.options.impedance"),
        ({"rig": {"digitizer": {"options": {"channel": 2}}}}, "rig.digitizer.options.channel"),
        ({"rig": {"digitizer": {"options": {"trigger_slope": "falling"}}}}, "options.trigger_slope"),
        ({"rig": {"digitizer": {"model": "tektronix"}}}, "rig.digitizer.model"),
        ({"probe": {"frequency": "5 MHz"}}, "probe.frequency"),
    ],
)
def test_a_change_of_meaning_is_refused_by_name(begun, changes, key):
    with pytest.raises(SetupError, match=f"{key}: was .*must keep it"):
        resume(begun, rig=small(scan=SCAN, **changes), options=without_imaging())
    assert len(stored(begun)[0]) == 1


def test_another_scale_is_refused(tmp_path):
    stop_after_a_line(small(scan=SCAN, rig={"axes": galil("1 um")}), tmp_path)
    with pytest.raises(SetupError, match=r"rig\.axes\.options\.step: was"):
        resume(tmp_path, rig=small(rig={"axes": galil("2 um")}), options=without_imaging())


@pytest.mark.parametrize(
    ("fact", "words"),
    [
        ("travel", "its travel was"),
        ("resolution", "one step was"),
        ("reversed", "reversed was 0.0 and is 1.0"),
    ],
)
def test_an_origin_scale_or_direction_changed_in_the_controller_is_refused(begun, monkeypatch, fact, words):
    def connect(model, *arguments, real=drivers.connect, **more):
        driver = real(model, *arguments, **more)
        if model == "grbl" and fact == "reversed":
            driver.frame["X"]["reversed"] = 1.0
        elif model == "grbl":
            x = driver.info["X"]
            values = {"travel": (x.travel[0] - 0.02, x.travel[1] - 0.02), "resolution": x.resolution / 2}
            driver.info = {**driver.info, "X": dataclasses.replace(x, **{fact: values[fact]})}
        return driver

    monkeypatch.setattr(drivers, "connect", connect)
    with pytest.raises(ScanError, match=f"the x axis no longer measures as it did in this scan: {words}"):
        resume(begun, rig=small(scan=SCAN), options=without_imaging())


def test_time_outs_may_change_and_a_table_that_is_not_taken_is_named(begun):
    events = []
    other = small(scan=SCAN | {"step": "1 mm"}, rig={"axes": grbl(timeout="9 s")})
    resume(begun, rig=other, options=RunOptions(imaging=False, on_event=events.append))
    (warning,) = [event["message"] for event in events if event["event"] == "warning"]
    assert warning.startswith("[scan] differs") and stored(begun)[0].shape[:2] == (2, 3)


def test_a_station_refuses_another_origin_and_keeps_its_set_up(begun):
    with attended(small(rig={"axes": grbl(origin_x="-20 mm")})) as (operator, tank, _):
        before = tank.position(), operator.request("setup")["setup"]
        assert "options.origin_x: was not given" in operator.do("resume", folder=str(begun))
        assert (tank.position(), operator.request("setup")["setup"]) == before


def test_a_station_resumes_at_its_own_addresses_and_limits_with_the_scans_settings(begun):
    changes = {"pulser": {"gain": "10 dB"}, "limits": {"x": ["0 mm", "2 mm"]}}
    with attended(small(rig=changes)) as (operator, _, _):
        assert "past the limits" in operator.do("resume", folder=str(begun))
        operator.do("change", changes={"rig": {"limits": None}})
        assert operator.do("resume", folder=str(begun)) is None
    first, second = abs(stored(begun)[0]).max(axis=(1, 2))
    assert second == pytest.approx(first, rel=0.1)
