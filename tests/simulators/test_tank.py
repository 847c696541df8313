import math
import threading

import pytest

from echotank.simulators import Fault, VirtualTank
from echotank.simulators._tank.axis import Axis
from support.wire import Client


def test_a_move_is_a_trapezoid_or_a_triangle():
    axis = Axis((-1, 1), 0)
    assert axis.move(1, 0.5, 0.1, 0.2) == pytest.approx(6.5)
    assert [axis.position(t) for t in (0, 1.5, 3, 6, 9)] == pytest.approx([0, 0.025, 0.175, 0.475, 0.5])
    assert axis.crossing(0.175, 1, 6.5) == pytest.approx(3)
    assert axis.move(10, 0.3, 9, 0.2) == pytest.approx(12)
    assert (axis.position(11), axis.velocity(11), axis.position(3)) == pytest.approx((0.4, -0.2, 0.175))


def test_braking_drops_the_rest_of_the_plan():
    axis = Axis((-1, 1), 0)
    axis.move(axis.move(0, 0.5, 0.1, 0.2), -2, 0.1, 0.2)
    assert axis.motor(axis.trip) == pytest.approx(-1)
    assert axis.brake(2, 0.1) == pytest.approx(3)
    assert (axis.position(99), axis.trip) == (pytest.approx(0.225), math.inf)


def test_backlash_lags_the_carriage_in_each_direction():
    with VirtualTank(time_scale=math.inf, backlash={"x": 3e-4}) as tank, Client(tank.serve("grbl")) as grbl:
        grbl.lines("", 3)
        grbl.lines("$H\n")
        seen = []
        for x in (10, 20, 10, 10.1):
            grbl.lines(f"G0 X{x} Y{x}\nG4 P0\n", 2)
            seen.append(1e3 * tank.position()["x"])
        assert seen == pytest.approx([9.85, 19.85, 10.15, 10.15])
        assert tank.position()["y"] == pytest.approx(0.0101)


def test_closing_ends_every_thread():
    before = set(threading.enumerate())
    with VirtualTank() as tank:
        tank.serve("grbl").close()
        client = Client(tank.serve("infiniivision"))
    client.close()
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda tank: VirtualTank(time_scale=0), "time_scale"),
        (lambda tank: VirtualTank(travel={"x": (1, 0)}), "travel of x"),
        (lambda tank: tank.serve("scope"), "known models"),
        (lambda tank: tank.serve("grbl", transport="usb"), "'tcp' or 'pty'"),
        (lambda tank: tank.serve("grbl", wiring={"W": "x"}), "X, Y, Z"),
        (lambda tank: tank.serve("grbl", settings={100: 0}), r"\$100"),
        (lambda tank: tank.serve("dpr300", volts=900), "it has max_voltage"),
        (lambda tank: tank.serve("dpr300").inject(Fault("stall")), "faults are drop"),
        (lambda tank: Fault("fire"), "must be one of"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with VirtualTank() as tank, pytest.raises(ValueError, match=message):
        mistake(tank)
