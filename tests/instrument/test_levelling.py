"""A tilted block of unknown height, scanned and imaged by the whole path."""

import math
from dataclasses import replace

import numpy as np
import pytest

from echotank.imaging import Gate, ImagingWarning, Layer, Medium, Timebase, apply_gates, find_indications
from echotank.instrument import image, open_image, replay
from echotank.simulators import Excitation
from support.echoes import ALUMINIUM, PROBE, WATER, exact_wall, quiet
from support.tank import FLAW, acquire, small

HOLES = [("13.5 mm", "15 mm", "12 mm"), ("25.5 mm", "18 mm", "19 mm")]
GATES = [
    {"name": "flaws", "follow": "interface", "start": "2.5 us", "end": "7 us"},
    {"name": "back", "follow": "interface", "start": "8 us", "end": "11 us"},
]


def block(tilt, **scan):
    flaws = [{"kind": "flat-bottom", "x": x, "y": y, "depth": z, "diameter": "2 mm"} for x, y, z in HOLES]
    return small(
        rig={
            "pulser": {"gain": "40 dB"},
            "digitizer": {"delay": "197 us", "duration": "22 us", "range": "1 V", "averages": 2},
        },
        part={
            "layers": [
                {"speed": "1480 m/s", "thickness": "auto"},
                {"material": "aluminium", "thickness": "30 mm"},
            ]
        },
        scan={"x": ["0 mm", "39 mm"], "y": ["0 mm", "33 mm"], **scan},
        gates=GATES,
        imaging={"level": True},
        simulation={"water_path": "150 mm", "tilt": tilt, "flaws": flaws},
    )


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    """The level block imaged offline, and one tilted by 3 degrees, scanned along y and imaged live."""
    level, tilted = tmp_path_factory.mktemp("level"), tmp_path_factory.mktemp("tilted")
    image(acquire(block(["0 deg", "0 deg"]), level), level / "image.h5")
    replay(acquire(block(["2.4 deg", "-1.8 deg"], along="y", x=["39 mm", "0 mm"]), tilted), tilted)
    with open_image(level) as first, open_image(tilted) as second:
        yield first, second


def test_the_tilt_is_found_from_a_clipped_front_wall(images):
    surface = images[1].parameters["surface"]
    assert np.degrees([surface["tilt_x"], surface["tilt_y"]]) == pytest.approx([2.4, -1.8], abs=0.1)


def test_flaws_are_as_sharp_and_as_deep_as_in_the_level_block(images):
    def measure(saved):
        top = saved.parameters["layers"][0]["thickness"]
        holes = sorted(saved.indications[:2], key=lambda each: each.z)
        return np.array([(each.size_x, each.size_y, each.z - top) for each in holes])

    level, tilted = map(measure, images)
    np.testing.assert_allclose(tilted[:, :2], level[:, :2], rtol=0.15)
    np.testing.assert_allclose(tilted[:, 2], level[:, 2], atol=0.3e-3)


def test_the_back_wall_is_flat_in_the_image_and_the_thickness_is_true(images):
    saved = images[1]
    top, z = saved.parameters["layers"][0]["thickness"], saved.image.z
    deep = np.flatnonzero(z > top + 0.025)
    wall = z[deep][saved.image.envelope[6:-6, 6:-6, deep[0] :].argmax(axis=-1)]
    assert np.ptp(wall) < 0.4e-3  # against 1.2 mm of slope over the same area
    np.testing.assert_allclose(saved.map("back", "thickness"), 0.03, atol=0.05e-3)


def test_offline_levelling_matches_live_and_without_it_the_operator_is_told(images, tmp_path):
    live = images[1]
    image(live.path.parent, tmp_path / "image.h5")
    with open_image(tmp_path) as offline:
        wanted = offline.image.envelope[:]
        np.testing.assert_allclose(live.image.envelope[:], wanted, atol=0.02 * wanted.max())
    tilt = math.degrees(math.atan(math.hypot(math.tan(math.radians(2.4)), math.tan(math.radians(1.8)))))
    with pytest.warns(ImagingWarning, match=rf"tilted by ({tilt:.1f}|2\.9)\d deg; --level"):
        image(live.path.parent, tmp_path / "image.h5", changes={"imaging": {"level": False}})


def test_the_walls_of_a_part_that_ends_inside_the_scan_are_not_listed(tmp_path):
    setup = small(
        scan={"x": ["-18 mm", "33 mm"], "y": "3 mm"},
        simulation={"x": ["-10 mm", "25 mm"], "y": ["-50 mm", "50 mm"]},
    )
    image(acquire(setup, tmp_path), tmp_path / "image.h5")
    with open_image(tmp_path) as saved:
        face, hole = sorted(find_indications(saved.image), key=lambda each: each.z)[:2]
        assert face.size_x == pytest.approx(0.035, abs=3e-3)
        assert hole.x == pytest.approx(FLAW[0], abs=0.5e-3)
        assert [each.z for each in saved.indications] == pytest.approx([hole.z])


@pytest.mark.parametrize(("height", "short"), [(0.03, 0.21e-3), (0.1, 0.04e-3)])
def test_diffraction_shortens_a_thickness_from_the_front_wall_but_hardly_between_back_walls(height, short):
    slab, tilt = replace(ALUMINIUM, thickness=0.02), math.radians(3)
    timebase = Timebase(25e6, 2 * height / WATER - 4e-6, 512)
    f = np.fft.rfftfreq(timebase.samples, 1 / timebase.rate)[1:110]
    walls = sum(
        level
        * exact_wall(f, height, tilt, slab, trips)
        * np.exp(-2j * np.pi * f * (4e-6 + trips * 0.04 / slab.speed))
        for trips, level in enumerate((0.84, -0.25, -0.17))
    )
    pulse = -1j * np.exp(-0.5 * ((f - PROBE.frequency) / PROBE.spectral_width) ** 2)
    tank = quiet(water_path=height / math.cos(tilt), tilt=(tilt, 0), slabs=(slab,))
    traces = [
        np.fft.irfft(np.append(0, walls * pulse), timebase.samples),
        tank.trace((0, 0, 0), timebase.delay, 1 / timebase.rate, timebase.samples, Excitation()),
    ]
    gates = [Gate("back", 4.5e-6, 8.5e-6, follow="interface"), Gate("again", 4.5e-6, 8.5e-6, follow="back")]
    maps = apply_gates(
        np.array(traces), timebase, gates, medium=Medium((Layer(WATER, height), Layer(slab.speed)))
    )
    np.testing.assert_allclose(maps["back"].thickness, 0.02 - short, atol=0.01e-3)
    np.testing.assert_allclose(maps["again"].thickness, 0.02, atol=0.05e-3)
