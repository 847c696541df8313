import numpy as np
import pytest

from echotank.drivers import (
    DigitizerSettings,
    ProtocolError,
    Record,
    connect,
    driver,
)
from echotank.drivers._digitizers.infiniivision import InfiniiVision, signed
from echotank.drivers._digitizers.record_window import Window, shifted
from support.wire import Script

ARM = b":STOP;*OPC?;:AER?;:TER?;:SING;:AER?;:OPER:COND?;:TER?\n"
POLL = b":AER?;:OPER:COND?;:TER?\n"
KNOBS = (
    b"*OPC?;:TRIG:MODE?;:TRIG:SOUR?;:TRIG:EDGE:SLOP?;:TRIG:EDGE:LEV?;"
    b":CHAN1:COUP?;:CHAN1:IMP?;:CHAN1:BWL?;:CHAN1:INV?\n"
)


def change(commands):
    """The old values are read twice, and then the new ones are set."""
    headers = [command.split()[0] for command in commands.split(";")]
    old = (";".join(f"{h}?" for h in headers) + ";*OPC?\n").encode(), b"OLD;" * len(headers) + b"1\n"
    return [old, old, (f"*CLS;:STOP;{commands};:SYST:ERR?\n".encode(), b'+0,"No error"\n')]


@pytest.mark.parametrize("terminator", [b"\n", b""])
def test_bytes_of_a_session_without_batches(terminator):
    groups = [
        ":CHAN1:DISP 1;:CHAN1:PROB 1;:WAV:SOUR CHAN1",
        ":TRIG:MODE EDGE;:TRIG:SOUR EXT;:TRIG:EDGE:SLOP POS;:TRIG:SWE NORM",
        ":TRIG:EDGE:LEV 1.000000E+00",
        ":ACQ:MODE RTIM;:ACQ:TYPE NORM",
        ":TIM:MODE MAIN;:TIM:REF CENT",
        ":WAV:FORM WORD;:WAV:BYT LSBF;:WAV:UNS 1",
        ":WAV:POIN:MODE RAW",
        ":CHAN1:RANG 2.020000E+00;:CHAN1:OFFS 0",
        ":TIM:RANG 3.535000E-07",
        ":TIM:POS 2.002500000E-05",
    ]
    preamble = b"+1,+0,+4,+1,+1.0E-08,+2.0E-05,+0,+1.0E-04,+2.5E-01,+32768\n"
    restore = ";".join(f"{command.split()[0]} OLD" for command in ";".join(groups).split(";"))
    shot = [
        (ARM, b"1;+1;+1;+0;+4096;+0\n"),  # not yet armed, so "not running" means nothing
        (POLL, b"+1;+4104;+0\n"),
        (POLL, b"+0;+4096;+1\n"),
        (b":WAV:PRE?\n", preamble),
        (b":WAV:DATA?\n", b"#18\x00\x80\x00\x0a\x0a\x0a\x00\x90" + terminator),
    ]
    script = Script(
        *2 * [(b"*IDN?\n", b"AGILENT TECHNOLOGIES,DSO-X 2002A,MY1,02.43\n")],
        *2 * [(b":OPER:COND?\n", b"+4104\n")],
        *(exchange for group in groups for exchange in change(group)),
        (ARM, b"1;+0;+0;+1;+8;+0\n"),
        (b":TRIG:FORC;" + POLL, b"+0;+0;+0\n"),
        (b":WAV:POIN MAX;:WAV:PRE?\n", preamble.replace(b"E-04", b"E-03")),  # stale
        *2 * [(b":WAV:POIN MAX;:WAV:PRE?\n", preamble)],
        *2 * [(KNOBS, b"1;EDGE;EXT;POS;+1.0E+00;DC;ONEM;0;0\n")],
        *shot,
        *shot,
        (f":STOP;{restore};*OPC?;:RUN\n".encode(), b"1\n"),
    )
    with connect("infiniivision", script, driver("infiniivision").Options(batch=False)) as scope:
        assert scope.configure(DigitizerSettings(delay=20.01e-6, duration=30e-9, rate=1e8)) == Record(
            rate=1e8, delay=20.01e-6, samples=3, scale=1e-4, offset=0.25, clip=(-32512, 32512), averages=1
        )
        for _ in range(2):
            assert scope.acquire().tolist() == [0x0A00 - 32768, 0x0A0A - 32768, 4096]
    assert script.closed and not script.left


def test_another_instrument_is_refused():
    with pytest.raises(ProtocolError, match="TEKTRONIX"):
        connect("infiniivision", Script(*2 * [(b"*IDN?\n", b"TEKTRONIX,MSO54,1,1\n")]))


@pytest.mark.parametrize(("frequency", "gain"), [(0.05, 1), (0.35, 1), (0.5, 0), (0.93, 0), (3.1, 0)])
def test_decimation_keeps_the_band_and_removes_what_would_alias(frequency, gain):
    window = Window(DigitizerSettings(delay=200, duration=100, rate=1), 0.0, 0.125, 4000)
    raw = 20000 * np.cos(2 * np.pi * frequency * 0.125 * np.arange(4000), dtype=np.float32)[window.span]
    codes = window.reduce(raw, np.zeros(raw.size, bool), (-32512, 32512))
    assert codes == pytest.approx(gain * 20000 * np.cos(2 * np.pi * frequency * np.arange(200, 300)), abs=30)


def test_code_0_is_a_hole_and_0001_and_ffff_are_saturated():
    with pytest.raises(ProtocolError, match="holes"):
        signed(np.frombuffer(b"\x00\x80\x00\x00", "<u2"))
    low, middle, high = signed(np.frombuffer(b"\x01\x00\x00\x80\xff\xff", "<u2"))
    assert low <= InfiniiVision._CLIP[0] < middle == 0 < InfiniiVision._CLIP[1] <= high


@pytest.mark.parametrize("late", [-1.5, -0.5, 0.3, 0.5])
@pytest.mark.parametrize("frequency", [0.02, 0.3])
def test_a_late_record_is_moved_back_and_keeps_its_saturation(late, frequency):
    def wave(times):
        return 20000 * np.cos(2 * np.pi * frequency * times)

    codes = wave(np.arange(100) + late).round().astype(np.int16)
    assert shifted(codes, slice(10, 90), late, (-32000, 32000)) == pytest.approx(
        wave(np.arange(10, 90)), abs=60
    )
    codes[50] = 32767
    assert shifted(codes, slice(10, 90), late, (-32000, 32000))[40] == 32767
