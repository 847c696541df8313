"""The role of a pulser-receiver, and its capabilities."""

from abc import abstractmethod
from dataclasses import dataclass

from .capability import Capability
from .instrument import Instrument, quantity


@dataclass(frozen=True, kw_only=True)
class PulserSettings:
    """Settings of a pulser-receiver.

    Attributes:
        gain: Of the receiver, in dB.
        voltage: Of the pulse, in V.
        energy: A level counted from 0.
        damping: In ohms.
        high_pass: The filter's corner in Hz; None is wide open.
        low_pass: The filter's corner in Hz; None is wide open.
        prf: Firings per second.
    """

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
        """Take the nearest step of each setting. On stays on, and off stays off.

        Args:
            settings: What is wanted.

        Returns:
            What is really used.

        Raises:
            SettingError: A value is outside the unit's range. Nothing has been changed.
        """

    @abstractmethod
    def settings(self) -> PulserSettings:
        """Ask the instrument what is in force.

        Returns:
            The settings, as `configure` gives them.
        """

    @abstractmethod
    def set_enabled(self, enabled: bool) -> None:
        """Start or stop firing.

        Args:
            enabled: True starts, and returns once the pulses are steady.
        """


class ExternalTrigger(Pulser, metaclass=Capability):
    """A pulser with a trigger input, which takes up to `external_rate` firings a second."""

    _SIGN = "set_external"
    _LACKS = "has no trigger input"

    @abstractmethod
    def set_external(self, external: bool) -> None:
        """Choose what fires the pulser. `settings` is not affected.

        Args:
            external: True fires once for each pulse on the trigger input. False goes back to the trigger
                used before, which works even when cancelled; closing does it too.
        """
