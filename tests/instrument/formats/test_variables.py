"""Which variable of a file is read, and the kinds that are not one plain array."""

from contextlib import ExitStack

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from echotank.instrument._formats import variables
from echotank.instrument._formats.byte_arrays import Bytes
from echotank.instrument._formats.matlab import matlab_variables
from support.files import RATE, noise, read, refusal

DATA = {"rate": "25 MHz", "x_step": "1 mm"}
LINE = DATA | {"axes": ["x", "time"]}
TIMES = np.arange(40) / RATE
MATLAB = ["v6", "v7", "v7.3"]


def cells(members, *shape):
    """A cell array, filled in MATLAB's order."""
    array = np.empty(len(members), object)
    for index, member in enumerate(members):
        array[index] = member
    return array.reshape(shape, order="F")


def put(group, name, value):
    value = np.atleast_2d(value).T
    if value.dtype == object:
        store = group.file.require_group("#refs#")
        references = [put(store, f"{name}.{number}", each).ref for number, each in enumerate(value.flat)]
        return group.create_dataset(name, data=np.reshape(references, value.shape), dtype=h5py.ref_dtype)
    if value.dtype.kind == "c":
        value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
    return group.create_dataset(name, data=value)


def save(path, container, **arrays):
    with path.open("w+b") as file:
        if container == "npz":
            np.savez(file, **arrays)
        elif container == "hdf5":
            with h5py.File(file, "w") as hdf5:
                hdf5.update(arrays)
        elif container == "v7.3":
            with h5py.File(file, "w", userblock_size=512) as hdf5:
                for name, value in arrays.items():
                    put(hdf5, name, value)
            file.seek(0)
            file.write(b"MATLAB 7.3 MAT-file")
        else:
            scipy.io.savemat(file, arrays, do_compression=container == "v7")
    return path


@pytest.mark.parametrize("container", [*MATLAB, "npz", "hdf5"])
def test_complex_traces_are_found_and_their_times_never_stand_in(tmp_path, container):
    traces = noise(3, 40) + 1j * noise(3, 40)[::-1]
    path = save(tmp_path / "f", container, t=TIMES, rf=traces)
    assert "complex" in refusal(path, data=LINE)
    with ExitStack() as resources:
        source = Bytes(resources.enter_context(path.open("rb")))
        if container == "npz":
            found = variables.npz_variables(path, source, resources)
        elif container in ("v6", "v7"):
            found = matlab_variables(source, resources)
        else:
            reader = variables.hdf5_variables if container == "hdf5" else variables.matlab_hdf5_variables
            found = reader(resources.enter_context(h5py.File(path)))
        assert np.array_equal(found["rf"][1, 2:], traces[1, 2:])


@pytest.mark.parametrize("container", MATLAB)
def test_a_cell_for_each_firing_is_a_matrix_capture(tmp_path, container):
    frame = noise(3, 3, 40)
    path = save(tmp_path / "f", container, data=cells([each.T for each in frame], 1, 3), W=frame[2].T)
    assert "data (40, 3, 3) from 3 cells" in refusal(path)
    data = DATA | {"axes": ["time", "rx", "tx"]}
    probe = {"elements": 3, "pitch": "1 mm"}
    assert "needs data.variable" in refusal(path, data=data, probe=probe)
    assert np.array_equal(
        read(path, data=data | {"variable": "data"}, probe=probe)[1][0], frame.reshape(9, 40)
    )


@pytest.mark.parametrize("container", MATLAB)
def test_a_cell_for_each_position_is_a_raster(tmp_path, container):
    raster = noise(2, 3, 40)
    path = save(tmp_path / "f", container, t=TIMES, scan=cells(list(raster.reshape(6, 40)), 3, 2))
    assert np.array_equal(read(path, data=DATA | {"axes": ["time", "x", "y"]})[1], raster)


@pytest.mark.parametrize("container", MATLAB)
def test_cells_of_unlike_sizes_are_named_and_can_be_read_singly(tmp_path, container):
    path = save(tmp_path / "f", container, runs=cells([noise(2, 40), noise(5, 40)], 1, 2), W=noise(3, 40))
    assert "runs is a cell or struct array whose 2 entries differ" in refusal(path, data=LINE)
    assert np.array_equal(read(path, data=LINE | {"variable": "runs{2}"})[1][0], noise(5, 40))
    assert "has 2 entries" in refusal(path, data=LINE | {"variable": "runs{3}"})


def test_every_struct_of_an_array_is_read(tmp_path):
    line = noise(3, 40)
    structs = np.array([(trace, 2.0) for trace in line], [("trace", object), ("gain", object)])
    path = save(tmp_path / "f", "v7", shots=structs)
    assert np.array_equal(read(path, data=DATA | {"axes": ["time", "x"]})[1][0], line)


def test_one_of_several_brain_frames_is_chosen(tmp_path):
    array = {"el_xc": [-1e-3, 1e-3], "el_yc": [0, 0]}
    frames = [(noise(40, 3) + number, TIMES, [1, 1, 2], [1, 2, 2], array) for number in range(2)]
    fields = [(name, object) for name in ("time_data", "time", "tx", "rx", "array")]
    path = save(tmp_path / "f", "v7", exp_data=np.array(frames, fields))
    assert "2: exp_data(2)" in read(path)[3]
    assert np.array_equal(read(path, data={"number": 2})[1][0], noise(40, 3).T + 1)


def test_what_cannot_be_read_is_named_whatever_lies_beside_it(tmp_path):
    sparse = save(tmp_path / "s", "v7", rf=scipy.sparse.csc_array(noise(9, 40, dtype=float)), W=noise(2, 40))
    assert "rf is a sparse matrix" in refusal(sparse, data=LINE)
    pickled = save(tmp_path / "p", "npz", rf=cells([noise(400), noise(300)], 2), W=noise(2, 40))
    assert "rf is a pickled" in refusal(pickled, data=LINE)
    assert read(pickled, data=LINE | {"variable": "W"})[1].shape == (1, 2, 40)
    linked = save(tmp_path / "l", "hdf5", rf=h5py.ExternalLink("other.h5", "rf"), t=TIMES)
    assert "but t, whose values only rise" in refusal(linked, data=DATA | {"axes": "time"})
    table = save(tmp_path / "t", "v7.3", rf=np.arange(6, dtype="u4"), W=noise(2, 40))
    with h5py.File(table, "r+") as file:
        file["rf"].attrs.update(MATLAB_class="table", MATLAB_object_decode=3)
    assert "rf is a MATLAB table" in refusal(table, data=LINE)


@pytest.mark.parametrize("container", ["v7", "npz"])
def test_one_trace_is_told_from_its_times_but_not_from_another_trace(tmp_path, container):
    data = DATA | {"axes": "time"}
    path = save(tmp_path / "f", container, t=TIMES, v=noise(40))
    assert np.array_equal(read(path, data=data)[1][0, 0], noise(40))
    assert "needs data.variable" in refusal(save(path, container, a=noise(40), b=noise(40)), data=data)
