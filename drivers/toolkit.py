"""The parts from which a driver for your own instrument is built.

A stop-and-go stage subclasses `SimpleStage`, and a digitizer `SimpleDigitizer`. Either may leave its
connection to the toolkit: a `Wire`, or a vendor's C `Library`.
"""

from ._io.library import Calls, Function, Library, Pointer
from ._io.link import Link
from ._io.wired import require_range
from ._roles.instrument import quantity
from ._simple.adapting import as_driver
from ._simple.device import Device, Wire
from ._simple.digitizer import SimpleDigitizer
from ._simple.stage import SimpleStage

__all__ = [
    "Calls",
    "Device",
    "Function",
    "Library",
    "Link",
    "Pointer",
    "SimpleDigitizer",
    "SimpleStage",
    "Wire",
    "as_driver",
    "quantity",
    "require_range",
]
