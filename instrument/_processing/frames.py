"""Imaging an array's frames: the newest of a stationary probe, or all those of a scanned one, merged."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ScanError
from .._scan.recording import Line
from .._setup import Setup
from .._storage.image_file import SavedImage
from .built_in import ArrayFocusing
from .calibration import Calibrator
from .imager import Imager, pulse_delay
from .method import ENVELOPE, Context, FrameMethod
from .mosaic import Mosaic
from .parameters import library_errors, usual_band
from .running import Running, imaging_name, named, shaped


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
        method, name = self._running.method, self._running.name
        if isinstance(method, ArrayFocusing):
            name = method.focuser.method
        return {
            **self._focus_parameters(None if method is None else name),
            "correlated": self._echo is not None,
            "pulse_delay": pulse_delay(self._echo, self.setup),
            "frame_x": self._x.tolist(),
            "frame_y": None if self._y is None else self._y.tolist(),
        }

    def _adopt(self, saved: SavedImage) -> None:
        super()._adopt(saved)
        x, y = saved.parameters["frame_x"], saved.parameters["frame_y"]
        self._mosaic = Mosaic(self.info.raster, np.array(x), y and np.array(y), self.canvas.z.size, None)

    def _start(self) -> None:
        self._calibrator = Calibrator(self.imaged_info)
        if self._calibrator.shapes_image:
            first = next(iter(self.source), None)
            if first is None:
                raise ScanError("the scan ended before its first frame")
            with library_errors(self.setup, self.warn):
                self._calibrator.add(self._imaged_line(first))
            if self._calibrator.wanted == self.info.lines_planned:
                self._calibrator.require_estimates()
        self._lay_out()

    def _restart(self) -> None:
        self._mosaic.close()
        self.imaged = self.focused = 0
        self._lay_out()

    def _lay_out(self) -> None:
        info, used = self.imaged_info, self._calibrator.current
        self._medium, self._echo = used.medium, used.reference
        context = Context(
            info=info,
            medium=used.medium,
            pulse_delay=pulse_delay(used.reference, self.setup),
            band=used.band,
            reference=used.reference,
            live=self._live,
        )
        name = imaging_name(info)
        self._running = running = Running[FrameMethod](name, "imaging", name, self.warn)
        with library_errors(self.setup, self.warn):
            running.start(FrameMethod, context, self.setup.imaging.options)
        method = running.method
        self._band = (
            method.focuser.band if isinstance(method, ArrayFocusing) else used.band or usual_band(info)
        )
        if method is None:  # the maps have a pixel for each element
            x, y = (_spread(centres) for centres in np.array(info.setup.probe.probe().elements).T)
            self._x, self._y, z = x, y if y.size > 1 else None, np.empty(0)
        else:
            self._x, self._y, z = method.x, method.y, method.z
        scratch = self.canvas.path.parent if z.size else None
        self._mosaic = Mosaic(info.raster, self._x, self._y, z.size, scratch)
        self.canvas.start(self._mosaic.x, self._mosaic.y, z, "x")
        self._start_maps(used.medium, running.maps.values())

    def _add(self) -> None:
        frames, first = self.info.frames, self.imaged
        if self._calibrator.shapes_image and first == self._calibrator.wanted:
            with library_errors(self.setup, self.warn):
                changed = self._calibrator.add(
                    self._imaged_line(self.source.line(first)), self._lines_ahead()
                )
            if changed:
                self._restart()
                return
        # Of the frames taken at one place only the newest is shown, so a slow method never falls behind.
        line = self.source.line(min(self.source.lines_stored, (first // frames + 1) * frames) - 1)
        results = self._focus(line)
        rows, columns = self._map(line, features=True)
        for name, values in results.items():
            if name == ENVELOPE.name:
                self.canvas.put_volume(rows.start, columns.start, self._mosaic.add((rows, columns), values))
            else:
                self.canvas.put_feature(self._running.maps[name].name, rows.start, columns.start, values)
        self.imaged = self.focused = line.index + 1
        if self._gating is not None:
            self._gating.done[first - first % frames : self.imaged] = True

    def _focus(self, line: Line) -> dict[str, NDArray[Any]]:
        """The outputs for one frame, each with a y axis. There are none if a plug-in fails on it."""
        running, method, outputs = self._running, self._running.method, {}
        if method is None:
            return {}
        plane = self._x.shape if self._y is None else (self._y.size, self._x.size)
        with library_errors(self.setup, self.warn), running.guard(line.index):
            results = named(method, method.update(running.given(line.channels[self._main])))
            volume = shaped(ENVELOPE.name, results[ENVELOPE.name], (*plane, method.z.size), phase=True)
            maps = {name: np.atleast_2d(shaped(name, results[name], plane)) for name in running.maps}
            outputs = {ENVELOPE.name: np.array(volume, ndmin=3, copy=None), **maps}
        return outputs

    def _gate_again(self, line: Line) -> tuple[slice, slice]:
        return self._map(line, features=False)

    def _map(self, line: Line, *, features: bool) -> tuple[slice, slice]:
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
            channels = [samples[traces] for samples in line.channels]
            corner = int(inside[0][0]), int(inside[1][0])
            self.canvas.put_raw(*corner, self._gating.measure(channels, at)[nearest])
            for name, values in self._features.measure(channels, line.index).items() if features else ():
                self.canvas.put_feature(name, *corner, values[nearest])
        return rows, columns


def _spread(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    """Even steps over the ``centres`` of the elements on one axis."""
    return np.linspace(centres.min(), centres.max(), np.unique(centres.round(6)).size)
