"""The role of a digitizer, and its capabilities."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .capability import Capability
from .instrument import Instrument, quantity


@dataclass(frozen=True, kw_only=True)
class DigitizerSettings:
    """What to record: `duration` from `delay` after the trigger, at `rate` or faster, over at least
    plus and minus `range` volts, as the mean of `averages` firings."""

    delay: float = quantity(0.0, "s")
    duration: float = quantity(100e-6, "s")
    rate: float = quantity(50e6, "Hz")
    range: float = quantity(1.0, "V")
    averages: int = 1


@dataclass(frozen=True, kw_only=True)
class Record:
    """What a digitizer really records.

    Sample i is taken `delay + i / rate` seconds after the trigger, and volts = code * scale + offset.
    Codes at or beyond `clip` (lowest, highest) are saturated.
    """

    rate: float
    delay: float
    samples: int
    scale: float
    offset: float
    clip: tuple[int, int]
    averages: int


@dataclass(frozen=True, kw_only=True)
class SegmentLimits:
    """The most firings that a digitizer can hold at once (`count`), and catch per second (`rate`)."""

    count: int
    rate: float


@dataclass(frozen=True, kw_only=True)
class Segments:
    """Single firings, in the order caught.

    Attributes:
        samples: Shape (firings, samples), never averaged, and otherwise as the digitizer's `Record` says.
        times: Seconds after the first firing, shape (firings,); None if the unit has no time tags.
    """

    samples: NDArray[np.int16]
    times: NDArray[np.float64] | None


class Digitizer(Instrument):
    """Turns the receiver's output into A-scans."""

    @abstractmethod
    def configure(self, settings: DigitizerSettings) -> Record:
        """Set up the recording and return what is really used. Raises `SettingError` if it cannot be met."""

    @abstractmethod
    def record(self) -> Record:
        """Read the recording parameters back from the instrument."""

    @abstractmethod
    def acquire(self) -> NDArray[np.int16]:
        """One averaged A-scan, shape (samples,), triggered after this call began."""

    def segment_limits(self) -> SegmentLimits | None:
        """What it can capture as now configured; None if it has no segmented memory."""
        return None

    def disarm(self) -> None:
        """Drop any capture and go back to single records. It works even when cancelled, or never armed."""


class Segmented(Digitizer, metaclass=Capability):
    """A digitizer that holds many single firings. It also overrides `segment_limits` and `disarm`."""

    _SIGN = "arm"
    _LACKS = "has no segmented memory"

    @abstractmethod
    def arm(self, count: int) -> None:
        """Forget earlier firings, get ready to catch up to `count`, and return once the unit confirms it.

        The pulser is already enabled. A unit that is its own pulser starts to fire at its `prf` here.
        """

    @abstractmethod
    def captured(self) -> int:
        """How many firings had been caught at some moment during this call, which the caller times.

        Ask once, as briefly as possible, and leave the capture running.
        """

    @abstractmethod
    def read_segments(self, *, needed: range | None = None) -> Segments:
        """Stop capturing, and return all that was caught, which is usually less than `count` and may be
        nothing. Afterwards `arm`, `record` and `acquire` work.

        If `needed` is given, the samples of the other firings (counted from 0) may be left as zeros.
        """
