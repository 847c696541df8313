"""The facts about a scan or image file, for ``echotank info``."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._formats import Override, open_recording
from .._scan.axes import TANK_AXES, Steps
from .._scan.depths import depth_origin
from .._scan.layouts import LAYOUTS
from .._scan.path import FROM_ABOVE
from .._scan.recording import ScanInfo
from .._setup import tables_of
from .._setup.units import format_quantity
from .._storage.folder import IMAGE_NAME
from .._storage.image_file import is_image_file
from .._storage.scan_file import SCAN_NAME


def summarise(path: Path, overrides: Sequence[Override] = ()) -> dict[str, Any]:
    """Plain data: numbers in SI units, and set-up tables as they are written."""
    if path.is_dir() and not (path / SCAN_NAME).exists() and (path / IMAGE_NAME).exists():
        path /= IMAGE_NAME
    if is_image_file(path):
        from .._processing.current_image import image_in_force  # slow to load, and a scan does not need it

        notes: list[str] = []
        with image_in_force(path, notes.append) as saved:
            z = saved.image.z if saved.has_volume else None
            return {
                "file": str(path),
                "kind": "image",
                **_about(saved.info),
                "lines_stored": saved.parameters["lines_imaged"],
                "shape": saved.map_shape if z is None else saved.image.envelope.shape,
                "z": None if z is None else [float(z[0]), float(z[-1])],
                "gates": saved.gates,
                "gate_channels": {gate: saved.channel_of(gate).name for gate in saved.gates},
                "feature_maps": [dataclasses.asdict(each) for each in saved.features.values()],
                "parameters": saved.parameters,
                "indications": [dataclasses.asdict(found) for found in saved.indications],
                "notes": notes,
            }
    with open_recording(path, overrides) as scan:
        state = {"lines_stored": scan.lines_stored, "log": scan.log()}
        return {"file": str(scan.path or path), "kind": "scan", **_about(scan.info), **state}


def _about(info: ScanInfo) -> dict[str, Any]:
    tables = tables_of(info.setup)
    return {
        "created": info.created,
        "acquisition": info.kind,
        "firing": info.layout.firing_in_words(),
        "lines_planned": info.lines_planned,
        "points": info.line_shape[0],
        **dataclasses.asdict(info.timebase),
        "dtype": info.coding.dtype,
        "unit": info.coding.unit,
        "channels": [
            {
                "name": each.name,
                **dataclasses.asdict(each.timebase),
                "unit": each.coding.unit,
                "one_way": each.one_way,
            }
            for each in info.channels
        ],
        "raster": dataclasses.asdict(info.raster) | {"across": info.raster.across},
        **{name: tables.get(name, {}) for name in ("job", "probe", "part")},
        "features": tables.get("features", []),
        "method_options": tables.get("imaging", {}).get("options", {}),
        "instruments": info.instruments,
    }


def as_text(facts: dict[str, Any]) -> str:
    """The same for people, one fact a line."""
    raster = facts["raster"]
    channels = facts["channels"]
    names_channels = len(channels) > 1 or channels[0]["one_way"]
    a_scans = f"{facts['points']} in each; "
    a_scans += f"{facts['dtype']} samples" if names_channels else _window(facts, f"{facts['dtype']} ")
    rows = [
        (facts["kind"], facts["file"]),
        ("created", facts["created"]),
        *facts["job"].items(),
        (
            LAYOUTS[facts["acquisition"]].line_name + "s",
            f"{facts['lines_stored']} of {facts['lines_planned']}",
        ),
        ("firing", facts["firing"]),
        *(
            (name, Steps(**raster[key]).in_words(TANK_AXES[name]))
            for name, key in ((raster["along"], "points"), (raster["across"], "lines"))
        ),
        *((name, TANK_AXES[name].in_words(raster[name])) for name in _standing(raster)),
        ("A-scans", a_scans),
        *(("channel", _channel(each)) for each in channels if names_channels),
        ("probe", _listed(facts["probe"])),
        *((f"layer {n}", _listed(layer)) for n, layer in enumerate(facts["part"].get("layers", ()), 1)),
        *(("feature", _feature(each)) for each in facts["features"]),
        *(
            (role, f"{each.get('model')}: {each.get('identity')}")
            for role, each in facts["instruments"].items()
        ),
        *((entry["event"], f"{entry['time']} {entry['message']}".strip()) for entry in facts.get("log", ())),
    ]
    if facts["kind"] == "image":
        rows += _image_rows(facts, names_channels)
    printable = (("".join(c if c.isprintable() else " " for c in text), name) for name, text in rows if text)
    return "\n".join(f"{name:<14} {text}" for text, name in printable)


def _standing(raster: dict[str, Any]) -> list[str]:
    """The axes outside the plane. The height of a scan from above is left to the layers."""
    names = ("theta",) if tuple(raster["plane"]) == FROM_ABOVE else ("x", "y", "z", "theta")
    return [name for name in names if name not in raster["plane"] and raster[name] is not None]


def _window(times: dict[str, Any], dtype: str = "") -> str:
    rate = format_quantity(times["rate"], "Hz", 6)
    return f"{times['samples']} {dtype}samples at {rate} from {format_quantity(times['delay'], 's', 6)}"


def _channel(channel: dict[str, Any]) -> str:
    return f"{channel['name']}: {_window(channel)}, {'one way' if channel['one_way'] else 'round trip'}"


def _feature(table: dict[str, Any]) -> str:
    options = _listed(table.get("options", {}))
    return f"{table['name']}: {table['method']}" + (f", with {options}" if options else "")


def _image_rows(facts: dict[str, Any], names_channels: bool) -> list[tuple[str, str]]:
    used = facts["parameters"]
    shape = " x ".join(map(str, facts["shape"]))
    if facts["z"] is None:
        rows = [("maps", f"{shape}; not focused or searched for indications, since {used['unfocused']}")]
    else:
        depths = " to ".join(format_quantity(depth, "m", 5) for depth in facts["z"])
        rows = [("volume", f"{shape}, z = {depths}, {used['method']}")]
    rows.append(("options", _listed(facts["method_options"])))
    gates = facts["gate_channels"].items()
    rows.append(("gates", ", ".join(f"{gate} (on {on})" if names_channels else gate for gate, on in gates)))
    for each in facts["feature_maps"]:
        unit = f" in {each['unit']}" if each["unit"] else ""
        rows.append(("map", f"{each['name']}{unit}, by {each['method']} on {each['channel']}"))
    rows += [("note", note) for note in facts["notes"]]
    if facts["indications"]:
        rows.append(("depths", f"{depth_origin(used)}; z is from the probe"))
    return rows + [(f"indication {n}", _indication(found)) for n, found in enumerate(facts["indications"], 1)]


def _listed(table: dict[str, Any]) -> str:
    shown = table | ({"centres": f"of {len(table['centres'])} elements"} if "centres" in table else {})
    return ", ".join(f"{k} {' x '.join(map(str, v)) if isinstance(v, list) else v}" for k, v in shown.items())


def _indication(found: dict[str, Any]) -> str:
    axes = [axis for axis in "xyz" if found[axis] is not None]
    place = ", ".join(f"{axis} {found[axis] * 1e3:.1f}" for axis in axes)
    size = " x ".join(f"{found[f'size_{axis}'] * 1e3:.1f}" for axis in axes)
    gain = f" with {found['gain']:z.1f} dB of time gain" if found["gain"] else ""
    cut = "; cut by the image's edge, so it may be larger" if found["cut"] else ""
    depth = f"depth {found['depth'] * 1e3:z.1f} mm"
    return f"{depth}; {place} mm; peak {found['peak']:.3g}{gain}; {size} mm at -6 dB{cut}"
