"""image.h5: the focused envelope on named axes, with gate maps, indications and the parameters used.

Version 1 holds a volume under x and y, from one pulse-echo channel, and is written whenever that is enough.
Version 2 names the ``plane`` of its maps, may lack the volume, and may hold the maps of plug-ins.
"""

import dataclasses
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Image, Indication

from .._errors import FileError, check_version
from .._scan.axes import TANK_AXES
from .._scan.channels import Channel, imaged_channel
from .._scan.depths import face_from_maps, with_depth
from .._scan.outputs import FeatureMap
from .._scan.path import FROM_ABOVE
from .._scan.recording import ScanInfo
from .damage import reading
from .description import describe, info_from, version_for
from .hdf5_reading import as_text, dataset_at, find, open_hdf5, read_whole

FORMAT = "echotank-image"
NEWEST_VERSION = 2
MAP_KINDS = ("amplitude", "time", "depth", "thickness", "flags", "focused")
_UNITS = {"time": "s", "depth": "m", "thickness": "m", "flags": "0 ok, 1 unscanned, 2 no echo, 3 saturated"}
_COLUMNS = ("x", "y", "z", "peak", "size_x", "size_y", "size_z")
_OPTIONAL_COLUMNS = ("depth", "gain", "cut")
_MOST_VOXELS = 2**36


def is_image_file(path: Path) -> bool:
    try:
        with open_hdf5(path) as file:
            return as_text(file.attrs.get("format")) == FORMAT
    except (OSError, ValueError, KeyError, RuntimeError):
        return False


def lay_out_image(
    file: h5py.File, plane: Mapping[str, NDArray[np.float64]], z: NDArray[np.float64], along: str
) -> h5py.Dataset | None:
    """Write the axes of the ``plane``, columns first, and return an envelope of NaN, if there is any ``z``.

    The envelope is chunked ``along`` the lines.
    """
    file.attrs.update(format=FORMAT, format_version=1)
    axes = {name: plane[name] for name in _dimensions(plane)} | ({"z": z} if z.size else {})
    for name, values in axes.items():
        _add_axis(file, name, values)
    if not z.size:
        return None
    shape = tuple(values.size for values in axes.values())
    chunks = tuple(min(values.size, {along: 256, "z": 32}.get(name, 1)) for name, values in axes.items())
    envelope = file.create_dataset("envelope", shape, np.float32, chunks=chunks, fillvalue=np.nan)
    _attach(envelope, list(axes))
    return envelope


def _dimensions(plane: Mapping[str, NDArray[np.float64]]) -> list[str]:
    """The axes of a stored map: rows and columns, or for a single row only the columns."""
    columns, rows = plane
    return [rows, columns] if plane[rows].size > 1 else [columns]


def complete_image(
    file: h5py.File,
    maps: Mapping[str, NDArray[np.float32]],
    features: Mapping[FeatureMap, NDArray[np.float32]],
    extras: Mapping[str, NDArray[Any]],
    indications: Sequence[Indication],
    info: ScanInfo,
    parameters: Mapping[str, Any],
) -> None:
    """Add each gate's ``maps`` (kind, rows, columns), the ``features``, and all that is not the volume."""
    scan = describe(info)
    file.attrs.update(
        setup=scan.pop("setup"), scan=json.dumps(scan), parameters=json.dumps(parameters, indent=1)
    )
    if version_for(info) > 1 or features or "envelope" not in file:
        file.attrs.update(format_version=2, plane=" ".join(info.raster.plane))
    if "envelope" in file:
        imaged = imaged_channel(info.channels, info.setup.imaging.channel) or info.channels[0]
        file["envelope"].attrs["units"] = imaged.coding.unit
    axes = [name for name in reversed(info.raster.plane) if name in file]
    shape = [file[name].size for name in axes]
    gates = file.create_group("gates", track_order=True)
    for name, stack in maps.items():
        group = _group_with_axes(gates, name, axes)
        for kind, values in zip(MAP_KINDS, stack, strict=True):
            values = values.reshape(shape)
            dataset = group.create_dataset(kind, data=values.astype(np.uint8) if kind == "flags" else values)
            dataset.attrs["units"] = _UNITS.get(kind, _channel_of(info, name).coding.unit)
            _attach(dataset, axes)
    if features:
        group = _group_with_axes(file, "features", axes, track_order=True)
        for feature, values in features.items():
            dataset = group.create_dataset(feature.name, data=values.reshape(shape))
            dataset.attrs.update(units=feature.unit, method=feature.method, channel=feature.channel)
            _attach(dataset, axes)
    for name, values in extras.items():
        _attach(file.create_dataset(f"extras/{name}", data=values), ["x", "z"][: values.ndim])
    table = file.create_group("indications")
    table.create_dataset("number", data=np.arange(1, len(indications) + 1)).make_scale("number")
    for column in (*_COLUMNS, *_OPTIONAL_COLUMNS):
        table[column] = np.array([getattr(found, column) for found in indications], np.float64)
        table[column].dims[0].attach_scale(table["number"])


def _channel_of(info: ScanInfo, gate: str) -> Channel:
    name = next((each.channel for each in info.setup.gates if each.name == gate), None)
    return info.channels[info.channel_number(name)]


def _group_with_axes(
    parent: h5py.Group, name: str, axes: Sequence[str], *, track_order: bool = False
) -> h5py.Group:
    """A group with its own copies of the ``axes``, so that it opens alone with its coordinates."""
    group = parent.create_group(name, track_order=track_order)
    for axis in axes:
        _add_axis(group, axis, parent.file[axis][()])
    return group


def _add_axis(group: h5py.Group, name: str, values: NDArray[np.float64]) -> None:
    scale = group.create_dataset(name, data=values)
    scale.attrs["units"] = TANK_AXES[name].unit
    scale.make_scale(name)


def _attach(dataset: h5py.Dataset, axes: Sequence[str]) -> None:
    for dimension, name in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(dataset.parent.get(name, dataset.file[name]))
        dimension.label = name


class SavedImage:
    """An open image.h5. ``image.envelope`` stays on the disk until it is indexed.

    Attributes:
        axes: The positions of the maps' columns and then of their rows, by the name of each axis: rising,
            in m, or in rad for theta. They are x and y unless the scan spanned another plane.
        gates: The names of the gates.
        features: Each map of a plug-in by its name, with its ``unit``, ``method`` and ``channel``.
        indications: What was found in the focused volume.
        parameters: What imaging used and found, in SI units.
        info: The scan, with every override in its set-up.
        path: The file. `open_image` also takes a folder.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        if not is_image_file(path):
            problem = "is not an echotank image file" if path.exists() else "does not exist"
            raise FileError(f"{path}: {problem}")
        self._file = open_hdf5(path)
        try:
            with reading(path, "cannot be opened as an image"):
                self._read(self._file)
        except BaseException:
            self._file.close()
            raise

    def _read(self, file: h5py.File) -> None:
        version = check_version(file.attrs["format_version"], NEWEST_VERSION)
        self.parameters: dict[str, Any] = json.loads(file.attrs["parameters"])
        across, down = FROM_ABOVE if version == 1 else str(as_text(file.attrs["plane"])).split()
        one_row = find(file, down) is None
        self.axes: dict[str, NDArray[np.float64]] = {
            across: _read_axis(file, across),
            down: np.array([float(self.parameters.get(down, 0.0))]) if one_row else _read_axis(file, down),
        }
        self._image: Image | None = None
        if version == 1 or find(file, "envelope") is not None:
            self._image = self._read_volume(file)
        self.features: dict[str, FeatureMap] = {}
        for name in find(file, "features") or ():
            if name not in self.axes:
                about = dataset_at(file, f"features/{name}").attrs
                texts = (as_text(about[key]) or "" for key in ("units", "method", "channel"))
                self.features[name] = FeatureMap(name, *texts)
        self.gates: list[str] = list(find(file, "gates"))
        if missing := {"method", "lines_imaged", "source"} - self.parameters.keys():
            raise ValueError(f"its parameters lack {', '.join(sorted(missing))}")
        self.info: ScanInfo = info_from(
            {**json.loads(file.attrs["scan"]), "setup": file.attrs["setup"]}, f"{self.path} (its set-up)"
        )
        if tuple(self.axes) != self.info.raster.plane:
            raise ValueError("its maps do not lie in the plane of its scan")
        if "face" not in self.parameters and "layers" in self.parameters:
            face = face_from_maps(self.parameters, self.info.setup.gates, self.map)
            self.parameters["face"] = face and dataclasses.asdict(face)
        optional = [name for name in _OPTIONAL_COLUMNS if find(file, f"indications/{name}") is not None]
        columns = {name: read_whole(file, f"indications/{name}").tolist() for name in (*_COLUMNS, *optional)}
        rows = zip(*columns.values(), strict=True)
        self.indications = [self._indication(dict(zip(columns, row, strict=True))) for row in rows]

    def _read_volume(self, file: h5py.File) -> Image:
        z = _read_axis(file, "z")
        envelope = dataset_at(file, "envelope", sparse=True)  # lines never scanned take no room
        if envelope.shape != (*self.map_shape, z.size) or envelope.dtype != np.float32:
            raise ValueError("its envelope does not match its axes")
        if math.prod(envelope.shape) > _MOST_VOXELS:
            raise ValueError(f"its envelope claims the shape {envelope.shape}, which is over the limit")
        return Image(envelope, self.axes["x"], self.axes["y"] if envelope.ndim == 3 else None, z)

    @property
    def has_volume(self) -> bool:
        """Whether the scan was focused. If not, there are only maps."""
        return self._image is not None

    @property
    def image(self) -> Image:
        """The focused volume. Raises FileError unless ``has_volume``."""
        if self._image is None:
            why = self.parameters.get("unfocused", "the scan was not focused")
            raise FileError(f"{self.path}: holds maps but no focused image, since {why}")
        return self._image

    @property
    def map_shape(self) -> tuple[int, ...]:
        """The shape of every map: (rows, columns), or (columns,) if there is one row."""
        return tuple(self.axes[name].size for name in _dimensions(self.axes))

    def channel_of(self, gate: str) -> Channel:
        """The channel that a gate measures, with its ``name`` and ``one_way``.

        Args:
            gate: One of ``gates``.
        """
        return _channel_of(self.info, gate)

    def _indication(self, row: dict[str, Any]) -> Indication:
        """What a file leaves out is worked out from the rest."""
        fields: dict[str, Any] = {name: None if np.isnan(value) else value for name, value in row.items()}
        fields["cut"] = bool(row["cut"]) if "cut" in row else _reaches_edge(row, self.image)
        found = Indication(**fields)
        return found if "depth" in row else with_depth(self.parameters, found)

    def map(self, gate: str, kind: str = "amplitude") -> NDArray[Any]:
        """One map of a gate, in ``map_shape``. Raises FileError if there is no such map.

        Args:
            gate: One of ``gates``.
            kind: "amplitude" or "focused", in the channel's unit; "time", in s after the firing; "depth" from
                the probe face or "thickness", in m; or "flags", each an ``imaging.Flag``.
        """
        if gate not in self.gates or kind not in MAP_KINDS:
            known = f"gates: {', '.join(self.gates)}; maps: {', '.join(MAP_KINDS)}"
            raise FileError(f"{self.path}: has no {kind!r} map of a gate {gate!r} ({known})")
        with reading(self.path):
            return read_whole(self._file, f"gates/{gate}/{kind}").reshape(self.map_shape)

    def feature(self, name: str) -> NDArray[np.float32]:
        """A plug-in's map, in ``map_shape``. It is NaN where there is no value.

        Args:
            name: One of ``features``, which gives its unit. Any other raises FileError.
        """
        if name not in self.features:
            raise FileError(
                f"{self.path}: has no feature {name!r}; it has: {', '.join(self.features) or 'none'}"
            )
        with reading(self.path):
            return read_whole(self._file, f"features/{name}").reshape(self.map_shape)

    def extra(self, name: str) -> NDArray[Any]:
        """A further result of imaging shots. Raises FileError if there is none of that name.

        Args:
            name: An imaging condition, for its envelope (x, z), or rio's "interface", for depths (x,) in m.
        """
        with reading(self.path):
            if name not in (known := list(find(self._file, "extras") or ())):
                raise ValueError(
                    f"has no {name!r}; beside its envelope it has: {', '.join(known) or 'nothing'}"
                )
            return read_whole(self._file, f"extras/{name}")

    def close(self) -> None:
        """Release the file. The envelope cannot be read after that."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _read_axis(file: h5py.File, name: str) -> NDArray[np.float64]:
    values = read_whole(file, name)
    if not (values.ndim == 1 and values.size and np.isfinite(values).all()):
        raise ValueError("its axes are not rows of finite numbers")
    return values


def _reaches_edge(row: Mapping[str, float], image: Image) -> bool:
    return any(
        np.abs(values[[0, -1]] - row[name]).min() <= row[f"size_{name}"] / 2 + 1e-9
        for name, values in (("x", image.x), ("y", image.y))
        if values is not None and values.size > 1
    )


def open_image(path: str | os.PathLike[str]) -> SavedImage:
    """Open an image. Close it, or use it in a ``with`` block.

    Args:
        path: An image file, or a folder that holds image.h5.

    Raises:
        FileError: It is missing, damaged or not an echotank image.
    """
    path = Path(path)
    return SavedImage(path / "image.h5" if path.is_dir() else path)
