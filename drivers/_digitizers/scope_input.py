"""One input of an oscilloscope: the form of its record, and the way from that to A-scans."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._errors import ProtocolError
from .._roles.digitizer import DigitizerSettings, Record
from .record_window import Window, shifted
from .resampler import Resampler


@dataclass(frozen=True)
class Preamble:
    """Sample i is at origin + i * interval, and volts = signed code * scale + offset."""

    points: int
    interval: float
    origin: float
    scale: float
    offset: float

    def matches(self, other: "Preamble") -> bool:
        """Whether the records are alike, but for where the trigger fell between two samples."""
        return replace(self, origin=other.origin) == other and abs(self.origin - other.origin) < self.interval


class Input:
    """The input `number`, whose window is cut from records like `preamble` that saturate at `clip`.

    Attributes:
        record: What its A-scans are.
    """

    def __init__(
        self, number: int, settings: DigitizerSettings, preamble: Preamble, clip: tuple[int, int]
    ) -> None:
        self.number = number
        self.settings = settings
        self.preamble = preamble
        self.window = Window(settings, preamble.origin, preamble.interval, preamble.points)
        self.record = Record(
            rate=float(f"{self.window.rate:.12g}"),
            delay=round(self.window.delay, 15),
            samples=self.window.samples,
            scale=preamble.scale,
            offset=preamble.offset,
            clip=clip,
            averages=int(settings.averages),
        )

    @property
    def is_tall_enough(self) -> bool:
        return self.record.clip[1] * self.preamble.scale - abs(self.preamble.offset) >= self.settings.range

    def record_for(self, preamble: Preamble) -> Record:
        """What its A-scans would be, given the scope's present `preamble`."""
        if preamble.matches(self.preamble):
            return self.record
        lowered = replace(self.settings, rate=min(self.settings.rate, 1 / preamble.interval))
        now = Input(self.number, lowered, preamble, self.record.clip)
        if not now.window.fits or now.record == self.record:
            raise changed()
        return now.record

    def aligned(self, codes: NDArray[np.int16], origin: float) -> NDArray[np.int16]:
        """The window's span, on the planned time base, of a record whose sample 0 was at `origin`."""
        late = (origin - self.preamble.origin) / self.preamble.interval
        if abs(late) > 2:
            raise changed()
        return shifted(codes, self.window.span, late, self.record.clip)

    def reduced(self, codes: NDArray[np.int16]) -> NDArray[np.int16]:
        """The A-scan, shape (samples,), of one shot that covers the window's span."""
        mean = Mean(self)
        mean.add(codes)
        return mean.ascan()


class Mean:
    """Averages shots of one input, each of which covers the span of its window, or of a `resampler`."""

    def __init__(self, source: Input, resampler: Resampler | None = None) -> None:
        span = (resampler or source.window).span
        self._resampler = resampler
        self._window = source.window
        self._clip = source.record.clip
        self._count = 0
        self._total = np.zeros(span.stop - span.start, np.int32)
        self._saturated = np.zeros(self._total.size, np.bool_)

    def add(self, codes: NDArray[np.int16]) -> None:
        self._count += 1
        self._total += codes
        self._saturated |= (codes <= self._clip[0]) | (codes >= self._clip[1])

    def ascan(self) -> NDArray[np.int16]:
        """Codes, shape (samples,)."""
        mean = self._total.astype(np.float32) / np.float32(self._count)
        if self._resampler:
            return self._resampler.reduce_means(mean[None], self._saturated[None], self._clip).ravel()
        return self._window.reduce(mean, self._saturated, self._clip)


def changed(what: str = "time base or range") -> ProtocolError:
    """The error for a record that is no longer the planned one."""
    return ProtocolError(
        f"the scope's {what} changed after it was set up; was it reset? If not, leave its knobs alone"
    )
