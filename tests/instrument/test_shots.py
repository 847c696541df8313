"""Pitch-catch scans, the live stack, and imaging on a Dask cluster."""

import concurrent.futures
import math
import os
import socket
import time

import numpy as np
import psutil
import pytest

from echotank.instrument import EchotankError, SetupError, image, open_image, open_scan
from echotank.instrument._processing import workers
from support.shots import pitch_catch
from support.tank import acquire, paused_replay, small

WAVELENGTH = 1150 / 50e3


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    folder = acquire(pitch_catch(), tmp_path_factory.mktemp("block"))
    image(folder, folder / "image.h5")
    return folder


def envelope(path):
    with open_image(path) as saved:
        return saved.image.envelope[:]


def assert_same(first, second, within=1e-4):
    np.testing.assert_allclose(envelope(first), envelope(second), atol=within * envelope(second).max())


def test_source_and_receiver_positions_are_stored_and_the_void_is_found(block):
    with open_scan(block) as scan:
        assert (scan.info.kind, scan.lines_stored) == ("shots", 6)
        np.testing.assert_allclose(scan.line(1).positions[3], [0.07, 0, 0, 0.085], atol=5e-6)
    with open_image(block) as saved:
        np.testing.assert_array_equal(saved.extra("source-illumination"), saved.image.envelope[:])
        for condition in ("source-illumination", "deconvolution"):
            values = saved.extra(condition)
            column, plane = np.unravel_index(values.argmax(), values.shape)
            on_rim = math.dist((saved.image.x[column], saved.image.z[plane]), (0.16, 0.085)) - 0.015
            assert abs(on_rim) < WAVELENGTH / 4
            assert saved.image.z[plane] < 0.085


def test_the_stack_grows_shot_by_shot_and_a_shot_can_be_taken_out(block, tmp_path):
    def await_stack(imaging, wanted):
        while imaging.request("progress")["parameters"]["stacked"] != wanted:
            time.sleep(0.05)
        return imaging.request("section", axis="y", index=0).array

    with paused_replay(block, tmp_path, 3) as (imaging, _):
        both = await_stack(imaging, [1, 2, 3])
        imaging.request("shots", skip=[2])
        assert not np.allclose(await_stack(imaging, [1, 3]), both, atol=0.01 * both.max())
        assert imaging.request("extra", name="deconvolution").array.shape == both.shape
        for topic, fields, complaint in (
            ("shots", {"skip": [7]}, "allowed: 1 to 6"),
            ("shots", {"skip": [1, 2, 3, 4, 5, 6]}, "at least one shot"),
            ("extra", {"name": "rio"}, "it has: source-illumination, deconvolution"),
            ("gates", {"gates": []}, "has no gates"),
        ):
            with pytest.raises(EchotankError, match=complaint):
                imaging.request(topic, **fields)
        assert imaging.request("progress")["skip"] == [2]
    image(block, tmp_path / "without.h5", changes={"imaging": {"shots": "1, 3-6"}})
    assert_same(tmp_path, tmp_path / "without.h5")


def test_a_model_may_be_an_array_of_speeds_and_rio_saves_its_pick(block, tmp_path):
    np.save(tmp_path / "speeds.npy", np.full((140, 70), 1150.0))
    model = {"speeds": str(tmp_path / "speeds.npy"), "spacing": "2 mm"}
    image(block, tmp_path / "image.h5", changes={"part": model})
    assert_same(tmp_path, block, within=0.1)
    rio = {"method": "rio", "condition": None, "density_ratio": 0.001}
    image(block, tmp_path / "image.h5", changes={"imaging": rio})
    with open_image(tmp_path) as saved:
        assert saved.extra("interface")[np.abs(saved.image.x - 0.16).argmin()] == pytest.approx(
            0.07, abs=0.6 * WAVELENGTH
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"imaging": {"grid_step": "9 mm"}}, r"imaging: .*mm"),
        ({"imaging": {"time_step": "9 us"}}, r"imaging: .*stab"),
        ({"imaging": {"method": "rio", "condition": None}}, r"imaging\.far_speed: .*density_ratio"),
        ({"imaging": {"shots": "40-50"}}, r"imaging\.shots: .*allowed: 1 to 6"),
        ({"scan": {"source": ["0 mm", "900 mm"]}}, r"scan\.source: source = 900 mm is past the limits"),
        ({"scan": {"source": None}}, r"scan\.source: is missing"),
    ],
)
def test_what_cannot_be_imaged_or_reached_is_refused_before_the_scan(tmp_path, changes, message):
    with pytest.raises(SetupError, match=message):
        acquire(pitch_catch(**changes), tmp_path)
    assert not (tmp_path / "scan.h5").exists()


def test_a_mira_file_shows_both_reflectors_with_no_speed_given(measured, tmp_path):
    image(measured("JAB4.lbv"), tmp_path / "image.h5", changes={"imaging": {"z": ["50 mm", "250 mm"]}})
    with open_image(tmp_path) as saved:
        assert saved.parameters["layers"][0]["speed"] == pytest.approx(2344, rel=0.03)
        x, z, values = saved.image.x, saved.image.z, saved.image.envelope[:]
    for reflector, side in (((-0.11, 0.09), x < -0.036), ((0.038, 0.09), x >= -0.036)):
        column, plane = np.unravel_index((values * side[:, None]).argmax(), values.shape)
        assert math.dist((x[column], z[plane]), reflector) < 2344 / 50e3 / 2


def test_no_more_shots_are_under_way_than_this_process_has_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {5, 9, 11}, raising=False)
    assert workers.Workers().slots == 3


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback) as cluster:
        yield cluster


def test_dask_gives_the_local_stack_even_when_a_worker_is_killed(block, cluster, tmp_path):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        job = pool.submit(image, block, tmp_path / "image.h5", scheduler=cluster.scheduler_address)
        while not (
            busy := [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]
        ):
            assert not job.done(), job.result()
            time.sleep(0.002)
        psutil.Process(cluster.workers[busy[0].name].pid).kill()
        job.result()
    assert_same(tmp_path, block, within=1e-6)


def test_dask_gives_the_local_volume_of_a_long_tilted_raster(cluster, tmp_path):
    changes = {"scan": {"y": ["-100 mm", "100 mm"], "x": ["1.5 mm", "13.5 mm"]}, "imaging": {"level": True}}
    acquire(small(simulation={"tilt": ["0 deg", "0.3 deg"]}, **changes), tmp_path)
    image(tmp_path, tmp_path / "local.h5")
    done = cluster.scheduler.n_tasks
    image(tmp_path, tmp_path / "image.h5", scheduler=cluster.scheduler_address)
    assert cluster.scheduler.n_tasks >= done + 3
    assert_same(tmp_path, tmp_path / "local.h5", within=0.01)


def test_a_scheduler_that_is_not_there_is_named(block, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECTING", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(EchotankError, match="no Dask scheduler answers at"):
            image(block, tmp_path / "image.h5", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
