"""The keys that name channels."""

import numpy as np
import pytest

from echotank import drivers
from echotank.instrument import SetupError, open_scan
from echotank.instrument._setup import setup_from_tables, setup_from_text

RIG = {
    "axes": {"model": "grbl", "address": "sim", "axes": {"x": "X"}},
    "pulser": {"model": "dpr300", "address": "sim"},
    "digitizer": {
        "model": "tektronix",
        "address": "sim",
        "delay": "9 us",
        "duration": "8 us",
        "rate": "50 MHz",
    },
}
ECHO = {"name": "echo", "input": 1}
THROUGH = {"name": "through", "input": 3, "one_way": True}
GATE = {"name": "g", "start": "1 us", "end": "2 us"}


def test_a_channel_takes_what_it_lacks_from_the_digitizer_and_is_written_back():
    own = {**THROUGH, "range": "50 mV", "delay": "0 us"}
    setup = setup_from_tables({"rig": RIG, "channels": [ECHO, own]}, "a.toml")
    first, second = (channel.settings(setup.rig.digitizer.settings()) for channel in setup.channels)
    assert first == drivers.DigitizerSettings(delay=9e-6, duration=8e-6)
    assert second == drivers.DigitizerSettings(delay=0, duration=8e-6, range=0.05)
    assert setup_from_text(setup.to_toml(), "a.toml").channels == setup.channels


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"channels": [ECHO, {**THROUGH, "name": "Echo"}]}, r"channels\[2\].name: two channels"),
        ({"channels": [ECHO, {**THROUGH, "input": 1}]}, r"channels\[2\].input: input 1 is channel 'echo'"),
        ({"channels": [ECHO, {"name": "b"}]}, r"channels\[2\].input: is missing"),
        ({"channels": [{**ECHO, "input": 0}]}, r"channels\[1\].input"),
        ({"channels": [{"name": "a/b"}]}, r"channels\[1\].name: 'a/b' is not allowed"),
        ({"channels": ECHO}, r"write \[\[channels\]\]"),
        ({"gates": [{**GATE, "channel": "through"}]}, r"gates\[1\].channel: unknown channel"),
        ({"channels": [ECHO, THROUGH], "imaging": {"channel": "eco"}}, "imaging.channel.*mean 'echo'"),
    ],
)
def test_wrong_channels_are_refused_by_key(tables, complaint):
    with pytest.raises(SetupError, match=complaint):
        setup_from_tables({"rig": RIG, **tables}, "a.toml")


def test_an_imported_file_can_be_said_to_be_one_way(tmp_path):
    np.save(tmp_path / "field.npy", np.ones((3, 64), np.float32))
    data = {"axes": ["x", "time"], "rate": "50 MHz", "x_step": "1 mm"}
    hydrophone = {"name": "hydrophone", "one_way": True}
    with open_scan(tmp_path / "field.npy", changes={"data": data, "channels": [hydrophone]}) as scan:
        assert [(each.name, each.one_way) for each in scan.info.channels] == [("hydrophone", True)]
    with pytest.raises(SetupError, match="channels: must be those that the scan recorded"):
        open_scan(tmp_path / "field.npy", changes={"data": data, "channels": [ECHO, THROUGH]})
