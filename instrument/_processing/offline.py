"""Imaging a file, by the same path as a live scan."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from .._errors import FileError, SetupError
from .._formats import Override, notes_of, obstacle_of, open_recording
from .._pictures.naming import picture_name
from .._scan.recording import Recording, ScanInfo
from .._setup.methods import BUILT_IN
from .._setup.stored import unknown_keys
from .._storage.folder import IMAGE_NAME
from .._storage.gates_file import unused_note
from .._storage.image_file import SavedImage, is_image_file
from .._storage.scan_file import refuse_other_scan
from .._system.files import KeptBeside, owning, reason
from .built_in import WaveMigration
from .canvas import Canvas
from .frames import FrameImager
from .imager import Imager
from .maps_only import MapImager
from .method import FrameMethod, LineMethod
from .parameters import NO_SPEEDS, focus_obstacle, with_reference
from .raster import RasterImager
from .running import built_in_for, load
from .shots import ShotImager
from .suitability import check_imaging, unused_keys
from .workers import Workers, workers_at

_IMAGERS = {LineMethod: RasterImager, FrameMethod: FrameImager, WaveMigration: ShotImager}


def open_with(path: Path, overrides: list[Override]) -> Recording:
    """Open a scan with ``overrides`` applied to its set-up in turn, and check that it can be imaged."""
    recording = open_recording(path, overrides)
    try:
        if recording.info.setup.part is None and not focus_obstacle(recording.info):
            raise SetupError("\n".join(f"{path}: {each}" for each in (*notes_of(recording), NO_SPEEDS)))
        if obstacle := obstacle_of(recording):
            raise FileError(f"{path}: {obstacle}")
        recording.info = with_reference(recording.info)
        check_imaging(recording.info)
        if not recording.lines_stored:
            raise FileError(f"{path}: holds no lines yet")
    except BaseException:
        recording.close()
        raise
    return recording


def make_imager(
    source: Recording,
    canvas: Canvas,
    warn: Callable[[str], None],
    *,
    live: bool,
    saved: SavedImage | None = None,
    workers: Workers | None = None,
) -> Imager:
    """The imager that suits the scan."""
    info = (saved or source).info
    imager = _imager_for(info)(source, canvas, warn, live=live, saved=saved, workers=workers)
    for note in (*notes_of(source), *unknown_keys(info.setup), *unused_keys(info, plug_ins=saved is None)):
        imager.warn(note)
    return imager


def _imager_for(info: ScanInfo) -> Callable[..., Imager]:
    """A plug-in has the imager of the usual method for its data, so an image opens without it."""
    if focus_obstacle(info):
        return MapImager
    name = info.setup.imaging.method
    kind = load(name if name in BUILT_IN else built_in_for(info)[0])
    return next(imager for base, imager in _IMAGERS.items() if issubclass(kind, base))


@contextmanager
def drawing(path: Path, source: Recording) -> Iterator[Canvas]:
    """A canvas that will replace the image at ``path``, but no other kind of file, nor another scan's own."""
    if path.name == IMAGE_NAME:
        refuse_other_scan(path.parent, source)
    if path.exists() and not is_image_file(path):
        raise FileError(
            f"{path}: exists and is not an echotank image, so it is not replaced; choose another name"
        )
    with owning(path), closing(Canvas(path)) as canvas:
        try:
            yield canvas
        except OSError as error:
            raise FileError(f"{path}: cannot be written: {reason(error)}") from error


def deliver(imager: Imager, source_name: str | None, picture: Path) -> dict[str, Any]:
    """Complete the image, save it and its picture, and return the event that says so."""
    from .._pictures.drawing import write_picture  # matplotlib is slow to load

    imager.finish()
    wanted, picture = picture, picture_name(picture, imager.canvas.path)
    try:
        imager.save(source_name)
    except KeptBeside as in_use:  # the old image keeps its picture too
        imager.warn(str(in_use))
        wanted = picture = picture_name(in_use.kept.with_suffix(".png"), in_use.kept)
    if picture != wanted:
        imager.warn(f"{wanted} is not this image's picture, so it is kept; the picture is {picture.name}")
    with SavedImage(imager.canvas.path) as saved:
        try:
            write_picture(picture, saved, imager.source)
        except KeptBeside as in_use:
            imager.warn(str(in_use))
            picture = in_use.kept
        found = {"indications": len(saved.indications), "surface": saved.parameters.get("surface")}
        if why := saved.parameters.get("unfocused"):
            found["unfocused"] = why
        return {"event": "image", "image": str(saved.path), "picture": str(picture), **found}


def image_file(
    path: Path,
    out: Path,
    overrides: list[Override],
    warn: Callable[[str], None],
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Image the scan at ``path`` into ``out``, with a PNG beside it."""
    if out.is_dir() or out.suffix.lower() == ".png":
        raise FileError(
            f"{out}: cannot be the image file; give a name like image.h5, and the PNG goes beside it"
        )
    with (
        open_with(path, overrides) as source,
        workers_at(scheduler) as workers,
        drawing(out, source) as canvas,
    ):
        if note := unused_note(source.info.setup, path):
            warn(note)
        imager = make_imager(source, canvas, warn, live=False, workers=workers)
        while imager.step():
            pass
        return deliver(imager, str((source.path or path).absolute()), out.with_suffix(".png"))
