"""The role of an instrument that fires and records many channels at once."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .digitizer import Record
from .instrument import Instrument, quantity


@dataclass(frozen=True)
class Firing:
    """One shot of an array. Channels count from 1.

    Attributes:
        transmit: (channel, delay in s) of each channel that fires. The earliest delay is 0.
        receive: The channels that give one A-scan each, in this order.
        gain: Of the receivers, in dB.
    """

    transmit: tuple[tuple[int, float], ...]
    receive: tuple[int, ...]
    gain: float = quantity(20.0, "dB")


@dataclass(frozen=True, kw_only=True)
class ArraySettings:
    """What an array system is to fire and record.

    Attributes:
        firings: The shots of one frame.
        delay: From a shot's first channel firing to the start of the window, in s.
        duration: Of the window, in s.
        rate: The least rate of samples, in Hz.
        voltage: Of the pulses, in V.
        pulse_width: In s.
        prf: The most firings per second.
        averages: The firings of which each A-scan is the mean.
        high_pass: The filter's corner in Hz; None is wide open.
        low_pass: The filter's corner in Hz; None is wide open.
    """

    firings: tuple[Firing, ...] = ()
    delay: float = quantity(0.0, "s")
    duration: float = quantity(40e-6, "s")
    rate: float = quantity(50e6, "Hz")
    voltage: float = quantity(100.0, "V")
    pulse_width: float = quantity(100e-9, "s")
    prf: float = quantity(1000.0, "Hz")
    averages: int = 1
    high_pass: float | None = quantity(None, "Hz")
    low_pass: float | None = quantity(None, "Hz")


@dataclass(frozen=True, kw_only=True)
class ArrayRecord:
    """What an array system really does: its settings after rounding.

    Attributes:
        record: How every A-scan is sampled and coded.
        firings: The shots of one frame.
        voltage: In V.
        pulse_width: In s.
        prf: Firings per second.
        high_pass: In Hz; None is wide open.
        low_pass: In Hz; None is wide open.
    """

    record: Record
    firings: tuple[Firing, ...]
    voltage: float
    pulse_width: float
    prf: float
    high_pass: float | None
    low_pass: float | None


class ArraySystem(Instrument):
    """Pulsers, receivers and digitizers for an array probe. It fires only during `acquire`.

    Attributes:
        channels: How many it has.
    """

    channels: int

    @abstractmethod
    def configure(self, settings: ArraySettings) -> ArrayRecord:
        """Take the nearest step of each setting. Nothing is fired.

        Args:
            settings: What is wanted.

        Returns:
            What is really used.

        Raises:
            SettingError: The unit cannot do it, and nothing has been changed. Its key is "channels" for a
                channel that the unit lacks, "firings" for their number or delays, and otherwise the setting.
        """

    @abstractmethod
    def record(self) -> ArrayRecord:
        """Check with the instrument what is in force, so that a reset shows. It is quick.

        Returns:
            What `configure` gave, unless the unit has changed since.
        """

    @abstractmethod
    def acquire(self) -> NDArray[np.int16]:
        """Take one frame, fired after this call began.

        Returns:
            Codes, shape (A-scans, samples), firing by firing.
        """

    @abstractmethod
    def stop(self) -> None:
        """Stop firing and discard what is under way. The settings stay. It works even when cancelled."""
