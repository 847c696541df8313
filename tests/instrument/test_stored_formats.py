"""A stored scan keeps its meaning, whatever a later release changes or this computer lacks."""

import dataclasses
import json
import math
import shutil
import tomllib

import h5py
import numpy as np
import pytest

from echotank import imaging
from echotank.instrument import FileError, Line, ScanInfo, SetupError, image, open_scan, resume, subscribe
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Channel, Coding
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._setup import first_release, stored
from echotank.instrument._storage.description import describe
from echotank.instrument._storage.scan_file import ScanWriter, create_scan_file
from echotank.instrument._stream.feed import Feed
from support.fixtures import FORMAT_1, channel_facts
from support.tank import small, without_imaging

PATH = ScanPath(points=Steps(0.0, 1e-3, 3), lines=Steps(0.0, 1e-3, 2), serpentine=True)
TIMES = imaging.Timebase(20e6, 38e-6, 8)
WATER_AND_STEEL = [{"material": "water", "thickness": "30 mm"}, {"material": "steel"}]


def written(folder, **fields):
    """A scan whose samples count up through each line and channel."""
    info = ScanInfo(**{"setup": small(), "raster": PATH, "timebase": TIMES, **fields})
    create_scan_file(folder / "scan.h5", info)
    with ScanWriter(folder / "scan.h5") as writer:
        for index in range(info.lines_planned):
            joined = np.arange(math.prod(info.joined_shape), dtype=info.coding.dtype) + index
            writer.append(info.split(Line(index, joined.reshape(info.joined_shape), info.positions(index))))
    return folder


def rewritten(folder, name, change):
    with h5py.File(folder / "scan.h5", "r+") as file:
        text = change(file[name][()].decode())
        del file[name]
        file[name] = text
    return folder


def copied(name, tmp_path):
    return shutil.copytree(FORMAT_1 / name, tmp_path / name)


@pytest.fixture
def other_materials(monkeypatch):
    """A release with another steel, no acrylic, and another formula for water."""
    table = {name: each for name, each in imaging.MATERIALS.items() if name != "acrylic"}
    table["steel"] = dataclasses.replace(table["steel"], speed=6000.0, density=7000.0)

    def release():
        monkeypatch.setattr(f"{imaging.find_material.__module__}.MATERIALS", table)
        monkeypatch.setattr(imaging, "water_speed", lambda celsius: 1500.0)

    return release


@pytest.mark.parametrize("first", [False, True], ids=["with its values", "of the first release"])
def test_a_scan_keeps_the_speeds_that_it_was_made_with(first, tmp_path, other_materials):
    layers = [WATER_AND_STEEL[0], {"material": "acrylic", "thickness": "5 mm"}, WATER_AND_STEEL[1]]
    written(tmp_path, setup=small(part={"layers": layers}))
    if first:
        rewritten(tmp_path, "description", lambda text: json.dumps(json.loads(text) | {"assumed": None}))
    other_materials()
    with open_scan(tmp_path) as scan:
        kept = scan.info.setup.part.layers
    assert [layer.sound_speed for layer in kept] == pytest.approx([1482.38, 2730, 5890], abs=0.01)
    assert [layer.known_density for layer in kept] == [998, 1180, 7850]
    assert imaging.find_material("steel").speed == 6000


def test_a_scan_keeps_the_defaults_that_it_was_made_with(tmp_path):
    def as_if_made_with_other_defaults(text):
        description = json.loads(text)
        defaults = description["assumed"]["defaults"]
        assert (defaults["gates.mode"], defaults["imaging.return_offset"]) == ("peak", "auto")
        defaults |= {"gates.mode": "crossing", "gates.threshold": "0.1 V", "imaging.return_offset": "0 mm"}
        return json.dumps(description)

    with open_scan(rewritten(written(tmp_path), "description", as_if_made_with_other_defaults)) as scan:
        setup = scan.info.setup
    assert (setup.gates[0].mode, setup.gates[0].threshold, setup.imaging.return_offset) == (
        "crossing",
        0.1,
        0,
    )


def test_a_scan_of_the_first_release_has_that_releases_defaults(monkeypatch):
    monkeypatch.setitem(first_release.DEFAULTS, "scan.pattern", "one-way")
    with open_scan(FORMAT_1 / "raster") as scan:
        assert scan.info.setup.scan.pattern == "one-way"


@pytest.mark.parametrize("name", ["raster", "array", "shots"])
def test_format_1_is_written_with_the_keys_and_values_of_the_first_release(name):
    with open_scan(FORMAT_1 / name) as scan, h5py.File(FORMAT_1 / name / "scan.h5") as file:
        now = json.loads(json.dumps(describe(scan.info)))
        assert tomllib.loads(now.pop("setup")).keys() == tomllib.loads(file["setup"][()].decode()).keys()
        assert now.pop("assumed") == stored.assumptions(scan.info.setup)
        assert now == json.loads(file["description"][()])


def test_a_scan_opens_without_its_method_and_images_with_another(tmp_path):
    folder = copied("raster", tmp_path)
    rewritten(folder, "setup", lambda text: text.replace("[imaging]", '[imaging]\nmethod = "theirs"'))
    with open_scan(folder) as scan:
        assert (scan.info.setup.imaging.method, len(list(scan))) == ("theirs", 6)
    with pytest.warns(imaging.ImagingWarning, match="the plug-in 'theirs' is not installed"):
        image(folder, tmp_path / "image.h5")
    with open_scan(folder, changes={"imaging": {"method": "psm"}}) as scan:
        assert scan.info.setup.imaging.method == "psm"


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('model = "grbl"', 'model = "their-stage"', "their-stage"),
        ("[rig.digitizer]", "[rig.pulser.options]\nboost = 1\n[rig.digitizer]", "boost"),
        ("[probe]", '[probe]\nlens = "10 mm"', "probe.lens"),
        ("[scan]", '[scan]\npattern = "spiral"', "scan.pattern"),
        ("[scan]", "[[later]]\nkey = 1\n[scan]", "later"),
    ],
)
def test_what_is_unknown_stops_only_a_resume(old, new, named, tmp_path):
    folder = rewritten(copied("interrupted", tmp_path), "setup", lambda text: text.replace(old, new))
    with open_scan(folder) as scan:
        assert len(list(scan)) == 3
        with pytest.raises(SetupError, match="diamter"):
            scan.info.setup.replace({"probe": {"diamter": "3 mm"}})
    with pytest.raises(SetupError, match=named):
        resume(folder, options=without_imaging())


TWO = {
    "coding": Coding(dtype="int16", scale=1e-3),
    "channels": (
        Channel(name="echo", timebase=TIMES),
        Channel(
            name="through",
            timebase=imaging.Timebase(10e6, 20e-6, 5),
            coding=Coding(dtype="int16", scale=2e-3),
            one_way=True,
        ),
    ),
}


@pytest.mark.parametrize(
    ("fields", "version", "second_place"),
    [
        ({}, 1, [1e-3, 1e-3, 0]),
        (TWO, 2, [1e-3, 1e-3, 0]),
        ({"raster": dataclasses.replace(PATH, plane=("x", "z"), y=7e-3)}, 2, [1e-3, 7e-3, 1e-3]),
        ({"raster": dataclasses.replace(PATH, theta=0.5)}, 2, [1e-3, 1e-3, 0, 0.5]),
        ({"raster": dataclasses.replace(PATH, plane=("theta", "z"), along="theta")}, 2, [0, 0, 1e-3, 1e-3]),
    ],
)
def test_the_oldest_format_that_can_hold_a_scan_is_written(fields, version, second_place, tmp_path):
    with open_scan(written(tmp_path, **fields)) as scan, h5py.File(tmp_path / "scan.h5") as file:
        assert file.attrs["format_version"] == version
        assert scan.info.raster == fields.get("raster", PATH)
        assert scan.line(1).positions[1].tolist() == pytest.approx(second_place)


def test_every_channel_comes_back_from_the_file_and_from_the_stream(tmp_path):
    feed = Feed({})
    with open_scan(written(tmp_path, **TWO)) as scan:
        feed.begin(scan, 2)
        feed.update(state="finished")
        with subscribe(feed.address) as live:
            for source in (scan, live):
                through = source.channel("through")
                assert (through.info.timebase.delay, through.info.channels[0].one_way) == (20e-6, True)
                volts = [through.info.coding.volts(line.samples)[1, 0] for line in through]
                assert volts == pytest.approx([21 * 2e-3, 22 * 2e-3])
                assert source.line(0).samples[1].tolist() == list(range(13, 21))
    feed.close()


def test_a_later_format_is_refused_by_its_number(tmp_path):
    rewritten(written(tmp_path), "description", lambda text: json.dumps({"description_version": 3}))
    with pytest.raises(FileError, match=r"version 3 .* upgrade"):
        open_scan(tmp_path)


@pytest.mark.parametrize("name", ["turned", "two-channel"])
def test_the_scans_of_format_2_read_as_they_did_and_resume(name, tmp_path):
    fixtures = FORMAT_1.with_name("format-2")
    path = shutil.copy(fixtures / f"{name}-scan.h5", tmp_path / "scan.h5")
    assert channel_facts(path) == json.loads((fixtures / "scans.json").read_text("ascii"))[name]
    resume(tmp_path, options=without_imaging())
    with open_scan(tmp_path) as scan:
        last = scan.line(2)
        assert last.positions[:, :3] == pytest.approx(scan.info.positions(2)[:, :3], abs=1e-5)
        assert all(samples.any() for samples in last.channels)
