"""The migration's finite differences against closed forms."""

import re

import numpy as np
import pytest

from echotank.imaging import (
    Circle,
    Layer,
    Medium,
    Model,
    Polygon,
    Rectangle,
    ShotMigration,
    Timebase,
    WaveFocus,
)
from echotank.imaging._waves import field, signals
from echotank.imaging._waves.field import Wavefield
from echotank.imaging._waves.grid import sinc_weights
from echotank.imaging._waves.resolved import Plan
from support.waves import line_source, misfit

SPEED, FREQUENCY = 1000.0, 1e5
RECORD = Timebase(1e6, -2e-5, 250)
UNIFORM = Medium([Layer(SPEED)])
SOURCE = 0.0204


def planned(model, **focus):
    focus = {"frequency": FREQUENCY, "band": (5e3, 3.5e5), "x": (0.0, 0.16), "z": (0.0, 0.12)} | focus
    return Plan(model, WaveFocus(**focus), RECORD, (SOURCE, SOURCE))


def record(plan, points):
    """The field at points x + iz, in continuous time again."""
    grid, dt = plan.grid, plan.grid.time_step
    wave = Wavefield(grid, np.array([SOURCE]), signals.pulse(plan))
    rows, across = sinc_weights(grid.rows_at(points.real))
    columns, down = sinc_weights((points.imag - grid.z[0]) / grid.step)
    traces = []
    for step in range(plan.steps):
        wave.advance_to(step)
        traces.append(
            np.einsum("pij,pi,pj->p", wave.values[rows[:, :, None], columns[:, None]], across, down)
        )
    f = np.fft.rfftfreq(512, 1e-6)[:200]
    turns = np.exp(-2j * np.outer(np.arange(plan.steps), np.arcsin(np.pi * f * dt)))
    spectra = np.array(traces).T @ turns * np.exp(2j * np.pi * f * (RECORD.delay - plan.start))
    return np.fft.irfft(spectra * dt * 1e6, 512)[:, : RECORD.samples - 10]


def response(distances):
    return line_source(distances, RECORD.times[:-10], SPEED, FREQUENCY)


def test_matches_the_analytic_response_on_the_grid_it_chooses():
    points = np.array([0.02 + 0.01j, 0.0713 + 0.0452j, 0.0 + 0.118j, 0.159 + 0.119j, 0.06, 0.159])
    assert misfit(record(planned(Model(UNIFORM)), points), response(points - SOURCE)) < 0.02


@pytest.mark.parametrize(("wave", "sign"), [("acoustic", -1), ("sh", 1)])
@pytest.mark.parametrize("wall", ["left", "right", "bottom", "void"])
def test_air_mirrors_the_source(wave, sign, wall):
    medium, points = Medium([Layer(SPEED, 0.05)]), np.array([0.01 + 0.02j, 0.05 + 0.04j])
    sides = {"shapes": [Rectangle((-1, 1), (0.05, 1), void=True)]} if wall == "void" else {"free": [wall]}
    plan = planned(Model(medium, extent=(0.0, 0.07), wave=wave, **sides), x=(0.0, 0.07), z=(0.0, 0.06))
    image = {"left": -SOURCE, "right": 0.14 - SOURCE}.get(wall, SOURCE + 0.1j)
    assert misfit(record(plan, points), response(points - SOURCE) + sign * response(points - image)) < 0.02


def test_a_free_top_doubles_shear_and_turns_pressure_into_a_dipole():
    points = np.array([0.02 + 0.05j, 0.1 + 0.03j])
    plan = planned(Model(UNIFORM, free=["top"], wave="sh"), z=(0.0, 0.06))
    assert misfit(record(plan, points), 2 * response(points - SOURCE)) < 0.02
    plan = planned(Model(UNIFORM, free=["top"]), z=(0.0, 0.06))
    slope = (response(points - SOURCE - 1e-5j) - response(points - SOURCE + 1e-5j)) / 2e-5
    assert misfit(record(plan, points), 2 * plan.grid.step * slope) < 0.02


@pytest.mark.parametrize(("wave", "sign"), [("acoustic", 1), ("sh", -1)])
@pytest.mark.parametrize(("speed", "density"), [(1000.0, 3000.0), (1300.0, 1000.0), (1300.0, 2000.0)])
def test_a_step_gives_the_textbook_reflection_coefficient(wave, sign, speed, density):
    medium = Medium([Layer(SPEED, 0.05, density=1000.0), Layer(speed, density=density)])
    plan = planned(Model(medium, wave=wave), x=(0.01, 0.03), z=(0.0, 0.06), grid_step=1 / 3000)
    point = np.array([SOURCE + 0.02j])
    echo, perfect = record(plan, point) - response([0.02]), response([0.08])
    ratio = speed * density / 1e6
    assert np.sum(echo * perfect) / np.sum(perfect**2) == pytest.approx(
        sign * (ratio - 1) / (ratio + 1), rel=0.02
    )


@pytest.mark.parametrize("wave", ["acoustic", "sh"])
@pytest.mark.parametrize("free", [(), ("top", "bottom", "left", "right")], ids=["open", "closed"])
def test_stays_stable_in_a_rough_model(wave, free):
    rng = np.random.default_rng(1)
    speed = rng.choice([0, 1000, 1500, 6000], (12, 12), p=[0.1, 0.3, 0.3, 0.3])
    speed[3:8, 0] = 1000
    model = Model.from_array(speed, 0.004, density=10 ** rng.uniform(2, 4, speed.shape), free=free, wave=wave)
    plan = planned(model, band=None, x=None, z=(0.0, 0.048))
    wavefield, levels = Wavefield(plan.grid, np.array([SOURCE]), signals.pulse(plan)), []
    for step in range(100, 15_001, 100):
        wavefield.advance_to(step)
        levels.append(np.abs(wavefield.values).max())
    assert 0 < max(levels[100:]) < 3 * max(levels[:50])


def test_shapes_and_an_array_describe_the_same_model():
    x, z = np.meshgrid(*(np.arange(n) * 1e-4 + 5e-5 for n in (600, 400)), indexing="ij")
    speed = np.where(np.hypot(x - 0.02, z - 0.02) < 0.006, 0, np.where(z > 0.05 - x / 2, 1400, SPEED))
    wedge = Polygon([(-1, 0.55), (1, -0.45), (1, 1)], speed=1400.0)
    shaped = Model(UNIFORM, shapes=[wedge, Circle(0.02, 0.02, 0.012, void=True)], extent=(0.0, 0.06))
    first, second = (
        record(planned(model, x=None, z=(0.0, 0.037)), np.array([0.04 + 0.005j]))
        for model in (shaped, Model.from_array(speed, 1e-4))
    )
    assert misfit(first, second) < 0.05 < misfit(first, response([0.04 + 0.005j - SOURCE])) / 4


def test_checkpoints_give_back_the_very_same_history(monkeypatch):
    plan = planned(Model(UNIFORM), band=None, z=(0.0, 0.03))
    steps = range(0, 401, 2)

    def history():
        wave = Wavefield(plan.grid, np.array([SOURCE]), signals.pulse(plan))
        return np.array([snapshot.copy() for snapshot in wave.backwards(steps, plan.window)])

    whole = history()
    monkeypatch.setattr(field, "HISTORY", 1)
    assert whole.any() and len(whole) == len(steps)
    np.testing.assert_array_equal(history(), whole)


@pytest.mark.parametrize(("name", "value", "unit"), [("time_step", 1e-6, 1), ("grid_step", 0.003, 1e-3)])
def test_an_unstable_or_dispersive_choice_is_refused_with_the_limit(name, value, unit):
    def prepare(value):
        return ShotMigration(
            Model(UNIFORM), WaveFocus(frequency=FREQUENCY, **{name: value}), RECORD, (0, 0.1)
        )

    with pytest.raises(ValueError, match=r"unstable|dispersive") as refusal:
        prepare(value)
    limit = float(re.search(r"limit is (\S+)", str(refusal.value))[1]) * unit
    assert getattr(prepare(0.999 * limit), name) == 0.999 * limit
    with pytest.raises(ValueError, match="limit"):
        prepare(1.001 * limit)
