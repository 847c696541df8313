"""The scan engine: check everything, then move, fire, read and store, line by line."""

import contextlib
import dataclasses
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path

from echotank import drivers

from .._checks import check_settings
from .._errors import EchotankError, FileError, ScanError, ScanStopped
from .._formats import open_scan
from .._scan.axes import TANK_AXES
from .._scan.recording import Line, ScanInfo
from .._setup import setup_error
from .._storage.gates_file import forget_gates
from .._storage.scan_file import SCAN_NAME, ScanWriter, check_space, create_scan_file, refuse_existing
from .._system.files import quoted
from .continuous import Sweeper
from .path_follower import PathFollower
from .resuming import check_same_read_back, replaced_units
from .rig import Rig, rig_section
from .safety import in_words
from .scan_plan import check_path, check_placed, plan_raster, plan_sources, scan_section
from .session import Session
from .stepped import take_stepped_line
from .sweep_plan import plan_sweeps

Prepare = Callable[[ScanInfo], ScanInfo]  # adds a planned scan's reference echo, or refuses the scan

_TAKES = 3
_PASSING = (drivers.InstrumentTimeout, drivers.ProtocolError)


def plan_scan(rig: Rig) -> ScanInfo:
    """What a scan would record if it started now. Raises SetupError if it cannot; nothing moves."""
    check_placed(rig)
    raster = plan_raster(rig.setup, rig.scanner.position())
    check_path(rig, raster)
    try:
        return ScanInfo(
            setup=rig.setup,
            raster=raster,
            timebase=rig.timebase,
            coding=rig.coding,
            channels=rig.channels,
            instruments=rig.read_back(),
            firing=rig.front.firing,
            frames=scan_section(rig.setup).frames,
            sources=plan_sources(rig.setup, raster),
        )
    except ValueError as error:
        raise setup_error(rig.setup, "scan.step", str(error)) from error


def _nothing() -> None:
    pass


def start_scan(
    rig: Rig, folder: Path, session: Session, prepare: Prepare, *, accepted: Callable[[], None] = _nothing
) -> None:
    """Run the rig's set-up as a new scan in ``folder``. Until ``accepted``, the rig is left alone."""
    path = folder / SCAN_NAME
    refuse_existing(path)
    info = prepare(plan_scan(rig))
    for finding in check_settings(info):
        session.warn(finding.message)
    session.claim(folder)
    check_space(path, info)
    forget_gates(folder, session.warn)
    session.checkpoint()
    accepted()
    rig.scanner.home()
    create_scan_file(path, dataclasses.replace(plan_scan(rig), reference=info.reference))
    writer = session.keep(ScanWriter(path))
    session.stream(writer, writer.lines_stored, _lines(rig, writer, session))


def image_if_finished(folder: Path, session: Session) -> bool:
    """If the scan in ``folder`` has all its lines, stream it for imaging alone. No instrument is needed."""
    session.claim(folder)
    stored = session.keep(open_scan(folder / SCAN_NAME))
    if stored.lines_stored < stored.info.lines_planned:
        return False
    session.warn(f"the scan in {folder} is complete already, so nothing moves")
    session.stream(stored, stored.lines_stored, (line for line in list[Line]()))
    return True


def resume_scan(rig: Rig, folder: Path, session: Session, *, at_origin: bool = False) -> None:
    """Take the lines that the scan in ``folder`` lacks, on a rig that must record just as it did before."""
    session.claim(folder)
    writer = session.keep(ScanWriter(folder / SCAN_NAME))
    check_same_read_back(rig, writer.info)
    check_path(rig, writer.info.raster)
    for finding in check_settings(writer.info):
        session.warn(finding.message)
    for controller, given in zip(rig.scanner.controllers, rig_section(rig.setup).axes, strict=True):
        if not given.switchless or (controller.homed and writer.info.id in controller.scans):
            continue
        if at_origin:
            controller.declared = False
        elif not given.simulated:
            which = f" for {', '.join(given.switchless)}" if given.switched else ""
            raise ScanError(
                f"the {given.model} axes have no home switches{which}, so the probe's place is unknown; "
                "put it back where it stood when the scan was first started, and resume with --at-origin, "
                'or in the console with "Probe is at the origin" ticked'
            )
    session.checkpoint()
    rig.scanner.home()
    check_same_read_back(rig, writer.info)  # some controllers know their travel only when homed
    writer.note("resume", f"resumed at line {writer.lines_stored}", instruments=rig.read_back())
    session.stream(writer, writer.lines_stored, _lines(rig, writer, session))


def _lines(rig: Rig, writer: ScanWriter, session: Session) -> Generator[Line, None, None]:
    """Yield each line once it is stored. However this ends, the axes and the pulser are stopped."""
    info, sweeper, worst = writer.info, None, 0.0
    for controller in rig.scanner.controllers:
        controller.scans.add(info.id)
    try:
        for doubt in _doubts(rig, info):
            _warn(writer, session, doubt)
        plan = plan_sweeps(rig, info.raster)
        speeds = scan_section(rig.setup).speeds
        follower = PathFollower(rig.scanner, info.raster, speeds, plan.reach() if plan else None)
        follower.go_to(_first_place(info, writer.lines_stored))
        if plan is not None:
            writer.note("sweep", plan.describe(), speed=plan.speed, prf=plan.prf, spacing=plan.spacing)
            sweeper = Sweeper(rig, follower, info, plan, session, partial(_retaking, writer, session))
            sweeper.prepare()
        rig.front.set_enabled(True)
        for index in range(writer.lines_stored, info.lines_planned):
            line = _take(rig, follower, writer, index, session, sweeper)
            if sweeper and sweeper.error > worst:  # noted first, so that it covers every line after a crash
                worst = sweeper.error
                bound = TANK_AXES[info.raster.along].in_words(worst, 2)
                writer.note("timing", f"timed positions are right within {bound}", error=worst)
            writer.append(line)
            yield line
    except BaseException as error:
        problems = _wind_up(rig, sweeper)
        if isinstance(error, EchotankError | drivers.InstrumentError | OSError | KeyboardInterrupt):
            raise _explained(error, problems, writer) from error
        for problem in problems:
            _warn(writer, session, problem)
        raise
    for problem in _wind_up(rig, sweeper):
        _warn(writer, session, problem)


def _doubts(rig: Rig, info: ScanInfo) -> list[str]:
    doubts = replaced_units(rig, info)
    if idle := rig.idle_simulators():
        doubts.append(
            f'{" and ".join(idle)}: address = "sim" has no effect on the real instrument that records, so '
            "the stored positions or settings are not those of the echoes"
        )
    return doubts


def _warn(writer: ScanWriter, session: Session, message: str) -> None:
    session.warn(message)
    with contextlib.suppress(FileError):
        writer.note("warning", message)


def _wind_up(rig: Rig, sweeper: Sweeper | None) -> list[str]:
    """Make the rig safe, and then put back what sweeping changed. Returns what could not be confirmed."""
    try:
        unsafe = rig.make_safe()
    finally:
        unrestored = sweeper.restore() if sweeper else []
    return unsafe + unrestored


def _first_place(info: ScanInfo, index: int) -> dict[str, float]:
    first = info.positions(index)[info.layout.travel(index)][0]
    return dict(zip(info.columns, first.tolist(), strict=True))


def _take(
    rig: Rig,
    follower: PathFollower,
    writer: ScanWriter,
    index: int,
    session: Session,
    sweeper: Sweeper | None,
) -> Line:
    """Take a line, again if a reply or a trigger was lost, and only as the instruments were configured."""
    for take in range(1, _TAKES + 1):
        try:
            if sweeper:
                return sweeper.take(index)
            line = take_stepped_line(rig, follower, writer.info, index, session)
            rig.check_settings()
            break
        except _PASSING as error:
            if take == _TAKES or not rig.scanner.homed:
                raise
            _retaking(writer, session, index, error)
    return line


def _retaking(writer: ScanWriter, session: Session, index: int, error: Exception) -> None:
    writer.note("retake", str(error), line=index)
    session.warn(f"taking line {index} again: {error}")


def _explained(error: BaseException, problems: list[str], writer: ScanWriter) -> ScanError:
    stopped = isinstance(error, ScanStopped | drivers.Cancelled | KeyboardInterrupt)
    cause = "the scan was stopped" if stopped else in_words(error).rstrip(".")
    with contextlib.suppress(FileError):
        writer.note("stop" if stopped else "fault", "; ".join([cause, *problems]), line=writer.lines_stored)
    state = f"Check the rig: {'; '.join(problems)}" if problems else "The axes and the pulser are stopped"
    stored = f"{writer.lines_stored} of {writer.info.lines_planned} lines are stored"
    remedy = f"`echotank scan --resume {quoted(writer.path.parent)}` takes the rest"
    cause += "" if cause.endswith("?") else "."
    return (ScanStopped if stopped else ScanError)(f"{cause} {state}. {stored}; {remedy}")
