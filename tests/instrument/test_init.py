import dataclasses
import itertools
import json
import os
import re
from importlib.metadata import EntryPoint, EntryPoints
from typing import Literal

import pytest
from typer.testing import CliRunner

from echotank import drivers
from echotank.drivers import _registry
from echotank.instrument import SetupError, image, load_setup, open_image
from echotank.instrument._cli import app
from echotank.instrument._pictures import drawing as picture
from support.systems import storable
from support.tank import acquire

AXES = ["grbl", "esp300", "esp301", "galil", "vxm"]
SIGNALS = [
    "dpr300,infiniivision",
    "manual,tektronix",
    "micropulse",
    "dpr300,tektronix",
    "manual,infiniivision",
]
EVERY = [*map(",".join, itertools.product(AXES, [*SIGNALS, "micropulse-array"])), "micropulse-array"]
EACH_MODEL = [
    *map(",".join, zip(AXES, [*SIGNALS[:3], "micropulse-array", SIGNALS[3]], strict=True)),
    EVERY[-1],
    "marlin,dpr300,infiniivision",
    "thorlabs-apt,dpr300,infiniivision",
    "galil,manual,picoscope",
    *(f"grbl,dpr300,{model}" for model in ("rigol", "siglent", "lecroy")),
]


def init(*arguments):
    return CliRunner().invoke(app, ["init", *map(str, arguments)])


def written(path, *arguments):
    result = init(path, *arguments)
    assert result.exit_code == 0, result.output
    return path


@pytest.mark.parametrize("rig", EVERY if os.environ.get("ECHOTANK_EVERY_RIG") else EACH_MODEL)
def test_it_scans_at_once_and_finds_its_flaw(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "write_picture", lambda *arguments: None)  # slow, and not the point here
    setup = load_setup(written(tmp_path / storable("new é") / "s.toml", "--rig", rig))
    assert {part.model for part in setup.rig.connections().values()} == set(rig.split(","))
    image(acquire(setup, tmp_path / "scan"), tmp_path / "image.h5")
    (flaw,) = setup.simulation.flaws
    with open_image(tmp_path / "image.h5") as saved:
        found = saved.indications[0]
        assert saved.parameters["warnings"] == []
    depth = setup.part.layers[0].thickness + flaw.depth
    assert (found.x, found.y, found.z) == pytest.approx((flaw.x, flaw.y, depth), abs=0.7e-3)


@pytest.mark.parametrize("rig", EVERY)
def test_the_record_holds_the_echoes_of_both_walls(rig, tmp_path):
    setup = load_setup(written(tmp_path / "s.toml", "--rig", rig))
    recorder = setup.rig.array or setup.rig.digitizer
    water, part = (2 * layer.thickness / layer.sound_speed for layer in setup.part.layers)
    echo = 5 / setup.probe.frequency
    assert recorder.delay < water and water + part + echo < recorder.delay + recorder.duration < 2 * water


def test_the_rigs_above_hold_every_built_in_model():
    assert set(",".join(EACH_MODEL).split(",")) == set(_registry._BUILT_IN)


@pytest.mark.parametrize("rig", EACH_MODEL)
def test_every_option_is_listed_and_switching_it_on_changes_nothing(rig, tmp_path):
    text = written(tmp_path / "s.toml", "--rig", rig).read_text()
    (tmp_path / "on.toml").write_text(re.sub(r"(?m)^# (\w+ = [^ ])", r"\1", text))
    before, after = (load_setup(tmp_path / name).rig.connections() for name in ("s.toml", "on.toml"))
    for key, part in before.items():
        options = part.driver_options()
        assert after[key].driver_options() == options
        for field in dataclasses.fields(options):
            assert field.name in after[key].options or f"# {field.name} =  # not set by default" in text


def test_check_names_the_scope_and_what_it_cannot_do(tmp_path):
    result = CliRunner().invoke(app, ["check", str(written(tmp_path / "s.toml", "--digitizer", "rigol"))])
    said = " ".join(result.output.split())
    assert result.exit_code == 0, said
    assert "DHO924" in said and "00.01.02" in said and "cannot make continuous scans" in said


def test_defaults_and_flags_for_single_roles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    usual = {"axes": "grbl", "pulser": "dpr300", "digitizer": "infiniivision"}
    assert json.loads(init("--json").output) == {"event": "init", "file": "setup.toml", **usual}
    rig = load_setup(written(tmp_path / "b.toml", "--axes", "VXM", "--digitizer", "micropulse")).rig
    assert [part.model for part in rig.connections().values()] == ["vxm", "micropulse", "micropulse"]


def test_it_never_overwrites(tmp_path):
    (tmp_path / "s.toml").write_text("mine")
    result = init(tmp_path / "s.toml")
    assert result.exit_code == 1 and "already exists" in result.output
    assert (tmp_path / "s.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--axes gallil", "did you mean 'galil'"),
        ("--axes dpr300", "Allowed: esp300, esp301, galil, grbl, marlin, thorlabs-apt, vxm"),
        ("--rig grbl,galil", "would both be the axes"),
        ("--pulser dpr300 --digitizer micropulse", "would both be the pulser"),
        ("--array micropulse-array --pulser dpr300", "fires and records by itself"),
    ],
)
def test_an_impossible_rig_is_refused(flags, message, tmp_path):
    result = init(tmp_path / "s.toml", *flags.split())
    assert result.exit_code == 1 and message in result.output
    assert not list(tmp_path.iterdir())


class Acme(drivers.Pulser):
    @dataclasses.dataclass(frozen=True)
    class Options:
        """`warm_up` is the wait
        before firing."""

        socket: int
        warm_up: float = dataclasses.field(default=0.25, metadata={"unit": "s"})
        mode: Literal["a", "b"] = "a"
        name: str = 'say "hi"\n'


def test_a_driver_of_another_package(tmp_path, monkeypatch):
    points = EntryPoints([EntryPoint("acme", f"{__name__}:Acme", "echotank.drivers")])
    monkeypatch.setattr(_registry, "entry_points", points.select)
    assert "no simulator for acme" in init(tmp_path / "s.toml", "--pulser", "acme").output
    text = (tmp_path / "s.toml").read_text()
    for line in (
        "## `warm_up` is the wait before firing.",
        "# socket =  # CHANGE: must be given",
        '# warm_up = "250 ms"',
        '# mode = "a"  # one of "a", "b"',
        r'# name = "say \"hi\"\n"',
    ):
        assert line in text.splitlines()
    with pytest.raises(SetupError, match=r"rig\.pulser\.address: is missing"):
        load_setup(tmp_path / "s.toml")
