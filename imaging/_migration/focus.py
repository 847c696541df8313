"""What to focus, and the geometry that follows from it: depths, band, aperture and footprint."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import (
    ImagingWarning,
    Medium,
    Probe,
    Reference,
    Surface,
    Timebase,
    layer_at,
    require_positive,
)
from .._signal.filters import Band, usable_band

FLAT = 0.7  # every angular taper is 1 up to this fraction of its limit, and 0 at the limit
BEAM = 2.6  # the limit in cycles per probe diameter; a piston's two-way pattern has its null at 2.44
STEEPEST = 0.8  # the largest sine of a ray in any layer
STEEPEST_ON_REQUEST = 0.95  # the same when the aperture is given
MOST_PLANES = 200_000
WIDEST_MARGIN = 50_000

ScanMethod = Literal["psm", "mulok"]
ArrayMethod = Literal["tfm", "pwi", "pwi-lu", "pwi-stolt"]


@dataclass(frozen=True, kw_only=True)
class Focus:
    """How to focus a scan or an array's frame. Every field is optional.

    Attributes:
        method: ``"psm"`` or ``"mulok"`` for a scan; ``"tfm"``, ``"pwi"``, ``"pwi-lu"`` or ``"pwi-stolt"``
            for an array. By default ``"tfm"`` for a matrix capture without ``angles``, and otherwise the
            faster one for the job.
        band: The -6 dB frequencies, in Hz; by default 0.4 to 1.75 times the probe's frequency.
        z: The first and last depth from the probe face, in m; by default all that the time window covers,
            which for an array starts at the part.
        z_step: In m; by default fine enough to catch the peak of every echo.
        reference: An echo to correlate with, which removes the pulse delay.
        aperture: The half-angle in the first layer, in rad; by default from the probe or the step.
        x, y: For arrays, the first and last position from the probe's origin, in m; by default the extent of
            the array.
        pixel: For arrays, the step along x and y, and along z unless ``z_step`` is given, in m; by default
            from the wavelength.
        angles: The plane waves to synthesise from a matrix capture, as (polar, azimuth) in the part, in rad.
        memory: For arrays, the most bytes to use for tables and buffers, beside the frame and the image; by
            default 1 GB.
    """

    method: ScanMethod | ArrayMethod | None = None
    band: tuple[float, float] | None = None
    z: tuple[float, float] | None = None
    z_step: float | None = None
    reference: Reference | None = None
    aperture: float | None = None
    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    pixel: float | None = None
    angles: tuple[tuple[float, float], ...] | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        methods = get_args(ScanMethod) + get_args(ArrayMethod)
        if self.method not in (None, *methods):
            raise ValueError(f"the method must be one of {', '.join(methods)}, not {self.method!r}")
        for name, span in (("x", self.x), ("y", self.y)):
            if span is not None and not (len(span) == 2 and -math.inf < span[0] <= span[1] < math.inf):
                raise ValueError(f"{name} is two positions in metres with first <= last, not {span!r}")
        for name, value in (("the pixel", self.pixel), ("the memory limit", self.memory)):
            if value is not None:
                require_positive(name, value)
        if self.angles is not None:
            angles = np.array(self.angles, dtype=np.float64)
            if angles.shape[1:] != (2,) or not angles.size or not np.isfinite(angles).all():
                raise ValueError("the angles are one or more pairs (polar, azimuth) in radians")
            object.__setattr__(self, "angles", tuple(map(tuple, angles.tolist())))
        if self.z is not None and not (0 <= self.z[0] <= self.z[1] < math.inf):
            raise ValueError(f"z is two depths in metres with 0 <= first <= last, not {self.z!r}")
        if self.z_step is not None:
            require_positive("the depth step", self.z_step)
        if self.aperture is not None and not (0 < self.aperture <= math.pi / 2):
            raise ValueError(f"the aperture is a half-angle in radians, up to pi/2, not {self.aperture!r}")


def even_axis(name: str, positions: ArrayLike) -> tuple[NDArray[np.float64], float]:
    """The positions and their signed step, which is 0 for a single position."""
    axis = np.array(positions, dtype=np.float64)
    if axis.ndim != 1 or axis.size == 0 or not np.isfinite(axis).all():
        raise ValueError(f"{name} must be one row of finite positions in metres")
    if axis.size == 1:
        return axis, 0.0
    step = float(axis[-1] - axis[0]) / (axis.size - 1)
    if step == 0 or np.abs(axis - axis[0] - step * np.arange(axis.size)).max() > 0.1 * abs(step):
        raise ValueError(f"{name} must be evenly spaced, ascending or descending; grid the traces first")
    return axis, step


class Plan:
    """A scan and a `Focus` with every default resolved. Wavenumbers are two-way, in cycles per metre."""

    def __init__(
        self,
        timebase: Timebase,
        x: ArrayLike,
        y: ArrayLike | None,
        medium: Medium,
        probe: Probe,
        focus: Focus,
        surface: Surface | None,
    ) -> None:
        if focus.method in get_args(ArrayMethod):
            raise ValueError(f"{focus.method} needs an array's frames; focus a scan with psm or mulok")
        self.timebase, self.focus = timebase, focus
        self.x, x_step = even_axis("x", x)
        self.y, y_step = even_axis("y", [surface.y if surface else 0.0] if y is None else y)
        self.steps = x_step, y_step
        self.band = resolve_band(timebase, probe, focus)

        self.slopes = surface.slopes if surface else (0.0, 0.0)
        self.slope = math.hypot(*self.slopes)
        self.water_path = float(surface.water_path_at(self.x.mean(), self.y.mean())) if surface else 0.0
        if surface is not None:
            require_positive("the water path at the middle of the scan", self.water_path)
            medium = Medium((replace(medium.layers[0], thickness=self.water_path), *medium.layers[1:]))
        self.medium = medium
        # How much further the face is than at the middle of the scan: the sum of a term per x and per y.
        self.drops = self.slopes[0] * (self.x - self.x.mean()), self.slopes[1] * (self.y - self.y.mean())
        self.largest_drop = float(sum(np.abs(drop).max() for drop in self.drops))

        self.z, self.z_step = resolve_depths(timebase, medium, focus, self.band)
        self.layer_of = layer_at(medium, self.z)

        centre = 2 * (probe.frequency or sum(self.band) / 2) / medium.layers[0].speed
        self.widest = math.inf
        if focus.aperture is not None:
            self.sine = math.sin(focus.aperture)
        elif probe.diameter is not None:
            self.widest = BEAM / probe.diameter
            self.sine = min(self.widest / centre, 1.0)
        else:
            finest = min((abs(step) for step in self.steps if step), default=math.inf)
            self.sine = float(np.clip(1 / (2 * finest * FLAT * centre), 0.01, 1.0))
        steepest = STEEPEST if focus.aperture is None else STEEPEST_ON_REQUEST
        # Snell's law turns the limit in each layer, and in those above it, into a sine in the first.
        self.layer_sines = steepest * medium.speeds[0] / np.maximum.accumulate(medium.speeds)
        self._trace_rays(centre)
        self._warn(probe, centre)

    def reach(self, k: NDArray[np.floating]) -> NDArray[np.float64]:
        """The limit on lateral wavenumber about the probe's axis, for wavenumbers ``k`` in the first layer.

        It takes in the part's normal, so that the faces of a tilted part stay in the image.
        """
        return np.asarray(np.maximum(np.minimum(k * self.sine, self.widest), k * self.slope / FLAT))

    def margin(self, axis: int) -> int:
        """How many positions either side, along x (0) or y (1), contribute to a voxel."""
        step = abs(self.steps[axis])
        if step and self._footprint > WIDEST_MARGIN * step:
            raise ValueError(
                f"a step of {step:.3g} m is far too fine for a beam {2 * self._footprint:.3g} m wide; "
                "give positions and depths in metres"
            )
        return math.ceil(max(self._footprint / step, 8)) if step else 0

    def _trace_rays(self, centre: float) -> None:
        """Follow a fan of rays down, for the latest echo that the image needs and the widest footprint."""
        medium, deepest = self.medium, self.z[-1]
        self.shift = 2 * self.largest_drop / medium.speeds[0]
        sines = np.linspace(0, max(self.sine, self.slope / FLAT) + self.slope, 256)
        time, offset = np.zeros_like(sines), np.zeros_like(sines)
        self.latest = self._footprint = 0.0
        for layer in range(self.layer_of[-1] + 1):
            speed, top = medium.speeds[layer], medium.tops[layer]
            thickness = (deepest if layer == self.layer_of[-1] else medium.tops[layer + 1]) - top
            sine = np.minimum(sines, self.layer_sines[layer]) * speed / medium.speeds[0]
            path = thickness / np.sqrt(1 - sine**2)
            recorded = np.clip((self.timebase.end + self.shift - time) * speed / 2, 0, path)
            time, offset = time + 2 * path / speed, offset + recorded * sine
            alive = sines <= self.layer_sines[layer] + sines[1]
            self.latest = max(self.latest, time[alive].max())
            self._footprint = max(self._footprint, offset[alive].max())
        # A beam is never narrower than its focal spot, however shallow the image.
        limit = min(float(self.reach(np.array(centre))), centre * self.layer_sines[self.layer_of[-1]])
        self._footprint = math.hypot(self._footprint, 5 / limit)

    def _warn(self, probe: Probe, centre: float) -> None:
        step = max(abs(step) for step in self.steps)
        if probe.diameter is not None and step > probe.diameter / 4 * (1 + 1e-6):
            warnings.warn(
                f"the step of {step * 1e3:.3g} mm is more than a quarter of the probe diameter, so the "
                f"image loses resolution and may show ghosts; use {probe.diameter * 250:.3g} mm or less",
                ImagingWarning,
                stacklevel=4,
            )
        # The phase error of focusing with the mean water path, half-way out in the beam, in radians.
        half = min(centre * min(self.sine, self.layer_sines[self.layer_of[-1]]), self.widest) / 2
        if math.pi * half**2 / centre * self.largest_drop > 0.6:
            warnings.warn(
                f"the water path changes by {2e3 * self.largest_drop:.3g} mm over the scan, so its ends are "
                "less sharp than its middle; level the part better, or image the scan in pieces",
                ImagingWarning,
                stacklevel=4,
            )


def two_digits(step: float) -> float:
    """``step`` rounded down to two digits."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return math.floor(step / unit) * unit


def count_steps(span: tuple[float, float], step: float) -> int:
    """How many positions, ``step`` apart from the start of ``span``, lie within it."""
    return math.floor((span[1] - span[0]) / step + 1e-6) + 1


def resolve_band(timebase: Timebase, probe: Probe, focus: Focus) -> Band:
    if focus.band is not None:
        return usable_band(focus.band, timebase)
    if probe.frequency is None:
        raise ValueError(
            "the frequency band is not known; give the band or the probe's centre frequency "
            "(estimate_band finds a band from the traces)"
        )
    return usable_band((0.4 * probe.frequency, 1.75 * probe.frequency), timebase)


def resolve_depths(
    timebase: Timebase, medium: Medium, focus: Focus, band: Band
) -> tuple[NDArray[np.float64], float]:
    covered = float(medium.depth(max(timebase.delay, 0.0))), float(medium.depth(timebase.end))
    first, last = focus.z or covered
    if last < covered[0] or first > covered[1]:
        raise ValueError(
            f"the depths {first * 1e3:.4g} to {last * 1e3:.4g} mm lie outside the recorded time window, "
            f"which covers {covered[0] * 1e3:.4g} to {covered[1] * 1e3:.4g} mm; "
            "check z, the layers and the delay"
        )
    step = focus.z_step
    if step is None:
        # Two planes per resolution cell c / 2B of the slowest layer in range, rounded down to two digits.
        top, bottom = layer_at(medium, [first, last])
        step = two_digits(float(medium.speeds[top : bottom + 1].min()) / (4 * (band[1] - band[0])))
    count = count_steps((first, last), step)
    if count > MOST_PLANES:
        raise ValueError(f"{count} depths are too many; give a shorter z range or a larger step, in metres")
    return first + step * np.arange(count, dtype=np.float64), step
