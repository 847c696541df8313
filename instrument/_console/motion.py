"""Moving the probe: homing, jogging and going to a point."""

import math
from functools import partial

from PySide6 import QtWidgets

from .._scan.axes import TANK_AXES
from .remote import Remote
from .shown_axes import is_endless, position_box, shown_position
from .widgets import Quantity, Watch, button, column, form, heading, keep_place, label, remark, row, trigger

_AXES = tuple(TANK_AXES)
_JOGS = {"z-": "up", "z+": "down"}
_SYMBOLS = {"source": "x", "theta": "\N{GREEK SMALL LETTER THETA}"}


class MotionPanel(QtWidgets.QWidget):
    """Nothing moves but by a button. A click on a picture only fills in the point to go to.

    Each button has one place, whatever the readings say and whichever plane is scanned.
    """

    def __init__(self, station: Remote) -> None:
        super().__init__()
        self._station = station
        self.home = trigger("Home", lambda: station.command("home"))
        self._state = remark()
        self.step = Quantity("mm", "m", (0.001, 1000), decimals=3)
        self.step.setValue(1)
        self.turn = Quantity("deg", "rad", (0.001, 360), decimals=3)
        self.turn.setValue(10)
        self.go = trigger("Go to the point", self._go, "Click the map, or type the point")
        self.first = button("First corner", self._aim_at_start, "Take the scan's start as the point")
        self.jogs: dict[str, QtWidgets.QPushButton] = {}
        self.target = {axis: position_box(axis) for axis in _AXES}
        self._now = {axis: label(bold=True) for axis in _AXES}
        self._rows: dict[str, tuple[QtWidgets.QWidget, ...]] = {}
        grid = QtWidgets.QGridLayout()
        grid.setVerticalSpacing(3)
        for number, axis in enumerate(_AXES):
            self._now[axis].setMinimumWidth(84)
            self._rows[axis] = (
                label(axis),
                self._now[axis],
                *(self._jog_button(axis, sign) for sign in "-+"),
            )
            for place, part in enumerate(self._rows[axis]):
                grid.addWidget(part, number, place)
                if axis != "theta":  # few rigs have one, and a laptop has no room to spare
                    keep_place(part)
                part.setFixedWidth(44 if place > 1 else max(part.sizeHint().width(), part.minimumWidth()))
        self._steps = form(("Jog step", self.step), ("Turn step", self.turn))
        self._point = form(*self.target.items())
        keep_place(self.home)
        moving = (heading("Probe"), row(self.home, self._state), grid, self._steps)
        column(self, *moving, heading("Point"), row(self.first, self.go), self._point, None)
        self._fitted = Watch()
        self._moved = {axis: Watch() for axis in ("z", "theta", "source")}  # the map may not show these

    def _jog_button(self, axis: str, sign: str) -> QtWidgets.QPushButton:
        words = _JOGS.get(axis + sign, sign.replace("-", "\N{MINUS SIGN}") + _SYMBOLS.get(axis, axis))
        self.jogs[axis + sign] = trigger(words, partial(self._jog, axis, int(f"{sign}1")))
        return self.jogs[axis + sign]

    def aim(self, **place: float) -> None:
        """Fill in the point. On the axes left out it is where the probe is."""
        for axis, value in (shown_position(self._station) | place).items():
            self.target[axis].present(value)

    def refresh(self) -> None:
        station, position = self._station, shown_position(self._station)
        homed = bool(station.status.get("homed"))
        self.setEnabled(station.ready)
        self.go.setEnabled(homed)
        self.first.setEnabled(station.setup is not None and station.setup.scan is not None)
        self._state.setText("homed" if homed else "not homed")
        for axis, shown in TANK_AXES.items():
            reading = position.get(axis, 0.0) * shown.shown_scale
            self._now[axis].setText(f"{reading:z.3f} {shown.shown_unit}" if axis in position else "")
        if self._fitted(axes := station.axes):
            for axis, parts in self._rows.items():
                self._point.setRowVisible(self.target[axis], axis in axes)
                for part in parts:
                    part.setVisible(axis in axes)
            self._steps.setRowVisible(self.turn, "theta" in axes)
            self.setMinimumHeight(self.sizeHint().height())  # short of room it is cut off, never squeezed
        for axis, moved in self._moved.items():
            if moved(position.get(axis)):
                self.target[axis].present(position.get(axis, 0.0))

    def _aim_at_start(self) -> None:
        if self._station.setup is not None and (scan := self._station.setup.scan) is not None:
            self.aim(**{axis: span[0] for axis in _AXES if (span := scan.span(axis))})

    def _jog(self, axis: str, sign: int) -> None:
        step = self.turn if axis == "theta" else self.step
        self._station.command("jog", delta={axis: sign * step.si})

    def _go(self) -> None:
        here = self._station.position or {}
        point = {axis: self.target[axis].si for axis in here}
        if "theta" in point and is_endless(self._station):  # the short way round
            point["theta"] = here["theta"] + math.remainder(point["theta"] - here["theta"], math.tau)
        self._station.command("goto", position=point)
