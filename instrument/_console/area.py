"""What the next scan covers, where it goes, and what it will cost."""

import datetime
import itertools
import math
from functools import partial
from pathlib import Path
from typing import Any

from PySide6 import QtWidgets

from .._scan.layouts import LAYOUTS
from .._scan.path import FROM_ABOVE, MOST_LINES
from .._setup.fields import Angular
from .._setup.scan_section import FULL_TURN_SLACK, ScanSection
from .._setup.units import format_quantity
from .remote import Remote
from .shown_axes import Plane, is_endless, planes_of, position_box, shown_position
from .widgets import Choice, Quantity, Watch, button, column, form, heading, label, row

# The key that each span needs, and what that is until the operator says otherwise.
_STEPS = {"x": "step", "y": "step", "z": "step", "theta": "theta_step", "source": "source_step"}
_USUAL = {"step": 1e-3, "theta_step": math.radians(2), "source_step": 1e-3}
_ONCE_ROUND = math.tau + FULL_TURN_SLACK


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class AreaPanel(QtWidgets.QWidget):
    """The axes of the chosen ``plane`` have two ends, and each of the others one position."""

    def __init__(self, station: Remote, folder: Path) -> None:
        super().__init__()
        self._station = station
        self.corners = [button(f"Corner {n + 1} here", partial(self._teach, n)) for n in (0, 1)]
        self.plane: Plane = FROM_ABOVE
        self.over = Choice((), self._choose_plane)
        self.ends = {
            axis: [position_box(axis, partial(self._set_ends, axis), decimals=3) for _ in (0, 1)]
            for axis in _STEPS
        }
        self.ends["z"][0].setSpecialValueText("as it is")
        self.lengths = {
            key: Quantity(
                unit, base, (low, 1e5), partial(self._set_length, key), decimals=3, step=0.25, nothing=word
            )
            for key, unit, base, low, word in (
                ("step", "mm", "m", 0.001, ""),
                ("line_step", "mm", "m", 0, "the same"),
                ("theta_step", "deg", "rad", 0.001, ""),
                ("source_step", "mm", "m", 0.001, ""),
            )
        }
        self.frames = Quantity("", "", (1, MOST_LINES), self._set_frames, decimals=0, step=10)
        self.frames.setToolTip("How many an array takes while it stands still. Every one is stored")
        self.along = Choice(["x", "y"], lambda axis: self._change(along=axis, **self._unit_bound()))
        self.pattern = Choice(["serpentine", "one-way"], lambda pattern: self._change(pattern=pattern))
        self.folder = QtWidgets.QLineEdit(str(_unused(folder / "scan")))
        self.estimate = label(wrap=True)
        self._rows: dict[str, Any] = {
            "Over": self.over,
            **{axis: row(*boxes) for axis, boxes in self.ends.items()},
            "Step": self.lengths["step"],
            "Line step": self.lengths["line_step"],
            "Angle step": self.lengths["theta_step"],
            "Source step": self.lengths["source_step"],
            "Lines along": row(self.along, self.pattern),
            "Frames": self.frames,
            "Save in": self.folder,
        }
        self._form = form(*self._rows.items())
        column(self, heading("Scan"), row(*self.corners), self._form, self.estimate, None)
        self._first_angle: float | None = None  # what the scanner counted when corner 1 was taught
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
            self._present(station.setup.scan or ScanSection())
            self._show_rows(station.axes, is_array=bool(station.setup.rig and station.setup.rig.array))

    def _present(self, scan: ScanSection) -> None:
        planes, position = planes_of(self._station), shown_position(self._station)
        needed = {*scan.moving, *([scan.along] if scan.along else [])}
        suiting = [plane for plane in planes.values() if needed <= set(plane)]
        if self.plane not in suiting:
            self.plane = suiting[0] if suiting else scan.plane
        self.over.offer(list(planes), next((name for name in planes if planes[name] == self.plane), None))
        for axis, boxes in self.ends.items():  # an axis that the scan leaves out stays where it is
            here = None if axis == "z" and axis not in self.plane else position.get(axis, 0.0)
            for box, end in zip(boxes, scan.span(axis) or (here, here), strict=True):
                box.present(end)
        for key, value in self._steps_of(scan).items():
            self.lengths[key].present(value or _USUAL.get(key))
        self.frames.present(scan.frames)
        self.along.offer(list(self.plane), scan.line_axis)
        self.pattern.setCurrentText(scan.pattern)

    def _steps_of(self, scan: ScanSection) -> dict[str, float | None]:
        """The steps as the fields have them: angles in ``theta_step``, wherever the set-up gave them."""
        lengths = [step for step in (scan.step, scan.line_step) if step and not isinstance(step, Angular)]
        if "theta" in self.plane and scan.step_of(self.plane[1]):
            lengths = [scan.step_of(self.plane[1]) or 0.0]
        angles = [step for step in (scan.step, scan.line_step) if isinstance(step, Angular)]
        return {
            "step": next(iter(lengths), None),
            "line_step": next(iter(lengths[1:]), None),
            "theta_step": scan.step_of("theta") or next(iter(angles), None),
            "source_step": scan.source_step,
        }

    def _is_spanned(self, axis: str) -> bool:
        return axis in self.plane or axis == "source"

    def _show_rows(self, axes: list[str], *, is_array: bool) -> None:
        """Only what this rig can do."""
        shots, spanned = "source" in axes, set(self.plane) & set(axes)
        planar = len(spanned) == 2 and not shots
        shown = {
            "Over": self.over.count() > 1,
            **{axis: axis in axes for axis in self.ends},
            "Step": bool(spanned - {"theta"}),
            "Line step": planar and "theta" not in spanned,
            "Angle step": "theta" in spanned,
            "Source step": shots,
            "Lines along": planar,
            "Frames": is_array,
        }
        for name, visible in shown.items():
            self._form.setRowVisible(self._rows[name], visible)
        for axis, (_, last) in self.ends.items():
            last.setVisible(axis in axes and self._is_spanned(axis))
        for corner in self.corners:
            corner.setVisible(bool(axes))

    def _change(self, **changes: Any) -> None:
        """What the set-up lacks to go with ``changes`` is taken as the fields show it."""
        scan = self._station.setup.scan if self._station.setup else None
        if scan is None:
            scan, changes = ScanSection(), self._spans() | changes
        steps = self._steps_of(scan)
        written: dict[str, str | None] = {}
        if "theta" in self.plane or scan.step_of("theta"):  # so that they hold whichever way the lines run
            for key, step in steps.items():
                written[key] = format_quantity(step, "rad" if key == "theta_step" else "m") if step else None
        for axis, key in _STEPS.items():
            if axis in changes and self._is_spanned(axis) and steps[key] is None:
                written[key] = self.lengths[key].written
        self._station.change({"scan": written | changes})

    def _unit_bound(self) -> dict[str, None]:
        """Drops the keys that are in the unit of the lines' axis, where that may change."""
        return dict.fromkeys(("run_up", "tolerance") if "theta" in self.plane else ())

    def _choose_plane(self, name: str) -> None:
        dropped = self._unit_bound()
        self.plane = planes_of(self._station)[name]
        position = shown_position(self._station)
        if "z" in self.plane and "z" in position and self.ends["z"][0].blank:
            for box in self.ends["z"]:
                box.present(position["z"])
        self._shown.reset()
        self._change(**self._spans(), along=None, **(dropped | self._unit_bound()))

    def _set_frames(self) -> None:
        self._station.change({"scan": {"frames": round(self.frames.value())}})

    def _spans(self) -> dict[str, list[str] | str | None]:
        """The two ends or the one position of each axis of the rig, as the fields have them."""
        spans: dict[str, list[str] | str | None] = {}
        for axis in self._station.position or {}:
            first, last = self.ends[axis]
            if first.blank:
                spans[axis] = None
            else:
                spans[axis] = [first.written, last.written] if self._is_spanned(axis) else first.written
        return spans

    def _set_ends(self, axis: str) -> None:
        if axis == "theta":
            self._first_angle = None
        self._change(**{axis: self._spans()[axis]})

    def _set_length(self, key: str) -> None:
        self._change(**{key: None if self.lengths[key].blank else self.lengths[key].written})

    def _teach(self, corner: int) -> None:
        position = shown_position(self._station)
        if "theta" in self.plane and corner and is_endless(self._station):  # the way that the table went
            first, taught = self.ends["theta"][0].si, self._first_angle
            turned = (self._station.position or {})["theta"] - (first if taught is None else taught)
            position["theta"] = first + (turned if abs(turned) < _ONCE_ROUND else math.fmod(turned, math.tau))
        elif not corner:
            self._first_angle = (self._station.position or {}).get("theta")
        for axis, value in position.items():
            self.ends[axis][corner if self._is_spanned(axis) else 0].present(value)
        self._change(**self._spans())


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
    text = f"{counts}\nEstimated time {clock(estimate['seconds'])}, file size {size}"
    if assumed := estimate.get("assumed"):
        text += f"\nAssumed, and not timed on this rig: {' and '.join(assumed)}"
    return text
