"""Drawing C-scans and sections, and the picture that every run leaves: raw beside focused."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from echotank import imaging

from .._scan.depths import Parameters, depth_scale
from .._scan.recording import Recording
from .._storage.image_file import SavedImage
from .._system.files import replacing
from . import panels
from .map_values import Map, MapSet
from .naming import DPI, WIDTH, stamp
from .panels import LEGEND, MOST_PIXELS, edges, one_line, show, shrunk

_MOST_GATES, _MOST_FEATURES = 4, 4
_RANGE_DB, _WAVE_RANGE_DB = 50, 30  # the wave equation leaves a higher floor of artefacts
_SLAB = 2**21  # values read at a time


class _Row(NamedTuple):
    """``draw`` fills one or two ``panels`` side by side. ``height`` is in inches."""

    height: float
    panels: int
    draw: Callable[[Sequence[Axes]], None]


def write_picture(path: Path, saved: SavedImage, source: Recording) -> None:
    """C-scans of each gate for a raster, or B-scans for a single line; then the maps that are unfocused."""
    maps = MapSet.of(saved)
    gates = maps.names[:_MOST_GATES]
    features = list(maps.features)[:_MOST_FEATURES]
    focused = [gate for gate in gates if maps.is_focused(gate)]
    rows = []
    if focused and has_area(saved.image):
        height = 1 + 4.4 * panels.panel_shape(maps.shown_axes)
        rows += [_Row(height, 2, functools.partial(_draw_gate, saved, maps, gate)) for gate in focused]
    elif saved.has_volume and not (has_area(saved.image) and (gates or features)):
        rows.append(_Row(5.4, 2, functools.partial(_draw_line, saved, imaged_part(source, maps))))
    others = [each for gate in gates if gate not in focused for each in maps.raw_maps(gate)]
    rows += _map_rows([*others, *map(maps.feature_map, features)], large=not rows)
    if not rows:
        rows.append(_Row(1, 1, _draw_nothing))
    figure = Figure(figsize=(WIDTH, 0.6 + sum(row.height for row in rows)), layout="constrained", dpi=DPI)
    grid = figure.add_gridspec(len(rows), 2, height_ratios=[row.height for row in rows])
    for number, row in enumerate(rows):
        cells = [grid[number, :]] if row.panels == 1 else [grid[number, 0], grid[number, 1]]
        row.draw([figure.add_subplot(cell) for cell in cells])
    title = saved.info.setup.job.title or Path(saved.parameters["source"] or "scan").name
    figure.suptitle(one_line(title, 100), parse_math=False)
    if footnote := _footnote(maps):
        figure.supxlabel(footnote, fontsize=9)
    with replacing(path) as scratch, panels.any_script():
        figure.savefig(scratch, format="png", metadata=stamp(saved.path))


def imaged_part(source: Recording, maps: MapSet) -> Recording:
    """The channel of ``source`` that was focused, whatever the image's set-up calls it."""
    return source.channel(source.info.channels[maps.info.channel_number(maps.imaged.name)].name)


def _map_rows(shown: Sequence[Map], *, large: bool) -> list[_Row]:
    """Two to a row, unless they are to be ``large``, and are few and wide enough for that."""
    if not shown:
        return []
    shape = panels.panel_shape(shown[0].axes)
    count = 1 if large and len(shown) <= 4 and shape < 0.6 else 2
    height = 1 + (8 if count == 1 else 4.4) * shape
    groups = [shown[first : first + count] for first in range(0, len(shown), count)]
    return [_Row(height, count, functools.partial(_draw_maps, group)) for group in groups]


def _draw_maps(shown: Sequence[Map], row: Sequence[Axes]) -> None:
    for axes, each in zip(row, shown, strict=False):
        panels.draw_map(axes, each, each.unit)
        title = ": ".join(filter(None, [f"{each.kind} {each.remark}".strip(), each.origin]))
        axes.set_title(one_line(title), parse_math=False, fontsize=10)
    for axes in row[len(shown) :]:
        axes.set_axis_off()


def _draw_nothing(row: Sequence[Axes]) -> None:
    row[0].set_axis_off()
    row[0].text(0.5, 0.5, "Nothing is focused, and there are no gates.", ha="center")


def _draw_line(saved: SavedImage, source: Recording, pair: Sequence[Axes]) -> None:
    raw, focused = pair
    interface = saved.extra("interface") if saved.parameters["method"] == "rio" else None
    draw_focused_line(focused, saved.image, source, saved.parameters, interface)
    draw_raw_line(raw, saved.image, source)
    raw.set_xlim(focused.get_xlim())


def _draw_gate(saved: SavedImage, maps: MapSet, gate: str, pair: Sequence[Axes]) -> None:
    values = {kind: saved.map(gate, kind) for kind in ("amplitude", "focused", "flags")}
    where = f": gate \u201c{gate}\u201d, depth {maps.depth_range(gate)}"
    draw_cscans(pair, saved.image, values, saved.parameters["method"], maps.unit(gate, "focused"), where)


def _footnote(maps: MapSet) -> str:
    parts = []
    if maps.gates and min(maps.shape) > 1:
        parts.append(LEGEND)
        if maps.parameters.get("time_gain"):
            parts.append(
                "round trips with time gain" if maps.parameters.get("one_way_gates") else "with time gain"
            )
    if len(maps.gates) > _MOST_GATES or len(maps.features) > _MOST_FEATURES:
        parts.append("the report shows more maps")
    return "; ".join(parts)


def has_area(image: imaging.Image) -> bool:
    """Whether the image is a volume, and not one slice."""
    return image.y is not None and image.x.size > 1


def line_axis(image: imaging.Image) -> tuple[str, NDArray[np.float64]]:
    """The name and positions of the axis that one slice runs along."""
    return ("x", image.x) if image.y is None else ("y", image.y)


def draw_cscans(
    pair: Sequence[Axes],
    image: imaging.Image,
    maps: Mapping[str, NDArray[Any]],
    method: str,
    unit: str,
    where: str = "",
) -> None:
    """One gate's ``maps`` (y, x): amplitude, marked by its flags, beside focused."""
    assert image.y is not None
    positions = {"y": image.y * 1e3, "x": image.x * 1e3}
    extent = panels.extent_of(positions)
    raw, focused = maps["amplitude"], maps["focused"]
    for axes, values, name in zip(pair, (raw, focused), ("Raw", f"Focused ({method})"), strict=True):
        levels = (0, imaging.color_levels(values)[1])
        show(axes, values, extent, levels, f"amplitude ({unit})", panels.aspect_of(positions))
        panels.label_axes(axes, positions)
        axes.set_title(name + where, parse_math=False, fontsize=10)
    panels.mark_flags(pair[0], maps["flags"], extent)


def draw_raw_line(axes: Axes, image: imaging.Image, source: Recording) -> None:
    """The envelope of the last line, frame or shot that ``source`` has stored."""
    info, along = source.info, line_axis(image)[0]
    line = source.line(source.lines_stored - 1)
    chosen, centres = info.layout.upright(line.samples)
    column = info.columns.index(along)
    places = line.positions[chosen, column] + centres[:, column]
    chosen = chosen[np.argsort(places, kind="stable")]

    def read(rows: slice) -> NDArray[Any]:
        volts = np.nan_to_num(info.coding.volts(line.samples[chosen[rows]]))
        return imaging.envelope(volts - volts.mean(axis=1, keepdims=True))

    evenly = np.linspace(places.min(), places.max(), places.size)
    draw_section(axes, read, evenly * 1e3, info.timebase.times * 1e6)
    axes.set(title="Raw", xlabel=f"{along} (mm)", ylabel="time (\N{MICRO SIGN}s)")


def draw_focused_line(
    axes: Axes, image: imaging.Image, source: Recording, used: Parameters, interface: NDArray[Any] | None
) -> None:
    """An image that is one slice, with the depth (x,) of the ``interface`` that rio picked."""
    along, positions = line_axis(image)
    method = used["method"]
    span = _WAVE_RANGE_DB if method in ("rtm", "rio") else _RANGE_DB
    draw_section(axes, lambda rows: image.envelope[rows], positions * 1e3, image.z * 1e3, span=span)
    axes.set(xlabel=f"{along} (mm)")
    show_depths(axes, depth_scale(used))
    axes.set_title(f"Focused ({method})", parse_math=False)
    if not source.info.layout.is_section and 0.3 < np.ptp(positions) / max(np.ptp(image.z), 1e-9) < 4:
        axes.set_aspect("equal")
    if interface is not None:
        axes.plot(positions * 1e3, interface * 1e3, "r.", markersize=2, label="picked interface")
        axes.legend(loc="lower right")


def show_depths(axes: Axes, scale: imaging.DepthScale) -> None:
    """Mark a section, which is drawn against z in millimetres, with depths below the face."""
    limits = axes.get_ylim()
    top, bottom = np.sort(scale.depth_at_z(np.array(limits) / 1e3)) * 1e3
    depths = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(top, bottom)
    depths = depths[(top <= depths) & (depths <= bottom)]
    axes.set_yticks(scale.z_at_depth(depths / 1e3) * 1e3, [f"{round(depth, 6):zg}" for depth in depths])
    axes.set(ylabel="depth (mm)", ylim=limits)


def draw_section(
    axes: Axes,
    read: Callable[[slice], NDArray[Any]],
    across: NDArray[Any],
    down: NDArray[Any],
    *,
    span: float = _RANGE_DB,
    peak: float | None = None,
) -> None:
    """An envelope (across, down), whose rows ``read`` gives, over ``span`` dB below ``peak`` or its own."""
    step = max(_SLAB // down.size, 1)
    envelope = np.full((min(across.size, MOST_PIXELS), min(down.size, MOST_PIXELS)), np.nan, np.float32)
    for first in range(0, across.size, step):
        slab = np.reshape(read(slice(first, min(first + step, across.size))), (-1, down.size))
        pixels = np.arange(first, first + len(slab)) * len(envelope) // across.size
        np.fmax.at(envelope, pixels, shrunk(slab, (len(slab), MOST_PIXELS)))
    top = max(peak or imaging.color_levels(envelope)[1], 1e-30)
    decibels = 20 * np.log10(np.maximum(envelope.T / top, 1e-6))
    show(axes, decibels, (*edges(across), *edges(down)), (-span, 0), "dB from the peak", "auto")
    axes.invert_yaxis()
