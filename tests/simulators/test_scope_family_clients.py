"""Other people's programs against the simulated Rigol, Siglent and LeCroy oscilloscopes."""

import math
from contextlib import closing

import numpy as np
import pytest

from echotank.simulators import VirtualTank
from support.wire import Client, until

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
FRONT_WALL = 41.5e-6


@pytest.fixture
def tank():
    with VirtualTank(time_scale=math.inf) as tank:
        yield tank


def opened(package, name, simulator):
    module = pytest.importorskip(f"pymeasure.instruments.{package}")
    scope = getattr(module, name)(simulator.address, visa_library="@py", read_termination="\n")
    scope.WRITE_INTERVAL_S = 0
    return scope


def reading_whole_messages(scope):
    """These classes read a block until the end of its message, which a raw socket does not mark."""
    connection = scope.adapter.connection

    def read_bytes(count, *arguments, **options):
        head = b""
        while not head.endswith(b"#9"):
            head += connection.read_bytes(1)
        size = connection.read_bytes(9)
        body = connection.read_bytes(int(size))
        return head + size + body + connection.read_bytes(1 if body.startswith(b"WAVEDESC") else 2)

    scope.adapter.read_bytes = read_bytes
    scope.adapter._read_bytes = read_bytes


def assert_front_wall(times, volts):
    peak = np.abs(volts).argmax()
    assert times[peak] == pytest.approx(FRONT_WALL, abs=1e-6) and 0.5 < abs(volts[peak]) < 1.0


def test_pymeasure_finds_the_echo_on_a_current_siglent(tank):
    scope = opened("siglenttechnologies", "SDS1000XHD", tank.serve("siglent"))
    with closing(scope.adapter):
        reading_whole_messages(scope)
        scope.acquisition.memory_depth = "10K"
        scope.channel_1.scale = 0.5
        scope.timebase.scale, scope.timebase.delay = 2e-6, 43e-6
        scope.trigger.edge_source, scope.trigger.edge_level = "C2", 1.0
        scope.wf_C1.width = "WORD"
        scope.trigger.mode = "SINGle"
        until(lambda: scope.ask(":TRIG:STAT?").strip() == "Stop")
        assert_front_wall(*scope.wf_C1.get_data())


def test_pymeasure_finds_the_echo_on_an_earlier_siglent(tank):
    scope = opened("lecroy", "LeCroyT3DSO1204", tank.serve("siglent", unit="SDS1104X-E"))
    with closing(scope.adapter):
        reading_whole_messages(scope)
        scope.memory_size = 7e3
        scope.ch_1.scale = 0.5
        scope.timebase_setup(scale=10e-6, offset=0)
        scope.trigger_setup(source="C2", trigger_type="edge", hold_type="off", level=1.0, slope="positive")
        scope.single()
        until(lambda: scope.acquisition_status == "stopped")
        volts, times, _ = scope.download_waveform("C1", 0, 1)
        assert_front_wall(times, volts)


def test_pymeasure_sets_up_a_lecroy_and_reads_its_settings_back(tank):
    scope = opened("teledyne", "TeledyneMAUI", tank.serve("lecroy", trigger="channel2"))
    with closing(scope.adapter):
        scope.ch_1.setup(scale=0.5, offset=0.1, coupling="ac 1M", probe_attenuation=10)
        scope.timebase_setup(scale=2e-6, offset=-43e-6)
        scope.trigger_setup("single", "C2", "edge", "off", level=1.0, slope="positive")
        until(lambda: int(scope.ask("INR?")) & 1 and scope.trigger_mode == "stopped")
        found = scope.ch_1.current_configuration
        assert [found[key] for key in ("volts_div", "offset", "coupling")] == [0.5, 0.1, "ac 1M"]
        assert scope.timebase == {"timebase_scale": 2e-6, "timebase_offset": -43e-6}
        assert (scope.trigger["source"], scope.trigger["level"]) == ("c2", 1.0)


def test_a_rigol_takes_no_depth_while_stopped_and_sends_1000_points_unless_told(tank):
    with Client(tank.serve("rigol")) as client:
        assert client.lines(":ACQ:MDEP 10k\n:STOP\n:ACQ:MDEP 1M\n:ACQ:MDEP?\n") == ["1.000E+04"]
        assert client.lines(":SYST:ERR?\n") == ['-221,"Settings conflict"']
        client.send(":WAV:MODE RAW\n:WAV:FORM WORD\n:WAV:DATA?\n")
        assert client.file.read(11) == b"#9000002000"
