"""Continuous scans through the real drivers, checked against where the simulated probe really was."""

import dataclasses
import threading
import time

import numpy as np
import pytest

from echotank.instrument import RunOptions, ScanError, ScanStopped, SetupError, image, open_image, resume
from echotank.instrument._acquire.engine import plan_scan, start_scan
from echotank.instrument._acquire.estimate import estimate_scan
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._acquire.session import Session
from echotank.instrument._acquire.sweep_readings import Course, Watch
from echotank.instrument._api import ready_to_image
from echotank.instrument._stream.client import Client
from echotank.simulators import Fault
from support.sweeps import assert_placed, continuous, logged, misplacement, telling_lab
from support.tank import acquire, lab, stored, without_imaging

SLOW = {"speed": "1.5 mm/s", "trigger": "time"}  # a line of eight seconds, whatever the time scale


@pytest.fixture
def during_a_sweep(monkeypatch):
    """Has ``act`` called once, by the scan itself, when a timed sweep has first been seen moving."""
    acts, next_wait = [], Course.next_wait
    monkeypatch.setattr(Course, "next_wait", lambda *fix: (acts and acts.pop()(), next_wait(*fix))[1])
    return acts.append


@pytest.mark.parametrize(
    ("controller", "digitizer", "pulser", "timed"),
    [
        ("galil", "infiniivision", "dpr300", False),
        ("galil", "tektronix", "dpr300", False),
        ("galil", "lecroy", "dpr300", False),
        ("vxm", "siglent", "dpr300", False),
        ("vxm", "infiniivision", "dpr300", False),
        ("galil+grbl", "tektronix", "dpr300", False),
        ("grbl", "infiniivision", "dpr300", True),
        ("esp301+galil", "tektronix", "dpr300", True),
        ("galil", "micropulse", None, True),
        ("vxm", "infiniivision", "manual", True),
    ],
)
def test_each_trace_is_stored_where_it_was_taken(tmp_path, controller, digitizer, pulser, timed):
    with telling_lab(continuous(controller, digitizer, pulser)) as (_, _, setup):
        acquire(setup, tmp_path)
    assert_placed(tmp_path)
    assert bool(logged(tmp_path, "timing")) == timed
    assert timed or not logged(tmp_path, "retake")


@pytest.mark.parametrize(
    ("controller", "digitizer", "words"),
    [
        ("galil", "rigol", "the rigol has no segmented memory"),
        ("grbl", "lecroy", "the lecroy does not count its firings.*grbl has no position triggers"),
    ],
)
def test_a_scope_that_cannot_follow_the_sweep_is_refused_by_name(tmp_path, controller, digitizer, words):
    with pytest.raises(SetupError, match=words):
        acquire(continuous(controller, digitizer), tmp_path)


@pytest.mark.parametrize(
    "changes",
    [
        {"scan": {"x": ["12 mm", "0 mm"]}},
        {"scan": {"pattern": "one-way"}},
        {"scan": {"x": ["0 mm", "30 mm"], "step": "0.2507 mm", "line_step": "1.5 mm"}},
        {"scan": {"x": "3 mm", "along": "x"}},
        {"scan": {"speed": "7 mm/s"}},
        {"rig": {"digitizer": {"averages": 4}}},
        {"rig": {"digitizer": {"options": {"transfer": "all"}}}},
        {"rig": {"digitizer": {"simulator": {"segments": 25}}}, "scan": {"x": ["0 mm", "90 mm"]}},
        {"rig": {"digitizer": {"simulator": {"arming": "0.2 s"}}}},
        {
            "rig": {"digitizer": {"averages": 2}},
            "scan": {"trigger": "time"},
            "simulation": {"time_scale": 200},
        },
        {
            "rig": {"digitizer": {"simulator": {"segments": 50}}},
            "scan": {"trigger": "time", "speed": "30 mm/s"},
        },
    ],
    ids=str,
)
def test_directions_odd_steps_averages_and_small_memories(tmp_path, changes):
    with telling_lab(continuous(**changes)) as (_, _, setup):
        acquire(setup, tmp_path)
    assert_placed(tmp_path)


def test_it_records_what_a_stepped_scan_does(tmp_path):
    setup = continuous(scan={"y": ["1.5 mm", "3 mm"]})
    volts, positions = stored(acquire(setup, tmp_path / "continuous"))
    wanted, places = stored(acquire(setup.replace({"scan": {"mode": "stepped"}}), tmp_path / "stepped"))
    np.testing.assert_allclose(positions, places, atol=1e-6)
    np.testing.assert_allclose(volts, wanted, atol=0.02)
    assert np.abs(wanted - wanted[:, ::-1]).max() > 0.05  # so a line the wrong way round would show


def test_backlash_is_found_and_corrected_and_the_raw_positions_are_kept(tmp_path):
    raster = {"x": ["-6 mm", "21 mm"], "y": ["-2 mm", "8 mm"], "step": "0.75 mm", "line_step": "1 mm"}
    acquire(continuous(scan=raster, simulation={"backlash": "0.3 mm"}), tmp_path)
    assert np.ptp(stored(tmp_path)[1][..., 0], axis=0).max() < 2e-6

    def zigzag(name, **changes):
        image(tmp_path, tmp_path / name, changes=changes)
        with open_image(tmp_path / name) as saved:
            rows = np.nan_to_num(saved.map("flaws", "amplitude")[3:8])
            rows = np.maximum(rows - rows.max(axis=1, keepdims=True) / 3, 0)
            centres = rows @ saved.image.x / rows.sum(axis=1)
            return abs(centres[::2].mean() - centres[1::2].mean()), saved.parameters["return_offset"]

    assert zigzag("raw.h5", imaging={"return_offset": "0 mm"})[0] == pytest.approx(0.3e-3, abs=0.05e-3)
    assert zigzag("image.h5") == pytest.approx((0, 0.3e-3), abs=0.05e-3)


def test_the_run_up_takes_up_the_backlash_before_the_first_point(tmp_path):
    with telling_lab(continuous(simulation={"backlash": "0.3 mm"})) as (_, _, setup):
        acquire(setup, tmp_path)
    np.testing.assert_allclose(misplacement(tmp_path), [[-0.15e-3] * 9, [0.15e-3] * 9], atol=8e-6)


@pytest.mark.parametrize("digitizer", ["infiniivision", "tektronix"])
def test_a_missed_first_trigger_is_a_retake_and_never_a_shifted_line(tmp_path, digitizer):
    with telling_lab(continuous("galil", digitizer)) as (_, simulators, setup):
        acquire(setup, tmp_path, lambda line: line or simulators["digitizer"].inject(Fault("lost_trigger")))
    assert_placed(tmp_path)
    (retake,) = logged(tmp_path, "retake")
    assert retake["line"] == 1
    assert "firings of" in retake["message"]


def test_a_retake_reaches_its_line_from_the_same_side_though_the_probe_had_gone_on(tmp_path):
    setup, heights = continuous(scan={"y": ["0 mm", "4.5 mm"]}, simulation={"backlash": "0.3 mm"}), set()
    with lab(setup) as (tank, simulators, connected):
        trace = tank._trace

        def noting(firing, *record):
            heights.add(round(firing[0][1], 6))
            return trace(firing, *record)

        def on_line(line):
            tank._trace = noting
            if line == 1:
                simulators["digitizer"].inject(Fault("lost_trigger"))

        acquire(connected, tmp_path, on_line)
    assert [entry["line"] for entry in logged(tmp_path, "retake")] == [2]
    assert sorted(heights) == pytest.approx([1.35e-3, 2.85e-3, 4.35e-3], abs=2e-6)


def test_a_computer_that_sleeps_through_three_sweeps_does_not_end_the_scan(tmp_path, monkeypatch):
    follow, naps = Watch.follow, [0.16] * 3

    def drowsy(*arguments):
        if naps:
            time.sleep(naps.pop())
            while tank.moving:
                time.sleep(0.005)
        return follow(*arguments)

    monkeypatch.setattr(Watch, "follow", drowsy)
    scan = {"trigger": "time", "x": ["0 mm", "3 mm"], "y": "0 mm"}
    with telling_lab(continuous(scan=scan)) as (tank, _, setup):
        acquire(setup, tmp_path)
    assert_placed(tmp_path, lines=1)
    assert ["held up" in entry["message"] for entry in logged(tmp_path, "retake")][:3] == [True] * 3


def test_a_stop_interrupts_the_transfer_of_a_line(tmp_path):
    stop, noticed = threading.Event(), []

    def stopping(*record):
        stop.set()
        noticed.append(rig.front.digitizer.cancel.wait(30))
        return trace(*record)

    with (
        lab(continuous()) as (tank, simulators, setup),
        Session(RunOptions(imaging=False, stop=stop)) as session,
        Rig(setup, stop) as rig,
    ):
        trace, tank._trace = tank._trace, stopping
        with pytest.raises(ScanStopped, match=r"are stopped\. 0 of 2 lines"):
            start_scan(rig, tmp_path, session, ready_to_image)
        assert simulators["digitizer"].setting(":ACQ:MODE") == "RTIM"
        assert rig.front.digitizer.cancel is rig.front.pulser.cancel is stop
    assert noticed == [True]


def test_a_line_is_not_stored_if_a_setting_changed(tmp_path):
    with Session(without_imaging(lambda _: turn())) as session, Rig(continuous()) as rig:

        def turn():
            rig.front.pulser.configure(dataclasses.replace(rig.front.pulser_settings, gain=30))

        with pytest.raises(ScanError, match=r"pulser's settings changed .* 1 of 2 lines"):
            start_scan(rig, tmp_path, session, ready_to_image)


def test_a_trigger_missed_in_the_middle_of_a_timed_line_is_a_retake(tmp_path):
    lost = []

    def pulses(after, until):
        for moment in all_pulses(after, until):
            if lost or not (tank._captures and 5e-3 < tank._axes["x"].position(moment) < 7e-3):
                yield moment
            else:
                lost.append(moment)

    with telling_lab(continuous(scan={"trigger": "time"})) as (tank, _, setup):
        all_pulses, tank._pulses = tank._pulses, pulses
        acquire(setup, tmp_path)
    assert lost
    assert_placed(tmp_path)
    assert logged(tmp_path, "retake")[0]["line"] == 0


def test_a_missing_trigger_cable_is_named_and_the_scan_resumes(tmp_path):
    with telling_lab(continuous()) as (tank, _, setup):

        def cut(line):
            tank._pulses = lambda after, until: []

        with pytest.raises(ScanError, match=r"caught 0 firings .* trigger = .time.* 1 of 2 lines are stored"):
            acquire(setup, tmp_path, cut)
        assert not (tank.moving or tank.pulser.on or tank._external or tank._outputs)
        del tank._pulses
        resume(tmp_path, options=without_imaging())
    assert_placed(tmp_path)


def test_a_scope_that_restarts_in_a_sweep_is_named(tmp_path, during_a_sweep):
    with lab(continuous(scan={"trigger": "time"})) as (_, simulators, setup):
        during_a_sweep(lambda: simulators["digitizer"].inject(Fault("reset")))
        with pytest.raises(ScanError, match="was it reset"):
            acquire(setup, tmp_path)


def test_positions_that_cannot_be_bounded_are_never_stored(tmp_path):
    setup = continuous(
        scan={"trigger": "time", "x": ["0 mm", "3 mm"], "speed": "50 mm/s", "tolerance": "1 um"}
    )
    with lab(setup) as (_, _, connected), pytest.raises(ScanError, match=r"scan\.tolerance .* 0 of 2 lines"):
        acquire(connected, tmp_path)


@pytest.mark.parametrize("kind", ["limit", "reset"])
def test_a_fault_of_the_axes_in_a_sweep_ends_the_scan_safely(tmp_path, during_a_sweep, kind):
    with lab(continuous("grbl")) as (tank, simulators, setup):
        if kind == "reset":
            during_a_sweep(lambda: simulators["axes"].inject(Fault("reset")))
        else:
            during_a_sweep(lambda: setattr(tank._axes["x"], "trip", tank._clock.now()))
        with pytest.raises(ScanError, match=r"home again.* 0 of 2 lines"):
            acquire(setup, tmp_path)
        assert not (tank.moving or tank.pulser.on)


@pytest.mark.parametrize("controller", ["grbl", "galil"])
def test_a_stop_ends_a_sweep_at_once_and_the_rig_is_as_it_was(tmp_path, during_a_sweep, controller):
    stop = threading.Event()
    with (
        lab(continuous(controller, scan=SLOW)) as (tank, simulators, setup),
        Session(RunOptions(imaging=False, stop=stop)) as session,
        Rig(setup, stop) as rig,
    ):
        during_a_sweep(stop.set)
        with pytest.raises(ScanStopped, match="The axes and the pulser are stopped"):
            start_scan(rig, tmp_path, session, ready_to_image)
        assert tank.position()["x"] < 6e-3
        assert not (tank.moving or tank.pulser.on or tank._captures)
        assert logged(tmp_path, "sweep")[0]["prf"] == 100
        assert tank._prf == rig.read_back()["pulser"]["settings"]["prf"] == 1000
        assert simulators["digitizer"].setting(":ACQ:MODE") == "RTIM"


def test_a_pause_stops_the_probe_in_mid_line_and_the_line_is_taken_afresh(tmp_path, during_a_sweep):
    events, seen = [], []

    def carry_on():
        with Client(events[0]["address"], timeout=60) as control:
            while control.request("status")["state"] == "scanning":
                time.sleep(0.01)
            seen.extend([tank.moving, sum(event["event"] == "line" for event in events)])
            control.request("continue")

    def pause():
        with Client(events[0]["address"], timeout=60) as control:
            control.request("pause")
        threading.Thread(target=carry_on, daemon=True).start()

    with telling_lab(continuous("grbl", scan={"y": "0 mm"})) as (tank, _, setup):
        during_a_sweep(pause)
        with Session(RunOptions(imaging=False, on_event=events.append)) as session, Rig(setup) as rig:
            start_scan(rig, tmp_path, session, ready_to_image)
    assert seen == [False, 0]
    assert_placed(tmp_path, lines=1)


@pytest.mark.parametrize(
    ("controller", "changes", "message"),
    [
        (
            "galil",
            {"rig": {"limits": {"x": ["0 mm", "50 mm"]}}},
            r"scan\.x: with a run-up of .* past the limits",
        ),
        ("grbl", {"rig": {"limits": {"x": ["-50 mm", "12 mm"]}}}, r"scan\.x: with a run-up of"),
        ("galil", {"scan": {"speed": "1 m/s"}}, r"scan\.speed: the x axis manages 100 mm/s"),
        ("galil", {"scan": {"speed": "90 mm/s", "step": "0.05 mm"}}, r"scan\.speed: .* 45 mm/s at most"),
        ("grbl", {"scan": {"speed": "90 mm/s", "step": "0.05 mm"}}, r"scan\.speed: .* 50 mm/s at most"),
        ("grbl", {"scan": {"trigger": "position"}}, r"scan\.trigger: axis X of the grbl has no position"),
        ("galil", {"rig": {"digitizer": {"simulator": {"segments": 0}}}}, r"scan\.mode: .* no segmented"),
        (
            "galil",
            {"rig": {"digitizer": {"averages": 600, "simulator": {"segments": 50}}}},
            r"scan\.mode: .* 50",
        ),
    ],
)
def test_what_cannot_be_swept_is_refused_before_anything_moves(tmp_path, controller, changes, message):
    with lab(continuous(controller, **changes)) as (tank, _, setup):
        with pytest.raises(SetupError, match=message):
            acquire(setup, tmp_path)
        assert not any(tank.position().values())
        assert not tank.pulser.on


def test_a_chosen_speed_is_lowered_until_the_run_up_fits(tmp_path):
    with telling_lab(continuous(rig={"limits": {"x": ["-2.3 mm", "14.3 mm"]}})) as (tank, _, setup):
        acquire(setup, tmp_path)
        assert min(phase.motor for phase in tank._axes["x"]._phases[-8:]) >= -2.3e-3
    assert_placed(tmp_path)


def test_a_driver_that_cannot_sweep_is_named():
    with Rig(continuous()) as rig:
        rig.scanner.controllers[0].driver.sweep_axes = frozenset()
        with pytest.raises(SetupError, match="the galil driver cannot sweep its axis A"):
            plan_scan(rig)


def test_the_estimate_includes_the_run_up():
    with Rig(continuous(scan={"speed": "10 mm/s"})) as rig:
        short = estimate_scan(rig, plan_scan(rig)).seconds
        rig.configure(rig.setup.replace({"scan": {"run_up": "30.5 mm"}}))
        assert estimate_scan(rig, plan_scan(rig)).seconds - short == pytest.approx(2 * 6, abs=0.5)
    assert 2 * 1.2 < short < 2 * 2.5
