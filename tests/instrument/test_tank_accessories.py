"""What a set-up puts round the simulated part, and which channel hears it."""

import math
import re

import numpy as np
import pytest
from scipy.signal import hilbert

from echotank import simulators
from echotank.instrument import SetupError, load_setup, open_scan
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._acquire.specimen import specimen
from echotank.instrument._cli.starter import starter
from support.tank import acquire, lab, small

ECHO, ONE_WAY = {"name": "echo", "input": 1}, {"name": "behind", "input": 3, "one_way": True}
WATER = {"speed": "1480 m/s", "thickness": "30 mm"}
PLATE = {"speed": "2730 m/s", "density": "1180 kg/m^3", "thickness": "20 mm"}
VOID = {"kind": "flat-bottom", "x": "30 mm", "y": "0 mm", "depth": "9 mm", "diameter": "30 mm"}
THROUGH = {"options": {"receiver": "through"}}
MICROPULSE = {"digitizer": {"model": "micropulse"}, "pulser": {"model": "micropulse", "energy": 0}}
ONE_WAY_TIME = 0.06 / 1480 + 0.02 / 2730


def clear_and_void(**changes):
    """Two points: one over sound material, and one over a wide void."""
    scan = {"x": ["0 mm", "30 mm"], "y": "0 mm", "step": "30 mm"}
    setup = small(scan=scan, part={"layers": [WATER, PLATE]}, simulation={"flaws": [VOID]}, gates=None)
    return setup.replace({"rig": {"pulser": {"gain": "20 dB"}}}).replace(changes)


def peaks(folder, name):
    """The geometric times and the heights of the largest arrival at each point."""
    with open_scan(folder) as stored:
        channel = stored.channel(name)
        envelope = abs(hilbert(channel.info.coding.volts(next(iter(channel)).samples)))
        times = channel.info.timebase.times - simulators.Transducer().pulse_delay
    return times[envelope.argmax(axis=-1)], envelope.max(axis=-1)


@pytest.mark.parametrize("model", ["infiniivision", "tektronix"])
def test_a_one_way_channel_hears_a_facing_receiver_beside_the_echo(tmp_path, model):
    acquire(clear_and_void(channels=[ECHO, ONE_WAY], rig={"digitizer": {"model": model}}), tmp_path)
    times, (clear, void) = peaks(tmp_path, "behind")
    assert times[0] == pytest.approx(ONE_WAY_TIME, abs=0.15e-6) and void < 0.05 * clear
    assert peaks(tmp_path, "echo")[0][0] == pytest.approx(0.06 / 1480, abs=0.15e-6)


@pytest.mark.parametrize("outside", [False, True])
def test_the_pulser_can_be_switched_to_through_even_if_it_is_not_the_tanks(tmp_path, outside):
    setup = clear_and_void(rig={"pulser": THROUGH})
    with lab(setup) as (_, _, connected):
        if outside:
            setup = setup.replace({"rig": {"pulser": {"address": connected.rig.pulser.address}}})
        acquire(setup, tmp_path)
    times, (clear, void) = peaks(tmp_path, "echo")
    assert times[0] == pytest.approx(ONE_WAY_TIME, abs=0.15e-6) and void < 0.05 * clear


def test_a_reflector_plate_is_in_the_echo_and_an_empty_table_is_stored(tmp_path):
    late = {"digitizer": {"delay": "66 us", "duration": "4.5 us"}}
    acquire(clear_and_void(simulation={"reflector": {}}, rig=late), tmp_path)
    assert peaks(tmp_path, "echo")[0][0] == pytest.approx(0.08 / 1480 + 0.04 / 2730, abs=0.2e-6)
    with open_scan(tmp_path) as stored:
        assert specimen(stored.info.setup).reflector == simulators.ReflectorPlate()


def test_a_one_way_channel_hears_the_hydrophone_in_pascals(tmp_path):
    hydrophone = {"x": "30 mm", "z": "60 mm", "sensitivity": "2000 mV/MPa"}
    changes = {"part": {"layers": [{"speed": "1480 m/s"}]}, "channels": [{"name": "p", "one_way": True}]}
    acquire(clear_and_void(simulation={"flaws": [], "hydrophone": hydrophone}, **changes), tmp_path)
    times, (aside, on_axis) = peaks(tmp_path, "p")
    far_field = 1e5 * math.pi * 0.003**2 * 2.25e6 / 1480 / 0.06
    assert times[1] == pytest.approx(0.06 / 1480, abs=0.2e-6) and aside < 0.1 * on_axis
    assert on_axis / 2e-6 == pytest.approx(far_field, rel=0.15)


@pytest.mark.parametrize("last", [{"material": "water"}, {"speed": "1480 m/s"}])
def test_a_last_layer_of_water_is_the_gap_behind_the_part(last):
    part = {"layers": [WATER, PLATE, last | {"thickness": "12 mm"}]}
    through = specimen(small(part=part, channels=[ONE_WAY]))
    assert (through.thickness, through.receiver.gap) == (0.02, 0.012)
    assert specimen(small(part=part, simulation={"reflector": {}})).reflector.gap == 0.012
    assert specimen(small(part=part, simulation={"hydrophone": {}})).hydrophone.z == pytest.approx(0.062)
    assert len(specimen(small(part=part)).slabs) == 2


def test_the_turntable_stands_where_the_set_up_says():
    with lab(small(simulation={"turntable": ["5 mm", "3 mm"]})) as (tank, _, _):

        def flaw_echo(**position):
            tank.place({"y": 0.003, **position})
            firing = tank._firing(tank._clock.now())._replace(excitation=simulators.Excitation())
            return np.ptp(tank._trace(firing, 46e-6, 50e-9, 80, 1000))

        upright = flaw_echo(x=0.0075)
        assert flaw_echo(theta=math.pi) < 0.5 * upright
        assert flaw_echo(x=0.0025) == pytest.approx(upright, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"channels": [ONE_WAY], "simulation": {"reflector": {}}}, "plate would hide the facing receiver"),
        ({"simulation": {"hydrophone": {"z": "35 mm"}}}, "is inside the part"),
        ({"simulation": {"hydrophone": {"sensitivity": "1 V"}}}, "simulation.hydrophone.sensitivity"),
        ({"channels": [ONE_WAY], "part": {"layers": [WATER, {"material": "steel"}]}}, "layers[2].thickness"),
        ({"channels": [{"name": "t", "one_way": True}], "rig": MICROPULSE}, "channels[1].one_way"),
        ({"rig": {"digitizer": {"simulator": {"inputs": {"1": "hydrophone"}}}}}, "give it a hydrophone"),
    ],
)
def test_what_cannot_stand_in_the_tank_is_refused(changes, complaint):
    with pytest.raises(SetupError, match=re.escape(complaint)):
        Rig(small(**changes))


@pytest.mark.parametrize("key", ["receiver", "hydrophone", "reflector"])
def test_an_array_refuses_them_by_name(tmp_path, key):
    (tmp_path / "s.toml").write_text(starter({"array": "micropulse-array"}))
    with pytest.raises(
        SetupError, match=f"simulation.{key}: the virtual tank does not model this for an array"
    ):
        Rig(load_setup(tmp_path / "s.toml").replace({"simulation": {key: {}}}))
