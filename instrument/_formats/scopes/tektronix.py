"""Tektronix's .isf: one or more waveforms, each a preamble and a curve as the oscilloscope sends them."""

import functools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._setup.data import DataSection
from ..byte_arrays import Bytes
from .trace import Source, Trace, decoded, sampled

_START = re.compile(rb"\s*:?WFM(P|O)[A-Z]*:", re.IGNORECASE)
_CURVE = re.compile(rb":CURVE?\s+(?:#([1-9]))?", re.IGNORECASE)
_FIELD = re.compile(r'(?:^|[;:])\s*(\w+) +("[^"]*"|[^;]*)')
# The shortest spelling of each keyword.
_KEYS = (
    *("BYT_N", "BYT_O", "BN_F", "NR_P", "PT_F", "PT_O", "WFI"),
    *("XIN", "XZE", "XUN", "YMU", "YOF", "YZE", "YUN"),
)
_TYPES = {"RI": "i", "RP": "u", "FP": "f"}
_LONGEST_PREAMBLE, _MOST_WAVEFORMS = 4096, 64

Preamble = dict[str, str]


def is_tektronix(start: bytes) -> bool:
    return _START.match(start) is not None


def tektronix_sources(file: Bytes, data: DataSection) -> list[Source]:
    """Some models add a second waveform of extremes to each channel, which is passed over."""
    sources: list[Source] = []
    for number, (preamble, place, size) in enumerate(_waveforms(file), 1):
        if preamble.get("PT_F", "Y").upper() == "Y":
            name = preamble.get("WFI", "").partition(",")[0].strip().upper()
            read = functools.partial(_trace, file, preamble, place, size, data)
            sources.append(Source(f"{name} in waveform {number}".strip(), read))
    if not sources:
        raise ValueError("holds pairs of extremes, not an A-scan; acquire in Sample or Average mode")
    return sources


def _waveforms(file: Bytes) -> Iterator[tuple[Preamble, int, int]]:
    """Each preamble, with the place and size of its samples."""
    place = 0
    for _ in range(_MOST_WAVEFORMS):
        head = file.read(place, min(_LONGEST_PREAMBLE, file.most - place))
        if not head.strip(b";\r\n\0 "):
            return
        if (curve := _CURVE.search(head)) is None:
            raise ValueError(f"is cut short or damaged: no curve follows byte {place:,}")
        if curve[1] is None:
            raise ValueError("holds its curve as text; save it from the oscilloscope as .isf or .csv")
        first = curve.end() + int(curve[1])
        if not head[curve.end() : first].isdigit():
            raise ValueError("is cut short or damaged: its curve has no length")
        size = int(head[curve.end() : first])
        file.require(place + first + size)
        fields = _FIELD.findall(head[: curve.start()].decode("latin-1"))
        preamble = {k: text.strip('" ') for name, text in fields for k in _KEYS if name.upper().startswith(k)}
        yield preamble, place + first, size
        place += first + size
    raise ValueError(f"holds more than {_MOST_WAVEFORMS} waveforms")


def _trace(file: Bytes, preamble: Preamble, place: int, size: int, data: DataSection) -> Trace:
    def number(key: str, default: str = "") -> float:
        try:
            return float(preamble.get(key, default))
        except ValueError:
            raise ValueError(f"is damaged: its preamble has no number for {key}") from None

    if (along := preamble.get("XUN", "s")).lower() != "s":
        raise ValueError(f"runs along {along!r}, not time; save the channel itself")
    order = "<" if preamble.get("BYT_O", "MSB").upper() == "LSB" else ">"
    dtype: np.dtype[Any] = np.dtype(f"{order}{_TYPES[preamble['BN_F'].upper()]}{number('BYT_N'):.0f}")
    if size != (count := number("NR_P")) * dtype.itemsize or count < 2:
        raise ValueError(f"is damaged: it claims {count:,.0f} samples in {size:,} bytes")
    gain = number("YMU")
    offset = number("YZE", "0") - number("YOF", "0") * gain
    samples, limits = decoded(np.frombuffer(file.read(place, size), dtype)[None], gain, offset)
    notes: list[str] = []
    start = number("XZE", "0") - number("PT_O", "0") * number("XIN")
    timebase = sampled(number("XIN"), start, samples.shape[1], data, notes)
    return Trace(samples, timebase, preamble.get("YUN", "").lower() in ("v", "volts"), limits, notes)
