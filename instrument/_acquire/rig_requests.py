"""What the station reads from a request, and what it compares to know if it must connect again."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from echotank import drivers

from .._errors import StreamError
from .._setup import Setup, tables_of
from .._setup.channels import cabling
from .._setup.units import format_quantity
from .._stream.messages import Message
from .rig import Rig, rig_section
from .safety import Refused
from .scanner import Speeds

Mover = Callable[[Mapping[str, float], Speeds], object]


def wiring(setup: Setup) -> list[dict[str, Any]]:
    keys = {"model", "address", "options", "simulator", "axes", "homing", "reverse"}
    rig = rig_section(setup)
    parts = [part.model_dump(include=keys) for part in rig.connections().values()]
    if rig.digitizer is not None and rig.digitizer.simulated:  # its cables are laid when it starts
        parts.append({"channels": cabling(setup.channels)})
    return parts


def virtual_part(setup: Setup) -> object:
    """What the set-up's virtual tank is built from; None if it has no simulator."""
    simulated = any(part.simulated for part in rig_section(setup).connections().values())
    return (setup.simulation, setup.part, setup.probe) if simulated else None


def at_new_height(before: Setup, after: Setup) -> Setup:
    """``after``, with a water path that has followed any change in the scan's height."""
    old, new = _first_z(before), _first_z(after)
    part = after.part
    if old is None or new is None or old == new or part is None or part != before.part:
        return after
    water = part.layers[0].thickness
    if len(part.layers) < 2 or not isinstance(water, float):
        return after
    path = water + old - new  # z is positive downwards
    if path <= 0:  # the stated path cannot have been the one at the old height
        return after
    layers = [tables_of(layer) for layer in part.layers]
    layers[0]["thickness"] = format_quantity(path, "m", 7)
    changes: dict[str, Any] = {"part": {"layers": layers}}
    if virtual_part(after) is not None and after.simulation.water_path is None:  # the virtual part stays put
        changes["simulation"] = {"water_path": format_quantity(water, "m", 7)}
    return after.replace(changes)


def _first_z(setup: Setup) -> float | None:
    span = setup.scan.span("z") if setup.scan else None
    return span[0] if span else None


def by_axis(request: Message, key: str) -> dict[str, float]:
    values = request[key]
    if not (
        isinstance(values, dict)
        and all(type(v) in (int, float) and math.isfinite(v) for v in values.values())
    ):
        raise StreamError(f"{key} must map axis names to finite numbers of metres, or of radians for theta")
    return {str(axis): float(value) for axis, value in values.items()}


def move(what: str, mover: Mover, values: Mapping[str, float], rig: Rig) -> None:
    """Make a move at the scan's speed. A refusal, the scanner's or a driver's, says ``what`` asked for it."""
    try:
        mover(values, rig.setup.scan.speeds if rig.setup.scan else {})
    except (Refused, drivers.LimitError) as error:
        raise Refused(f"{what} is refused: {error}") from error
