"""One panel of a picture: a map with its colour bar, or a curve where the map is a single line."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from echotank import imaging

from .._scan.axes import TANK_AXES
from .map_values import Map, Positions, axis_label

LEGEND = "grey: not scanned; white: no echo; red: saturated"
MOST_PIXELS = 400  # along each side of a panel
COLOURS = colormaps["viridis"].with_extremes(bad="0.82")
_RED = "#e61a1a"
# Where pixels are merged, the later of these flags wins.
_MARKS = {
    imaging.Flag.UNSCANNED: "none",
    imaging.Flag.NO_ECHO: "white",
    imaging.Flag.OK: "none",
    imaging.Flag.SATURATED: _RED,
}
_LONGEST_NAME = 70

Extent = tuple[float, float, float, float]
Levels = tuple[float, float]


class _Peaks(AxesImage):
    """Merges pixels as ``shrunk`` does where there is too little room, and so drops none."""

    def __init__(
        self,
        axes: Axes,
        values: NDArray[Any],
        extent: Extent,
        colours: Colormap,
        levels: Levels,
        usual: float | None = None,
    ) -> None:
        super().__init__(axes, cmap=colours, interpolation="nearest", origin="lower")
        self._usual = usual
        self._values = shrunk(values, (MOST_PIXELS, MOST_PIXELS), usual)
        self.set_data(self._values)
        self.set_clim(*levels)
        self.set_extent(extent)
        self.set_clip_path(axes.patch)
        axes.add_image(self)

    def draw(self, renderer: RendererBase) -> None:
        width, height = np.maximum(np.abs(self.get_window_extent().size) - 2, 1).astype(int)
        self.set_data(shrunk(self._values, (height, width), self._usual))
        super().draw(renderer)


@contextmanager
def any_script() -> Iterator[None]:
    """While a figure is saved: users' text may be in a script that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def one_line(text: str, most: int = _LONGEST_NAME) -> str:
    return " ".join(text.split())[:most]


def draw_map(axes: Axes, shown: Map, label: str) -> None:
    """``label`` says what its values are."""
    if shown.is_line:
        return draw_curve(axes, shown, label)
    extent = extent_of(shown.axes)
    finite = shown.values[np.isfinite(shown.values)]
    usual = float(np.median(finite)) if finite.size else None
    show(axes, shown.values, extent, levels_of(shown), label, aspect_of(shown.axes), usual)
    if shown.flags is not None:
        mark_flags(axes, shown.flags, extent)
    label_axes(axes, shown.axes)


def draw_curve(axes: Axes, shown: Map, label: str) -> None:
    """A map of one row or one column."""
    name, positions = max(reversed(shown.axes.items()), key=lambda axis: axis[1].size)
    values = shown.values.ravel()
    axes.plot(positions, values, ".-", markersize=3, linewidth=1)
    if shown.flags is not None and (saturated := shown.flags.ravel() == imaging.Flag.SATURATED).any():
        axes.plot(positions[saturated], values[saturated], ".", color=_RED, label="saturated")
        axes.legend()
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, "no value at any position", ha="center", transform=axes.transAxes)
    axes.set(xlabel=axis_label(name), xlim=edges(positions))
    axes.set_ylabel(one_line(label), parse_math=False)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    if shown.is_amplitude:
        axes.set_ylim(bottom=0)


def levels_of(shown: Map) -> Levels:
    lowest, highest = imaging.color_levels(shown.values)
    return (0 if shown.is_amplitude else lowest), highest


def label_axes(axes: Axes, positions: Positions) -> None:
    """z points down."""
    down, across = positions
    axes.set(xlabel=axis_label(across), ylabel=axis_label(down))
    axes.yaxis.set_inverted(down == "z")


def extent_of(positions: Positions) -> Extent:
    rows, columns = positions.values()
    return *edges(columns), *edges(rows)


def aspect_of(positions: Positions) -> Any:
    """True to scale, unless that is a sliver or an axis is an angle."""
    return "equal" if 1 / 8 < (_proportion(positions) or 0) < 8 else "auto"


def panel_shape(positions: Positions) -> float:
    """The height, over the width, that suits a map."""
    if min(values.size for values in positions.values()) == 1:
        return 0.45
    return float(np.clip(_proportion(positions) or 0.5, 0.3, 1))


def _proportion(positions: Positions) -> float | None:
    if any(TANK_AXES[name].unit != "m" for name in positions):
        return None
    left, right, bottom, top = extent_of(positions)
    return (top - bottom) / (right - left)


def mark_flags(axes: Axes, flags: NDArray[Any], extent: Extent) -> None:
    marks = np.select([flags == flag for flag in _MARKS], list(np.arange(len(_MARKS), dtype=np.uint8)))
    _Peaks(axes, marks, extent, ListedColormap(list(_MARKS.values())), (0, len(_MARKS) - 1))


def show(
    axes: Axes,
    values: NDArray[Any],
    extent: Extent,
    levels: Levels,
    label: str,
    aspect: Any,
    usual: float | None = None,
) -> None:
    shown = _Peaks(axes, values, extent, COLOURS, levels, usual)
    axes.set_aspect(aspect)
    axes.set_autoscale_on(False)
    bar = axes.figure.colorbar(shown, ax=axes, shrink=0.85)
    bar.set_label(one_line(label), parse_math=False)
    bar.ax.ticklabel_format(axis="y", useOffset=False)


def shrunk(values: NDArray[Any], shape: tuple[int, int], usual: float | None = None) -> NDArray[Any]:
    """At most of that ``shape``, so that a one-pixel flaw still shows.

    Each block keeps its largest value, or the one that is farthest from ``usual``, since a shadow is low.
    """
    for axis, (size, most) in enumerate(zip(values.shape, shape, strict=True)):
        if size > most:
            starts = np.arange(most) * size // most
            highest = np.fmax.reduceat(values, starts, axis)
            if usual is None:
                values = highest
            else:
                lowest = np.fmin.reduceat(values, starts, axis)
                values = np.where(usual - lowest > highest - usual, lowest, highest)
    return values


def edges(centres: NDArray[np.float64]) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if centres.size > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)
