"""The C-scans and B-scans: raw on the left, focused on the right."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PySide6 import QtCore, QtWidgets

from .._scan.axes import TANK_AXES
from .._stream.messages import Message
from .gather import Gather
from .image_copy import Layout, Scene
from .lines import RawLine, section_of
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
    """A focused line has no C-scans, and a scan that is not focused has only the raw views.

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
        self.channel = Choice()
        self.channel.setMinimumContentsLength(8)
        self.channel.setToolTip("The channel of the raw B-scan and of the A-scan")
        self.raw_side = Plane("Raw B-scan", scene.point_at, self.channel)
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
        self.place["theta"] = Quantity("deg", "rad", (-1e5, 1e5), partial(self._typed, "theta"))
        self._place_names = {axis: label(axis) for axis in self.place}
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
        cursor = [part for axis, box in self.place.items() for part in (self._place_names[axis], box)]
        gate, legend = (label("Gate"), self.gate), _legend()
        self._for_maps = (*gate, *legend)
        tools = (*gate, None, *cursor, self.follow, None, label("Range"), self.floor, None, *legend)
        column(self, row(*tools), rows).setStretch(1, 1)
        self._laid_out, self._moved, self._picked = Watch(), Watch(), Watch()
        self._gated = Watch()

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
        if self._gated(channel := layout.channel_of(self.gate.currentIndex())):
            self.channel.setCurrentIndex(channel)
        if layout.info.layout.is_section:
            raster = layout.info.raster
            self.line, self.trace = self._raw_line(layout), raster.points.nearest(scene.cursor[raster.along])
            self.raw_side.show_picture(self.line.picture if self.line else None, None, floor)
        else:
            self.gather.refresh(layout, floor)
            self.line, self.trace = self.gather.line, self.gather.trace
        if not self._plans.isHidden():
            self._show_raw_plan(layout, floor)
        notes = {self.raw_side: scene.refusal("line").rpartition(": ")[2]}
        if layout.is_focused:
            if not self._plans.isHidden():
                self._show_focused_plan(layout, floor)
            self._show_stack(layout)
            cut = "y" if self.side_axis.currentText() == "x-z" else "x"
            self.side.show_picture(self._section(layout, cut, self.side_mode.currentText()), None, floor)
            notes[self.plan] = self._why_blank(layout)
        for plane in self.planes:
            plane.show_cursor(scene.cursor, notes.get(plane, ""))
        self._show_cursor()

    def _why_blank(self, layout: Layout) -> str:
        """What keeps the gate from having a focused C-scan, if anything."""
        depths = layout.gate_depths[self.gate.currentIndex()] if layout.gates else [-np.inf, np.inf]
        if depths is None:
            return "the gate's channel is not focused"
        outside = depths[1] < layout.axes["z"][0] or depths[0] > layout.axes["z"][-1]
        return "the gate is outside the focused depths" if outside else ""

    def _show_cursor(self) -> None:
        scene, scale = self._scene, self._scene.scale
        by_depth = self.raw_side.picture is not None and self.raw_side.picture.down[0] == "z"
        if self._moved(dict(scene.cursor), scale, by_depth):
            shown = scene.cursor | ({"z": float(scale.depth_at_z(scene.cursor["z"]))} if scale else {})
            for axis, box in self.place.items():
                box.present(shown[axis])
            self.raw_side.upright.mark(scale if by_depth else None)
            self.side.upright.mark(scale)

    def show_gate_at(self, z: float) -> None:
        """Change to a gate that covers the depth ``z``, unless the present one does or none does."""
        depths = self._scene.layout.gate_depths if self._scene.layout else []
        covering = [number for number, ends in enumerate(depths) if ends and ends[0] <= z <= ends[1]]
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
        has_area, is_focused = layout.has_area, layout.is_focused
        self.kind.offer([*_MAPS, *(feature["name"] for feature in layout.features)])
        self.channel.offer([channel.name for channel in layout.info.channels])
        self.channel.setVisible(self.channel.count() > 1)
        self._sides.setStretchFactor(self.side, 1 if is_raster or has_area else 2)
        for part in self._for_maps:
            part.setVisible(is_raster or has_area)
        self._plans.setVisible(has_area or bool(layout.features) or not is_focused)
        self.raw_plan.setVisible(bool(layout.gates or layout.features))
        self.side.setVisible(is_focused)
        for part in (self.plan, self.side_axis, self.side_mode):
            part.setVisible(has_area and is_focused)
        if is_focused and not has_area:
            self.side_axis.setCurrentText("y-z" if layout.axes["y"].size > 1 else "x-z")
        elif self.side.picture is None:
            self.side_axis.setCurrentText(f"{layout.info.raster.along}-z" if is_raster else "x-z")
        self._place_names["z"].setText("depth" if is_focused else "z")
        for axis, box in self.place.items():
            for part in (self._place_names[axis], box):
                part.setVisible(axis in layout.axes)
        for axis, values in layout.axes.items():
            step = float(np.ptp(values)) / max(values.size - 1, 1)
            self.place[axis].setSingleStep(step * TANK_AXES[axis].shown_scale)

    def _follow(self, layout: Layout) -> None:
        scene, told, raster = self._scene, self._scene.progress, layout.info.raster
        if not (scene.following and told.get("imaged") and told["state"] != "saved") or scene.is_stack:
            return
        if layout.info.layout.is_section:
            scene.lead(**{raster.across: raster.lines.start + raster.lines.step * (told["imaged"] - 1)})
        else:
            x, y = layout.info.positions(told["imaged"] - 1)[0, :2]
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

    def _show_raw_plan(self, layout: Layout, floor: float) -> None:
        scene, gate, raw = self._scene, self.gate.currentIndex(), None
        if (number := self.kind.currentIndex() - len(_MAPS)) >= 0:
            if (values := scene.feature(number)) is not None:
                raw = _on_plan(layout, values, unit=layout.features[number]["unit"], is_amplitude=False)
            self.raw_plan.show_picture(raw, None, floor)
            return
        kind, unit, scale = _MAPS[self.kind.currentText()]
        if (values := scene.shown_map(gate, kind)) is not None:
            volts = layout.info.channels[layout.channel_of(gate)].coding.unit
            flags = scene.map(gate, "flags")
            raw = _on_plan(
                layout, values, unit=unit or volts, scale=scale, flags=flags, is_amplitude=not unit
            )
        self.raw_plan.show_picture(raw, (scene.version, gate, kind, scene.parameters.get("face")), floor)

    def _show_focused_plan(self, layout: Layout, floor: float) -> None:
        scene, gate, mode = self._scene, self.gate.currentIndex(), self.plan_mode.currentText()
        if mode == IN_GATE and (values := scene.map(gate, "focused")) is not None:
            self.plan.show_picture(_on_plan(layout, values, unit=scene.unit), (scene.version, gate), floor)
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
                or layout.has_area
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
        channel = self.channel.currentIndex()
        scale = scene.scale_on(channel)
        depths = None if scale is None else (scale, layout.axes["z"])
        digest = partial(section_of, layout.info, channel, depths)
        version = layout, channel, scale and (scale.medium, scale.pulse_delay)
        found: RawLine | None = scene.fetch("line", "line", version, digest, index=index)
        return found


def _on_plan(layout: Layout, values: NDArray[np.float32], **look: Any) -> Picture:
    """A map, in its true shape where it has one."""
    columns, rows = plane = layout.info.raster.plane
    axes = (columns, layout.axes[columns]), (rows, layout.axes[rows])
    return Picture(values, *axes, true_shape=layout.has_area and "theta" not in plane, of_probe=True, **look)


def _legend() -> list[QtWidgets.QWidget]:
    parts: list[QtWidgets.QWidget] = []
    for flag, colour in MARK_COLOURS.items():
        swatch = label()
        swatch.setFixedSize(11, 11)
        swatch.setStyleSheet(f"background: {colour}; border: 1px solid {FAINT}")
        parts += [swatch, label(flag_name(flag), colour=FAINT)]
    return parts
