"""Reverse time migration of closed-form, simulated and measured shots."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy

from echotank.imaging import (
    CONDITIONS,
    Circle,
    Layer,
    Medium,
    Model,
    Reference,
    Shot,
    ShotMigration,
    Timebase,
    WaveFocus,
    bandpass,
    migrate_shots,
)
from echotank.imaging._waves import field, rtm, signals
from echotank.imaging._waves.resolved import Plan
from echotank.simulators import Block, FullWave
from support.waves import line_source, misfit

SPEED, FREQUENCY, WAVE = 1000.0, 1e5, 0.01
UNIFORM = Model(Medium([Layer(SPEED)]))
NARROW = replace(UNIFORM, extent=(0.0, 0.06), free=("left", "right"))
RECORD = Timebase(1e6, -2e-5, 170)
PLACES, POINT = np.linspace(0, 0.06, 16), 0.041 + 0.033j
FOCUS = WaveFocus(frequency=FREQUENCY, x=(0.01, 0.06), z=(0.01, 0.05), pixel=2.5e-4)


def point_shot(source, timebase=RECORD, delay=0.0):
    paths = abs(POINT - source) + abs(POINT - PLACES)
    return Shot(line_source(paths, timebase.times - delay, SPEED, FREQUENCY), timebase, source, PLACES)


def peak(image, around=0j, within=np.inf):
    places = image.x[:, None] + 1j * image.z
    return places.flat[np.argmax(image.envelope * (abs(places - around) < within))]


def prepared(focus=FOCUS, timebase=RECORD, model=UNIFORM):
    return ShotMigration(model, focus, timebase, (0.0, 0.06))


def test_the_conditions_focus_a_point_and_are_the_same_alone():
    shots = [point_shot(source) for source in PLACES[::5]]
    together = migrate_shots(shots, model=UNIFORM, focus=replace(FOCUS, conditions=CONDITIONS[::-1]))
    assert tuple(together) == CONDITIONS[::-1]
    for name in set(CONDITIONS) - {"receiver-illumination"}:  # which divides by the very focus of R
        assert abs(peak(together[name]) - POINT) < WAVE / 8, name
    for name in ("cross-correlation", "decomposition-combined"):
        alone = migrate_shots(shots, model=UNIFORM, focus=replace(FOCUS, conditions=(name,)))[name]
        assert misfit(alone.envelope.ravel(), together[name].envelope.ravel()) < 0.01


def test_the_conditions_follow_their_equations():
    """Against the analytic fields of one source and one receiver, at the scatterer."""
    focus = replace(FOCUS, conditions=CONDITIONS, band=(5e3, 3e5), mute=False, high_pass=0, stabiliser=1e-6)
    one = point_shot(0.01)
    migration = prepared(focus)
    images = migration.images(migration.migrate(Shot(one.traces[-1:], RECORD, 0.01, PLACES[-1:])))
    found = {name: image.envelope[124, 92] for name, image in images.items()}

    f = np.arange(1, 340) * 1e3
    pulse = 2 / np.sqrt(np.pi) * f**2 / FREQUENCY**3 * np.exp(-((f / FREQUENCY) ** 2))
    there, back = abs(POINT - 0.01), abs(POINT - 0.06)
    green = {r: scipy.special.hankel2(0, 2 * np.pi * f * r / SPEED) / 4j for r in (there, back, there + back)}
    s, r = pulse * green[there], pulse * green[there + back] * green[back].conj()
    product = abs(np.vdot(s, r))
    assert found["source-illumination"] == pytest.approx(product / np.vdot(s, s).real, rel=0.06)
    assert found["receiver-illumination"] == pytest.approx(product / np.vdot(r, r).real, rel=0.06)
    for name in ("decomposition-z", "decomposition-x"):  # S goes down and right, and R up and right
        share = found[name] / found["cross-correlation"]
        assert share == pytest.approx(float(name.endswith("z")), abs=0.1)


def test_a_stack_adds_and_subtracts_and_the_job_travels():
    migration = prepared(replace(FOCUS, conditions=("deconvolution", "receiver-illumination")))
    good, bad = migration.migrate(point_shot(0.0)), migration.migrate(point_shot(0.06, delay=1e-5))
    assert {term.dtype for term in good.values()} == {np.dtype(np.float32)}
    stack = {name: good[name].astype(float) + bad[name] - bad[name] for name in good}
    for name, image in migration.images(stack).items():
        assert misfit(image.envelope.ravel(), migration.images(good)[name].envelope.ravel()) < 1e-5
    np.testing.assert_allclose(migration.x, 0.01 + 2.5e-4 * np.arange(201))
    assert not migration.images({})["deconvolution"].envelope.any()
    dead = migration.migrate(Shot(np.full((16, 170), 7, np.int16), RECORD, 0.0, PLACES))
    assert not any(term.any() for term in dead.values())

    packed = pickle.dumps(migration)
    assert len(packed) < 10_000
    for name, term in pickle.loads(packed).migrate(point_shot(0.0)).items():
        np.testing.assert_array_equal(term, good[name])


def test_a_late_record_and_a_late_pulse_leave_the_point_in_place():
    late = Timebase(7e5, 6.1e-5, 80)
    shots = [point_shot(source, late, delay=1.5e-5) for source in PLACES[::5]]
    squared = (np.pi * FREQUENCY * (np.arange(80) / 2e6 - 1.5e-5)) ** 2
    reference = Reference((1 - 2 * squared) * np.exp(-squared), 2e6, 0.0)
    for change in ({"pulse_delay": 1.5e-5}, {"reference": reference}):
        (image,) = migrate_shots(shots, model=UNIFORM, focus=replace(FOCUS, **change)).values()
        assert abs(peak(image) - POINT) < WAVE / 8


def test_a_point_source_is_corrected_to_a_line_source():
    plan = Plan(UNIFORM, replace(FOCUS, line_source=True), RECORD, (0.0, 0.06))
    squared = (np.pi * FREQUENCY * (RECORD.times - 0.08 / SPEED)) ** 2
    point = bandpass([(1 - 2 * squared) * np.exp(-squared) / (4 * np.pi * 0.08)], RECORD, plan.band)
    line = bandpass(line_source([0.08], RECORD.times, SPEED, FREQUENCY), RECORD, plan.band)
    assert misfit(signals.as_from_line(plan, point, RECORD), line) < 0.05


def test_memory_does_not_follow_the_history(monkeypatch):
    model = Model(Medium([Layer(SPEED, 0.1)]), free=["top", "bottom"])
    focus = WaveFocus(frequency=FREQUENCY, conditions=("deconvolution",))
    timebase = Timebase(1e6, 0.0, 800)
    shot = Shot(np.random.default_rng(0).standard_normal((2, 800)), timebase, 0.0, [0.02, 0.03])
    migration = prepared(focus, timebase, model)
    whole = migration.migrate(shot)["deconvolution"]
    history = 2 * whole[0].nbytes * migration._plan.steps
    monkeypatch.setattr(field, "HISTORY", 2e5)
    monkeypatch.setattr(rtm, "SPECTRA", 2e6)
    tracemalloc.start()
    try:
        bounded = migration.migrate(shot)["deconvolution"]
        assert tracemalloc.get_traced_memory()[1] < history / 4
    finally:
        tracemalloc.stop()
    assert misfit(bounded.ravel(), whole.ravel()) < 1e-4


@pytest.fixture(scope="module")
def polyamide():
    """The paper's block, with its six middle shots and half its record."""
    specimen, timebase = FullWave(Block(resolution=12)), Timebase(5e5, -4e-5, 320)
    receivers, shots = 0.06 + 0.02 * np.arange(45), []
    for source in (0.3, 0.38, 0.46):
        traces = specimen.shot(source, receivers, timebase.delay, 1 / timebase.rate, timebase.samples)
        shots += [
            Shot(traces, timebase, source, receivers),
            Shot(traces, timebase, 1 - source, 1 - receivers),
        ]
    model = Model(
        Medium([Layer(1150.0, 0.3)]), extent=(0, 1), free=["top", "bottom", "left", "right"], wave="sh"
    )
    focus = WaveFocus(frequency=5e4, conditions=CONDITIONS, x=(0.36, 0.64), z=(0, 0.14), pixel=5e-4)
    return lambda **change: migrate_shots(shots, model=model, focus=replace(focus, **change))


def test_the_top_of_the_void_is_within_a_quarter_wavelength(polyamide):
    for name, image in polyamide().items():
        column = image.envelope[280] * (abs(image.z - 0.075) < 0.023)
        assert image.z[column.argmax()] == pytest.approx(0.075, abs=0.023 / 4), name


def test_illumination_lowers_the_artefact_and_deconvolution_sharpens_the_void(polyamide):
    artefact, thickness = {}, {}
    for name, image in polyamide(conditions=CONDITIONS[:4], mute=False, band=(8e3, 1e5)).items():
        rays = np.outer(np.exp(1j * np.radians(np.arange(-135, -44, 5))), np.arange(10, 100))
        across = scipy.ndimage.map_coordinates(image.envelope, [280 + rays.real, 200 + rays.imag]).mean(
            axis=0
        )
        artefact[name] = np.sqrt(np.mean(image.envelope[:, image.z < 0.023] ** 2)) / across.max()
        thickness[name] = np.sum(across > across.max() / 2)
    assert max(artefact[name] for name in CONDITIONS[1:3]) < 0.6 * artefact["cross-correlation"]
    assert thickness["deconvolution"] < 0.85 * thickness["cross-correlation"]


@pytest.mark.parametrize(
    ("name", "flaw", "wall"),
    [("contact_notch_aluminium.mat", 6.6 + 19.5j, 40.7), ("exp_data.mat7.mat", -2.0 + 20.0j, 41.2)],
)
def test_defaults_find_the_flaw_in_a_measured_frame(measured, name, flaw, wall):
    frame = scipy.io.loadmat(measured(name), simplify_cells=True)["exp_data"]
    times, x = frame["time"], frame["array"]["el_xc"]
    tx, rx = frame["tx"].astype(int) - 1, frame["rx"].astype(int) - 1
    traces = np.zeros((64, 64, times.size), np.float32)
    traces[rx, tx] = traces[tx, rx] = frame["time_data"].T
    timebase = Timebase(1 / (times[1] - times[0]), times[0], times.size)
    shots = [Shot(traces[k], timebase, x[k], x) for k in range(5, 64, 13)]
    focus = WaveFocus(frequency=float(frame["array"]["centre_freq"]), z=(0, 0.045))
    (image,) = migrate_shots(shots, model=Model(Medium([Layer(6300.0)])), focus=focus).values()
    above = replace(image, envelope=image.envelope * (image.z < 0.037))
    assert abs(peak(above) * 1e3 - flaw) < 1
    assert peak(image, 0.041j, 0.004).imag * 1e3 == pytest.approx(wall, abs=0.5)


@pytest.mark.parametrize("line_source", [False, True])
def test_defaults_find_both_reflectors_in_concrete(measured, line_source):
    pairs = np.fromfile(measured("JAB4.lbv"), ">i2", offset=128).reshape(66, 2048)
    traces, x = np.zeros((12, 12, 2048), np.int16), 0.03 * (np.arange(12) - 5.5)
    traces[np.triu_indices(12, 1)] = pairs
    traces += traces.transpose(1, 0, 2)
    shots = [Shot(traces[k], Timebase(1e6, -2e-5, 2048), x[k], x) for k in range(12)]
    model = Model(Medium([Layer(2344.0)]), wave="sh", free=["top"])
    (image,) = migrate_shots(
        shots, model=model, focus=WaveFocus(frequency=5e4, line_source=line_source)
    ).values()
    for side, reflector in ((image.x < -0.03, -0.110 + 0.09j), (image.x > -0.03, 0.038 + 0.09j)):
        half = replace(image, envelope=image.envelope * side[:, None])
        assert abs(peak(half) - reflector) < 2344 / 5e4 / 2


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: WaveFocus(frequency=1e5, conditions=("kirchhoff",)), "choose from cross-correlation"),
        (lambda: WaveFocus(frequency=1e5, mute=-1e-6), "mute"),
        (lambda: WaveFocus(frequency=1e5, z=(0.02, 0.01)), "the lower first"),
        (lambda: Circle(0, 0, 0.01), "either a void"),
        (lambda: Model(UNIFORM.medium, free=["bottom"]), "thickness"),
        (lambda: Model(UNIFORM.medium, free=["left"]), "extent"),
        (lambda: Model(UNIFORM.medium, shapes=[Circle(0, 0, 1, density=1.0)]), "layer 1 has no density"),
        (lambda: Model.from_array([[np.nan]], 1e-3), "finite"),
        (lambda: Shot(np.zeros((3, 170)), RECORD, 0.0, [0.0]), "one trace per receiver"),
        (lambda: prepared(replace(FOCUS, z=(0, 500), pixel=0.1)), "smaller range"),
        (lambda: prepared(replace(FOCUS, pixel=1e-7)), "larger pixel"),
        (lambda: prepared(replace(FOCUS, band=(2e5, 3e5))), "outside the band"),
        (lambda: prepared(model=replace(UNIFORM, extent=(0.01, 1), free=["left"])), "beyond a free end"),
        (lambda: prepared().migrate(point_shot(0.08)), "outside the span"),
        (lambda: prepared().migrate(Shot(np.full((1, 170), np.nan), RECORD, 0.0, [0.0])), "NaN"),
        (
            lambda: prepared(replace(FOCUS, band=(1e3, 1e4), frequency=5e3), model=NARROW),
            "narrower than 8 cells",
        ),
        (lambda: prepared().interface({}), "only rio"),
        (lambda: migrate_shots([], model=UNIFORM, focus=FOCUS), "no shots"),
    ],
)
def test_bad_input_is_refused_with_its_cause(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
