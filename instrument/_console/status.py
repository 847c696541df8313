"""What the operator is told: the status line, and notices of faults and warnings."""

from PySide6 import QtCore, QtWidgets

from .._scan.layouts import LAYOUTS
from .area import clock
from .attachment import Desk
from .part_panel import surface_in_words
from .widgets import Watch, button, label, remark, row

_LONGEST = 5000  # characters of a notice
_MOST_LINES = 3  # that a notice shows without scrolling


def state_in_words(desk: Desk) -> str:
    remote, told, layout = desk.remote, desk.scene.progress, desk.scene.layout
    if desk.opening or (remote is not None and remote.link.answering is None):
        return "Connecting"
    if remote is not None:
        status = remote.status
        if not remote.link.answering:
            return "Ended" if desk.failed and layout is not None else "No answer from the rig"
        if remote.running:
            return str(status["state"]).capitalize()
        if status.get("activity", "idle") != "idle":
            return "Starting" if status["activity"] == "scanning" else str(status["activity"]).capitalize()
        if desk.setting_up:
            return "Ready" if status["connected"] else "No rig is connected"
    if desk.imaging_fault and (layout is not None or desk.shows_own_scan):
        return "Imaging failed"
    if desk.shown is None or (desk.failed and layout is None):
        return "Nothing is open"
    if layout is None or not told:
        return "Opening"
    if told["state"] != "saved" or told["busy"]:
        return "Focusing" if told["state"] != "saved" or desk.scene.is_stack else "Gating"
    return "Complete" if told["imaged"] >= layout.info.lines_planned else "Incomplete"


class StatusLine(QtWidgets.QStatusBar):
    def __init__(self, desk: Desk) -> None:
        super().__init__(sizeGripEnabled=False)
        self._desk = desk
        self.state, self.details, self.surface = label(bold=True), remark(), label()
        self.state.setContentsMargins(6, 0, 6, 0)
        self.lines = QtWidgets.QProgressBar()
        self.lines.setFixedSize(170, 18)
        self.addWidget(self.state)
        self.addWidget(self.lines)
        self.addWidget(self.details, 1)
        self.addPermanentWidget(self.surface)

    def refresh(self) -> None:
        desk, told, layout = self._desk, self._desk.scene.progress, self._desk.scene.layout
        status = desk.remote.status if desk.remote is not None else {}
        running = desk.remote is not None and desk.remote.running
        planned = status["planned"] if running else layout.info.lines_planned if layout else 0
        self.state.setText(state_in_words(desk))
        estimate = status.get("estimate") or {}
        kind = layout.info.kind if layout else estimate.get("kind", "raster")
        name = LAYOUTS[kind].line_name
        self.lines.setFormat(f"%v of %m {name}{'' if planned == 1 else 's'}")
        self.lines.setVisible(planned > 0)
        self.lines.setMaximum(planned)
        self.lines.setValue(status["stored"] if running else told.get("imaged", 0))
        details = []
        if running:
            if status["rate"] is not None:
                rate = f"{status['rate']:,.0f} A-scans/s"
                if kind == "array":
                    traces = layout.info.line_shape[0] if layout else estimate["points"]
                    rate = f"{status['rate'] / traces:.1f} frames/s"
                details += [rate, f"{clock(status['time_left'])} left"]
            lag = max(status["stored"] - told.get("imaged", 0), 0)
            if not desk.imaging_fault:
                plural = "" if lag == 1 else "s"
                details.append(f"imaging lag {lag} {name}{plural}" if told else "no imaging yet")
        if desk.imaging_fault:
            details.append(f"imaging failed: {desk.imaging_fault}")
        if desk.remote is not None and (status.get("fault") or not desk.imaging_fault):
            details.append(f"fault: {status['fault']}" if status.get("fault") else "no faults")
        self.details.setText("   ·   ".join(["", *details]).lstrip(" ·").replace("\n", " "))
        words = [] if desk.imaging_fault else surface_in_words(desk.scene)
        self.surface.setText(f"Measured {', '.join(words)}  " if words else "")


class Notice(QtWidgets.QFrame):
    """A band of a few lines, hidden while there is nothing to say or once it is dismissed."""

    def __init__(self, colour: str) -> None:
        super().__init__()
        self.setObjectName("notice")
        self.setStyleSheet(f"#notice {{ background: {colour} }}")
        self.text = label(wrap=True)
        self.text.setTextInteractionFlags(QtCore.Qt.TextInteractionFlag.TextSelectableByMouse)
        self._scroll = QtWidgets.QScrollArea(widgetResizable=True)
        self._scroll.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self._scroll.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setWidget(self.text)
        for part in (self._scroll.viewport(), self.text):
            part.setAutoFillBackground(False)
        self.text.setMinimumWidth(100)
        self.dismiss = button("Dismiss", self.hide)
        self.setLayout(layout := row(self._scroll, self.dismiss))
        layout.setStretch(0, 1)
        layout.setContentsMargins(8, 3, 6, 3)
        self._said, self._fitted = Watch(), Watch()

    def say(self, message: str) -> None:
        if self._said(message):
            self.text.setText(message[:_LONGEST])
            self.setVisible(bool(message))
        if self._fitted(message, width := self._scroll.width()):
            most = _MOST_LINES * self.text.fontMetrics().lineSpacing() + 2
            self._scroll.setFixedHeight(min(max(self.text.heightForWidth(width), 0), most))
