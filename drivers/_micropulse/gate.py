"""The windows that a Peak NDT MicroPulse can record."""

import math

from .._digitizers.record_window import check_settings
from .._errors import SettingError
from .._io.wired import require_count, require_range
from .._roles.digitizer import DigitizerSettings, Record
from .wire import CLIP, MEGAHERTZ, SCALE

_GATE_END, _SHIFT = 96000, 20000  # the most samples


def record_for(settings: DigitizerSettings, longest: int = 32000) -> Record:
    """The least record that covers the window, if it has at most `longest` samples."""
    check_settings(settings)
    require_range("rate", settings.rate, 1e3, 1e6 * MEGAHERTZ[-1], "Hz")
    require_count("averages", settings.averages, 1, 256)
    if settings.range > 1:
        raise SettingError(
            "range", "must be at most 1 V, which stands for the fixed full scale; use the gain"
        )
    rate = 1e6 * next(step for step in MEGAHERTZ if 1e6 * step >= settings.rate * (1 - 1e-9))
    start = math.floor(settings.delay * rate + 1e-3)
    samples = max(1, math.ceil((settings.delay + settings.duration) * rate - 1e-3) - start)
    if samples > longest:
        raise SettingError(
            "duration",
            f"needs {samples} samples at {rate / 1e6:g} MHz, but the unit's memory holds {longest} "
            f"({1e6 * longest / rate:g} us); shorten it or lower the rate",
        )
    require_range("delay", settings.delay, 0, (_GATE_END + _SHIFT) / rate - settings.duration, "s")
    return Record(
        rate=rate,
        delay=start / rate,
        samples=samples,
        scale=SCALE,
        offset=0.0,
        clip=CLIP,
        averages=1 << (int(settings.averages) - 1).bit_length(),
    )


def gate_commands(record: Record, suffix: str = "") -> list[str]:
    """The commands that give that window to test 1, or with the `suffix` "S" to sweep 1."""
    start = round(record.delay * record.rate)
    shift = max(0, start + record.samples - _GATE_END)
    return [f"GAT{suffix} 1 {start - shift} {start - shift + record.samples}", f"DLY{suffix} 1 {shift}"]
