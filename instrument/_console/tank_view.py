"""Setting a scan up: the tank from above, beside the controls that move the probe and teach the area."""

from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6 import QtCore, QtWidgets

from .area import AreaPanel
from .motion import MotionPanel
from .plane import header, plain_axes
from .remote import Remote
from .widgets import ACCENT, CAUTION, Watch, column, label, remark, row

_NO_LIMIT = 50.0  # metres; a scanner that knows no limits reports ones beyond this


class Tank(QtWidgets.QWidget):
    """The limits, the scan area, the probe and the point to go to, with the controls for them."""

    def __init__(self, station: Remote, folder: Path) -> None:
        super().__init__()
        self._station = station
        self.motion, self.area = MotionPanel(station), AreaPanel(station, folder)
        self.canvas = pg.PlotWidget(enableMenu=False)
        plot, self.box = self.canvas.getPlotItem(), self.canvas.getViewBox()
        plain_axes(plot)
        plot.setLabels(bottom="x (mm)", left="y (mm)")
        plot.layout.setContentsMargins(2, 8, 10, 2)
        self.box.setAspectLocked(True)
        self._legend = plot.addLegend(offset=(-4, 4), brush="#16191dc0", verSpacing=-6)
        self._limits = plot.plot(pen=pg.mkPen("#777f89", style=QtCore.Qt.PenStyle.DashLine), name="limits")
        self._area = plot.plot(pen=pg.mkPen(ACCENT, width=2), name="scan area")
        self._point = plot.plot(
            pen=None, symbol="+", symbolSize=14, symbolBrush=CAUTION, symbolPen=None, name="point"
        )
        self._probe = plot.plot(
            pen=None, symbol="o", symbolSize=11, symbolBrush=None, symbolPen="w", name="probe"
        )
        self._source = plot.plot(pen=None, symbol="t", symbolSize=12, symbolBrush="#81c784", symbolPen=None)
        self.canvas.scene().sigMouseClicked.connect(self._clicked)
        hint, picture = remark(), QtWidgets.QWidget()
        hint.setText("click to choose a point")
        column(picture, header(label("Tank", bold=True), hint), self.canvas)
        self._picture = picture
        self.motion.setFixedWidth(236)
        self.area.setFixedWidth(310)
        # The buttons that move come first, so that nothing beside them can change their place.
        column(self, side := row(self.motion, picture, self.area))
        side.setSpacing(14)
        side.setStretch(1, 1)
        side.addStretch(0)
        self._framed, self._placed, self._fitted = Watch(), Watch(), Watch()

    def refresh(self) -> None:
        self.motion.refresh()
        self.area.refresh()
        if self._fitted(axes := self._station.axes):
            for part in (self._picture, self.motion):
                part.setVisible(bool(axes))
            self._legend.removeItem(self._source)
            if "source" in axes:
                self._legend.addItem(self._source, "source")
        limits, position = self._station.status.get("limits") or {}, self._station.position or {}
        spans = [[box.si for box in self.area.ends[axis]] for axis in "xy"]
        travel = [limits.get(axis, (0, 0)) for axis in "xy"]
        if self._framed(spans, travel):
            bounded = all(abs(end) < _NO_LIMIT for pair in travel for end in pair)
            self._limits.setData(*(_outline(*travel) if bounded else ([], [])))
            self._area.setData(*_outline(*spans))
            self.box.enableAutoRange()
        here, point = (
            [position.get(axis, 0.0) for axis in "xy"],
            [self.motion.target[axis].si for axis in "xy"],
        )
        homed, source = bool(self._station.status.get("homed")), [position.get("source", 0.0), here[1]]
        self._probe.setVisible(homed)
        self._source.setVisible(homed and "source" in position)
        if self._placed(here, point, source):
            for item, (x, y) in ((self._probe, here), (self._point, point), (self._source, source)):
                item.setData([x * 1e3], [y * 1e3])

    def _clicked(self, event: Any) -> None:
        if event.double():
            self.box.enableAutoRange()
        elif self.box.sceneBoundingRect().contains(event.scenePos()):
            at = self.box.mapSceneToView(event.scenePos())
            self.motion.aim(x=at.x() / 1e3, y=at.y() / 1e3)


def _outline(x: Any, y: Any) -> tuple[list[float], list[float]]:
    return [x[end] * 1e3 for end in (0, 1, 1, 0, 0)], [y[end] * 1e3 for end in (0, 0, 1, 1, 0)]
