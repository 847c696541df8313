"""One map of an image, and its pictures: a TIFF of its values, and a PNG for people."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._errors import SetupError
from .._scan.depths import depth_map, depth_origin, depth_scale
from .._scan.recording import software
from .._setup.fields import unknown
from .._storage.damage import reading
from .._storage.image_file import MAP_KINDS, SavedImage

ENVELOPE = "envelope"
FLAGS = ("ok", "unscanned", "no echo", "saturated")
_SHOWN_IN = {"time": ("us", 1e6), "depth": ("mm", 1e3), "thickness": ("mm", 1e3), "flags": ("", 1)}
_SLAB = 2**22


@dataclass(frozen=True)
class Map:
    """``values`` (rows, columns) in ``unit``. ``axes`` has the rows' positions, then the columns', in mm.

    ``remark`` says what a depth counts from, or that an amplitude has time gain. A section, whose rows
    are z, has the ``scale`` that gives their depths.
    """

    kind: str
    gate: str | None
    unit: str
    values: NDArray[Any]
    axes: dict[str, NDArray[np.float64]]
    remark: str = ""
    scale: imaging.DepthScale | None = None

    @property
    def label(self) -> str:
        name = f"{self.kind} {self.remark}".strip()
        return f"{name} ({self.unit})" if self.unit else name


def volume_axes(saved: SavedImage) -> dict[str, NDArray[np.float64]]:
    """y, x and z in metres; a slice has one y."""
    image = saved.image
    y = np.array([saved.parameters.get("y", 0.0)], np.float64) if image.y is None else image.y
    return {"y": y, "x": image.x, "z": image.z}


def read_envelope(saved: SavedImage, key: tuple[slice, ...]) -> NDArray[np.float32]:
    with reading(saved.path):
        return np.asarray(saved.image.envelope[key])


def spacing(values: NDArray[np.float64]) -> float | None:
    return float(f"{(values[-1] - values[0]) / (values.size - 1):.12g}") if values.size > 1 else None


def choose_map(saved: SavedImage, gate: str | None, kind: str | None) -> Map:
    """By default the first gate's focused C-scan, or the envelope of a slice or of an image with no gates."""
    axes = {name: 1e3 * values for name, values in volume_axes(saved).items()}
    is_slice, unit = min(axes["y"].size, axes["x"].size) == 1, saved.info.coding.unit
    kind = (kind or (ENVELOPE if gate is None and (is_slice or not saved.gates) else "focused")).lower()
    if kind not in (kinds := (*MAP_KINDS, ENVELOPE)):
        raise SetupError(f"{saved.path}: {unknown('map', kind, (*kinds, 'indications'))}")
    if kind == ENVELOPE:
        if gate is not None:
            raise SetupError(
                f"{saved.path}: the envelope belongs to no gate; a gate's share is its map 'focused'"
            )
        if not is_slice:
            return Map(kind, None, unit, _brightest(saved), {name: axes[name] for name in "yx"})
        along = "x" if axes["y"].size == 1 else "y"
        values = read_envelope(saved, ()).reshape(axes[along].size, -1).T
        section = {name: axes[name] for name in ("z", along)}
        return Map(kind, None, unit, values, section, scale=depth_scale(saved.parameters))
    gate = next(iter(saved.gates), "") if gate is None else gate
    if gate not in saved.gates:
        raise SetupError(f"{saved.path}: {unknown('gate', gate, saved.gates)}")
    shown, factor = _SHOWN_IN.get(kind, (unit, 1))
    values, remark = saved.map(gate, kind), ""
    if kind == "depth":
        values = depth_map(saved.parameters, saved.info.setup.gates, gate, saved.map)
        remark = depth_origin(saved.parameters)
    elif kind not in _SHOWN_IN and saved.parameters.get(
        "time_gain", kind == "amplitude" and saved.info.setup.time_gain
    ):
        remark = "with time gain"
    values = values.reshape(axes["y"].size, axes["x"].size) * factor
    return Map(kind, gate, shown, values, {name: axes[name] for name in "yx"}, remark)


def _brightest(saved: SavedImage) -> NDArray[np.float32]:
    rows, columns, depths = saved.image.envelope.shape
    step = max(_SLAB // (columns * depths), 1)
    slabs = (read_envelope(saved, (slice(row, row + step),)) for row in range(0, rows, step))
    return np.concatenate([np.fmax.reduce(slab, axis=-1) for slab in slabs])


def write_tiff(path: Path, chosen: Map) -> None:
    """32-bit floats, one pixel for each value, with the pixel's size as the resolution."""
    from PIL import Image

    rows, columns = (10 / (spacing(values) or 1.0) for values in chosen.axes.values())
    about: dict[str, Any] = {"map": chosen.kind, "gate": chosen.gate, "unit": chosen.unit}
    if chosen.remark:
        about["remark"] = chosen.remark
    if chosen.scale is not None:
        about["face_z_mm"] = 1e3 * float(chosen.scale.z_at_depth(0.0))
    for side, (name, values) in zip(("rows", "columns"), chosen.axes.items(), strict=True):
        about[side] = {"axis": name, "first_mm": float(values[0]), "step_mm": spacing(values)}
    Image.fromarray(np.ascontiguousarray(chosen.values, np.float32)).save(
        path,
        "TIFF",
        description=json.dumps(about),
        software=software(),
        resolution_unit=3,  # pixels a centimetre
        x_resolution=columns,
        y_resolution=rows,
    )


def write_png(path: Path, chosen: Map) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    from .._pictures.drawing import show_depths

    (down, rows), (across, columns) = chosen.axes.items()
    (left, right), (first, last) = (
        (values[0] - half, values[-1] + half)
        for values in (columns, rows)
        for half in [(spacing(values) or 1) / 2]
    )
    shape = (last - first) / (right - left)
    figure = Figure(layout="compressed", dpi=150, figsize=(8, 1 + 6.2 * float(np.clip(shape, 0.3, 1.2))))
    axes, colours = figure.subplots(), colormaps["viridis"]
    options: dict[str, Any] = {"aspect": "equal" if 1 / 8 < shape < 8 else "auto", "interpolation": "nearest"}
    if chosen.kind == "flags":
        colours, options["clim"] = colours.resampled(len(FLAGS)), (-0.5, len(FLAGS) - 0.5)
    elif chosen.kind not in _SHOWN_IN:
        options["clim"] = (0, imaging.color_levels(chosen.values)[1])
    picture = axes.imshow(
        chosen.values,
        colours.with_extremes(bad="0.82"),
        origin="lower",
        extent=(left, right, first, last),
        **options,
    )
    bar = figure.colorbar(picture, label=chosen.label)
    if chosen.kind == "flags":
        bar.set_ticks(range(len(FLAGS)), labels=FLAGS)
    axes.set(xlabel=f"{across} (mm)", ylabel=f"{down} (mm)")
    axes.yaxis.set_inverted(down == "z")
    if chosen.scale is not None:
        show_depths(axes, chosen.scale)
    if chosen.gate is not None:
        axes.set_title(f"gate \u201c{chosen.gate}\u201d", parse_math=False)
    figure.savefig(path, format="png")
