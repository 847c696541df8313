"""The processes on their own: serve, station and sim, and the key that lets them cross a network."""

import threading
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from .._errors import SetupError
from .._system.disk import scratch_folder
from .._system.launch import end_with_parent
from .._system.processes import give_way
from .._system.signals import stopping_on_signals
from .._system.terminal import HAS_PSEUDO_TERMINALS
from .flags import ANY_PORT, KeyFile, Listen, Overrides, Scheduler, imaging_flags
from .output import Output

_SERIAL = ("dpr300", "esp300", "esp301", "grbl", "marlin", "thorlabs-apt", "vxm")
Child = Annotated[bool, typer.Option("--child", hidden=True)]


@imaging_flags
def serve(
    output: Output,
    overrides: Overrides,
    source: Annotated[str, typer.Argument(metavar="ADDRESS|DIR|FILE", show_default=False)],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where a running scan's image goes.")
    ] = None,
    listen: Listen = ANY_PORT,
    key: KeyFile = None,
    scheduler: Scheduler = None,
    child: Child = False,
) -> None:
    """Run the imaging process: on a running scan until it ends, or on a saved one for viewers."""
    if child:
        end_with_parent()
        give_way()  # acquisition and the window come first
    from .._processing.process import follow, review
    from .._storage.folder import live_address
    from .._stream.access import read_key

    address = source if source.startswith("tcp://") else None if child else live_address(Path(source))
    with nullcontext() if child else stopping_on_signals():
        if address is not None:
            if overrides or (out is None and address == source):
                raise SetupError("a running scan brings its own set-up; give just its address and --out DIR")
            follow(address, out or Path(source), listen, read_key(key), output, scheduler)
        elif child and out is not None:  # a console's scratch folder
            review(Path(source), out, overrides, listen, read_key(key), output)
        elif out is not None or scheduler is not None:
            raise SetupError(
                f"{source}: no scan is running there, and --out and --scheduler are for one that is; "
                "`echotank image` writes the image of a saved scan"
            )
        else:
            with scratch_folder("echotank-") as scratch:
                if Path(source).is_dir():
                    output.warn(
                        f"no scan is running in {source}: it is served to viewers, and nothing is saved"
                    )
                review(Path(source), scratch, overrides, listen, read_key(key), output)


def station(
    output: Output,
    setup: Annotated[Path | None, typer.Argument(metavar="[SETUP.toml]", show_default=False)] = None,
    listen: Listen = ANY_PORT,
    key: KeyFile = None,
    address_in: Annotated[Path | None, typer.Option(hidden=True)] = None,  # where a console finds it
) -> None:
    """Keep a rig connected for consoles, which home, jog and scan through it."""
    from .._acquire.rig_server import Station
    from .._acquire.session import RunOptions
    from .._api import ready_to_image
    from .._setup import load_setup
    from .._storage.folder import serving

    loaded = None if setup is None else load_setup(setup)
    with output.in_background() as tell:
        running = Station(RunOptions(on_event=tell, listen=listen, key=key), ready_to_image)
        findable = serving(address_in, running.address) if address_in else nullcontext()
        with stopping_on_signals(running.quit), findable:
            running.run(loaded, linger=address_in is None)


def sim(
    output: Output,
    what: Annotated[str, typer.Argument(metavar="MODEL|SETUP.toml", show_default=False)],
    pty: Annotated[
        bool | None,
        typer.Option(
            "--pty/--tcp", help="By default a serial MODEL gets a pseudo-terminal, if there are any."
        ),
    ] = None,
    port: Annotated[int, typer.Option(help="A MODEL's TCP port on loopback; 0 is any.")] = 0,
    time_scale: Annotated[
        float, typer.Option(min=1, help="How much faster than real time a MODEL runs.")
    ] = 1.0,
) -> None:
    """Serve one simulated instrument, or all those of a set-up, until Ctrl-C."""
    from echotank import simulators

    from .._acquire.simulation import simulate
    from .._setup.fields import unknown

    stop, model = threading.Event(), what.lower()
    with stopping_on_signals(stop.set), ExitStack() as stack:
        if Path(what).is_file() or model.endswith(".toml"):
            served = stack.enter_context(simulate(what)).simulators
        elif model in simulators.models():
            tank = stack.enter_context(simulators.VirtualTank(time_scale=time_scale))
            pty = model in _SERIAL and not port and HAS_PSEUDO_TERMINALS if pty is None else pty
            served = {model: tank.serve(model, transport="pty" if pty else "tcp", port=port)}
        else:
            raise SetupError(unknown("model", model, simulators.models()))
        for name, simulator in served.items():
            facts = {"event": "simulator", "instrument": name, "address": simulator.address}
            output.result(facts, f'{name}: address = "{simulator.address}"')
        while not stop.wait(0.2):
            pass


def keygen(output: Output, file: Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]) -> None:
    """Make the key that a stream needs off this computer. Whoever holds it can move the axes."""
    from .._stream.access import write_key

    write_key(file)
    output.result(
        {"event": "key", "file": str(file)}, f"Wrote {file}; copy it to each computer and keep it secret"
    )


COMMANDS = (serve, station, sim, keygen)
