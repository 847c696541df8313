"""image.h5: the focused envelope on named axes, with gate maps, indications and the parameters used."""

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
from .._scan.depths import face_from_maps, with_depth
from .._scan.recording import ScanInfo
from .damage import reading
from .description import describe, info_from
from .hdf5_reading import as_text, dataset_at, find, open_hdf5, read_whole

FORMAT = "echotank-image"
FORMAT_VERSION = 1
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


def lay_out_image(file: h5py.File, axes: Mapping[str, NDArray[np.float64]], along: str) -> h5py.Dataset:
    """Write the ``axes`` (x, z or y, x, z) and return an envelope of NaN, chunked ``along`` the lines."""
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    for name, values in axes.items():
        _add_axis(file, name, values)
    shape = tuple(values.size for values in axes.values())
    chunks = tuple(min(values.size, {along: 256, "z": 32}.get(name, 1)) for name, values in axes.items())
    envelope = file.create_dataset("envelope", shape, np.float32, chunks=chunks, fillvalue=np.nan)
    _attach(envelope, list(axes))
    return envelope


def complete_image(
    file: h5py.File,
    maps: Mapping[str, NDArray[np.float32]],
    extras: Mapping[str, NDArray[Any]],
    indications: Sequence[Indication],
    info: ScanInfo,
    parameters: Mapping[str, Any],
) -> None:
    """Add each gate's ``maps`` (kind, y, x), any ``extras``, the indications and the parameters."""
    scan = describe(info)
    file.attrs.update(
        setup=scan.pop("setup"), scan=json.dumps(scan), parameters=json.dumps(parameters, indent=1)
    )
    file["envelope"].attrs["units"] = info.coding.unit
    axes = ["y", "x"] if "y" in file else ["x"]
    gates = file.create_group("gates", track_order=True)
    for name, stack in maps.items():
        group = gates.create_group(name)
        for axis in axes:  # its own copies, so that the group opens alone with its coordinates
            _add_axis(group, axis, file[axis][()])
        for kind, values in zip(MAP_KINDS, stack, strict=True):
            values = values.reshape(file["envelope"].shape[:-1])
            dataset = group.create_dataset(kind, data=values.astype(np.uint8) if kind == "flags" else values)
            dataset.attrs["units"] = _UNITS.get(kind, info.coding.unit)
            _attach(dataset, axes)
    for name, values in extras.items():
        _attach(file.create_dataset(f"extras/{name}", data=values), ["x", "z"][: values.ndim])
    table = file.create_group("indications")
    table.create_dataset("number", data=np.arange(1, len(indications) + 1)).make_scale("number")
    for column in (*_COLUMNS, *_OPTIONAL_COLUMNS):
        table[column] = np.array([getattr(found, column) for found in indications], np.float64)
        table[column].dims[0].attach_scale(table["number"])


def _add_axis(group: h5py.Group, name: str, values: NDArray[np.float64]) -> None:
    scale = group.create_dataset(name, data=values)
    scale.attrs["units"] = "m"
    scale.make_scale(name)


def _attach(dataset: h5py.Dataset, axes: Sequence[str]) -> None:
    for dimension, name in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(dataset.parent.get(name, dataset.file[name]))
        dimension.label = name


class SavedImage:
    """An open image.h5. ``image.envelope`` stays on the disk until it is indexed.

    ``gates`` names the gates, ``parameters`` holds what imaging used and found, and ``info`` describes
    the scan, with every override in its set-up.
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
        check_version(file.attrs["format_version"], FORMAT_VERSION)
        axes = {name: read_whole(file, name) for name in "yxz" if name != "y" or find(file, name) is not None}
        if not all(
            values.ndim == 1 and values.size and np.isfinite(values).all() for values in axes.values()
        ):
            raise ValueError("its axes are not rows of finite numbers")
        envelope = dataset_at(file, "envelope", sparse=True)  # lines never scanned take no room
        if envelope.shape != tuple(values.size for values in axes.values()) or envelope.dtype != np.float32:
            raise ValueError("its envelope does not match its axes")
        if math.prod(envelope.shape) > _MOST_VOXELS:
            raise ValueError(f"its envelope claims the shape {envelope.shape}, which is over the limit")
        self.image = Image(envelope, axes["x"], axes.get("y"), axes["z"])
        self.gates: list[str] = list(find(file, "gates"))
        self.parameters: dict[str, Any] = json.loads(file.attrs["parameters"])
        if missing := {"method", "lines_imaged", "source"} - self.parameters.keys():
            raise ValueError(f"its parameters lack {', '.join(sorted(missing))}")
        self.info: ScanInfo = info_from(
            {**json.loads(file.attrs["scan"]), "setup": file.attrs["setup"]}, f"{self.path} (its set-up)"
        )
        if "face" not in self.parameters and "layers" in self.parameters:
            face = face_from_maps(self.parameters, self.info.setup.gates, self.map)
            self.parameters["face"] = face and dataclasses.asdict(face)
        optional = [name for name in _OPTIONAL_COLUMNS if find(file, f"indications/{name}") is not None]
        columns = {name: read_whole(file, f"indications/{name}").tolist() for name in (*_COLUMNS, *optional)}
        rows = zip(*columns.values(), strict=True)
        self.indications = [self._indication(dict(zip(columns, row, strict=True))) for row in rows]

    def _indication(self, row: dict[str, Any]) -> Indication:
        """What a file leaves out is worked out from the rest."""
        fields: dict[str, Any] = {name: None if np.isnan(value) else value for name, value in row.items()}
        fields["cut"] = bool(row["cut"]) if "cut" in row else _reaches_edge(row, self.image)
        found = Indication(**fields)
        return found if "depth" in row else with_depth(self.parameters, found)

    def map(self, gate: str, kind: str = "amplitude") -> NDArray[Any]:
        """One map of ``gate``, shape (y, x) or (x,): amplitude, time, depth, thickness, flags or focused."""
        if gate not in self.gates or kind not in MAP_KINDS:
            known = f"gates: {', '.join(self.gates)}; maps: {', '.join(MAP_KINDS)}"
            raise FileError(f"{self.path}: has no {kind!r} map of a gate {gate!r} ({known})")
        with reading(self.path):
            return read_whole(self._file, f"gates/{gate}/{kind}").reshape(self.image.envelope.shape[:-1])

    def extra(self, name: str) -> NDArray[Any]:
        """The envelope (x, z) of an imaging condition, or the depth (x,) of rio's "interface"."""
        with reading(self.path):
            if name not in (known := list(find(self._file, "extras") or ())):
                raise ValueError(
                    f"has no {name!r}; beside its envelope it has: {', '.join(known) or 'nothing'}"
                )
            return read_whole(self._file, f"extras/{name}")

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _reaches_edge(row: Mapping[str, float], image: Image) -> bool:
    return any(
        np.abs(values[[0, -1]] - row[name]).min() <= row[f"size_{name}"] / 2 + 1e-9
        for name, values in (("x", image.x), ("y", image.y))
        if values is not None and values.size > 1
    )


def open_image(path: str | os.PathLike[str]) -> SavedImage:
    """Open an image file, or the image.h5 of a folder."""
    path = Path(path)
    return SavedImage(path / "image.h5" if path.is_dir() else path)
