"""A PicoScope under every fault: it recovers or says that it is lost, and misplaces nothing."""

import os
import random
from contextlib import nullcontext

import pytest

from echotank.drivers import DigitizerSettings, Disconnected
from echotank.simulators import Fault
from support.bench import height

pytest.importorskip("pycosdk")

SEEDS = range(int(os.environ.get("ECHOTANK_FAULT_SEEDS", 3)))
FATAL = ("unplug", "reset")
KINDS = ("late", *FATAL, "failed_call", "lost_trigger", "short_capture", "power")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_during_work(bench, kind, seed):
    tank = bench.tank(seed=seed)
    simulator = tank.serve("picoscope")
    assert simulator.fault_kinds == KINDS
    scope = bench.connect("picoscope", simulator)
    record = scope.configure(
        DigitizerSettings(delay=20e-6, duration=25e-6, rate=20e6, range=2, averages=1 + seed % 3)
    )
    if kind == "late":
        scope._link.timeout = 0.25
    simulator.inject(Fault(kind, after=random.Random(f"{kind} {seed}").randrange(8), seconds=0.35))
    with pytest.raises(Disconnected) if kind in FATAL else nullcontext():
        for z in (0.0, 0.004, 0.008, 0.012):
            tank.place({"z": z})
            assert height(scope.acquire(), record) == pytest.approx(z, abs=1e-3)
        assert scope.record() == record
    assert simulator.struck


@pytest.mark.parametrize("after", range(0, 30, 3))
def test_a_failed_call_while_connecting_or_setting_up(bench, after):
    simulator = bench.tank().serve("picoscope", adapter=False)
    simulator.inject(Fault("failed_call", after=after))
    scope = bench.connect("picoscope", simulator)
    record = scope.configure(DigitizerSettings(delay=20e-6, duration=25e-6, rate=20e6, range=2))
    assert height(scope.acquire(), record) == pytest.approx(0, abs=1e-3)
    assert simulator.struck
