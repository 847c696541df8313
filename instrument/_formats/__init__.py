"""Opening recorded scans of any known layout, recognised by their content."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._scan.channels import Channel
from .._scan.recording import Recording, ScanInfo
from .._setup import Setup, setup_error, setup_from_tables
from .._setup.data import DataSection
from .._setup.fields import fold_key
from .._storage.damage import reading
from .._storage.hdf5_reading import as_text, open_hdf5
from .._storage.image_file import FORMAT as IMAGE_FORMAT
from .._storage.scan_file import FORMAT as SCAN_FORMAT
from .._storage.scan_file import SCAN_NAME, ScanReader
from .._system.text import is_text
from .bare_array import open_plain
from .brain import is_brain, open_brain
from .byte_arrays import Bytes
from .foreign import NOTE, ForeignRecording
from .matlab import is_matlab, matlab_variables
from .mfmc.reader import open_mfmc, sequences
from .mira import is_mira, open_mira
from .nde.reader import CHUNK_CACHE, is_nde, open_nde
from .radio_frequency import from_band_pass
from .scopes.csv_table import UNKNOWN
from .scopes.folder import trace_files
from .scopes.lecroy import is_lecroy
from .scopes.picoscope import is_picoscope
from .scopes.reader import open_traces
from .scopes.tektronix import is_tektronix
from .sdt import SDT, open_sdt
from .synaptus import is_synaptus, open_synaptus
from .variables import (
    NPY,
    ZIP,
    Variables,
    hdf5_variables,
    matlab_hdf5_variables,
    npy_variables,
    npz_variables,
)

Override = tuple[str, Mapping[str, Any]]  # where some changes to a set-up came from, and the changes

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CHECKED_BYTES = 2**25  # of samples are read on opening; later lines are checked when their turn comes
_CHECKED_LINES = 1000
_REFERENCE_KEYS = ("channel", "reference", "reference_distance")
_FARTHEST, _FINEST, _LATEST, _FASTEST = 1e4, 1e-9, 1e3, 1e13


def open_scan(path: str | os.PathLike[str], *, changes: Mapping[str, Any] | None = None) -> Recording:
    """Open a scan in any format that echotank reads.

    Args:
        path: A file or a folder. A folder stands for its scan.h5, or else for the oscilloscope exports in it.
        changes: Overrides of the file's set-up, as in `Setup.replace`. A bare array needs a ``data`` table.

    Returns:
        The scan. Close it, or use it in a ``with`` block.

    Raises:
        FileError: It cannot be read. The message names the file and the cause.
        SetupError: ``changes`` are not valid.

    Example:
        >>> import numpy as np
        >>> from echotank.instrument import open_scan
        >>> np.save("traces.npy", np.zeros((3, 20, 512), np.int16))
        >>> data = {"axes": ["y", "x", "time"], "rate": "50 MHz", "x_step": "1 mm", "y_step": "1 mm"}
        >>> with open_scan("traces.npy", changes={"data": data}) as recording:
        ...     recording.lines_stored, recording.line(2).samples.shape
        (3, (20, 512))
    """
    return open_recording(Path(path), [("changes", changes)] if changes else [])


def open_recording(path: Path, overrides: Sequence[Override]) -> Recording:
    """Open a scan with ``overrides`` applied to its set-up in turn."""
    with ExitStack() as resources:
        with reading(path):
            recording = _recognise(path, overrides, resources)
            if isinstance(recording, ForeignRecording):
                recording.resources = resources.pop_all()
            resources.enter_context(recording)
            _check(recording)
            for source, changes in overrides:
                recording.info = _changed(
                    recording.info, recording.info.setup.replace(changes, source=source)
                )
            if isinstance(recording, ForeignRecording):
                recording = from_band_pass(recording)
        resources.pop_all()
    return recording


def notes_of(recording: Recording) -> list[str]:
    """What the reader had to assume or leave out."""
    return [entry["message"] for entry in recording.log() if entry["event"] == NOTE]


def obstacle_of(recording: Recording) -> str | None:
    """Why the scan can be described, but neither imaged nor converted."""
    return recording.obstacle if isinstance(recording, ForeignRecording) else None


def unkept_of(recording: Recording) -> list[str]:
    """What another program's file says that no copy of ours will."""
    return recording.unkept if isinstance(recording, ForeignRecording) else []


def _changed(info: ScanInfo, setup: Setup) -> ScanInfo:
    same = all(getattr(setup.imaging, key) == getattr(info.setup.imaging, key) for key in _REFERENCE_KEYS)
    channels = info.channels if setup.channels == info.setup.channels else _relabelled(info, setup)
    return dataclasses.replace(
        info, setup=setup, channels=channels, reference=info.reference if same else None
    )


def _relabelled(info: ScanInfo, setup: Setup) -> tuple[Channel, ...]:
    """The recorded channels, with the names and the ways that ``setup`` gives them."""
    given, recorded = setup.channels, info.setup.channels
    if not given:
        return info.channels
    moved = any(
        old.input and new.input and old.input != new.input for old, new in zip(recorded, given, strict=False)
    )
    if moved or len(given) != len(info.channels):
        names = ", ".join(repr(channel.name) for channel in info.channels)
        raise setup_error(setup, "channels", f"must be those that the scan recorded, in their order: {names}")
    return tuple(
        dataclasses.replace(channel, name=section.name, one_way=section.one_way)
        for channel, section in zip(info.channels, given, strict=True)
    )


def _given(overrides: Sequence[Override], *names: str) -> Setup:
    """The set-up that the tables ``names`` of ``overrides`` make on their own."""
    setup = setup_from_tables({}, "the set-up")
    for source, changes in overrides:
        setup = setup.replace({k: v for k, v in changes.items() if fold_key(k) in names}, source=source)
    return setup


def _recognise(path: Path, overrides: Sequence[Override], resources: ExitStack) -> Recording:
    given = _given(overrides, "data", "channels")
    data = given.data or DataSection()
    if path.is_dir():
        if (path / SCAN_NAME).exists():
            return ScanReader(path / SCAN_NAME)
        if not (files := trace_files(path)):
            raise ValueError(
                f"holds neither {SCAN_NAME} nor an oscilloscope's CSV files (or .trc, .isf or .mat)"
            )
        return open_traces(path, files, given)
    if path.exists() and not path.is_file():
        raise ValueError("is not a regular file")
    source = Bytes(resources.enter_context(path.open("rb")))
    if not (start := source.read(0, min(source.most, 1024))):
        raise ValueError("is empty")
    variables: Variables
    if start.startswith(_HDF5) or start[512:].startswith(_HDF5):
        file = resources.enter_context(open_hdf5(path, cache=CHUNK_CACHE))
        if start.startswith(b"MATLAB"):
            variables = matlab_hdf5_variables(file)
        elif as_text(file.attrs.get("format")) == SCAN_FORMAT:
            resources.close()
            return ScanReader(path)
        elif (known := _known_hdf5(path, file, data)) is not None:
            return known
        else:
            variables = hdf5_variables(file)
    elif is_matlab(start):
        variables = matlab_variables(source, resources)
        if not data.axes and is_picoscope(variables):
            return open_traces(path, [path], given)
    elif start.startswith(NPY):
        variables = npy_variables(source)
    elif start.startswith(ZIP):
        variables = npz_variables(path, source, resources)
    elif start.startswith(SDT):
        return open_sdt(path, source, data)
    elif is_mira(start):
        return open_mira(path)
    elif is_lecroy(start) or is_tektronix(start) or is_text(start):
        return open_traces(path, [path], given)
    else:
        raise ValueError(UNKNOWN)
    if not data.axes and is_matlab(start):
        if is_brain(variables):
            return open_brain(path, variables, data)
        if is_synaptus(variables):
            return open_synaptus(path, variables)
    return open_plain(path, variables, _given(overrides, "data", "probe", "part"))


def _known_hdf5(path: Path, file: h5py.File, data: DataSection) -> Recording | None:
    if as_text(file.attrs.get("format")) == IMAGE_FORMAT:
        raise ValueError("is an image, not a scan")
    if is_nde(file) and not (data.axes and data.variable):
        return open_nde(path, file, data)
    if found := sequences(file):
        return open_mfmc(path, found, data)
    if as_text(file.attrs.get("TYPE")) == "MFMC":
        raise ValueError("is an MFMC file with no sequence of A-scans in it")
    return None


def _check(recording: Recording) -> None:
    """Refuse numbers that no instrument gives, before anything is sized by them."""
    info = recording.info
    timebase, coding = info.timebase, info.coding
    if not (timebase.rate < _FASTEST and max(abs(timebase.delay), abs(timebase.end)) < _LATEST):
        raise ValueError(f"claims a sampling rate of {timebase.rate:g} Hz from {timebase.delay:g} s")
    for steps in filter(None, (info.raster.points, info.raster.lines, info.sources)):
        if not (abs(steps.step) >= _FINEST and abs(steps.start) + abs(steps.step) * steps.count < _FARTHEST):
            raise ValueError(
                f"claims {steps.count:,} positions {steps.step:g} m apart from {steps.start:g} m"
            )
    if not (
        np.isfinite(np.array([coding.scale, coding.offset], np.float32)).all() and np.float32(coding.scale)
    ):
        raise ValueError(
            f"claims that its samples have the scale {coding.scale:g} and offset {coding.offset:g}"
        )
    is_folder = recording.path is not None and recording.path.is_dir()
    budget = _CHECKED_BYTES // 8 if is_folder else _CHECKED_BYTES  # text is slow to parse
    for index in range(min(recording.lines_stored, budget // info.line_bytes, _CHECKED_LINES)):
        recording.line(index)
