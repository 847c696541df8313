"""Feeding a scan's lines to its methods, and drawing what they make on a canvas."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._checks import DataChecks
from .._scan.depths import FASTEST_LIQUID, face_of, medium_of, with_depth
from .._scan.outputs import FeatureMap
from .._scan.recording import Line, Recording, software
from .._setup import Setup, tables_of
from .._storage.image_file import SavedImage
from .canvas import Canvas
from .features import Features
from .gating import Gating, VolumeGating
from .parameters import main_channel, one_channel
from .workers import Workers

NO_METHOD = "none"  # the method of an image that has maps only


class Imager(ABC):
    """Pulls the lines it needs from ``source``, which may be a file or a live stream.

    Since it pulls, falling behind, starting late and going over old lines again are all the same thing.
    With ``live`` off, nobody is watching. With ``saved``, the focusing is that image's and only gates change.

    Attributes:
        setup: The set-up in force, with the gates as last changed.
        imaged_info: The scan as if it had only the channel that is focused.
        imaged: How many lines are in the image.
        focused: How many of those have their final focus.
    """

    _medium: imaging.Medium
    _band: tuple[float, float]
    _features: Features

    def __init__(
        self,
        source: Recording,
        canvas: Canvas,
        warn: Callable[[str], None],
        *,
        live: bool,
        saved: SavedImage | None = None,
        workers: Workers | None = None,
    ) -> None:
        self._workers = workers or Workers()
        self.source, self.canvas, self._warn, self._live = source, canvas, warn, live
        self.info = source.info if saved is None else saved.info
        self.setup = self.info.setup
        self._main = self.info.channel_number(main_channel(self.info).name)
        self.imaged_info = one_channel(self.info, main_channel(self.info).name)
        self.imaged = self.focused = 0
        self.warnings: list[str] = []
        self._checks = DataChecks(source, self.info)
        self._gating: Gating | None = None
        self._saved = None if saved is None else saved.parameters
        self._ended = saved is not None
        self._listed_by: object = None  # what the indications hang on, apart from the volume
        if saved is None:
            self._start()
        else:
            self._adopt(saved)

    def step(self) -> bool:
        """Do one line's worth of work. False if there is none until more lines are stored."""
        self._check()
        if self._saved is None and self.imaged < self.source.lines_stored:
            self._add()
        elif self._gating is not None and (index := self._gating.pending(self.imaged)) is not None:
            if region := self._gate_again(self.source.line(index)):
                self.canvas.project_again(*region)
            self._gating.done[index] = True
        else:
            return False
        self._review_face()
        return True

    def finish(self) -> None:
        """No more lines will come: complete the image."""
        self._check(ended=True)
        while self.step():
            pass
        self._ended = True
        self._review_face()

    def regate(self, setup: Setup) -> None:
        """Take the gates and time gain of ``setup``. Later steps apply them to the lines already seen."""
        self.setup = setup
        self._gating = self._new_gating(setup)
        self._gating.show_on(self.canvas)

    def parameters(self) -> dict[str, Any]:
        """What was used and what was measured, as plain data in SI units."""
        used = self._saved
        if used is None:
            used = {"face": None, **self._parameters()}
            if self._checks.hidden_until:
                used["hidden_until"] = self._checks.hidden_until
        if self._gating is None:
            return used
        used = {key: value for key, value in used.items() if key != "one_way_gates"}
        if self._gating.one_way:
            used["one_way_gates"] = self._gating.one_way
        face = self._gating.face if isinstance(self._gating, VolumeGating) else None
        gained = self._gating.time_gain is not None
        return {**used, "face": face and dataclasses.asdict(face), "time_gain": gained}

    def preview(self, first: int, part: Line) -> None:  # noqa: B027 - optional
        """Show a piece of the line in progress, from its point ``first``."""

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._warn(message)

    def _check(self, *, ended: bool = False) -> None:
        """Bring the warnings up to date, and start again if the lines turn out to allow gates only."""
        if self._saved is not None:
            return
        before = [finding.message for finding in self._checks.findings]
        news = self._checks.update(ended=ended)
        others = [message for message in self.warnings if message not in before]
        self.warnings = list(dict.fromkeys([*(each.message for each in self._checks.findings), *others]))
        for message in news:
            self._warn(message)
        if self._checks.can_focus != self.canvas.focusing:
            self.canvas.focusing = self._checks.can_focus
            self.imaged = self.focused = 0
            self._start()

    def indications(self) -> list[imaging.Indication]:
        if not self.canvas.has_volume:
            return []
        image = self.canvas.image
        found = map(self._with_depth, imaging.find_indications(image, gain=self.canvas.gain))
        hidden = float(self._medium.depth(self.parameters().get("hidden_until", 0.0)))
        return [each for each in found if each.z >= hidden and not self._is_front_wall(each, image)]

    def _with_depth(self, found: imaging.Indication) -> imaging.Indication:
        if not isinstance(self._gating, VolumeGating):
            return with_depth(self.parameters(), found)
        return dataclasses.replace(found, depth=self._gating.depth_of(found))

    def _review_face(self) -> None:
        """A finished image keeps its face until new gates have seen every line."""
        gating = self._gating
        if not isinstance(gating, VolumeGating) or (self._ended and gating.pending(self.imaged) is not None):
            return
        gating.review(self.canvas, self.parameters().get("surface"), last=self._ended)
        if self._listed_by != (gating.face, gating.time_gain):
            self._listed_by = (gating.face, gating.time_gain)
            self.canvas.strokes += 1

    def _is_front_wall(self, found: imaging.Indication, image: imaging.Image) -> bool:
        """The face of an immersed part that ends inside the scan differs from a flaw only in depth."""
        if len(self._medium.layers) < 2 or self._medium.layers[0].speed > FASTEST_LIQUID:
            return False
        share = found.size_x / (np.ptp(image.x) or 1)
        if image.y is not None and found.size_y is not None:
            share *= found.size_y / np.ptp(image.y)
        flat = found.size_x > 4 * found.size_z
        return bool(flat and share > 1 / 3 and abs(found.depth or 0.0) < 2 * found.size_z)

    def save(self, source_name: str | None) -> None:
        """Write the finished image to its file."""
        about = {
            "source": source_name,
            "software": software(),
            "lines_planned": self.info.lines_planned,
            "lines_imaged": self.imaged,
            "warnings": self.warnings,
        }
        setup = self.setup.replace({"gates": [tables_of(gate) for gate in self.canvas.gates]})
        info = dataclasses.replace(self.info, setup=setup)
        self.canvas.save(info, {**self.parameters(), **about}, self.indications())

    @abstractmethod
    def _start(self) -> None:
        """Choose ``_medium`` and ``_band``, and start the canvas."""

    @abstractmethod
    def _add(self) -> None:
        """Image line number ``imaged``, and count it."""

    @abstractmethod
    def _parameters(self) -> dict[str, Any]:
        """The ``band``, ``layers`` and ``method``, and whatever else is its own."""

    def _focus_parameters(self, method: str | None) -> dict[str, Any]:
        """The first three of those. ``method`` is None if a plug-in could not be started."""
        used = {
            "band": list(self._band),
            "layers": [dataclasses.asdict(each) for each in self._medium.layers],
        }
        if method is None:
            why = f"the plug-in {self.setup.imaging.method!r} could not be started"
            return {**used, "method": NO_METHOD, "unfocused": why}
        return {**used, "method": method}

    def _new_gating(self, setup: Setup) -> Gating:
        has_maps = self.info.layout.is_section or self.canvas.y.size > 1  # an array's slice has no C-scan
        return VolumeGating(self.info, setup, self.parameters(), defaults=has_maps)

    def _start_maps(self, medium: imaging.Medium | None, own: Iterable[FeatureMap] = ()) -> None:
        """Start the gates and features on a canvas that has been started. The method has its ``own`` maps."""
        self._features = Features(self.info, medium, self.warn)
        self.canvas.set_features([*self._features.maps, *own])
        self.regate(self.setup)

    def _imaged_line(self, line: Line) -> Line:
        return Line(line.index, line.channels[self._main], line.positions)

    def _lines_ahead(self) -> Recording | None:
        """The channel that is focused, if calibration may read on in it."""
        return None if self._live else self.source.channel(self.source.info.channels[self._main].name)

    def _gate_again(self, line: Line) -> tuple[slice, slice] | None:
        """Draw the raw maps of ``line``, and return the rows and columns of the volume that it covers."""
        return None

    def _adopt(self, saved: SavedImage) -> None:
        used = saved.parameters
        if used["layers"]:
            self._medium = medium_of(used)
        self._band, self.warnings = used["band"], used["warnings"]
        self.imaged = self.focused = used["lines_imaged"]
        gain = self.setup.time_gain
        self._listed_by = (face_of(used), gain and gain.time_gain())
        self.canvas.adopt(saved)


def finite(traces: NDArray[Any]) -> NDArray[Any]:
    """``traces`` with silence where there is no trace."""
    return np.nan_to_num(traces) if traces.dtype.kind == "f" and np.isnan(traces[:, 0]).any() else traces


def pulse_delay(echo: imaging.Reference | None, setup: Setup) -> float:
    """How much earlier than in the raw data an echo lies in the image."""
    if echo is None:
        return setup.probe.delay or 0.0
    whole = imaging.Gate("echo", echo.delay, echo.timebase.end + 1 / echo.rate, signal="envelope")
    return float(imaging.apply_gates(echo.samples, echo.timebase, [whole])["echo"].time)
