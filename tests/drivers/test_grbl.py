import pytest

from echotank.drivers import InstrumentError, LimitError, NotHomedError, connect
from echotank.simulators import Fault
from support.wire import Script

BANNER = b"\r\nGrbl 1.1h ['$' for help]\r\n"


def where(tank):
    return pytest.approx({name.upper(): value for name, value in tank.position().items()}, abs=3e-6)


def introduction(build=b"V"):
    settings = {13: 0, 20: 1, 22: 1, 23: 1, 24: 25, 25: 500, 27: 1}
    for axis in range(3):
        settings |= {100 + axis: 250, 110 + axis: 600, 120 + axis: 10, 130 + axis: 200}
    return 2 * [
        (b"$I\n", b"[VER:1.1h.20190830:]\r\n[OPT:%b,15,128]\r\nok\r\n" % build),
        (b"$$\n", b"".join(b"$%d=%d\r\n" % item for item in settings.items()) + b"ok\r\n"),
        (b"$#\n", b"[G54:0.000,0.000,0.000]\r\n[PRB:0.000,0.000,0.000:0]\r\nok\r\n"),
        (b"$N\n", b"$N0=\r\n$N1=\r\nok\r\n"),
    ]


def report(text):
    return b"?\n", b"<%b|FS:0,0>\r\nok\r\n" % text


def test_bytes_of_homing_moving_and_stopping():
    home, there = b"Idle|MPos:-199.000,-1.000,-1.000", b"MPos:-5.000,-1.000,-1.000"
    script = Script(
        *introduction(),
        *3 * [report(b"Alarm|MPos:0.000,0.000,0.000")],
        (b"$H\n", b"ok\r\n"),
        *3 * [report(home)],
        (b"G21 G90 G94 G53 G1 X-5.0000 F300.0\nG4 P0\n", b"ok\r\n"),
        (b"?", b"<Run|MPos:-80.000,-1.000,-1.000|FS:300,0|Ov:100,100,100>\r\nok\r\n"),
        report(b"Idle|" + there),
        (b"!", b""),
        *2 * [(b"?", b"<Hold:0|%b|FS:0,0>\r\n" % there)],
        (b"\x18", BANNER),
        report(b"Idle|" + there),
        greeting=b"error:7\r\n$0=10\r\n" + BANNER + b"[MSG:'$H'|'$X' to unlock]\r\n",
    )
    with connect("grbl", script) as axes:
        assert axes.identity == "Grbl 1.1h.20190830"
        assert axes.info["X"].travel == (-0.199, -0.001)
        axes.home()
        assert axes.move_to({"X": -0.005}, 0.005) == {"X": -0.005, "Y": -0.001, "Z": -0.001}
        axes.stop()
        assert axes.homed
    assert script.closed and not script.left


def test_a_silent_board_is_reset_and_a_build_that_homes_to_zero_is_understood():
    with connect("grbl", Script((b"\x18", BANNER), *introduction(b"VZ"))) as axes:
        assert (axes.info["X"].travel, axes.info["Y"].travel) == ((0, 0.198), (-0.198, 0))


def test_a_move_that_ends_elsewhere_is_an_error():
    start = b"MPos:0.000,0.000,0.000"
    still = report(b"Idle|" + start)
    move = (b"G21 G90 G94 G53 G1 X-1.0000 F600.0\nG4 P0\n", b"ok\r\nok\r\n")
    stop = [(b"!", b""), *2 * [(b"?", b"<Hold:0|%b|FS:0,0>\r\n" % start)], (b"\x18", BANNER), still]
    again = [still, still, still, move, still, *stop]
    script = Script(*introduction(), still, *again, *again, *again, greeting=BANNER)
    with connect("grbl", script) as axes, pytest.raises(InstrumentError, match=r"did not arrive.*1\.000 mm"):
        axes.move_by({"X": -0.001})
    assert not script.left


def test_origin_and_wiring(bench):
    tank = bench.tank()
    axes = bench.connect("grbl", tank.serve("grbl", wiring={"X": "y", "Z": "turn"}), origin_x=-0.4)
    axes.home()
    axes.move_to({"X": 0.1, "Y": 0.05, "Z": 0.02})
    assert tank.position() == pytest.approx({"x": 0, "y": 0.01, "z": 0, "turn": 0.02})
    assert axes.info["X"].travel == (-0.019, 0.399)


def test_a_rig_without_switches(bench):
    tank = bench.tank()
    axes = bench.connect("grbl", tank.serve("grbl", settings={21: 0, 22: 0}))
    with pytest.raises(InstrumentError, match="declare the position"):
        axes.home()
    axes.set_position({"X": 0.1})
    assert axes.homed and axes.info["X"].travel is None


def test_the_boards_own_soft_limits_hold_before_homing(bench):
    board = bench.tank().serve("grbl", settings={20: 1})
    axes = bench.connect("grbl", board)
    with pytest.raises(LimitError):
        axes.move_by({"X": 0.001})  # before homing the board takes itself to be at its positive limit


@pytest.mark.parametrize(("kind", "message"), [("limit", "alarm 8"), ("stall", "alarm 9")])
def test_an_ok_after_a_homing_alarm_is_not_success(bench, kind, message):
    tank = bench.tank()
    board = tank.serve("grbl")
    axes = bench.connect("grbl", board)
    board.inject(Fault(kind))
    with pytest.raises(NotHomedError, match=message):
        axes.home()
    assert not axes.homed
    axes.home()
    assert axes.position() == where(tank)


def test_a_banner_that_crosses_the_reset_is_not_taken_for_a_restart():
    script = Script((b"\x18", BANNER + BANNER), *introduction())
    axes = connect("grbl", script)
    assert axes.identity.startswith("Grbl 1.1h") and not script.left
