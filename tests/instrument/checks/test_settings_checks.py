"""The checks that come before anything moves, and the four places that a warning reaches."""

import html

import pytest

from echotank.imaging import Timebase
from echotank.instrument import RunOptions, SetupError, check, open_image, report, scan
from echotank.instrument._checks import check_settings
from echotank.instrument._scan.path import STATIONARY
from echotank.instrument._scan.recording import ScanInfo
from support.tank import acquire, lab, small

TWO_LINES = {"y": ["0 mm", "1.5 mm"]}


def layers(water, steel):
    return {"layers": [{"speed": "1480 m/s", "thickness": water}, {"speed": "5900 m/s", "thickness": steel}]}


def record(delay, duration, **more):
    return {"digitizer": {"delay": delay, "duration": duration}, **more}


def messages(**changes):
    setup = small(**changes)
    asked = setup.rig.digitizer
    timebase = Timebase(asked.rate, asked.delay, round(asked.duration * asked.rate))
    return [
        each.message for each in check_settings(ScanInfo(setup=setup, raster=STATIONARY, timebase=timebase))
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"probe": {"frequency": "15 MHz"}}, ["20 MHz is too low", "rig.digitizer.rate to 60 MHz"]),
        ({"probe": {"frequency": "7.5 MHz"}}, ["the top of", "30 MHz"]),
        ({"rig": {"pulser": {"prf": "20 kHz"}}}, ["after 50.0 us, before the record ends", "rig.pulser.prf"]),
        ({"rig": {"pulser": {"prf": "10 kHz"}}}, ["lingering", "prf to 8 kHz"]),
        ({"part": layers("8 mm", "50 mm"), "rig": record("8 us", "24 us")}, ["31.9 mm deep", "over 12.6 mm"]),
        ({"gates": None}, ["back wall's echo at 55.2 us", "rig.digitizer.duration to 19.0 us"]),
        ({"gates": None, "rig": record("42 us", "20 us")}, ["front wall's echo at 40.5", "digitizer.delay"]),
        ({"rig": record("42 us", "20 us"), "imaging": {"level": True}}, ["starts after the front wall"]),
        ({"rig": record("10 us", "20 us")}, ["ends before the front wall"]),
        ({"rig": record("60 us", "20 us")}, ["starts after the back wall"]),
    ],
)
def test_a_setting_that_spoils_the_scan_is_named_with_its_remedy(changes, words):
    (message,) = messages(**changes)
    assert [word for word in words if word not in message] == []


def test_the_remedies_work_and_a_window_may_be_cut_to_the_gates():
    assert messages(part=layers("12.6 mm", "50 mm"), rig=record("8 us", "30 us")) == []
    assert messages(rig={"pulser": {"prf": "8 kHz"}}) == []
    assert messages(gates=None, rig=record("38 us", "19 us")) == []
    assert messages(rig=record("43 us", "10 us")) == []


def test_the_warning_comes_before_anything_moves_and_the_scan_still_runs(tmp_path):
    with lab(small(probe={"frequency": "15 MHz"}, scan=TWO_LINES)) as (tank, _, setup):
        start, told = tank.position(), []

        def on_event(event):
            told.append((event["event"], tank.position() == start))

        scan(setup, tmp_path, options=RunOptions(imaging=False, on_event=on_event))
    assert told[1] == ("warning", True) and told[-1] == ("line", False)


def test_what_imaging_would_refuse_is_refused_before_anything_moves(tmp_path):
    deep = small(imaging={"pixel": "0.001 mm", "z": ["0 mm", "50 m"]})
    with lab(deep) as (tank, _, setup):
        start = tank.position()
        with pytest.raises(SetupError, match="50000001 depths are too many"):
            acquire(setup, tmp_path)
        assert tank.position() == start and not (tmp_path / "scan.h5").exists()
        assert [row.check for row in check(setup) if row.outcome == "warning"] == ["can be imaged"]


def test_check_lists_the_warnings_and_does_not_fail():
    (row,) = [row for row in check(small(probe={"frequency": "15 MHz"})) if row.outcome != "pass"]
    assert (row.check, row.outcome) == ("sampling rate", "warning") and "60 MHz" in row.detail


def test_warnings_reach_the_terminal_once_and_the_image_and_the_report(tmp_path):
    setup = small(gates=None, scan=TWO_LINES, imaging={"band": ["6 MHz", "9 MHz"]})
    events = []
    scan(setup, tmp_path, options=RunOptions(on_event=events.append))
    told = [event["message"] for event in events if event["event"] == "warning"]
    assert len(told) == 2 and "back wall" in told[0] and "imaging.band" in told[1]
    with open_image(tmp_path) as saved:
        assert saved.parameters["warnings"] == told
    page = html.unescape(report(tmp_path).read_text("utf-8"))
    assert [page.count(message) for message in told] == [1, 1]
