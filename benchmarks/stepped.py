"""Stepped scans against simulators that are as slow as real instruments.

Usage: python benchmarks/stepped.py [MODEL ...], by default for every digitizer that has a simulator. It is
nearly all waiting. docs/performance.md gives the method.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from _timing import Result, report

from echotank import drivers, simulators
from echotank.instrument import RunOptions, Setup, load_setup, scan, simulate
from echotank.instrument._acquire.engine import plan_scan
from echotank.instrument._acquire.estimate import estimate_scan
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._cli.starter import choose_rig, write_starter

POINTS, LINES, REPEATS = 16, 2, 3
STEP, SPEED = 1e-3, 20e-3
AVERAGES = 16
LONG = 2.0  # s of a capture that is timed only once
AXES = {"model": "grbl", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}, "homing": "here"}


@dataclass(frozen=True)
class Parts:
    """Seconds for each part of a scan, done by itself, and the round trips to the digitizer for a point."""

    move: float
    capture: float
    read: float
    trips: float

    @property
    def point(self) -> float:
        """The least that a point can take."""
        return max(self.move, self.read) + self.capture


def digitizers() -> list[str]:
    simulated = [model for model in drivers.models() if model in simulators.models()]
    return [model for model in simulated if issubclass(drivers.driver(model), drivers.Digitizer)]


def starting_point(model: str, folder: Path) -> Setup:
    """The set-up that ``echotank init`` writes, with a short scan."""
    write_starter(folder / "setup.toml", choose_rig(None, {"digitizer": model}))
    area = {
        "x": ["0 m", f"{STEP * (POINTS - 1)} m"],
        "y": ["0 m", f"{STEP * (LINES - 1)} m"],
        "step": f"{STEP} m",
        "speed": f"{SPEED} m/s",
    }
    changes = {"rig": {"axes": [AXES]}, "scan": area, "simulation": {"timing": "realistic"}}
    return load_setup(folder / "setup.toml").replace(changes)


def seconds(task: Callable[[], object]) -> float:
    began = time.perf_counter()
    task()
    return time.perf_counter() - began


def time_parts(rig: Rig, simulator: Any) -> Parts:
    """Medians over a few points, after one in which the driver learns how long to wait."""
    digitizer = rig.front.digitizer  # type: ignore[attr-defined]
    rows = []
    for point in range(REPEATS + 1):
        target = {"x": STEP * ((point + 1) % 2)}
        move = seconds(lambda: rig.scanner.move_to(target, {"m": SPEED}))  # noqa: B023
        replies = simulator.replies
        if isinstance(digitizer, drivers.DeferredRead):
            capture = seconds(digitizer.capture_ascans)
            read = seconds(digitizer.read_ascans)
        else:
            capture = seconds(rig.front.acquire)
            read = 0.0
        rows.append((move, capture, read, simulator.replies - replies))
        if point and capture > LONG:
            break
    move, capture, read, trips = map(statistics.median, zip(*rows[1:], strict=True))
    return Parts(move, capture, read, trips)


def time_line(setup: Setup, folder: Path) -> float:
    """Seconds from one stored line to the next."""
    times = []

    def on_event(event: dict[str, Any]) -> None:
        if event["event"] == "line":
            times.append(time.perf_counter())

    scan(setup, folder, options=RunOptions(imaging=False, on_event=on_event))
    return (times[-1] - times[0]) / (len(times) - 1)


def compare(model: str) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name, simulate(starting_point(model, Path(name))) as simulated:
        averaged = simulated.setup.replace({"rig": {"digitizer": {"averages": AVERAGES}}})
        simulator = simulated.simulators["digitizer"]
        with Rig(simulated.setup) as rig:
            rig.scanner.home()
            estimate = estimate_scan(rig, plan_scan(rig))
            rig.front.set_enabled(True)
            one = time_parts(rig, simulator)
            rig.configure(averaged)
            rig.front.set_enabled(True)
            many = time_parts(rig, simulator)
        line = time_line(simulated.setup, Path(name) / "scan")
    alone = (many.capture + many.read) / (one.capture + one.read)
    foreseen = estimate.seconds / (LINES * line - one.move)
    yield Result(f"{model}: a stepped point", 1e3 * line / POINTS, "ms")
    yield Result(f"{model}: round trips for a point", one.trips, "", at_most=3)
    yield Result(f"{model}: round trips for a point of {AVERAGES} averages", many.trips, "", at_most=3)
    yield Result(f"{model}: that point against a plain one", many.point / one.point, "x", at_most=2)
    yield Result(f"{model}: the same for the digitizer alone", alone, "x")
    yield Result(f"{model}: a line against its parts", line / (POINTS * one.point), "x", at_most=1.25)
    yield Result(f"{model}: the estimate against the real time", foreseen, "x", at_least=0.8, at_most=1.25)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(digitizers()):
        raise SystemExit(f"unknown model {', '.join(sorted(unknown))}; choose from {', '.join(digitizers())}")
    sys.exit(report(result for model in sys.argv[1:] or digitizers() for result in compare(model)))
