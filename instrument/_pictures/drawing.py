"""Drawing C-scans and sections, and the picture that every run leaves: raw beside focused."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from echotank import imaging

from .._scan.depths import Parameters, depth_range, depth_scale
from .._scan.recording import Recording
from .._storage.image_file import SavedImage
from .._system.files import replacing
from .naming import DPI, WIDTH, stamp

LEGEND = "grey: not scanned; white: no echo; red: saturated"
MOST_PIXELS = 400  # along each side of a panel
_MOST_GATES = 4
_RANGE_DB, _WAVE_RANGE_DB = 50, 30  # the wave equation leaves a higher floor of artefacts
_SLAB = 2**21  # values read at a time
_COLOURS = colormaps["viridis"].with_extremes(bad="0.82")
# Where pixels are merged, the later of these flags wins.
_MARKS = {
    imaging.Flag.UNSCANNED: "none",
    imaging.Flag.NO_ECHO: "white",
    imaging.Flag.OK: "none",
    imaging.Flag.SATURATED: "#e61a1a",
}


class _Peaks(AxesImage):
    """Merges pixels by their largest value where there is too little room, and so drops none."""

    def __init__(self, axes: Axes, values: NDArray[Any], extent: Any, colours: Any, levels: Any) -> None:
        super().__init__(axes, cmap=colours, interpolation="nearest", origin="lower")
        self._values = _shrunk(values, (MOST_PIXELS, MOST_PIXELS))
        self.set_data(self._values)
        self.set_clim(*levels)
        self.set_extent(extent)
        self.set_clip_path(axes.patch)
        axes.add_image(self)

    def draw(self, renderer: RendererBase) -> None:
        width, height = np.maximum(np.abs(self.get_window_extent().size) - 2, 1).astype(int)
        self.set_data(_shrunk(self._values, (height, width)))
        super().draw(renderer)


def write_picture(path: Path, saved: SavedImage, source: Recording) -> None:
    """C-scans of each gate for a raster, and B-scans for a single line."""
    figure, method = Figure(figsize=(WIDTH, 6), layout="constrained", dpi=DPI), saved.parameters["method"]
    if has_area(saved.image) and saved.gates:
        _draw_gates(figure, saved)
    else:
        raw, focused = figure.subplots(1, 2)
        interface = saved.extra("interface") if method == "rio" else None
        draw_focused_line(focused, saved.image, source, saved.parameters, interface)
        draw_raw_line(raw, saved.image, source)
        raw.set_xlim(focused.get_xlim())
    title = saved.info.setup.job.title or Path(saved.parameters["source"] or "scan").name
    figure.suptitle(" ".join(title.split())[:100], parse_math=False)
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in a script that the font lacks
        figure.savefig(scratch, format="png", metadata=stamp(saved.path))


def _draw_gates(figure: Figure, saved: SavedImage) -> None:
    gates = saved.gates[:_MOST_GATES]
    figure.set_size_inches(WIDTH, 0.6 + len(gates) * (1 + 4.4 * panel_shape(saved.image)))
    grid = figure.subplots(len(gates), 2, squeeze=False)
    for pair, gate, depths in zip(grid, gates, saved.parameters["gate_depths"], strict=False):
        maps = {kind: saved.map(gate, kind) for kind in ("amplitude", "focused", "flags")}
        where = f": gate \u201c{gate}\u201d, depth {depth_range(saved.parameters, depths)}"
        draw_cscans(pair, saved.image, maps, saved.parameters["method"], saved.info.coding.unit, where)
    gain = "; with time gain" if saved.parameters.get("time_gain") else ""
    figure.supxlabel(LEGEND + gain, fontsize=9)


def has_area(image: imaging.Image) -> bool:
    """Whether the image is a volume, and not one slice."""
    return image.y is not None and image.x.size > 1


def panel_shape(image: imaging.Image) -> float:
    """The height, over the width, that suits a C-scan of the volume."""
    assert image.y is not None
    return float(np.clip(np.ptp(_edges(image.y)) / np.ptp(_edges(image.x)), 0.3, 1))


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
    extent = (*_edges(image.x * 1e3), *_edges(image.y * 1e3))
    aspect: Any = "equal" if 1 / 8 < (extent[3] - extent[2]) / (extent[1] - extent[0]) < 8 else "auto"
    raw, focused = maps["amplitude"], maps["focused"]
    for axes, values, name in zip(pair, (raw, focused), ("Raw", f"Focused ({method})"), strict=True):
        _show(axes, values, extent, (0, imaging.color_levels(values)[1]), f"amplitude ({unit})", aspect)
        axes.set(xlabel="x (mm)", ylabel="y (mm)")
        axes.set_title(name + where, parse_math=False, fontsize=10)
    marks = np.select(
        [maps["flags"] == flag for flag in _MARKS], list(np.arange(len(_MARKS), dtype=np.uint8))
    )
    _Peaks(pair[0], marks, extent, ListedColormap(list(_MARKS.values())), (0, len(_MARKS) - 1))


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
        np.fmax.at(envelope, pixels, _shrunk(slab, (len(slab), MOST_PIXELS)))
    top = max(peak or imaging.color_levels(envelope)[1], 1e-30)
    decibels = 20 * np.log10(np.maximum(envelope.T / top, 1e-6))
    _show(axes, decibels, (*_edges(across), *_edges(down)), (-span, 0), "dB from the peak", "auto")
    axes.invert_yaxis()


def _show(
    axes: Axes, values: NDArray[Any], extent: Any, levels: tuple[float, float], label: str, aspect: Any
) -> None:
    shown = _Peaks(axes, values, extent, _COLOURS, levels)
    axes.set_aspect(aspect)
    axes.set_autoscale_on(False)
    axes.figure.colorbar(shown, ax=axes, label=label, shrink=0.85)


def _shrunk(values: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """At most of that ``shape``, with the largest value of each block, so that a one-pixel flaw shows."""
    for axis, (size, most) in enumerate(zip(values.shape, shape, strict=True)):
        if size > most:
            values = np.fmax.reduceat(values, np.arange(most) * size // most, axis)
    return values


def _edges(centres: NDArray[np.float64]) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if centres.size > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)
