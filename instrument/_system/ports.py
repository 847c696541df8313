"""The ports of this computer, found without opening one and without any use of the network.

A VISA resource manager is never asked for its list: whatever the query, that of pyvisa-py broadcasts on
every network and filters afterwards. Only its USB and GPIB back ends are asked, each by itself.
"""

import warnings
from dataclasses import dataclass

from pyvisa.constants import InterfaceType
from serial.tools import list_ports

with warnings.catch_warnings():  # importing pyvisa-py loads its GPIB support, which is not used here
    warnings.filterwarnings("ignore", "GPIB library not found")
    from pyvisa_py.sessions import Session

_BUSES = {
    InterfaceType.usb: ("USB", "the package pyusb, and libusb"),
    InterfaceType.gpib: ("GPIB", "the package gpib-ctypes, and the adapter's driver"),
}
_NETWORK = "The network is not searched. Read a networked instrument's address from its own settings."


@dataclass(frozen=True)
class Port:
    """``address`` is what a set-up takes."""

    kind: str
    address: str
    description: str = ""


def local_ports() -> tuple[list[Port], list[str]]:
    """The ports, and notes on what could not be looked at."""
    ports, notes = [], []
    for found in sorted(list_ports.comports()):
        facts = [found.description, found.manufacturer, found.serial_number and f"no. {found.serial_number}"]
        text = ", ".join(fact for fact in facts if fact and fact != "n/a")
        ports.append(Port("serial", found.device, _printable(text)))
    usable = dict(Session.iter_valid_session_classes())
    lacking = {interface for (interface, _), _ in Session.iter_session_classes_issues()}
    for interface, (bus, needs) in _BUSES.items():
        if interface in lacking or (interface, "INSTR") not in usable:
            notes.append(f"{bus} instruments are not listed: that needs {needs}.")
            continue
        try:
            names = usable[interface, "INSTR"].list_resources()
        except Exception as error:  # each bus library has errors of its own
            notes.append(f"{bus} instruments could not be listed: {error}")
        else:
            ports += [Port(bus, _printable(name)) for name in sorted(names)]
    return ports, [*notes, _NETWORK]


def _printable(text: str) -> str:
    """A device chooses its own name."""
    return "".join(character for character in text if character.isprintable())
