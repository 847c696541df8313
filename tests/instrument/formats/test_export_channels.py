"""Exports of scans with several channels, or on another plane than x and y."""

import h5py
import numpy as np
import pytest

from echotank import imaging
from echotank.instrument import FileError, SetupError, export, open_scan
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Channel, Coding
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._storage.description import describe
from support.files import cli, read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STEPS = {"points": Steps(0.0, 1e-3, 4), "lines": Steps(0.01, -2e-3, 3), "serpentine": True}
WINDOW = {"start": "15 us", "end": "20 us"}
THREE = {
    "tables": {
        "channels": [{"name": "through", "one_way": True}, {"name": "echo"}, {"name": "loud"}],
        "gates": [
            {"name": "a", "channel": "echo", **WINDOW},
            {"name": "b", "channel": "loud", **WINDOW},
            {"name": "c", "channel": "through", **WINDOW},
        ],
    },
    "channels": (
        Channel(name="through", timebase=imaging.Timebase(10e6, 12e-6, 128), one_way=True),
        Channel(name="echo", timebase=imaging.Timebase(10e6, 13e-6, 100)),
        Channel(name="loud", timebase=imaging.Timebase(20e6, 14e-6, 150), coding=Coding(scale=0.1)),
    ),
}


@pytest.fixture(scope="module")
def three(stored, tmp_path_factory):
    return stored(tmp_path_factory.mktemp("three") / "scan.h5", raster=ScanPath(**STEPS, theta=0.5), **THREE)


def test_h5_holds_every_channel_and_axis(stored, tmp_path):
    turning = ScanPath(**STEPS, along="theta", plane=("theta", "z"))
    export(stored(tmp_path / "scan.h5", raster=turning, **THREE), tmp_path / "copy.h5")
    with open_scan(tmp_path / "scan.h5") as scan, open_scan(tmp_path / "copy.h5") as copy:
        assert describe(copy.info) == describe(scan.info)
        for line, again in zip(scan, copy, strict=True):
            assert np.array_equal(line.joined(), again.joined())
            assert np.array_equal(line.positions, again.positions)


@pytest.mark.parametrize("suffix", ["mfmc", "nde", "h5"])
def test_one_channel_is_written_and_the_rest_are_named(three, tmp_path, suffix):
    out = tmp_path / f"out.{suffix}"
    said = " ".join(cli("export", three, "--out", out, "--channel", "loud").stderr.split())
    assert "without 'through', 'echo'" in said
    assert "left out: 'a', 'c'" in said
    assert ("theta = 28.648 deg" in said) == (suffix != "h5")
    info, samples, positions, _ = read(out)
    with open_scan(three) as scan:
        assert info.channels == scan.info.channels[2:]
        assert np.array_equal(samples, [line.others[1] for line in scan])
        assert np.array_equal(positions[..., :3], [line.positions[:, :3] for line in scan])
    assert [gate.name for gate in info.setup.gates] == ["b"]


def test_the_usual_channel_is_the_imaged_one(three, tmp_path):
    export(three, tmp_path / "out.nde")
    assert read(tmp_path / "out.nde")[0].timebase.samples == 100
    with pytest.raises(SetupError, match="loud"):
        export(three, tmp_path / "other.nde", channel="lout")


def test_mfmc_holds_heights_but_no_water_path_for_them(stored, tmp_path):
    scan = stored(tmp_path / "scan.h5", raster=ScanPath(**STEPS, plane=("x", "z")))
    with pytest.warns(UserWarning, match="water path changes with z"):
        export(scan, tmp_path / "out.mfmc")
    with h5py.File(tmp_path / "out.mfmc") as file:
        assert "WEDGE_SURFACE_POINT" not in file["PROBE<1>"].attrs
        assert file["SEQUENCE<1>/PROBE_POSITION"][::4, 0, 2] == pytest.approx([0.01, 0.008, 0.006], abs=1e-4)
    export(tmp_path / "out.mfmc", tmp_path / "back.h5")
    before, after = read(scan), read(tmp_path / "back.h5")
    assert describe(after[0]) == describe(before[0])
    assert np.array_equal(after[2], before[2])


def test_what_would_be_misread_is_refused(stored, three, tmp_path):
    turning = stored(tmp_path / "turning.h5", raster=ScanPath(**STEPS, plane=("x", "theta")))
    upright = stored(tmp_path / "upright.h5", raster=ScanPath(**STEPS, plane=("x", "z")))
    for source, name, channel, message in (
        (three, "a.mfmc", "through", "'through' is one-way"),
        (three, "a.nde", "through", "'through' is one-way"),
        (turning, "a.mfmc", None, "theta"),
        (turning, "a.nde", None, "theta"),
        (upright, "a.nde", None, "along z"),
    ):
        with pytest.raises(FileError, match=message):
            export(source, tmp_path / name, channel=channel)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["turning.h5", "upright.h5"]
