"""The examples and the measured files raise no warning that is untrue."""

from pathlib import Path

import pytest

from echotank.instrument import load_setup, open_scan
from echotank.instrument._cli.starter import choose_rig, write_starter
from echotank.instrument._rig_check import check_setup
from support.lines import findings
from support.tank import acquire

ROOT = Path(__file__).parents[3]
EXAMPLES = [path for path in sorted((ROOT / "examples").glob("**/*.toml")) if path.name != "pyproject.toml"]
SETUPS = [*EXAMPLES, ROOT / "instrument" / "demo.toml"]
# The other rigs scan the same block as rig-grbl, and the published cases take long to simulate.
SCANNED = [
    path
    for path in SETUPS
    if path.parent.name != "merabet" and (not path.name.startswith("rig-") or path.stem == "rig-grbl")
]
SHORTER = {
    "array-contact": {"frames": 1},
    "array-immersion": {"y": ["7.5 mm", "10.5 mm"]},
    "continuous": {"x": ["10 mm", "30 mm"], "y": "6 mm"},
    "copper-flat-bottom": {"y": "18 mm"},
    "copper-side-drilled": {"x": ["80 mm", "130 mm"]},
    "demo": {"y": ["26 mm", "28 mm"]},
    "pitch-catch": {"source": "460 mm"},
    "rig-grbl": {"y": ["4.5 mm", "7.5 mm"]},
}


@pytest.mark.parametrize("path", SETUPS, ids=lambda path: path.stem)
def test_the_settings_of_the_examples_are_sound(path):
    assert check_setup(load_setup(path)) == []


@pytest.mark.parametrize("path", SCANNED, ids=lambda path: path.stem)
def test_the_data_of_the_examples_are_sound(path, tmp_path):
    setup = load_setup(path).replace(
        {"scan": SHORTER.get(path.stem, {}), "simulation": {"time_scale": "max"}}
    )
    with open_scan(acquire(setup, tmp_path)) as recording:
        assert findings(recording) == {}


def test_the_starter_is_sound(tmp_path):
    write_starter(tmp_path / "s.toml", choose_rig(None, {}))
    with open_scan(acquire(load_setup(tmp_path / "s.toml"), tmp_path / "scan")) as recording:
        assert findings(recording) == {}


def part(*layers):
    return {"part": {"layers": [{"speed": f"{speed} m/s", **more} for speed, more in layers]}}


@pytest.mark.parametrize(
    ("name", "changes", "true"),
    [
        # These three sit at the ends of their digitizer's range inside the part. The first also states
        # 54 mm for a block whose back wall is at 48.5 mm.
        ("LineScan2D_PinsPlexiAluSDH.mat", None, {"clipping", "back wall"}),
        ("PlaneScan3D_PlexiAluFBH.mat", None, {"clipping"}),
        ("exp_data.mat7.mat", part((6300, {"thickness": "41 mm"})), {"clipping"}),
        ("contact_notch_aluminium.mat", part((6320, {"thickness": "40 mm"})), set()),
        ("immersion_copper_fmc.mat", part((1480, {"thickness": "23.5 mm"}), (4660, {})), set()),
        ("JAB4.lbv", part((2344, {})), set()),
        ("sample_data.sdt", part((1480, {"thickness": "auto"}), (3000, {})), set()),
    ],
)
def test_measured_files_get_only_true_warnings(measured, name, changes, true):
    with open_scan(measured(name), changes=changes) as recording:
        assert set(findings(recording)) == true
