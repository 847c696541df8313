"""Every driver under every fault: it recovers or raises InstrumentError, and never returns wrong data."""

import os
import random
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import pytest

from echotank.drivers import Disconnected, InstrumentError, InstrumentTimeout, NotHomedError, PulserSettings
from echotank.simulators import Fault, Specimen
from support.array_rig import frame_settings, grid, together
from support.axes import CONTROLLERS, at, where
from support.bench import Bench, height
from support.signals import DIGITIZERS, SCOPES, firing, window

SEEDS = range(int(os.environ.get("ECHOTANK_FAULT_SEEDS", 6)))
TIMEOUT = 0.25
HARMLESS = ("drop", "late", "split", "garble", "lost_trigger")
WHILE_CONNECTING = ("drop", "late", "garble")
WIRE = ("drop", "late", "split", "garble", "unplug", "reset")
SCENES = {"micropulse-array": {"specimen": Specimen(flaws=()), "transducer": grid(2)}}


def axes_job(model, bench, tank, simulator, arm):
    axes = bench.connect(model, simulator, timeout=TIMEOUT, **{"startup": TIMEOUT} if model == "grbl" else {})
    axes.home()
    axes.move_to(at(model, x=0, y=0))
    arm(14 if model in ("grbl", "marlin") else 36)
    try:
        for x in (0.004, 0.008, 0.006):
            reported = axes.move_to(at(model, x=x, y=-x))
            assert not tank.moving
            assert reported == pytest.approx(reported | at(model, x=x, y=-x), abs=3e-6)
            assert reported == where(model, tank)
            assert axes.position() == reported
    except InstrumentError as error:
        assert isinstance(error, Disconnected) or not tank.moving
        if axes.homed and not isinstance(error, Disconnected):
            assert axes.position() == where(model, tank)
        raise


def pulser_job(bench, tank, simulator, arm):
    pulser = bench.connect("dpr300", simulator, timeout=TIMEOUT)
    arm(14)
    try:
        pulser.set_enabled(True)
        for gain in (10, 30):
            assert pulser.configure(PulserSettings(gain=gain)).gain == gain
            assert pulser.settings().gain == gain
            assert tank.pulser.gain == gain or simulator.struck[0].kind == "reset"
    except InstrumentTimeout:
        pulser.close()
        assert not tank.pulser.on and not simulator.panel_locked
        raise
    pulser.close()
    assert not tank.pulser.on and not simulator.panel_locked


def digitizer_job(model, bench, tank, simulator, arm):
    axes = bench.connect("grbl", tank.serve("grbl"))
    axes.set_position({"Z": 0})
    scope = firing(bench, tank, model, simulator, timeout=TIMEOUT)
    record = scope.configure(window(model))
    arm(8)
    for z in (0.0, 0.004, 0.008, 0.012):
        axes.move_to({"Z": z})
        assert height(scope.acquire(), record) == pytest.approx(z, abs=1e-3)
    assert scope.record() == record


def array_job(bench, tank, simulator, arm):
    axes = bench.connect("grbl", tank.serve("grbl"))
    axes.set_position({"Z": 0})
    unit = bench.connect("micropulse-array", simulator, timeout=TIMEOUT)
    used = unit.configure(frame_settings(together(2), together(2, gain=14)))
    arm(18)
    for z in (0.0, 0.004, 0.008, 0.012):
        axes.move_to({"Z": z})
        frame = unit.acquire()
        assert [height(codes, used.record) for codes in frame] == pytest.approx(4 * [z], abs=1e-3)
        assert frame[:2].max(axis=1) / frame[2:].max(axis=1) == pytest.approx([2, 2], abs=0.2)
    assert unit.record() == used


JOBS = {"micropulse-array": array_job} | {model: partial(axes_job, model) for model in CONTROLLERS}
JOBS |= {"dpr300": pulser_job} | {model: partial(digitizer_job, model) for model in DIGITIZERS}
CASES = [(model, kind) for model in JOBS for kind in WIRE]
CASES += [(model, kind) for model in CONTROLLERS for kind in ("limit", "stall")]
CASES += [(model, "lost_trigger") for model in SCOPES]
# A fault "while connecting" strikes within so many replies, which for axes reaches into homing.
INTRODUCTIONS = {"grbl": 24, "esp301": 90, "galil": 100, "vxm": 60, "dpr300": 19, "infiniivision": 40}
INTRODUCTIONS |= {"marlin": 120, "thorlabs-apt": 90}


def outcome(model, kind, seed, *, connecting=False):
    """The error that ends a short job with one fault in it, or None."""
    choose = random.Random(f"{model} {kind} {seed}")
    with Bench() as bench:
        tank = bench.tank(seed=seed, **SCENES.get(model, {}))
        simulator = tank.serve(model)

        def arm(replies):
            seconds = choose.choice([0.3, 1.4]) * TIMEOUT
            simulator.inject(Fault(kind, after=choose.randrange(replies), seconds=seconds))

        try:
            if connecting:
                arm(INTRODUCTIONS.get(model, 40))
            JOBS[model](bench, tank, simulator, (lambda replies: None) if connecting else arm)
        except InstrumentError as error:
            return error
        finally:
            assert simulator.struck
    return None


@cache
def runs(model, connecting):
    """Every kind and seed for one model, side by side: most of the time goes in waiting for timeouts."""
    kinds = WHILE_CONNECTING if connecting else [kind for each, kind in CASES if each == model]
    with ThreadPoolExecutor(18 if model in CONTROLLERS else 6) as pool:
        return {
            kind: [pool.submit(outcome, model, kind, seed, connecting=connecting) for seed in SEEDS]
            for kind in kinds
        }


def outcomes(model, kind, *, connecting=False):
    return [run.result() for run in runs(model, connecting)[kind]]


@pytest.mark.parametrize(("model", "kind"), CASES)
def test_a_fault_during_work(model, kind):
    errors = outcomes(model, kind)
    if kind in HARMLESS:
        assert errors == [None] * len(SEEDS)
    else:
        expected = {"unplug": Disconnected, "stall": InstrumentTimeout, "limit": NotHomedError}
        assert all(isinstance(error, expected.get(kind, InstrumentError)) for error in errors), errors


@pytest.mark.parametrize("kind", WHILE_CONNECTING)
@pytest.mark.parametrize("model", JOBS)
def test_a_fault_while_connecting(model, kind):
    assert outcomes(model, kind, connecting=True) == [None] * len(SEEDS)


@pytest.mark.parametrize("model", JOBS)
def test_lasting_silence_ends_in_a_timeout(bench, model):
    simulator = bench.tank().serve(model)
    simulator.inject(Fault("drop", count=10**6))
    with pytest.raises(InstrumentTimeout, match="check its power, cable and address"):
        bench.connect(model, simulator, timeout=0.02, **({"startup": 0} if model == "grbl" else {}))
