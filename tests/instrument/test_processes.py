"""Whole runs from the command line, with processes killed and interrupted."""

import json
import random
import sys
import threading
import time

import h5py
import numpy as np
import psutil
from matplotlib.image import imread

from echotank.imaging import Flag
from echotank.instrument import image, open_image, open_scan
from echotank.instrument._stream.client import Client
from support import wire
from support.systems import OWN_GROUP, interrupt
from support.tank import acquire, lab, paused_replay, run, running, small, stored, until

LONG = {"y": ["0 mm", "45 mm"]}


def saved_as(setup, path):
    path.write_text(setup.to_toml())
    return path


def assert_same_image(live, offline):
    with open_image(live) as first, open_image(offline) as second:
        wanted = second.image.envelope[:]
        np.testing.assert_allclose(first.image.envelope[:], wanted, atol=0.02 * np.nanmax(wanted))
        assert first.gates == second.gates
        for gate in first.gates:
            for kind in ("amplitude", "time", "flags"):
                np.testing.assert_array_equal(first.map(gate, kind), second.map(gate, kind))


def test_the_demo_finds_its_holes_and_leaves_scan_image_and_picture(tmp_path):
    result = run("demo", "--headless", "--json", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    events = [json.loads(line) for line in result.stdout.splitlines()]
    assert [event["index"] for event in events if event["event"] == "line"] == list(range(33))
    assert not [event for event in events if event["event"] == "warning"]
    folder = tmp_path / "echotank-demo"
    assert sorted(path.name for path in folder.iterdir()) == ["cscan.png", "image.h5", "scan.h5"]
    assert imread(folder / "cscan.png").std() > 0.1
    with open_image(folder) as saved:
        found = sorted((each.x, each.y, each.z) for each in saved.indications)
        holes = sorted((hole.x, hole.y, 0.07 + hole.depth) for hole in saved.info.setup.simulation.flaws)
        np.testing.assert_allclose(found, holes, atol=0.3e-3)
        assert max(max(each.size_x, each.size_y) for each in saved.indications) < 4e-3


def test_after_a_kill_at_any_moment_every_reported_line_opens_and_resume_finishes(tmp_path):
    chance, out = random.Random(1), tmp_path / "out"
    killed, last_line = threading.Event(), 0

    def held_back(firing, *window):
        """However late a kill comes, it leaves lines for the next run."""
        if firing[0][1] > (last_line + 0.5) * 1.5e-3:
            killed.wait(60)
        return trace(firing, *window)

    with lab(small(scan=LONG)) as (tank, simulators, setup):
        trace, tank._trace = tank._trace, held_back
        arguments = [saved_as(setup, tmp_path / "s.toml"), "--out", out]
        for _ in range(4):
            last_line += 7
            killed.clear()
            with running("scan", *arguments, "--headless", "--no-imaging") as (process, events):
                reported = [until(events, "line")["index"]]
                time.sleep(chance.uniform(0, 0.05))
                process.kill()
                killed.set()
                reported += [event["index"] for event in events if event["event"] == "line"]
            with h5py.File(out / "scan.h5") as file:
                assert file["stored"][: reported[-1] + 1].all()
                assert file["samples"][reported[-1]].any()
            if sys.platform == "win32":  # Wine can leave the socket of a process open if it dies in a read
                for simulator in simulators.values():
                    simulator._unplugged = True
                    simulator._port.wake()
            arguments = ["--resume", out]
        assert run("scan", *arguments, "--headless", "--no-imaging").returncode == 0
    facts = json.loads(run("info", out, "--json").stdout)
    assert (facts["lines_planned"], facts["lines_stored"]) == (31, 31)
    wanted = stored(acquire(small(scan=LONG), tmp_path / "whole"))
    np.testing.assert_allclose(stored(out)[0], wanted[0], atol=0.02)
    np.testing.assert_allclose(stored(out)[1], wanted[1], atol=1e-6)


def test_ctrl_c_stops_the_rig_and_images_what_was_stored(tmp_path):
    changes = {"scan": LONG, "simulation": {"time_scale": 4}, "rig": {"digitizer": {"averages": 2}}}
    with lab(small(**changes)) as (tank, _, setup):
        path, out = saved_as(setup, tmp_path / "s.toml"), tmp_path / "out"
        with running("scan", path, "--out", out, "--headless", **OWN_GROUP) as (process, events):
            until(events, "line", index=2)
            interrupt(process)
            message = until(events, "error")["message"]
            assert process.wait() == 130
            assert process.stderr.read() == f"error: {message}\n"
        assert "--resume" in message
        assert not tank.moving
        assert not tank.pulser.on
    with open_scan(out) as scan, open_image(out) as saved:
        count = scan.lines_stored
        assert 3 <= count < 31
        assert (saved.map("flaws", "flags")[count:] == Flag.UNSCANNED).all()
        assert np.isnan(saved.map("flaws")[count:]).all()
        assert np.isnan(saved.image.envelope[count:]).all()
        assert np.isfinite(saved.image.envelope[:count]).all()
    image(out, tmp_path / "offline.h5")
    assert_same_image(out, tmp_path / "offline.h5")


def test_imaging_killed_midway_is_restarted_and_comes_to_the_same_image(tmp_path):
    source = acquire(small(scan={"y": ["-90 mm", "90 mm"], "x": ["3 mm", "12 mm"]}), tmp_path / "source")
    with paused_replay(source, tmp_path, 21, rate=200) as (imaging, events):
        wire.until(lambda: imaging.request("progress")["imaged"] >= 20, every=0.05)
        (pid,) = (event["pid"] for event in events if event["event"] == "imaging")
        psutil.Process(pid).kill()
    assert len({event["pid"] for event in events if event["event"] == "imaging"}) == 2
    image(source, tmp_path / "offline.h5")
    with open_image(tmp_path) as saved:
        assert saved.image.y.size > 5 * saved.parameters["margin_lines"]
    assert_same_image(tmp_path, tmp_path / "offline.h5")


def test_imaging_started_late_and_by_hand_catches_up(tmp_path):
    source = acquire(small(), tmp_path / "source")
    arguments = ["replay", source, "--out", tmp_path / "a", "--headless", "--no-imaging", "--rate", 20]
    with running(*arguments) as (process, events), Client(until(events, "stream")["address"]) as control:
        until(events, "line", index=1)
        control.request("pause")
        with running("serve", control.address, "--out", tmp_path / "b") as (server, served):
            until(served, "stream")
            control.request("continue")
            assert (server.wait(), process.wait()) == (0, 0)
    image(source, tmp_path / "offline.h5")
    assert_same_image(tmp_path / "b", tmp_path / "offline.h5")


def test_sim_serves_a_setup_for_another_process(tmp_path):
    with running("sim", saved_as(small(), tmp_path / "s.toml")) as (_, events):
        axes, pulser, digitizer = ({"address": next(events)["address"]} for _ in range(3))
        grbl = {"model": "grbl", "axes": {"x": "X", "y": "Y", "z": "Z"}, **axes}
        assert axes["address"].startswith("TCPIP0::127.0.0.1::")
        acquire(small(rig={"axes": [grbl], "pulser": pulser, "digitizer": digitizer}), tmp_path / "out")
    assert stored(tmp_path / "out")[0].max() > 0.3
