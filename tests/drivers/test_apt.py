"""Thorlabs APT: its bytes, by the protocol's own examples and by an independent packer."""

import io
import math

import pytest

from echotank.drivers import InstrumentTimeout, SettingError, driver
from echotank.drivers._motion.apt_wire import Id, short, with_data
from support.axes import deepest
from support.wire import Client, until

MODEL = "thorlabs-apt"
SINGLE = {"rack": False, "counts_per_mm": {"1": 409600}, "travel": {}}


def stage(bench, axis="x", time_scale=math.inf, simulated=None, **options):
    tank = bench.tank(time_scale)
    simulator = tank.serve(MODEL, wiring={"1": axis}, **simulated or {})
    return tank, simulator, bench.connect(MODEL, simulator, **SINGLE | options)


def test_literal_frames(bench):
    home, move, alive = "43 04 01 00 50 01", "53 04 06 00 D0 01 01 00 00 80 3E 00", "92 04 00 00 50 01"
    ours = short(Id.HOME, 0x50, 1), with_data(Id.MOVE, 0x50, 4096000), short(Id.ALIVE, 0x50)
    assert ours == tuple(map(bytes.fromhex, (home, move, alive)))
    tank = bench.tank()
    with Client(tank.serve(MODEL, wiring={"1": "x"})) as client:
        client.send(bytes.fromhex("10 02 01 01 50 01" + home))
        assert client.file.read(6) == bytes.fromhex("44 04 01 00 01 50")
        client.send(bytes.fromhex(move))
        assert client.file.read(20).startswith(bytes.fromhex("64 04 0E 00 81 50 01 00 00 80 3E 00"))
    assert tank.position()["x"] == pytest.approx(0.01)


def test_an_independent_packer_agrees_with_the_driver_and_reads_the_simulator(bench):
    apt = pytest.importorskip("thorlabs_apt_protocol")
    to = {"dest": 0x50, "source": 1}
    one = to | {"chan_ident": 1}
    questions = {
        short(Id.ASK_INFO, 0x50): apt.hw_req_info(**to),
        short(Id.ASK_POSITION, 0x50, 1): apt.mot_req_poscounter(**one),
        short(Id.ASK_SPEED, 0x50, 1): apt.mot_req_velparams(**one),
        short(Id.ASK_BACKLASH, 0x50, 1): apt.mot_req_genmoveparams(**one),
        short(Id.ASK_BITS, 0x50, 1): bytes.fromhex("29 04 01 00 50 01"),
    }
    orders = {
        short(Id.STARTING_UP, 0x50): apt.hw_no_flash_programming(**to),
        short(Id.STOP_UPDATES, 0x50): apt.hw_stop_updatemsgs(**to),
        short(Id.ALIVE, 0x50): apt.mot_ack_dcstatusupdate(**to),
        short(Id.ENABLE, 0x50, 1, 1): apt.mod_set_chanenablestate(**one, enable_state=1),
        with_data(Id.SET_BACKLASH, 0x50, 1): apt.mot_set_genmoveparams(**one, backlash_distance=1),
        with_data(Id.SET_SPEED, 0x50, 0, 4506, 21987328): apt.mot_set_velparams(
            **one, min_velocity=0, acceleration=4506, max_velocity=21987328
        ),
        with_data(Id.MOVE, 0x50, -2048): apt.mot_move_absolute(**one, position=-2048),
    }
    assert all(ours == theirs for ours, theirs in (questions | orders).items())
    assert short(Id.STOP, 0x50, 1, 2) == apt.mot_move_stop(**one, stop_mode=2)
    with Client(bench.tank().serve(MODEL, wiring={"1": "x"})) as client:
        client.send(b"".join(orders.values()))
        answers = client.file.read(20)
        client.send(b"".join(questions.values()))
        answers += client.file.read(90 + 12 + 20 + 12 + 12)
    moved, about, position, speeds, backlash, bits = apt.Unpacker(io.BytesIO(answers))
    assert (moved.msg, moved.position, position.position) == ("mot_move_completed", -2048, -2048)
    assert (about.serial_number, about.model_number.rstrip(b"\0")) == (45000001, b"LTS300")
    assert (speeds.max_velocity, backlash.backlash_distance, bits.homed) == (21987328, 1, False)


@pytest.mark.parametrize(
    ("unit", "counts", "one_millimetre"),
    [("LTS300", 409600, (4506, 21987328)), ("KDC101", 34304, (262, 767367)), ("KBD101", 20000, (14, 134218))],
)
def test_speeds_are_in_each_familys_units_and_are_put_back(bench, unit, counts, one_millimetre):
    simulated = {"unit": unit, "counts_per_mm": counts}
    tank, simulator, axes = stage(
        bench, simulated=simulated, counts_per_mm={"1": counts}, max_speed=1e-3, ramp=1
    )
    channel = simulator._channels[0x50]
    found = channel.speeds, channel.backlash
    assert axes.identity == f"Thorlabs {unit}, serial 45000001, firmware 3.0.8"
    axes.move_by({"1": 0.002})
    assert channel.speeds[1:] == one_millimetre and tank.position()["x"] == pytest.approx(0.002, abs=1e-7)
    axes.close()
    assert (channel.speeds, channel.backlash) == found


def test_a_long_scan_keeps_the_unit_talking_with_two_questions_a_point(bench):
    tank, simulator, axes = stage(bench)
    axes.home()
    before = simulator.replies
    for point in range(1, 61):
        axes.move_to({"1": point * 1e-4})
    assert simulator.replies - before == 60 * (3 + 1 + 3)
    assert tank.position()["x"] == pytest.approx(0.006)


def test_no_move_overshoots_downwards(bench):
    tank, _, axes = stage(bench, "-z")
    axes.move_by({"1": -0.001})
    assert deepest(tank) == pytest.approx(0.001, abs=1e-8)


def test_a_rotation_stage_counts_on(bench):
    tank, _, axes = stage(bench, "theta", counts_per_mm={}, counts_per_turn={"1": 4915200})
    axes.home()
    assert axes.move_to({"1": 7.0})["1"] == pytest.approx(7.0, abs=2e-6)
    assert (axes.info["1"].unit, tank.position()["theta"]) == ("rad", pytest.approx(7.0, abs=2e-6))


def test_connecting_stops_the_move_of_a_killed_program(bench):
    tank, simulator, axes = stage(bench, time_scale=1)
    axes.set_position({"1": 0})
    axes._launch("1", 10**8, 10**6)
    until(lambda: tank.position()["x"] > 1e-4)
    axes._link.close()
    assert not bench.connect(MODEL, simulator, **SINGLE).homed and not tank.moving


def test_the_wrong_unit_on_a_port_is_refused(bench):
    with pytest.raises(SettingError, match="serial: is 45000001"):
        stage(bench, serial=45000002)
    with pytest.raises(InstrumentTimeout, match="the option `rack`"):
        stage(bench, simulated={"rack": True}, timeout=0.05)


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({}, "counts_per_mm"),
        ({"counts_per_mm": {"1": 0}}, "counts_per_mm"),
        ({"counts_per_mm": {"2": 2000}}, "rack"),
        ({"counts_per_mm": {"1": 2000}, "travel": {"1": (0.1, 0)}}, "travel"),
        ({"counts_per_turn": {"1": 2000}, "travel": {"1": (0, 0.1)}}, "travel"),
    ],
)
def test_bad_options(options, key):
    with pytest.raises(SettingError, match=f"^{key}"):
        driver(MODEL).Options(**options)
