"""The bar of buttons: files on the left, and running the scan on the right."""

from collections.abc import Callable
from importlib import resources
from pathlib import Path

from PySide6 import QtCore, QtGui, QtWidgets

from .._setup import save_setup
from .attachment import Desk
from .gating import Gating
from .widgets import ALARM, Watch, button, column, keep_place, remark, row, trigger

_SETUPS = "Set-ups (*.toml)"
Dialog = QtWidgets.QFileDialog


class Controls(QtWidgets.QWidget):
    """No dialog is modal, so the stop button is always in reach. A hidden button leaves its place empty."""

    def __init__(self, desk: Desk, gating: Gating, start: Callable[[], None]) -> None:
        super().__init__()
        self._desk, self._gating = desk, gating
        self.open = QtWidgets.QPushButton("Open")
        self.open.setMenu(menu := QtWidgets.QMenu(self))
        menu.addAction("A scan's folder…", lambda: self._ask(Dialog.FileMode.Directory, "", desk.open))
        menu.addAction(
            "A scan or image file…", lambda: self._ask(Dialog.FileMode.ExistingFile, "", desk.open)
        )
        menu.addSeparator()
        menu.addAction("A set-up…", lambda: self._ask(Dialog.FileMode.ExistingFile, _SETUPS, desk.open))
        demo = resources.files("echotank.instrument") / "demo.toml"
        menu.addAction("The simulated tank", lambda: desk.open(str(demo)))
        self.save = button("Save set-up…", lambda: self._ask(Dialog.FileMode.AnyFile, _SETUPS, self.save_as))
        self.pages = QtWidgets.QTabBar(drawBase=False)
        self.pages.addTab("Set up")
        self.pages.addTab("Images")
        self.pages.tabBarClicked.connect(lambda page: setattr(desk, "wants_setup", page == 0))
        self.title = remark()
        self.go = trigger("Probe to cursor", self._go, "Move the probe sideways to the cursor")
        self.start = trigger("Start scan", start)
        self.pause = trigger("Continue", self._pause)
        self.resume = trigger("Finish scan", self._resume, "Take what the scan shown still lacks")
        self.at_origin = QtWidgets.QCheckBox("Probe is at the origin")
        self.at_origin.setToolTip("Axes without home switches are back where this scan had its zero")
        self.at_origin.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)  # no stray key vouches for that
        self.stop = QtWidgets.QPushButton("STOP (Esc)")
        self.stop.setMinimumSize(130, 28)
        self.stop.setStyleSheet(
            f"QPushButton:enabled {{ background: {ALARM}; color: white; font-weight: bold }}"
        )
        self.stop.pressed.connect(self._stop)  # on the way down, wherever the button is let go
        escape = QtGui.QShortcut(QtGui.QKeySequence(QtCore.Qt.Key.Key_Escape), self)
        escape.activated.connect(self._stop)
        running = (self.at_origin, self.resume, self.go, self.start, self.pause, self.stop)
        keep_place(self.pages, *running)
        column(self, bar := row(self.open, self.save, self.pages, self.title, *running))
        bar.setStretch(3, 1)
        self.setFixedHeight(self.sizeHint().height())
        self._moved = Watch()

    def refresh(self) -> None:
        desk, remote, station = self._desk, self._desk.remote, self._desk.station
        setup, layout = desk.working_setup, desk.scene.layout
        name = desk.setup_file if desk.setting_up else desk.shown
        title = " ".join(setup.job.title.split()) if setup else ""
        self.title.setText("  " + "  ·  ".join(filter(None, [name.name if name else "", title])))
        self.save.setEnabled(setup is not None)
        self.pages.setVisible(station is not None)
        self.pages.setTabEnabled(1, desk.shown is not None)
        self.pages.setCurrentIndex(0 if desk.setting_up else 1)
        self.go.setVisible(bool(station and station.position and not desk.setting_up and not station.running))
        self.go.setEnabled(station is not None and station.ready and station.status["homed"] and bool(layout))
        self.start.setVisible(station is not None)
        self.start.setEnabled(station is not None and station.ready)
        lacking = layout is not None and desk.scene.progress.get("stored", 0) < layout.info.lines_planned
        self.resume.setVisible(station is not None and lacking and not station.running)
        self.resume.setEnabled(station is not None and station.idle)
        rig = layout.info.setup.rig if layout else None
        switchless = rig is not None and any(axes.switchless for axes in rig.axes)
        self.at_origin.setVisible(switchless and not self.resume.isHidden())
        if self._moved(desk.shown, station and station.position):  # the tick holds for one place only
            self.at_origin.setChecked(False)
        self.pause.setEnabled(remote is not None and remote.running)
        self.pause.setText("Continue" if remote and remote.status.get("state") == "paused" else "Pause")
        self.stop.setEnabled(remote is not None)
        stopped = (
            "at once. The pulser must be switched off by hand"
            if desk.pulser_by_hand
            else "and the pulser at once"
        )
        self.stop.setToolTip(f"Stop the axes {stopped}")

    def save_as(self, path: Path) -> None:
        desk, setup = self._desk, self._desk.working_setup
        if setup is not None:
            gated = setup.replace(self._gating.tables) if self._gating.edited else setup
            desk.worker.submit(lambda: save_setup(gated, path), lambda nothing: None, desk.complain)

    def _ask(self, mode: Dialog.FileMode, kinds: str, chosen: Callable[[Path], None]) -> None:
        dialog = Dialog(self, filter=kinds, fileMode=mode, defaultSuffix="toml" if kinds else "")
        if mode == Dialog.FileMode.AnyFile:
            dialog.setAcceptMode(Dialog.AcceptMode.AcceptSave)
        dialog.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda name: chosen(Path(name)))
        dialog.show()

    def _go(self) -> None:
        if (station := self._desk.station) is not None:
            place = {axis: self._desk.scene.cursor[axis] for axis in "xy" if axis in (station.position or {})}
            station.command("goto", position=place)

    def _pause(self) -> None:
        if (remote := self._desk.remote) is not None:
            remote.pause(remote.status["state"] != "paused")

    def _resume(self) -> None:
        if (station := self._desk.station) is not None and (shown := self._desk.shown) is not None:
            folder = str(shown.parent if shown.is_file() else shown)
            station.command("resume", folder=folder, at_origin=self.at_origin.isChecked())

    def _stop(self) -> None:
        if self._desk.remote is not None:
            self._desk.remote.stop()
