"""Imaging an array's frames: the newest of a stationary probe, or all those of a scanned one, merged."""

from typing import Any

import numpy as np

from echotank import imaging

from .._errors import ScanError
from .._scan.recording import Line, ScanInfo
from .._setup import Setup
from .._storage.image_file import SavedImage
from .calibration import Calibrator
from .imager import Imager, pulse_delay
from .mosaic import Mosaic
from .parameters import arrival_timebase, focus_of, library_errors


def make_focuser(
    info: ScanInfo, medium: imaging.Medium, band: tuple[float, float] | None, echo: imaging.Reference | None
) -> imaging.ArrayFocuser:
    probe, firing = info.setup.probe.probe(), info.firing
    assert firing is not None
    if isinstance(firing, imaging.PlaneWaves):  # the delays are a fact; the angles follow from the speeds
        firing = imaging.PlaneWaves.from_delays(probe, medium, firing.delays, gains=firing.gains)
    focus = focus_of(info, band, echo)
    return imaging.ArrayFocuser(arrival_timebase(info, echo), firing, probe=probe, medium=medium, focus=focus)


class FrameImager(Imager):
    """Focuses each frame once, and all of them again only if the calibration changes."""

    def finish(self) -> None:
        if self._saved is None and self._calibrator.shapes_image and self.imaged < self.info.lines_planned:
            with library_errors(self.setup, self.warn):
                changed = self._calibrator.review()
            if changed:
                self._restart()
        super().finish()
        self._mosaic.close()
        if self._saved is None:
            self._calibrator.require_estimates()

    def regate(self, setup: Setup) -> None:
        super().regate(setup)
        assert self._gating is not None
        # Of the frames taken at one place, only the newest is in the maps.
        older = np.arange(1, self.imaged)
        self._gating.done[: older.size] = older % self.info.frames > 0

    def _parameters(self) -> dict[str, Any]:
        return {
            "method": self._focuser.method,
            "correlated": self._echo is not None,
            "pulse_delay": pulse_delay(self._echo, self.setup),
            "frame_x": self._focuser.x.tolist(),
            "frame_y": None if self._focuser.y is None else self._focuser.y.tolist(),
        }

    def _adopt(self, saved: SavedImage) -> None:
        super()._adopt(saved)
        x, y = saved.parameters["frame_x"], saved.parameters["frame_y"]
        self._mosaic = Mosaic(self.info.raster, np.array(x), y and np.array(y), saved.image.z.size, None)

    def _start(self) -> None:
        self._calibrator = Calibrator(self.info)
        if self._calibrator.shapes_image:
            first = next(iter(self.source), None)
            if first is None:
                raise ScanError("the scan ended before its first frame")
            with library_errors(self.setup, self.warn):
                self._calibrator.add(first)
            if self._calibrator.wanted == self.info.lines_planned:
                self._calibrator.require_estimates()
        self._lay_out()

    def _restart(self) -> None:
        self._mosaic.close()
        self.imaged = self.focused = 0
        self._lay_out()

    def _lay_out(self) -> None:
        info, used = self.info, self._calibrator.current
        self._medium, self._echo = used.medium, used.reference
        with library_errors(self.setup, self.warn):
            self._focuser = focuser = make_focuser(info, used.medium, used.band, used.reference)
        self._band = focuser.band
        self._mosaic = Mosaic(info.raster, focuser.x, focuser.y, focuser.z.size, self.canvas.path.parent)
        self.canvas.start(self._mosaic.x, self._mosaic.y, focuser.z, "x")
        self.regate(self.setup)

    def _add(self) -> None:
        frames, first = self.info.frames, self.imaged
        if self._calibrator.shapes_image and first == self._calibrator.wanted:
            with library_errors(self.setup, self.warn):
                changed = self._calibrator.add(self.source.line(first), None if self._live else self.source)
            if changed:
                self._restart()
                return
        # Of the frames taken at one place only the newest is shown, so a slow method never falls behind.
        line = self.source.line(min(self.source.lines_stored, (first // frames + 1) * frames) - 1)
        with library_errors(self.setup, self.warn):
            frame = np.array(self._focuser.focus(line.samples), ndmin=3, copy=None)
        frame *= np.float32(abs(self.info.coding.scale))
        rows, columns = self._gate_again(line)
        self.canvas.put_volume(rows.start, columns.start, self._mosaic.add((rows, columns), frame))
        self.imaged = self.focused = line.index + 1
        if self._gating is not None:
            self._gating.done[first - first % frames : self.imaged] = True

    def _gate_again(self, line: Line) -> tuple[slice, slice]:
        """The raw maps show, under the array, what the nearest element hears."""
        x, y = line.positions[0, :2]
        rows, columns = self._mosaic.region(x, y)
        if self._gating is not None:
            traces, elements = self.info.layout.upright(line.samples)
            inside = []
            for axis, span, centres in (
                (self.canvas.y - y, rows, elements[:, 1]),
                (self.canvas.x - x, columns, elements[:, 0]),
            ):
                beyond = np.maximum(np.maximum(centres.min() - axis[span], axis[span] - centres.max()), 0)
                inside.append(span.start + np.flatnonzero(beyond <= beyond.min() + 1e-9))
            dy = (self.canvas.y[inside[0]] - y)[:, None, None] - elements[:, 1]
            dx = (self.canvas.x[inside[1]] - x)[None, :, None] - elements[:, 0]
            nearest = (dx**2 + dy**2).argmin(axis=-1)
            at = line.index, x + elements[:, 0], y + elements[:, 1]
            values = self._gating.measure(line.samples[traces], at)
            self.canvas.put_raw(inside[0][0], inside[1][0], values[nearest])
        return rows, columns
