"""Axes that count the other way, or are of the wrong kind."""

import numpy as np
import pytest

from echotank import drivers
from echotank.instrument import SetupError, check
from echotank.instrument._acquire.resuming import with_rig_of
from echotank.instrument._acquire.rig import Rig
from support.axes import CONTROLLERS, NAMES
from support.bench import Bench
from support.tank import acquire, small, stored

GRBL = {"model": "grbl", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}}
GALIL = {"model": "galil", "address": "sim", "axes": {"x": "A", "y": "B", "z": "C"}}
GALIL["options"] = {"step": dict.fromkeys("ABC", "1 um")}


@pytest.mark.parametrize("model", CONTROLLERS)
def test_a_reversed_axis_follows_the_tank_and_keeps_to_its_travel(model):
    with Bench() as bench:
        tank, name = bench.tank(), NAMES[model][0]
        switches = {"step": {"1": 5e-6}, "switches": {"1": (-0.31, 0.11)}} if model == "vxm" else {}
        if model == "thorlabs-apt":
            switches = {"rack": False, "counts_per_mm": {"1": 409600}, "travel": {"1": (-0.309, 0.109)}}
        axes = drivers.reverse(
            bench.connect(model, tank.serve(model, wiring={name: "-x"}), **switches), [name]
        )
        axes.home()
        assert axes.info[name].travel == pytest.approx((-0.109, 0.309), abs=1e-4)
        assert axes.move_to({name: 0.2})[name] == pytest.approx(0.2, abs=5e-6)
        assert axes.move_by({name: 0.01})[name] == pytest.approx(0.21, abs=5e-6)
        assert tank.position()["x"] == pytest.approx(0.21, abs=5e-6)
        with pytest.raises(drivers.LimitError, match=r"-0\.2 m is past its limit of -0\.10"):
            axes.move_to({name: -0.2})


@pytest.mark.parametrize("mode", ["stepped", "continuous"])
def test_a_scan_on_reversed_axes_is_not_mirrored(mode, tmp_path):
    scan = {"x": ["4.5 mm", "15 mm"], "y": ["3 mm", "4.5 mm"], "z": "1 mm", "mode": mode}
    setup = small(
        rig={"axes": GALIL | {"reverse": ["x", "y", "z"]}}, scan=scan, simulation={"time_scale": "max"}
    )
    volts, places = stored(acquire(setup, tmp_path))
    flaw = np.abs(volts[..., 120:260]).max(axis=-1)
    assert places.reshape(flaw.size, -1)[flaw.argmax()] == pytest.approx([7.5e-3, 3e-3, 1e-3], abs=1e-5)


def test_check_names_a_reversed_axis():
    results = check(small(rig={"axes": GRBL | {"reverse": "z"}}, simulation={"time_scale": "max"}))
    assert [each for each in results if each.outcome == "fail"] == []
    assert any(each.detail.endswith(", z reversed") for each in results)


def test_a_scan_is_not_resumed_in_another_direction():
    plain, turned = small(), small(rig={"axes": GRBL | {"reverse": ["z"]}})
    with pytest.raises(SetupError, match="positions would not match"):
        with_rig_of(plain, turned, print)
    with pytest.raises(SetupError, match="and reversed"):
        with_rig_of(turned, plain, print)


def test_only_the_controllers_own_axes_can_be_reversed():
    with pytest.raises(SetupError, match="reverse: this controller has no source axis"):
        small(rig={"axes": GRBL | {"reverse": ["source"]}})


def test_a_rotary_axis_is_never_driven_as_a_length():
    setup = small(rig={"axes": GRBL | {"options": {"rotary": ["Y"]}}}, simulation={"time_scale": "max"})
    with pytest.raises(SetupError, match=r"axes\.y: axis Y of the grbl is rotary, and y is a length"):
        Rig(setup)
    outcomes = {each.check: each.outcome for each in check(setup)}
    assert (outcomes["describes its axes"], outcomes["homes"]) == ("fail", "skip")
