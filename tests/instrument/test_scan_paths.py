"""Scans over any one or two axes, judged by the moves that the simulated axes made and by what is stored."""

import itertools
import math
import re
import threading
from pathlib import Path

import numpy as np
import pytest

from echotank import drivers
from echotank.instrument import ScanStopped, SetupError, check, load_setup, open_scan, resume
from echotank.instrument._acquire.engine import plan_scan
from echotank.instrument._acquire.estimate import estimate_scan
from echotank.instrument._acquire.path_follower import PathFollower
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._acquire.scan_plan import plan_raster
from echotank.instrument._checks import DataChecks
from echotank.instrument._rig_check import check_setup
from echotank.instrument._setup import setup_from_text
from echotank.instrument._storage.description import version_for
from support.following import followed
from support.paths import GALIL, GRBL, ROUND, turning, watched_lab
from support.station import attended
from support.tank import acquire, lab, small, stored

EXAMPLES = Path(__file__).parents[2] / "examples"
TWO = ["0 mm", "2 mm"]
DOWN = ["0 mm", "4 mm"]


def assert_as_planned(folder, tolerance=1e-4):
    with open_scan(folder) as recording:
        planned = [recording.info.positions(line) for line in range(recording.info.lines_planned)]
    np.testing.assert_allclose(stored(folder)[1], planned, atol=tolerance)


@pytest.mark.parametrize(
    ("keys", "plane", "along", "counts"),
    [
        ({"x": TWO, "z": DOWN, "step": "1 mm"}, ("x", "z"), "x", (3, 5)),
        ({"y": TWO, "z": DOWN, "step": "2 mm", "line_step": "1 mm", "along": "Z"}, ("y", "z"), "z", (3, 3)),
        ({"z": DOWN, "step": "1 mm"}, ("z", "x"), "z", (5, 1)),
        ({"theta": ROUND, "step": "90°"}, ("theta", "x"), "theta", (4, 1)),
        (
            {"theta": ROUND, "z": DOWN, "step": "1 mm", "theta_step": "50 deg"},
            ("theta", "z"),
            "theta",
            (8, 5),
        ),
        (
            {"theta": ROUND, "y": TWO, "along": "y", "step": "1 mm", "line_step": "120 deg"},
            ("theta", "y"),
            "y",
            (3, 3),
        ),
        ({"theta": ["0 rad", "6.2832 rad"], "step": "1.5708 rad"}, ("theta", "x"), "theta", (4, 1)),
        ({"theta": ["350 deg", "370 deg"], "step": "10 deg"}, ("theta", "x"), "theta", (3, 1)),
        ({"theta": ["350 deg", "10 deg"], "step": "10 deg"}, ("theta", "x"), "theta", (35, 1)),
    ],
)
def test_the_set_up_gives_the_path_and_reads_back(keys, plane, along, counts):
    setup = turning(**keys)
    path = plan_raster(setup, {})
    assert (path.plane, path.along, (path.points.count, path.lines.count)) == (plane, along, counts)
    again = setup_from_text(setup.to_toml(), "again")
    assert again.to_toml() == setup.to_toml()
    np.testing.assert_allclose(plan_raster(again, {}).positions(0), path.positions(0))


def test_a_scan_from_above_is_as_ever():
    setup = small()
    assert type(setup.scan.z) is float and 'z = "0 mm"' in setup.to_toml()
    with Rig(setup) as rig:
        assert version_for(plan_scan(rig)) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x": TWO, "y": TWO, "z": DOWN, "step": "1 mm"}, r"scan\.z: x, y and z all run"),
        ({"x": TWO, "z": DOWN, "along": "y", "step": "1 mm"}, r"scan\.along: .* x or z"),
        ({"theta": ["0 deg", "400 deg"], "step": "1 deg"}, "more than a full turn"),
        ({"theta": ROUND, "step": "1 mm"}, r"scan\.step: must be an angle"),
        ({"theta": ROUND, "x": TWO, "step": "1 deg"}, r"scan\.line_step: is missing"),
        ({"x": TWO, "step": "1 deg"}, r"scan\.step: must be a length"),
        ({"theta": ROUND, "step": "1 deg", "theta_step": "2 deg"}, "given twice"),
        ({"theta": ROUND, "step": "1 deg", "run_up": "1 mm"}, r"scan\.run_up: must be in the unit of theta"),
        ({"theta": None, "speed": "1 rpm"}, r"scan\.speed: .*gives no theta"),
        ({"theta": [0, 360]}, '"0 deg"'),
        ({"limits": {"theta": TWO}}, r"rig\.limits\.theta\[1\]: .*deg"),
        ({"limits": {"x": ROUND}}, r"rig\.limits\.x\[1\]: .*mm"),
    ],
)
def test_a_wrong_path_is_refused_by_its_key(keys, message):
    with pytest.raises(SetupError, match=message):
        turning(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"z": ["0 mm", "30 mm"], "step": "5 mm"}, r"scan\.z: the scan would lower the probe into the part"),
        ({"z": ["0 mm", "29.5 mm"], "step": "0.5 mm", "mode": "continuous"}, "run-up, would lower the probe"),
        ({"z": DOWN, "step": "1 mm", "limits": {"z": ["-60 mm", "3 mm"]}}, "z = 4 mm is past"),
        ({"theta": ROUND, "step": "10 deg", "limits": {"theta": ["-170 deg", "170 deg"]}}, "350 deg is past"),
        (
            {
                "theta": ROUND,
                "step": "10 deg",
                "mode": "continuous",
                "limits": {"theta": ["0 deg", "350 deg"]},
            },
            "run-up of .* deg",
        ),
        ({"theta": ROUND, "theta_step": "0.001 deg"}, r"scan\.theta_step: is finer .* 0\.01 deg"),
    ],
)
def test_an_unsafe_path_is_refused_before_anything_moves(tmp_path, keys, message):
    with watched_lab(turning(GALIL, **keys)) as (setup, moves), pytest.raises(SetupError, match=message):
        acquire(setup, tmp_path)
    assert moves == []


def test_an_array_scans_x_and_y_only():
    setup = load_setup(EXAMPLES / "array-immersion.toml")
    with pytest.raises(SetupError, match=r"scan\.z: must be one position, since an array"):
        plan_raster(setup.replace({"scan": {"x": "0 mm", "y": "0 mm", "z": DOWN}}), {})


def homed_here(axes):
    return axes | {"homing": "here"}


@pytest.mark.parametrize("mode", ["stepped", "continuous"])
@pytest.mark.parametrize("pattern", ["one-way", "serpentine"])
@pytest.mark.parametrize(
    "across", [{"x": TWO, "line_step": "1 mm"}, {"theta": ROUND, "line_step": "120 deg"}]
)
def test_the_probe_rises_before_it_moves_sideways_or_turns(tmp_path, across, pattern, mode):
    keys = {
        "z": ["2 mm", "6 mm"],
        "y": "1 mm",
        "along": "z",
        "step": "2 mm",
        "pattern": pattern,
        "mode": mode,
    }
    with watched_lab(turning(homed_here(GALIL), **keys, **across)) as (setup, moves):
        acquire(setup, tmp_path)
    lifts = [move for move in moves if move.axis == "z"]
    level = [move for move in moves if move.axis != "z"]
    assert not any(one.start < other.end and other.start < one.end for one in lifts for other in level)
    assert (level[0].axis, level[0].z) == ("y", 0), "it comes over the first point before it descends"
    assert (
        len(level) >= 3 and max(move.z for move in level) <= (2e-3 if pattern == "one-way" else 6e-3) + 1e-6
    )
    if mode == "stepped":
        assert {round(move.target, 6) for move in lifts} == {2e-3, 4e-3, 6e-3}
    assert_as_planned(tmp_path)


def turns_of(moves):
    return np.degrees([[move.origin, move.target] for move in moves if move.axis == "theta"])


@pytest.mark.parametrize(
    ("keys", "lowest", "highest", "rewinds"),
    [
        ({"theta": ROUND}, 0, 990, 0),
        ({"theta": ROUND, "step": "180 deg"}, 0, 900, 0),
        ({"theta": ["0 deg", "-360 deg"]}, -990, 0, 11),
        ({"theta": ROUND, "limits": {"theta": ["-10 deg", "370 deg"]}}, 0, 270, 2),
        ({"theta": ROUND, "pattern": "serpentine"}, 0, 270, 3),
        ({"theta": ["0 deg", "180 deg"]}, 0, 180, 2),
        ({"theta": ["270 deg", "450 deg"], "limits": {"theta": ["-90 deg", "90 deg"]}}, -90, 90, 3),
    ],
)
def test_the_table_keeps_turning_unless_an_arc_or_a_limit_forbids(tmp_path, keys, lowest, highest, rewinds):
    keys = {"x": TWO, "step": "90 deg", "line_step": "1 mm", "pattern": "one-way"} | keys
    with watched_lab(turning(homed_here(GRBL), **keys)) as (setup, moves):
        acquire(setup, tmp_path)
    turns = turns_of(moves)
    assert (turns.min(), turns.max()) == pytest.approx((lowest, highest), abs=0.02)
    assert (np.diff(turns) < 0).sum() == rewinds
    assert_as_planned(tmp_path, 2e-4)


@pytest.mark.parametrize("axes", [GALIL, GRBL], ids=["triggered", "timed"])
def test_a_swept_table_stores_the_angle_at_which_each_trace_was_taken(tmp_path, axes):
    keys = {"theta": ROUND, "x": TWO, "step": "30 deg", "line_step": "1 mm", "pattern": "one-way"}
    setup = turning(homed_here(axes), **keys, mode="continuous").replace({"simulation": {"time_scale": 20}})
    with lab(setup) as (tank, _, connected):

        def trace(firing, start, interval, samples, averages):
            dither = np.linspace(-0.2, 0.2, samples)  # so that the mean is finer than one code
            return (0.03 * firing.theta + dither).astype(np.float32)

        tank._trace = trace
        volts, positions = stored(acquire(connected, tmp_path))
    true = volts.mean(axis=-1) / 0.03
    np.testing.assert_allclose(true, positions[..., 3] + math.tau * np.arange(3)[:, None], atol=0.05)
    assert_as_planned(tmp_path, math.radians(16))


def test_a_line_that_is_taken_again_starts_by_the_safe_way(tmp_path, monkeypatch):
    step_to, calls = PathFollower.step_to, itertools.count()

    def failing(self, place):
        reached = step_to(self, place)
        if next(calls) == 3:  # at the end of the second line
            raise drivers.InstrumentTimeout("no reply")
        return reached

    monkeypatch.setattr(PathFollower, "step_to", failing)
    keys = {
        "x": TWO,
        "z": DOWN[::-1],
        "line_step": "4 mm",
        "step": "1 mm",
        "along": "x",
        "pattern": "one-way",
    }
    with watched_lab(turning(homed_here(GRBL), **keys)) as (setup, moves):
        acquire(setup, tmp_path)
    assert "".join(move.axis for move in moves) == "z" + "xx" + "zx" + "xx" + "x" + "xx"
    assert_as_planned(tmp_path)


def interrupted_and_followed(setup, folder):
    """The description and the lines that a subscriber gets of a scan that was stopped and then resumed."""
    stop = threading.Event()
    with pytest.raises(ScanStopped, match="1 of"):
        acquire(setup, folder, lambda index: stop.set(), stop=stop)
    return followed(resume, folder)


def test_the_turntable_example_finds_its_hole_through_a_stop_a_resume_and_the_stream(tmp_path):
    setup = load_setup(EXAMPLES / "turntable.toml").replace({"scan": {"step": "45 deg", "line_step": "4 mm"}})
    info, lines = interrupted_and_followed(setup, tmp_path)
    assert info.columns == ("x", "y", "z", "theta")
    positions = np.array([line.positions for line in lines])
    np.testing.assert_array_equal(positions, stored(tmp_path)[1])
    assert_as_planned(tmp_path, 2e-4)
    gate = (info.timebase.times > 44e-6) & (info.timebase.times < 52e-6)
    heights = np.ptp([line.samples[:, gate] for line in lines], axis=-1)
    assert positions.reshape(-1, 4)[heights.argmax()] == pytest.approx([8e-3, 0, 0, math.pi / 2], abs=2e-4)


def test_the_beam_plot_example_hears_the_pulse_sooner_as_the_probe_descends(tmp_path):
    setup = load_setup(EXAMPLES / "beam-plot.toml").replace({"scan": {"step": "6 mm", "line_step": "15 mm"}})
    info, lines = interrupted_and_followed(setup, tmp_path)
    assert_as_planned(tmp_path, 1e-5)
    volts = np.abs(info.coding.volts(np.array([line.samples for line in lines])))
    assert list(volts.max(axis=-1).argmax(axis=1)) == [1, 1, 1]
    arrivals = info.timebase.times[volts[:, 1].argmax(axis=-1)]
    np.testing.assert_allclose(np.diff(arrivals), -0.015 / 1482.4, atol=0.3e-6)


def test_the_estimate_counts_a_rewind_only_where_there_is_one():
    def seconds(limits):
        keys = {"theta": ROUND, "x": TWO, "step": "90 deg", "line_step": "1 mm", "pattern": "one-way"}
        with Rig(turning(GALIL, limits, **keys, speed="1 deg/s")) as rig:
            return estimate_scan(rig, plan_scan(rig)).seconds

    assert seconds({"theta": ROUND}) - seconds(None) == pytest.approx(2 * (270 - 90), abs=1)  # 3 lines


def test_a_check_turns_the_table_by_a_degree():
    rows = check(turning(GALIL, theta=ROUND, step="10 deg", mode="continuous"))
    assert [row for row in rows if row.outcome != "pass"] == []
    assert "theta at 0.000 deg" in rows[1].detail and "sweeps" in [row.check for row in rows]


def test_the_station_jogs_and_goes_to_angles_in_radians():
    with attended(turning(z=DOWN, step="1 mm")) as (operator, tank, _):
        operator.do("home")
        assert operator.do("goto", position={"theta": 1.0, "z": 0.0}) is None
        assert operator.do("jog", delta={"theta": 3 * math.tau}) is None
        assert operator.status["position"]["theta"] == pytest.approx(1 + 3 * math.tau, abs=1e-3)
        assert operator.do("goto", position={"theta": 0.0}) is None
        assert tank.position()["theta"] == pytest.approx(3 * math.tau, abs=1e-3), "it does not unwind"
        operator.do("change", changes={"rig": {"limits": {"theta": ["0 deg", "1200 deg"]}}})
        assert "allowed: 0 deg to 1200 deg" in operator.do("jog", delta={"theta": math.pi})


def findings(folder):
    with open_scan(folder) as recording:
        checks = DataChecks(recording, recording.info)
        checks.update(ended=True)
    return [finding.message for finding in checks.findings]


@pytest.mark.parametrize(
    "keys",
    [
        {"z": ["0 mm", "-6 mm"], "step": "1 mm"},
        {"x": ["0 mm", "4 mm"], "z": ["0 mm", "-6 mm"], "step": "2 mm"},
        {"theta": ROUND, "x": TWO, "step": "60 deg", "line_step": "1 mm"},
    ],
)
def test_a_change_of_height_or_angle_is_no_tilt_but_a_wrong_water_path_still_shows(tmp_path, keys):
    setup = turning(**keys).replace(
        {"rig": {"digitizer": {"duration": "30 us"}, "pulser": {"gain": "28 dB"}}}
    )
    assert findings(acquire(setup, tmp_path / "good")) == []
    deeper = setup.replace({"simulation": {"water_path": "34 mm"}})
    assert any("water path of 34" in each for each in findings(acquire(deeper, tmp_path / "deeper")))


def test_the_checks_before_a_scan_follow_the_water_path():
    def warnings(setup):
        return " ".join(row.detail for row in check_setup(setup))

    lower = turning(z=["0 mm", "10 mm"], step="1 mm")
    lower = lower.replace({"gates": None, "rig": {"digitizer": {"duration": "20 us"}}})
    assert re.search(r"at z = 10\S* mm, the record, .* starts after the front wall", warnings(lower))
    assert "into the part" in warnings(lower.replace({"scan": {"z": ["0 mm", "31 mm"]}}))
    layers = [{"material": "water", "thickness": "auto"}, {"material": "acrylic"}]
    assert "nothing says how far off" in warnings(lower.replace({"part": {"layers": layers}}))


@pytest.mark.parametrize(
    ("data", "plane", "last"),
    [
        ({"axes": ["z", "theta", "time"], "z_step": "2 mm"}, ("theta", "z"), [0, 0, 2e-3, math.pi]),
        ({"axes": ["theta", "y", "time"], "y_step": "1 mm"}, ("theta", "y"), [0, 2e-3, 0, math.pi / 2]),
        (
            {"axes": ["x", "z", "time"], "x_step": "1 mm", "z_step": "-1 mm", "along": "z"},
            ("x", "z"),
            [1e-3, 0, -2e-3],
        ),
    ],
)
def test_a_bare_array_may_span_z_and_theta(tmp_path, data, plane, last):
    traces = np.arange(2 * 3 * 40, dtype=np.float32).reshape(2, 3, 40)
    np.save(tmp_path / "traces.npy", traces)
    changes = {"data": data | {"rate": "50 MHz", "theta_step": "90 deg"}}
    with open_scan(tmp_path / "traces.npy", changes=changes) as recording:
        line = list(recording)[-1]
        assert recording.info.raster.plane == plane
    np.testing.assert_allclose(line.positions[-1], last, atol=1e-12)
    np.testing.assert_array_equal(line.samples[-1], traces[-1, -1])
