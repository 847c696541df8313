"""A scan or an image as a labelled xarray Dataset."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from ._errors import FileError, FileWarning
from ._formats import notes_of, obstacle_of, open_scan
from ._scan.recording import Recording

if TYPE_CHECKING:
    import xarray


def open_xarray(
    source: str | os.PathLike[str] | Recording, *, changes: Mapping[str, Any] | None = None
) -> "xarray.Dataset":
    """Open a scan as a Dataset that reads only what is used. Closing it closes the file.

    Args:
        source: A scan in any format that echotank reads.
        changes: Changes to a scan's set-up, as in ``open_scan``.
    """
    from ._formats.scan_dataset import scan_dataset  # xarray is slow to load

    with ExitStack() as resources:
        scan = (
            source
            if isinstance(source, Recording)
            else resources.enter_context(open_scan(source, changes=changes))
        )
        if obstacle := obstacle_of(scan):
            raise FileError(f"{scan.path}: {obstacle}")
        for note in notes_of(scan):
            warnings.warn(note, FileWarning, stacklevel=2)
        dataset = scan_dataset(scan)
        dataset.set_close(resources.pop_all().close)
    return dataset
