"""Setting up a scan in another plane than that of x and y, and on a turntable."""

import math

import pytest
from PySide6 import QtCore

from support.paths import ROUND, turning
from support.screen import choose, click_at, enter


def test_corners_are_taught_in_any_plane_and_no_button_shifts(console, until, do, tmp_path):
    path = tmp_path / "table.toml"
    path.write_text(turning(theta=ROUND, x=["0 mm", "4 mm"], step="30 deg", line_step="2 mm").to_toml())
    window = console(path)
    until(lambda: window.tank and window.presentable and window.signal.isEnabled())
    station, motion, area = window.desk.station, window.tank.motion, window.tank.area

    def places():
        buttons = [motion.home, motion.go, window.controls.start, *motion.jogs.values()]
        return [button.mapToGlobal(QtCore.QPoint()) for button in buttons]

    def jog(name, box, size):
        enter(box, size)
        do(window, motion.jogs[name])

    try:
        until(lambda: "3 lines of 12 points" in area.estimate.text())
        assert (area.plane, area.lengths["step"].value(), area.lengths["theta_step"].value()) == (
            ("theta", "x"),
            2,
            30,
        )
        do(window, motion.home)
        before = places()
        click_at(window.tank, 270, 100)
        assert [motion.target[axis].value() for axis in ("theta", "x")] == pytest.approx([270, 100], abs=4)
        for axis, value in {"x": 0, "y": 0, "z": 0, "theta": 330}.items():
            enter(motion.target[axis], value)
        do(window, motion.go)
        assert station.position["theta"] == pytest.approx(math.radians(-30), abs=1e-3), "the short way"
        do(window, area.corners[0])
        jog("theta+", motion.turn, 90)
        jog("x+", motion.step, 6)
        do(window, area.corners[1])
        until(lambda: "4 lines of 4 points" in area.estimate.text())
        assert station.setup.scan.theta == pytest.approx([math.radians(330), math.radians(420)], abs=1e-3)

        choose(area.along, "x")
        until(lambda: station.in_step and station.setup.scan.along == "x")
        choose(area.over, "x and z")
        until(lambda: station.in_step and station.setup.scan.moving == ("x",))
        jog("z+", motion.step, 4)
        do(window, area.corners[1])
        until(lambda: "3 lines of 4 points" in area.estimate.text())
        scan = station.setup.scan
        assert (scan.plane, scan.z) == (("x", "z"), pytest.approx((0, 4e-3)))
        assert station.setup.part.layers[0].thickness == 0.03 and window.tank.box.yInverted()
        assert places() == before
    finally:
        station.stop()
