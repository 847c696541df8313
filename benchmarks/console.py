"""How smoothly the console runs while a 1000 x 1000 C-scan fills, through the real stream and imaging.

Run it as ``python benchmarks/console.py``. With no display it draws offscreen.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from _source import Plate, store_and_stream
from _timing import Result, report

from echotank.imaging import Timebase
from echotank.instrument._acquire.session import RunOptions
from echotank.instrument._storage.folder import live_address
from echotank.instrument._system.display import has_display

SIZE = 1000
LINES_A_SECOND = 50
SETUP = {
    "probe": {"diameter": "3 mm", "frequency": "2.25 MHz"},
    "part": {"layers": [{"speed": "1480 m/s", "thickness": "3 mm"}, {"speed": "2730 m/s"}]},
    "gates": [
        {"name": "wall", "start": "3 us", "end": "5.5 us"},
        {"name": "flaws", "start": "2 us", "end": "6 us", "follow": "wall"},
    ],
    "imaging": {"z": ["6 mm", "10 mm"], "z_step": "0.5 mm"},
}


def stream(folder: Path) -> None:
    store_and_stream(
        Plate(SETUP, SIZE, SIZE, Timebase(10e6, 2e-6, 96)), folder, RunOptions(), rate=LINES_A_SECOND
    )


def watch(folder: Path) -> Iterator[Result]:
    from PySide6 import QtCore

    from echotank.instrument._console.app import application, favour_the_window
    from echotank.instrument._console.attachment import Desk
    from echotank.instrument._console.main_window import Window

    app, desk = application(), Desk()
    window = Window(desk, folder)
    favour_the_window()
    window.show()
    app.processEvents()
    desk.open(folder)
    turns: list[float] = []
    frames: list[float] = []
    drawn = [0]

    class Painted(QtCore.QObject):
        """Counts a frame when the C-scan is painted with lines that it did not have before."""

        def eventFilter(self, watched: QtCore.QObject, event: QtCore.QEvent) -> bool:
            filling = 0 < desk.scene.progress.get("imaged", 0) < SIZE
            if event.type() == QtCore.QEvent.Type.Paint and filling and drawn[0] != desk.scene.version:
                drawn[0] = desk.scene.version
                frames.append(time.perf_counter())
            return False

    def turn() -> None:
        turns.append(time.perf_counter())
        if desk.failed or (desk.remote is None and window.presentable):
            app.exit()

    window.images.raw_plan.canvas.viewport().installEventFilter(painted := Painted())
    timer = QtCore.QTimer(painted, interval=2, timerType=QtCore.Qt.TimerType.PreciseTimer)
    timer.timeout.connect(turn)
    timer.start()
    app.exec()
    window.close()
    if desk.failed:
        raise SystemExit(desk.problem)
    rate = (len(frames) - 1) / (frames[-1] - frames[0])
    yield Result("new frames while a 1000 x 1000 C-scan fills", rate, "a second", at_least=20)
    longest = float(np.diff(turns).max()) * 1e3
    yield Result("longest block, from attaching until the saved image is shown", longest, "ms", at_most=100)


def main() -> int:
    if not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory() as scratch:
        source = multiprocessing.get_context("spawn").Process(target=stream, args=(Path(scratch),))
        source.start()
        try:
            while source.is_alive() and live_address(Path(scratch)) is None:
                time.sleep(0.05)
            return report(watch(Path(scratch)))
        finally:
            source.kill()
            source.join()


if __name__ == "__main__":
    sys.exit(main())
