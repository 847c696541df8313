"""How many frames of a stationary array reach the screen, through storage, the stream and imaging.

Run it as ``python benchmarks/console_array.py``. With no display it draws offscreen.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from _source import store_and_stream
from _timing import Result, report
from pipeline import EXAMPLES, Repeated

from echotank.instrument import RunOptions, load_setup, open_scan, scan
from echotank.instrument._storage.folder import live_address
from echotank.instrument._system.display import has_display

FRAMES_A_SECOND = 30
SECONDS = 8.0


def stream(scratch: Path) -> None:
    setup = load_setup(EXAMPLES / "array-contact.toml").replace({"scan": {"frames": 1}})
    scan(setup, scratch / "one", options=RunOptions(imaging=False))
    with open_scan(scratch / "one") as recorded:
        source = Repeated(recorded, 60 * FRAMES_A_SECOND)
    store_and_stream(source, scratch / "live", RunOptions(), rate=FRAMES_A_SECOND)


def watch(folder: Path) -> Iterator[Result]:
    from PySide6 import QtCore

    from echotank.instrument._console.app import application, favour_the_window
    from echotank.instrument._console.attachment import Desk
    from echotank.instrument._console.main_window import Window

    app, desk = application(), Desk()
    window = Window(desk, folder)
    favour_the_window()
    window.show()
    desk.open(folder)
    view, painted = window.images.side, {}

    class Painted(QtCore.QObject):
        """Notes when each image is first painted, from the tenth on."""

        def eventFilter(self, watched: QtCore.QObject, event: QtCore.QEvent) -> bool:
            if event.type() == QtCore.QEvent.Type.Paint and desk.scene.progress.get("strokes", 0) >= 10:
                painted.setdefault(view.picture, time.perf_counter())
            return False

    def look() -> None:
        times = list(painted.values())
        if desk.failed or desk.remote is None or (times and times[-1] - times[0] > SECONDS):
            app.exit()

    view.canvas.viewport().installEventFilter(counter := Painted())
    timer = QtCore.QTimer(counter, interval=2000)
    timer.timeout.connect(look)
    timer.start()
    app.exec()
    window.close()
    if len(times := list(painted.values())) < 2:
        raise SystemExit(desk.problem or "no frames were shown")
    rate = (len(times) - 1) / (times[-1] - times[0])
    yield Result("new frames on screen: 64 elements, 15 angles, 400 x 400", rate, "a second", at_least=20)


def main() -> int:
    if not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        source = multiprocessing.get_context("spawn").Process(target=stream, args=(Path(scratch),))
        source.start()
        try:
            while source.is_alive() and live_address(Path(scratch, "live")) is None:
                time.sleep(0.05)
            return report(watch(Path(scratch, "live")))
        finally:
            source.kill()
            source.join()


if __name__ == "__main__":
    sys.exit(main())
