import csv
import json
import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from PIL import Image

from echotank.instrument import export, image, open_image
from echotank.instrument._formats import vtk
from echotank.instrument._formats.tables import as_cell
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.path import ScanPath
from support.files import cli

GATE = "=1+1;@é"


@pytest.fixture(scope="module")
def saved(run):
    with open_image(run) as saved:
        yield saved


def table(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


def xarray():
    pytest.importorskip("h5netcdf")
    return pytest.importorskip("xarray")


def test_a_map_as_csv_has_its_positions_around_it(run, saved, tmp_path):
    assert cli("export", run, "--out", tmp_path / "m.CSV", "--gate", "b", "--map", "depth").exit_code == 0
    heading, *rows = table(tmp_path / "m.CSV")
    assert heading == [
        "depth below the face as set up (mm) in gate b: y (mm) down and x (mm) across",
        *map(str, range(10, 17)),
    ]
    assert [row[0] for row in rows] == ["-2", "0", "2", "4", "6"]
    assert np.array(rows, float)[:, 1:] == pytest.approx(saved.map("b", "depth") * 1e3 - 10, abs=1e-4)


def test_users_text_stays_text_in_a_spreadsheet(run, tmp_path):
    path = shutil.copy(run / "image.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        depth = np.mean(json.loads(file.attrs["parameters"])["gate_depths"][0])
        for name in list(file["indications"]):
            del file["indications"][name]
            file["indications"][name] = [{"z": depth, "peak": 2.0}.get(name, 1.5e-3)]
    export(path, tmp_path / "i.csv", map="indications")
    export(path, tmp_path / "m.csv")
    found = dict(zip(*table(tmp_path / "i.csv"), strict=True))
    assert (found["x (mm)"], found["peak (V)"], found["gate"].replace("'", "")) == ("1.5", "2", GATE)
    for name in ("i.csv", "m.csv"):
        for delimiter in ",;":
            assert not any(
                cell.startswith(("=", "@")) for row in table(tmp_path / name, delimiter) for cell in row
            )
    assert list(map(as_cell, ["back wall", "", "1-2", "Mar 3", "-x", " =1"])) == [
        "back wall",
        "",
        "'1-2",
        "'Mar 3",
        "'-x",
        "' =1",
    ]


def test_a_tiff_has_the_values_and_the_pixel_size(run, saved, tmp_path):
    tifffile = pytest.importorskip("tifffile")
    export(run, tmp_path / "m.tif")
    with tifffile.TiffFile(tmp_path / "m.tif") as file:
        page = file.pages[0]
        assert np.array_equal(page.asarray(), saved.map(GATE, "focused"))
        assert page.get_resolution(tifffile.RESUNIT.MILLIMETER) == pytest.approx((1, 0.5))
        assert json.loads(page.description)["rows"] == {"axis": "y", "first_mm": -2, "step_mm": 2}
    export(run, tmp_path / "e.tiff", map="envelope")
    assert np.array_equal(tifffile.imread(tmp_path / "e.tiff"), saved.image.envelope[()].max(axis=-1))


def test_a_png_shows_the_map(run, tmp_path):
    export(run, tmp_path / "m.png", map="amplitude")
    with Image.open(tmp_path / "m.png") as picture:
        assert (np.ptp(np.array(picture.convert("RGB")), axis=-1) > 40).mean() > 0.3


def test_volumes_have_x_running_fastest(run, saved, tmp_path, monkeypatch):
    monkeypatch.setattr(vtk, "_SLAB", 500)  # several slabs each way
    expected, z = saved.image.envelope[()].transpose(2, 0, 1).ravel(), saved.image.z
    export(run, tmp_path / "v.vti")
    head, _, rest = (tmp_path / "v.vti").read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    grid = ElementTree.fromstring(head + b"</VTKFile>").find("ImageData").attrib
    assert grid["WholeExtent"] == f"0 6 0 4 0 {z.size - 1}"
    assert np.array(grid["Origin"].split(), float) == pytest.approx([0.01, -0.002, z[0]])
    assert np.array(grid["Spacing"].split(), float) == pytest.approx([1e-3, 2e-3, z[1] - z[0]])
    assert np.frombuffer(rest, "<u8", 1) == expected.nbytes
    assert np.array_equal(np.frombuffer(rest, "<f4", expected.size, 8), expected)
    export(run, tmp_path / "v.vtk")
    head, _, rest = (tmp_path / "v.vtk").read_bytes().partition(b"LOOKUP_TABLE default\n")
    assert f"DIMENSIONS 7 5 {z.size}\n".encode() in head
    assert np.array_equal(np.frombuffer(rest[:-1], ">f4"), expected)


@pytest.mark.parametrize("along", ["x", "y"])
def test_a_single_line_exports_its_section(stored, tmp_path, along):
    raster = ScanPath(points=Steps(0.0, 1e-3, 6), lines=Steps(0.003, 1e-3, 1), along=along)
    image(stored(tmp_path / "scan.h5", raster=raster), tmp_path / "image.h5")
    export(tmp_path, tmp_path / "s.csv")
    export(tmp_path, tmp_path / "s.vtk")
    with xarray().open_dataset(tmp_path / "image.h5", engine="h5netcdf") as data:
        section = data.envelope.squeeze().transpose("z", along).values
    assert np.array(table(tmp_path / "s.csv")[1:], float)[:, 1:] == pytest.approx(section)
    assert (tmp_path / "s.vtk").read_bytes().endswith(section.astype(">f4").tobytes() + b"\n")


def test_an_image_opens_in_xarray_with_named_scaled_axes(run, saved):
    with xarray().open_dataset(run / "image.h5", engine="h5netcdf") as data:
        assert (data.envelope.dims, data.z.units) == (("y", "x", "z"), "m")
        assert np.array_equal(
            data.envelope.sel(x=0.012, y=0.004, method="nearest"), saved.image.envelope[3, 2]
        )
    with xarray().open_dataset(run / "image.h5", engine="h5netcdf", group="gates/b") as gate:
        assert gate.time.sel(x=0.012, y=0.004, method="nearest") == saved.map("b", "time")[3, 2]
    with xarray().open_datatree(run / "image.h5", engine="h5netcdf") as tree:
        assert tree["indications"].peak.dims == ("number",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["image.h5", "m.csv", "--gate", "c"], "unknown gate 'c'"),
        (["image.h5", "m.csv", "--map", "amplitud"], "did you mean 'amplitude'"),
        (["image.h5", "m.png", "--map", "indications"], "as .csv"),
        (["image.h5", "m.vti", "--gate", "b"], "only for .csv"),
        (["image.h5", "m.vti", "--z=1mm:2mm"], "focused already"),
        (["image.h5", "m.nde"], "is an image"),
        (["scan.h5", "m.png"], "`echotank image`"),
        (["absent.h5", "m.png"], "absent.h5: cannot be read"),
    ],
)
def test_a_wrong_request_is_explained(run, tmp_path, arguments, message):
    result = cli("export", run / arguments[0], "--out", tmp_path / arguments[1], *arguments[2:])
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in result.stderr
