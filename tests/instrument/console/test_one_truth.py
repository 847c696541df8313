"""What should not matter does not, and the window, the report and an export say the same."""

import dataclasses
from contextlib import ExitStack, closing

import numpy as np
import pytest
from matplotlib.figure import Figure

from echotank.imaging import Timebase
from echotank.instrument import Line, image, open_scan
from echotank.instrument._pictures import drawing as picture
from echotank.instrument._processing.canvas import Canvas
from echotank.instrument._processing.current_image import scan_behind
from echotank.instrument._processing.offline import make_imager
from echotank.instrument._processing.service import ImageService
from echotank.instrument._scan.channels import Coding
from echotank.instrument._setup import tables_of
from echotank.instrument._storage.image_file import SavedImage
from echotank.instrument._storage.scan_file import ScanWriter, create_scan_file
from echotank.instrument._stream.server import ANY_PORT
from support.plates import Plate, Reported, exported_indications, exported_map
from support.screen import choose, enter
from support.systems import storable
from support.tank import acquire, small

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # a changed set-up may earn true ones
GATE = {"name": "flaws", "start": "4 us", "end": "10 us", "follow": "interface", "signal": "envelope"}
AT_FLAW = 2, 5  # the row and column of the hole
CHANGES = ("offset", "polarity", "type", "pre-trigger", "pulse delay", "height", "order", "names")
SEEDS = range(4)


@pytest.fixture(scope="module", autouse=True)
def undrawn():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda *arguments, **more: None)
        patch.setattr(picture, "write_picture", lambda *arguments: None)
        yield


@pytest.fixture
def view(console, until, tmp_path, monkeypatch):
    """A function that gives a window on a folder's image, and one that waits for it to be up to date."""
    monkeypatch.setattr("echotank.instrument._console.attachment.Desk._found", lambda *arguments: None)
    with ExitStack() as stack:

        def show(folder):
            saved = SavedImage(folder / "image.h5")
            canvas = stack.enter_context(closing(Canvas(tmp_path / "scratch.h5")))
            imager = make_imager(
                stack.enter_context(scan_behind(saved)), canvas, print, live=True, saved=saved
            )
            service = ImageService(imager, folder / "gates.toml", ANY_PORT, None, found=saved.indications)
            stack.enter_context(closing(service))
            service.state = "saved"
            window = console(tmp_path)
            window.desk.scene.connect(service.address)

            def settle(condition=lambda: True):
                until(lambda: not service.work() and condition() and window.presentable)

            settle(lambda: window.indications.found)
            return window, settle

        yield show


def in_window(window):
    table = window.indications.table
    return {table.horizontalHeaderItem(n).text(): table.item(0, n).text() for n in range(table.columnCount())}


def measured(folder):
    """The hole's depths in mm and its amplitudes in dB, as they are exported."""
    out = folder / "out.csv"
    found = exported_indications(folder, out)[0]
    maps = {kind: exported_map(folder, out, map=kind)[AT_FLAW] for kind in ("depth", "amplitude", "focused")}
    lengths = [float(found[f"{name} (mm)"]) for name in ("depth", "x", "y")]
    peak = next(float(value) for name, value in found.items() if name.startswith("peak"))
    return np.array([maps["depth"], *lengths]), 20 * np.log10([peak, maps["amplitude"], maps["focused"]])


def scanned(folder, chosen, random):
    """The small simulated scan, with those of the ``chosen`` changes that happen in the tank."""
    changes = {
        "gates": [GATE],
        "rig": {"digitizer": {"rate": "25 MHz", "delay": "36 us", "duration": "22 us"}},
    }
    changes |= {"scan": {}, "simulation": {"pulse_delay": "1 us"}}
    if "pulse delay" in chosen:
        changes["simulation"]["pulse_delay"] = f"{random.uniform(1.5, 3):.3f} us"
    if "height" in chosen:
        changes["scan"]["z"] = f"{random.uniform(0.5, 1.5):.2f} mm"
    if "order" in chosen:
        changes["scan"] |= {
            "x": ["12 mm", "0 mm"],
            "y": ["9 mm", "0 mm"],
            "along": str(random.choice(["x", "y"])),
        }
    return acquire(small(**changes), folder)


def stored_again(source, folder, chosen, random):
    """Image into ``folder`` a copy of the scan, with the changes that happen in the instruments and files."""
    with open_scan(source) as scan:
        info, lines = scan.info, list(scan)
    volts, timebase = info.coding.volts(np.array([line.samples for line in lines])), info.timebase
    if "pre-trigger" in chosen:
        extra = round(timebase.delay * timebase.rate) + int(random.integers(30, 200))
        timebase = Timebase(timebase.rate, timebase.delay - extra / timebase.rate, timebase.samples + extra)
        cycles = (timebase.times[:extra] - 1e-6) * 2.25e6
        firing = np.exp(-(cycles**2)) * np.cos(2 * np.pi * cycles)
        volts = np.concatenate([firing + random.normal(0, 2e-3, (*volts.shape[:2], extra)), volts], axis=-1)
    if "polarity" in chosen:
        volts = -volts
    if "offset" in chosen:
        volts = volts + random.uniform(0.2, 0.6) * random.choice([-1, 1])
    folder.mkdir()
    if "names" in chosen:
        return as_files(info, lines, volts, timebase, folder, random)
    coding = Coding(dtype="float32")
    if "type" in chosen:
        middle = float(volts.mean())
        narrow = Coding(dtype="int8", scale=2.2 / 255, offset=middle)
        unsigned = Coding(dtype="int16", scale=2.2 / 4095, offset=middle - 1.1)  # 12 bits, from 0 up
        coding = [narrow, unsigned][random.integers(2)]
    codes = (volts - coding.offset) / coding.scale
    codes = (codes.round() if "type" in chosen else codes).astype(coding.dtype)
    create_scan_file(folder / "scan.h5", dataclasses.replace(info, timebase=timebase, coding=coding))
    with ScanWriter(folder / "scan.h5") as writer:
        for line, samples in zip(lines, codes, strict=True):
            writer.append(Line(line.index, samples, line.positions))
    image(folder, folder / "image.h5")


def as_files(info, lines, volts, timebase, folder, random):
    """One file for each A-scan, named by its position."""
    name = ["x{:g}_y{:g}.csv", storable("Procédé y={1:+05.1f}mm x={0:+05.1f}mm.CSV")][random.integers(2)]
    (traces := folder / "traces").mkdir()
    for line, row in zip(lines, volts, strict=True):
        for position, trace in zip((line.positions[:, :2] * 1e3).round(1) + 0.0, row, strict=True):
            table = np.column_stack([timebase.times, trace])
            np.savetxt(
                traces / name.format(*position), table, "%.7g", ",", header="Time (s),CH1 (V)", comments=""
            )
    tables = tables_of(info.setup)
    changes = {key: tables[key] for key in ("probe", "part", "gates")}
    image(traces, folder / "image.h5", changes=changes | {"data": {"x_step": "1.5 mm", "y_step": "1.5 mm"}})


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = scanned(tmp_path_factory.mktemp("clean"), (), None)
    image(folder, folder / "image.h5")
    lengths, amplitudes = measured(folder)
    assert lengths == pytest.approx([9, 9, 7.5, 3], abs=0.1)
    return lengths, amplitudes


@pytest.mark.parametrize("seed", SEEDS)
def test_changes_that_should_not_matter_do_not(seed, clean, view, tmp_path):
    random = np.random.default_rng(seed)
    halves = np.random.default_rng(seed // 2).permutation(CHANGES).reshape(2, -1)
    chosen = halves[seed % 2].tolist()  # so each pair of seeds makes every change
    folder = tmp_path / storable("run é")
    stored_again(scanned(tmp_path / "tank", chosen, random), folder, chosen, random)
    lengths, amplitudes = measured(folder)
    assert lengths == pytest.approx(clean[0], abs=0.1), chosen
    assert amplitudes == pytest.approx(clean[1], abs=1), chosen

    window, settle = view(folder)
    shown, reported = in_window(window), Reported(folder).table("no.")[0]
    peak = next(value for name, value in reported.items() if name.startswith("peak"))
    assert shown["depth"] == reported["depth (mm)"] == f"{lengths[1]:.1f}"
    assert shown["peak"] == peak == f"{10 ** (amplitudes[0] / 20):.3g}"
    choose(window.images.kind, "Depth")
    settle(lambda: window.images.raw_plan.reading.text().endswith("mm"))
    assert float(window.images.raw_plan.reading.text().split()[0]) == pytest.approx(lengths[0], abs=1e-3)
    assert window.images.place["z"].value() == pytest.approx(lengths[1], abs=0.01)
    settle(lambda: "mm deep" in window.ascan.reading.text())
    assert float(window.ascan.reading.text().split()[-3]) == pytest.approx(lengths[0], abs=0.011)


def test_a_gate_moved_in_the_window_is_the_reports_and_the_exports(view, tmp_path):
    plate, folder = Plate(), tmp_path / "run"
    image(plate.write(folder, gates=[plate.gate("g", 4e-3, 16e-3)]), folder / "image.h5")
    window, settle = view(folder)
    scene = window.desk.scene
    enter(window.gates.end, f"{plate.time(22e-3) * 1e6:.2f}")
    settle(lambda: scene.shown_map(0, "depth").min() > 19e-3)
    for kind, unit in (("depth", 1e3), ("amplitude", 1), ("focused", 1)):
        assert exported_map(folder, tmp_path / "m.csv", map=kind) == pytest.approx(
            scene.shown_map(0, kind) * unit
        )
    assert Reported(folder).table("gate")[0]["depth"] == "4.0 to 22.0 mm"


def test_sections_and_the_cursor_are_in_depths(view, tmp_path):
    folder = Plate().write(tmp_path / "run", imaging={"x": ["0 mm", "6 mm"]})
    image(folder, folder / "image.h5")
    window, _ = view(folder)
    assert in_window(window)["edge"] == "cut"
    z = window.indications.found[0]["z"] * 1e3
    axis = window.images.side.upright
    assert z > 30 and float(axis.tickStrings([z], 1, 0.01)[0]) == pytest.approx(9, abs=0.1)
    enter(window.images.place["z"], 10)
    assert window.desk.scene.cursor["z"] * 1e3 == pytest.approx(z + 1, abs=0.1)
