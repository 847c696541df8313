"""Checking a rig before it is trusted with a scan: its instruments, and then its set-up."""

import os
from collections.abc import Iterator
from pathlib import Path

from echotank import drivers, imaging

from ._acquire.check import CheckResult, check_instruments
from ._acquire.clearance import check_clearance
from ._acquire.front_end import array_settings
from ._acquire.reservation import reserved
from ._acquire.rig import rig_section
from ._acquire.scan_plan import plan_raster, plan_sources
from ._acquire.simulation import simulated
from ._acquire.transcripts import begin_transcripts, playback_setup, recorded_setup
from ._checks import check_settings
from ._errors import EchotankError
from ._processing.suitability import rehearse_imaging
from ._scan.channels import Channel, Coding
from ._scan.path import STATIONARY
from ._scan.recording import ScanInfo
from ._setup import Setup, load_setup
from ._setup.channels import channels_of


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
        rows = check_instruments(setup, running, move, fire, None if record is None else Path(record))
    return rows + check_setup(setup)


def check_playback(folder: Path, *, move: bool, fire: bool) -> list[CheckResult]:
    """Repeat the check that was recorded in ``folder``, given the same consent."""
    setup = recorded_setup(folder)
    return check_instruments(setup, playback_setup(folder), move, fire, None) + check_setup(setup)


def check_setup(setup: Setup) -> list[CheckResult]:
    """A row for each thing that a scan would warn of or refuse, as far as the set-up describes one."""
    info = _as_asked(setup)
    if info is None:
        return []
    rows = [CheckResult("set-up", "", each.topic, "warning", each.message) for each in check_settings(info)]
    try:
        check_clearance(setup, info.raster, info.raster.extent("z")[1])
    except EchotankError as error:
        rows.append(CheckResult("set-up", "", "clears the part", "warning", f"a scan is refused: {error}"))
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
