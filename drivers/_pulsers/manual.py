"""A pulser-receiver that is set by hand."""

import math
from dataclasses import dataclass

from .._io.wired import require_count, require_range
from .._roles.pulser import Pulser, PulserSettings


class Manual(Pulser):
    """Nothing is connected. Settings are taken on trust and only recorded, and the pulser fires until its
    operator switches it off: neither `set_enabled` nor `close` can."""

    @dataclass(frozen=True, kw_only=True)
    class Options:
        """There are none."""

    identity = "a pulser set by hand; its settings are as stated, not checked"
    _settings = PulserSettings()

    def configure(self, settings: PulserSettings) -> PulserSettings:
        require_range("gain", settings.gain, -120, 120, "dB")
        require_count("energy", settings.energy, 0, 1000)
        for key, unit in (("voltage", "V"), ("damping", "ohm"), ("prf", "Hz")):
            require_range(key, getattr(settings, key), 0 if key == "voltage" else 1, math.inf, unit)
        for key in ("high_pass", "low_pass"):
            if (corner := getattr(settings, key)) is not None:
                require_range(key, corner, 0, math.inf, "Hz")
        self._settings = settings
        return settings

    def settings(self) -> PulserSettings:
        return self._settings

    def set_enabled(self, enabled: bool) -> None:
        """Does nothing: the switch is on the unit."""

    def close(self) -> None:
        """Does nothing, so the pulser goes on firing."""
