"""Scopes that take a point in three messages, and hold it while the probe moves on."""

import json
import re
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from echotank.drivers import Cancelled, DigitizerSettings, InstrumentError, InstrumentTimeout, ProtocolError
from echotank.simulators import Acoustics, Excitation, Fault, Specimen, Transducer
from support.bench import WINDOW, height
from support.signals import firing
from support.wire import until

pytestmark = pytest.mark.parametrize("model", ["infiniivision", "tektronix"])
ECHO = DigitizerSettings(delay=39e-6, duration=5e-6, rate=25e6, range=0.5)
RESTART = {"infiniivision": ":SING", "tektronix": ":ACQ:STATE 1"}
RANGE = {"infiniivision": ":TIM:POS 5E-5", "tektronix": ":CH1:SCA 1"}


def connected(bench, model, settings, record=None, **options):
    tank = bench.tank()
    simulator = tank.serve(model)
    scope = bench.connect(model, simulator, record, **options)
    return tank, simulator, scope, scope.configure(settings)


def exchanges(path):
    """The requests of a transcript, each with the number of bytes that answered it."""
    found = []
    for entry in map(json.loads, path.read_text().splitlines()[1:]):
        if "write" in entry:
            found.append([entry["write"], 0])
        else:
            found[-1][1] += len(entry["read"])
    return found


@pytest.mark.parametrize("averages", [1, 16])
@pytest.mark.parametrize("inputs", [(1,), (1, 3)])
def test_a_point_takes_three_round_trips(bench, model, averages, inputs):
    """The first few take more, while the length of the wait is being learnt."""
    simulator = bench.tank().serve(model, inputs=dict.fromkeys(inputs, "echo"))
    scope = bench.connect(model, simulator)
    scope.configure_inputs(dict.fromkeys(inputs, replace(ECHO, averages=averages)))
    trips = []
    for _ in range(8):
        before = simulator.replies
        scope.capture_ascans()
        assert len(scope.read_ascans()) == len(inputs)
        trips.append(simulator.replies - before)
    assert np.median(trips[3:]) <= 3


@pytest.mark.parametrize("averages", [1, 4])
def test_what_is_read_after_a_move_was_taken_before_it(bench, model, averages):
    tank, _, scope, record = connected(bench, model, replace(WINDOW, averages=averages))
    for z in (0.0, 0.01, -0.005):
        tank.place({"z": z})
        scope.capture_ascans()
        tank.place({"z": 0.018})
        assert height(scope.read_ascans()[0], record) == pytest.approx(z, abs=1e-3)
    with pytest.raises(InstrumentError, match="call capture_ascans first"):
        scope.read_ascans()


@pytest.mark.parametrize("averages", [1, 4])
@pytest.mark.parametrize("key", [RESTART, RANGE])
def test_a_record_that_replaced_the_captured_one_is_refused(bench, model, averages, key):
    tank, simulator, scope, record = connected(bench, model, replace(WINDOW, averages=averages))
    scope.capture_ascans()
    tank.place({"z": 0.01})
    simulator.panel(f"{key[model]};{RESTART[model]}")
    time.sleep(0.03)
    with pytest.raises(ProtocolError, match="leave its"):
        scope.read_ascans()
    if key is RESTART:
        assert height(scope.acquire(), record) == pytest.approx(0.01, abs=1e-3)


@pytest.mark.parametrize("kind", ["drop", "garble"])
def test_a_failed_read_takes_no_other_firing(bench, model, kind):
    _, simulator, scope, record = connected(bench, model, WINDOW, timeout=0.5)
    scope.capture_ascans()
    simulator.inject(Fault(kind))
    with pytest.raises((ProtocolError, InstrumentTimeout)):
        scope.read_ascans()
    scope.capture_ascans()
    assert height(scope.read_ascans()[0], record) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("averages", [1, 16, 259])
def test_a_batch_is_the_echo_on_the_planned_time_base(bench, model, averages):
    tank = bench.tank()
    scope = firing(bench, tank, model, gain=14)
    record = scope.configure(replace(ECHO, averages=averages))
    fine = Acoustics(Specimen(), Transducer(), noise=0).trace(
        (0, 0, 0), record.delay, 1 / record.rate, record.samples, replace(tank.pulser, on=True)
    )
    scope.capture_ascans()
    volts = scope.read_ascans()[0] * record.scale + record.offset
    assert np.abs(volts - fine).max() < 0.02 * np.abs(fine).max()


def test_one_clipped_shot_marks_the_average(bench, model, monkeypatch):
    tank, _, scope, record = connected(bench, model, replace(ECHO, averages=16))
    shots = iter(range(16))

    def one_loud(firing, start, interval, samples, averages):
        late = start + interval * np.arange(samples) - 41e-6
        return np.float32(10 * (next(shots) == 7)) * (np.abs(late) < 20e-9)

    monkeypatch.setattr(tank, "_trace", one_loud)
    marked = np.flatnonzero(scope.acquire() >= record.clip[1])
    assert len(marked) and record.delay + marked / record.rate == pytest.approx(41e-6, abs=60e-9)


def test_a_batch_transfers_less_and_plans_the_same_record(bench, model, tmp_path):
    windows = {1: ECHO, 3: replace(ECHO, delay=70e-6)}
    records, sizes = [], []
    for batch in (True, False):
        path = tmp_path / f"{batch}.jsonl"
        simulator = bench.tank().serve(model, inputs={1: "echo", 3: "echo"})
        with bench.connect(model, simulator, path, batch=batch) as scope:
            records.append(scope.configure_inputs(windows))
            scope.acquire_inputs()
        sizes.append(
            sum(size for request, size in exchanges(path) if "DATA?" in request or "CURV?" in request)
        )
    assert records[0] == records[1] and sizes[0] < 0.55 * sizes[1]


def test_a_transcript_from_before_batches_plays_and_so_does_one_with_them(bench, model, tmp_path):
    def session(scope):
        with scope:
            scope.configure(replace(ECHO, averages=3))
            scope.time_ascans()
            scope.capture_ascans()
            return scope.read_ascans()[0].tolist()

    for batch in (False, True):
        path = tmp_path / f"{batch}.jsonl"
        codes = session(bench.connect(model, bench.tank().serve(model), path, batch=batch))
        header, *entries = path.read_text().splitlines()
        revision = json.loads(header)["revision"] if batch else 2
        path.write_text("\n".join([json.dumps(json.loads(header) | {"revision": revision}), *entries]))
        assert session(bench.connect(model, f"playback:{path}")) == codes


def test_averages_and_continuous_captures_take_turns(bench, model):
    _, _, scope, record = connected(bench, model, replace(WINDOW, averages=3))
    for _ in range(2):
        assert height(scope.acquire(), record) == pytest.approx(0, abs=1e-3)
        scope.arm(5)
        until(lambda: scope.captured() == 5)
        assert [height(row, record) for row in scope.read_segments().samples] == pytest.approx(
            [0] * 5, abs=1e-3
        )
        assert scope.record() == record


def test_a_slow_pulser_has_the_timeout_for_each_firing_and_the_wait_can_be_cancelled(bench, model):
    tank, _, scope, _ = connected(bench, model, replace(ECHO, averages=8), timeout=0.4)
    tank.set_pulser(Excitation(), prf=12)
    scope.capture_ascans()
    threading.Timer(0.05, scope.cancel.set).start()
    with pytest.raises(Cancelled):
        scope.capture_ascans()


def test_timing_needs_no_trigger(bench, model):
    tank, _, scope, _ = connected(bench, model, replace(ECHO, averages=4))
    tank.set_pulser(Excitation(on=False))
    times = scope.time_ascans()
    assert times.capture > 0 and times.read > 0


MESSAGES = {
    "infiniivision": (
        ":STOP;:ACQ:MODE SEGM;:ACQ:SEGM:COUN 2;*OPC?;:AER?;:TER?;:SING;:AER?\n",
        ":AER?;:OPER:COND?;:TER?;:WAV:SEGM:COUN?;:AER?\n",
        r":WAV:FORM BYTE;(:ACQ:SEGM:IND [12];:WAV:POIN \w+;:WAV:PRE\?;:WAV:DATA\?;){2}"
        r":AER\?;:OPER:COND\?;:TER\?\n",
    ),
    "tektronix": (
        ":ACQ:STATE 0;:HOR:FAST:STATE 1;:HOR:FAST:SUMF:STATE 0;:HOR:FAST:COUN 2;:DAT:FRAMESTAR 1;"
        ":DAT:FRAMESTOP 2;:ACQ:STATE 0;:ACQ:STOPA SEQ;:ACQ:STATE 1;:ACQ:STATE?;:ACQ:NUMAC?\n",
        ":DAT:STAR 1;:DAT:STOP 3172;:ACQ:STATE?;:ACQ:NUMAC?;:ACQ:NUMFRAMESACQ?;:WFMO:XZE?\n",
        r".*:WFMO:NR_P\?;.*;:DAT:STAR \d+;:DAT:STOP \d+;:CURV\?;:HOR:FAST:XZE:ALL\?;.*:WFMO:XZE\?\n",
    ),
}


def test_the_three_messages_of_an_average(bench, model, tmp_path):
    _, _, scope, _ = connected(bench, model, replace(ECHO, averages=2), tmp_path / "wire.jsonl")
    before = len(exchanges(tmp_path / "wire.jsonl"))
    scope.acquire()
    arm, *polls, read = (request for request, _ in exchanges(tmp_path / "wire.jsonl")[before:])
    assert (arm, *set(polls)) == MESSAGES[model][:2] and re.fullmatch(MESSAGES[model][2], read)
