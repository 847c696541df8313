"""What the axes role promises, on every controller."""

import math
import sys

import pytest

from echotank.drivers import Cancelled, InstrumentError, LimitError, NotHomedError, SettingError
from echotank.simulators import Fault
from support.axes import CONTROLLERS, NAMES, SWEEPERS, at, home, where
from support.wire import before_read, interrupt, until, when

TRANSPORTS = ["tcp"] + ["pty"] * (sys.platform != "win32")
every_controller = pytest.mark.parametrize("model", CONTROLLERS)


def declared(bench, model, time_scale=math.inf, **options):
    """A tank, its controller, and a driver that has been told that the axes are at zero."""
    tank = bench.tank(time_scale)
    simulator = tank.serve(model)
    axes = bench.connect(model, simulator, **options)
    axes.set_position(at(model, x=0, y=0, z=0))
    return tank, simulator, axes


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {"transport": transport}) for model in CONTROLLERS for transport in TRANSPORTS),
        ("esp300", {}),
        ("grbl", {"settings": {10: 2, 20: 1, 23: 0}}),
        ("grbl", {"settings": {13: 1, 10: 0}}),
        ("esp301", {"unit": 3}),
        ("esp301", {"unit": 4}),
        ("galil", {"stepper": True, "baud": 19200}),
        ("marlin", {"firmware": "1.1", "restarts": False, "without": ["M113", "M118", "M420"]}),
        ("marlin", {"bed_slope": 0.01, "home_offset": {"X": -3.0, "Z": 1.25}}),
        ("thorlabs-apt", {"unit": "BBD203", "short_ends": True}),
    ],
)
def test_homed_coordinates_are_the_tanks_on_every_connection(bench, model, options):
    tank = bench.tank()
    simulator = tank.serve(model, **options)
    for target in (at(model, x=0.3, y=-0.1, z=0.05), at(model, x=0.0125, y=0.02, z=-0.05)):
        with bench.connect(model, simulator, **{"startup": 0.2} if model == "grbl" else {}) as axes:
            assert not axes.homed
            assert all(i.travel[0] <= 0 and i.travel[1] >= 0.25 for i in list(axes.info.values())[:2])
            with pytest.raises(NotHomedError):
                axes.move_to(target)
            home(axes)
            assert axes.move_to(target) == pytest.approx(target, abs=3e-6)
            assert target == where(model, tank)
        if model != "grbl":  # which restarts by itself on every connection
            simulator.inject(Fault("reset"))


@every_controller
def test_a_move_returns_only_when_the_axes_have_arrived(bench, model):
    tank, _, axes = declared(bench, model, 20)
    for x in (0.02, 0.020001, -0.01, -0.01, 0.0):
        assert axes.move_to(at(model, x=x)) == where(model, tank)
        assert not tank.moving and tank.position()["x"] == pytest.approx(x, abs=3e-6)


@every_controller
def test_backlash_is_the_carriages_and_the_controller_does_not_see_it(bench, model):
    tank = bench.tank(backlash=0.3e-3)
    axes = bench.connect(model, tank.serve(model))
    axes.home()
    really = []
    for start in (0.0, 0.02):
        axes.move_to(at(model, x=start))
        assert axes.move_to(at(model, x=0.01))[NAMES[model][0]] == pytest.approx(0.01, abs=3e-6)
        really.append(tank.position()["x"])
    assert really == pytest.approx([0.00985, 0.01015], abs=3e-6)


@every_controller
def test_a_declared_position_holds_for_the_named_axes_only(bench, model):
    tank = bench.tank()
    axes = bench.connect(model, tank.serve(model))
    axes.move_by(at(model, x=0.004))
    axes.set_position(at(model, x=0.1))
    assert axes.homed and axes.move_to(at(model, x=0.11))[NAMES[model][0]] == 0.11
    assert tank.position()["x"] == pytest.approx(0.014)
    with pytest.raises(NotHomedError, match=f"axis {NAMES[model][1]}"):
        axes.move_to(at(model, y=0.0))


@every_controller
def test_limits_and_bad_requests_are_refused_before_anything_is_sent(bench, model):
    tank = bench.tank()
    simulator = tank.serve(model)
    axes = bench.connect(model, simulator)
    axes.home()
    replies, (x, y, _) = simulator.replies, NAMES[model]
    with pytest.raises(LimitError, match=rf"axis {y}: 0\.35 m is past its limit of 0\.30[89]"):
        axes.move_to({x: 0.1, y: 0.35})
    for target, speed in (({"Q": 0}, None), ({x: math.nan}, None), ({x: 0}, 0), ({x: 0}, math.nan)):
        with pytest.raises(SettingError):
            axes.move_to(target, speed)
    assert simulator.replies == replies
    corner = {x: axes.info[x].travel[1], y: axes.info[y].travel[0]}
    assert axes.move_to(corner).items() >= corner.items() and axes.position() == where(model, tank)


@every_controller
@pytest.mark.parametrize("how", [Cancelled, KeyboardInterrupt])
def test_an_abort_stops_the_axes_and_keeps_their_position(bench, monkeypatch, model, how):
    tank, _, axes = declared(bench, model, 10)

    def under_way():
        return tank.position()["x"] > 0.001

    if how is KeyboardInterrupt:
        interrupt(monkeypatch, axes, under_way)
    with when(under_way, axes.cancel.set if how is Cancelled else lambda: None), pytest.raises(how):
        axes.move_to(at(model, x=0.3, y=0.1), 0.002)
    assert not tank.moving
    stopped = tank.position()
    assert 0.001 < stopped["x"] < 0.29
    axes.stop()
    axes.cancel.clear()
    assert axes.homed == (model != "marlin")  # whose only stop has no ramp
    assert axes.position() == where(model, tank)
    axes.close()
    assert tank.position() == stopped


@pytest.mark.parametrize("model", [*SWEEPERS, "thorlabs-apt"])
def test_homing_starts_with_z_and_can_be_cancelled(bench, monkeypatch, model):
    tank = bench.tank(5)
    axes = bench.connect(model, tank.serve(model, **{"settings": {25: 60}} if model == "grbl" else {}))
    if model in ("esp301", "galil", "thorlabs-apt"):  # whose home switches are where the tank starts
        axes.move_by(at(model, x=0.01, z=0.05))
    start = tank.position()
    before_read(monkeypatch, axes, lambda: tank.position()["z"] < start["z"] - 1e-4, axes.cancel.set)
    with pytest.raises(Cancelled):
        axes.home()
    assert not tank.moving and not axes.homed and tank.position()["x"] == start["x"]


@every_controller
def test_no_move_starts_once_cancelled(bench, model):
    tank, _, axes = declared(bench, model)
    axes.cancel.set()
    with pytest.raises(Cancelled):
        axes.move_to(at(model, x=0.01))
    assert tank.position()["x"] == 0


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {}) for model in CONTROLLERS),
        ("grbl", {"settings": {22: 0}}),
        ("galil", {"motors_on": True}),
    ],
)
@pytest.mark.parametrize("next_reply", ["seen", "lost"])
def test_a_restart_between_moves_is_noticed_before_the_next_one(bench, model, options, next_reply):
    tank = bench.tank()
    simulator = tank.serve(model, **options)
    axes = bench.connect(model, simulator, timeout=0.25)
    axes.set_position(at(model, x=0))
    axes.move_to(at(model, x=0.02))
    replies = simulator.replies
    if next_reply == "lost":
        simulator.inject(Fault("drop"))
    simulator.inject(Fault("reset"))
    until(lambda: model != "grbl" or simulator.replies > replies)  # only GRBL has a banner
    with pytest.raises(NotHomedError):
        axes.move_to(at(model, x=0.03))
    assert not axes.homed and tank.position()["x"] == pytest.approx(0.02)
    axes.set_position(at(model, **tank.position()))
    assert axes.move_to(at(model, x=0.03)) == where(model, tank)


@every_controller
def test_a_restart_on_the_way_to_zero_is_not_taken_for_arrival(bench, model):
    tank, simulator, axes = declared(bench, model, 20, timeout=0.25)
    axes.move_to(at(model, x=0.02))
    with (
        when(lambda: tank.position()["x"] < 0.0199, lambda: simulator.inject(Fault("reset"))),
        pytest.raises(NotHomedError),
    ):
        axes.move_to(at(model, x=0.0), 0.0002)
    assert not axes.homed and not tank.moving


@pytest.mark.parametrize("model", [*SWEEPERS, "thorlabs-apt"])  # Marlin halts, and needs a restart
def test_a_switch_that_trips_while_homing_is_not_taken_for_home(bench, model):
    tank, simulator, axes = declared(bench, model)
    axes.move_to(at(model, z=0.02))
    simulator.inject(Fault("limit"))
    with pytest.raises(NotHomedError):
        axes.home()
    assert not axes.homed and not tank.moving
    axes.home()
    assert axes.position() == where(model, tank)


@every_controller
def test_running_into_a_switch_unhomes(bench, model):
    tank, simulator, axes = declared(bench, model)
    axes.move_to(at(model, z=0.05))
    simulator.inject(Fault("reset"))  # soft limits now count from here, and no longer protect the switch
    axes.close()
    axes = bench.connect(model, simulator)
    axes.set_position(at(model, z=0))
    with pytest.raises(NotHomedError, match="limit"):
        axes.move_to(at(model, z=0.05))
    assert not axes.homed and tank.position()["z"] == pytest.approx(0.06)
    axes.move_by(at(model, z=-0.01))
    assert tank.position()["z"] == pytest.approx(0.05)


@pytest.mark.parametrize("model", CONTROLLERS[1:])
def test_the_stop_is_sent_even_if_no_reply_comes_back(bench, model):
    tank, simulator, axes = declared(bench, model, 1)
    axes._link.timeout = 0.1
    with (
        when(lambda: tank.moving, lambda: simulator.inject(Fault("drop", count=10**6))),
        pytest.raises(InstrumentError, match="did not answer") as caught,
    ):
        axes.move_to(at(model, x=0.3), 0.002)
    assert "could not be confirmed stopped" in caught.value.__notes__[0]
    assert not tank.moving and not axes.homed


@pytest.mark.parametrize("model", SWEEPERS[1:])
def test_connecting_stops_the_move_of_a_killed_program(bench, model):
    tank, simulator, axes = declared(bench, model, 1)
    axes.prepare_sweep(NAMES[model][0], 0.3, 0.002)
    axes.start_sweep()
    until(lambda: tank.moving)
    axes._link.close()
    assert not bench.connect(model, simulator).homed and not tank.moving
