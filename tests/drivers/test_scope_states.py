"""Oscilloscopes as a laboratory leaves them, and knobs that no preamble describes."""

import re
from dataclasses import replace

import numpy as np
import pytest

from echotank.drivers import DigitizerSettings, InstrumentTimeout, ProtocolError, Transport
from echotank.drivers._io.transport import Port, open_transport
from echotank.simulators import Acoustics, Fault, Specimen, Transducer
from support.bench import WINDOW, height
from support.signals import firing
from support.wire import Client, until


class Clearing(Transport):
    """A link to a simulator that has a device clear, as USB and VXI-11 have."""

    def __init__(self, simulator):
        self.wire, self.clear = open_transport(simulator.address, Port(timeout=5)), simulator.device_clear

    def write(self, data):
        self.wire.write(data)

    def read(self, size):
        return self.wire.read(size)

    def close(self):
        self.wire.close()


@pytest.mark.parametrize("left", [":TRIG:SOUR CHAN4;:SING;:STOP", ":ACQ:TYPE AVER", ":ACQ:TYPE HRES"])
def test_an_infiniivision_with_empty_memory_records_and_is_restored(bench, left):
    simulator = bench.tank().serve("infiniivision")
    simulator.panel(left)
    with bench.connect("infiniivision", simulator, timeout=1) as scope:
        record = scope.configure(WINDOW)
        assert height(scope.acquire(), record) == pytest.approx(0, abs=1e-3)
    assert simulator.setting(":WAV:POIN:MODE") == "NORM"


def blocked(bench):
    simulator = bench.tank().serve("infiniivision")
    with Client(simulator) as client:
        client.lines(":TRIG:SOUR CHAN4;SWE NORM;*OPC?\n:WAV:PRE?\n")
    return simulator


def test_a_device_clear_frees_an_infiniivision_that_another_program_blocked(bench):
    scope = bench.connect("infiniivision", Clearing(blocked(bench)))
    record = scope.configure(WINDOW)
    assert height(scope.acquire(), record) == pytest.approx(0, abs=1e-3)


def test_a_raw_socket_cannot_free_it_and_the_error_says_what_can(bench):
    with pytest.raises(InstrumentTimeout, match=r"Force Trigger.*TCPIP0::HOST::INSTR"):
        bench.connect("infiniivision", blocked(bench), timeout=0.05)


def test_a_scope_that_is_rearmed_between_two_queries_is_cleared_and_asked_again(bench):
    simulator = bench.tank().serve("infiniivision")
    wire = Clearing(simulator)
    scope = bench.connect("infiniivision", wire, timeout=0.5)
    record = scope.configure(WINDOW)

    def write(data):
        if b":WAV:DATA?" in data and not simulator.struck:
            simulator.inject(Fault("lost_trigger"))
            simulator.panel(":SING")
        wire.wire.write(data)

    wire.write = write
    assert height(scope.acquire(), record) == pytest.approx(0, abs=1e-3)
    assert simulator.struck


@pytest.mark.parametrize(
    ("model", "knob"),
    [
        *(("infiniivision", k) for k in (":TRIG:SOUR CHAN1", ":TRIG:SLOP NEG", ":TRIG:LEV 2")),
        *(("infiniivision", k) for k in (":CHAN1:IMP FIFT", ":CHAN1:BWL 1", ":CHAN1:INV 1")),
        *(("tektronix", k) for k in (":TRIG:A:EDGE:SOU CH1", ":TRIG:A:EDGE:SLO FALL", ":TRIG:A:LEV:CH2 2")),
        *(("tektronix", k) for k in (":CH1:TER 50", ":CH1:BAN 20E6", ":CH1:INV 1", ":CH1:COUP AC")),
    ],
)
def test_a_knob_that_shifts_or_scales_the_echo_behind_the_preamble_is_named(bench, model, knob):
    simulator = bench.tank().serve(model)
    scope = bench.connect(model, simulator)
    record = scope.configure(WINDOW)
    simulator.panel(knob)
    with pytest.raises(ProtocolError, match=re.escape(knob.split()[0].rpartition(":")[2]) + ".* changed"):
        scope.record()
    assert scope.configure(WINDOW) == record == scope.record()


def test_tektronix_shots_and_frames_are_moved_to_one_time_base(bench):
    """The samples are 8 ns apart, in which the echo changes by a tenth of its height."""
    tank = bench.tank()
    scope = firing(bench, tank, "tektronix", gain=14)
    record = scope.configure(DigitizerSettings(delay=39e-6, duration=5e-6, rate=15.6e6, range=0.5))
    fine = Acoustics(Specimen(), Transducer(), noise=0).trace(
        (0, 0, 0), record.delay, 1 / record.rate, record.samples, replace(tank.pulser, on=True)
    )
    shots = [scope.acquire() for _ in range(8)]
    scope.arm(8)
    until(lambda: scope.captured() == 8)
    for traces in (np.array(shots), scope.read_segments().samples):
        volts = traces * record.scale + record.offset
        assert len(volts) == 8 and np.abs(volts - fine).max() < 0.02 * np.abs(fine).max()


def test_an_infiniivision_record_that_starts_between_two_planned_samples_is_moved(bench, monkeypatch):
    simulator = bench.tank().serve("infiniivision", memory=1000)
    scope = bench.connect("infiniivision", simulator)
    scope.configure(DigitizerSettings(delay=30e-6, duration=30e-6, rate=20e6, range=2))
    before = scope.acquire().astype(float)
    new_record = simulator._new_record

    def late(values, firing, memory, averages):
        record = new_record(values, firing, memory, averages)
        origin = record.origin + 0.7 * record.interval
        volts = simulator._tank._trace(firing, origin, record.interval, record.points, 1)
        return replace(record, origin=origin, volts=lambda number: volts)

    monkeypatch.setattr(simulator, "_new_record", late)
    assert np.abs(scope.acquire() - before).max() < 0.08 * np.abs(before).max()
