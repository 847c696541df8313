"""A scan or an image as a labelled xarray Dataset."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._errors import FileError, FileWarning, SetupError
from ._formats import notes_of, obstacle_of, open_scan
from ._scan.recording import Recording
from ._storage.folder import IMAGE_NAME
from ._storage.image_file import SavedImage, is_image_file
from ._storage.scan_file import SCAN_NAME

if TYPE_CHECKING:
    import xarray


def open_xarray(
    source: str | os.PathLike[str] | Recording | SavedImage, *, changes: Mapping[str, Any] | None = None
) -> "xarray.Dataset":
    """Open a scan or an image as a labelled Dataset, which reads only the lines or maps that are used.

    Values are in volts, metres, radians and seconds, as the ``units`` of each say. Coordinates rise, and
    whatever has not been scanned is NaN.

    Args:
        source: A scan in any format that echotank reads, an image file, or either of them already open.
            A run's folder stands for its scan. An image file has the gates in force, as in the window.
        changes: Changes to the set-up of a scan's file, as in ``open_scan``.

    Returns:
        For a scan, a variable for each channel, which is ``echo`` unless the set-up names it. Its shape is
        (y, x, time) for a raster, with the plane's own axes in place of y and x; (y, x, tx, rx, time) or
        (y, x, wave, rx, time) for an array, with ``frame`` after x if frames are repeated; and
        (source, x, time) for shots. A channel whose times differ from the first's has ``time_NAME``.
        The coordinates are the planned positions, and ``actual_x`` and so on are the real ones.

        For an image, ``envelope`` (y, x, z) if it was focused; ``amplitude``, ``time``, ``depth``,
        ``thickness``, ``flags`` and ``focused`` (gate, y, x); and each map of a plug-in (y, x).
        ``depth``, and the coordinate ``z_depth``, are below the part's face.

        Closing the Dataset closes any file that this call opened.

    Raises:
        FileError: The file cannot be read, or does not say where its A-scans were taken.
        SetupError: ``changes`` are not valid, or are given for anything but a scan's file.

    Example:
        >>> import numpy as np
        >>> from echotank.instrument import open_xarray
        >>> np.save("traces.npy", np.full((20, 512), 100, np.int16))
        >>> data = {"axes": ["x", "time"], "rate": "50 MHz", "x_step": "1 mm", "scale": "5 mV"}
        >>> with open_xarray("traces.npy", changes={"data": data}) as scan:
        ...     print(scan.echo.dims, float(scan.echo.sel(x=0.003).max()), scan.echo.units)
        ('y', 'x', 'time') 0.5 V
    """
    from ._formats.image_dataset import image_dataset  # xarray is slow to load
    from ._formats.scan_dataset import scan_dataset

    notes: list[str] = []
    with ExitStack() as opening:
        if not isinstance(source, Recording | SavedImage):
            source = _open(Path(source), changes, notes, opening)
        elif changes:
            raise SetupError("changes apply as a scan is opened; give them to open_scan")
        owner = ExitStack()
        if isinstance(source, SavedImage):
            notes += source.parameters.get("warnings", ())
            dataset = image_dataset(source, owner)
        elif obstacle := obstacle_of(source):
            raise FileError(f"{source.path}: {obstacle}")
        else:
            notes += notes_of(source)
            dataset = scan_dataset(source)
        for note in notes:
            warnings.warn(note, FileWarning, stacklevel=2)
        owner.push(opening.pop_all())
    dataset.set_close(owner.close)
    return dataset


def _open(
    path: Path, changes: Mapping[str, Any] | None, notes: list[str], resources: ExitStack
) -> Recording | SavedImage:
    if not (path / SCAN_NAME).exists() and (path / IMAGE_NAME).exists():
        path /= IMAGE_NAME
    if not is_image_file(path):
        return resources.enter_context(open_scan(path, changes=changes))
    if changes:
        raise SetupError(f"{path}: is an image; changes to the set-up go to `image`, with its scan")
    from ._processing.current_image import image_in_force  # slow to load, and a scan does not need it

    return resources.enter_context(image_in_force(path, notes.append))
