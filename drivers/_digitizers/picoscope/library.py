"""The C functions of the four PicoSDK libraries, and pycosdk's wrappers laid over them.

pycosdk makes every call. Its calls pass through `Calls`, so they can be simulated, recorded and played back.
"""

import importlib
import sys
import threading
from collections.abc import Callable, Iterable
from ctypes import c_char, c_char_p, c_float, c_int16, c_int32, c_uint32, c_void_p
from types import ModuleType
from typing import Any

from ..._errors import Disconnected
from ..._io.library import Calls, CType, Function, Library, Pointer

FAMILIES = ("ps2000a", "ps3000a", "ps4000a", "ps5000a")
_TRIGGER_INFO = c_char * 32  # a packed record
_ADVICE = {
    "win32": "install the 64-bit PicoSDK from picotech.com/downloads and open a new terminal, or give the "
    r"library as the address, like 'C:\Program Files\Pico Technology\SDK\lib\ps5000a.dll'",
    "darwin": "install PicoSDK from picotech.com/downloads, and give the library as the address, like "
    "'/Library/Frameworks/PicoSDK.framework/Libraries/libps5000a/libps5000a.dylib'",
    "linux": "install your series' package, such as libps5000a, as picotech.com/downloads/linux describes, "
    "or give the library as the address, like '/opt/picoscope/lib/libps5000a.so'",
}
_loading = threading.Lock()


def advice() -> str:
    """How to get the vendor's library on this system."""
    return _ADVICE.get(sys.platform, _ADVICE["linux"])


def library(recorded: Callable[[], Iterable[int]] = tuple) -> Library:
    """All four families. `recorded` gives the channels, from 0, whose buffers a transfer fills."""
    functions = {
        family + name: function
        for family in FAMILIES
        for name, function in _functions(family, recorded).items()
    }
    return Library(names=FAMILIES, functions=functions, advice=advice(), stdcall=True)


def _functions(family: str, recorded: Callable[[], Iterable[int]]) -> dict[str, Function]:
    def on_unit(
        *arguments: CType | Pointer, fills: Callable[..., Iterable[object]] | None = None
    ) -> Function:
        return Function(c_uint32, [c_int16, *arguments], fills)

    def buffers(first: int, last: int) -> list[tuple[int, int]]:
        return [(channel, segment) for channel in recorded() for segment in range(first, last + 1)]

    enum = c_int32
    oversample = [c_int16] if family in ("ps2000a", "ps3000a") else []
    resolution = [enum] if family == "ps5000a" else []
    text = Pointer(c_char, lambda handle, address, size, *rest: size)
    count = Pointer(c_uint32, use="both")
    buffer = Pointer(
        c_int16,
        lambda handle, channel, address, length, *rest: length,
        kept=lambda handle, channel, address, length, segment, mode: (channel, segment),
    )
    overflows = Pointer(c_int16, lambda handle, samples, first, last, *rest: last - first + 1)
    functions = {
        "OpenUnit": Function(c_uint32, [Pointer(c_int16), c_char_p, *resolution]),
        "CloseUnit": on_unit(),
        "Stop": on_unit(),
        "PingUnit": on_unit(),
        "GetUnitInfo": on_unit(text, c_int16, Pointer(c_int16), c_uint32),
        "SetChannel": on_unit(enum, c_int16, enum, enum, c_float),
        "MaximumValue": on_unit(Pointer(c_int16)),
        "GetTimebase2": on_unit(c_uint32, c_int32, Pointer(c_float), *oversample, Pointer(c_int32), c_uint32),
        "SetSimpleTrigger": on_unit(c_int16, enum, c_int16, enum, c_uint32, c_int16),
        "GetMaxSegments": on_unit(Pointer(c_uint32)),
        "MemorySegments": on_unit(c_uint32, Pointer(c_int32)),
        "SetNoOfCaptures": on_unit(c_uint32),
        "GetNoOfCaptures": on_unit(Pointer(c_uint32)),
        "RunBlock": on_unit(
            c_int32, c_int32, c_uint32, *oversample, Pointer(c_int32), c_uint32, c_void_p, c_void_p
        ),
        "IsReady": on_unit(Pointer(c_int16)),
        "SetDataBuffer": on_unit(enum, buffer, c_int32, c_uint32, enum),
        "GetValues": on_unit(
            *(c_uint32, count, c_uint32, enum, c_uint32, Pointer(c_int16)),
            fills=lambda handle, start, samples, ratio, mode, segment, flags: buffers(segment, segment),
        ),
        "GetValuesBulk": on_unit(
            *(count, c_uint32, c_uint32, c_uint32, enum, overflows),
            fills=lambda handle, samples, first, last, *rest: buffers(first, last),
        ),
    }
    if family != "ps2000a":
        functions["ChangePowerSource"] = on_unit(c_uint32)
    if family in ("ps4000a", "ps5000a"):
        functions["SetDeviceResolution"] = on_unit(enum)
    if family in ("ps3000a", "ps5000a"):
        records = Pointer(_TRIGGER_INFO, lambda handle, address, first, last: last - first + 1)
        functions["GetTriggerInfoBulk"] = on_unit(records, c_uint32, c_uint32)
    return functions


def pycosdk(module: str) -> ModuleType:
    """A module of pycosdk, which is optional and slow to import."""
    try:
        return importlib.import_module(f"pycosdk.{module}")
    except ImportError as error:
        raise Disconnected(
            "the picoscope driver needs the Python package pycosdk; install echotank with its extra "
            '"picoscope", or run: python -m pip install pycosdk==1.3.1'
        ) from error


class _Loaded:
    """`Calls` as a loaded library, whose functions are also found by subscript."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return getattr(self._calls, name)

    __getitem__ = __getattr__


def wrapper(family: str, calls: Calls) -> object:
    """pycosdk's wrapper of one family, making its calls through `calls`.

    It takes only a path, so its loader is replaced while it is built. That is why its version is pinned.
    """
    kind = vars(pycosdk(family))[f"PicoScope{family.removeprefix('ps')}Wrapper"]
    base = vars(pycosdk("_base"))
    with _loading:
        loader = base["LibraryLoader"]
        base["LibraryLoader"] = lambda _: {family: _Loaded(calls)}
        try:
            return kind(family)
        finally:
            base["LibraryLoader"] = loader
