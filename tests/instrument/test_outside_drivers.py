"""Drivers and simulators from other packages, found by their entry points and used in whole scans."""

import numpy as np
import pytest

from echotank import drivers, simulators
from echotank.instrument import check
from echotank.instrument._rig_check import check_playback
from support.bench import WINDOW
from support.installing import EXAMPLES, installed
from support.tank import acquire, small, stored

STAGE = {"model": "home-made", "address": "sim", "axes": {"x": "X", "y": "Y", "z": "Z"}, "homing": "here"}
PATCH = {"x": ["6 mm", "9 mm"], "y": ["1.5 mm", "3 mm"]}
CARD = (
    "[echotank.drivers]\ncard = support.card:Card\n[echotank.simulators]\ncard = support.card:SimulatedCard\n"
)


@pytest.fixture(scope="module", autouse=True)
def packages(tmp_path_factory):
    with installed(EXAMPLES / "custom-stage", tmp_path_factory.mktemp("stage")) as site:
        (about := site / "card-1.dist-info").mkdir()
        (about / "METADATA").write_text("Name: card\nVersion: 1\n")
        (about / "entry_points.txt").write_text(CARD)
        yield


def tiny(**rig):
    return small(rig=rig, scan=PATCH, simulation={"time_scale": "max"})


def test_the_example_is_short_and_adds_its_models():
    assert len((EXAMPLES / "custom-stage" / "home_made_stage.py").read_text().splitlines()) < 40
    assert "home-made" in set(drivers.models()) & set(simulators.models())


def test_an_outside_stage_and_card_scan_as_the_built_in_ones_do(tmp_path):
    ours, places = stored(acquire(tiny(), tmp_path / "ours"))
    theirs, their_places = stored(acquire(tiny(axes=STAGE, digitizer={"model": "card"}), tmp_path / "theirs"))
    np.testing.assert_allclose(their_places, places, atol=1e-6)
    flaw, their_flaw = (np.abs(volts[..., 120:260]).max(axis=-1) for volts in (ours, theirs))
    assert np.unravel_index(their_flaw.argmax(), flaw.shape) == (1, 1)
    np.testing.assert_allclose(their_flaw, flaw, atol=0.15 * flaw.max())


def test_they_pass_the_check_and_so_does_its_playback(tmp_path):
    results = check(tiny(axes=STAGE, digitizer={"model": "card"}), record=tmp_path)
    assert [each for each in results if each.outcome == "fail"] == []
    assert check_playback(tmp_path, move=True, fire=True) == results


@pytest.mark.parametrize("kind", ["drop", "late", "garble", "split"])
@pytest.mark.parametrize("after", range(0, 16, 3))
def test_trouble_on_the_wire_never_misplaces_the_stage(kind, after):
    with simulators.VirtualTank(time_scale=np.inf, seed=after) as tank:
        simulator = tank.serve("home-made")
        options = drivers.driver("home-made").Options(timeout=0.05)
        with drivers.connect("home-made", simulator.address, options) as axes:
            axes.set_position({"X": 0.0})
            simulator.inject(simulators.Fault(kind, after=after, seconds=0.08))
            for target in (0.01, 0.02):
                assert axes.move_to({"X": target})["X"] == pytest.approx(tank.position()["x"]) == target
        assert simulator.struck


def test_a_late_result_of_a_call_does_not_answer_the_next():
    with simulators.VirtualTank(time_scale=np.inf) as tank:
        simulator = tank.serve("card")
        with drivers.connect("card", simulator.address, drivers.driver("card").Options(timeout=0.1)) as card:
            simulator.inject(simulators.Fault("late", seconds=0.15))
            card.configure(WINDOW)
            assert (card.identity, card.acquire().any(), len(simulator.struck)) == ("card 7", True, 1)


def test_a_missing_library_says_what_to_install():
    with pytest.raises(drivers.Disconnected, match="madeupcard is not installed; install the Card SDK"):
        drivers.connect("card", "usb")
