"""The views, on an imaging service whose pictures the test paints itself."""

import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from PySide6 import QtCore, QtGui, QtWidgets

from echotank.imaging import Flag, Timebase
from echotank.instrument._console.images import PROJECTION
from echotank.instrument._console.plane import MARK_COLOURS, colour_table
from echotank.instrument._console.shading import SHADES
from echotank.instrument._errors import StreamError
from echotank.instrument._processing.canvas import Canvas
from echotank.instrument._processing.service import ImageService
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._scan.recording import ScanInfo
from echotank.instrument._setup import Setup
from echotank.instrument._stream.server import ANY_PORT
from support.screen import choose, click_at, colour_at, dot, enter, press

BRIGHTEST = QtGui.QColor(*colour_table()[SHADES - 1].tolist()).name()
GATE = {"name": "flaws", "start": "1 us", "end": "2 us"}
MARKUP = "<b>{0}&amp;"


class Painter:
    """Stands in for an imager, and for a source with no lines."""

    lines_stored = imaged = focused = 0

    def __init__(self, info, canvas):
        self.info, self.canvas, self.source, self.warnings = info, canvas, self, []
        self.regate(info.setup)

    def step(self):
        return False

    def regate(self, setup):
        self.setup = setup
        self.canvas.set_gates(setup.gates, [(0.0, 1.0)] * len(setup.gates))

    def parameters(self):
        return {}

    def indications(self):
        return []

    def paint(self, amplitude, flags=Flag.OK, row=0):
        values = np.zeros((*amplitude.shape, 1, 5), np.float32)
        values[..., 0, 0], values[..., 0, 4] = amplitude, flags
        self.canvas.put_raw(row, 0, values)


@pytest.fixture
def easel(console, until, tmp_path, monkeypatch):
    """A function that gives a window, and the painter of the image of (y, x, z) millimetres that it shows."""
    monkeypatch.setattr("echotank.instrument._console.attachment.Desk._found", lambda *arguments: None)
    with ExitStack() as stack:

        def make(shape, **tables):
            y, x, z = (Steps(0.0, 1e-3, count) for count in shape)
            setup = Setup().replace({"gates": [GATE], **tables})
            info = ScanInfo(setup=setup, raster=ScanPath(points=x, lines=y), timebase=Timebase(1e7, 0, 64))
            canvas = stack.enter_context(closing(Canvas(tmp_path / "image.h5")))
            canvas.start(x.values, y.values, z.values, "x")
            painter = Painter(info, canvas)
            service = ImageService(painter, tmp_path / "gates.toml", ANY_PORT, None)
            stack.enter_context(closing(service))
            window = console(tmp_path)
            window.desk.scene.connect(service.address)
            until(lambda: window.images.side.picture)
            return window, painter, service

        yield make


def test_one_pixel_of_a_million_is_seen_where_it_is(easel, until):
    window, painter, _ = easel((1000, 1000, 1))
    amplitude = np.full((1000, 1000), 0.1)
    amplitude[803, 211] = 1
    painter.paint(amplitude)
    view = window.images.raw_plan
    until(lambda: view.bar.levels()[1] == 1 and view.bar.levels()[0] > 0)
    picture, at = view.canvas.grab().toImage(), dot(view, 211, 803)
    near = [picture.pixelColor(at.x() + i, at.y() + j).name() for i in range(-3, 4) for j in range(-3, 4)]
    assert view.box.height() < 300 and BRIGHTEST in near
    assert at.x() < dot(view, 500, 500).x() and at.y() < dot(view, 500, 500).y()


def test_flags_have_their_own_colours_and_are_named_under_the_cursor(easel, until):
    window, painter, _ = easel((8, 12, 2))
    amplitude, flags = np.full((3, 12), 0.5), np.zeros((3, 12))
    amplitude[1, 2], flags[1, 2], flags[2, 9] = np.nan, Flag.NO_ECHO, Flag.SATURATED
    painter.paint(amplitude, flags)
    view = window.images.raw_plan
    until(lambda: colour_at(view, 9, 2) == MARK_COLOURS[Flag.SATURATED])
    assert colour_at(view, 2, 1) == MARK_COLOURS[Flag.NO_ECHO]
    assert colour_at(view, 2, 6) == MARK_COLOURS[Flag.UNSCANNED]
    click_at(view, 9, 2)
    until(lambda: view.reading.text() == "0.5 V, saturated")


def test_slices_follow_one_cursor_and_a_projection_needs_none(easel, until):
    window, painter, _ = easel((8, 12, 10))
    images, volume = window.images, np.full((8, 12, 10), 0.001, np.float32)
    volume[1, 9, 7] = 2
    painter.canvas.put_volume(0, 0, volume)
    choose(images.side_mode, PROJECTION)
    until(lambda: colour_at(images.side, 9, 7) == BRIGHTEST)
    assert dot(images.side, 9, 7).y() > dot(images.side, 9, 0).y(), "depth runs down"
    choose(images.plan_mode, "Depth slice")
    until(lambda: images.plan.picture and images.plan.picture.values.max() < 1)
    click_at(images.side, 9, 7)
    until(lambda: colour_at(images.plan, 9.3, 1.3) == BRIGHTEST)
    choose(images.side_axis, "y-z")
    choose(images.side_mode, "Slice")
    enter(images.place["y"], 1)
    until(lambda: images.side.picture.across[0] == "y" and images.side.reading.text() == "2 V")
    press(images.plan.decibels)
    until(lambda: images.plan.bar.levels() == (-40, 0))


@pytest.mark.parametrize("lost", [2, 4], ids=["in the middle", "the last"])
def test_a_lost_tile_is_made_good(easel, until, lost):
    window, painter, service = easel((4, 6, 2))
    publish = service._server.publish
    service._server.publish = lambda message: message.fields.get("tile") == lost or publish(message)
    for row in range(4):
        painter.paint(np.full((1, 6), row), row=row)
    until(lambda: window.desk.scene.map(0, "amplitude")[:, 0].tolist() == [0, 1, 2, 3])


def test_a_frame_with_no_gates_fills_the_window_and_keeps_up(easel, until):
    window, painter, service = easel((1, 30, 20), gates=[])
    images = window.images
    assert not images.plan.isVisible() and images.side.height() > 400
    for number in (1, 2, 3):
        painter.canvas.put_volume(0, 0, np.full((1, 30, 20), number, np.float32))
        service.tell_progress()
        until(lambda number=number: images.side.reading.text() == f"{number} V")


def test_the_mark_shows_how_far_the_focus_has_come(easel, until):
    window, painter, service = easel((20, 6, 2))
    painter.imaged, painter.focused = 15, 8
    service.tell_progress()
    front = window.images.plan.front
    until(front.isVisible)
    assert front.value() == pytest.approx(7.5)
    painter.focused = 15
    until(lambda: not front.isVisible())


def test_gates_are_added_renamed_and_removed_and_a_wrong_edit_is_undone(easel, until):
    window, painter, service = easel((4, 6, 2))
    panel = window.gates

    def served():
        service.work()
        return [(gate.name, gate.follow) for gate in painter.canvas.gates]

    press(panel.add)
    until(lambda: panel.name.text() == "gate 2")
    choose(panel.follow, "flaws")
    panel.list.setCurrentRow(0)
    until(lambda: panel.name.text() == "flaws")
    enter(panel.name, "wall")
    until(lambda: served() == [("wall", None), ("gate 2", "wall")])
    enter(panel.end, 0.5)
    until(lambda: "must be later than start" in window.problem.text.text() and panel.end.value() == 2)
    press(panel.gain.add)
    until(lambda: panel.gain.points)
    enter(panel.gain.points[0][1], "6,5")
    until(lambda: served() and painter.setup.time_gain and painter.setup.time_gain.points[0].gain == 6.5)
    until(lambda: window.images.gate.findText("gate 2") >= 0)
    choose(window.images.gate, "gate 2")
    until(lambda: panel.name.text() == "gate 2")
    press(panel.remove)
    until(lambda: served() == [("wall", None)])


def test_users_text_is_never_mark_up_and_never_widens_the_window(easel, until):
    window, painter, _ = easel((4, 6, 2), job={"title": MARKUP * 99}, gates=[GATE | {"name": MARKUP * 5}])
    painter.warnings.append(MARKUP)
    window.desk.complain(MARKUP * 99)
    until(window.warning.isVisible)
    showing = [each for each in window.findChildren(QtWidgets.QLabel) if MARKUP in each.text()]
    assert len(showing) == 3
    assert {each.textFormat() for each in showing} == {QtCore.Qt.TextFormat.PlainText}
    assert window.size().toTuple() == (1366, 768)


def test_the_window_runs_on_while_the_service_hangs(easel, until):
    window, painter, _ = easel((4, 6, 2))
    held, release = threading.Event(), threading.Event()

    def hold():
        with painter.canvas.lock:
            held.set()
            release.wait(60)

    threading.Thread(target=hold).start()
    held.wait()
    began = time.monotonic()
    click_at(window.images.plan, 1, 0)
    until(lambda: window.desk.scene.fetching and window.images.place["x"].value() < 1.5)
    release.set()
    assert time.monotonic() - began < 20, "a request would have waited longer"


def test_a_finished_image_does_not_wait_out_a_slow_fetch_of_the_scan(easel, until):
    window, painter, service = easel((1, 30, 20), gates=[])
    scene = window.desk.scene
    until(lambda: not scene.fetching)
    scene._fetches["side"].again_at = np.inf
    painter.canvas.put_volume(0, 0, np.full((1, 30, 20), 3, np.float32))
    service.state = "saved"
    service.tell_progress()
    until(lambda: window.presentable)
    assert window.images.side.picture.values.max() == 3


def test_a_view_that_was_refused_during_a_scan_is_asked_for_again(easel, until, monkeypatch):
    window, painter, service = easel((1, 30, 20), gates=[])
    section, refusals = painter.canvas.section, [StreamError("not now")]

    def reluctant(*arguments):
        if refusals and section(*arguments).max() == 3:
            raise refusals.pop()
        return section(*arguments)

    monkeypatch.setattr(painter.canvas, "section", reluctant)
    painter.canvas.put_volume(0, 0, np.full((1, 30, 20), 3, np.float32))
    service.tell_progress()
    until(lambda: window.images.side.reading.text() == "3 V")
    assert not refusals
