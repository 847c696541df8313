"""Reading MFMC 2.0.0, the University of Bristol's HDF5 layout for array data."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from ..._scan.channels import Coding
from ..._scan.recording import MOST_LINE_BYTES, ScanInfo
from ..._setup.data import DataSection
from ..._storage.hdf5_reading import as_text, dataset_at, find, read_whole, walk
from ..embedded_description import read_private
from ..foreign import ForeignRecording, chosen, foreign_info, sample_type
from ..geometry import Doubles, firing_of, raster_through, rearranged
from .probes import Probes, attribute, ordinals

PRIVATE = "ECHOTANK"
_MOST_PLACES = 2**25
_LEVEL, _MOST_CLIMB = 1e-4, 5e-4  # changes of height that get a note, and a refusal


def sequences(file: h5py.File) -> dict[str, h5py.Group]:
    groups = (("/", file), *((name, node) for name, node in walk(file) if isinstance(node, h5py.Group)))
    return {name: group for name, group in groups if as_text(group.attrs.get("TYPE")).upper() == "SEQUENCE"}


def public_facts(sequence: h5py.Group) -> bytes:
    """The numbers that another program is likely to correct."""
    (probe, *_), numbers = Probes.listed(sequence).values(), []
    for group, names in (
        (sequence, ("TIME_STEP", "START_TIME", "SPECIMEN_VELOCITY", "WEDGE_VELOCITY")),
        (probe, ("CENTRE_FREQUENCY", "WEDGE_SURFACE_POINT")),
    ):
        numbers += [attribute(group, name) for name in names]
    numbers += [read_whole(probe, "ELEMENT_POSITION").ravel(), dataset_at(sequence, "MFMC_DATA").shape]
    return np.concatenate(numbers).astype("<f8").tobytes()


def open_mfmc(path: Path, found: dict[str, h5py.Group], data: DataSection) -> ForeignRecording:
    notes: list[str] = []
    sequence = chosen(found, "sequences", data, notes)
    traces = dataset_at(sequence, "MFMC_DATA")
    if traces.ndim not in (2, 3) or not traces.size:  # MATLAB drops the axis of a single frame
        raise ValueError(f"MFMC_DATA must be (frames, A-scans, samples) and not empty, but is {traces.shape}")
    frames, count, length = (1, *traces.shape)[-3:]
    if count * length * traces.dtype.itemsize > MOST_LINE_BYTES:
        raise ValueError(f"a frame of {count:,} A-scans of {length:,} samples is over the limit of 1 GiB")
    probes = Probes(sequence)
    indices = dataset_at(sequence, "PROBE_PLACEMENT_INDEX")
    if indices.size != frames * count or (indices.shape != (frames, count) and min(frames, count) > 1):
        raise ValueError(f"PROBE_PLACEMENT_INDEX is {indices.shape}, but must be {(frames, count)}")

    def placed(start: int, stop: int, columns: slice = slice(None)) -> Doubles:
        """Where the A-scans of these frames were taken: shape (frames, A-scans, 3)."""
        tidy = indices.shape == (frames, count)
        numbers = (
            indices[start:stop, columns] if tidy else indices[()].reshape(frames, -1)[start:stop, columns]
        )
        return probes.places[ordinals(numbers, len(probes.places), "PROBE_PLACEMENT_INDEX")]

    def heard(start: int, stop: int) -> NDArray[Any]:
        return np.asarray(traces[start:stop] if traces.ndim == 3 else traces[()][None])

    order, obstacle = None, None
    unkept: list[str] = []
    if private := read_private(path, sequence, PRIVATE, public_facts(sequence)):
        info, stored = private.info, private.stored
        notes += private.notes
    else:
        tables = probes.tables(notes) | {"job": _job(sequence, notes)}
        step, start = (attribute(sequence, name, needed=1)[0] for name in ("TIME_STEP", "START_TIME"))
        delay = float(start) if data.delay is None else data.delay
        fields: dict[str, Any] = {
            "timebase": imaging.Timebase(float(f"{1 / step:.15g}"), delay, length),
            "coding": Coding(dtype=sample_type(traces.dtype), unit="a.u."),
            "created": as_text(sequence.attrs.get("DATE_AND_TIME")),
        }
        if find(sequence, "MFMC_DATA_IM") is not None:
            notes.append("the samples are complex, and their real part is read")
        if probes.count == 1:
            if frames * count > _MOST_PLACES:
                raise ValueError(f"has {frames * count:,} A-scans, over the limit of {_MOST_PLACES:,}")
            raster, repeats, obstacle = raster_through(placed(0, frames).reshape(-1, 3))
            if repeats > 1:
                raise ValueError("has several A-scans of one element at each place, which make no raster")
            stored = frames * count // raster.points.count
        else:
            raster, fields["frames"], obstacle = raster_through(placed(0, frames, slice(1))[:, 0])
            fields["firing"], order = firing_of(*probes.laws(count, notes), tables, notes)
            stored = frames
            if np.ptp(placed(0, 1)[0], axis=0).max() > 1e-5:
                notes.append("the probe moved during a frame; it is imaged where the frame began")
        info = foreign_info(path, tables, raster=raster, **fields)
        unkept = probes.unkept()
    if not probes.obstacle and "z" not in info.raster.plane:
        obstacle = _climb(placed(0, frames, slice(1 if probes.count > 1 else None)), notes) or obstacle
    obstacle = probes.obstacle or obstacle

    def line_of(read: Any, index: int) -> NDArray[Any]:
        return _line(info, count, read, index)

    return ForeignRecording(
        path,
        info,
        lambda index: rearranged(line_of(heard, index), order),
        positions=lambda index: line_of(placed, index)[
            slice(None) if order is None else np.maximum(order, 0)
        ],
        stored=stored,
        notes=notes,
        obstacle=obstacle,
        unkept=unkept,
    )


def _climb(places: Doubles, notes: list[str]) -> str | None:
    """Why the probe's changes of height rule out imaging, if they do."""
    climb = float(np.ptp(places[..., 2]))
    fact = f"the probe climbs or sinks by {climb * 1e3:.3g} mm during the sequence (PROBE_POSITION)"
    if climb > _MOST_CLIMB:
        return f"{fact}, and echotank images scans at one height only"
    if climb > _LEVEL and not any(fact in note for note in notes):
        notes.append(f"{fact}, and is imaged as if it kept its first height")
    return None


def _line(info: ScanInfo, count: int, read: Any, index: int) -> NDArray[Any]:
    """A frame, or the A-scans of one line of a raster, which the file has in the order of travel."""
    if info.kind == "array":
        return np.asarray(read(index, index + 1)[0])
    points = info.raster.points.count
    first, skipped = divmod(index * points, count)
    block = read(first, -(-(index + 1) * points // count))
    line = block.reshape(-1, block.shape[-1])[skipped : skipped + points]
    return np.asarray(line[::-1] if info.raster.is_reversed(index) else line)


def _job(sequence: h5py.Group, notes: list[str]) -> dict[str, str]:
    texts = {
        key: as_text(sequence.attrs.get(name)) for key, name in (("title", "TAG"), ("operator", "OPERATOR"))
    }
    if any("\N{REPLACEMENT CHARACTER}" in text for text in texts.values()):
        notes.append("the file's TAG or OPERATOR is not in UTF-8, and is garbled; [job] can give them")
    return {key: text[:10_000] for key, text in texts.items() if text}
