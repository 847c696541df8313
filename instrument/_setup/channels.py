"""The ``[[channels]]`` tables: the signals that are recorded for each firing."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, StrictBool, StrictInt

from echotank import drivers

from .fields import Duration, Name, Section, Time, Unit, wrong
from .rig import RigSection

ECHO = "echo"  # the name of the only channel of a set-up that names none
MOST_CHANNELS = 16
OWN_SETTINGS = ("range", "delay", "duration")  # what a channel may have in place of the digitizer's


class ChannelSection(Section):
    """One input of the digitizer. A lone channel without an ``input`` is the one that the driver records."""

    name: Name
    input: StrictInt | None = Field(default=None, ge=1)
    one_way: StrictBool = False
    range: Annotated[float, Unit("V", 1e-4, 1e3)] | None = None
    delay: Time | None = None
    duration: Duration | None = None

    def settings(self, shared: drivers.DigitizerSettings) -> drivers.DigitizerSettings:
        """The digitizer's ``shared`` settings, with this channel's own range and window."""
        own = {key: value for key, value in self if key in OWN_SETTINGS and value is not None}
        return dataclasses.replace(shared, **own)


def channels_of(given: Sequence[ChannelSection]) -> Sequence[ChannelSection]:
    """The ``given`` channels, or the one that a set-up has without any."""
    return given or [ChannelSection(name=ECHO)]


def cabling(given: Sequence[ChannelSection]) -> list[tuple[int | None, bool]]:
    """The input of each channel, and whether it is one-way."""
    return [(channel.input, channel.one_way) for channel in channels_of(given)]


def check_channels(channels: Sequence[ChannelSection], rig: RigSection | None) -> None:
    """Refuse channels that cannot be told apart, or that no digitizer records."""
    if channels and rig is not None and rig.array is not None:
        raise wrong("channels", "are inputs of a [rig.digitizer]; an array's elements are given in [probe]")
    for number, channel in enumerate(channels, 1):
        key = f"channels[{number}]"
        if channel.input is None and rig is not None and len(channels) > 1:
            raise wrong(
                f"{key}.input", "is missing; give the number of the digitizer's input, like input = 1"
            )
        for earlier in channels[: number - 1]:
            if earlier.name.casefold() == channel.name.casefold():
                raise wrong(f"{key}.name", f"two channels are called {channel.name!r}; rename one")
            if channel.input is not None and earlier.input == channel.input:
                taken = f"input {channel.input} is channel {earlier.name!r} already"
                raise wrong(f"{key}.input", f"{taken}; give each channel an input of its own")
