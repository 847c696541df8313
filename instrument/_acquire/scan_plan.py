"""From a set-up to the positions of a scan, checked against the rig before anything moves."""

from collections.abc import Mapping

from .._errors import ScanError
from .._scan.axes import TANK_AXES, Steps
from .._scan.path import FROM_ABOVE, ScanPath
from .._setup import Setup, setup_error
from .._setup.scan_section import MAP_ORDER, ScanSection
from .clearance import check_clearance
from .rig import Rig, rig_section
from .sweep_plan import plan_sweeps

_ANY_STEP = 1e-3  # of an axis with one position


def scan_section(setup: Setup) -> ScanSection:
    """An array with no ``[scan]`` takes one frame where it stands."""
    if setup.scan is None and not (setup.rig and setup.rig.array):
        raise setup_error(
            setup, "scan", "is missing; a scan needs a [scan] table with x = [from, to] and step"
        )
    return setup.scan or ScanSection()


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
        other = raster.across if raster.along == "x" else raster.along
        raise setup_error(setup, f"scan.{other}", "must be one position: source and receiver move along x")
    return TANK_AXES["source"].steps(*scan.source, scan.source_step or _ANY_STEP)


def plan_raster(setup: Setup, here: Mapping[str, float]) -> ScanPath:
    """The raster that ``[scan]`` describes. An axis that it leaves out stays ``here``."""
    scan, fitted = scan_section(setup), rig_section(setup).axis_names()
    if scan.span(scan.line_axis) is None and not rig_section(setup).array:
        unit = TANK_AXES[scan.line_axis].shown_unit
        remedy = f'give the two ends of a line, like ["0 {unit}", "40 {unit}"]'
        raise setup_error(setup, f"scan.{scan.line_axis}", f"is missing; {remedy}")
    for axis in TANK_AXES:
        if scan.span(axis) is not None and axis not in fitted:
            raise setup_error(
                setup, f"scan.{axis}", f"the rig has no {axis} axis; it has {', '.join(fitted) or 'none'}"
            )
    for axis in scan.plane if rig_section(setup).array else ():
        if axis not in FROM_ABOVE:
            why = "an array's frames are joined over x and y only; scan this axis with a single probe"
            raise setup_error(setup, f"scan.{axis}", f"must be one position, since {why}")

    spans = {axis: scan.span(axis) or (here.get(axis, 0.0),) * 2 for axis in MAP_ORDER}
    steps = {
        axis: TANK_AXES[axis].steps(*spans[axis], scan.step_of(axis) or _ANY_STEP) for axis in scan.plane
    }
    standing = {axis: first for axis, (first, _) in spans.items() if axis not in scan.plane}
    points = steps.pop(scan.line_axis)
    (lines,) = steps.values()
    try:
        return ScanPath(
            points=points,
            lines=lines,
            along=scan.line_axis,
            serpentine=scan.pattern == "serpentine",
            plane=scan.plane,
            x=standing.get("x", 0.0),
            y=standing.get("y", 0.0),
            z=standing.get("z", 0.0),
            theta=standing.get("theta") if "theta" in fitted else None,
        )
    except ValueError as error:
        raise setup_error(setup, "scan.step", str(error)) from error


def check_placed(rig: Rig) -> None:
    """An axis that ``[scan]`` leaves out stays where it is, which means nothing if homing will move it."""
    for controller in rig.scanner.controllers:
        for axis in controller.section.switched:
            if scan_section(rig.setup).span(axis) is None and not controller.homed:
                example = f'{axis} = "0 {TANK_AXES[axis].shown_unit}"'
                remedy = f"homing will move the {axis} axis, so give its place for the scan, like {example}"
                raise setup_error(rig.setup, f"scan.{axis}", f"is missing; {remedy}")


def check_path(rig: Rig, raster: ScanPath) -> None:
    """Refuse a path that leaves the limits or meets the part, run-up included, or that the rig cannot follow.

    The limits are a box, and every approach stays between the places that it joins, so the ends decide.
    """
    setup, info = rig.setup, rig.scanner.info
    scan = scan_section(setup)
    for axis in TANK_AXES:
        if (given := scan.span(axis)) is None:
            continue
        try:
            rig.scanner.check_range(axis, *(raster.extent(axis) if axis in raster.columns else given))
        except ScanError as error:
            raise setup_error(setup, f"scan.{axis}", str(error)) from error
    for axis, steps in raster.spans.items():
        if steps.count > 1 and abs(steps.step) < info[axis].resolution:
            least = TANK_AXES[axis].in_words(info[axis].resolution, 6)
            problem = f"is finer than the {axis} axis can move; at least {least}"
            raise setup_error(setup, f"scan.{scan.step_key(axis)}", problem)
    check_clearance(setup, raster, raster.extent("z")[1])
    plan_sweeps(rig, raster)
