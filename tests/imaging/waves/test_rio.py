"""Radiation imaging operators on the interface of Raza et al., and against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from echotank.imaging import ImagingWarning, Layer, Medium, Model, Shot, ShotMigration, Timebase, WaveFocus
from echotank.imaging._waves.rio import Operator
from echotank.imaging._waves.stencil_kernels import radiate
from echotank.simulators import Block, FullWave, Region

# The shortest wavelength, at the pulse's -20 dB frequency, is 1 mm, and the field is 9 of them wide.
SPEED, FREQUENCY, WAVE, WIDTH = 1500.0, 1.5e6 / 2.21, 1e-3, 9e-3
RECEIVERS, RECORD = np.linspace(0, WIDTH, 81), Timebase(2e7, -2.5e-6, 300)
WATER = Model(Medium([Layer(SPEED)]))
FOCUS = WaveFocus(method="rio", frequency=FREQUENCY, z=(0, 0.8 * WIDTH), pixel=WIDTH / 80)


def depth(x):
    return WIDTH / 2 - np.maximum(x - WIDTH / 2, 0) / 2  # a slope of 26.6 degrees


def simulated(speed, density, **change):
    x = np.array([0, WIDTH / 2, WIDTH])
    beyond = Region((*zip(x, depth(x), strict=True), (WIDTH, WIDTH), (0, WIDTH)), speed, density)
    block = Block(extent=(0, WIDTH), thickness=0.6 * WIDTH, speed=SPEED, density=1000.0, regions=(beyond,))
    block = replace(block, **{"wave": "acoustic", "free": (), "frequency": FREQUENCY} | change)
    traces = FullWave(block).shot(WIDTH / 2, RECEIVERS, RECORD.delay, 1 / RECORD.rate, RECORD.samples)
    return Shot(-3e4 * traces, RECORD, WIDTH / 2, RECEIVERS)


def imaged(shot, model=WATER, **change):
    migration = ShotMigration(model, replace(FOCUS, **change), RECORD, (0, WIDTH))
    stack = migration.migrate(shot)
    return migration.interface(stack), migration.images(stack)


@pytest.mark.parametrize("speed", [2000.0, SPEED], ids=["speed and density", "density alone"])
def test_the_interface_is_within_the_papers_error(speed):
    found, images = imaged(simulated(speed, 2000.0), far_speed=speed, density_ratio=2.0)
    assert np.abs(found - depth(RECEIVERS))[10:71].max() < 0.6 * WAVE
    assert np.median(np.abs(found - depth(RECEIVERS))[10:71]) < 0.05 * WAVE
    column = images["rio-average"].envelope[30]
    assert column[39:42].min() < 0.25 * column[25]


def test_shear_under_a_free_top_with_the_contrast_from_the_model():
    layers = Layer(SPEED, 1.0, density=1000.0), Layer(2000.0, density=2000.0)
    model = Model(Medium(layers), wave="sh", free=["top"])
    found, images = imaged(simulated(2000.0, 2000.0, wave="sh", free=("top",)), model)
    assert np.abs(found - depth(RECEIVERS))[25:65].max() < 0.2 * WAVE
    column = images["rio-average"].envelope[30]
    assert column[39:42].min() < 0.5 * column[25]


def test_the_right_normal_deepens_the_valley():
    shot, valleys = simulated(2000.0, 2000.0), []
    for normal in (math.atan(0.5), -math.atan(0.5)):
        column = imaged(shot, far_speed=2000.0, density_ratio=2.0, normal=normal)[1]["rio-average"].envelope[
            54
        ]
        valleys.append(column[32:35].min() / column[20:46].max())
    assert valleys[0] < 0.75 * valleys[1]


def test_nothing_is_picked_where_there_is_no_interface():
    assert np.isnan(imaged(simulated(SPEED, 1000.0), density_ratio=2.0)[0]).all()


def test_the_operator_is_equation_8():
    speed, gamma, angle, curvature, step, dt = 2.0, 3.0, 0.4, 0.7, 0.05, 0.004
    kx, kz, w = 3.0, 5.0, 7.0
    x, z = np.meshgrid(*2 * [step * np.arange(32)], indexing="ij")
    phase = [w * t - kx * x - kz * z for t in (dt, 0, -dt)]
    factors, work = (
        Operator(speed, gamma, angle, curvature, False).factors(step, dt),
        np.zeros((3, 32, 32), "f4"),
    )
    radiate(*np.cos(phase).astype(np.float32), factors, work[:2], work[2])
    found = work[2] / dt**2
    along, across = kx * math.sin(angle) + kz * math.cos(angle), kx * math.cos(angle) - kz * math.sin(angle)
    wanted = (speed * gamma * along * w - w**2 + speed**2 / 2 * across**2) * np.cos(phase[1])
    wanted -= speed**2 / 2 * (1 - gamma) * curvature * along * np.sin(phase[1])
    np.testing.assert_allclose(found[4:-4, 4:-4], wanted[4:-4, 4:-4], atol=0.2)


def test_what_it_cannot_use_is_named():
    noise = Shot(np.random.default_rng(0).standard_normal((81, 300)), RECORD, WIDTH / 2, RECEIVERS)
    with pytest.raises(ValueError, match="contrast"):
        imaged(noise)
    with pytest.raises(ValueError, match="free top"):
        imaged(noise, replace(WATER, free=["top"]), density_ratio=2.0)
    with pytest.raises(ValueError, match="direct wave"):
        imaged(replace(noise, timebase=Timebase(2e7, 6e-6, 300)), density_ratio=2.0)
    with pytest.warns(ImagingWarning, match="not like the assumed pulse"):
        imaged(noise, density_ratio=2.0)
