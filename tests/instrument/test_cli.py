import json

import h5py
import numpy as np
import pytest
import scipy.io
from typer.testing import CliRunner

from echotank.instrument import open_image, open_scan
from echotank.instrument._cli import app
from support.systems import storable
from support.tank import acquire, run, small


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    return acquire(small(job={"title": "$x_{ <b>é"}), tmp_path_factory.mktemp(storable("a folder, é")))


def test_flags_override_a_setup_which_overrides_the_file(scanned, tmp_path):
    (tmp_path / "s.toml").write_text('[imaging]\nmethod = "mulok"\nz_step = "1 mm"\n')
    flags = [
        "--setup",
        tmp_path / "s.toml",
        "--z-step",
        "0.5mm",
        "--z=35mm:45mm",
        "--x=3mm:9mm",
        "--band",
        "1MHz:4MHz",
    ]
    result = cli(
        "image", scanned, "--out", tmp_path / "i.h5", *flags, "--layer", "1480m/s:auto", "--layer", "pmma"
    )
    assert result.exit_code == 0, result.output
    assert (tmp_path / "i.png").exists()
    with open_image(tmp_path / "i.h5") as saved:
        assert saved.image.envelope.shape == (7, 5, 21)
        assert (saved.parameters["method"], saved.parameters["band"]) == ("mulok", [1e6, 4e6])
        water, part = saved.parameters["layers"]
        assert (water["thickness"], part["speed"]) == pytest.approx((0.03, 2730), rel=0.01)
    assert json.loads(cli("info", tmp_path / "i.h5", "--json").output)["shape"] == [7, 5, 21]
    assert "indication 1" in cli("info", tmp_path / "i.h5").output


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--band", "1MHz"], "--band: '1MHz' must have the form LOW:HIGH"),
        (["--band", "4MHz:1MHz"], "imaging.band: the first value must be below the second"),
        (["--z-step", "0.5"], "imaging.z_step: '0.5' has no unit"),
        (["--x=50mm:60mm"], "imaging.x: lies outside the scan, which covers 0 mm to 12 mm"),
        (["--method", "magic"], "imaging.method: must be 'psm'"),
        (["--layer", "1480m/s", "--layer", "steel"], "part.layers[1].thickness: is missing"),
        (["--setup", "missing.toml"], "missing.toml: cannot be read"),
    ],
)
def test_a_wrong_flag_gives_one_message(scanned, tmp_path, flags, message):
    result = cli("image", scanned, "--out", tmp_path / "i.h5", *flags)
    assert result.exit_code == 1
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_wrong_override_of_a_scan_is_not_blamed_on_its_setup(tmp_path):
    (tmp_path / "s.toml").write_text(small().to_toml())
    result = cli("scan", tmp_path / "s.toml", "--out", tmp_path / "out", "--band", "4MHz:1MHz")
    assert result.stderr.startswith("error: the command line: imaging.band: ")


def test_flags_that_do_nothing_for_this_scan_are_pointed_out(scanned, tmp_path):
    flags = ["--angles=-3deg:3deg:3deg", "--shots", "1", "--pixel", "0.1mm", "--z-step", "1mm"]
    result = cli("image", scanned, "--out", tmp_path / "i.h5", *flags)
    assert result.exit_code == 0
    named = [line.split()[1] for line in result.stderr.splitlines() if "has no effect" in line]
    assert named == ["imaging.shots", "imaging.angles", "imaging.pixel"]


def test_the_image_in_a_scans_folder_is_never_replaced_by_that_of_another(scanned, tmp_path):
    acquire(small(scan={"y": "0 mm"}), tmp_path)
    for command, out, *more in (("image", tmp_path / "image.h5"), ("replay", tmp_path, "--headless")):
        result = cli(command, scanned, "--out", out, *more)
        assert (result.exit_code, "holds another scan" in result.stderr) == (1, True)
    assert "no scan is running there" in cli("serve", scanned, "--out", tmp_path).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["scan.h5"]


def test_files_that_cannot_be_read_are_named(scanned, tmp_path):
    whole = (scanned / "scan.h5").read_bytes()
    for name, content in {
        "empty": b"",
        "text": b"hello",
        "cut": whole[: len(whole) // 2],
        "newer": whole,
    }.items():
        (tmp_path / name).write_bytes(content)
    with h5py.File(tmp_path / "newer", "r+") as file:
        file.attrs["format_version"] = 99
    for path in [*tmp_path.iterdir(), tmp_path / "missing"]:
        result = cli("info", path)
        assert result.exit_code == 1
        assert result.stderr.startswith(f"error: {path}: ")
    assert "format version 99" in cli("info", tmp_path / "newer").stderr


def test_a_bare_synaptus_file_of_integers_images_with_no_flags(scanned, tmp_path):
    with open_scan(scanned) as scan:
        timebase, samples = scan.info.timebase, np.array([line.samples for line in scan])
    bare = {
        "fs": timebase.rate,
        "tDelay": timebase.delay,
        "cc": [1480, 2730],
        "xStep": 1.5e-3,
        "yStep": 1.5e-3,
    }
    scipy.io.savemat(
        tmp_path / "s.dat", {"ptxy": (samples.T // 256 + 128).astype(np.uint8), **bare}, appendmat=False
    )
    assert cli("image", tmp_path / "s.dat", "--out", tmp_path / "image.h5").exit_code == 0
    with open_image(tmp_path) as saved:
        found = saved.indications[0]
        assert (found.x, found.y, found.z) == pytest.approx((7.5e-3, 3e-3, 40e-3), abs=0.5e-3)


def test_what_a_single_line_with_no_thicknesses_cannot_tell_is_not_claimed(scanned, tmp_path):
    with open_scan(scanned) as scan:
        timebase, samples = scan.info.timebase, scan.line(2).samples
    bare = {"fs": timebase.rate, "tDelay": timebase.delay, "cc": [1480, 2730, 6320], "xStep": 1.5e-3}
    scipy.io.savemat(tmp_path / "s.mat", {"ptx": samples.T, **bare})
    result = cli("image", tmp_path / "s.mat", "--out", tmp_path / "image.h5")
    assert "3 sound speeds but no thickness for layer 2" in result.stderr
    assert "deg along x" in result.stdout and "along y" not in result.stdout


def test_a_disk_that_fills_under_the_image_gives_one_message_and_keeps_the_old_image(scanned, tmp_path):
    resource = pytest.importorskip("resource", reason="Windows has no limit on the size of a process's files")
    assert cli("image", scanned, "--out", tmp_path / "i.h5").exit_code == 0
    before = (tmp_path / "i.h5").read_bytes()

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    result = run("image", scanned, "--out", tmp_path / "i.h5", "--z-step", "0.01mm", preexec_fn=little_room)
    assert (result.returncode, result.stderr) == (
        1,
        f"error: {tmp_path / 'i.h5'}: cannot be written: File too large\n",
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["i.h5", "i.png"]
    assert (tmp_path / "i.h5").read_bytes() == before
