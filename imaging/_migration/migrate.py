"""Layered migration of a whole scan, and of a scan that is still arriving."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.nouns import Image, Medium, Probe, Surface, Timebase
from .._signal.filters import as_traces
from .focus import Focus, Plan

if TYPE_CHECKING:
    from .strips import Strips

LARGEST_ROWS = 1 << 23  # voxels that the end of a scan returns ready-made

_ANY_PROBE, _DEFAULT_FOCUS = Probe(), Focus()


class Rows:
    """Rows of the image, as `LiveMigration` gives them.

    Attributes:
        start: The number of the first line, from 0 in order of arrival.
        envelope: Shape (lines, x, z). The constructor also takes a function that returns it.
        final: False for rows that are focused along the line only. Final ones replace them later.
    """

    def __init__(
        self, start: int, envelope: NDArray[np.float32] | Callable[[], NDArray[np.float32]], final: bool
    ) -> None:
        self.start, self._envelope, self.final = start, envelope, final

    @property
    def envelope(self) -> NDArray[np.float32]:
        """The envelope, shape (lines, x, z).

        The last rows of a large scan would not fit in memory together. Theirs is computed on each
        access, so read it once.
        """
        return self._envelope() if callable(self._envelope) else self._envelope


def migrate(
    traces: ArrayLike,
    timebase: Timebase,
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    medium: Medium,
    probe: Probe = _ANY_PROBE,
    focus: Focus = _DEFAULT_FOCUS,
    surface: Surface | None = None,
) -> Image:
    """Focus a single probe's pulse-echo scan through flat layers.

    In a layer of speed c, the spectrum P(kx, ky, w) of the traces is carried down by dz with the phase shift
    exp(i kz dz), where kz^2 = (2 w / c)^2 - kx^2 - ky^2. The image at each depth is that field at time zero.
    "psm" follows Olofsson (2010), and "mulok" Skjelvareid, Olofsson, Birkelund and Larsen (2011).

    Args:
        traces: Real samples, shape (x, t), or (y, x, t) with ``y``.
        timebase: The times of the samples.
        x: The evenly spaced positions along a line, ascending or descending, in m: shape (x,).
        y: Those of the lines, likewise: shape (y,). None for a single line.
        medium: The layers below the probe.
        probe: Its diameter sets the aperture. It needs a frequency unless ``focus`` has a band.
        focus: The method, the depths and the band.
        surface: A tilted face to level. Its water path at the middle of the scan replaces the first layer's
            thickness, and z runs along the part's normal.

    Returns:
        The envelope at the same positions, in the unit of the traces: shape (x, z) or (y, x, z).

    Raises:
        ValueError: The traces are not finite or do not fit the axes, the positions are uneven, the band is
            not known, or the depths lie outside the record.

    Example:
        A wire at x = 12 mm, under 30 mm of water.

        >>> import numpy as np
        >>> from echotank.imaging import Focus, Layer, Medium, Probe, Timebase, migrate
        >>> timebase, x = Timebase(rate=20e6, delay=35e-6, samples=256), np.arange(64) * 0.5e-3
        >>> t = timebase.times - 2 * np.hypot(x - 0.012, 0.030)[:, None] / 1480
        >>> traces = np.exp(-((t / 0.5e-6) ** 2)) * np.cos(2 * np.pi * 2e6 * t)
        >>> water, focus = Medium((Layer(1480),)), Focus(z=(0.028, 0.032), z_step=0.2e-3)
        >>> image = migrate(traces, timebase, x, medium=water, probe=Probe(6e-3, 2e6), focus=focus)
        >>> i, k = np.unravel_index(image.envelope.argmax(), image.envelope.shape)
        >>> print(f"{image.x[i]:.4f} {image.z[k]:.4f}")
        0.0120 0.0300
    """
    array = as_traces(traces, timebase)
    plan = Plan(timebase, x, y, medium, probe, focus, surface)
    expected = (plan.x.size,) if y is None else (plan.y.size, plan.x.size)
    if array.shape[:-1] != expected:
        raise ValueError(
            f"the positions call for traces of shape {(*expected, timebase.samples)}, not {array.shape}; "
            "the axes are (x, t), or (y, x, t) with y given"
        )
    strips = _strips(plan, margins=math.inf)
    strips.push(array[None] if y is None else array)
    envelope = strips.envelope(strips.advance(last=True))
    return Image(envelope[0], plan.x, None, plan.z) if y is None else Image(envelope, plan.x, plan.y, plan.z)


def check_focus(
    timebase: Timebase,
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    medium: Medium,
    probe: Probe = _ANY_PROBE,
    focus: Focus = _DEFAULT_FOCUS,
) -> None:
    """Raise the ValueError that `migrate` would for these arguments, with no traces and at little cost.

    Args:
        timebase, x, y, medium, probe, focus: As for `migrate`.
    """
    plan = Plan(timebase, x, y, medium, probe, focus, None)
    plan.margin(0)
    plan.margin(1)


class LiveMigration:
    """`migrate`, a line at a time, at a cost per line and a memory that do not grow with the scan.

    Args:
        timebase, x, medium, probe, focus, surface: As for `migrate`.
        y: The positions of all planned lines in order of arrival, in m: shape (y,). None for a single line.
        preview: Whether to give provisional rows. Without them, longer strips make the rest faster.

    Attributes:
        z: The image's depths from the probe face, in m.
        method, band, medium: Those that are used, with the band in Hz.
        margin: The number of lines either side that contribute to a row.
        lag: The most lines that final rows trail the scan by.
    """

    def __init__(
        self,
        timebase: Timebase,
        x: ArrayLike,
        y: ArrayLike | None,
        *,
        medium: Medium,
        probe: Probe = _ANY_PROBE,
        focus: Focus = _DEFAULT_FOCUS,
        surface: Surface | None = None,
        preview: bool = True,
    ) -> None:
        self._plan = plan = Plan(timebase, x, y, medium, probe, focus, surface)
        strips = _strips(plan, margins=1 if preview else 3)
        self._strips: Strips | None = strips
        self._preview = preview
        self.z, self.band, self.medium = plan.z, plan.band, plan.medium
        self.method, self.margin, self.lag = strips.operator.method, strips.margin, strips.lag

    def add(self, line: ArrayLike) -> list[Rows]:
        """Take the next line. The last planned one makes all remaining rows final.

        Args:
            line: Real samples, shape (x, t).

        Returns:
            Its provisional row if ``preview`` is on, then any rows that have become final.

        Raises:
            ValueError: The line has another shape or is not finite, or the migration is finished.
        """
        strips, plan = self._strips, self._plan
        if strips is None:
            raise ValueError("this migration is finished; start a new one for more lines")
        array = as_traces(line, plan.timebase)
        if array.shape[:-1] != plan.x.shape:
            raise ValueError(
                f"a line must have shape {(plan.x.size, plan.timebase.samples)}, not {array.shape}"
            )
        strips.push(array[None])
        rows = [Rows(strips.arrived - 1, strips.newest(), final=False)] if self._preview else []
        if strips.arrived == plan.y.size:
            return rows + self.finish()
        if done := strips.advance(last=False):
            rows.append(Rows(done.start, strips.envelope(done), final=True))
        return rows

    def finish(self) -> list[Rows]:
        """End the scan here, and return the rows that were not final yet."""
        strips, self._strips = self._strips, None
        if strips is None or not (rest := strips.advance(last=True)):
            return []
        most = max(LARGEST_ROWS // (self._plan.x.size * self.z.size), 1)
        if len(rest) <= most:
            return [Rows(rest.start, strips.envelope(rest), final=True)]
        parts = [rest[first : first + most] for first in range(0, len(rest), most)]
        return [Rows(part.start, partial(strips.envelope, part), final=True) for part in parts]


def _strips(plan: Plan, margins: float) -> "Strips":
    from .strips import Strips  # loads numba, which takes a while

    return Strips(plan, margins=margins)
