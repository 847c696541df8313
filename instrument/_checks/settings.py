"""The checks that need no data, and so come before anything moves."""

import dataclasses
import math
from collections.abc import Callable

from echotank import imaging

from .._scan.depths import FASTEST_LIQUID
from .._scan.recording import ScanInfo
from .._setup.processing import FRONT_WALL
from .channels import SAMPLING_RATE, gates_on, hears_walls, is_imaged, of_all_channels, record_key
from .finding import Finding, hertz, mm, recorder, transmitter, us
from .layers import has_back_wall, has_front_wall, stated_medium, wall_times

_LEAST_SAMPLES = 3  # in a period: an ordinary pulse reaches 1.5 times its centre frequency
_ADVISED_SAMPLES = 4
_LINGERING = 3  # round trips to the deepest wall, before a pulse's echoes count as gone


def check_settings(info: ScanInfo) -> list[Finding]:
    """What in the settings will spoil the result, on any channel."""
    return of_all_channels(info, (check_channel(info.only(channel.name)) for channel in info.channels))


def check_channel(info: ScanInfo, water_path: float | None = None) -> list[Finding]:
    """The same for a scan of one channel. A measured ``water_path`` replaces the stated one."""
    medium = stated_medium(info, water_path)
    found = [_sampling_rate(info), _pulse_rate(info, medium), _clearance(info)]
    if medium is not None and hears_walls(info):
        found += [_at_any_height(check, info, medium) for check in (_repeats, _window)]
    elif medium is not None and info.layout.one_probe:
        found.append(_at_any_height(_one_way_window, info, medium))
    return [finding for finding in found if finding is not None]


def _at_any_height(
    check: Callable[[ScanInfo, imaging.Medium], Finding | None], info: ScanInfo, medium: imaging.Medium
) -> Finding | None:
    """What ``check`` finds at the first z, or else at the last, where the water path is another."""
    path, water = info.raster, medium.layers[0].thickness
    if (finding := check(info, medium)) or "z" not in path.plane or water is None:
        return finding
    last = path.spans["z"].last
    left = water - (last - path.first_z)
    if left > 0 and (there := stated_medium(info, left)) and (finding := check(info, there)):
        return dataclasses.replace(finding, message=f"at z = {mm(last)}, {finding.message}")
    return None


def _clearance(info: ScanInfo) -> Finding | None:
    setup, descent = info.setup, info.raster.extent("z")[1] - info.raster.first_z
    unknown = setup.part is not None and setup.part.finds_water_path
    if not (descent > 0 and unknown and setup.rig) or "z" in setup.rig.limits:
        return None
    return Finding(
        "clearance",
        f"the scan lowers the probe by {mm(descent)}, and nothing says how far off the part is; state the "
        "water path (part.layers[1].thickness), or give rig.limits.z",
    )


def _sampling_rate(info: ScanInfo) -> Finding | None:
    rate, frequency = info.timebase.rate, info.setup.probe.frequency
    least = _LEAST_SAMPLES if info.setup.rig else 2  # other programs may have filtered to a narrow band
    if frequency is None or rate >= least * frequency:
        return None
    remedy = "check data.rate and probe.frequency"
    if info.setup.rig is not None:
        remedy = f"raise {recorder(info)}.rate to {hertz(_ADVISED_SAMPLES * frequency)} or more"
    lost = "the echoes are" if rate <= 2 * frequency else "the top of the echoes' band is"
    return Finding(
        SAMPLING_RATE,
        f"a sampling rate of {hertz(rate)} is too low for a {hertz(frequency)} probe, so {lost} aliased; "
        f"{remedy}",
    )


def _pulse_rate(info: ScanInfo, medium: imaging.Medium | None) -> Finding | None:
    prf, timebase = _prf(info), info.timebase
    if prf is None or timebase.end <= 0:
        return None
    deepest = timebase.end
    if medium is not None and has_back_wall(medium):
        deepest = min(deepest, float(wall_times(medium)[-1]))
    quiet_after = _LINGERING * deepest - max(timebase.delay, 0.0)
    if 1 / prf < timebase.end:
        harm = f"before the record ends at {us(timebase.end)}"
    elif 1 / prf < quiet_after:
        harm = "so its predecessor's lingering echoes may show as ghosts"
    else:
        return None
    highest = 1 / max(timebase.end, quiet_after)
    unit = 10 ** (math.floor(math.log10(highest)) - 1)
    return Finding(
        "pulse rate",
        f"at a pulse rate of {hertz(prf)} the next pulse fires after {us(1 / prf)}, {harm}; "
        f"lower {transmitter(info)}.prf to {hertz(highest // unit * unit)} or less",
    )


def _prf(info: ScanInfo) -> float | None:
    """The pulse rate that the instrument reported, or else the one asked of it."""
    rig = info.setup.rig
    section = None if rig is None else rig.array or rig.pulser
    if section is None:
        return None
    reported = info.instruments.get(transmitter(info).removeprefix("rig."), {})
    return float(reported.get("settings", {}).get("prf") or section.prf)


def _repeats(info: ScanInfo, medium: imaging.Medium) -> Finding | None:
    water = medium.layers[0]
    if len(medium.layers) < 2 or water.speed > FASTEST_LIQUID or not has_back_wall(medium):
        return None
    walls = wall_times(medium)
    front, back = float(walls[0]), float(walls[-1])
    repeat = front * max(2, math.ceil(info.timebase.delay / front))
    if repeat >= min(back, info.timebase.end):
        return None
    path = float(medium.tops[1])
    depth = float(medium.depth(repeat)) - path
    least = math.ceil((back - front) * water.speed / 2 * 1e4) / 1e4
    return Finding(
        "repeat of the front wall",
        f"with a water path of {mm(path)} the front wall's echo repeats {depth * 1e3:.1f} mm deep in the "
        f"part, where it passes for a flaw or the back wall; raise the probe to over {least * 1e3:.1f} mm "
        "of water (part.layers[1].thickness)",
        depth,
    )


def _window(info: ScanInfo, medium: imaging.Medium) -> Finding | None:
    """A record must show some of the part. A rig's must hold both walls, unless it is cut to given gates."""
    setup, delay = info.setup, record_key(info, "delay")
    lag = setup.probe.delay or 0.0
    start, end = info.timebase.delay, info.timebase.end
    walls = wall_times(medium) + lag
    front = float(walls[0]) if has_front_wall(info) else None
    back = float(walls[-1]) if has_back_wall(medium) else None
    record = f"the record, {us(start)} to {us(end)},"
    remedy = f"check {delay}, and the thicknesses and speeds in part.layers"
    if front is not None and front > end:
        return Finding("window", f"{record} ends before the front wall's echo at {us(front)}; {remedy}")
    if back is not None and back < start:
        return Finding("window", f"{record} starts after the back wall's echo at {us(back)}; {remedy}")
    if setup.rig is None:
        return None
    follows = any(gate.follow == "interface" for gate in gates_on(info))
    calibrates = setup.imaging.level or setup.imaging.reference == FRONT_WALL
    needs_front = follows or (calibrates and is_imaged(info))
    chosen = bool(gates_on(info) or setup.imaging.z) or not is_imaged(info)
    if front is not None and front < start and (needs_front or not chosen):
        remedy = f"set {delay} to {us(max(0.95 * front - lag, 0))} or less"
        return Finding("window", f"{record} starts after the front wall's echo at {us(front)}; {remedy}")
    if back is not None and back > end and not chosen:
        ringing = 4 / setup.probe.frequency if setup.probe.frequency else 0.05 * back
        remedy = f"raise {record_key(info, 'duration')} to {us(back + ringing - start)} or more"
        return Finding("window", f"{record} ends before the back wall's echo at {us(back)}; {remedy}")
    return None


def _one_way_window(info: ScanInfo, medium: imaging.Medium) -> Finding | None:
    """The set-up does not say how far off the receiver is, but it cannot hear before the part is crossed."""
    if len(medium.layers) < 2 or not has_back_wall(medium):
        return None
    start, end = info.timebase.delay, info.timebase.end
    crossed = float(wall_times(medium)[-1]) / 2 + (info.setup.probe.delay or 0.0)
    if crossed <= end:
        return None
    return Finding(
        "window",
        f"the record, {us(start)} to {us(end)}, ends before the sound has crossed the part at {us(crossed)}; "
        f"check {record_key(info, 'delay')}, and the thicknesses and speeds in part.layers",
    )
