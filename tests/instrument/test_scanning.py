"""The scan engine, through the real drivers, on a tank that the test can look into."""

import errno
import os
import shutil
import threading
from functools import partial

import h5py
import numpy as np
import pytest

from echotank.instrument import (
    FileError,
    ScanError,
    ScanStopped,
    SetupError,
    image,
    open_image,
    open_scan,
    resume,
)
from echotank.instrument._acquire.engine import resume_scan, start_scan
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._acquire.session import Session
from echotank.instrument._api import ready_to_image
from echotank.simulators import Fault
from support.tank import FLAW, acquire, lab, small, stored, without_imaging

QUICK = {"options": {"timeout": "0.5 s"}}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return acquire(small(), tmp_path_factory.mktemp("plain"))


def assert_same_scan(folder, expected):
    (volts, positions), (wanted_volts, wanted_positions) = stored(folder), stored(expected)
    np.testing.assert_allclose(positions, wanted_positions, atol=1e-6)
    np.testing.assert_allclose(volts, wanted_volts, atol=0.02)


def assert_safe(tank):
    assert not tank.moving
    assert not tank.pulser.on


def test_the_file_holds_samples_positions_read_back_settings_and_the_setup(tmp_path):
    setup = small(rig={"pulser": {"gain": "26.4 dB", "damping": "95 ohm"}}, scan={"step": "1.501 mm"})
    acquire(setup, tmp_path)
    with open_scan(tmp_path) as scan:
        assert scan.info.setup.to_toml() == setup.to_toml()
        settings = scan.info.instruments["pulser"]["settings"]
        assert (settings["gain"], settings["damping"]) == (26, 91)
        actual, planned = scan.line(1).positions, scan.info.raster.positions(1)
        assert 0 < np.abs(actual - planned).max() < 5e-6  # whole motor steps, not the plan
        with h5py.File(tmp_path / "scan.h5") as file:
            assert file.attrs["format_version"] == 1
            assert file["stored"][:].all()
            np.testing.assert_array_equal(file["samples"][3], scan.line(3).samples)


@pytest.mark.parametrize("pattern", ["serpentine", "one-way"])
@pytest.mark.parametrize(
    ("along", "x_sign", "y_sign"), [("x", -1, 1), ("x", 1, -1), ("y", 1, 1), ("y", -1, -1)]
)
def test_no_direction_mirrors_the_image(tmp_path, pattern, along, x_sign, y_sign):
    spans = {"x": ["0 mm", "12 mm"][::x_sign], "y": ["0 mm", "9 mm"][::y_sign]}
    acquire(small(scan={"along": along, "pattern": pattern, **spans}), tmp_path)
    image(tmp_path, tmp_path / "image.h5")
    with open_image(tmp_path) as saved:
        for kind in ("amplitude", "focused"):
            values = saved.map("flaws", kind)
            row, column = np.unravel_index(np.nanargmax(values), values.shape)
            assert (saved.image.x[column], saved.image.y[row]) == pytest.approx(FLAW)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scan": {"y": ["0 mm", "900 mm"]}}, r"scan\.y: y = 900 mm is past the limits; allowed: "),
        ({"rig": {"limits": {"x": ["0 mm", "10 mm"]}}}, r"scan\.x: x = 12 mm .*allowed: 0 mm to 10 mm"),
        ({"scan": {"z": "500 mm"}}, r"scan\.z: z = 500 mm is past"),
        ({"scan": {"step": "0.001 mm", "line_step": "1 mm"}}, r"scan\.step: is finer than the x axis"),
        ({"rig": {"pulser": {"gain": "90 dB"}}}, r"rig\.pulser\.gain: .*66"),
        ({"imaging": {"z": ["200 mm", "300 mm"]}}, r"imaging\.z: lies outside the recorded window"),
        ({"imaging": {"reference": "nowhere.h5"}}, r"imaging\.reference: .*nowhere\.h5"),
        ({"gates": [{"name": "a", "start": "1 us", "end": "2 us"}]}, r"gates\[1\]\.start: lies outside"),
        ({"part": None}, r"part\.layers: the sound speeds are not known"),
        ({"scan": {"z": None}}, r"scan\.z: is missing; homing will move the z axis"),
        ({"scan": None}, r"scan: is missing"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_moves_or_fires(tmp_path, changes, message):
    with lab(small()) as (tank, _, setup):
        before = tank.position()
        with pytest.raises(SetupError, match=rf"^small\.toml: {message}"):
            acquire(setup.replace(changes), tmp_path)
        assert tank.position() == before
        assert_safe(tank)
    assert not (tmp_path / "scan.h5").exists()


def test_a_scan_is_never_overwritten(plain):
    before = (plain / "scan.h5").read_bytes()
    with pytest.raises(FileError, match="never overwritten"):
        acquire(small(), plain)
    with pytest.raises(FileError, match="not an echotank image"):
        image(plain, plain / "scan.h5")
    assert (plain / "scan.h5").read_bytes() == before


def test_a_stop_leaves_the_probe_where_it_is_and_the_scan_resumable(tmp_path, plain):
    stop, places = threading.Event(), []
    with lab(small()) as (tank, _, setup):

        def on_line(index):
            if index == 2:
                places.append(tank.position())
                stop.set()

        with pytest.raises(ScanStopped, match=r"3 of 7 lines are stored; `echotank scan --resume"):
            acquire(setup, tmp_path, on_line, stop=stop)
        assert_safe(tank)
        assert tank.position() == places[0]
        resume(tmp_path, options=without_imaging())
        assert_safe(tank)
    assert_same_scan(tmp_path, plain)
    with open_scan(tmp_path) as scan:
        assert [entry["event"] for entry in scan.log()] == ["stop", "resume"]


def test_a_disk_that_fills_stops_the_rig_and_leaves_a_resumable_file(tmp_path, plain, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with lab(small()) as (tank, _, setup):
        with monkeypatch.context() as patch, pytest.raises(ScanError, match=r"No space left.*2 of 7 lines"):
            acquire(
                setup,
                tmp_path,
                lambda index: index == 1 and patch.setattr(os, "fdatasync", full, raising=False),
            )
        assert_safe(tank)
        resume(tmp_path, options=without_imaging())
    assert_same_scan(tmp_path, plain)


def test_a_disk_too_small_is_refused_before_the_scan(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(FileError, match=r"needs .* MB but the disk has"):
        acquire(small(), tmp_path)


@pytest.mark.parametrize("kind", ["lost_trigger", "late", "drop", "garble"])
def test_a_passing_fault_shifts_no_trace(tmp_path, plain, kind):
    with lab(small(rig={"digitizer": QUICK})) as (_, parts, setup):
        fault = Fault(kind, after=7, seconds=0.8)
        acquire(setup, tmp_path, lambda index: index == 1 and parts["digitizer"].inject(fault))
    assert_same_scan(tmp_path, plain)


def test_a_controller_reset_ends_the_scan_and_resume_homes_again(tmp_path, plain):
    with lab(small()) as (tank, parts, setup):
        with pytest.raises(ScanError, match="2 of 7 lines"):
            acquire(
                setup, tmp_path, lambda index: index == 1 and parts["axes"].inject(Fault("reset", after=4))
            )
        assert_safe(tank)
        resume(tmp_path, options=without_imaging())
    assert_same_scan(tmp_path, plain)


def test_a_line_taken_while_a_setting_changed_is_not_stored(tmp_path):
    with lab(small()) as (tank, parts, setup):
        with pytest.raises(ScanError, match=r"pulser's settings changed.*2 of 7 lines"):
            acquire(
                setup,
                tmp_path,
                lambda index: index == 1 and parts["pulser"].turn("gain", 50, despite_lock=True),
            )
        assert_safe(tank)


def test_resume_takes_new_addresses_but_not_new_settings(tmp_path, plain):
    stop = threading.Event()
    with lab(small()) as (_, _, setup), pytest.raises(ScanStopped):
        acquire(setup, tmp_path, lambda index: stop.set(), stop=stop)
    with pytest.raises(ScanError, match=r"pulser no longer records .* gain was 26"):
        resume(tmp_path, rig=small(rig={"pulser": {"gain": "30 dB"}}), options=without_imaging())
    resume(tmp_path, rig=small(), options=without_imaging())
    assert_same_scan(tmp_path, plain)


def test_without_home_switches_resume_asks_where_the_probe_is(tmp_path):
    stop = threading.Event()
    axes = [{"model": "grbl", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}, "homing": "here"}]
    with lab(small(rig={"axes": axes})) as (tank, _, setup):
        with pytest.raises(ScanStopped):
            acquire(setup, tmp_path, lambda index: stop.set(), stop=stop)
        place = tank.position()
        with pytest.raises(ScanError, match="--at-origin"):
            resume(tmp_path, options=without_imaging())
        assert tank.position() == place


def test_a_zero_declared_since_the_scan_began_is_not_trusted_for_resuming(tmp_path):
    axes = [{"model": "grbl", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}, "homing": "here"}]
    stop = threading.Event()

    def one_more_line(run):
        with Session(without_imaging(lambda index: stop.set(), stop=stop)) as session:
            stop.clear()
            run(rig, tmp_path, session)

    with lab(small(rig={"axes": axes})) as (_, _, setup), Rig(setup) as rig:
        for lines, run in enumerate([partial(start_scan, prepare=ready_to_image), resume_scan], 1):
            with pytest.raises(ScanStopped, match=f"{lines} of 7"):
                one_more_line(run)
        rig.scanner.home(again=True)
        with pytest.raises(ScanError, match="--at-origin"):
            one_more_line(resume_scan)


def test_a_viewer_holding_the_file_does_not_hinder_the_writer_but_a_second_writer_is_refused(tmp_path, plain):
    held = []

    def on_line(index):
        if index == 1:
            held.append(h5py.File(tmp_path / "scan.h5"))
            with pytest.raises(FileError, match="another echotank process"):
                resume(tmp_path, options=without_imaging())

    acquire(small(), tmp_path, on_line)
    held[0].close()
    assert_same_scan(tmp_path, plain)


def test_averaging_lowers_the_noise_in_the_saved_file(tmp_path):
    def noise(averages):
        digitizer = {"averages": averages, "delay": "20 us", "range": "0.05 V"}
        setup = small(
            rig={"digitizer": digitizer, "pulser": {"gain": "50 dB"}}, scan={"y": "0 mm"}, gates=None
        )
        return stored(acquire(setup, tmp_path / str(averages)))[0].std()

    assert noise(1) / noise(9) == pytest.approx(3, rel=0.15)
