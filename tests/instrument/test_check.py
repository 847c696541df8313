"""The role contracts, run on simulated, "real" and faulty rigs, and transcripts of whole runs."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from echotank import drivers
from echotank.instrument import FileError, ScanError, check, load_setup
from echotank.instrument._acquire.transcripts import playback_setup
from echotank.instrument._cli import app
from echotank.instrument._rig_check import check_playback
from support.tank import acquire, lab, small, stored

EXAMPLES = Path(__file__).parents[2] / "examples"
RIGS = [*sorted(EXAMPLES.glob("rig-*.toml")), EXAMPLES / "array-immersion.toml"]


def outcomes(results):
    return {(result.instrument, result.check): result.outcome for result in results}


def test_the_examples_cover_every_driver():
    used = {part.model for path in RIGS for part in load_setup(path).rig.connections().values()}
    assert used | {"esp300"} == set(drivers.models())


@pytest.mark.parametrize("path", RIGS, ids=lambda path: path.stem)
def test_every_driver_keeps_its_contract_and_completes_a_scan(path, tmp_path):
    assert [result for result in check(path) if result.outcome != "pass"] == []
    setup = load_setup(path)
    volts, _ = stored(acquire(setup.replace({"scan": {"y": ["0 mm", "3 mm"]}}), tmp_path))
    assert len(volts) > 1
    assert np.abs(volts).max(axis=-1).mean() > 20 * np.median(np.abs(volts))


def test_without_consent_a_real_rig_neither_moves_nor_fires():
    with lab(small()) as (tank, _, setup):  # to the check, these addresses are those of real instruments
        fired, switch = [], tank.set_pulser
        tank.set_pulser = lambda excitation, *more, **rest: (
            fired.append(excitation.on),
            switch(excitation, *more, **rest),
        )
        before, found = tank.position(), outcomes(check(setup))
        assert (tank.position(), any(fired)) == (before, False)
        assert found["rig.axes", "homes"] == found["rig.digitizer", "acquires an A-scan"] == "skip"
        assert "fail" not in found.values()

        found = outcomes(check(setup, move=True, fire=True))
        assert tank.position() != before
        assert any(fired) and not tank.pulser.on
        assert [key for key, outcome in found.items() if outcome != "pass"] == [
            ("rig.axes", "refuses targets past its travel")
        ]


def test_a_driver_that_breaks_its_contract_fails_and_is_not_moved_again(monkeypatch):
    grbl = drivers.driver("grbl")
    honest = grbl.move_to
    monkeypatch.setattr(
        grbl,
        "move_to",
        lambda self, target, speed=None: honest(self, {k: v - 2e-4 for k, v in target.items()}),
    )
    found = outcomes(check(small()))
    assert (found["rig.axes", "arrives where it says"], found["rig.axes", "stops when cancelled"]) == (
        "fail",
        "skip",
    )
    assert found["rig.digitizer", "acquires an A-scan"] == "pass"


def test_an_instrument_that_is_not_there_fails_alone(tmp_path):
    (tmp_path / "s.toml").write_text(small(rig={"pulser": {"address": str(tmp_path / "no-port")}}).to_toml())
    result = CliRunner().invoke(app, ["check", str(tmp_path / "s.toml"), "--json"])
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.exit_code == 1
    assert [(row["instrument"], row["check"]) for row in rows if row.get("outcome") == "fail"] == [
        ("rig.pulser", "connects")
    ]


def test_a_failing_scan_plays_back_to_the_same_data_and_error(tmp_path):
    faults = [{"instrument": "axes", "kind": "reset", "after": 120}]
    with pytest.raises(ScanError, match=r"[1-6] of 7 lines") as recorded:
        acquire(small(simulation={"faults": faults}), tmp_path / "run", record=tmp_path / "wire")
    first = stored(tmp_path / "run")
    (tmp_path / "run").rename(tmp_path / "first")
    (tmp_path / "wire").rename(tmp_path / "sent")
    with pytest.raises(ScanError) as replayed:
        acquire(playback_setup(tmp_path / "sent"), tmp_path / "run")
    assert str(replayed.value) == str(recorded.value)
    for again, original in zip(stored(tmp_path / "run"), first, strict=True):
        np.testing.assert_array_equal(again, original)


def test_a_check_plays_back_and_a_recording_is_never_overwritten(tmp_path):
    rig = EXAMPLES / "rig-micropulse.toml"
    assert check(rig, record=tmp_path) == check_playback(tmp_path, move=False, fire=False)
    with pytest.raises(FileError, match="earlier recording"):
        check(rig, record=tmp_path)
