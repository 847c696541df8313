"""The jobs of the command line, as functions."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from echotank.imaging import ImagingWarning

from ._acquire.engine import image_if_finished, resume_scan, start_scan
from ._acquire.replay import replay_scan
from ._acquire.resuming import stored_setup, with_rig_of
from ._acquire.rig import Rig
from ._acquire.session import RunOptions, Session
from ._formats import Override
from ._processing.offline import image_file, open_with
from ._processing.parameters import with_reference
from ._processing.suitability import rehearse_imaging
from ._scan.recording import ScanInfo
from ._setup import Setup, load_setup
from ._storage.scan_file import SCAN_NAME, refuse_existing

FileName = str | os.PathLike[str]
_DEFAULTS = RunOptions()


def scan(setup: Setup | FileName, out: FileName, *, options: RunOptions = _DEFAULTS) -> None:
    """Run a scan, and wait until its files are written.

    Args:
        setup: A set-up with ``rig``, ``part`` and ``scan``, or the name of its file.
        out: The folder that gets scan.h5 and, unless imaging is off, image.h5 and cscan.png.
        options: How the run is shown and reached.

    Raises:
        SetupError: The set-up is wrong, or the scan could not be imaged.
        FileError: The folder already holds a scan, or cannot be written.
        ScanError: The scan could not start or go on. It is a `ScanStopped` if it was stopped.

    Example:
        Five A-scans in the virtual tank.

        >>> from echotank.instrument import RunOptions, Setup, open_scan, scan
        >>> window = {"delay": "35 us", "duration": "10 us", "rate": "25 MHz"}
        >>> setup = Setup().replace({
        ...     "rig": {
        ...         "axes": {"model": "grbl", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}},
        ...         "pulser": {"model": "dpr300", "address": "sim"},
        ...         "digitizer": {"model": "infiniivision", "address": "sim", **window},
        ...     },
        ...     "probe": {"diameter": "6 mm", "frequency": "2.25 MHz"},
        ...     "part": {"layers": [{"material": "water", "thickness": "30 mm"}, {"material": "steel"}]},
        ...     "scan": {"x": ["0 mm", "4 mm"], "y": "0 mm", "z": "0 mm", "step": "1 mm"},
        ... })
        >>> scan(setup, "run", options=RunOptions(imaging=False))
        >>> with open_scan("run") as recording:
        ...     recording.lines_stored, len(recording.line(0).samples)
        (1, 5)
    """
    setup, folder = _loaded(setup), Path(out)
    refuse_existing(folder / SCAN_NAME)
    with Session(options) as session, Rig(setup, session.cancel, options.record, session.warn) as rig:
        start_scan(rig, folder, session, ready_to_image)


def resume(
    folder: FileName,
    *,
    rig: Setup | FileName | None = None,
    at_origin: bool = False,
    options: RunOptions = _DEFAULTS,
) -> None:
    """Finish a scan that was interrupted.

    Args:
        folder: The scan's folder.
        rig: A set-up, or its file, whose ``[rig]`` replaces the stored one, for changed addresses.
        at_origin: Confirms that axes without home switches are back where the scan was first started.
        options: How the run is shown and reached.

    Raises:
        SetupError: ``rig`` changes what must stay the same within a scan.
        ScanError: The instruments record differently from before, or the scan could not go on.
    """
    setup = stored_setup(Path(folder))
    with Session(options) as session:
        if rig is not None:
            setup = with_rig_of(setup, _loaded(rig), session.warn)
        if not image_if_finished(Path(folder), session):
            with Rig(setup, session.cancel, options.record, session.warn) as connected:
                resume_scan(connected, Path(folder), session, at_origin=at_origin)


def replay(
    file: FileName,
    out: FileName,
    *,
    changes: Mapping[str, Any] | None = None,
    rate: float | None = None,
    options: RunOptions = _DEFAULTS,
) -> None:
    """Stream a recorded scan through live imaging.

    Args:
        file: Anything that `open_scan` opens.
        out: The folder for the image.
        changes: Overrides of the file's set-up, as in `Setup.replace`.
        rate: The most A-scans a second; by default there is no limit.
        options: How the run is shown and reached.
    """
    with open_with(Path(file), _overrides(changes)) as recording, Session(options) as session:
        replay_scan(recording, Path(out), session, rate)


def image(
    file: FileName, out: FileName, *, changes: Mapping[str, Any] | None = None, scheduler: str | None = None
) -> None:
    """Image a recorded scan. Doubts about it are given as an ``ImagingWarning``.

    Args:
        file: Anything that `open_scan` opens.
        out: The image file, such as "image.h5". A PNG goes beside it.
        changes: Overrides of the file's set-up, as in `Setup.replace`.
        scheduler: The address of a Dask scheduler to use.

    Raises:
        FileError: ``file`` cannot be read, or ``out`` cannot be written.
        SetupError: ``changes`` are not valid, or the scan cannot be imaged with its set-up.
    """
    remarks: list[str] = []
    image_file(Path(file), Path(out), _overrides(changes), remarks.append, scheduler)
    for remark in remarks:
        warnings.warn(remark, ImagingWarning, stacklevel=2)


def ready_to_image(planned: ScanInfo) -> ScanInfo:
    """The scan with its reference echo. Raises SetupError, before anything moves, if it cannot be imaged."""
    info = with_reference(planned)
    rehearse_imaging(info)
    return info


def _loaded(setup: Setup | FileName) -> Setup:
    return setup if isinstance(setup, Setup) else load_setup(setup)


def _overrides(changes: Mapping[str, Any] | None) -> list[Override]:
    return [("changes", changes)] if changes else []
