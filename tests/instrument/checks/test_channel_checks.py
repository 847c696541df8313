"""The checks run on each channel, and know one-way from round trip."""

import numpy as np
import pytest

from echotank.instrument._checks import DataChecks
from echotank.instrument._rig_check import check_setup
from echotank.instrument._scan.channels import Channel
from echotank.instrument._scan.recording import Line
from support.lines import TIMEBASE, Held, burst, findings, plate, tables
from support.tank import small

THROUGH = {"name": "through", "one_way": True}
PULSES = plate(3) - plate(3, noise=0) + burst(TIMEBASE.times - 30e-6).astype(np.float32)


class Both(Held):
    def __init__(self, echoes, pulses):
        channels = (Channel(timebase=TIMEBASE), Channel(**THROUGH, timebase=TIMEBASE))
        super().__init__(echoes, tables(channels=[{"name": "echo"}, THROUGH]), channels=channels)
        self.pulses = pulses

    def line(self, index):
        return Line(index, self.samples[index], self.info.positions(index), (self.pulses[index],))


def test_a_one_way_pulse_is_not_taken_for_a_wall():
    assert findings(Both(plate(3), PULSES)) == {}
    alone = Held(PULSES, tables(channels=[THROUGH]), channels=(Channel(**THROUGH, timebase=TIMEBASE),))
    assert findings(alone) == {}
    assert findings(Held(PULSES))


@pytest.mark.parametrize(
    ("pulses", "topic"),
    [(PULSES * 0, "lack of signal"), (PULSES.clip(-0.3, 0.3), "clipping"), (np.abs(PULSES), "rectification")],
)
def test_a_fault_of_the_second_channel_is_told_with_its_name(pulses, topic):
    recording = Both(plate(3), pulses)
    checks = DataChecks(recording, recording.info)
    (told,) = checks.update(ended=True)
    assert told.startswith("on channel 'through', ") and checks.can_focus
    assert [each.topic for each in checks.findings] == [f"{topic} on channel 'through'"]


def test_only_a_rectified_imaged_channel_stops_focusing():
    recording = Both(np.abs(plate(3)), PULSES)
    checks = DataChecks(recording, recording.info)
    (told,) = checks.update(ended=True)
    assert told.startswith("on channel 'echo', ") and not checks.can_focus


def test_a_one_way_window_is_judged_by_one_crossing_and_a_shared_rate_is_told_once():
    def told(delay, **digitizer):
        through = {**THROUGH, "input": 3, "delay": delay, "duration": "10 us"}
        setup = small(channels=[{"name": "echo", "input": 1}, through], rig={"digitizer": digitizer})
        return [row.detail for row in check_setup(setup)]

    assert told("25 us") == []  # it ends before the front wall's echo would come
    (early,) = told("10 us")
    assert early.startswith("on channel 'through', ") and "channels[2].delay" in early
    assert f"{(0.03 / 1480 + 0.02 / 2730) * 1e6:.1f} us" in early
    (slow,) = told("25 us", rate="5 MHz")
    assert slow.startswith("a sampling rate")
