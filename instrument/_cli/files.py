"""The commands that work on files: image, info and export."""

from pathlib import Path
from typing import Annotated

import typer

from .._system.signals import stopping_on_signals
from .flags import Overrides, Scheduler, imaging_flags
from .output import Output

File = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]


@imaging_flags
def image(
    output: Output,
    overrides: Overrides,
    file: File,
    out: Annotated[Path, typer.Option(metavar="IMAGE.h5", help="The image file; a PNG goes beside it.")],
    scheduler: Scheduler = None,
) -> None:
    """Focus a recorded scan."""
    from .._processing.offline import image_file

    with stopping_on_signals():
        output(image_file(file, out, overrides, output.warn, scheduler))


def info(
    output: Output,
    file: File,
    setup: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A set-up that describes a bare array, in its [data].")
    ] = None,
) -> None:
    """Describe a scan or an image."""
    from .._report.summary import as_text, summarise
    from .._setup import load_tables

    facts = summarise(file, [(str(setup), load_tables(setup))] if setup else [])
    output.result(facts, as_text(facts))


@imaging_flags
def export(
    output: Output,
    overrides: Overrides,
    file: File,
    out: Annotated[Path, typer.Option(metavar="OTHER", help="The new file; its extension is its format.")],
    gate: Annotated[
        str | None, typer.Option(metavar="NAME", help="The map's gate; by default the first.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--map",
            metavar="MAP",
            help="focused, amplitude, time, depth, thickness, flags, envelope or a plug-in's map; "
            "in a .csv, indications.",
        ),
    ] = None,
    channel: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The scan's one channel to write; .mfmc and .nde hold only one."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace OTHER if it exists, unless it is an echotank scan.")
    ] = False,
) -> None:
    """Convert a scan to .h5, .mfmc or .nde, or an image to .csv, .tif, .png, .vti or .vtk.

    A scan is stored with the changes that --setup and the imaging flags make to its set-up.
    """
    from .._export import convert

    with stopping_on_signals():
        convert(file, out, overrides, output.warn, gate=gate, kind=kind, channel=channel, overwrite=overwrite)
    output.result({"event": "export", "file": str(out)}, f"Wrote {out}")


COMMANDS = (image, info, export)
