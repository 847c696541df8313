"""How the scan was made: the job, the rig as read back, the probe, the part and the imaging."""

import re
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from .._processing.imager import Imager
from .._scan.axes import TANK_AXES, Steps
from .._scan.recording import ScanInfo
from .._setup import tables_of
from .._setup.rig import Connection
from .._setup.units import tilts_in_words
from .contents import Subject
from .tables import Table, label, words

_UNITS = {
    key: unit
    for unit, keys in {
        "m": "travel resolution return_offset",
        "m/s": "max_speed",
        "m/s^2": "acceleration",
        "s": "delay pulse_width pulse_delay",
        "Hz": "rate prf high_pass low_pass band",
        "V": "voltage scale offset",
        "dB": "gain",
        "ohm": "damping",
    }.items()
    for key in keys.split()
}
_LABELS = {
    "scale": "one code",
    "clip": "saturating codes",
    "laws": "digest of the laws",
    "stacked": "shots stacked",
    "correlated": "reference echo used",
}
_RANGES = ("travel", "band", "clip", "x", "y", "z", "theta")
_USED = ("method", "conditions", "band", "correlated", "pulse_delay", "levelled", "return_offset", "stacked")
_LOOPBACK = re.compile(r"(//|::)\[?(127\.[\d.]+|localhost|::1)\]?:", re.IGNORECASE)


def moment(stamp: str) -> str:
    return re.sub(r"(?<=\d)T(\d\d:\d\d:\d\d)", r" \1 ", stamp).strip()


def simulated(subject: Subject) -> list[str]:
    """The roles that simulators played."""
    return [role for role, part in _connections(subject).items() if part.simulated]


def provenance(subject: Subject) -> list[str]:
    """Say so if the data did not come from real instruments, or may not have."""
    parts = {role: part for role, part in _connections(subject).items() if not part.by_hand}
    pretend = simulated(subject)
    played = [role for role, part in parts.items() if part.address.startswith("playback:")]
    local = [role for role, part in parts.items() if _LOOPBACK.search(part.address)]
    found = []
    if pretend and len(pretend) == len(parts):
        found.append("Simulated: every instrument was a simulator. This is not a measurement of a real part.")
    elif pretend:
        found.append(f"Partly simulated: a simulator stood in for the {words(pretend)}.")
    if played:
        found.append(f"Played back: a transcript of an earlier run stood in for the {words(played)}.")
    if local:
        found.append(
            f"Possibly simulated: a program on the scanning computer answered as the {words(local)}."
        )
    return found


def job(subject: Subject) -> Table:
    info = subject.info
    rows = [(key, text) for key, text in info.setup.job if text and key != "title"]
    if info.instruments:  # a file from another program says neither
        rows += [("scan started", moment(info.created)), ("recorded with", info.software)]
    used = subject.imager.parameters() if subject.imager else {}
    rows += [("imaged with", used["software"])] if "software" in used else []
    if source := subject.scan.path or used.get("source"):
        rows.append(("data", PureWindowsPath(source).name))  # which knows both kinds of separator
    return Table("Job", [*rows, ("scan id", info.id)])


def tables(subject: Subject) -> list[Table]:
    info, parts = subject.info, _connections(subject)
    found = [_instrument(role, said, parts.get(role)) for role, said in info.instruments.items()]
    found = found or [Table("Rig", [], note="The file does not say which instruments recorded it.")]
    probe = tables_of(info.setup.probe)
    probe |= {"centres": f"of {len(probe['centres'])} elements"} if "centres" in probe else {}
    found += [_scan(info), Table("Probe", _written(probe), note="" if probe else "Not described.")]
    found.append(_part(subject))
    if subject.imager is None:
        return found
    features = tables_of(subject.imager.setup).get("features", ())
    return [*found, _imaging(subject.imager), *(_feature(table, subject.imager) for table in features)]


def _connections(subject: Subject) -> dict[str, Connection]:
    """As the scan itself has them, whatever set-up it was imaged with."""
    info = subject.scan.info
    parts = info.setup.rig.connections() if info.setup.rig else {}
    return {role: parts[key] for role in info.instruments if (key := f"rig.{role}") in parts}


def _instrument(role: str, said: Mapping[str, Any], part: Connection | None) -> Table:
    rows = [(key, str(said[key])) for key in ("model", "identity") if said.get(key)]
    if part is not None:
        rows += [("address", "simulated" if part.simulated else part.address)] if part.address else []
        rows += _written({key: value for key, value in tables_of(part).items() if key in ("axes", "options")})
    for key, value in said.get("settings", {}).items():
        if isinstance(value, dict):
            rows.append((f"{key} axis", "; ".join(" ".join(_read(*pair)) for pair in value.items())))
        else:
            rows.append(_read(key, value))
    by_hand = part is not None and part.by_hand
    note = "Set by hand: these are the set-up's values, and nothing checked them." if by_hand else ""
    return Table(role.capitalize() + ("" if by_hand else ", as read back"), rows, note=note)


def _read(key: str, value: Any) -> tuple[str, str]:
    """A value in SI units, by its name."""
    return _LABELS.get(key, label(key)), words(value, _UNITS.get(key), " to " if key in _RANGES else ", ")


def _written(table: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Keys of the set-up, which carry their own units."""
    return [(label(k), words(v, joint=" to " if k in _RANGES else ", ")) for k, v in table.items()]


def _scan(info: ScanInfo) -> Table:
    raster = info.raster
    rows = [(name, steps.in_words(TANK_AXES[name], 5)) for name, steps in info.layout.spans.items()]
    rows += [(name, TANK_AXES[name].in_words(place, 5)) for name, place in raster.standing.items()]
    if firing := info.layout.firing_in_words():
        rows.append(("firing", firing))
    if info.setup.scan and raster.points.count > 1:
        pattern = f", {info.setup.scan.pattern}" if raster.lines.count > 1 else ""
        rows.append(("motion", f"{info.setup.scan.mode}, along {raster.along}{pattern}"))
    for channel in info.channels:
        times = channel.timebase
        window = f"{times.samples:,} samples at {words(times.rate, 'Hz')} from {words(times.delay, 's')}"
        name = f"channel \u201c{channel.name}\u201d" if len(info.channels) > 1 else "A-scans"
        rows.append((name, window + (", one way" if channel.one_way else "")))
    return Table("Scan", rows)


def _part(subject: Subject) -> Table:
    part = subject.info.setup.part
    if part is None:
        return Table("Part", [], note="Not described.")
    used = subject.imager.parameters()["layers"] if subject.imager else None
    rows = []
    for number, layer in enumerate(part.layers):
        thickness = used[number]["thickness"] if used else layer.thickness
        facts = [
            layer.material,
            None if layer.temperature is None else f"{layer.temperature:g} °C",
            words(layer.sound_speed, "m/s"),
            f"{words(thickness, 'm')} thick" if thickness else "no lower end",
        ]
        rows.append((f"layer {number + 1}", ", ".join(filter(None, facts))))
    return Table("Part", rows + _written({k: v for k, v in tables_of(part).items() if k != "layers"}))


def _feature(table: Mapping[str, Any], imager: Imager) -> Table:
    rows = dict(_written({key: table[key] for key in ("method", "channel") if key in table}))
    rows |= _plug_in(table["name"], words(table.get("options", {})), imager)
    return Table(f"Feature \u201c{table['name']}\u201d", list(rows.items()))


def _plug_in(name: str, options: str, imager: Imager) -> dict[str, str]:
    """The options and the maps of the feature or the method called ``name``."""
    own = [each for each in imager.canvas.features if each.name.rpartition(".")[0] == name]
    maps = ", ".join(f"{each.name} ({each.unit})" if each.unit else each.name for each in own)
    return {key: text for key, text in (("options", options), ("maps", maps)) if text}


def _imaging(imager: Imager) -> Table:
    used, canvas = imager.parameters(), imager.canvas
    rows = dict(_written(tables_of(imager.setup.imaging)))
    rows.pop("condition", None)  # the conditions that were used follow
    rows |= _plug_in(used["method"], rows.pop("options", ""), imager)
    rows |= dict(_read(key, used[key]) for key in _USED if key in used)
    if not canvas.has_volume:
        rows["method"] = f"none, since {used['unfocused']}"
    for axis, values in (canvas.axes | ({"z": canvas.z} if canvas.has_volume else {})).items():
        step = float(values[1] - values[0]) if values.size > 1 else 0.0
        rows[axis] = Steps(float(values[0]), step, values.size).in_words(TANK_AXES[axis], 5)
    if wall := used.get("surface"):
        rows["front wall"] = f"measured at {words(wall['water_path'], 'm')}, tilted {tilts_in_words(wall)}"
    return Table("Imaging", list(({"method": ""} | rows).items()))
