"""Focusing the frames of an array, by any of the four methods."""

import math
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._migration.focus import ArrayMethod, Focus
from .._model.nouns import Image, ImagingWarning, Medium, Probe, Timebase
from .._signal.filters import as_traces
from .firing import Pairs, PlaneWaves, centres, part_layer, steepest_polar, wavefronts
from .region import Region

if TYPE_CHECKING:
    from .sums import DelayAndSum
    from .wavenumber import Migration

_DEFAULT_FOCUS = Focus()


class ArrayFocuser:
    """Focuses any number of frames that were recorded alike. It keeps no state between them.

    Args:
        timebase, firing, probe, medium, focus: As for `migrate_frame`.

    Attributes:
        x, y, z: The evenly spaced axes, in m from the probe's origin. A linear array has None for ``y``.
        method: The method that is used.
        band: The -6 dB frequencies that are used, in Hz.
    """

    def __init__(
        self,
        timebase: Timebase,
        firing: Pairs | PlaneWaves,
        *,
        probe: Probe,
        medium: Medium,
        focus: Focus = _DEFAULT_FOCUS,
    ) -> None:
        self._count = _check(firing, probe, medium, focus)
        self._region = region = Region(timebase, probe, medium, focus)
        self.x, self.y, self.z = region.x, None if region.linear else region.y, region.z
        self.band = region.band
        self.method, self._engine = _choose(region, firing)

    def focus(self, frame: ArrayLike) -> NDArray[np.complex64]:
        """Focus one frame. Images of the same voxels from other probe positions add up coherently.

        Args:
            frame: Real samples in the order of the firing: shape (traces, t).

        Returns:
            The analytic image: shape (x, z) or (y, x, z). Its magnitude is the envelope.
        """
        region = self._region
        traces = as_traces(frame, region.timebase)
        if traces.shape[:-1] != (self._count,):
            raise ValueError(
                f"the firing calls for a frame of shape {(self._count, region.timebase.samples)}, "
                f"not {traces.shape}"
            )
        image = np.zeros((region.y.size, region.x.size, region.z.size), np.complex64)
        self._engine.add(traces, image)
        return image[0] if region.linear else image


def migrate_frame(
    frame: ArrayLike,
    timebase: Timebase,
    firing: Pairs | PlaneWaves,
    *,
    probe: Probe,
    medium: Medium,
    focus: Focus = _DEFAULT_FOCUS,
) -> Image:
    """Focus one frame of an array. For many frames, `ArrayFocuser` prepares only once.

    "tfm" and "pwi" delay and sum: I(r) is a weighted sum over the analytic traces of s(t_out(r) + t_back(r)),
    the times from the firing to the voxel r and from there to the receiver. "pwi-lu" and "pwi-stolt" work on
    the spectrum. Merabet, Robert and Prada (2019) give the three methods for plane waves.

    Args:
        frame: Real samples in the order of ``firing``: shape (traces, t).
        timebase: The times of the samples.
        firing: How each trace was sent and received.
        probe: The array. It needs a frequency unless ``focus`` has a band.
        medium: The layers below it.
        focus: The method, the region and the band.

    Returns:
        The envelope: shape (x, z) for a linear array, else (y, x, z), on axes from the probe's origin.

    Raises:
        ValueError: The frame, the firing, the probe and the method do not fit each other, or the region lies
            outside the record or is too large.

    Example:
        A point at x = 1 mm and z = 10 mm, in steel.

        >>> import numpy as np
        >>> from echotank.imaging import Focus, Layer, Medium, Pairs, Probe, Timebase, migrate_frame
        >>> probe, pairs = Probe.linear(16, 0.6e-3, frequency=5e6), Pairs.full(16)
        >>> timebase = Timebase(rate=50e6, delay=0.0, samples=300)
        >>> leg = np.hypot(np.array(probe.elements)[:, 0] - 0.001, 0.010) / 5900
        >>> t = timebase.times - (leg[pairs.transmit] + leg[pairs.receive])[:, None]
        >>> frame = np.exp(-((t / 0.2e-6) ** 2)) * np.cos(2 * np.pi * 5e6 * t)
        >>> steel, focus = Medium((Layer(5900),)), Focus(x=(-0.004, 0.004), z=(0.005, 0.015), pixel=0.2e-3)
        >>> image = migrate_frame(frame, timebase, pairs, probe=probe, medium=steel, focus=focus)
        >>> i, k = np.unravel_index(image.envelope.argmax(), image.envelope.shape)
        >>> print(f"{image.x[i]:.4f} {image.z[k]:.4f}")
        0.0010 0.0100
    """
    focuser = ArrayFocuser(timebase, firing, probe=probe, medium=medium, focus=focus)
    return Image(np.abs(focuser.focus(frame)), focuser.x, focuser.y, focuser.z)


def _check(firing: Pairs | PlaneWaves, probe: Probe, medium: Medium, focus: Focus) -> int:
    """The number of traces in a frame, once the firing is known to suit the probe and the method."""
    elements = len(centres(probe))
    if focus.method not in (None, *get_args(ArrayMethod)):
        raise ValueError(
            f"{focus.method} is for scans with one element; use one of {', '.join(get_args(ArrayMethod))}"
        )
    if isinstance(firing, Pairs):
        highest = max(firing.transmit.max(), firing.receive.max())
        if highest >= elements:
            raise ValueError(f"the pairs name element {highest}, but the probe's {elements} count from 0")
        return firing.transmit.size
    if focus.method == "tfm":
        raise ValueError("tfm needs a matrix capture; focus plane waves with pwi, pwi-lu or pwi-stolt")
    wavefronts(firing, probe, medium)
    return firing.delays.size


def _choose(region: Region, firing: Pairs | PlaneWaves) -> tuple[str, "DelayAndSum | Migration"]:
    from .lattice import find_lattice

    method, rows = region.focus.method, find_lattice(region)
    if method is None and isinstance(firing, Pairs) and region.focus.angles is None:
        method = "tfm"
    if rows is None and method in ("pwi-lu", "pwi-stolt"):
        raise ValueError(f"{method} needs elements on an even grid along x and y; use pwi or tfm")
    waves = _waves(region) if isinstance(firing, Pairs) and method != "tfm" else None

    # These load numba, which takes a while.
    from .sums import DelayAndSum
    from .traces import Matrix, SynthesisedWaves, Traces, Waves
    from .wavenumber import Migration

    traces: Traces
    if isinstance(firing, PlaneWaves):
        traces = Waves(firing, region)
    else:
        traces = matrix = Matrix(firing, region.probe)
        if waves is not None:
            traces = SynthesisedWaves(matrix, waves, region)
    if rows is None or method in ("tfm", "pwi"):
        return method or "pwi", DelayAndSum(region, traces)
    if method == "pwi-stolt" and region.overhang.max() > max(rows[0].pitch / 2, region.pixel) + 1e-9:
        warnings.warn(
            f"the region reaches {region.overhang.max() * 1e3:.3g} mm beyond the array, where pwi-stolt "
            "blurs and misplaces reflectors; use pwi-lu or pwi there",
            ImagingWarning,
            stacklevel=3,
        )
    if method is not None:
        return method, Migration(region, traces, rows, method)
    with suppress(ValueError):  # under a tight memory limit, delay-and-sum may still fit
        migration = Migration(region, traces, rows, "pwi-lu")
        if migration.cost < traces.senders.size * region.x.size * region.y.size * region.z.size:
            return "pwi-lu", migration
    return "pwi", DelayAndSum(region, traces)


def _waves(region: Region) -> PlaneWaves:
    """The waves to synthesise. By default they fan out to 30 degrees, or to 60 for a wide region."""
    medium = region.medium
    if region.focus.angles is not None:
        return PlaneWaves.steered(region.probe, medium, *np.transpose(region.focus.angles))
    depth = region.z.mean() - medium.tops[part_layer(medium)]
    widest = math.degrees(math.atan2(math.hypot(*region.overhang), max(depth, 0)))
    widest = min(max(widest + 15, 30), 60, 0.9 * math.degrees(steepest_polar(medium)))
    if region.linear:
        return PlaneWaves.steered(
            region.probe, medium, np.radians(np.linspace(-widest, widest, 2 * round(widest / 2) + 1))
        )
    rings = np.linspace(0, widest, math.ceil(widest / 10) + 1)
    angles = [(0, 0), *((polar, azimuth) for polar in rings[1:] for azimuth in range(0, 360, 45))]
    return PlaneWaves.steered(region.probe, medium, *np.radians(angles).T)
