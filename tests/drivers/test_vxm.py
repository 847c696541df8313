import pytest

from echotank.drivers import InstrumentError, InstrumentTimeout, SettingError, connect, driver
from support.wire import Client, Script, until

READY = (b"V", b"R")
ONE_MOTOR = driver("vxm").Options(step={2: 5e-6}, switches={2: (0.0, 0.1)})


def count(steps, times=1):
    return times * [(b"Y", b"%+08d\r" % steps)]


def program(text):
    return [(text, b""), (b"V", b"B"), (b"V", b"^R"), READY]


def test_bytes_of_homing_moving_and_leaving():
    def approach(met):
        pulled_off = program(b"C,S2M1000,A2M2,IA2M%d,R" % (met + 200))
        return [
            *program(b"C,S2M1000,A2M2,I2M-0,R"),
            *count(met, 3),
            READY,
            *pulled_off,
            *count(met + 200),
            READY,
        ]

    script = Script(
        *[(b"V", b"J"), (b"F", b""), READY, READY, (b"O3\r", b"")],
        *2 * [(b"getD0\r", b"1.24")],
        *[(b"setP2M0\r", b""), READY],
        *[*count(0, 3), READY, *approach(-1001), *approach(-1000), READY, *count(-800, 3), READY],
        *[*count(-800), READY, *program(b"C,S2M400,A2M2,IA2M0,R"), *count(0), READY],
        *[*count(0), READY],  # a move of no steps sends no index
        *[(b"D", b""), *4 * [READY], *program(b"C,S2M2000,A2M2,R"), *count(0, 3), READY],
        *[(b"C,O0\r", b""), READY, (b"Q", b"")],
    )
    with connect("vxm", script, ONE_MOTOR) as axes:
        assert (axes.identity, axes.info["2"].travel) == ("Velmex VXM 1.24", (0.001, 0.099))
        axes.home()
        assert axes.move_to({"2": 0.005}, 0.002) == axes.move_to({"2": 0.005001}) == {"2": 0.005}
    assert script.closed and not script.left


def test_what_cannot_be_read_is_never_assumed(bench):
    simulator = bench.tank().serve("vxm", linked=False)
    with pytest.raises(SettingError, match="step: cannot be read from the controller"):
        connect("vxm", simulator.address)
    with pytest.raises(SettingError, match="no second, linked VXM"):
        bench.connect("vxm", simulator)
    with pytest.raises(SettingError, match="switches"):
        bench.connect("vxm", simulator, step={"1": 5e-6}, switches={"1": (0.3, 0.0)})
    axes = bench.connect("vxm", simulator, step={"1": 5e-6}, switches={})
    with pytest.raises(InstrumentError, match="without the option `switches`"):
        axes.home()


def talk(client, text, size):
    client.send(text)
    return client.file.read(size)


def run(client, text):
    """What the unit says unasked until a program ends."""
    client.send(text)
    said = b""
    while not said.endswith(b"R"):
        said += talk(client, "V", 1)
        while said.endswith((b"^", b"O")):
            said += client.file.read(1)
    return said.replace(b"B", b"")[:-1]


@pytest.mark.parametrize("mode", ["E", "G"])
def test_the_mode_that_another_program_left_does_not_matter_and_the_jog_keys_come_back(bench, mode):
    simulator = bench.tank().serve("vxm")
    with Client(simulator) as client:
        assert talk(client, mode + "V", 2) == {"E": b"VR", "G": b"R\r"}[mode]
    with bench.connect("vxm", simulator) as axes:
        assert axes.move_by({"1": 0.001})["1"] == 0.001
    with Client(simulator) as client:
        assert talk(client, "V", 1) == b"J"


def test_the_simulator_is_as_strict_as_the_controller(bench):
    tank = bench.tank()
    simulator = tank.serve("vxm")
    with Client(simulator) as client:
        assert talk(client, "I1M400,RV", 1) == b"J" and not tank.moving
        assert run(client, "FI1M400.9,R") == run(client, "I1M100\rR") == b"^"
        assert talk(client, "X", 9) == b"+0000900\r"  # the first index ran twice
        assert run(client, "C,I1M0,IA1M-0,I1M-10,R") == b"^" and talk(client, "X", 9) == b"-0000010\r"
        assert tank.position()["x"] == pytest.approx(0.30995)
        assert run(client, "C,O3,I1M50,I2M50,R") == b"O^" and tank.position()["y"] == 0
        assert run(client, "C,S2M1,I2M-9000,I3M10,RD") == b"^" and talk(client, "Z", 9) == b"+0000010\r"
        assert talk(client, "C" + 65 * "I1M1,", 2) == b"\xcbM"
        client.send("XY")  # an overrun
        until(lambda: simulator._mode == "hung")
    with pytest.raises(InstrumentTimeout):
        bench.connect("vxm", simulator, timeout=0.02)


def test_the_acceleration_is_velmexs(bench):
    axes = bench.connect("vxm", bench.tank().serve("vxm"), ramp=3)
    assert axes.info["1"].acceleration == pytest.approx(3 * 4000 * 5e-6)
