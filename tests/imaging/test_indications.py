import numpy as np
import pytest
from scipy import ndimage, special
from scipy.io import loadmat

from echotank.imaging import (
    Focus,
    Image,
    Layer,
    Medium,
    Probe,
    Timebase,
    color_levels,
    find_indications,
    migrate,
)
from echotank.imaging._indications import lobes as _lobes
from echotank.simulators import Acoustics, Excitation, Slab, Specimen, Transducer

MM = 1e-3
X, Y, Z = np.arange(50) * MM, np.arange(36) * MM, 30 * MM + np.arange(120) * MM / 4


def bell(axis, centre, width):
    return 0.5 ** ((2 * (axis / MM - centre) / width) ** 2)


def spot(x, y, z, *, width=4.0, length=4.0):
    return bell(X[:, None], x, width) * bell(Y[:, None, None], y, length) * bell(Z, z, 1.5)


def scene(flaws, *, tilt=0.0):
    """Flaws in Rayleigh noise, between walls that are a hundred times brighter."""
    slope = tilt * X[:, None] / MM
    walls = 100 * bell(Z, 32 + slope, 1) + 30 * bell(Z, 56 + slope, 1.5)
    noise = np.random.default_rng(0).normal(0, 0.002, (2, Y.size, X.size, Z.size))
    return np.hypot(flaws + walls + noise[0], noise[1]).astype(np.float32)


def find(envelope, **options):
    return find_indications(Image(envelope, X, Y, Z), **options)


def places(found):
    return np.array([[value / MM for value in (it.x, it.y, it.z) if value is not None] for it in found])


@pytest.mark.parametrize("tilt", [0, 0.05])
def test_flaws_between_walls_are_placed_and_sized_within_a_pixel(tilt):
    found = find(scene(0.2 * spot(35.6, 9.2, 48.1) + spot(12.3, 20.5, 40.4, length=6), tilt=tilt))
    np.testing.assert_allclose(places(found), [(12.3, 20.5, 40.4), (35.6, 9.2, 48.1)], atol=0.06)
    first = found[0]
    np.testing.assert_allclose(
        [first.size_x, first.size_y, first.size_z], [4 * MM, 6 * MM, 1.5 * MM], rtol=0.06
    )
    assert first.peak == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("envelope", [scene(0), scene(0, tilt=0.05), scene(np.nan), 0 * scene(0)])
def test_walls_noise_and_nothing_give_no_indications(envelope):
    assert find(envelope) == []


def test_side_lobes_are_dropped_but_a_close_neighbour_is_kept():
    lobes = 0.2 * (spot(14, 18, 44, width=2) + spot(20, 25, 44, length=2))
    found = find(scene(spot(20, 18, 44) + lobes + 0.7 * spot(27, 18, 44)))
    np.testing.assert_allclose(places(found), [(20, 18, 44), (27, 18, 44)], atol=0.1)


def test_side_drilled_hole_is_one_indication():
    ripple = 1 + 0.2 * np.cos(Y[:, None, None] / MM)
    (hole,) = find(scene(ripple * spot(20, 18, 44, length=1e6)))
    assert (hole.x, hole.y, hole.size_y) == pytest.approx((20 * MM, 17.5 * MM, 35 * MM), abs=0.1 * MM)


def test_delamination_does_not_hide_a_small_flaw():
    found = find(scene(20 * spot(16, 18, 40, width=18, length=18) + 0.3 * spot(42, 8, 50)))
    np.testing.assert_allclose(places(found), [(16, 18, 40), (42, 8, 50)], atol=0.1)


def crop(image, centre, reach):
    """The part within ``reach`` of ``centre``, both (x, z) or (x, y, z) in mm."""
    axes = [axis for axis in (image.x, image.y, image.z) if axis is not None]
    x, *y, z = (abs(axis / MM - at) <= r for axis, at, r in zip(axes, centre, reach, strict=True))
    return Image(image.envelope[np.ix_(*y, x, z)], image.x[x], image.y[y[0]] if y else None, image.z[z])


def section(envelope):
    return Image(envelope[18], X, None, Z)


def plate(axis, first, last):
    """A strip with the edges that a 3 mm beam gives it."""
    return special.ndtr((axis / MM - first) / 1.3) * special.ndtr((last - axis / MM) / 1.3)


def grain(shape, size, seed):
    """Rayleigh speckle with a median of 1."""
    parts = np.random.default_rng(seed).normal(size=(2, *shape))
    envelope = np.hypot(*(ndimage.gaussian_filter(part, size, mode="wrap") for part in parts))
    return (envelope / np.median(envelope)).astype(np.float32)


@pytest.mark.parametrize("reach", [(4, 4, 1.5), (4, 4, 30), (6, 30, 2), (30, 30, 1.5)], ids=str)
def test_a_flaw_that_fills_a_crop_is_found(reach):
    envelope = scene(spot(20.3, 18, 44))
    (solid,) = find_indications(crop(Image(envelope, X, Y, Z), (20, 18, 44), reach))
    (flat,) = find_indications(crop(section(envelope), (20, 44), reach[::2]))
    for found in (solid, flat):
        assert (found.x, found.z, found.size_x) == pytest.approx((20.3 * MM, 44 * MM, 4 * MM), abs=0.1 * MM)


def test_a_few_flaws_that_fill_a_crop_between_them_are_all_found():
    envelope = scene(sum(spot(x, 18, 44) for x in (12, 20, 28)))
    found = find_indications(crop(section(envelope), (20, 44), (12, 4)))
    np.testing.assert_allclose(np.sort(places(found)[:, 0]), [12, 20, 28], atol=0.1)


@pytest.mark.parametrize("tilt", [0, 0.05])
@pytest.mark.parametrize("first", [6, -20], ids=["inside", "over the edge"])
def test_a_plane_over_most_of_the_scan_is_listed_without_its_repeat(tilt, first):
    outline, slope = plate(X[:, None], first, 40) * plate(Y[:, None, None], 2, 50), tilt * X[:, None] / MM
    envelope = scene(outline * (20 * bell(Z, 40 + slope, 1.5) + 8 * bell(Z, 48 + slope, 1.5)), tilt=tilt)
    for image in (Image(envelope, X, Y, Z), section(envelope)):
        (found,) = find_indications(image)
        assert found.size_x == pytest.approx((40 - max(first, 0)) * MM, abs=0.5 * MM)
        assert 39.9 * MM < found.z < 42.1 * MM


@pytest.mark.parametrize(
    "profile",
    [bell(X, 25, 28), 1 - plate(X, 12, 16) - plate(X, 31, 35), grain(X.shape, 1, 0)],
    ids=["under an array", "broken by shadows", "rough"],
)
def test_an_uneven_wall_is_still_a_wall(profile):
    assert find_indications(section(scene(profile[:, None] * bell(Z, 44, 1.5)))) == []


@pytest.mark.parametrize("seed", range(5))
def test_grain_is_not_listed_but_a_flaw_under_six_times_as_strong_is(seed):
    speckle = grain((X.size, Z.size), (1, 2), seed)
    assert find_indications(Image(speckle, X, None, Z)) == []
    assert find_indications(Image(speckle * np.geomspace(1, 0.1, Z.size), X, None, Z)) == []
    assert find_indications(Image(grain((20, 20, 40), 1.5, seed), X[:20], Y[:20], Z[:40])) == []
    (found,) = find_indications(Image(np.maximum(speckle, 5.5 * spot(20, 18, 44)[18]), X, None, Z))
    assert (found.x, found.z) == pytest.approx((20 * MM, 44 * MM), abs=MM)


def test_depth_range_threshold_and_limit():
    envelope = scene(spot(10, 10, 38) + 0.5 * spot(25, 25, 44) + 0.07 * spot(40, 10, 50))
    assert len(find(envelope)) == 2
    assert len(find(envelope, threshold=-30)) == 3
    assert len(find(envelope, limit=1)) == 1
    np.testing.assert_allclose(places(find(envelope, z=(41 * MM, 54 * MM)))[:, 2], [44, 50], atol=0.1)
    for options in ({"threshold": 6}, {"limit": 0}, {"z": (2, 1)}):
        with pytest.raises(ValueError, match=r"threshold|limit|depth range"):
            find(envelope, **options)


@pytest.mark.parametrize("y", [np.arange(41) * MM, None], ids=["raster", "line"])
def test_the_cut_off_edges_of_a_wall_are_not_listed_but_a_flaw_where_they_meet_is(y):
    x, timebase = np.arange(41) * MM, Timebase(25e6, 38.5e-6, 512)
    block = Specimen(water_path=30 * MM, slabs=(Slab(speed=6320, thickness=25 * MM),), flaws=())
    trace = Acoustics(block, Transducer(), noise=0).trace(
        (0, 0, 0), start=timebase.delay, interval=40e-9, samples=512, excitation=Excitation()
    )
    traces = np.broadcast_to(trace, (41, 512) if y is None else (41, 41, 512))
    medium = Medium((Layer(1480, 30 * MM), Layer(6320)))
    image = migrate(traces, timebase, x, y, medium=medium, probe=Probe(6 * MM, 2.25e6))
    assert find_indications(image) == []

    wall = image.envelope[..., abs(image.z - 57 * MM) < 3 * MM].max()
    flaw = 0.3 * wall * bell(x[:, None], 20, 3) * bell(image.z, 53, 2)
    flaw = flaw if y is None else flaw * bell(y[:, None, None], 20, 3)
    (found,) = find_indications(Image(np.hypot(image.envelope, flaw), x, y, image.z))
    assert (found.x, found.z) == pytest.approx((20 * MM, 53 * MM), abs=0.3 * MM)


def test_only_the_corners_at_the_probes_own_depth_are_left_out():
    def at(x, z):
        return bell(X[:, None], x, 4) * bell(Z, 30 + z, 3)

    envelope = (at(0, 0.5) + at(49, 0.5) + 0.5 * at(25, 0.5) + 0.4 * at(0, 15)).astype(np.float32)
    found = find_indications(Image(envelope, X, None, Z - Z[0]))
    np.testing.assert_allclose(places(found), [(25, 0.5), (1, 15)], atol=0.1)
    assert len(find_indications(Image(envelope, X, None, Z))) == 4


class OnDisk:
    """Can only be sliced, and records the largest read."""

    def __init__(self, array):
        self._array, self.shape, self.largest_read = array, array.shape, 0

    def __getitem__(self, index):
        self.largest_read = max(self.largest_read, self._array[index].size)
        return self._array[index].copy()


def test_a_partly_scanned_volume_on_disk_is_read_in_pieces(monkeypatch):
    envelope = scene(spot(12, 6, 40) + 0.5 * spot(30, 15, 48, width=30))
    envelope[24:] = np.nan
    whole = find(envelope)
    monkeypatch.setattr(_lobes, "VOXELS", 12_000)
    stored = OnDisk(envelope)
    np.testing.assert_allclose(places(whole), [(12, 6, 40), (30, 15, 48)], atol=0.1)
    np.testing.assert_allclose(places(find(stored)), places(whole), atol=0.1)
    assert color_levels(stored) == (np.nanmin(envelope), np.nanmax(envelope))
    assert stored.largest_read <= 2 * 12_000


LINE = [(30, 50.8), (49, 55.4), (69, 60.4), (89, 65.7), (19, 79.7), (40, 85.7), (60, 91.6), (80, 97.4)]
LINE += [(29, 114.9), (50, 124.8), (71, 134.3), (90, 143.7)]
RASTER = [(18, 12, 88.5), (38, 12, 82.8), (59, 12, 77.1), (79, 12, 71.1)]
RASTER += [(27, 22, 134.5), (48, 23, 125.5), (69, 23, 115.6), (89, 23, 105.7)]


@pytest.mark.parametrize(
    ("name", "variable", "known"),
    [("LineScan2D_PinsPlexiAluSDH.mat", "ptx", LINE), ("PlaneScan3D_PlexiAluFBH.mat", "ptxy", RASTER)],
)
def test_known_reflectors_of_measured_scans_head_the_list(measured, name, variable, known):
    file = loadmat(measured(name), squeeze_me=True)
    traces = file[variable].T
    image = migrate(
        traces,
        Timebase(file["fs"], file["tDelay"], traces.shape[-1]),
        *(np.arange(size) * MM for size in traces.shape[-2::-1]),
        medium=Medium(tuple(map(Layer, file["cc"], file["thick"]))),
        probe=Probe(file["transDiam"], file["fc"]),
        focus=Focus(band=(file["fLow"], file["fHigh"]), z_step=MM / 4),
    )
    found = find_indications(image)
    strongest = found[: len(known)]
    assert np.abs(places(strongest)[:, None] - known).max(axis=2).min(axis=0).max() < 1
    assert all(2.5 * MM < it.size_x < 4.5 * MM for it in strongest)
    assert len(found) <= 1.5 * len(known)
    for place in known:
        tight = find_indications(crop(image, place, [4] * (len(place) - 1) + [2]))
        assert np.abs(places(tight)[0] - place).max() < 1


def test_color_levels_keep_a_single_pixel_and_ignore_unscanned_ones():
    values = np.full((300, 300), 2.0, np.float32)
    values[:100], values[150, 0], values[299, 7] = np.nan, np.inf, 50
    assert color_levels(values) == (2, 50)
    assert color_levels(values, floor_db=-40) == pytest.approx((0.5, 50))


@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [3, 3], -2.0])
def test_color_levels_always_span_something(values):
    low, high = color_levels(values)
    assert -np.inf < low < high < np.inf
