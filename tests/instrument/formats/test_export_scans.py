import itertools
import json
import shutil
import tracemalloc

import fastjsonschema
import h5py
import numpy as np
import pytest

from echotank import imaging
from echotank.instrument import FileError, export, image, open_image, open_scan
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Coding
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._storage.description import describe
from support.files import AMPLITUDE, axis, capture_setup, cli, raster_setup, read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MATRIX = {"probe": {"elements": [3, 2], "pitch": ["1 mm", "2 mm"], "frequency": "2 MHz", "dead": 2}}
LINEAR = {"probe": {"elements": 4, "pitch": "1 mm", "frequency": "2 MHz"}}
BACKWARDS = ScanPath(
    points=Steps(0.02, -1e-3, 4), lines=Steps(0.005, -2e-3, 3), along="y", z=0.01, serpentine=True
)
WAVES = imaging.PlaneWaves.steered(
    imaging.Probe.linear(4, 1e-3), imaging.Medium((imaging.Layer(2730),)), [-0.2, 0.0, 0.3], gains=[1, 2, 1]
)
SCANS = {
    "raster": {"raster": ScanPath(points=Steps(0.0, 1e-3, 4), lines=Steps(0.0, 2e-3, 3))},
    "backwards": {
        "raster": BACKWARDS,
        "coding": Coding(dtype="int16", scale=1e-3, offset=0.1, clip=(-90, 90)),
    },
    "unfinished": {
        "raster": BACKWARDS,
        "lines": 2,
        "tables": {"probe": {}, "part": None, "job": {"title": "é <b>"}},
    },
    "half matrix": {"tables": MATRIX, "firing": imaging.Pairs.half(6), "coding": Coding(dtype="int8")},
    "scanned array": {"tables": LINEAR, "firing": imaging.Pairs.full(4), "raster": BACKWARDS, "frames": 2},
    "plane waves": {"tables": LINEAR, "firing": WAVES},
}


def as_others_see_it(path):
    """A copy without what only echotank reads."""
    copy = shutil.copy(path, path.with_name(f"public {path.name}"))
    with h5py.File(copy, "r+") as file:
        del file["Private" if "Private" in file else "SEQUENCE<1>/ECHOTANK"]
    return copy


@pytest.fixture(scope="module")
def validate(measured):
    schemas = measured("../formats/nde-schemas")
    checks = {
        name: fastjsonschema.compile(json.loads((schemas / f"{name}-Schema-4.3.0.json").read_text("utf-8")))
        for name in ("Setup", "Properties")
    }
    return lambda name, document: checks[name](document)


@pytest.fixture(scope="module", params=SCANS)
def scan(request, stored, tmp_path_factory):
    path = stored(tmp_path_factory.mktemp("scan") / "scan.h5", **SCANS[request.param])
    for suffix in ("h5", "mfmc", "nde"):
        export(path, path.with_name(f"out.{suffix}"))
    return path


@pytest.mark.parametrize("suffix", ["h5", "mfmc", "nde"])
def test_a_scan_survives_with_samples_and_positions_unchanged(scan, suffix):
    (info, samples, positions, _), again = read(scan), read(scan.with_name(f"out.{suffix}"))
    assert describe(again[0]) == describe(info)
    assert again[1].dtype == samples.dtype
    assert np.array_equal(again[1], samples)
    assert np.array_equal(again[2], positions)


@pytest.mark.parametrize("suffix", ["mfmc", "nde"])
def test_the_standard_part_alone_has_each_a_scan_in_its_place(scan, suffix):
    (info, samples, positions, _) = read(scan)
    other, found, places, _ = read(as_others_see_it(scan.with_name(f"out.{suffix}")))
    assert (other.timebase, other.kind) == (info.timebase, info.kind)
    if info.setup.part:
        assert other.setup.part.medium().tops.tolist() == info.setup.part.medium().tops.tolist()
        assert other.setup.part.medium().speeds.tolist() == [1480, 2730]
    if info.kind == "array":
        assert np.array_equal(found, samples)
        assert np.allclose(other.setup.probe.probe().elements, info.setup.probe.probe().elements)
        assert other.setup.probe.dead == info.setup.probe.dead
        for name in vars(info.firing).keys() - {"gains"}:
            assert np.allclose(getattr(other.firing, name), getattr(info.firing, name), atol=1e-12)
        return
    for trace, position in zip(samples.reshape(-1, 128), positions.reshape(-1, 3), strict=True):
        (place,) = places[(found == trace).all(axis=-1)]
        assert place[:2] == pytest.approx(position[:2], abs=1e-4)


def test_nde_files_follow_the_schemas_and_their_arrays(scan, validate):
    with h5py.File(scan.with_name("out.nde")) as file:
        validate("Properties", json.loads(file["Properties"][()]))
        setup = validate("Setup", json.loads(file["Public/Setup"][()]))
        for dataset in setup["groups"][0]["datasets"]:
            assert file[dataset["path"]].shape == tuple(each["quantity"] for each in dataset["dimensions"])


def test_the_foreign_files_of_these_tests_follow_the_schema_too(validate):
    validate(
        "Setup", raster_setup([axis(name, 2, 1e-3) for name in ("UCoordinate", "VCoordinate", "Ultrasound")])
    )
    validate("Setup", capture_setup(1, 8, [({0: 0, 1: 0}, [(0, 0, 1e-6)])], 2, "PWI"))
    with pytest.raises(fastjsonschema.JsonSchemaException):
        validate("Setup", raster_setup([axis(AMPLITUDE, 2, 1e-3)]))


def test_mfmc_files_have_the_required_fields_with_indices_from_one(scan):
    with h5py.File(scan.with_name("out.mfmc")) as file:
        sequence, probe = file["SEQUENCE<1>"], file["PROBE<1>"]
        assert [group.attrs["TYPE"] for group in (file, *file.values())] == [b"MFMC", b"PROBE", b"SEQUENCE"]
        frames, count, _ = sequence["MFMC_DATA"].shape
        assert (sequence["PROBE_PLACEMENT_INDEX"][()] == np.arange(1, frames + 1)[:, None]).all()
        for name in ("POSITION", "X_DIRECTION", "Y_DIRECTION"):
            assert (sequence[f"PROBE_{name}"].shape, sequence[f"PROBE_{name}"].maxshape[0]) == (
                (frames, 1, 3),
                None,
            )
        assert sequence["TRANSMIT_LAW"].shape == sequence["RECEIVE_LAW"].shape == (count,)
        law = file[sequence["RECEIVE_LAW"][0]]
        assert (law["ELEMENT"][0], file[law["PROBE"][0]]) == (1, probe)
        assert np.cross(probe["ELEMENT_MAJOR"][0], probe["ELEMENT_MINOR"][0])[2] >= 0


def test_a_measured_frame_images_within_one_percent_from_either_format(measured, tmp_path):
    layers = [{"speed": "1480 m/s", "thickness": "23.5 mm"}, {"speed": "4660 m/s"}]
    region = {"imaging": {"x": ["-4 mm", "16 mm"], "z": ["30 mm", "40 mm"], "pixel": "0.4 mm"}}

    def envelope(path, **changes):
        image(path, tmp_path / "image.h5", changes=region | changes)
        with open_image(tmp_path) as saved:
            return saved.image.envelope[()]

    source = measured("immersion_copper_fmc.mat")
    original = envelope(source, part={"layers": layers})
    for name in ("frame.mfmc", "frame.nde"):
        export(source, tmp_path / name, changes={"part": {"layers": layers}})
        assert np.abs(envelope(tmp_path / name) - original).max() < 0.01 * original.max()
        public = envelope(as_others_see_it(tmp_path / name))  # in percent, so to another scale
        assert np.abs(public / public.max() - original / original.max()).max() < 0.01


def test_every_measured_file_opens_and_converts(measured, tmp_path):
    files = [path for path in measured(".").rglob("*") if path.is_file() and path.suffix != ".md"]
    assert len(files) >= 12
    for number, path in enumerate(files):
        export(path, tmp_path / f"{number}.h5")
        assert np.array_equal(read(tmp_path / f"{number}.h5")[1], read(path)[1])


def test_a_change_by_another_program_beats_the_private_description(stored, tmp_path):
    export(stored(tmp_path / "scan.h5", **SCANS["plane waves"]), tmp_path / "f.mfmc")
    with h5py.File(tmp_path / "f.mfmc", "r+") as file:
        file["SEQUENCE<1>"].attrs["SPECIMEN_VELOCITY"] = [0, 2500]
    info = read(tmp_path / "f.mfmc")[0]
    assert (info.setup.part.layers[1].speed, info.firing.gains.tolist()) == (2500, [1, 2, 1])


def test_what_a_format_cannot_hold_is_refused_and_leaves_nothing(stored, tmp_path):
    shots = stored(
        tmp_path / "shots.h5",
        raster=ScanPath(points=Steps(0, 1e-3, 3), lines=Steps(0, 1, 1)),
        sources=Steps(0, 2e-3, 2),
    )
    centres = [[f"{x} mm", "0 mm"] for x in (0, 1, 2.37)]
    uneven = stored(tmp_path / "uneven.h5", {"probe": {"centres": centres}}, firing=imaging.Pairs.full(3))
    for source, name, message in (
        (shots, "a.nde", "to .h5"),
        (shots, "a.mfmc", "to .h5"),
        (uneven, "a.nde", "to .mfmc"),
    ):
        with pytest.raises(FileError, match=message):
            export(source, tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["shots.h5", "uneven.h5"]
    export(shots, tmp_path / "a.h5")
    assert np.array_equal(read(tmp_path / "a.h5")[2], read(shots)[2])


def test_nothing_is_overwritten_unasked_and_a_scan_never(run, tmp_path):
    assert cli("export", run, "--out", tmp_path / "a.nde").exit_code == 0
    assert "--overwrite" in cli("export", run, "--out", tmp_path / "a.nde").stderr
    assert cli("export", run, "--out", tmp_path / "a.nde", "--overwrite", "--layer", "steel").exit_code == 0
    assert read(tmp_path / "a.nde")[0].setup.part.layers[0].material == "steel"
    for out in (tmp_path / "a.nde", run / "scan.h5"):
        assert "never replaced" in cli("export", tmp_path / "a.nde", "--out", out, "--overwrite").stderr
    assert ".mfmc" in cli("export", run, "--out", tmp_path / "a.xyz").stderr


def test_conversions_hold_a_few_lines_at_a_time(tmp_path):
    samples = np.lib.format.open_memmap(tmp_path / "0.npy", "w+", np.int16, (40, 50, 2000))
    samples[-1, -1, -1] = 7
    samples.flush()
    data = {"axes": ["y", "x", "time"], "rate": "50 MHz", "x_step": "1 mm", "y_step": "1 mm"}
    names = ["0.npy", "1.nde", "2.mfmc", "3.h5"]

    def convert(folder):
        for source, out in itertools.pairwise(names):
            export(folder / source, folder / out, changes={"data": data})

    (first := tmp_path / "first").mkdir()
    np.save(first / names[0], samples[:2, :2])
    convert(first)  # so that loading the converters is not counted
    tracemalloc.start()
    convert(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 3
    with open_scan(tmp_path / names[-1]) as scan:
        assert scan.line(39).samples[-1, -1] == 7
