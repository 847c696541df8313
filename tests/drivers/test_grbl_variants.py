"""grblHAL, FluidNC and makers' builds of GRBL, and what all of them do at a limit and after a restart."""

import pytest

from echotank.drivers import InstrumentError, LimitError, NotHomedError, connect
from echotank.simulators import Fault
from support.axes import where
from support.wire import Client, Script, before_read, until

FIRMWARES = ["grbl", "grblhal", "fluidnc"]
NO_SWITCHES = {21: 0, 22: 0}
HAL_BANNER = b"\r\nGrblHAL 1.1f ['$' or '$HELP' for help]\r\n"
ODD_BOARDS = [{"firmware": "grblhal"}, {"firmware": "fluidnc"}, {"banner": "Acme CNC ready"}, {"banner": ""}]
AXES = b"".join(
    b"$%d=%d.000\r\n" % (base + axis, value)
    for base, value in {100: 250, 110: 600, 120: 10, 130: 200}.items()
    for axis in range(3)
)


def declared(bench, time_scale=float("inf"), **options):
    tank = bench.tank(time_scale)
    board = tank.serve("grbl", settings=NO_SWITCHES, **options)
    axes = bench.connect("grbl", board, timeout=0.25, startup=0.25)
    axes.set_position({"X": 0, "Y": 0, "Z": 0})
    return tank, board, axes


def restart(board):
    replies = board.replies
    board.inject(Fault("reset"))
    until(lambda: board.replies > replies)


@pytest.mark.parametrize(
    ("firmware", "settings", "identity"),
    [
        ("grblhal", {}, "grblHAL 1.1f.20260817"),
        ("grblhal", {10: 2047}, "grblHAL 1.1f.20260817"),
        ("grblhal", {10: 0}, "grblHAL 1.1f.20260817"),
        ("grblhal", {10: 0, 13: 1, 20: 1, 22: 9}, "grblHAL 1.1f.20260817"),
        ("fluidnc", {20: 1}, "FluidNC v4.0.0"),
        ("fluidnc", {10: 0, 13: 1, 23: 0}, "FluidNC v4.0.0"),
    ],
)
def test_each_variant_homes_moves_and_stops_in_the_tanks_coordinates(bench, firmware, settings, identity):
    tank = bench.tank()
    axes = bench.connect("grbl", tank.serve("grbl", firmware=firmware, settings=settings))
    assert axes.identity == identity
    axes.home()
    assert axes.info["X"].travel == pytest.approx((-0.109, 0.309), abs=3e-6)
    target = {"X": 0.3, "Y": -0.1, "Z": 0.05}
    assert axes.move_to(target) == where("grbl", tank) == target
    axes.stop()
    assert axes.homed and axes.position() == where("grbl", tank)


def test_bytes_of_grblhal_with_text_settings_sub_states_and_no_work_offset():
    settings = b"$10=1024\r\n$13=0\r\n$20=0\r\n$22=1\r\n$23=0\r\n$24=25.0\r\n$25=500.0\r\n$27=1.000\r\n"
    texts = "$74=Prüfstand\r\n$300=grblHAL\r\n$301=\r\n".encode()
    stored = b"[G54:-50.000,0.000,0.000]\r\n[G55:-20.000,0.000,0.000]\r\n[G92:1.000,0.000,0.000]\r\n"
    stored += b"[HOME:0.000,0.000,0.000:0]\r\n[TLO:0.000,0.000,3.000]\r\nok\r\n"
    introduction = [
        (b"$I\n", b"[VER:1.1f.20260817:]\r\n[OPT:VNMSL,35,1024,3,0]\r\n[FIRMWARE:grblHAL]\r\nok\r\n"),
        (b"$$\n", settings + texts + AXES + b"ok\r\n"),
        (b"$#\n", stored),
        (b"$N\n", b"$N0=G55\r\n$N1=\r\nok\r\n"),
    ]
    offsets = 2 * [(b"$G\n", b"[GC:G0 G55 G17 G21 G90 G94 M5 M9 T0 F0 S0]\r\nok\r\n"), (b"$#\n", stored)]
    status = b"<Alarm:11|WPos:9.000,0.000,-3.000>\r\n"
    report = (b"?\n", status + b"ok\r\n")
    script = Script(
        *2 * introduction,
        *[*31 * [report], *offsets, *3 * [report]],
        *[(b"!", b""), *2 * [(b"?", status)], (b"\x18", HAL_BANNER + b"ALARM:11\r\n"), *offsets, report],
        greeting=HAL_BANNER + b"ALARM:11\r\n[MSG:Homing cycle required]\r\n",
    )
    with connect("grbl", script) as axes:
        assert axes.position() == {"X": 0.04, "Y": 0, "Z": 0}
        axes.stop()
    assert not script.left and script.time == 0  # no banner was waited out


def test_bytes_of_fluidnc_whose_z_has_no_switch():
    def item(path, value):
        reply = b"error:3\r\n" if value is None else b"$/%b=%b\r\nok\r\n" % (path, value)
        return b"$/%b\n" % path, reply

    keys = (b"cycle", b"positive_direction", b"mpos_mm", b"feed_mm_per_min", b"seek_mm_per_min")
    x = (b"1", b"false", b"5.000", b"50.000", b"200.000")
    y = (b"1", b"true", b"150.000", b"50.000", b"200.000")
    introduction = [
        (b"$I\n", b"[VER:4.0 FluidNC v4.0.3:]\r\n[OPT:PHS]\r\n[MSG: Machine: Tank]\r\nok\r\n"),
        (b"$$\n", b"$20=0\r\n$21=1\r\n$22=1\r\n$23=1\r\n" + AXES + b"$10=1\r\nok\r\n"),
        (b"$#\n", b"[G54:0.000,0.000,0.000]\r\n[TLO:0.000]\r\nok\r\n"),
        *[item(b"axes/x/homing/" + key, value) for key, value in zip(keys, x, strict=True)],
        *[item(b"axes/y/homing/" + key, value) for key, value in zip(keys, y, strict=True)],
        item(b"axes/z/homing/cycle", None),
        *[item(b"macros/startup_line%d" % number, b"") for number in (0, 1)],
        *[item(b"macros/after_%b" % event, b"") for event in (b"reset", b"unlock")],
    ]
    report = (b"?\n", b"<Idle|MPos:5.000,150.000,0.000|FS:0,0>\r\nok\r\n")
    banner = b"rst:0x1 (POWERON_RESET)\r\n\r\nGrbl 4.0 [FluidNC v4.0.3 (wifi) '$' for help]\r\n"
    script = Script(*2 * introduction, *3 * [report], (b"$H\n", b"ok\r\n"), *2 * [report], greeting=banner)
    with connect("grbl", script) as axes:
        axes.home()
        assert [info.travel for info in axes.info.values()] == [(0.005, 0.205), (-0.05, 0.15), None]
        with pytest.raises(NotHomedError, match="axis Z is not homed"):
            axes.move_to({"Z": 0.0})
    assert not script.left


def test_an_axis_outside_grblhals_homing_cycles_stays_unhomed(bench):
    axes = bench.connect("grbl", bench.tank().serve("grbl", firmware="grblhal", settings={44: 3, 45: 0}))
    axes.home()
    assert axes.move_to({"X": 0.01})["X"] == 0.01
    with pytest.raises(NotHomedError, match="axis Z is not homed"):
        axes.move_to({"Z": 0.0})


@pytest.mark.parametrize("options", ODD_BOARDS)
@pytest.mark.parametrize("call", ["move_to", "move_by", "position", "stop", "start_sweep"])
def test_a_restart_at_rest_is_noticed_whatever_the_banner(bench, options, call):
    tank, board, axes = declared(bench, **options)
    axes.move_to({"X": 0.0044})
    axes.prepare_sweep("X", 0.01, 0.01)
    restart(board)
    if call == "stop":
        axes.stop()
    else:
        with pytest.raises(NotHomedError):
            getattr(axes, call)(*[{"X": 0.005}] if call.startswith("move") else [])
    assert not axes.homed and tank.position()["x"] == pytest.approx(0.0044)


@pytest.mark.parametrize("options", ODD_BOARDS)
@pytest.mark.parametrize(("start", "end"), [(0.0, 0.1), (0.1, 0.0), (-0.05, 0.05)])
def test_a_restart_in_a_move_is_noticed_though_zero_is_on_the_way(bench, monkeypatch, options, start, end):
    tank, board, axes = declared(bench, 20, **options)
    axes.move_to({"X": start})
    before_read(monkeypatch, axes, lambda: abs(tank.position()["x"] - start) > 1e-4, lambda: restart(board))
    with pytest.raises(NotHomedError):
        axes.move_to({"X": end}, 0.0005)
    assert not axes.homed and not tank.moving and abs(tank.position()["x"] - start) < 0.02


@pytest.mark.parametrize("options", ODD_BOARDS)
def test_a_restart_in_a_sweep_from_zero_is_noticed(bench, options):
    tank, board, axes = declared(bench, 20, **options)
    axes.prepare_sweep("X", 0.1, 0.0005)
    axes.start_sweep()
    until(lambda: axes.sweep_position().position > 1e-4)
    restart(board)
    with pytest.raises(InstrumentError):
        axes.sweep_position()
    axes.stop()
    assert not axes.homed and not tank.moving


def test_the_simulator_drops_a_reset_until_it_has_asked_for_one(bench):
    board = bench.tank().serve("grbl", firmware="grblhal", settings={10: 2047, 22: 0})
    with Client(board) as client:
        assert client.lines("", 2) == ["", "GrblHAL 1.1f ['$' or '$HELP' for help]"]
        board.inject(Fault("limit"))
        assert client.lines("G53 G1 X5 F600\nG4 P0\n", 2) == ["ok", "ALARM:1"]
        assert client.lines("\x18") == ["[MSG:Reset to continue]"]
        assert client.lines("$H\n") == ["error:79"]
        assert client.lines("?")[0].startswith("<Alarm:1|MPos:2.500,")


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_homing_works_at_once_after_a_hard_limit(bench, firmware):
    tank = bench.tank()
    board = tank.serve("grbl", firmware=firmware)
    axes = bench.connect("grbl", board)
    axes.home()
    board.inject(Fault("limit"))
    with pytest.raises(NotHomedError, match="alarm 1: a limit switch tripped") as caught:
        axes.move_to({"X": 0.0})
    assert not hasattr(caught.value, "__notes__") and board._state == "Alarm"
    axes.home()
    assert axes.position() == where("grbl", tank)


def test_error_79_is_cleared_with_a_reset(bench):
    tank = bench.tank()
    board = tank.serve("grbl", firmware="grblhal")
    axes = bench.connect("grbl", board)
    axes.position()
    board._state = "Deaf"  # a limit alarm whose message was lost
    axes.home()
    assert axes.position() == where("grbl", tank)


@pytest.mark.parametrize("firmware", FIRMWARES)
@pytest.mark.parametrize("line", ["G91 G0 Z5", "x-1", "G28", "$H"])
def test_a_board_that_would_move_at_every_stop_is_refused(bench, firmware, line):
    tank = bench.tank()
    with pytest.raises(InstrumentError, match="can move the axes; clear it"):
        bench.connect("grbl", tank.serve("grbl", firmware=firmware, startup_line=line))
    assert tank.position() == {"x": 0, "y": 0, "z": 0}


@pytest.mark.parametrize("line", ["G20 G91", "G10 L20 P1 X3 Y0"])
def test_a_startup_line_that_changes_modes_or_offsets_does_no_harm(bench, line):
    tank = bench.tank()
    axes = bench.connect("grbl", tank.serve("grbl", settings={10: 0}, startup_line=line))
    axes.home()
    for x in (0.01, 0.02):
        assert axes.move_to({"X": x}) == where("grbl", tank)
        axes.stop()
    assert axes.homed and tank.position()["x"] == pytest.approx(0.02)


def test_a_target_that_would_overflow_the_step_count_is_refused(bench):
    tank, _, axes = declared(bench)
    with pytest.raises(LimitError):
        axes.move_to({"X": 20e3})
    assert not tank.moving and axes.homed


@pytest.mark.parametrize(
    ("setting", "key"), [({3: 1}, "reversed"), ({23: 6}, "homes downwards"), ({27: 3}, "pull-off")]
)
def test_a_setting_that_moves_the_frame_shows_in_it(bench, setting, key):
    before, after = (
        bench.connect("grbl", bench.tank().serve("grbl", settings=s)).frame for s in ({}, setting)
    )
    assert before["X"][key] != after["X"][key]
