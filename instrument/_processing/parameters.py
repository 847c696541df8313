"""From a set-up to the arguments of the imaging library."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from echotank import imaging

from .._errors import FileError, FileWarning
from .._formats import notes_of, open_scan
from .._scan.channels import Channel, imaged_channel
from .._scan.path import FROM_ABOVE
from .._scan.recording import ScanInfo
from .._setup import Setup, setup_error
from .._setup.fields import directions
from .._setup.job import PartSection

NO_SPEEDS = (
    "the sound speeds are not known; add --layer 1480m/s:30mm --layer 5900m/s with the true values "
    "(one --layer for a contact test), or give [[part.layers]] in a set-up"
)


def part_section(setup: Setup) -> PartSection:
    if setup.part is None:
        raise setup_error(setup, "part.layers", NO_SPEEDS)
    return setup.part


def nominal_medium(info: ScanInfo) -> imaging.Medium:
    """The layers as set up. Until an auto water path is measured, the wall is taken early in the window."""
    part, timebase = part_section(info.setup), info.timebase
    early = max(timebase.delay, 0) + 0.1 * timebase.samples / timebase.rate
    return part.medium(early * part.layers[0].sound_speed / 2 if part.finds_water_path else None)


def stated_medium(info: ScanInfo) -> imaging.Medium | None:
    """The layers, if the set-up gives them in full."""
    part = info.setup.part
    return None if part is None or (part.finds_water_path and len(part.layers) > 1) else nominal_medium(info)


def main_channel(info: ScanInfo) -> Channel:
    """The channel that is focused, or where none is, the one that ``[imaging]`` names, or the first."""
    return imaged_channel(info.channels, info.setup.imaging.channel) or info.channels[0]


def one_channel(info: ScanInfo, name: str | None) -> ScanInfo:
    """``info.only(name)``, in which the reference echo stays with the channel that is focused."""
    if len(info.channels) == 1:
        return info
    only = info.only(name)
    is_main = only.channels[0].name == main_channel(info).name
    return dataclasses.replace(only, reference=info.reference if is_main else None)


def focus_obstacle(info: ScanInfo) -> str | None:
    """Why a scan has maps only, in words that follow "since"; None if it can be focused."""
    if info.raster.plane != FROM_ABOVE:
        moved = next(name for name in info.raster.plane if name not in FROM_ABOVE)
        return f"the scan moves {moved}, and focusing needs a scan over x and y"
    if info.layout.one_probe and (channel := main_channel(info)).one_way:
        return f"the channel {channel.name!r} is one-way, and focusing needs echoes"
    return None


def usual_band(info: ScanInfo) -> tuple[float, float]:
    """The band of a scan for which no method of ours has chosen one."""
    frequency, rate = info.setup.probe.frequency, info.timebase.rate
    return info.setup.imaging.band or (
        (frequency / 2, 1.5 * frequency) if frequency else (0.05 * rate, 0.4 * rate)
    )


def focus_of(
    info: ScanInfo, band: tuple[float, float] | None, echo: imaging.Reference | None
) -> imaging.Focus:
    chosen = info.setup.imaging
    focus = imaging.Focus(
        method=cast(Any, chosen.method),  # check_imaging has seen that it suits
        band=band,
        z=chosen.z,
        z_step=chosen.z_step or chosen.pixel,
        reference=echo,
        aperture=chosen.aperture,
    )
    if info.firing is None:
        return focus
    angles = chosen.angles and directions(chosen.angles, chosen.azimuths)
    region: dict[str, Any] = {"x": chosen.x, "y": chosen.y, "pixel": chosen.pixel}
    return dataclasses.replace(focus, angles=angles, memory=chosen.memory, **region)


def arrival_timebase(info: ScanInfo, echo: imaging.Reference | None) -> imaging.Timebase:
    """The times at which echoes arrive: less the probe's delay, unless correlation will remove that."""
    delay = 0.0 if echo is not None else info.setup.probe.delay or 0.0
    return dataclasses.replace(info.timebase, delay=info.timebase.delay - delay)


def with_reference(info: ScanInfo) -> ScanInfo:
    """``info`` with the echo from the set-up's reference file in it, so that it travels with the scan."""
    chosen = info.setup.imaging
    if chosen.reference_file is None or focus_obstacle(info):
        return dataclasses.replace(info, reference=None)
    if info.reference is not None:
        return info
    arrival = None
    if chosen.reference_distance is not None:
        arrival = 2 * chosen.reference_distance / part_section(info.setup).layers[0].sound_speed
    try:
        with open_scan(Path(chosen.reference_file)) as whole:
            for note in notes_of(whole):
                warnings.warn(f"{chosen.reference_file}: {note}", FileWarning, stacklevel=1)
            channels = whole.info.channels
            same = imaged_channel(channels, main_channel(info).name) or main_channel(whole.info)
            measured = whole.channel(same.name)
            volts = measured.info.coding.volts(measured.line(0).samples)
            echo = imaging.reference_echo(volts, measured.info.timebase, arrival)
    except (FileError, ValueError, IndexError) as error:
        allowed = 'allowed: "none", "front-wall" or a file that holds an echo'
        raise setup_error(info.setup, "imaging.reference", f"{error}; {allowed}") from error
    return dataclasses.replace(info, reference=echo)


@contextmanager
def library_errors(setup: Setup, warn: Callable[[str], None]) -> Iterator[None]:
    """Pass the imaging library's warnings to ``warn``, and its refusals on as errors of the set-up."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", imaging.ImagingWarning)
        try:
            yield
        except ValueError as error:
            raise setup_error(setup, "imaging", str(error)) from error
    for warning in caught:
        warn(str(warning.message))
