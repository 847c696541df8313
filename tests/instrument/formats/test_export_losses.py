"""An export keeps the wedge, the speeds and the elements, or says what it loses."""

import json
import shutil

import h5py
import numpy as np
import pytest

from echotank import imaging
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.path import ScanPath
from support.files import DELAY, RATE, axis, cli, noise, raster_setup, read, write_fmc, write_nde

AXES = [
    axis("UCoordinate", 4, 1e-3),
    axis("VCoordinate", 1, 1e-3),
    axis("Ultrasound", 10, 1 / RATE, offset=DELAY),
]
WEDGE_DELAY = 2 * 0.02 / 2330


def on_a_wedge(path, angle):
    setup = raster_setup(AXES, wedgeDelay=WEDGE_DELAY)
    seat = {"id": 2, "wedgeAngle": angle, "tertiaryOffset": 0.02}
    setup["wedges"] = [
        {"id": 6, "angleBeamWedge": {"longitudinalVelocity": 2330, "mountingLocations": [seat]}}
    ]
    return write_nde(path, setup, noise(4, 1, 10))


@pytest.mark.parametrize("suffix", ["h5", "mfmc", "nde"])
def test_an_angled_wedge_is_named_with_its_speeds_on_export_and_in_the_copy(tmp_path, suffix):
    said = cli("export", on_a_wedge(tmp_path / "f", 36), "--out", tmp_path / f"g.{suffix}").stderr
    figures = "36 degrees, 2330 m/s in the wedge, 5920 m/s in the part"
    assert figures in said
    assert figures in read(tmp_path / f"g.{suffix}")[3]
    assert "shear speed of 3200 m/s" in said
    assert ("OmniPC and WeldSight do not open" in said) == (suffix == "nde")


def test_a_delay_line_and_its_wedge_delay_are_written_as_an_instrument_has_them(tmp_path):
    cli("export", on_a_wedge(tmp_path / "f", 0), "--out", tmp_path / "g.nde")
    with h5py.File(tmp_path / "g.nde") as file:
        setup = json.loads(file["Public/Setup"][()])
    (group,) = setup["groups"]
    process = group["processes"][0]["ultrasonicConventional"]
    times = (
        process["wedgeDelay"],
        process["beams"][0]["ascanStart"],
        group["datasets"][0]["dimensions"][2]["offset"],
    )
    assert times == pytest.approx((WEDGE_DELAY, DELAY, DELAY))
    wedge = setup["wedges"][0]["angleBeamWedge"]
    assert (wedge["longitudinalVelocity"], wedge["mountingLocations"][0]["tertiaryOffset"]) == (2330, 0.02)


def test_elements_wider_than_the_grid_that_they_lie_on_are_refused(stored, tmp_path):
    centres = [[f"{x} mm", f"{y} mm"] for x, y in ((0, 0), (0.1, 2), (0.3, 4), (0.4, 6))]
    probe = {"centres": centres, "element_size": ["1.7 mm", "1.7 mm"]}
    path = stored(tmp_path / "s.h5", {"probe": probe}, firing=imaging.Pairs.half(4))
    assert "export this one to .mfmc" in cli("export", path, "--out", tmp_path / "g.nde").stderr
    cli("export", path, "--out", tmp_path / "g.mfmc")
    with h5py.File(tmp_path / "g.mfmc") as file:
        assert np.abs(file["PROBE<1>/ELEMENT_MINOR"]).max() == pytest.approx(0.85e-3)


@pytest.mark.parametrize(
    ("suffix", "losses"),
    [
        ("mfmc", ["thickness", "probe's delay", "outside ASCII", "the gates", "scale", "log"]),
        ("nde", ["actual positions", "probe's frequency", "the gates", "scale", "log"]),
        ("h5", []),
    ],
)
def test_what_other_programs_will_miss_is_named(stored, tmp_path, suffix, losses):
    tables = {
        "job": {"title": "Pièce"},
        "probe": {"frequency": "2 MHz", "delay": "0.5 us"},
        "gates": [{"name": "a", "start": "13 us", "end": "14 us"}],
    }
    path = stored(tmp_path / "s.h5", tables, raster=ScanPath(points=Steps(0, 1e-3, 3), lines=Steps(0, 1, 1)))
    said = cli("export", path, "--out", tmp_path / f"g.{suffix}").stderr
    assert all(loss in said for loss in losses)
    assert bool(said) == bool(losses)
    assert ("probe's delay" in said) == (suffix == "mfmc")


def test_what_only_the_source_has_and_what_is_made_up_are_named(tmp_path):
    path = write_fmc(tmp_path / "f", noise(1, 9, 8))
    with h5py.File(path, "r+") as file:
        file["runs/monday/first/DAC_CURVE"] = np.ones(8)
    said = cli("export", path, "--out", tmp_path / "g.nde").stderr
    assert "shear speed of 3100 m/s; DAC_CURVE" in said
    assert "stand-ins are written: the part's thickness" in said


@pytest.mark.parametrize("suffix", ["csv", "tif", "png", "vti", "vtk"])
def test_an_images_warnings_are_repeated_since_no_export_holds_them(run, tmp_path, suffix):
    path = shutil.copy(run / "image.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        parameters = json.loads(file.attrs["parameters"])
        file.attrs["parameters"] = json.dumps(parameters | {"warnings": ["the probe was dry"]})
    assert "the probe was dry" in cli("export", path, "--out", tmp_path / f"g.{suffix}").stderr
