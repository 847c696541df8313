"""Made-up A-scans with known answers, and the warnings that imaging them gives."""

import warnings

import numpy as np

from echotank.imaging import Timebase
from echotank.instrument import image, open_image
from echotank.instrument._checks import DataChecks
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Coding
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._scan.recording import Line, Recording, ScanInfo
from echotank.instrument._setup import setup_from_tables

TIMEBASE = Timebase(50e6, 24e-6, 800)
WATER, STEEL, FREQUENCY = 1480.0, 5900.0, 5e6
STEP = 0.5e-3


def burst(time, frequency=FREQUENCY):
    return np.exp(-((time * frequency) ** 2)) * np.cos(2 * np.pi * frequency * time)


def plate(lines=1, *, tilt=0.0, water=0.02, back=-0.3, noise=0.002):
    """Volts (line, 41, time) of 20 mm of steel, with a flaw half-way down near the first line's start."""
    x, y = STEP * np.arange(41), STEP * np.arange(lines)[:, None]
    paths = water + (x - x.mean()) * np.sin(np.radians(tilt)) + 0 * y
    since = TIMEBASE.times - 2 * paths[..., None] / WATER
    beam = np.exp(-((x - 5e-3) ** 2 + y**2) / 2e-3**2)[..., None]
    echoes = (
        0.8 * burst(since) + 0.2 * beam * burst(since - 0.02 / STEEL) + back * burst(since - 0.04 / STEEL)
    )
    return (echoes + np.random.default_rng(1).normal(0, noise, echoes.shape)).astype(np.float32)


def tables(water="20 mm", thickness="20 mm", speed="5900 m/s", frequency="5 MHz", **more):
    layers = [{"speed": "1480 m/s", "thickness": water}, {"speed": speed, "thickness": thickness}]
    return {"probe": {"frequency": frequency, "diameter": "6 mm"}, "part": {"layers": layers}, **more}


class Held(Recording):
    """Lines in memory, of which the first ``stored`` have come. ``reads`` counts the lines asked for."""

    def __init__(self, samples, setup=None, coding=None, **fields):
        raster = ScanPath(points=Steps(0.0, STEP, samples.shape[1]), lines=Steps(0.0, STEP, len(samples)))
        self.info = ScanInfo(
            setup=setup_from_tables(setup or tables(), "held.toml"),
            coding=coding or Coding(dtype=samples.dtype.name),
            **{"raster": raster, "timebase": TIMEBASE, **fields},
        )
        self.samples, self.stored, self.reads = samples, len(samples), 0

    @property
    def lines_stored(self):
        return self.stored

    def line(self, index):
        self.reads += 1
        return Line(index, self.samples[index], self.info.positions(index))


def findings(recording):
    """What the checks say of all lines, by topic."""
    checks = DataChecks(recording, recording.info)
    checks.update(ended=True)
    return {finding.topic: finding for finding in checks.findings}


def imaged(path, changes):
    """The image of the file at ``path``, opened. Its warnings are in its parameters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        image(path, path.with_suffix(".h5"), changes=changes)
    return open_image(path.with_suffix(".h5"))


def saved_lines(folder, volts, **given):
    """A bare array of ``volts``, and the tables that describe it."""
    np.save(folder / "lines.npy", volts)
    steps = {"x_step": "0.5 mm", "y_step": "0.5 mm"}
    data = {"axes": ["y", "x", "time"], "rate": "50 MHz", "delay": "24 us", **steps}
    return folder / "lines.npy", tables(data=data, **given)
