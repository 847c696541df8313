"""The report: one HTML page about a scan's folder, which needs no other file."""

import os
import tempfile
from importlib import resources
from pathlib import Path

import jinja2

from .._errors import FileError
from .._scan.recording import now, software
from .._system.files import make_folder, reason, write_atomically
from . import results, settings
from .contents import check_folder, open_subject
from .figures import figures

REPORT_NAME = "report.html"
_MARK = b'<meta name="generator" content="echotank'


def report(folder: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write one HTML page about a scan: its job, maps, indications, log and settings.

    Lengths on the page are in millimetres, angles in degrees and times in microseconds. An earlier report is
    replaced; nothing else in the folder changes.

    Args:
        folder: The folder of a scan or a replay. If its image is missing or old, the scan is imaged first.
        out: The page's file, ending in .html; by default report.html in ``folder``.

    Returns:
        The page's path.

    Raises:
        FileError: ``folder`` holds no scan or image, or ``out`` is another kind of file or cannot be written.

    Example:
        >>> import os
        >>> import numpy as np
        >>> from echotank.instrument import export, report
        >>> np.save("traces.npy", np.zeros((20, 512), np.int16))
        >>> data = {"axes": ["x", "time"], "rate": "50 MHz", "x_step": "1 mm"}
        >>> os.mkdir("block-7")
        >>> export("traces.npy", "block-7/scan.h5", changes={"data": data})
        >>> report("block-7").name
        'report.html'
    """
    folder = Path(folder)
    path = folder / REPORT_NAME if out is None else Path(out)
    check_folder(folder)
    _check_target(path)
    make_folder(path.parent)
    try:  # beside the page, because the system's temporary folder may be too small for a volume
        scratch = tempfile.TemporaryDirectory(prefix=".report-", dir=path.parent)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {reason(error)}; choose another with --out") from error
    with scratch, open_subject(folder, Path(scratch.name)) as subject:
        page = _template().render(
            title=subject.info.setup.job.title or folder.resolve().name,
            alerts=[*settings.provenance(subject), *results.alerts(subject)],
            simulated=bool(settings.simulated(subject)),
            job=settings.job(subject),
            figures=figures(subject),
            results=results.tables(subject),
            settings=settings.tables(subject),
            software=software(),
            written=settings.moment(now()),
        )
    write_atomically(path, page.encode(errors="replace"))
    return path


def _check_target(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm") or (path.exists() and not path.is_file()):
        raise FileError(f"{path}: cannot be the report; give a file name like {REPORT_NAME}")
    if path.exists():
        with path.open("rb") as file:
            if _MARK not in file.read(1024):
                raise FileError(f"{path}: exists and is not an echotank report; choose another name")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((resources.files(__name__) / "page.html").read_text("utf-8"))
