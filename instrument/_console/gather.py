"""What the receivers heard of one firing of an array, or of one shot: receiver against time."""

import dataclasses
import time
from functools import partial

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.layouts import Frames, shots_of
from .._scan.recording import ScanInfo
from .._stream.messages import Message
from .image_copy import Layout, Scene
from .lines import RawLine, channel_samples
from .plane import Picture, Plane
from .widgets import Choice, Watch

_LIVE_INTERVAL = 0.25  # seconds between raw frames of a running array, whose image comes first


@dataclasses.dataclass(frozen=True, eq=False)
class Firings:
    """``traces`` (firing, receiver) holds the number of each A-scan in a line, or -1 where there is none."""

    names: list[str]
    traces: NDArray[np.intp]
    receivers: tuple[str, NDArray[np.float64]]
    usual: int


def firings_of(info: ScanInfo) -> Firings:
    firing = info.firing
    if firing is None:
        places = info.raster.points.values
        return Firings([""], np.argsort(places)[None], ("receiver", np.sort(places)), 0)
    probe = info.setup.probe.probe()
    elements = "element", np.arange(1.0, len(probe.elements) + 1)
    if isinstance(firing, imaging.PlaneWaves):
        polar, azimuth = np.degrees([firing.polar, firing.azimuth])
        names = [
            f"{p:z.1f}°" + (f", {a:z.0f}°" if azimuth.any() else "")
            for p, a in zip(polar, azimuth, strict=True)
        ]
        traces = np.arange(firing.delays.size).reshape(firing.delays.shape)
        return Firings(names, traces, elements, int(np.abs(polar).argmin()))
    senders, traces = shots_of(firing, probe)
    return Firings([f"element {n + 1}" for n in senders], traces, elements, senders.size // 2)


class Gather(Plane):
    """It has a cursor of its own. ``trace`` is the number of the A-scan under it, in ``line``."""

    def __init__(self, scene: Scene) -> None:
        self.firing = Choice()
        super().__init__("Raw frame", self._point_at, self.firing)
        self.firing.setMinimumWidth(100)
        self.firing.setToolTip("The element that transmits, or the plane wave's polar angle and azimuth")
        self.decibels.setChecked(True)
        self._scene = scene
        self.line: RawLine | None = None
        self.trace: int | None = None
        self._firings: Firings | None = None
        self._cursor: dict[str, float] = {}
        self._frame, self._frame_until = 0, 0.0
        self._described = Watch()

    def refresh(self, layout: Layout, floor: float) -> None:
        scene, info = self._scene, layout.info
        if self._described(info.id) or self._firings is None:
            self._firings = self._describe(info)
        firings = self._firings
        self.firing.setVisible(not scene.is_stack)
        if scene.is_stack:
            index, number = divmod(scene.shot, len(firings.names))
            self.title.setText(f"Shot {scene.shot + 1}")
        else:
            index, number = self._choose_frame(info), self.firing.currentIndex()
            self.title.setText(f"Raw frame {index + 1}" if info.lines_planned > 1 else "Raw frame")
        self.line = None
        if 0 <= index < scene.progress.get("stored", 0):
            digest = partial(_by_time, info, firings, number)
            self.line = scene.fetch("gather", "line", (info.id, number), digest, index=index)
        self.show_picture(self.line.picture if self.line else None, None, floor)
        self.show_cursor(self._cursor, scene.refusal("gather").rpartition(": ")[2])
        name, places = firings.receivers
        trace = int(firings.traces[number, np.abs(places - self._cursor[name]).argmin()])
        self.trace = trace if trace >= 0 else None

    def _describe(self, info: ScanInfo) -> Firings:
        firings = firings_of(info)
        self.firing.offer(firings.names)
        self.firing.setCurrentIndex(firings.usual)
        name, places = firings.receivers
        self._cursor = {name: places[places.size // 2], "time": float(info.timebase.times.mean())}
        return firings

    def _choose_frame(self, info: ScanInfo) -> int:
        scene = self._scene
        assert isinstance(info.layout, Frames)
        index = info.layout.last_frame_at(scene.cursor)
        if info.frames == 1:
            return index
        if scene.complete or time.perf_counter() > self._frame_until:
            self._frame = max(min(index, scene.progress.get("imaged", 0) - 1), index + 1 - info.frames)
            self._frame_until = time.perf_counter() + _LIVE_INTERVAL
        return self._frame

    def _point_at(self, **place: float) -> None:
        self._scene.point_at()
        self._cursor |= place


def _by_time(info: ScanInfo, firings: Firings, number: int, line: Message) -> RawLine:
    samples = channel_samples(info, line, 0)
    traces = firings.traces[number]
    volts = info.coding.volts(samples[traces])
    envelope = imaging.envelope(np.nan_to_num(volts - volts.mean(axis=-1, keepdims=True)))
    envelope[traces < 0] = np.nan
    values = np.ascontiguousarray(envelope.T)
    return RawLine(
        samples, Picture(values, firings.receivers, ("time", info.timebase.times), info.coding.unit)
    )
