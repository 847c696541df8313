"""Nothing moves or fires unasked, and a run ends well however it is ended."""

import os
import signal
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from echotank import drivers
from echotank.instrument import (
    ScanError,
    ScanStopped,
    SetupError,
    check,
    open_scan,
    resume,
)
from echotank.instrument._cli.output import Output
from echotank.instrument._stream import subscription
from echotank.instrument._stream.feed import Feed
from echotank.instrument._system.signals import interruptible, stopping_on_signals
from support.tank import acquire, lab, run, running, small, without_imaging

EXAMPLES = Path(__file__).parents[2] / "examples"
TWO_LINES = {"x": ["0 mm", "3 mm"], "y": ["0 mm", "1.5 mm"]}


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    """A complete scan, whose rig is gone."""
    with lab(small(scan=TWO_LINES)) as (_, _, setup):
        return acquire(setup, tmp_path_factory.mktemp("scanned"))


def grbl(**axes):
    return {"model": "grbl", "address": "sim", "axes": axes}


def outcomes(results):
    return {(result.instrument, result.check): result.outcome for result in results}


def test_a_rig_in_use_is_refused_to_a_second_scan_and_to_a_check(tmp_path):
    with lab(small(scan=TWO_LINES)) as (tank, _, setup):
        _, host, port, _ = setup.rig.axes[0].address.split("::")
        respelt = setup.replace({"rig": {"axes": [grbl(x="X") | {"address": f"socket://{host}:{port}"}]}})

        def intrude(index):
            for second in (lambda: acquire(setup, tmp_path / "second"), lambda: check(respelt)):
                with pytest.raises(ScanError, match=r"rig\.axes: another echotank process is using"):
                    second()
            assert tank.pulser.on

        acquire(setup, tmp_path / "first", lambda index: index or intrude(index))


def test_resuming_a_finished_scan_needs_no_rig_and_changes_nothing(scanned):
    before = (scanned / "scan.h5").read_bytes()
    resume(scanned, options=without_imaging())
    assert (scanned / "scan.h5").read_bytes() == before


def test_resume_refuses_a_rig_with_other_coordinates(scanned):
    for axes in (grbl(x="Y", y="X", z="Z"), grbl(x="X", y="Y", z="Z") | {"homing": "here"}):
        with pytest.raises(SetupError, match=r"rig\.axes: a resumed scan must keep its axes"):
            resume(scanned, rig=small(rig={"axes": [axes]}), options=without_imaging())


def test_a_stop_while_the_rig_is_made_ready_is_a_stop_and_moves_nothing(tmp_path):
    stop = threading.Event()
    stop.set()
    with lab(small()) as (tank, _, setup):
        before = tank.position()
        with pytest.raises(ScanStopped):
            acquire(setup, tmp_path, stop=stop)
        assert tank.position() == before
    assert not (tmp_path / "scan.h5").exists()


def test_z_is_homed_first_whatever_the_controller_calls_it():
    def first(**options):
        axes = {"model": "esp301", "address": "sim", "axes": {"z": 1, "x": 2, "y": 3}, "options": options}
        return small(rig={"axes": [axes]}).rig.axes[0].driver_options().home_first

    assert (first(), first(home_first=2)) == ("1", 2)


def test_a_check_homes_z_first_and_nothing_sideways_if_that_fails(monkeypatch):
    def jammed(self):
        raise drivers.InstrumentError("the switch was not found")

    monkeypatch.setattr(drivers.driver("grbl"), "home", jammed)
    found = outcomes(check(small(rig={"axes": [grbl(x="X", y="Y"), grbl(z="Z")]})))
    assert (found["rig.axes[2]", "homes"], found["rig.axes[1]", "homes"]) == ("fail", "skip")


def test_a_check_takes_a_home_outside_the_limits_but_never_fires_a_pulser_that_refused_its_settings():
    limits = {"x": ["0 mm", "12 mm"], "z": ["-1 mm", "1 mm"]}
    found = outcomes(check(small(rig={"limits": limits, "pulser": {"gain": "90 dB"}})))
    assert {outcome for (key, _), outcome in found.items() if key == "rig.axes"} == {"pass"}
    assert found["rig.digitizer", "acquires an A-scan"] == "fail"


def test_a_check_tries_what_a_continuous_scan_needs():
    found = outcomes(check(EXAMPLES / "continuous.toml"))
    assert found["rig.axes", "sweeps"] == found["rig.digitizer", "captures segments"] == "pass"
    assert set(found.values()) == {"pass"}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM that a process can handle")
def test_a_terminated_check_stops_the_axes(tmp_path):
    with lab(small(simulation={"time_scale": 1})) as (tank, _, setup):
        (tmp_path / "s.toml").write_text(setup.to_toml())
        with running("check", tmp_path / "s.toml", "--move") as (process, _):
            while not tank.moving and process.poll() is None:
                time.sleep(0.01)
            process.terminate()
            assert (process.wait(), tank.moving) == (130, False)


def test_repeated_signals_never_interrupt_stopping_but_end_the_wait_for_imaging():
    stopped = threading.Event()
    with stopping_on_signals(stopped.set):
        for _ in range(10):
            signal.raise_signal(signal.SIGINT)
        assert stopped.wait(10)
        with pytest.raises(KeyboardInterrupt), interruptible():
            signal.raise_signal(signal.SIGTERM)


def test_output_that_nobody_reads_holds_nothing_up(monkeypatch):
    reading, said = threading.Event(), []
    monkeypatch.setattr(Output, "say", lambda self, text: reading.wait(10) and said.append(text))
    with Output(as_json=True).in_background() as tell:
        for index in range(3):
            tell({"index": index})
        assert not said
        reading.set()
    assert said == [f'{{"index": {index}}}' for index in range(3)]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork, in which to close the output")
def test_a_command_runs_with_its_output_closed(tmp_path):
    result = run("keygen", tmp_path / "key", preexec_fn=lambda: os.close(1))
    assert (result.returncode, result.stderr) == (0, "")


def test_a_scan_opens_where_its_driver_is_not_installed(tmp_path, monkeypatch):
    stop = threading.Event()
    with lab(small(scan=TWO_LINES)) as (_, _, setup):
        with pytest.raises(ScanStopped):
            acquire(setup, tmp_path, lambda index: stop.set(), stop=stop)
        monkeypatch.delitem(drivers._registry._BUILT_IN, "dpr300")
        with open_scan(tmp_path, changes={"imaging": {"method": "psm"}}) as scan:
            assert scan.lines_stored == 1
        with pytest.raises(SetupError, match=r"rig\.pulser\.model: there is no driver for 'dpr300'"):
            resume(tmp_path, options=without_imaging())
    with pytest.raises(SetupError, match="unknown model"):
        small()


def test_an_override_may_describe_an_array_in_the_other_way():
    regular = {"probe": {"elements": 2, "pitch": "1 mm"}}
    listed = {"probe": {"centres": [["0 mm", "0 mm"], ["2 mm", "0 mm"], ["3 mm", "0 mm"]]}}
    assert len(small(**regular).replace(listed).probe.probe().elements) == 3
    assert len(small(**listed).replace(regular).probe.probe().elements) == 2


def test_imaging_that_is_slow_over_a_line_is_still_waited_for(scanned, monkeypatch):
    monkeypatch.setattr(subscription, "_HEARTBEAT", 0.01)
    with open_scan(scanned) as scan, closing(Feed({})) as feed:
        feed.begin(scan, 2)
        with subscription.Subscription(feed.address, name="imaging"):
            heard, deadline = feed.last_asked, time.monotonic() + 10
            while feed.last_asked == heard:
                assert time.monotonic() < deadline
                time.sleep(0.01)
