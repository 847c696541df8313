import base64
import io
import shutil
import threading
import tracemalloc
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
import scipy.ndimage
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image as Png
from typer.testing import CliRunner

from echotank.imaging import Flag, Image
from echotank.instrument import (
    FileError,
    RunOptions,
    ScanError,
    ScanStopped,
    image,
    open_image,
    report,
    resume,
    scan,
)
from echotank.instrument._cli import app
from echotank.instrument._pictures import drawing as picture
from echotank.instrument._report.figures import _crossing
from echotank.instrument._report.tables import share
from echotank.instrument._storage.folder import serving
from echotank.instrument._storage.scan_file import ScanWriter
from echotank.simulators import Fault
from support.fixtures import FORMAT_1
from support.systems import storable
from support.tank import acquire, lab, small, without_imaging

MARKUP = '<script>alert(1)</script> & "é" {{ 7 * 7 }} $x_{ 試験'
GATE = '<img src=x onerror="y">'
MOVED = '[[gates]]\nname = "wall"\nstart = "39 us"\nend = "43 us"\nthreshold = "5 V"\n'


class Page(HTMLParser):
    """The text, the rows of all tables, and the tags of a report."""

    def __init__(self, path):
        super().__init__()
        self.text, self.rows, self.tags, self._in_cell = "", [], [], False
        self.feed(path.read_text("utf-8"))
        self.facts = {row[0]: row[1] for row in reversed(self.rows)}
        self.pictures = [attributes for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._in_cell = tag in ("td", "th")
        self.rows += [[]] * (tag == "tr")
        if self._in_cell:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)


@pytest.fixture
def drawn(monkeypatch):
    """The figures of the next report. Turning them into PNGs is most of its time, and is left out."""
    kept = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *arguments, **more: kept.append(figure))
    monkeypatch.setattr(picture, "write_picture", lambda *arguments: None)
    return kept


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    gates = [{"name": GATE, "start": "44 us", "end": "52 us"}]
    setup = small(job={"title": MARKUP, "notes": MARKUP}, gates=gates, imaging={"reference": "front-wall"})
    folder = acquire(setup, tmp_path_factory.mktemp(storable("a folder, é")))
    image(folder, folder / "image.h5")
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "scan")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "report.html"}


def test_a_finished_scan(folder):
    result = CliRunner().invoke(app, ["report", str(folder)])
    assert result.exit_code == 0, result.output
    page = Page(folder / "report.html")
    assert "Simulated: every instrument" in page.text and "Written by echotank " in page.text
    assert (page.facts["lines scanned"], page.facts["retaken lines"]) == ("7 of 7 (100%)", "none")
    assert page.facts["damping"] == "91 ohm"  # as read back; 100 was asked for
    assert (page.facts["rate"], page.facts["diameter"], page.facts["method"]) == ("20 MHz", "6 mm", "psm")
    assert page.facts["layer 2"] == "acrylic, 2730 m/s, 20 mm thick"
    assert [float(cell) for cell in page.row("1")[1:4]] == pytest.approx([7.5, 3, 39], abs=0.4)

    assert page.facts["notes"] == MARKUP and page.row("1")[-1] == GATE
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    assert [sorted(each) for each in page.pictures] == [["alt", "src"]] * 2 and GATE in page.pictures[0][
        "alt"
    ]
    for each in page.pictures:
        data = base64.b64decode(each["src"].removeprefix("data:image/png;base64,"), validate=True)
        assert Png.open(io.BytesIO(data)).width > 1000
    assert str(folder.parent) not in page.text


def test_sections_pass_through_the_indication(folder, drawn):
    report(folder)
    for axes, place in zip(drawn[1].axes, (7.5, 3), strict=False):
        shown = axes.images[0]
        left, right, top, bottom = shown.get_extent()
        values = shown.get_array()
        row = values[round((39 - top) / (bottom - top) * len(values) - 0.5)]
        assert left + (row.argmax() + 0.5) / row.size * (right - left) == pytest.approx(place)
        assert row.max() == pytest.approx(0, abs=1.5)


def test_moved_gates_are_used_and_the_folder_is_left_alone(folder, drawn):
    (folder / "gates.toml").write_text(MOVED)
    before = contents(folder)
    page = Page(report(folder))
    assert "as last changed in the console" in page.text and GATE not in page.text
    assert page.row("wall")[-3:] == ["100%", "100%", "0%"]
    with open_image(folder) as saved:
        assert drawn[0].axes[1].images[0].get_array().min() > saved.map(GATE, "focused").max()
    assert contents(folder) == before
    (folder / "gates.toml").write_text("[[gates")
    assert "not those in gates.toml, which cannot be read" in Page(report(folder)).text


def test_a_replay_whose_scan_is_there_and_then_gone(folder, tmp_path, drawn):
    out = tmp_path / "replayed"
    image(folder, out / "image.h5")
    (out / "gates.toml").write_text(MOVED)
    assert Page(report(out)).row("wall")
    shutil.rmtree(folder)
    page = Page(report(out))
    assert "moving gates needs the scan" in page.text and "its log cannot be shown" in page.text
    with open_image(out) as saved:
        silent = np.mean(saved.map(GATE, "flags") == Flag.NO_ECHO)
    assert float(page.row(GATE)[-2][:-1]) == pytest.approx(100 * silent, abs=0.05) and len(page.pictures) == 2


def test_a_stopped_scan_with_no_image_and_then_an_older_one(tmp_path, drawn):
    stop = threading.Event()
    with pytest.raises(ScanStopped):
        acquire(
            small(rig={"pulser": {"gain": "60 dB"}}), tmp_path, lambda i: i == 2 and stop.set(), stop=stop
        )
    page = Page(report(tmp_path))
    assert "Incomplete: 3 of 7 lines were scanned. The scan was stopped." in page.text
    assert "The folder has no image. The scan was focused for this report." in page.text
    scanned, _, saturated = page.row("flaws")[-3:]
    assert scanned == "42.9%" and 0 < float(saturated[:-1]) <= 42.9
    assert set(contents(tmp_path)) == {"scan.h5"}

    image(tmp_path, tmp_path / "image.h5", changes={"imaging": {"method": "mulok"}})
    with ScanWriter(tmp_path / "scan.h5") as writer:
        writer.note("resume", "resumed at line 3")
        writer.note("retake", "no <reply>", line=3)
    assert "as when the program is killed" in Page(report(tmp_path)).text
    with serving(tmp_path, "tcp://127.0.0.1:1"):
        assert "still running" in Page(report(tmp_path)).text
    resume(tmp_path, options=without_imaging())
    page = Page(report(tmp_path))
    assert "older than the scan, and has only 3" in page.text and "Incomplete" not in page.text
    assert (page.row("flaws")[-3], page.facts["method"]) == ("100%", "mulok")
    assert page.facts["retaken lines"].startswith("3 ") and "no <reply>" in page.text


def test_a_scan_that_failed_before_its_first_line(tmp_path):
    def on_event(event):
        if event["event"] == "start":
            simulators["digitizer"].inject(Fault("unplug", seconds=60))

    with lab(small()) as (_, simulators, setup), pytest.raises(ScanError):
        scan(setup, tmp_path, options=RunOptions(imaging=False, on_event=on_event))
    page = Page(report(tmp_path))
    assert "0 of 7 lines were scanned. A fault ended it" in page.text and not page.pictures
    assert "Possibly simulated" in page.text and "for 1 fault" in page.text


def test_a_damaged_image_is_made_again(folder, drawn):
    (folder / "image.h5").write_bytes((folder / "image.h5").read_bytes()[:5000])
    page = Page(report(folder))
    assert "image.h5 cannot be read" in page.text and page.row("1")


@pytest.mark.parametrize(("name", "fact"), [("array", "frames scanned"), ("shots", "shots stacked")])
def test_arrays_and_shots(name, fact, tmp_path, drawn):
    page = Page(report(FORMAT_1 / name, out=tmp_path / "new" / "page.html"))
    assert fact in page.facts and len(page.pictures) == len(drawn) >= 2
    assert drawn[1 if name == "array" else 0].axes[0].images[0].get_clim() == (-30, 0)


def test_a_line_from_another_program(tmp_path, drawn):
    np.save(tmp_path / "line.npy", np.random.default_rng(1).normal(size=(20, 200)))
    data = {"axes": ["x", "time"], "rate": "20 MHz", "x_step": "0.2 mm"}
    known = {"data": data, "probe": {"frequency": "2 MHz"}, "part": {"layers": [{"material": "steel"}]}}
    image(tmp_path / "line.npy", tmp_path / "image.h5", changes=known)
    page = Page(report(tmp_path))
    assert "does not say which instruments" in page.text and "imulated" not in page.text
    assert page.row("part")[-1] == "unknown"
    assert page.facts["data"] == "line.npy" and len(page.pictures) == 2


def test_only_a_report_is_replaced(folder, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    for arguments, message in (
        ((folder, folder / "scan.h5"), "cannot be the report"),
        ((folder, tmp_path / "mine.html"), "not an echotank report"),
        ((folder / "scan.h5", None), "is a file"),
        ((tmp_path / "nothing", None), "does not exist"),
        ((tmp_path, None), "holds neither"),
    ):
        with pytest.raises(FileError, match=message):
            report(arguments[0], out=arguments[1])
    assert (tmp_path / "mine.html").read_text() == "mine" and not (tmp_path / "nothing").exists()


def test_a_share_is_whole_only_when_it_is():
    shares = [share(part, 10**6) for part in (0, 1, 500_000, 999_999, 10**6)]
    assert shares == ["0%", "< 0.1%", "50.0%", "> 99.9%", "100%"]


def test_one_pixel_shows_and_little_of_a_huge_image_is_read(tmp_path):
    x, z = np.arange(6000) * 1e-4, np.arange(3000) * 1e-5
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        volume = file.create_dataset("volume", (6000, 6000, 3000), np.float32, chunks=(1, 256, 256))
        line = file.create_dataset("line", (6000, 3000), np.float32, chunks=(256, 256))
        volume[4321, 1234, 777] = line[4321, 777] = 2
        axes = Figure().subplots()
        tracemalloc.start()
        crossing = _crossing(Image(volume, x, x, z), x[1234], x[4321], 2)
        picture.draw_section(axes, line.__getitem__, x, z)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert most < 6000 * 3000 * 4 / 2
    for each in (*crossing.axes[:2], axes):
        assert np.count_nonzero(each.images[0].get_array() == 0) == 1


def test_every_one_pixel_flaw_is_drawn_in_a_small_picture():
    """Twelve flaws, each in a column and row of its own, among pixels with no echo."""
    x = np.arange(900) * 1e-3
    amplitude, flags = np.full((900, 900), np.nan), np.full((900, 900), Flag.NO_ECHO)
    places = np.arange(12) * 71 + 50
    amplitude[places, places], flags[places, places] = 1, Flag.OK
    canvas = FigureCanvasAgg(Figure(figsize=(5, 2), dpi=100))
    pair = canvas.figure.subplots(1, 2)
    volume = Image(np.broadcast_to(np.float32(0), (900, 900, 900)), x, x, x)
    picture.draw_cscans(
        pair, volume, {"amplitude": amplitude, "focused": amplitude, "flags": flags}, "psm", "V"
    )
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)
    for axes in pair:
        left, bottom, right, top = axes.bbox.extents.astype(int)
        inside = pixels[bottom:top, left:right]
        assert scipy.ndimage.label(np.ptp(inside, axis=-1) > 50)[1] == 12
