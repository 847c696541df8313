"""One channel of an oscilloscope's file, whatever its format."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Timebase

from ..._setup.data import DataSection

SAME_RATE = 1e-3


@dataclass(frozen=True)
class Trace:
    """``samples`` are (segments, time). ``timebase`` starts when the file says, whatever the set-up's delay.

    Samples at or beyond ``limits`` (lowest, highest) are saturated.
    """

    samples: NDArray[np.floating]
    timebase: Timebase
    in_volts: bool
    limits: tuple[float, float] | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Source:
    """A channel that is decoded when it is wanted. ``label`` is unique in its file."""

    label: str
    read: Callable[[], Trace]


def sampled(interval: float, start: float, count: int, data: DataSection, notes: list[str]) -> Timebase:
    """The file's time base, at the set-up's rate if that gives one."""
    if not (np.isfinite([interval, start]).all() and interval > 0):
        raise ValueError(f"claims samples {interval:g} s apart from {start:g} s")
    if data.rate and abs(interval * data.rate - 1) > SAME_RATE:
        notes.append(
            f"the file is sampled at {1e-6 / interval:.6g} MHz, "
            f"but [data] rate = {data.rate / 1e6:g} MHz is used"
        )
    return Timebase(data.rate or float(f"{1 / interval:.7g}"), start, count)


def decoded(
    codes: NDArray[Any], gain: float, offset: float
) -> tuple[NDArray[np.float32], tuple[float, float] | None]:
    """codes * gain + offset, and the limits of that. A word may hold only 8 bits, at its top."""
    if not (np.isfinite([gain, offset]).all() and gain):
        raise ValueError(f"claims that its samples have the scale {gain:g} and offset {offset:g}")

    def volts(values: NDArray[Any]) -> NDArray[np.float32]:
        return (values.astype(np.float64) * gain + offset).astype(np.float32)

    if codes.dtype.kind == "f":
        return volts(codes), None
    step = 256 ** (codes.dtype.itemsize - 1)
    lowest, highest = np.sort(volts(np.iinfo(codes.dtype).min + step * np.array([1, 255])))
    return volts(codes), (float(lowest), float(highest))


def within_range(samples: NDArray[np.floating]) -> tuple[NDArray[np.floating], tuple[float, float] | None]:
    """PicoScope writes infinity for a sample that is over range. It becomes the largest of the others."""
    over = np.isinf(samples)
    if not over.any():
        return samples, None
    level = float(np.float32(np.abs(samples[~over]).max(initial=0.0)))
    if not level:
        raise ValueError("holds no signal but samples that are over range")
    return np.clip(samples, -level, level), (-level, level)
