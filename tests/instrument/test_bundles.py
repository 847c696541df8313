"""First contact with a rig: what a check tells of it, and bundles for bug reports."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from echotank import drivers
from echotank.instrument import FileError, ScanError, check, load_setup
from echotank.instrument._acquire.bundles import unpacked
from echotank.instrument._acquire.transcripts import playback_setup
from echotank.instrument._bug_report import write_bundle
from echotank.instrument._cli import app
from echotank.instrument._rig_check import RecordedCheck, check_playback
from echotank.instrument._storage.scan_file import ScanWriter
from support.families import UNITS
from support.tank import acquire, lab, small, stored

EXAMPLES = Path(__file__).parents[2] / "examples"
RIGS = [*sorted(EXAMPLES.glob("rig-*.toml")), EXAMPLES / "array-immersion.toml"]
BUNDLES = sorted((Path(__file__).parents[1] / "fixtures" / "bundles").glob("*.zip"))
LIMITS = {
    "grbl": "no position triggers",
    "esp301": "no position triggers",
    "vxm": "cannot make continuous scans along z",
    "marlin": "scans are stepped",
    "thorlabs-apt": "scans are stepped",
    "dpr300": "at most 475 V",
    "manual": "cannot be fired by position triggers",
    "micropulse": "at most 300 V",
    "micropulse-array": "cannot make continuous scans",
    "rigol": "cannot make continuous scans",
    "siglent": "need position triggers",
    "lecroy": "need position triggers",
}


def saved(setup, folder):
    (folder / "rig.toml").write_text(setup.to_toml(), "utf-8")
    return folder / "rig.toml"


def files(bundle):
    with zipfile.ZipFile(bundle) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(path, contents, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in contents.items():
            archive.writestr(name, data)
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.parametrize("path", BUNDLES, ids=lambda path: path.stem)
def test_a_reported_bundle_plays_back(path, tmp_path):
    with unpacked(path) as folder:
        then = RecordedCheck.read(folder)
        if then is None:
            try:
                acquire(playback_setup(folder), tmp_path)
            except ScanError as error:
                assert "transcript" not in str(error)
            return
    today = {(row.instrument, row.check): row for row in check_playback(path)}
    tried = [row for row in then.rows if row.model and row.outcome != "skip"]
    assert tried, "the check ended early, so write a test for the traceback in error.txt"
    for row in tried:
        again = today.get((row.instrument, row.check))
        if again is None:  # these two rows are there only if there is something to say
            assert row.check in ("knows its limits", "is left safe")
        else:
            assert again.outcome == "pass" or again == row


@pytest.mark.parametrize("path", RIGS, ids=lambda path: path.stem)
def test_each_model_tells_its_limits_and_its_bundle_plays_back(path, tmp_path):
    made = write_bundle(path, tmp_path / "b.zip")
    assert {row.outcome for row in made.rows} == {"pass"}
    assert check_playback(made.path) == made.rows
    for model in LIMITS.keys() & {row.model for row in made.rows}:
        told = [row.detail for row in made.rows if (row.model, row.check) == (model, "knows its limits")]
        assert LIMITS[model] in told[0]


@pytest.mark.parametrize("unit", [unit for unit, model in UNITS.items() if model != "lecroy"])
def test_a_check_of_each_unit_of_a_family_names_it_and_plays_back(unit, tmp_path):
    setup = load_setup(EXAMPLES / f"rig-{UNITS[unit]}.toml")
    rows = check(setup.replace({"rig": {"digitizer": {"simulator": {"unit": unit}}}}), record=tmp_path)
    assert any(unit in row.detail for row in rows if row.check == "connects")
    assert {row.outcome for row in rows} == {"pass"}
    assert check_playback(tmp_path) == rows


def test_a_check_for_continuous_scans_plays_back(tmp_path):
    made = write_bundle(EXAMPLES / "continuous.toml", tmp_path / "b.zip")
    assert ("captures segments", "pass") in {(row.check, row.outcome) for row in made.rows}
    assert check_playback(made.path) == made.rows


def test_each_role_of_one_unit_has_its_own_limits():
    rows = check(EXAMPLES / "rig-micropulse.toml")
    told = {row.instrument: row.detail for row in rows if row.check == "knows its limits"}
    assert "only one input" in told["rig.digitizer"] and "input" not in told["rig.pulser"]


def test_a_bundle_needs_consent_and_playback_remembers_it(tmp_path):
    with lab(small()) as (tank, _, setup):
        before = tank.position()
        rows = write_bundle(saved(setup, tmp_path), tmp_path / "still.zip").rows
        assert tank.position() == before
        assert {row.outcome for row in rows if row.check in ("homes", "switches on and off")} == {"skip"}
        made = write_bundle(tmp_path / "rig.toml", tmp_path / "moved.zip", move=True, fire=True)
        assert tank.position() != before
    assert check_playback(made.path) == made.rows


def test_an_instrument_that_is_not_there_is_reported_and_no_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rig = saved(small(rig={"pulser": {"address": str(tmp_path / "no-port")}}), tmp_path)
    Path("echotank-bundle.zip").write_text("mine")
    assert "replaces no file" in run("bundle", rig, "--out", "echotank-bundle.zip").output
    result = run("bundle", rig, "--json")
    *rows, last = map(json.loads, result.stdout.splitlines())
    assert (result.exit_code, last["file"]) == (0, "echotank-bundle-2.zip")
    assert Path("echotank-bundle.zip").read_text() == "mine"
    held = files(last["file"])
    assert held.keys() == last["contents"].keys() and "pulser.jsonl" not in held
    assert b"no-port" in held["check.txt"] and "numpy" in json.loads(held["system.json"])["packages"]
    again = run("check", "--playback", last["file"], "--json")
    assert again.exit_code == 1
    assert list(map(json.loads, again.stdout.splitlines()))[: len(rows)] == rows


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_check_that_ends_early_still_gives_a_bundle(error, tmp_path, monkeypatch):
    def crash(self):
        raise error

    monkeypatch.setattr(drivers.driver("dpr300"), "_identify", crash)
    held = files(write_bundle(saved(small(), tmp_path), tmp_path / "b.zip").path)
    assert error.__name__.encode() in held["error.txt"] and b"write" in held["axes.jsonl"]


def test_a_failure_to_close_does_not_lose_the_table(monkeypatch):
    def refuse(self):
        raise drivers.InstrumentTimeout("no answer")

    monkeypatch.setattr(drivers.driver("dpr300"), "_restore", refuse)
    failed = [(row.instrument, row.check) for row in check(small()) if row.outcome == "fail"]
    assert failed == [("rig.pulser", "is left safe")]


def test_a_driver_that_cannot_be_recorded_is_checked_all_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(drivers.driver("dpr300"), "_records", classmethod(lambda cls: False))
    made = write_bundle(saved(small(), tmp_path), tmp_path / "b.zip")
    assert "fail" not in {row.outcome for row in made.rows} and "pulser.jsonl" not in made.contents


def test_a_recorded_scan_is_bundled_without_its_samples_or_a_key_and_plays_back(tmp_path):
    scan = acquire(small(), tmp_path / "scan", record=tmp_path / "wire")
    for folder in (scan, tmp_path / "wire"):
        assert run("keygen", folder / "lab.key").exit_code == 0
    made = write_bundle(tmp_path / "wire", tmp_path / "b.zip", scan=scan)
    assert not any(b"secret-key" in data for data in files(made.path).values())
    result = run("scan", "--playback", made.path, "--out", tmp_path / "again", "--headless", "--no-imaging")
    assert result.exit_code == 0, result.output
    np.testing.assert_array_equal(stored(tmp_path / "again")[0], stored(scan)[0])

    with ScanWriter(scan / "scan.h5") as writer:
        writer.note("warning", "a remark")
    alone = files(write_bundle(scan, tmp_path / "alone.zip").path)
    assert json.loads(alone["scan/description.json"])["lines_stored"] == 7
    assert b"a remark" in alone["scan/log.jsonl"] and sum(map(len, alone.values())) < 20_000
    (scan / "scan.h5").write_text("damaged")
    assert "scan/error.txt" in write_bundle(scan, tmp_path / "damaged.zip").contents


def test_a_wrong_source_leaves_no_bundle(tmp_path):
    (tmp_path / "empty").mkdir()
    rig = EXAMPLES / "rig-grbl.toml"
    for arguments in ([tmp_path / "empty"], [tmp_path / "none.toml"], [rig, "--scan", tmp_path / "empty"]):
        assert run("bundle", *arguments, "--out", tmp_path / "b.zip").exit_code != 0
        assert not (tmp_path / "b.zip").exists()


def test_odd_names_in_a_bundle_are_not_unpacked(tmp_path):
    good = files(BUNDLES[0])
    odd = dict.fromkeys(["../axes.jsonl", str(tmp_path / "out"), "NUL", "a/setup.toml", "axes.jsonl\n"], "x")
    with unpacked(zipped(tmp_path / "b.zip", good | odd)) as folder:
        assert {path.name for path in folder.iterdir()} <= good.keys()
        assert load_setup(folder / "setup.toml").rig is not None
    assert not folder.exists() and not (tmp_path / "out").exists()


def test_a_damaged_or_swollen_bundle_is_refused(tmp_path, monkeypatch):
    good, path = files(BUNDLES[0]), tmp_path / "b.zip"
    for contents, words in [
        ({"README.txt": ""}, "holds no setup.toml"),
        (good | {"setup.toml": bytes(5_000_000)}, "too much"),
        (good | {"check.json": '{"move": []}'}, "not the record of a check"),
    ]:
        with pytest.raises(FileError, match=words):
            check_playback(zipped(path, contents))
    with pytest.raises(FileError, match="not compressed as a bundle"):
        check_playback(zipped(path, good, zipfile.ZIP_BZIP2))
    whole = zipped(path, good, zipfile.ZIP_STORED).read_bytes()
    for data in (b"", whole[:-30], whole.replace(b"[rig.pulser]", b"[rig.pulsar]")):
        path.write_bytes(data)
        with pytest.raises(FileError, match="nor a whole bundle"):
            check_playback(path)
    monkeypatch.setattr("echotank.instrument._acquire.bundles._MOST_BYTES", 1000)
    with pytest.raises(FileError, match="too much"):
        check_playback(BUNDLES[0])
