"""From a set-up to the positions of a scan, checked against the rig before anything moves."""

import math
from collections.abc import Mapping
from typing import Any

from echotank.drivers import AxisInfo

from .._errors import ScanError
from .._scan.axes import Steps
from .._scan.path import ScanPath
from .._scan.recording import ScanInfo
from .._setup import Setup, setup_error
from .._setup.job import ScanSection
from .rig import Rig, rig_section
from .sweep_plan import plan_sweeps

_ANY_STEP = 1e-3  # of an axis with one position
_EXCHANGES = 0.02  # seconds that the commands and replies of one point typically take on real ports


def scan_section(setup: Setup) -> ScanSection:
    """An array with no ``[scan]`` takes one frame where it stands."""
    if setup.scan is None and not (setup.rig and setup.rig.array):
        raise setup_error(
            setup, "scan", "is missing; a scan needs a [scan] table with x = [from, to] and step"
        )
    return setup.scan or ScanSection()


def _steps(span: tuple[float, float], step: float | None) -> Steps:
    (start, end), step = span, step or _ANY_STEP
    return Steps(start, math.copysign(step, end - start), math.floor(abs(end - start) / step + 1e-6) + 1)


def plan_sources(setup: Setup, raster: ScanPath) -> Steps | None:
    """Where a pitch-catch scan fires from; None for any other scan."""
    scan, rig = scan_section(setup), rig_section(setup)
    if scan.frames > 1 and (rig.array is None or raster.points.count * raster.lines.count > 1):
        raise setup_error(
            setup, "scan.frames", "is for an array that stands still; a scan takes one at each point"
        )
    if scan.source is None:
        if "source" in rig.axis_names():
            raise setup_error(
                setup, "scan.source", "is missing; the rig has a source axis, so give [from, to]"
            )
        return None
    if raster.along != "x" or raster.lines.count > 1:
        raise setup_error(setup, "scan.y", "must be one position: source and receiver move along x")
    return _steps(scan.source, scan.source_step)


def plan_raster(setup: Setup, here: Mapping[str, float]) -> ScanPath:
    """The raster that ``[scan]`` describes. An axis that it leaves out stays ``here``."""
    scan, fitted = scan_section(setup), rig_section(setup).axis_names()
    if getattr(scan, scan.line_axis) is None and not rig_section(setup).array:
        remedy = 'give the two ends of a line, like ["0 mm", "40 mm"]'
        raise setup_error(setup, f"scan.{scan.line_axis}", f"is missing; {remedy}")
    for axis in (*"xyz", "source"):
        if getattr(scan, axis) is not None and axis not in fitted:
            raise setup_error(
                setup, f"scan.{axis}", f"the rig has no {axis} axis; it has {', '.join(fitted) or 'none'}"
            )

    def steps(axis: str, step: float | None) -> Steps:
        return _steps(getattr(scan, axis) or (here.get(axis, 0.0),) * 2, step)

    along = scan.line_axis
    try:
        return ScanPath(
            points=steps(along, scan.step),
            lines=steps("y" if along == "x" else "x", scan.line_step or scan.step),
            along=along,
            z=here.get("z", 0.0) if scan.z is None else scan.z,
            serpentine=scan.pattern == "serpentine",
        )
    except ValueError as error:
        raise setup_error(setup, "scan.step", str(error)) from error


def check_placed(rig: Rig) -> None:
    """An axis that ``[scan]`` leaves out stays where it is, which means nothing if homing will move it."""
    for controller in rig.scanner.controllers:
        for axis in controller.section.axes if controller.section.homing == "switches" else ():
            if getattr(scan_section(rig.setup), axis) is None and not controller.homed:
                remedy = (
                    f'homing will move the {axis} axis, so give its place for the scan, like {axis} = "0 mm"'
                )
                raise setup_error(rig.setup, f"scan.{axis}", f"is missing; {remedy}")


def check_path(rig: Rig, raster: ScanPath) -> None:
    """Refuse a raster that leaves the limits, run-up included, or that the rig cannot follow."""
    setup, info = rig.setup, rig.scanner.info
    scan = scan_section(setup)
    ends: dict[str, Any] = {
        raster.along: raster.points.values[[0, -1]],
        raster.across: raster.lines.values[[0, -1]],
    }
    for axis, values in {**ends, "z": [raster.z], "source": scan.source}.items():
        if getattr(scan, axis) is None:
            continue
        try:
            for value in values:
                rig.scanner.check({axis: float(value)})
        except ScanError as error:
            raise setup_error(setup, f"scan.{axis}", str(error)) from error
    for key, axis, steps in (
        ("step", raster.along, raster.points),
        ("line_step", raster.across, raster.lines),
    ):
        if steps.count > 1 and abs(steps.step) < info[axis].resolution:
            least = f"{info[axis].resolution * 1e3:g} mm"
            raise setup_error(
                setup, f"scan.{key}", f"is finer than the {axis} axis can move; at least {least}"
            )
    plan_sweeps(rig, raster)


def move_time(distance: float, axis: AxisInfo, speed: float | None) -> float:
    """How long a move takes with a trapezoidal speed profile."""
    top = min(speed or axis.max_speed, axis.max_speed, math.sqrt(abs(distance) * axis.acceleration))
    return abs(distance) / top + top / axis.acceleration if top else 0.0


def estimate_duration(rig: Rig, info: ScanInfo) -> float:
    """Roughly how many seconds the whole scan takes on real instruments."""
    raster, axes, speed = info.raster, rig.scanner.info, scan_section(rig.setup).speed
    point = info.frames * (rig.front.seconds + _EXCHANGES * len(info.channels))
    if raster.points.count > 1:
        point += move_time(raster.points.step, axes[raster.along], speed)
    line = raster.points.count * point
    if sweeps := plan_sweeps(rig, raster):
        line = sweeps.line_time()
    if not raster.serpentine and raster.points.count > 1:
        line += move_time(raster.points.step * (raster.points.count - 1), axes[raster.along], speed)
    if raster.lines.count > 1:
        line += move_time(raster.lines.step, axes[raster.across], speed)
    if info.sources is not None:
        return info.sources.count * (line + move_time(info.sources.step, axes["source"], speed))
    return line * raster.lines.count
