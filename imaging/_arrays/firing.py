"""How the traces of an array's frame were fired: element by element, or as plane waves."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import Medium, Probe

Doubles = NDArray[np.float64]

DELAY_TOLERANCE = 0.25  # periods by which a delay may miss a plane wave


@dataclass(frozen=True, eq=False, init=False)
class Pairs:
    """A matrix capture. Any subset of the pairs of elements will do, in any order.

    Attributes:
        transmit: The element, from 0, that sent each trace: shape (traces,).
        receive: The element that received it: shape (traces,).
    """

    transmit: NDArray[np.int64]
    receive: NDArray[np.int64]

    def __init__(self, transmit: ArrayLike, receive: ArrayLike) -> None:
        for name, given in (("transmit", transmit), ("receive", receive)):
            indices = _row(name, given, np.size(transmit), "trace")
            if (indices < 0).any() or (indices % 1).any():
                raise ValueError(f"{name} must hold element indices: whole numbers from 0")
            _keep(self, name, indices.astype(np.int64))

    @classmethod
    def full(cls, count: int) -> "Pairs":
        """Every pair of elements, with the receiver running fastest.

        Args:
            count: The number of elements. There are count^2 pairs.
        """
        return cls(*np.divmod(np.arange(count * count), count))

    @classmethod
    def half(cls, count: int) -> "Pairs":
        """The pairs with receiver >= transmitter, with the receiver running fastest.

        Args:
            count: The number of elements. There are count (count + 1) / 2 pairs.
        """
        return cls(*np.triu_indices(count))


@dataclass(frozen=True, eq=False, init=False)
class PlaneWaves:
    """W plane waves, each received by all E elements. The traces are (W * E, t), wave by wave.

    Attributes:
        polar: Each wave's angle from z in the part, in rad: shape (W,). It may be negative. The part is the
            second layer, or the only one.
        azimuth: Each wave's angle from x towards y, in rad: shape (W,).
        delays: When each element fired, in s after time zero: shape (W, E).
        gains: The linear gain that each wave was recorded with: shape (W,). Imaging divides it out.
    """

    polar: Doubles
    azimuth: Doubles
    delays: Doubles
    gains: Doubles

    def __init__(
        self, polar: ArrayLike, azimuth: ArrayLike, delays: ArrayLike, gains: ArrayLike = 1.0
    ) -> None:
        table = _delay_table(delays)
        _keep(self, "delays", table)
        for name, given in (("polar", polar), ("azimuth", azimuth), ("gains", gains)):
            _keep(self, name, _row(name, given, len(table), "wave"))
        if (self.gains <= 0).any():
            raise ValueError("the gains are linear factors above zero, not decibels")

    @classmethod
    def steered(
        cls,
        probe: Probe,
        medium: Medium,
        polar: ArrayLike,
        azimuth: ArrayLike = 0.0,
        *,
        gains: ArrayLike = 1.0,
    ) -> "PlaneWaves":
        """The waves in these directions, each with its first element firing at time zero.

        Args:
            probe: The array.
            medium: The layers, whose speeds turn the angles into delays by Snell's law.
            polar, azimuth, gains: As in `PlaneWaves`: shape (W,), or one number for all waves.

        Raises:
            ValueError: A wave is beyond the critical angle, or a linear array is steered along y.
        """
        count = max(np.size(polar), np.size(azimuth))
        polar, azimuth = _row("polar", polar, count, "wave"), _row("azimuth", azimuth, count, "wave")
        delays = slowness(probe, medium, polar, azimuth) @ centres(probe).T
        return cls(polar, azimuth, delays - delays.min(axis=1, keepdims=True), gains)

    @classmethod
    def from_delays(
        cls, probe: Probe, medium: Medium, delays: ArrayLike, *, gains: ArrayLike = 1.0
    ) -> "PlaneWaves":
        """The waves that given delays launch, by a least-squares fit over the live elements.

        Args:
            probe: The array.
            medium: The layers, whose speeds turn the delays into angles by Snell's law.
            delays, gains: As in `PlaneWaves`.

        Raises:
            ValueError: A wave is beyond the critical angle, or its delays miss a plane wave by over a quarter
                of the probe's period, where its frequency is known.
        """
        table = _delay_table(delays, probe)
        along, across = _fit(table, probe, np.zeros((len(table), 2)))[0].T * part_speed(medium)
        sines = np.hypot(along, across)
        if sines.max() >= math.sin(steepest_polar(medium)):
            raise ValueError(f"the delays of wave {sines.argmax()} steer it {_beyond_critical(medium)}")
        if is_linear(probe):
            return cls(np.arcsin(along), 0.0, table, gains)
        return cls(np.arcsin(sines), np.arctan2(across, along) * (sines > 1e-9), table, gains)


def centres(probe: Probe) -> Doubles:
    """The centres (E, 2) of an array's elements."""
    if not probe.elements:
        raise ValueError("the probe has no elements; describe an array, as Probe.linear and Probe.matrix do")
    return np.array(probe.elements)


def live(probe: Probe) -> NDArray[np.bool_]:
    """Whether each element works."""
    return ~np.isin(np.arange(len(probe.elements)), probe.dead)


def is_linear(probe: Probe) -> bool:
    """Whether the elements lie in one row along x."""
    width, height = np.ptp(centres(probe), axis=0)
    return bool(height <= 1e-4 * width)


def part_layer(medium: Medium) -> int:
    """The layer in which angles are given: the one under the water, if there is any."""
    return min(1, len(medium.layers) - 1)


def part_speed(medium: Medium) -> float:
    return medium.layers[part_layer(medium)].speed


def steepest_polar(medium: Medium) -> float:
    """The angle in the part that no wave from the probe reaches."""
    return math.asin(min(part_speed(medium) / medium.layers[0].speed, 1))


def slowness(probe: Probe, medium: Medium, polar: Doubles, azimuth: Doubles) -> Doubles:
    """The slowness (W, 2) of each wave along x and y, which Snell's law keeps the same in every layer."""
    steepest = float(np.abs(polar).max())
    if steepest >= steepest_polar(medium) - 1e-9:
        raise ValueError(f"{math.degrees(steepest):.4g} degrees in the part is {_beyond_critical(medium)}")
    sines = np.sin(polar)[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1)
    if is_linear(probe):
        if np.abs(sines[:, 1]).max() > 1e-4:
            raise ValueError("a linear array steers along x only; give an azimuth of 0")
        sines[:, 1] = 0
    return np.asarray(sines / part_speed(medium))


def wavefronts(waves: PlaneWaves, probe: Probe, medium: Medium) -> tuple[Doubles, Doubles]:
    """Each wave's slowness (W, 2), and the time (W,) at which it leaves the probe's origin.

    Both follow from the delays, which stay true when the part's sound speed is corrected after firing.
    """
    stated = slowness(probe, medium, waves.polar, waves.azimuth)
    lateral, starts = _fit(_delay_table(waves.delays, probe), probe, stated)
    errors = np.hypot(*(lateral - stated).T) - 0.5 * np.hypot(*stated.T)
    if errors.max() * part_speed(medium) > 0.05:
        raise ValueError(
            f"the delays of wave {errors.argmax()} do not steer it in the direction given; "
            "check the medium and the order of the elements, or use PlaneWaves.from_delays"
        )
    return lateral, starts


def _fit(delays: Doubles, probe: Probe, guess: Doubles) -> tuple[Doubles, Doubles]:
    """The slowness nearest ``guess``, and the start, of the plane waves that best fit ``delays`` (W, E)."""
    alive = live(probe)
    places = centres(probe)[alive] * (1, not is_linear(probe))
    rest = delays[:, alive] - guess @ places.T
    rest -= rest.mean(axis=1, keepdims=True)
    lateral = guess + np.linalg.lstsq(places - places.mean(axis=0), rest.T, rcond=1e-6)[0].T
    starts = delays[:, alive] - lateral @ places.T
    misses = np.abs(starts - starts.mean(axis=1, keepdims=True)).max(axis=1)
    if probe.frequency is not None and misses.max() * probe.frequency > DELAY_TOLERANCE:
        raise ValueError(
            f"the delays of wave {misses.argmax()} are not those of a plane wave: "
            f"they miss the nearest one by {misses.max() * 1e9:.3g} ns"
        )
    return lateral, starts.mean(axis=1)


def _beyond_critical(medium: Medium) -> str:
    ratio = medium.layers[0].speed / part_speed(medium)
    if ratio == 1:
        return "beyond the critical angle of 90 degrees, at which the wave runs along the surface"
    return (
        f"beyond the critical angle, which is {math.degrees(steepest_polar(medium)):.3g} degrees in the "
        f"part and {math.degrees(math.asin(min(ratio, 1))):.3g} degrees in the first layer"
    )


def _row(name: str, given: ArrayLike, count: int, item: str) -> Doubles:
    values = np.array(given, dtype=np.float64)
    if not count or values.shape not in ((), (count,)) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one row with a finite value for each {item}, and not empty")
    return np.full(count, values)


def _delay_table(delays: ArrayLike, probe: Probe | None = None) -> Doubles:
    table = np.array(delays, dtype=np.float64)
    if table.ndim != 2 or not table.size or not np.isfinite(table).all():
        raise ValueError("the delays must be finite times in seconds, of shape (waves, elements)")
    if probe is not None and table.shape[1] != len(centres(probe)):
        raise ValueError(f"the delays are for {table.shape[1]} elements; the probe has {len(probe.elements)}")
    return table


def _keep(firing: object, name: str, values: NDArray[np.number]) -> None:
    values.flags.writeable = False
    object.__setattr__(firing, name, values)
