"""What a folder holds, brought up to date in a scratch folder without changing it."""

import functools
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from echotank.imaging import Indication

from .._errors import EchotankError, FileError
from .._formats import Override, open_scan
from .._pictures.map_values import MapSet
from .._processing.canvas import Canvas
from .._processing.current_image import apply_kept_gates, scan_behind
from .._processing.imager import Imager
from .._processing.offline import make_imager, open_with
from .._scan.recording import MissingRecording, Recording, ScanInfo
from .._setup import tables_of
from .._storage.folder import GATES_NAME, IMAGE_NAME, live_address
from .._storage.image_file import MAP_KINDS, SavedImage
from .._storage.scan_file import SCAN_NAME


@dataclass
class Subject:
    """The ``scan`` as recorded, and the ``imager`` that holds its image, if it can have one.

    ``remarks`` say why the pictures are not the folder's image; ``moved_gates``, what came of gates.toml.
    """

    scan: Recording
    lines: int
    running: bool = False
    imager: Imager | None = None
    indications: list[Indication] = field(default_factory=list)
    interface: NDArray[Any] | None = None
    remarks: list[str] = field(default_factory=list)
    moved_gates: str = ""

    @property
    def info(self) -> ScanInfo:
        """With the overrides that imaging was given."""
        return (self.imager or self.scan).info

    @functools.cached_property
    def maps(self) -> MapSet | None:
        if self.imager is None:
            return None
        canvas = self.imager.canvas
        gates = [gate.name for gate in canvas.gates]
        features = {each.name: each for each in canvas.features}
        return MapSet(
            info=self.imager.info,
            parameters=self.imager.parameters(),
            axes=canvas.axes,
            gates=canvas.gates,
            depths=canvas.depths,
            features=features,
            read=lambda gate, kind: canvas.maps[gates.index(gate), MAP_KINDS.index(kind)],
            read_feature=lambda name: canvas.feature_maps[list(features).index(name)],
        )

    @property
    def has_scan(self) -> bool:
        return not isinstance(self.scan, MissingRecording)


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise FileError(f"{folder}: {problem}; give the folder that `echotank scan` or `replay` wrote")
    if not any((folder / name).exists() for name in (SCAN_NAME, IMAGE_NAME)):
        raise FileError(f"{folder}: holds neither {SCAN_NAME} nor {IMAGE_NAME}")


@contextmanager
def open_subject(folder: Path, scratch: Path) -> Iterator[Subject]:
    with ExitStack() as stack:
        subject, saved, overrides = _open_files(folder, stack)
        subject.running = live_address(folder) is not None
        canvas = stack.enter_context(closing(Canvas(scratch / IMAGE_NAME)))
        if saved is not None:
            _image(subject, subject.scan, saved, canvas, folder)
        elif subject.lines:
            try:
                source = stack.enter_context(open_with(folder / SCAN_NAME, overrides))
                _image(subject, source, None, canvas, folder)
                done = "focused" if canvas.has_volume else "mapped"
                subject.remarks[-1] += f" The scan was {done} for this report."
            except EchotankError as error:
                subject.remarks.append(f"There are no pictures, because the scan cannot be focused: {error}")
        yield subject


def _open_files(folder: Path, stack: ExitStack) -> tuple[Subject, SavedImage | None, list[Override]]:
    """Also gives the folder's image if that is current, or else the set-up of an older one."""
    path = folder / IMAGE_NAME
    if not (folder / SCAN_NAME).exists():
        saved = stack.enter_context(SavedImage(path))
        return Subject(stack.enter_context(scan_behind(saved)), saved.parameters["lines_imaged"]), saved, []
    scan = stack.enter_context(open_scan(folder / SCAN_NAME))
    subject = Subject(scan, scan.lines_stored)
    overrides: list[Override] = []
    try:
        saved = stack.enter_context(SavedImage(path))
    except FileError:
        problem = f"{IMAGE_NAME} cannot be read" if path.exists() else "The folder has no image"
    else:
        if saved.info.id != scan.info.id:
            problem = f"{IMAGE_NAME} belongs to another scan"
        elif (imaged := saved.parameters["lines_imaged"]) < subject.lines:
            problem = f"{IMAGE_NAME} is older than the scan, and has only {imaged:,} of its lines"
            overrides.append((str(path), tables_of(saved.info.setup)))
        else:
            return subject, saved, []
    subject.remarks.append(f"{problem}.")
    return subject, None, overrides


def _image(
    subject: Subject, source: Recording, saved: SavedImage | None, canvas: Canvas, folder: Path
) -> None:
    imager = make_imager(source, canvas, lambda warning: None, live=False, saved=saved)  # it keeps them
    _, used = apply_kept_gates(imager, folder / GATES_NAME)
    subject.moved_gates = used and f"The pictures use {used}."
    while imager.step():
        pass
    if saved is None:
        imager.finish()
        subject.lines = imager.imaged  # a running scan has gone on meanwhile
    if not canvas.has_volume:
        subject.indications = []
    elif saved is None or canvas.strokes:
        subject.indications, subject.interface = imager.indications(), canvas.extras.get("interface")
    else:
        subject.indications = saved.indications
        subject.interface = saved.extra("interface") if saved.parameters["method"] == "rio" else None
    subject.imager = imager
