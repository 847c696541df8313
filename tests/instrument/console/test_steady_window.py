"""Whatever the window has to say, its buttons stay where they are and all of it is on the screen."""

import numpy as np
import pytest
from PySide6 import QtCore, QtGui, QtWidgets
from PySide6.QtTest import QTest

from echotank.instrument._console.clipping import clipped
from echotank.instrument._console.widgets import Quantity
from echotank.instrument._stream.client import Client
from support.screen import enter, handle_events, press
from support.tank import small

LAPTOP = QtCore.QRect(0, 0, 1366, 768)


@pytest.fixture
def station_window(console, until, tmp_path):
    """A function that opens a window on a station for a set-up."""
    windows = []

    def open_on(setup):
        (tmp_path / "plate.toml").write_text(setup.to_toml())
        windows.append(window := console(tmp_path / "plate.toml"))
        until(lambda: window.tank and window.presentable and window.signal.isEnabled())
        return window

    yield open_on
    for window in windows:
        with Client(window.desk.station.link.address) as client:
            client.request("stop")


def settle(window):
    for _ in range(4):
        window.refresh()
        handle_events()


def places(window):
    """Where each control that moves, fires or stops is, or would be if it were shown."""
    settle(window)
    bar, motion, signal = window.controls, window.tank.motion, window.signal
    buttons = [bar.start, bar.pause, bar.stop, motion.home, motion.go, signal.live, signal.capture]
    buttons += [jog for name, jog in motion.jogs.items() if "source" not in name]
    return [QtCore.QRect(each.mapToGlobal(QtCore.QPoint()), each.size()) for each in buttons]


def test_no_notice_or_state_shifts_a_button_and_a_refusal_leaves_the_pulser_on(station_window, until, do):
    window = station_window(small(rig={"limits": {"z": ["-15 mm", "5 mm"]}}, scan={"y": ["0 mm", "3 mm"]}))
    desk, motion = window.desk, window.tank.motion
    before = places(window)
    do(window, motion.home)
    for axis in "xyz":
        enter(motion.target[axis], 0)
    do(window, motion.go)
    do(window, window.signal.live)
    until(lambda: window.ascan.analysis)
    assert places(window) == before and not window.ascan.clip_note.isVisible()

    enter(motion.step, 30)
    press(motion.jogs["z-"])
    until(lambda: window.problem.text.text().startswith("the jog is refused: z = -30 mm is past the limits"))
    assert places(window) == before and window.problem.isVisible()
    enter(window.signal.fields["gain"], 150)
    until(lambda: window.problem.text.text().startswith("the value entered in the window: rig.pulser.gain"))
    until(lambda: window.signal.fields["gain"].value() == 26)
    assert desk.station.status["live"]

    enter(window.signal.fields["gain"], 45)
    until(window.ascan.clip_note.isVisible)
    times, _ = window.ascan.clip_marks.getData()
    assert times.min() == pytest.approx(41, abs=1), "the front wall"
    enter(window.signal.fields["gain"], 26)
    until(lambda: not window.ascan.clip_note.isVisible())

    desk.complain("A long notice. " * 400)
    desk.scene.progress["warnings"] = ["W" * 500] * 9
    assert places(window) == before and window.size() == LAPTOP.size()

    press(window.controls.start)
    until(lambda: window.status.state.text() == "Complete" and desk.can_refocus)
    assert places(window)[:3] == before[:3] and window.controls.go.isVisible()
    desk.wants_setup = True
    assert places(window) == before


def test_a_failure_of_imaging_shows_as_one(station_window, until):
    no_front_wall = {"digitizer": {"delay": "20 us", "duration": "10 us"}}
    changes = {"scan": {"y": ["0 mm", "3 mm"]}, "imaging": {"reference": "front-wall"}, "gates": None}
    window = station_window(small(rig=no_front_wall, **changes))
    press(window.controls.start)
    until(lambda: window.status.state.text() == "Imaging failed")
    until(lambda: window.desk.can_refocus)
    window.refresh()
    assert window.status.state.text() == "Imaging failed", "also while the saved scan is tried again"
    assert "imaging failed" in window.problem.text.text() and window.problem.isVisible()
    assert "no faults" not in window.status.details.text()
    assert window.desk.station.status["imaging_fault"] and window.desk.station.status["stored"] == 3


@pytest.mark.parametrize("room", [LAPTOP, QtCore.QRect(0, 28, 1366, 740), QtCore.QRect(0, 0, 1093, 574)])
def test_the_window_and_a_title_bar_fit_a_small_screen(console, room):
    window = console()
    window.hide()
    window.fit(room)
    window.setWindowState(QtCore.Qt.WindowState.WindowNoState)  # as where nothing maximises it
    window.show()
    window.desk.complain("A long notice. " * 400)
    settle(window)
    foot = window.status.mapToGlobal(window.status.rect().bottomRight())
    assert room.contains(foot + QtCore.QPoint(0, 32))


def test_the_wheel_and_the_page_keys_change_no_value(qtbot, until):
    qtbot.addWidget(box := Quantity("V", "V", (0, 2000), step=25))
    box.setValue(200)
    box.show()
    box.activateWindow()
    box.setFocus()
    until(box.hasFocus)
    at, qt = QtCore.QPointF(5, 5), QtCore.Qt
    plain = (qt.MouseButton.NoButton, qt.KeyboardModifier.NoModifier, qt.ScrollPhase.NoScrollPhase, False)
    QtWidgets.QApplication.sendEvent(
        box, QtGui.QWheelEvent(at, at, QtCore.QPoint(), QtCore.QPoint(0, 120), *plain)
    )
    QTest.keyClick(box, qt.Key.Key_PageUp)
    assert box.value() == 200
    QTest.keyClick(box, qt.Key.Key_Up)
    assert box.value() == 225


@pytest.mark.parametrize("per_period", [5, 9, 40, 400])
@pytest.mark.parametrize("height", [4, 30, 120])
def test_a_whole_echo_is_not_taken_for_a_clipped_one(per_period, height):
    phase = np.arange(-6 * per_period, 6 * per_period) / per_period + 0.03
    echo = np.rint(height * np.exp(-(phase**2)) * np.cos(2 * np.pi * phase)).astype(np.float32)
    assert not clipped(echo, (-128, 127)).any()


def test_a_receiver_that_saturates_below_the_digitizers_range_is_seen():
    phase = np.arange(-60, 60) / 10
    echo = np.rint(200 * np.exp(-(phase**2) / 2) * np.cos(2 * np.pi * phase)).astype(np.float32)
    assert clipped(echo.clip(-50, 50), (-128, 127))[np.abs(echo) >= 50].all()
