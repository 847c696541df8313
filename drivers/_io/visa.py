"""Transports on pyvisa."""

import sys
import time
import warnings
from contextlib import suppress
from typing import Any

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.ctwrapper import IVIVisaLibrary

from .transport import AUTOMATIC, SLICE, Port, Transport

# pyvisa-py loads its GPIB support for any address. Opening a GPIB address without the library still fails.
warnings.filterwarnings("ignore", "GPIB library not found", UserWarning, "gpib_ctypes")

_CHUNK = 1 << 20  # bytes in one read
_PYTHON, _VENDOR = "@py", "@ivi"
_VENDORS = "a vendor's VISA (Keysight IO Libraries, TekVISA or NI-VISA)"
_USB_ADVICE = {
    "win32": f"on Windows a USB scope needs {_VENDORS}, or else the WinUSB driver",
    "linux": "on Linux a USB scope needs a udev rule that lets you write to it",
}
# Of the USB Test and Measurement Class: a request's type, two requests, and two answers.
_TO_INTERFACE, _INITIATE_CLEAR, _CHECK_CLEAR_STATUS, _SUCCESS, _PENDING = 0xA1, 5, 6, 1, 2


class _Messages(Transport):
    """USB, GPIB, VXI-11 and HiSLIP carry whole messages. A read that times out aborts the message, so reads
    are not cut into slices and one may block for the whole reply deadline."""

    def __init__(self, resource: Any) -> None:
        self._resource = resource

    def _fetch(self, size: int | None) -> bytes:
        return self._resource.read_raw()

    def write(self, data: bytes) -> None:
        try:
            self._resource.write_raw(data)
        except pyvisa.Error as error:
            raise OSError(str(error)) from error

    def read(self, size: int | None) -> bytes:
        try:
            return self._fetch(size)
        except pyvisa.Error as error:
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                return b""
            raise OSError(str(error)) from error

    def clear(self) -> None:
        with suppress(Exception):  # the back ends raise anything, and the next exchange shows what is wrong
            try:
                self._resource.clear()
            except pyvisa.VisaIOError as error:
                if error.error_code == StatusCode.error_nonsupported_operation:
                    self._clear_usb()

    def _clear_usb(self) -> None:
        """pyvisa-py has no device clear for USB, so send the requests that USBTMC defines for it."""
        port = self._resource.visalib.sessions[self._resource.session].interface
        device = port.usb_dev
        interface = port.usb_intf.bInterfaceNumber
        if device.ctrl_transfer(_TO_INTERFACE, _INITIATE_CLEAR, 0, interface, 1)[0] != _SUCCESS:
            return
        deadline = time.perf_counter() + self._resource.timeout / 1000
        while time.perf_counter() < deadline:
            status, unread = device.ctrl_transfer(_TO_INTERFACE, _CHECK_CLEAR_STATUS, 0, interface, 2)
            if status != _PENDING:
                break
            if unread & 1:
                port.usb_recv_ep.read(_CHUNK)
            else:
                time.sleep(SLICE)
        port.usb_send_ep.clear_halt()

    def close(self) -> None:
        try:
            self._resource.close()
        except pyvisa.Error as error:
            raise OSError(str(error)) from error


class _Stream(_Messages):
    """A raw socket has no end of message: text ends at a line feed, and binary data is read by length."""

    def __init__(self, resource: Any) -> None:
        super().__init__(resource)
        resource.timeout = 1000 * SLICE
        resource.read_termination = "\n"
        # Without this, the part of a reply that has arrived when a read times out is thrown away.
        resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
        self._by_line = True

    def clear(self) -> None:
        """A raw socket has no device clear."""

    def _fetch(self, size: int | None) -> bytes:
        resource = self._resource
        if self._by_line != (size is None):
            self._by_line = size is None
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, self._by_line)
        with resource.ignore_warning(StatusCode.success_max_count_read):
            return resource.visalib.read(resource.session, min(size or _CHUNK, _CHUNK))[0]


def open_visa(address: str, port: Port) -> Transport:
    """Open a VISA resource with the first library that can."""
    milliseconds = round(1000 * port.timeout)
    failures = []
    for library in _libraries(address, port.visa_library):
        try:
            manager = pyvisa.ResourceManager(library)
            resource = manager.open_resource(
                address, open_timeout=milliseconds, timeout=milliseconds, chunk_size=_CHUNK
            )
            return _Stream(resource) if address.upper().endswith("::SOCKET") else _Messages(resource)
        except Exception as error:  # the back ends raise anything, down to a bare Exception
            failures.append(_explained(error, address, library))
    raise OSError("; and ".join(failures))


def _libraries(address: str, chosen: str | None) -> list[str]:
    """A vendor's VISA owns the USB and GPIB devices of a computer that has one. A network needs none."""
    if chosen not in (None, AUTOMATIC):
        return [chosen]
    if not address.upper().startswith("TCPIP") and IVIVisaLibrary.get_library_paths():
        return [_VENDOR, _PYTHON]
    return [_PYTHON]


def _explained(error: Exception, address: str, library: str) -> str:
    """What a library said, on one line, and what to install if that may help."""
    said = " ".join(str(error).split()).rstrip(".:")
    if library != _PYTHON:
        if isinstance(error, pyvisa.VisaIOError):
            return f"the VISA library says: {said}"
        remedy = f'install {_VENDORS}, or set visa_library = "{_PYTHON}"'
        return f"the VISA library {library!r} did not load ({said}); {remedy}"
    if address.upper().startswith("GPIB"):
        return f"{said}; GPIB needs the adapter's driver and {_VENDORS}"
    if not address.upper().startswith("USB"):
        return said
    if "PyUSB" in said:
        return f"libusb did not load; run 'pip install pyusb libusb-package', or install {_VENDORS}"
    return f"{said}; {_USB_ADVICE.get(sys.platform, 'see that the scope is on and plugged in')}"
