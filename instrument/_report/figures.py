"""The report's pictures. Users' text goes in their captions, where any script can be shown."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from echotank.imaging import DepthScale, Image, Indication

from .._pictures import drawing as picture
from .._processing.imager import Imager
from .._scan.depths import Parameters, depth_origin, depth_range, depth_scale, scale_through
from .._storage.image_file import MAP_KINDS
from .contents import Subject

_WIDTH, _DPI = 9.0, 140  # inches; it prints at about 7
_MOST_SECTIONS, _MOST_MARKS = 6, 30
_SECTION_DB = 30

Numbered = Sequence[tuple[int, Indication]]


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str  # in base 64


def figures(subject: Subject) -> dict[str, list[Picture]]:
    """The pictures, by the heading they go under."""
    imager, found = subject.imager, list(enumerate(subject.indications, 1))
    if imager is None:
        return {}
    if not picture.has_area(imager.canvas.image):
        return {"Sections": list(_slices(subject, imager, found))}
    sections = _sections(imager.canvas.image, imager.parameters(), found)
    return {"C-scans": list(_cscans(imager, found)), "Sections": list(sections)}


def _cscans(imager: Imager, found: Numbered) -> Iterator[Picture]:
    canvas, used = imager.canvas, imager.parameters()
    for gate, (top, bottom), maps in zip(canvas.gates, canvas.depths, canvas.maps, strict=True):
        figure = _figure(0.8 + 3.1 * picture.panel_shape(canvas.image))
        pair = figure.subplots(1, 2)
        named = dict(zip(MAP_KINDS, maps, strict=True))
        picture.draw_cscans(pair, canvas.image, named, used["method"], imager.info.coding.unit)
        _mark(pair[1], [(number, each) for number, each in found if top <= each.z <= bottom], "x", "y")
        where = f"Gate \u201c{gate.name}\u201d, {depth_range(used, (top, bottom))} {depth_origin(used)}"
        if used.get("time_gain"):
            where += ", with time gain"
        yield _picture(figure, f"{where} ({picture.LEGEND}).")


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
        first = max(min(place[along] - picture.MOST_PIXELS // 2, positions.size - picture.MOST_PIXELS), 0)
        window = slice(first, first + picture.MOST_PIXELS)
        section = image.envelope[tuple(window if axis == along else place[axis] for axis in "yx")]
        levels = {"span": _SECTION_DB, "peak": peak} if peak else {}
        picture.draw_section(axes, section.__getitem__, positions[window] * 1e3, image.z * 1e3, **levels)
        axes.set(xlabel=f"{along} (mm)", ylabel="z (mm)")
        if scale is not None:
            picture.show_depths(axes, scale)
        axes.set_title(f"{other} = {getattr(image, other)[place[other]] * 1e3:z.1f} mm", fontsize=10)
    return figure


def _slices(subject: Subject, imager: Imager, found: Numbered) -> Iterator[Picture]:
    image, used, figure = imager.canvas.image, imager.parameters(), _figure(4.2)
    focused = figure.subplots()
    picture.draw_focused_line(focused, image, subject.scan, used, subject.interface)
    _mark(focused, found, picture.line_axis(image)[0], "z")
    condition = f", by the condition {used['conditions'][0]}" if used.get("conditions") else ""
    yield _picture(figure, f"The focused image{condition}.")
    if subject.has_scan:
        figure = _figure(3.4)
        picture.draw_raw_line(figure.subplots(), image, imager.source)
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
    figure.savefig(data, format="png")
    return Picture(caption, base64.b64encode(data.getvalue()).decode())
