"""Checking a rig before it is trusted with a scan: its instruments, and then its set-up."""

import dataclasses
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from pydantic import TypeAdapter

from echotank import drivers, imaging

from ._acquire.bundles import unpacked
from ._acquire.check import CheckResult, check_instruments
from ._acquire.clearance import check_clearance
from ._acquire.front_end import array_settings
from ._acquire.reservation import reserved
from ._acquire.rig import rig_section
from ._acquire.scan_plan import plan_raster, plan_sources
from ._acquire.simulation import simulated
from ._acquire.transcripts import (
    CHECK_NAME,
    begin_transcripts,
    playback_setup,
    recorded_setup,
    transcripts_in,
)
from ._checks import check_settings
from ._errors import EchotankError, FileError
from ._processing.suitability import rehearse_imaging
from ._scan.channels import Channel, Coding
from ._scan.path import STATIONARY
from ._scan.recording import ScanInfo
from ._setup import Setup, load_setup
from ._setup.channels import channels_of
from ._system.files import write_atomically
from ._system.text import columns


@dataclasses.dataclass(frozen=True)
class RecordedCheck:
    """The consent that a check was given and what it found, which are kept beside its transcripts."""

    move: bool
    fire: bool
    rows: list[CheckResult]

    def write(self, folder: Path) -> None:
        write_atomically(folder / CHECK_NAME, json.dumps(dataclasses.asdict(self), indent=1).encode())

    @classmethod
    def read(cls, folder: Path) -> "RecordedCheck | None":
        """None for the transcripts of a scan, or of a check by the first release."""
        path = folder / CHECK_NAME
        if not path.exists():
            return None
        try:
            return TypeAdapter(cls).validate_python(json.loads(path.read_bytes()))
        except (OSError, ValueError, RecursionError) as error:
            raise FileError(f"{path}: is not the record of a check; record the check again") from error


def check(
    setup: Setup | str | os.PathLike[str],
    *,
    move: bool = False,
    fire: bool = False,
    record: str | os.PathLike[str] | None = None,
) -> list[CheckResult]:
    """Try each instrument against its role's contract, and then the set-up as a scan would.

    Args:
        setup: A set-up with a ``rig``, or the name of its file.
        move: Whether real axes may move.
        fire: Whether a real pulser or array may fire.
        record: A folder for the wire traffic and the results. One that holds an earlier check is refused.

    Returns:
        A row for each check of an instrument, passed or not, and one for each warning about the set-up.
    """
    setup = setup if isinstance(setup, Setup) else load_setup(setup)
    return run_check(setup, move=move, fire=fire, folder=None if record is None else Path(record))


def run_check(
    setup: Setup, *, move: bool, fire: bool, folder: Path | None, must_record: bool = True
) -> list[CheckResult]:
    with simulated(setup) as (running, _), reserved(rig_section(running)):
        if folder is not None:
            if (folder / CHECK_NAME).exists():
                raise FileError(f"{folder}: holds an earlier recording or check; choose another folder")
            begin_transcripts(folder, setup, running)
            RecordedCheck(move, fire, []).write(folder)  # the check may never end
        rows = check_instruments(setup, running, move, fire, folder, must_record=must_record)
    rows += check_setup(setup)
    if folder is not None:
        RecordedCheck(move, fire, rows).write(folder)
    return rows


def check_playback(recording: Path, *, move: bool = False, fire: bool = False) -> list[CheckResult]:
    """Repeat the check in a folder or a bundle, with the consent that it records, or else that given."""
    with unpacked(recording) as folder:
        setup = recorded_setup(folder)
        then = RecordedCheck.read(folder) or RecordedCheck(move, fire, [])
        rows = check_instruments(setup, playback_setup(folder), then.move, then.fire, None)
        heard = transcripts_in(folder, setup)
        # An address that could not be opened left no transcript, so its row is all that tells why.
        unopened = {
            row.instrument: row
            for row in then.rows
            if (row.check, row.outcome) == ("connects", "fail") and row.instrument not in heard
        }
        return [unopened.get(row.instrument, row) for row in rows] + check_setup(setup)


def check_table(rows: Sequence[CheckResult]) -> list[str]:
    """A heading, and a line for each row."""
    return columns([("instrument", "model", "check", "result", "detail"), *map(dataclasses.astuple, rows)])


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
