"""Stepped scans that read one point while they move to the next, and the estimate of their time."""

import threading
import time

import numpy as np
import pytest

from echotank import drivers
from echotank.instrument import ScanStopped
from echotank.instrument._acquire.background_read import BackgroundRead
from echotank.instrument._acquire.engine import plan_scan
from echotank.instrument._acquire.estimate import estimate_scan
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._acquire.scanner import Scanner
from echotank.simulators import Fault
from support.tank import acquire, lab, small, stored

SCOPE = drivers.driver("infiniivision")


def line(points=5, model="infiniivision", **changes):
    """Along a part that is tilted, so that every place has an echo of its own."""
    scan = {"x": ["0 mm", f"{3 * (points - 1)} mm"], "y": "0 mm", "step": "3 mm"}
    pulser = {"model": model, "energy": 0} if model == "micropulse" else {}
    rig = {"digitizer": {"model": model}, "pulser": pulser}
    setup = small(scan=scan, rig=rig, simulation={"tilt": ["2 deg", "0 deg"]})
    return setup.replace(changes)


@pytest.fixture(scope="module")
def standing_still(tmp_path_factory):
    setup = line(rig={"digitizer": {"options": {"batch": False}}}, simulation={"backlash": "1 mm"})
    return stored(acquire(setup, tmp_path_factory.mktemp("plain") / "scan"))


def assert_same(found, wanted):
    assert found[1] == pytest.approx(wanted[1])
    neighbours = np.abs(np.diff(wanted[0], axis=1)).max(axis=-1)[0, 1:].min()
    assert np.abs(found[0] - wanted[0]).max() < 0.15 * neighbours


def test_a_point_is_read_during_the_next_move_and_stored_at_its_own_place(
    tmp_path, monkeypatch, standing_still
):
    read, move = SCOPE.read_ascans, Scanner.move_to
    moved = threading.Event()
    overlaps = []

    def capture_ascans(self, capture=SCOPE.capture_ascans):
        capture(self)
        moved.clear()

    def read_ascans(self):
        overlaps.append(moved.wait(20))
        return read(self)

    def move_to(self, *arguments):
        place = move(self, *arguments)
        moved.set()
        return place

    monkeypatch.setattr(SCOPE, "capture_ascans", capture_ascans)
    monkeypatch.setattr(SCOPE, "read_ascans", read_ascans)
    monkeypatch.setattr(Scanner, "move_to", move_to)
    assert_same(stored(acquire(line(simulation={"backlash": "1 mm"}), tmp_path / "scan")), standing_still)
    assert overlaps == [True] * 3


def test_a_point_whose_read_failed_is_taken_again_from_the_same_side(tmp_path, monkeypatch, standing_still):
    read = SCOPE.read_ascans
    with lab(line(simulation={"backlash": "1 mm"})) as (_, simulators, setup):

        def read_ascans(self):
            simulators["digitizer"].inject(Fault("garble"))
            return read(self)

        monkeypatch.setattr(SCOPE, "read_ascans", read_ascans)
        assert_same(stored(acquire(setup, tmp_path / "scan")), standing_still)
        assert len(simulators["digitizer"].struck) == 3


@pytest.mark.parametrize("model", ["infiniivision", "tektronix", "micropulse"])
def test_each_further_point_costs_at_most_three_round_trips(tmp_path, model):
    trips = []
    for points in (2, 12):
        with lab(line(points, model)) as (_, simulators, setup):
            acquire(setup, tmp_path / str(points))
            trips.append(simulators["digitizer"].replies)
    assert 0 < trips[1] - trips[0] <= 3 * 10


def test_a_read_that_is_under_way_does_not_hold_up_a_stop(monkeypatch):
    with (
        lab(line(rig={"digitizer": {"options": {"timeout": "60 s"}}})) as (_, simulators, setup),
        Rig(setup) as rig,
    ):
        digitizer = rig.front.digitizer
        rig.front.set_enabled(True)
        digitizer.capture_ascans()
        monkeypatch.setattr(
            digitizer, "capture_ascans", lambda: simulators["digitizer"].inject(Fault("drop"))
        )
        with pytest.raises(ScanStopped), BackgroundRead(digitizer) as reader:
            reading = reader.capture()
            while not simulators["digitizer"].struck:
                time.sleep(0.002)
            raise ScanStopped("by a fault of the axes")
        assert isinstance(reading.exception(), drivers.Cancelled)
        assert digitizer.cancel is rig.cancel and not rig.cancel.is_set()
        monkeypatch.undo()
        assert len(rig.front.acquire()) == 1


def test_the_estimate_times_the_scope_and_neither_moves_nor_fires():
    slow = {"digitizer": {"simulator": {"arming": "0.3 s"}}, "pulser": {"options": {"settle": "0 s"}}}
    with lab(line(100, rig=slow, simulation={"time_scale": 1})) as (tank, _, setup), Rig(setup) as rig:
        before = tank.position()
        switched = []
        tank.set_pulser = lambda excitation, *more, **named: switched.append(excitation.on)
        estimate = estimate_scan(rig, plan_scan(rig))
        assert tank.position() == before and not any(switched)
    assert "acquire" not in str(estimate.assumed) and estimate.seconds > 100 * 0.3


def test_the_estimate_says_what_is_assumed_until_that_has_been_timed():
    with Rig(line(model="micropulse")) as rig:
        assert "until they are homed" in estimate_scan(rig, plan_scan(rig)).assumed[0]
        rig.scanner.home()
        assert estimate_scan(rig, plan_scan(rig)).assumed == ("the time to acquire",)
        rig.front.set_enabled(True)
        rig.front.acquire()
        assert estimate_scan(rig, plan_scan(rig)).assumed == ()
        rig.configure(rig.setup.replace({"rig": {"digitizer": {"averages": 4}}}))
        assert estimate_scan(rig, plan_scan(rig)).assumed == ("the time to acquire",)


@pytest.mark.parametrize(("changes", "rate"), [({}, 1), ({"time_scale": 5}, 5)])
def test_a_set_up_switches_realistic_timing_on(changes, rate):
    with lab(small(simulation={"timing": "realistic", **changes})) as (tank, simulators, _):
        assert simulators["digitizer"]._timing.records == 3.3 and tank._clock._scale == rate
