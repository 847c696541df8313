"""Running the console as a program."""

import gc
import logging
import os
import signal
import sys
import threading
from pathlib import Path

import numpy as np
from PySide6 import QtCore, QtWidgets

from echotank.imaging import Timebase

from .._errors import EchotankError, FileError
from .._formats import Override
from .._setup import Setup
from .._system.display import missing_libraries
from .._system.files import replacing
from .._system.terminal import ending_signals
from .attachment import Desk
from .main_window import Window
from .traces import ENVELOPE, Trace, analyse
from .widgets import apply_theme

_LOADING = 2.5  # seconds; on the very first run the gate kernel is compiled, and the window does not wait
_STEADY = 4  # looks in a row at a presentable window, so that every view has caught up with the cursor


def application() -> QtWidgets.QApplication:
    said: list[str] = []

    def listen(kind: QtCore.QtMsgType, context: object, message: str) -> None:
        if "xcb-cursor0" not in message:  # Qt gives this advice whatever is wrong
            said.append(message.partition("\n")[0].rstrip("."))
        if kind == QtCore.QtMsgType.QtFatalMsg:  # Qt would abort next
            remedy = missing_libraries() or "check DISPLAY and QT_QPA_PLATFORM"
            print(f"error: the window cannot be opened ({said[0]}); {remedy}", file=sys.stderr, flush=True)
            os._exit(1)

    QtCore.qInstallMessageHandler(listen)
    app = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["echotank"])
    QtCore.qInstallMessageHandler(_log_qt)
    assert isinstance(app, QtWidgets.QApplication)
    apply_theme(app)
    return app


def _log_qt(kind: QtCore.QtMsgType, context: object, message: str) -> None:
    logging.getLogger(__name__).info("Qt: %s", message)


def favour_the_window() -> None:
    """Keep loading code, other threads and collections over everything imported from holding up a frame."""
    silence = Trace(np.zeros(64, np.float32), Timebase(1e6, 0.0, 64), None, "V", None)
    loading = threading.Thread(target=analyse, args=(silence, ENVELOPE, Setup()), daemon=True)
    loading.start()
    loading.join(_LOADING)
    sys.setswitchinterval(0.001)
    gc.freeze()


def run_console(
    target: str | None, overrides: list[Override], key: Path | None, screenshot: Path | None
) -> None:
    """Show the window until it is closed, or until there is something to see in ``screenshot``."""
    desk = Desk(key)
    app = application()
    window = Window(desk, Path.cwd())
    favour_the_window()
    if target is not None:
        desk.open(target, overrides)
    if screenshot is None:
        window.fit(app.primaryScreen().availableGeometry())
    window.show()
    for number in ending_signals():
        signal.signal(number, lambda *_: app.exit(1))
    try:
        if screenshot is None:
            app.exec()
        else:
            _photograph(app, window, screenshot)
    finally:
        window.close()
        desk.close()  # a window that the system never put on a screen is not told that it closes


def _photograph(app: QtWidgets.QApplication, window: Window, path: Path) -> None:
    steady, desk = 0, window.desk

    def look() -> None:
        nonlocal steady
        steady = steady + 1 if window.presentable else 0
        if desk.failed or steady >= _STEADY:
            app.exit(0)

    timer = QtCore.QTimer(interval=100)
    timer.timeout.connect(look)
    timer.start()
    if app.exec():
        raise KeyboardInterrupt
    if desk.failed or (desk.problem and desk.shown is None):
        raise EchotankError(desk.problem)
    with replacing(path) as scratch:
        if not window.grab().save(str(scratch), "PNG"):
            raise FileError(f"{path}: cannot be written")
