"""One typed interface per instrument role, and one module per instrument."""

from ._errors import (
    Cancelled,
    Disconnected,
    InstrumentError,
    InstrumentTimeout,
    LimitError,
    NotHomedError,
    ProtocolError,
    SettingError,
)
from ._io.transport import Transport
from ._motion.reversal import reverse
from ._registry import connect, driver, models
from ._roles.array import ArrayRecord, ArraySettings, ArraySystem, Firing
from ._roles.axes import Axes, AxisInfo, Fix, PositionTriggers, Sweep, Sweeping
from ._roles.digitizer import (
    AscanTimes,
    DeferredRead,
    Digitizer,
    DigitizerSettings,
    Record,
    Segmented,
    SegmentLimits,
    Segments,
    SeveralInputs,
)
from ._roles.instrument import Instrument
from ._roles.pulser import ExternalTrigger, Pulser, PulserSettings

__all__ = [
    "ArrayRecord",
    "ArraySettings",
    "ArraySystem",
    "AscanTimes",
    "Axes",
    "AxisInfo",
    "Cancelled",
    "DeferredRead",
    "Digitizer",
    "DigitizerSettings",
    "Disconnected",
    "ExternalTrigger",
    "Firing",
    "Fix",
    "Instrument",
    "InstrumentError",
    "InstrumentTimeout",
    "LimitError",
    "NotHomedError",
    "PositionTriggers",
    "ProtocolError",
    "Pulser",
    "PulserSettings",
    "Record",
    "SegmentLimits",
    "Segmented",
    "Segments",
    "SettingError",
    "SeveralInputs",
    "Sweep",
    "Sweeping",
    "Transport",
    "connect",
    "driver",
    "models",
    "reverse",
]
