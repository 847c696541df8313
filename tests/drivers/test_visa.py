"""Choosing a VISA library, saying what to install, and the device clear. No real device is opened."""

import subprocess
import sys
from unittest.mock import MagicMock, call

import pytest
import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.ctwrapper import IVIVisaLibrary

from echotank.drivers import Disconnected, connect, driver
from echotank.drivers._io.transport import Port, open_transport

USB, LAN, GPIB = "USB0::0x0000::0x0000::NONE::INSTR", "TCPIP0::127.0.0.1::INSTR", "GPIB0::7::INSTR"


@pytest.fixture
def visa(monkeypatch):
    """Stands in for pyvisa's ResourceManager, on a computer with a vendor's library."""
    manager = MagicMock()
    monkeypatch.setattr(pyvisa, "ResourceManager", manager)
    monkeypatch.setattr(IVIVisaLibrary, "get_library_paths", lambda: ("visa64.dll",))
    return manager


def opened(address, library="auto"):
    return open_transport(address, Port(timeout=1, visa_library=library))


def test_a_stock_install_can_look_for_a_usb_scope_with_no_libusb_on_the_system():
    program = f"""
import ctypes.util
ctypes.util.find_library = lambda name: None
from echotank.drivers import Disconnected, connect, driver
try:
    connect("infiniivision", {USB!r}, driver("infiniivision").Options(visa_library="@py"))
except Disconnected as error:
    print(error)
"""
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "No device found" in said


@pytest.mark.parametrize(
    ("address", "chosen", "used"),
    [(USB, "auto", "@ivi"), (GPIB, "auto", "@ivi"), (LAN, "auto", "@py"), (USB, "@py", "@py")],
)
def test_a_vendors_library_is_preferred_for_usb_and_gpib(visa, address, chosen, used):
    opened(address, chosen)
    visa.assert_called_once_with(used)
    assert visa.return_value.open_resource.call_args.kwargs["chunk_size"] == 1_048_576


def test_pyvisa_py_stands_in_for_a_vendors_library_that_is_absent_or_fails(visa, monkeypatch):
    visa.side_effect = [OSError("wrong architecture"), MagicMock(), MagicMock()]
    opened(USB)
    monkeypatch.setattr(IVIVisaLibrary, "get_library_paths", tuple)
    opened(USB)
    assert visa.call_args_list == [call("@ivi"), call("@py"), call("@py")]


@pytest.mark.parametrize(
    ("address", "library", "system", "said", "advice"),
    [
        (USB, "@py", "linux", "Please install PyUSB to use this resource type.", "pip install pyusb libusb-"),
        (USB, "@py", "linux", "Access denied (insufficient permissions)", "udev rule"),
        (USB, "@py", "win32", "No device found.", "Keysight IO Libraries.*WinUSB"),
        (GPIB, "@py", "linux", "Please install linux-gpib", "adapter's driver"),
        (USB, "@ivi", "linux", "Could not open VISA library:", "install a vendor's VISA"),
    ],
)
def test_a_failure_says_what_to_install(visa, monkeypatch, address, library, system, said, advice):
    options = driver("tektronix").Options(visa_library=library)
    visa.side_effect = ValueError(said)
    monkeypatch.setattr("echotank.drivers._io.visa.sys", MagicMock(platform=system))
    with pytest.raises(Disconnected, match=advice):
        connect("tektronix", address, options)


@pytest.mark.parametrize(("address", "clears"), [(USB, 1), (LAN, 1), ("TCPIP0::127.0.0.1::1::SOCKET", 0)])
def test_a_device_clear_is_sent_wherever_there_is_one(visa, address, clears):
    opened(address).clear()
    assert visa.return_value.open_resource.return_value.clear.call_count == clears


def test_on_usb_without_a_vendors_library_the_clear_is_usbtmcs_own(visa):
    resource = visa.return_value.open_resource.return_value
    resource.timeout = 60_000
    resource.clear.side_effect = pyvisa.VisaIOError(StatusCode.error_nonsupported_operation)
    port = resource.visalib.sessions[resource.session].interface
    port.usb_intf.bInterfaceNumber = 2
    port.usb_dev.ctrl_transfer.side_effect = [b"\x01", b"\x02\x01", b"\x01\x00"]
    opened(USB, "@py").clear()
    assert port.usb_dev.ctrl_transfer.call_args_list == [
        call(0xA1, 5, 0, 2, 1),
        *2 * [call(0xA1, 6, 0, 2, 2)],
    ]
    assert port.usb_recv_ep.read.call_count == port.usb_send_ep.clear_halt.call_count == 1
