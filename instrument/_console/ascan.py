"""The A-scan, live or at the cursor, with gates that can be dragged."""

import math
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6 import QtCore, QtWidgets

from echotank import imaging

from .._scan.depths import INTERFACE
from .._setup.channels import channels_of
from .._setup.processing import GateSection
from .._setup.units import format_quantity
from .._stream.ascans import ascans_in
from .attachment import Desk
from .clipping import clipped
from .gating import Gating
from .lines import RawLine
from .link import Worker
from .plane import cursor_line, flag_name, header, plain_axes
from .traces import FORMS, RF, SPECTRUM, SPECTRUM_FLOOR, Analysis, Trace, analyse
from .widgets import GATE_COLOURS, Choice, Watch, column, label, remark

_TIME = "time after the firing (µs)"
_CLIPPED = "#ff5252"
_MOST_MARKS = 300  # of clipped samples; more would slow the drawing
_AFTER_FIRING = 10e-6  # where a wall of unknown distance is expected, so that the transmit pulse is not it


class GateBand(pg.LinearRegionItem):
    """A gate on the time axis, with its name and threshold. ``zero`` is the time it counts from."""

    def __init__(self, colour: str) -> None:
        brushes = {"brush": pg.mkBrush(colour + "22"), "hoverBrush": pg.mkBrush(colour + "44")}
        super().__init__(pen=pg.mkPen(colour, width=2), hoverPen=pg.mkPen(colour, width=4), **brushes)
        self.zero = 0.0
        self.name = pg.InfLineLabel(self.lines[0], color=colour, position=0.92, anchors=[(0, 0.5), (0, 0.5)])
        self.threshold = pg.PlotCurveItem(pen=pg.mkPen(colour, style=QtCore.Qt.PenStyle.DotLine))
        self.threshold.setParentItem(self)

    def place(self, gate: GateSection, zero: float) -> None:
        if self.moving or any(line.moving for line in self.lines):
            return
        self.zero, ends = zero, [(zero + gate.start) * 1e6, (zero + gate.end) * 1e6]
        with QtCore.QSignalBlocker(self):
            self.setRegion(ends)
        self.name.setFormat(gate.name.replace("{", "{{").replace("}", "}}"))
        self.threshold.setData(ends, [gate.threshold] * 2)
        self.threshold.setVisible(gate.threshold > 0)


class AScan(QtWidgets.QWidget):
    """Shows the probe's own A-scan while setting up or following a scan, and else the one at the cursor."""

    def __init__(self, desk: Desk, gating: Gating) -> None:
        super().__init__()
        self._desk, self._gating = desk, gating
        self.worker = Worker(desk.mailbox)
        self.analysis: Analysis | None = None
        self.pending = False
        self.title, self.reading, self.form = label("A-scan", bold=True), remark(), Choice(FORMS)
        self.channel = Choice(chosen=self._choose_channel)
        self.channel.setMinimumContentsLength(8)
        self.channel.hide()
        self.canvas = pg.PlotWidget(enableMenu=False)
        self.plot, self.box = self.canvas.getPlotItem(), self.canvas.getViewBox()
        plain_axes(self.plot)
        self.plot.layout.setContentsMargins(2, 8, 12, 2)
        self.box.disableAutoRange()
        self.curve = self.plot.plot(pen="#8fd3ff", autoDownsample=True, downsampleMethod="peak")
        self.clip_marks = self.plot.plot(
            pen=None, symbol="o", symbolSize=5, symbolBrush=_CLIPPED, symbolPen=None
        )
        self.clip_note = label("CLIPPED", colour=_CLIPPED, bold=True)
        self.clip_note.setToolTip("The marked samples are cut off. Lower the gain, or raise the full scale")
        self.clip_note.hide()
        self.cursor_line = cursor_line(90)
        self.cursor_line.setMovable(False)
        self.plot.addItem(self.cursor_line, ignoreBounds=True)
        self.bands: list[GateBand] = []
        self.canvas.scene().sigMouseClicked.connect(self._clicked)
        column(self, header(self.title, self.reading, self.clip_note, self.channel, self.form), self.canvas)
        self._asked, self._framed, self._scaled, self._gated = Watch(), Watch(), Watch(), Watch()
        self._live = False

    def refresh(self, line: RawLine | None, point: int | None) -> None:
        """``point`` says which A-scan of ``line`` the cursor is on."""
        desk, scene, remote = self._desk, self._desk.scene, self._desk.remote
        scanning = remote is not None and remote.running and (scene.following or line is None)
        self._live = desk.setting_up or scanning
        point = None if self._live else point
        source, form = (remote and remote.ascan) if self._live else line, self.form.currentText()
        channel = remote and remote.channel
        if not self.pending and self._asked(point, form, channel, self._gating.version, same=source):
            trace = self._live_trace() if self._live else self._stored_trace(line, point)
            if trace is None:
                self._show(None)
            else:
                self.pending = True
                task = partial(analyse, trace, form, self._gating.current)
                self.worker.submit(task, self._show, lambda problem: self._show(None))
        self.channel.setVisible(self._live and self.channel.count() > 1)
        firing = scanning or (remote is not None and remote.status.get("live"))
        linked = scene.layout is None or scene.layout.info.layout.is_section
        setup = desk.working_setup
        if not self._live:
            where = "at the cursor" if linked else "at the raw view's cursor"
        elif firing:
            where = "(live, the frame's strongest)" if setup and setup.rig and setup.rig.array else "(live)"
        else:
            where = "(not live)" if desk.pulser_by_hand else "(pulser off)"
        self.title.setText(f"A-scan {where}" + (", with time gain" if self._gating.current.time_gain else ""))
        scale = None
        if linked and form != SPECTRUM and not desk.setting_up and self.analysis is not None:
            scale = None if self.analysis.trace.one_way else scene.scale
        self.cursor_line.setVisible(scale is not None)
        if scale is not None:
            self.cursor_line.setValue(float(scale.time_at_z(scene.cursor["z"])) * 1e6)
        if self._gated(self._gating.version, self._gating.selected, same=self.analysis):
            self._show_gates()

    def record(self) -> tuple[float, float]:
        """When the recorded window opens, and how long it is."""
        setup, layout = self._desk.working_setup, self._desk.scene.layout
        if layout is not None and not self._desk.setting_up:
            timebase = self.analysis.trace.timebase if self.analysis else layout.info.timebase
            return timebase.delay, timebase.samples / timebase.rate
        recorder = (setup.rig.array or setup.rig.digitizer) if setup and setup.rig else None
        if setup is None or recorder is None:
            return 0.0, 100e-6
        channels, remote = channels_of(setup.channels), self._desk.remote
        own = channels[remote.channel_among([each.name for each in channels]) if remote else 0]
        return recorder.delay if own.delay is None else own.delay, own.duration or recorder.duration

    def _choose_channel(self, name: str) -> None:
        if self._desk.remote is not None:
            self._desk.remote.choose_channel(name)

    def _live_trace(self) -> Trace | None:
        remote, setup, layout = self._desk.remote, self._desk.working_setup, self._desk.scene.layout
        if remote is None or remote.ascan is None or not (shots := ascans_in(remote.ascan)):
            return None
        names = [each.channel for each in shots]
        shot = shots[remote.channel_among(names)]
        self.channel.offer(names, shot.channel)
        timebase = shot.timebase
        unit = layout.info.coding.unit if layout and not self._desk.setting_up else "V"
        scale, shows_face = None, False
        if setup is not None and (part := setup.part) is not None:
            early = max(timebase.delay, _AFTER_FIRING) * part.layers[0].sound_speed / 2
            medium = part.medium(early if part.finds_water_path else None)
            scale = imaging.DepthScale(medium, pulse_delay=setup.probe.delay or 0.0)
            recorded = bool(timebase.delay <= scale.time_at_depth(0.0) <= timebase.end)
            shows_face = scale.water_path > 0 and (recorded or part.finds_water_path)
        channels = (None, shot.channel) if shot is shots[0] else (shot.channel,)
        return Trace(shot.volts, timebase, shot.clip, unit, scale, shows_face, channels, shot.one_way)

    def _stored_trace(self, line: RawLine | None, point: int | None) -> Trace | None:
        scene = self._desk.scene
        if line is None or point is None or scene.layout is None:
            return None
        channel = scene.layout.info.channels[line.channel]
        coding = channel.coding
        clip = coding.clip and tuple(sorted(coding.volts(np.array(coding.clip)).tolist()))
        volts = coding.volts(line.samples[point])
        scale, shows_face = scene.scale_on(line.channel), bool(scene.parameters.get("face"))
        names = (channel.name,) if line.channel else (None, channel.name)
        return Trace(volts, channel.timebase, clip, coding.unit, scale, shows_face, names, channel.one_way)

    def _show(self, analysis: Analysis | None) -> None:
        self.analysis, self.pending = analysis, False
        self._mark_clipping(analysis)
        if analysis is None:
            self.curve.setData([], [])
            first, span = self.record()
            self._frame(_TIME, (first * 1e6, (first + span) * 1e6), "", (-1, 1))
            return
        trace, across = analysis.trace, (analysis.x[0], analysis.x[-1])
        self.curve.setData(analysis.x, analysis.y)
        if analysis.form == SPECTRUM:
            self._frame("frequency (MHz)", across, "dB", (SPECTRUM_FLOOR, 0))
            return
        # Gain is set against the full scale. A stored trace fills the plot, in steps so that it is steady.
        top = 2.0 ** (math.ceil(2 * math.log2(float(np.abs(analysis.y).max()) or 1.0)) / 2)
        top = max(map(abs, trace.clip)) if trace.clip and self._live else top
        self._frame(_TIME, across, trace.unit, (-top if analysis.form == RF else 0, top))

    def _mark_clipping(self, analysis: Analysis | None) -> None:
        cut = np.empty(0, np.intp)
        if analysis is not None:
            cut = np.flatnonzero(clipped(analysis.trace.values, analysis.trace.clip))
        self.clip_note.setVisible(cut.size > 0)
        if analysis is None or analysis.form == SPECTRUM:
            self.clip_marks.setData([], [])
        else:
            shown = cut[:: 1 + cut.size // _MOST_MARKS]
            self.clip_marks.setData(analysis.x[shown], analysis.y[shown])

    def _frame(self, name: str, across: tuple[float, float], unit: str, up: tuple[float, float]) -> None:
        if self._framed(name, across):
            self.plot.setLabel("bottom", name)
            self.box.setXRange(*across, padding=0)
        if self._scaled(unit, up):
            self.plot.setLabel("left", unit)
            self.box.setYRange(*up, padding=0.03)

    def _show_gates(self) -> None:
        analysis, gates = self.analysis, self._gating.current.gates
        while len(self.bands) < len(gates):
            band = GateBand(GATE_COLOURS[len(self.bands) % len(GATE_COLOURS)])
            band.sigRegionChangeFinished.connect(partial(self._dragged, len(self.bands)))
            self.plot.addItem(band, ignoreBounds=True)
            self.bands.append(band)
        for number, band in enumerate(self.bands):
            zero = math.nan
            is_read = analysis is not None and number < len(gates) and gates[number].name in analysis.readings
            if analysis is not None and is_read and analysis.form != SPECTRUM:
                follow = gates[number].follow
                zero = 0.0 if follow is None else analysis.times.get(follow, math.nan)
            band.setVisible(math.isfinite(zero))
            band.setZValue(-10 + (number == self._gating.selected))
            if math.isfinite(zero):
                band.place(gates[number], zero)
        self.reading.setText(_in_words(analysis, gates[self._gating.selected] if gates else None))

    def _dragged(self, number: int, band: GateBand) -> None:
        start, end = (format_quantity(round(at / 1e6 - band.zero, 9), "s") for at in band.getRegion())
        self._gating.edit_gate(number, start=start, end=end)

    def _clicked(self, event: Any) -> None:
        scale = self._desk.scene.scale
        if event.double():
            self._framed.reset()
            self._scaled.reset()
            self._show(self.analysis)
        elif scale is not None and self.cursor_line.isVisible():
            time = self.box.mapSceneToView(event.scenePos()).x() / 1e6
            self._desk.scene.point_at(z=float(scale.z(time)))


def _in_words(analysis: Analysis | None, gate: GateSection | None) -> str:
    if analysis is None:
        return ""
    if analysis.form == SPECTRUM:
        return f"peak at {analysis.x[analysis.y.argmax()]:.2f} MHz"
    if gate is None or (found := analysis.readings.get(gate.name)) is None:
        return ""
    values = [
        (float(found.amplitude), ".3g", analysis.trace.unit),
        (float(found.time) * 1e6, ".2f", "µs"),
        (analysis.depths[gate.name] * 1e3, "z.2f", "mm deep"),
    ]
    if gate.follow not in (None, INTERFACE):
        values.append((float(found.thickness) * 1e3, ".2f", f"mm below {gate.follow}"))
    words = [f"{value:{style}} {unit}" for value, style, unit in values if math.isfinite(value)]
    flag = imaging.Flag(int(found.flags))
    return f"{gate.name}: " + ", ".join(words + ([flag_name(flag)] if flag != imaging.Flag.OK else []))
