"""One map of an image, and its pictures: a TIFF of its values, and a PNG for people."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import SetupError
from .._pictures.map_values import ENVELOPE, FLAGS, Map, MapSet
from .._scan.axes import TANK_AXES
from .._scan.depths import depth_scale
from .._scan.recording import software
from .._setup.fields import unknown
from .._storage.damage import reading
from .._storage.image_file import MAP_KINDS, SavedImage

_SLAB = 2**22


def volume_axes(saved: SavedImage) -> dict[str, NDArray[np.float64]]:
    """y, x and z in metres; a slice has one y. Raises FileError where there is no volume."""
    z = saved.image.z
    return {"y": saved.axes["y"], "x": saved.axes["x"], "z": z}


def read_envelope(saved: SavedImage, key: tuple[slice, ...]) -> NDArray[np.float32]:
    with reading(saved.path):
        return np.asarray(saved.image.envelope[key])


def spacing(values: NDArray[np.float64]) -> float | None:
    return float(f"{(values[-1] - values[0]) / (values.size - 1):.12g}") if values.size > 1 else None


def choose_map(saved: SavedImage, gate: str | None, kind: str | None) -> Map:
    """The map called ``kind``, of ``gate`` or else of the first gate."""
    maps = MapSet.of(saved)
    if gate is not None and gate not in maps.names:
        raise SetupError(f"{saved.path}: {unknown('gate', gate, maps.names)}")
    kind = kind or _usual_kind(saved, maps, gate)
    if kind in maps.features:
        if gate is not None:
            raise SetupError(f"{saved.path}: the map {kind!r} belongs to no gate; leave out --gate")
        return maps.feature_map(kind)
    if (kind := kind.lower()) not in (kinds := (*MAP_KINDS, ENVELOPE)):
        raise SetupError(f"{saved.path}: {unknown('map', kind, (*kinds, *maps.features, 'indications'))}")
    if kind == ENVELOPE:
        if gate is not None:
            raise SetupError(
                f"{saved.path}: the envelope belongs to no gate; a gate's share is its map 'focused'"
            )
        return _envelope(saved, maps)
    if not maps.gates:
        raise SetupError(f"{saved.path}: {unknown('gate', '', maps.names)}")
    gate = maps.names[0] if gate is None else gate
    if kind == "focused" and not maps.is_focused(gate):
        why = saved.parameters.get("unfocused", f"its channel {maps.channel_of(gate).name!r} is not imaged")
        raise SetupError(f"{saved.path}: the gate {gate!r} has no focused map, since {why}; try 'amplitude'")
    return maps.gate_map(gate, kind)


def _usual_kind(saved: SavedImage, maps: MapSet, gate: str | None) -> str:
    """The envelope of a slice or of a volume with no gates; else the best of the gate's amplitudes."""
    if gate is None and saved.has_volume and (min(maps.shape) == 1 or not maps.gates):
        return ENVELOPE
    if not maps.gates:
        return next(iter(maps.features), ENVELOPE)
    return "focused" if maps.is_focused(gate or maps.names[0]) else "amplitude"


def _envelope(saved: SavedImage, maps: MapSet) -> Map:
    axes = {name: 1e3 * values for name, values in volume_axes(saved).items()}
    unit = maps.imaged.coding.unit
    if min(maps.shape) > 1:
        return Map(ENVELOPE, None, unit, _brightest(saved), maps.shown_axes)
    along = "x" if axes["y"].size == 1 else "y"
    values = read_envelope(saved, ()).reshape(axes[along].size, -1).T
    section = {name: axes[name] for name in ("z", along)}
    return Map(ENVELOPE, None, unit, values, section, scale=depth_scale(saved.parameters))


def _brightest(saved: SavedImage) -> NDArray[np.float32]:
    rows, columns, depths = saved.image.envelope.shape
    step = max(_SLAB // (columns * depths), 1)
    slabs = (read_envelope(saved, (slice(row, row + step),)) for row in range(0, rows, step))
    return np.concatenate([np.fmax.reduce(slab, axis=-1) for slab in slabs])


def write_tiff(path: Path, chosen: Map) -> None:
    """32-bit floats, one pixel for each value, with the pixel's size as the resolution."""
    from PIL import Image

    all_lengths = all(TANK_AXES[name].unit == "m" for name in chosen.axes)
    rows, columns = ((10 if all_lengths else 1) / (spacing(values) or 1.0) for values in chosen.axes.values())
    about: dict[str, Any] = {"map": chosen.kind, "gate": chosen.gate, "unit": chosen.unit}
    if chosen.channel is not None:
        about["channel"] = chosen.channel
    if chosen.remark:
        about["remark"] = chosen.remark
    if chosen.scale is not None:
        about["face_z_mm"] = 1e3 * float(chosen.scale.z_at_depth(0.0))
    for side, (name, values) in zip(("rows", "columns"), chosen.axes.items(), strict=True):
        unit = TANK_AXES[name].shown_unit
        about[side] = {"axis": name, f"first_{unit}": float(values[0]), f"step_{unit}": spacing(values)}
    Image.fromarray(np.ascontiguousarray(chosen.values, np.float32)).save(
        path,
        "TIFF",
        description=json.dumps(about),
        software=software(),
        resolution_unit=3 if all_lengths else 1,  # pixels a centimetre, or with no common unit
        x_resolution=columns,
        y_resolution=rows,
    )


def write_png(path: Path, chosen: Map) -> None:
    from matplotlib.figure import Figure

    from .._pictures import panels
    from .._pictures.drawing import show_depths

    figure = Figure(layout="compressed", dpi=150, figsize=(8, 1 + 6.2 * panels.panel_shape(chosen.axes)))
    axes = figure.subplots()
    if chosen.is_line and chosen.kind != "flags":
        panels.draw_curve(axes, chosen, chosen.label)
    else:
        is_flags = chosen.kind == "flags"
        picture = axes.imshow(
            chosen.values,
            panels.COLOURS.resampled(len(FLAGS)) if is_flags else panels.COLOURS,
            origin="lower",
            extent=panels.extent_of(chosen.axes),
            aspect=panels.aspect_of(chosen.axes),
            interpolation="nearest",
            clim=(-0.5, len(FLAGS) - 0.5) if is_flags else panels.levels_of(chosen),
        )
        bar = figure.colorbar(picture)
        bar.set_label(panels.one_line(chosen.label), parse_math=False)
        if is_flags:
            bar.set_ticks(range(len(FLAGS)), labels=FLAGS)
        panels.label_axes(axes, chosen.axes)
        if chosen.scale is not None:
            show_depths(axes, chosen.scale)
    axes.set_title(chosen.origin, parse_math=False)
    with panels.any_script():
        figure.savefig(path, format="png")
