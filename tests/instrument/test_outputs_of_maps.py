"""What info, the picture, the report, exports and xarray give of other planes, channels and plug-ins."""

import csv
import html
import json
import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from echotank import imaging
from echotank.instrument import FileError, SetupError, export, image, open_xarray, report
from echotank.instrument._pictures import panels
from echotank.instrument._pictures.map_values import Map
from echotank.instrument._report.summary import as_text, summarise
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Channel
from echotank.instrument._scan.path import ScanPath
from support.pulses import ECHO, PLATE, gate, pulse, write

THROUGH = Channel(name="through", timebase=imaging.Timebase(25e6, 30e-6, 600), one_way=True)
FEATURE = "=$_{<b>"  # a formula to a spreadsheet, and markup to Matplotlib and a browser
UNIT = "$\\nope$<i>"
PLUG_IN = f"""
from echotank.instrument import extend

class Top(extend.Feature):
    class Options(extend.Options):
        word: str = ""

    outputs = (extend.Output("height", {UNIT!r}),)

    def update(self, traces):
        return {{"height": traces.max(axis=1)}}
"""


def heard(x=0.0, y=0.0, z=0.0, theta=0.0):
    """A flaw that is 9 mm deep at theta = 0 and deeper further round, and a shadow that grows with x."""
    face = 2 * (0.03 - z) / 1500
    echo = pulse(face) + pulse(face + 2 * (9e-3 + 1e-3 * theta) / 6000, 0.3) + pulse(face + 6e-6, 0.5)
    return [echo, pulse(43e-6, 1 - 100 * x, timebase=THROUGH.timebase)]


def made(folder, path):
    """A run with two channels and a feature, whose plug-in has been removed since."""
    about = folder / "theirs" / "tops-1.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: tops\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[echotank.methods]\ntop = tops:Top\n")
    (about.parent / "tops.py").write_text(PLUG_IN)
    tables = {
        "part": PLATE,
        "gates": [gate("inside", 1, 5.5, follow="interface"), gate("shadow", 41, 45, channel="through")],
        "features": [{"name": FEATURE, "method": "top", "channel": "through", "options": {"word": "<u>"}}],
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(about.parent)
        image(write(folder, path, heard, tables, [ECHO, THROUGH]), folder / "image.h5")
    return folder


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    steps = {"points": Steps(math.radians(270), -math.pi / 2, 4), "lines": Steps(0.0, 2e-3, 3)}
    return made(tmp_path_factory.mktemp("turned"), ScanPath(**steps, along="theta", plane=("theta", "z")))


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    return made(tmp_path_factory.mktemp("flat"), ScanPath(points=Steps(0, 1e-3, 6), lines=Steps(0, 1e-3, 3)))


def table(folder, tmp_path, **choice):
    export(folder, tmp_path / "map.csv", overwrite=True, **choice)
    with (tmp_path / "map.csv").open(encoding="utf-8-sig", newline="") as file:
        (corner, *columns), *rows = csv.reader(file)
    return corner, np.array(columns, float), np.array(rows, float)


def page(folder):
    """The report's markup, and its words."""
    markup = re.sub(r'src="[^"]*"', "", report(folder).read_text("utf-8"))
    return markup, " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def test_a_turning_part_has_maps_in_degrees_and_xarray_in_radians(turned, tmp_path):
    corner, columns, rows = table(turned, tmp_path, map="depth")
    assert corner.startswith("depth below the measured face (mm) in gate inside on channel echo")
    assert corner.endswith("z (mm) down and theta (deg) across")
    assert (columns.tolist(), rows[:, 0].tolist()) == ([0, 90, 180, 270], [0, 2, 4])
    assert rows[:2, 1:] == pytest.approx(np.tile(9 + np.radians(columns), (2, 1)), abs=0.03)
    tifffile = pytest.importorskip("tifffile")
    export(turned, tmp_path / "map.tif")
    with tifffile.TiffFile(tmp_path / "map.tif") as file:
        about, unit = json.loads(file.pages[0].description), file.pages[0].resolutionunit
    assert about["columns"] == {"axis": "theta", "first_deg": 0, "step_deg": 90}
    assert (about["map"], unit) == ("amplitude", 1)
    with open_xarray(turned / "image.h5") as data:
        assert data.depth.dims == ("gate", "z", "theta")
        assert data.depth.sel(gate="inside").values * 1e3 == pytest.approx(rows[:, 1:])
        assert data.theta.values == pytest.approx(np.radians(columns))
        assert {"envelope", "focused"}.isdisjoint(data)


def test_where_nothing_is_focused_nothing_is_claimed(turned, tmp_path):
    for name, choice, error in (
        ("a.vti", {}, FileError),
        ("a.vtk", {}, FileError),
        ("a.csv", {"map": "indications"}, FileError),
        ("a.csv", {"map": "envelope"}, FileError),
        ("a.png", {"map": "focused"}, SetupError),
    ):
        with pytest.raises(error, match="since the scan moves"):
            export(turned, tmp_path / name, **choice)
    assert not list(tmp_path.iterdir())
    markup, words = page(turned)
    assert "None were looked for" in words
    assert "stands out" not in words
    assert markup.count("<img") == 5
    assert "0 deg to 270 deg, 4 positions 90 deg apart" in words
    assert "not focused or searched for indications" in as_text(summarise(turned / "image.h5"))


def test_a_gate_on_another_channel_is_shown_beside_the_volume(flat, tmp_path):
    corner, columns, rows = table(flat, tmp_path, gate="shadow")
    assert corner.startswith("amplitude (V) in gate shadow on channel through")
    assert rows[0, 1:] == pytest.approx(1 - columns / 10, rel=0.06)
    corner, _, rows = table(flat, tmp_path, gate="shadow", map="depth")
    assert corner.startswith("depth from the probe, one way (mm)")
    assert rows[:, 1:] == pytest.approx(78, abs=0.05)
    with pytest.raises(SetupError, match="channel 'through' is not imaged"):
        table(flat, tmp_path, gate="shadow", map="focused")
    text = " ".join(as_text(summarise(flat / "image.h5")).split())
    assert "through: 600 samples at 25 MHz from 30 us, one way" in text
    assert "inside (on echo), shadow (on through)" in text
    _, words = page(flat)
    assert "shadow through, one way 41 \N{MICRO SIGN}s to 45 \N{MICRO SIGN}s not focused" in words
    assert "600 samples at 25 MHz from 30 \N{MICRO SIGN}s, one way" in words
    assert "Only the channel \u201cecho\u201d was searched" in words
    with open_xarray(flat / "image.h5") as data:
        assert data.amplitude.channel.values.tolist() == ["echo", "through"]


def test_a_plug_in_s_map_goes_everywhere_and_its_text_stays_text(turned, tmp_path):
    name = f"{FEATURE}.height"
    corner, _, rows = table(turned, tmp_path, map=name)
    assert corner.startswith(f"'{name} ({UNIT})")
    assert rows[:, 1:] == pytest.approx(1)
    export(turned, tmp_path / "map.png", map=name)
    with pytest.raises(SetupError, match="did you mean"):
        export(turned, tmp_path / "map.tif", map=name[:-1])
    with open_xarray(turned / "image.h5") as data:
        assert (data[name].dims, data[name].units, data[name].method) == (("z", "theta"), UNIT, "top")
    markup, words = page(turned)
    assert not re.search("<[biu]>", markup)
    assert f"options word = <u> maps {name} ({UNIT})" in words
    text = as_text(summarise(turned / "image.h5"))
    assert f"{FEATURE}: top, with word <u>" in text
    assert f"{name} in {UNIT}, by top on through" in text


def test_a_one_pixel_shadow_shows_and_z_points_down():
    values = np.ones((900, 900))
    values[100, 200], values[700, 500] = 0.1, 1.2
    places = np.arange(900.0)
    axes = Figure().subplots()
    panels.draw_map(axes, Map("amplitude", "g", "V", values, {"z": places, "x": places}), "V")
    assert np.unique(axes.images[0].get_array()).tolist() == [0.1, 1, 1.2]
    assert axes.yaxis_inverted()
