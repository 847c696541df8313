"""The PicoScopes that can be simulated, and the statuses of their libraries.

The time bases are those of the programmer's guides and of public drivers. Memory, segments and ranges are
recalled from data sheets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

RANGES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)  # V
BITS = (8, 12, 14, 15, 16)


class Status(IntEnum):
    OK = 0x00
    NOT_FOUND = 0x03
    OPERATION_FAILED = 0x06
    NOT_RESPONDING = 0x07
    INVALID_HANDLE = 0x0C
    INVALID_PARAMETER = 0x0D
    INVALID_TIMEBASE = 0x0E
    INVALID_VOLTAGE_RANGE = 0x0F
    INVALID_CHANNEL = 0x10
    INVALID_TRIGGER_CHANNEL = 0x11
    INVALID_INFO = 0x29
    TOO_MANY_SAMPLES = 0x1D
    TOO_MANY_SEGMENTS = 0x1E
    DEVICE_SAMPLING = 0x24
    NO_SAMPLES_AVAILABLE = 0x25
    SEGMENT_OUT_OF_RANGE = 0x26
    BUSY = 0x27
    BUFFERS_NOT_SET = 0x46
    POWER_SUPPLY_CONNECTED = 0x119
    POWER_SUPPLY_NOT_CONNECTED = 0x11A
    POWER_SUPPLY_REQUEST_INVALID = 0x11B
    POWER_SUPPLY_UNDERVOLTAGE = 0x11C
    USB3_0_DEVICE_NON_USB3_0_PORT = 0x11E
    NOT_SUPPORTED_BY_THIS_DEVICE = 0x11F
    INVALID_DEVICE_RESOLUTION = 0x120
    INVALID_NUMBER_CHANNELS_FOR_RESOLUTION = 0x121
    CHANNEL_DISABLED_DUE_TO_USB_POWERED = 0x122
    DEVICE_TIME_STAMP_RESET = 0x01000000


class Refusal(Exception):
    """Ends a call with `status`."""

    def __init__(self, status: Status) -> None:
        self.status = status


def insist(holds: object, otherwise: Status) -> None:
    if not holds:
        raise Refusal(otherwise)


# From the time base, the bits and how often the converter is halved among channels, to ns; None if too fast.
Timebase = Callable[[int, int, int], float | None]


def _gigasample(n: int, bits: int, halvings: int) -> float | None:
    if bits == 8:
        return None if n < halvings else 2**n if n < 3 else 8 * (n - 2)
    if bits == 12:
        return None if n < 1 + halvings else 2**n if n < 4 else 16 * (n - 3)
    if bits == 16:
        return None if n < 4 else 16 * (n - 3)
    return None if n < 3 else 8 * (n - 2)


def _half_gigasample(n: int, bits: int, halvings: int) -> float | None:
    return None if n < halvings else 2 ** (n + 1) if n < 3 else 16 * (n - 2)


def _usb2_mso(n: int, bits: int, halvings: int) -> float | None:
    return None if n < halvings else 2 ** (n + 1) if n < 2 else 8 * (n - 1)


def _eighty_megasample(n: int, bits: int, halvings: int) -> float | None:
    return None if n < halvings - 2 else 12.5 * (n + 1)


def _differential(n: int, bits: int, halvings: int) -> float | None:
    fastest = 3 if bits == 14 else halvings
    return None if n < fastest else 2.5 * 2**n if n < 4 else 20 * (n - 2)


@dataclass(frozen=True)
class Variant:
    """`memory` is in samples at the lowest of `bits`, and `ranges` are indices of `RANGES`."""

    family: str
    channels: int
    timebase: Timebase
    memory: int
    segments: int
    ranges: range
    bits: tuple[int, ...] = (8,)
    external: bool = False
    stamps: bool = False
    usb3: bool = False
    adapter: bool = False


_M = 2**20
_d_model = partial(Variant, external=True, stamps=True, usb3=True)
VARIANTS = {
    "2206B": Variant("ps2000a", 2, _half_gigasample, 32 * _M, 128_000, range(1, 11)),
    "2208B": Variant("ps2000a", 2, _gigasample, 128 * _M, 500_000, range(1, 11)),
    "2405A": Variant("ps2000a", 4, _half_gigasample, 48 * 1024, 96, range(1, 11)),
    "3206B": Variant("ps3000a", 2, _half_gigasample, 128 * _M, 10_000, range(2, 11), external=True),
    "3205MSO": Variant("ps3000a", 2, _usb2_mso, 32 * _M, 10_000, range(2, 11)),
    "3406D": _d_model("ps3000a", 4, _gigasample, 512 * _M, 1_000_000, range(1, 11), adapter=True),
    "4444": Variant("ps4000a", 4, _differential, 256 * _M, 10_000, range(12), (12, 14), usb3=True),
    "4824": Variant("ps4000a", 8, _eighty_megasample, 256 * _M, 10_000, range(12), (12,), usb3=True),
    "5242D": _d_model("ps5000a", 2, _gigasample, 128 * _M, 125_000, range(11), BITS),
    "5444D": _d_model("ps5000a", 4, _gigasample, 512 * _M, 500_000, range(11), BITS, adapter=True),
}
