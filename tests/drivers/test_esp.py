import pytest

from echotank.drivers import InstrumentError, NotHomedError, SettingError, connect, driver
from support.tank import running, until
from support.wire import Client, Script

VERSION = (b"VE?\r", b"ESP300 Version 3.08 09/09/02\r\n")
CLEAR = (b"TB?\r", b"0, 451322, NO ERROR DETECTED\r\n")
ON, DONE = (b"2MO?\r", b"1\r\n"), (b"2MD?\r", b"1\r\n")
STOP = [(b"2ST\r", b""), VERSION, DONE, DONE, (b"2VA0.1\r", b""), CLEAR]
ONE_AXIS = driver("esp300").Options(axes=(2,))


def position(text, times=1):
    return times * [(b"2TP?\r", text + b"\r\n")]


def homing():
    """Axis 2 is in inches, with 2.54 um counts."""
    found = {"SN": 4, "ZB": 300, "SU": 0.0001, "VA": 0.1, "VU": 1, "AC": 4, "AG": 2, "SL": -1, "SR": 5}
    return [
        *2 * [VERSION],
        (b"TB?\r", b"6, 17, COMMAND DOES NOT EXIST\r\n"),
        CLEAR,
        *[(b"2%b?\r" % name.encode(), b"%g\r\n" % value) for name, value in found.items() for _ in range(2)],
        DONE,
        *position(b"0.30000", 3),
        CLEAR,
        *2 * [(b"2SN?\r", b"4\r\n")],
        (b"2MO\r", b""),
        ON,
        (b"2OR\r", b""),
        *[(b"2MD?\r", b"0\r\n"), DONE, DONE, CLEAR, ON],
        *[*position(b"0.00000", 3), ON],
        *[*position(b"0.00000"), ON],
        (b"2VA0.5;2PA1.5\r", b""),
    ]


def test_bytes_of_homing_and_a_move_that_settles_late():
    settling = [*position(b"1.49000", 3), ON, *position(b"1.50010", 3), ON]
    script = Script(*homing(), DONE, DONE, CLEAR, *settling, *STOP, *position(b"1.50000", 3), ON)
    with connect("esp300", script, ONE_AXIS) as axes:
        assert axes.identity == "ESP300 Version 3.08 09/09/02"
        info = axes.info["2"]
        assert (*info.travel, info.max_speed, info.acceleration) == (-0.0254, 0.127, 0.0254, 0.0508)
        axes.home()
        assert axes.move_to({"2": 0.0381}, 0.0127) == {"2": 0.03810254}
    assert script.closed and not script.left


def test_bytes_of_a_move_that_ends_on_a_limit():
    error = (b"TB?\r", b"204, 9, POSITIVE HARDWARE LIMIT DETECTED\r\n")
    there = [*position(b"1.00000", 3), ON]
    script = Script(*homing(), (b"2MD?\r", b"E204\r\n1\r\n"), DONE, error, CLEAR, *there, *STOP, *there)
    with connect("esp300", script, ONE_AXIS) as axes:
        axes.home()
        with pytest.raises(NotHomedError, match=r"positive hardware limit detected \(error 204\)"):
            axes.move_to({"2": 0.0381}, 0.0127)
    assert not script.left


def test_an_axis_that_has_no_unit_or_not_there_is_named(bench):
    with pytest.raises(SettingError, match="axis 1 is not in a unit of length"):
        bench.connect("esp301", bench.tank().serve("esp301", unit=0))
    silent = [(b"2SN?\r", b""), VERSION]
    with pytest.raises(InstrumentError, match="axis 2 may be missing"):
        connect("esp300", Script(VERSION, VERSION, CLEAR, *silent, *silent, silent[0]), ONE_AXIS)


def test_the_speed_is_put_back(bench):
    simulator = bench.tank().serve("esp301")
    with bench.connect("esp301", simulator) as axes:
        axes.move_by({"1": 0.001}, 0.002)
    with Client(simulator) as client:
        assert client.lines("1VA?\r") == ["50"]


def test_the_simulator_is_as_strict_as_the_controller(bench):
    with Client(bench.tank(20).serve("esp300", strict=True)) as client:
        mistakes = "1PA1\r1OR\r1MO;1PA400\r1VA101\r*IDN?\r4TP\rTP\r1PA\r"
        codes = client.lines(mistakes + 9 * "TE?\r", 9)
        assert codes == ["113", "120", "106", "110", "6", "9", "37", "38", "0"]
        assert client.lines("01va 5; 01pa12.5;1MD;TS\r\n", 2) == ["0", "Q"]
        assert client.lines("1WS10\r1TP\r1SN3;1TP?\r1DH;1TP\r", 3) == ["12.50000", "12500.00000", "0.00000"]
        assert client.lines("3MO;3SR99;3VA100;3MV+;3WS;TE?\rPH\r", 3) == ["E304", "304", "4H, 7H"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("flags", [[], ["--tcp"]])
def test_pymeasure_enables_moves_and_waits(flags):
    ESP300 = pytest.importorskip("pymeasure.instruments.newport").ESP300
    with running("sim", "esp301", "--time-scale", 10, *flags) as (_, events):
        address = until(events, "simulator")["address"]
        # A VISA socket has no end of message, so there any instrument's replies need a termination.
        stage = ESP300(address, read_termination="\r\n") if address.endswith("SOCKET") else ESP300(address)
        stage.enable()
        assert stage.x.enabled and stage.x.units == "millimeter"
        stage.x.position = 12.5
        stage.y.position = -3
        stage.x.wait_for_stop()
        stage.y.wait_for_stop()
        assert (stage.x.position, stage.y.position, stage.errors) == (12.5, -3, [])
        stage.x.home()
        stage.x.wait_for_stop()
        stage.shutdown()
        assert stage.x.position == 0 and not stage.x.enabled
        stage.adapter.close()


def test_a_stepper_without_an_encoder_moves_in_microsteps(bench):
    tank = bench.tank()
    axes = bench.connect("esp301", tank.serve("esp301", stepper=True))
    axes.home()
    assert axes.info["1"].resolution == pytest.approx(0.5e-6)
    assert axes.move_to({"1": 0.0123})["1"] == pytest.approx(0.0123) == tank.position()["x"]


@pytest.mark.parametrize("feedback", [b"0H", b"200H", b"21"])
def test_bytes_of_asking_a_stepper_for_its_step(feedback):
    found = {b"SN": b"2", b"ZB": feedback, b"FR": b"0.01", b"QS": b"100", b"VA": b"1", b"VU": b"2"}
    found |= {b"AC": b"4", b"AG": b"4", b"SL": b"-1", b"SR": b"5"}
    queries = [(b"2%b?\r" % name, value + b"\r\n") for name, value in found.items() for _ in range(2)]
    with connect("esp300", Script(VERSION, VERSION, CLEAR, *queries, DONE), ONE_AXIS) as axes:
        assert axes.info["2"].resolution == pytest.approx(0.1e-6)


def test_the_simulator_answers_what_instrumentkit_asks(bench):
    with Client(bench.tank(20).serve("esp301", strict=True)) as client:
        assert client.lines("1QM?\r1FE?\r1OH?\r1DH2;1DH?\r1DP?\r", 5) == ["1", "1", "25", "2", "2.00000"]
        position, done, error = client.lines("1MO;1VA1;1PA300;1WP3;1TP;1MD?;1ST;TE?\r", 3)
        assert 3 <= float(position) < 300 and (done, error) == ("0", "0")
