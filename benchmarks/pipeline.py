"""From a stored line to a published image, across processes: ``python benchmarks/pipeline.py [PART]``."""

import dataclasses
import multiprocessing
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _source import Plate, store_and_stream
from _timing import Result, best_times, run_parts

from echotank.imaging import Timebase, apply_gates
from echotank.instrument import Line, Recording, RunOptions, load_setup, open_scan, scan, subscribe
from echotank.instrument._acquire.session import Session
from echotank.instrument._processing.canvas import FOCUSED
from echotank.instrument._stream.client import Client

EXAMPLES = Path(__file__).parents[1] / "examples"
TIMEBASE = Timebase(25e6, 38e-6, 1024)
BLOCK = {
    "probe": {"diameter": "6 mm", "frequency": "2.25 MHz"},
    "part": {"layers": [{"speed": "1480 m/s", "thickness": "30 mm"}, {"material": "aluminium"}]},
    "gates": [
        {"name": "wall", "start": "39 us", "end": "43 us"},
        {"name": "flaws", "start": "2 us", "end": "9 us", "follow": "wall"},
    ],
    "imaging": {"z": ["38 mm", "58 mm"]},
}


def _gate(address: str, link: Any) -> None:
    with subscribe(address) as live:
        gates, seen = [section.gate() for section in live.info.setup.gates], 0
        apply_gates(np.zeros(live.info.line_shape, np.int16), TIMEBASE, gates)
        link.send("ready")
        for line in live:
            seen += np.count_nonzero(apply_gates(line.samples, TIMEBASE, gates)["wall"].amplitude > 20_000)
        link.send((seen, time.monotonic()))


def gating() -> Iterator[Result]:
    source, began = Plate(BLOCK, 1000, 1000, TIMEBASE), []
    ours, theirs = multiprocessing.Pipe()

    def ready(session: Session) -> None:
        multiprocessing.get_context("spawn").Process(
            target=_gate, args=(session.feed.address, theirs)
        ).start()
        ours.recv()
        began.append(time.monotonic())

    with tempfile.TemporaryDirectory() as folder:
        store_and_stream(source, Path(folder), RunOptions(imaging=False), ready=ready)
    seen, ended = ours.recv()
    name = "store, stream and gate 1,000,000 A-scans of 1,024 samples"
    yield Result(name, 1e6 / (ended - began[0]), "a second", at_least=100_000)
    yield Result(f"{name}: lost", 1e6 - seen, "", at_most=0)


class Watcher:
    """Notes when each line was stored, and what the imaging process published when."""

    def __init__(self) -> None:
        self.stored: list[float] = []
        self.shown: dict[int, float] = {}  # when each row first had focused pixels
        self.progress: list[tuple[float, dict[str, Any]]] = []
        self._ended = threading.Event()

    def run(self, source: Recording, rate: float = np.inf) -> "Watcher":
        with tempfile.TemporaryDirectory() as folder:
            store_and_stream(
                source, Path(folder), RunOptions(on_event=self._on_event), rate=rate, ready=self._attach
            )
        self._ended.set()
        self._thread.join()
        return self

    def _on_event(self, event: dict[str, Any]) -> None:
        if event["event"] == "line":
            self.stored.append(time.monotonic())

    def _attach(self, session: Session) -> None:
        while not (address := session.feed.status["imaging"]):
            time.sleep(0.01)
        self._thread = threading.Thread(
            target=self._listen, args=(Client(address, topics=["tile", "progress"]),)
        )
        self._thread.start()
        time.sleep(0.3)

    def _listen(self, client: Client) -> None:
        with client:
            while not self._ended.is_set():
                if (message := client.receive(0.1)) is None:
                    continue
                if message.topic == "progress":
                    self.progress.append((time.monotonic(), message.fields))
                elif message.array.size and np.isfinite(message.array[-1, FOCUSED]).all():
                    self.shown.setdefault(message["row"], time.monotonic())


def focusing() -> Iterator[Result]:
    name, source = "live 3-D focus of 20 mm, lines of 500 x 1,024 samples", Plate(BLOCK, 600, 500, TIMEBASE)
    flat_out = Watcher().run(source)
    done = next(moment for moment, progress in flat_out.progress if progress["focused"] == 600)
    yield Result(name, 600 * 500 / (done - flat_out.stored[0]), "A-scans/s", at_least=5000)
    paced = Watcher().run(Plate(BLOCK, 300, 500, TIMEBASE), rate=10)
    delays = [paced.shown.get(row, np.inf) - moment for row, moment in enumerate(paced.stored)]
    latency = 1e3 * np.quantile(delays, 0.95, method="higher")
    yield Result(
        "the same at 5,000 A-scans/s: 95% of lines are shown focused within", latency, "ms", at_most=100
    )


class Repeated(Recording):
    """The first frame of a stationary array's scan, again and again."""

    def __init__(self, recorded: Recording, frames: int) -> None:
        self.info, self._frame = dataclasses.replace(recorded.info, frames=frames), recorded.line(0)

    def line(self, index: int) -> Line:
        return Line(index, self._frame.samples, self._frame.positions)


def frames() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        setup = load_setup(EXAMPLES / "array-contact.toml").replace({"scan": {"frames": 1}})
        scan(setup, folder, options=RunOptions(imaging=False))
        with open_scan(folder) as recorded:
            source = Repeated(recorded, 600)
    busy = [
        (moment, p["strokes"])
        for moment, p in Watcher().run(source, rate=100).progress
        if 100 < p["imaged"] < 600
    ]
    rate = (busy[-1][1] - busy[0][1]) / (busy[-1][0] - busy[0][0])
    yield Result("64 elements, 15 angles, 400 x 400 pixels, stream to image", rate, "frames/s", at_least=20)


def startup() -> Iterator[Result]:
    def command(*arguments: object) -> None:
        subprocess.run(
            [Path(sys.executable).with_name("echotank"), *map(str, arguments)],
            check=True,
            capture_output=True,
        )

    with tempfile.TemporaryDirectory() as folder:
        scan(EXAMPLES / "rig-grbl.toml", folder, options=RunOptions(imaging=False))
        helping, imaging = best_times(
            partial(command, "--help"), partial(command, "image", folder, "--out", f"{folder}/i.h5")
        )
    yield Result("`echotank --help`", helping, "s", at_most=0.5)
    yield Result("`echotank image` of a small raster, kernels cached", imaging, "s", at_most=3)


if __name__ == "__main__":
    run_parts(gating, focusing, frames, startup)
