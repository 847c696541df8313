"""What must be unchanged for a scan to be resumed: whatever gives positions and samples their meaning."""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._errors import ScanError
from .._formats import open_scan
from .._scan.recording import ScanInfo
from .._setup import Setup, setup_error, tables_of
from .._setup.channels import OWN_SETTINGS, channels_of
from .._setup.rig import AxesSection, Connection
from .._setup.stored import check_runnable
from .._setup.units import format_quantity
from .._storage.scan_file import SCAN_NAME
from .rig import Rig, differences, rig_section

# Driver options that only say how an instrument is reached, or how fast it works. Any other must be the same,
# so that an option of a driver that is not known here counts too.
_FREE_OPTIONS = {
    *("baud", "host", "port", "retries", "startup", "timeout", "visa_library"),
    *("home_first", "home_time", "max_rate", "max_speed", "ramp", "serial", "tolerance"),
    *("angle_tolerance", "max_angular_speed"),
    *("rearm", "reset_time", "settle", "transfer"),
}
_ESTIMATES = {"bandwidth", "dead", "delay"}  # keys of [probe] that are refined without changing the probe


def stored_setup(folder: Path) -> Setup:
    with open_scan(folder / SCAN_NAME) as stored:
        return stored.info.setup


def with_rig_of(stored: Setup, other: Setup, warn: Callable[[str], None]) -> Setup:
    """The ``stored`` set-up with the ``[rig]`` of ``other``. Raises SetupError if the lines would not fit."""
    _check_same_meaning(stored, other)
    _check_same_channels(stored, other, ("name", "input", "one_way", *OWN_SETTINGS))
    was, now = tables_of(stored), tables_of(other)
    for name in ("scan", "part", "firing"):
        if name in now and now[name] != was.get(name):
            warn(f"[{name}] differs from that of the stored scan, which keeps its own; only [rig] is taken")
    return _with_rig(stored, tables_of(rig_section(other)))


def on_loaded_rig(stored: Setup, loaded: Setup) -> Setup:
    """The ``stored`` set-up, settings included, with the connections and limits that a station has loaded.

    Other instruments than the scan's are no guide to it, and then the stored set-up stands as it is.
    """
    if _instruments(stored) != _instruments(loaded):
        return stored
    _check_same_meaning(stored, loaded)
    _check_same_channels(stored, loaded, ("name", "input", "one_way"))
    rig = tables_of(rig_section(loaded))
    for role, table in tables_of(rig_section(stored)).items():
        if role not in ("axes", "limits"):
            settings = {key: value for key, value in table.items() if key not in Connection.model_fields}
            connection = {key: value for key, value in rig[role].items() if key in Connection.model_fields}
            rig[role] = settings | connection
    return _with_rig(stored, rig)


def check_same_read_back(rig: Rig, info: ScanInfo) -> None:
    """Raise ScanError if an instrument itself says that it measures otherwise than it did for ``info``."""
    now = rig.read_back()
    for name in sorted({"pulser", "digitizer", "array"} & set(info.instruments)):
        if changes := differences(info.instruments[name]["settings"], now.get(name, {}).get("settings", {})):
            raise ScanError(f"the {name} no longer records as it did in this scan: {changes}")
    recorded = info.instruments.get("digitizer", {}).get("channels", {})
    for name, was in recorded.items():
        if changes := differences(was, now["digitizer"].get("channels", {}).get(name, {})):
            raise ScanError(f"the channel {name!r} no longer records as it did in this scan: {changes}")
    before = _by_axis(info.instruments)
    for axis, facts in _by_axis(now).items():
        section = rig.scanner.controller_of(axis).section
        if change := _axis_change(before.get(axis, facts), facts, switched=axis in section.switched):
            raise ScanError(
                f"the {axis} axis no longer measures as it did in this scan: {change}. Restore the "
                f"settings and work origin that the {section.model} controller had, or start a new scan"
            )


def replaced_units(rig: Rig, info: ScanInfo) -> list[str]:
    """A sentence for each instrument that gives another name for itself than it did for ``info``."""
    return [
        f"rig.{name} was {was!r} when the scan began, and is {now['identity']!r}; check that the lines match"
        for name, now in rig.read_back().items()
        if (was := info.instruments.get(name, now)["identity"]) != now["identity"]
    ]


def _with_rig(setup: Setup, rig: Mapping[str, Any]) -> Setup:
    return setup.replace({"rig": None}).replace({"rig": rig})


def _instruments(setup: Setup) -> list[tuple[str, bool]]:
    return sorted((part.model, part.simulated) for part in rig_section(setup).connections().values())


def _check_same_meaning(stored: Setup, other: Setup) -> None:
    check_runnable(stored)
    if (coordinates := _coordinates(stored)) != _coordinates(other):
        rule = "a resumed scan must keep its axes and their homing, or its positions would not match"
        raise setup_error(other, "rig.axes", f"{rule}; it had {coordinates}")
    rule = "a resumed scan must keep it, or the new lines would not match the stored ones"
    remedy = "Put it back, or start a new scan"
    earlier = rig_section(stored)
    for key, part in rig_section(other).connections().items():
        for old in _predecessors(key, part, earlier.connections()):
            if old.model != part.model:
                raise setup_error(other, f"{key}.model", f"was {old.model!r}; {rule}. {remedy}")
            if (name := _changed_option(old, part)) is not None:
                value = _option_in_words(old, name)
                raise setup_error(other, f"{key}.options.{name}", f"was {value}; {rule}. {remedy}")
    was = tables_of(stored.probe)
    for name, value in tables_of(other.probe).items():
        if name not in _ESTIMATES and was.get(name, value) != value:
            raise setup_error(other, f"probe.{name}", f"was {was[name]!r}; {rule}. {remedy}")


def _check_same_channels(stored: Setup, other: Setup, keys: tuple[str, ...]) -> None:
    """A set-up that says nothing of channels leaves the stored ones in force."""
    if not other.channels:
        return
    rule = "a resumed scan must keep its channels. Put them back, or start a new scan"
    before = channels_of(stored.channels)
    if len(before) != len(other.channels):
        names = ", ".join(repr(channel.name) for channel in before)
        raise setup_error(other, "channels", f"the scan has {names}; {rule}")
    for number, (old, new) in enumerate(zip(before, other.channels, strict=True), 1):
        for key in keys:
            if dict(old)[key] != dict(new)[key]:
                was = json.dumps(tables_of(old)[key]) if key in tables_of(old) else "not given"
                raise setup_error(other, f"channels[{number}].{key}", f"was {was}; {rule}")


def _coordinates(setup: Setup) -> str:
    axes = [
        f'{axis} = "{name}" with homing = "{part.homing_of(axis)}"'
        + (" and reversed" if axis in part.reverse else "")
        for part in rig_section(setup).axes
        for axis, name in part.axes.items()
    ]
    return ", ".join(sorted(axes)) or "no axes"


def _predecessors(key: str, part: Connection, earlier: Mapping[str, Connection]) -> list[Connection]:
    """Those of the ``earlier`` instruments whose work ``part`` takes over. Controllers come in any order."""
    if isinstance(part, AxesSection):
        controllers = [old for old in earlier.values() if isinstance(old, AxesSection)]
        return [old for old in controllers if old.axes.keys() & part.axes.keys()]
    return [earlier[key]] if key in earlier else []


def _changed_option(old: Connection, new: Connection) -> str | None:
    was, now = (dataclasses.asdict(part.driver_options()) for part in (old, new))
    return next((name for name in was if name not in _FREE_OPTIONS and was[name] != now[name]), None)


def _option_in_words(part: Connection, name: str) -> str:
    return repr(part.options[name]) if name in part.options else "not given"


def _by_axis(instruments: Mapping[str, Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    controllers = [told for name, told in instruments.items() if name.startswith("axes")]
    return {
        axis: {**facts, "frame": told.get("frame", {}).get(axis, {})}
        for told in controllers
        for axis, facts in told["settings"].items()
    }


def _axis_change(was: Mapping[str, Any], now: Mapping[str, Any], *, switched: bool) -> str:
    """How an axis's scale, zero or direction differs, in words. A shifted zero shows in the travel."""

    def words(*values: float) -> str:
        return " to ".join(format_quantity(each, now.get("unit", "m"), 7) for each in values)

    if not math.isclose(was["resolution"], now["resolution"], rel_tol=1e-6):
        return f"one step was {words(was['resolution'])} and is {words(now['resolution'])}"
    if switched and was["travel"] and now["travel"]:
        shift = max(abs(old - new) for old, new in zip(was["travel"], now["travel"], strict=True))
        if shift > now["resolution"]:
            return f"its travel was {words(*was['travel'])} and is {words(*now['travel'])}"
    return differences(was["frame"], now["frame"])
