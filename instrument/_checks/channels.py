"""The checks see one channel at a time, as ``ScanInfo.only`` gives it. This is what they know of the rest."""

import dataclasses
from collections.abc import Iterable

from .._scan.recording import ScanInfo
from .._setup.processing import GateSection
from .finding import Finding, recorder

SAMPLING_RATE = "sampling rate"


def is_one_way(info: ScanInfo) -> bool:
    return info.channels[0].one_way


def hears_walls(info: ScanInfo) -> bool:
    """Whether the sound comes back to where it was sent, so that each wall gives an echo."""
    return info.layout.one_probe and not is_one_way(info)


def is_imaged(info: ScanInfo) -> bool:
    """Whether ``[imaging]`` is about this channel."""
    name, setup = info.channels[0].name, info.setup
    round_trips = (channel.name for channel in setup.channels if not channel.one_way)
    return not is_one_way(info) and name == (setup.imaging.channel or next(round_trips, name))


def gates_on(info: ScanInfo) -> list[GateSection]:
    name, setup = info.channels[0].name, info.setup
    first = setup.channels[0].name if setup.channels else name
    return [gate for gate in setup.gates if (gate.channel or first) == name]


def record_key(info: ScanInfo, key: str) -> str:
    """Where the set-up gives this channel's ``range``, ``delay`` or ``duration``, or is best given one."""
    channels = info.setup.channels if info.setup.rig else ()
    for number, channel in enumerate(channels, 1):
        if channel.name == info.channels[0].name and (len(channels) > 1 or dict(channel)[key] is not None):
            return f"channels[{number}].{key}"
    return f"{recorder(info)}.{key}"


def of_all_channels(whole: ScanInfo, found: Iterable[list[Finding]]) -> list[Finding]:
    """One list from what was ``found`` on each channel. With several, each finding names its own."""
    merged: dict[str, Finding] = {}
    for channel, findings in zip(whole.channels, found, strict=True):
        for finding in findings:
            if len(whole.channels) > 1 and finding.topic != SAMPLING_RATE:  # a digitizer has one rate
                place = f"on channel {channel.name!r}"
                finding = dataclasses.replace(
                    finding, topic=f"{finding.topic} {place}", message=f"{place}, {finding.message}"
                )
            merged.setdefault(finding.message, finding)
    return list(merged.values())
