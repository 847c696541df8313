import pytest

from echotank.drivers import Cancelled, ProtocolError, PulserSettings, connect, driver
from echotank.simulators import Excitation, Fault
from support.wire import Script, interrupt, when


def pair(sent, reply=""):
    return bytes.fromhex(sent), bytes.fromhex(reply)


def setting(command, value, before=""):
    return pair(f"01 00 {command} {value} 00", f"{before} 01 04 {command} {value} 0A 00")


def information(selector, text):
    return 2 * [(bytes([0, 0, 0x49, selector, 0]), bytes([7, len(text) + 1, 0x49]) + text)]


def test_bytes_of_a_session():
    script = Script(
        pair("00 00 44 00 00"),
        *information(0, b"DPR300"),
        *information(4, b"35"),
        *information(5, b"475"),
        pair("00 00 41 01 00  00 00 45 01 00"),
        setting("6F", "00", before="01 04 67 11 13 01"),  # behind the report of a knob being turned
        pair("01 00 63 02 00", "01 01 63"),
        pair("01 01 6D 00 00 00", "01 03 6D 00 00"),
        *(setting(*text.split()) for text in ("74 00", "72 00", "7A 00")),
        *(setting(*text.split()) for text in ("67 21", "76 04", "65 00", "64 09", "68 00", "6C 05", "70 05")),
        setting("67", "35", before="01 04 67 21 0A 00"),  # behind a late echo
        *(setting(*text.split()) for text in ("76 0F", "65 03", "64 00", "68 01", "6C 02", "70 0F")),
        setting("6F", "01"),
        setting("6F", "00"),
        pair("01 01 6D FF FF 00", "01 03 6D FF FF"),
        setting("63", "00"),
    )
    wanted = PulserSettings(
        gain=40, voltage=475, energy=3, damping=1000, high_pass=1e6, low_pass=10e6, prf=5000
    )
    with connect("dpr300", script, driver("dpr300").Options(settle=0)) as pulser:
        assert pulser.configure(wanted) == wanted
        pulser.set_enabled(True)
    assert script.closed and not script.left


def test_another_model_is_refused():
    script = Script(*3 * [pair("00 00 44 00 00"), *information(0, b"DPR500")])
    with pytest.raises(ProtocolError, match="DPR500"):
        connect("dpr300", script)
    assert script.closed


@pytest.mark.parametrize(
    ("variant", "voltage", "low_pass"),
    [({}, 300, 7.5e6), ({"max_voltage": 900, "bandwidth": 50e6}, 313, 5e6)],
)
def test_settings_are_rounded_to_the_variants_steps_and_reach_the_tank(bench, variant, voltage, low_pass):
    tank = bench.tank()
    pulser = bench.connect("dpr300", tank.serve("dpr300", **variant))
    used = pulser.configure(
        PulserSettings(gain=4.4, voltage=310, energy=2, high_pass=2e6, low_pass=7e6, prf=1100)
    )
    common = {
        "gain": 4,
        "voltage": voltage,
        "energy": 2,
        "damping": 52,
        "high_pass": 2.5e6,
        "low_pass": low_pass,
    }
    assert used == pulser.settings() == PulserSettings(**common, prf=1000)
    assert tank.pulser == Excitation(on=False, **common)
    pulser.set_enabled(True)
    assert pulser.configure(used) == used
    assert tank.pulser.on


def test_the_panel_is_locked_and_an_override_is_reported(bench):
    tank = bench.tank()
    unit = tank.serve("dpr300")
    pulser = bench.connect("dpr300", unit)
    unit.turn("gain", 60)
    assert tank.pulser.gain == pulser.settings().gain == 20
    unit.turn("gain", 60, despite_lock=True)
    assert tank.pulser.gain == pulser.settings().gain == 47


@pytest.mark.parametrize("ending", [None, Cancelled, KeyboardInterrupt])
def test_every_ending_turns_it_off_and_frees_the_panel(bench, monkeypatch, ending):
    tank = bench.tank()
    unit = tank.serve("dpr300")
    with bench.connect("dpr300", unit, settle=60 if ending is Cancelled else 0) as pulser:
        if ending is Cancelled:
            with when(lambda: tank.pulser.on, pulser.cancel.set), pytest.raises(Cancelled):
                pulser.set_enabled(True)
        else:
            pulser.set_enabled(True)
        if ending is KeyboardInterrupt:
            interrupt(monkeypatch, pulser, lambda: True)
            with pytest.raises(KeyboardInterrupt):
                pulser.settings()
        assert tank.pulser.on and unit.panel_locked
    assert not tank.pulser.on and not unit.panel_locked


def test_connecting_turns_off_a_pulser_that_was_left_firing(bench):
    tank = bench.tank()
    unit = tank.serve("dpr300")
    bench.connect("dpr300", unit).set_enabled(True)
    unit.inject(Fault("unplug", seconds=0))
    assert tank.pulser.on
    bench.connect("dpr300", unit)
    assert not tank.pulser.on


def test_a_unit_that_restarted_is_set_up_again_before_it_fires(bench):
    tank = bench.tank()
    unit = tank.serve("dpr300")
    pulser = bench.connect("dpr300", unit, timeout=0.1)
    pulser.configure(PulserSettings(voltage=100))
    unit.inject(Fault("reset"))
    pulser.set_enabled(False)
    pulser.set_enabled(True)
    assert tank.pulser.on and tank.pulser.voltage == 100 and unit.panel_locked


def test_closing_unlocks_the_panel_even_if_switching_off_fails(bench, monkeypatch):
    simulator = bench.tank().serve("dpr300")
    pulser = bench.connect("dpr300", simulator)

    def refuse(enabled):
        raise ProtocolError("no")

    monkeypatch.setattr(pulser, "set_enabled", refuse)
    with pytest.raises(ProtocolError):
        pulser.close()
    assert not simulator.panel_locked
