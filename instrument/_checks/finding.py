"""What a check reports, and how it writes quantities."""

from dataclasses import dataclass

from .._scan.recording import ScanInfo
from .._setup.units import format_quantity


@dataclass(frozen=True)
class Finding:
    """One warning. Its ``message`` gives the measured ``value`` and the key to change.

    A later finding on the same ``topic`` replaces it. A ``tentative`` one is also what lines that lie
    beside the part would give, so it means little at the start of a scan.
    """

    topic: str
    message: str
    value: float = 0.0
    tentative: bool = False


def recorder(info: ScanInfo) -> str:
    """The table of the set-up that holds the ``rate`` and ``delay`` of the record."""
    rig = info.setup.rig
    if rig is None:
        return "data"
    return "rig.array" if rig.array else "rig.digitizer"


def transmitter(info: ScanInfo) -> str:
    """The table of a rig that holds the ``gain`` and ``prf``."""
    rig = info.setup.rig
    return "rig.array" if rig and rig.array else "rig.pulser"


def hertz(frequency: float, digits: int = 3) -> str:
    return format_quantity(frequency, "Hz", digits)


def mm(length: float) -> str:
    return f"{length * 1e3:.2f} mm"


def us(time: float) -> str:
    return f"{time * 1e6:.1f} us"
