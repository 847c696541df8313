"""Simulators beside instruments that the virtual tank does not own, and settings that it cannot model."""

import re

import numpy as np
import pytest

from echotank.instrument import RunOptions, SetupError, load_setup, scan
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._acquire.simulation import with_addresses
from echotank.instrument._cli.starter import starter
from support.tank import acquire, lab, small, stored

LINE = {"x": ["1.5 mm", "7.5 mm"], "y": "3 mm", "z": "1 mm", "step": "3 mm"}
MICROPULSE = {"model": "micropulse", "address": "sim"}


def simulating(setup, *roles):
    return with_addresses(setup, {f"rig.{role}": "sim" for role in roles})


def galil(*steps):
    options = {"step": dict(zip("ABC", steps, strict=True))}
    return [{"model": "galil", "address": "sim", "axes": {"x": "A", "y": "B", "z": "C"}, "options": options}]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    volts = stored(acquire(small(scan=LINE), tmp_path_factory.mktemp("line")))[0]
    assert np.abs(volts[0, 2] - volts[0, 0]).max() > 0.05, "the hole is under one end only"
    return volts


@pytest.mark.parametrize("roles", [("pulser", "digitizer"), ("digitizer",)])
def test_the_tank_follows_axes_and_a_pulser_that_are_not_its_own(roles, expected, tmp_path):
    with lab(small(scan=LINE)) as (_, _, outside):
        volts = stored(acquire(simulating(outside, *roles), tmp_path))[0]
    np.testing.assert_allclose(volts, expected, atol=0.03)


@pytest.mark.parametrize(
    "rig", [{"digitizer": {"options": {"channel": 3, "trigger": "channel4"}}}, {"axes": galil(*["2 um"] * 3)}]
)
def test_a_simulator_is_cabled_and_geared_as_the_options_say(rig, expected, tmp_path):
    np.testing.assert_allclose(stored(acquire(small(scan=LINE, rig=rig), tmp_path))[0], expected, atol=0.03)


def test_the_tank_follows_a_change_to_a_pulser_that_is_set_by_hand():
    setup = small(rig={"pulser": {"model": "manual", "address": None}})
    with Rig(setup) as rig:
        before = np.ptp(rig.front.acquire()[0].astype(float))
        rig.configure(setup.replace({"rig": {"pulser": {"gain": "20 dB"}}}))
        assert np.ptp(rig.front.acquire()[0].astype(float)) / before == pytest.approx(0.5, abs=0.05)


def test_sweeps_of_axes_that_are_not_the_tanks_are_refused(tmp_path):
    refused = pytest.raises(SetupError, match=r"scan\.mode: .* virtual tank follows")
    with lab(small(scan={"mode": "continuous"})) as (_, _, outside), refused:
        acquire(simulating(outside, "pulser", "digitizer"), tmp_path)


def test_simulated_axes_beside_a_real_digitizer_are_warned_of(tmp_path):
    events = []
    with lab(small(scan=LINE)) as (_, _, outside):
        scan(simulating(outside, "axes"), tmp_path, options=RunOptions(imaging=False, on_event=events.append))
    warnings = [event["message"] for event in events if event["event"] == "warning"]
    assert any(each.startswith('rig.axes: address = "sim" has no effect') for each in warnings)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"rig": {"pulser": {"options": {"trigger": "external"}}}}, "rig.pulser.options.trigger"),
        (
            {
                "rig": {
                    role: MICROPULSE | {"options": {"receive_channel": 2}} for role in ("pulser", "digitizer")
                }
            },
            "rig.pulser.options.receive_channel",
        ),
        ({"rig": {"axes": galil("1 um", "1 um", "2 um")}}, "rig.axes.options.step"),
        ({"simulation": {"free": ["top"]}}, "simulation.free"),
        ({"part": {"wave": "sh"}}, "part.wave"),
    ],
)
def test_what_the_tank_does_not_model_is_refused_by_name(changes, key):
    with pytest.raises(SetupError, match=f"{re.escape(key)}: the virtual tank does not model"):
        Rig(small(**changes))


def test_an_array_on_other_channels_is_refused(tmp_path):
    (tmp_path / "s.toml").write_text(starter({"array": "micropulse-array"}))
    with pytest.raises(SetupError, match=r"rig\.array\.first_channel: the virtual tank does not model"):
        Rig(load_setup(tmp_path / "s.toml").replace({"rig": {"array": {"first_channel": 5}}}))
