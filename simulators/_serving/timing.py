"""How slow the real instruments are. A tank with `realistic` timing makes its simulators as slow.

Nothing here was measured by us. Every figure is assumed, unless its model's `sources` names it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The delays of one model, besides those of a serial line's baud rate, which always apply.

    Attributes:
        reply: Seconds from a short message to its answer.
        transfer: Bytes a second, in a long answer.
        records: Single records a second.
        segment: Seconds that it takes to get one segment or frame ready to send.
        sources: Where a figure comes from, by its name.
    """

    reply: float = 0.0
    transfer: float = math.inf
    records: float = math.inf
    segment: float = 0.0
    sources: Mapping[str, str] = field(default_factory=dict)

    @property
    def arming(self) -> float:
        """Seconds until a trigger is accepted. All of a record's time is put here, where no move hides it."""
        return 1 / self.records


INSTANT = Timing()
_NGSCOPE = "ngscopeclient's manual, for an {} on a LAN"
_USB_SERIAL = Timing(reply=4e-3)
_ETHERNET = Timing(reply=1e-3, transfer=10e6)

REALISTIC: Mapping[str, Timing] = {
    "infiniivision": Timing(
        reply=5e-3, transfer=1e6, records=3.3, segment=2e-3, sources={"records": _NGSCOPE.format("MSOX3104T")}
    ),
    "tektronix": Timing(
        reply=5e-3, transfer=10e6, records=10, segment=0.2e-3, sources={"records": _NGSCOPE.format("MSO64")}
    ),
    "rigol": Timing(reply=10e-3, transfer=1e6, records=3, segment=20e-3),
    "siglent": Timing(
        reply=10e-3,
        transfer=2e6,
        records=4,
        segment=5e-3,
        sources={"records": "one user's report, for an SDS1104X-E with four channels"},
    ),
    "lecroy": Timing(reply=3e-3, transfer=10e6, records=20, segment=0.1e-3),
    "picoscope": Timing(reply=0.3e-3, transfer=20e6, records=100, segment=10e-6),
    "micropulse": _ETHERNET,
    "micropulse-array": _ETHERNET,
    "galil": _ETHERNET,
    "dpr300": _USB_SERIAL,
    "esp300": _USB_SERIAL,
    "esp301": _USB_SERIAL,
    "grbl": _USB_SERIAL,
    "marlin": _USB_SERIAL,
    "thorlabs-apt": _USB_SERIAL,
    "vxm": _USB_SERIAL,
}
