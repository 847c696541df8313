"""Reading Evident's .nde format, version 4: rasters of conventional A-scans, and matrix captures."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from ..._scan.axes import Steps
from ..._scan.channels import Coding
from ..._scan.path import ScanPath
from ..._scan.recording import MOST_LINE_BYTES
from ..._setup.data import DataSection
from ..._storage.hdf5_reading import as_text, check_claim, dataset_at, find, read_whole
from ..embedded_description import read_private
from ..foreign import ForeignRecording, Reader, chosen, foreign_info, sample_type
from ..geometry import ANY_STEP, firing_of, grid, rearranged
from . import setup_reader as nde_setup
from .setup_reader import Json, by_id

SETUP, PRIVATE, POSITIONS = "/Public/Setup", "/Private/echotank/scan", "/Private/echotank/positions"
CHUNK_CACHE = 2**25
_NAMES = {"UCoordinate": "x", "VCoordinate": "y"}


def is_nde(file: h5py.File) -> bool:
    return any(find(file, name) is not None for name in (SETUP, "/Domain/Setup"))


def line_key(raster: ScanPath, index: int, axes: str = "xy") -> tuple[tuple[int | slice, ...], slice]:
    """Where a line lies in an array whose ``axes`` rise, and the slice that gives its points their order."""
    row = index if raster.lines.step > 0 else raster.lines.count - 1 - index
    key = tuple(row if axis == raster.across else slice(None) for axis in axes)
    return key, slice(None, None, 1 if raster.points.step > 0 else -1)


@dataclass
class _Source:
    """One A-scan dataset, with all that the file says around it."""

    file: h5py.File
    setup: Json
    group: Json
    entry: Json
    notes: list[str]

    def array(self, entry: Json) -> h5py.Dataset:
        """Lines that were never scanned may take no room, so the caller checks what it claims."""
        usual = f"/Public/Groups/{self.group['id']}/Datasets/{entry.get('id', 0)}-{entry.get('dataClass')}"
        return dataset_at(self.file, entry.get("path") or usual, sparse=True)

    def process(self, kind: str) -> Json:
        found = [process for process in self.group.get("processes", ()) if kind in process]
        last = [step["processId"] for step in self.entry.get("dataTransformations", ())]
        return dict(next((p for p in found if p["id"] in last), found[0])[kind]) if found else {}

    def steps(self, axis: str, count: int) -> Steps:
        found = next(each for each in self.entry["dimensions"] if each["axis"] == axis)
        if not found["resolution"] > 0:
            raise ValueError(f"the resolution of {axis} must be above zero")
        return Steps(float(found.get("offset", 0)), float(found["resolution"]), count)

    @property
    def oldest(self) -> int:
        """Where U starts, if it is a ring buffer."""
        return int(sum(each.get("lastCellRewrited", 0) for each in self.entry["dimensions"]))


def open_nde(path: Path, file: h5py.File, data: DataSection) -> ForeignRecording:
    if find(file, SETUP) is None:
        raise ValueError(
            "is an .nde file of version 3, and echotank reads version 4. Evident documents no converter "
            "from version 3; read its A-scans as a bare array, with variable and axes in [data]"
        )
    text = as_text(read_whole(file, SETUP))
    setup = _json(text, SETUP)
    if not str(setup["version"]).startswith("4."):
        raise ValueError(f"is an .nde file of version {setup['version']}, and echotank reads version 4")
    notes: list[str] = []
    sources = {
        f"{group.get('name', 'group')} {group['id']}/{entry.get('id', 0)}": _Source(
            file, setup, group, entry, notes
        )
        for group in setup["groups"]
        for entry in group.get("datasets", ())
        if entry.get("dataClass", "AScanAmplitude" * (entry["dataValue"]["unit"] == "Percent"))
        == "AScanAmplitude"
        and all(axis["axis"] not in ("Beam", "WCoordinate") for axis in entry["dimensions"])
    }
    if not sources:
        raise ValueError(
            "holds no single-probe raster or matrix capture; formed beams and images are not read"
        )
    source = chosen(sources, "A-scan datasets", data, notes)
    array, axes = source.array(source.entry), [axis["axis"] for axis in source.entry["dimensions"]]
    stacked = axes == ["UCoordinate", "StackedAScan"]
    if len(axes) != array.ndim or not (
        stacked or (set(axes[:-1]) <= set(_NAMES) and axes[-1] == "Ultrasound")
    ):
        raise ValueError(f"its A-scans have the shape {array.shape} and the axes {', '.join(axes)}")
    if private := read_private(path, file, PRIVATE, text.encode()):
        info = private.info
        positions = dataset_at(file, POSITIONS)
        expected = (info.lines_planned, info.layout.traces // info.layout.traces_per_stop, 3)
        if positions.shape != expected or array.size != info.lines_planned * math.prod(info.line_shape):
            raise ValueError("its arrays do not have the sizes in its description")
        check_claim(array.name, private.stored * info.line_bytes, file.id.get_filesize())
        return ForeignRecording(
            path,
            info,
            (lambda index: array[index]) if stacked else _lines(source, array, info.raster, "xy"),
            positions=lambda index: np.broadcast_to(positions[index], (info.line_shape[0], 3)).copy(),
            stored=private.stored,
            notes=private.notes,
        )
    check_claim(array.name, array.nbytes, file.id.get_filesize())
    tables, fields, samples = _capture(source, array, data) if stacked else _raster(source, array, axes, data)
    properties = _json(as_text(read_whole(file, "/Properties")), "/Properties")
    created = str(properties.get("file", {}).get("creationDate", ""))
    info = foreign_info(path, tables, coding=_coding(array.dtype, source.entry), created=created, **fields)
    return ForeignRecording(path, info, samples, notes=notes, unkept=nde_setup.unkept(setup, source.group))


def _json(text: str, name: str) -> Json:
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{name} is not a JSON object: {error}") from error


def _coding(dtype: np.dtype[Any], entry: Json) -> Coding:
    """Samples come out in percent."""
    low, high, least, most = (float(entry["dataValue"][key]) for key in ("min", "max", "unitMin", "unitMax"))
    if not low < high:
        raise ValueError(f"dataValue runs from {low:g} to {high:g}")
    scale = (most - least) / (high - low)
    offset = least - low * scale
    return Coding(
        dtype=sample_type(dtype),
        scale=scale,
        offset=offset if abs(offset) > 1e-9 * abs(most) else 0.0,
        clip=(low if least < 0 else -high, high) if dtype.kind != "f" else None,
        unit="a.u.",
    )


def _raster(
    source: _Source, array: h5py.Dataset, names: list[str], data: DataSection
) -> tuple[Json, Json, Reader]:
    steps = {
        _NAMES.get(name, name): source.steps(name, n) for name, n in zip(names, array.shape, strict=True)
    }
    axes = "".join(_NAMES[name] for name in names[:-1])
    x, y = (steps.get(axis, Steps(0.0, ANY_STEP, 1)) for axis in "xy")
    along: Literal["x", "y"] = "y" if x.count == 1 < y.count else "x"
    if (
        array.chunks and len(axes) == 2 and array.nbytes > CHUNK_CACHE
    ):  # unpack each chunk as seldom as we can
        along = "y" if array.chunks[axes.index("y")] > array.chunks[axes.index("x")] else along
    formed = source.process("ultrasonicPhasedArray")
    process = source.process("ultrasonicConventional") or formed
    times, notes = steps["Ultrasound"], source.notes
    if formed:
        notes.append("the A-scans are beams formed by an array, and are imaged as if from one probe")
    if process.get("rectification", "None") != "None":
        notes.append("the A-scans are rectified: their gate maps hold, but they cannot be focused properly")
    if process.get("ascanSynchroMode", "Pulse") != "Pulse":
        notes.append("the A-scans are timed from a gate, not from the pulse, so depths count from that gate")
    if process and (
        "pulseEcho" not in process or any(beam.get("refractedAngle") for beam in process["beams"])
    ):
        notes.append("the test is angled or uses two probes, and is imaged as if one looked straight down")
    probe = by_id(source.setup.get("probes"), process.get("pulseEcho", {}).get("probeId", 0))
    part = nde_setup.part(source.setup, probe, process.get("velocity"), notes)
    tables = {"probe": nde_setup.single_probe(probe), "part": part}
    wedge_delay = float(process.get("wedgeDelay", 0))  # the time axis counts from the part's face
    delay = round(times.start + wedge_delay, 15) if data.delay is None else data.delay
    if wedge_delay and data.delay is None:
        tables["probe"] |= nde_setup.delay_beyond_wedge(wedge_delay, delay, part, notes)
    raster = grid(x, y, along)
    timebase = imaging.Timebase(_rate(times.step), delay, times.count)
    return tables, {"raster": raster, "timebase": timebase}, _lines(source, array, raster, axes)


def _rate(step: float) -> float:
    return float(f"{1 / step:.15g}")


def _lines(source: _Source, array: h5py.Dataset, raster: ScanPath, axes: str) -> Reader:
    """A-scans that were never recorded come out silent."""
    entry = next((each for each in source.group["datasets"] if each.get("dataClass") == "AScanStatus"), None)
    status = entry and source.array(entry)
    status_axes = "".join(_NAMES.get(each["axis"], "?") for each in entry["dimensions"]) if entry else ""

    def read(index: int) -> NDArray[Any]:
        if raster.across == "x":
            index = (index + source.oldest) % raster.lines.count
        key, order = line_key(raster, index, axes)
        line = np.asarray(array[key]).reshape(raster.points.count, -1)
        if entry and status and sorted(status_axes) == sorted(axes):
            flags = status[line_key(raster, index, status_axes)[0]].astype(np.int64)
            line[flags.ravel() & entry["dataValue"]["hasData"] == 0] = 0
        return (np.roll(line, -source.oldest, axis=0) if source.oldest and raster.along == "x" else line)[
            order
        ]

    return read


def _capture(source: _Source, array: h5py.Dataset, data: DataSection) -> tuple[Json, Json, Reader]:
    process, notes, (frames, width) = source.process("ultrasonicMatrixCapture"), source.notes, array.shape
    beams = process["beams"]
    receivers = [receiver for beam in beams for receiver in beam["receivers"]]
    used = {each["probeId"] for beam in beams for each in (*beam["pulsers"], *beam["receivers"])}
    if len(used) != 1:
        raise ValueError(f"its matrix capture uses {len(used)} probes, and echotank reads those of one")
    probe = by_id(source.setup["probes"], used.pop())
    table, index_of = nde_setup.array_probe(probe)
    speed = process.get("planeWaveImaging", {}).get("velocity")
    tables = {"probe": table, "part": nde_setup.part(source.setup, probe, speed, notes)}
    laws = [
        (
            np.array([index_of[pulser["elementId"]] for pulser in beam["pulsers"]]),
            np.array([pulser.get("delay", 0) for pulser in beam["pulsers"]], np.float64),
            np.ones(len(beam["pulsers"])),
        )
        for beam in beams
    ]
    sent = np.repeat(np.arange(len(beams)), [len(beam["receivers"]) for beam in beams])
    received = np.array([index_of[receiver["elementId"]] for receiver in receivers])
    firing, order = firing_of(laws, sent, received, tables, notes)
    step = source.steps("StackedAScan", width).step
    starts = np.array([receiver.get("ascanStart", 0) for receiver in receivers], np.float64)
    lengths, shifts = _lengths(receivers, step, width), np.round((starts - starts.min()) / step)
    if not len(receivers) * (shifts + lengths).max() <= min(MOST_LINE_BYTES, 16 * width):
        raise ValueError("its A-scans start at times too far apart to share one time axis")
    if np.abs((starts - starts.min()) / step - shifts).max() > 0.01:
        notes.append("the A-scans start at different times, which are rounded to whole samples")
    firsts, length = shifts.astype(np.int64), int((shifts + lengths).max())

    def read(index: int) -> NDArray[Any]:
        row = np.asarray(array[(index + source.oldest) % frames])
        if len(receivers) * length == width:
            return rearranged(row.reshape(-1, length), order)
        frame = np.zeros((len(receivers), length), row.dtype)
        for trace, first, values in zip(frame, firsts, np.split(row, np.cumsum(lengths)[:-1]), strict=True):
            trace[first : first + len(values)] = values
        return rearranged(frame, order)

    timebase = imaging.Timebase(
        _rate(step), float(starts.min()) if data.delay is None else data.delay, length
    )
    return tables, {"raster": _path(source, probe, frames), "firing": firing, "timebase": timebase}, read


def _lengths(receivers: list[Json], step: float, width: int) -> NDArray[np.int64]:
    """The samples in each A-scan. The stated lengths may all be one sample off."""
    even = width / len(receivers)
    stated = np.round([receiver.get("ascanLength", even * step) / step for receiver in receivers])
    extra = (width - stated.sum()) / len(receivers)
    if extra not in (-1, 0, 1) or stated.min() + extra < 1:
        raise ValueError(f"a frame has {width:,} samples, but its A-scans add up to {stated.sum():,.0f}")
    return np.asarray(stated + extra, np.int64)


def _path(source: _Source, probe: Json, frames: int) -> ScanPath:
    """The way along U, on the probe's own axes: the wedge's skew is the angle between the two."""
    u = source.steps("UCoordinate", frames)
    skew = nde_setup.wedge_of(source.setup, probe).get("positioning", {}).get("skewAngle", 90)
    if frames > 1 and skew % 90:
        source.notes.append(f"the probe is skewed by {skew:g} degrees, which is rounded to a right angle")
    turns = round(skew / 90) + 2 * (probe.get("wedgeAssociation", {}).get("orientation") == "Reverse")
    if turns % 4 == 2:
        u = Steps(-u.start, -u.step, frames)
    return ScanPath(points=u, lines=Steps(0.0, ANY_STEP, 1), along="y" if turns % 2 else "x")
