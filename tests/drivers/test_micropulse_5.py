"""Where a MicroPulse 5 differs from a 6. The figures are those of Peak NDT's PNL 1088, issue 1.9."""

import pytest

from echotank.drivers import PulserSettings, SettingError, connect, driver
from echotank.simulators import Specimen
from support.array_rig import frame_settings, grid, together
from support.bench import height
from support.micropulse import identity, status
from support.signals import firing, window
from support.wire import Client, Script, until


def mp5(bench, **options):
    tank = bench.tank()
    return tank, firing(bench, tank, "micropulse", tank.serve("micropulse", unit="mp5"), timeout=1, **options)


def test_bytes_of_a_session():
    lookalike = b"\x1a\x30\x00\x00" + status(1) + b"\x15\x03"  # the torn end of an A-scan
    script = Script(
        (b"STX 1\r", b"\x06\x04"),
        (b"STX STA 1 STA 2 STA 3\r", lookalike + status(1) + status(2) + status(3)),
        *2 * [(b"STS -1\r", identity(model=0))],
        (b"SRST 100\r", identity(model=0)),
        (b"DOF 4 STA 4\r", status(4)),
        (b"NUM 1 TXN 1 1 RXN 1 1 AWF 1 1 STA 5\r", status(5)),
        (b"PSV 1 150 STA 6\r", status(6)),
        (b"PDW 1 1 502 STA 7\r", status(7)),
        (b"GAN 1 80 STA 8\r", status(8)),
        (b"FRQ 1 11 1 STA 9\r", status(9)),
        (b"PRF 20000 STA 10\r", status(10)),
        *2 * [(b"STS -1\r", identity(4, model=0))],
        (b"STX STA 11 STA 12 STA 13\r", status(11) + status(12) + status(13)),
    )
    with connect("micropulse", script, driver("micropulse").Options(pulse_width=502e-9)) as unit:
        used = unit.configure(PulserSettings(voltage=170, damping=492, high_pass=3e6, low_pass=25e6, prf=2e4))
    assert used == PulserSettings(voltage=150, damping=458, high_pass=3e6, low_pass=25e6, prf=2e4)
    assert not script.left


def test_it_records_with_the_settings_that_it_reports_and_has_its_own_limits(bench):
    tank, unit = mp5(bench)
    for damping in (660, 458, 220, 149, 102, 82, 63, 51):
        assert unit.configure(PulserSettings(damping=damping)).damping == tank.pulser.damping == damping
    assert unit.configure(PulserSettings(high_pass=3e6)).low_pass == tank.pulser.low_pass == 30e6
    for key, value, limit in (("prf", 20001, "20000 Hz"), ("damping", 733, "660 ohm")):
        with pytest.raises(SettingError, match=f"{key}: .*{limit}"):
            unit.configure(PulserSettings(**{key: value}))
    unit.configure(PulserSettings(prf=100))
    record = unit.configure(window("micropulse"))
    unit.arm(3)
    until(lambda: unit.captured() == 3)
    for codes in (*unit.read_segments().samples, unit.acquire()):
        assert height(codes, record) == pytest.approx(0, abs=1e-3)
    unit.arm(3)
    unit.close()
    assert not tank.pulser.on


def test_a_pulse_wider_than_it_can_give_is_named(bench):
    with pytest.raises(SettingError, match=r"pulse_width: .*5.02e-07"):
        mp5(bench, pulse_width=504e-9)


def test_one_left_firing_is_stopped(bench):
    tank = bench.tank()
    simulator = tank.serve("micropulse", unit="mp5")
    with Client(simulator) as client:
        client.send("PRF 100 STR 1\r")
        client.file.read(1500)
    assert "MicroPulse 5" in bench.connect("micropulse", simulator, timeout=1).identity
    assert not tank.pulser.on


def test_its_array_channels_have_its_limits(bench):
    tank = bench.tank(specimen=Specimen(flaws=()), transducer=grid(2))
    unit = bench.connect("micropulse-array", tank.serve("micropulse-array", unit="mp5"), timeout=1)
    with pytest.raises(SettingError, match=r"prf: .*20000 Hz"):
        unit.configure(frame_settings(together(2), prf=25000))
    used = unit.configure(frame_settings(together(2), voltage=170))
    assert used.voltage == 150
    assert height(unit.acquire()[0], used.record) == pytest.approx(0, abs=1e-3)
