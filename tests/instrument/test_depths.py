"""Gates, maps, tables, pictures and exports give one number for one thing."""

import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

from echotank.instrument import image, open_image
from echotank.instrument._pictures import drawing as picture
from echotank.instrument._report.summary import as_text, summarise
from support.fixtures import FORMAT_1
from support.plates import Plate, Reported, exported, exported_indications, exported_map

pytestmark = pytest.mark.filterwarnings("ignore::echotank.imaging.ImagingWarning")
LINE = Plate(lines=1)
AT_FLAW = 12  # the column of x = 6 mm


@pytest.fixture(autouse=True)
def drawn(monkeypatch):
    """The figures of the next report. Turning them into PNGs is most of its time, and is left out."""
    kept = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *arguments, **more: kept.append(figure))
    monkeypatch.setattr(picture, "write_picture", lambda *arguments: None)
    return kept


def imaged(plate, folder, **tables):
    image(plate.write(folder, **tables), folder / "image.h5")
    return open_image(folder)


def decibels(value, reference):
    return 20 * np.log10(value / reference)


@pytest.mark.parametrize("follow", [False, True], ids=["fixed", "following"])
@pytest.mark.parametrize(
    "known",
    [{}, {"probe": {"delay": "2 us"}}, {"imaging": {"reference": "front-wall"}}, {"part": LINE.part(21e-3)}],
    ids=["no delay", "a given delay", "a reference", "a wrong water path"],
)
def test_a_narrow_gate_on_an_echo_holds_its_focus(known, follow, tmp_path):
    plate = LINE.but(late=2e-6)
    with imaged(plate, tmp_path, gates=[plate.gate("g", 8e-3, 10e-3, follow=follow)], **known) as saved:
        found = saved.indications[0]
        assert decibels(saved.map("g", "focused").max(), found.peak) == pytest.approx(0, abs=0.1)
        assert found.depth == pytest.approx(9e-3, abs=1e-4)
        if not follow:
            assert saved.map("g", "depth")[AT_FLAW] == pytest.approx(found.z, abs=1e-4)


def test_the_default_gate_stays_between_the_walls_after_a_long_delay(tmp_path):
    with imaged(LINE.but(late=2e-6), tmp_path, probe={"delay": "2 us"}) as saved:
        assert saved.map("part").max() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    ("shape", "tables"),
    [
        ({}, {}),
        ({}, {"part": LINE.part("auto")}),
        ({}, {"part": LINE.part(18.5e-3), "imaging": {"reference": "none"}}),
        ({"slope": 0.02}, {}),
        ({"slope": 0.02}, {"imaging": {"level": True}}),
        ({"bow": 0.1e-3, "flaws": ((6e-3, 0, 9e-3, 0.1),)}, {}),
    ],
    ids=["as set up", "auto", "wrong water path", "tilted", "levelled", "bowed"],
)
def test_a_hole_has_one_depth(shape, tables, tmp_path):
    plate = LINE.but(**shape)
    imaged(plate, tmp_path, gates=[plate.gate("g", 4e-3, 16e-3)], **tables).close()
    page, out = Reported(tmp_path), tmp_path / "out.csv"
    section = np.array(exported(tmp_path, out)[1:], float)
    inside = section[(section[:, 0] > 4) & (section[:, 0] < 16)]
    depths = {
        "map": exported_map(tmp_path, out, map="depth")[0, AT_FLAW],
        "thickness": exported_map(tmp_path, out, map="thickness")[0, AT_FLAW],
        "table": float(exported_indications(tmp_path, out)[0]["depth (mm)"]),
        "report": float(page.table("no.")[0]["depth (mm)"]),
        "info": float(as_text(summarise(tmp_path / "image.h5")).split("indication 1")[1].split()[1]),
    }
    assert depths == pytest.approx(dict.fromkeys(depths, 9), abs=0.11)
    assert "Depth is below the measured face" in page.text
    if not shape:  # a section has one scale, that of the scan's middle
        assert inside[inside[:, 1:].max(axis=1).argmax(), 0] == pytest.approx(9, abs=0.2)
        assert page.table("gate")[0]["depth"] == "4.0 to 16.0 mm"


def test_a_section_is_marked_with_depths(tmp_path, drawn):
    with imaged(LINE, tmp_path) as saved:
        z = saved.indications[0].z
    Reported(tmp_path)
    axes = drawn[0].axes[0]
    marked = [float(label.get_text()) for label in axes.get_yticklabels()]
    assert axes.get_ylabel() == "depth (mm)"
    assert np.interp(z * 1e3, axes.get_yticks(), marked) == pytest.approx(9, abs=0.1)


def test_a_gate_that_follows_another_counts_from_the_face_too(tmp_path):
    plate = LINE.but(thickness=5.2e-3, flaws=())
    again = {"name": "flaw", "start": "1.4 us", "end": "2.2 us", "follow": "front"}
    imaged(plate, tmp_path, gates=[plate.gate("front", -2e-3, 2e-3), again]).close()
    assert exported_map(tmp_path, tmp_path / "m.csv", gate="flaw", map="depth") == pytest.approx(
        5.2, abs=0.05
    )


def test_a_face_outside_the_record_is_not_called_measured(tmp_path):
    plate = LINE.but(first=29e-6)
    imaged(plate, tmp_path, gates=[plate.gate("g", 6e-3, 16e-3)], probe={"delay": "0.6 us"}).close()
    (found, *_), out = exported_indications(tmp_path, tmp_path / "i.csv"), tmp_path / "m.csv"
    assert found["depth counts"] == "below the face as set up"
    assert float(found["depth (mm)"]) == pytest.approx(9, abs=0.1)
    assert exported_map(tmp_path, out, map="depth")[0, AT_FLAW] == pytest.approx(9, abs=0.1)


@pytest.mark.parametrize(("name", "depth"), [("raster", 9), ("array", 9), ("shots", 70)])
def test_stored_images_and_new_ones_have_depths_below_the_face(name, depth, tmp_path):
    image(FORMAT_1 / name, tmp_path / "image.h5")
    for path in (FORMAT_1 / name, tmp_path):
        with open_image(path) as saved:
            assert saved.indications[0].depth * 1e3 == pytest.approx(depth, abs=4 if name == "shots" else 0.3)


def test_an_array_measures_the_face(tmp_path):
    with open_image(FORMAT_1 / "array") as saved:
        layers = [{"speed": f"{each['speed']} m/s"} for each in saved.parameters["layers"]]
    layers[0]["thickness"] = "20.5 mm"
    changes = {"part": {"layers": layers}, "probe": {"delay": None}, "imaging": {"reference": "none"}}
    image(FORMAT_1 / "array", tmp_path / "image.h5", changes=changes)
    with open_image(tmp_path) as saved:
        assert saved.indications[0].depth == pytest.approx(9e-3, abs=0.3e-3)
        assert saved.indications[0].z - 20.5e-3 < 8.5e-3


@pytest.mark.parametrize("from_interface", [False, True])
def test_time_gain_applies_to_indications_and_focused_maps(from_interface, tmp_path):
    plate = LINE.but(flaws=((4e-3, 0, 6e-3, 0.15), (12e-3, 0, 14e-3, 0.008)))
    zero = plate.time(0) if from_interface else 0
    points = [
        {"time": f"{(plate.time(depth) - zero) * 1e6} us", "gain": f"{gain} dB"}
        for depth, gain in ((8e-3, 0), (12e-3, 28))
    ]
    gates = [plate.gate("deep", 12e-3, 16e-3)]
    with imaged(plate, tmp_path / "plain", gates=gates) as saved:
        (shallow,), plain = saved.indications, saved.map("deep", "focused").max()
    gain = {"points": points, "from_interface": from_interface}
    with imaged(plate, tmp_path, gates=gates, time_gain=gain) as saved:
        first, second = saved.indications[:2]
        assert saved.map("deep", "focused").max() == pytest.approx(first.peak)
    assert (first.depth, first.gain) == pytest.approx((14e-3, 28), abs=1e-4)
    assert decibels(first.peak, plain) == pytest.approx(28, abs=0.01) and second == shallow
    page = Reported(tmp_path)
    assert page.table("no.")[0]["time gain (dB)"] == "28.0" and "to the indications" in page.text
    assert exported_indications(tmp_path, tmp_path / "i.csv")[0]["time gain in peak (dB)"] == "28.00"
    assert "with time gain" in exported(tmp_path, tmp_path / "m.csv", gate="deep")[0][0]
    assert "28.0 dB of time gain" in as_text(summarise(tmp_path / "image.h5"))


@pytest.mark.parametrize(
    ("crop", "cut"),
    [({}, False), ({"x": ["0 mm", "6 mm"]}, True), ({"y": ["3 mm", "6 mm"]}, True)],
    ids=["whole", "x", "y"],
)
def test_an_indication_at_an_edge_is_marked_as_cut(crop, cut, tmp_path):
    with imaged(Plate(), tmp_path, imaging=crop) as saved:
        assert saved.indications[0].cut is cut
    line = next(
        row for row in as_text(summarise(tmp_path / "image.h5")).splitlines() if "indication 1" in row
    )
    assert ("cut" in line) is cut
    assert exported_indications(tmp_path, tmp_path / "i.csv")[0]["cut by an edge"] == ("yes" if cut else "no")
    assert (Reported(tmp_path).table("no.")[0].get("edge") == "cut") is cut


MOVED = """
gates = [{ name = "wall", start = "33.5 us", end = "35.5 us" }]
time_gain = { points = [{ time = "0 us", gain = "6.0206 dB" }] }
"""


def test_export_info_and_report_use_moved_gates(tmp_path):
    folder = tmp_path / "run"
    with imaged(LINE, folder, gates=[LINE.gate("flaw", 4e-3, 16e-3)]) as saved:
        peak = saved.indications[0].peak
    (folder / "gates.toml").write_text(MOVED)
    for source in (folder, folder / "image.h5"):
        assert exported_map(source, tmp_path / "m.csv", map="depth") == pytest.approx(20, abs=0.1)
        assert exported_map(source, tmp_path / "m.csv", map="amplitude") == pytest.approx(0.6, rel=0.06)
    found, page = exported_indications(folder, tmp_path / "i.csv")[0], Reported(folder)
    assert float(found["peak (V)"]) == pytest.approx(2 * peak, rel=1e-4) and found["gate"] == ""
    assert page.table("no.")[0]["peak (V)"] == f"{2 * peak:.3g}" and page.table("gate")[0]["gate"] == "wall"
    assert summarise(folder / "image.h5")["gates"] == ["wall"]
    with pytest.warns(match="console is not used here"):
        image(folder, tmp_path / "other.h5")
    (folder / "scan.h5").unlink()
    with pytest.warns(match="moving gates needs the scan"):
        assert "in gate flaw" in exported(folder, tmp_path / "m.csv", map="depth")[0][0]


def test_export_leaves_out_the_shots_that_the_console_did(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "shots", tmp_path / "run")
    (folder / "gates.toml").write_text("imaging = { skip_shots = [1] }")
    image(folder, tmp_path / "fewer.h5", changes={"imaging": {"skip_shots": [1]}})
    shown, fewer = (exported_map(source, tmp_path / "m.csv") for source in (folder, tmp_path / "fewer.h5"))
    assert shown == pytest.approx(fewer, abs=1e-4 * fewer.max())
