"""The options of the PicoScope driver."""

from dataclasses import dataclass
from typing import Literal

from ..._errors import SettingError
from ..._io.wired import WiredOptions, require_count, require_range
from ..._roles.instrument import quantity

RESOLUTIONS = (8, 12, 14, 15, 16)  # bits, in the order of the libraries' numbers for them


@dataclass(frozen=True, kw_only=True)
class Options(WiredOptions):
    """`channel` is the input that `configure` records, with 1 for A, and `trigger` has the pulser's sync.

    `bits` is the resolution of a 5000 or a 4444, by default the lowest. The unit samples `oversampling` times
    as fast as the rate asked for, where it can. `serial` chooses among several units.
    """

    timeout: float = quantity(3.0, "s")
    channel: int = 1
    trigger: Literal[
        "external",
        "channel1",
        "channel2",
        "channel3",
        "channel4",
        "channel5",
        "channel6",
        "channel7",
        "channel8",
    ] = "external"
    trigger_level: float = quantity(1.0, "V")
    trigger_slope: Literal["rising", "falling"] = "rising"
    bits: int | None = None
    oversampling: int = 2
    serial: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("channel", self.channel, 1, 8)
        require_range("trigger_level", self.trigger_level, -20, 20, "V")
        require_count("oversampling", self.oversampling, 1, 64)
        if self.bits not in (None, *RESOLUTIONS):
            raise SettingError("bits", f"must be 8, 12, 14, 15 or 16, not {self.bits}")
        if not (isinstance(self.serial, str) and self.serial.isascii() and self.serial.isprintable()):
            raise SettingError("serial", f'must be as on the label, like "AB123/0045", not {self.serial!r}')

    @property
    def sync_input(self) -> int | None:
        """The input, from 1, that has the sync; None for EXT."""
        return None if self.trigger == "external" else int(self.trigger.removeprefix("channel"))
