"""Imaging a single-probe scan: gated maps of the raw data, and layered migration."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import Line
from .._storage.image_file import SavedImage
from .calibration import Calibrator
from .imager import Imager, finite, pulse_delay
from .parameters import arrival_timebase, focus_of, library_errors
from .placement import Placement
from .strips import StripMigration


class RasterImager(Imager):
    """Gates and migrates each line once, and all of them again only if the calibration changes."""

    _migration: imaging.LiveMigration | StripMigration
    _previewed = -1

    def finish(self) -> None:
        if 0 < self.imaged < self.info.lines_planned:
            with library_errors(self.setup, self.warn):
                changed = self._calibrator.review()
            if changed:
                self._restart()
        super().finish()
        self._draw(self._migration.finish())
        if self._previewed >= self.imaged:
            self._gate(np.full(self.info.line_shape, np.nan, np.float32), self._previewed)
        self._calibrator.require_estimates()

    def preview(self, first: int, part: Line) -> None:
        self._previewed = part.index
        if self.info.raster.points.step > 0:
            self._gate(part.samples, part.index, first)
        else:
            self._gate(part.samples[::-1], part.index, self.info.line_shape[0] - first - len(part.samples))

    def _parameters(self) -> dict[str, Any]:
        used, surface = self._calibration, self._calibrator.measured
        return {
            "method": self._migration.method,
            "margin_lines": self._migration.margin,
            "correlated": used.reference is not None,
            "pulse_delay": pulse_delay(used.reference, self.setup),
            "levelled": used.surface is not None,
            "surface": surface and self._in_tank(surface),
            "return_offset": used.offset,
        }

    def _in_tank(self, surface: imaging.Surface) -> dict[str, float]:
        """Migration calls the line's direction x, whichever axis of the tank that is."""
        along, across = self.info.raster.along, self.info.raster.across
        tilts = {f"tilt_{along}": surface.tilt_x}
        if math.isfinite(surface.tilt_y_error):  # one line cannot tell the tilt across it
            tilts[f"tilt_{across}"] = surface.tilt_y
        return {"water_path": surface.water_path, along: surface.x, across: surface.y, **tilts}

    def _adopt(self, saved: SavedImage) -> None:
        super()._adopt(saved)
        self._placement, self._offset = Placement(self.info), saved.parameters["return_offset"]

    def _start(self) -> None:
        self._placement, self._calibrator = Placement(self.info), Calibrator(self.info)
        self._restart()

    def _restart(self) -> None:
        setup, place = self.setup, self._placement
        used = self._calibration = self._calibrator.current
        with library_errors(setup, self.warn):
            scan = arrival_timebase(self.info, used.reference), place.along, place.across
            focus = focus_of(self.info, used.band, used.reference)
            options: dict[str, Any] = {
                "medium": used.medium,
                "probe": setup.probe.probe(),
                "focus": focus,
                "surface": used.surface,
            }
            self._migration = local = imaging.LiveMigration(*scan, preview=self._live, **options)
            if self._workers.remote and local.margin:
                self._migration = StripMigration(local, self._workers, *scan, **options)
        self._medium, self._band, self._offset = used.medium, self._migration.band, used.offset
        self.imaged = self.focused = 0
        self.canvas.start(place.x, place.y, self._migration.z, self.info.raster.along)
        self.regate(setup)

    def _add(self) -> None:
        line = self.source.line(self.imaged)
        if line.index == self._calibrator.wanted:
            with library_errors(self.setup, self.warn):
                changed = self._calibrator.add(line, None if self._live else self.source)
            if changed:
                self._restart()
                return
        traces = self._gridded(line)
        self._gate(traces, line.index, whole=True)
        self._draw(self._migration.add(finite(traces)))
        self.imaged += 1

    def _gate_again(self, line: Line) -> tuple[slice, slice] | None:
        self._gate(self._gridded(line), line.index, whole=True)
        return self._placement.region(line.index)

    def _gridded(self, line: Line) -> NDArray[Any]:
        raster = self.info.raster
        downwards = raster.is_reversed(line.index) != (raster.points.step < 0)
        offset = self._offset if downwards and raster.serpentine else 0.0
        actual = line.positions[:, raster.columns.index(raster.along)]
        return imaging.grid_line(line.samples, actual, self._placement.along, offset=offset)

    def _gate(self, traces: NDArray[Any], index: int, point: int = 0, *, whole: bool = False) -> None:
        assert self._gating is not None
        along, across = self._placement.along, self._placement.across[index]
        at = (index, along, across) if self.info.raster.along == "x" else (index, across, along)
        values = self._gating.measure(traces, at if whole else None)
        if placed := self._placement.place(values[None], index, point):
            self.canvas.put_raw(*placed)
        self._gating.done[index] = True

    def _draw(self, updates: list[imaging.Rows]) -> None:
        for rows in updates:
            envelope = rows.envelope * abs(self.info.coding.scale)
            if placed := self._placement.place(envelope, rows.start):
                self.canvas.put_volume(*placed)
            if rows.final:
                self.focused = rows.start + len(envelope)
