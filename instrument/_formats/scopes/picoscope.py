"""The MATLAB files that PicoScope saves: a vector of volts for each channel, and the times of all."""

import functools
import math

import numpy as np

from ..._setup.data import DataSection
from ..variables import Variables, numbers
from .trace import Source, Trace, sampled, within_range

_INPUTS = tuple("ABCDEFGH")
_UNEVEN = 0.3  # of a step


def is_picoscope(variables: Variables) -> bool:
    inputs = [variables[name].shape for name in _INPUTS if name in variables]
    timed = "Tinterval" in variables or "T" in variables
    return timed and bool(inputs) and all(math.prod(shape) == max(shape, default=0) > 1 for shape in inputs)


def picoscope_sources(variables: Variables, data: DataSection) -> list[Source]:
    names = [name for name in _INPUTS if name in variables]
    return [Source(name, functools.partial(_trace, variables, name, data)) for name in names]


def _trace(variables: Variables, name: str, data: DataSection) -> Trace:
    values = numbers(variables, name)
    if np.isnan(values).any():
        raise ValueError(f"channel {name} holds samples that are not numbers")
    if values.size < (promised := numbers(variables, "Length").max(initial=0)):
        raise ValueError(f"is cut short: channel {name} has {values.size:,} of {promised:,.0f} samples")
    notes: list[str] = []
    timebase = sampled(*_interval_and_start(variables, values.size), values.size, data, notes)
    samples, limits = within_range(values)
    return Trace(samples[None], timebase, True, limits, notes)


def _interval_and_start(variables: Variables, count: int) -> tuple[float, float]:
    if "Tinterval" in variables:
        interval = numbers(variables, "Tinterval")
        start = numbers(variables, "Tstart")
        if interval.size != 1 or start.size != 1:
            raise ValueError("must have one number in each of Tinterval and Tstart")
        return float(interval[0]), float(start[0])
    times = numbers(variables, "T")
    if times.size != count:
        raise ValueError(f"has {times.size:,} times in T for {count:,} samples")
    step = float(times[-1] - times[0]) / (count - 1)
    if not np.abs(times - times[0] - step * np.arange(count)).max() < _UNEVEN * step:
        raise ValueError("its times T do not rise in even steps; record without equivalent-time sampling")
    return step, float(times[0])
