"""Gates: from A-scans to maps of amplitude, time of flight, depth and thickness."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.depths import DepthScale
from .._model.nouns import Medium, Timebase
from .gate import INTERFACE, Gate, TimeGain, front_wall_time, lineage, plan_gates

_BLOCK_SAMPLES = 1 << 17


@dataclass(frozen=True, eq=False)
class GateMaps:
    """One gate's value for each trace. Maps have the traces' shape without time, and NaN for no echo.

    Attributes:
        amplitude: In V.
        time: In s after the firing.
        depth: From the probe face, in m.
        thickness: From the followed echo, or from the interface echo for a fixed gate, in m.
        flags: A `Flag` as uint8. The other maps are float32.
        face_time: The time of the echo that this gate takes for the front wall, in s after the firing.
    """

    amplitude: NDArray[np.float32]
    time: NDArray[np.float32]
    depth: NDArray[np.float32]
    thickness: NDArray[np.float32]
    flags: NDArray[np.uint8]
    face_time: NDArray[np.float32] = field(default_factory=lambda: np.array(np.nan, np.float32))


def apply_gates(
    traces: ArrayLike,
    timebase: Timebase,
    gates: Sequence[Gate],
    *,
    medium: Medium | None = None,
    scale: float = 1.0,
    offset: float = 0.0,
    clip: tuple[float, float] | None = None,
    time_gain: TimeGain | None = None,
    pulse_delay: float = 0.0,
) -> dict[str, GateMaps]:
    """Measure the echo in each gate of each trace.

    Args:
        traces: Real codes, shape (..., t). A trace that is not all finite is unscanned.
        timebase: The times of the samples.
        gates: What to measure.
        medium: The layers. Without them, depth and thickness are NaN.
        scale, offset: Volts are ``code * scale + offset``.
        clip: The lowest and the highest code. Codes at or beyond them are saturated.
        time_gain: A gain that counts in amplitudes and thresholds.
        pulse_delay: In s. Depths leave it out, as a focused image does; times and gates include it.

    Returns:
        Maps of shape (...) under each gate's name.

    Raises:
        ValueError: The traces do not fit the time base, the scale, offset or clip is not usable, or
            `check_gates` refuses the gates.

    Example:
        A plate of 12 mm under 30 mm of water.

        >>> import numpy as np
        >>> from echotank.imaging import Gate, Layer, Medium, Timebase, apply_gates
        >>> timebase = Timebase(rate=100e6, delay=35e-6, samples=1500)
        >>> t = timebase.times - np.array([[40e-6], [44e-6]])
        >>> trace = [1.0, 0.4] @ (np.exp(-((t / 0.2e-6) ** 2)) * np.cos(2 * np.pi * 5e6 * t))
        >>> gate = Gate("back", 2e-6, 6e-6, follow="interface")
        >>> medium = Medium((Layer(1500, 0.030), Layer(6000)))
        >>> back = apply_gates([trace], timebase, [gate], medium=medium)["back"]
        >>> print(f"{back.amplitude[0]:.2f} V, {back.thickness[0]:.4f} m")
        0.40 V, 0.0120 m
    """
    codes = np.asarray(traces)
    if codes.dtype.kind not in "iuf" or codes.shape[-1:] != (timebase.samples,):
        raise ValueError(
            f"traces must be real numbers with the time base's {timebase.samples} samples on the last axis, "
            f"not {codes.dtype} of shape {codes.shape}"
        )
    if not (math.isfinite(scale) and scale != 0 and math.isfinite(offset)):
        raise ValueError(
            f"scale and offset must be finite, and scale not zero; they are {scale} and {offset}"
        )
    if clip is not None and not clip[0] < clip[1]:
        raise ValueError(f"clip must be the lowest and then the highest code, not {clip!r}")
    if not gates:
        return {}

    rows, plan = plan_gates(gates, timebase, medium, time_gain)
    floor, ceiling = clip or (-math.inf, math.inf)
    least_noise = 0.0 if codes.dtype.kind == "f" else abs(scale)
    conversion = (float(scale), float(offset), float(floor), float(ceiling), float(least_noise))
    gain_leader = rows[INTERFACE] if time_gain and time_gain.from_interface else -1
    found = _measure(codes, conversion, plan, _gains(time_gain, timebase), gain_leader)

    times = {name: timebase.delay + found[..., row, 1] / timebase.rate for name, row in rows.items()}
    depths = None if medium is None else DepthScale(medium, pulse_delay=pulse_delay)
    maps = {}
    for gate in gates:
        surface = None if medium is None else _surface_name(gate, gates, medium)
        depth, thickness = _distances(gate, surface, times, depths)
        amplitude, flags = found[..., rows[gate.name], 0], found[..., rows[gate.name], 2]
        maps[gate.name] = GateMaps(
            np.array(amplitude, np.float32),
            np.array(times[gate.name], np.float32),
            np.array(depth, np.float32),
            np.array(thickness, np.float32),
            np.array(flags, np.uint8),
            np.array(times[surface or INTERFACE], np.float32),
        )
    return maps


def gate_depths(
    gate: Gate,
    gates: Sequence[Gate],
    timebase: Timebase,
    medium: Medium,
    *,
    pulse_delay: float = 0.0,
    face_time: float | None = None,
) -> tuple[float, float]:
    """The first and last z, in m from the probe face, at which a focused image shows what a gate holds.

    The interface echo is taken to come from the face (from the start of the record if there is only one
    layer), and the echo in any other followed gate from the first layer boundary or back wall inside that
    gate, or else from its middle.

    Args:
        gate: The gate in question.
        gates: All gates, among them those that it follows.
        timebase: The times of the samples.
        medium, pulse_delay, face_time: As in `DepthScale`, with the times in s.
    """
    scale = DepthScale(medium, pulse_delay=pulse_delay, face_time=face_time)
    chain = lineage(gate, gates)
    bottoms = np.cumsum([layer.thickness for layer in medium.layers if layer.thickness])
    walls = scale.time_at_depth(bottoms - scale.water_path)
    face = float(scale.time_at_depth(0.0)) if scale.water_path else timebase.delay
    origin = face if chain[-1].follow else 0.0
    for leader in reversed(chain[1:]):
        start, end = origin + leader.start, origin + leader.end
        if leader.name == INTERFACE and scale.water_path:
            origin = face
        else:
            origin = next((float(wall) for wall in walls if start <= wall <= end), (start + end) / 2)
    return float(scale.z(origin + gate.start)), float(scale.z(origin + gate.end))


def _gains(time_gain: TimeGain | None, timebase: Timebase) -> NDArray[np.float32]:
    if time_gain is None:
        return np.ones(1, np.float32)
    zero = 0.0 if time_gain.from_interface else timebase.delay
    times = zero + np.arange(-timebase.samples, timebase.samples + 1) / timebase.rate
    return time_gain.factors(times).astype(np.float32)


def _measure(
    codes: NDArray[np.generic],
    conversion: tuple[float, float, float, float, float],
    plan: NDArray[np.float64],
    gains: NDArray[np.float32],
    gain_leader: int,
) -> NDArray[np.float64]:
    """Amplitude, time in samples and flag: shape (..., rows of the plan, 3)."""
    from .gate_kernel import gate_traces, workspace

    samples = codes.shape[-1]
    flat = codes.reshape(-1, samples)
    found = np.empty((len(flat), len(plan), 3))
    work = workspace(samples)
    # Every input passes through one small float32 buffer, so the kernel is compiled once for all types.
    step = max(_BLOCK_SAMPLES // samples, 1)
    buffer = np.empty((min(step, len(flat)), samples), np.float32)
    for first in range(0, len(flat), step):
        block = buffer[: len(flat) - first]
        block[:] = flat[first : first + step]
        gate_traces(block, conversion, plan, gains, gain_leader, work, found[first : first + step])
    return found.reshape(*codes.shape[:-1], len(plan), 3)


def _distances(
    gate: Gate, surface: str | None, times: dict[str, NDArray[np.float64]], scale: DepthScale | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The distance from the probe and the thickness of a gate's echoes. ``surface`` names its front wall."""
    time = times[gate.name]
    if scale is None:
        return np.full_like(time, np.nan), np.full_like(time, np.nan)
    face = times[surface or INTERFACE]
    measured = replace(scale, face_time=face) if surface or gate.follow is None else scale
    below = measured.depth(time)
    thickness = below - measured.depth(times[gate.follow]) if gate.follow else below
    if surface is None:
        return scale.z(time), thickness
    water_path = (face - scale.pulse_delay) * scale.medium.layers[0].speed / 2
    return water_path + below, thickness


def _surface_name(gate: Gate, gates: Sequence[Gate], medium: Medium) -> str | None:
    """Which echo, among ``gate`` and those it follows, is the front wall, if any is.

    It is the interface, or else a followed fixed gate that opens in the water.
    """
    chain = lineage(gate, gates)
    root = chain[-1]
    if root.follow or any(link.name == INTERFACE for link in chain):
        return INTERFACE
    followed = any(other.follow == root.name for other in gates)
    return root.name if followed and root.start <= front_wall_time(medium) else None
