"""Marlin: its bytes, and each way in which a printer differs from a scanner."""

import pytest

from echotank.drivers import (
    Cancelled,
    InstrumentError,
    NotHomedError,
    ProtocolError,
    SettingError,
    connect,
    driver,
)
from echotank.drivers._motion.marlin_wire import numbered
from echotank.simulators import Fault
from support.axes import at, deepest, where
from support.wire import Client, Script, before_read, until

ZERO = b"X:0.00 Y:0.00 Z:0.00 E:0.00 Count X: 0 Y:0 Z:0\n"
ABOUT = b"FIRMWARE_NAME:Marlin 2.1.2 (Jan 1 2023 12:00:00) SOURCE_CODE_URL:a MACHINE_TYPE:Ender-3 UUID:1\n"
SETTINGS = (
    b"echo:; Steps per unit:\necho: M92 X80.00 Y80.00 Z400.00 E93.00\necho:  M203 X500.00 Y500.00 Z5.00\n"
)
LIMITS = b"echo:Soft endstops: On   Min: X-42.00 Y0.00 Z0.00  Max: X200.00 Y214.00 Z200.00\n"


class Board(Script):
    """Answers each command from a table, among lines that come unasked, and keeps what it is sent."""

    def __init__(self, **answers):
        super().__init__(greeting=b"start\n")
        self.answers = {"M115": ABOUT, "M503": SETTINGS, "M211": LIMITS, "M114": ZERO} | answers
        self.writes = []

    def write(self, data):
        self.writes.append(data)
        for line in filter(None, data.decode().split("\n")):
            command = line.partition("*")[0].split(" ", 1)[1]
            answer = self.answers.get(command, b"" if line[0] == "N" else command.encode() + b"\n")
            self.waiting += b"wait\n T:21.00 /0.00\n" + answer + b"ok N1 P15 B3\n"


def printer(bench, time_scale=float("inf"), driver_options=None, **options):
    tank = bench.tank(time_scale)
    simulator = tank.serve("marlin", **options)
    axes = bench.connect("marlin", simulator, **driver_options or {})
    axes.set_position(dict.fromkeys("XYZ", 0.0))
    return tank, simulator, axes


def test_checksums():
    assert numbered(0, "M110") == b"N0 M110*35\n"
    assert numbered(1, "G1 X10 F600") == b"N1 G1 X10 F600*0\n"


def test_a_point_is_one_write_and_is_confirmed_by_the_counts():
    board = Board()
    with connect("marlin", board) as axes:
        assert axes.identity == "Marlin 2.1.2 (Jan 1 2023 12:00:00) on Ender-3"
        assert (axes.info["X"].travel, axes.info["Z"].max_speed) == ((-0.041, 0.199), 0.005)
        axes.set_position({"X": 0.0})
        board.writes.clear()
        board.answers["M114"] = b"X:10.00 Y:0.00 Z:0.00 E:0.00 Count X:800 Y:0 Z:0\n"
        assert axes.move_to({"X": 0.01}, 0.01)["X"] == 0.01
        (sent,) = board.writes
        commands = [line.partition(b" ")[2].partition(b"*")[0] for line in sent.splitlines()]
        assert commands == [b"G1 X10.0000 F600", b"M400", b"M114"]
        board.answers["M114"] = b"X:20.00 Y:0.00 Z:0.00 E:0.00 Count X:1200 Y:0 Z:0\n"
        with pytest.raises(NotHomedError, match=r"5\.000 mm off"):
            axes.move_to({"X": 0.02})


@pytest.mark.parametrize(
    ("answers", "error", "message"),
    [
        ({"M114": ZERO.replace(b"X: 0 Y:0", b"A:0 B:0")}, InstrumentError, "CoreXY"),
        ({"M115": b"FIRMWARE_NAME:Klipper FIRMWARE_VERSION:v0.12\n"}, ProtocolError, "Klipper"),
        ({"M503": b'echo:Unknown command: "M503"\n'}, SettingError, "steps_per_mm"),
        ({"M115": b"Error:Printer halted. kill() called!\n"}, InstrumentError, "off and on"),
    ],
)
def test_a_board_that_cannot_be_used_is_named(answers, error, message):
    with pytest.raises(error, match=message):
        connect("marlin", Board(**answers))


@pytest.mark.parametrize("options", [{}, {"firmware": "1.1"}, {"bed_slope": -0.02}])
def test_homing_and_moving_sideways_never_lower_the_probe(bench, options):
    tank, _, axes = printer(bench, **options)
    axes.home()
    axes.move_to({"X": 0.2, "Y": 0.1})
    assert deepest(tank) == 0
    assert tank.position()["z"] == pytest.approx(-0.004 if "firmware" in options else 0)
    assert axes.position() == where("marlin", tank)


def test_the_simulator_does_drive_down_on_a_bare_g28(bench):
    tank = bench.tank()
    with Client(tank.serve("marlin", restarts=False)) as client:
        client.send("G28\n")
        until(lambda: client.file.readline() == b"ok\n")
    assert deepest(tank) == pytest.approx(0.06)


def test_z_is_not_homed_without_x_and_y(bench):
    tank, _, axes = printer(bench)
    with pytest.raises(InstrumentError, match="cannot home Z without X and Y"):
        axes.home_only(["Z"])
    assert axes.homed and deepest(tank) == 0


def test_modes_that_another_program_left_are_undone(bench):
    tank = bench.tank()
    simulator = tank.serve("marlin", restarts=False)
    with Client(simulator) as client:
        assert client.lines("G20\nG91\nM220 S10\nG1 X10 F1\n", 4) == ["ok"] * 4
    axes = bench.connect("marlin", simulator)
    assert not tank.moving
    axes.home()
    assert axes.move_to({"X": 0.02}) == where("marlin", tank)


def test_the_motors_stay_on_through_a_long_pause_and_after_closing(bench):
    tank, simulator, axes = printer(bench)
    axes.move_to({"X": 0.001})
    axes.close()
    tank._clock.hurry(tank._clock.now() + 600)
    tank.position()
    assert simulator._motors["Z"].on and simulator._clipping


def test_a_step_finer_than_the_firmware_moves_is_approached_from_above(bench):
    tank, _, axes = printer(bench)
    for target in ({"X": 25e-6}, {"X": 12.5e-6}, {"Z": 5e-6}, {"Z": 0.0}):
        assert axes.move_to(target).items() >= target.items()
        assert at("marlin", **tank.position()) == pytest.approx(axes.position(), abs=1e-9)
    assert deepest(tank) < 1e-12


def test_a_build_that_tells_little(bench):
    told = {"steps_per_mm": {"x": 80, "y": 80, "z": 400}}
    tank, _, axes = printer(bench, driver_options=told, without=["M113", "M118", "M211", "M420", "M503"])
    assert axes.move_to({"Y": 0.01}) == where("marlin", tank)
    assert "[rig.limits]" in axes.limitations[-1]


def test_a_build_that_must_be_homed_says_so(bench):
    _, _, axes = printer(bench, must_home=True)
    with pytest.raises(NotHomedError, match="refuse moves until"):
        axes.move_to({"Z": 0.001})


def test_a_silent_restart_makes_the_board_refuse_the_next_move(bench):
    tank, simulator, axes = printer(bench)
    simulator.inject(Fault("drop", count=2))
    simulator.inject(Fault("reset"))
    with pytest.raises(NotHomedError, match="restarted"):
        axes.move_to({"Z": -0.01})
    assert deepest(tank) == 0


def test_a_failed_homing_halts_the_printer(bench):
    tank, simulator, axes = printer(bench)
    simulator.inject(Fault("limit"))
    with pytest.raises(InstrumentError, match=r"halted.*off and on"):
        axes.home()
    assert not axes.homed and not tank.moving


@pytest.mark.parametrize("job", ["short move", "homing"])
def test_a_stop_keeps_the_position_only_if_the_move_was_nearly_over(bench, monkeypatch, job):
    tank, _, axes = printer(bench, 1)
    before_read(monkeypatch, axes, lambda: tank.position()["x"] != 0, axes.cancel.set)
    with pytest.raises(Cancelled):
        axes.home() if job == "homing" else axes.move_to({"X": 0.002}, 0.01)
    assert not tank.moving and axes.homed == (job == "short move") and tank.position()["y"] == 0


def test_a_rotary_axis_is_in_degrees_on_the_wire(bench, tmp_path):
    tank = bench.tank()
    with bench.connect("marlin", tank.serve("marlin", wiring={"A": "theta"}), tmp_path / "wire") as axes:
        axes.set_position({"A": 0.0})
        assert axes.move_to({"A": 7.0})["A"] == pytest.approx(7.0, abs=axes.info["A"].resolution)
    assert tank.position()["theta"] == pytest.approx(7.0, abs=3e-4)
    assert "G1 A401.0750 F1800" in (tmp_path / "wire").read_text()


def test_bad_options():
    with pytest.raises(SettingError, match="steps_per_mm"):
        driver("marlin").Options(steps_per_mm={"E": 93})
