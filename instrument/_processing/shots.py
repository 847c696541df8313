"""Imaging shot by shot with the wave equation: a stack that grows, and that a bad shot can leave."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import Line
from .._setup import Setup
from .._storage.image_file import SavedImage
from .built_in import WaveMigration
from .imager import Imager
from .method import Context
from .parameters import library_errors, nominal_medium
from .wave_parameters import ShotList

INTERFACE = "interface"  # the name of rio's pick among the canvas's extras


class ShotImager(Imager):
    """A shot leaves the stack by being migrated again and subtracted, so no shot's image is kept."""

    def step(self) -> bool:
        if self._saved is not None:
            return False
        self._check()
        with library_errors(self.setup, self.warn):
            self._add()
        return self._worked

    def regate(self, setup: Setup) -> None:
        """Take the choice of shots of ``setup``. A saved image has no stack, so it is made again."""
        changed = setup.imaging.skip_shots != self.setup.imaging.skip_shots
        self.setup = setup
        if changed and self._saved is not None:
            self._saved, self.imaged, self.focused = None, 0, 0
            self._start()

    def _parameters(self) -> dict[str, Any]:
        return {
            **self._focus_parameters(self.setup.imaging.method or "rtm"),
            "conditions": [name for name in self.canvas.extras if name != INTERFACE],
            "pulse_delay": self.setup.probe.delay or 0.0,
            "shots": self._shots.count,
            "stacked": sorted(number + 1 for number in self._stacked),
        }

    def _adopt(self, saved: SavedImage) -> None:
        super()._adopt(saved)
        self._shots = ShotList(self.info)
        self._stacked: set[int] = set()
        names = [
            *saved.parameters["conditions"],
            *([INTERFACE] if saved.parameters["method"] == "rio" else []),
        ]
        self.canvas.extras = {name: saved.extra(name) for name in names if saved.parameters["conditions"]}

    def _start(self) -> None:
        self._medium = nominal_medium(self.imaged_info)
        with library_errors(self.setup, self.warn):
            method = WaveMigration(Context(info=self.imaged_info, medium=self._medium), None)
        self._shots, self._migration, self._band = method.shots, method.migration, method.band
        if self.setup.features:
            self.warn("features have no effect, since a stack of shots has no maps")
        if self.setup.time_gain:
            self.warn("time_gain has no effect, since a stack of shots has no one time for each depth")
        self._stack: dict[str, NDArray[np.float64]] = {}
        self._stacked = set()
        self._promised: set[int] = set()  # as the stack will be once the jobs under way have ended
        self._jobs: deque[tuple[int, int, Any]] = deque()
        self._line: Line | None = None
        self._worked = False
        y = self.info.raster.positions(0)[:1, 1]
        self.canvas.start(self._migration.x, y, self._migration.z, "x")

    def _add(self) -> None:
        stored, shots = self.source.lines_stored, self._shots
        wanted = {n for n in range(shots.in_lines(stored)) if self.setup.imaging.uses_shot(n + 1)}
        todo = sorted(wanted ^ self._promised)
        for number in todo[: self._workers.slots - len(self._jobs)] if todo else ():
            if self._line is None or self._line.index != shots.line_of(number):
                self._line = self._imaged_line(self.source.line(shots.line_of(number)))
            job = self._workers.submit(self._migration.migrate, shots.shot(number, self._line))
            self._jobs.append((number, 1 if number in wanted else -1, job))
            self._promised ^= {number}
        self._worked = bool(self._jobs)
        if self._jobs:
            number, sign, job = self._jobs.popleft()
            for name, term in self._workers.result(job).items():
                self._stack[name] = self._stack.get(name, 0.0) + sign * term.astype(np.float64)
            self._stacked ^= {number}
            if self._live or wanted == self._stacked:
                self._draw()
        waiting = wanted - self._stacked
        self.imaged = self.focused = shots.line_of(min(waiting)) if waiting else stored

    def _draw(self) -> None:
        if not self.canvas.focusing:
            self.canvas.extras = {}
            return
        stack = {
            name: (terms * bool(self._stacked)).astype(np.float32) for name, terms in self._stack.items()
        }
        images = self._migration.images(stack)
        extras: dict[str, NDArray[Any]] = {name: image.envelope for name, image in images.items()}
        if self.setup.imaging.method == "rio":
            extras[INTERFACE] = self._migration.interface(stack)
        self.canvas.extras = extras
        self.canvas.put_volume(0, 0, next(iter(images.values())).envelope[None])

    def indications(self) -> list[imaging.Indication]:
        return super().indications() if self._saved is not None or self._stacked else []
