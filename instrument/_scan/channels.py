"""The signals that are recorded for each firing, and what their samples mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Timebase

from .._setup.channels import ECHO as ECHO

SAMPLE_TYPES = ("int8", "int16", "float32")


@dataclass(frozen=True, kw_only=True)
class Coding:
    """volts = sample * scale + offset. Samples at or beyond ``clip`` (lowest, highest) are saturated.

    Where a file does not say what its samples are in volts, ``unit`` is "a.u.", for arbitrary units.
    """

    dtype: str = "float32"
    scale: float = 1.0
    offset: float = 0.0
    clip: tuple[float, float] | None = None
    unit: Literal["V", "a.u."] = "V"

    def __post_init__(self) -> None:
        if self.dtype not in SAMPLE_TYPES:
            raise ValueError(f"samples must be one of {', '.join(SAMPLE_TYPES)}, not {self.dtype!r}")

    def volts(self, samples: NDArray[Any]) -> NDArray[np.float32]:
        volts = np.multiply(samples, np.float32(self.scale), dtype=np.float32)
        if self.offset:
            volts += np.float32(self.offset)
        return volts


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One signal of each firing. Its sound has come back to the probe, or with ``one_way`` only left it."""

    name: str = ECHO
    timebase: Timebase
    coding: Coding = Coding()
    one_way: bool = False


def imaged_channel(channels: Sequence[Channel], name: str | None) -> Channel | None:
    """The one called ``name``, or for None the first round-trip one. None if there is no such channel."""
    if name is None:
        return next((channel for channel in channels if not channel.one_way), None)
    return next((channel for channel in channels if channel.name == name), None)
