"""The image while it is being made: maps in memory, and the volume in its file."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.outputs import FeatureMap
from .._scan.path import FROM_ABOVE
from .._scan.recording import ScanInfo
from .._setup.processing import GateSection
from .._storage.hdf5_writing import NewHdf5
from .._storage.image_file import MAP_KINDS, SavedImage, complete_image, lay_out_image
from .._system import disk
from .._system.files import KeptBeside, partial_name, put_in_place

FOCUSED, FLAGS = MAP_KINDS.index("focused"), MAP_KINDS.index("flags")
_SLAB = 2**23  # values read from the volume at a time

Depths = tuple[float, float] | None  # a gate's range of z, if the volume shows what it holds


class Canvas:
    """One thread draws on it, and any may read it while holding ``lock``.

    ``x`` and ``y`` are the positions of the maps' columns and rows, on the axes that ``plane`` names.
    ``maps`` has the shape (gate, kind, y, x), and ``feature_maps`` (feature, y, x). A single line has one y,
    which its file leaves out. Where there are only maps, ``z`` is empty.
    ``extras`` holds other images on the same axes, and curves along x, to be saved with it.
    ``layout`` counts changes of the axes or gates, and ``strokes`` those that bear on indications.
    ``depths`` has each gate's range of z, and ``gain`` the time gain's factor at each z, if there is one.
    With ``focusing`` off, the volume and the focused C-scans stay blank.
    ``on_tile`` is told the rows and columns of ``maps`` that have changed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = threading.RLock()
        self.on_tile: Callable[[slice, slice], None] = lambda rows, columns: None
        self.layout = self.strokes = 0
        self.focusing = True
        self.x = self.y = self.z = np.empty(0)
        self.plane = FROM_ABOVE
        self.features: tuple[FeatureMap, ...] = ()
        self.feature_maps = np.empty((0, 0, 0), np.float32)
        self.gates: tuple[GateSection, ...] = ()
        self.depths: list[Depths] = []
        self.gain: NDArray[np.float32] | None = None
        self.maps = np.empty((0, len(MAP_KINDS), 0, 0), np.float32)
        self._file: NewHdf5 | SavedImage | None = None
        self._envelope: Any = None
        self._drawn = np.zeros(0, bool)  # the rows of the volume that hold something
        self.extras: dict[str, NDArray[Any]] = {}

    @property
    def axes(self) -> dict[str, NDArray[np.float64]]:
        """The positions of the columns and then of the rows, by the name of each axis."""
        return dict(zip(self.plane, (self.x, self.y), strict=True))

    @property
    def has_volume(self) -> bool:
        return self.z.size > 0

    @property
    def image(self) -> imaging.Image:
        return imaging.Image(self._envelope, self.x, self.y if self.y.size > 1 else None, self.z)

    def start(
        self,
        x: NDArray[np.float64],
        y: NDArray[np.float64],
        z: NDArray[np.float64],
        along: str,
        plane: tuple[str, str] = FROM_ABOVE,
    ) -> None:
        """Begin, or begin again, with an empty volume. The file gets its real name in ``save``."""
        with self.lock:
            self.close()
            self.x, self.y, self.z = x, y, z
            self.plane = plane
            self.gain = None
            self._drawn = np.zeros(y.size, bool)
            self._file = NewHdf5(partial_name(self.path))
            self._envelope = lay_out_image(self._file.file, self.axes, z, along)
            self.set_features(())
            self.set_gates((), [])

    def adopt(self, saved: SavedImage) -> None:
        """Show a finished image. Its file is not written to."""
        with self.lock:
            self._file = saved
            self.plane = saved.info.raster.plane
            self.x, self.y = saved.axes.values()
            if saved.has_volume:
                self._envelope = saved.image.envelope
                self.z = saved.image.z
            self._drawn = np.full(self.y.size, saved.has_volume)
            self.set_features(list(saved.features.values()))
            for number, name in enumerate(saved.features):
                self.feature_maps[number] = saved.feature(name)
            depths = [pair and tuple(pair) for pair in saved.parameters["gate_depths"]]
            self.set_gates(saved.info.setup.gates, depths)
            for number, gate in enumerate(self.gates):
                for kind, name in enumerate(MAP_KINDS):
                    self.maps[number, kind] = saved.map(gate.name, name)

    def set_features(self, features: Sequence[FeatureMap]) -> None:
        """Make room for these maps of plug-ins, all blank."""
        with self.lock:
            self.features = tuple(features)
            self.feature_maps = np.full((len(features), self.y.size, self.x.size), np.nan, np.float32)
            self.layout += 1

    def set_gates(self, gates: Sequence[GateSection], depths: list[Depths]) -> None:
        """Use other gates, each with its range of depths. One that keeps its name keeps its maps."""
        maps = np.full((len(gates), len(MAP_KINDS), self.y.size, self.x.size), np.nan, np.float32)
        maps[:, FLAGS] = imaging.Flag.UNSCANNED
        with self.lock:
            old = [gate.name for gate in self.gates]
            for number, gate in enumerate(gates):
                if gate.name in old:
                    maps[number] = self.maps[old.index(gate.name)]
            self.gates, self.depths, self.maps = tuple(gates), depths, maps
            self.layout += 1

    def move_gates(self, depths: list[Depths], gain: NDArray[np.float32] | None) -> None:
        """Give the same gates other ranges of z and another gain, and bring the focused C-scans in step."""
        with self.lock:
            same_planes = list(map(self._planes, depths)) == list(map(self._planes, self.depths))
            same_gain = self.gain is None if gain is None else np.array_equal(gain, self.gain)  # type: ignore[arg-type]
            if depths != self.depths:
                self.layout += 1
            self.depths, self.gain = depths, gain
        if self.gates and not (same_planes and same_gain):
            for row in np.flatnonzero(self._drawn).tolist():
                self.project_again(slice(row, row + 1), slice(0, self.x.size))

    def put_raw(self, row: int, column: int, values: NDArray[np.float32]) -> None:
        """Set the maps of the unfocused data from ``values`` (y, x, gate, kind)."""
        rows, columns = _region(row, column, values)
        with self.lock:
            self.maps[:, :FOCUSED, rows, columns] = values.transpose(2, 3, 0, 1)
            self.on_tile(rows, columns)

    def put_feature(self, name: str, row: int, column: int, values: NDArray[np.float32]) -> None:
        """Set part of a plug-in's map from ``values`` (y, x)."""
        rows, columns = _region(row, column, values)
        with self.lock:
            self.feature_maps[[each.name for each in self.features].index(name), rows, columns] = values
            self.on_tile(rows, columns)

    def put_volume(self, row: int, column: int, envelope: NDArray[np.float32]) -> None:
        """Set part of the volume from ``envelope`` (y, x, z), and the focused C-scans with it."""
        if not self.focusing:
            return
        rows, columns = _region(row, column, envelope)
        with self.lock:
            self._project(rows, columns, envelope)
            self._envelope[self._index(rows, columns)] = envelope if self.y.size > 1 else envelope[0]
            self._drawn[rows] = True
            self.strokes += 1
            if isinstance(self._file, NewHdf5):
                self._file.check()

    def project_again(self, rows: slice, columns: slice) -> None:
        """Remake part of the focused C-scans from the volume, after the gates have moved."""
        with self.lock:
            if self.has_volume:
                self._project(rows, columns, self.read(rows, columns))

    def read(self, rows: slice, columns: slice, planes: slice = slice(None)) -> NDArray[np.float32]:
        """Part of the volume, shape (y, x, z)."""
        with self.lock:
            return np.array(self._envelope[(*self._index(rows, columns), planes)], ndmin=3, copy=None)

    def section(self, axis: str, start: int, stop: int) -> NDArray[np.float32]:
        """The largest value over ``start:stop`` of ``axis``: a slice, or a projection."""
        box = {name: slice(0, getattr(self, name).size) for name in "yxz"} | {axis: slice(start, stop)}
        rows, columns, planes = box.values()
        step = max(_SLAB // ((columns.stop - columns.start) * (planes.stop - planes.start)), 1)
        slabs = (slice(row, min(row + step, rows.stop)) for row in range(rows.start, rows.stop, step))
        parts = np.concatenate(
            [np.fmax.reduce(self.read(s, columns, planes), "yxz".index(axis), keepdims=True) for s in slabs]
        )
        return np.asarray(np.fmax.reduce(parts, "yxz".index(axis)))

    def save(
        self, info: ScanInfo, parameters: dict[str, Any], indications: Sequence[imaging.Indication]
    ) -> None:
        """Complete the file and give it its name, or raise KeptBeside. The canvas can still be read."""
        with self.lock:
            maps = {gate.name: stack for gate, stack in zip(self.gates, self.maps, strict=True)}
            own = {
                "gate_depths": self.depths,
                **({} if self.y.size > 1 else {self.plane[1]: float(self.y[0])}),
            }
            features = dict(zip(self.features, self.feature_maps, strict=True))
            assert isinstance(self._file, NewHdf5)
            complete_image(
                self._file.file, maps, features, self.extras, indications, info, {**parameters, **own}
            )
            self._file.close()
            try:
                put_in_place(partial_name(self.path), self.path)
            except KeptBeside as in_use:
                self._read_from(in_use.kept)
                raise
            self._read_from(self.path)

    def close(self) -> None:
        """Release the file. One that was never saved is removed."""
        with self.lock:
            file, self._file = self._file, None
            with suppress(OSError):  # whatever went wrong in writing has been raised already, or is moot
                if file is not None:
                    file.close()
            if isinstance(file, NewHdf5):
                disk.remove_file(partial_name(self.path))

    def _read_from(self, path: Path) -> None:
        self.path = path
        self._file = SavedImage(path)
        self._envelope = self._file.image.envelope if self.has_volume else None

    def _index(self, rows: slice, columns: slice) -> tuple[slice, ...]:
        return (rows, columns) if self.y.size > 1 else (columns,)

    def _planes(self, depths: Depths) -> slice:
        if depths is None:
            return slice(0, 0)
        return slice(np.searchsorted(self.z, depths[0]), np.searchsorted(self.z, depths[1], "right"))

    def _project(self, rows: slice, columns: slice, envelope: NDArray[np.float32]) -> None:
        for number, depths in enumerate(self.depths):
            inside = self._planes(depths)
            planes = envelope[..., inside] if self.gain is None else envelope[..., inside] * self.gain[inside]
            self.maps[number, FOCUSED, rows, columns] = planes.max(axis=-1) if planes.size else np.nan
        self.on_tile(rows, columns)


def _region(row: int, column: int, values: NDArray[np.float32]) -> tuple[slice, slice]:
    return slice(row, row + values.shape[0]), slice(column, column + values.shape[1])
