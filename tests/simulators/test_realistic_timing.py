import dataclasses
import math
import socket

import pytest

from echotank.simulators import VirtualTank
from echotank.simulators._serving.timing import REALISTIC, Timing


def seconds_taken(tank, simulator, *messages):
    """On the tank's clock, which jumps over the waits. Each message is answered with so many bytes."""
    port = int(simulator.address.split("::")[2])
    with socket.create_connection(("127.0.0.1", port), 10) as client, client.makefile("rb") as replies:
        began = tank._clock.now()
        for message, size in messages:
            client.sendall(message + b"\n")
            assert replies.read(size).endswith(b"\n")
        return tank._clock.now() - began


@pytest.mark.parametrize(
    ("timing", "message", "size", "seconds"),
    [
        (Timing(reply=100), b"*OPC?", 2, 100),
        (Timing(records=0.01), b":DIG;*OPC?", 2, 100),
        (Timing(transfer=160.11), b":STOP;:WAV:POIN:MODE RAW;:WAV:POIN MAX;:WAV:DATA?", 12511, 78.1),
    ],
)
@pytest.mark.parametrize("realistic", [False, True])
def test_a_realistic_tank_takes_the_time_of_its_figures(
    monkeypatch, realistic, timing, message, size, seconds
):
    monkeypatch.setitem(REALISTIC, "infiniivision", timing)
    with VirtualTank(time_scale=math.inf, realistic=realistic) as tank:
        taken = seconds_taken(tank, tank.serve("infiniivision"), (message, size))
    assert taken == pytest.approx(seconds * realistic, abs=10)


def test_a_source_is_given_only_for_a_figure_that_exists():
    figures = {field.name for field in dataclasses.fields(Timing)}
    assert all(timing.sources.keys() <= figures for timing in REALISTIC.values())
