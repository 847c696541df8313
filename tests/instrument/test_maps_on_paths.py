"""Gates on every path and channel, against travel times worked out by hand."""

import math
from contextlib import closing

import h5py
import numpy as np
import pytest

from echotank import imaging
from echotank.instrument import FileError, Line, ScanInfo, Setup, SetupError
from echotank.instrument._processing.canvas import Canvas
from echotank.instrument._processing.current_image import scan_behind
from echotank.instrument._processing.offline import make_imager, open_with
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.channels import Channel
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._storage.scan_file import ScanWriter, create_scan_file
from support.pulses import ECHO, PLATE, TIMES, gate, imaged, pulse, write

THROUGH = Channel(name="through", timebase=imaging.Timebase(50e6, 30e-6, 1200), one_way=True)
XY = ScanPath(points=Steps(0.0, 1e-3, 6), lines=Steps(0.0, 1e-3, 3))
INSIDE = gate("inside", 1, 5, follow="interface")
AUTO = {"layers": [{"speed": "1500 m/s", "thickness": "auto"}, PLATE["layers"][1]]}


def plate(water, flaw=9e-3, height=0.3):
    """The face, a flaw and the back wall of 18 mm at 6000 m/s."""
    face = 2 * water / 1500
    return pulse(face) + pulse(face + 2 * flaw / 6000, height) + pulse(face + 6e-6, 0.5)


def spanning(plane, along, forwards, rows=3):
    steps = {}
    for name, count in zip(plane, (5, rows), strict=True):
        step = math.tau / count if name == "theta" else 2e-3
        steps[name] = Steps(0.0, step, count) if forwards else Steps(step * (count - 1), -step, count)
    (across,) = set(plane) - {along}
    return ScanPath(points=steps[along], lines=steps[across], along=along, plane=plane, serpentine=True)


@pytest.mark.parametrize("part", [PLATE, AUTO], ids=["stated", "auto"])
@pytest.mark.parametrize(
    "path",
    [
        spanning(("x", "z"), "x", True),
        spanning(("y", "z"), "z", False),
        spanning(("theta", "y"), "theta", False),
        spanning(("theta", "z"), "z", True),
        spanning(("z", "x"), "z", False, rows=1),
        spanning(("theta", "x"), "theta", True, rows=1),
    ],
    ids=lambda path: "-".join(path.plane),
)
def test_depths_are_right_on_every_path(path, part, tmp_path):
    def height(x=0.0, y=0.0, z=0.0, theta=0.0):
        return 0.2 + 10 * x + 5 * y + 3 * z + 0.02 * theta

    def heard(**place):
        return [plate(0.03 - (place["z"] - path.first_z), height=height(**place))]

    write(tmp_path, path, heard, {"part": part, "gates": [INSIDE]})
    with imaged(tmp_path) as saved:
        assert (tuple(saved.axes), saved.has_volume, saved.indications) == (path.plane, False, [])
        assert saved.parameters["warnings"] == []
        grids = np.meshgrid(*saved.axes.values())
        places = {name: grid.reshape(saved.map_shape) for name, grid in zip(path.plane, grids, strict=True)}
        assert saved.map("inside") / height(**places) == pytest.approx(1, abs=0.06)
        assert saved.map("inside", "thickness") == pytest.approx(9e-3, abs=2e-5)
        water = 0.03 - (places.get("z", 0.0) - path.first_z)
        assert saved.map("inside", "depth") == pytest.approx(water + 9e-3, abs=2e-5)
        with pytest.raises(FileError, match="no focused image, since the scan moves"):
            _ = saved.image
    with h5py.File(tmp_path / "made.h5") as file:
        assert file.attrs["format_version"] == 2
        assert file[path.plane[0]].attrs["units"] == ("rad" if "theta" in path.plane else "m")


@pytest.mark.parametrize("part", [PLATE, AUTO], ids=["stated", "auto"])
def test_a_fixed_gate_and_the_default_one_allow_for_the_descent(part, tmp_path):
    path = ScanPath(points=Steps(5e-3, 0.3e-3, 3), lines=Steps(0.0, 1e-3, 1), along="z", plane=("z", "x"))
    write(tmp_path, path, lambda z, **_: [plate(0.035 - z)], {"part": part})
    for name, changes in (("part", {}), ("fixed", {"gates": [gate("fixed", 41.5, 44)]})):
        with imaged(tmp_path, **changes) as saved:
            assert saved.map(name, "depth") == pytest.approx([0.039, 0.0387, 0.0384], abs=3e-5)


def test_no_other_echo_is_taken_for_a_face_that_has_left_the_window(tmp_path):
    path = ScanPath(points=Steps(0.0, 10e-3, 3), lines=Steps(0.0, 1e-3, 1), along="z", plane=("z", "x"))
    write(tmp_path, path, lambda z, **_: [plate(0.03 - z)], {"part": PLATE, "gates": [INSIDE]})
    with imaged(tmp_path) as saved:
        assert saved.map("inside", "flags").tolist() == [0, 0, imaging.Flag.NO_ECHO]
        assert np.isnan(saved.map("inside", "thickness")[2])


def test_angles_that_a_table_reports_within_one_turn_land_on_a_scan_across_zero(tmp_path):
    points = Steps(math.radians(340), math.radians(10), 5)
    path = ScanPath(points=points, lines=Steps(0.0, 1e-3, 1), along="theta", plane=("theta", "x"))

    def wrapped(positions):
        return np.column_stack([positions[:, :3], (positions[:, 3] - 1e-3) % math.tau])

    def heard(theta, **_):
        return [plate(0.03, flaw=9e-3 + 5e-3 * math.sin(theta))]

    write(tmp_path, path, heard, {"part": PLATE, "gates": [INSIDE]}, moved=wrapped)
    with imaged(tmp_path) as saved:
        assert saved.map("inside", "thickness") == pytest.approx(
            9e-3 + 5e-3 * np.sin(points.values), abs=3e-5
        )


def test_a_hydrophone_scan_needs_no_part_and_gives_distances_with_one(tmp_path):
    def heard(z, **_):
        return [pulse((0.06 - z) / 1500, timebase=THROUGH.timebase)]

    write(tmp_path, spanning(("x", "z"), "x", True), heard, {}, [THROUGH])
    with imaged(tmp_path) as saved:
        assert (saved.gates, saved.parameters["warnings"]) == (["arrival"], [])
        assert saved.channel_of("arrival").one_way
        assert saved.map("arrival", "time")[:, 0] == pytest.approx((0.06 - saved.axes["z"]) / 1500, abs=5e-9)
        assert np.isnan(saved.map("arrival", "depth")).all()
    with imaged(tmp_path, part={"layers": [{"speed": "1500 m/s"}]}, imaging={"method": "psm"}) as saved:
        assert saved.map("arrival", "depth")[:, 0] == pytest.approx(0.06 - saved.axes["z"], abs=1e-5)
        (warning,) = saved.parameters["warnings"]
        assert warning.startswith("imaging.method has no effect, since the scan moves z")


@pytest.fixture(scope="module")
def three_channels(tmp_path_factory):
    """Through a plate to a receiver 60 mm + 18 mm away, and its echoes at low and high gain."""

    def heard(x, **_):
        through = sum(pulse(t, h, timebase=THROUGH.timebase) for t, h in ((43e-6, 1), (49e-6, 0.2)))
        return [through, plate(0.03), 4 * plate(0.03, flaw=6e-3 + x)]

    channels = [THROUGH, ECHO, Channel(name="loud", timebase=TIMES)]
    return write(tmp_path_factory.mktemp("channels"), XY, heard, {"part": PLATE}, channels)


def test_each_gate_measures_its_own_channel(three_channels, tmp_path):
    gates = [
        gate("first", 41, 45),
        gate("repeat", 4, 8, follow="first"),
        gate("wall", 39, 41, channel="echo"),
        gate("flaw", 1, 5, channel="loud", follow="wall"),
    ]
    with imaged(three_channels, tmp_path, gates=gates) as saved:
        assert saved.map("first", "depth") == pytest.approx(0.078, abs=2e-5)
        assert saved.map("repeat", "thickness") == pytest.approx(0.018, abs=2e-5)
        assert saved.map("flaw", "thickness")[1] == pytest.approx(6e-3 + saved.axes["x"], abs=2e-5)
        assert saved.map("flaw") == pytest.approx(1.2, rel=0.06)
        assert [depths is not None for depths in saved.parameters["gate_depths"]] == [
            False,
            False,
            True,
            False,
        ]
        assert np.isnan(saved.map("first", "focused")).all()
        assert saved.image.z[saved.image.envelope[1, 3].argmax()] == pytest.approx(0.03, abs=5e-4)
        with scan_behind(saved) as scan:
            again = make_imager(scan, canvas := Canvas(tmp_path / "none"), print, live=False, saved=saved)
            again.regate(saved.info.setup.replace({"gates": [gate("late", 47, 51)]}))
            while again.step():
                pass
            assert canvas.maps[0, 1] == pytest.approx(49e-6, abs=5e-9)


def test_the_imaging_channel_is_focused_and_each_channel_has_a_default_gate(three_channels, tmp_path):
    peaks = {}
    for name in ("echo", "loud"):
        with imaged(three_channels, tmp_path, imaging={"channel": name}) as saved:
            peaks[name] = saved.image.envelope[()].max()
    assert saved.gates == ["part", "arrival on through", "part on echo"]
    assert peaks["loud"] == pytest.approx(4 * peaks["echo"], rel=0.02)
    with imaged(three_channels, tmp_path, imaging={"channel": "through"}) as saved:
        assert (saved.has_volume, saved.parameters["warnings"]) == (False, [])


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        ([INSIDE], r"gates\[1\].follow: the one-way channel 'through' has no front wall"),
        ([gate("a", 41, 45), gate("b", 1, 2, channel="echo", follow="a")], "only one of the channels"),
        ([gate("a", 41, 45, channel="ecko")], r"gates\[1\].channel: .*did you mean 'echo'"),
        ([gate("a", 16, 20)], "outside the recorded window, 30.00 us"),
    ],
)
def test_a_gate_without_meaning_on_its_channel_is_refused(gates, message, three_channels):
    with pytest.raises(SetupError, match=message):
        imaged(three_channels, gates=gates)


def test_a_line_in_progress_is_shown_on_every_channel(tmp_path):
    path = spanning(("y", "z"), "z", False)
    gates = [INSIDE, gate("arrival", 41, 45, channel="through")]

    def heard(z, **_):
        return [plate(0.03 - (z - path.first_z)), pulse(43e-6, timebase=THROUGH.timebase)]

    write(tmp_path, path, heard, {"part": PLATE, "gates": gates}, [ECHO, THROUGH])
    with open_with(tmp_path, []) as source, closing(Canvas(tmp_path / "image.h5")) as canvas:
        imager = make_imager(source, canvas, print, live=True)
        line = source.line(0)
        imager.preview(0, Line(0, line.samples[:2], line.positions[:2], (line.others[0][:2],)))
        depths = canvas.maps[:, 2, :, -1]
        assert np.isnan(depths[:, 0]).all()
        assert depths[:, 1:] == pytest.approx(np.array([[0.041, 0.039], [0.078, 0.078]]), abs=2e-5)


def test_an_array_on_a_turntable_is_mapped_by_its_middle_element(tmp_path):
    path = spanning(("theta", "y"), "theta", False, rows=2)
    probe = {"elements": 3, "pitch": "1 mm", "frequency": "5 MHz"}
    setup = Setup().replace({"probe": probe, "part": PLATE, "gates": [INSIDE]})
    info = ScanInfo(setup=setup, raster=path, timebase=TIMES, firing=imaging.Pairs([0, 1, 2], [0, 1, 2]))
    create_scan_file(tmp_path / "scan.h5", info)
    with ScanWriter(tmp_path / "scan.h5") as writer:
        for index in range(info.lines_planned):
            _, y, _, theta = (positions := info.positions(index))[0]
            traces = [plate(0.03, flaw) for flaw in (5e-3, 6e-3 + y + 1e-3 * theta, 5e-3)]
            writer.append(Line(index, np.array(traces, np.float32), positions))
    with imaged(tmp_path) as saved:
        expected = 6e-3 + saved.axes["y"][:, None] + 1e-3 * saved.axes["theta"]
        assert saved.map("inside", "thickness") == pytest.approx(expected, abs=2e-5)


def test_the_backlash_of_a_one_way_raster_is_measured(tmp_path):
    path = ScanPath(points=Steps(0.0, 0.5e-3, 40), lines=Steps(0.0, 0.2e-3, 8), serpentine=True)

    def heard(x, y, **_):
        truly = x + 0.4e-3 * (round(y / 0.2e-3) % 2)
        return [pulse(43e-6, 1 - 0.9 * math.exp(-(((truly - 0.01) / 2e-3) ** 2)), timebase=THROUGH.timebase)]

    with imaged(write(tmp_path, path, heard, {}, [THROUGH])) as saved:
        assert np.ptp(saved.map("arrival"), axis=0).max() < 0.03
