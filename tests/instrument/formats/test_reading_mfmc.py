import re

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.files import (
    DELAY,
    PITCH,
    RATE,
    cli,
    noise,
    opens_or_is_refused,
    read,
    refusal,
    write_fmc,
    write_mfmc,
)

SEQUENCE, PROBE = "runs/monday/first", "kit/array"


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("dtype", ["i1", ">f4", "f8"])
def test_references_are_followed_whatever_the_order_and_types(tmp_path, dtype, padded):
    samples, sent, received = noise(1, 4, 20, dtype=dtype), [2, 0, 1, 2], [1, 1, 0, 2]
    laws = [[(3, 0.0)], [(1, 0.0)], [(2, 0.0)]]
    info, found, _, notes = read(
        write_mfmc(tmp_path / "f", samples, laws, sent, received, count=3, padded=padded)
    )
    assert (info.firing.transmit.tolist(), info.firing.receive.tolist()) == ([1, 2, 0, 1], [0, 0, 2, 1])
    assert (found == samples).all()
    assert (info.timebase.rate, info.timebase.delay, info.coding.unit, notes) == (RATE, DELAY, "a.u.", "")
    assert (info.setup.probe.pitch, info.setup.probe.element_size) == ((PITCH,), (0.5e-3, 10e-3))
    assert [layer.speed for layer in info.setup.part.layers] == [6300]


@pytest.mark.parametrize("copies", [1, 4])
def test_plane_waves_get_their_angles_from_their_delays(tmp_path, copies):
    x, angles = np.arange(4) * PITCH, np.radians([-20, 10])
    waves = [list(enumerate(x * np.sin(angle) / 6300 + 1e-7, 1)) for angle in angles]
    received, sent = np.divmod(np.arange(8), 2)  # element by element, where we go wave by wave
    samples = noise(1, 8, 20)
    laws = [*([(n + 1, 0.0)] for n in range(4)), *waves * copies]
    sent += 2 * (received % copies)  # some files have a copy of the law for each A-scan
    info, found, _, _ = read(write_mfmc(tmp_path / "f", samples, laws, sent + 4, received, count=4))
    assert info.firing.polar == pytest.approx(angles)
    assert (found[0] == samples[0, [0, 2, 4, 6, 1, 3, 5, 7]]).all()


def test_placements_become_a_raster(tmp_path):
    places = np.array([(0, 0), (2, 0), (4, 0), (4, 3), (2.01, 3), (0, 3), (0, 6)]).repeat(2, axis=0) * 1e-3
    places = np.column_stack([places, np.zeros(14)])
    info, _, positions, _ = read(write_fmc(tmp_path / "f", noise(14, 9, 8), places=places))
    raster = info.raster
    assert (raster.points.count, raster.lines.count, raster.serpentine, info.frames) == (3, 3, True, 2)
    assert (positions[:, 0] == places).all()


def test_a_wedge_is_a_layer_unless_it_is_angled(tmp_path):
    path = write_fmc(tmp_path / "f", noise(1, 9, 8))
    with h5py.File(path, "r+") as file:
        file[SEQUENCE].attrs["WEDGE_VELOCITY"] = [0, 1480]
        file[PROBE].attrs.update(WEDGE_SURFACE_POINT=[0, 0, 0.02], WEDGE_SURFACE_NORMAL=[0, 0, -1])
        for name in ("ELEMENT_MAJOR", "ELEMENT_MINOR"):
            file[PROBE][name][...] *= 2
        file[PROBE]["DEAD_ELEMENT"] = [0, 1, 0]
    setup = read(path)[0].setup
    assert [(n.speed, n.thickness) for n in setup.part.layers] == [(1480, 0.02), (6300, None)]
    assert (setup.probe.element_size, setup.probe.dead) == ((0.5e-3, 10e-3), (2,))
    with h5py.File(path, "r+") as file:
        file[PROBE].attrs["WEDGE_SURFACE_NORMAL"] = [0.5, 0, 0.8]
    assert "angled wedge" in cli("image", path, "--out", tmp_path / "i.h5").stderr


def test_what_cannot_be_imaged_is_still_described(tmp_path):
    path = write_fmc(tmp_path / "f", noise(1, 9, 8))
    with h5py.File(path, "r+") as file:
        file[PROBE]["ELEMENT_POSITION"][1, 2] = 1e-3
    assert cli("info", path).exit_code == 0
    for command in ("image", "export"):
        assert "do not lie in one plane" in cli(command, path, "--out", tmp_path / "i.h5").stderr


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("exported", [False, True])
@pytest.mark.parametrize(
    ("name", "last", "message"),
    [
        ("PROBE_POSITION", [0, 0, 0.02], "climbs or sinks by 20 mm"),
        ("PROBE_Y_DIRECTION", [0, 1, 1], "roll by up to 45 degrees"),
        ("PROBE_X_DIRECTION", [1, 0, 1], "roll by up to 4[5-9]"),
    ],
)
def test_a_probe_that_climbs_or_rolls_is_refused_by_name(tmp_path, count, exported, name, last, message):
    places = np.outer(range(3), [1e-3, 0, 0])
    path = write_fmc(tmp_path / "f", noise(3, count**2, 8), count=count, places=places)
    if exported:
        cli("export", path, "--out", path := tmp_path / "g.mfmc")
    with h5py.File(path, "r+") as file:
        file["SEQUENCE<1>" if exported else SEQUENCE][name][-1] = last
    assert re.search(message, cli("image", path, "--out", tmp_path / "i.h5").stderr)


def test_a_steady_roll_and_a_slight_climb_are_noted(tmp_path):
    path = write_fmc(tmp_path / "f", noise(3, 9, 8), places=np.outer(range(3), [1e-3, 0, 1e-4]))
    assert "climbs or sinks by 0.2 mm" in read(path)[3]
    with h5py.File(path, "r+") as file:
        file[SEQUENCE]["PROBE_Y_DIRECTION"][:] = [0, 1, 1]
    assert "rolled by 45 degrees" in read(path)[3]


def test_a_title_in_another_code_page_is_noted(tmp_path):
    path = write_fmc(tmp_path / "f", noise(1, 9, 8))
    with h5py.File(path, "r+") as file:
        file[SEQUENCE].attrs["TAG"] = np.bytes_("Образец".encode("cp1251"))
    assert "not in UTF-8" in read(path)[3]


def test_one_of_several_sequences_is_chosen(tmp_path):
    path = write_fmc(tmp_path / "f", noise(1, 9, 8))
    with h5py.File(path, "r+") as file:
        second = file.create_group("second")
        second.attrs.update({**file[SEQUENCE].attrs, "START_TIME": 0.0})
        second.update(file[SEQUENCE])
    assert "2: second" in read(path)[3]
    assert read(path, data={"number": 2})[0].timebase.delay == 0
    assert "no number 3" in refusal(path, data={"number": 3})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write_fmc(tmp_path_factory.mktemp("mfmc") / "whole", noise(2, 4, 8), count=2)


ODD = [None, 0, -1, 1e300, np.nan, "text", [], [[1.5, 2], [3, 4]], np.full((2, 1, 3), 1e30), np.zeros((2, 3))]


@given(data=st.data())
def test_any_field_may_be_missing_or_wrong(whole, data):
    path = whole.with_name("changed")
    path.write_bytes(whole.read_bytes())
    with h5py.File(path, "r+") as file:
        group = file[data.draw(st.sampled_from([SEQUENCE, PROBE, "laws/0"]))]
        fields = data.draw(st.sampled_from([group, group.attrs]))
        name, value = data.draw(st.sampled_from(sorted(fields))), data.draw(st.sampled_from(ODD))
        del fields[name]
        if value is not None:
            fields[name] = value
    opens_or_is_refused(path, data={"axes": "time", "rate": "1 MHz"})
