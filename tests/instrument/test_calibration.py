"""What imaging learns from the data depends on neither the order of the lines nor the probe's height."""

import numpy as np
import pytest

from echotank.instrument import image, open_image
from support.plate import WATER, burst, plate
from support.station import attended
from support.tank import acquire, small

X = np.arange(25) * 0.5e-3
TIMES = 24e-6 + np.arange(640) / 50e6
DATA = {"rate": "50 MHz", "delay": "24 us", "x_step": "0.5 mm"}
RASTER = DATA | {"axes": ["y", "x", "time"], "y_step": "0.5 mm"}
PROBE = {"frequency": "5 MHz", "diameter": "6 mm"}

pytestmark = pytest.mark.filterwarnings("ignore::echotank.imaging.ImagingWarning")


def part(water):
    return {"layers": [{"speed": "1480 m/s", "thickness": water}, {"speed": "5900 m/s"}]}


def used(folder, traces, **changes):
    """The parameters of the image of ``traces``, and its indications."""
    number = len(list(folder.glob("*.npy")))
    np.save(folder / f"{number}.npy", traces.astype(np.float32))
    image(folder / f"{number}.npy", folder / f"{number}.h5", changes=changes)
    with open_image(folder / f"{number}.h5") as saved:
        return saved.parameters, saved.indications


def noise(*shape):
    return np.random.default_rng(1).normal(0, 0.002, (*shape, TIMES.size))


def test_the_band_is_the_same_in_any_order_of_lines(tmp_path):
    lines = noise(12, X.size)
    lines[5:] += plate(TIMES, X, noise=0)
    first, second = (
        used(tmp_path, each, data=RASTER, part=part("20 mm"))[0] for each in (lines, lines[::-1])
    )
    assert first["band"] == second["band"]
    assert first["band"] == pytest.approx([2.3e6, 7.7e6], rel=0.15)


@pytest.mark.parametrize("water", ["auto", "20 mm"])
def test_the_floor_beside_the_part_leaves_no_trace_in_the_reference_or_the_surface(tmp_path, water):
    lines = noise(12, X.size)
    lines[:3] += 0.2 * burst(TIMES - 0.05 / WATER, cycles=2.5)
    lines[3:] += plate(TIMES, X, noise=0)
    setup = {"data": RASTER, "probe": PROBE, "part": part(water), "imaging": {"reference": "front-wall"}}
    first, second = (used(tmp_path, each, **setup)[0] for each in (lines, lines[::-1]))
    assert first["pulse_delay"] == pytest.approx(second["pulse_delay"], abs=25e-9)
    assert first["layers"][0]["thickness"] == pytest.approx(second["layers"][0]["thickness"], abs=0.02e-3)
    assert first["layers"][0]["thickness"] == pytest.approx(0.02, abs=0.3e-3)


def test_an_array_may_start_beside_the_part(tmp_path):
    frames = noise(4, 8, 8)
    frames[2:] += burst(TIMES - 0.04 / WATER)
    data = DATA | {"axes": ["x", "tx", "rx", "time"], "x_step": "4 mm"}
    setup = {"probe": {"elements": 8, "pitch": "0.5 mm"}, "part": part("auto")}
    found, _ = used(tmp_path, frames, data=data, imaging={"z": ["19 mm", "22 mm"]}, **setup)
    assert found["layers"][0]["thickness"] == pytest.approx(0.02, abs=0.3e-3)
    assert found["band"] == pytest.approx([2.3e6, 7.7e6], rel=0.15)


def test_a_stated_pulse_delay_is_no_part_of_a_measured_water_path(tmp_path):
    setup = {"data": DATA | {"axes": ["x", "time"]}, "part": part("auto")}
    found, flaws = used(tmp_path, plate(TIMES - 2e-6, X), probe=PROBE | {"delay": "2 us"}, **setup)
    assert found["layers"][0]["thickness"] == pytest.approx(0.02, abs=0.02e-3)
    assert flaws[0].z == pytest.approx(0.03, abs=0.1e-3)


@pytest.mark.parametrize("stated", ["17 mm", "23 mm"])
def test_a_front_wall_reference_follows_a_wall_that_is_not_where_it_is_stated(tmp_path, stated):
    times = 20e-6 + np.arange(840) / 50e6
    setup = {"data": DATA | {"axes": ["x", "time"], "delay": "20 us"}, "probe": PROBE, "part": part(stated)}
    found, flaws = used(tmp_path, plate(times, X), imaging={"reference": "front-wall"}, **setup)
    water = found["layers"][0]["thickness"]
    assert water == pytest.approx(0.02, abs=0.3e-3)
    assert flaws[0].z - water == pytest.approx(0.01, abs=0.1e-3)


def test_a_scan_3_mm_higher_shows_the_flaw_as_deep(tmp_path):
    setup = small(scan={"z": "-3 mm"}, imaging={"reference": "front-wall"})
    image(acquire(setup, tmp_path), tmp_path / "image.h5")
    with open_image(tmp_path) as saved:
        water = saved.parameters["layers"][0]["thickness"]
        assert water == pytest.approx(0.033, abs=0.4e-3)
        assert saved.indications[0].z - water == pytest.approx(0.009, abs=0.15e-3)


def test_the_water_path_follows_a_height_that_is_taught():
    with attended(small(scan={"z": "0 mm"})) as (operator, _, _):
        assert operator.do("change", changes={"scan": {"z": "-3 mm"}}) is None
        assert 'thickness = "33 mm"' in operator.request("setup")["setup"]
        assert operator.do("change", changes={"scan": {"z": "1 mm"}}) is None
        assert 'thickness = "29 mm"' in operator.request("setup")["setup"]
