import numpy as np
import pytest

from echotank import imaging
from echotank.instrument import Line, ScanInfo, image
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Coding
from echotank.instrument._scan.path import STATIONARY, ScanPath
from echotank.instrument._setup import setup_from_tables
from echotank.instrument._storage.scan_file import ScanWriter, create_scan_file
from support.systems import storable

LAYERS = [{"speed": "1480 m/s", "thickness": "10 mm"}, {"material": "acrylic", "thickness": "20 mm"}]
GATE = "=1+1;@é"


@pytest.fixture(scope="session")
def stored():
    """A function that writes a scan file of noise, taken near the planned positions."""

    def write(path, tables=(), lines=None, **fields):
        usual = {"probe": {"diameter": "6 mm", "frequency": "2 MHz"}, "part": {"layers": LAYERS}}
        info = ScanInfo(
            setup=setup_from_tables(usual | dict(tables), "test"),
            **{"timebase": imaging.Timebase(10e6, 12e-6, 128), "raster": STATIONARY} | fields,
        )
        create_scan_file(path, info)
        random = np.random.default_rng(2)
        with ScanWriter(path) as writer:
            writer.note("retake", "once more", line=0)
            for index in range(lines or info.lines_planned):
                samples = random.uniform(-100, 100, info.joined_shape).astype(info.coding.dtype)
                error = random.normal(
                    0, 1e-5, (1 if info.kind == "array" else len(samples), len(info.columns))
                )
                writer.append(info.split(Line(index, samples, info.positions(index) + error)))
        return path

    return write


@pytest.fixture(scope="session")
def run(stored, tmp_path_factory):
    """A folder with a scan and its image, whose gate has a name that a spreadsheet would compute."""
    folder = tmp_path_factory.mktemp(storable("run é"))
    gates = [
        {"name": GATE, "start": "15 us", "end": "22 us"},
        {"name": "b", "start": "13 us", "end": "14 us"},
    ]
    raster = ScanPath(points=Steps(0.01, 1e-3, 7), lines=Steps(-0.002, 2e-3, 5))
    stored(
        folder / "scan.h5",
        {"gates": gates, "probe": {"frequency": "2 MHz"}},
        raster=raster,
        coding=Coding(dtype="int8", scale=0.01),
    )
    image(folder, folder / "image.h5")
    return folder
