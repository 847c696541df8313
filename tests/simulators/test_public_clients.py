"""What other people's programs send to the simulated digitizers, and what befalls a careless one."""

import math

import numpy as np
import pytest

from echotank.simulators import Excitation, VirtualTank
from support.wire import Client, until


@pytest.fixture
def tank():
    with VirtualTank(time_scale=math.inf) as tank:
        yield tank


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_reads_the_infiniivisions_summaries_and_an_ascii_record(tank):
    keysight = pytest.importorskip("pymeasure.instruments.keysight")
    address = tank.serve("infiniivision").address
    scope = keysight.KeysightDSOX1102G(address, visa_library="@py", read_termination="\n")
    try:
        scope.write(":CHAN1:PROB 1;RANG 4;:TRIG:SOUR EXT;LEV 1;:TIM:RANG 1E-5;POS 4.2E-5;:ACQ:TYPE HRES")
        assert scope.timebase == {"MODE": "MAIN", "REF": "CENT", "MAIN:RANG": 1e-5, "POS": 4.2e-5}
        channel = scope.ch1.current_configuration
        assert [channel[key] for key in ("RANG", "COUP", "DISP", "INV")] == [4, "DC", True, False]
        scope.digitize("channel1")
        scope.waveform_format = "ascii"
        volts, preamble = scope.download_data("channel1", 1000)
    finally:
        scope.adapter.close()
    assert (preamble["format"], preamble["type"], preamble["points"]) == ("ASCII", "HRES", len(volts))
    peak = preamble["xorigin"] + np.abs(volts).argmax() * preamble["xincrement"]
    assert peak == pytest.approx(41.5e-6, abs=1e-6)


def test_an_infiniivision_with_empty_memory_gives_error_109_and_no_reply(tank):
    with Client(tank.serve("infiniivision")) as client:
        assert client.lines(":SING;:STOP;:WAV:POIN?;*OPC?\n:SYST:ERR?\n") == ['+109,"No Data For Operation"']


def test_an_infiniivision_stays_blocked_for_the_next_client_until_a_trigger(tank):
    scope = tank.serve("infiniivision")
    tank.set_pulser(Excitation(on=False))
    with Client(scope) as client:
        client.lines(":TRIG:SOUR EXT;LEV 1;SWE NORM;*OPC?\n:WAV:PRE?\n")
    with Client(scope) as client:
        client.send("*OPC?\n")
        until(lambda: [each for each in list(scope._queue) if each == ("*OPC?", "")])
        assert scope.replies == 1
        tank.set_pulser(Excitation())
        assert client.file.readline() == b"1\n"


def test_an_infiniivision_marks_clipped_words(tank):
    with Client(tank.serve("infiniivision")) as client:
        client.send(
            ":CHAN1:RANG 0.1;:TRIG:SOUR EXT;LEV 1;:TIM:RANG 1E-5;POS 4.2E-5;:DIG;:WAV:FORM WORD;DATA?\n"
        )
        words = np.frombuffer(client.file.read(int(client.file.read(10)[2:])), ">u2")
    assert (words.min(), words.max()) == (0x0001, 0xFFFF)


def test_a_tektronix_sends_a_block_for_each_frame(tank):
    with Client(tank.serve("tektronix")) as client:
        client.send(
            "HEAD 0;:TRIG:A:EDGE:SOU CH2;:TRIG:A:LEV:CH2 1;:HOR:FAST:STATE 1;COUN 2;:ACQ:STOPA SEQ;STATE 1\n"
        )
        until(lambda: client.lines("ACQ:STATE?\n") == ["0"])
        client.send("DAT:STOP 3;FRAMESTOP 2;:CURV?\n")
        reply = client.file.read(14)
        assert (reply[:3], reply[6:10], reply[13:]) == (b"#13", b";#13", b"\n")
        assert [entry[:4] for entry in client.lines("HOR:FAST:XZE:ALL?\n")[0].split(",")] == ['"1: ', '"2: ']


def test_a_tektronix_answers_what_tm_devices_and_qcodes_ask(tank):
    with Client(tank.serve("tektronix")) as client:
        assert client.lines("WFMOutpre?\n")[0].startswith(
            ":WFMOUTPRE:BYT_NR 1;BIT_NR 8;ENCDG BINARY;BN_FMT RI;"
        )
        asked = "HEAD 0;:ETHERNET:NAME?;:HORizontal:MAIn:UNIts?;:HORizontal:SCAle?\n"
        assert client.lines(asked) == ['"MSO54B-SIMULATED";"s";2.000000E-08']
        assert client.lines("WFMOutpre?\n")[0].split(";")[6] == "1250"


@pytest.mark.parametrize(
    ("model", "commands"),
    [
        ("micropulse", "ETM 1 0 PDW 0 0 100 AMP 1 3 0 0 FRQ 0 4 1"),
        ("micropulse-array", "FRQ 0 4 1 AMPS 1 13 0 0"),
    ],
)
def test_a_micropulse_takes_what_pymicropulse_and_eclipse_send(tank, model, commands):
    with Client(tank.serve(model, unit="mp5")) as client:
        client.send(f"RST 40\r{commands} STA 7\r")
        assert client.file.read(32)[9] == 40
        assert client.file.read(2) == b"\x15\x07"
