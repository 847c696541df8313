"""The commands that help to set a rig up."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import EchotankError, SetupError
from .._system.signals import stopping_on_signals
from .flags import Playback, Record
from .output import Output


def check(
    output: Output,
    setup: Annotated[Path | None, typer.Argument(metavar="SETUP.toml", show_default=False)] = None,
    move: Annotated[bool, typer.Option("--move", help="Let real axes home, and move by 1 mm.")] = False,
    fire: Annotated[bool, typer.Option("--fire", help="Let a real pulser fire.")] = False,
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
    _print_table(output, "check", ("instrument", "model", "check", "result", "detail"), results)
    if failed := sum(result.outcome == "fail" for result in results):
        raise EchotankError(f"{failed} of {len(results)} checks failed")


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
    _print_table(output, "port", ("kind", "address", "description"), found)
    if not (found or output.as_json):
        output.say("No serial ports or local VISA instruments were found.")
    for note in notes:
        output.result({"event": "note", "message": note}, note)


def _print_table(output: Output, event: str, head: tuple[str, ...], records: Sequence[Any]) -> None:
    """Dataclasses, as aligned columns or as one event each."""
    rows = [head, *map(dataclasses.astuple, records)]
    widths = [max(len(row[column]) for row in rows) for column in range(len(head) - 1)]
    lines = ["  ".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in rows]
    if records and not output.as_json:
        output.say(lines[0])
    for record, line in zip(records, lines[1:], strict=True):
        output.result({"event": event, **dataclasses.asdict(record)}, line)


COMMANDS = (init, ports, check)
