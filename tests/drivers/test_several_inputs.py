"""Several inputs of one firing, on every scope."""

from dataclasses import replace

import numpy as np
import pytest

from echotank.drivers import DigitizerSettings, ProtocolError, SettingError, SeveralInputs, connect
from echotank.simulators import Acoustics, Excitation, Specimen, Transducer
from support.signals import SCOPES
from support.wire import Script, until

WIDE = DigitizerSettings(delay=38e-6, duration=9e-6, rate=25e6, range=2.0)
LATE = replace(WIDE, delay=45.013e-6, duration=18e-6, range=0.2)
TWICE = {1: "echo", 3: "echo"}


def ready(bench, model, inputs=TWICE, record=None, **options):
    tank = bench.tank()
    tank.set_pulser(Excitation(gain=20), 500.0)
    unit = tank.serve(model, inputs=inputs)
    return tank, unit, bench.connect(model, unit, record, **options)


def assert_true(tank, codes, record):
    truth = Acoustics(Specimen(), Transducer(), noise=0).trace(
        (0, 0, 0), record.delay, 1 / record.rate, record.samples, replace(tank.pulser, on=True)
    )
    assert np.abs(truth).max() > 1500 * record.scale
    assert np.abs(codes * record.scale + record.offset - truth).max() < 500 * record.scale


def before(monkeypatch, unit, header, action):
    """Do ``action`` once, just before the simulator obeys ``header`` for input 3."""
    execute, actions = unit._execute, [action]

    def obey(sent, argument):
        if sent.startswith(header) and argument.endswith("3") and actions:
            actions.pop()(execute)
        return execute(sent, argument)

    monkeypatch.setattr(unit, "_execute", obey)
    return actions


@pytest.mark.parametrize(
    ("model", "options"), [*((model, {}) for model in SCOPES), ("infiniivision", {"transfer": "all"})]
)
def test_each_input_has_its_own_window_and_range_in_shots_and_segments(bench, model, options):
    tank, _, scope = ready(bench, model, **options)
    wanted = {3: replace(LATE, averages=2), 1: replace(WIDE, averages=2)}
    records = scope.configure_inputs(wanted)
    assert isinstance(scope, SeveralInputs) and scope.inputs == 4
    assert scope.records() == records and scope.record() == records[0]
    for settings, record in zip(wanted.values(), records, strict=True):
        assert 0 <= settings.delay + 1e-12 - record.delay < 1 / record.rate
        assert record.samples / record.rate == pytest.approx(settings.duration, abs=2 / record.rate)
        assert 1 <= record.clip[1] * record.scale / settings.range < 1.4
    for codes, record in zip(scope.acquire_inputs(), records, strict=True):
        assert_true(tank, codes, record)
    if model == "rigol":  # which has no segments
        return
    scope.arm(3)
    until(lambda: scope.captured() == 3)
    caught = scope.read_segments()
    for samples, record in zip((caught.samples, *caught.others), records, strict=True):
        assert samples.shape == (3, record.samples)
        assert_true(tank, samples, record)
    assert scope.records() == records
    assert_true(tank, scope.acquire(), records[0])


@pytest.mark.parametrize("model", SCOPES)
def test_one_input_clips_alone_and_one_with_no_cable_is_silent(bench, model):
    _, _, scope = ready(bench, model)
    records = scope.configure_inputs({1: WIDE, 3: replace(WIDE, range=0.02), 4: WIDE})
    whole, clipped, silent = scope.acquire_inputs()
    assert 0 < whole.max() < records[0].clip[1]
    assert (clipped.min(), clipped.max()) == records[1].clip
    assert not silent.any()


@pytest.mark.parametrize(
    ("model", "choice", "start"),
    [
        ("infiniivision", ":WAV:SOUR", (":SING", "")),
        ("tektronix", ":DAT:SOU", (":ACQ:STATE", "1")),
        ("rigol", ":WAV:SOUR", (":SING", "")),
        ("siglent", ":WAV:SOUR", (":TRIG:MODE", "SING")),
    ],
)
def test_inputs_are_never_of_two_firings(bench, monkeypatch, model, choice, start):
    """Somebody presses Single between the two transfers, after the gain has changed."""
    tank, unit, scope = ready(bench, model, timeout=0.5)
    scope.configure_inputs({1: WIDE, 3: WIDE})

    def disturb(execute):
        tank.set_pulser(Excitation(gain=10), 500.0)
        execute(*start)

    pending = before(monkeypatch, unit, choice, disturb)
    first, second = scope.acquire_inputs()
    assert not pending
    assert first.max() == pytest.approx(second.max(), rel=0.15)


@pytest.mark.parametrize(
    ("model", "knob"),
    [
        *(("infiniivision", knob) for knob in (":CHAN3:INV 1", ":CHAN3:RANG 8")),
        *(("tektronix", knob) for knob in (":CH3:INV 1", ":CH3:SCA 1")),
    ],
)
def test_a_knob_of_the_second_input_is_noticed(bench, model, knob):
    _, unit, scope = ready(bench, model)
    records = scope.configure_inputs({1: WIDE, 3: LATE})
    unit.panel(knob)
    if "INV" in knob:
        with pytest.raises(ProtocolError, match="3:INV"):
            scope.records()
    else:
        assert scope.records()[0] == records[0] and scope.records()[1] != records[1]
        with pytest.raises(ProtocolError, match="changed"):
            scope.acquire_inputs()


@pytest.mark.parametrize("model", SCOPES)
def test_what_cannot_be_recorded_is_refused_by_name(bench, model):
    _, _, scope = ready(bench, model, trigger="channel2")
    for wanted, key, words in [
        ({1: WIDE, 2: WIDE}, "inputs[2]", "input 2 is the scope's trigger"),
        ({1: WIDE, 5: WIDE}, "inputs[5]", "no input 5; it has 1 to 4"),
        ({1: WIDE, 3: replace(WIDE, range=900)}, "inputs[3].range", "scope"),
        ({1: WIDE, 3: replace(WIDE, rate=1e6)}, "rate", "the same for all"),
    ]:
        with pytest.raises(SettingError, match=words) as refusal:
            scope.configure_inputs(wanted)
        assert refusal.value.key == key


@pytest.mark.parametrize(
    ("identity", "inputs"),
    [("DSO-X 2002A", 2), ("MSO-X 3104T", 4), ("EDUX1052G", 2), ("DSOX1204A", 4), ("EDU-X 1002A", 2)],
)
def test_an_infiniivision_has_the_inputs_that_its_name_says(identity, inputs):
    named = (b"*IDN?\n", f"KEYSIGHT TECHNOLOGIES,{identity},CN1,02.43\n".encode())
    with connect("infiniivision", Script(named, named, *2 * [(b":OPER:COND?\n", b"+0\n")])) as scope:
        assert scope.inputs == inputs


@pytest.mark.parametrize(("model", "shown"), [("infiniivision", ":CHAN3:DISP"), ("tektronix", ":SEL:CH3")])
def test_the_inputs_are_left_as_found_and_the_session_plays_back(bench, tmp_path, model, shown):
    _, unit, scope = ready(bench, model, record=tmp_path / "wire.jsonl")
    records = scope.configure_inputs({1: WIDE, 3: LATE})
    live = scope.acquire_inputs()
    assert unit.setting(shown) == 1
    scope.close()
    assert unit.setting(shown) == 0
    again = bench.connect(model, f"playback:{tmp_path / 'wire.jsonl'}")
    assert again.configure_inputs({1: WIDE, 3: LATE}) == records
    assert all(map(np.array_equal, again.acquire_inputs(), live))
