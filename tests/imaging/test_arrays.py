"""The four array methods against slow sums, points at known places, measured frames and PyMUST."""

from dataclasses import replace

import numpy as np
import pytest

from echotank.imaging import (
    ArrayFocuser,
    Focus,
    ImagingWarning,
    Layer,
    Medium,
    Pairs,
    PlaneWaves,
    Probe,
    Reference,
    Timebase,
    migrate_frame,
)
from support.arrays import brain_frame, peak, plain_stolt, point_echoes, slow_fk, slow_sum, steel

MM = 1e-3
WAVE_METHODS = ["pwi", "pwi-lu", "pwi-stolt"]
METHODS = ["tfm", *WAVE_METHODS]
ELEMENTS = {"frequency": 5e6, "element_size": (0.5 * MM, 0.5 * MM)}
LINEAR = Probe.linear(24, 0.6 * MM, **ELEMENTS)
MATRIX = Probe.matrix((7, 6), (0.6 * MM, 0.7 * MM), **ELEMENTS)
BAND = (2e6, 8e6)

pytestmark = pytest.mark.filterwarnings("error::echotank.imaging.ImagingWarning")
every_rig = pytest.mark.parametrize(
    ("probe", "water"),
    [(LINEAR, 0), (LINEAR, 8 * MM), (MATRIX, 0), (MATRIX, 4 * MM)],
    ids=["2d-contact", "2d-immersed", "3d-contact", "3d-immersed"],
)


def window(water, samples=160):
    return Timebase(25e6, 2 * water / 1480 - 0.5e-6, samples)


def voxels(focuser):
    y = 0.0 if focuser.y is None else focuser.y
    return np.stack(np.meshgrid(focuser.x, y, focuser.z), axis=-1).reshape(-1, focuser.z.size, 3)


def mismatch(image, expected):
    return np.abs(image - expected).max() / np.abs(expected).max()


@every_rig
@pytest.mark.parametrize("method", METHODS)
def test_each_method_equals_its_slow_sum(probe, water, method):
    timebase, medium, flat = window(water, 128), steel(water), probe is LINEAR
    firing = PlaneWaves.steered(probe, medium, [-0.4, 0.25], 0 if flat else [0.5, 2])
    if method == "tfm":
        firing = Pairs(*np.random.default_rng(0).permutation([(i, j) for i in range(9) for j in range(9)]).T)
    points = [(0.4 * MM, 0 if flat else -0.5 * MM, water + 5 * MM), (-MM, 0, water + 6.5 * MM)]
    frame = point_echoes(timebase, firing, probe, medium, points) + 3
    region = {"x": (-1.7 * MM, 1.5 * MM), "y": (-0.5 * MM, 0.3 * MM), "z": (water + 5 * MM, water + 6.5 * MM)}
    focus = Focus(method=method, band=BAND, pixel=0.73 * MM, z_step=1.5 * MM, **region)
    focuser = ArrayFocuser(timebase, firing, probe=probe, medium=medium, focus=focus)
    places = voxels(focuser)
    image, job = focuser.focus(frame).reshape(-1, 2), (frame, timebase, firing, probe, medium, BAND)
    if method in ("tfm", "pwi"):
        expected = slow_sum(*job, places.reshape(-1, 3)).reshape(-1, 2)
    else:
        expected = slow_fk(
            *job, places.reshape(-1, 3), method=method, period=0.03 if flat else 0.022
        ).reshape(-1, 2)
        expected *= (image * expected.conj()).sum(axis=0) / (np.abs(expected) ** 2).sum(axis=0)
    assert mismatch(image, expected) < 0.02


@every_rig
def test_the_methods_agree_on_place_height_and_phase(probe, water):
    timebase, medium, pairs = window(water), steel(water), Pairs.half(len(probe.elements))
    point = np.array([0.6 * MM, 0 if probe is LINEAR else -0.4 * MM, water + 7 * MM])
    frame = point_echoes(timebase, pairs, probe, medium, [point])
    region = {"x": (-1.4 * MM, 1.4 * MM), "y": (-1.4 * MM, MM), "z": (water + 5 * MM, water + 9 * MM)}
    values = {}
    for method in METHODS:
        focus = Focus(method=method, pixel=0.2 * MM, **region)
        focuser = ArrayFocuser(timebase, pairs, probe=probe, medium=medium, focus=focus)
        image = focuser.focus(frame).ravel()
        assert voxels(focuser).reshape(-1, 3)[np.abs(image).argmax()] == pytest.approx(point, abs=0.21 * MM)
        values[method] = image[np.abs(image).argmax()]
    assert values["tfm"] == pytest.approx(1, abs=0.1)
    assert 0.5 < abs(values["pwi"]) < 3
    for method in WAVE_METHODS:
        assert values[method] == pytest.approx(values["pwi"], rel=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "reflectors", "wall"),
    [
        ("contact_notch_aluminium.mat", [(6.6, 19.5)], 40.7),
        ("exp_data.mat7.mat", [(-2.0, 20.0)], 41.2),
        ("exp_data.mat73.mat", [(-2.0, 20.0)], 41.2),
        ("immersion_copper_fmc.mat", [(-0.8, 33.0), (13.4, 37.0)], None),
    ],
)
def test_measured_reflectors_lie_within_0_6_mm(measured, name, reflectors, wall, method):
    frame, timebase, pairs, probe, speed = brain_frame(measured(name))
    medium, band = Medium((Layer(speed),)), None
    if wall is None:
        medium, band = Medium((Layer(1480, 23.5 * MM), Layer(4660))), (1e6, 7e6)
    image = migrate_frame(
        frame, timebase, pairs, probe=probe, medium=medium, focus=Focus(method=method, band=band)
    )
    for x, z in reflectors:
        near = np.array([x, 0, z]) * MM
        assert np.linalg.norm(peak(image, near, 3 * MM)[0] - near) < 0.6 * MM
    if wall is not None:
        assert peak(image, (0, 0, wall * MM), 4 * MM)[0][2] == pytest.approx(wall * MM, abs=0.6 * MM)


@pytest.fixture(scope="module", params=[-12, 12])
def simulated_by_pymust(request):
    pymust = pytest.importorskip("pymust")
    settings = pymust.utils.Param()
    settings.fc, settings.fs, settings.c, settings.bandwidth = 5e6, 20e6, 1540.0, 75
    settings.Nelements, settings.pitch, settings.width, settings.radius = 64, 0.2 * MM, 0.18 * MM, np.inf
    angle, points = np.radians(request.param), np.array([[-2, 0, 8], [1, 0, 11], [3, 0, 14]]) * MM
    delays = pymust.txdelay(settings, angle)
    traces, _ = pymust.simus(points[:, 0], points[:, 2], np.ones(3), delays, settings)
    return angle, points, np.reshape(delays, (1, -1)), traces.T


@pytest.mark.parametrize("method", WAVE_METHODS)
def test_plane_waves_simulated_by_pymust_focus_on_their_points(simulated_by_pymust, method):
    angle, points, delays, frame = simulated_by_pymust
    probe, medium = Probe.linear(64, 0.2 * MM, frequency=5e6), Medium((Layer(1540),))
    waves = PlaneWaves.from_delays(probe, medium, delays)
    assert waves.polar == pytest.approx([angle], abs=1e-5)
    assert PlaneWaves.steered(probe, medium, angle).delays == pytest.approx(delays, abs=1e-11)
    focus = Focus(method=method, z=(5 * MM, 17 * MM), pixel=0.04 * MM)
    image = migrate_frame(
        frame, Timebase(20e6, 0, frame.shape[1]), waves, probe=probe, medium=medium, focus=focus
    )
    # The wavelength is 0.31 mm. Stolt's travel times are approximate, which shows with a single steered wave.
    tolerance = (0.15 if method == "pwi-stolt" else 0.1) * MM
    for point in points:
        assert peak(image, point, 1.4 * MM)[0] == pytest.approx(point, abs=tolerance)


def width(line, step):
    """The width at half height of the peak in the middle of ``line``."""
    middle = line.size // 2
    sides = [side[: np.argmax(side < side[0] / 2) + 1] for side in (line[middle:], line[middle::-1])]
    return step * sum(np.interp(-side[0] / 2, -side, np.arange(side.size)) for side in sides)


@pytest.fixture(scope="module")
def lattice_widths():
    """By method, in mm. The inclusions of Merabet et al. (2019) are spheres of 0.6 mm; ours are points.

    They give no element size, so ours fill the pitch as those of their real matrix do.
    """
    probe = Probe.matrix((16, 16), 0.6 * MM, frequency=5e6, element_size=(0.55 * MM, 0.55 * MM))
    timebase, medium = Timebase(25e6, 13e-6, 180), steel(10 * MM)
    angles = np.radians([(0, 0), *((10 * k, 45 * n) for k in (1, 2, 3) for n in range(8))])
    waves = PlaneWaves.steered(probe, medium, *angles.T)
    points = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * 2.4 * MM + (0, 0, 16.4 * MM)
    frame = point_echoes(timebase, waves, probe, medium, points, beams=True)
    region = Focus(
        x=(-1.2 * MM, 1.2 * MM), y=(0, 0), z=(14 * MM, 18.8 * MM), pixel=0.05 * MM, z_step=2.4 * MM
    )
    focuses = {method: replace(region, method=method) for method in WAVE_METHODS}
    focuses["unfiltered"] = replace(region, method="pwi-stolt", band=(0.1e6, 12e6))
    widths = {}
    for name, focus in focuses.items():
        image = migrate_frame(frame, timebase, waves, probe=probe, medium=medium, focus=focus)
        widths[name] = np.array([width(line, 0.05) for line in image.envelope[0].T])
    plain = plain_stolt(frame, timebase, waves, probe, medium, image.x, image.z)
    return widths | {"plain": np.array([width(line, 0.05) for line in plain.T])}


def test_the_lattice_of_27_points_has_the_widths_of_the_paper(lattice_widths):
    """Table II, but for the entry of the next test."""
    assert lattice_widths["pwi"] / [1.24, 1.48, 1.71] == pytest.approx(1, abs=0.15)
    assert lattice_widths["pwi-lu"] / [1.14, 1.24, 1.43] == pytest.approx(1, abs=0.15)
    assert lattice_widths["pwi-stolt"][1:] / [1.33, 1.48] == pytest.approx(1, abs=0.15)
    assert (lattice_widths["pwi-lu"] < lattice_widths["pwi-stolt"]).all()
    assert (lattice_widths["pwi-stolt"] < lattice_widths["pwi"]).all()


def test_but_for_the_band_pass_stolts_widths_are_those_of_the_papers_equations(lattice_widths):
    assert lattice_widths["unfiltered"] == pytest.approx(lattice_widths["plain"], rel=0.02)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="it is 1.05 mm, just over 15% narrower")
def test_stolts_shallowest_point_has_the_width_of_the_paper(lattice_widths):
    assert lattice_widths["pwi-stolt"][0] == pytest.approx(1.24, rel=0.15)


def test_pairs_outside_the_aperture_are_resolved_by_all_but_stolt():
    """The paper's first case: seven pairs of points 2 mm apart, here 30 mm under the surface."""
    probe, medium = Probe.linear(64, 0.6 * MM, **ELEMENTS), steel(20 * MM)
    timebase, waves = (
        Timebase(25e6, 30e-6, 700),
        PlaneWaves.steered(probe, medium, np.radians(np.arange(-70, 71, 2))),
    )
    points = [((15 * pair + side) * MM, 0, 50 * MM) for pair in range(-3, 4) for side in (-1, 1)]
    frame = point_echoes(timebase, waves, probe, medium, points, beams=True)

    def resolved(method):
        focus = Focus(method=method, x=(-50 * MM, 50 * MM), z=(50 * MM, 50 * MM), pixel=MM)
        line = migrate_frame(frame, timebase, waves, probe=probe, medium=medium, focus=focus).envelope[:, 0]
        return [bool(line[at] < 0.5 * min(line[at - 1], line[at + 1])) for at in range(5, 96, 15)]

    assert resolved("pwi") == resolved("pwi-lu") == [True] * 7
    with pytest.warns(ImagingWarning, match="31.1 mm beyond the array"):
        assert resolved("pwi-stolt") == [False, False, True, True, True, False, False]


def test_lu_images_far_outside_an_undersampled_matrix():
    """The geometry of the paper's notches. The echo arrives beyond the Nyquist wavenumber of the array."""
    probe, medium = Probe.matrix((12, 12), 1.1 * MM, frequency=5e6), steel(18 * MM)
    timebase, point = Timebase(25e6, 28e-6, 256), np.array([-10 * MM, 17 * MM, 38 * MM])
    waves = PlaneWaves.steered(probe, medium, np.radians([38, 45]), np.radians(120))
    frame = point_echoes(timebase, waves, probe, medium, [point])
    focus = Focus(
        method="pwi-lu", x=(-25 * MM, 25 * MM), y=(-25 * MM, 25 * MM), z=(36 * MM, 40 * MM), pixel=0.5 * MM
    )
    image = migrate_frame(frame, timebase, waves, probe=probe, medium=medium, focus=focus)
    assert peak(image, point, 1.0)[0] == pytest.approx(point, abs=0.51 * MM)


@pytest.mark.parametrize("method", ["tfm", "pwi"])
def test_an_irregular_layout_is_imaged_with_no_parameters(method):
    turns = np.arange(1, 41)
    places = 0.7 * MM * np.sqrt(turns) * np.array([np.cos(2.4 * turns), np.sin(2.4 * turns)])
    probe, pairs, point = Probe(frequency=5e6, elements=places.T), Pairs.half(40), np.array([2, -1, 9]) * MM
    frame = np.round(1000 * point_echoes(window(0), pairs, probe, steel(), [point]) + 20000).astype(np.uint16)
    image = migrate_frame(frame, window(0), pairs, probe=probe, medium=steel(), focus=Focus(method=method))
    assert peak(image, point, 1.0)[0] == pytest.approx(point, abs=0.3 * MM)


@pytest.mark.parametrize("method", METHODS)
def test_points_in_the_water_and_in_the_part_share_an_image(method):
    timebase, medium, pairs = Timebase(25e6, 4e-6, 400), steel(8 * MM), Pairs.half(24)
    points = np.array([[1, 0, 5], [-2, 0, 16]]) * MM
    frame = point_echoes(timebase, pairs, LINEAR, medium, points, beams=False)
    focus = Focus(method=method, z=(3 * MM, 20 * MM), pixel=0.1 * MM)
    image = migrate_frame(frame, timebase, pairs, probe=LINEAR, medium=medium, focus=focus)
    for point in points:
        assert peak(image, point)[0] == pytest.approx(point, abs=0.11 * MM)


@pytest.mark.parametrize("method", METHODS)
def test_a_third_layer_is_crossed(method):
    """Splitting the part in two changes nothing, and a faster layer that turns a wave back does no harm."""
    timebase, pairs, point = window(8 * MM), Pairs.half(24), (MM, 0, 18 * MM)
    frame = point_echoes(timebase, pairs, LINEAR, steel(8 * MM), [point])
    focus = Focus(method=method, z=(15 * MM, 20 * MM), pixel=0.2 * MM, angles=[(0, 0), (1.2, 0)])
    whole, split, faster = (
        migrate_frame(frame, timebase, pairs, probe=LINEAR, medium=Medium(layers), focus=focus).envelope
        for layers in (
            steel(8 * MM).layers,
            (Layer(1480, 8 * MM), Layer(5900, 3 * MM), Layer(5900)),
            (Layer(1480, 8 * MM), Layer(5900, 3 * MM), Layer(6400)),
        )
    )
    assert mismatch(split, whole) < 0.01
    assert 0.5 < faster.max() / whole.max() < 1.2


@pytest.mark.parametrize("method", METHODS)
def test_a_reference_echo_removes_the_pulse_delay(method):
    timebase, pairs, point = window(0), Pairs.half(24), (0, 0, 8 * MM)
    frame = point_echoes(replace(timebase, delay=timebase.delay - 0.4e-6), pairs, LINEAR, steel(), [point])
    times = np.arange(-12, 13) / 25e6
    reference = Reference(
        np.cos(2 * np.pi * 5e6 * times) * np.exp(-((times / 0.13e-6) ** 2)), 25e6, times[0] + 0.4e-6
    )
    focus = Focus(method=method, pixel=0.1 * MM, reference=reference)
    image = migrate_frame(frame, timebase, pairs, probe=LINEAR, medium=steel(), focus=focus)
    assert peak(image, point)[0] == pytest.approx(point, abs=0.05 * MM)


@pytest.mark.parametrize("method", METHODS)
def test_a_narrow_aperture_widens_the_spot(method):
    timebase, pairs = window(0), Pairs.half(24)
    frame = point_echoes(timebase, pairs, LINEAR, steel(), [(0, 0, 8 * MM)])
    focus = Focus(method=method, x=(-4 * MM, 4 * MM), z=(8 * MM, 8 * MM), pixel=0.1 * MM, angles=[(0, 0)])
    free, narrow = (
        width(
            migrate_frame(frame, timebase, pairs, probe=LINEAR, medium=steel(), focus=each).envelope[:, 0], 1
        )
        for each in (focus, replace(focus, aperture=0.25))
    )
    assert narrow > 1.5 * free
