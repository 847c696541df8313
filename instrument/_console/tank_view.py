"""Setting a scan up: the plane of the scan, beside the controls that move the probe and teach the area."""

import math
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6 import QtCore, QtWidgets

from .._scan.axes import TANK_AXES
from .area import AreaPanel
from .motion import MotionPanel
from .plane import header, plain_axes
from .remote import Remote
from .shown_axes import is_endless, limits_of, shown_position
from .widgets import ACCENT, CAUTION, Watch, column, label, remark, row


class Tank(QtWidgets.QWidget):
    """The limits, the scan area, the probe and the point to go to, with the controls for them."""

    def __init__(self, station: Remote, folder: Path) -> None:
        super().__init__()
        self._station = station
        self.motion, self.area = MotionPanel(station), AreaPanel(station, folder)
        self.canvas = pg.PlotWidget(enableMenu=False)
        plot, self.box = self.canvas.getPlotItem(), self.canvas.getViewBox()
        plain_axes(plot)
        plot.layout.setContentsMargins(2, 8, 10, 2)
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
        self._turned = Watch()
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
        if self._turned(self.area.plane):
            self._show_plane()
        self._draw_outlines()
        self._draw_marks()

    def _show_plane(self) -> None:
        columns, rows = (TANK_AXES[axis] for axis in self.area.plane)
        bottom, left = (f"{axis.name} ({axis.shown_unit})" for axis in (columns, rows))
        self.canvas.getPlotItem().setLabels(bottom=bottom, left=left)
        self.box.setAspectLocked(columns.unit == rows.unit)
        self.box.invertY(rows.name == "z")

    def _draw_outlines(self) -> None:
        plane = self.area.plane
        spans = [[box.si for box in self.area.ends[axis]] for axis in plane]
        travel = [limits_of(self._station, axis) for axis in plane]
        if plane[0] == "theta" and travel[0] is None:
            middle = self._middle_angle()
            travel[0] = (middle - math.pi, middle + math.pi)
        if self._framed(plane, spans, travel):
            self._limits.setData(*(self._outline(*travel) if all(travel) else ([], [])))
            self._area.setData(*self._outline(*spans))
            self.box.enableAutoRange()

    def _draw_marks(self) -> None:
        position = shown_position(self._station)
        here = self._on_map(position)
        point = self._on_map({axis: box.si for axis, box in self.motion.target.items()})
        source = self._on_map(position | {"x": position.get("source", 0.0)})
        homed = bool(self._station.status.get("homed"))
        self._probe.setVisible(homed)
        self._source.setVisible(homed and "source" in position)
        if self._placed(here, point, source):
            for item, (across, up) in ((self._probe, here), (self._point, point), (self._source, source)):
                item.setData([across], [up])

    def _middle_angle(self) -> float:
        """The middle of the turn that is drawn of an endless table: the first, if the scan lies in that."""
        ends = [box.si for box in self.area.ends["theta"]]
        return math.pi if min(ends) >= 0 and max(ends) <= math.tau else sum(ends) / 2

    def _on_map(self, place: dict[str, float]) -> list[float]:
        if "theta" in place and is_endless(self._station):
            start = self._middle_angle() - math.pi
            place = place | {"theta": start + (place["theta"] - start) % math.tau}
        return [place.get(axis, 0.0) * TANK_AXES[axis].shown_scale for axis in self.area.plane]

    def _outline(self, columns: Any, rows: Any) -> tuple[list[float], list[float]]:
        across, up = (TANK_AXES[axis].shown_scale for axis in self.area.plane)
        return [columns[end] * across for end in (0, 1, 1, 0, 0)], [rows[end] * up for end in (0, 0, 1, 1, 0)]

    def _clicked(self, event: Any) -> None:
        if event.double():
            self.box.enableAutoRange()
        elif self.box.sceneBoundingRect().contains(event.scenePos()):
            at = self.box.mapSceneToView(event.scenePos())
            shown = zip(self.area.plane, (at.x(), at.y()), strict=True)
            self.motion.aim(**{axis: value / TANK_AXES[axis].shown_scale for axis, value in shown})
