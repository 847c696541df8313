"""The command that opens the console."""

import os
from pathlib import Path
from typing import Annotated

import typer

from .._errors import EchotankError, FileError, SetupError
from .._system.display import draw_without_display, has_display, missing_libraries
from .flags import KeyFile, Overrides, imaging_flags
from .output import Output


@imaging_flags
def view(
    output: Output,
    overrides: Overrides,
    target: Annotated[
        str | None, typer.Argument(metavar="[DIR|FILE|SETUP.toml|tcp://ADDRESS]", show_default=False)
    ] = None,
    key: KeyFile = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Save a picture of the window and exit.")
    ] = None,
) -> None:
    """Open the console: set up and run scans, watch a running one, or read a saved one."""
    _check(target, overrides)
    if screenshot is not None and (screenshot.suffix.lower() != ".png" or screenshot.is_dir()):
        raise FileError(f"{screenshot}: a screenshot needs the name of a file that ends in .png")
    if screenshot is not None:
        draw_without_display()
    if not (has_display() or os.environ.get("QT_QPA_PLATFORM")):
        raise EchotankError("there is no display to open a window on; --screenshot PNG needs none")
    try:
        from .._console.app import run_console
    except ImportError as error:
        cause = missing_libraries() or error
        raise EchotankError(f"the window needs a library that cannot be loaded: {cause}") from error

    run_console(target, overrides, key, screenshot)
    if screenshot is not None:
        output.result({"event": "screenshot", "file": str(screenshot)}, f"Wrote {screenshot}")


def _check(target: str | None, overrides: Overrides) -> None:
    """Refuse in the terminal what is wrong before any window opens."""
    from .._acquire.rig import rig_section
    from .._setup import load_setup
    from .._storage.folder import live_address

    if target is None or target.startswith("tcp://") or live_address(Path(target)):
        if overrides:
            raise SetupError("imaging flags need a saved scan or a SETUP.toml; a running scan has its own")
    elif not Path(target).exists():
        raise FileError(f"{target}: does not exist")
    elif target.lower().endswith(".toml") and Path(target).is_file():
        setup = load_setup(target)
        for source, changes in overrides:
            setup = setup.replace(changes, source=f"{target} with {source}")
        rig_section(setup)


COMMANDS = (view,)
