from dataclasses import replace

import pytest

from echotank.drivers import (
    Cancelled,
    DigitizerSettings,
    InstrumentError,
    ProtocolError,
    PulserSettings,
    Record,
    SettingError,
    connect,
)
from echotank.simulators import Fault
from support import micropulse
from support.bench import height
from support.micropulse import identity, status
from support.signals import firing, window
from support.wire import Client, Script, until, when

PULSER = ["NUM 1 TXN 1 1 RXN 1 1 AWF 1 1", "PSV 1 200", "PDW 1 7 100", "GAN 1 80", "FRQ 1 7 1", "PRF 1000"]
SHORT = DigitizerSettings(delay=20e-6, duration=60e-9, rate=40e6, averages=3)
SCAN = bytes.fromhex("1A 0E 00 00 00 00 04 00  00 80 0A 0D 01 01")  # with bytes that look like endings


class Talk(micropulse.Talk):
    def load(self, *, reset):
        if reset:
            self.exchanges.append((b"SRST 50\r", identity(1, 50)))
        else:
            self.identify(4, 50)
        for commands in ["ECON 0 1 0 0 DOF 4", *PULSER, "GAT 1 1000 1003 DLY 1 0", "AMP 1 3 2"]:
            self.say(commands)
        self.identify(4, 50)

    def collect(self, commands, before):
        marks = self.mark + 1, self.mark + 2
        self.mark += 2
        sent = f"{commands} STA {marks[0]} STA {marks[1]}\r".lstrip().encode()
        self.exchanges.append((sent, before + status(marks[0]) + status(marks[1])))


def test_bytes_of_a_session():
    talk = Talk(left_over=SCAN[5:] + SCAN)
    talk.load(reset=True)
    talk.load(reset=False)
    talk.exchanges.append((b"CAL 0\r", b"\x29\x00\x00\x00" + SCAN + b"\x01\x01"))  # behind an overload report
    talk.identify(4, 50)
    talk.exchanges.append((b"AMP 1 3 0 STR 1\r", b""))
    talk.collect("", b"")
    talk.collect("", SCAN + status(talk.mark + 2) + SCAN + status(0))  # a cycle's status looks like a marker
    talk.collect("STX", SCAN + status(0))
    talk.identify(4, 50)
    talk.stop()
    script = Script(*talk.exchanges)
    with connect("micropulse", script) as unit:
        assert unit.identity == "Peak NDT MicroPulse 6, system 7, firmware 3.1.4.1"
        assert unit.configure(SHORT) == Record(
            rate=50e6, delay=20e-6, samples=3, scale=1 / 32512, offset=0, clip=(-32512, 32512), averages=4
        )
        unit.set_enabled(True)
        codes = [0, 0x0D0A - 32768, 0x0101 - 32768]
        assert unit.acquire().tolist() == codes
        unit.arm(9)
        assert unit.captured() == 2
        assert unit.read_segments().samples.tolist() == 3 * [codes]
    assert script.closed and not script.left


@pytest.mark.parametrize(
    ("reply", "tries", "error", "message"),
    [
        ("2D 0B 00 00 43 02 00 00 50 53 56", 2, SettingError, "voltage: .*'PSV 1 200': out of range"),
        ("06 81", 2, SettingError, "voltage: .*06 81"),
        ("2D 08 00 00 43 05 00 00", 1, InstrumentError, "high-voltage fault"),
    ],
)
def test_its_complaints_are_passed_on(reply, tries, error, message):
    talk = Talk()
    talk.exchanges.append((b"SRST 50\r", identity(1, 50)))
    talk.say("ECON 0 1 0 0 DOF 4")
    talk.say(PULSER[0])
    for _ in range(tries):
        talk.say(PULSER[1], bytes.fromhex(reply))
    with pytest.raises(error, match=message):
        connect("micropulse", Script(*talk.exchanges)).configure(SHORT)


def test_the_limits_of_the_model_apply(bench):
    simulator = bench.tank().serve("micropulse", unit="ltpa")
    with pytest.raises(SettingError, match="2 conventional channels"):
        bench.connect("micropulse", simulator, receive_channel=3)
    with pytest.raises(SettingError, match="to 200 V"):
        bench.connect("micropulse", simulator).configure(PulserSettings(voltage=225))


@pytest.mark.parametrize(
    ("wanted", "used"),
    [((None, None), (0.75e6, 12e6)), ((3e6, None), (3e6, 25e6)), ((2.25e6, 2.25e6), (2e6, 2e6))],
)
def test_the_nearest_filter_is_taken(bench, wanted, used):
    unit = bench.connect("micropulse", bench.tank().serve("micropulse"))
    settings = unit.configure(PulserSettings(high_pass=wanted[0], low_pass=wanted[1]))
    assert (settings.high_pass, settings.low_pass) == used


def test_a_new_rate_keeps_the_pulser_and_a_late_window_is_shifted(bench):
    tank = bench.tank()
    unit = firing(bench, tank, "micropulse", gain=31)
    record = unit.configure(window("micropulse", rate=100e6, delay=1e-3))
    assert (record.delay, unit.acquire().size, tank.pulser.gain) == (1e-3, 6000, 31)


def test_a_unit_left_firing_by_another_client_is_stopped_and_cleared(bench):
    tank = bench.tank()
    simulator = tank.serve("micropulse")
    with Client(simulator) as client:
        client.send("NUM 3 GAN 0 280 DLY 0 500 STP 0\r")
        client.file.read(2000)
    assert tank.pulser.on
    unit = firing(bench, tank, "micropulse", simulator)
    record = unit.configure(window("micropulse"))
    assert not tank.pulser.on and height(unit.acquire(), record) == pytest.approx(0, abs=1e-3)


def test_a_long_average_can_be_cancelled_and_gives_no_stale_trace(bench):
    tank = bench.tank(1)
    unit = firing(bench, tank, "micropulse")
    unit.configure(PulserSettings(prf=1))
    unit.configure(window("micropulse", averages=256))
    with when(lambda: not unit._in_step, unit.cancel.set), pytest.raises(Cancelled):
        unit.acquire()
    unit.set_enabled(False)
    unit.cancel.clear()
    unit.configure(PulserSettings())
    record = unit.configure(replace(SHORT, averages=1))
    unit.set_enabled(True)
    assert unit.acquire().size == record.samples


@pytest.mark.parametrize("ending", ["close", "disarm", "off"])
def test_every_ending_stops_the_firing_even_when_cancelled(bench, ending):
    tank = bench.tank()
    unit = firing(bench, tank, "micropulse")
    unit.configure(SHORT)
    unit.arm(10)
    assert tank.pulser.on
    unit.cancel.set()
    {"close": unit.close, "disarm": unit.disarm, "off": lambda: unit.set_enabled(False)}[ending]()
    assert not tank.pulser.on


def test_an_a_scan_that_goes_missing_spoils_the_capture(bench):
    tank = bench.tank()
    simulator = tank.serve("micropulse")
    unit = firing(bench, tank, "micropulse", simulator)
    unit.configure(SHORT)
    unit.arm(10000)
    with tank._lock:  # between two cycles, so the next reply is an A-scan
        simulator.inject(Fault("drop"))
    until(lambda: simulator.struck)
    with pytest.raises(ProtocolError, match=r"fired \d+ times but sent"):
        unit.read_segments()


def test_firing_that_stops_on_a_full_buffer_is_an_error(bench):
    tank = bench.tank()
    unit = firing(bench, tank, "micropulse", tank.serve("micropulse", buffer=20))
    unit.configure(SHORT)
    unit.arm(100)
    with pytest.raises(ProtocolError, match=r"stopped after 1 firings.*buffer is full"):
        until(lambda: unit.captured() > 1)
