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
    """Scan into the folder ``out``, which gets scan.h5, image.h5 and cscan.png. Waits for all three."""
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
    """Finish the scan in ``folder``. The ``[rig]`` of ``rig`` replaces the stored one, for changed addresses.

    ``at_origin`` confirms that axes without home switches are back where the scan was first started.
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
    """Stream a recorded scan through live imaging into ``out``, at up to ``rate`` A-scans a second.

    ``changes`` overrides the file's set-up, as in ``Setup.replace``.
    """
    with open_with(Path(file), _overrides(changes)) as recording, Session(options) as session:
        replay_scan(recording, Path(out), session, rate)


def image(
    file: FileName, out: FileName, *, changes: Mapping[str, Any] | None = None, scheduler: str | None = None
) -> None:
    """Image a recorded scan into the file ``out``, with a PNG beside it.

    ``changes`` is as for ``replay``, and ``scheduler`` as in ``RunOptions``.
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
