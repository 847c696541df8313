"""The commands that help to set a rig up."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import EchotankError, SetupError
from .._system.signals import stopping_on_signals
from .._system.text import columns
from .flags import Playback, Record
from .output import Output

Move = Annotated[bool, typer.Option("--move", help="Let real axes home, and move by 1 mm.")]
Fire = Annotated[bool, typer.Option("--fire", help="Let a real pulser fire.")]


def check(
    output: Output,
    setup: Annotated[Path | None, typer.Argument(metavar="SETUP.toml", show_default=False)] = None,
    move: Move = False,
    fire: Fire = False,
    record: Record = None,
    playback: Playback = None,
) -> None:
    """Try each instrument of a rig against its role's contract."""
    from .. import _rig_check as checks

    if setup is not None and playback is None:
        with stopping_on_signals():
            results = checks.check(setup, move=move, fire=fire, record=record)
    elif playback is not None and setup is None and record is None:
        results = checks.check_playback(playback, move=move, fire=fire)
    else:
        raise SetupError("give SETUP.toml, or else --playback DIR")
    _print_table(output, "check", checks.check_table(results), results)
    if failed := sum(result.outcome == "fail" for result in results):
        raise EchotankError(f"{failed} of {len(results)} checks failed")


def bundle(
    output: Output,
    source: Annotated[Path, typer.Argument(metavar="SETUP.toml|DIR", show_default=False)],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default a new echotank-bundle.zip.")
    ] = None,
    scan: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Add this scan's log and description.")
    ] = None,
    move: Move = False,
    fire: Fire = False,
) -> None:
    """Write one zip file to attach to a bug report.

    Given a set-up, it checks the rig and records that. Given a folder from --record, or a scan's folder, it
    connects to nothing. An existing file is never replaced.
    """
    from .._bug_report import PRIVACY, listing, write_bundle
    from .._rig_check import check_table

    with stopping_on_signals():
        made = write_bundle(source, out, scan=scan, move=move, fire=fire)
    _print_table(output, "check", check_table(made.rows), made.rows)
    facts = {"event": "bundle", "file": str(made.path), "contents": made.contents, "note": PRIVACY}
    output.result(facts, f"Wrote {made.path}, which holds:\n{listing(made.contents)}")


def _model(text: str) -> Any:
    return typer.Option(metavar="MODEL", help=text)


def init(
    output: Output,
    file: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("setup.toml"),
    rig: Annotated[
        str | None, typer.Option(metavar="MODELS", help="The whole rig, like galil,dpr300,tektronix.")
    ] = None,
    axes: Annotated[
        str | None, _model("grbl (the default), esp300, esp301, galil, vxm, marlin or thorlabs-apt.")
    ] = None,
    pulser: Annotated[
        str | None, _model("dpr300 (the default), micropulse, or manual for any other.")
    ] = None,
    digitizer: Annotated[
        str | None,
        _model("infiniivision (the default), tektronix, rigol, siglent, lecroy, picoscope or micropulse."),
    ] = None,
    array: Annotated[str | None, _model("micropulse-array; with no axes, the array stands still.")] = None,
) -> None:
    """Write a commented set-up for a rig, which runs at once on simulators.

    Drivers that other packages add can be named too. An existing file is never replaced.
    """
    from .._system.files import quoted
    from .starter import choose_rig, unsimulated, write_starter

    given = {"axes": axes, "pulser": pulser, "digitizer": digitizer, "array": array}
    models = choose_rig(rig, {role: model for role, model in given.items() if model is not None})
    write_starter(file, models)
    advice = f"Try it on simulators: echotank scan {quoted(file)} --out first-scan"
    if real := unsimulated(models):
        advice = f"There is no simulator for {', '.join(real)}: fill in the lines marked CHANGE."
    text = f"Wrote {file} for {', '.join(dict.fromkeys(models.values()))}\n{advice}"
    output.result({"event": "init", "file": str(file), **models}, text)


def ports(output: Output) -> None:
    """List this computer's serial ports and its USB and GPIB instruments.

    No port is opened and the network is not searched.
    """
    from .._system.ports import local_ports

    found, notes = local_ports()
    lines = columns([("kind", "address", "description"), *map(dataclasses.astuple, found)])
    _print_table(output, "port", lines, found)
    if not (found or output.as_json):
        output.say("No serial ports or local VISA instruments were found.")
    for note in notes:
        output.result({"event": "note", "message": note}, note)


def _print_table(output: Output, event: str, lines: list[str], records: Sequence[Any]) -> None:
    """Dataclasses, as the ``lines`` of a table with a heading, or as one event each."""
    if records and not output.as_json:
        output.say(lines[0])
    for record, line in zip(records, lines[1:], strict=True):
        output.result({"event": event, **dataclasses.asdict(record)}, line)


COMMANDS = (init, ports, check, bundle)
