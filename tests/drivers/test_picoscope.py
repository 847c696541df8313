"""The PicoScope driver, through the real pycosdk, against the simulated C libraries."""

import ctypes.util
import sys
from dataclasses import replace

import numpy as np
import pytest

from echotank.drivers import (
    Cancelled,
    DigitizerSettings,
    Disconnected,
    InstrumentError,
    InstrumentTimeout,
    ProtocolError,
    SettingError,
    connect,
)
from echotank.simulators import Acoustics, Excitation, Fault, Specimen, Transducer
from support.bench import height
from support.wire import until, when

pytest.importorskip("pycosdk")

ECHO = DigitizerSettings(delay=38e-6, duration=8e-6, rate=20e6, range=1.0)
ON_B = {"trigger": "channel2"}


def ready(bench, unit=None, *, gain=14, prf=1000.0, record=None, **options):
    tank = bench.tank()
    tank.set_pulser(Excitation(gain=gain), prf)
    cables = {key: options[key] for key in options.keys() & {"channel", "trigger"}}
    simulator = tank.serve("picoscope", **cables | (unit or {}))
    return tank, simulator, bench.connect("picoscope", simulator, record, **options)


def assert_true(tank, codes, record):
    """The echo has its true height, and its true time to within a quarter of a sample."""
    acoustics = Acoustics(Specimen(), Transducer(), noise=0)
    truths = np.array(
        [
            acoustics.trace(
                (0, 0, 0), record.delay + late / record.rate, 1 / record.rate, record.samples, tank.pulser
            )
            for late in np.linspace(-0.25, 0.25, 11)
        ]
    )
    peak = np.abs(truths).max()
    assert codes.dtype == np.int16 and peak > 0.05
    for volts in np.atleast_2d(codes * record.scale + record.offset):
        assert np.abs(volts - truths).max(axis=1).min() < 0.04 * peak + 256 * record.scale


@pytest.mark.parametrize(
    ("variant", "options", "rate", "full_scale"),
    [
        ("2206B", ON_B, 1 / 48e-9, 32512),
        ("2208B", ON_B, 1 / 48e-9, 32512),
        ("2405A", {"channel": 4, "trigger": "channel1"}, 1 / 48e-9, 32512),
        ("3206B", {}, 1 / 48e-9, 32512),
        ("3205MSO", ON_B, 1 / 48e-9, 32512),
        ("3406D", {"oversampling": 8}, 1 / 48e-9, 32512),
        ("4444", ON_B | {"bits": 14}, 25e6, 32767),
        ("4824", {"channel": 8, "trigger": "channel5"}, 20e6, 32767),
        ("5242D", {"bits": 16}, 1 / 48e-9, 32767),
        ("5444D", {"bits": 12, "trigger_slope": "falling"}, 1 / 48e-9, 32767),
        ("5444D", {}, 1 / 48e-9, 32512),
    ],
)
def test_volts_and_times_match_the_acoustics_on_every_family(bench, variant, options, rate, full_scale):
    tank, _, scope = ready(bench, {"variant": variant}, **options)
    assert f"PicoScope {variant}, serial SIM01/0001, firmware 1.7.5.0" in scope.identity
    record = scope.configure(replace(ECHO, range=0.7))
    assert record == scope.record() and record.rate == pytest.approx(rate)
    assert (record.clip, record.scale) == ((-full_scale, full_scale), 1 / full_scale)
    assert 0 <= ECHO.delay + 1e-12 - record.delay < 1 / record.rate
    assert_true(tank, scope.acquire(), record)
    scope.arm(4)
    until(lambda: scope.captured() == 4)
    caught = scope.read_segments()
    assert_true(tank, caught.samples, record)
    stamped = variant in ("3406D", "5242D", "5444D")
    assert caught.times == pytest.approx([0, 1e-3, 2e-3, 3e-3], abs=1e-7) if stamped else caught.times is None
    assert any("time stamps" in each for each in scope.limitations) != stamped


def test_a_window_may_start_before_the_trigger_or_be_slow(bench):
    _, _, scope = ready(bench)
    record = scope.configure(replace(ECHO, delay=-5e-6, duration=50e-6))
    assert height(scope.acquire(), record) == pytest.approx(0, abs=1e-3)
    for settings in (replace(ECHO, delay=-20e-6), replace(ECHO, rate=1e3, duration=0.01)):
        record = scope.configure(settings)
        assert 1 <= record.rate / settings.rate < 1.1 and scope.acquire().size == record.samples


def test_averages_take_one_run_and_one_transfer_of_just_the_window(bench):
    _, simulator, scope = ready(bench, gain=60, bits=12)
    noise = []
    for averages in (1, 16):
        record = scope.configure(replace(ECHO, delay=15e-6, duration=30e-6, range=0.2, averages=averages))
        scope.acquire()
        simulator.calls.clear()
        before = simulator._unit.transferred
        codes = scope.acquire()
        del simulator.calls["IsReady"]
        assert simulator.calls == {"RunBlock": 1, "GetValues" if averages == 1 else "GetValuesBulk": 1}
        assert (simulator._unit.transferred - before) / averages < 1.1 * 30e-6 / 16e-9
        assert (codes.min(), codes.max()) == record.clip
        noise.append(codes[:400].std())
    assert noise[0] / noise[1] == pytest.approx(4, rel=0.25)


def test_a_small_memory_takes_several_runs_and_gives_up_oversampling(bench):
    tank, simulator, scope = ready(bench, {"variant": "2405A"}, prf=5000.0, **ON_B)
    record = scope.configure(replace(ECHO, averages=50))
    assert scope.segment_limits().count == 39  # 48 kS, for two channels of 583 samples and 64 to spare
    assert_true(tank, scope.acquire(), record)
    assert simulator.calls["RunBlock"] == 2
    assert scope.configure(replace(ECHO, duration=1e-3)).samples == scope.acquire().size


def test_the_timeout_is_for_one_trigger_not_for_all_averages(bench):
    _, _, scope = ready(bench, prf=20.0)
    record = scope.configure(replace(ECHO, averages=16))
    scope._link.timeout = 0.5
    assert scope.acquire().size == record.samples


def test_a_capture_is_of_the_place_where_it_was_made_however_late_it_is_fetched(bench):
    tank, _, scope = ready(bench)
    record = scope.configure(replace(ECHO, delay=20e-6, duration=25e-6, averages=2))
    scope.capture_ascans()
    tank.place({"z": 0.01})
    assert height(scope.read_ascans()[0], record) == pytest.approx(0, abs=1e-3)
    with pytest.raises(InstrumentError, match="no capture"):
        scope.read_ascans()
    assert height(scope.acquire(), record) == pytest.approx(0.01, abs=1e-3)


def test_each_input_has_its_own_window_and_range(bench):
    tank, _, scope = ready(bench, {"inputs": {1: "echo", 3: "echo"}})
    records = scope.configure_inputs(
        {3: replace(ECHO, delay=30e-6, duration=15e-6, range=2), 1: ECHO, 4: ECHO}
    )
    assert [record.scale * 32512 for record in records] == pytest.approx([2, 1, 1])
    shot = scope.acquire_inputs()
    scope.arm(3)
    until(lambda: scope.captured() == 3)
    caught = scope.read_segments(needed=range(1, 9))
    assert not shot[2].any() and not caught.samples[0].any()
    for codes, segments, record in zip(shot[:2], (caught.samples, caught.others[0]), records, strict=False):
        assert_true(tank, codes, record)
        assert_true(tank, segments[1:], record)
    record = scope.configure(ECHO)
    assert_true(tank, scope.acquire(), record)


def test_an_overflow_is_saturation_even_if_the_codes_rest_short_of_full_scale(bench):
    _, _, scope = ready(bench, {"ceiling": 0.97, "inputs": {1: "echo", 2: "echo"}})
    records = scope.configure_inputs({1: ECHO, 2: replace(ECHO, range=0.02)})
    whole, clipped = scope.acquire_inputs()
    assert whole.max() < records[0].clip[1] and (clipped.min(), clipped.max()) == records[1].clip


def test_a_capture_that_is_ended_early_gives_what_was_caught_and_shows_a_missed_trigger(bench):
    tank, simulator, scope = ready(bench)
    record = scope.configure(ECHO)
    tank.set_pulser(Excitation(on=False))
    scope.arm(5)
    assert scope.read_segments().samples.shape == (0, record.samples)
    tank.set_pulser(Excitation(gain=14), 50.0)
    scope.arm(5000)
    until(scope.captured)
    simulator.inject(Fault("lost_trigger"))
    seen = scope.captured()
    until(lambda: scope.captured() > seen + 1)
    gaps = np.diff(scope.read_segments().times)
    assert np.sort(gaps) == pytest.approx([0.02] * (len(gaps) - 1) + [0.04], abs=1e-6)


@pytest.mark.parametrize(
    ("unit", "options", "changes", "key", "words"),
    [
        ({"variant": "2208B"}, {}, {}, "trigger", "no EXT input"),
        ({"variant": "4824"}, {}, {}, "trigger", "no EXT input"),
        ({"variant": "3205MSO"}, {}, {}, "trigger", "no EXT input"),
        ({"variant": "5242D", "trigger": "external"}, {"trigger": "channel3"}, {}, "trigger", "only 2"),
        ({"variant": "5242D", "channel": 1}, {"channel": 3}, {}, "channel", "no input 3"),
        ({"variant": "3406D"}, {"bits": 12}, {}, "bits", "must be 8"),
        ({}, ON_B | {"bits": 16}, {}, "bits", "2 channels"),
        ({}, {"bits": 16}, {"rate": 100e6}, "rate", "6.25e.07"),
        ({}, ON_B, {"rate": 1e9}, "rate", "5e.08"),
        ({}, {}, {"range": 30}, "range", "no range of 30 V"),
        ({}, {"trigger_level": 6}, {}, "trigger_level", "5 V"),
        ({"variant": "2405A"}, ON_B, {"duration": 0.01}, "duration", "more than can be held"),
        ({"adapter": False}, {"channel": 3}, {}, "channel", "mains adapter"),
    ],
)
def test_what_a_model_cannot_do_is_named(bench, unit, options, changes, key, words):
    _, _, scope = ready(bench, unit, **options)
    with pytest.raises(SettingError, match=words) as caught:
        scope.configure(replace(ECHO, **changes))
    assert caught.value.key == key
    with pytest.raises(InstrumentError, match="not set up"):
        scope.acquire()


def test_usb_power_and_a_usb_2_port_are_acknowledged_and_told(bench):
    tank, simulator, scope = ready(bench, {"adapter": False, "usb": 2})
    assert simulator.calls["ChangePowerSource"] == 2
    assert "USB power" in scope.limitations[-2] and "USB 2 port" in scope.limitations[-1]
    record = scope.configure(ECHO)
    assert_true(tank, scope.acquire(), record)


@pytest.mark.parametrize("kind", ["failed_call", "short_capture", "late", "power", "reset"])
def test_a_fault_while_segments_are_read_gives_whole_ones_or_an_error(bench, kind):
    tank, simulator, scope = ready(bench)
    record = scope.configure(ECHO)
    scope.arm(4)
    until(lambda: scope.captured() == 4)
    simulator.inject(Fault(kind, after=1, seconds=0.1))
    if kind in ("power", "reset"):
        with pytest.raises(
            ProtocolError if kind == "power" else Disconnected, match=r"power supply|USB cable"
        ):
            scope.read_segments()
    else:
        caught = scope.read_segments()
        assert len(caught.times) == 4
        assert_true(tank, caught.samples, record)
    if kind != "reset":
        assert_true(tank, scope.acquire(), record)
    scope.close()
    assert simulator.struck and simulator.calls["CloseUnit"] == 1


def test_transfers_that_stay_short_are_an_error(bench):
    _, simulator, scope = ready(bench)
    scope.configure(ECHO)
    simulator.inject(Fault("short_capture", count=99))
    with pytest.raises(ProtocolError, match=r"gave \d+ of \d+ samples"):
        scope.acquire()


def test_a_wait_for_a_trigger_ends_at_its_deadline_or_when_cancelled_and_stops_the_unit(bench):
    _, simulator, scope = ready(bench, {"trigger": "channel2"})
    scope.configure(ECHO)
    with when(lambda: simulator.calls["IsReady"], scope.cancel.set), pytest.raises(Cancelled):
        scope.acquire()
    assert not simulator._unit.run.running
    scope.cancel.clear()
    scope._link.timeout = 0.3
    with pytest.raises(InstrumentTimeout, match="pulser is on"):
        scope.acquire()
    assert not simulator._unit.run.running


def test_a_transcript_stands_in_for_the_library(bench, tmp_path):
    def session(scope):
        with scope:
            scope.configure(replace(ECHO, averages=3))
            return scope.acquire()

    live = session(ready(bench, record=tmp_path / "pico.jsonl")[2])
    np.testing.assert_array_equal(session(connect("picoscope", f"playback:{tmp_path / 'pico.jsonl'}")), live)


def test_a_unit_is_chosen_by_its_serial_number(bench):
    simulator = bench.tank().serve("picoscope")
    with pytest.raises(Disconnected, match=r"no PicoScope with the serial number 'AB1/2' was found.*2204A"):
        bench.connect("picoscope", simulator, serial="AB1/2")
    assert bench.connect("picoscope", simulator, serial="SIM01/0001").inputs == 4


def test_libraries_of_other_families_need_not_be_installed(bench, monkeypatch):
    simulator = bench.tank().serve("picoscope")
    monkeypatch.delattr(type(simulator), "ps2000aOpenUnit")
    bench.connect("picoscope", simulator).close()
    monkeypatch.delattr(type(simulator), "ps5000aOpenUnit")
    with pytest.raises(Disconnected, match="No usable library was found for ps2000a, ps5000a"):
        bench.connect("picoscope", simulator)


@pytest.mark.parametrize(("system", "file"), [("win32", "a.dll"), ("darwin", "a.dylib"), ("linux", "a.so")])
def test_a_missing_library_is_met_with_what_to_install(monkeypatch, system, file):
    from echotank.drivers._digitizers.picoscope import library

    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None)
    monkeypatch.setattr(library, "sys", type("System", (), {"platform": system}))
    with pytest.raises(Disconnected, match=f"not installed; install .*picotech.com.*ps5000{file}"):
        connect("picoscope", "usb")


def test_a_missing_pycosdk_is_met_with_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pycosdk.exceptions", None)
    with pytest.raises(Disconnected, match="pip install pycosdk"):
        connect("picoscope", "usb")
