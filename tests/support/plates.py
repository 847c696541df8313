"""Scans of a plate with point reflectors, in closed form, and what each part of the product says of them."""

import csv
import dataclasses
from dataclasses import dataclass
from html.parser import HTMLParser

import numpy as np

from echotank.imaging import Timebase
from echotank.instrument import Line, ScanInfo, export, report
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Coding
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._setup import setup_from_tables
from echotank.instrument._storage.scan_file import ScanWriter, create_scan_file

WATER, STEEL, FREQUENCY, RATE = 1480.0, 5900.0, 5e6, 50e6


@dataclass(frozen=True)
class Plate:
    """Steel under water, scanned on a 0.5 mm grid. Each flaw is (x, y, depth, volts); lengths are in metres.

    The echoes' centres come ``late`` after their geometric arrival. The face drops by ``slope`` along x, and
    by ``bow`` at the ends of x.
    """

    water: float = 20e-3
    thickness: float = 20e-3
    flaws: tuple = ((6e-3, 3e-3, 9e-3, 0.1),)
    late: float = 0.6e-6
    slope: float = 0.0
    bow: float = 0.0
    lines: int = 13
    points: int = 33
    first: float = 24e-6
    last: float = 38e-6

    @property
    def timebase(self):
        return Timebase(RATE, self.first, round((self.last - self.first) * RATE))

    @property
    def raster(self):
        return ScanPath(points=Steps(0.0, 0.5e-3, self.points), lines=Steps(0.0, 0.5e-3, self.lines))

    def time(self, depth):
        """When the echo from ``depth`` under the middle is centred."""
        return 2 * self.water / WATER + 2 * depth / STEEL + self.late

    def volts(self):
        """Shape (y, x, time). A flaw's echo follows the hyperbola of small angles."""
        x, y, times = self.raster.points.values, self.raster.lines.values, self.timebase.times
        across = (x - x.mean()) / (np.ptp(x) / 2)
        drop = (2 * (self.slope * (x - x.mean()) + self.bow * across**2) / WATER)[None, :, None]

        def echo(when):
            phase = (times - when - drop) * FREQUENCY
            return np.exp(-(phase**2)) * np.cos(2 * np.pi * phase)

        volts = np.random.default_rng(0).normal(0, 5e-4, (y.size, x.size, times.size))
        volts += 0.7 * echo(self.time(0)) - 0.3 * echo(self.time(self.thickness))
        for at_x, at_y, depth, height in self.flaws:
            aside = ((x - at_x) ** 2 + (y[:, None] - at_y) ** 2 * (y.size > 1))[..., None]
            spread = self.water * WATER + depth * STEEL
            volts -= height * np.exp(-aside / 4e-3**2) * echo(self.time(depth) + aside / spread)
        return volts

    def write(self, folder, *, volts=None, coding=None, raster=None, **tables):
        """A scan in ``folder``, whose set-up gives the true layers unless ``tables`` say otherwise."""
        usual = {"probe": {"diameter": "3 mm", "frequency": "5 MHz"}, "part": self.part(self.water)}
        info = ScanInfo(
            setup=setup_from_tables(usual, "plate").replace(tables),
            raster=raster or self.raster,
            timebase=self.timebase,
            coding=coding or Coding(dtype="float32"),
        )
        folder.mkdir(parents=True, exist_ok=True)
        create_scan_file(folder / "scan.h5", info)
        volts = self.volts() if volts is None else volts
        codes = (volts - info.coding.offset) / info.coding.scale
        codes = (codes if "float" in info.coding.dtype else codes.round()).astype(info.coding.dtype)
        with ScanWriter(folder / "scan.h5") as writer:
            for index in range(self.lines):
                positions = info.positions(index)
                column, row = np.rint(positions[:, :2].T / 0.5e-3).astype(int)
                writer.append(Line(index, codes[row, column], positions))
        return folder

    def part(self, water):
        given = water if isinstance(water, str) else f"{water * 1e3:g} mm"
        steel = {"speed": f"{STEEL} m/s", "thickness": f"{self.thickness * 1e3:g} mm"}
        return {"layers": [{"speed": f"{WATER} m/s", "thickness": given}, steel]}

    def gate(self, name, top, bottom, *, follow=False):
        """A gate between two depths, fixed or following the interface."""
        zero = self.time(0) if follow else 0.0
        start, end = (f"{(self.time(depth) - zero) * 1e6:.4f} us" for depth in (top, bottom))
        table = {"name": name, "start": start, "end": end, "signal": "envelope"}
        return table | ({"follow": "interface"} if follow else {})

    def but(self, **changes):
        return dataclasses.replace(self, **changes)


def exported(source, out, **choice):
    """The rows of the CSV file that ``export`` writes."""
    export(source, out, overwrite=True, **choice)
    with out.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def exported_map(source, out, **choice):
    return np.array(
        [[float(cell or "nan") for cell in row[1:]] for row in exported(source, out, **choice)[1:]]
    )


def exported_indications(source, out):
    head, *rows = exported(source, out, map="indications")
    return [dict(zip(head, row, strict=True)) for row in rows]


class Reported(HTMLParser):
    """The ``text`` of a folder's report, and its tables."""

    def __init__(self, folder):
        super().__init__()
        self.text, self._tables, self._in_cell = "", [], False
        self.feed(report(folder).read_text("utf-8"))

    def table(self, first):
        """The rows, by heading, of the table whose first heading is ``first``."""
        head, *rows = next(table for table in self._tables if table[0][0] == first)
        return [dict(zip(head, row, strict=True)) for row in rows]

    def handle_starttag(self, tag, attributes):
        self._in_cell = tag in ("td", "th")
        if tag == "table":
            self._tables.append([])
        elif tag == "tr":
            self._tables[-1].append([])
        elif self._in_cell:
            self._tables[-1][-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self._tables[-1][-1][-1] += data
