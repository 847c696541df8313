import tracemalloc

import numpy as np
import pytest

from echotank.imaging import Focus, Layer, LiveMigration, Medium, Probe, Surface, Timebase, migrate
from echotank.imaging._compute import threads as _threads
from echotank.imaging._migration import migrate as _migration
from echotank.imaging._migration import strips as _strips
from support.rays import block_echoes
from support.reflectors import load_scan

BLOCK = {"medium": Medium((Layer(1480, 0.03), Layer(6320))), "probe": Probe(6e-3, 2.25e6)}
WINDOW = Timebase(12.5e6, 38e-6, 192)
X, Y = np.arange(24) * 1e-3, np.arange(300) * 1e-3


def final_image(live, lines):
    """Feed the lines, and check that final rows come once, in order and on time."""
    rows, count = [], 0
    for arrived, line in enumerate([*lines, None], 1):
        for part in live.finish() if line is None else live.add(line):
            if part.final:
                assert part.start == count
                rows.append(part.envelope)
                count += len(rows[-1])
            else:
                assert (part.start, len(part.envelope)) == (arrived - 1, 1)
        assert count >= min(arrived, len(lines)) - live.lag
    return np.concatenate(rows)


def difference(live, batch):
    return np.abs(live - batch.envelope).max() / batch.envelope.max()


@pytest.fixture(scope="module")
def long_scan():
    points = [(0.012, y, depth) for y, depth in ((0.002, 0.02), (0.09, 0.01), (0.151, 0.024), (0.24, 0.017))]
    return block_echoes(WINDOW, X, Y, points=points, walls=[(0, 30), (0.032, 10)]).astype(np.float32)


@pytest.mark.parametrize("method", ["psm", "mulok"])
@pytest.mark.parametrize("preview", [True, False])
@pytest.mark.parametrize("z", [None, (0.037, 0.056)], ids=["with the walls", "between the walls"])
def test_live_equals_batch_on_a_scan_many_margins_long(long_scan, method, preview, z):
    focus = Focus(method=method, z=z, z_step=0.5e-3)
    live = LiveMigration(WINDOW, X, Y, **BLOCK, focus=focus, preview=preview)
    assert 8 * live.margin < Y.size
    batch = migrate(long_scan, WINDOW, X, Y, **BLOCK, focus=focus)
    assert difference(final_image(live, long_scan), batch) < 0.005
    assert np.array_equal(live.z, batch.z)
    assert live.method == method


@pytest.mark.parametrize("repeats", [1, 6])
def test_live_equals_batch_on_the_measured_raster(measured, repeats):
    (traces, timebase, x, _), setup, band = load_scan(measured("PlaneScan3D_PlexiAluFBH.mat"))
    scan, focus = (timebase, x, Y[: 40 * repeats]), Focus(band=band, z_step=0.5e-3)
    traces = np.tile(traces, (repeats, 1, 1))
    live = final_image(LiveMigration(*scan, **setup, focus=focus), traces)
    assert difference(live, migrate(traces, *scan, **setup, focus=focus)) < 0.005


@pytest.mark.filterwarnings("ignore:the step of")
@pytest.mark.parametrize("step", [0.25e-3, -1e-3, 4e-3])
@pytest.mark.parametrize("surface", [None, Surface(water_path=0.03, tilt_x=-0.04, tilt_y=0.01)])
@pytest.mark.parametrize("z", [(0.029, 0.0305), (0.035, 0.04)])
def test_live_equals_batch_on_noise(step, surface, z):
    traces, y = np.random.default_rng(0).normal(size=(160, 24, 192)), (np.arange(160) - 80) * step
    setup = {**BLOCK, "focus": Focus(z=z), "surface": surface}
    live = final_image(LiveMigration(WINDOW, X, y, **setup), traces)
    assert difference(live, migrate(traces, WINDOW, X, y, **setup)) < 0.01


@pytest.mark.parametrize("lines", [1, 2, 30, 59, 95, 131])
def test_short_strips_and_an_early_stop_change_nothing(long_scan, monkeypatch, lines):
    """Tiny limits bring out what a huge scan does: many staggered groups, and last rows made on demand."""
    focus = Focus(z_step=1e-3)
    batch = migrate(long_scan[:lines], WINDOW, X, Y[:lines], **BLOCK, focus=focus)
    monkeypatch.setattr(_threads, "PIECE", 1 << 15)
    monkeypatch.setattr(_strips, "MEMORY", 4e6)
    monkeypatch.setattr(_migration, "LARGEST_ROWS", 1 << 13)
    live = LiveMigration(WINDOW, X, Y, **BLOCK, focus=focus)
    assert live.lag < 2 * live.margin
    assert difference(final_image(live, long_scan[:lines]), batch) < 0.005


def test_a_provisional_row_is_the_line_focused_on_the_scale_of_the_final_rows(long_scan):
    live = LiveMigration(WINDOW, X, Y[:110], **BLOCK)
    rows = [live.add(line)[0].envelope[0] for line in long_scan[:110]]
    assert np.allclose(rows[90], migrate(long_scan[90], WINDOW, X, **BLOCK).envelope, atol=1e-3)
    final = migrate(long_scan[:110], WINDOW, X, Y[:110], **BLOCK).envelope
    flaw = abs(live.z - 0.04) < 1e-3
    assert rows[50].max() == pytest.approx(final[50].max(), rel=0.02)
    assert 0.4 < rows[90][:, flaw].max() / final[90][:, flaw].max() < 1.1


def test_a_single_line_is_final_at_once(long_scan):
    live = LiveMigration(WINDOW, X, None, **BLOCK, preview=False)
    (rows,) = live.add(long_scan[90])
    assert rows.final
    assert np.array_equal(rows.envelope[0], migrate(long_scan[90], WINDOW, X, **BLOCK).envelope)
    assert live.finish() == []
    with pytest.raises(ValueError, match="finished"):
        live.add(long_scan[91])


def test_a_refused_line_loses_nothing(long_scan):
    live = LiveMigration(WINDOW, X, Y[:3], **BLOCK)
    for bad in (long_scan[0, 1:], long_scan[0] * np.nan):
        with pytest.raises(ValueError, match=r"shape|NaN"):
            live.add(bad)
    assert (
        difference(final_image(live, long_scan[:3]), migrate(long_scan[:3], WINDOW, X, Y[:3], **BLOCK)) < 1e-5
    )


def test_a_scan_stopped_before_its_first_line_has_no_rows():
    assert LiveMigration(WINDOW, X, Y, **BLOCK).finish() == []


def test_nothing_is_kept_of_old_lines(long_scan):
    live, held = LiveMigration(WINDOW, X, np.arange(10**6) * 1e-3, **BLOCK), []
    tracemalloc.start()
    for _ in range(2):
        for line in long_scan:
            live.add(line)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 10 * long_scan[0].nbytes
