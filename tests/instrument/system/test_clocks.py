"""The coarse clock and timers of Windows, which tick every 15.6 ms."""

import contextlib
import time

import pytest

from echotank.drivers._io.transport import Port, open_transport
from echotank.instrument._acquire import rig
from support.tank import small

TICK = 1 / 64


@pytest.fixture
def coarse_clock(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // TICK * TICK)


def test_a_driver_tells_moments_within_one_tick_apart(coarse_clock, virtual_tank):
    with contextlib.closing(open_transport(virtual_tank.serve("grbl").address, Port(timeout=30))) as link:
        readings = set()
        for _ in range(20):
            readings.add(link.clock())
            time.sleep(0.001)
    assert len(readings) == 20


def test_timers_are_fine_for_as_long_as_a_rig_is_connected(monkeypatch):
    states = []

    @contextlib.contextmanager
    def keeping_time():
        states.append("fine")
        yield
        states.append("coarse")

    monkeypatch.setattr(rig, "keeping_time", keeping_time)
    with rig.Rig(small()):
        assert states == ["fine"]
    assert states == ["fine", "coarse"]
