"""A simulated PicoScope with realistic timing: what averages cost, and sweeps at 5,000 firings a second.

Usage: python benchmarks/picoscope.py [averages] [sweeps]. The simulator's times are assumed.
The tank's echo is worked out once and then repeated, as a real tank takes none of the computer's time.
"""

import functools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from _timing import Result, best_times, run_parts

from echotank import drivers, simulators
from echotank.instrument import RunOptions, Setup, load_setup, open_scan, scan, simulate

PRF = 5000.0
SETUP = Path(__file__).parents[1] / "examples" / "continuous.toml"
LINES = 3
STEP = 0.08e-3
AVERAGES = 4
SPEED = 0.1  # with the step and the averages, this uses every firing


def repeat_one_echo(tank: simulators.VirtualTank) -> None:
    trace = tank._trace
    echoes: dict[int, Any] = {}

    def repeated(firing: Any, start: float, interval: float, samples: int, averages: int) -> Any:
        if samples not in echoes:
            echoes[samples] = trace(firing, start, interval, samples, averages)
        return echoes[samples]

    tank._trace = repeated


def averages() -> Iterator[Result]:
    def take(scope: drivers.Digitizer) -> None:
        for _ in range(20):
            scope.acquire()

    with simulators.VirtualTank(realistic=True) as tank:
        repeat_one_echo(tank)
        one = drivers.connect("picoscope", tank.serve("picoscope").address)
        many = drivers.connect("picoscope", tank.serve("picoscope").address)
        with one, many:
            for scope, count in ((one, 1), (many, 16)):
                scope.configure(
                    drivers.DigitizerSettings(delay=38e-6, duration=20e-6, rate=20e6, averages=count)
                )
            tasks = [functools.partial(take, scope) for scope in (one, many)]
            tank.set_pulser(simulators.Excitation(), PRF)
            single, sixteen = best_times(*tasks)
            yield Result("one A-scan", 1e3 * single / 20, "ms")
            yield Result("16 averages against one, firing at 5 kHz", sixteen / single, "x", at_most=2)
            tank.set_pulser(simulators.Excitation(), 1000.0)
            single, sixteen = best_times(*tasks, repeats=3)
            yield Result("the same at 1 kHz, where the firings alone take 16 ms", sixteen / single, "x")


def sweeps() -> Iterator[Result]:
    digitizer = {"model": "picoscope", "options": {}, "averages": AVERAGES}
    tables = load_setup(SETUP).model_dump(mode="json", exclude_unset=True, exclude_none=True)
    tables["rig"]["digitizer"] |= digitizer
    tables["rig"]["pulser"]["prf"] = f"{PRF} Hz"
    tables["scan"] |= {"y": ["0 mm", f"{LINES - 1} mm"], "step": f"{STEP} m", "speed": f"{SPEED} m/s"}
    tables["scan"] |= {"x": ["0 mm", "24 mm"], "trigger": "time", "tolerance": "0.25 mm"}
    tables["simulation"] = {"timing": "realistic", "time_scale": 1}
    stored: list[float] = []

    def on_event(event: dict[str, Any]) -> None:
        if event["event"] == "line":
            stored.append(time.perf_counter())

    with tempfile.TemporaryDirectory() as folder:
        setup = Setup.model_validate(tables)
        with simulate(setup) as rig:
            repeat_one_echo(rig.tank)
            scan(rig.setup, folder, options=RunOptions(imaging=False, on_event=on_event))
            runs = rig.simulators["digitizer"].calls["RunBlock"]
        with open_scan(folder) as recording:
            lines = list(recording)
    lengths = [abs(line.positions[-1, 0] - line.positions[0, 0]) for line in lines]
    firings = AVERAGES * (len(lines[0].positions) - 1)
    rate = firings / (max(lengths) / SPEED)
    yield Result("firings stored, of 5,000 a second over the line", rate / PRF, "x", at_least=0.99)
    yield Result("sweeps for each line", runs / LINES, "x", at_most=1)
    line = (stored[-1] - stored[1]) / (LINES - 2)
    yield Result("a whole line, with ramps and transfer, against its firings", line * PRF / firings, "x")


if __name__ == "__main__":
    run_parts(averages, sweeps)
