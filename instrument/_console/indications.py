"""The table of indications. A click takes the cursor there."""

import time
from collections.abc import Callable
from typing import Any

from PySide6 import QtCore, QtWidgets

from echotank.imaging import Indication

from .._scan.depths import depth_origin
from .image_copy import Scene
from .plane import header
from .widgets import Watch, column, label, remark, table

_HEADERS = {
    "x": "x",
    "y": "y",
    "depth": "depth",
    "peak": "peak",
    "size_x": "size x",
    "size_y": "size y",
    "cut": "edge",
}
_TIPS = {
    "size_x": "Within 6 dB of the peak",
    "cut": "One that is cut reaches the edge of what was imaged, so it may be larger",
}
_ASK_INTERVAL = 0.3


class Indications(QtWidgets.QWidget):
    """``current`` says that ``found`` was taken from the image as it is now.

    ``visited`` is told the z of each indication that the operator goes to.
    """

    def __init__(self, scene: Scene, visited: Callable[[float], object]) -> None:
        super().__init__()
        self._scene, self._visited = scene, visited
        self.found: list[dict[str, Any]] = []
        self.current = False
        self.table, self._note = table(list(_HEADERS.values())), remark()
        for key, tip in _TIPS.items():
            if item := self.table.horizontalHeaderItem(list(_HEADERS).index(key)):
                item.setToolTip(tip)
        self.table.cellClicked.connect(self._go)
        self.table.itemSelectionChanged.connect(lambda: self._go(self.table.currentRow()))
        column(self, header(label("Indications", bold=True), self._note), self.table)
        self._shown, self._moved = Watch(), Watch()
        self._round = 0

    def refresh(self) -> None:
        scene, layout = self._scene, self._scene.layout
        if not self.current:
            self._round = int(time.perf_counter() / _ASK_INTERVAL)
        version = scene.volume_version, self._round
        reply = scene.fetch("indications", "indications", version, lambda answer: answer.fields) or {}
        self.found, self.current = reply.get("indications", []), bool(reply.get("current"))
        gain = " with time gain" if any(found["gain"] for found in self.found) else ""
        note = f"mm, peak in {scene.unit}{gain}, sizes at -6 dB" if layout else ""
        if self.found and scene.progress.get("state") != "saved":
            note = f"so far; {note}"
        if why := scene.parameters.get("unfocused"):
            note = f"none are looked for, since {why}"
        elif self.current and not self.found:
            note = "none found"
        self._note.setText(note)
        if self._shown(self.found):
            self._fill()
        if scene.following and scene.complete and self.found:
            scene.lead(**{axis: self.found[0][axis] for axis in "xyz"})
        if self._moved(dict(scene.cursor), self.found):
            self._select()

    def _fill(self) -> None:
        if self.found and (item := self.table.horizontalHeaderItem(list(_HEADERS).index("depth"))):
            item.setToolTip(depth_origin(self._scene.parameters).capitalize())
        with QtCore.QSignalBlocker(self.table):
            self.table.setRowCount(len(self.found))
        for place, key in enumerate(_HEADERS):
            values = [found[key] for found in self.found]
            self.table.setColumnHidden(
                place, None in values or (key in ("size_x", "cut") and not any(values))
            )
            for number, value in enumerate(values):
                if (item := self.table.item(number, place)) is None:
                    item = QtWidgets.QTableWidgetItem()
                    item.setTextAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
                    self.table.setItem(number, place, item)
                item.setText(_cell(key, value))

    def _select(self) -> None:
        """Mark the indication that the cursor is on, if any."""
        cursor = self._scene.cursor
        self._scene.visited = None
        with QtCore.QSignalBlocker(self.table):
            self.table.clearSelection()
            for number, found in enumerate(self.found):
                if all(found[axis] in (None, cursor[axis]) for axis in "xyz"):
                    self.table.selectRow(number)
                    self._scene.visited = Indication(**found)

    def _go(self, number: int, place: int = 0) -> None:
        if 0 <= number < len(self.found):
            self._scene.point_at(**{axis: self.found[number][axis] for axis in "xyz"})
            self._visited(self.found[number]["z"])


def _cell(key: str, value: float | None) -> str:
    if value is None:
        return ""
    if key == "cut":
        return "cut" if value else ""
    return f"{value:.3g}" if key == "peak" else f"{value * 1e3:z.1f}"
