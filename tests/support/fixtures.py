"""The files that earlier releases wrote, and everything that can be read from one."""

import dataclasses
import hashlib
import json
from pathlib import Path

import numpy as np

from echotank.instrument import open_image, open_scan

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
MAPS = ("amplitude", "time", "depth", "thickness", "flags", "focused")


def digest(values):
    """The shape, type, largest value and a hash of all the values of an array."""
    values = np.asarray(values)
    exact = np.nan_to_num(values.astype("<f8"), nan=-1e300).tobytes()
    largest = float(np.nan_to_num(values).max())
    return f"{values.shape} {values.dtype} max {largest:.6g} {hashlib.sha256(exact).hexdigest()[:16]}"


def info_facts(info):
    firing = info.firing and {name: digest(values) for name, values in vars(info.firing).items()}
    names = ("raster", "timebase", "coding", "sources")
    tables = {name: (value := getattr(info, name)) and dataclasses.asdict(value) for name in names}
    plain = {
        name: getattr(info, name) for name in ("id", "created", "software", "kind", "frames", "instruments")
    }
    return {**plain, **tables, "firing": firing, "setup": setup_facts(info.setup)}


def setup_facts(setup):
    return setup.model_dump(mode="json", exclude_unset=True, exclude={"format"})


def scan_facts(path):
    with open_scan(path) as scan:
        lines = list(scan)
        arrays = {name: digest([getattr(line, name) for line in lines]) for name in ("samples", "positions")}
        return _plain({**info_facts(scan.info), **arrays, "log": scan.log()})


def channel_facts(path):
    """The path and every channel of a scan, spelled without the fields of our classes."""
    with open_scan(path) as scan:
        info = scan.info
        facts = {"columns": info.columns, "plane": info.raster.plane, "along": info.raster.along}
        facts["planned"] = digest([info.positions(index) for index in range(info.lines_planned)])
        facts["positions"] = digest([line.positions for line in scan])
        for channel in info.channels:
            volts = [channel.coding.volts(line.samples) for line in scan.channel(channel.name)]
            facts[channel.name] = [channel.one_way, digest(channel.timebase.times), digest(volts)]
        return _plain(facts)


def image_facts(path):
    with open_image(path) as saved:
        image, extras = saved.image, saved.parameters.get("conditions", ())
        arrays = {name: getattr(image, name) for name in ("envelope", "x", "y", "z")}
        arrays |= {f"{gate} {kind}": saved.map(gate, kind) for gate in saved.gates for kind in MAPS}
        arrays |= {name: saved.extra(name) for name in extras}
        facts = {name: digest(values) for name, values in arrays.items() if values is not None}
        found = [dataclasses.asdict(each) for each in saved.indications]
        scan = {"id": saved.info.id, "setup": setup_facts(saved.info.setup)}
        return _plain({**facts, **scan, "parameters": saved.parameters, "indications": found})


def _plain(facts):
    return json.loads(json.dumps(facts))
