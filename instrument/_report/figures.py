"""The report's pictures. Users' text goes in their captions, where any script can be shown."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from echotank.imaging import DepthScale, Image, Indication

from .._pictures import drawing as picture
from .._pictures import panels
from .._pictures.map_values import Map, MapSet
from .._processing.imager import Imager
from .._scan.depths import Parameters, depth_origin, depth_scale, scale_through
from .contents import Subject

_WIDTH, _DPI = 9.0, 140  # inches; it prints at about 7
_TALLEST = 5.6  # inches, so that two print on a page
_MOST_SECTIONS, _MOST_MARKS = 6, 30
_SECTION_DB = 30

Numbered = Sequence[tuple[int, Indication]]


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str  # in base 64


def figures(subject: Subject) -> dict[str, list[Picture]]:
    """The pictures, by the heading they go under."""
    imager, maps = subject.imager, subject.maps
    if imager is None or maps is None:
        return {}
    found = list(enumerate(subject.indications, 1))
    groups: dict[str, Iterable[Picture]] = {}
    if imager.canvas.has_volume and picture.has_area(imager.canvas.image):
        groups["C-scans"] = _cscans(imager.canvas.image, maps, found)
        groups["Sections"] = _sections(imager.canvas.image, maps.parameters, found)
    elif imager.canvas.has_volume:
        groups["Sections"] = _slices(subject, imager, maps, found)
    unfocused = [gate for gate in maps.names if not maps.is_focused(gate)]
    groups["Maps"] = (_map(each) for gate in unfocused for each in maps.raw_maps(gate))
    groups["Plug-in maps"] = (_map(maps.feature_map(name)) for name in maps.features)
    drawn = {heading: list(pictures) for heading, pictures in groups.items()}
    return {heading: pictures for heading, pictures in drawn.items() if pictures}


def _map(shown: Map) -> Picture:
    figure = _figure(min(0.8 + 7 * panels.panel_shape(shown.axes), _TALLEST))
    panels.draw_map(figure.subplots(), shown, shown.unit if shown.gate is None else shown.label)
    caption = ", ".join(filter(None, [shown.label, shown.origin]))
    if not shown.is_line:
        caption += " (grey: no value)" if shown.flags is None else f" ({panels.LEGEND})"
    return _picture(figure, f"{caption if shown.gate is None else caption[0].upper() + caption[1:]}.")


def _cscans(image: Image, maps: MapSet, found: Numbered) -> Iterator[Picture]:
    used = maps.parameters
    for gate, depths in zip(maps.names, maps.depths, strict=True):
        if depths is None:
            continue
        top, bottom = depths
        figure = _figure(0.8 + 3.1 * panels.panel_shape(maps.shown_axes))
        pair = figure.subplots(1, 2)
        named = {kind: maps.values(gate, kind) for kind in ("amplitude", "focused", "flags")}
        picture.draw_cscans(pair, image, named, used["method"], maps.unit(gate, "focused"))
        _mark(pair[1], [(number, each) for number, each in found if top <= each.z <= bottom], "x", "y")
        where = f"Gate \u201c{gate}\u201d, {maps.depth_range(gate)} {depth_origin(used)}"
        if len(maps.info.channels) > 1:
            where += f", on channel \u201c{maps.channel_of(gate).name}\u201d"
        if used.get("time_gain"):
            where += ", with time gain"
        yield _picture(figure, f"{where} ({panels.LEGEND}).")


def _sections(image: Image, used: Parameters, found: Numbered) -> Iterator[Picture]:
    for number, each in found[:_MOST_SECTIONS]:
        peak = each.peak / 10 ** (each.gain / 20)  # the volume has no time gain
        figure = _crossing(image, each.x, each.y or 0.0, peak, scale_through(used, each))
        for axes, along in zip(figure.axes, "xy", strict=False):
            _mark(axes, [(number, each)], along, "z")
        caption = f"Through indication {number}, whose peak is 0 dB."
        if number == _MOST_SECTIONS < len(found):
            caption += f" Only the {_MOST_SECTIONS} strongest of {len(found)} have sections."
        yield _picture(figure, caption)
    if not found:
        assert image.y is not None
        middle = float(np.median(image.x)), float(np.median(image.y))
        yield _picture(
            _crossing(image, *middle, None, depth_scale(used)), "Through the middle of the planned scan."
        )


def _crossing(
    image: Image, x: float, y: float, peak: float | None, scale: DepthScale | None = None
) -> Figure:
    """The two upright sections through a place, as far to each side as can be shown pixel for pixel."""
    assert image.y is not None
    figure = _figure(2.7)
    place = {"y": int(np.abs(image.y - y).argmin()), "x": int(np.abs(image.x - x).argmin())}
    for axes, along, other in zip(figure.subplots(1, 2), "xy", "yx", strict=True):
        positions = getattr(image, along)
        first = max(min(place[along] - panels.MOST_PIXELS // 2, positions.size - panels.MOST_PIXELS), 0)
        window = slice(first, first + panels.MOST_PIXELS)
        section = image.envelope[tuple(window if axis == along else place[axis] for axis in "yx")]
        levels = {"span": _SECTION_DB, "peak": peak} if peak else {}
        picture.draw_section(axes, section.__getitem__, positions[window] * 1e3, image.z * 1e3, **levels)
        axes.set(xlabel=f"{along} (mm)", ylabel="z (mm)")
        if scale is not None:
            picture.show_depths(axes, scale)
        axes.set_title(f"{other} = {getattr(image, other)[place[other]] * 1e3:z.1f} mm", fontsize=10)
    return figure


def _slices(subject: Subject, imager: Imager, maps: MapSet, found: Numbered) -> Iterator[Picture]:
    image, used, figure = imager.canvas.image, imager.parameters(), _figure(4.2)
    focused = figure.subplots()
    picture.draw_focused_line(focused, image, subject.scan, used, subject.interface)
    _mark(focused, found, picture.line_axis(image)[0], "z")
    condition = f", by the condition {used['conditions'][0]}" if used.get("conditions") else ""
    yield _picture(figure, f"The focused image{condition}.")
    if subject.has_scan:
        figure = _figure(3.4)
        picture.draw_raw_line(figure.subplots(), image, picture.imaged_part(imager.source, maps))
        last = "last " * (imager.source.lines_stored > 1) + subject.info.layout.line_name
        yield _picture(figure, f"The envelope of the {last} as recorded.")


def _mark(axes: Axes, found: Numbered, across: str, up: str) -> None:
    """Number the indications, clear of the pixels that show them."""
    middle = [np.mean(axes.get_xlim()), np.mean(axes.get_ylim())]
    for number, each in found[:_MOST_MARKS]:
        place = getattr(each, across) * 1e3, getattr(each, up) * 1e3
        inwards = np.where(np.less(place, middle), 17, -17) * (1, -1 if axes.yaxis_inverted() else 1)
        axes.annotate(
            str(number),
            place,
            tuple(inwards),
            textcoords="offset points",
            fontsize=9,
            ha="center",
            va="center",
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.5},
            arrowprops={"arrowstyle": "-", "color": "white", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 5},
        )


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="compressed", dpi=_DPI)


def _picture(figure: Figure, caption: str) -> Picture:
    data = io.BytesIO()
    with panels.any_script():
        figure.savefig(data, format="png")
    return Picture(caption, base64.b64encode(data.getvalue()).decode())
