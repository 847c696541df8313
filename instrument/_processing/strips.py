"""A raster's migration, shared out to a cluster as overlapping strips of lines."""

import dataclasses
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .workers import Workers

_MARGINS = 2  # each strip yields this many margins of rows, and reads one more on either side


class StripMigration:
    """Takes lines and returns final rows as ``local`` would, given the arguments that made it."""

    def __init__(
        self,
        local: imaging.LiveMigration,
        workers: Workers,
        timebase: imaging.Timebase,
        x: NDArray[np.float64],
        y: NDArray[np.float64],
        **options: Any,
    ) -> None:
        self.z, self.band, self.method, self.margin = local.z, local.band, local.method, local.margin
        self._workers, self._timebase, self._x, self._y = workers, timebase, x, y
        step = float(local.z[1] - local.z[0]) if local.z.size > 1 else None
        settled = {"method": local.method, "z": (float(local.z[0]), float(local.z[-1])), "z_step": step}
        self._options = options | {"focus": dataclasses.replace(options["focus"], **settled)}
        self._lines: deque[NDArray[Any]] = deque(maxlen=(_MARGINS + 2) * self.margin)
        self._arrived = self._sent = 0
        self._under_way: deque[tuple[int, Any]] = deque()

    def add(self, line: NDArray[Any]) -> list[imaging.Rows]:
        self._lines.append(line)
        self._arrived += 1
        if self._arrived == self._y.size:
            return self.finish()
        if self._arrived == self._sent + (_MARGINS + 1) * self.margin:
            self._send(self._arrived - self.margin)
            return self._collect(self._workers.slots)
        return []

    def finish(self) -> list[imaging.Rows]:
        if self._sent < self._arrived:
            self._send(self._arrived)
        return self._collect(0)

    def _send(self, stop: int) -> None:
        first = max(self._sent - self.margin, 0)
        traces = np.array(list(self._lines)[first - self._arrived :])
        y, timebase, options = self._y[first : self._arrived], self._timebase, self._options
        if (surface := options["surface"]) is not None:
            # Depths count from the water path at the middle of the whole scan, not of this strip.
            extra = float(surface.water_path_at(0.0, y.mean()) - surface.water_path_at(0.0, self._y.mean()))
            delay = timebase.delay - 2 * extra / options["medium"].layers[0].speed
            timebase = dataclasses.replace(timebase, delay=delay)
            options = options | {
                "surface": dataclasses.replace(surface, water_path=surface.water_path - extra)
            }
        rows = slice(self._sent - first, stop - first)
        self._under_way.append(
            (self._sent, self._workers.submit(_migrate, traces, timebase, self._x, y, options, rows))
        )
        self._sent = stop

    def _collect(self, most_left: int) -> list[imaging.Rows]:
        rows = []
        while self._under_way and (len(self._under_way) > most_left or self._under_way[0][1].done()):
            start, future = self._under_way.popleft()
            rows.append(imaging.Rows(start, self._workers.result(future), final=True))
        return rows


def _migrate(
    traces: NDArray[Any], timebase: imaging.Timebase, x: Any, y: Any, options: dict[str, Any], rows: slice
) -> NDArray[np.float32]:
    return imaging.migrate(traces, timebase, x, y, **options).envelope[rows]
