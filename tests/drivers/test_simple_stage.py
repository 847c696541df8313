"""What the toolkit adds to a stage of four methods."""

import math
from dataclasses import dataclass

import pytest

from echotank import drivers
from echotank.drivers import AxisInfo, InstrumentError, InstrumentTimeout, LimitError, NotHomedError
from echotank.drivers.toolkit import SimpleStage, as_driver, quantity

SLIDE = AxisInfo(travel=(0.0, 0.3), max_speed=10.0, acceleration=1e3, resolution=1e-5)
TABLE = AxisInfo(travel=None, max_speed=100.0, acceleration=1e4, resolution=math.tau / 3600, unit="rad")


class Bare(SimpleStage):
    """It connects by its own means, and gets there at once, `short` of the target."""

    short = 0.0
    jammed = False

    def open(self):
        self.axes = {"X": SLIDE, "T": TABLE}
        self.places = {"X": 0.1, "T": 0.0}
        self.log = []

    def move(self, axis, target, speed):
        self.log.append(("move", axis, target, speed))
        self.places[axis] = target - self.short

    def position(self, axis):
        return self.places[axis]

    def busy(self, axis):
        return self.jammed

    def stop(self):
        self.log.append("stop")
        self.jammed = False

    def close(self):
        self.log.append("close")


@pytest.fixture
def axes():
    with as_driver(Bare)("anywhere", Bare.Options(timeout=0.02)) as axes:
        axes.set_position({"X": 0.0, "T": 0.0})
        yield axes


def test_a_declared_position_shifts_targets_and_limits(axes):
    assert axes.move_to({"X": 0.05}, speed=0.01)["X"] == 0.05
    for target in (0.2001, -0.1001):
        with pytest.raises(LimitError):
            axes.move_to({"X": target})
    assert axes._device.log == [("move", "X", 0.15, pytest.approx(0.01))]


def test_an_angle_counts_on_past_a_turn(axes):
    assert axes.move_to({"T": 3 * math.pi})["T"] == pytest.approx(3 * math.pi)


def test_it_is_not_homed_until_declared_and_cannot_home_without_switches():
    with as_driver(Bare)("anywhere") as axes:
        with pytest.raises(NotHomedError):
            axes.move_to({"X": 0.1})
        with pytest.raises(InstrumentError, match='homing = "here"'):
            axes.home()
        assert not isinstance(axes, drivers.Sweeping)
    axes.close()
    assert axes._device.log == ["close"]


def test_a_stage_with_switches_homes_the_named_axis_first():
    class Switched(Bare):
        def home(self, axis):
            self.log.append(axis)
            self.places[axis] = 0.0

    with as_driver(Switched)("anywhere", Switched.Options(home_first="T")) as axes:
        axes.home()
        assert axes._device.log == ["T", "X"]
        assert axes.move_to({"X": 0.3})["X"] == 0.3


@pytest.mark.parametrize(
    ("axis", "short", "words"), [("X", 1e-4, "0.100 mm"), ("T", math.pi / 180, "1.000 deg")]
)
def test_a_move_that_ends_elsewhere_unhomes(axes, axis, short, words):
    axes._device.short = short
    with pytest.raises(NotHomedError, match=f"did not arrive: it is {words} off"):
        axes.move_to({axis: 0.1})
    assert not axes.homed


def test_a_restart_at_rest_is_found_before_the_next_move(axes):
    axes._device.places["X"] = 0.0
    with pytest.raises(NotHomedError, match="changed its position at rest"):
        axes.move_to({"X": 0.01})
    assert axes._device.log == []


def test_a_jam_ends_at_the_deadline_with_a_stop(axes):
    axes._device.jammed = True
    with pytest.raises(InstrumentTimeout, match="still moving"):
        axes.move_to({"X": 0.01})
    assert axes._device.log[-1] == "stop"


def test_cancelling_stops_the_stage(axes):
    axes._device.move = lambda *arguments: axes.cancel.set()
    with pytest.raises(drivers.Cancelled):
        axes.move_to({"X": 0.2}, speed=0.001)
    assert axes._device.log == ["stop"]


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (lambda: float("E7"), drivers.ProtocolError),
        (lambda: math.nan, drivers.ProtocolError),
        (lambda: open("/no/such/port"), drivers.Disconnected),  # noqa: SIM115
        (lambda: None, InstrumentError),
    ],
)
def test_a_failure_in_the_users_code_is_an_instrument_error(axes, answer, error):
    axes._device.position = lambda axis: answer()
    with pytest.raises(error, match="Bare"):
        axes.position()
    del axes._device.position


def test_a_busy_that_answers_with_text_is_refused(axes):
    axes._device.busy = lambda axis: "0"
    with pytest.raises(InstrumentError, match="True or False"):
        axes.move_to({"X": 0.01})
    del axes._device.busy


def test_a_missing_method_is_named():
    with pytest.raises(drivers.SettingError, match="Half must define busy, stop"):
        as_driver(type("Half", (SimpleStage,), {"move": print, "position": print}))


def test_its_own_options_reach_it():
    class Geared(Bare):
        @dataclass(frozen=True, kw_only=True)
        class Options(SimpleStage.Options):
            pitch: float = quantity(2e-3, "m")

    with as_driver(Geared)("COM9", Geared.Options(pitch=8e-3)) as axes:
        assert (axes._device.address, axes._device.options.pitch) == ("COM9", 8e-3)
