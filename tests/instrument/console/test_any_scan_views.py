"""The window on scans over other axes than x and y, with several channels and the maps of plug-ins."""

import math

import pytest

from echotank import imaging
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Channel
from echotank.instrument._scan.path import ScanPath
from support.installing import EXAMPLES, installed
from support.pulses import ECHO, PLATE, gate, imaged, pulse, write

THROUGH = Channel(name="through", timebase=imaging.Timebase(50e6, 40e-6, 400), one_way=True)
GATES = [gate("inside", 1, 5.5, follow="interface"), gate("shadow", 41, 45, channel="through")]
TONE = {"name": "tone", "method": "mean-frequency", "options": {"start": "39 us", "end": "41 us"}}


def heard(x=0.0, y=0.0, z=0.0, theta=0.0):
    """A flaw that is 9 mm deep, and 1 mm deeper for each radian; and a shadow that grows with x."""
    face = 2 * (0.03 - z) / 1500
    echo = pulse(face) + pulse(face + 2 * (9e-3 + 1e-3 * theta) / 6000, 0.3) + pulse(face + 6e-6, 0.5)
    return [echo, pulse(43e-6, 1 - 100 * x, timebase=THROUGH.timebase)]


def opened(console, until, folder, path, **tables):
    write(folder, path, heard, {"part": PLATE, "gates": GATES, **tables}, [ECHO, THROUGH])
    imaged(folder).close()
    window = console(folder)
    until(lambda: window.presentable and window.images.raw_plan.picture is not None)
    return window


def reading(plane):
    return float(plane.reading.text().split()[0] if plane.reading.text() else "nan")


def test_a_turning_part_has_maps_in_degrees_and_no_focused_views(console, until, tmp_path):
    from support.screen import choose, click_at

    steps = {"points": Steps(math.radians(270), -math.pi / 2, 4), "lines": Steps(0.0, 2e-3, 3)}
    window = opened(console, until, tmp_path / "run", ScanPath(**steps, along="theta", plane=("theta", "z")))
    images = window.images
    assert [plane.isVisible() for plane in images.planes] == [True, False, True, False]
    labels = [images.raw_plan.plot.getAxis(side).labelText for side in ("bottom", "left")]
    assert labels == ["theta (deg)", "z (mm)"]
    choose(images.kind, "Depth")
    click_at(images.raw_plan, 90, 2)
    until(lambda: reading(images.raw_plan) == pytest.approx(9 + math.pi / 2, abs=0.05))
    assert images.place["theta"].value() == pytest.approx(90, abs=2)
    arrival = 2 * 0.028 / 1500 + 2 * (9e-3 + 1e-3 * math.pi / 2) / 6000
    until(
        lambda: (
            window.ascan.analysis
            and window.ascan.analysis.times["inside"] == pytest.approx(arrival, abs=3e-8)
        )
    )
    assert "none are looked for" in window.indications._note.text()
    window.grab().save(str(tmp_path / "window.png"))


def test_a_gate_shows_its_own_channel_and_a_plug_in_its_map(console, until, tmp_path):
    from support.screen import choose, click_at, press

    path = ScanPath(points=Steps(0, 1e-3, 6), lines=Steps(0, 1e-3, 3))
    with installed(EXAMPLES / "feature-plug-in", tmp_path):
        window = opened(console, until, tmp_path / "run", path, features=[TONE])
        images, ascan = window.images, window.ascan
        assert images.raw_side.picture.down[0] == "z"
        choose(images.gate, "shadow")
        click_at(images.raw_plan, 4, 1)
        until(lambda: ascan.reading.text().startswith("shadow: 0.6 V, 43.00"))
        assert reading(images.raw_plan) == pytest.approx(0.6, abs=0.01)
        assert (images.channel.currentText(), images.raw_side.picture.down[0]) == ("through", "time")
        assert window.gates.channel.currentText() == "through"
        assert "not focused" in images.plan.reading.text()
        window.grab().save(str(tmp_path / "window.png"))
        press(window.gates.add)
        until(lambda: len(window.desk.scene.layout.gates) == 3)
        assert window.desk.scene.layout.gates[2]["channel"] == "through"
        choose(images.kind, "tone.frequency")
        until(lambda: images.raw_plan.reading.text().endswith(" Hz"))
        assert reading(images.raw_plan) == pytest.approx(5e6, rel=0.02)


def test_a_line_along_z_is_one_row_of_the_map(console, until, tmp_path):
    path = ScanPath(points=Steps(0, 1e-3, 4), lines=Steps(0, 1e-3, 1), along="z", plane=("z", "x"))
    images = opened(console, until, tmp_path / "run", path).images
    assert images.raw_plan.picture.values[0] == pytest.approx([0.3] * 4, abs=0.01)
    assert images.raw_side.plot.getAxis("bottom").labelText == "z (mm)"
