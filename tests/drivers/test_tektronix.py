import numpy as np
import pytest

from echotank.drivers import DigitizerSettings, ProtocolError, Record, SettingError, connect, driver
from echotank.simulators import Fault
from support.bench import WINDOW
from support.wire import Client, Script, until

STOP = ":HEAD 0;:ACQ:STATE 0"
START = ":ACQ:STATE 0;:ACQ:STOPA SEQ;:ACQ:STATE 1;"
POLL = ":ACQ:STATE?;:ACQ:NUMAC?"
FRAMES = ":ACQ:NUMFRAMESACQ?"
PREAMBLE = (
    ":WFMO:NR_P?;:WFMO:XIN?;:WFMO:XZE?;:WFMO:PT_O?;:WFMO:YMU?;:WFMO:YOF?;:WFMO:YZE?;"
    ":WFMO:BYT_N?;:WFMO:BN_F?;:WFMO:BYT_O?;:ACQ:MOD?;:TRIG:A:MOD?"
)
KNOBS = (
    "*OPC?;:TRIG:A:TYP?;:TRIG:A:EDGE:SOU?;:TRIG:A:EDGE:SLO?;:TRIG:A:LEV:CH2?;"
    ":CH1:COUP?;:CH1:TER?;:CH1:BAN?;:CH1:INV?"
)
GROUPS = [
    ":HOR:FAST:STATE 0;:ACQ:MOD SAM",
    ":ACQ:STOPA SEQ;:ACQ:SEQ:NUMSEQ 1",
    ":SEL:CH1 1;:CH1:POS 0;:CH1:OFFS 0",
    ":TRIG:A:TYP EDGE;:TRIG:A:EDGE:SOU CH2;:TRIG:A:EDGE:SLO RIS;:TRIG:A:MOD NORM",
    ":TRIG:A:LEV:CH2 1.000000E+00",
    ":HOR:MOD MAN;:HOR:DEL:MOD 1",
    ":DAT:SOU CH1;:DAT:ENC SRI;:DAT:WID 2;:DAT:STAR 1",
    ":CH1:SCA 2.020000E-01",
    ":HOR:MOD:SAMPLER 8.000000E+08",
    ":HOR:RECO 1000;:DAT:STOP 2000",
    ":HOR:DEL:TIM 2.003000000E-05",
]
FAST = ":HOR:FAST:SUMF:STATE 0;:HOR:FAST:COUN 5;:DAT:FRAMESTAR 1;:DAT:FRAMESTOP 5"


def ask(message, reply):
    return f"{message}\n".encode(), (reply if isinstance(reply, bytes) else reply.encode()) + b"\n"


def headers(commands):
    return [command.split()[0] for command in commands.split(";")]


def change(commands, before=""):
    """The old values are read twice, and then the new ones are set."""
    old = ask("".join(f"{h}?;" for h in headers(commands)) + "*OPC?", "OLD;" * len(headers(commands)) + "1")
    quiet = '0;0,"No events to report - queue empty"'
    return [old, old, ask(f"*CLS;{STOP};{before}{commands}\n*ESR?;:ALLE?", quiet)]


def preamble(remainder, words="SAMPLE;NORMAL"):
    return ask(PREAMBLE, f"4;10.0000E-9;{remainder};-2000;1.0E-4;100.0;0.26;2;RI;LSB;{words}")


def test_bytes_of_a_session_without_batches():
    curve = b"\x00\x00\x00\x0a\x0a\x0a\x00\x90"
    restore = [f"{header} OLD" for header in reversed(headers(";".join([*GROUPS, FAST])))]
    script = Script(
        *2 * [ask("*IDN?", "TEKTRONIX,MSO54B,C1,CF:91.1CT FV:2.0")],
        *2 * [ask(":HEAD?;:ACQ:STATE?", ":HEADER 1;:ACQUIRE:STATE 1")],
        ask(f"{STOP};*OPC?", "1"),
        *(exchange for group in GROUPS[:9] for exchange in change(group)),
        *2 * [ask(":HOR:MOD:SAMPLER?", "100.0000E+6")],
        *(exchange for group in GROUPS[9:] for exchange in change(group)),
        ask(START + POLL, "1;0"),
        ask(":TRIG FORC;" + POLL, "1;0"),  # too early, so ignored
        ask(":TRIG FORC;" + POLL, "0;1"),
        *2 * [preamble("0.0E+0")],
        *2 * [ask(KNOBS, "1;EDGE;CH2;RISE;1.0;DC;1.0E+6;1.0E+9;0")],
        ask(START + POLL, "0;0"),  # stopped by hand, with the old record still there
        ask(f"{STOP};*OPC?;*IDN?", "1;TEKTRONIX,MSO54B,C1,CF:91.1CT FV:2.0"),
        ask(START + POLL, "1;0"),
        ask(POLL, "0;1"),
        preamble("5.0E-9", "SAM;NORM"),
        ask(":CURV?", b"#18" + curve),
        *2 * [ask(":HOR:FAST:MAXFR?", "100")],
        *change(FAST, before=":HOR:FAST:STATE 1;"),
        ask(f"{START}:TRIG:STATE?;{FRAMES}", "ARMED;5"),  # the count is an old one
        ask(f":TRIG:STATE?;{FRAMES}", "READY;0"),
        ask(FRAMES, "1"),
        *2 * [ask(f"{STOP};*OPC?;{FRAMES}", "1;2")],
        *2 * [ask(":HOR:FAST:TIMES:ALL?", '"1: 31.12.2024.23:59:59.75000","2: 01.01.2025.00:00:00.25000"')],
        *2 * [ask(":HOR:FAST:XZE:ALL?", '"1: 5.0000E-9","2: 2.0000E-9"')],
        preamble("2.0E-9"),
        ask(":DAT:FRAMESTAR 1;:DAT:FRAMESTOP 2;:CURV?", b"#18" + curve + b";#18" + bytes(8)),
        ask(";".join([STOP, ":HOR:FAST:STATE 0", *restore, ":HEAD 1;*OPC?;:ACQ:STATE 1"]), "1"),
    )
    with connect("tektronix", script, driver("tektronix").Options(batch=False)) as scope:
        assert scope.configure(DigitizerSettings(delay=20.015e-6, duration=30e-9, rate=1e8)) == Record(
            rate=1e8, delay=20.015e-6, samples=3, scale=1e-4, offset=0.25, clip=(-32000, 32000), averages=1
        )
        codes = [0x0A00, 0x0A0A, 0x9000 - 65536]
        assert scope.acquire().tolist() == codes
        scope.arm(5)
        assert scope.captured() == 1
        caught = scope.read_segments()
        assert (caught.samples.tolist(), caught.times.tolist()) == ([codes, [0, 0, 0]], [0, 0.5])
    assert script.closed and not script.left


def test_another_instrument_is_refused():
    with pytest.raises(ProtocolError, match="RIGOL"):
        connect("tektronix", Script(*2 * [ask("*IDN?", "RIGOL,DS1054Z,1,1")]))


@pytest.mark.parametrize(
    "model", ["MSO24", "MDO34", "MDO3024", "MSO4104B", "MSO5204B", "DPO7254C", "TBS2104B"]
)
def test_a_family_that_lacks_the_commands_is_refused_by_name(model):
    with pytest.raises(ProtocolError, match=f"4, 5 or 6 Series.*{model}"):
        connect("tektronix", Script(*2 * [ask("*IDN?", f"TEKTRONIX,{model},C1,CF:91.1CT FV:1.0")]))


def test_a_channel_that_the_scope_lacks_is_named(bench):
    scope = bench.connect("tektronix", bench.tank().serve("tektronix"), channel=8)
    with pytest.raises(SettingError, match=r"channel: .*Undefined header"):
        scope.configure(WINDOW)


def test_a_scope_left_waiting_by_a_killed_client_records_as_before(bench):
    simulator = bench.tank().serve("tektronix")
    with bench.connect("tektronix", simulator) as scope:
        record = scope.configure(WINDOW)
    with Client(simulator) as client:
        client.lines("VERB 0;:TRIG:A:MOD NORM;:HOR:FAST:STATE 1;:ACQ:STOPA SEQ;:ACQ:STATE 1;*IDN?\n")
    assert bench.connect("tektronix", simulator).configure(WINDOW) == record


def test_a_lost_trigger_shows_in_the_times_of_the_frames(bench):
    simulator = bench.tank().serve("tektronix")
    scope = bench.connect("tektronix", simulator)
    scope.configure(DigitizerSettings(duration=1e-6))
    scope.arm(scope.segment_limits().count)
    until(scope.captured)
    simulator.inject(Fault("lost_trigger"))
    until(lambda: scope.captured() and simulator.struck)
    before = scope.captured()
    until(lambda: scope.captured() > before)
    gaps = np.rint(1e3 * np.diff(scope.read_segments().times))
    assert sorted(gaps)[-1] == 2 and gaps.sum() == len(gaps) + 1
