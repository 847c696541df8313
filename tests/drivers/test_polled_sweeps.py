"""Sweeps on the ESP, Galil and VXM, against where the tank's probe was when the pulser fired."""

import math

import numpy as np
import pytest

from echotank.drivers import InstrumentError, LimitError, NotHomedError, SettingError
from echotank.simulators import Excitation, Fault
from echotank.simulators._tank.capture import Capture
from support.axes import NAMES, at, where
from support.wire import until

MODELS = ["esp301", "galil", "vxm"]


def homed(bench, model, time_scale=math.inf, **options):
    tank = bench.tank(time_scale)
    simulator = tank.serve(model, **options)
    axes = bench.connect(model, simulator, timeout=0.25)
    axes.set_position(at(model, x=0, y=0, z=0))
    return tank, simulator, axes, NAMES[model][0]


def never_leap(clock, most):
    """However long the computer stalls, ``clock`` gains at ``most`` so many seconds between two looks."""
    now, seen = clock.now, [clock.now()]

    def capped():
        clock._zero += max(now() - seen[0] - most, 0.0) / clock._rate
        seen[0] = now()
        return seen[0]

    clock.now = capped


def follow(axes):
    axes.start_sweep()
    fixes = []
    until(lambda: fixes.append(axes.sweep_position()) or not fixes[-1].moving)
    return [fix.position for fix in fixes]


@pytest.mark.parametrize("model", MODELS)
def test_a_sweep_reports_its_way_and_confirms_its_end(bench, model):
    tank, _, axes, x = homed(bench, model, 10)
    never_leap(tank._clock, 0.25)
    sweep = axes.prepare_sweep(x, -0.02, 0.00503)
    assert 0.005 <= sweep.speed <= 0.00503 and not sweep.triggers and not tank.moving
    way = follow(axes)
    assert way == sorted(way, reverse=True) and any(-0.019 < place < -0.001 for place in way)
    assert axes.complete_sweep() == at(model, x=-0.02, y=0, z=0) == where(model, tank)
    with pytest.raises(InstrumentError, match="no sweep prepared"):
        axes.start_sweep()
    with pytest.raises(LimitError):
        axes.prepare_sweep(x, 1e5, 0.01)


@pytest.mark.parametrize("model", ["galil", "vxm"])
@pytest.mark.parametrize("counts", [100, 101])
def test_the_pulser_fires_where_the_sweep_says_in_both_directions_and_nowhere_else(bench, model, counts):
    tank, _, axes, x = homed(bench, model)
    tank.set_pulser(Excitation(), 5000, external=True)
    with tank._lock:
        capture = Capture(tank, 1000, tank._clock.now())
    step, promised = axes.info[x].resolution, []
    for way in (1, -1):
        first = axes.move_to({x: 0.01})[x] + way * (counts // 2) * step
        end = first + way * (9 * counts + counts // 2) * step
        sweep = axes.prepare_sweep(x, end, 0.01, triggers=(first, counts * step))
        assert sweep.triggers == pytest.approx(first + way * np.arange(10) * counts * step, abs=1.01 * step)
        promised += sweep.triggers
        follow(axes)
        axes.complete_sweep()
    axes.prepare_sweep(x, 0.02, 0.01, triggers=(0.01, counts * step))
    axes.stop()
    axes.move_to({x: 0.02})
    with tank._lock:
        assert [shot.firing[0][0] for shot in capture.shots()] == pytest.approx(promised, abs=1e-8)


@pytest.mark.parametrize(
    ("model", "options", "sweeping", "triggering"),
    [("esp301", {}, "123", ""), ("galil", {"stepper": True}, "ABC", ""), ("vxm", {}, "12", "12")],
)
def test_what_a_controller_cannot_do_is_refused(bench, model, options, sweeping, triggering):
    _, _, axes, _ = homed(bench, model, **options)
    assert (axes.sweep_axes, axes.trigger_axes) == (set(sweeping), set(triggering))
    with pytest.raises(SettingError, match="cannot give position triggers"):
        axes.prepare_sweep(NAMES[model][2], 0.01, 0.01, triggers=(0.001, 0.001))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["limit", "reset"])
def test_a_sweep_that_is_cut_short_is_not_complete(bench, model, kind):
    tank, simulator, axes, x = homed(bench, model)
    axes.prepare_sweep(x, 0.02, 0.01)
    simulator.inject(Fault(kind, after=4 * (kind == "reset")))
    with pytest.raises(NotHomedError):
        follow(axes)
        axes.complete_sweep()
    assert not axes.homed and not tank.moving
