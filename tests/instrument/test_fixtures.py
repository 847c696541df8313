"""Every release must open the files of every earlier one. If a test fails here, mend the reader."""

import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from echotank.drivers._io.transcript import Playback
from echotank.instrument import image, load_setup, open_image, open_scan, resume
from echotank.instrument._acquire.transcripts import playback_setup
from echotank.instrument._cli import app
from echotank.instrument._rig_check import check_playback
from support.fixtures import FORMAT_1, image_facts, scan_facts, setup_facts
from support.tank import stored, without_imaging

RECORDED = json.loads((FORMAT_1 / "recorded.json").read_text("ascii"))
READERS = {"scan.h5": scan_facts, "image.h5": image_facts}


def known(now, then):
    """``now`` without the keys that later releases have added."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: known(value, then[key]) for key, value in now.items() if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [known(*pair) for pair in zip(now, then, strict=True)]
    return now


@pytest.mark.parametrize("name", RECORDED)
def test_each_file_reads_as_it_did(name):
    path = FORMAT_1 / name
    facts = READERS[path.name](path) if path.name in READERS else setup_facts(load_setup(path))
    assert known(facts, RECORDED[name]) == RECORDED[name]


def test_every_file_is_recorded_and_names_no_folder():
    files = [path for path in FORMAT_1.rglob("*") if path.suffix in (".h5", ".toml")]
    assert {path.relative_to(FORMAT_1).as_posix() for path in files} == set(RECORDED)
    assert {facts["parameters"]["source"] for facts in RECORDED.values() if "envelope" in facts} == {
        "scan.h5"
    }


def test_set_ups_mean_what_they_did():
    setup = load_setup(FORMAT_1 / "raster" / "setup.toml")
    assert (setup.job.operator, setup.scan.step, setup.rig.digitizer.rate) == ("Zoë", 1.5e-3, 10e6)
    assert (setup.gates[1].follow, setup.gates[1].threshold) == ("interface", 0.02)
    (axes,) = load_setup(FORMAT_1 / "init.toml").rig.axes
    assert axes.driver_options().step == {"A": 1e-6, "B": 1e-6, "C": 1e-6}


@pytest.mark.parametrize(
    ("name", "flaw", "within"),
    [("raster", (7.5, 3, 39), 0.3), ("array", (1, 6, 29), 0.4), ("shots", (150, None, 70), 4)],
)
def test_each_scan_still_focuses_on_its_flaw(name, flaw, within, tmp_path, monkeypatch):
    monkeypatch.setattr("echotank.instrument._pictures.drawing.write_picture", lambda *arguments: None)
    image(FORMAT_1 / name, tmp_path / "image.h5")
    for path in (FORMAT_1 / name, tmp_path):
        with open_image(path) as saved:
            found = saved.indications[0]
        assert [v and v * 1e3 for v in (found.x, found.y, found.z)] == pytest.approx(flaw, abs=within)


def test_the_interrupted_scan_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "interrupted", tmp_path / "scan")
    before, _ = stored(folder)
    resume(folder, options=without_imaging())
    (volts, positions), (whole, planned) = stored(folder), stored(FORMAT_1 / "raster")
    assert len(before) == 3 and np.array_equal(volts[:3], before)
    assert positions == pytest.approx(planned, abs=1e-5)
    assert np.corrcoef(volts[3:].ravel(), whole[3:].ravel())[0, 1] > 0.98
    with open_scan(folder) as scan:
        assert [entry["event"] for entry in scan.log()] == ["stop", "resume"]


def test_the_transcripts_play_to_their_ends():
    """The recorded calls are made here, because a later driver may rightly say something else."""
    heard = {}
    for key, part in playback_setup(FORMAT_1 / "wire").rig.connections().items():
        path = FORMAT_1 / "wire" / f"{key.removeprefix('rig.')}.jsonl"
        assert part.address == f"playback:{path}"
        header, *entries = map(json.loads, path.read_text("ascii").splitlines())
        wire, heard[header["model"]] = Playback(str(path)), b""
        for entry in entries:
            if "write" in entry:
                wire.write(entry["write"].encode("latin-1"))
            else:
                heard[part.model] += wire.read(None)
        assert wire.clock() == entries[-1]["t"]
        with pytest.raises(OSError, match="has ended"):
            wire.read(None)
        wire.close()
    assert b"Grbl 1.1h" in heard["grbl"] and b"\0\x07IDPR300" in heard["dpr300"]
    assert b"DSO-X 3024T" in heard["infiniivision"]


def test_todays_drivers_repeat_the_recorded_check():
    """If a driver has changed what it sends, add an upgrade for its transcripts."""
    rows = check_playback(FORMAT_1 / "wire", move=False, fire=False)
    assert [row for row in rows if row.model and row.outcome == "fail"] == []
    assert {row.model for row in rows if row.outcome == "pass"} == {"grbl", "dpr300", "infiniivision"}


def test_a_scan_that_the_first_release_recorded_plays_to_its_end(tmp_path):
    wire = FORMAT_1.with_name("scan-transcript")
    arguments = ["scan", "--playback", str(wire), "--out", str(tmp_path), "--headless", "--no-imaging"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    volts, positions = stored(tmp_path)
    assert abs(volts).max(axis=-1) == pytest.approx(np.full((2, 3), 0.614), abs=0.001)
    assert positions[1, :, :2] * 1e3 == pytest.approx(np.array([[6, 4.5], [7.5, 4.5], [9, 4.5]]))
