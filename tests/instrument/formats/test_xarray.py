import gc
import shutil
import subprocess
import sys

import numpy as np
import pytest

from echotank import imaging
from echotank.instrument import (
    FileError,
    SavedImage,
    SetupError,
    export,
    open_image,
    open_scan,
    open_xarray,
)
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Channel, Coding
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._storage.scan_file import ScanReader
from support.fixtures import FORMAT_1

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BACKWARDS = ScanPath(points=Steps(0.02, -1e-3, 4), lines=Steps(0.005, -2e-3, 3), along="y", serpentine=True)
TURNING = ScanPath(points=Steps(0, 0.5, 4), lines=Steps(0.03, -1e-3, 3), along="theta", plane=("theta", "z"))
UPRIGHT = ScanPath(points=Steps(0, 1e-3, 4), lines=Steps(0, 1e-3, 3), along="z", plane=("x", "z"), theta=1.0)
LINEAR = {"probe": {"elements": 3, "pitch": "1 mm", "frequency": "2 MHz"}}
WAVES = imaging.PlaneWaves.steered(
    imaging.Probe.linear(3, 1e-3), imaging.Medium((imaging.Layer(2730),)), [-0.2, 0.3]
)
CODING = Coding(dtype="int16", scale=1e-3, offset=0.1)
TIMES = imaging.Timebase(10e6, 12e-6, 128)
SCANS = {
    "y x": {"raster": BACKWARDS, "coding": CODING},
    "z theta": {"raster": TURNING},
    "z x": {"raster": UPRIGHT},
    "y x frame tx rx": {"tables": LINEAR, "firing": imaging.Pairs.half(3), "raster": BACKWARDS, "frames": 2},
    "y x wave rx": {"tables": LINEAR, "firing": WAVES},
    "source x": {
        "raster": ScanPath(points=Steps(0.01, -1e-3, 3), lines=Steps(0, 1, 1)),
        "sources": Steps(0, -2e-3, 2),
    },
}


def label_of(info, index, trace):
    """The coordinates of an A-scan, from the scan's description alone."""
    label = dict(zip(info.columns, info.positions(index)[trace], strict=True))
    if isinstance(info.firing, imaging.Pairs):
        label |= {"tx": info.firing.transmit[trace], "rx": info.firing.receive[trace], "frame": index % 2}
    elif info.firing is not None:
        label |= {"wave": trace // 3, "rx": trace % 3}
    return label


@pytest.mark.parametrize("dimensions", SCANS)
def test_every_a_scan_lies_at_its_label(stored, tmp_path, dimensions):
    path = stored(tmp_path / "scan.h5", **SCANS[dimensions])
    with open_xarray(tmp_path) as data, open_scan(path) as scan:
        info = scan.info
        assert data.echo.dims == (*dimensions.split(), "time")
        assert all(index.is_monotonic_increasing for index in data.indexes.values())
        assert np.array_equal(data.time, info.timebase.times)
        whole = data.compute()
        assert np.isfinite(whole.echo).sum() == info.lines_planned * np.prod(info.line_shape)
        for line in scan:
            for trace in (0, 1, len(line.samples) - 1):
                label = label_of(info, line.index, trace)
                spanned = {name: place for name, place in label.items() if name in data.dims}
                for one in (each.sel(spanned, method="nearest", tolerance=1e-9) for each in (data, whole)):
                    assert np.array_equal(one.echo, info.coding.volts(line.samples[trace]))
                    for column, axis in enumerate(info.columns):
                        assert one[axis] == pytest.approx(label[axis])
                        assert one[f"actual_{axis}"] == line.positions[trace, column]
                        assert one[axis].units == ("rad" if axis == "theta" else "m")


def test_only_the_lines_that_are_used_are_read(stored, tmp_path, monkeypatch):
    data = open_xarray(stored(tmp_path / "scan.h5", raster=BACKWARDS, lines=2))
    read, line = [], ScanReader.line
    monkeypatch.setattr(ScanReader, "line", lambda scan, index: read.append(index) or line(scan, index))
    part = data.copy(deep=True).echo.sel(x=0.003).isel(time=slice(None, None, -2))
    assert "echo" in repr(data)
    assert read == []
    assert (part.values.shape, read) == ((4, 64), [1])
    assert np.isnan(data.echo.sel(x=0.001)).all()
    assert np.isnan(data.actual_y.sel(x=0.001)).all()
    assert read == [1]
    whole = data.echo.values
    assert sorted(read) == [0, 1, 1]
    assert np.array_equal(data.echo[[3, 0, 0], 1:, [5, 2]], whole[[3, 0, 0], 1:][..., [5, 2]])
    assert data.echo[:0].values.shape == (0, 3, 128)
    data.close()


def test_each_channel_has_its_times_and_its_volts(stored, tmp_path):
    later = imaging.Timebase(20e6, 30e-6, 16)
    channels = (
        Channel(timebase=TIMES),
        Channel(name="through", timebase=later, coding=Coding(scale=2.0), one_way=True),
        Channel(name="x", timebase=TIMES),
    )
    with open_scan(stored(tmp_path / "scan.h5", channels=channels)) as scan:
        data = open_xarray(scan)
        assert np.array_equal(data.through.time_through, later.times)
        assert np.array_equal(data.through[0], 2 * scan.line(0).others[0])
        assert (data.through.units, data.through.one_way, data.x_.dims[-1]) == ("V", 1, "time")


def test_a_pair_that_is_repeated_is_kept(stored, tmp_path):
    firing = imaging.Pairs(np.array([0, 0, 2]), np.array([1, 1, 0]))
    with open_xarray(stored(tmp_path / "scan.h5", LINEAR, firing=firing)) as data:
        assert (data.echo.shape, data.tx.values.tolist()) == ((1, 1, 3, 128), [0, 0, 2])


def test_positions_are_never_made_up(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((3, 8)))
    described = {"axes": ["x", "time"], "rate": "50 MHz"}
    with pytest.raises(FileError, match="x_step"):
        open_xarray(tmp_path / "a.npy", changes={"data": described})
    with open_xarray(tmp_path / "a.npy", changes={"data": described | {"x_step": "2 mm"}}) as data:
        assert (data.x.values.tolist(), data.echo.units) == ([0, 2e-3, 4e-3], "a.u.")


def test_every_measured_file_opens(measured):
    for path in measured(".").iterdir():
        if path.is_file() and path.suffix != ".md":
            with open_xarray(path) as data, open_scan(path) as scan:
                first = data.echo[(0,) * (data.echo.ndim - 2)].dropna(data.echo.dims[-2])[0]
                assert (first.values == scan.info.coding.volts(scan.line(0).samples)).all(axis=1).any(), path


@pytest.mark.parametrize("name", [path.parent.name for path in FORMAT_1.glob("*/image.h5")])
def test_an_image_of_any_kind_has_its_volume_and_maps(name):
    with open_xarray(FORMAT_1 / name / "image.h5") as data, open_image(FORMAT_1 / name) as saved:
        whole = saved.image.envelope[()].reshape(data.envelope.shape)
        assert np.array_equal(data.envelope[:, [2, 0], ::3], whole[:, [2, 0], ::3], equal_nan=True)
        assert np.array_equal(data.compute().envelope, whole, equal_nan=True)
        assert data.x.values == pytest.approx(saved.image.x)
        for condition in saved.parameters.get("conditions", ()):
            assert np.array_equal(data[condition], saved.extra(condition))


def test_maps_are_those_of_the_export_with_the_gates_in_force(run, tmp_path, monkeypatch):
    folder = shutil.copytree(run, tmp_path / "run")
    (folder / "gates.toml").write_text('[[gates]]\nname = "moved"\nstart = "16 us"\nend = "18 us"\n')
    depth = open_xarray(folder / "image.h5").depth
    gc.collect()  # an array outlives its Dataset
    export(folder, tmp_path / "depth.csv", map="depth")
    table = np.genfromtxt(tmp_path / "depth.csv", delimiter=",", encoding="utf-8-sig")
    assert depth.sel(gate="moved").values * 1e3 == pytest.approx(table[1:, 1:], nan_ok=True)
    assert (depth.y.values * 1e3, depth.units) == (pytest.approx(table[1:, 0]), "m")
    assert depth.long_name.startswith("depth below the")
    with open_xarray(run / "image.h5") as data:
        read, one = [], SavedImage.map
        monkeypatch.setattr(SavedImage, "map", lambda saved, *key: read.append(key) or one(saved, *key))
        with open_image(run) as saved:
            assert (
                open_xarray(saved).time.sel(gate="b").equals(data.time[1].copy(data=one(saved, "b", "time")))
            )
        assert set(read) == {("b", "time")}
    with pytest.raises(SetupError, match="is an image"):
        open_xarray(run / "image.h5", changes={"imaging": {"method": "psm"}})


def test_xarray_is_loaded_only_on_use():
    program = "import sys; from echotank.instrument import open_xarray; sys.exit('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
