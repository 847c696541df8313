"""scan.h5: an HDF5 file that a kill, a power cut or a full disk cannot damage.

The whole HDF5 structure is laid out before the first line, with every dataset contiguous, and never
changes again. Lines are then plain writes to known offsets: the data first, and the line's ``stored`` flag
once the data is on the disk. No HDF5 library holds the file for writing, so anyone may read it meanwhile.
"""

import json
import shutil
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .._errors import FileError, check_version
from .._scan.axes import TANK_AXES
from .._scan.recording import Line, Recording, ScanInfo, now
from .._system import disk
from .._system.files import owning, quoted, reason, replacing
from .damage import finite_line, reading
from .description import NEWEST_VERSION, describe, info_from, version_for
from .hdf5_reading import as_text, dataset_at, open_hdf5, read_whole
from .hdf5_writing import NewHdf5

SCAN_NAME = "scan.h5"
FORMAT = "echotank-scan"
_LOG_BYTES = 2**20


def _layout(info: ScanInfo) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
    lines, (points, samples) = info.lines_planned, info.joined_shape
    return {
        "stored": ((lines,), np.dtype("u1")),
        "log": ((_LOG_BYTES,), np.dtype("u1")),
        "positions": ((lines, points, len(info.columns)), np.dtype("<f8")),
        "samples": ((lines, points, samples), np.dtype(info.coding.dtype).newbyteorder("<")),
    }


def file_size(info: ScanInfo) -> int:
    """The size of the finished file, but for a few kilobytes of description."""
    return sum(int(np.prod(shape, dtype=object)) * dtype.itemsize for shape, dtype in _layout(info).values())


def is_scan_file(path: Path) -> bool:
    with suppress(OSError, ValueError, RuntimeError), open_hdf5(path) as file:
        return as_text(file.attrs.get("format")) == FORMAT
    return False


def refuse_existing(path: Path) -> None:
    if path.exists():
        remedy = f"choose another folder, or finish it with `echotank scan --resume {quoted(path.parent)}`"
        raise FileError(f"{path}: already exists, and a scan is never overwritten; {remedy}")


def refuse_other_scan(folder: Path, recording: Recording) -> None:
    """The image in a scan's folder must stay that scan's."""
    path = folder / SCAN_NAME
    if not path.exists() or (recording.path is not None and path.samefile(recording.path)):
        return
    with suppress(FileError), ScanReader(path) as held:
        if held.info.id == recording.info.id:
            return
    raise FileError(f"{folder}: holds another scan, whose image would be replaced; choose another folder")


def check_space(path: Path, info: ScanInfo) -> None:
    needed, free = file_size(info), shutil.disk_usage(path.parent).free
    if needed > free:
        sizes = f"needs {needed / 1e6:,.1f} MB but the disk has {free / 1e6:,.1f} MB free"
        raise FileError(f"{path}: {sizes}; free some space or choose another folder")


def create_scan_file(path: Path, info: ScanInfo) -> None:
    """Lay out an empty scan. The file appears whole or not at all."""
    with owning(path):
        refuse_existing(path)
        with replacing(path) as scratch:
            new = NewHdf5(scratch)
            try:
                _lay_out(new.file, info)
            finally:
                new.close(sync=True)
    disk.sync_folder(path.parent)


def _lay_out(file: h5py.File, info: ScanInfo) -> None:
    description = describe(info)
    file.attrs.update(format=FORMAT, format_version=version_for(info))
    file["setup"] = description.pop("setup")
    file["description"] = json.dumps(description, indent=1)
    for name, (shape, dtype) in _layout(info).items():
        plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        plan.set_alloc_time(h5py.h5d.ALLOC_TIME_LATE)
        # Flags and log get their disk space now, so that a full disk can still be written down.
        plan.set_fill_time(h5py.h5d.FILL_TIME_ALLOC if len(shape) == 1 else h5py.h5d.FILL_TIME_NEVER)
        h5py.h5d.create(
            file.id, name.encode(), h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape), plan
        )
    _label(file, info)
    # The first value written gives a dataset its place. That comes last, so that no header lies behind the
    # samples: to write one there, Windows would first fill them all with zeros.
    file.flush()
    for name, (shape, _) in _layout(info).items():
        file[name][(0,) * len(shape)] = 0


def _label(file: h5py.File, info: ScanInfo) -> None:
    """Attributes for those who read the file without echotank. In version 2 each is a list."""
    of_channels: dict[str, list[Any]] = {
        "scale": [channel.coding.scale for channel in info.channels],
        "offset": [channel.coding.offset for channel in info.channels],
        "rate": [channel.timebase.rate for channel in info.channels],
        "delay": [channel.timebase.delay for channel in info.channels],
    }
    samples, positions = file["samples"].attrs, file["positions"].attrs
    positions["columns"] = " ".join(info.columns)
    if version_for(info) == 1:
        samples.update({key: values[0] for key, values in of_channels.items()})
        positions["units"] = "m"
    else:
        samples.update(of_channels, channel=[channel.name for channel in info.channels])
        samples["length"] = [channel.timebase.samples for channel in info.channels]
        positions["units"] = [TANK_AXES[name].unit for name in info.columns]


class ScanReader(Recording):
    """Reads a scan file, also while it is being written. One reader may serve several threads."""

    path: Path
    _mode = "rb"

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._known = 0
        with reading(path, "cannot be opened as a scan"):
            with open_hdf5(path) as file:
                self.info = self._read_info(file)
                self._layout = _layout(self.info)
                self._offsets = {
                    name: self._offset(dataset_at(file, name, sparse=True), *form)
                    for name, form in self._layout.items()
                }
            self._file = open(path, self._mode, buffering=0)  # noqa: SIM115 - closed by close()

    def _read_info(self, file: h5py.File) -> ScanInfo:
        if as_text(file.attrs.get("format")) != FORMAT:
            raise ValueError("it is not an echotank scan file")
        check_version(file.attrs["format_version"], NEWEST_VERSION)
        texts = {name: as_text(read_whole(file, name)) for name in ("description", "setup")}
        description = {**json.loads(texts["description"]), "setup": texts["setup"]}
        return info_from(description, f"{self.path} (its set-up)")

    @staticmethod
    def _offset(dataset: h5py.Dataset, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
        if (dataset.shape, dataset.dtype) != (shape, dtype):
            raise ValueError(
                f"{dataset.name} is {dataset.dtype} {dataset.shape}, not {dtype} {shape} as described"
            )
        offset = dataset.id.get_offset()
        if offset is None:
            raise ValueError(f"{dataset.name} is empty, or chunked; `h5repack -l CONTI` undoes chunking")
        if offset + dataset.nbytes > dataset.file.id.get_filesize():
            raise ValueError(f"it is cut short inside {dataset.name}")
        return int(offset)

    @property
    def lines_stored(self) -> int:
        known = self._known
        if known < self.info.lines_planned:
            flags = self._read("stored", known, self.info.lines_planned - known)
            known += len(flags) if flags.all() else int(flags.argmin())
            self._known = max(self._known, known)
        return known

    def line(self, index: int) -> Line:
        if not (0 <= index < self._known or 0 <= index < self.lines_stored):
            raise IndexError(f"{self.path}: line {index} is not stored; it has {self.lines_stored} lines")
        joined = Line(index, self._read("samples", index)[0], self._read("positions", index)[0])
        return self.info.split(finite_line(self.path, joined))

    def log(self) -> list[dict[str, Any]]:
        with reading(self.path, "its log is garbled"):
            entries = [json.loads(entry) for entry in self._log_text().splitlines()]
            return [
                entry | {key: str(entry[key]) for key in ("time", "event", "message")} for entry in entries
            ]

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _log_text(self) -> bytes:
        """The complete entries: one cut short by a kill has no line end."""
        text = self._read("log", 0, _LOG_BYTES).tobytes().partition(b"\0")[0]
        return text[: text.rfind(b"\n") + 1]

    def _seek(self, name: str, row: int) -> None:
        shape, dtype = self._layout[name]
        self._file.seek(self._offsets[name] + row * int(np.prod(shape[1:])) * dtype.itemsize)

    def _read(self, name: str, row: int, rows: int = 1) -> NDArray[Any]:
        shape, dtype = self._layout[name]
        values = np.empty((rows, *shape[1:]), dtype)
        with self._lock:
            self._seek(name, row)
            if self._file.readinto(values.data.cast("B")) != values.nbytes:  # type: ignore[attr-defined]
                raise FileError(f"{self.path}: is cut short inside /{name}")
        return values


class ScanWriter(ScanReader):
    """The one owner of a scan file, which appends lines and log entries to it."""

    _mode = "r+b"

    def __init__(self, path: Path) -> None:
        with ExitStack() as stack:
            stack.enter_context(owning(path))
            super().__init__(path)
            self._ownership = stack.pop_all()
        self._log_end = len(self._log_text())

    def append(self, line: Line) -> None:
        """Store the next line. When this returns, the line is on the disk."""
        info = self.info
        forms = [((info.layout.traces, each.timebase.samples), each.coding.dtype) for each in info.channels]
        given = [(samples.shape, samples.dtype.name) for samples in line.channels]
        if (line.index, given) != (self.lines_stored, forms):
            raise ValueError(f"line {line.index}, {given}, is not line {self.lines_stored}, {forms}")
        self._commit(line.index, samples=line.joined(), positions=line.positions)
        self._commit(line.index, stored=np.ones(1))

    def note(self, event: str, message: str, **details: Any) -> None:
        """Add to the log. Once its megabyte is used up, further entries are left out."""
        entry = json.dumps({"time": now(), "event": event, "message": message, **details}).encode() + b"\n"
        if self._log_end + len(entry) < _LOG_BYTES:
            self._commit(self._log_end, log=np.frombuffer(entry + b"\0", np.uint8))
            self._log_end += len(entry)

    def close(self) -> None:
        super().close()
        self._ownership.close()

    def _commit(self, row: int, **datasets: NDArray[Any]) -> None:
        try:
            with self._lock:
                for name, values in datasets.items():
                    self._seek(name, row)
                    data = np.ascontiguousarray(values, self._layout[name][1]).data.cast("B")
                    while data:
                        data = data[self._file.write(data) :]
            disk.sync_data(self._file.fileno())
        except OSError as error:
            raise FileError(f"{self.path}: cannot be written: {reason(error)}") from error
