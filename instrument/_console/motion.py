"""Moving the probe: homing, jogging and going to a point."""

from functools import partial

from PySide6 import QtWidgets

from .remote import Remote
from .widgets import Quantity, Watch, button, column, form, heading, keep_place, label, remark, row, trigger

POSITIONS = (-1e5, 1e5)  # millimetres
_AXES = ("x", "y", "z", "source")


class MotionPanel(QtWidgets.QWidget):
    """Nothing moves but by a button. A click on a picture only fills in the point to go to.

    Each button has one place, whatever the readings say and whichever axes the rig has.
    """

    def __init__(self, station: Remote) -> None:
        super().__init__()
        self._station = station
        self.home = trigger("Home", lambda: station.command("home"))
        self._state = remark()
        self.step = Quantity("mm", "m", (0.001, 1000), decimals=3)
        self.step.setValue(1)
        self.go = trigger("Go to the point", self._go, "Click the map, or type the point")
        self.first = button("First corner", self._aim_at_start, "Take the scan's start as the point")
        self.jogs: dict[str, QtWidgets.QPushButton] = {}
        self.target = {axis: Quantity("mm", "m", POSITIONS) for axis in _AXES}
        self._now = {axis: label(bold=True) for axis in _AXES}
        self._rows: dict[str, tuple[QtWidgets.QWidget, ...]] = {}
        grid = QtWidgets.QGridLayout()
        grid.setVerticalSpacing(3)
        for number, axis in enumerate(_AXES):
            grid.addWidget(name := label(axis), number, 0)
            grid.addWidget(self._now[axis], number, 1)
            self._now[axis].setMinimumWidth(84)
            keep_place(name, self._now[axis])
            for place, sign in enumerate("-+", 2):
                words = {"z-": "up", "z+": "down"}.get(
                    axis + sign, sign.replace("-", "\N{MINUS SIGN}") + axis.replace("source", "x")
                )
                self.jogs[axis + sign] = jog = trigger(words, partial(self._jog, axis, int(f"{sign}1")))
                keep_place(jog)
                jog.setFixedWidth(44)
                grid.addWidget(jog, number, place)
            self._rows[axis] = (name, self._now[axis], self.jogs[f"{axis}-"], self.jogs[f"{axis}+"])
        self._point = form(*self.target.items())
        keep_place(self.home)
        moving = (heading("Probe"), row(self.home, self._state), grid, form(("Jog step", self.step)))
        column(self, *moving, heading("Point"), row(self.first, self.go), self._point, None)
        self._fitted = Watch()
        self._moved = {axis: Watch() for axis in ("z", "source")}  # a click on the map says nothing of these

    def aim(self, **place: float) -> None:
        """Fill in the point. On the axes left out it is where the probe is."""
        for axis, value in ((self._station.position or {}) | place).items():
            self.target[axis].present(value)

    def refresh(self) -> None:
        station, position = self._station, self._station.position or {}
        homed = bool(station.status.get("homed"))
        self.setEnabled(station.ready)
        self.go.setEnabled(homed)
        self.first.setEnabled(station.setup is not None and station.setup.scan is not None)
        self._state.setText("homed" if homed else "not homed")
        for axis in _AXES:
            self._now[axis].setText(f"{position[axis] * 1e3:z.3f} mm" if axis in position else "")
        if self._fitted(axes := station.axes):
            for axis, parts in self._rows.items():
                self._point.setRowVisible(self.target[axis], axis in axes)
                for part in parts:
                    part.setVisible(axis in axes)
            self.setMinimumHeight(self.sizeHint().height())  # short of room it is cut off, never squeezed
        for axis, moved in self._moved.items():
            if moved(position.get(axis)):
                self.target[axis].present(position.get(axis, 0.0))

    def _aim_at_start(self) -> None:
        if self._station.setup is not None and (scan := self._station.setup.scan) is not None:
            start = {
                "x": scan.x and scan.x[0],
                "y": scan.y and scan.y[0],
                "z": scan.z,
                "source": scan.source and scan.source[0],
            }
            self.aim(**{axis: value for axis, value in start.items() if isinstance(value, float)})

    def _jog(self, axis: str, sign: int) -> None:
        self._station.command("jog", delta={axis: sign * self.step.si})

    def _go(self) -> None:
        self._station.command(
            "goto", position={axis: self.target[axis].si for axis in self._station.position or {}}
        )
