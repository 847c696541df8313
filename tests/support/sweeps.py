"""Continuous scans of a tank whose A-scans say where the probe really was."""

import contextlib
import tomllib

import numpy as np

from echotank.instrument import open_scan
from echotank.instrument._setup import setup_from_tables

from .tank import SMALL, lab, stored

_TONES, _PERIOD = np.array([0.55e6, 1.1e6]), 7e-3  # their heights are the cosine and sine of 2 pi x / period


def axes(model, options=None, **names):
    return {"model": model, "address": "sim", "axes": names, "options": options or {}}


_COUNTS = {"step": {"A": "1 um", "B": "1 um"}, "max_speed": "100 mm/s"}
_STEPS = {"step": {"1": "5 um", "2": "5 um"}, "switches": {motor: ["-110 mm", "310 mm"] for motor in "12"}}
_STAGE = {"counts_per_mm": {"1": 409600}, "max_speed": "20 mm/s"}
AXES = {
    "galil": [axes("galil", _COUNTS, x="A", y="B")],
    "grbl": [axes("grbl", x="X", y="Y")],
    "esp301": [axes("esp301", x="1", y="2")],
    "vxm": [axes("vxm", _STEPS | {"max_rate": 6000, "ramp": 40}, x="1", y="2")],
    "marlin": [axes("marlin", {"startup": "0.4 s"}, x="X", y="Y") | {"homing": "switches"}],
    "thorlabs-apt": [axes("thorlabs-apt", _STAGE, x="1"), axes("thorlabs-apt", _STAGE, y="1")],
    "galil+grbl": [axes("galil", _COUNTS, x="A"), axes("grbl", y="X")],
    "esp301+galil": [axes("esp301", x="1"), axes("galil", _COUNTS, y="B")],
}


def continuous(controller="galil", digitizer="infiniivision", pulser="dpr300", **changes):
    """2 lines of 9 points."""
    tables = tomllib.loads(SMALL)
    rig = tables["rig"]
    rig["axes"], rig["digitizer"]["model"] = AXES[controller], digitizer
    if pulser == "manual":
        rig["pulser"] = {"model": pulser, "gain": "26 dB", "prf": "200 Hz"}
    if digitizer == "micropulse":
        rig["pulser"] = {"model": digitizer, "address": "sim", "gain": "26 dB"}
    tables["scan"] = {"mode": "continuous", "x": ["0 mm", "12 mm"], "y": ["0 mm", "1.5 mm"], "step": "1.5 mm"}
    return setup_from_tables(tables, "small.toml").replace(changes)


def _tones(times):
    return np.cos(2 * np.pi * np.outer(times, _TONES))


@contextlib.contextmanager
def telling_lab(setup):
    """Like ``lab``, but every echo is two tones whose heights give the probe's true x."""

    def trace(firing, start, interval, samples, averages):
        angle = 2 * np.pi * firing[0][0] / _PERIOD
        heights = 0.3 * firing[1].on * np.array([np.cos(angle), np.sin(angle)])
        return (_tones(start + interval * np.arange(samples)) @ heights).astype(np.float32)

    with lab(setup) as (tank, simulators, connected):
        tank._trace = trace
        yield tank, simulators, connected


def misplacement(folder):
    """The true x of every stored trace less its stored x, shape (lines, points), to about 5 um."""
    volts, positions = stored(folder)
    with open_scan(folder) as scan:
        base = scan.info.timebase
    times = base.delay + np.arange(base.samples) / base.rate
    tone = volts @ (np.hanning(base.samples) * (_tones(times) @ [1, 1j]))
    assert np.abs(tone).min() > 0.01 * base.samples
    return np.angle(tone * np.exp(-2j * np.pi * positions[..., 0] / _PERIOD)) * _PERIOD / (2 * np.pi)


def logged(folder, event):
    with open_scan(folder) as scan:
        return [entry for entry in scan.log() if entry["event"] == event]


def assert_placed(folder, lines=2):
    """Every point has one trace near it, stored where it was really taken, within the logged bound."""
    with open_scan(folder) as scan:
        raster = scan.info.raster
    step, positions = abs(raster.points.step), stored(folder)[1]
    planned = np.array([raster.positions(line) for line in range(lines)])
    np.testing.assert_allclose(positions[..., 0], planned[..., 0], atol=0.55 * step)
    np.testing.assert_allclose(positions[..., 1], planned[..., 1], atol=5e-6)
    bound = max((entry["error"] for entry in logged(folder, "timing")), default=0.0)
    assert bound <= step / 4
    assert np.abs(misplacement(folder)).max() <= bound + 8e-6
