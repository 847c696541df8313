"""What GRBL, the DPR300 and the InfiniiVision do for continuous scans."""

import numpy as np
import pytest

from echotank.drivers import DigitizerSettings, InstrumentError, LimitError, Record, SettingError
from echotank.drivers._digitizers.record_window import Window
from echotank.drivers._digitizers.resampler import Resampler
from echotank.simulators import Excitation
from support.bench import WINDOW
from support.wire import until


def sent(instrument):
    """The list of everything that ``instrument`` writes from now on."""
    transport, messages = instrument._link._transport, []
    write = transport.write
    transport.write = lambda data: (messages.append(data), write(data))
    return messages


def test_bytes_of_a_grbl_sweep(bench):
    tank = bench.tank()
    axes = bench.connect("grbl", tank.serve("grbl"))
    axes.home()
    with pytest.raises(LimitError):
        axes.prepare_sweep("X", 0.4, 0.01)
    assert axes.prepare_sweep("X", 0.02, 0.012345).speed == pytest.approx(740.7e-3 / 60)
    messages = sent(axes)
    axes.start_sweep()
    until(lambda: not axes.sweep_position().moving)
    assert axes.complete_sweep()["X"] == pytest.approx(0.02) == tank.position()["x"]
    assert messages[:2] == [b"?\n", b"G21 G90 G94 G53 G1 X-290.0000 F740.7\n"]
    assert [each for each in messages[2:] if not each.startswith(b"?")] == [b"G4 P0\n"]
    with pytest.raises(InstrumentError, match="no sweep prepared"):
        axes.start_sweep()


def test_closing_brakes_a_grbl_sweep(bench):
    tank = bench.tank(time_scale=20)
    axes = bench.connect("grbl", tank.serve("grbl"))
    axes.set_position({"X": 0.0})
    axes.prepare_sweep("X", 0.3, 1e-4)
    axes.start_sweep()
    axes.close()
    assert not tank.moving


def test_the_dpr300_gets_its_own_trigger_back_even_when_cancelled(bench):
    tank = bench.tank()
    pulser = bench.connect("dpr300", tank.serve("dpr300"))
    messages = sent(pulser)
    pulser.set_external(True)
    assert tank._external
    pulser.cancel.set()
    pulser.close()
    assert not tank._external
    assert [each for each in messages if each[2:3] == b"t"] == [b"\x01\x00t\x01\x00", b"\x01\x00t\x00\x00"]


@pytest.mark.parametrize("transfer", ["each", "all"])
def test_segments_are_the_planned_record_though_the_scope_samples_more_slowly(bench, transfer):
    tank = bench.tank()
    tank.set_pulser(Excitation(gain=26), 500.0)
    unit = tank.serve("infiniivision")
    scope = bench.connect("infiniivision", unit, transfer=transfer)
    record = scope.configure(WINDOW)
    single = scope.acquire()
    assert scope.segment_limits().count == 500  # 1000 would leave under four samples to each one kept
    messages = sent(scope)
    scope.arm(3)
    until(lambda: scope.captured() == 3)
    caught = scope.read_segments()
    # Averaging in segments has a count and a format of its own, so arming restates both.
    assert messages[0] == b":STOP;:ACQ:MODE SEGM;:ACQ:SEGM:COUN 500;:WAV:FORM WORD;*OPC?;:AER?;:SING;:AER?\n"
    reads = {"each": b":ACQ:SEGM:IND 3;:WAV:DATA?\n", "all": b":WAV:SEGM:ALL 1;:WAV:DATA?;:WAV:SEGM:ALL 0\n"}
    assert reads[transfer] in messages
    assert messages[-1] == b":STOP;:ACQ:MODE RTIM;:WAV:POIN MAX;*OPC?\n"
    np.testing.assert_allclose(caught.times, [0, 0.002, 0.004], atol=1e-9)
    assert np.abs(single).max() * record.scale > 0.3
    np.testing.assert_allclose(caught.samples * record.scale, 3 * [single * record.scale], atol=0.03)
    assert scope.record() == record
    with pytest.raises(SettingError, match="from 1 to 500"):
        scope.arm(501)


def test_a_scope_that_repeats_one_segment_in_a_block_is_caught(bench):
    tank = bench.tank()
    unit = tank.serve("infiniivision")
    scope = bench.connect("infiniivision", unit, transfer="all")
    scope.configure(DigitizerSettings(delay=10e-6, duration=10e-6, rate=25e6, range=0.005))
    scope.arm(3)
    until(lambda: scope.captured() == 3)
    shots = unit._shots
    unit._shots = lambda: [shots()[0]] * len(shots()) if unit._values[":WAVeform:SEGMented:ALL"] else shots()
    with pytest.raises(InstrumentError, match='transfer = "each"'):
        scope.read_segments()


def test_the_resampler_keeps_a_tone_and_saturation_and_agrees_with_the_window():
    def tone(times):
        return 20000 * np.sin(2 * np.pi * 5e6 * times)

    window = Window(DigitizerSettings(delay=2e-6, duration=4e-6, rate=25e6), 0.0, 4e-9, 2000)
    clip = (-30000, 30000)
    record = Record(
        rate=25e6, delay=window.delay, samples=window.samples, scale=1, offset=0, clip=clip, averages=1
    )
    wanted = tone(record.delay + np.arange(record.samples) / record.rate)
    for origin, interval in ((0.0, 4e-9), (1.7e-9, 6.25e-9)):
        resampler = Resampler(record, origin, interval, 2000)
        codes = np.rint(tone(origin + interval * np.arange(2000))).astype(np.int16)[None, resampler.span]
        reduced = resampler.reduce(codes, clip)[0]
        np.testing.assert_allclose(reduced, wanted, atol=40)
        if not origin:
            same = window.reduce(codes[0].astype(np.float32), np.zeros(codes.size, bool), clip)
            np.testing.assert_allclose(reduced, same, atol=1)
        codes[0, round((3e-6 - origin) / interval) - resampler.span.start] = clip[0]
        assert np.flatnonzero(resampler.reduce(codes, clip)[0] == clip[0]).tolist() == [25]
    assert not Resampler(record, 1.9e-6, 4e-9, 2000).fits
