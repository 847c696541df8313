"""Flags that several commands share, and the set-up keys that the imaging flags stand for."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import SetupError
from .output import Command, with_options

Overrides = list[tuple[str, Any]]

Headless = Annotated[bool, typer.Option("--headless", help="Do not open the window.")]
Listen = Annotated[
    str,
    typer.Option(
        metavar="ADDRESS", help="Where to serve the stream; port 0 is any. Off loopback it needs --key."
    ),
]
KeyFile = Annotated[Path | None, typer.Option("--key", metavar="FILE", help="A key from `echotank keygen`.")]
Record = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Save all wire traffic there, for a bug report.")
]
Playback = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Repeat the run recorded there, or in a bundle, with no instruments."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Share shots or strips out to this Dask scheduler's workers."),
]
ANY_PORT = "tcp://127.0.0.1:0"

# The keys of [imaging] that are also flags. A value with a colon in its form is a list.
_IMAGING = {
    "method": (
        "METHOD",
        "psm or mulok for a scan; tfm, pwi, pwi-lu or pwi-stolt for an array; rtm or rio for shots; "
        "or the name of a plug-in.",
    ),
    "band": ("LOW:HIGH", "The pass band, like 1MHz:7MHz."),
    "x": ("FROM:TO", "The image's range in x, like --x=-20mm:20mm."),
    "y": ("FROM:TO", "The image's range in y."),
    "z": ("FROM:TO", "The image's range of depths, from the probe face."),
    "pixel": ("LENGTH", "The pixel size. A raster keeps its scan steps in x and y."),
    "z_step": ("LENGTH", "The distance between depths."),
    "angles": (
        "FIRST:LAST:STEP",
        "Plane waves to make from a matrix capture, like --angles=-30deg:30deg:3deg.",
    ),
    "azimuths": ("FIRST:LAST:STEP", "Their azimuths, for a matrix probe."),
    "memory": ("SIZE", "The most memory for an array's tables, like 2GB."),
    "shots": ("NUMBERS", "The shots to stack, from 1, like 1-6,9."),
    "skip_shots": ("NUMBERS", "The shots to leave out."),
    "mute": ("TIME", "For how long to silence the direct wave, or auto, or none."),
    "aperture": ("ANGLE", "The half-angle of the synthetic aperture in the first layer."),
    "reference": ("ECHO", "Correlate with front-wall, none, or the echo in a file."),
    "return_offset": ("LENGTH", "The shift of lines run towards lower coordinates, or auto."),
}


def _flag(name: str, kind: Any, *spellings: str, **details: Any) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*spellings, **details)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_FLAGS = [
    _flag(
        "setup_file", Path | None, "--setup", metavar="FILE", help="A set-up whose keys override the file's."
    ),
    _flag(
        "layer",
        list[str] | None,
        metavar="SPEED[:THICKNESS]",
        help="A layer, repeated from the top down, like 1480m/s:23.5mm, water:auto or steel.",
    ),
    _flag(
        "condition",
        list[str] | None,
        metavar="NAME",
        help="An imaging condition of rtm, or all. It may be repeated.",
    ),
    _flag("level", bool | None, "--level/--no-level", help="Measure the part's tilt and correct for it."),
    *(
        _flag(key, str | None, f"--{key.replace('_', '-')}", metavar=form, help=text)
        for key, (form, text) in _IMAGING.items()
    ),
]


def imaging_flags(command: Command) -> Command:
    """Give ``command`` the imaging flags, gathered into its ``overrides``."""

    def run(
        setup_file: Path | None,
        layer: list[str] | None,
        level: bool | None,
        condition: list[str] | None,
        **arguments: Any,
    ) -> None:
        given = {key: text for key in _IMAGING if (text := arguments.pop(key)) is not None}
        imaging: dict[str, Any] = {key: _value(key, text) for key, text in given.items()}
        imaging |= {} if level is None else {"level": level}
        imaging |= {"condition": ",".join(condition).split(",")} if condition else {}
        changes: dict[str, Any] = {"imaging": imaging} if imaging else {}
        changes |= {"part": {"layers": [_layer(text) for text in layer]}} if layer else {}
        overrides: Overrides = [("the command line", changes)] if changes else []
        if setup_file is not None:
            from .._setup import load_tables

            overrides.insert(0, (str(setup_file), load_tables(setup_file)))
        command(overrides=overrides, **arguments)

    return with_options(command, "overrides", _FLAGS, run)


def _value(key: str, text: str) -> str | list[str]:
    form = _IMAGING[key][0]
    if key == "reference" and Path(text).is_file():
        return str(Path(text).absolute())
    if ":" not in form:
        return text
    if text.count(":") != form.count(":"):
        raise SetupError(f"--{key}: {text!r} must have the form {form}, each with its unit")
    return text.split(":")


def _layer(text: str) -> dict[str, str]:
    what, *thickness = text.split(":", 1)
    key = "material" if what.strip()[:1].isalpha() else "speed"
    return {key: what} | ({"thickness": thickness[0]} if thickness else {})
