"""Writing MFMC 2.0.0. A raster is a sequence of frames of one A-scan, in the order of travel."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from echotank import imaging

from ..._scan.recording import Recording, ScanInfo
from ..coupling_and_specimen import Stack, chunk_rows, element_size, standard_stack
from ..embedded_description import write_private
from ..losses import mfmc_losses
from .reader import PRIVATE, public_facts

_RECTANGLE, _ELLIPSE = 1, 2


def write_mfmc(path: Path, scan: Recording, stored: int, warn: Callable[[str], None]) -> None:
    info, stack = scan.info, standard_stack(scan, warn)
    count = info.layout.traces_per_stop
    frames = info.layout.traces // count
    total, length = stored * frames, info.timebase.samples
    with h5py.File(path, "w", locking=False) as file:
        _label(file, TYPE="MFMC", VERSION="2.0.0")
        probe = _write_probe(file, info.setup.probe.probe(), stack)
        sequence = _write_sequence(file, probe, info, stack)

        def growing(name: str, shape: tuple[int, ...], dtype: Any, chunks: tuple[int, ...]) -> h5py.Dataset:
            return sequence.create_dataset(
                name, (total, *shape), dtype, chunks=chunks, maxshape=(None, *shape)
            )

        rows = chunk_rows(frames * count, info.line_bytes // (frames * count))
        chunks = (1, rows, length) if frames == 1 else (rows, 1, length)
        samples = growing("MFMC_DATA", (count, length), info.coding.dtype, chunks)
        placements = growing("PROBE_PLACEMENT_INDEX", (count,), np.int32, (frames, count))
        position, x, y = (
            growing(f"PROBE_{name}", (1, 3), np.float64, (max(frames, 64), 1, 3))
            for name in ("POSITION", "X_DIRECTION", "Y_DIRECTION")
        )
        for index in range(stored):
            line, span = scan.line(index), slice(index * frames, (index + 1) * frames)
            travel = info.layout.travel(index)
            samples[span] = line.samples[travel].reshape(frames, count, length)
            placements[span] = np.repeat(np.arange(span.start, span.stop)[:, None] + 1, count, axis=1)
            position[span] = line.positions[travel][::count, None]
            x[span], y[span] = (np.tile(axis, (frames, 1, 1)) for axis in np.eye(3)[:2])
        write_private(sequence, PRIVATE, scan, stored, public_facts(sequence))
    for loss in mfmc_losses(scan, stack):
        warn(loss)


def _label(group: h5py.Group, **texts: str) -> None:
    for name, text in texts.items():
        if text:
            group.attrs[name] = np.bytes_(text.encode("ascii", "replace"))


def _write_probe(file: h5py.File, probe: imaging.Probe, stack: Stack) -> h5py.Group:
    group = file.create_group("PROBE<1>")
    _label(group, TYPE="PROBE")
    centres, (width, length) = np.array(probe.elements or [(0.0, 0.0)]), element_size(probe)
    count = len(centres)
    group["ELEMENT_POSITION"] = np.column_stack([centres, np.zeros(count)])
    # The major axis times the minor one points the way the sound goes.
    halves = (
        ((0, -length / 2, 0), (width / 2, 0, 0))
        if length >= width
        else ((width / 2, 0, 0), (0, length / 2, 0))
    )
    group["ELEMENT_MAJOR"], group["ELEMENT_MINOR"] = (
        np.tile(np.array(half, np.float64), (count, 1)) for half in halves
    )
    group["ELEMENT_SHAPE"] = np.full(count, _RECTANGLE if probe.elements else _ELLIPSE, np.int32)
    group["DEAD_ELEMENT"] = np.isin(np.arange(count), probe.dead).astype(np.int32)
    group.attrs["CENTRE_FREQUENCY"] = probe.frequency or np.nan
    if stack.coupling_height:
        group.attrs["WEDGE_SURFACE_POINT"] = [0.0, 0.0, stack.coupling_height]
        group.attrs["WEDGE_SURFACE_NORMAL"] = [0.0, 0.0, 1.0]
    return group


def _write_sequence(file: h5py.File, probe: h5py.Group, info: ScanInfo, stack: Stack) -> h5py.Group:
    sequence, job = file.create_group("SEQUENCE<1>"), info.setup.job
    _label(sequence, TYPE="SEQUENCE", TAG=job.title, OPERATOR=job.operator)
    with suppress(ValueError):
        _label(sequence, DATE_AND_TIME=f"{datetime.datetime.fromisoformat(info.created):%Y-%m-%d %H:%M:%S}")
    sequence.attrs.update(TIME_STEP=1 / info.timebase.rate, START_TIME=float(info.timebase.delay))
    sequence.attrs["SPECIMEN_VELOCITY"] = [stack.shear_speed or np.nan, stack.speed or np.nan]
    if stack.coupling_height:
        sequence.attrs["WEDGE_VELOCITY"] = [np.nan, stack.coupling_speed]
    sequence.create_dataset("PROBE_LIST", data=[probe.ref], dtype=h5py.ref_dtype)
    laws: list[h5py.Reference] = []

    def add_law(elements: ArrayLike, **more: ArrayLike) -> None:
        law = sequence.create_group(f"LAW<{len(laws) + 1}>")
        _label(law, TYPE="LAW")
        law["ELEMENT"] = np.array(elements, np.int32) + 1
        law.create_dataset("PROBE", data=[probe.ref] * np.size(elements), dtype=h5py.ref_dtype)
        law.update(more)
        laws.append(law.ref)

    count, firing = len(probe["ELEMENT_SHAPE"]), info.firing or imaging.Pairs.full(1)
    for element in range(count):
        add_law([element])
    if isinstance(firing, imaging.Pairs):
        sent, received = firing.transmit, firing.receive
    else:
        for delays, gain in zip(firing.delays, firing.gains, strict=True):
            add_law(np.arange(count), DELAY=delays, WEIGHTING=np.full(count, gain))
        sent, received = np.divmod(np.arange(firing.delays.size), count)
        sent = sent + count
    for name, used in (("TRANSMIT_LAW", sent), ("RECEIVE_LAW", received)):
        sequence.create_dataset(name, data=[laws[number] for number in used], dtype=h5py.ref_dtype)
    return sequence
