"""The station, through its control socket, on a tank that the tests can look into."""

import pytest

from echotank.instrument import open_scan
from echotank.instrument._acquire import rig_server as station_module
from echotank.instrument._errors import StreamError
from echotank.instrument._storage.folder import live_address
from support.station import attended, wait
from support.tank import small


def test_moves_need_homing_and_keep_inside_the_limits():
    with attended(small(rig={"limits": {"x": ["-5 mm", "400 mm"]}})) as (operator, _, _):
        assert "not homed" in operator.do("goto", position={"x": 0.0})
        assert operator.do("home") is None
        assert operator.do("goto", position={"x": 0.002, "y": 0.003}) is None
        assert operator.do("jog", delta={"x": -0.001}) is None
        assert "past the limits" in operator.do("jog", delta={"x": -0.01})
        assert [operator.status["position"][axis] for axis in "xy"] == pytest.approx([0.001, 0.003], abs=1e-5)
        for wrong in ({"x": float("nan")}, {"x": "1 mm"}, [1.0]):
            with pytest.raises(StreamError, match="finite numbers"):
                operator.request("jog", delta=wrong)
        assert operator.do("load", setup=operator.request("setup")["setup"]) is None
        assert operator.status["homed"], "the same instruments stay connected"


def test_a_refused_setting_leaves_the_old_ones():
    with attended(small()) as (operator, _, _):
        before = operator.status["instruments"]
        changes = {"rig": {"pulser": {"gain": "30 dB"}, "digitizer": {"range": "900 V"}}}
        assert "rig.digitizer.range" in operator.do("change", changes=changes)
        assert operator.status["instruments"] == before
        with pytest.raises(StreamError, match="load the set-up instead"):
            operator.request("change", changes={"rig": {"pulser": {"address": "sim"}}})


def test_a_stop_ends_a_long_move_and_the_firing():
    with attended(small(simulation={"time_scale": 200}, scan={"speed": "0.01 mm/s"})) as (operator, tank, _):
        operator.do("home")
        operator.do("live", on=True)
        assert wait(lambda: operator.receive(1)).array.size == 320 and tank.pulser.on
        start = operator.status["position"]["x"]
        operator.request("jog", delta={"x": 0.05 if start < 0 else -0.05})
        with pytest.raises(StreamError, match="busy moving"):
            operator.request("home")
        operator.request("stop")
        wait(lambda: operator.status["activity"] == "idle")
        assert abs(operator.status["position"]["x"] - start) < 0.04
        assert not tank.pulser.on and not operator.status["live"] and operator.status["fault"] is None


def test_scans_follow_one_another_and_each_folder_is_released(tmp_path):
    with attended(small(scan={"y": ["0 mm", "1.5 mm"]})) as (operator, tank, _):
        operator.do("home")
        operator.do("goto", position=dict.fromkeys("xyz", 0.0))
        assert operator.do("reference", path=str(tmp_path / "echo.h5")) is None
        assert "exists" in operator.do("reference", path=str(tmp_path / "echo.h5"))
        for folder in (tmp_path / "a", tmp_path / "b"):
            assert operator.do("start", folder=str(folder)) is None
            wait(lambda folder=folder: live_address(folder) is None)
            with open_scan(folder) as scan:
                assert scan.lines_stored == 2 and scan.info.reference is not None
        assert "--resume" in operator.do("start", folder=str(tmp_path / "a"))
        assert not tank.pulser.on


def test_with_no_viewer_left_it_switches_off_and_ends(monkeypatch):
    with attended(small(), linger=False) as (operator, tank, thread):
        operator.do("live", on=True)
        monkeypatch.setattr(station_module, "_UNATTENDED", 0.0)
        thread.join(60)
        assert not thread.is_alive() and not tank.pulser.on


def test_a_scan_outlasts_its_viewers(tmp_path, monkeypatch):
    with attended(small(scan={"y": ["0 mm", "3 mm"]}), linger=False) as (operator, _, thread):
        operator.request("start", folder=str(tmp_path))
        monkeypatch.setattr(station_module, "_UNATTENDED", 0.0)
        thread.join(60)
        with open_scan(tmp_path) as scan:
            assert not thread.is_alive() and scan.lines_stored == 3
