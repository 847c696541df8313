"""Arrays, through the window, on the simulated rig and with every process real."""

import os
import signal

import numpy as np
import pytest

from echotank.imaging import Pairs, Timebase, envelope
from echotank.instrument import open_image, open_scan
from echotank.instrument._console.gather import firings_of
from echotank.instrument._console.images import PROJECTION
from echotank.instrument._scan.path import STATIONARY
from echotank.instrument._scan.recording import ScanInfo
from echotank.instrument._stream.access import read_key, write_key
from echotank.instrument._stream.client import Client
from support.frames import HOLE, small_array
from support.screen import choose, click_at, enter, press
from support.tank import running
from support.tank import until as event


def brightest(picture):
    row, column = np.unravel_index(np.nanargmax(picture.values), picture.values.shape)
    return picture.across[1][column], picture.down[1][row]


def test_an_array_with_no_axes_is_set_up_run_gated_and_read(console, until, do, tmp_path):
    hole = {"kind": "side-drilled", "x": "2.5 mm", "depth": "12 mm", "diameter": "1 mm"}
    setup = small_array(rig={"axes": None}, scan=None, simulation={"flaws": [hole]})
    (tmp_path / "array.toml").write_text(setup.to_toml())
    window = console(tmp_path / "array.toml")
    until(lambda: window.tank and window.presentable and window.signal.fields)
    images, ascan, fields = window.images, window.ascan, window.signal.fields
    assert not window.tank.motion.isVisible() and "damping" not in fields

    do(window, window.signal.live)
    enter(fields["gain"], 6)
    until(lambda: window.desk.station.in_step and ascan.analysis and np.ptp(ascan.analysis.y) < 0.5)
    before = np.ptp(ascan.analysis.y)
    enter(fields["gain"], 12)
    until(lambda: np.ptp(ascan.analysis.y) / before == pytest.approx(2, abs=0.2))
    enter(fields["duration"], 14)
    until(lambda: ascan.analysis.x[-1] == pytest.approx(26, abs=0.1))
    enter(fields["voltage"], 1900)
    until(lambda: "rig.array.voltage" in window.problem.text.text() and fields["voltage"].value() == 100)
    enter(fields["gain"], 30)
    enter(window.tank.area.frames, 5000)
    until(lambda: "5,000 frames of 120 A-scans" in window.tank.area.estimate.text())

    press(window.controls.start)
    try:
        until(lambda: images.side.picture and images.gather.picture)
        first = images.side.picture
        until(lambda: images.side.picture is not first and "frames/s" in window.status.details.text())
        assert window.status.lines.text().endswith("of 5000 frames")
        assert images.side.height() > 400 and images.side.width() > 600
    finally:
        press(window.controls.stop)
    until(lambda: window.desk.can_refocus and window.presentable)
    assert brightest(images.side.picture) == pytest.approx((2.5e-3, 21.5e-3), abs=0.6e-3)

    with open_scan(tmp_path / "scan-001") as scan:
        volts = scan.info.coding.volts(scan.line(scan.lines_stored - 1).samples).reshape(5, 24, -1)
    choose(images.gather.firing, "10.0°")
    click_at(images.gather, 7, 20)
    until(lambda: ascan.analysis and np.array_equal(ascan.analysis.y, volts[3, 6]) and window.presentable)
    np.testing.assert_allclose(images.gather.picture.values, envelope(volts[3]).T, atol=0.02)
    window.side.setCurrentIndex(1)
    press(window.gates.add)
    until(lambda: window.desk.scene.layout.gates and ascan.reading.text().startswith("gate 1: "))

    window.side.setCurrentIndex(0)
    window.desk.wants_setup = True
    do(window, window.signal.capture)
    assert window.signal.reference.currentText() == "reference-1.h5"


def test_a_scanned_array_behind_a_key_outlives_its_imaging_process(console, until, tmp_path):
    path, out, key = tmp_path / "array.toml", tmp_path / "out", tmp_path / "tank.key"
    axes = {"model": "grbl", "address": "sim", "axes": {"x": "X", "y": "Y"}, "homing": "here"}
    setup = small_array(rig={"axes": axes}, scan={"speed": "0.5 mm/s"}, simulation={"time_scale": 20})
    path.write_text(setup.to_toml())
    write_key(key)
    with running("scan", path, "--out", out, "--headless", "--key", key) as (process, events):
        address = event(events, "stream")["address"]
        imaging = event(events, "imaging")["pid"]
        with Client(address, read_key(key)) as client:
            until(lambda: client.request("status")["stored"])
            client.request("pause")
        window, stranger = console(address, key), console(address)
        scene, images = window.desk.scene, window.images
        until(lambda: window.status.state.text() == "Paused" and images.side.picture)
        link = scene.link
        os.kill(imaging, getattr(signal, "SIGKILL", signal.SIGTERM))
        until(lambda: scene.link is not link and scene.link.answering)
        assert window.status.state.text() == "Paused" and images.side.picture and not window.desk.problem
        assert stranger.desk.scene.layout is None and not stranger.desk.remote.status
        press(window.controls.pause)
        until(lambda: window.desk.remote is None and window.presentable)
        assert process.wait(60) == 0
    until(lambda: "is the key the same" in stranger.desk.problem)
    assert window.status.lines.text() == "9 of 9 frames"
    until(lambda: images.gather.title.text() == "Raw frame 4" and window.presentable)
    assert [scene.cursor[axis] for axis in "xyz"] == pytest.approx(HOLE, abs=0.6e-3)
    assert brightest(images.side.picture) == pytest.approx(HOLE[::2], abs=0.6e-3)
    with open_image(out) as image:
        np.testing.assert_array_equal(images.plan.picture.values, image.map(image.gates[0], "focused"))
        volume = image.image.envelope[:]
    choose(images.side_axis, "y-z")
    choose(images.side_mode, PROJECTION)
    until(lambda: np.array_equal(images.side.picture.values, volume.max(axis=1).T))


def test_a_half_matrix_is_shown_whole_and_a_dead_element_as_a_gap():
    setup, pairs = small_array(probe={"elements": 4, "dead": [2]}), Pairs.half(4)
    info = ScanInfo(setup=setup, raster=STATIONARY, timebase=Timebase(1e6, 0, 8), firing=pairs)
    firings = firings_of(info)
    assert firings.names == ["element 1", "element 3", "element 4"]
    assert (firings.traces[:, 1] == -1).all()
    for sender, traces in zip((0, 2, 3), firings.traces, strict=True):
        for receiver in (0, 2, 3):
            assert {pairs.transmit[traces[receiver]], pairs.receive[traces[receiver]]} == {sender, receiver}
