"""Every simulated Rigol, Siglent and LeCroy model: true traces, fresh ones, and few round trips."""

import time
from dataclasses import replace

import numpy as np
import pytest

from echotank.drivers import (
    DigitizerSettings,
    InstrumentError,
    InstrumentTimeout,
    ProtocolError,
    Segmented,
    SettingError,
)
from echotank.simulators import Acoustics, Excitation, Fault, Specimen, Transducer
from support.bench import WINDOW, height
from support.families import EIGHT_BITS, SEQUENCING, UNITS, connected
from support.wire import until, when

SHORT = DigitizerSettings(delay=39.123e-6, duration=7.7e-6, rate=33e6, range=0.517)
KEYS = {  # Single, Stop, a change of range, and one that does not show in the record's form
    "rigol": (":SING", ":STOP", ":CHAN1:SCAL 2", ":CHAN1:COUP AC"),
    "siglent": (":TRIG:MODE SING", ":TRIG:STOP", ":CHAN1:SCAL 2", ":TRIG:EDGE:SLOP FALL"),
    "lecroy": ("TRMD SINGLE", "TRMD STOP", "C1:VDIV 2", "C1:CPL A1M"),
}


def keys(unit):
    return KEYS["lecroy" if unit == "SDS1104X-E" else UNITS[unit]]


def assert_true(tank, unit, codes, record):
    truth = Acoustics(Specimen(), Transducer(), noise=0).trace(
        (0, 0, 0), record.delay, 1 / record.rate, record.samples, replace(tank.pulser, on=True)
    )
    steps = 500 if unit in EIGHT_BITS else 300  # one step of eight bits is 256
    assert np.abs(truth).max() > 0.05
    assert np.abs(codes * record.scale + record.offset - truth).max() < steps * record.scale


@pytest.mark.parametrize("unit", UNITS)
def test_volts_and_times_are_true_and_the_same_each_time_it_is_set_up(bench, unit):
    tank, _, scope = connected(bench, unit)
    assert unit in scope.identity and scope.inputs == 4 and scope.limitations
    for settings in (WINDOW, replace(SHORT, averages=3), replace(WINDOW, delay=-5e-6)):
        record = scope.configure(settings)
        assert record == scope.record() == scope.configure(settings)
        assert 0 <= settings.delay + 1e-12 - record.delay < 1 / record.rate
        assert_true(tank, unit, scope.acquire(), record)


@pytest.mark.parametrize("unit", UNITS)
def test_a_point_takes_three_round_trips_and_little_but_its_window_is_sent(bench, monkeypatch, unit):
    _, simulator, scope = connected(bench, unit)
    record = scope.configure(SHORT)
    scope.acquire()
    replies, send = [], simulator._send
    monkeypatch.setattr(simulator, "_send", lambda reply: (replies.append(len(reply)), send(reply)))
    scope.capture_ascans()
    scope.read_ascans()
    assert len(replies) <= 3
    window = scope._plan[0].window
    assert max(replies) < 2 * window.factor * (record.samples + 40) + 400


@pytest.mark.parametrize("unit", SEQUENCING)
def test_sixteen_averages_are_one_sequence(bench, unit):
    tank, simulator, scope = connected(bench, unit)
    record = scope.configure(replace(SHORT, averages=16))
    for _ in range(2):  # it learns how long a sequence takes
        scope.acquire()
    counts = []
    for _ in range(3):
        before = simulator.replies
        assert_true(tank, unit, scope.acquire(), record)
        counts.append(simulator.replies - before)
    assert min(counts) <= 3


@pytest.mark.parametrize(
    ("unit", "wiring"), [("HDO6104A", {"memory": 13_000}), ("SDS1204X HD", {"transfer": 25_000})]
)
def test_averages_that_do_not_fit_in_one_sequence_or_one_transfer(bench, unit, wiring):
    tank, _, scope = connected(bench, unit, wiring=wiring)
    record = scope.configure(replace(SHORT, averages=12))
    assert_true(tank, unit, scope.acquire(), record)


@pytest.mark.parametrize("unit", UNITS)
def test_the_record_before_is_not_taken_for_new_while_the_scope_is_slow_to_arm(bench, unit):
    tank, _, scope = connected(bench, unit, time_scale=1, wiring={"arming": 0.03})
    record = scope.configure(WINDOW)
    for z in (0.0, 0.01, 0.005):
        tank.place({"z": z})
        assert height(scope.acquire(), record) == pytest.approx(z, abs=1e-3)


@pytest.mark.parametrize("unit", ["DHO924", "SDS1204X HD", "SDS1104X-E"])
def test_a_slow_reply_leaves_no_acquisition_under_way_for_the_next_point(bench, unit):
    """Whichever reply of the first point is held up until a trigger has come and gone."""
    tank, simulator, scope = connected(bench, unit, time_scale=1, wiring={"arming": 0.02})
    record = scope.configure(WINDOW)
    for after in range(4):
        scope._fresh.forget()
        simulator.inject(Fault("late", after=after, seconds=0.03))
        scope.acquire()
        assert simulator._state == "stopped"
    tank.place({"z": 0.01})
    assert height(scope.acquire(), record) == pytest.approx(0.01, abs=1e-3)


@pytest.mark.parametrize("unit", UNITS)
def test_stopping_it_before_its_trigger_never_gives_the_record_before(bench, unit):
    tank, simulator, scope = connected(bench, unit, timeout=0.3)
    record = scope.configure(WINDOW)
    scope.acquire()
    tank.place({"z": 0.01})
    simulator.inject(Fault("lost_trigger"))
    with when(lambda: simulator.struck, lambda: simulator.panel(keys(unit)[1])):
        assert height(scope.acquire(), record) == pytest.approx(0.01, abs=1e-3)


@pytest.mark.parametrize("unit", UNITS)
def test_a_record_taken_by_hand_after_the_probe_left_is_not_filed_at_the_point(bench, unit):
    tank, simulator, scope = connected(bench, unit)
    record = scope.configure(WINDOW)
    scope.capture_ascans()
    tank.place({"z": 0.01})
    simulator.panel(keys(unit)[0])
    until(lambda: simulator._state == "stopped")
    if unit == "HDO6104A":  # the others were read before the probe left
        with pytest.raises(ProtocolError, match="leave its keys alone"):
            scope.read_ascans()
    else:
        assert height(scope.read_ascans()[0], record) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("unit", UNITS)
def test_a_knob_is_named_after_the_line_and_the_scope_is_left_as_found(bench, unit):
    _, simulator, scope = connected(bench, unit)
    found = dict(simulator._values)
    for knob in keys(unit)[2:]:
        scope.configure(replace(WINDOW, averages=2))
        scope.acquire()
        simulator.panel(knob)
        with pytest.raises(ProtocolError, match=knob.split()[0]):
            scope.record()
    scope.close()
    ignored = ("WAVeform:ST", "WAVeform:SEQ", "COUPling", "CPL")  # the part to send, and the knob
    wanted = {key: value for key, value in found.items() if not any(word in key for word in ignored)}
    until(lambda: {key: simulator._values[key] for key in wanted} == wanted and simulator._state == "running")


@pytest.mark.parametrize("unit", SEQUENCING)
def test_a_sequence_ended_early_has_its_own_frames_and_never_those_before(bench, unit):
    tank, _, scope = connected(bench, unit)
    record = scope.configure(SHORT)
    assert not scope.segment_limits().counts
    scope.arm(min(400, scope.segment_limits().count))
    time.sleep(0.005)
    tank.set_pulser(Excitation(gain=14, on=False))
    caught = scope.read_segments()
    tank.set_pulser(Excitation(gain=14))
    assert_true(tank, unit, caught.samples, record)
    assert np.diff(caught.times) == pytest.approx(1e-3)
    tank.set_pulser(Excitation(on=False))
    scope.arm(min(400, scope.segment_limits().count))
    assert scope.read_segments().samples.shape == (0, record.samples)


@pytest.mark.parametrize("unit", sorted(UNITS.keys() - SEQUENCING))
def test_a_model_without_sequences_refuses_them_by_name(bench, unit):
    _, _, scope = connected(bench, unit)
    scope.configure(SHORT)
    assert not isinstance(scope, Segmented) or scope.segment_limits() is None
    assert "continuous scans" in scope.limitations[0]
    with pytest.raises(InstrumentError, match=f"{unit}.* has no segmented memory"):
        scope.arm(5)


@pytest.mark.parametrize("unit", ["DS1054Z", "SDS1104X-E"])
def test_a_trigger_input_that_the_model_lacks_is_refused(bench, unit):
    _, _, scope = connected(bench, unit, trigger="external")
    with pytest.raises(SettingError) as refusal:
        scope.configure(WINDOW)
    assert refusal.value.key == "trigger"


def test_an_input_with_no_noise_cannot_be_shown_to_be_fresh(bench):
    _, _, scope = connected(bench, "DHO924", channel=3, timeout=0.1)
    with pytest.raises(InstrumentTimeout, match="shows some noise"):
        scope.configure(WINDOW)
