"""Writing Evident's .nde format, version 4.3. U is x and V is y; for an array, U counts its frames."""

import datetime
import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import h5py
import numpy as np

from ..._scan.recording import Recording, ScanInfo, now
from ..coupling_and_specimen import chunk_rows, standard_stack
from ..embedded_description import write_private, write_text
from ..losses import nde_losses
from .reader import POSITIONS, PRIVATE, SETUP, line_key
from .setup_writer import AMPLITUDE, HAS_DATA, SATURATED, STATUS, VERSION, axes_of, setup_document


def write_nde(path: Path, scan: Recording, stored: int, warn: Callable[[str], None]) -> None:
    info = scan.info
    if "z" in info.raster.plane:
        raise ValueError(
            "the scan runs along z, and this format's axes lie on the part's face; export it to .mfmc or .h5"
        )
    stack = standard_stack(scan, warn)
    raster, (count, length), clip = info.raster, info.line_shape, info.coding.clip
    setup_document(info, stack, 1.0)  # what the format cannot hold is refused before the long part
    if info.kind == "array" and info.lines_planned > raster.points.count:
        warn("the format lays frames along one line, so only echotank will know where these were taken")
    shape = tuple(axis["quantity"] for axis in axes_of(info, stack))
    rows = chunk_rows(count, info.line_bytes // count)
    chunks = (
        (1, rows * length)
        if info.kind == "array"
        else (*(rows if a == raster.along else 1 for a in "xy"), length)
    )
    with h5py.File(path, "w", locking=False) as file:
        samples = file.create_dataset(AMPLITUDE, shape, info.coding.dtype, chunks=chunks, fillvalue=0)
        places = (info.lines_planned, count // info.layout.traces_per_stop, 3)
        positions = file.create_dataset(POSITIONS, places, np.float64)
        if info.kind == "raster":
            status = file.create_dataset(STATUS, shape[:2], np.uint8, chunks=chunks[:2], fillvalue=0)
        peak = 0.0
        for index in range(stored):
            line = scan.line(index)
            low, high = line.samples.min(axis=1), line.samples.max(axis=1)
            peak = max(peak, -float(low.min()), float(high.max()))
            positions[index] = line.positions[: places[1]]
            if info.kind == "array":
                samples[index] = line.samples.ravel()
            else:
                key, order = line_key(raster, index)
                saturated = (low <= clip[0]) | (high >= clip[1]) if clip else np.zeros(count, bool)
                samples[key], status[key] = line.samples[order], (HAS_DATA + SATURATED * saturated)[order]
        setup = json.dumps(setup_document(info, stack, _full_scale(info, peak)), allow_nan=False)
        write_text(file, SETUP, setup)
        write_text(file, "/Properties", json.dumps(_properties(info)))
        write_private(file, PRIVATE, scan, stored, setup.encode())
    for loss in nde_losses(scan, stack):
        warn(loss)


def _full_scale(info: ScanInfo, peak: float) -> float:
    """The sample that stands for 100%."""
    coding = info.coding
    if coding.clip is not None:
        return float(max(peak, *map(abs, coding.clip)))
    return (peak or 1.0) if coding.dtype == "float32" else max(peak, float(np.iinfo(coding.dtype).max))


def _properties(info: ScanInfo) -> dict[str, object]:
    try:
        created = datetime.datetime.fromisoformat(info.created).astimezone().isoformat(timespec="seconds")
    except ValueError:
        created = now()
    about = {"createdByAppName": "echotank", "createdByAppVersion": version("echotank")}
    about |= {"description": info.setup.job.title} if info.setup.job.title else {}
    return {
        "$schema": f"./Properties-Schema-{VERSION}.json",
        "file": {"creationDate": created, "formatVersion": VERSION, **about},
        "methods": ["UT"],
    }
