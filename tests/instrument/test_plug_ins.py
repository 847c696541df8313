"""Methods from other packages: live and offline, sound, broken and missing."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest

from echotank.instrument import Setup, SetupError, open_image, open_scan, scan
from echotank.instrument._processing.canvas import Canvas
from echotank.instrument._processing.offline import make_imager, open_with
from echotank.instrument._processing.service import ImageService
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._stream.client import Client
from support.fixtures import FORMAT_1
from support.installing import EXAMPLES, installed
from support.pulses import PLATE, gate, imaged, pulse, write
from support.tank import small

EXAMPLE = EXAMPLES / "feature-plug-in"
NAMES = (
    "Unfocused",
    "GivesUp",
    "Uneven",
    "Level",
    "Peak",
    "Raises",
    "Exits",
    "Misshapen",
    "Misnamed",
    "Absent",
)
PATH = ScanPath(points=Steps(3e-3, -1e-3, 4), lines=Steps(2e-3, -1e-3, 3), along="y")
PEAK = {"name": "peak", "method": "peak"}
TONE = {"name": "tone", "method": "mean-frequency", "options": {"start": "39 us", "end": "42 us"}}


@pytest.fixture
def theirs(tmp_path, monkeypatch):
    """The file that lists the entry points of `support.plug_ins`."""
    folder = tmp_path / "theirs" / "theirs-1.dist-info"
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    points = [f"{name.lower()} = support.plug_ins:{name}" for name in NAMES]
    (folder / "entry_points.txt").write_text("\n".join(["[echotank.methods]", *points]))
    monkeypatch.syspath_prepend(folder.parent)
    return folder / "entry_points.txt"


def written(folder, **tables):
    def heard(x, y, **_):
        return [pulse(40e-6, 1 + 100 * x, frequency=4e6 + 5e8 * y) + pulse(46e-6, 0.5)]

    return write(folder, PATH, heard, {"part": PLATE, "gates": [gate("wall", 39, 41)], **tables})


def heights(saved):
    return np.tile(1 + 100 * saved.axes["x"], (4, 1))


def test_the_example_runs_live_as_it_does_offline(tmp_path):
    assert len((EXAMPLE / "echo_tone.py").read_text().splitlines()) < 40
    with installed(EXAMPLE, tmp_path):
        scan(small(features=[TONE]), tmp_path / "run")
        with open_image(tmp_path / "run") as live, imaged(tmp_path / "run") as offline:
            assert np.isfinite(live.feature("tone.frequency")).all()
            assert np.array_equal(live.feature("tone.frequency"), offline.feature("tone.frequency"))
        with imaged(written(tmp_path, features=[TONE])) as saved:
            assert saved.feature("tone.frequency")[:, 0] == pytest.approx(
                4e6 + 5e8 * saved.axes["y"], rel=0.01
            )
            assert saved.features["tone.frequency"].unit == "Hz"
        for options, message in (
            ({"start": 39, "end": "42 us"}, r"features\[1\].options.start: 39 has no unit"),
            ({"start": "39 us"}, r"features\[1\].options.end: is missing"),
            ({"strat": "39 us"}, "did you mean 'start'"),
            ({"start": "1 us", "end": "2 us"}, r"features\[1\]: start and end must rise"),
        ):
            with pytest.raises(SetupError, match=message):
                imaged(tmp_path, features=[TONE | {"options": options}])


def test_an_imaging_method_gives_the_volume_and_maps_of_its_own(theirs, tmp_path):
    written(tmp_path, imaging={"method": "unfocused", "options": {"gain": "20 dB"}})
    with imaged(tmp_path, imaging={"aperture": "10 deg"}) as saved:
        assert saved.parameters["method"] == "unfocused"
        assert saved.map("wall", "focused") == pytest.approx(10 * heights(saved), rel=0.01)
        assert saved.feature("unfocused.brightest") == pytest.approx(0.03, abs=1e-4)
        assert saved.parameters["warnings"][-1].startswith("imaging.aperture has no effect")
    with imaged(tmp_path, imaging={"method": "psm"}) as saved:
        assert saved.parameters["warnings"][-1].startswith("imaging.options has no effect")


def test_an_array_takes_both_kinds_and_keeps_its_maps_without_the_method(theirs, tmp_path):
    with imaged(FORMAT_1 / "array", tmp_path, imaging={"method": "level"}, features=[PEAK]) as saved:
        with open_scan(FORMAT_1 / "array") as source:
            largest = max(np.abs(source.info.coding.volts(line.samples)).max() for line in source)
        assert np.nanmax(saved.image.envelope) == pytest.approx(largest, rel=0.2)
        assert 0 < np.nanmax(saved.feature("peak.height")) <= largest
    with imaged(FORMAT_1 / "array", tmp_path, imaging={"method": "absent"}, features=[PEAK]) as saved:
        assert not saved.has_volume
        assert np.isfinite(saved.feature("peak.height")).any()


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ("raises", "at line 1, raised ZeroDivisionError: division by zero (plug_ins.py:"),
        ("exits", "raised SystemExit: no licence"),
        ("misshapen", "returned the shape (4, 2000) for 'height', where (4,) is needed"),
        ("misnamed", "returned ['width']"),
        ("absent", "cannot be loaded"),
        ("uneven", "must give z in even steps"),
        ("givesup", "at line 2, returned the shape (4, 2000) for 'envelope'"),
    ],
)
def test_a_broken_plug_in_is_named_once_and_costs_no_other_map(method, fault, theirs, tmp_path):
    tables = {"features": [{"name": "bad", "method": method}, PEAK, PEAK | {"name": "again"}]}
    if method in ("givesup", "uneven"):
        tables = {"features": tables["features"][1:], "imaging": {"method": method}}
    with imaged(written(tmp_path, **tables)) as saved:
        (warning,) = [each for each in saved.parameters["warnings"] if "plug-in" in each]
        assert repr(method) in warning
        assert fault in warning
        for values in (saved.feature("peak.height"), saved.feature("again.height"), saved.map("wall")):
            assert values == pytest.approx(heights(saved), rel=0.01)


def test_what_is_stored_opens_without_its_plug_ins(theirs, tmp_path):
    imaged(written(tmp_path, features=[PEAK], imaging={"method": "unfocused"})).close()
    theirs.unlink()
    with open_image(tmp_path / "made.h5") as saved, open_scan(tmp_path) as source:
        shown = make_imager(source, Canvas(tmp_path / "none"), print, live=False, saved=saved)
        assert shown.canvas.feature_maps[0] == pytest.approx(heights(saved), rel=0.01)
        assert shown.warnings == saved.parameters["warnings"]
    with imaged(tmp_path) as saved:
        assert (saved.has_volume, saved.features) == (False, {})
        assert saved.map("wall") == pytest.approx(heights(saved), rel=0.01)
        assert sum("is not installed" in each for each in saved.parameters["warnings"]) == 2
    with pytest.raises(SetupError, match=r"features\[1\].method: no plug-in called 'peak' is installed"):
        Setup().replace({"features": [PEAK]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"imaging": {"method": "peak"}}, "it is a feature"),
        ({"imaging": {"method": "level"}}, "level does not suit this data"),
        ({"imaging": {"method": "unfocused", "level": True}}, "unfocused cannot level"),
        ({"features": [{"name": "a", "method": "psm"}]}, "psm is not a feature"),
        ({"features": [PEAK, PEAK]}, r"features\[2\].name"),
        ({"features": [PEAK | {"channel": "other"}]}, r"features\[1\].channel"),
    ],
)
def test_a_plug_in_in_the_wrong_place_is_refused(changes, message, theirs, tmp_path):
    with pytest.raises(SetupError, match=message):
        imaged(written(tmp_path), **changes)


def test_the_stream_carries_a_plug_ins_maps(theirs, tmp_path):
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_with(written(tmp_path, features=[PEAK]), []))
        canvas = stack.enter_context(contextlib.closing(Canvas(tmp_path / "image.h5")))
        imager = make_imager(source, canvas, print, live=True)
        service = ImageService(imager, tmp_path / "gates.toml", "tcp://127.0.0.1:0", None)
        stack.callback(service.close)
        client = stack.enter_context(contextlib.closing(Client(service.address, None, topics=[])))
        while service.work():
            pass
        about = client.request("image")
        assert [(each["name"], each["unit"]) for each in about["features"]] == [("peak.height", "V")]
        assert [axis["values"] for axis in about["axes"]] == [about["x"], about["y"]]
        assert client.request("features").array[0, 0] == pytest.approx([1, 1.1, 1.2], rel=0.01)


def test_loading_a_setup_imports_no_method():
    code = (
        "import sys; from echotank.instrument import Setup; Setup().replace({'imaging': {'method': 'tfm'}});"
        "sys.exit(any('numba' in name or '._processing' in name for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
