"""The two lives of ``echotank serve``: following a running scan, and showing a saved one."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from .._errors import FileError
from .._formats import Override
from .._scan.recording import Line, MissingRecording, Recording
from .._setup import tables_of
from .._storage.folder import GATES_NAME, IMAGE_NAME, PICTURE_NAME
from .._storage.gates_file import gates_file_of
from .._storage.image_file import SavedImage, is_image_file
from .._stream.access import Key
from .._stream.subscription import Subscription
from .canvas import Canvas
from .current_image import scan_behind
from .offline import deliver, drawing, make_imager, open_with
from .service import ImageService
from .workers import workers_at

Report = Callable[[dict[str, Any]], None]

_BACKLOG = 64  # announcements taken in at a time


def _warner(report: Report) -> Callable[[str], None]:
    return lambda message: report({"event": "warning", "message": message})


def follow(
    address: str, folder: Path, listen: str, key: Key | None, report: Report, scheduler: str | None
) -> None:
    """Image the scan at ``address``, from its first line to its end, into ``folder``."""

    def preview(first: int, part: Line) -> None:
        imager.preview(first, part)

    # Under one name for one folder, a restarted process takes the place of the one that was killed.
    name = f"imaging {folder.absolute()}"[-64:]
    with (
        Subscription(address, key, name=name, on_traces=preview) as source,
        workers_at(scheduler) as workers,
        drawing(folder / IMAGE_NAME, source) as canvas,
    ):
        imager = make_imager(source, canvas, _warner(report), live=True, workers=workers)
        with closing(ImageService(imager, folder / GATES_NAME, listen, key)) as service:
            report({"event": "stream", "address": service.address})
            source_name = source.ask("status").fields.get("source")
            source.ask("announce", address=service.address)
            while (busy := service.work()) or not source.ended:
                if imager.imaged >= source.lines_stored:
                    source.poll(0 if busy else 0.02)
                if not source.info.layout.is_section:  # the newest frame or shot must not wait
                    for _ in range(_BACKLOG):
                        source.poll(0)
            if source.lines_stored:
                report(deliver(imager, source_name, folder / PICTURE_NAME))
            service.state = "saved"
            service.tell_progress()


def review(
    target: Path, scratch: Path, overrides: list[Override], listen: str, key: Key | None, report: Report
) -> None:
    """Serve a saved scan or image until ended. A scan with no current image is focused into ``scratch``."""
    with ExitStack() as stack:
        source, saved = _open_saved(target, overrides)
        stack.enter_context(source)
        canvas = stack.enter_context(closing(Canvas(scratch / IMAGE_NAME)))
        imager = make_imager(source, canvas, _warner(report), live=True, saved=saved)
        gates_file = gates_file_of(target) or scratch / GATES_NAME
        found = saved.indications if saved else None
        service = ImageService(imager, gates_file, listen, key, found=found)
        stack.enter_context(closing(service))
        report({"event": "stream", "address": service.address})
        while service.work():
            pass
        if saved is None:
            imager.finish()
        service.state = "saved"
        service.tell_progress()
        while True:
            if not service.work():
                time.sleep(0.02)


def _open_saved(target: Path, overrides: list[Override]) -> tuple[Recording, SavedImage | None]:
    """The scan that ``target`` stands for, and its image if that is up to date and nothing is overridden."""
    image, folder = (target / IMAGE_NAME, target) if target.is_dir() else (target, target.parent)
    if not is_image_file(image):
        return open_with(target, overrides), None
    saved = SavedImage(image)
    source = scan_behind(saved)
    if isinstance(source, MissingRecording) or (path := source.path) is None:
        if overrides:
            saved.close()
            gone = saved.parameters["source"]
            raise FileError(f"{image}: cannot be focused again, as its scan {gone} is gone")
        return source, saved
    grown = path.parent == folder and source.lines_stored > saved.parameters["lines_imaged"]
    if not (overrides or (grown and target.is_dir())):
        return source, saved
    source.close()
    saved.close()
    return open_with(path, [(str(image), tables_of(saved.info.setup)), *overrides]), None
