"""The facts about a scan or image file, for ``echotank info``."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._formats import Override, open_recording
from .._scan.axes import TANK_AXES, Steps
from .._scan.depths import depth_origin
from .._scan.layouts import LAYOUTS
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
            z = saved.image.z
            return {
                "file": str(path),
                "kind": "image",
                **_about(saved.info),
                "lines_stored": saved.parameters["lines_imaged"],
                "shape": saved.image.envelope.shape,
                "z": [float(z[0]), float(z[-1])],
                "gates": saved.gates,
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
        "raster": dataclasses.asdict(info.raster) | {"across": info.raster.across},
        **{name: tables.get(name, {}) for name in ("job", "probe", "part")},
        "instruments": info.instruments,
    }


def as_text(facts: dict[str, Any]) -> str:
    """The same for people, one fact a line."""
    raster = facts["raster"]
    rate, delay = format_quantity(facts["rate"], "Hz", 6), format_quantity(facts["delay"], "s", 6)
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
        (
            "A-scans",
            f"{facts['points']} in each; {facts['samples']} {facts['dtype']} samples at {rate} from {delay}",
        ),
        ("probe", _listed(facts["probe"])),
        *((f"layer {n}", _listed(layer)) for n, layer in enumerate(facts["part"].get("layers", ()), 1)),
        *(
            (role, f"{each.get('model')}: {each.get('identity')}")
            for role, each in facts["instruments"].items()
        ),
        *((entry["event"], f"{entry['time']} {entry['message']}".strip()) for entry in facts.get("log", ())),
    ]
    if facts["kind"] == "image":
        depths = " to ".join(format_quantity(depth, "m", 5) for depth in facts["z"])
        rows.append(
            (
                "volume",
                f"{' x '.join(map(str, facts['shape']))}, z = {depths}, {facts['parameters']['method']}",
            )
        )
        rows.append(("gates", ", ".join(facts["gates"])))
        rows += [("note", note) for note in facts["notes"]]
        if facts["indications"]:
            rows.append(("depths", f"{depth_origin(facts['parameters'])}; z is from the probe"))
        rows += [(f"indication {n}", _indication(found)) for n, found in enumerate(facts["indications"], 1)]
    printable = (("".join(c if c.isprintable() else " " for c in text), name) for name, text in rows if text)
    return "\n".join(f"{name:<14} {text}" for text, name in printable)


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
