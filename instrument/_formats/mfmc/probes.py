"""The probes, placements and focal laws of an MFMC sequence."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from ..._setup.probe import MOST_ELEMENTS, probe_table
from ..._storage.hdf5_reading import as_text, find, read_whole, small_dataset
from ..foreign import angled_wedge, part_table, stated
from ..geometry import Doubles, Indices, Law, flat_elements

_PARALLEL = 1e-3  # radians
_STEADY = 1e-2  # radians
_UNUSED = ("DAC_CURVE", "RECEIVER_AMPLIFIER_GAIN", "FILTER_TYPE", "BANDWIDTH", "ELEMENT_RADIUS_OF_CURVATURE")


def attribute(group: h5py.Group, name: str, *, needed: int = 0) -> Doubles:
    values = np.asarray(group.attrs.get(name, ()), np.float64).ravel()
    if values.size < needed:
        raise ValueError(f"{group.name} lacks the attribute {name}")
    return values


def ordinals(values: NDArray[Any], count: int, name: str) -> Indices:
    """``values``, which count from 1 and may be stored as floats, as indices from 0."""
    if not ((values >= 1) & (values <= count) & (values % 1 == 0)).all():
        raise ValueError(f"{name} must hold whole numbers from 1 to {count}")
    return np.asarray(values, np.int64) - 1


def _targets(group: h5py.Group, name: str, role: str) -> tuple[dict[int, h5py.Group], NDArray[np.uint64]]:
    """The groups that a dataset of references points at, by their address, and each reference's address."""
    dataset = small_dataset(group, name)
    if h5py.check_ref_dtype(dataset.dtype) is not h5py.Reference or not dataset.size:
        raise ValueError(f"{dataset.name} must hold object references")
    addresses = np.empty(dataset.shape, np.uint64)
    dataset.id.read(h5py.h5s.ALL, h5py.h5s.ALL, addresses, h5py.h5t.STD_REF_OBJ)
    groups = {}
    for first in np.sort(np.unique(addresses, return_index=True)[1]):
        target = (
            group.file[dataset[np.unravel_index(first, dataset.shape)]] if addresses.flat[first] else None
        )
        if not isinstance(target, h5py.Group) or as_text(target.attrs.get("TYPE")).upper() != role:
            raise ValueError(f"{dataset.name} refers to something that is not a {role} group")
        groups[int(addresses.flat[first])] = target
    return groups, addresses.ravel()


def _vectors(group: h5py.Group, name: str) -> Doubles:
    values = read_whole(group, name)
    if values.shape[-1:] != (3,) or not values.size:
        raise ValueError(f"{name} must hold vectors of three numbers, but has the shape {values.shape}")
    return values.astype(np.float64).reshape(-1, 3)


class Probes:
    """All the sequence's probes as one array, on the axes that the first probe has at its first placement.

    Attributes:
        count: The number of elements.
        places: Each placement's position, shape (placements, 3).
        obstacle: Why this geometry cannot be imaged, if it cannot.
    """

    def __init__(self, sequence: h5py.Group) -> None:
        self._sequence, self._groups = sequence, self.listed(sequence)
        own = [_vectors(group, "ELEMENT_POSITION") for group in self._groups.values()]
        self._sizes = dict(zip(self._groups, map(len, own), strict=True))
        self._firsts = dict(zip(self._groups, np.cumsum([0, *map(len, own)]).tolist(), strict=False))
        self.count = sum(self._sizes.values())
        if self.count > MOST_ELEMENTS:
            raise ValueError(f"has {self.count:,} elements, over the limit of {MOST_ELEMENTS}")
        origins, x, y = (
            _vectors(sequence, f"PROBE_{name}").reshape(-1, len(own), 3)
            for name in ("POSITION", "X_DIRECTION", "Y_DIRECTION")
        )
        frames = [_frame(x[0, probe], y[0, probe]) for probe in range(len(own))]
        along_y = np.ptp(own[0][:, 0]) < 1e-9 < np.ptp(own[0][:, 1])  # we lay a linear array along x
        self._turn = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]) if along_y else np.eye(3)
        axes = self._turn @ frames[0]
        self._centres = np.concatenate(
            [(origins[0, n] - origins[0, 0] + own[n] @ frames[n]) @ axes.T for n in range(len(own))]
        )
        self.places = origins[:, 0] @ axes.T
        self._skew = _turn_between(frames[0], np.eye(3))
        self.obstacle = flat_elements(self._centres[:, 2])
        poses = _frame(x, y)
        if (turn := _turn_between(poses, poses[0])) > _STEADY:
            self.obstacle = (
                f"the probes turn, tilt or roll by up to {np.degrees(turn):.3g} degrees during the sequence "
                "(PROBE_X_DIRECTION and PROBE_Y_DIRECTION), which echotank cannot follow"
            )
        elif np.ptp(origins - origins[:, :1], 0).max() > 1e-5:
            self.obstacle = "the probes move apart during the sequence, which echotank cannot follow"

    @staticmethod
    def listed(sequence: h5py.Group) -> dict[int, h5py.Group]:
        return _targets(sequence, "PROBE_LIST", "PROBE")[0]

    def tables(self, notes: list[str]) -> dict[str, Any]:
        """The ``[probe]`` and ``[part]`` of a set-up."""
        first = next(iter(self._groups.values()))
        if self._skew > _STEADY:
            notes.append(
                f"the probe is turned, tilted or rolled by {np.degrees(self._skew):.3g} degrees from the "
                "file's axes; positions and images are on the probe's own, with the part's face square to it"
            )
        frequency = stated(attribute(first, "CENTRE_FREQUENCY").max(initial=0), 1e3)
        edges = [_vectors(first, name) for name in ("ELEMENT_MAJOR", "ELEMENT_MINOR")]
        size = np.median(2 * np.abs(np.array(edges) @ self._turn.T).max(axis=0), axis=0)[:2]
        if self.count == 1:
            probe = imaging.Probe(stated(size.min(), 1e-6), frequency)
        else:
            pitch = np.linalg.norm(np.diff(self._centres, axis=0), axis=1).min()
            if size.min() > 1.01 * pitch:  # Bristol's converter writes whole sizes where halves belong
                size /= 2
                notes.append(
                    "the elements would overlap, so ELEMENT_MAJOR and ELEMENT_MINOR are taken as whole sizes"
                )
            dead = [
                self._firsts[address] + index
                for address, group in self._groups.items()
                if find(group, "DEAD_ELEMENT") is not None
                for index in np.flatnonzero(read_whole(group, "DEAD_ELEMENT")).tolist()
            ]
            probe = imaging.Probe(
                frequency=frequency,
                elements=tuple(map(tuple, self._centres[:, :2])),
                element_size=(size[0], size[1]) if size.min() >= 1e-6 else None,
                dead=tuple(dead),
            )
        return {"probe": probe_table(probe), "part": self._part(first, notes)}

    def unkept(self) -> list[str]:
        """What the file says of the test that our set-up has no place for."""
        speeds = attribute(self._sequence, "SPECIMEN_VELOCITY")
        lost = (
            [f"the part's shear speed of {speeds[0]:g} m/s"] if speeds.size == 2 and speeds.min() > 0 else []
        )
        groups = (self._sequence, *self._groups.values())
        lost += [name for name in _UNUSED if any(name in group or name in group.attrs for group in groups)]
        first = groups[1]
        sizes = np.linalg.norm([_vectors(first, f"ELEMENT_{name}") for name in ("MAJOR", "MINOR")], axis=2)
        if np.ptp(sizes, axis=1).max() > 1e-6:
            lost.append("the size of each element (their median is kept)")
        return lost

    def _part(self, probe: h5py.Group, notes: list[str]) -> dict[str, Any]:
        (shear, specimen), (_, wedge) = (
            np.append([0, 0], attribute(self._sequence, f"{name}_VELOCITY"))[-2:].tolist()
            for name in ("SPECIMEN", "WEDGE")
        )
        if shear > 0 and not specimen > 0:
            specimen = shear
            notes.append("the file gives only a shear speed, so that is used")
        point, normal = (attribute(probe, f"WEDGE_SURFACE_{name}") for name in ("POINT", "NORMAL"))
        if point.size != 3 or not np.isfinite(point).all():
            if wedge > 0:
                notes.append("the file gives a wedge's speed but not its face; it is read as a contact test")
            return part_table((specimen, None))
        if normal.size == 3 and np.hypot(*normal[:2]) > _PARALLEL * abs(normal[2]):
            angle = np.degrees(np.arctan2(np.hypot(*normal[:2]), abs(normal[2])))
            notes.append(angled_wedge(angle, wedge, specimen))
            return {}
        height = abs(float(point[2] - self._centres[0, 2]))
        return part_table(*([(wedge, height)] if height >= 1e-6 else []), (specimen, None))

    def laws(self, count: int, notes: list[str]) -> tuple[list[Law], Indices, Indices]:
        """The transmit laws, which of them each of ``count`` A-scans used, and the element that received."""
        (sending, sent), (hearing, heard) = (
            self._laws(f"{way}_LAW", count) for way in ("TRANSMIT", "RECEIVE")
        )
        if any(len(elements) > 1 for elements, _, _ in hearing):
            raise ValueError("holds A-scans summed over several elements; echotank needs each element's own")
        if any(delays.any() for _, delays, _ in hearing):
            notes.append("the delays of the receive laws are not used")
        return sending, sent, np.array([elements[0] for elements, _, _ in hearing])[heard]

    def _laws(self, name: str, count: int) -> tuple[list[Law], Indices]:
        groups, addresses = _targets(self._sequence, name, "LAW")
        if addresses.size != count:
            raise ValueError(f"{name} has {addresses.size:,} entries for {count:,} A-scans")
        numbers = {address: number for number, address in enumerate(groups)}
        return [self._law(law) for law in groups.values()], np.array([numbers[a] for a in addresses.tolist()])

    def _law(self, law: h5py.Group) -> Law:
        elements = read_whole(law, "ELEMENT").ravel()
        owners = np.broadcast_to(_targets(law, "PROBE", "PROBE")[1], elements.shape)
        indices = np.empty(elements.size, np.int64)
        for address in np.unique(owners).tolist():
            if address not in self._groups:
                raise ValueError(f"{law.name} uses a probe that is not in PROBE_LIST")
            own = owners == address
            indices[own] = self._firsts[address] + ordinals(elements[own], self._sizes[address], "ELEMENT")
        delays, weights = (
            np.broadcast_to(
                usual if find(law, name) is None else read_whole(law, name).ravel(), elements.shape
            )
            for name, usual in (("DELAY", 0.0), ("WEIGHTING", 1.0))
        )
        if not (used := weights != 0).any():
            raise ValueError(f"{law.name} uses no element")
        return indices[used], delays[used].astype(np.float64), weights[used].astype(np.float64)


def _frame(x: Doubles, y: Doubles) -> Doubles:
    """Orthonormal axes as rows, for each pair. Where ``y`` is not square to ``x``, it gives way."""
    x = x / np.linalg.norm(x, axis=-1, keepdims=True)
    y = y - (y * x).sum(axis=-1, keepdims=True) * x
    y = y / np.linalg.norm(y, axis=-1, keepdims=True)
    axes = np.stack([x, y, np.cross(x, y)], axis=-2)
    if not np.isfinite(axes).all():
        raise ValueError("PROBE_X_DIRECTION and PROBE_Y_DIRECTION do not span a plane")
    return axes


def _turn_between(frames: Doubles, other: Doubles) -> float:
    """The largest angle of the rotation from any of ``frames`` to ``other``."""
    traces = (frames * other).sum(axis=(-2, -1))
    return float(np.arccos(np.clip((traces.min() - 1) / 2, -1, 1)))
