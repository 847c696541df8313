"""The C-scans and B-scans: raw on the left, focused on the right."""

from functools import partial
from typing import Any

import numpy as np
from PySide6 import QtCore, QtWidgets

from .._stream.messages import Message
from .gather import Gather
from .image_copy import Layout, Scene
from .lines import RawLine, by_depth
from .plane import MARK_COLOURS, Picture, Plane, flag_name
from .widgets import FAINT, Choice, Quantity, Watch, check, column, label, row

# What each map is called: its kind in the stream, and for all but amplitudes the unit it is shown in.
_MAPS = {
    "Amplitude": ("amplitude", "", 1.0),
    "Time of flight": ("time", "µs", 1e6),
    "Depth": ("depth", "mm", 1e3),
    "Thickness": ("thickness", "mm", 1e3),
}
IN_GATE, SLICE, PROJECTION = "In the gate", "Slice", "Max projection"
_WIDEST = 4  # a section of an array or a stack keeps its true shape, up to this ratio of width to height


class Images(QtWidgets.QWidget):
    """A single line has no C-scans, so its B-scans get all the room.

    ``line`` holds the A-scans at the cursor, and ``trace`` says which of them it is on.
    """

    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self._scene = scene
        self.line: RawLine | None = None
        self.trace: int | None = None
        self.gate, self.kind = Choice(), Choice(_MAPS)
        self.gate.setMinimumWidth(110)
        self.plan_mode = Choice([IN_GATE, "Depth slice", PROJECTION])
        self.side_axis, self.side_mode = Choice(["x-z", "y-z"]), Choice([SLICE, PROJECTION])
        self.raw_plan = Plane("Raw C-scan", scene.point_at, self.kind)
        self.plan = Plane("Focused C-scan", scene.point_at, self.plan_mode)
        self.raw_side = Plane("Raw B-scan", scene.point_at)
        self.condition = Choice()
        self.condition.setMinimumWidth(170)
        self.condition.setToolTip("The imaging condition")
        self.side = Plane("Focused B-scan", scene.point_at, self.side_axis, self.side_mode, self.condition)
        self.gather = Gather(scene)
        self.planes = self.raw_plan, self.plan, self.raw_side, self.side
        self.floor = Quantity("dB", "dB", (6, 120), decimals=0, step=6)
        self.floor.setValue(40)
        self.floor.setMinimumWidth(56)
        self.follow = check("Follow", lambda on: setattr(scene, "following", on))
        self.follow.setToolTip("Move the cursor with the scan, and then to the strongest indication")
        self.place = {
            axis: Quantity("mm", "m", (-1e5, 1e5), partial(self._typed, axis), step=0.5) for axis in "xyz"
        }
        self._plans, sides = QtWidgets.QWidget(), QtWidgets.QWidget()
        for holder, pair in ((self._plans, self.planes[:2]), (sides, self.planes[2:])):
            column(holder, both := row(*pair))
            for number, plane in enumerate(pair):
                both.setStretch(number, 1)
                plane.zoom_with(pair[1 - number])
                plane.decibels.setChecked(holder is sides)
        self._sides = both
        self._sides.insertWidget(0, self.gather, 1)
        rows = QtWidgets.QSplitter(QtCore.Qt.Orientation.Vertical, childrenCollapsible=False)
        rows.addWidget(self._plans)
        rows.addWidget(sides)
        rows.setSizes([5800, 4200])
        cursor = [
            part
            for axis, box in self.place.items()
            for part in (label("depth" if axis == "z" else axis), box)
        ]
        gate, legend = (label("Gate"), self.gate), _legend()
        self._for_maps = (*gate, *legend)
        tools = (*gate, None, *cursor, self.follow, None, label("Range"), self.floor, None, *legend)
        column(self, row(*tools), rows).setStretch(1, 1)
        self._laid_out, self._moved, self._picked = Watch(), Watch(), Watch()

    def refresh(self) -> None:
        scene, layout, floor = self._scene, self._scene.layout, -self.floor.value()
        if self._laid_out(layout, scene.is_stack):
            self._arrange(layout)
        self.follow.setChecked(scene.following)
        if layout is None:
            self.line = None
            self.side.curve.hide()
            for plane in (*self.planes, self.gather):
                plane.show_picture(None, None, floor)
                plane.show_cursor(scene.cursor)
            return
        self._follow(layout)
        if layout.info.layout.is_section:
            raster = layout.info.raster
            self.line, self.trace = self._raw_line(layout), raster.points.nearest(scene.cursor[raster.along])
            self.raw_side.show_picture(self.line.picture if self.line else None, None, floor)
        else:
            self.gather.refresh(layout, floor)
            self.line, self.trace = self.gather.line, self.gather.trace
        if not self._plans.isHidden():
            self._show_plans(layout, floor)
        self._show_stack(layout)
        cut = "y" if self.side_axis.currentText() == "x-z" else "x"
        self.side.show_picture(self._section(layout, cut, self.side_mode.currentText()), None, floor)
        top, bottom = layout.gate_depths[self.gate.currentIndex()] if layout.gates else (-np.inf, np.inf)
        outside = bottom < layout.axes["z"][0] or top > layout.axes["z"][-1]
        notes = {
            self.plan: "the gate is outside the focused depths" if outside else "",
            self.raw_side: scene.refusal("line").rpartition(": ")[2],
        }
        for plane in self.planes:
            plane.show_cursor(scene.cursor, notes.get(plane, ""))
        self._show_cursor()

    def _show_cursor(self) -> None:
        scene, scale = self._scene, self._scene.scale
        if self._moved(dict(scene.cursor), scale):
            shown = scene.cursor | ({"z": float(scale.depth_at_z(scene.cursor["z"]))} if scale else {})
            for axis, box in self.place.items():
                box.present(shown[axis])
            for plane in (self.raw_side, self.side):
                plane.upright.mark(scale)

    def show_gate_at(self, z: float) -> None:
        """Change to a gate that covers the depth ``z``, unless the present one does or none does."""
        depths = self._scene.layout.gate_depths if self._scene.layout else []
        covering = [number for number, (top, bottom) in enumerate(depths) if top <= z <= bottom]
        if covering and self.gate.currentIndex() not in covering:
            self.gate.setCurrentIndex(covering[0])

    def _typed(self, axis: str) -> None:
        value, scale = self.place[axis].si, self._scene.scale
        if axis == "z" and scale is not None:
            value = float(scale.z_at_depth(value))
        self._scene.point_at(**{axis: value})
        self._moved.reset()

    def _arrange(self, layout: Layout | None) -> None:
        number = max(self.gate.currentIndex(), 0)
        self.gate.offer([gate["name"] for gate in layout.gates] if layout else [])
        self.gate.setCurrentIndex(min(number, self.gate.count() - 1))
        is_raster, is_stack = layout is None or layout.info.layout.is_section, self._scene.is_stack
        self.raw_side.setVisible(is_raster)
        self.gather.setVisible(not is_raster)
        self.condition.setVisible(is_stack)
        self.side.title.setText("Stack" if is_stack else "Focused B-scan")
        if layout is None:
            return
        is_volume = layout.is_volume
        self._sides.setStretchFactor(self.side, 1 if is_raster or is_volume else 2)
        for part in self._for_maps:
            part.setVisible(is_raster or is_volume)
        for part in (self._plans, self.side_axis, self.side_mode):
            part.setVisible(is_volume)
        self.raw_plan.setVisible(bool(layout.gates))
        if not is_volume:
            self.side_axis.setCurrentText("y-z" if layout.axes["y"].size > 1 else "x-z")
        elif self.side.picture is None:
            self.side_axis.setCurrentText(f"{layout.info.raster.along}-z" if is_raster else "x-z")
        for axis, values in layout.axes.items():
            self.place[axis].setSingleStep(float(np.ptp(values)) * 1e3 / max(values.size - 1, 1))

    def _follow(self, layout: Layout) -> None:
        scene, told, raster = self._scene, self._scene.progress, layout.info.raster
        if not (scene.following and told.get("imaged") and told["state"] != "saved") or scene.is_stack:
            return
        if layout.info.layout.is_section:
            scene.lead(**{raster.across: raster.lines.start + raster.lines.step * (told["imaged"] - 1)})
        else:
            x, y, _ = layout.info.positions(told["imaged"] - 1)[0]
            scene.lead(x=x, y=y)

    def _show_stack(self, layout: Layout) -> None:
        """Offer a stack's imaging conditions, and draw the interface that rio has picked."""
        scene, used, depths = self._scene, self._scene.parameters, None
        self.condition.offer(used.get("conditions", []))
        if used.get("method") == "rio" and used["conditions"]:
            depths = scene.fetch(
                "pick", "extra", scene.volume_version, lambda got: got.array, name="interface"
            )
        fits = depths is not None and depths.shape == layout.axes["x"].shape
        self.side.curve.setVisible(fits)
        if self._picked(fits, same=depths) and depths is not None and fits:
            self.side.curve.setData(layout.axes["x"] * 1e3, depths * 1e3)

    def _show_plans(self, layout: Layout, floor: float) -> None:
        scene, gate, mode = self._scene, self.gate.currentIndex(), self.plan_mode.currentText()
        on_plan = partial(
            Picture, across=("x", layout.axes["x"]), down=("y", layout.axes["y"]), true_shape=True
        )
        kind, unit, scale = _MAPS[self.kind.currentText()]
        values, volts, raw = scene.shown_map(gate, kind), layout.info.coding.unit, None
        if values is not None:
            flags = scene.map(gate, "flags")
            raw = on_plan(values, unit=unit or volts, scale=scale, flags=flags, is_amplitude=not unit)
        self.raw_plan.show_picture(raw, (scene.version, gate, kind, scene.parameters.get("face")), floor)
        if mode == IN_GATE and (values := scene.map(gate, "focused")) is not None:
            self.plan.show_picture(on_plan(values, unit=volts), (scene.version, gate), floor)
        else:
            self.plan.show_picture(self._section(layout, "z", mode), None, floor)
        raster, focused = layout.info.raster, scene.progress.get("focused", 0)
        self.plan.front.setVisible(
            layout.info.layout.is_section and focused < scene.progress.get("imaged", 0)
        )
        if self.plan.front.angle != (angle := 0 if raster.along == "x" else 90):
            self.plan.front.setAngle(angle)
        self.plan.front.setValue((raster.lines.start + raster.lines.step * (focused - 0.5)) * 1e3)

    def _section(self, layout: Layout, cut: str, mode: str) -> Picture | None:
        """The volume sliced across ``cut`` at the cursor, or its largest value along ``cut``."""

        def digest(reply: Message) -> Picture | None:
            across, down = ((name, layout.axes[name]) for name in "xyz" if name != cut)
            values = reply.array if cut == "z" or reply.array is None else reply.array.T
            if values is None or values.shape != (down[1].size, across[1].size):
                return None
            fills = (
                layout.info.layout.is_section
                or layout.is_volume
                or np.ptp(across[1]) > _WIDEST * np.ptp(down[1])
            )
            return Picture(
                np.ascontiguousarray(values), across, down, unit, true_shape=cut == "z" or not fills
            )

        scene, unit, whole = self._scene, self._scene.unit, mode in (PROJECTION, IN_GATE)
        topic = "section"
        fields: dict[str, Any] = (
            {"index": 0, "last": layout.axes[cut].size - 1} if whole else {"index": scene.index(cut)}
        )
        name, version = "plan" if cut == "z" else "side", (layout, scene.volume_version)
        fields["axis"] = cut
        if scene.is_stack and self.condition.count():
            topic, fields = "extra", {"name": self.condition.currentText()}
        eager = layout.info.frames > 1 and not whole  # a live image
        found: Picture | None = scene.fetch(name, topic, version, digest, eager=eager, **fields)
        return found

    def _raw_line(self, layout: Layout) -> RawLine | None:
        scene, raster = self._scene, layout.info.raster
        stored, index = scene.progress.get("stored", 0), raster.lines.nearest(scene.cursor[raster.across])
        if not 0 <= index < stored:
            return None
        scale = scene.scale
        digest = partial(by_depth, layout.info, scale, layout.axes["z"])
        version = layout, scale and (scale.medium, scale.pulse_delay)
        found: RawLine | None = scene.fetch("line", "line", version, digest, index=index)
        return found


def _legend() -> list[QtWidgets.QWidget]:
    parts: list[QtWidgets.QWidget] = []
    for flag, colour in MARK_COLOURS.items():
        swatch = label()
        swatch.setFixedSize(11, 11)
        swatch.setStyleSheet(f"background: {colour}; border: 1px solid {FAINT}")
        parts += [swatch, label(flag_name(flag), colour=FAINT)]
    return parts
