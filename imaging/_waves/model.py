"""A shot, and the model that its waves are sent through."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import Layer, Medium, Timebase, layer_at, require_positive
from .._signal.filters import as_traces
from .shapes import Points, Range, Shape, require_range

Side = Literal["top", "bottom", "left", "right"]
Wave = Literal["acoustic", "sh"]


@dataclass(frozen=True, eq=False)
class Shot:
    """One firing, with the source and the receivers all on z = 0.

    Attributes:
        traces: Real samples, shape (receivers, t).
        timebase: The times of the samples.
        source: Its x, in m.
        receivers: The x of each, in m: shape (receivers,).
    """

    traces: NDArray[np.number]
    timebase: Timebase
    source: float
    receivers: NDArray[np.float64]

    def __post_init__(self) -> None:
        traces, receivers = as_traces(self.traces, self.timebase), np.array(self.receivers, np.float64)
        if receivers.ndim != 1 or traces.shape[:-1] != receivers.shape:
            raise ValueError(
                f"a shot has one trace per receiver, not {traces.shape} for receivers {receivers.shape}"
            )
        if not (math.isfinite(self.source) and np.isfinite(receivers).all()):
            raise ValueError("the positions of a shot's source and receivers must be finite")
        object.__setattr__(self, "traces", traces)
        object.__setattr__(self, "receivers", receivers)


@dataclass(frozen=True, eq=False)
class Cells:
    """Speed and density (x, z) in square cells, the first of which has its corner at (``left``, 0)."""

    speed: Points
    density: Points
    spacing: float
    left: float


@dataclass(frozen=True)
class Model:
    """What is known of the part before it is imaged.

    Attributes:
        medium: Its flat layers.
        shapes: Regions that are laid over the layers, in order.
        extent: The x of the part's left and right ends, in m.
        free: The sides that face air, of "top", "bottom", "left" and "right". The others absorb, as if the
            part went on. The bottom lies under the last layer's thickness.
        wave: ``"acoustic"`` for pressure, which is zero on a free side or a void, or ``"sh"`` for
            horizontally polarised shear, whose traction is zero there.
    """

    medium: Medium
    shapes: tuple[Shape, ...] = field(default=(), kw_only=True)
    extent: Range | None = field(default=None, kw_only=True)
    free: tuple[Side, ...] = field(default=(), kw_only=True)
    wave: Wave = field(default="acoustic", kw_only=True)
    _cells: Cells | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.free, str) or not set(self.free) <= set(get_args(Side)):
            raise ValueError(f"free is a list of sides from {get_args(Side)}, not {self.free!r}")
        object.__setattr__(self, "shapes", tuple(self.shapes))
        object.__setattr__(self, "free", tuple(self.free))
        if self.wave not in get_args(Wave):
            raise ValueError(f"the wave must be 'acoustic' or 'sh', not {self.wave!r}")
        if self.extent is not None:
            require_range("the model's extent", self.extent)
        elif {"left", "right"} & set(self.free):
            raise ValueError("a free left or right side needs the model's extent, to say where it is")
        if "bottom" in self.free and self.medium.layers[-1].thickness is None:
            raise ValueError("a free bottom needs the thickness of the last layer, to say where it is")
        densities = [layer.density for layer in self.medium.layers]
        if None in densities and any(densities + [shape.density for shape in self.shapes]):
            raise ValueError(
                f"layer {densities.index(None) + 1} has no density; give one to every layer, "
                "or to nothing in the model"
            )

    @classmethod
    def from_array(
        cls,
        speed: ArrayLike,
        spacing: float,
        *,
        left: float = 0.0,
        density: ArrayLike | None = None,
        free: tuple[Side, ...] = (),
        wave: Wave = "acoustic",
    ) -> Self:
        """A model of square cells from z = 0 down. Beyond a side that absorbs, the outermost cells go on.

        Args:
            speed: In m/s, with 0 in a void: shape (x, z).
            spacing: The side of a cell, in m.
            left: The x of the first cell's left edge, in m.
            density: In kg/m^3: shape (x, z). By default it is the same everywhere.
            free, wave: As in `Model`.
        """
        require_positive("the spacing of a model's cells", spacing)
        speeds = np.array(speed, np.float64)
        if speeds.ndim != 2 or not speeds.size or not (np.isfinite(speeds) & (speeds >= 0)).all():
            raise ValueError("a model's speeds are an array (x, z) of finite values in m/s, 0 in a void")
        densities = np.ones_like(speeds) if density is None else np.array(density, np.float64)
        solid = speeds > 0
        if densities.shape != speeds.shape or not (np.isfinite(densities) & (densities > 0))[solid].all():
            raise ValueError(f"a model's densities must be above zero, in an array {speeds.shape}")
        if not solid[:, 0].any():
            raise ValueError("the top of the model is all void, but sources and receivers stand on it")
        speed_on_top, density_on_top = (float(np.median(a[solid[:, 0], 0])) for a in (speeds, densities))
        top = Layer(speed_on_top, speeds.shape[1] * spacing, density=density_on_top)
        cells = Cells(speeds, np.where(solid, densities, density_on_top), spacing, left)
        extent = left, left + speeds.shape[0] * spacing
        return cls(Medium((top,)), extent=extent, free=free, wave=wave, _cells=cells)


def walls(model: Model) -> tuple[float, float, float]:
    """The x of the left and right free sides, and the z of the free bottom; infinite where there is none."""
    left, right = model.extent or (-math.inf, math.inf)
    bottom = sum(layer.thickness or 0.0 for layer in model.medium.layers)
    return (
        left if "left" in model.free else -math.inf,
        right if "right" in model.free else math.inf,
        bottom if "bottom" in model.free else math.inf,
    )


def speed_range(model: Model) -> tuple[float, float]:
    """The slowest and the fastest speed in the model."""
    speeds = [*model.medium.speeds, *(shape.speed for shape in model.shapes if shape.speed)]
    if model._cells is not None:
        speeds += [model._cells.speed[model._cells.speed > 0].min(), model._cells.speed.max()]
    return float(min(speeds)), float(max(speeds))


def only_layers(model: Model) -> bool:
    """Whether nothing but flat layers sends waves back into the model."""
    return not model.shapes and model._cells is None and set(model.free) <= {"top"}


def materials(model: Model, x: Points, z: Points) -> tuple[Points, Points, NDArray[np.bool_]]:
    """The speed, the density and where there is void, each (x, z), on the given axes."""
    if (cells := model._cells) is None:
        layer = layer_at(model.medium, z)
        speed = np.tile(model.medium.speeds[layer], (x.size, 1))
        density = np.tile(np.array([each.density or 1.0 for each in model.medium.layers])[layer], (x.size, 1))
    else:
        rows = np.clip((x - cells.left) // cells.spacing, 0, cells.speed.shape[0] - 1).astype(int)
        columns = np.clip(z // cells.spacing, 0, cells.speed.shape[1] - 1).astype(int)
        speed, density = cells.speed[np.ix_(rows, columns)], cells.density[np.ix_(rows, columns)]
    void = speed == 0
    speed[void] = model.medium.layers[0].speed
    for shape in model.shapes:
        inside = shape.contains(x[:, None], z[None, :])
        void[inside] = shape.void
        for values, value in ((speed, shape.speed), (density, shape.density)):
            if value is not None:
                values[inside] = value
    return speed, density, void
