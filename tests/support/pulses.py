"""Scans on any path and channels, whose A-scans are pulses at times that the test gives."""

import numpy as np

from echotank import imaging
from echotank.instrument import Line, ScanInfo, Setup, open_image
from echotank.instrument._processing.offline import drawing, make_imager, open_with
from echotank.instrument._scan.channels import Channel
from echotank.instrument._storage.scan_file import ScanWriter, create_scan_file

TIMES = imaging.Timebase(50e6, 15e-6, 2000)
ECHO = Channel(timebase=TIMES)
PLATE = {"layers": [{"speed": "1500 m/s", "thickness": "30 mm"}, {"speed": "6000 m/s", "thickness": "18 mm"}]}


def pulse(time, height=1.0, frequency=5e6, timebase=TIMES):
    late = timebase.times - time
    return height * np.exp(-((late * frequency / 1.2) ** 2)) * np.cos(2 * np.pi * frequency * late)


def write(folder, path, heard, tables, channels=(ECHO,), moved=lambda positions: positions):
    """`heard` gives the A-scan of each channel from the probe's place, by the names of the axes."""
    setup = Setup().replace({"probe": {"diameter": "6 mm", "frequency": "5 MHz"}, **tables})
    info = ScanInfo(setup=setup, raster=path, timebase=channels[0].timebase, channels=channels)
    create_scan_file(folder / "scan.h5", info)
    with ScanWriter(folder / "scan.h5") as writer:
        for index in range(info.lines_planned):
            positions = moved(info.positions(index))
            traces = [heard(**dict(zip(info.columns, place, strict=True))) for place in positions]
            first, *others = (np.array(each, np.float32) for each in zip(*traces, strict=True))
            writer.append(Line(index, first, positions, tuple(others)))
    return folder


def imaged(scan, folder=None, **changes):
    """The open image of a scan, made without its picture."""
    out = (folder or scan) / "made.h5"
    with open_with(scan, [("changes", changes)]) as source, drawing(out, source) as canvas:
        imager = make_imager(source, canvas, lambda warning: None, live=False)
        imager.finish()
        imager.save(str(source.path))
    return open_image(out)


def gate(name, start, end, **more):
    return {"name": name, "start": f"{start} us", "end": f"{end} us", **more}
