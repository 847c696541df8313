"""Rasters in the .sdt layout of Winspect and InspectionWare: a text header, then each data subset whole."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Timebase

from .._scan.axes import Steps
from .._scan.channels import Coding
from .._scan.path import ScanPath
from .._setup.data import DataSection
from .._setup.units import parse_quantity
from .byte_arrays import Bytes, RawArray
from .foreign import ForeignRecording, chosen, foreign_info, sample_type
from .geometry import ANY_STEP

SDT = b"Format Standard"
_DATA = re.compile(rb"\|\^Data Set\^\|\r?\n")
_MOST_HEADER = 2**23
_TYPES = {"CHAR 8": "i1", "INTEGER 16": "<i2", "INTEGER 32": "<i4", "FLOAT 32": "<f4"}
_COUNT, _START, _STEP = "number of sample points", "minimum sample position", "sample resolution"

Block = dict[str, str]


def open_sdt(path: Path, source: Bytes, data: DataSection) -> ForeignRecording:
    head = source.read(0, min(source.most, _MOST_HEADER))
    if (mark := _DATA.search(head)) is None:
        raise ValueError("is cut short or damaged: its header does not end in |^Data Set^|")
    axes, subsets = _blocks(head[: mark.start()].partition(b"|^")[0].decode("latin-1"))
    if len(axes) not in (1, 2):
        raise ValueError(f"has {len(axes)} scan axes, and echotank reads one or two")
    points, lines = (*(_steps(axis, "m") for axis in axes), Steps(0.0, ANY_STEP, 1))[:2]
    raster, start = ScanPath(points=points, lines=lines), mark.end()
    waveforms = {}
    for number, subset in enumerate(subsets):
        shape, size = (lines.count, points.count, int(subset[_COUNT])), int(subset["element size (bytes)"])
        if shape[2] > 1:
            waveforms[f"{subset.get('subset label', '')} (subset {number})"] = subset, start, shape
        source.require(start := start + math.prod(shape) * size)
    if not waveforms:
        raise ValueError("holds maps but no waveforms")
    notes: list[str] = []
    subset, start, shape = chosen(waveforms, "waveform subsets", data, notes)
    kind = " ".join(subset["element representation"].upper().split())
    if kind not in _TYPES or np.dtype(_TYPES[kind]).itemsize != int(subset["element size (bytes)"]):
        raise ValueError(f"has samples of the type {kind!r}; known: {', '.join(_TYPES)}")
    array, times = RawArray(source, start, shape, np.dtype(_TYPES[kind])), _steps(subset, "s")
    marked = subset.get("undefineds permitted", "").upper() == "YES"
    undefined = float(subset.get("undefined element", 0)) if marked else 0.0

    def samples(index: int) -> NDArray[Any]:
        line = array[index,]
        line[(line == undefined).all(axis=1)] = 0
        return line

    delay = times.start if data.delay is None else data.delay
    timebase = Timebase(float(f"{1 / times.step:.12g}"), delay, times.count)
    info = foreign_info(path, {}, raster=raster, timebase=timebase, coding=_coding(array.dtype, subset))
    return ForeignRecording(path, info, samples, notes=notes)


def _blocks(header: str) -> tuple[list[Block], list[Block]]:
    """The keys and values under each axis's heading, and under each data subset's."""
    axes: list[Block] = []
    subsets: list[Block] = []
    block: Block = {}
    for line in header.split("\n"):
        key, colon, value = line.partition(":")
        if colon:
            block.setdefault(" ".join(key.lower().split()), value.strip("\0\r \t"))
        elif line.strip().startswith("--"):
            block = {}
            if "axis" in line.lower():
                axes.append(block)
            elif "subset" in line.lower():
                subsets.append(block)
    return axes, subsets


def _steps(block: Block, unit: str) -> Steps:
    # Six decimals are written, so a comma among them is a decimal comma.
    start, step = (parse_quantity(block[key].replace(",", "."), unit) for key in (_START, _STEP))
    count = int(block[_COUNT])
    return Steps(start, step or (ANY_STEP if count == 1 else 0.0), count)


def _coding(dtype: np.dtype[Any], subset: Block) -> Coding:
    """The range is the lowest value and the span. Volts are trusted only where it is centred on zero."""
    if dtype.kind == "f":
        return Coding(unit="a.u.")
    limits = np.iinfo(dtype)
    common: dict[str, Any] = {"dtype": sample_type(dtype), "clip": (limits.min, limits.max)}
    match subset.get("measurement range", "").replace(",", ".").lower().split():
        case [lowest, span, "volts"] if float(span) > 0 and math.isclose(float(span), -2 * float(lowest)):
            return Coding(scale=float(span) / 2**limits.bits, **common)
    return Coding(unit="a.u.", **common)
