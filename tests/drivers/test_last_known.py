"""Stopping and resynchronising never make a driver forget where its axes were."""

import pytest

from echotank.drivers import NotHomedError, SettingError
from echotank.simulators import Fault
from support.axes import CONTROLLERS, NAMES, SWEEPERS, at, where
from support.wire import before_read, until

every_controller = pytest.mark.parametrize("model", CONTROLLERS)


def moved(bench, model, time_scale=float("inf")):
    tank = bench.tank(time_scale)
    simulator = tank.serve(model)
    axes = bench.connect(model, simulator, timeout=0.25)
    axes.set_position(at(model, x=0, y=0, z=0))
    axes.move_to(at(model, x=0.002, y=0.001))
    return tank, simulator, axes


def lose_count(tank, simulator):
    """Zero the counts, as a restart does, but leave no other sign."""
    with tank._lock:
        now = tank._clock.now()
        if hasattr(simulator, "_planner"):
            simulator._planner.halt(now)
            simulator._planner.declare(now, [0.0] * 3)
        for motor in getattr(simulator, "_motors", {}).values():
            motor.halt(now)
            motor.define(now, 0)
        if hasattr(simulator, "_planned"):
            simulator._planned = dict.fromkeys(simulator._planned, 0)


@pytest.mark.parametrize(
    ("model", "sweeping"),
    [*((model, False) for model in CONTROLLERS), *((model, True) for model in SWEEPERS)],
)
def test_a_stop_does_not_hide_a_lost_count(bench, model, sweeping):
    tank, simulator, axes = moved(bench, model, 20)
    if sweeping:
        axes.prepare_sweep(NAMES[model][0], -0.1, 0.0002)
        axes.start_sweep()
        until(lambda: tank.position()["x"] < 0.002)
    lose_count(tank, simulator)
    axes.stop()
    assert not axes.homed
    with pytest.raises(NotHomedError):
        axes.move_to(at(model, x=0.003))


@every_controller
def test_a_lost_reply_does_not_hide_a_lost_count(bench, model):
    tank, simulator, axes = moved(bench, model)
    lose_count(tank, simulator)
    simulator.inject(Fault("drop"))
    with pytest.raises(NotHomedError):
        axes.position()


@every_controller
def test_a_count_lost_in_a_silence_is_not_taken_for_arrival_at_zero(bench, monkeypatch, model):
    tank, simulator, axes = moved(bench, model, 20)

    def restart():
        lose_count(tank, simulator)
        simulator.inject(Fault("drop", count=2))

    before_read(monkeypatch, axes, lambda: tank.position()["x"] < 0.002 - 1e-6, restart)
    with pytest.raises(NotHomedError):
        axes.move_to(at(model, x=0.0), 0.00002)


@pytest.mark.parametrize("model", SWEEPERS)
def test_stopping_a_sweep_keeps_a_sound_position(bench, model):
    tank, _, axes = moved(bench, model, 20)
    axes.prepare_sweep(NAMES[model][0], 0.1, 0.0002)
    axes.start_sweep()
    until(lambda: tank.position()["x"] > 0.0021)
    axes.stop()
    assert axes.homed and axes.position() == where(model, tank)


@every_controller
def test_a_declared_position_that_would_swallow_the_count_is_refused(bench, model):
    tank, _, axes = moved(bench, model)
    with pytest.raises(SettingError, match="must be a position in metres"):
        axes.set_position(at(model, x=1e20))
    assert axes.move_by(at(model, x=0.001)) == where(model, tank)
