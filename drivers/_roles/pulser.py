"""The role of a pulser-receiver, and its capabilities."""

from abc import abstractmethod
from dataclasses import dataclass

from .capability import Capability
from .instrument import Instrument, quantity


@dataclass(frozen=True, kw_only=True)
class PulserSettings:
    """Settings of a pulser-receiver. `energy` is a level counted from 0; a filter of None is wide open."""

    gain: float = quantity(20.0, "dB")
    voltage: float = quantity(200.0, "V")
    energy: int = 0
    damping: float = quantity(50.0, "ohm")
    high_pass: float | None = quantity(None, "Hz")
    low_pass: float | None = quantity(None, "Hz")
    prf: float = quantity(1000.0, "Hz")


class Pulser(Instrument):
    """A pulser-receiver. Connecting and closing both turn it off.

    Attributes:
        external_rate: The most firings per second on its trigger input; None if it cannot use one.
        rates: Values of `prf` that `configure` can really switch to; empty if it is set by hand.
    """

    external_rate: float | None = None
    rates: tuple[float, ...] = ()

    @abstractmethod
    def configure(self, settings: PulserSettings) -> PulserSettings:
        """Take the nearest step of each setting and return what is really used. On stays on, off stays off.

        Raises `SettingError`, before changing anything, for a value outside the unit's range.
        """

    @abstractmethod
    def settings(self) -> PulserSettings:
        """The settings in force, checked with the instrument."""

    @abstractmethod
    def set_enabled(self, enabled: bool) -> None:
        """Start firing, and return once the pulses are steady; or stop firing."""


class ExternalTrigger(Pulser, metaclass=Capability):
    """A pulser with a trigger input, which takes up to `external_rate` firings a second."""

    _SIGN = "set_external"
    _LACKS = "has no trigger input"

    @abstractmethod
    def set_external(self, external: bool) -> None:
        """Fire once for each pulse on the trigger input, or go back to the trigger used before.

        Going back works even when cancelled, and closing does it too. `settings` is not affected.
        """
