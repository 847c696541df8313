"""An image as an xarray Dataset, in SI units, with the maps that the window shows."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from .._pictures.map_values import ENVELOPE, FLAGS, MapSet
from .._scan.axes import TANK_AXES
from .._scan.depths import depth_origin, depth_scale
from .._storage.image_file import MAP_KINDS, SavedImage
from .lazy_arrays import Indices, lazy_variable
from .maps import read_envelope
from .scan_dataset import free_name


class _Reader:
    """Holds on to ``owner``, which keeps ``saved`` open, for as long as any of the arrays is in use."""

    def __init__(self, saved: SavedImage, owner: object) -> None:
        self._saved = saved
        self._owner = owner
        self.maps = MapSet.of(saved)

    def gates(self, kind: str, indices: Indices) -> NDArray[Any]:
        numbers, *places = indices
        names = [self.maps.names[number] for number in numbers]
        return np.array([self.maps.values(name, kind)[np.ix_(*places)] for name in names])

    def whole(
        self, read: Callable[[], NDArray[Any]], shape: tuple[int, ...], indices: Indices
    ) -> NDArray[Any]:
        return np.asarray(read().reshape(shape)[np.ix_(*indices)])

    def envelope(self, indices: Indices) -> NDArray[Any]:
        rows, *others = indices
        box = tuple(slice(each.min(), each.max() + 1) for each in others)
        inside = np.ix_(*(each - each.min() for each in others))
        has_rows = self._saved.image.y is not None
        values = np.empty([each.size for each in indices], np.float32)
        for place, row in enumerate(rows):
            key = (slice(row, row + 1), *box) if has_rows else box
            slab = read_envelope(self._saved, key)
            values[place] = slab.reshape(slab.shape[-2:])[inside]
        return values


def image_dataset(saved: SavedImage, owner: object = None) -> xarray.Dataset:
    reader = _Reader(saved, owner)
    maps = reader.maps
    plane = dict(zip(reversed(maps.axes), maps.shape, strict=True))
    coordinates = {name: _axis(name, values) for name, values in maps.axes.items()}
    variables: dict[str, xarray.Variable] = {}
    if maps.gates:
        coordinates |= _gate_coordinates(maps)
        for kind in MAP_KINDS if saved.has_volume else [kind for kind in MAP_KINDS if kind != "focused"]:
            sizes = {"gate": len(maps.gates), **plane}
            dtype = np.uint8 if kind == "flags" else np.float32
            read = functools.partial(reader.gates, kind)
            variables[kind] = lazy_variable(sizes, dtype, read, **_attributes(maps, kind))
    if saved.has_volume:
        z = saved.image.z
        coordinates["z"] = _axis("z", z)
        about = {"units": "m", "long_name": f"depth {depth_origin(saved.parameters)}"}
        coordinates["z_depth"] = xarray.Variable("z", depth_scale(saved.parameters).depth_at_z(z), about)
        conditions = saved.parameters.get("conditions", ())
        unit: str = "a.u." if conditions else maps.imaged.coding.unit
        variables[ENVELOPE] = lazy_variable(plane | {"z": z.size}, np.float32, reader.envelope, units=unit)
        section = {"x": plane["x"], "z": z.size}
        extras = dict.fromkeys(conditions, (section, unit))
        if conditions and saved.parameters["method"] == "rio":
            extras["interface"] = ({"x": plane["x"]}, "m")
        for name, (sizes, unit) in extras.items():
            read = functools.partial(reader.whole, functools.partial(saved.extra, name), (*sizes.values(),))
            variables[free_name(name, variables)] = lazy_variable(sizes, np.float32, read, units=unit)
    for name, feature in maps.features.items():
        read = functools.partial(reader.whole, functools.partial(maps.read_feature, name), maps.shape)
        about = {"units": feature.unit, "method": feature.method, "channel": feature.channel}
        variables[name] = lazy_variable(plane, np.float32, read, **about)
    attributes = {
        "id": saved.info.id,
        "method": saved.parameters["method"],
        "lines_imaged": saved.parameters["lines_imaged"],
        "lines_planned": saved.info.lines_planned,
        "setup": saved.info.setup.to_toml(),
    }
    return xarray.Dataset(variables, coordinates, attributes)


def _axis(name: str, values: NDArray[np.float64]) -> xarray.Variable:
    unit = TANK_AXES[name].unit
    return xarray.Variable(name, values.round(12) if unit == "m" else values, {"units": unit})


def _gate_coordinates(maps: MapSet) -> dict[str, xarray.Variable]:
    channels = [maps.channel_of(name) for name in maps.names]
    columns: dict[str, list[Any]] = {
        "gate": maps.names,
        "channel": [channel.name for channel in channels],
        "one_way": [channel.one_way for channel in channels],
    }
    return {name: xarray.Variable("gate", values) for name, values in columns.items()}


def _attributes(maps: MapSet, kind: str) -> dict[str, Any]:
    """Where the gates differ, each of their units and meanings is given."""
    if kind == "flags":
        meanings = " ".join(flag.replace(" ", "_") for flag in FLAGS)
        return {"flag_values": np.arange(len(FLAGS), dtype=np.uint8), "flag_meanings": meanings}
    units = dict.fromkeys(maps.unit(name, kind) for name in maps.names)
    remarks = dict.fromkeys(maps.remark(name, kind) for name in maps.names)
    meaning = " or ".join(remarks) if all(remarks) else ""
    return {"units": " or ".join(units), "long_name": f"{kind} {meaning}".strip()}
