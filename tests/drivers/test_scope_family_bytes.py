"""The Rigol, Siglent and LeCroy drivers against bytes spelt out from the protocols' descriptions."""

import struct

import numpy as np
import pytest

from echotank.drivers import ProtocolError, connect
from support.wire import Script


class Hasty(Script):
    def read(self, size):
        """Long blocks come whole."""
        if (size or 0) < 1000:
            return super().read(size)
        data, self.waiting = self.waiting, b""
        return data


def ask(query, answer):
    return f"{query}\n".encode(), answer if isinstance(answer, bytes) else f"{answer}\n".encode()


def sent(*commands):
    return [ask(command, b"") for command in commands]


def dialect(model, identity, *exchanges):
    """The driver's dialect, on a wire that expects exactly these exchanges."""
    script = Hasty(*2 * [ask("*IDN?", identity)], *exchanges)
    scope = connect(model, script)
    scope._talk.gap = 0.0
    return scope._dialect


def volts(frames):
    return frames.codes * frames.preamble.scale + frames.preamble.offset


def descriptor(**fields):
    """Keys are like f156: the type and the offset."""
    data = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    for key, value in ({"i36": 346, "h32": 1} | fields).items():
        struct.pack_into(f"<{key[0]}", data, int(key[1:]), value)
    return bytes(data)


def rigol_read(identity, preamble, data):
    choice = sent(":STOP", ":WAV:MODE NORM", ":WAV:MODE RAW")
    choice += sent(":WAV:SOUR CHAN1", ":WAV:STAR 1", ":WAV:STOP 2", ":WAV:STAR 1")
    family = dialect("rigol", identity, *choice, ask(":WAV:PRE?", preamble), ask(":WAV:DATA?", data))
    family.choose(slice(0, 2), 1)
    return family.read(1)


def test_a_ds1000z_gives_its_origin_in_codes():
    identity = "RIGOL TECHNOLOGIES,DS1054Z,DS1ZA1,00.04.02.SP4"
    frames = rigol_read(identity, "0,2,1200,1,1.0e-09,-6.0e-06,0,4.0e-02,-75,127", b"#9000000002\x34\x4d\n")
    assert volts(frames)[0] == pytest.approx([0.0, 1.0])


def test_a_dho_gives_unsigned_words_and_an_empty_block_is_no_record():
    identity = "RIGOL TECHNOLOGIES,DHO804,DHO8A1,00.01.02"
    preamble = "1,2,10000,1,1.600000E-9,3.200000E-5,0,1.333333E-5,0,32768"
    frames = rigol_read(identity, preamble, b"#9000000004\x00\x80\x4c\x9d\n")
    assert volts(frames)[0] == pytest.approx([0.0, 0.1], abs=1e-6)
    assert (frames.preamble.origin, frames.preamble.interval) == (32e-6, 1.6e-9)
    assert rigol_read(identity, preamble, b"#9000000000\n") is None
    assert rigol_read(identity, preamble.replace("1.600000E-9", "0"), b"") is None


def test_an_earlier_siglent_has_14_divisions_25_codes_to_each_and_units_in_its_replies():
    family = dialect(
        "siglent",
        "Siglent Technologies,SDS1202X-E,SDS1E1,1.3.26",
        *map(
            ask,
            ("TDIV?", "SARA?", "C1:VDIV?", "C1:OFST?"),
            ("5.00us", "1.00GSa/s", "5.00E-01V", "-5.00E-01V"),
        ),
        *sent("STOP", "WFSU SP,1,NP,2,FP,7"),
        ask("WFSU?", "SP,1,NP,2,FP,7"),
        ask("C1:WF? DAT2", b"DAT2,#9000000002\x19\xe7\n\n"),
        ask("SAST?", "Stop"),
    )
    form = family.describe(1)
    assert (form.points, form.origin) == (70_000, pytest.approx(-35e-6))
    family.choose(slice(7, 9), 1)
    assert volts(family.read(1))[0] == pytest.approx([1.0, 0.0])
    assert family.has_finished()


@pytest.mark.parametrize(
    ("model", "per_division", "declared"), [("SDS2104X Plus", 30.0, 2), ("SDS824X HD", 7680.0, 4)]
)
def test_a_siglent_gives_volts_to_a_division_before_the_probe_factor(model, per_division, declared):
    head = descriptor(i116=10_000, f156=0.05, f160=0.01, f164=per_division, f176=1e-9, d180=4e-5, f328=10.0)
    preamble = ask(":WAV:PRE?", b"DESC,#9000000346" + head + b"\n")
    family = dialect(
        "siglent",
        f"Siglent Technologies,{model},SDS1,1.3.9R6",
        *sent(":WAV:SOUR C1"),
        preamble,
        *map(ask, (":TIM:DEL?", ":TIM:SCAL?", ":ACQ:POIN?"), ("4.00E-05", "1.00E-06", "1.00E+04")),
        preamble,
        ask(":WAV:DATA?", b"#900000000%d\x00\x1e\x00\xe2\n\n" % declared),
    )
    assert family.describe(1).origin == pytest.approx(35e-6)
    family._span = slice(0, 2)
    assert volts(family.read(1))[0] == pytest.approx([0.4, -0.6])


def lecroy_read(record):
    reply = b"0;ALL,#9%09d" % len(record) + record + b"\n"
    query = "WFSU SP,1,NP,0,FP,0,SN,0;INR?;C1:WF? ALL"
    family = dialect("lecroy", "*IDN LECROY,WR606ZI,LCRY1,7.9.1", ask(query, reply))
    family._frames = 2
    return family.read(1)


def test_a_lecroy_sequence_has_two_times_for_each_segment_before_its_samples():
    head = descriptor(h34=1, i48=32, i60=8, i116=4, i144=2, i148=1, f156=0.25, f160=1.0, f176=1e-9)
    times = struct.pack("<4d", 0.0, 3.0e-5, 1e-3, 3.00004e-5)
    frames = lecroy_read(head + times + b"\x04\x00\x08\x00\x0a\x00\xfc\xff")
    assert volts(frames).tolist() == [[0.0, 1.0], [1.5, -2.0]]
    assert frames.origins == [3.0e-5, 3.00004e-5] and frames.times.tolist() == [0.0, 1e-3]


def test_a_real_record_of_an_input_that_averages_by_itself_is_refused(measured):
    """Such an average runs on from point to point. With a count of one sweep, the same record is read."""
    record = bytearray(b"WAVEDESC" + measured("lecroy.trc").read_bytes().partition(b"WAVEDESC")[2])
    with pytest.raises(ProtocolError, match="own averaging"):
        lecroy_read(bytes(record))
    struct.pack_into("<i", record, 148, 1)
    frames = lecroy_read(bytes(record))
    assert frames.codes.shape == (1, 50_002) and frames.preamble.interval == 1e-9
    assert np.isfinite(volts(frames)).all()


@pytest.mark.parametrize(
    ("model", "identity", "inputs", "words"),
    [
        ("rigol", "RIGOL TECHNOLOGIES,DS1104Z Plus,1,00.04.04", 4, "no external trigger"),
        ("rigol", "RIGOL TECHNOLOGIES,DS1202Z-E,1,00.06.02", 2, "continuous scans"),
        ("rigol", "RIGOL TECHNOLOGIES,MSO5072,1,00.01.03", 2, "no external trigger"),
        ("rigol", "RIGOL TECHNOLOGIES,DHO812,1,00.01.02", 2, "continuous scans"),
        ("rigol", "RIGOL TECHNOLOGIES,DHO1074,1,00.02.12", 4, "continuous scans"),
        ("siglent", "Teledyne Test Tools,T3DSO1204,1,8.1", 4, "cannot make continuous"),
        ("siglent", "Siglent Technologies,SDS2352X-E,1,1.1", 2, "cannot make continuous"),
        ("siglent", "Siglent Technologies,SDS2504X HD,1,1.2", 4, "position triggers"),
        ("siglent", "Siglent Technologies,SDS5034X,1,0.9", 4, "position triggers"),
        ("lecroy", "LECROY,WS3022,1,8.0", 2, "position triggers"),
        ("lecroy", "LECROY,HDO8108A,1,8.0", 8, "position triggers"),
    ],
)
def test_a_model_is_known_by_its_name(model, identity, inputs, words):
    with connect(model, Script(*2 * [ask("*IDN?", identity)])) as scope:
        assert (scope.identity, scope.inputs) == (identity, inputs) and words in scope.limitations[-1]


@pytest.mark.parametrize(
    ("model", "identity"),
    [
        ("rigol", "Rigol Technologies,DS1102E,1,00.04"),
        ("siglent", "SIGLENT,SDS1072CML,1,5.01"),
        ("lecroy", "LECROY,T3DSO1204,1,8.1"),
        ("lecroy", "RIGOL TECHNOLOGIES,DS1054Z,1,1"),
    ],
)
def test_a_model_that_speaks_otherwise_is_refused(model, identity):
    with pytest.raises(ProtocolError, match=identity):
        connect(model, Script(*2 * [ask("*IDN?", identity)]))
