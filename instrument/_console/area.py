"""What the next scan covers, where it goes, and what it will cost."""

import datetime
import itertools
from functools import partial
from pathlib import Path
from typing import Any

from PySide6 import QtWidgets

from .._scan.layouts import LAYOUTS
from .._scan.path import MOST_LINES
from .._setup.units import format_quantity
from .motion import POSITIONS
from .remote import Remote
from .widgets import Choice, Quantity, Watch, button, column, form, heading, label, row

_STEPS = {"x": "step", "y": "step", "source": "source_step"}  # the key that each span needs


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class AreaPanel(QtWidgets.QWidget):
    def __init__(self, station: Remote, folder: Path) -> None:
        super().__init__()
        self._station = station
        self.corners = [button(f"Corner {n + 1} here", partial(self._teach, n)) for n in (0, 1)]
        self.ends = {
            axis: [Quantity("mm", "m", POSITIONS, partial(self._set_ends, axis), decimals=3) for _ in (0, 1)]
            for axis in _STEPS
        }
        self.lengths = {
            key: Quantity(
                "mm", "m", (low, 1e5), partial(self._set_length, key), decimals=3, step=0.25, nothing=word
            )
            for key, low, word in (
                ("z", -1e5, "as it is"),
                ("step", 0.001, ""),
                ("line_step", 0, "the same"),
                ("source_step", 0.001, ""),
            )
        }
        self.frames = Quantity("", "", (1, MOST_LINES), self._set_frames, decimals=0, step=10)
        self.frames.setToolTip("How many an array takes while it stands still. Every one is stored")
        self.along = Choice(["x", "y"], lambda axis: self._change(along=axis))
        self.pattern = Choice(["serpentine", "one-way"], lambda pattern: self._change(pattern=pattern))
        self.folder = QtWidgets.QLineEdit(str(_unused(folder / "scan")))
        self.estimate = label(wrap=True)
        self._rows: dict[str, Any] = {
            **{axis: row(*boxes) for axis, boxes in self.ends.items()},
            "z": self.lengths["z"],
            "Step": self.lengths["step"],
            "Line step": self.lengths["line_step"],
            "Source step": self.lengths["source_step"],
            "Lines along": row(self.along, self.pattern),
            "Frames": self.frames,
            "Save in": self.folder,
        }
        self._form = form(*self._rows.items())
        column(self, heading("Scan"), row(*self.corners), self._form, self.estimate, None)
        self._shown, self._started = Watch(), Watch()

    def start(self) -> None:
        self._station.command("start", folder=str(Path(self.folder.text().strip()).expanduser()))

    def refresh(self) -> None:
        station, status = self._station, self._station.status
        self.setEnabled(station.ready)
        for corner in self.corners:
            corner.setEnabled(bool(status.get("homed")))
        self.estimate.setText(_in_words(status.get("estimate")))
        if self._started(status.get("folder")) and status.get("folder") == self.folder.text():
            self.folder.setText(str(_unused(Path(self.folder.text()))))
        if station.setup is not None and station.in_step and self._shown(station.edits, station.position):
            scan, position = station.setup.scan, station.position or {}
            for axis, boxes in self.ends.items():  # an axis that the scan leaves out stays where it is
                for box, end in zip(
                    boxes, getattr(scan, axis, None) or [position.get(axis, 0.0)] * 2, strict=True
                ):
                    box.present(end)
            for key, box in self.lengths.items():
                value = getattr(scan, key, None)
                box.present(1e-3 if value is None and key in _STEPS.values() else value)
            self.frames.present(scan.frames if scan else 1)
            self._show_rows(station.axes, is_array=bool(station.setup.rig and station.setup.rig.array))
            if scan is not None:
                self.along.setCurrentText(scan.line_axis)
                self.pattern.setCurrentText(scan.pattern)

    def _show_rows(self, axes: list[str], *, is_array: bool) -> None:
        """Only what this rig can do."""
        shots, planar = "source" in axes, {"x", "y"} <= set(axes)
        shown = {
            **{axis: axis in axes for axis in (*self.ends, "z")},
            "Step": "x" in axes or "y" in axes,
            "Line step": planar and not shots,
            "Source step": shots,
            "Lines along": planar and not shots,
            "Frames": is_array,
        }
        for name, visible in shown.items():
            self._form.setRowVisible(self._rows[name], visible)
        for corner in self.corners:
            corner.setVisible(bool(axes))

    def _change(self, **changes: Any) -> None:
        """What the set-up lacks to go with ``changes`` is taken as the fields show it."""
        scan = self._station.setup.scan if self._station.setup else None
        if scan is None:
            changes = self._spans() | changes
        steps = {key for axis, key in _STEPS.items() if axis in changes and getattr(scan, key, None) is None}
        self._station.change({"scan": {key: self.lengths[key].written for key in steps} | changes})

    def _set_frames(self) -> None:
        self._station.change({"scan": {"frames": round(self.frames.value())}})

    def _spans(self) -> dict[str, list[str]]:
        fitted = self._station.position or {}
        return {axis: [box.written for box in boxes] for axis, boxes in self.ends.items() if axis in fitted}

    def _set_ends(self, axis: str) -> None:
        self._change(**{axis: self._spans()[axis]})

    def _set_length(self, key: str) -> None:
        self._change(**{key: None if self.lengths[key].blank else self.lengths[key].written})

    def _teach(self, corner: int) -> None:
        position = self._station.position or {}
        for axis in self._spans():
            self.ends[axis][corner].present(position[axis])
        height = {"z": format_quantity(position["z"], "m", 7)} if "z" in position else {}
        self._change(**self._spans(), **height)


def _unused(like: Path) -> Path:
    """The first free name that is ``like`` with another number at its end."""
    stem = like.name.rstrip("0123456789").removesuffix("-")
    names = (like.parent / f"{stem}-{number:03}" for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _in_words(estimate: dict[str, Any] | None) -> str:
    if estimate is None or "problem" in estimate:
        return str(estimate["problem"]) if estimate else ""
    size = format_quantity(estimate["bytes"], "B", 3)
    layout = LAYOUTS[estimate["kind"]]
    lines = layout.line_name + ("" if estimate["lines"] == 1 else "s")
    counts = f"{estimate['lines']:,} {lines} of {estimate['points']:,} {layout.traces_name}"
    return f"{counts}\nEstimated time {clock(estimate['seconds'])}, file size {size}"
