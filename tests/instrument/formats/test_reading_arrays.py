"""Bare arrays, MATLAB layouts and .sdt."""

import itertools
import json

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from echotank.instrument import SetupError, load_setup
from echotank.instrument._formats import byte_arrays as raw
from support.files import DELAY, RATE, cli, noise, read, refusal, sdt_bytes
from support.systems import storable

DATA = {"rate": "25 MHz", "delay": "4 us", "x_step": "0.5 in", "y_step": "-2 mm"}
ARRAY = {"elements": 3, "pitch": "1 mm"}


def save(path, container, samples):
    with path.open("w+b") as file:
        if container in ("npy", "fortran"):
            np.save(file, np.array(samples, order="F" if container == "fortran" else "C"))
        elif container in ("savez", "savez_compressed"):
            getattr(np, container)(file, **{"gain": 3, "run/traces": samples, "words": np.array([{}])})
        elif container in ("v6", "v7"):
            variables = {
                "name": "text",
                "cells": np.array([1, "a"], object),
                "run": {"fs": 1, "traces": samples},
            }
            scipy.io.savemat(file, variables, do_compression=container == "v7")
        else:
            with h5py.File(file, "w", userblock_size=512 * (container == "v7.3")) as hdf5:
                hdf5["run/traces"] = samples.T if container == "v7.3" else samples
            if container == "v7.3":
                file.seek(0)
                file.write(b"MATLAB 7.3 MAT-file")
    return path


CONTAINERS = ["npy", "fortran", "savez", "savez_compressed", "v6", "v7", "v7.3", "hdf5"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp(storable("données brutes"))


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_order_of_axes_gives_the_same_scan(folder, container, monkeypatch):
    monkeypatch.setattr(raw, "_IN_MEMORY", 64)  # as a large file is read
    samples = noise(2, 3, 50)
    for order in itertools.permutations(range(3)):
        path = save(folder / "scan.dat", container, samples.transpose(order))
        axes = [("y", "X", "time")[number] for number in order]
        info, found, positions, _ = read(
            path, data=DATA | {"axes": axes, "variable": "run.traces", "scale": "2 mV"}
        )
        assert (found == samples).all()
    assert positions[1, 2] == pytest.approx((0.0254, -0.002, 0))
    assert (info.timebase.rate, info.timebase.delay, info.coding.scale, info.coding.unit) == (
        RATE,
        DELAY,
        2e-3,
        "V",
    )


@given(
    st.sampled_from(CONTAINERS),
    arrays.arrays(
        st.sampled_from(["i1", "u1", ">i2", "u2", "i4", "f4", "f8"]), (3, 5), elements=st.integers(0, 127)
    ),
)
def test_any_real_type_is_read_as_it_was_saved(folder, container, samples):
    assert (
        read(save(folder / "typed", container, samples), data=DATA | {"axes": ["x", "time"]})[1] == samples
    ).all()


def test_frames_of_an_array(folder):
    samples = noise(8, 3, 3, 2)
    data = DATA | {"axes": ["time", "rx", "tx", "x"]}
    info, found, positions, _ = read(save(folder / "f", "v7", samples), data=data, probe=ARRAY)
    assert (found == samples.T.reshape(2, 9, 8)).all()
    assert (info.firing.receive[:4].tolist(), positions[1, 0, 0]) == ([0, 1, 2, 0], 0.0127)
    half = save(folder / "h", "npy", noise(6, 8))
    info = read(half, data=DATA | {"axes": ["pair", "time"]}, probe=ARRAY)[0]
    assert info.firing.transmit.tolist() == [0, 0, 0, 1, 1, 2]
    assert "[probe] elements" in refusal(half, data=DATA | {"axes": ["pair", "time"]})
    data = DATA | {"axes": ["angle", "rx", "time"], "angles": ["0 deg", "30 deg", "30 deg"]}
    info = read(
        save(folder / "w", "npy", noise(2, 3, 8)),
        data=data,
        probe=ARRAY,
        part={"layers": [{"speed": "5 km/s"}]},
    )[0]
    assert info.firing.delays[1] == pytest.approx([0, 1e-7, 2e-7])


def test_lines_stored_in_the_order_of_travel_are_turned_round(folder):
    samples = noise(2, 3, 8)
    found = read(
        save(folder / "s", "npy", samples), data=DATA | {"axes": ["y", "x", "time"], "serpentine": True}
    )[1]
    assert (found == [samples[0], samples[1, ::-1]]).all()


def test_the_error_for_a_bare_array_is_a_setup_that_opens_it(folder):
    path = save(folder / "bare.npz", "savez", noise(2, 3, 50))
    message = cli("info", path).stderr
    (folder / storable("réglage 1.toml")).write_text(message[message.index("[data]\n") :])
    facts = json.loads(cli("info", path, "--setup", folder / storable("réglage 1.toml"), "--json").stdout)
    assert (facts["lines_stored"], facts["points"], facts["samples"]) == (2, 3, 50)


def test_a_wrong_description_is_named(folder):
    path = save(folder / "w", "savez", noise(2, 3, 50))
    assert "did you mean 'run/traces'" in refusal(path, data={"variable": "run/trace"})
    assert "names 2 axes" in refusal(path, data=DATA | {"axes": ["x", "time"]})
    assert "real numbers" in refusal(path, data=DATA | {"axes": "time", "variable": "words"})
    assert "real numbers" in refusal(
        save(folder / "c", "v7", noise(2, 3) * 1j), data={"variable": "run/traces"}
    )
    for data, message in (
        ({"axis": []}, "did you mean 'axes'"),
        ({"axes": ["tx", "time"]}, "tx and rx"),
        ({"rate": 25}, "no unit"),
    ):
        with pytest.raises(SetupError, match=message):
            read(path, data=data)


@pytest.mark.parametrize(
    "name", ["LineScan2D_PinsPlexiAluSDH.mat", "exp_data.mat7.mat", "exp_data.mat73.mat"]
)
def test_matlab_files_read_as_scipy_reads_them(measured, name):
    loaded = scipy.io.loadmat(measured(name.replace("73", "7")), simplify_cells=True)
    expected = loaded["ptx"] if "ptx" in loaded else loaded["exp_data"]["time_data"]
    assert (read(measured(name))[1][0] == expected.T.astype(np.float32)).all()


def test_an_anisotropic_brain_file_says_why_it_has_no_speed(folder):
    array = {"el_xc": [-1e-3, 1e-3], "el_yc": [0, 0], "centre_freq": 5e6}
    frame = {"time_data": noise(40, 3), "time": np.arange(40) / RATE, "tx": [1, 1, 2], "rx": [1, 2, 2]}
    material = {"vel_spherical_harmonic_coeffs": [[3693.0], [0], [-400]]}
    scipy.io.savemat(folder / "a.mat", {"exp_data": frame | {"array": array, "material": material}})
    assert "anisotropic" in cli("info", folder / "a.mat").stdout
    message = cli("image", folder / "a.mat", "--out", folder / "i.h5").stderr
    assert all(words in message for words in ("anisotropic", "3693 m/s", "--layer"))


def test_sdt_in_inches_and_16_bits(folder):
    samples = noise(2, 3, 20)
    (folder / "s").write_bytes(sdt_bytes(samples))
    info, found, positions, _ = read(folder / "s")
    assert (found == samples).all()
    assert positions[1, 1] == pytest.approx((1.02 * 0.0254, -0.002, 0))
    assert (info.timebase.rate, info.timebase.delay, info.coding.scale, info.coding.unit) == (
        RATE,
        DELAY,
        2**-15,
        "V",
    )


def test_the_measured_sdt_agrees_with_its_own_map_and_asks_for_a_speed(measured, folder):
    path = measured("sample_data.sdt")
    info, samples, _, _ = read(path)
    own = np.fromfile(path, np.int8, 8000, offset=2800)
    assert np.corrcoef(own, np.abs(samples.astype(int)).max(axis=-1).ravel())[0, 1] > 0.9999
    assert (samples.shape, info.timebase.rate) == ((80, 100, 474), 200e6)
    for command in ("image", "replay"):
        assert "--layer 5900m/s" in cli(command, path, "--out", folder / "out").stderr


def test_a_setup_pasted_together_from_two_programs(folder):
    pasted = '[data]\ndelay\N{NO-BREAK SPACE}= "4 µs"\n'.encode() + '[job]\ntitle = "Pièce"\n'.encode(
        "cp1252"
    )
    (folder / "s.toml").write_bytes(pasted)
    setup = load_setup(folder / "s.toml")
    assert (setup.data.delay, setup.job.title) == (DELAY, "Pièce")
