"""Adding, removing and editing gates, and the time-corrected gain."""

import itertools
import math
from functools import partial
from typing import Any

from PySide6 import QtCore, QtGui, QtWidgets

from .._scan.depths import INTERFACE
from .._setup.units import format_quantity
from .ascan import AScan
from .gating import Gating
from .widgets import GATE_COLOURS, Choice, Quantity, Watch, button, check, column, form, heading, remark, row

_FIXED = "the firing"
_TIMES = (-1e6, 1e6)


def _written(seconds: float) -> str:
    return format_quantity(round(seconds, 9), "s")


class GatePanel(QtWidgets.QWidget):
    def __init__(self, gating: Gating, ascan: AScan) -> None:
        super().__init__()
        self._gating, self._ascan = gating, ascan
        self.list = QtWidgets.QListWidget()
        self.list.setFixedHeight(84)
        self.list.currentRowChanged.connect(lambda number: setattr(gating, "selected", max(number, 0)))
        self.add, self.remove = button("Add gate", self._add), button("Remove", self._remove)
        self.name = QtWidgets.QLineEdit(maxLength=64)
        self.name.editingFinished.connect(self._rename)
        self.start = Quantity("us", "s", _TIMES, lambda: self._set(start=self.start.written), step=0.5)
        self.end = Quantity("us", "s", _TIMES, lambda: self._set(end=self.end.written), step=0.5)
        self.channel = Choice(chosen=lambda name: self._set(channel=name))
        self.follow = Choice(chosen=self._follow)
        self.mode = Choice(["peak", "first-peak", "crossing"], lambda mode: self._set(mode=mode))
        self.signal = Choice(["rectified", "envelope"], lambda signal: self._set(signal=signal))
        self.threshold = Quantity(
            "V", "V", (0, 1e6), lambda: self._set(threshold=self.threshold.written), decimals=3, step=0.01
        )
        self.threshold.setSpecialValueText("none")
        self._fields = QtWidgets.QWidget()
        rows = [("Name", self.name), ("Channel", self.channel), ("Counts from", self.follow)]
        rows += [("Start", self.start), ("End", self.end)]
        rows += [("Measures", self.mode), ("Signal", self.signal), ("Threshold", self.threshold)]
        self._form = form(*rows)
        column(self._fields, self._form)
        self._hint, self.gain = remark(wrap=True), GainEditor(gating, ascan)
        column(
            self, self.list, row(self.add, self.remove), self._fields, self._hint, self.gain, None, margin=8
        )
        self._shown = Watch()

    def refresh(self) -> None:
        gating, gates = self._gating, self._gating.current.gates
        self.setEnabled(gating.editable)
        if (analysis := self._ascan.analysis) is not None:
            self.threshold.setSuffix(f" {analysis.trace.unit}")
        if not self._shown(gating.version, gating.selected):
            return
        self.gain.refresh()
        with QtCore.QSignalBlocker(self.list):
            if [gate.name for gate in gates] != [self.list.item(n).text() for n in range(self.list.count())]:
                self.list.clear()
                for gate, colour in zip(gates, itertools.cycle(GATE_COLOURS)):
                    item = QtWidgets.QListWidgetItem(gate.name, self.list)
                    item.setData(QtCore.Qt.ItemDataRole.DecorationRole, QtGui.QColor(colour))
            self.list.setCurrentRow(gating.selected)
        for part in (self._fields, self.remove):
            part.setEnabled(bool(gates))
        self._hint.setText(
            "Drag a gate or its edges on the A-scan."
            if gates
            else "With no gate, a C-scan gets one per layer."
        )
        channels = gating.channels
        self._form.setRowVisible(self.channel, len(channels) > 1)
        if gates:
            gate = gates[gating.selected]
            self.channel.offer(channels, gate.channel or channels[0])
            leaders = dict.fromkeys([INTERFACE, *(other.name for other in gates)])
            self.follow.offer([_FIXED, *(n for n in leaders if n != gate.name)], gate.follow or _FIXED)
            if not self.name.isModified():
                self.name.setText(gate.name)
            self.mode.setCurrentText(gate.mode)
            self.signal.setCurrentText(gate.gate().signal)
            for key in ("start", "end", "threshold"):
                getattr(self, key).present(getattr(gate, key))

    def _set(self, **changes: Any) -> None:
        self._gating.edit_gate(self._gating.selected, **changes)

    def _rename(self) -> None:
        if self.name.isModified():
            self.name.setModified(False)
            self._set(name=self.name.text().strip())

    def _follow(self, leader: str) -> None:
        """The gate stays where it is on this A-scan, and counts from elsewhere."""
        gate, analysis = self._gating.current.gates[self._gating.selected], self._ascan.analysis
        follow = leader if self.follow.currentIndex() else None
        times = analysis.times if analysis else {}
        old, new = (times.get(name, math.nan) if name else 0.0 for name in (gate.follow, follow))
        shift = old - new if math.isfinite(old - new) else 0.0
        self._set(follow=follow, start=_written(gate.start + shift), end=_written(gate.end + shift))

    def _add(self) -> None:
        gates, (first, span) = self._gating.gates, self._ascan.record()
        taken = {gate["name"] for gate in gates}
        name = next(name for n in itertools.count(len(gates) + 1) if (name := f"gate {n}") not in taken)
        start = first + span * (0.4 + 0.15 * len(gates)) % (0.85 * span)
        self._gating.selected = len(gates)
        gate = {"name": name, "start": _written(start), "end": _written(start + span / 8)}
        if (shown := self._ascan.analysis) is not None and (channel := shown.trace.channels[0]):
            gate["channel"] = channel
        self._gating.edit(gates=[*gates, gate])

    def _remove(self) -> None:
        gates = self._gating.gates
        del gates[self._gating.selected]
        self._gating.edit(gates=gates)


class GainEditor(QtWidgets.QWidget):
    """One row for each point of the time-corrected gain."""

    def __init__(self, gating: Gating, ascan: AScan) -> None:
        super().__init__()
        self._gating, self._ascan = gating, ascan
        self.points: list[tuple[Quantity, Quantity]] = []
        self._grid = QtWidgets.QGridLayout()
        self.from_interface = check("Times count from the interface", lambda on: self._send(self._current()))
        self.add = button("Add point", self._add)
        self.remove = button("Remove last", lambda: self._send(self._current()[:-1]))
        column(
            self, heading("Time-corrected gain"), self._grid, self.from_interface, row(self.add, self.remove)
        )

    def refresh(self) -> None:
        gain, points = self._gating.current.time_gain, self._current()
        while len(self.points) < len(points):
            edited = partial(self._edited, len(self.points))
            pair = Quantity("us", "s", _TIMES, edited), Quantity("dB", "dB", (-200, 200), edited, decimals=1)
            for place, box in enumerate(pair):
                self._grid.addWidget(box, len(self.points), place)
            self.points.append(pair)
        for number, pair in enumerate(self.points):
            for place, box in enumerate(pair):
                box.setVisible(number < len(points))
                box.present(points[number][place] if number < len(points) else 0.0)
        self.remove.setEnabled(gain is not None)
        if gain is not None:
            self.from_interface.setChecked(gain.from_interface)

    def _current(self) -> list[tuple[float, float]]:
        gain = self._gating.current.time_gain
        return [(point.time, point.gain) for point in gain.points] if gain else []

    def _edited(self, number: int) -> None:
        points = self._current()
        points[number] = self.points[number][0].si, self.points[number][1].si
        self._send(points)

    def _add(self) -> None:
        points, (first, span) = self._current(), self._ascan.record()
        start = 0.0 if self.from_interface.isChecked() else first
        self._send([*points, (points[-1][0] + span / 4, points[-1][1]) if points else (start, 0.0)])

    def _send(self, points: list[tuple[float, float]]) -> None:
        tables = [{"time": _written(time), "gain": f"{gain:g} dB"} for time, gain in points]
        gain = {"points": tables, "from_interface": self.from_interface.isChecked()}
        self._gating.edit(time_gain=gain if points else None)
