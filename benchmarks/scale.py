"""A 4 GB scan, and a 20-minute one, with every process watched: ``python benchmarks/scale.py [PART]``."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from _source import Plate, store_and_stream
from _timing import Result, run_parts
from pipeline import BLOCK, EXAMPLES

from echotank.imaging import Timebase
from echotank.instrument import RunOptions, load_setup, open_image
from echotank.instrument._storage.folder import live_address
from echotank.instrument._stream.client import Client
from echotank.instrument._system.launch import launch

MINUTES = 20
Readings = dict[str, list[tuple[int, int, int]]]


@contextmanager
def watching(interval: float) -> Iterator[Readings]:
    """The resident bytes, threads and open files of each process under this one, by its job, over time."""
    readings: Readings = defaultdict(list)
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(interval):
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    words = " ".join(child.cmdline())
                    job = (
                        "imaging" if " serve " in words else "console" if " view " in words else "acquisition"
                    )
                    files = child.num_fds() if os.name == "posix" else child.num_handles()
                    if words and "resource_tracker" not in words:
                        readings[job].append((child.memory_info().rss, child.num_threads(), files))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield readings
    finally:
        ended.set()
        thread.join()


@contextmanager
def console(folder: Path) -> Iterator[None]:
    """A window on the scan that is about to run in ``folder``."""
    while live_address(folder) is None:
        time.sleep(0.05)
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with launch(["view", str(folder)], tied=False) as window:
        try:
            yield
        finally:
            window.kill()


def _acquire(folder: Path) -> None:
    store_and_stream(
        Plate(BLOCK | {"imaging": {}}, 1000, 1000, Timebase(50e6, 38e-6, 2048)), folder, RunOptions()
    )


def large() -> Iterator[Result]:
    name = "1000 x 1000 x 2,048 samples, all depths"
    with tempfile.TemporaryDirectory() as scratch:
        folder, began = Path(scratch), time.monotonic()
        source = multiprocessing.get_context("spawn").Process(target=_acquire, args=(folder,))
        with watching(0.05) as live:
            source.start()
            with console(folder):
                source.join()
        yield Result(f"{name}: acquired, imaged live and saved in", time.monotonic() - began, "s")
        with open_image(folder) as saved:
            assert np.isfinite(saved.map("flaws", "focused")).all()
        with watching(0.05) as reopened, launch(["serve", scratch, "--json", "--child"], tied=True) as server:
            address = next(event["address"] for event in map(json.loads, server.stdout) if "address" in event)
            with Client(address, timeout=60) as client:
                began, layout = time.monotonic(), client.request("progress")["layout"]
                client.request("gates", gates=[{"name": "moved", "start": "43 us", "end": "47 us"}])
                while (progress := client.request("progress"))["busy"] or progress["layout"] == layout:
                    time.sleep(0.1)
                assert np.isfinite(client.request("maps").array[0, [0, -1]]).all()
            yield Result(f"{name}: reopened and re-gated in", time.monotonic() - began, "s")
    for job, readings in {**live, "re-gating": reopened["imaging"]}.items():
        yield Result(f"{name}: peak memory of {job}", np.max(readings, axis=0)[0] / 1e9, "GB", at_most=2)


def soak() -> Iterator[Result]:
    """A scan of the simulated rig, through its drivers. Its last quarter is held against its second."""
    area = {"x": ["0 mm", "12 mm"], "y": ["-100 mm", "300 mm"], "line_step": "0.1 mm"}
    setup = load_setup(EXAMPLES / "rig-grbl.toml").replace({"scan": area, "simulation": {"time_scale": 3}})
    setup = setup.replace({"imaging": {"aperture": "4 deg"}})
    with tempfile.TemporaryDirectory() as scratch, watching(2.0) as watched:
        path, folder = Path(scratch) / "soak.toml", Path(scratch) / "out"
        path.write_text(setup.to_toml())
        command = [
            sys.executable,
            "-m",
            "echotank.instrument._cli",
            "scan",
            path,
            "--out",
            folder,
            "--headless",
        ]
        with (
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as scan,
            console(folder),
        ):
            time.sleep(60 * MINUTES)
            jobs = {job: np.array(readings) for job, readings in watched.items()}
            assert scan.poll() is None, "the scan ended early"
            scan.terminate()
    for job, readings in jobs.items():
        _, early, _, late = (np.median(quarter, axis=0) for quarter in np.array_split(readings, 4))
        yield Result(
            f"{MINUTES} minutes, {job}: memory, late against early", late[0] / early[0], "x", at_most=1.1
        )
        yield Result(
            f"{MINUTES} minutes, {job}: threads and files gained", np.sum(late[1:] - early[1:]), "", at_most=0
        )


if __name__ == "__main__":
    run_parts(large, soak)
