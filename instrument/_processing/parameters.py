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
from .._scan.recording import ScanInfo
from .._setup import Setup, setup_error
from .._setup.fields import directions
from .._setup.job import PartSection
from .._setup.processing import GateSection
from .._setup.units import format_quantity

_RINGING, _LEAD = 6, 3  # periods that a default gate keeps clear of the wall above it and of the one below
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
    if info.kind == "raster":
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
    if chosen.reference_file is None:
        return dataclasses.replace(info, reference=None)
    if info.reference is not None:
        return info
    arrival = None
    if chosen.reference_distance is not None:
        arrival = 2 * chosen.reference_distance / part_section(info.setup).layers[0].sound_speed
    try:
        with open_scan(Path(chosen.reference_file)) as measured:
            for note in notes_of(measured):
                warnings.warn(f"{chosen.reference_file}: {note}", FileWarning, stacklevel=1)
            volts = measured.info.coding.volts(measured.line(0).samples)
            echo = imaging.reference_echo(volts, measured.info.timebase, arrival)
    except (FileError, ValueError, IndexError) as error:
        allowed = 'allowed: "none", "front-wall" or a file that holds an echo'
        raise setup_error(info.setup, "imaging.reference", f"{error}; {allowed}") from error
    return dataclasses.replace(info, reference=echo)


def default_gates(
    scale: imaging.DepthScale, timebase: imaging.Timebase, frequency: float, *, follow: bool
) -> tuple[GateSection, ...]:
    """A gate over the inside of each layer under the water, as far as the window shows it."""
    medium = scale.medium
    walls = [float(time) for time in scale.time_at_z(medium.tops)]
    last = medium.layers[-1].thickness
    walls.append(float(scale.time_at_z(medium.tops[-1] + last)) if last else float("inf"))
    first = min(1, len(medium.layers) - 1)
    zero = walls[first] if follow and first else 0.0
    spans = {}
    for layer in range(first, len(medium.layers)):
        top, bottom = walls[layer : layer + 2]
        span = min(bottom, timebase.end) - top
        start = max(top + min(_RINGING / frequency, 0.3 * span), timebase.delay)
        end = min(bottom - min(_LEAD / frequency, 0.2 * span), timebase.end)
        if end - start > 2 / frequency:
            spans["part" if len(medium.layers) < 3 else f"layer {layer + 1}"] = (start - zero, end - zero)
    follows = {"follow": "interface"} if zero and spans else {}
    return tuple(
        GateSection.model_validate(
            {
                "name": name,
                "start": format_quantity(start, "s", 6),
                "end": format_quantity(end, "s", 6),
                **follows,
            }
        )
        for name, (start, end) in (
            spans or {"all": (timebase.delay, timebase.end + 1 / timebase.rate)}
        ).items()
    )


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
