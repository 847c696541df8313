"""The shots of a stack: which one is looked at, and which are left out."""

import time

from PySide6 import QtCore, QtWidgets

from .._scan.recording import ScanInfo
from .._stream.messages import Message
from .attachment import Desk
from .gather import firings_of
from .widgets import FAINT, Watch, button, column, label, remark

_HOLD = 3.0  # seconds for which an edit is shown, though its echo has not come back yet
_TICKED, _CLEAR = QtCore.Qt.CheckState.Checked, QtCore.Qt.CheckState.Unchecked


class ShotPanel(QtWidgets.QWidget):
    """One row for each shot that has arrived. Its tick says whether it belongs in the stack."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._scene = desk, desk.scene
        self.summary, hint = label(bold=True), remark(wrap=True)
        hint.setText("Click a shot to see its gather. Clear its tick to take it out of the stack.")
        self.list = QtWidgets.QListWidget()
        self.list.setUniformItemSizes(True)
        self.list.setStyleSheet(f"QListView::indicator:unchecked {{ border: 1px solid {FAINT} }}")
        self.list.currentRowChanged.connect(self._look_at)
        self.list.itemChanged.connect(self._ticked)
        self.restore = button("Put all back", lambda: self._send([]))
        column(self, self.summary, self.list, self.restore, hint, margin=8)
        self._skip: list[int] = []
        self._sources: list[str] = []
        self._hold_until = 0.0
        self._described, self._marked, self._selected = Watch(), Watch(), Watch()

    def refresh(self) -> None:
        scene, told = self._scene, self._scene.progress
        if scene.layout is None or not scene.is_stack:
            return
        info = scene.layout.info
        if told["skip"] == self._skip or time.perf_counter() > self._hold_until:
            self._skip, self._hold_until = told["skip"], 0.0
        with QtCore.QSignalBlocker(self.list):
            if self._described(info):
                self._sources = firings_of(info).names
                self.list.clear()
            arrived, stacked = told["stored"] * len(self._sources), set(scene.parameters["stacked"])
            while self.list.count() < arrived:
                self.list.addItem("")
            if scene.following and stacked:
                scene.shot = max(stacked) - 1
            if self._marked(info, arrived, stacked, self._skip, self._hold_until):
                self._mark(info, stacked)
            if self._selected(info, scene.shot, scene.shot < arrived):
                self.list.setCurrentRow(scene.shot)
        self.summary.setText(f"{len(stacked)} of {scene.parameters['shots']} shots in the stack")
        self.restore.setEnabled(bool(self._skip))

    def _mark(self, info: ScanInfo, stacked: set[int]) -> None:
        chosen = info.setup.imaging.shots
        for row in range(self.list.count()):
            item, number = self.list.item(row), row + 1
            allowed = not chosen or number in chosen
            wanted = allowed and number not in self._skip
            state = "waiting" if wanted != (number in stacked) else "" if wanted else "out"
            item.setText(f"{number}:  {self._source(info, row)}" + (f"  ({state})" if state else ""))
            item.setCheckState(_TICKED if wanted else _CLEAR)
            if not allowed:
                item.setFlags(item.flags() & ~QtCore.Qt.ItemFlag.ItemIsUserCheckable)
                item.setToolTip("imaging.shots in the set-up leaves this shot out")

    def _source(self, info: ScanInfo, row: int) -> str:
        if info.sources is not None:
            return f"source at {(info.sources.start + row * info.sources.step) * 1e3:z.1f} mm"
        frame, number = divmod(row, len(self._sources))
        return self._sources[number] + (f" of frame {frame + 1}" if info.lines_planned > 1 else "")

    def _look_at(self, row: int) -> None:
        if row >= 0:
            self._scene.shot, self._scene.following = row, False

    def _ticked(self, item: QtWidgets.QListWidgetItem) -> None:
        skip, number = set(self._skip), self.list.row(item) + 1
        self._send(sorted(skip - {number} if item.checkState() == _TICKED else skip | {number}))

    def _send(self, skip: list[int]) -> None:
        self._desk.complain("")
        self._skip, self._hold_until = skip, time.perf_counter() + _HOLD
        self._scene.send("shots", {"skip": skip}, self._taken, self._refused)

    def _taken(self, reply: Message) -> None:
        if not reply["kept"]:
            self._desk.complain("the choice of shots is used, but the scan's folder cannot keep it")

    def _refused(self, problem: str) -> None:
        self._hold_until = 0.0
        self._marked.reset()
        self._desk.complain(problem)
