"""One frame of an ACS MIRA shear-wave tomograph (.lbv).

The layout is inferred from one file: 32 little-endian 32-bit words, then big-endian 16-bit traces for the
pairs (1, 2) .. (1, n), (2, 3) and so on.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._errors import FileError
from .._scan.channels import Coding
from .._scan.path import STATIONARY
from .._scan.recording import Recording
from .._setup.units import format_quantity
from .foreign import ForeignRecording, foreign_info

_HEADER = 128
_CHANNELS, _PITCH_MM, _RATE_KHZ, _FREQUENCY_KHZ, _DELAY_US, _TRACES, _SAMPLES = 0, 1, 2, 3, 5, 10, 11
_MOST_CHANNELS, _MOST_SAMPLES = 128, 65536
_SLOWNESS = np.linspace(1 / 4000, 1 / 800, 1600)  # s/m; shear waves in concrete, rock and plastics


def is_mira(start: bytes) -> bool:
    """The format has no signature, but its header must have one trace for each pair of channels."""
    words = np.frombuffer(start[:_HEADER].ljust(_HEADER, b"\xff"), "<i4").tolist()
    channels = words[_CHANNELS]
    return 2 <= channels <= _MOST_CHANNELS and words[_TRACES] == channels * (channels - 1) // 2


def open_mira(path: Path) -> Recording:
    with path.open("rb") as file:
        words = np.frombuffer(file.read(_HEADER).ljust(_HEADER, b"\0"), "<i4").tolist()
        count, length, size = words[_TRACES], words[_SAMPLES], path.stat().st_size
        if not 16 <= length <= _MOST_SAMPLES or size < _HEADER + 2 * count * length:
            raise FileError(
                f"{path}: claims {count} traces of {length} samples, which its {size} bytes do not hold"
            )
        samples = np.frombuffer(file.read(2 * count * length), ">i2").reshape(count, length).astype(np.int16)
    if min(words[_RATE_KHZ], words[_PITCH_MM], words[_FREQUENCY_KHZ]) <= 0:
        raise FileError(f"{path}: its header gives no pitch, sampling rate or frequency")
    pairs = imaging.Pairs(*np.triu_indices(words[_CHANNELS], 1))
    timebase = imaging.Timebase(words[_RATE_KHZ] * 1e3, 0.0, length)
    offsets = (pairs.receive - pairs.transmit) * words[_PITCH_MM] * 1e-3
    speed = format_quantity(_direct_speed(samples, offsets, timebase), "m/s", 4)
    probe = {"frequency": f"{words[_FREQUENCY_KHZ]} kHz", "delay": f"{words[_DELAY_US]} us"}
    tables = {
        "probe": {**probe, "elements": words[_CHANNELS], "pitch": f"{words[_PITCH_MM]} mm"},
        "part": {"layers": [{"speed": speed}], "wave": "sh", "free": "top"},
        "imaging": {"method": "rtm"},
    }
    info = foreign_info(
        path,
        tables,
        raster=STATIONARY,
        firing=pairs,
        timebase=timebase,
        coding=Coding(dtype="int16", unit="a.u."),
    )
    return ForeignRecording(path, info, lambda _: samples)


def _direct_speed(
    samples: NDArray[np.int16], offsets: NDArray[np.float64], timebase: imaging.Timebase
) -> float:
    """The file holds no speed, so take the one at which the wave along the surface stacks up best."""
    traces = samples - samples.mean(axis=1, keepdims=True)
    traces /= np.maximum(np.abs(traces).max(axis=1, keepdims=True), 1)
    distances = np.unique(offsets)
    gathers = [traces[offsets == distance].sum(axis=0) for distance in distances]
    times = timebase.times

    def power(slowness: float) -> float:
        moved = (
            np.interp(times + slowness * d, times, trace, right=0)
            for d, trace in zip(distances, gathers, strict=True)
        )
        return float(np.abs(sum(moved)).max())

    return float(1 / max(_SLOWNESS, key=power))
