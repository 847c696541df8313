"""Through-transmission on the virtual tank, against the closed form of one crossing."""

import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import hilbert

from echotank.instrument import ScanStopped, load_setup, open_scan, replay, resume
from support.following import followed
from support.lines import findings
from support.tank import acquire

EXAMPLE = Path(__file__).parents[2] / "examples" / "through-transmission.toml"
WATER, ACRYLIC = 1482.4, 2730.0
FEW = {"x": ["0 mm", "9 mm"], "y": ["0 mm", "6 mm"], "step": "3 mm"}  # the hole is under the last point


def arrivals(info, lines, name, until=1.0):
    """The time and height (line, point) of the envelope's peak."""
    number = info.channel_number(name)
    channel = info.channels[number]
    envelope = np.abs(hilbert(channel.coding.volts(np.array([line.channels[number] for line in lines]))))
    envelope[..., channel.timebase.times > until] = 0
    weights = np.maximum(envelope - envelope.max(axis=-1, keepdims=True) / 2, 0)
    return (weights * channel.timebase.times).sum(axis=-1) / weights.sum(axis=-1), envelope.max(axis=-1)


@pytest.mark.parametrize("model", ["infiniivision", "tektronix"])
def test_the_pulse_arrives_after_one_crossing_through_a_stop_a_resume_and_the_stream(tmp_path, model):
    setup = load_setup(EXAMPLE).replace({"scan": FEW, "rig": {"digitizer": {"model": model}}})
    stop = threading.Event()
    with pytest.raises(ScanStopped, match="1 of 3 lines"):
        acquire(setup, tmp_path / "scan", lambda index: stop.set(), stop=stop)
    info, lines = followed(resume, tmp_path / "scan")

    assert [(each.name, each.one_way) for each in info.channels] == [("echo", False), ("through", True)]
    front, _ = arrivals(info, lines, "echo", until=44e-6)
    crossed, heights = arrivals(info, lines, "through")
    pulse_delay = front.mean() - 2 * 0.03 / WATER
    assert 0 <= pulse_delay < 1.5e-6
    np.testing.assert_allclose(crossed[:, 0] - pulse_delay, 0.06 / WATER + 0.02 / ACRYLIC, atol=50e-9)
    assert heights.argmin() == heights.size - 1 and heights.min() < 0.8 * heights[0, 0]

    _, replayed = followed(replay, tmp_path / "scan", tmp_path / "again")
    with open_scan(tmp_path / "scan") as stored:
        assert findings(stored) == {}
        for line, *copies in zip(stored, lines, replayed, strict=True):
            assert all(np.array_equal(line.joined(), copy.joined()) for copy in copies)


def test_a_lone_one_way_channel_needs_no_input(tmp_path):
    lone = {"name": "through", "one_way": True, "delay": "44 us", "duration": "10 us", "range": "2 V"}
    line = {"x": ["0 mm", "1.5 mm"], "y": "15 mm"}
    acquire(load_setup(EXAMPLE).replace({"scan": line, "channels": [lone], "gates": None}), tmp_path)
    with open_scan(tmp_path) as stored:
        crossed, _ = arrivals(stored.info, list(stored), "through")
        assert findings(stored) == {}
    late = crossed - (0.06 / WATER + 0.02 / ACRYLIC)
    assert late.min() >= 0 and late.max() < 1.2e-6  # the pulse's own delay
