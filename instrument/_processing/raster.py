"""Imaging a single-probe scan: gated maps of the raw data, and a method that focuses it."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from echotank import imaging

from .._scan.recording import Line
from .built_in import Migration
from .calibration import Calibrator
from .imager import finite, pulse_delay
from .lines import LineImager
from .method import ENVELOPE, Context, LineMethod, Patch
from .parameters import library_errors, usual_band
from .placement import Placement
from .running import PluginError, Running, imaging_name, shaped


class RasterImager(LineImager):
    """Gates and focuses each line once, and all of them again only if the calibration changes."""

    def finish(self) -> None:
        if 0 < self.imaged < self.info.lines_planned:
            with library_errors(self.setup, self.warn):
                changed = self._calibrator.review()
            if changed:
                self._restart()
        super().finish()
        self._draw(lambda method: method.finish())
        self._calibrator.require_estimates()

    def _parameters(self) -> dict[str, Any]:
        used, surface, method = self._calibration, self._calibrator.measured, self._running.method
        if isinstance(method, Migration):
            own = {**self._focus_parameters(method.migration.method), "margin_lines": method.migration.margin}
        else:
            own = self._focus_parameters(None if method is None else self._running.name)
        return {
            **own,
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

    def _start(self) -> None:
        self._placement = Placement(self.info)
        self._calibrator = Calibrator(self.imaged_info)
        self._restart()

    def _restart(self) -> None:
        place, info = self._placement, self.imaged_info
        used = self._calibration = self._calibrator.current
        context = Context(
            info=info,
            medium=used.medium,
            pulse_delay=pulse_delay(used.reference, self.setup),
            band=used.band,
            reference=used.reference,
            surface=used.surface,
            along=place.along.copy(),
            across=place.across.copy(),
            live=self._live,
        )
        name = imaging_name(info)
        self._running = running = Running[LineMethod](name, "imaging", name, self.warn)
        self._band = used.band or usual_band(info)
        with library_errors(self.setup, self.warn):
            running.start(LineMethod, context, self.setup.imaging.options)
            if isinstance(running.method, Migration):
                running.method.share_with(self._workers)
                self._band = running.method.migration.band
        self._medium = used.medium
        self._offset = used.offset
        self.imaged = self.focused = 0
        z = np.empty(0) if running.method is None else running.method.z
        self.canvas.start(place.x, place.y, z, info.raster.along)
        self._start_maps(used.medium, running.maps.values())

    def _add(self) -> None:
        line = self.source.line(self.imaged)
        if line.index == self._calibrator.wanted:
            with library_errors(self.setup, self.warn):
                changed = self._calibrator.add(self._imaged_line(line), self._lines_ahead())
            if changed:
                self._restart()
                return
        channels = self._gridded(line)
        self._gate(channels, line.index, finds_face=True, features=True)
        traces = channels[self._main]
        self._draw(lambda method: method.update(finite(self._running.given(traces))), line.index)
        self.imaged += 1

    def _gate_again(self, line: Line) -> tuple[slice, slice] | None:
        self._gate(self._gridded(line), line.index, finds_face=True)
        return self._placement.region(line.index)

    def _draw(self, ask: Callable[[LineMethod], Iterable[Patch]], line: int | None = None) -> None:
        """A method that has failed has missed a line, so it is asked no more."""
        running, patches = self._running, []
        if running.method is not None and not running.failed:
            with running.guard(line):
                patches = [(patch, self._values(patch)) for patch in ask(running.method)]
        for patch, values in patches:
            placed = self._placement.place(values, int(patch.line))
            if patch.output != ENVELOPE.name:
                if placed:
                    self.canvas.put_feature(running.maps[patch.output].name, *placed)
                continue
            if placed:
                self.canvas.put_volume(*placed)
            if patch.final:
                self.focused = int(patch.line) + len(values)

    def _values(self, patch: Patch) -> Any:
        place, name = self._placement, patch.output
        if name != ENVELOPE.name and name not in self._running.maps:
            raise PluginError(f"returned {name!r}, which is not one of its outputs")
        lines = len(np.atleast_1d(patch.values))
        depths = self.canvas.z.shape if name == ENVELOPE.name else ()
        values = shaped(name, patch.values, (lines, place.along.size, *depths))
        if not (isinstance(patch.line, int | np.integer) and 0 <= patch.line <= place.across.size - lines):
            raise PluginError(f"returned {lines} lines from line {patch.line}, of {place.across.size} in all")
        return values
