"""From a scan and its set-up to the shots, model and options of wave-equation imaging."""

from pathlib import Path
from typing import Any

import numpy as np

from echotank import imaging

from .._scan.layouts import shots_of
from .._scan.recording import Line, ScanInfo
from .._setup import Setup, setup_error
from .parameters import part_section

_LARGEST_MODEL = 50_000_000  # cells


class ShotList:
    """The shots of a pitch-catch scan, or of an array's frames: one for each element that transmits."""

    def __init__(self, info: ScanInfo) -> None:
        self._info, raster = info, info.raster
        self._gathers: list[tuple[float, Any, Any]] = []  # of a frame: source x, its traces, receivers' x
        if info.sources is not None:
            reach = np.concatenate([info.sources.values, raster.points.values])
        else:
            self._gather(info)
            own = np.concatenate([[source, *receivers] for source, _, receivers in self._gathers])
            reach = np.add.outer([own.min(), own.max()], raster.positions(0)[[0, -1], 0])
        self._per_line = len(self._gathers) or 1
        self.count = self.in_lines(info.lines_planned)
        self.span = float(reach.min()), float(reach.max())

    def in_lines(self, lines: int) -> int:
        return lines * self._per_line

    def line_of(self, number: int) -> int:
        return number // self._per_line

    def shot(self, number: int, line: Line) -> imaging.Shot:
        """Shot ``number``, counted from 0, out of the ``line`` that holds it."""
        coding, timebase, x = self._info.coding, self._info.timebase, line.positions[:, 0]
        if not self._gathers:
            return imaging.Shot(coding.volts(line.samples), timebase, float(line.positions[0, -1]), x)
        source, traces, receivers = self._gathers[number % self._per_line]
        return imaging.Shot(coding.volts(line.samples[traces]), timebase, source + x[0], receivers + x[0])

    def _gather(self, info: ScanInfo) -> None:
        probe, pairs = info.setup.probe.probe(), info.firing
        x, y = np.array(probe.elements).T
        places = np.concatenate(
            [info.raster.positions(line)[:, 1] for line in {0, info.raster.lines.count - 1}]
        )
        if not isinstance(pairs, imaging.Pairs) or np.ptp(y) > 1e-6 or np.ptp(places) > 0:
            needs = "a matrix capture by a linear array that stays at one y"
            raise setup_error(
                info.setup, "imaging.method", f"{info.setup.imaging.method} works in 2-D on {needs}"
            )
        for sender, row in zip(*shots_of(pairs, probe), strict=True):
            self._gathers.append((float(x[sender]), row[row >= 0], x[row >= 0]))


def wave_model(setup: Setup) -> imaging.Model:
    """What the set-up says is known of the part."""
    part = part_section(setup)
    sides: dict[str, Any] = {"free": part.free, "wave": part.wave}
    if part.speeds is not None:
        assert part.spacing is not None
        return imaging.Model.from_array(
            _speeds(setup, Path(part.speeds)), part.spacing, left=part.x[0] if part.x else 0.0, **sides
        )
    densities = part.densities()
    layers = [
        imaging.Layer(layer.speed, layer.thickness, density=density)
        for layer, density in zip(part.medium().layers, densities, strict=True)
    ]
    shapes = tuple(section.shape() for section in part.shapes)
    return imaging.Model(imaging.Medium(tuple(layers)), shapes=shapes, extent=part.x, **sides)


def _speeds(setup: Setup, path: Path) -> Any:
    try:
        speeds = np.lib.format.open_memmap(path, "r")
        if speeds.size > _LARGEST_MODEL or speeds.dtype.kind not in "iuf":
            raise ValueError(f"it must hold at most {_LARGEST_MODEL:,} real numbers")
    except (OSError, ValueError) as error:
        raise setup_error(setup, "part.speeds", f"{path} is not a .npy array of speeds: {error}") from error
    return speeds


def make_migration(info: ScanInfo, shots: ShotList) -> tuple[imaging.ShotMigration, tuple[float, float]]:
    """The migration asked for, and its band. The library's refusals are ValueErrors."""
    setup, chosen = info.setup, info.setup.imaging
    frequency = setup.probe.frequency or (sum(chosen.band) / 2 if chosen.band else None)
    if frequency is None:
        raise setup_error(
            setup, "probe.frequency", "is missing; the wave equation needs the pulse's frequency"
        )
    if not any(chosen.uses_shot(number) for number in range(1, shots.count + 1)):
        raise setup_error(setup, "imaging.shots", f"leaves no shot to image; allowed: 1 to {shots.count}")
    if chosen.method == "rio" and not (
        chosen.far_speed or chosen.density_ratio or part_section(setup).layers[1:]
    ):
        remedy = "give far_speed or density_ratio under [imaging] in a --setup file, or a second --layer"
        raise setup_error(setup, "imaging.far_speed", f"rio needs the contrast that it looks for; {remedy}")
    same = (
        "band",
        "x",
        "z",
        "grid_step",
        "time_step",
        "high_pass",
        "stabiliser",
        "far_speed",
        "density_ratio",
        "normal",
        "line_source",
    )
    options = {key: value for key in same if (value := getattr(chosen, key)) is not None}
    focus = imaging.WaveFocus(
        frequency=frequency,
        reference=info.reference,
        pulse_delay=0.0 if info.reference else setup.probe.delay or 0.0,
        method="rio" if chosen.method == "rio" else "rtm",
        conditions=imaging.CONDITIONS if "all" in chosen.condition else chosen.condition,
        pixel=chosen.pixel or chosen.z_step,
        mute=chosen.mute == "auto" if isinstance(chosen.mute, str) else chosen.mute,
        curvature=1 / chosen.radius if chosen.radius else 0.0,
        **options,
    )
    band = chosen.band or (0.4 * frequency, 1.6 * frequency)
    return imaging.ShotMigration(wave_model(setup), focus, info.timebase, shots.span), band
