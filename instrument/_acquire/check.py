"""Running the contracts on every instrument of a rig."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from echotank import drivers

from .._errors import EchotankError
from .._setup import Setup
from .._setup.rig import AxesSection, Connection, DigitizerSection, PulserSection
from .contract import Breach, Clause, array_clauses, digitizer_clauses, pulser_clauses
from .contract_axes import axes_clauses
from .inputs import Inputs
from .limitations import limitations
from .rig import rig_section
from .scanner import Controller
from .transcripts import connect

_FAILURES = (Breach, drivers.InstrumentError, EchotankError, OSError)
_CONSENT = {"motion": "needs --move", "firing": "needs --fire", "a simulator": "is tried only on a simulator"}


@dataclass(frozen=True)
class CheckResult:
    """One row of what `check` found.

    Attributes:
        instrument: Its key in the set-up, or "set-up" for a row about the set-up itself.
        model: The instrument's model; empty for the set-up.
        check: What was tried.
        outcome: "pass", "fail", "skip" or "warning".
        detail: What was found, or why the check was skipped.
    """

    instrument: str
    model: str
    check: str
    outcome: Literal["pass", "fail", "skip", "warning"]
    detail: str = ""


def check_instruments(
    setup: Setup, running: Setup, move: bool, fire: bool, folder: Path | None, *, must_record: bool = True
) -> list[CheckResult]:
    """``running`` is ``setup`` with the addresses to use. Traffic is recorded into ``folder``."""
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
                    connected[name] = connect(key, part, folder, must_record=must_record).__enter__()
                    stack.push(partial(_disconnect, connected[name], key, part.model, results))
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
            if limits := limitations(part, instrument):  # some come to light only under the clauses
                results.append(CheckResult(key, part.model, "knows its limits", "pass", limits))
            results += rows
    return results


def _disconnect(
    instrument: drivers.Instrument,
    key: str,
    model: str,
    results: list[CheckResult],
    kind: object,
    error: BaseException | None,
    traceback: object,
) -> None:
    """Leave the instrument's block. A failure to close is one more row, so that the table is not lost."""
    try:
        instrument.__exit__(kind, error, traceback)
    except drivers.InstrumentError as failure:
        results.append(CheckResult(key, model, "is left safe", "fail", str(failure)))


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
