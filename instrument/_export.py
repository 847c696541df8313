"""Converting scans and images to the format that a file name's extension asks for."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from warnings import warn as python_warning

from ._errors import FileError, SetupError
from ._formats import Override, notes_of, obstacle_of, open_recording, unkept_of
from ._formats.maps import choose_map, write_png, write_tiff
from ._formats.mfmc.writer import write_mfmc
from ._formats.nde.writer import write_nde
from ._formats.standard_scan import one_channel, standard_scan
from ._formats.tables import write_indications, write_map
from ._formats.vtk import write_vti, write_vtk
from ._processing.current_image import image_in_force
from ._scan.recording import Recording
from ._storage.folder import IMAGE_NAME
from ._storage.gates_file import unused_note
from ._storage.image_file import is_image_file
from ._storage.scan_file import ScanWriter, check_space, create_scan_file, is_scan_file
from ._system.files import owning, replacing

Warn = Callable[[str], None]


def _write_scan(path: Path, scan: Recording, stored: int, warn: Warn) -> None:
    path.unlink(missing_ok=True)  # left by a conversion that was killed
    create_scan_file(path, scan.info)
    with ScanWriter(path) as writer:
        for entry in scan.log():
            writer.note(**entry)
        for index in range(stored):
            writer.append(scan.line(index))


_SCANS = {".h5": _write_scan, ".hdf5": _write_scan, ".mfmc": write_mfmc, ".nde": write_nde}
_MAPS = {".csv": write_map, ".tif": write_tiff, ".tiff": write_tiff, ".png": write_png}
_VOLUMES = {".vti": write_vti, ".vtk": write_vtk}
_CHOICES = f"a scan becomes {', '.join(_SCANS)}; an image becomes {', '.join(_MAPS | _VOLUMES)}"


def export(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    changes: Mapping[str, Any] | None = None,
    gate: str | None = None,
    map: str | None = None,
    channel: str | None = None,
    overwrite: bool = False,
) -> None:
    """Convert a scan or an image to another format. A ``UserWarning`` names whatever is lost.

    Args:
        file: A scan in any format that echotank reads, an image, or a run's folder.
        out: The new file, whose extension gives the format. A scan becomes .h5, .mfmc or .nde. An image's
            volume becomes .vti or .vtk, in metres. One of its maps becomes .csv, .tif or .png, with a
            row for each position on the map's second axis, in millimetres, microseconds and degrees.
        changes: Changes to a scan's set-up, as in ``open_scan``.
        gate: The gate whose map is written; by default the first.
        map: The map's name, like "amplitude", "depth" or one of a plug-in's. "indications" is their table.
        channel: The one channel of a scan to write. By default .h5 gets all, and the other formats get
            the one that is imaged.
        overwrite: Whether to replace an existing file. ``file`` and echotank's scans are never replaced.

    Raises:
        FileError: A file cannot be read or written, or other programs would misread the scan in that format.
        SetupError: The gate, map or channel does not exist, or ``changes`` are not valid.

    Example:
        >>> import numpy as np
        >>> from echotank.instrument import export, open_scan
        >>> np.save("traces.npy", np.zeros((20, 512), np.int16))
        >>> data = {"axes": ["x", "time"], "rate": "50 MHz", "x_step": "1 mm"}
        >>> export("traces.npy", "traces.h5", changes={"data": data})
        >>> with open_scan("traces.h5") as scan:
        ...     scan.info.line_shape
        (20, 512)
    """
    overrides: list[Override] = [("changes", changes)] if changes else []
    convert(
        Path(file),
        Path(out),
        overrides,
        python_warning,
        gate=gate,
        kind=map,
        channel=channel,
        overwrite=overwrite,
    )


def convert(
    path: Path,
    out: Path,
    overrides: Sequence[Override],
    warn: Warn,
    *,
    gate: str | None,
    kind: str | None,
    channel: str | None,
    overwrite: bool,
) -> None:
    suffix = out.suffix.lower()
    if suffix not in _SCANS | _MAPS | _VOLUMES:
        raise FileError(f"{out}: its extension names no format; {_CHOICES}")
    if suffix not in _MAPS and (gate or kind):
        raise SetupError(f"{out}: a gate and a map are chosen only for {', '.join(_MAPS)}")
    if suffix not in _SCANS and channel is not None:
        raise SetupError(f"{out}: a channel is chosen only for a scan; a map has the channel of its --gate")
    if suffix in _SCANS:
        if is_image_file(path):
            raise FileError(f"{path}: is an image; {_CHOICES}")
        return _convert_scan(path, out, overrides, warn, channel, overwrite)
    image = path / IMAGE_NAME if path.is_dir() else path
    if not is_image_file(image):
        open_recording(image if image.exists() else path, overrides).close()  # names any damage
        raise FileError(f"{path}: is not an image; make one first with `echotank image`, and export that")
    if overrides:
        raise SetupError(f"{path}: is focused already; imaging flags and a set-up go to `echotank image`")
    with image_in_force(image, warn) as saved, _writing(out, image, overwrite) as scratch:
        if suffix in _VOLUMES and not saved.has_volume:
            why = saved.parameters["unfocused"]
            raise FileError(f"{image}: has no volume, since {why}; its maps go to {', '.join(_MAPS)}")
        for remark in saved.parameters.get("warnings", ()):
            warn(f"{out.name} has no place for this warning of the image: {remark}")
        if suffix in _VOLUMES:
            _VOLUMES[suffix](scratch, saved)
        elif (kind or "").lower() != "indications":
            _MAPS[suffix](scratch, choose_map(saved, gate, kind))
        elif suffix == ".csv" and gate is None:
            write_indications(scratch, saved)
        else:
            raise SetupError(f"{out}: the table of indications is written whole, and as .csv")


def _convert_scan(
    path: Path, out: Path, overrides: Sequence[Override], warn: Warn, channel: str | None, overwrite: bool
) -> None:
    write = _SCANS[out.suffix.lower()]
    with open_recording(path, overrides) as scan:
        if obstacle := obstacle_of(scan):
            raise FileError(f"{path}: {obstacle}")
        if not (stored := scan.lines_stored):
            raise FileError(f"{path}: holds no lines yet")
        try:
            scan.info.channel_number(channel)
        except ValueError as error:
            raise SetupError(f"{path}: {error}") from error
        for note in notes_of(scan):
            warn(note)
        if unkept := unkept_of(scan):
            warn(f"echotank does not use these, so the copy lacks them: {'; '.join(unkept)}")
        if unused := unused_note(scan.info.setup, path):
            warn(unused)
        if stored < scan.info.lines_planned:
            warn(f"the scan is unfinished: {stored} of {scan.info.lines_planned} lines are written")
        scan.info = dataclasses.replace(scan.info, setup=scan.info.setup.replace({"data": None}))
        with _writing(out, scan.path or path, overwrite) as scratch:
            try:
                if write is not _write_scan:
                    kept = standard_scan(scan, channel, warn)
                else:
                    kept = scan if channel is None else one_channel(scan, channel, warn)
                check_space(out, kept.info)
                write(scratch, kept, stored, warn)
            except (ValueError, RuntimeError) as error:
                raise FileError(f"{out}: cannot be written: {error}") from error


@contextmanager
def _writing(out: Path, source: Path, overwrite: bool) -> Iterator[Path]:
    with owning(out):
        if out.exists():
            if out.is_dir() or out.samefile(source) or is_scan_file(out):
                raise FileError(
                    f"{out}: is a folder, a scan or the source, and is never replaced; choose a name"
                )
            if not overwrite:
                raise FileError(f"{out}: already exists; choose another name, or replace it with --overwrite")
        with replacing(out) as scratch:
            yield scratch
