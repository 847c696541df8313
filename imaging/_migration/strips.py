"""Migration in overlapping strips of lines. A whole scan at once is the case of a single strip."""

import math

import numpy as np
from numpy.typing import NDArray

from .._compute.threads import WORKERS, each, pieces
from .._signal.filters import fast_size
from .focus import Plan
from .operator import Operator

MEMORY = 1.2e9  # bytes of buffers; strips get shorter, and so slower, to stay under it


class Strips:
    """Overlap-save migration along y, in strips that yield ``margins`` margins of rows each.

    Each kx is focused on its own. So the kx are split into groups whose strips start on different
    lines, and every line brings the same small share of the work instead of a rare long pause.
    """

    def __init__(self, plan: Plan, *, margins: float) -> None:
        self.plan, self.operator = plan, Operator(plan)
        self.margin = margin = plan.margin(1)
        (columns, frequencies), lines, planes = self.operator.line_shape, plan.y.size, plan.z.size
        self._block = lines
        if margin and math.isfinite(margins):
            spectrum, row = 8 * columns * frequencies, 8 * columns * planes
            spare = MEMORY - margin * (2 * spectrum + row)
            block = int(max(min(margins * margin, spare / (spectrum + row)), margin / 4))
            self._block = block if block + margin < lines else lines
        self.lag = min(self._block + margin, lines)
        self._spectra = np.empty((min(self._block + 2 * margin, lines), columns, frequencies), np.complex64)
        self._planes = np.empty((self.lag, columns, planes), np.complex64)
        self._column_size = max(frequencies, self.operator.width)
        self._groups = pieces(columns, (min(self._block + margin, lines) + margin) * self._column_size)
        count = len(self._groups)
        self._done = [0] * count
        # As many groups fall due together as there are threads to take them.
        self._due = [self._block - self._block * (g - g % WORKERS) // count for g in range(count)]
        self.arrived = self._emitted = 0

    def push(self, lines: NDArray[np.number]) -> None:
        """Transform and keep lines (y, x, t): one line, or the whole scan."""
        slot = self.arrived % len(self._spectra)
        out = self._spectra[slot : slot + len(lines)]
        each(
            lambda part: self.operator.transform(lines[part], self.arrived + part.start, out[part]),
            pieces(len(lines), lines[0].size),
        )
        self.arrived += len(lines)

    def newest(self) -> NDArray[np.float32]:
        """The envelope (1, x, z) of the last line, focused along itself."""
        line = self._spectra[None, (self.arrived - 1) % len(self._spectra)]
        planes = np.empty((1, *self._planes.shape[1:]), np.complex64)

        def focus(columns: slice) -> None:
            planes[:, columns] = self.operator.focus(line[:, columns], columns, across=False)

        each(focus, pieces(line.shape[1], self._column_size))
        envelope = np.empty((1, self.plan.x.size, self.plan.z.size), np.float32)
        self.operator.envelope(planes, envelope)
        return envelope

    def advance(self, *, last: bool) -> range:
        """Focus the strips that are due, or all the rest if ``last``. Returns the rows that became final."""
        groups = range(len(self._groups))
        if last:
            self._due = [self.arrived for _ in groups]
            each(self._focus_strip, [group for group in groups if self._done[group] < self.arrived])
            del self._spectra
        elif self._block < self.plan.y.size:
            each(self._focus_strip, [g for g in groups if self._due[g] + self.margin <= self.arrived])
        start, self._emitted = self._emitted, min(self._done)
        return range(start, self._emitted)

    def envelope(self, rows: range) -> NDArray[np.float32]:
        """The envelope (lines, x, z) of rows that the latest `advance` returned."""
        envelope = np.empty((len(rows), self.plan.x.size, self.plan.z.size), np.float32)
        slots = np.arange(rows.start, rows.stop) % len(self._planes)
        each(
            lambda part: self.operator.envelope(self._planes[slots[part]], envelope[part]),
            pieces(len(envelope), self.plan.x.size * self.plan.z.size),
        )
        return envelope

    def _focus_strip(self, group: int) -> None:
        columns, start, stop = self._groups[group], self._done[group], self._due[group]
        first, last = max(start - self.margin, 0), min(stop + self.margin, self.arrived)
        # Long enough that the margin of a wanted row never reaches round to lines at the other end.
        size = fast_size(max(stop - first, last - start) + self.margin)
        strip = np.zeros((size, columns.stop - columns.start, self._spectra.shape[-1]), np.complex64)
        strip[: last - first] = self._spectra[np.arange(first, last) % len(self._spectra), columns]
        ends = start < self.margin, stop + self.margin > self.arrived
        self.operator.continue_walls(strip, last - first, axis=1, ends=ends)
        planes = self.operator.focus(strip, columns, across=self.arrived > 1)
        self._planes[np.arange(start, stop) % len(self._planes), columns] = planes[
            start - first : stop - first
        ]
        self._done[group], self._due[group] = stop, stop + self._block
