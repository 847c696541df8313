"""An open PicoScope: finding it, calling it, and what its statuses mean."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import c_int16
from enum import IntEnum
from typing import Any

from ..._errors import Disconnected, InstrumentError, ProtocolError
from ..._io.library import Calls
from ..._io.link import Link
from .library import FAMILIES, advice, library, pycosdk, wrapper
from .models import model

_OPENING = 30.0  # s; opening loads the unit's firmware
_DRIVER, _VARIANT, _SERIAL, _FIRMWARE_1, _FIRMWARE_2 = 0, 3, 4, 9, 10  # items of GetUnitInfo


class Status(IntEnum):
    """The statuses that the driver acts on. PicoStatus.h has these names after PICO_."""

    NOT_FOUND = 0x03
    NOT_RESPONDING = 0x07
    INVALID_HANDLE = 0x0C
    INVALID_TIMEBASE = 0x0E
    INVALID_VOLTAGE_RANGE = 0x0F
    INVALID_CHANNEL = 0x10
    INVALID_TRIGGER_CHANNEL = 0x11
    TOO_MANY_SAMPLES = 0x1D
    TOO_MANY_SEGMENTS = 0x1E
    DELAY = 0x20
    NOT_USED = 0x3F
    NO_CAPTURES_AVAILABLE = 0x5D
    POWER_SUPPLY_CONNECTED = 0x119
    POWER_SUPPLY_NOT_CONNECTED = 0x11A
    POWER_SUPPLY_UNDERVOLTAGE = 0x11C
    USB3_0_DEVICE_NON_USB3_0_PORT = 0x11E
    NOT_SUPPORTED_BY_THIS_DEVICE = 0x11F
    INVALID_DEVICE_RESOLUTION = 0x120
    INVALID_NUMBER_CHANNELS_FOR_RESOLUTION = 0x121
    CHANNEL_DISABLED_DUE_TO_USB_POWERED = 0x122
    TRIGGER_DELAY_OUT_OF_RANGE = 0x300
    TIMEBASE_NOT_SUPPORTED_BY_RESOLUTION = 0x303
    DEVICE_TIME_STAMP_RESET = 0x01000000


_GONE = (Status.NOT_FOUND, Status.NOT_RESPONDING, Status.INVALID_HANDLE)
_POWER = (
    Status.POWER_SUPPLY_CONNECTED,
    Status.POWER_SUPPLY_NOT_CONNECTED,
    Status.USB3_0_DEVICE_NON_USB3_0_PORT,
)


class Refused(ProtocolError):
    """A call gave a `status` other than OK."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Unit:
    """One PicoScope, from `open` to `close`.

    Attributes:
        recorded: The channels, from 0, whose buffers a transfer fills.
        power_changes: How often its supply has changed, which loses any capture.
    """

    def __init__(self, link: Link) -> None:
        self.recorded: tuple[int, ...] = ()
        self.power_changes = 0
        self._link = link
        self._calls = Calls(link, library(lambda: self.recorded))
        self._failure = pycosdk("exceptions").StatusException
        self._handle: c_int16 | None = None
        self._unsettled = 0  # a status about its supply that is still to be acknowledged
        self._power: set[int] = set()  # those that have been
        self._gone = False

    def open(self, serial: str) -> None:
        """Open the unit with that serial number, or without one the first that any library finds."""
        if self._handle is None:
            with self._link.shielded(), self.patience(_OPENING):
                self._find(serial)
        self._settle_power()
        self.model = model(self._family, self._info(_VARIANT))
        self.identity = (
            f"PicoScope {self.model.name}, serial {self._info(_SERIAL)}, firmware {self._info(_FIRMWARE_1)} "
            f"and {self._info(_FIRMWARE_2)}, {self._family} library {self._info(_DRIVER)}"
        )

    def _find(self, serial: str) -> None:
        absent = []
        for family in FAMILIES:
            self._family = family
            self._wrapper = wrapper(family, self._calls)
            eight_bits = [0] if family == "ps5000a" else []
            try:
                opened = self._invoke("OpenUnit", serial or None, *eight_bits)
            except Refused as error:
                if error.status != Status.NOT_FOUND:
                    raise
            except InstrumentError as error:
                if type(error) is not InstrumentError:  # the plain kind is that of a missing function
                    raise
                absent.append(family)
            else:
                self._handle, self._unsettled = (opened, 0) if family == "ps2000a" else opened
                return
        which = f"with the serial number {serial!r} " if serial else ""
        lacking = f" No usable library was found for {', '.join(absent)}; if one is yours, {advice()}."
        raise Disconnected(
            f"no PicoScope {which}was found; check its USB cable, and close the PicoScope program, as only "
            f"one program can hold a unit.{lacking if absent else ''} The 2204A, 2205A, 4224, 4262, 4424, "
            "the E models and the 6000 series need other libraries, and are not supported"
        )

    def _settle_power(self) -> None:
        """Acknowledge the supply that was reported. A unit may have two things to say about it."""
        for _ in _POWER:
            if self._unsettled not in _POWER:
                return
            reported = int(self._unsettled)
            answer = self._invoke("ChangePowerSource", self._handle, reported)
            self._power.add(reported)
            self._unsettled = 0 if answer == reported else answer

    def _info(self, item: int) -> str:
        try:
            return str(self.call("GetUnitInfo", item)).strip()
        except Refused:
            if item not in (_FIRMWARE_1, _FIRMWARE_2):  # not every model has both
                raise
            return "unknown"

    def limitations(self) -> tuple[str, ...]:
        found = self.model.limitations()
        if Status.POWER_SUPPLY_NOT_CONNECTED in self._power and self.model.inputs == 4:
            found.append("it runs on USB power, so channels C and D may need its mains adapter")
        if Status.USB3_0_DEVICE_NON_USB3_0_PORT in self._power:
            found.append("it is on a USB 2 port, so transfers are slower than on USB 3")
        return tuple(found)

    @contextmanager
    def patience(self, seconds: float) -> Iterator[None]:
        """Allow calls so much longer than the option `timeout`."""
        usual = self._link.timeout
        self._link.timeout = usual + seconds
        try:
            yield
        finally:
            self._link.timeout = usual

    def call(self, name: str, *arguments: object) -> Any:
        """Call pycosdk's method for the C function `name`, given without its family or the handle."""
        try:
            return self._invoke(name, self._handle, *arguments)
        except Refused as error:
            if error.status in _GONE:
                self._gone = True
                raise Disconnected(f"the PicoScope is lost, as {error}; check its USB cable") from error
            if error.status in _POWER:
                self.power_changes += 1
                self._unsettled = error.status
                self._settle_power()
                raise ProtocolError("the PicoScope's power supply changed; check its adapter") from error
            raise

    def _invoke(self, name: str, *arguments: object) -> Any:
        try:
            return getattr(self._wrapper, self._family + name)(*arguments)
        except self._failure as error:
            if error.status == Status.POWER_SUPPLY_UNDERVOLTAGE:
                raise Disconnected(
                    "the PicoScope's supply is too weak; plug in its mains adapter, or use a powered USB port"
                ) from error
            raise Refused(str(error), int(error.status)) from error
        except ValueError as error:
            raise ProtocolError(f"{self._family}{name} gave a result that is not known: {error}") from error

    def close(self) -> None:
        """Release the unit. One that was reported lost is not reported again."""
        if self._handle is None:
            return
        with suppress(InstrumentError):  # closing stops it too
            self.call("Stop")
        try:
            self.call("CloseUnit")
        except InstrumentError:
            if not self._gone:
                raise
        self._handle = None
