import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from echotank.instrument import open_image
from support.files import (
    DELAY,
    PITCH,
    RATE,
    axis,
    capture_setup,
    cli,
    noise,
    opens_or_is_refused,
    raster_setup,
    read,
    refusal,
    write_nde,
)

U, V = axis("UCoordinate", 4, 1e-3, offset=0.01), axis("VCoordinate", 3, 2e-3)
TIME = axis("Ultrasound", 10, 1 / RATE, offset=DELAY)


def full_matrix(count, length):
    return [({n: 0}, [(r, DELAY, length / RATE) for r in range(count)]) for n in range(count)]


@pytest.mark.parametrize("swapped", [False, True])
def test_a_raster_is_read_by_the_names_of_its_axes(tmp_path, swapped):
    samples = noise(3, 4, 10)
    setup = raster_setup([V, U, TIME] if swapped else [U, V, TIME])
    info, found, positions, notes = read(
        write_nde(tmp_path / "f", setup, samples if swapped else samples.swapaxes(0, 1))
    )
    assert (found == samples).all()
    assert positions[2, 3] == pytest.approx((0.013, 0.004, 0))
    assert (info.timebase.rate, info.timebase.delay, info.setup.probe.diameter, notes) == (
        RATE,
        DELAY,
        0.01,
        "",
    )
    assert info.coding.volts(np.int16([32767])) == pytest.approx(100)
    assert [(n.speed, n.thickness) for n in info.setup.part.layers] == [(1480, 0.002), (5920, 0.02)]


def test_a_ring_buffer_is_unrolled_and_unrecorded_traces_are_silent(tmp_path):
    samples, status = noise(4, 3, 10), np.full((4, 3), 4 | 8, np.uint8)
    status[2, 1] = 8
    setup = raster_setup([U | {"lastCellRewrited": 1}, V, TIME])
    flags = {
        "id": 1,
        "dataClass": "AScanStatus",
        "path": "/s",
        "dataValue": {"unit": "Bitfield", "hasData": 4},
    }
    setup["groups"][0]["datasets"].append(flags | {"dimensions": [U, V]})
    found = read(write_nde(tmp_path / "f", setup, samples, s=status))[1]
    samples[2, 1] = 0
    assert (found == samples[[1, 2, 3, 0]].swapaxes(0, 1)).all()


@pytest.mark.parametrize(
    ("change", "note", "delay"),
    [
        ({"rectification": "Full"}, "rectified", DELAY),
        ({"ascanSynchroMode": "SynchroGateRelative"}, "timed from a gate", DELAY),
        ({"wedgeDelay": 1e-6}, "wedge delay of 1 us", DELAY + 1e-6),
        ({"wedgeDelay": 30e-6}, "34 us after the pulse", 34e-6),
    ],
)
def test_what_spoils_focusing_is_said(tmp_path, change, note, delay):
    info, _, _, notes = read(write_nde(tmp_path / "f", raster_setup([U, V, TIME], **change), noise(4, 3, 10)))
    assert note in notes
    assert info.timebase.delay == pytest.approx(delay)


@pytest.mark.parametrize("excess", [0, 0.4e-6])
def test_the_time_axis_counts_from_the_face(tmp_path, excess):
    wedge_delay = 2 * 0.002 / 1480 + excess
    setup = raster_setup([U, V, TIME], wedgeDelay=wedge_delay)
    info, _, _, notes = read(write_nde(tmp_path / "f", setup, noise(4, 3, 10)))
    assert (info.timebase.delay, info.setup.probe.delay or 0) == pytest.approx((DELAY + wedge_delay, excess))
    assert notes == ""


def test_a_record_that_starts_at_the_face_puts_a_hole_at_its_depth(tmp_path):
    x, times = (np.arange(41) - 20) * 0.5e-3, np.arange(400) / 50e6

    def echo(depth):
        periods = 5e6 * (times - 2 * depth / 5920)
        return np.exp(-(periods**2)) * np.cos(2 * np.pi * periods)

    hole = np.exp(-((x[:, None] / 3e-3) ** 2)) * echo(np.hypot(x, 0.008)[:, None])
    samples = (8000 * hole + 16000 * echo(0.02) + noise(41, 400)).astype(np.int16)
    axes = [axis("UCoordinate", 41, 0.5e-3), axis("Ultrasound", 400, 1 / 50e6)]
    setup = raster_setup(axes, wedgeDelay=2 * 0.03 / 1480)
    setup["wedges"][0]["fluidColumn"]["nominalHeight"] = 0.03
    path = write_nde(tmp_path / "f", setup, samples)
    assert "front wall" not in cli("image", path, "--out", tmp_path / "i.h5").stderr
    with open_image(tmp_path / "i.h5") as saved:
        found = saved.indications[0]
    assert (found.z, found.depth) == pytest.approx((0.038, 0.008), abs=2e-4)


def test_the_measured_diffraction_scan_gives_the_wall_that_it_states(measured):
    info, _, _, notes = read(measured("omniscan-tofd.nde"))
    after_first_sample = np.array([7.35e-6, 8.14e-6]) - 5.98e-6
    lateral, back_wall = info.timebase.delay + after_first_sample - 4.0883e-6  # times in the steel
    assert 5890 / 2 * np.sqrt(back_wall**2 - lateral**2) == pytest.approx(0.010, abs=4e-4)
    assert "22 degrees, 2330 m/s in the wedge, 5890 m/s in the part" in notes


def test_the_real_width_of_a_frame_beats_the_stated_lengths(tmp_path):
    samples, setup = noise(2, 9 * 10), capture_setup(2, 30, full_matrix(3, 9), 3)
    info, found, positions, _ = read(write_nde(tmp_path / "f", setup, samples))
    assert (found == samples.reshape(2, 9, 10)).all()
    assert info.firing.transmit.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert (info.setup.probe.pitch, info.setup.part.layers[1].speed) == ((PITCH,), 5900)
    assert positions[1, 0] == pytest.approx((0, 2e-3, 0))  # skewed by 90 degrees, so across the array
    assert "add up to 81" in refusal(write_nde(tmp_path / "g", setup, noise(2, 9 * 12)))


def test_traces_of_unequal_windows_share_one_time_axis(tmp_path):
    beams = [
        ({0: 0}, [(0, DELAY, 3 / RATE), (1, DELAY + 2 / RATE, 2 / RATE)]),
        ({1: 0}, [(1, DELAY, 4 / RATE)]),
    ]
    found = read(write_nde(tmp_path / "f", capture_setup(1, 9, beams, 2), np.arange(1, 10)[None]))[1]
    assert found[0].tolist() == [[1, 2, 3, 0], [0, 0, 4, 5], [6, 7, 8, 9]]


def test_plane_waves(tmp_path):
    delays = np.arange(3) * PITCH * np.sin(np.radians(15)) / 5900
    beams = [(dict(enumerate(way * delays)), full_matrix(3, 10)[0][1]) for way in (-1, 1)]
    info = read(write_nde(tmp_path / "f", capture_setup(1, 60, beams, 3, "PWI"), noise(1, 60)))[0]
    assert np.degrees(info.firing.polar) == pytest.approx([-15, 15])


def test_files_of_other_versions_and_contents_are_told_apart(tmp_path):
    with h5py.File(tmp_path / "old", "w") as file:
        file["Domain/Setup"] = "{}"
        file["Domain/DataGroups/0/Amplitude"] = noise(4, 10)
    assert "Evident documents no converter from version 3" in refusal(tmp_path / "old")
    data = {"variable": "Domain/DataGroups/0/Amplitude", "axes": ["x", "time"], "rate": "25 MHz"}
    assert (read(tmp_path / "old", data=data)[1] == noise(4, 10)).all()
    setup = raster_setup([U, {"axis": "Beam", "beams": []}, TIME])
    assert "formed beams" in refusal(write_nde(tmp_path / "f", setup, noise(4, 3, 10)))


def slots(node):
    """Every (container, key) in a JSON document."""
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from slots(node[key])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("nde")


@settings(max_examples=80)
@given(data=st.data(), capture=st.booleans())
def test_any_value_of_the_setup_may_be_wrong(folder, data, capture):
    setup = (
        capture_setup(1, 40, full_matrix(2, 10), 2)
        if capture
        else raster_setup([dict(n) for n in (U, V, TIME)])
    )
    places = list(slots(setup))
    node, key = places[data.draw(st.integers(0, len(places) - 1))]
    node[key] = data.draw(st.sampled_from([None, 0, -1, 10**12, 1e300, 1e-300, float("nan"), "x", [], {}]))
    opens_or_is_refused(write_nde(folder / "f", setup, noise(1, 40) if capture else noise(4, 3, 10)))
