"""The nouns every method shares: time base, medium, probe and image."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray


def require_positive(name: str, value: float) -> None:
    """Raise ValueError unless ``value`` is finite and above zero."""
    if not (math.isfinite(value) and value > 0):
        raise ValueError(f"{name} must be a finite number above zero, not {value!r}")


@dataclass(frozen=True)
class Timebase:
    """Sample ``i`` of a trace was taken ``delay + i / rate`` seconds after the firing.

    Attributes:
        rate: The sampling rate, in Hz.
        delay: The time of the first sample, in s. It may be negative.
        samples: The number of samples in a trace.
    """

    rate: float
    delay: float
    samples: int

    def __post_init__(self) -> None:
        require_positive("the sampling rate", self.rate)
        require_positive("the number of samples", self.samples)
        if not math.isfinite(self.delay):
            raise ValueError(f"the delay must be finite, not {self.delay!r}")

    @property
    def times(self) -> NDArray[np.float64]:
        """The time of each sample, in seconds after the firing."""
        return self.delay + np.arange(self.samples, dtype=np.float64) / self.rate

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return self.delay + (self.samples - 1) / self.rate


@dataclass(frozen=True)
class Layer:
    """A flat layer.

    Attributes:
        speed: Its sound speed, in m/s.
        thickness: In m. Only the last layer of a medium may leave it out.
        density: In kg/m^3. Only the wave-equation methods use it.
    """

    speed: float
    thickness: float | None = None
    density: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_positive("a layer's sound speed", self.speed)
        if self.thickness is not None:
            require_positive("a layer's thickness", self.thickness)
        if self.density is not None:
            require_positive("a layer's density", self.density)


@dataclass(frozen=True)
class Medium:
    """The flat layers that the sound passes through.

    Attributes:
        layers: From the probe face down, the water first. The last one goes on below its thickness.
    """

    layers: tuple[Layer, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "layers", tuple(self.layers))
        if not self.layers:
            raise ValueError("a medium needs at least one layer")
        for number, layer in enumerate(self.layers[:-1], 1):
            if layer.thickness is None:
                raise ValueError(f"layer {number} needs a thickness; only the last layer may leave it out")

    @property
    def speeds(self) -> NDArray[np.float64]:
        """The sound speed of each layer, in m/s: shape (layers,)."""
        return np.array([layer.speed for layer in self.layers], dtype=np.float64)

    @property
    def tops(self) -> NDArray[np.float64]:
        """The depth of the top of each layer, in m: shape (layers,). The first is 0."""
        return np.cumsum([0.0, *(layer.thickness or 0.0 for layer in self.layers[:-1])])

    def echo_time(self, depth: float | NDArray[np.floating]) -> NDArray[np.float64]:
        """The time of the round trip straight down and back, in s: the sum of 2 d / c over the layers.

        Args:
            depth: From the probe face, in m. The result has its shape.
        """
        layer = layer_at(self, depth)
        return np.asarray(self._top_times()[layer] + 2 * (depth - self.tops[layer]) / self.speeds[layer])

    def depth(self, time: float | NDArray[np.floating]) -> NDArray[np.float64]:
        """The depth straight below the probe face, in m, from which an echo returns.

        Args:
            time: Of the round trip, in s. The result has its shape.
        """
        starts = self._top_times()
        layer = np.maximum(np.searchsorted(starts, time, side="right") - 1, 0)
        return np.asarray(self.tops[layer] + (time - starts[layer]) * self.speeds[layer] / 2)

    def _top_times(self) -> NDArray[np.float64]:
        return np.concatenate([[0.0], np.cumsum(2 * np.diff(self.tops) / self.speeds[:-1])])


def layer_at(medium: Medium, depth: ArrayLike) -> NDArray[np.intp]:
    """The index of the layer at each depth. The first layer goes on above the probe."""
    return np.asarray(np.maximum(np.searchsorted(medium.tops, np.asarray(depth), side="right") - 1, 0))


@dataclass(frozen=True)
class Probe:
    """A single flat circular transducer, or a flat array. What is not known stays None.

    Attributes:
        diameter: Of a single transducer, in m.
        frequency: The centre frequency, in Hz.
        elements: The centres (x, y) of an array's elements, in m from the probe's origin in the plane z = 0.
        element_size: The size of each along x and along y, in m.
        dead: The elements to leave out, counted from 0.
    """

    diameter: float | None = None
    frequency: float | None = None
    _: KW_ONLY
    elements: tuple[tuple[float, float], ...] = ()
    element_size: tuple[float, float] | None = None
    dead: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name, value in (("diameter", self.diameter), ("frequency", self.frequency)):
            if value is not None:
                require_positive(f"the probe's {name}", value)
        centres = np.array(self.elements, dtype=np.float64)
        if centres.size and not (centres.shape[1:] == (2,) and np.isfinite(centres).all()):
            raise ValueError("the elements are finite centres ((x, y), ...) in metres")
        object.__setattr__(self, "elements", tuple(map(tuple, centres.tolist())))
        if self.element_size is not None:
            if np.shape(self.element_size) != (2,):
                raise ValueError(f"the element size is (along x, along y), not {self.element_size!r}")
            for size in self.element_size:
                require_positive("the element size", size)
            object.__setattr__(self, "element_size", tuple(map(float, self.element_size)))
        for index in self.dead:
            if index not in range(len(centres)):
                raise ValueError(f"dead element {index} is not among the {len(centres)} elements, from 0")
        object.__setattr__(self, "dead", tuple(sorted({int(index) for index in self.dead})))
        if self.dead and len(self.dead) == len(centres):
            raise ValueError("every element of the probe is marked dead")

    @classmethod
    def linear(
        cls,
        count: int,
        pitch: float,
        *,
        frequency: float | None = None,
        element_size: tuple[float, float] | None = None,
        dead: Iterable[int] = (),
    ) -> "Probe":
        """A row of elements along x, centred on the origin.

        Args:
            count: The number of elements.
            pitch: The distance between their centres, in m.
            frequency, element_size, dead: As in `Probe`.
        """
        return cls.matrix((count, 1), pitch, frequency=frequency, element_size=element_size, dead=dead)

    @classmethod
    def matrix(
        cls,
        counts: tuple[int, int],
        pitch: float | tuple[float, float],
        *,
        frequency: float | None = None,
        element_size: tuple[float, float] | None = None,
        dead: Iterable[int] = (),
    ) -> "Probe":
        """A grid of elements, centred on the origin and numbered with x fastest.

        Args:
            counts: The number of elements along x and along y.
            pitch: The distance between their centres, in m: one for both axes, or (along x, along y).
            frequency, element_size, dead: As in `Probe`.
        """
        axes = []
        for count, step in zip(counts, np.broadcast_to(pitch, 2).tolist(), strict=True):
            if count < 1 or count % 1:
                raise ValueError(f"an element count is a whole number from 1 up, not {count!r}")
            require_positive("the pitch", step)
            axes.append((np.arange(count) - (count - 1) / 2) * step)
        elements = tuple((x, y) for y in axes[1] for x in axes[0])
        return cls(frequency=frequency, elements=elements, element_size=element_size, dead=tuple(dead))


@dataclass(frozen=True, eq=False)
class Image:
    """A focused image.

    Attributes:
        envelope: Its values as float32: shape (x, z) when ``y`` is None, else (y, x, z).
        x, y: The positions along those axes, in m.
        z: The depths from the probe face, in m.
    """

    envelope: NDArray[np.float32]
    x: NDArray[np.float64]
    y: NDArray[np.float64] | None
    z: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Reference:
    """The echo of a flat wall, with time counted from its geometric arrival.

    Attributes:
        samples: The echo, shape (t,). Its scale need not match the traces that it is correlated with.
        rate: Its sampling rate, in Hz, which need not match theirs either.
        delay: The time of the first sample after that arrival, in s.
    """

    samples: NDArray[np.floating]
    rate: float
    delay: float

    def __post_init__(self) -> None:
        samples = np.array(self.samples, dtype=np.float64)
        if samples.ndim != 1 or not np.isfinite(samples).all() or not samples.any():
            raise ValueError("a reference echo must be one row of finite samples, not all of them zero")
        Timebase(self.rate, self.delay, samples.size)
        object.__setattr__(self, "samples", samples)

    @property
    def timebase(self) -> Timebase:
        """The times of the samples, counted from the geometric arrival."""
        return Timebase(self.rate, self.delay, self.samples.size)


@dataclass(frozen=True, kw_only=True)
class Surface:
    """The flat front face of a part, as the probe sees it.

    Attributes:
        water_path: From the probe to the face, along the face's normal, in m.
        tilt_x, tilt_y: In rad, positive where the face falls away from the probe as that coordinate grows.
        x, y: The position of the probe at which ``water_path`` holds, in m.
        water_path_error: Its standard error, in m.
        tilt_x_error, tilt_y_error: Standard errors, in rad. One is infinite for a tilt that the positions
            could not show, and that tilt is then 0.
        residual: The scatter of the echoes about the plane, in m.
        coverage: The fraction of the traces that lie on it.
    """

    water_path: float
    tilt_x: float = 0.0
    tilt_y: float = 0.0
    x: float = 0.0
    y: float = 0.0
    water_path_error: float = 0.0
    tilt_x_error: float = 0.0
    tilt_y_error: float = 0.0
    residual: float = 0.0
    coverage: float = 1.0

    def __post_init__(self) -> None:
        require_positive("the water path", self.water_path)
        if not (abs(self.tilt_x) < math.pi / 4 and abs(self.tilt_y) < math.pi / 4):
            raise ValueError(f"tilts are in radians and below pi/4, not {self.tilt_x!r} and {self.tilt_y!r}")

    @property
    def slopes(self) -> tuple[float, float]:
        """How far the face drops per metre along x and along y."""
        return math.tan(self.tilt_x), math.tan(self.tilt_y)

    @property
    def tilt(self) -> float:
        """The angle between the face's normal and the probe's axis, in rad."""
        return math.atan(math.hypot(*self.slopes))

    def water_path_at(self, x: ArrayLike, y: ArrayLike | None = None) -> NDArray[np.float64]:
        """The water path, in m, with the probe at other positions.

        Args:
            x, y: In m. They broadcast against each other, and None stands for the surface's own ``y``.
        """
        along, across = self.slopes
        drop = along * (np.asarray(x) - self.x) + (0.0 if y is None else across * (np.asarray(y) - self.y))
        return np.asarray(self.water_path + drop * math.cos(self.tilt))


class ImagingWarning(UserWarning):
    """The image can be made, but something about the data will degrade it."""
