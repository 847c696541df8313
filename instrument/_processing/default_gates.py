"""The gates of a set-up that has none."""

import dataclasses
from collections.abc import Iterator

from echotank import imaging

from .._scan.depths import INTERFACE
from .._scan.recording import ScanInfo
from .._setup.processing import GateSection
from .._setup.units import format_quantity
from .parameters import main_channel

_RINGING, _LEAD = 6, 3  # periods that a gate keeps clear of the wall above it and of the one below

Span = tuple[str, float, float, str | None]  # a name, the start, the end, and what is followed


def default_gates(
    info: ScanInfo, scale: imaging.DepthScale | None, frequency: float, *, follow: bool
) -> tuple[GateSection, ...]:
    """The gates of each channel, those of the imaged one first. ``scale`` is None without a part."""
    gates: list[GateSection] = []
    main = main_channel(info)
    for channel in sorted(info.channels, key=lambda each: each.name != main.name):
        timebase = channel.timebase
        start, end = timebase.delay, timebase.end + 1 / timebase.rate
        spans: list[Span] = []
        if channel.one_way:  # the receiver may pick up the firing
            quiet = max(start, _RINGING / frequency)
            spans = [("arrival", quiet if quiet < timebase.end else start, end, None)]
        elif scale is not None and (scale.water_path or "z" not in info.raster.plane):
            if "z" in info.raster.plane:  # the part moves through the window
                timebase = dataclasses.replace(timebase, delay=float(scale.time_at_depth(0.0)))
            spans = list(_inside_layers(scale, timebase, frequency, follow=follow))
        for name, opens, closes, leader in spans or [("all", start, end, None)]:
            table = {
                "name": name if channel.name == main.name else f"{name} on {channel.name:.50}",
                "channel": channel.name if len(info.channels) > 1 else None,
                "start": format_quantity(opens, "s", 6),
                "end": format_quantity(closes, "s", 6),
                "follow": leader,
            }
            gates.append(GateSection.model_validate({key: value for key, value in table.items() if value}))
    return tuple(gates)


def _inside_layers(
    scale: imaging.DepthScale, timebase: imaging.Timebase, frequency: float, *, follow: bool
) -> Iterator[Span]:
    """The inside of each layer under the water, as far as the window shows it."""
    medium = scale.medium
    walls = [float(time) for time in scale.time_at_z(medium.tops)]
    last = medium.layers[-1].thickness
    walls.append(float(scale.time_at_z(medium.tops[-1] + last)) if last else float("inf"))
    first = min(1, len(medium.layers) - 1)
    zero = walls[first] if follow and first else 0.0
    for layer in range(first, len(medium.layers)):
        top, bottom = walls[layer : layer + 2]
        span = min(bottom, timebase.end) - top
        start = max(top + min(_RINGING / frequency, 0.3 * span), timebase.delay)
        end = min(bottom - min(_LEAD / frequency, 0.2 * span), timebase.end)
        if end - start > 2 / frequency:
            name = "part" if len(medium.layers) < 3 else f"layer {layer + 1}"
            yield name, start - zero, end - zero, INTERFACE if zero else None
