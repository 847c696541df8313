"""The role of a digitizer, and its capabilities."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .capability import Capability
from .instrument import Instrument, quantity


@dataclass(frozen=True, kw_only=True)
class DigitizerSettings:
    """What to record.

    Attributes:
        delay: From the trigger to the start of the window, in s.
        duration: Of the window, in s.
        rate: The least rate of samples, in Hz.
        range: The record spans at least plus and minus this, in V.
        averages: The firings of which each A-scan is the mean.
    """

    delay: float = quantity(0.0, "s")
    duration: float = quantity(100e-6, "s")
    rate: float = quantity(50e6, "Hz")
    range: float = quantity(1.0, "V")
    averages: int = 1


@dataclass(frozen=True, kw_only=True)
class Record:
    """What a digitizer really records.

    Attributes:
        rate: Of the samples, in Hz.
        delay: In s. Sample i is taken `delay + i / rate` after the trigger.
        samples: In one A-scan.
        scale: In V for each code: volts = code * scale + offset.
        offset: In V.
        clip: The lowest and highest code. Codes at or beyond these are saturated.
        averages: The firings of which each A-scan is the mean.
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
    """What a digitizer's segmented memory can do.

    Attributes:
        count: The most firings that it holds at once.
        rate: The most that it catches per second.
        counts: Whether `captured` follows each firing, as timed sweeps need. If not, it gives 0 until all
            have been caught.
    """

    count: int
    rate: float
    counts: bool = True


@dataclass(frozen=True, kw_only=True)
class Segments:
    """Single firings, in the order caught.

    Attributes:
        samples: Shape (firings, samples), never averaged, and otherwise as the digitizer's `Record` says.
        times: Seconds after the first firing, shape (firings,); None if the unit has no time tags.
        others: The same firings on each further input of `SeveralInputs`, in their order.
    """

    samples: NDArray[np.int16]
    times: NDArray[np.float64] | None
    others: tuple[NDArray[np.int16], ...] = ()


@dataclass(frozen=True, kw_only=True)
class AscanTimes:
    """How long a digitizer takes over one averaged A-scan on every input, without the wait for the firings.

    Attributes:
        capture: In s, while the probe must stand still.
        read: In s, while it may move on.
    """

    capture: float
    read: float


class Digitizer(Instrument):
    """Turns the receiver's output into A-scans."""

    @abstractmethod
    def configure(self, settings: DigitizerSettings) -> Record:
        """Set up the recording.

        Args:
            settings: What is wanted.

        Returns:
            What is really used.

        Raises:
            SettingError: The unit cannot meet a setting.
        """

    @abstractmethod
    def record(self) -> Record:
        """Read the recording parameters back from the instrument.

        Returns:
            What `configure` gave, unless the unit has changed since.
        """

    @abstractmethod
    def acquire(self) -> NDArray[np.int16]:
        """Take one averaged A-scan, triggered after this call began.

        Returns:
            Codes, shape (samples,).

        Raises:
            InstrumentTimeout: No trigger came.
        """

    def segment_limits(self) -> SegmentLimits | None:
        """What it can capture as now configured.

        Returns:
            The limits; None if it has no segmented memory.
        """
        return None

    def disarm(self) -> None:
        """Drop any capture and go back to single records. It works even when cancelled, or never armed."""


class SeveralInputs(Digitizer, metaclass=Capability):
    """A digitizer that records several inputs from one trigger.

    After `configure_inputs`, the role's `record` and `acquire` give the first of them.

    Attributes:
        inputs: How many the connected unit has. They are numbered from 1.
    """

    _SIGN = "configure_inputs"

    inputs: int

    @abstractmethod
    def configure_inputs(self, settings: Mapping[int, DigitizerSettings]) -> tuple[Record, ...]:
        """Set up the recording of some inputs, in place of `configure`.

        Args:
            settings: What is wanted of each input, by its number. All have one `rate` and `averages`.

        Returns:
            What is really used for each, in the order of `settings`.

        Raises:
            SettingError: The unit cannot meet a setting. The key is like "inputs[3]" if it cannot record
                that input, like "inputs[3].range" for one input's setting, and like "rate" for a shared one.
        """

    @abstractmethod
    def records(self) -> tuple[Record, ...]:
        """Read the recording parameters of every input back from the instrument.

        Returns:
            What `configure_inputs` gave, unless the unit has changed since.
        """

    @abstractmethod
    def acquire_inputs(self) -> tuple[NDArray[np.int16], ...]:
        """Take one averaged A-scan on every input, from the same firings, all after this call began.

        Returns:
            The codes of each input, shape (samples,).

        Raises:
            InstrumentTimeout: No trigger came.
        """


class DeferredRead(Digitizer, metaclass=Capability):
    """A digitizer that holds what it has captured, so that the probe can move on while that is read."""

    _SIGN = "capture_ascans"

    @abstractmethod
    def capture_ascans(self) -> None:
        """Take all the firings of one averaged A-scan on every input, after this call began.

        It returns when the last is known to be recorded. Any capture that was not read is forgotten.

        Raises:
            InstrumentTimeout: No trigger came.
        """

    @abstractmethod
    def read_ascans(self) -> tuple[NDArray[np.int16], ...]:
        """Fetch what the call just before, `capture_ascans`, took. It never takes another firing.

        It may be called from another thread than that call was.

        Returns:
            The codes of each input, shape (samples,).

        Raises:
            ProtocolError: The capture is lost, or may have been replaced. Go back and take it again.
            InstrumentTimeout: The unit did not send it. The same remedy applies.
        """

    def time_ascans(self) -> AscanTimes | None:
        """Time a capture and its transfer, as now configured. It needs no trigger, and fires nothing.

        Returns:
            What was measured; None if the unit cannot be timed without firing.
        """
        return None


class Segmented(Digitizer, metaclass=Capability):
    """A digitizer that holds many single firings. It also overrides `segment_limits` and `disarm`."""

    _SIGN = "arm"
    _LACKS = "has no segmented memory"

    @abstractmethod
    def arm(self, count: int) -> None:
        """Forget earlier firings, get ready to catch more, and return once the unit confirms it.

        The pulser is already enabled. A unit that is its own pulser starts to fire at its `prf` here.

        Args:
            count: The most firings to catch, within `segment_limits`.
        """

    @abstractmethod
    def captured(self) -> int:
        """Ask once, as briefly as possible, how far the capture is, and leave it running.

        Returns:
            How many firings had been caught at some moment during this call, which the caller times.
        """

    @abstractmethod
    def read_segments(self, *, needed: range | None = None) -> Segments:
        """Stop capturing, and fetch the firings. Afterwards `arm`, `record` and `acquire` work.

        Args:
            needed: If given, the samples of the other firings (counted from 0) may be left as zeros.

        Returns:
            All that was caught, which is usually less than `count` and may be nothing.
        """
