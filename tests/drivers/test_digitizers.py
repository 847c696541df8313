"""What every digitizer does, against its simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest

from echotank.drivers import (
    Cancelled,
    DigitizerSettings,
    InstrumentError,
    InstrumentTimeout,
    ProtocolError,
    PulserSettings,
    SettingError,
)
from echotank.simulators import Acoustics, Fault, Specimen, Transducer
from support.bench import WINDOW, height
from support.signals import DIGITIZERS, SCOPES, SEGMENTED, firing, set_gain, window
from support.wire import interrupt, until, when

ODD = replace(WINDOW, delay=39.123e-6, duration=7.7e-6, rate=33e6, range=0.517)
FAST = replace(WINDOW, rate=200e6, averages=3)


@pytest.mark.parametrize(
    ("model", "settings", "wiring"),
    [
        *((model, window(model), {}) for model in DIGITIZERS),
        ("infiniivision", DigitizerSettings(), {"terminator": False}),
        ("infiniivision", ODD, {"memory": 100_000}),
        ("infiniivision", FAST, {"channel": 3, "trigger": "channel2"}),
        ("tektronix", ODD, {"trigger": "external"}),
        ("tektronix", replace(FAST, delay=35e-6, duration=9e-6), {"channel": 3, "trigger": "channel4"}),
        ("rigol", FAST, {"channel": 3, "trigger": "channel1"}),
        ("siglent", FAST, {"channel": 2, "trigger": "external"}),
        ("lecroy", replace(ODD, averages=3), {"channel": 3, "trigger": "channel4"}),
        ("micropulse", replace(ODD, averages=3), {"unit": "ltpa", "channel": 2}),
        ("micropulse", DigitizerSettings(rate=100e6), {}),
    ],
)
def test_volts_and_times_match_the_acoustics(bench, model, settings, wiring):
    tank = bench.tank()
    options = {key: wiring[key] for key in wiring.keys() & {"channel", "trigger"}}
    digitizer = firing(bench, tank, model, tank.serve(model, **wiring), gain=14, **options)
    record = digitizer.configure(settings)
    assert record == digitizer.record()
    assert record.rate >= settings.rate and record.clip[1] * record.scale >= settings.range
    assert settings.delay - 1 / record.rate < record.delay <= settings.delay + 1e-12
    assert record.delay + record.samples / record.rate >= settings.delay + settings.duration - 1e-10
    truth = Acoustics(Specimen(), Transducer(), noise=0).trace(
        (0, 0, 0), record.delay, 1 / record.rate, record.samples, replace(tank.pulser, on=True)
    )
    truth *= 32768 * record.scale / 2 if model == "micropulse" else 1  # its full scale is the receiver's 2 V
    for _ in range(2):
        codes = digitizer.acquire()
        assert codes.dtype == np.int16 and np.abs(truth).max() > 0.05
        assert np.abs(codes * record.scale + record.offset - truth).max() < 300 * record.scale


@pytest.mark.parametrize("model", DIGITIZERS)
def test_averaging_lowers_noise_and_keeps_every_sample_and_saturation(bench, model):
    digitizer = firing(bench, bench.tank(), model, gain=60)
    noise = []
    for averages in (1, 16):
        record = digitizer.configure(window(model, range=0.2, averages=averages))
        codes = digitizer.acquire()
        assert codes.size == record.samples and record.averages == averages
        assert codes.min() <= record.clip[0] and codes.max() >= record.clip[1]
        noise.append(codes[:500].std())
    assert noise[0] / noise[1] == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("model", DIGITIZERS)
def test_a_trace_belongs_to_the_position_at_the_time_of_the_call(bench, model):
    tank = bench.tank(20)
    axes = bench.connect("grbl", tank.serve("grbl"))
    simulator = tank.serve(model, **{"arming": 0.3} if model in SCOPES else {})
    digitizer = firing(bench, tank, model, simulator, timeout=0.3)
    record = digitizer.configure(window(model))
    axes.set_position({"Z": 0})
    for z in (0.0, 0.01, 0.005):
        axes.move_to({"Z": z})
        assert height(digitizer.acquire(), record) == pytest.approx(z, abs=1e-3)


@pytest.mark.parametrize("model", DIGITIZERS)
def test_the_echo_follows_the_pulser(bench, model):
    tank = bench.tank()
    digitizer = bench.connect(model, tank.serve(model), timeout=0.15)
    pulser = bench.connect("dpr300", tank.serve("dpr300")) if model in SCOPES else digitizer
    digitizer.configure(window(model))
    with pytest.raises(InstrumentTimeout if model in SCOPES else InstrumentError, match="pulser is on"):
        digitizer.acquire()
    pulser.set_enabled(True)
    quiet = np.linalg.norm(digitizer.acquire())
    pulser.configure(PulserSettings(gain=26))
    assert np.linalg.norm(digitizer.acquire()) / quiet == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("model", "knob"),
    [
        *(("infiniivision", k) for k in (":CHAN1:RANG 8", ":TIM:POS 41E-6", ":TIM:RANG 2E-4", "*RST")),
        *(("tektronix", k) for k in (":CH1:SCA 1", ":CH1:POS 1", ":HOR:DEL:TIM 41E-6", ":HOR:RECO 9E4")),
        *(("tektronix", k) for k in (":ACQ:MOD AVE", ":TRIG:A:MOD AUTO", ":DAT:ENC RIB", "*RST")),
        *(("rigol", k) for k in (":CHAN1:SCAL 1", ":TIM:OFFS 41E-6", ":TIM:SCAL 1E-3", "*RST")),
        *(("siglent", k) for k in (":CHAN1:OFFS 1", ":TIM:DEL 41E-6", ":TIM:SCAL 1E-3", "*RST")),
        *(("lecroy", k) for k in ("C1:VDIV 1", "TRDL -41E-6", "TDIV 1E-3", "*RST")),
    ],
)
def test_a_change_at_the_panel_is_never_passed_over(bench, model, knob):
    simulator = bench.tank().serve(model)
    scope = bench.connect(model, simulator, timeout=0.1 if knob == "*RST" else 5)
    record = scope.configure(WINDOW)
    simulator.panel(knob)
    try:
        assert scope.record() != record
    except ProtocolError as error:
        assert "set up" in str(error)
    with pytest.raises(InstrumentError):
        scope.acquire()


@pytest.mark.parametrize("model", DIGITIZERS)
def test_what_a_digitizer_cannot_do_is_named(bench, model):
    digitizer = firing(bench, bench.tank(), model)
    wrong = [
        ("rate", 1e10),
        ("range", 100),
        ("range", 0),
        ("duration", math.nan),
        ("averages", 0),
        ("delay", 9),
    ]
    wrong += [("duration", 0.1)] * (model != "infiniivision")
    wrong += [("delay", -1e-6), ("delay", 5e-3), ("averages", 257)] * (model == "micropulse")
    for key, value in wrong:
        with pytest.raises(SettingError) as caught:
            digitizer.configure(window(model, **{key: value}))
        assert caught.value.key == key
    assert digitizer.configure(window(model)).samples == digitizer.acquire().size


FOUND = {
    "rigol": {":TIM:SCAL": 5e-3, ":CHAN1:SCAL": 2, ":ACQ:TYPE": "AVER", ":TRIG:SWE": "NORM"},
    "siglent": {":TIM:SCAL": 5e-6, ":CHAN1:SCAL": 2, ":ACQ:TYPE": "PEAK", ":TRIG:MODE": "NORM"},
    "lecroy": {":TDIV": 5e-3, ":C1:VDIV": 2, ":CORD": "HI", ":CHDR": "LONG"},
    "infiniivision": {":TIM:RANG": 5e-3, ":CHAN1:RANG": 16, ":WAV:BYT": "MSBF", ":TRIG:SWE": "AUTO"},
    "tektronix": {":CH1:SCA": 2, ":ACQ:MOD": "AVE", ":HOR:MOD": "AUTO", ":HEAD": 1, ":ACQ:STOPA": "RUNST"},
}


@pytest.mark.parametrize("model", SCOPES)
@pytest.mark.parametrize("how", [Cancelled, KeyboardInterrupt])
def test_a_wait_for_a_trigger_can_be_interrupted_and_the_scope_is_restored(bench, monkeypatch, model, how):
    simulator = bench.tank().serve(model)
    simulator.panel(";".join(f"{header} {value}" for header, value in FOUND[model].items()))
    with bench.connect(model, simulator, timeout=600) as scope:
        scope.configure(WINDOW)
        simulator.inject(Fault("lost_trigger"))
        if how is KeyboardInterrupt:
            interrupt(monkeypatch, scope, lambda: simulator.struck)
        cancel = scope.cancel.set if how is Cancelled else lambda: None
        with when(lambda: simulator.struck, cancel), pytest.raises(how):
            scope.acquire()
    until(lambda: {header: simulator.setting(header) for header in FOUND[model]} == FOUND[model])


def capturing(bench, model):
    tank = bench.tank()
    simulator = tank.serve(model)
    digitizer = firing(bench, tank, model, simulator)
    return (
        tank,
        simulator,
        digitizer,
        digitizer.configure(window(model, delay=38e-6, duration=6e-6, averages=4)),
    )


@pytest.mark.parametrize("model", SEGMENTED)
def test_segments_are_fresh_single_firings_and_single_records_work_after_them(bench, model):
    tank, _, digitizer, record = capturing(bench, model)
    limits = digitizer.segment_limits()
    for gain, count in ((20, 5), (14, limits.count if limits.counts else 7)):
        set_gain(tank, digitizer, gain)
        digitizer.arm(count)
        until(lambda: digitizer.captured() >= 5)
        caught = digitizer.read_segments()
        assert 5 <= len(caught.samples) <= count and caught.samples.dtype == np.int16
        assert caught.times is None or np.diff(caught.times) == pytest.approx(1e-3)
        assert digitizer.record() == record
        single = digitizer.acquire()
        assert np.abs(caught.samples - single.astype(float)).max() < 0.12 * np.abs(single).max()


@pytest.mark.parametrize("model", SEGMENTED)
@pytest.mark.parametrize("kind", ["drop", "late", "split", "garble", "reset"])
def test_a_fault_during_a_capture_gives_whole_segments_or_an_error(bench, model, kind):
    _, simulator, digitizer, record = capturing(bench, model)
    single = digitizer.acquire().astype(float)
    digitizer.arm(8)
    until(lambda: digitizer.captured() == 8)
    if kind != "split":  # only now, because a busy computer makes a firing simulator slow to answer
        digitizer._link.timeout = 0.25
    simulator.inject(Fault(kind, after=2, seconds=0.3))
    try:
        caught = digitizer.read_segments()
    except InstrumentError:
        assert kind != "split" and (kind == "reset" or model == "micropulse")
    else:
        assert len(caught.samples) == 8 and np.abs(caught.samples - single).max() < 0.12 * single.max()
    digitizer.disarm()
    assert simulator.struck and (kind == "reset" or digitizer.record() == record)
