"""The settings of a simulated PicoScope, and one run that is made with them."""

import random
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._tank.capture import Capture
from .inputs import Inputs
from .picoscope_models import RANGES, Status, Variant, insist

_OVERHEAD = 64  # samples that each segment loses; assumed
_TRIGGER_INFO = struct.Struct("<IIIqhhQ")
_NANOSECONDS = 2  # among the units of time


@dataclass(frozen=True)
class Trigger:
    """`threshold` is a code of the source's range, and `delay` counts samples."""

    source: int
    threshold: int
    direction: int
    delay: int


@dataclass
class Settings:
    """`ranges` has the index of the range of each channel, from 0, that is enabled."""

    variant: Variant
    bits: int
    ranges: dict[int, int]
    trigger: Trigger | None = None
    segments: int = 1
    captures: int = 1

    @property
    def full_scale(self) -> int:
        return 32512 if self.bits == 8 else 32767

    @property
    def segment_samples(self) -> int:
        """Those that all channels share."""
        halved = self.bits > 8 and 8 in self.variant.bits
        return self.variant.memory // (2 if halved else 1) // self.segments - _OVERHEAD

    @property
    def channel_samples(self) -> int:
        return self.segment_samples >> self._halvings

    @property
    def _halvings(self) -> int:
        return max(len(self.ranges) - 1, 0).bit_length()

    def nanoseconds(self, timebase: int, samples: int) -> float:
        """The interval of a time base, if a record of so many samples can be taken with it."""
        insist(self.ranges, Status.INVALID_CHANNEL)
        insist(fits(self.bits, len(self.ranges)), Status.INVALID_NUMBER_CHANNELS_FOR_RESOLUTION)
        interval = self.variant.timebase(timebase, self.bits, self._halvings)
        insist(interval, Status.INVALID_TIMEBASE)
        insist(samples <= self.channel_samples, Status.TOO_MANY_SAMPLES)
        return interval or 0.0


def fits(bits: int, channels: int) -> bool:
    return channels <= {15: 2, 16: 1}.get(bits, 8)


@dataclass
class Run:
    """Records of `samples`, `interval` seconds apart, from `start` seconds after each trigger.

    The sampling clock runs free, so each record is up to half a sample early or late. `ceiling` is the share
    of full scale at which the converter saturates.
    """

    settings: Settings
    capture: Capture
    inputs: Inputs
    start: float
    interval: float
    samples: int
    ceiling: float
    chance: random.Random
    running: bool = True

    def __post_init__(self) -> None:
        self.records: dict[tuple[int, int], tuple[NDArray[np.int16], bool]] = {}
        self._starts: dict[int, float] = {}

    def caught(self) -> int:
        count = len(self.capture.shots())
        if count == self.settings.captures:
            self.stop()
        return count

    def stop(self) -> None:
        self.capture.stop()
        self.running = False

    def record(self, channel: int, segment: int) -> tuple[NDArray[np.int16], bool]:
        """The codes, and whether they overflowed. Read twice, they are the same."""
        if (channel, segment) not in self.records:
            start = self._starts.setdefault(
                segment, self.start + self.chance.uniform(-0.5, 0.5) * self.interval
            )
            firing = self.capture.shots()[segment].firing
            volts = self.inputs.volts(firing, start, self.interval, self.samples, 1, channel + 1)
            settings = self.settings
            step = 2 ** (16 - settings.bits)
            codes = np.rint(volts * (settings.full_scale / RANGES[settings.ranges[channel]] / step)) * step
            top = round(self.ceiling * settings.full_scale)
            self.records[channel, segment] = (
                codes.clip(-top, top).astype(np.int16),
                bool(abs(codes).max() > top),
            )
        return self.records[channel, segment]

    def trigger_info(self, segments: range) -> bytes:
        """The packed records. The counter starts anywhere, here so that its 48 bits soon wrap."""
        shots = self.capture.shots()
        packed = []
        for segment in segments:
            ticks = round((shots[segment].time - shots[0].time) / self.interval)
            status = Status.OK if segment else Status.DEVICE_TIME_STAMP_RESET
            packed.append(_TRIGGER_INFO.pack(status, segment, 0, 0, _NANOSECONDS, 0, (ticks - 1000) % 2**48))
        return b"".join(packed)
