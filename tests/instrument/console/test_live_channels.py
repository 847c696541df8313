"""Choosing a channel of the live A-scan, and setting its range and window."""

import math

import pytest

from echotank.instrument._stream.client import Client
from support.screen import choose, enter
from support.tank import small

CHANNELS = [
    {"name": "echo", "input": 1},
    {"name": "through", "input": 3, "one_way": True, "delay": "30 us", "duration": "30 us"},
]
GATES = [
    {"name": "flaws", "start": "44 us", "end": "52 us"},
    {"name": "passed", "channel": "through", "start": "32 us", "end": "55 us"},
]


def test_the_operator_watches_and_sets_one_channel_and_leaves_the_other_alone(console, until, do, tmp_path):
    path = tmp_path / "both.toml"
    path.write_text(small(channels=CHANNELS, gates=GATES).to_toml())
    window = console(path)
    until(lambda: window.tank and window.presentable and window.signal.isEnabled())
    station, ascan, signal = window.desk.station, window.ascan, window.signal
    try:
        do(window, signal.live)
        until(lambda: ascan.analysis and ascan.bands and ascan.channel.isVisible())
        assert list(ascan.analysis.readings) == ["flaws"] and not ascan.bands[1].isVisible()

        choose(ascan.channel, "through")
        until(lambda: ascan.bands[1].isVisible() and signal.channel.currentText() == "through")
        assert not ascan.bands[0].isVisible() and math.isnan(ascan.analysis.depths["passed"])
        assert signal.fields["delay"].value() == 30 and ascan.record() == (30e-6, 30e-6)
        enter(signal.fields["range"], 3)
        enter(signal.fields["delay"], 28)
        until(lambda: ascan.analysis.x[0] == pytest.approx(28, abs=0.1) and station.in_step)
        assert ascan.analysis.trace.clip[1] == pytest.approx(3, rel=0.1)
        echo, through = station.setup.channels
        assert (through.range, through.delay, echo.range, echo.delay) == (3, 28e-6, None, None)

        choose(signal.channel, "echo")
        until(lambda: ascan.channel.currentText() == "echo" and signal.fields["delay"].value() == 38)
        assert signal.fields["range"].value() == 1 and window.desk.problem == ""
    finally:
        with Client(station.link.address) as client:
            client.request("stop")
    window.close()
