"""What a gate is, and the order and form in which a set of gates is measured."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .._model.nouns import Medium, Timebase

INTERFACE = "interface"
INTERFACE_FRACTION = 0.25  # of the trace's largest value
INTERFACE_OVER_NOISE = 4.0  # times the largest value in the trace's quietest eighth
_FIRING_RINGS_FOR = 10e-6

_MODES = ("peak", "first-peak", "crossing")
_SIGNALS = ("rectified", "envelope")
FIRST_PEAK, CROSSING = _MODES.index("first-peak"), _MODES.index("crossing")


class Flag(IntEnum):
    """The state of one pixel of a gate's maps.

    Attributes:
        OK: An echo was measured.
        UNSCANNED: There is no trace, or it is not all finite.
        NO_ECHO: No echo was found in the gate, or in one that it follows.
        SATURATED: The signal is clipped, so the true amplitude may be larger.
    """

    OK = 0
    UNSCANNED = 1
    NO_ECHO = 2
    SATURATED = 3


@dataclass(frozen=True)
class Gate:
    """A time window in which one echo is measured.

    Attributes:
        name: The key of its maps.
        start, end: In s after the firing, or after the echo that it follows.
        follow: The name of another gate, or "interface": the first strong echo of the trace, unless a gate
            has that name.
        mode: "peak" picks the largest echo, "first-peak" the first that reaches the threshold, and "crossing"
            the moment that the signal reaches it. Both peak modes time the centre of the echo's envelope.
        threshold: In V. With 0, "first-peak" and "crossing" use half the gate's largest value.
        signal: What amplitude and threshold refer to: "rectified" or "envelope".
    """

    name: str
    start: float
    end: float
    _: KW_ONLY
    follow: str | None = None
    mode: Literal["peak", "first-peak", "crossing"] = "peak"
    threshold: float = 0.0
    signal: Literal["rectified", "envelope"] = "rectified"

    def __post_init__(self) -> None:
        if not self.name:
            raise ValueError("a gate needs a name")
        if not (math.isfinite(self.start) and math.isfinite(self.end) and self.start < self.end):
            raise ValueError(
                f"gate {self.name!r} must end after it starts, at finite times; "
                f"it runs from {self.start:g} s to {self.end:g} s"
            )
        if not (math.isfinite(self.threshold) and self.threshold >= 0):
            raise ValueError(f"gate {self.name!r} needs a threshold of 0 V or more, not {self.threshold!r}")
        for key, value, allowed in (("mode", self.mode, _MODES), ("signal", self.signal, _SIGNALS)):
            if value not in allowed:
                raise ValueError(f"gate {self.name!r} has {key} {value!r}; use one of {', '.join(allowed)}")


@dataclass(frozen=True)
class TimeGain:
    """Time-corrected gain.

    Attributes:
        points: Pairs of (s, dB) in order of time. The gain is straight in dB between them, and level beyond.
        from_interface: Whether the times count from the interface echo, and not from the firing.
    """

    points: tuple[tuple[float, float], ...]
    _: KW_ONLY
    from_interface: bool = False

    def __post_init__(self) -> None:
        points = tuple((float(time), float(gain)) for time, gain in self.points)
        object.__setattr__(self, "points", points)
        if not points or not all(math.isfinite(time) and abs(gain) <= 200 for time, gain in points):
            raise ValueError(
                "a time gain needs one or more points, with finite times and gains within 200 dB"
            )
        if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
            raise ValueError("the points of a time gain must be in order of increasing time")

    def factors(self, times: NDArray[np.floating]) -> NDArray[np.float64]:
        """The factor on amplitude, 10^(dB / 20).

        Args:
            times: In s, counted as the points are. The result has their shape.
        """
        return np.asarray(10 ** (np.interp(times, *np.array(self.points).T) / 20))


def check_gates(gates: Sequence[Gate]) -> None:
    """Check that gates can be measured together.

    Args:
        gates: All of them, in any order.

    Raises:
        ValueError: Names repeat, or a gate follows an unknown gate or, through others, itself.
    """
    names = [gate.name for gate in gates]
    for gate in gates:
        if names.count(gate.name) > 1:
            raise ValueError(f"two gates are named {gate.name!r}; give each its own name")
        lineage(gate, gates)


def lineage(gate: Gate, gates: Sequence[Gate]) -> list[Gate]:
    """``gate``, the gate it follows, and so on. The last is fixed or follows the automatic interface."""
    named = {other.name: other for other in gates}
    chain = [gate]
    while (follow := chain[-1].follow) is not None and (follow in named or follow != INTERFACE):
        if follow not in named:
            choices = ", ".join(map(repr, sorted({*named, INTERFACE} - {chain[-1].name})))
            raise ValueError(f"gate {chain[-1].name!r} follows {follow!r}, which is not one of {choices}")
        names = [link.name for link in chain]
        if follow in names:
            raise ValueError(f"gates follow each other in a circle: {' -> '.join([*names, follow])}")
        chain.append(named[follow])
    return chain


def water_path(medium: Medium) -> float:
    """The nominal depth of the part's front wall; 0 if the medium has a single layer."""
    return (medium.layers[0].thickness or 0.0) if len(medium.layers) > 1 else 0.0


def front_wall_time(medium: Medium) -> float:
    """The nominal time of the echo from the part's front wall."""
    return 2 * water_path(medium) / medium.layers[0].speed


def plan_gates(
    gates: Sequence[Gate], timebase: Timebase, medium: Medium | None, time_gain: TimeGain | None
) -> tuple[dict[str, int], NDArray[np.float64]]:
    """The row of each name, the interface included, and a table in which leaders come before their followers.

    The columns are the leader's row (or -1), start and end in samples, mode, threshold, and whether to use
    the envelope, the time gain and the automatic threshold; then the latest sample to which the start may
    give way to a transmit pulse that still rings.
    """
    check_gates(gates)
    automatic = all(gate.name != INTERFACE for gate in gates)
    ringing = 0.0
    if automatic:
        blind = min(front_wall_time(medium) / 2, _FIRING_RINGS_FOR) if medium else 0.0
        if medium and timebase.delay < blind:
            ringing = (min(0.9 * front_wall_time(medium), 2 * blind) - timebase.delay) * timebase.rate
        gates = [*gates, Gate(INTERFACE, blind, max(timebase.end, blind) + 1.0, mode="first-peak")]
    surface = lineage(next(gate for gate in gates if gate.name == INTERFACE), gates)
    ordered = sorted(gates, key=lambda gate: (gate not in surface, len(lineage(gate, gates))))
    rows = {gate.name: row for row, gate in enumerate(ordered)}
    table = []
    for gate in ordered:
        zero = timebase.delay if gate.follow is None else 0.0
        gained = time_gain is not None and not (gate in surface and (automatic or time_gain.from_interface))
        table.append(
            (
                -1 if gate.follow is None else rows[gate.follow],
                (gate.start - zero) * timebase.rate,
                (gate.end - zero) * timebase.rate,
                _MODES.index(gate.mode),
                gate.threshold,
                gate.signal == "envelope",
                gained,
                automatic and gate.name == INTERFACE,
                ringing if gate.name == INTERFACE else 0.0,
            )
        )
    return rows, np.array(table, dtype=np.float64)
