"""Every safety step is tried whatever the others raise, and a refusal needs none of them."""

import pytest

from echotank import drivers
from echotank.instrument import ScanError
from echotank.instrument._acquire.rig import Rig
from support.station import attended
from support.tank import acquire, lab, small


def raising(error):
    def fail(*arguments, **more):
        raise error

    return fail


@pytest.mark.parametrize("error", [OSError("port gone"), ValueError("port gone")])
def test_the_pulser_goes_off_whatever_the_axes_raise(error, monkeypatch):
    with lab(small()) as (tank, _, setup), Rig(setup) as rig, monkeypatch.context() as patch:
        rig.front.set_enabled(True)
        patch.setattr(rig.scanner.controllers[0].driver, "stop", raising(error))
        (problem,) = rig.make_safe()
        assert not tank.pulser.on
    assert problem == f"could not confirm that the grbl axes stopped: {type(error).__name__}: port gone"


def test_an_interruption_waits_until_the_pulser_is_off(monkeypatch):
    with lab(small()) as (tank, _, setup), Rig(setup) as rig, monkeypatch.context() as patch:
        rig.front.set_enabled(True)
        patch.setattr(rig.scanner.controllers[0].driver, "stop", raising(KeyboardInterrupt()))
        with pytest.raises(KeyboardInterrupt):
            rig.make_safe()
        assert not tank.pulser.on


def test_a_port_error_in_a_scan_is_explained_and_not_hidden_by_closing(tmp_path, monkeypatch):
    axes = drivers.driver("grbl")
    close = axes.close

    def unplug(index):
        for name in ("move_to", "stop"):
            monkeypatch.setattr(axes, name, raising(OSError("port gone")))
        monkeypatch.setattr(axes, "close", lambda self: close(self) or raising(RuntimeError("no handle"))())

    with lab(small()) as (tank, _, setup):
        with pytest.raises(ScanError, match=r"port gone\. Check the rig: .*axes stopped.* 1 of 7 lines"):
            acquire(setup, tmp_path, unplug)
        assert not tank.pulser.on


def test_a_station_outlives_any_error_of_a_driver_with_the_pulser_off(monkeypatch):
    with attended(small()) as (operator, tank, _):
        operator.do("live", on=True)
        monkeypatch.setattr(drivers.driver("grbl"), "home", raising(KeyError("X")))
        assert operator.do("home") == "KeyError: 'X'"
        assert not tank.pulser.on


def test_a_refusal_changes_nothing_and_names_where_the_value_came_from(tmp_path):
    def state():
        status = operator.status
        return tank.pulser, tank.position(), status["live"], status["instruments"], status["revision"]

    def refusal(command, **fields):
        before = state()
        fault = operator.do(command, **fields)
        assert state() == before and tank.pulser.on
        return fault

    (tmp_path / "scan.h5").touch()
    with attended(small(rig={"limits": {"z": ["-60 mm", "5 mm"]}})) as (operator, tank, _):
        operator.do("live", on=True)
        assert refusal("goto", position={"x": 0.0}).startswith("the move to the point is refused: the axes")
        operator.do("home")
        assert refusal("jog", delta={"z": 0.1}).startswith("the jog is refused: z = ")
        loud = {"rig": {"pulser": {"gain": "150 dB"}}}
        assert refusal("change", changes=loud, source="my dial").startswith("my dial: rig.pulser.gain: must")
        wide = {"rig": {"pulser": {"gain": "30 dB"}, "digitizer": {"range": "900 V"}}}
        assert refusal("change", changes=wide).startswith("the change sent to the station: rig.digitizer")
        assert "--resume" in refusal("start", folder=str(tmp_path))
        assert refusal("reference", path=str(tmp_path / "scan.h5"))

        operator.do("change", changes={"scan": {"z": "9 mm"}}, source="my dial")
        operator.do("change", changes={"scan": {"step": "1 mm"}}, source="another")
        assert refusal("start", folder=str(tmp_path / "new")).startswith("my dial: scan.z: ")
