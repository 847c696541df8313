"""One picture on named axes, with its colour bar and the cursor."""

import html
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6 import QtCore, QtWidgets

from echotank.imaging import Flag

from .depth_axis import DepthAxis
from .shading import MARKS, SHADES, levels_of, shade
from .widgets import CAUTION, CURSOR, Watch, column, label, remark, row

MARK_COLOURS = {Flag.UNSCANNED: "#3a3f46", Flag.NO_ECHO: "#c9ccd1", Flag.SATURATED: "#ff2d55"}
Axis = tuple[str, NDArray[np.float64]]
# The label of each kind of axis, and the factor from SI to its unit.
_AXES = {
    **{name: (f"{name} (mm)", 1e3) for name in "xy"},
    "z": ("depth (mm)", 1e3),  # as a DepthAxis marks it
    "theta": ("theta (deg)", math.degrees(1)),
    "receiver": ("receiver x (mm)", 1e3),
    "element": ("element", 1.0),
    "time": ("time (µs)", 1e6),
}


@dataclass(frozen=True, eq=False)
class Picture:
    """``values`` (rows, columns) on two named, rising axes in SI. ``scale`` turns them into ``unit``.

    With ``true_shape``, both axes are drawn to the same scale. With ``of_probe``, z is not a depth but the
    probe's own position.
    """

    values: NDArray[np.float32]
    across: Axis
    down: Axis
    unit: str
    scale: float = 1.0
    flags: NDArray[Any] | None = None
    is_amplitude: bool = True
    true_shape: bool = False
    of_probe: bool = False


def colour_table() -> NDArray[np.uint8]:
    colours = np.zeros((256, 3), np.uint8)
    colours[:SHADES] = pg.colormap.get("viridis").getLookupTable(nPts=SHADES, alpha=False)
    for flag, index in MARKS.items():
        colours[index] = pg.mkColor(MARK_COLOURS[flag]).getRgb()[:3]
    return colours


def plain_axes(plot: Any, *others: Any) -> None:
    """Axes that read in the units of their labels. A double click takes the place of the range button."""
    plot.hideButtons()
    plot.getAxis("left").setWidth(50)
    for axis in (plot.getAxis("left"), plot.getAxis("bottom"), *others):
        axis.enableAutoSIPrefix(False)
        axis.setStyle(maxTickLevel=1, tickLength=4)


def cursor_line(angle: int) -> Any:
    pen = pg.mkPen(pg.mkColor(CURSOR + "a0"), style=QtCore.Qt.PenStyle.DashLine)
    return pg.InfiniteLine(angle=angle, pen=pen, movable=True)


def header(title: QtWidgets.QLabel, reading: QtWidgets.QLabel, *controls: QtWidgets.QWidget) -> Any:
    """The line above a plot."""
    title.setMinimumHeight(22)
    made = row(title, reading, *controls)
    made.setStretch(1, 1)
    return made


class Plane(QtWidgets.QWidget):
    """A click, or a drag of the cursor's lines, calls ``pointed`` with the coordinates by name."""

    def __init__(self, title: str, pointed: Callable[..., object], *controls: QtWidgets.QWidget) -> None:
        super().__init__()
        self._pointed = pointed
        self.picture: Picture | None = None
        self.title, self.reading = label(title, bold=True), remark()
        self.decibels = QtWidgets.QCheckBox("dB")
        self.upright = DepthAxis()
        self.canvas = pg.PlotWidget(enableMenu=False, axisItems={"left": self.upright})
        self.plot, self.box = self.canvas.getPlotItem(), self.canvas.getViewBox()
        self.image = pg.ImageItem(axisOrder="row-major")
        self.image.setLookupTable(colour_table())
        self.plot.addItem(self.image)
        self.bar = pg.ColorBarItem(colorMap="viridis", interactive=False, width=12, colorMapMenu=False)
        self.plot.layout.addItem(self.bar, 2, 5)
        self.plot.layout.setColumnFixedWidth(4, 6)
        self.plot.layout.setContentsMargins(2, 8, 2, 2)
        self.bar.axis.setWidth(62)
        plain_axes(self.plot, self.bar.axis)
        self._lines = [cursor_line(90), cursor_line(0)]
        self.front = pg.InfiniteLine(
            angle=0,
            pen=pg.mkPen(CAUTION, width=2),
            label="3-D focus to here",
            labelOpts={"color": CAUTION, "position": 0.0, "anchors": [(0, 0), (0, 1)], "fill": "#000000a0"},
        )
        self.curve = pg.PlotCurveItem(pen=pg.mkPen("#ff5cf0", width=2), connect="finite")
        for line in (*self._lines, self.front, self.curve):
            self.plot.addItem(line, ignoreBounds=True)
            line.hide()
        for line in self._lines:
            line.sigDragged.connect(lambda: self._point(*(each.value() for each in self._lines)))
        self.canvas.scene().sigMouseClicked.connect(self._clicked)
        column(self, header(self.title, self.reading, *controls, self.decibels), self.canvas)
        self._drawn, self._framed, self._barred = Watch(), Watch(), Watch()

    def show_picture(self, picture: Picture | None, version: object, floor_db: float) -> None:
        """Call on every frame. It draws again only if the picture, its ``version`` or the zoom is new."""
        self.picture = picture
        for item in (self.image, self.bar, *self._lines):
            item.setVisible(picture is not None)
        if picture is None:
            return
        self.decibels.setEnabled(picture.is_amplitude)
        floor = floor_db if self.decibels.isChecked() and picture.is_amplitude else None
        names = picture.across[0], picture.down[0]
        labels = ["z (mm)" if name == "z" and picture.of_probe else _AXES[name][0] for name in names]
        if self._framed(labels, _extent(picture.across), _extent(picture.down), picture.true_shape):
            self.plot.setLabels(bottom=labels[0], left=labels[1])
            self.box.invertY(names[1] != "y")
            self.box.setAspectLocked(picture.true_shape)
            self.fit()
        view, same = (self.box.viewRect(), self.box.size()), picture.values if version is None else None
        if self._drawn(version, floor, view, picture.unit, same=same):
            self._draw(picture, floor)

    def show_cursor(self, cursor: dict[str, float], note: str = "") -> None:
        """Move the cursor, and give the value under it, or else ``note``."""
        if (picture := self.picture) is None:
            self.reading.setText(note)
            return
        axes = picture.across, picture.down
        for line, (name, _) in zip(self._lines, axes, strict=True):
            line.setValue(cursor[name] * _AXES[name][1])
        place = tuple(int(np.abs(values - cursor[name]).argmin()) for name, values in reversed(axes))
        value = float(picture.values[place]) * picture.scale
        flag = Flag.OK if picture.flags is None else Flag(int(picture.flags[place]))
        words = [f"{value:.4g} {picture.unit}"] if math.isfinite(value) else []
        self.reading.setText(", ".join(words + ([flag_name(flag)] if flag != Flag.OK else [])) or note)

    def zoom_with(self, other: "Plane") -> None:
        """Take over each zoom and pan of ``other``, while both show the same axes."""

        def follow() -> None:
            if self.picture and other.picture and self.picture.across[0] == other.picture.across[0]:
                self.box.setRange(other.box.viewRect(), padding=0)

        other.box.sigRangeChangedManually.connect(follow)

    def fit(self) -> None:
        if self.picture is not None:
            across, down = _extent(self.picture.across), _extent(self.picture.down)
            self.box.setRange(xRange=across, yRange=down, padding=0)

    def _draw(self, picture: Picture, floor: float | None) -> None:
        levels = levels_of(picture.values, floor)
        (x_range, y_range), size = self.box.viewRange(), self.box.size()
        columns, across, left, width = _visible(picture.across, x_range, size.width())
        rows, down, top, height = _visible(picture.down, y_range, size.height())
        flags = None if picture.flags is None else picture.flags[rows, columns]
        shown = shade(picture.values[rows, columns], flags, (down, across), levels, decibels=bool(floor))
        self.image.setImage(shown, autoLevels=False, levels=None)
        self.image.setRect(left, top, width * shown.shape[1], height * shown.shape[0])
        ends = (floor, 0.0) if floor else (levels[0] * picture.scale, levels[1] * picture.scale)
        unit = f"dB re {levels[1] * picture.scale:.3g} {picture.unit}" if floor else picture.unit
        if self._barred(ends, unit):
            self.bar.setLevels(ends)
            self.bar.axis.setLabel(html.escape(unit))

    def _clicked(self, event: Any) -> None:
        if event.button() == QtCore.Qt.MouseButton.LeftButton and not event.isAccepted():
            if event.double():
                self.fit()
                self.box.sigRangeChangedManually.emit([True, True])
            elif self.box.sceneBoundingRect().contains(event.scenePos()):
                at = self.box.mapSceneToView(event.scenePos())
                self._point(at.x(), at.y())

    def _point(self, across: float, down: float) -> None:
        if self.picture is not None:
            place = {self.picture.across[0]: across, self.picture.down[0]: down}
            self._pointed(**{name: value / _AXES[name][1] for name, value in place.items()})


def flag_name(flag: Flag) -> str:
    return flag.name.lower().replace("_", " ")


def _extent(axis: Axis) -> tuple[float, float]:
    """The outer edges of an axis's pixels, in the unit shown."""
    values = axis[1] * _AXES[axis[0]][1]
    half = (values[-1] - values[0]) / (values.size - 1) / 2 if values.size > 1 else 0.5
    return float(values[0] - half), float(values[-1] + half)


def _visible(axis: Axis, seen: list[float], dots: float) -> tuple[slice, int, float, float]:
    """The pixels in view, how many make a block of at least one dot, and the blocks' start and size."""
    (low, high), count = _extent(axis), axis[1].size
    step = (high - low) / count
    factor = min(max(math.ceil((seen[1] - seen[0]) / step / max(dots, 1)), 1), count)
    first = min(max(math.floor((seen[0] - low) / step), 0), count - 1) // factor * factor
    stop = max(min(math.ceil((seen[1] - low) / step) + factor, count), first + 1)
    return slice(first, stop), factor, low + first * step, factor * step
