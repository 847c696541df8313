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
    """Rows of the image, from line ``start`` on.

    Rows that are not ``final`` are focused along the line only; final ones replace them later.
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
    """Focus traces (x, t) or (y, x, t), taken at evenly spaced positions, through the layers of ``medium``.

    With a ``surface``, its water path at the middle of the scan replaces the first layer's thickness,
    and z runs along the part's normal.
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
    """Raise the ValueError that `migrate` would for these arguments, with no traces and at little cost."""
    plan = Plan(timebase, x, y, medium, probe, focus, None)
    plan.margin(0)
    plan.margin(1)


class LiveMigration:
    """`migrate`, a line at a time, at a cost per line and a memory that do not grow with the scan.

    ``y`` holds the positions of all planned lines in order of arrival, or is None for a single line.
    With ``preview`` false there are no provisional rows, and longer strips make the rest faster.

    Attributes: ``z``, ``method``, ``band`` and ``medium`` as resolved; ``margin``, the number of lines
    either side that contribute to a row; ``lag``, the most lines that final rows trail the scan by.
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
        """Take the next line (x, t). Returns its provisional row, then any rows that are now final.

        The last planned line makes all remaining rows final.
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
