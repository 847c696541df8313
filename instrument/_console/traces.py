"""One A-scan made ready to draw: its curve, and what each gate reads on it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.depths import INTERFACE, depth_below_interface
from .._setup import Setup
from .._setup.channels import ECHO
from .._setup.processing import GateSection

FORMS = RF, RECTIFIED, ENVELOPE, SPECTRUM = "RF", "Rectified", "Envelope", "Spectrum"
SPECTRUM_FLOOR = -80.0
_PROBE = "/"  # a name that no gate of a set-up can have


@dataclass(frozen=True, eq=False)
class Trace:
    """``clip`` holds the values at which the digitizer saturates, in the ``unit`` of ``values``.

    ``shows_face`` says that the record holds the front wall, from which depths then count.
    ``channels`` holds each ``channel`` that its gates may have: its name, and for the first one None too.
    """

    values: NDArray[np.float32]
    timebase: imaging.Timebase
    clip: tuple[float, float] | None
    unit: str
    scale: imaging.DepthScale | None
    shows_face: bool = False
    channels: tuple[str | None, ...] = (None, ECHO)
    one_way: bool = False


@dataclass(frozen=True, eq=False)
class Analysis:
    """``x`` is in µs, or for a spectrum in MHz. ``times`` has each gate's echo, and the interface.

    ``depths`` has each gate's echo below the face, as the depth map does.
    """

    trace: Trace
    form: str
    x: NDArray[np.floating]
    y: NDArray[np.floating]
    readings: dict[str, imaging.GateMaps]
    times: dict[str, float]
    depths: dict[str, float]


def analyse(trace: Trace, form: str, gating: Setup) -> Analysis:
    """The curve carries the time gain, so that it can be read against the gates' thresholds."""
    timebase, gain = trace.timebase, gating.time_gain.time_gain() if gating.time_gain else None
    # A gate two samples wide on the interface tells where that is.
    probe = imaging.Gate(_PROBE, -1 / timebase.rate, 1 / timebase.rate, follow=INTERFACE)
    gates = [probe, *(section.gate() for section in _gates_on(trace, gating))]
    medium = None if trace.scale is None or trace.one_way else trace.scale.medium
    readings = imaging.apply_gates(
        trace.values, timebase, gates, medium=medium, clip=trace.clip, time_gain=gain
    )
    interface = float(readings.pop(_PROBE).time)
    times = {INTERFACE: math.nan if trace.one_way else interface}
    times |= {name: float(reading.time) for name, reading in readings.items()}
    depths = {name: _depth(trace, gating, readings, name) for name in readings}
    values = np.nan_to_num(trace.values)
    if form != RF or gain:  # the plain RF trace keeps its offset, to be seen against the digitizer's range
        values = values - np.median(values)
    if form == SPECTRUM:
        magnitude = np.abs(np.fft.rfft(values - values.mean(), 2 * values.size))
        level = 20 * np.log10(np.maximum(magnitude / (magnitude.max() or 1), 10 ** (SPECTRUM_FLOOR / 20)))
        return Analysis(
            trace, form, np.fft.rfftfreq(2 * values.size, 1e6 / timebase.rate), level, readings, times, depths
        )
    curve = values if form == RF else np.abs(values) if form == RECTIFIED else imaging.envelope(values)
    zero = times[INTERFACE] if gain and gain.from_interface else 0.0
    gained = curve * gain.factors(timebase.times - zero) if gain and np.isfinite(zero) else curve
    return Analysis(trace, form, timebase.times * 1e6, gained, readings, times, depths)


def _gates_on(trace: Trace, gating: Setup) -> list[GateSection]:
    """The gates that can be read on this trace alone: those of its channel that follow no other's."""
    gates = [gate for gate in gating.gates if gate.channel in trace.channels]
    for _ in gating.gates:
        known = {None, *(gate.name for gate in gates), None if trace.one_way else INTERFACE}
        gates = [gate for gate in gates if gate.follow in known]
    return gates


def _depth(trace: Trace, gating: Setup, readings: dict[str, imaging.GateMaps], name: str) -> float:
    if trace.one_way:
        return math.nan
    if trace.scale is not None and not trace.shows_face:
        return float(trace.scale.depth(readings[name].time))
    return float(depth_below_interface(gating.gates, name, lambda gate, kind: readings[gate].thickness))
