"""WAVEDESC, the 346 bytes with which LeCroy and Siglent oscilloscopes describe a waveform.

The two makers share the layout but not every meaning, so the fields are given here as they stand.
"""

import struct
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

MARK = b"WAVEDESC"
SIZE = 346

ByteOrder = Literal["<", ">"]


@dataclass(frozen=True, kw_only=True)
class WaveDescriptor:
    """The fields, with LeCroy's meanings.

    Attributes:
        order: The byte order of the descriptor itself. LeCroy's samples have the same.
        width: The bytes of one sample.
        samples_at, sample_bytes: Where the samples start, counted from the mark, and their size.
        second_bytes: The size of a second array, which holds extremes or imaginary parts.
        points, segments: The samples of all segments together, and the segments that were acquired.
        segments_planned: The segments that ``points`` has room for.
        sweeps: The acquisitions that were averaged. Siglent has all the frames that it holds here.
        triggered: The date and time of the first trigger, undecoded.
        gain, offset: volts = code * gain - offset. Siglent's gain is in volts to a division.
        grid_top: The code at the top of the screen. Siglent has the codes of one division here.
        interval, start: The step and the first sample's time, in s. Siglent's start is that of mid-screen.
        vertical_unit, horizontal_unit: Like "V" and "S".
        record_type: 0 for one sweep; see LeCroy's template for the rest.
        probe: The probe's attenuation.
    """

    order: ByteOrder
    width: int
    samples_at: int
    sample_bytes: int
    second_bytes: int
    points: int
    segments: int
    segments_planned: int
    sweeps: int
    triggered: bytes
    gain: float
    offset: float
    grid_top: float
    interval: float
    start: float
    vertical_unit: str
    horizontal_unit: str
    record_type: int
    probe: float

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f"{self.order}i{self.width}")


def parse_descriptor(data: bytes) -> WaveDescriptor:
    """``data`` starts with the mark. Raises ValueError."""
    if not data.startswith(MARK) or len(data) < SIZE:
        raise ValueError(f"the waveform's descriptor is missing or cut short: {len(data)} of {SIZE} bytes")
    # The makers disagree on the flag for the byte order. The descriptor's own length tells it too.
    order: ByteOrder = "<" if data[36:38] != b"\0\0" else ">"

    def whole(place: int, code: str = "i") -> int:
        return int(struct.unpack_from(order + code, data, place)[0])

    def real(place: int, code: str = "f") -> float:
        return float(struct.unpack_from(order + code, data, place)[0])

    def text(place: int) -> str:
        return data[place : place + 48].partition(b"\0")[0].decode("latin-1").strip()

    before_samples = [whole(place) for place in range(36, 60, 4)]
    if whole(32, "h") not in (0, 1) or before_samples[0] < SIZE or min(before_samples) < 0:
        raise ValueError("the waveform's descriptor is damaged: its sizes are impossible")
    return WaveDescriptor(
        order=order,
        width=1 + whole(32, "h"),
        samples_at=sum(before_samples),
        sample_bytes=whole(60),
        second_bytes=whole(64),
        points=whole(116),
        segments=whole(144),
        segments_planned=whole(48) // 16,  # each has two times of eight bytes
        sweeps=whole(148),
        triggered=data[296:310],
        gain=real(156),
        offset=real(160),
        grid_top=real(164),
        interval=float(f"{real(176):.7g}"),
        start=real(180, "d"),
        vertical_unit=text(196),
        horizontal_unit=text(244),
        record_type=whole(316, "h"),
        probe=real(328),
    )
