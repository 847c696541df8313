"""Running the contracts on every instrument of a rig."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from echotank import drivers, imaging

from .._checks import check_settings
from .._errors import EchotankError
from .._processing.suitability import rehearse_imaging
from .._scan.channels import Channel, Coding
from .._scan.path import STATIONARY
from .._scan.recording import ScanInfo
from .._setup import Setup, load_setup
from .._setup.channels import channels_of
from .._setup.rig import AxesSection, Connection, DigitizerSection, PulserSection
from .contract import Breach, Clause, array_clauses, digitizer_clauses, pulser_clauses
from .contract_axes import axes_clauses
from .front_end import array_settings
from .inputs import Inputs
from .reservation import reserved
from .rig import rig_section
from .scan_plan import plan_raster, plan_sources
from .scanner import Controller
from .simulation import simulated
from .transcripts import begin_transcripts, connect, playback_setup, recorded_setup

_FAILURES = (Breach, drivers.InstrumentError, EchotankError, OSError)
_CONSENT = {"motion": "needs --move", "firing": "needs --fire", "a simulator": "is tried only on a simulator"}


@dataclass(frozen=True)
class CheckResult:
    """One row of the table: ``instrument`` is its key in the set-up."""

    instrument: str
    model: str
    check: str
    outcome: Literal["pass", "fail", "skip", "warning"]
    detail: str = ""


def check(
    setup: Setup | str | os.PathLike[str],
    *,
    move: bool = False,
    fire: bool = False,
    record: str | os.PathLike[str] | None = None,
) -> list[CheckResult]:
    """Try each instrument against its role's contract. Real ones ``move`` or ``fire`` only if allowed.

    With ``record``, the wire traffic goes to that folder.
    """
    setup = setup if isinstance(setup, Setup) else load_setup(setup)
    with simulated(setup) as (running, _), reserved(rig_section(running)):
        if record is not None:
            begin_transcripts(Path(record), setup, running)
        return _check(setup, running, move, fire, None if record is None else Path(record))


def check_playback(folder: Path, *, move: bool, fire: bool) -> list[CheckResult]:
    """Repeat the check that was recorded in ``folder``, given the same consent."""
    return _check(recorded_setup(folder), playback_setup(folder), move, fire, None)


def _check(setup: Setup, running: Setup, move: bool, fire: bool, folder: Path | None) -> list[CheckResult]:
    given = rig_section(setup).connections()
    fires = fire or all(
        part.simulated or part.by_hand for part in given.values() if part.role is not drivers.Axes
    )
    results: list[CheckResult] = []
    connected: dict[tuple[str, str], Any] = {}
    pulser, z_failed = None, False
    # As in a scan, z is homed before anything moves sideways.
    parts = sorted(rig_section(running).connections().items(), key=lambda item: not _lifts(item[1]))
    with ExitStack() as stack:
        for key, part in parts:
            name, harmless = (part.model, part.address), given[key].simulated
            try:
                if name not in connected:
                    connected[name] = stack.enter_context(connect(key, part, folder))
            except drivers.InstrumentError as error:
                results.append(CheckResult(key, part.model, "connects", "fail", str(error)))
                z_failed |= _lifts(part)
                continue
            instrument = connected[name]
            allowed = {"nothing": True, "motion": move or harmless, "firing": fires, "a simulator": harmless}
            results.append(CheckResult(key, part.model, "connects", "pass", instrument.identity))
            clauses = _clauses(part, instrument, pulser, setup)
            barred = z_failed and part.role is drivers.Axes
            rows = [CheckResult(key, part.model, *row) for row in _run(clauses, allowed, failed=barred)]
            if any(row.outcome == "fail" for row in rows):
                z_failed |= _lifts(part)
            elif part.role is drivers.Pulser:  # one that did not take its settings is never switched on
                pulser = instrument
            results += rows
    return results + check_setup(setup)


def check_setup(setup: Setup) -> list[CheckResult]:
    """A row for each thing that a scan would warn of or refuse, as far as the set-up describes one."""
    info = _as_asked(setup)
    if info is None:
        return []
    rows = [CheckResult("set-up", "", each.topic, "warning", each.message) for each in check_settings(info)]
    if setup.part is not None and setup.scan is not None:
        try:
            rehearse_imaging(info)
        except EchotankError as error:
            rows.append(CheckResult("set-up", "", "can be imaged", "warning", f"a scan is refused: {error}"))
    return rows


def _as_asked(setup: Setup) -> ScanInfo | None:
    """The scan if the instruments do just as they are asked. None if it cannot be described."""
    rig = rig_section(setup)
    try:
        channels = tuple(_channels_as_asked(setup))
        raster = plan_raster(setup, {}) if setup.scan else STATIONARY
        return ScanInfo(
            setup=setup,
            raster=raster,
            timebase=channels[0].timebase,
            coding=channels[0].coding,
            channels=channels,
            firing=array_settings(setup)[0] if rig.array else None,
            sources=plan_sources(setup, raster) if setup.scan else None,
        )
    except (EchotankError, ValueError):
        return None


def _channels_as_asked(setup: Setup) -> Iterator[Channel]:
    rig = rig_section(setup)
    record = rig.array or rig.digitizer
    assert record is not None
    shared = drivers.DigitizerSettings(delay=record.delay, duration=record.duration, rate=record.rate)
    for section in channels_of(setup.channels):
        asked = section.settings(shared)
        timebase = imaging.Timebase(asked.rate, asked.delay, max(round(asked.duration * asked.rate), 1))
        yield Channel(
            name=section.name, one_way=section.one_way, timebase=timebase, coding=Coding(dtype="int16")
        )


def _lifts(part: Connection) -> bool:
    return isinstance(part, AxesSection) and "z" in part.axes


def _clauses(part: Connection, instrument: Any, pulser: drivers.Pulser | None, setup: Setup) -> list[Clause]:
    """The contract of the role that ``part`` has in the rig of ``setup``."""
    swept = setup.scan.line_axis if setup.scan and setup.scan.mode == "continuous" else None
    if isinstance(part, AxesSection):
        limits = {str(axis): pair for axis, pair in rig_section(setup).limits.items()}
        return axes_clauses(Controller(part, instrument), limits, swept)
    if isinstance(part, PulserSection):
        clauses = pulser_clauses(instrument, part.settings())
        return [clause for clause in clauses if not (part.by_hand and clause.needs == "firing")]
    if isinstance(part, DigitizerSection):
        return digitizer_clauses(Inputs(instrument, setup), pulser, sweeps=swept is not None)
    return array_clauses(instrument, setup)


def _run(clauses: list[Clause], allowed: dict[str, bool], *, failed: bool) -> Iterator[tuple[str, Any, str]]:
    """Each clause's name, outcome and detail. After a failure the instrument neither moves nor fires."""
    for clause in clauses:
        if not allowed[clause.needs]:
            yield clause.name, "skip", _CONSENT[clause.needs]
        elif failed and clause.needs != "nothing":
            yield clause.name, "skip", "follows a failure"
        else:
            try:
                yield clause.name, "pass", clause.test()
            except _FAILURES as error:
                failed = True
                yield clause.name, "fail", str(error)
