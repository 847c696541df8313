"""Whole scans with a PicoScope."""

import pytest
from typer.testing import CliRunner

from echotank.instrument import ScanError, image, load_setup, open_image
from echotank.instrument._cli import app
from echotank.instrument._pictures import drawing
from support.sweeps import assert_placed, continuous, telling_lab
from support.tank import acquire

pytest.importorskip("pycosdk")


@pytest.mark.parametrize("mode", ["stepped", "continuous"])
def test_init_and_then_scan_finds_the_flaw(mode, tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "write_picture", lambda *arguments: None)
    path = tmp_path / "s.toml"
    for arguments in (
        ["init", path, "--axes", "grbl", "--digitizer", "picoscope"],
        ["scan", path, "--out", tmp_path / "scan", "--headless", "--no-imaging"],
    ):
        result = CliRunner().invoke(app, list(map(str, arguments)))
        assert result.exit_code == 0, result.output
        path.write_text(path.read_text().replace('# mode = "stepped"', f'mode = "{mode}"'))
    assert load_setup(path).scan.mode == mode
    image(tmp_path / "scan", tmp_path / "image.h5")
    with open_image(tmp_path / "image.h5") as saved:
        found = saved.indications[0]
        assert saved.parameters["warnings"] == []
    assert (found.x, found.y, found.z) == pytest.approx((9e-3, 4.5e-3, 39e-3), abs=0.7e-3)


def swept(controller, **simulator):
    digitizer = {"options": {"trigger": "channel2"}, "simulator": {"variant": "2208B", **simulator}}
    return continuous(controller, "picoscope", rig={"digitizer": digitizer})


@pytest.mark.parametrize("controller", ["galil", "grbl"])
def test_a_unit_without_time_stamps_places_every_trace(controller, tmp_path):
    with telling_lab(swept(controller)) as (_, _, setup):
        assert_placed(acquire(setup, tmp_path))


def test_a_library_that_does_not_count_during_a_run_stops_a_timed_scan(tmp_path):
    setup = swept("grbl", live_count=False).replace({"scan": {"speed": "40 mm/s"}})
    with telling_lab(setup) as (_, _, setup), pytest.raises(ScanError, match="known too poorly"):
        acquire(setup, tmp_path)
