"""What the imaging process asks of any method: take lines in, and draw on a canvas."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._checks import DataChecks
from .._scan.depths import FASTEST_LIQUID, face_of, medium_of, with_depth
from .._scan.recording import Line, Recording, software
from .._setup import Setup, tables_of
from .._storage.image_file import SavedImage
from .canvas import Canvas
from .gating import Gating
from .workers import Workers


class Imager(ABC):
    """Pulls the lines it needs from ``source``, which may be a file or a live stream.

    Since it pulls, falling behind, starting late and going over old lines again are all the same thing.
    With ``live`` off, nobody is watching. With ``saved``, the focusing is that image's and only gates change.

    Attributes:
        setup: The set-up in force, with the gates as last changed.
        imaged: How many lines are in the image.
        focused: How many of those have their final focus.
    """

    _medium: imaging.Medium
    _band: tuple[float, float]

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
        has_maps = self.info.kind == "raster" or self.canvas.y.size > 1  # an array's slice has no C-scan
        self._gating = Gating(self.info, setup, self.parameters(), defaults=has_maps)
        self._gating.show_on(self.canvas)

    def parameters(self) -> dict[str, Any]:
        """What was used and what was measured, as plain data in SI units."""
        used = self._saved
        if used is None:
            layers = [dataclasses.asdict(layer) for layer in self._medium.layers]
            used = {"band": list(self._band), "layers": layers, "face": None, **self._parameters()}
            if self._checks.hidden_until:
                used["hidden_until"] = self._checks.hidden_until
        if self._gating is None:
            return used
        face = self._gating.face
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
        image = self.canvas.image
        found = map(self._with_depth, imaging.find_indications(image, gain=self.canvas.gain))
        hidden = float(self._medium.depth(self.parameters().get("hidden_until", 0.0)))
        return [each for each in found if each.z >= hidden and not self._is_front_wall(each, image)]

    def _with_depth(self, found: imaging.Indication) -> imaging.Indication:
        if self._gating is None:
            return with_depth(self.parameters(), found)
        return dataclasses.replace(found, depth=self._gating.depth_of(found))

    def _review_face(self) -> None:
        """A finished image keeps its face until new gates have seen every line."""
        gating = self._gating
        if gating is None or (self._ended and gating.pending(self.imaged) is not None):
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
        """The ``method``, and whatever else is its own."""

    def _gate_again(self, line: Line) -> tuple[slice, slice] | None:
        """Draw the raw maps of ``line``, and return the rows and columns of the volume that it covers."""
        return None

    def _adopt(self, saved: SavedImage) -> None:
        used = saved.parameters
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
