"""LeCroy's .trc: a waveform as the oscilloscope sends it, of one sweep or a sequence of them."""

import re

import numpy as np

from echotank.drivers._digitizers.wave_descriptor import MARK, SIZE, parse_descriptor

from ..._setup.data import DataSection
from ..byte_arrays import Bytes
from .trace import Source, Trace, decoded, sampled

_START = re.compile(rb"([\w:, ]{0,20}#[0-9]{2,10})?(?=" + MARK + rb")")
_NOT_SWEEPS = {2: "a histogram", 5: "a complex spectrum", 6: "extremes", 9: "a peak-detected record"}


def is_lecroy(start: bytes) -> bool:
    return _START.match(start) is not None


def lecroy_sources(file: Bytes, start: bytes, data: DataSection) -> list[Source]:
    origin = start.index(MARK)
    about = parse_descriptor(file.read(origin, SIZE))
    if about.record_type in _NOT_SWEEPS or about.second_bytes:
        what = _NOT_SWEEPS.get(about.record_type, "two values for each time")
        raise ValueError(f"holds {what}, not an A-scan; save the channel itself, in real-time sampling")
    if about.horizontal_unit.lower() not in ("s", ""):
        raise ValueError(f"runs along {about.horizontal_unit!r}, not time; save the channel itself")
    room = max(about.segments_planned, about.segments, 1)
    if about.points < 2 * room or about.points % room or about.points * about.width != about.sample_bytes:
        raise ValueError(
            f"is damaged: it claims {about.points:,} samples in {room:,} segments "
            f"and {about.sample_bytes:,} bytes"
        )
    codes = np.frombuffer(file.read(origin + about.samples_at, about.sample_bytes), about.dtype)
    notes: list[str] = []
    if (taken := max(about.segments, 1)) < room:
        notes.append(f"the sequence was stopped after {taken:,} of its {room:,} segments")
    samples, limits = decoded(codes.reshape(room, -1)[:taken], about.gain, -about.offset)
    timebase = sampled(about.interval, about.start, samples.shape[1], data, notes)
    trace = Trace(samples, timebase, about.vertical_unit.upper() == "V", limits, notes)
    return [Source("the waveform", lambda: trace)]
