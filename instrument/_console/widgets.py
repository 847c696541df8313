"""Small controls, in the console's colours. None of them takes a user's text for mark-up."""

from collections.abc import Callable, Iterable
from typing import Any

import pyqtgraph as pg
from PySide6 import QtCore, QtGui, QtWidgets

from .._setup.units import parse_quantity

BACKGROUND, PANEL, TEXT, FAINT = "#16191d", "#24282e", "#e3e6ea", "#9aa3ad"
ACCENT, CURSOR, ALARM, CAUTION = "#3d8fd9", "#ffffff", "#c62828", "#ffb74d"
GATE_COLOURS = ("#ff8a65", "#81c784", "#ce93d8", "#fff176", "#4dd0e1", "#f48fb1")


def apply_theme(app: QtWidgets.QApplication) -> None:
    role, palette = QtGui.QPalette.ColorRole, QtGui.QPalette(QtGui.QColor("#343a42"), QtGui.QColor(PANEL))
    palette.setColor(role.Base, BACKGROUND)
    palette.setColor(role.Highlight, ACCENT)
    palette.setColor(role.PlaceholderText, FAINT)
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(each, TEXT)
        palette.setColor(QtGui.QPalette.ColorGroup.Disabled, each, "#737b85")
    font = app.font()
    font.setPixelSize(12)
    app.setStyle("Fusion")
    app.setPalette(palette)
    app.setFont(font)
    pg.setConfigOptions(background=BACKGROUND, foreground="#c3c9d0")


class Watch:
    """Says whether its arguments differ from those of the call before. Large objects go by identity."""

    def __init__(self) -> None:
        self._last: tuple[object, ...] | None = None
        self._kept: object = None

    def __call__(self, *values: object, same: object = None) -> bool:
        changed = values != self._last or same is not self._kept
        self._last, self._kept = values, same
        return changed

    def reset(self) -> None:
        self._last = None


def label(text: str = "", *, colour: str = "", bold: bool = False, wrap: bool = False) -> QtWidgets.QLabel:
    made = QtWidgets.QLabel(text, textFormat=QtCore.Qt.TextFormat.PlainText, wordWrap=wrap)
    made.setStyleSheet(f"color: {colour or TEXT}; font-weight: {'bold' if bold else 'normal'}")
    return made


def remark(*, wrap: bool = False) -> QtWidgets.QLabel:
    """A faint label whose text, however long, never widens the window."""
    made = label(colour=FAINT, wrap=wrap)
    policy = made.sizePolicy()
    policy.setHorizontalPolicy(QtWidgets.QSizePolicy.Policy.Ignored)
    made.setSizePolicy(policy)
    return made


def button(text: str, pressed: Callable[[], object], tip: str = "") -> QtWidgets.QPushButton:
    made = QtWidgets.QPushButton(text)
    made.setToolTip(tip)
    made.setMinimumWidth(made.fontMetrics().horizontalAdvance(text) + 14)
    made.clicked.connect(lambda: pressed())
    return made


def trigger(text: str, pressed: Callable[[], object], tip: str = "") -> QtWidgets.QPushButton:
    """A button that moves or fires something. No stray key presses it, and a value being typed counts."""

    def fire() -> None:
        if (typing := QtWidgets.QApplication.focusWidget()) is not None:
            typing.clearFocus()
        pressed()

    made = button(text, fire, tip)
    made.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
    return made


def keep_place(*parts: QtWidgets.QWidget) -> None:
    """Give each of ``parts`` its present width for good, hidden or not, so that its neighbours stay put."""
    for part in parts:
        part.setFixedWidth(max(part.sizeHint().width(), part.minimumWidth()))
        policy = part.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        part.setSizePolicy(policy)


def check(text: str, clicked: Callable[[bool], object]) -> QtWidgets.QCheckBox:
    made = QtWidgets.QCheckBox(text)
    made.clicked.connect(lambda: clicked(made.isChecked()))
    return made


def row(*parts: QtWidgets.QWidget | None) -> QtWidgets.QHBoxLayout:
    """Widgets side by side; None is a gap that stretches."""
    layout = QtWidgets.QHBoxLayout()
    layout.setSpacing(6)
    for part in parts:
        layout.addStretch() if part is None else layout.addWidget(part)
    return layout


def column(owner: QtWidgets.QWidget, *parts: Any, margin: int = 0) -> QtWidgets.QVBoxLayout:
    """Fill ``owner`` with widgets and layouts from the top down; None is a gap that stretches."""
    layout = QtWidgets.QVBoxLayout(owner)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    for part in parts:
        if part is None:
            layout.addStretch()
        elif isinstance(part, QtWidgets.QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def form(*rows: tuple[str, Any]) -> QtWidgets.QFormLayout:
    layout = QtWidgets.QFormLayout()
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QtWidgets.QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for name, field in rows:
        layout.addRow(name, field)
    return layout


def heading(text: str) -> QtWidgets.QLabel:
    made = label(text, colour="#8fc1ee", bold=True)
    made.setContentsMargins(0, 5, 0, 0)
    return made


class Choice(QtWidgets.QComboBox):
    """``chosen`` is called for the operator's choices only. The mouse wheel changes nothing."""

    def __init__(self, items: Iterable[str] = (), chosen: Callable[[str], object] | None = None) -> None:
        super().__init__()
        self.addItems(list(items))
        if not self.count():  # it will hold names of any length
            self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        if chosen is not None:
            self.textActivated.connect(chosen)

    def offer(self, items: list[str], current: str | None = None) -> None:
        current = self.currentText() if current is None else current
        if items != [self.itemText(index) for index in range(self.count())]:
            self.clear()
            self.addItems(items)
        self.setCurrentText(current)

    def wheelEvent(self, event: QtGui.QWheelEvent) -> None:
        event.ignore()


class Quantity(QtWidgets.QDoubleSpinBox):
    """A number shown in ``unit`` that stands for one in ``base``. ``edited`` is for the operator's changes.

    With ``nothing``, the lowest value reads as that word. The wheel and the page keys change nothing: they
    are meant to scroll, and the value may be a voltage or the length of a jog.
    """

    def __init__(
        self,
        unit: str,
        base: str,
        limits: tuple[float, float],
        edited: Callable[[], object] | None = None,
        *,
        decimals: int = 2,
        step: float = 1.0,
        nothing: str = "",
    ) -> None:
        super().__init__(decimals=decimals, singleStep=step)
        self.setSpecialValueText(nothing)
        self.setKeyboardTracking(False)
        self._unit, self._size = unit, parse_quantity(f"1 {unit}", base) if unit else 1.0
        self.setRange(*limits)
        self.setSuffix(f" {unit}".replace(" us", " µs").replace("ohm", "Ω").rstrip())
        self.setLocale(QtCore.QLocale.c())
        self.setMinimumWidth(84)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        self.editingFinished.connect(lambda: self.lineEdit().setModified(False))
        if edited is not None:
            self.valueChanged.connect(lambda: edited())

    @property
    def si(self) -> float:
        return self.value() * self._size

    @property
    def blank(self) -> bool:
        return bool(self.specialValueText()) and self.value() == self.minimum()

    @property
    def written(self) -> str:
        """The value as a set-up file has it."""
        return f"{self.value():.10g} {self._unit}"

    def present(self, si: float | str | None) -> None:
        """Show a value, or nothing, unless the operator is in the middle of typing another."""
        if not (self.hasFocus() and self.lineEdit().isModified()):
            with QtCore.QSignalBlocker(self):
                self.setValue(si / self._size if isinstance(si, int | float) else self.minimum())

    def validate(self, text: str, position: int) -> Any:
        return super().validate(text.replace(",", "."), position)

    def wheelEvent(self, event: QtGui.QWheelEvent) -> None:
        event.ignore()

    def keyPressEvent(self, event: QtGui.QKeyEvent) -> None:
        if event.key() in (QtCore.Qt.Key.Key_PageUp, QtCore.Qt.Key.Key_PageDown):
            event.ignore()
        else:
            super().keyPressEvent(event)


def table(headers: list[str]) -> QtWidgets.QTableWidget:
    made = QtWidgets.QTableWidget(0, len(headers))
    made.setHorizontalHeaderLabels(headers)
    made.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
    made.verticalHeader().setDefaultSectionSize(21)
    made.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
    made.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.SingleSelection)
    made.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
    return made
