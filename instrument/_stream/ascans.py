"""The ``ascan`` message: the latest A-scan of every channel, in volts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Timebase

from .._scan.channels import ECHO, Channel
from .messages import Message


@dataclass(frozen=True, eq=False)
class LiveAScan:
    """``clip`` holds the lowest and highest volts, at which the digitizer saturates."""

    channel: str
    one_way: bool
    volts: NDArray[np.float32]
    timebase: Timebase
    clip: tuple[float, float] | None


def ascan_message(
    samples: Sequence[NDArray[Any]], channels: Sequence[Channel], position: Mapping[str, float]
) -> Message:
    """The first channel is the message's own. Of a frame (A-scans, time), the strongest A-scan is sent."""
    first, *rest = (
        each.coding.volts(_strongest(codes)) for each, codes in zip(channels, samples, strict=True)
    )
    others = [
        {**_fields(channel), "volts": volts.astype("<f4").tobytes()}
        for channel, volts in zip(channels[1:], rest, strict=True)
    ]
    return Message("ascan", {**_fields(channels[0]), "position": dict(position), "others": others}, first)


def ascans_in(message: Message) -> list[LiveAScan]:
    """The A-scan of each channel. The first release names no channel, and sends no others."""
    if message.array is None:
        return []
    others = message.fields.get("others", [])
    return [
        _ascan(message.fields, message.array),
        *(_ascan(fields, np.frombuffer(fields["volts"], "<f4")) for fields in others),
    ]


def _strongest(samples: NDArray[Any]) -> NDArray[Any]:
    if samples.ndim == 1:
        return samples
    reach = np.maximum(samples.max(axis=1), -samples.min(axis=1).astype(float))
    return np.asarray(samples[reach.argmax()])


def _fields(channel: Channel) -> dict[str, Any]:
    coding = channel.coding
    return {
        "channel": channel.name,
        "one_way": channel.one_way,
        "rate": channel.timebase.rate,
        "delay": channel.timebase.delay,
        "clip": coding.clip and [code * coding.scale + coding.offset for code in coding.clip],
    }


def _ascan(fields: Mapping[str, Any], volts: NDArray[np.float32]) -> LiveAScan:
    clip = fields["clip"]
    return LiveAScan(
        channel=fields.get("channel", ECHO),
        one_way=fields.get("one_way", False),
        volts=volts,
        timebase=Timebase(fields["rate"], fields["delay"], volts.size),
        clip=(min(clip), max(clip)) if clip else None,
    )
