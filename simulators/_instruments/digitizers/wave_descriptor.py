"""WAVEDESC, as LeCroy and Siglent oscilloscopes write it."""

import struct
from datetime import datetime, timedelta

_EPOCH = datetime(2024, 12, 31, 23, 59, 59)  # so that time stamps soon cross a midnight
_FIELDS = {
    "words": (32, "h"),
    "order_flag": (34, "h"),
    "time_bytes": (48, "i"),
    "sample_bytes": (60, "i"),
    "points": (116, "i"),
    "first": (132, "i"),
    "segments": (144, "i"),
    "sweeps": (148, "i"),
    "gain": (156, "f"),
    "offset": (160, "f"),
    "top": (164, "f"),
    "bottom": (168, "f"),
    "bits": (172, "h"),
    "interval": (176, "f"),
    "start": (180, "d"),
    "time_base": (324, "h"),
    "probe": (328, "f"),
}


def stamp(seconds: float) -> bytes:
    """The 16 bytes of a trigger's date and time."""
    whole, part = divmod(seconds, 1)
    when = _EPOCH + timedelta(seconds=whole)
    return struct.pack("<d4Bh2x", when.second + part, when.minute, when.hour, when.day, when.month, when.year)


def descriptor(template: bytes, triggered: float, order: str = "<", **fields: float) -> bytes:
    """346 bytes in the byte `order`. Fields that are not given are zero."""
    data = bytearray(346)
    data[:8] = b"WAVEDESC"
    data[16 : 16 + len(template)] = template
    struct.pack_into(f"{order}i", data, 36, len(data))
    data[196:197], data[244:245] = b"V", b"S"
    data[296:312] = stamp(triggered)
    for name, value in fields.items():
        place, code = _FIELDS[name]
        struct.pack_into(order + code, data, place, value)
    return bytes(data)
