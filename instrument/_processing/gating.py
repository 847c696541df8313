"""The gates of an imager: which are in force, what they measure, and which lines they have still to see."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from echotank import imaging

from .._checks import begins_before
from .._scan.depths import Face, depth_scale, face_of
from .._scan.recording import ScanInfo
from .._setup import Setup
from .._setup.processing import GateSection
from .canvas import FOCUSED, Canvas, Depths
from .default_gates import default_gates
from .face import FaceFinder
from .gates import DEPTH, FACE_ONLY, FACE_TIME, FLAGS, MEASURES, THICKNESS, TIME, GateSet, lineage
from .method import Context
from .parameters import main_channel, one_channel

_SAME_FACE = 0.1  # periods; a smaller change can wait for the end of the scan
_PATH_DIGITS = 5  # water paths that agree to 0.01 mm are gated together

Channels = Sequence[NDArray[Any]]  # the traces (n, time) of each
Place = tuple[int, ArrayLike, ArrayLike]  # a line's index, and the x and y of its traces


class Gating:
    """The gates and time gain of ``setup``, for maps that are made with the parameters ``used``.

    A set-up with no gates gets default ones, if ``defaults``. No line is ``done`` at first. Each A-scan is
    gated under its own water path: the stated one less the probe's descent, or with "auto" the measured one.
    """

    def __init__(self, info: ScanInfo, setup: Setup, used: Mapping[str, Any], *, defaults: bool) -> None:
        self._info = info
        self._setup = setup
        self._frequency = sum(used["band"]) / 2
        self._delay = used.get("pulse_delay", 0.0)
        self._stated = dataclasses.replace(depth_scale(used), face_time=None) if used["layers"] else None
        self._main = info.channel_number(main_channel(info).name)
        self._channels = [one_channel(info, channel.name) for channel in info.channels]
        self._measures_water = setup.part is not None and setup.part.finds_water_path
        self.sections = setup.gates
        if defaults and not setup.gates:
            follow = setup.imaging.level or self._measures_water or "z" in info.raster.plane
            self.sections = default_gates(info, self._stated, self._frequency, follow=follow)
        self.one_way = [gate.name for gate in self.sections if self._channel_of(gate).channels[0].one_way]
        self.time_gain = setup.time_gain.time_gain() if setup.time_gain else None
        self._set = self._gate_set(self._stated.medium if self._stated else None, self.sections)
        self.done = np.zeros(info.lines_planned, bool)

    def show_on(self, canvas: Canvas) -> None:
        canvas.set_gates(self.sections, [None] * len(self.sections))

    def pending(self, lines: int) -> int | None:
        """The first of the first ``lines`` that these gates have not seen."""
        return None if self.done[:lines].all() else int(self.done.argmin())

    def measure(
        self, channels: Channels, at: Place | None = None, heights: NDArray[np.float64] | None = None
    ) -> NDArray[np.float32]:
        """From recorded traces to the values of the raw maps (n, gate, kind).

        ``at`` is given if they are to count in finding the face, and ``heights`` has their z on a z scan.
        """
        paths = self._water_paths(channels, heights)
        if paths is None:
            return self._set.measure(channels)[:, :FOCUSED].transpose(2, 0, 1)
        values = np.empty((len(self.sections), len(MEASURES), paths.size), np.float32)
        for path in np.unique(paths):
            same = paths == path
            values[..., same] = self._measure_under(float(path), [traces[same] for traces in channels])
        return values[:, :FOCUSED].transpose(2, 0, 1)

    def _channel_of(self, gate: GateSection) -> ScanInfo:
        return self._channels[self._info.channel_number(gate.channel)]

    def _gate_set(self, medium: imaging.Medium | None, gates: Sequence[GateSection]) -> GateSet:
        contexts = {
            number: Context(info=info, medium=medium, pulse_delay=self._delay)
            for number, info in enumerate(self._channels)
        }
        return GateSet(contexts, self._info, gates, self._setup.time_gain)

    def _face_gate(self) -> GateSection:
        return FACE_ONLY.model_copy(update={"channel": self._info.channels[self._main].name})

    def _water_paths(
        self, channels: Channels, heights: NDArray[np.float64] | None
    ) -> NDArray[np.float64] | None:
        """The water path of each trace, with 0 where it is not known. None if all have the stated one."""
        stated = self._stated
        if stated is None or not stated.water_path:
            return None
        if not self._measures_water:
            if heights is None or "z" not in self._info.raster.plane:
                return None
            paths = stated.water_path - (heights - self._info.raster.first_z)
        elif self._info.channels[self._main].one_way:
            paths = np.zeros(len(channels[0]))
        else:
            faces = self._gate_set(stated.medium, [self._face_gate()]).measure(channels)[0, FACE_TIME]
            paths = (faces.astype(np.float64) - self._delay) * stated.medium.layers[0].speed / 2
        return np.asarray(np.fmax(paths.round(_PATH_DIGITS), 0.0))

    def _measure_under(self, path: float, channels: Channels) -> NDArray[np.float32]:
        assert self._setup.part is not None
        if not path:
            return self._gate_set(None, self.sections).measure(channels)
        scale = imaging.DepthScale(self._setup.part.medium(path), pulse_delay=self._delay)
        values = self._gate_set(scale.medium, self.sections).measure(channels)
        due = float(scale.time_at_depth(0.0))
        for gate, own in zip(self.sections, values, strict=True):
            root = lineage(gate, self.sections)[-1]
            info = self._channel_of(root)
            if gate.name in self.one_way or (begins_before(info, due) and due <= info.timebase.end):
                continue
            # The face has left the window, so whatever was taken for it is another echo.
            if root.follow is not None:
                own[:FLAGS] = np.nan
                own[FLAGS, own[FLAGS] != imaging.Flag.UNSCANNED] = imaging.Flag.NO_ECHO
            elif gate.follow is None:
                own[DEPTH] = scale.z(own[TIME])
                own[THICKNESS] = scale.depth(own[TIME])
            else:
                own[[DEPTH, THICKNESS]] = np.nan
        return values


class VolumeGating(Gating):
    """Gates over a focused volume, whose medium has the water path in it.

    ``face`` is the part's face as the gates measure it, which ``review`` brings up to date.
    """

    def __init__(self, info: ScanInfo, setup: Setup, used: Mapping[str, Any], *, defaults: bool) -> None:
        super().__init__(info, setup, used, defaults=defaults)
        assert self._stated is not None
        self._nominal = self._stated
        self._levelled = bool(used.get("levelled"))
        self._has_volume = "unfocused" not in used
        self._imaged = self._channels[self._main]
        own = [number for number, gate in enumerate(self.sections) if self._channel_of(gate) is self._imaged]
        if not own:
            self._set = self._gate_set(self._nominal.medium, [*self.sections, self._face_gate()])
        followers = [number for number in own if self.sections[number].follow]
        self._face_row = next(iter(followers or own), -1)
        self.face: Face | None = face_of(used)
        self._faces = FaceFinder(self._imaged, self._frequency)
        self._next_review = 1

    def show_on(self, canvas: Canvas) -> None:
        with canvas.lock:
            canvas.set_gates(self.sections, self._ranges())
            canvas.gain = self._gains(canvas.z)

    def review(self, canvas: Canvas, surface: Mapping[str, float] | None, *, last: bool) -> None:
        """Find the face again, after 1, 2, 4, ... lines and the ``last``, and move what hangs on it."""
        if not last and self._faces.count < self._next_review:
            return
        self._next_review = self._faces.count + 1 if self._info.frames > 1 else 2 * self._faces.count
        found = self._faces.find(self._nominal, surface)
        near = found and self.face and abs(found.time - self.face.time) * self._frequency < _SAME_FACE
        if found != self.face and (last or not near):
            self.face = found
            canvas.move_gates(self._ranges(), self._gains(canvas.z))

    def depth_of(self, found: imaging.Indication) -> float:
        """How deep an indication lies below the face just above it."""
        echo = float(self._nominal.time_at_z(found.z))
        if self.face is None:
            return float(self._nominal.depth(echo))
        above = self.face.time_at(found.x, found.y)
        if self._levelled:  # the image has lost the tilt that the recorded times have
            echo += above - self.face.time
        above += self._faces.departure(self.face, found.x, found.y, echo)
        return float(dataclasses.replace(self._nominal, face_time=above).depth(echo))

    def measure(
        self, channels: Channels, at: Place | None = None, heights: NDArray[np.float64] | None = None
    ) -> NDArray[np.float32]:
        values = self._set.measure(channels)
        if at is not None:
            self._faces.add(*at, values[self._face_row, FACE_TIME])
        return values[: len(self.sections), :FOCUSED].transpose(2, 0, 1)

    def _scale(self) -> imaging.DepthScale:
        return dataclasses.replace(self._nominal, face_time=None if self.face is None else self.face.time)

    def _ranges(self) -> list[Depths]:
        """The range of z of each gate on the channel that is focused."""
        timebase, medium, delay = self._imaged.timebase, self._nominal.medium, self._delay
        face = None if self.face is None else self.face.time
        gates = [section.gate() for section in self.sections]
        return [
            imaging.gate_depths(gate, gates, timebase, medium, pulse_delay=delay, face_time=face)
            if self._has_volume and self._channel_of(section) is self._imaged
            else None
            for section, gate in zip(self.sections, gates, strict=True)
        ]

    def _gains(self, z: NDArray[np.float64]) -> NDArray[np.float32] | None:
        """The time gain that the echo from each ``z`` gets in the gates."""
        if self.time_gain is None:
            return None
        scale = self._scale()
        zero = scale.time_at_depth(0.0) if self.time_gain.from_interface else 0.0
        return self.time_gain.factors(scale.time_at_z(z) - zero).astype(np.float32)
