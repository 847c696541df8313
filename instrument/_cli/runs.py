"""The commands that run a scan: demo, scan and replay."""

import dataclasses
import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._errors import SetupError
from .._system.display import has_display
from .._system.launch import open_window
from .._system.signals import stopping_on_signals
from .flags import ANY_PORT, Headless, KeyFile, Listen, Overrides, Playback, Record, Scheduler, imaging_flags
from .output import Output

if TYPE_CHECKING:
    from .._acquire.session import RunOptions

NoImaging = Annotated[
    bool, typer.Option("--no-imaging", help="Start no imaging process; see `echotank serve`.")
]
_WATCHABLE = 10.0  # seconds that a replay lasts in the window, unless --rate says otherwise


@contextmanager
def _running(
    output: Output, window: bool, listen: str = ANY_PORT, key: Path | None = None, no_imaging: bool = False
) -> Iterator["RunOptions"]:
    from .._acquire.session import RunOptions

    def on_event(event: dict[str, Any]) -> None:
        tell(event)
        if window and event["event"] == "start":
            open_window([event["folder"], *([f"--key={key}"] if key else [])], output.warn)

    stop = threading.Event()
    with stopping_on_signals(stop.set), output.in_background() as tell:
        yield RunOptions(on_event=on_event, stop=stop, listen=listen, key=key, imaging=not no_imaging)


@imaging_flags
def demo(
    output: Output,
    overrides: Overrides,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default a new echotank-demo folder.")
    ] = None,
    headless: Headless = False,
) -> None:
    """Scan a block with flat-bottom holes in the simulated tank, and focus it live."""
    from .. import _api
    from .._setup import overridden, setup_from_text

    setup = setup_from_text(
        (resources.files("echotank.instrument") / "demo.toml").read_text("utf-8"), "the demo"
    )
    window = not headless and has_display()
    if not window:
        setup = setup.replace({"simulation": {"time_scale": "max"}})
    names = (Path("echotank-demo" if n == 1 else f"echotank-demo-{n}") for n in itertools.count(1))
    with _running(output, window) as options:
        _api.scan(
            overridden(setup, overrides), out or next(n for n in names if not n.exists()), options=options
        )


@imaging_flags
def scan(
    output: Output,
    overrides: Overrides,
    setup: Annotated[Path | None, typer.Argument(metavar="[SETUP.toml]", show_default=False)] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the new scan.")] = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Finish the scan in DIR; a SETUP.toml replaces its [rig]."),
    ] = None,
    at_origin: Annotated[
        bool,
        typer.Option("--at-origin", help="Axes without home switches are back where the scan first started."),
    ] = False,
    headless: Headless = False,
    listen: Listen = ANY_PORT,
    key: KeyFile = None,
    no_imaging: NoImaging = False,
    scheduler: Scheduler = None,
    record: Record = None,
    playback: Playback = None,
) -> None:
    """Run a scan on real or simulated instruments, or finish one."""
    from .. import _api
    from .._acquire.bundles import unpacked
    from .._acquire.transcripts import playback_setup
    from .._setup import load_setup, overridden

    with _running(output, not headless and has_display(), listen, key, no_imaging) as options:
        options = dataclasses.replace(options, record=record, scheduler=scheduler)
        if at_origin and resume is None:
            raise SetupError("--at-origin goes with --resume DIR; a new scan starts where the probe stands")
        if resume is None and setup is not None and out is not None and playback is None:
            _api.scan(overridden(load_setup(setup), overrides), out, options=options)
        elif resume is None and setup is None and out is not None and playback is not None:
            with unpacked(playback) as folder:
                _api.scan(overridden(playback_setup(folder), overrides), out, options=options)
        elif resume is not None and out is None and playback is None and not overrides:
            _api.resume(resume, rig=setup, at_origin=at_origin, options=options)
        else:
            raise SetupError(
                "give SETUP.toml or --playback DIR with --out DIR, or else --resume DIR with no imaging flags"
            )


@imaging_flags
def replay(
    output: Output,
    overrides: Overrides,
    file: Annotated[Path, typer.Argument(metavar="FILE", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for image.h5 and cscan.png.")],
    rate: Annotated[
        float | None,
        typer.Option(min=0.001, help="A-scans a second; by default, headless, as fast as possible."),
    ] = None,
    headless: Headless = False,
    listen: Listen = ANY_PORT,
    key: KeyFile = None,
    no_imaging: NoImaging = False,
    scheduler: Scheduler = None,
) -> None:
    """Stream a recorded scan through live imaging."""
    from .._acquire.replay import replay_scan
    from .._acquire.session import Session
    from .._processing.offline import open_with

    window = not headless and has_display()
    with (
        open_with(file, overrides) as recording,
        _running(output, window, listen, key, no_imaging) as options,
    ):
        if window and rate is None and recording.lines_stored > 1:
            rate = recording.lines_stored * recording.info.line_shape[0] / _WATCHABLE
        with Session(dataclasses.replace(options, scheduler=scheduler)) as session:
            replay_scan(recording, out, session, rate)


COMMANDS = (demo, scan, replay)
