"""The gates of an imager: which are in force, what they measure, and which lines they have still to see."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from echotank import imaging

from .._scan.depths import INTERFACE, Face, depth_scale, face_of
from .._scan.recording import ScanInfo
from .._setup import Setup
from .._storage.image_file import MAP_KINDS
from .canvas import FOCUSED, Canvas, Depths
from .face import FaceFinder
from .parameters import default_gates, part_section

_NEARLY_CLIPPED = 0.98  # interpolation between traces rounds off the flat top of a clipped echo
_SAME_FACE = 0.1  # periods; a smaller change can wait for the end of the scan
_FACE_ONLY = imaging.Gate("face", 0.0, 1e-9, follow=INTERFACE)  # finds the face for an image with no gates


class Gating:
    """The gates and time gain of ``setup``, for an image made with the parameters ``used``.

    A set-up with no gates gets default ones, if ``defaults``. No line is ``done`` at first. ``face`` is the
    part's face as these gates measure it, which ``review`` brings up to date.
    """

    def __init__(self, info: ScanInfo, setup: Setup, used: Mapping[str, Any], *, defaults: bool) -> None:
        self._info, self._levelled = info, bool(used.get("levelled"))
        self._nominal = dataclasses.replace(depth_scale(used), face_time=None)
        self._frequency = sum(used["band"]) / 2
        self._sections = setup.gates
        if defaults and not setup.gates:
            follow = setup.imaging.level or part_section(setup).finds_water_path
            self._sections = default_gates(self._nominal, info.timebase, self._frequency, follow=follow)
        self._gates = [section.gate() for section in self._sections]
        self.time_gain = setup.time_gain.time_gain() if setup.time_gain else None
        self.face: Face | None = face_of(used)
        self._faces, self._next_review = FaceFinder(info, self._frequency), 1
        self.done = np.zeros(info.lines_planned, bool)

    def show_on(self, canvas: Canvas) -> None:
        with canvas.lock:
            canvas.set_gates(self._sections, self._ranges())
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

    def pending(self, lines: int) -> int | None:
        """The first of the first ``lines`` that these gates have not seen."""
        return None if self.done[:lines].all() else int(self.done.argmin())

    def measure(
        self, traces: NDArray[Any], at: tuple[int, ArrayLike, ArrayLike] | None = None
    ) -> NDArray[np.float32]:
        """From recorded ``traces`` (n, time) to the values of the raw maps (n, gate, kind).

        ``at`` has their line's index and their x and y, if they are to count in finding the face.
        """
        coding = self._info.coding
        clip = coding.clip
        if clip is not None and traces.dtype != coding.dtype:
            margin = (1 - _NEARLY_CLIPPED) * (clip[1] - clip[0]) / 2
            clip = (clip[0] + margin, clip[1] - margin)
        found = imaging.apply_gates(
            traces,
            self._info.timebase,
            self._gates or [_FACE_ONLY],
            medium=self._nominal.medium,
            scale=coding.scale,
            offset=coding.offset,
            clip=clip,
            time_gain=self.time_gain,
            pulse_delay=self._nominal.pulse_delay,
        )
        if at is not None:
            leader = next((gate.name for gate in self._gates if gate.follow), next(iter(found)))
            self._faces.add(*at, found[leader].face_time)
        values = [[getattr(maps, kind) for kind in MAP_KINDS[:FOCUSED]] for maps in found.values()]
        return np.array(values, np.float32)[: len(self._gates)].transpose(2, 0, 1)

    def _scale(self) -> imaging.DepthScale:
        return dataclasses.replace(self._nominal, face_time=None if self.face is None else self.face.time)

    def _ranges(self) -> list[Depths]:
        """The range of z of each gate."""
        timebase, medium, delay = self._info.timebase, self._nominal.medium, self._nominal.pulse_delay
        face = None if self.face is None else self.face.time
        return [
            imaging.gate_depths(gate, self._gates, timebase, medium, pulse_delay=delay, face_time=face)
            for gate in self._gates
        ]

    def _gains(self, z: NDArray[np.float64]) -> NDArray[np.float32] | None:
        """The time gain that the echo from each ``z`` gets in the gates."""
        if self.time_gain is None:
            return None
        scale = self._scale()
        zero = scale.time_at_depth(0.0) if self.time_gain.from_interface else 0.0
        return self.time_gain.factors(scale.time_at_z(z) - zero).astype(np.float32)
