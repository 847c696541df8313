"""A small scan of the simulated tank, and ways to run the command line."""

import contextlib
import json
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from echotank.instrument import RunOptions, open_scan, replay, scan, simulate
from echotank.instrument._setup import setup_from_tables
from echotank.instrument._stream.client import Client
from support import wire

SMALL = """
[rig.axes]
model = "grbl"
address = "sim"
axes = { x = "X", y = "Y", z = "Z" }

[rig.pulser]
model = "dpr300"
address = "sim"
gain = "26 dB"
energy = 1
damping = "100 ohm"

[rig.digitizer]
model = "infiniivision"
address = "sim"
delay = "38 us"
duration = "16 us"
rate = "20 MHz"
range = "1 V"

[probe]
diameter = "6 mm"
frequency = "2.25 MHz"

[[part.layers]]
speed = "1480 m/s"
thickness = "30 mm"

[[part.layers]]
material = "acrylic"
thickness = "20 mm"

[scan]
x = ["0 mm", "12 mm"]
y = ["0 mm", "9 mm"]
z = "0 mm"
step = "1.5 mm"

[[gates]]
name = "flaws"
start = "44 us"
end = "52 us"

[simulation]
flaws = [{ kind = "flat-bottom", x = "7.5 mm", y = "3 mm", depth = "9 mm", diameter = "2 mm" }]
"""
FLAW = (7.5e-3, 3e-3)
COMMAND = [sys.executable, "-m", "echotank.instrument._cli"]


def small(**changes):
    """7 lines of 9 points over one hole, which lies off the middle in both directions."""
    return setup_from_tables(tomllib.loads(SMALL), "small.toml").replace(changes)


@contextlib.contextmanager
def lab(setup):
    """A tank that outlives any scan: gives it, its simulators by role, and a set-up that connects to them."""
    with simulate(setup) as rig:
        yield rig.tank, rig.simulators, rig.setup


def without_imaging(on_line=None, **more):
    """Options for a run with no imaging process; ``on_line`` is told the index of each stored line."""

    def on_event(event):
        if on_line is not None and event["event"] == "line":
            on_line(event["index"])

    return RunOptions(imaging=False, on_event=on_event, **more)


def acquire(setup, folder, on_line=None, **more):
    scan(setup, folder, options=without_imaging(on_line, **more))
    return folder


@contextlib.contextmanager
def paused_replay(source, out, lines, rate=None):
    """A replay that is paused after exactly ``lines``, and runs to its end after the block.

    Gives a client of its imaging process, and the list of its events.
    """
    events, stop = [], threading.Event()

    def on_event(event):
        events.append(event)
        if event == {"event": "line", "index": lines - 1}:
            with Client(events[0]["address"], timeout=60) as own:
                own.request("pause")

    def imaging_address():
        assert not job.done(), job.result()
        status = control.request("status")
        return status["state"] == "paused" and status["imaging"]

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(replay, source, out, rate=rate, options=RunOptions(on_event=on_event, stop=stop))
        try:
            with Client(wire.until(lambda: events)[0]["address"], timeout=60) as control:
                with Client(wire.until(imaging_address, every=0.05), timeout=60) as imaging:
                    yield imaging, events
                control.request("continue")
            job.result()
        finally:
            stop.set()


def stored(folder):
    """The volts (line, point, time) and positions of every stored line."""
    with open_scan(folder) as recording:
        lines = list(recording)
        volts = recording.info.coding.volts(np.array([line.samples for line in lines]))
    return volts, np.array([line.positions for line in lines])


def run(*arguments, **more):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **more
    )


@contextlib.contextmanager
def running(*arguments, **more):
    """A command with --json, and an iterator over its events. It is killed at the end if it still runs."""
    command = [*COMMAND, *map(str, arguments), "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **more
    ) as process:
        try:
            yield process, (json.loads(line) for line in process.stdout)
        finally:
            process.kill()


def until(events, name, **fields):
    """The next event called ``name`` that has ``fields``."""
    event = None
    for event in events:
        if event["event"] == name and fields.items() <= event.items():
            return event
    raise AssertionError(f"no {name} event came; the last was {event}")
