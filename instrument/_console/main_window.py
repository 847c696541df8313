"""The console's window: where each part goes, and the frame on which they are all brought up to date."""

import time
from pathlib import Path

import numpy as np
from PySide6 import QtCore, QtGui, QtWidgets

from .ascan import AScan
from .attachment import Desk
from .controls import Controls
from .gate_panel import GatePanel
from .gating import Gating
from .images import Images
from .indications import Indications
from .part_panel import PartPanel
from .plane import Picture
from .remote import Remote
from .shot_panel import ShotPanel
from .signal_panel import SignalPanel
from .status import Notice, StatusLine
from .tank_view import Tank
from .widgets import FAINT, Watch, column, label, row

_FRAME = 33  # milliseconds
_SIZE = QtCore.QSize(1366, 768)
_SMALLEST = QtCore.QSize(1000, 500)  # set outright, so that no text can make the window outgrow the screen
_FRAME_ROOM = QtCore.QSize(
    16, 48
)  # for the title bar and borders, whose size is unknown until they are drawn
_WITHOUT_IMAGING = 15.0  # seconds after which a scan that has no image yet is taken to get none


class Window(QtWidgets.QMainWindow):
    """``tank`` and ``signal`` exist only while a station is attached. New scans go into ``folder``."""

    def __init__(self, desk: Desk, folder: Path) -> None:
        super().__init__()
        self.desk, self._folder, self._opened = desk, folder, time.perf_counter()
        self.gating = Gating(desk)
        self.images = Images(desk.scene)
        self.images.gate.textActivated.connect(self._choose_gate)
        self.indications = Indications(desk.scene, self.images.show_gate_at)
        self.ascan = AScan(desk, self.gating)
        self.gates, self.part = GatePanel(self.gating, self.ascan), PartPanel(desk, self.gating, self.ascan)
        self.shots = ShotPanel(desk)
        self.controls, self.status = Controls(desk, self.gating, self._start), StatusLine(desk)
        self.problem, self.warning = Notice("#8e2020"), Notice("#5c4410")
        self.problem.dismiss.clicked.connect(lambda: desk.complain(""))
        self.tank: Tank | None = None
        self.signal: SignalPanel | None = None
        self._arrange()
        self._attached, self._fired, self._picked, self._chosen = Watch(), Watch(), Watch(), Watch()
        self._stacking, self._laid_out = Watch(), Watch()
        self.setMinimumSize(_SMALLEST)
        self.resize(_SIZE)
        self._rehearse()
        self.refresh()
        self._timer = QtCore.QTimer(self, interval=_FRAME, timerType=QtCore.Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()

    @property
    def presentable(self) -> bool:
        """Whether what is open has been drawn in full or, while a scan runs, has begun to show."""
        desk, scene, remote = self.desk, self.desk.scene, self.desk.remote
        if remote is not None and remote.running:
            begun = scene.layout is not None and scene.progress.get("imaged", 0) > 0
            return begun or bool(desk.imaging_fault) or time.perf_counter() - self._opened > _WITHOUT_IMAGING
        if desk.shown is not None:
            return scene.complete and self.indications.current and not (scene.fetching or self.ascan.pending)
        return not desk.opening and (remote is None or (remote.idle and remote.in_step))

    def fit(self, room: QtCore.QRect) -> None:
        """Before showing: keep the whole window, frame included, inside the screen's free ``room``."""
        inside = room.size() - _FRAME_ROOM
        if self.size().boundedTo(inside) != self.size():
            self.setMinimumSize(_SMALLEST.boundedTo(inside))
            self.resize(self.size().boundedTo(inside))
            self.move(room.topLeft())
            self.setWindowState(QtCore.Qt.WindowState.WindowMaximized)

    def refresh(self) -> None:
        desk = self.desk
        desk.advance()
        if self._attached(desk.station):
            self._equip(desk.station)
        self.gating.refresh()
        if self.tank is not None and self.signal is not None:
            self.tank.refresh()
            self.signal.refresh()
            if self._fired(live := self.signal.live.isChecked()) and live:
                desk.wants_setup = True
        imaging = not desk.setting_up and desk.shown is not None
        self._pages.setCurrentWidget(
            self.tank if self.tank and desk.setting_up else self.images if imaging else self._empty
        )
        self.indications.setVisible(imaging)
        self.ascan.setVisible(imaging or desk.setting_up)
        if not desk.setting_up:
            self._pair_gates()
            self.indications.refresh()
            self.shots.refresh()
            self.images.refresh()
        if self._stacking(stack := imaging and desk.scene.is_stack):
            self._offer_shots(stack)
        if not self._laid_out(desk.scene.layout):  # new images are work enough for one frame
            self.ascan.refresh(self.images.line, self.images.trace)
        for part in (self.gates, self.part, self.controls, self.status):
            part.refresh()
        status = desk.remote.status if desk.remote else {}
        planned = (status.get("estimate") or {}) if desk.setting_up else {}
        warnings = [
            None if desk.imaging_fault else status.get("warning"),  # which would only repeat the fault
            *planned.get("warnings", ()),
            *desk.scene.progress.get("warnings", ()),
        ]
        self.problem.say(desk.problem)
        self.warning.say("\n".join(f"Warning: {each}" for each in dict.fromkeys(warnings) if each))
        self.setWindowTitle(f"{desk.shown.name} - echotank" if desk.shown else "echotank")

    def closeEvent(self, event: QtGui.QCloseEvent) -> None:
        self._timer.stop()
        self.ascan.worker.close()
        self.desk.close()

    def _arrange(self) -> None:
        self.side = QtWidgets.QTabWidget()
        self.side.setFixedWidth(280)
        self._gate_page, self._shot_page = _scrolling(self.gates), _scrolling(self.shots)
        self.side.addTab(self._gate_page, "Gates")
        self.side.addTab(_scrolling(self.part), "Part")
        self.side.addTab(self._shot_page, "Shots")
        self._empty = label("Open a set-up, a saved scan or the simulated tank.", colour=FAINT)
        self._empty.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self._pages = QtWidgets.QStackedWidget()
        self._pages.addWidget(self._empty)
        self._pages.addWidget(self.images)
        below, views = QtWidgets.QWidget(), QtWidgets.QSplitter(QtCore.Qt.Orientation.Vertical)
        column(below, pair := row(self.ascan, self.indications))
        pair.setStretch(0, 3)
        pair.setStretch(1, 2)
        views.setChildrenCollapsible(False)
        views.addWidget(self._pages)
        views.addWidget(below)
        self._views = views
        self.setCentralWidget(centre := QtWidgets.QWidget())
        # Notices take their room from the foot of the views, where they can push no button aside.
        column(right := QtWidgets.QWidget(), views, self.problem, self.warning).setStretch(0, 1)
        column(centre, self.controls, row(self.side, right), margin=5).setStretch(1, 1)
        self.setStatusBar(self.status)
        self._pages.currentChanged.connect(self._share_height)

    def _rehearse(self) -> None:
        """Lay out and paint the image page unseen, so that its first showing does not hold up the window."""
        axis = np.arange(2.0)
        self._pages.setCurrentWidget(self.images)
        for plane in self.images.planes:
            plane.show_picture(Picture(np.ones((2, 2), np.float32), ("x", axis), ("y", axis), "V"), None, -40)
        self.grab()
        for plane in self.images.planes:
            plane.show_picture(None, None, -40)

    def _offer_shots(self, stack: bool) -> None:
        """A stack has shots to choose, and no gates. The page that fires is never turned to unasked."""
        come, gone = (self._shot_page, self._gate_page) if stack else (self._gate_page, self._shot_page)
        self.side.setTabVisible(self.side.indexOf(come), True)
        if stack or self.side.currentWidget() is gone:
            self.side.setCurrentWidget(come)
        self.side.setTabVisible(self.side.indexOf(gone), False)

    def _share_height(self) -> None:
        self._views.setSizes([5000, 5000] if self.desk.setting_up else [7400, 2600])

    def _equip(self, station: Remote | None) -> None:
        if self.tank is not None:
            self._pages.removeWidget(self.tank)
            self.tank.deleteLater()
            if (old := self.side.widget(0)) is not None:
                self.side.removeTab(0)
                old.deleteLater()
        self.tank = self.signal = None
        if station is not None:
            self.tank, self.signal = Tank(station, self._folder), SignalPanel(station, self._folder)
            self._pages.addWidget(self.tank)
            self.side.setCurrentIndex(self.side.insertTab(0, _scrolling(self.signal), "Signal"))

    def _choose_gate(self) -> None:
        """The operator's choice counts at once, so that new images in the same frame cannot undo it."""
        if 0 <= (number := self.images.gate.currentIndex()) < len(self.gating.current.gates):
            self.gating.selected = number

    def _pair_gates(self) -> None:
        """The gate that is being edited is the one that the C-scans show."""
        choice, gating = self.images.gate, self.gating
        names = [gate.name for gate in gating.current.gates]
        if self._chosen(gating.selected, names, choice.count()) and names:
            choice.setCurrentIndex(min(gating.selected, choice.count() - 1))
            self._picked(choice.currentIndex())
        elif self._picked(choice.currentIndex()) and 0 <= choice.currentIndex() < len(names):
            gating.selected = choice.currentIndex()

    def _start(self) -> None:
        if self.tank is not None:
            self.tank.area.start()


def _scrolling(panel: QtWidgets.QWidget) -> QtWidgets.QScrollArea:
    area = QtWidgets.QScrollArea(widgetResizable=True)
    area.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
    area.setWidget(panel)
    return area
