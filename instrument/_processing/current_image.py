"""A saved image as the window shows it: with the gates that are in force for its folder."""

import dataclasses
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import EchotankError
from .._formats import open_scan
from .._scan.recording import MissingRecording, Recording
from .._setup import tables_of
from .._storage.folder import GATES_NAME, IMAGE_NAME
from .._storage.gates_file import changed_setup, gates_file_of
from .._storage.image_file import MAP_KINDS, SavedImage
from .._storage.scan_file import SCAN_NAME
from .canvas import Canvas
from .imager import Imager
from .offline import make_imager
from .suitability import check_gates


def scan_behind(saved: SavedImage) -> Recording:
    """The scan that an image was made from: beside it, or where it was then. It may be missing."""
    name, setup = saved.parameters["source"], saved.info.setup
    described = tables_of(setup) if setup.data else None  # a bare array needs it
    for path in (saved.path.with_name(SCAN_NAME), Path(name or SCAN_NAME)):
        with suppress(EchotankError):
            scan = open_scan(path, changes=described)
            if scan.info.id == saved.info.id:
                return scan
            scan.close()
    return MissingRecording(saved.info, name)


def apply_kept_gates(imager: Imager, path: Path | None) -> tuple[bool, str]:
    """Give ``imager`` what is kept at ``path``. Says whether it has changed, and in words what is used."""
    unused = f"the gates that the scan was imaged with, not those in {GATES_NAME}"
    try:
        if (kept := changed_setup(imager.setup, path)) is not None:
            check_gates(imager.info, kept)
    except EchotankError as error:
        return False, f"{unused}, which cannot be read: {error}"
    if kept is None:
        return False, ""
    if isinstance(imager.source, MissingRecording):
        return False, f"{unused}: moving gates needs the scan, which is no longer there"
    imager.regate(kept)
    what = "choice of shots" if "shots" in imager.parameters() else "gates"
    return True, f"the {what} as last changed in the console ({GATES_NAME})"


@contextmanager
def image_in_force(path: Path, warn: Callable[[str], None]) -> Iterator[SavedImage]:
    """The image at ``path``. ``warn`` is told where it falls short of what the window would show."""
    with ExitStack() as stack:
        saved = stack.enter_context(SavedImage(path))
        gates_file = gates_file_of(path)
        if gates_file is None or not (gates_file.exists() or path.with_name(SCAN_NAME).exists()):
            yield saved
            return
        scan = stack.enter_context(scan_behind(saved))
        if (imaged := saved.parameters["lines_imaged"]) < scan.lines_stored:
            warn(f"{path} has only {imaged} of the scan's {scan.lines_stored} lines; run `echotank image`")
        if gates_file.exists():
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="echotank-")))
            canvas = stack.enter_context(closing(Canvas(scratch / IMAGE_NAME)))
            imager = make_imager(scan, canvas, lambda warning: None, live=False, saved=saved)
            changed, used = apply_kept_gates(imager, gates_file)
            if changed:
                while imager.step():
                    pass
                saved = _Regated(saved, imager)
            elif used:
                warn(f"this uses {used}")
        yield saved


class _Regated(SavedImage):
    """Reads as the file would that ``imager`` could save. It lasts as long as the imager's canvas."""

    def __init__(self, saved: SavedImage, imager: Imager) -> None:
        canvas = self._canvas = imager.canvas
        self.path = saved.path
        self.axes = saved.axes
        self.features = saved.features
        self._image = canvas.image if canvas.has_volume else None
        self.gates = [gate.name for gate in canvas.gates]
        self.parameters = {**saved.parameters, **imager.parameters(), "gate_depths": canvas.depths}
        setup = imager.setup.replace({"gates": [tables_of(gate) for gate in canvas.gates]})
        self.info = dataclasses.replace(saved.info, setup=setup)
        self.indications = imager.indications() if canvas.strokes else saved.indications

    def map(self, gate: str, kind: str = "amplitude") -> NDArray[Any]:
        values = self._canvas.maps[self.gates.index(gate), MAP_KINDS.index(kind)]
        return values.astype(np.uint8 if kind == "flags" else np.float32).reshape(self.map_shape)

    def feature(self, name: str) -> NDArray[np.float32]:
        return np.reshape(self._canvas.feature_maps[list(self.features).index(name)], self.map_shape)

    def extra(self, name: str) -> NDArray[Any]:
        return self._canvas.extras[name]

    def close(self) -> None:
        """The canvas is closed by its owner."""
