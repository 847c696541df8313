"""No axis is homed unless the set-up asks for it, judged by where the simulated probe has been."""

import pytest
from typer.testing import CliRunner

from echotank.drivers import InstrumentError
from echotank.instrument import ScanError, SetupError, load_setup, open_scan, resume, simulate
from echotank.instrument._acquire.scanner import Controller, Scanner
from echotank.instrument._cli import app
from echotank.instrument._setup.rig import AxesSection
from echotank.simulators import Fault
from support.axes import CONTROLLERS, NAMES, at, deepest
from support.bench import Bench
from support.tank import acquire, small, without_imaging

PRINTER = {"model": "marlin", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}}
SIDEWAYS = {"x": "switches", "y": "switches", "z": "here"}


def scanner_of(axes, model, names, homing):
    section = AxesSection.model_construct(model=model, axes=names, homing=homing, reverse=())
    return Scanner([Controller(section, axes)], {})


@pytest.mark.parametrize("model", CONTROLLERS[1:])
@pytest.mark.parametrize("z", ["here", "not named"])
def test_only_the_axes_asked_for_are_homed(model, z):
    with Bench() as bench:
        tank = bench.tank()
        axes = bench.connect(model, tank.serve(model))
        axes.move_by(at(model, x=0.004, z=-0.005))
        names = dict(zip("xyz" if z == "here" else "xy", NAMES[model], strict=False))
        scanner = scanner_of(axes, model, names, SIDEWAYS if z == "here" else "switches")
        for _ in range(2):
            scanner.home(again=True)
            place = scanner.move_to(dict.fromkeys(names, 0.0), {})
            assert place == pytest.approx(dict.fromkeys(names, 0.0))
            assert tank.position() == pytest.approx({"x": 0, "y": 0, "z": -0.005}, abs=3e-6)
        assert deepest(tank) == 0


def test_grbl_refuses_to_home_some_of_its_cycle():
    with Bench() as bench:
        tank = bench.tank()
        axes = bench.connect("grbl", tank.serve("grbl"))
        scanner = scanner_of(axes, "grbl", dict(zip("xyz", "XYZ", strict=True)), SIDEWAYS)
        with pytest.raises(InstrumentError, match="cannot home X, Y without Z"):
            scanner.home()
        assert not scanner.homed and tank.position() == {"x": 0, "y": 0, "z": 0}


def test_a_turntable_outside_grblhals_cycle_keeps_its_declared_zero():
    with Bench() as bench:
        tank = bench.tank()
        wiring = {"X": "x", "Y": "y", "Z": "z", "A": "theta"}
        simulator = tank.serve("grbl", wiring=wiring, firmware="grblhal", settings={44: 4, 45: 3, 46: 0})
        axes = bench.connect("grbl", simulator)
        axes.move_by({"A": 1.0})
        names = {axis: name for name, axis in wiring.items()}
        scanner = scanner_of(axes, "grbl", names, dict.fromkeys("xyz", "switches") | {"theta": "here"})
        scanner.home()
        scanner.move_to({"theta": 0.5, "x": 0.01}, {})
        assert tank.position()["theta"] == pytest.approx(1.5, abs=1e-3)


def test_a_printer_homes_nothing_and_reverses_z_unless_told():
    (axes,) = small(rig={"axes": PRINTER}).rig.axes
    assert (axes.switched, axes.reverse) == ([], ("z",))
    (axes,) = small(
        rig={"axes": PRINTER | {"Reverse": [], "HOMING": {"X": "Switches"} | {"y": "here", "z": "here"}}}
    ).rig.axes
    assert (axes.switched, axes.reverse) == (["x"], ())


@pytest.mark.parametrize(
    ("homing", "message"),
    [
        ("switches", 'down to the printer.*y = "switches", z = "here"'),
        ({"x": "switches"}, "for each of x, y, z"),
        (SIDEWAYS | {"theta": "here"}, "for no other"),
        (SIDEWAYS | {"z": "hear"}, "'hear'. Allowed: switches, here"),
        (SIDEWAYS | {"w": "here"}, "unknown axis 'w'"),
        (True, "switches"),
    ],
)
def test_unclear_homing_is_refused(homing, message):
    with pytest.raises(SetupError, match=f"homing.*{message}"):
        small(rig={"axes": PRINTER | {"homing": homing}})


@pytest.mark.parametrize("model", ["marlin", "thorlabs-apt"])
def test_the_first_set_up_is_checked_without_lowering_the_probe(model, tmp_path):
    run = CliRunner().invoke
    assert run(app, ["init", str(tmp_path / "first.toml"), "--axes", model]).exit_code == 0
    with simulate(load_setup(tmp_path / "first.toml")) as rig:
        (tmp_path / "live.toml").write_text(rig.setup.to_toml())
        result = run(app, ["check", str(tmp_path / "live.toml"), "--move"])
        assert result.exit_code == 0, result.output
        assert "scans are stepped" in result.output
        assert deepest(rig.tank) < 1e-8


@pytest.mark.parametrize("firmware", ["1.1", "2.1"])
def test_a_printer_scans_and_resumes_without_lowering_the_probe(firmware, tmp_path):
    axes = PRINTER | {"homing": SIDEWAYS, "simulator": {"firmware": firmware}}
    with simulate(small(rig={"axes": axes}, scan={"z": "0 mm"})) as rig:
        (printer,) = (simulator for name, simulator in rig.simulators.items() if name.startswith("axes"))
        with pytest.raises(ScanError, match="restarted"):
            acquire(rig.setup, tmp_path, lambda line: printer.inject(Fault("reset")))
        with pytest.raises(ScanError, match="no home switches for z"):
            resume(tmp_path, options=without_imaging())
        resume(tmp_path, options=without_imaging(), at_origin=True)
        assert deepest(rig.tank) == 0 == rig.tank.position()["z"]
    with open_scan(tmp_path) as scan:
        assert scan.lines_stored == scan.info.lines_planned
