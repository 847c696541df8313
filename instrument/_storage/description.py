"""A scan's description as plain data, for files and for the stream.

Every key is spelled out here, so that no change to our classes can change a format. Version 1 holds one
pulse-echo channel over x and y, and is written whenever that is enough. Version 2 has a ``path`` in place of
the ``raster``, and ``channels`` in place of the ``timebase`` and ``coding``.
"""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from echotank.imaging import Pairs, PlaneWaves, Reference, Timebase

from .._errors import check_version
from .._scan.axes import Steps
from .._scan.channels import ECHO, Channel, Coding
from .._scan.path import FROM_ABOVE, ScanPath
from .._scan.recording import ScanInfo
from .._setup.stored import assumptions, stored_setup

NEWEST_VERSION = 2

Table = Mapping[str, Any]
T = TypeVar("T")


def version_for(info: ScanInfo) -> int:
    """The oldest version of the description that can hold ``info``."""
    path, (first, *others) = info.raster, info.channels
    from_above = path.plane == FROM_ABOVE and path.theta is None
    one_echo = first.name == ECHO and not first.one_way and not others
    return 1 if from_above and one_echo else 2


def describe(info: ScanInfo) -> dict[str, Any]:
    """``info`` as plain data, the form it has in a scan file and on the stream."""
    path, echo = info.raster, info.reference
    lines = {
        "points": _steps_table(path.points),
        "lines": _steps_table(path.lines),
        "along": path.along,
        "serpentine": bool(path.serpentine),
    }
    if version_for(info) == 1:
        layout = {"raster": {**lines, "z": float(path.z)}, **_signal_tables(info.channels[0])}
    else:
        layout = {
            "description_version": 2,
            "path": {**lines, "plane": list(path.plane), "standing": path.standing},
            "channels": [
                {"name": each.name, "one_way": each.one_way, **_signal_tables(each)} for each in info.channels
            ],
        }
    return {
        "id": info.id,
        "created": info.created,
        "software": info.software,
        **layout,
        "frames": info.frames,
        "sources": info.sources and _steps_table(info.sources),
        "instruments": json.loads(json.dumps(info.instruments)),
        "reference": echo and {"samples": echo.samples.tolist(), "rate": echo.rate, "delay": echo.delay},
        "firing": info.firing and _firing_table(info.firing),
        "assumed": assumptions(info.setup),
        "setup": info.setup.to_toml(),
    }


def info_from(description: Table, source: str) -> ScanInfo:
    """The inverse of ``describe``, for any version. Raises ValueError for a description that is not one."""
    try:
        if check_version(description.get("description_version", 1), NEWEST_VERSION) == 1:
            description = _from_version_1(description)
        channels = tuple(_channel(table) for table in description["channels"])
        echo, firing, sources = description["reference"], description["firing"], description["sources"]
        return ScanInfo(
            setup=stored_setup(description["setup"], description.get("assumed"), source),
            raster=_path(description["path"]),
            timebase=channels[0].timebase,
            coding=channels[0].coding,
            channels=channels,
            instruments=dict(description["instruments"]),
            reference=echo and Reference(np.array(echo["samples"], np.float32), echo["rate"], echo["delay"]),
            firing=firing and _firing(firing),
            frames=_value(description, "frames", int),
            sources=sources and _steps(sources),
            id=str(description["id"]),
            created=str(description["created"]),
            software=str(description["software"]),
        )
    except (KeyError, IndexError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"the scan's description lacks or garbles {error}") from error


def _from_version_1(description: Table) -> Table:
    raster = description["raster"]
    signal = {"timebase": description["timebase"], "coding": description["coding"]}
    return {
        **description,
        "path": {**raster, "plane": ["x", "y"], "standing": {"z": raster["z"]}},
        "channels": [{"name": "echo", "one_way": False, **signal}],
    }


def _steps_table(steps: Steps) -> dict[str, Any]:
    return {"start": float(steps.start), "step": float(steps.step), "count": int(steps.count)}


def _steps(table: Table) -> Steps:
    return Steps(float(table["start"]), float(table["step"]), _value(table, "count", int))


def _path(table: Table) -> ScanPath:
    columns, rows = table["plane"]
    return ScanPath(
        points=_steps(table["points"]),
        lines=_steps(table["lines"]),
        along=_value(table, "along", str),
        serpentine=_value(table, "serpentine", bool),
        plane=(columns, rows),
        **{axis: float(position) for axis, position in table["standing"].items()},
    )


def _signal_tables(channel: Channel) -> dict[str, Any]:
    timebase, coding = channel.timebase, channel.coding
    return {
        "timebase": {
            "rate": float(timebase.rate),
            "delay": float(timebase.delay),
            "samples": int(timebase.samples),
        },
        "coding": {
            "dtype": coding.dtype,
            "scale": float(coding.scale),
            "offset": float(coding.offset),
            "clip": coding.clip and [float(code) for code in coding.clip],
            "unit": coding.unit,
        },
    }


def _channel(table: Table) -> Channel:
    timebase, coding = table["timebase"], table["coding"]
    if coding["unit"] not in ("V", "a.u."):
        raise ValueError(f"its samples have the unknown unit {coding['unit']!r:.20}")
    clip = coding["clip"]
    return Channel(
        name=_value(table, "name", str),
        one_way=_value(table, "one_way", bool),
        timebase=Timebase(
            float(timebase["rate"]), float(timebase["delay"]), _value(timebase, "samples", int)
        ),
        coding=Coding(
            dtype=coding["dtype"],
            scale=float(coding["scale"]),
            offset=float(coding["offset"]),
            clip=None if clip is None else (float(clip[0]), float(clip[1])),
            unit=coding["unit"],
        ),
    )


def _firing_table(firing: Pairs | PlaneWaves) -> dict[str, Any]:
    if isinstance(firing, Pairs):
        return {"transmit": firing.transmit.tolist(), "receive": firing.receive.tolist()}
    return {
        "polar": firing.polar.tolist(),
        "azimuth": firing.azimuth.tolist(),
        "delays": firing.delays.tolist(),
        "gains": firing.gains.tolist(),
    }


def _firing(table: Table) -> Pairs | PlaneWaves:
    if "transmit" in table:
        return Pairs(table["transmit"], table["receive"])
    return PlaneWaves(table["polar"], table["azimuth"], table["delays"], table["gains"])


def _value(table: Table, key: str, kind: type[T]) -> T:
    value = table[key]
    if not isinstance(value, kind):
        raise TypeError(repr(key))
    return value
