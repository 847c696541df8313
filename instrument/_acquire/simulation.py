"""The virtual tank that a set-up describes, and simulators for the instruments it marks "sim"."""

import contextlib
import math
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from echotank import drivers, simulators

from .._setup import Setup, load_setup, setup_error, tables_of
from .._setup.fields import fold_key, unknown
from .._setup.rig import AxesSection, Connection, PulserSection
from .._setup.units import parse_if_quantity
from .accessories import listens_through
from .specimen import specimen, transducer
from .unmodelled import cables, check_instrument, check_specimen, fittings


def virtual_tank(setup: Setup) -> simulators.VirtualTank:
    """A tank with the set-up's part and probe in it, and no instruments yet."""
    chosen = setup.simulation
    try:
        return simulators.VirtualTank(
            specimen(setup),
            transducer(setup),
            time_scale=chosen.clock_rate,
            realistic=chosen.timing == "realistic",
            seed=chosen.seed,
            backlash=chosen.backlash,
            travel={str(axis): span for axis, span in chosen.travel.items()},
        )
    except ValueError as error:
        raise setup_error(setup, "simulation", str(error)) from error


def serve_rig(setup: Setup, tank: simulators.VirtualTank, *, everything: bool = False) -> dict[str, Any]:
    """Start the simulators of the instruments marked "sim", or of all. Returns them by their set-up keys."""
    started: dict[str, Any] = {}
    shared: dict[str, Any] = {}
    for key, part in setup.rig.connections().items() if setup.rig else ():
        if isinstance(part, PulserSection) and part.by_hand:
            imitate_pulser(setup, part.settings(), tank)
        elif part.simulated or everything:
            # One instrument may be both pulser and digitizer; two controllers of one model stay two.
            name = key if isinstance(part, AxesSection) else part.model
            shared[name] = started[key] = shared.get(name) or _serve(setup, key, part, tank)
    return started


def with_addresses(setup: Setup, addresses: dict[str, str]) -> Setup:
    """``setup`` with other ``addresses`` for some of its instruments, given by their set-up keys."""
    assert setup.rig is not None
    rig: dict[str, Any] = {"axes": []}
    for key, part in setup.rig.connections().items():
        table = tables_of(part) | ({"address": addresses[key]} if key in addresses else {})
        # A clock that jumps over the rise of the high voltage leaves nothing to wait for.
        jumps = key in addresses and setup.simulation.clock_rate == math.inf
        if jumps and part.role is drivers.Pulser and hasattr(part.driver_options(), "settle"):
            table["options"] = {"settle": "0 s"} | {
                fold_key(name): value for name, value in part.options.items()
            }
        if isinstance(part, AxesSection):
            rig["axes"].append(table)
        else:
            rig[key.removeprefix("rig.")] = table
    return setup.replace({"rig": rig})


@contextlib.contextmanager
def simulated(setup: Setup) -> Iterator[tuple[Setup, simulators.VirtualTank | None]]:
    """Run the simulators that ``setup`` asks for. Gives a set-up that connects to them, and their tank."""
    if setup.rig is None or not any(part.simulated for part in setup.rig.connections().values()):
        yield setup, None
        return
    with _simulation(setup, everything=False) as rig:
        yield rig.setup, rig.tank


@dataclass(frozen=True)
class SimulatedRig:
    """The running simulators of a set-up.

    Attributes:
        tank: The virtual tank that they share.
        simulators: Each by its key under ``rig``, such as "pulser".
        setup: The set-up, with the addresses that reach them.
    """

    tank: simulators.VirtualTank
    simulators: dict[str, Any]
    setup: Setup


def simulate(setup: Setup | str | os.PathLike[str]) -> contextlib.AbstractContextManager[SimulatedRig]:
    """Simulate every instrument of a set-up, whatever its address, for the length of a ``with`` block.

    Args:
        setup: A set-up, or the name of its file.

    Returns:
        A context manager that gives a `SimulatedRig`.

    Raises:
        SetupError: The file is wrong or, on entering the block, the rig is missing or cannot be simulated.
    """
    return _simulation(setup if isinstance(setup, Setup) else load_setup(setup), everything=True)


@contextlib.contextmanager
def _simulation(setup: Setup, *, everything: bool) -> Iterator[SimulatedRig]:
    if setup.rig is None:
        raise setup_error(setup, "rig", "is missing, so there is nothing to simulate")
    recorder = setup.rig.array or setup.rig.digitizer
    if everything or (recorder is not None and recorder.simulated):
        check_specimen(setup)
    with virtual_tank(setup) as tank:
        started = serve_rig(setup, tank, everything=everything)
        roles = {key.removeprefix("rig."): simulator for key, simulator in started.items()}
        for number, fault in enumerate(setup.simulation.faults, 1):
            try:
                if fault.instrument not in roles:
                    raise ValueError(unknown("simulated instrument", fault.instrument, roles))
                timing = {"after": fault.after, "count": fault.count, "seconds": fault.duration}
                roles[fault.instrument].inject(simulators.Fault(fault.kind, **timing))  # type: ignore[arg-type]
            except ValueError as error:
                raise setup_error(setup, f"simulation.faults[{number}]", str(error)) from error
        addresses = {key: simulator.address for key, simulator in started.items()}
        yield SimulatedRig(tank, roles, with_addresses(setup, addresses))


def imitate_pulser(setup: Setup, used: drivers.PulserSettings, tank: simulators.VirtualTank) -> None:
    """Make the tank fire as a pulser does that has no simulator in it."""
    settings = asdict(used)
    prf = settings.pop("prf")
    settings["receiver"] = "through" if listens_through(setup) else "echo"
    try:
        tank.set_pulser(simulators.Excitation(**settings), prf)
    except ValueError as error:
        raise setup_error(setup, "rig.pulser", f"cannot be simulated: {error}") from error


def _serve(setup: Setup, key: str, part: Connection, tank: simulators.VirtualTank) -> Any:
    wiring = None
    if isinstance(part, AxesSection):
        wiring = {name: f"-{axis}" if axis in part.reverse else axis for axis, name in part.axes.items()}
    check_instrument(setup, key, part)
    fitted = fittings(setup, key, part)
    if inputs := cables(setup, part):
        fitted["inputs"] = inputs
    try:
        options: Any = {fold_key(name): parse_if_quantity(value) for name, value in part.simulator.items()}
        return tank.serve(part.model, wiring=wiring, **fitted, **options)
    except (ValueError, TypeError, OSError) as error:
        if inputs and str(error).startswith("inputs: "):
            raise setup_error(setup, "channels", str(error).removeprefix("inputs: ")) from error
        raise setup_error(setup, f"{key}.simulator", str(error)) from error
