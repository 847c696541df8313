import pytest

from echotank.drivers import NotHomedError, SettingError, connect, driver
from echotank.simulators import Fault
from support.wire import Client, Script

IDENTITY = (b"\x12\x16\r", b"DMC2280 Rev 1.0o-CM\r\n:")
ONE_AXIS = driver("galil").Options(step={"b": 2e-6}, max_speed=0.04)


def orders(*commands):
    return [(command.encode() + b"\r", b":") for command in commands]


def query(command, answer, times=1):
    return times * [(command.encode() + b"\r", answer.encode("latin-1") + b"\r\n:")]


MARK, REST = query("FLB=?", " 99999"), query("MG _BGB", " 0.0000", 2)
STOP = [(b"STB\r", b":"), IDENTITY, *REST]


def homing():
    found = {
        "CE": " 0",
        "MT": " 1.0",
        "SP": "$61A8",
        "AC": " 0000256000",
        "DC": " 128000",
        "BL": "$FFFFFC18",
        "FL": " 100000",
    }
    return [
        IDENTITY,
        *orders("EO 0", "CW 1", "PF 10.0", "VF 10.4"),
        *2 * [IDENTITY],
        *[pair for name, value in found.items() for pair in query(f"{name}B=?", value, 2)],
        *orders("BLB=-1000", "FLB=99999"),
        REST[0],
        *query("TPB", " 77", 3),
        *MARK,
        *orders("SHB", "BLB=-2147483648", "FLB=2147483646", "SPB=10000", "HMB"),
        *[*query("FLB=?", " 2147483646"), *orders("BGB")],
        *query("MG _BGB", "\xc8\xe9\x8d\x8a 1.0000"),  # after a running program's message
        *[*REST, *query("SCB", " 10"), *query("FLB=?", " 2147483646")],
        *[*orders("DPB=0", "SPB=25000", "BLB=-1000", "FLB=99999"), *MARK],
        *[*query("TPB", " 0", 3), *MARK, *query("TPB", " 0"), *MARK],
    ]


def test_bytes_of_homing_and_a_sweep_with_triggers():
    script = Script(
        *homing(),
        *[*orders("OCB=50,100"), *MARK, *orders("SPB=5000", "PAB=300"), *MARK, *orders("BGB")],
        *query("TPB", " 120"),
        *[*REST, *query("SCB", " 1"), *query("TPB", " 300"), *MARK],
        *[*orders("OCB=0,0", "SPB=25000"), *query("TPB", " 300"), *MARK],
        *orders("FLB=100000"),
    )
    with connect("galil", script, ONE_AXIS) as axes:
        assert axes.identity == "DMC2280 Rev 1.0o-CM"
        assert (axes.info["B"].travel, axes.info["B"].acceleration) == ((-0.001996, 0.199996), 0.256)
        axes.home()
        assert axes.prepare_sweep("B", 6e-4, 0.01, triggers=(1e-4, 2e-4)).triggers == (1e-4, 3e-4, 5e-4)
        axes.start_sweep()
        assert axes.sweep_position().position == 2.4e-4
        assert axes.complete_sweep() == {"B": 6e-4}
    assert script.closed and not script.left


def test_bytes_of_a_refused_move():
    script = Script(
        *homing(),
        *orders("SPB=20000", "PAB=500"),
        *MARK,
        (b"BGB\r", b"?"),
        *query("TC1", "20 Begin not valid with motor off"),
        *[IDENTITY, *MARK, *STOP, *orders("SPB=25000"), *query("TPB", " 0", 3), *MARK],
        *orders("FLB=100000"),
    )
    with connect("galil", script, ONE_AXIS) as axes:
        axes.home()
        with pytest.raises(NotHomedError, match="20 Begin not valid with motor off"):
            axes.move_to({"B": 0.001})
    assert not script.left


def test_the_size_of_a_count_is_never_assumed(bench):
    simulator = bench.tank().serve("galil")
    with pytest.raises(SettingError, match="step: cannot be read from the controller"):
        connect("galil", simulator.address)
    with pytest.raises(SettingError, match="names axis E"):
        bench.connect("galil", simulator, step={"A": 1e-6, "E": 1e-6})


def talk(client, command):
    client.send(command + "\r")
    reply = b""
    while not reply.endswith((b":", b"?")):
        reply += client.file.read(1)
    return reply.decode()


def test_speeds_and_limits_are_put_back(bench):
    simulator = bench.tank().serve("galil")
    with bench.connect("galil", simulator) as axes:
        axes.home()
        axes.move_to({"A": 0.001}, 0.002)
    with Client(simulator) as client:
        assert [talk(client, f"{word} ?,,?") for word in ("SP", "BL", "FL")] == [
            " 25000, 25000\r\n:",
            "-109000,-59000\r\n:",
            " 309000, 59000\r\n:",
        ]


def test_the_simulator_is_as_strict_as_the_controller(bench):
    with Client(bench.tank().serve("galil")) as client:
        for command, code in (("bg", 1), ("BGA", 20), ("SPA=-1", 6), ("TPE", 4), ("AMA", 2)):
            assert talk(client, command) == "?" and talk(client, "TC1").startswith(f"{code} ")
        for command in ("SH", "SP 100,,100", "PR 1000,,3000", "FLZ=2000", "BG XZ"):
            assert talk(client, command) == ":"
        assert talk(client, "PAA=5") == "?"
        while talk(client, "MG _BGC") != " 0.0000\r\n:":
            pass
        assert (talk(client, "TP"), talk(client, "SCAC")) == (" 1000, 0, 2000, 0\r\n:", " 1, 2\r\n:")
        assert talk(client, "BGC") == "?" and talk(client, "TC") == " 22\r\n:"
        assert talk(client, "PF 2.0") == ":" and talk(client, "TPA") == " 99\r\n:"


@pytest.mark.parametrize(("encoders", "triggers"), [(0, True), (10, True), (2, False), (4, False)])
def test_position_triggers_need_both_encoders_set_alike(bench, encoders, triggers):
    axes = bench.connect("galil", bench.tank().serve("galil", encoders=encoders))
    assert ("A" in axes.trigger_axes) == triggers and "A" in axes.sweep_axes


def test_the_simulator_tells_torque_and_vector_speed(bench):
    with Client(bench.tank().serve("galil")) as client:
        replies = [talk(client, command) for command in ("TTAB", "VS 2000", "VS?")]
    assert replies == [" 0.0000, 0.0000\r\n:", ":", " 2000\r\n:"]


def test_a_restart_just_before_a_move_begins_moves_nothing(bench):
    tank = bench.tank()
    simulator = tank.serve("galil", motors_on=True)
    axes = bench.connect("galil", simulator, step={"A": 1e-6})
    axes.home()
    axes.move_to({"A": 0.02})
    simulator.inject(Fault("reset", after=3))  # the position, the mark and the speed are answered first
    with pytest.raises(NotHomedError, match="restarted"):
        axes.move_to({"A": 0.021})
    assert tank.position()["x"] == pytest.approx(0.02)
