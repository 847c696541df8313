"""Rotary axes: radians through the API, the controller's own unit on the wire, and no wrapping."""

import math

import pytest

from echotank.drivers import InstrumentError, LimitError, SettingError, driver

# The model, its name for the turntable, the simulator's options and the driver's.
RIGS = {
    "grblHAL": ("grbl", "A", {"firmware": "grblhal"}, {}),
    "grblHAL in inches": ("grbl", "A", {"firmware": "grblhal", "settings": {13: 1, 20: 1, 10: 0}}, {}),
    "grblHAL, not told": ("grbl", "A", {"settings": {13: 1, 376: 0}}, {"rotary": ("A",)}),
    "FluidNC in inches": ("grbl", "A", {"firmware": "fluidnc", "settings": {13: 1}}, {}),
    "GRBL's Y": ("grbl", "Y", {"settings": {13: 1}}, {"rotary": ("y",)}),
    "ESP": ("esp301", "2", {}, {}),
    "Galil": ("galil", "D", {"counts_per_turn": 7200}, {"counts_per_turn": {"D": 7200}}),
    "VXM": ("vxm", "2", {}, {"step": {}, "switches": {}, "counts_per_turn": {"2": 36000}}),
}


@pytest.mark.parametrize(("model", "name", "simulated", "options"), RIGS.values(), ids=RIGS)
def test_a_table_turns_by_radians_and_counts_on(bench, model, name, simulated, options):
    tank = bench.tank()
    axes = bench.connect(model, tank.serve(model, wiring={name: "theta"}, **simulated), **options)
    assert [axis for axis, info in axes.info.items() if info.unit == "rad"] == [name]
    if model == "vxm":
        with pytest.raises(InstrumentError, match="cannot home a rotary table"):
            axes.home()
        axes.set_position({name: 0.0})
    else:
        axes.home()
    step = axes.info[name].resolution
    for angle in (math.pi / 2, 2.5 * math.tau, -0.1):
        assert axes.move_to({name: angle})[name] == pytest.approx(angle, abs=step)
        assert tank.position()["theta"] == pytest.approx(angle, abs=step)
    assert axes.prepare_sweep(name, 1.0, 0.2).speed == pytest.approx(0.2, rel=0.01)
    axes.start_sweep()
    while axes.sweep_position().moving:
        pass
    assert axes.complete_sweep()[name] == pytest.approx(1.0, abs=step)
    with pytest.raises(LimitError, match="rad is past"):
        axes.move_to({name: 1e7})


@pytest.mark.parametrize(
    ("rig", "sent"),
    [
        ("grblHAL", "G53 G1 A90.0000 F600.0"),
        ("ESP", "2VA10;2PA90\\r"),
        ("Galil", "PAD=1800"),
        ("VXM", "IA2M9000,"),
    ],
)
def test_a_quarter_turn_on_the_wire(bench, tmp_path, rig, sent):
    model, name, simulated, options = RIGS[rig]
    simulator = bench.tank().serve(model, wiring={name: "theta"}, **simulated)
    with bench.connect(model, simulator, record=tmp_path / "wire", **options) as axes:
        axes.set_position({name: 0.0})
        axes.move_to({name: math.pi / 2}, speed=math.radians(10))
    assert sent in (tmp_path / "wire").read_text()


def test_an_a_axis_that_the_board_calls_linear_is_a_length(bench):
    tank = bench.tank()
    axes = bench.connect("grbl", tank.serve("grbl", wiring={"A": "source"}))
    axes.home()
    axes.move_to({"A": 0.02})
    assert (axes.info["A"].unit, tank.position()["source"]) == ("m", pytest.approx(0.02))


@pytest.mark.parametrize(
    ("model", "options", "key"),
    [
        ("galil", {"step": {"A": 1e-6}, "counts_per_turn": {"a": 4000}}, "counts_per_turn"),
        ("galil", {"counts_per_turn": {"A": 0}}, "counts_per_turn"),
        ("vxm", {"counts_per_turn": {"1": 36000}, "switches": {"1": (0, 0.3)}}, "switches"),
        ("grbl", {"rotary": ("Y",), "origin_y": 0.01}, "origin_y"),
    ],
)
def test_options_that_mix_lengths_and_angles_are_refused(model, options, key):
    with pytest.raises(SettingError, match=f"^{key}"):
        driver(model).Options(**options)


def test_a_rotary_axis_that_the_board_lacks_is_named(bench):
    with pytest.raises(SettingError, match="rotary: must name some of X, Y, Z, not 'A'"):
        bench.connect("grbl", bench.tank().serve("grbl"), rotary=("A",))
