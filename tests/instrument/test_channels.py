"""Several channels of each firing, from the set-up to the stored and streamed line."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from echotank.instrument import (
    RunOptions,
    ScanError,
    ScanStopped,
    SetupError,
    check,
    open_scan,
    resume,
    scan,
    subscribe,
)
from echotank.instrument._acquire.reference import reference_traces, store_reference
from echotank.instrument._acquire.rig import Rig
from echotank.instrument._stream.ascans import ascans_in
from echotank.instrument._stream.client import Client
from support import wire
from support.tank import acquire, lab, small, without_imaging

ECHO = {"name": "echo", "input": 1}
FINE = {"name": "fine", "input": 3, "range": "200 mV", "delay": "44 us", "duration": "8 us"}
FEW = {"x": ["6 mm", "9 mm"], "y": ["1.5 mm", "4.5 mm"]}


def twice(**changes):
    """The echo is on two inputs, the second with a smaller range and window."""
    return small(channels=[ECHO, FINE], scan=FEW).replace(changes)


def volts_of(recording, name):
    channel = recording.channel(name)
    return channel.info.timebase.times, channel.info.coding.volts(
        np.array([line.samples for line in channel])
    )


@pytest.mark.parametrize(
    ("model", "mode"),
    [("infiniivision", "stepped"), ("infiniivision", "continuous"), ("tektronix", "continuous")],
)
def test_every_channel_has_the_same_firings_at_every_point(tmp_path, model, mode):
    rig = {"digitizer": {"model": model, "averages": 2}}
    galil = {"model": "galil", "address": "sim", "axes": {"x": "A", "y": "B", "z": "C"}}
    galil["options"] = {"step": dict.fromkeys("ABC", "1 um")}
    acquire(twice(rig=rig | {"axes": galil}, scan={"mode": mode}), tmp_path)
    with open_scan(tmp_path) as stored:
        (times, echo), (late, fine) = volts_of(stored, "echo"), volts_of(stored, "fine")
        told = stored.info.instruments["digitizer"]["channels"]
        assert told["fine"]["scale"] == stored.info.channels[1].coding.scale < told["echo"]["scale"] / 4
    assert fine.shape == (3, 3, late.size) and late[[0, -1]] == pytest.approx([44e-6, 52e-6], abs=1e-7)
    coarse = echo[..., (times >= late[0] - 3e-8) & (times <= late[-1] + 3e-8)]
    peaks = np.abs(fine).max(axis=-1)
    assert peaks.argmax() == 4  # the hole is under the middle point
    np.testing.assert_allclose(np.abs(coarse).max(axis=-1), peaks, atol=0.15 * peaks.max())


def test_a_knob_of_the_second_channel_stops_the_scan_and_its_resume(tmp_path):
    with lab(twice()) as (_, simulators, setup):
        with pytest.raises(ScanError, match=r"CHAN3:INV.*1 of 3 lines are stored"):
            acquire(setup, tmp_path, lambda index: simulators["digitizer"].panel(":CHAN3:INV 1"))
        for channels, complaint in [
            ([ECHO], "channels: the scan has 'echo', 'fine'"),
            ([ECHO, FINE | {"input": 4}], r"channels\[2\].input: was 3"),
            ([ECHO, FINE | {"one_way": True}], r"channels\[2\].one_way: was not given"),
            ([ECHO, FINE | {"range": "1 V"}], r'channels\[2\].range: was "0.2 V"'),
        ]:
            with pytest.raises(SetupError, match=complaint):
                resume(tmp_path, rig=setup.replace({"channels": channels}), options=without_imaging())


def test_a_resume_notices_a_shared_setting_that_only_the_second_channel_uses(tmp_path):
    stop = threading.Event()
    setup = twice(channels=[ECHO | {"range": "1 V"}, {"name": "fine", "input": 3}])
    with pytest.raises(ScanStopped):
        acquire(setup, tmp_path, lambda index: stop.set(), stop=stop)
    with pytest.raises(ScanError, match=r"channel 'fine' no longer records .* scale was"):
        resume(
            tmp_path, rig=setup.replace({"rig": {"digitizer": {"range": "2 V"}}}), options=without_imaging()
        )


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"channels": [ECHO, FINE | {"input": 5}]}, "channels.*no input 5"),
        ({"channels": [ECHO, FINE | {"range": "900 V"}]}, r"channels\[2\].range: the scope refused"),
        (
            {"channels": [ECHO, FINE | {"delay": "5 ms"}]},
            r"rig.digitizer.rate: .* windows of all the channels",
        ),
        ({"rig": {"digitizer": {"options": {"trigger": "channel3"}}}}, "channels.*input 3 .*sync"),
        (
            {
                "rig": {
                    "digitizer": {"options": {"trigger": "channel3"}, "simulator": {"inputs": {"1": "echo"}}}
                }
            },
            r"channels\[2\].input: input 3 is the scope's trigger",
        ),
        (
            {"rig": {"digitizer": {"model": "micropulse"}, "pulser": {"model": "micropulse", "energy": 0}}},
            "channels: the micropulse driver records one input",
        ),
    ],
)
def test_what_the_digitizer_cannot_record_is_refused_by_key(changes, complaint):
    with pytest.raises(SetupError, match=complaint):
        Rig(twice(**changes))


def test_a_digitizer_with_one_input_records_a_lone_one_way_channel_in_its_own_window():
    unit = {"model": "micropulse"}
    lone = {"name": "hydrophone", "one_way": True, "delay": "20 us", "duration": "4 us"}
    tables = {"digitizer": unit | {"rate": "25 MHz"}, "pulser": unit | {"energy": 0}}
    with lab(small(rig=tables)) as (_, _, setup), Rig(setup.replace({"channels": [lone]})) as rig:
        (channel,) = rig.channels
        assert (channel.name, channel.one_way) == ("hydrophone", True)
        assert (channel.timebase.delay, channel.timebase.samples) == (pytest.approx(20e-6), 100)
        with pytest.raises(SetupError, match=r"channels\[1\].input: .* records one input"):
            rig.configure(setup.replace({"channels": [lone | {"input": 2}]}))


def test_check_tries_every_channel():
    rows = {row.check: row for row in check(twice()) if row.instrument == "rig.digitizer"}
    assert {row.outcome for row in rows.values()} == {"pass"}
    assert "echo: peak" in rows["acquires an A-scan"].detail
    assert "; fine: peak" in rows["acquires an A-scan"].detail


def test_the_reference_echo_is_that_of_the_imaged_channel(tmp_path):
    front = FINE | {"range": "2 V", "delay": "37 us"}
    with Rig(twice(channels=[ECHO, front], imaging={"channel": "fine"})) as rig:
        store_reference(tmp_path / "echo.h5", rig, reference_traces(rig))
        with open_scan(tmp_path / "echo.h5") as stored:
            assert stored.info.channels == rig.channels[1:]


def test_the_stream_has_every_channel_of_the_lines_and_of_the_live_ascan(tmp_path):
    events, heard = [], threading.Event()

    def on_event(event):
        events.append(event)
        if event["event"] == "start":
            assert heard.wait(30)

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(scan, twice(), tmp_path, options=RunOptions(imaging=False, on_event=on_event))
        address = wire.until(lambda: events)[0]["address"]
        with subscribe(address, timeout=60) as live, Client(address, topics=["ascan"], timeout=60) as client:
            client.request("status")
            heard.set()
            message = wire.until(lambda: client.receive(1))
            lines = list(live)
        job.result()
    with open_scan(tmp_path) as stored:
        for ours, theirs in zip(lines, stored, strict=True):
            assert all(map(np.array_equal, ours.channels, theirs.channels)) and len(ours.channels) == 2
        first = stored.info.timebase
        assert (message["rate"], message["delay"], message.array.size) == (
            first.rate,
            first.delay,
            first.samples,
        )
        for ascan, channel in zip(ascans_in(message), stored.info.channels, strict=True):
            assert (ascan.channel, ascan.timebase) == (channel.name, channel.timebase)
            volts = volts_of(stored, channel.name)[1].reshape(9, -1)
            assert (volts == ascan.volts).all(axis=1).any()
