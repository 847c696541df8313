"""Seeded faults and kills in whole scans, across every driver. ECHOTANK_CAMPAIGN=500 runs them all."""

import itertools
import os
import random
import time

import numpy as np
import pytest

from echotank import drivers
from echotank.instrument import ScanError, open_scan, resume
from echotank.simulators import Fault
from support.frames import small_array
from support.sweeps import assert_placed, continuous, telling_lab
from support.tank import acquire, lab, running, stored, until, without_imaging

SEEDS = range(int(os.environ.get("ECHOTANK_CAMPAIGN", "14")))
CONTROLLERS = ["grbl", "esp301", "galil", "vxm", "galil+grbl", "marlin", "thorlabs-apt"]
STEPPING = ("marlin", "thorlabs-apt")
RECORDERS = [
    ("infiniivision", "dpr300"),
    ("tektronix", "dpr300"),
    ("micropulse", None),
    ("tektronix", "manual"),
    ("picoscope", "dpr300"),
    ("rigol", "dpr300"),
    ("siglent", "dpr300"),
    ("lecroy", "dpr300"),
]
TRIGGERING = ("galil", "vxm", "galil+grbl")
SWEPT_ONLY_BY = {"rigol": (), "siglent": TRIGGERING, "lecroy": TRIGGERING}
LINES = 4


def test_every_driver_takes_part():
    """The ESP300 has the driver of the ESP301."""
    models = {name for each in CONTROLLERS for name in each.split("+")} | {*itertools.chain(*RECORDERS)}
    assert set(drivers.models()) - models == {"esp300", "micropulse-array"}  # the latter is ``with_array``


def impatient(setup):
    """The same rig, giving up on a reply sooner."""
    rig = setup.model_dump(mode="json", exclude_unset=True, exclude_none=True)["rig"]
    for table in [*rig["axes"], *(rig[role] for role in ("pulser", "digitizer", "array") if role in rig)]:
        if table["model"] != "manual":
            table["options"] = table.get("options", {}) | {"timeout": "0.4 s"}
    return setup.replace({"rig": rig})


def strike(chance, tank, simulators, setup, folder):
    """Scan with one fault somewhere after the first line, and return how many lines were reported."""
    name = chance.choice(sorted(simulators))
    victim, reported = simulators[name], []
    kind, replies = chance.choice(victim.fault_kinds), [victim.replies]

    def on_line(index):
        reported.append(index)
        if index < 2:
            replies.append(victim.replies)
        if index == 1:  # by now it is known how many replies a line takes
            after = chance.randrange(max(replies[-1] - replies[-2], 1))
            victim.inject(Fault(kind, after=after, seconds=chance.choice([0.1, 0.6])))
        if index == 2:  # a line takes more or fewer replies as the computer is busy, so it may be overdue
            with tank._lock:
                for pending in victim._pending:
                    pending.replies = min(pending.replies, victim.replies)

    try:
        acquire(setup, folder, on_line)
        outcome = "recovered"
    except ScanError as error:
        outcome, message = "stopped", str(error)
        assert f"{len(reported)} of" in message and "--resume" in message
        assert not tank.moving or "could not confirm that the" in message
        assert "array" in simulators or not tank.pulser.on or "Check the rig" in message
        time.sleep(max(victim._dead_until - time.monotonic(), 0))  # a pulled cable is plugged in again
    assert victim.struck or kind in ("limit", "stall", "lost_trigger"), "the fault never came"
    return len(reported), f"{name} {kind} {outcome if victim.struck else 'not reached'}"


def kill(chance, setup, folder):
    path = folder.with_name("setup.toml")
    path.write_text(setup.to_toml())
    with running("scan", path, "--out", folder, "--headless", "--no-imaging") as (process, events):
        until(events, "line")
        time.sleep(chance.uniform(0, 0.08))
        process.kill()
        return 1 + sum(event["event"] == "line" for event in events), "process kill stopped"


@pytest.fixture(scope="module")
def clean_frames(tmp_path_factory):
    return stored(acquire(small_array(), tmp_path_factory.mktemp("clean")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fault_ends_in_recovery_or_in_a_safe_and_resumable_stop(
    seed, tmp_path, clean_frames, record_property
):
    chance, folder, with_array = random.Random(seed), tmp_path / "scan", seed % 11 == 5
    mode = chance.choice(["stepped", "continuous"])
    controller = CONTROLLERS[seed % len(CONTROLLERS)]
    digitizer, pulser = chance.choice(RECORDERS)
    if digitizer == "picoscope" and not with_array:
        pytest.importorskip("pycosdk")
    if controller in STEPPING or controller not in SWEPT_ONLY_BY.get(digitizer, CONTROLLERS):
        mode = "stepped"
    scan = {"mode": mode, "x": ["0 mm", "6 mm"], "y": ["0 mm", "4.5 mm"]}
    wanted = continuous(controller, digitizer, pulser, scan=scan)
    wanted, killed = small_array() if with_array else wanted, chance.random() < 0.12
    # A process that is to be killed loses no reply, and judges its timeouts by the real clock.
    with (lab if with_array else telling_lab)(wanted if killed else impatient(wanted)) as rig:
        tank, simulators, setup = rig
        reported, story = (
            kill(chance, setup, folder) if killed else strike(chance, tank, simulators, setup, folder)
        )
        record_property("story", story)
        with open_scan(folder) as partial:
            assert partial.lines_stored >= reported
            unfinished = partial.lines_stored < partial.info.lines_planned
        before = stored(folder)[0]
        if unfinished:
            resume(folder, options=without_imaging())
    volts, positions = stored(folder)
    np.testing.assert_array_equal(volts[: len(before)], before)
    if with_array:
        np.testing.assert_allclose(positions, clean_frames[1], atol=1e-6)
        np.testing.assert_allclose(volts, clean_frames[0], atol=0.004)
    else:
        assert_placed(folder, LINES)
