"""A source of A-scans that is faster than any digitizer, and the product's own path behind it."""

import time
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import numpy as np

from echotank.imaging import Timebase
from echotank.instrument import Line, Recording, RunOptions, ScanInfo
from echotank.instrument._acquire.session import Session
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Coding
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._setup import setup_from_tables
from echotank.instrument._storage.scan_file import SCAN_NAME, ScanWriter, create_scan_file

_VARIETY = 8  # different lines of noise


class Plate(Recording):
    """A front wall, noise, and a flaw 3.6 us deeper under every 100th point of every 100th line."""

    def __init__(self, tables: dict[str, Any], lines: int, points: int, timebase: Timebase) -> None:
        self.info = info = ScanInfo(
            setup=setup_from_tables(tables, "the benchmark"),
            raster=ScanPath(
                points=Steps(0.0, 0.5e-3, points), lines=Steps(0.0, 0.5e-3, lines), serpentine=True
            ),
            timebase=timebase,
            coding=Coding(dtype="int16", scale=1 / 32767, clip=(-32767, 32767)),
        )
        medium = info.setup.part.medium()
        late = timebase.times - medium.echo_time(medium.tops[1]) - np.array([[0.5e-6], [4.1e-6]])
        wall, flaw = np.cos(2 * np.pi * 2.25e6 * late) * np.exp(-((late / 0.4e-6) ** 2))
        noise = np.random.default_rng(0).integers(-400, 400, (_VARIETY, *info.line_shape), np.int16)
        self._plain, self._flaw = noise + (25_000 * wall).astype(np.int16), (15_000 * flaw).astype(np.int16)

    def line(self, index: int) -> Line:
        samples = self._plain[index % _VARIETY]
        if index % 100 == 50:
            samples = samples.copy()
            samples[50::100] += self._flaw
        return Line(index, samples, self.info.positions(index))


def store_and_stream(
    source: Recording,
    folder: Path,
    options: RunOptions,
    *,
    rate: float = np.inf,
    ready: Callable[[Session], None] = lambda session: None,
) -> None:
    """Treat ``source`` as the scan engine treats a rig, at up to ``rate`` lines a second, once ``ready``."""

    def lines() -> Generator[Line, None, None]:
        ready(session)
        began = time.monotonic()
        for line in source:
            session.checkpoint(wait=began + line.index / rate - time.monotonic())
            writer.append(line)
            yield line

    with Session(options) as session:
        session.claim(folder)
        create_scan_file(folder / SCAN_NAME, source.info)
        writer = session.keep(ScanWriter(folder / SCAN_NAME))
        session.stream(writer, 0, lines())
