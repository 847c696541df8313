"""LeCroy, Tektronix and PicoScope files, written here from the makers' descriptions of them."""

import struct

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from echotank.instrument import FileError, open_scan
from support.files import opens_or_is_refused, read, refusal

CODES = np.array([0, 1000, -2000, 3000, -50, 7])
VOLTS = CODES * 1e-4 - 0.25
STEP = {"x_step": "1 mm", "y_step": "2 mm"}


def trc(codes, order="<", width=2, lead=True, text=b"", kind=0, taken=None):
    codes = np.atleast_2d(codes)
    times = bytes(16 * len(codes)) if len(codes) > 1 else b""
    head = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    struct.pack_into(f"{order}hhii", head, 32, width - 1, order == "<", 346, len(text))
    for place, code, value in (
        (48, "i", len(times)),
        (60, "i", codes.size * width),
        (116, "i", codes.size),
        (144, "i", taken or len(codes)),
        (156, "f", 1e-4),
        (160, "f", 0.25),
        (176, "f", 4e-8),
        (180, "d", 4e-6),
        (196, "s", b"V"),
        (244, "s", b"S"),
        (316, "h", kind),
    ):
        struct.pack_into(order + code, head, place, value)
    whole = bytes(head) + text + times + codes.astype(f"{order}i{width}").tobytes()
    return b"#9%09d" % len(whole) * lead + whole


def isf(codes, name="Ch1", form="Y", short=False):
    block = np.asarray(codes + 500, ">i2").tobytes()
    text = (
        f':WFMP:NR_P {len(codes)};:WFMP:BYT_N 2;BIT_N 16;ENC BIN;BN_F RI;BYT_O MSB;WFI "{name}, DC; 1V/div";'
        f'PT_F {form};XUN "s";XIN 40.0E-9;XZE 4.4E-6;PT_O 10;YUN "V";YMU 1E-4;YOF 5E+2;YZE -0.25;:CURV '
        if short
        else f':WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BINARY;BN_FMT RI;BYT_OR MSB;NR_PT {len(codes)};WFID "{name}";'
        f'PT_FMT {form};XINCR 4.0E-8;PT_OFF 0;XZERO 4E-6;XUNIT "s";YMULT 1.0E-4;YZERO -2.5E-1;YOFF 500;'
        'YUNIT "Volts";:CURVE '
    )
    return f"{text}#2{len(block):02}".encode() + block


def mat(path, version="4", **channels):
    times = {"Tstart": 4e-6, "Tinterval": 4e-8, "Length": np.int32(6), "ExtraSamples": np.int32(0)}
    vectors = {name: np.float32(values)[:, None] for name, values in channels.items()}
    scipy.io.savemat(path, times | vectors, format=version, appendmat=False)
    return path


def saved(path, content):
    path.write_bytes(content)
    return path


def channels(path, **changes):
    with open_scan(path, changes=changes) as scan:
        names = [channel.name for channel in scan.info.channels]
        return dict(zip(names, scan.line(0).channels, strict=True))


def test_the_measured_lecroy_record_reads_as_lecroyparser_has_it(measured):
    info, samples, _, notes = read(measured("lecroy.trc"))
    assert (info.timebase.samples, info.timebase.rate, info.coding.unit, notes) == (50002, 1e9, "V", "")
    assert info.timebase.delay == pytest.approx(-0.801e-6, abs=1e-9)
    assert (samples.min(), samples.max()) == pytest.approx((-2.574, 2.573), abs=1e-3)
    assert samples.min() <= info.coding.clip[0] < -2.5


@pytest.mark.parametrize(
    "content",
    [
        trc(CODES),
        trc(CODES, ">", lead=False, text=b"a note"),
        b"C1:WF ALL," + trc(CODES) + b"\n",
        isf(CODES),
        isf(CODES, short=True) + b"\n",
        isf(CODES * 0, form="ENV", short=True) + isf(CODES, short=True),
    ],
    ids=range(6),
)
def test_every_dialect_gives_the_same_trace(tmp_path, content):
    info, samples, _, notes = read(saved(tmp_path / "any name", content))
    assert samples[0, 0] == pytest.approx(VOLTS, abs=1e-6)
    assert (info.timebase.rate, info.timebase.delay) == pytest.approx((25e6, 4e-6))
    assert (info.coding.unit, notes) == ("V", "")


def test_bytes_saturate_at_their_own_limits(tmp_path):
    info, samples, _, _ = read(saved(tmp_path / "a.trc", trc([0, 126, 127, -128], width=1)))
    lowest, highest = info.coding.clip
    assert ((samples <= lowest) | (samples >= highest)).ravel().tolist() == [False, False, True, True]


def test_a_sequence_is_a_line_and_a_folder_of_them_a_raster(tmp_path):
    for line in range(2):
        saved(tmp_path / f"C1--scan--0000{line}.trc", trc([CODES + 10 * line + n for n in range(3)]))
    (tmp_path / "notes.txt").write_text("tank 2")
    _, samples, positions, notes = read(tmp_path, data=STEP | {"serpentine": True})
    assert np.round((samples[:, :, 0] + 0.25) * 1e4).tolist() == [[0, 1, 2], [12, 11, 10]]
    assert (positions[1, 2].tolist(), notes) == ([2e-3, 2e-3, 0], "")
    _, samples, _, notes = read(saved(tmp_path / "short", trc([CODES] * 4, taken=3)), data=STEP)
    assert (samples.shape, "after 3 of its 4" in notes) == ((1, 3, 6), True)


@pytest.mark.parametrize("suffix", ["trc", "isf", "mat"])
def test_a_folder_is_placed_by_its_names(tmp_path, suffix):
    for x in (-1, 0, 1):
        path = tmp_path / f"x{x}mm.{suffix}"
        if suffix == "mat":
            mat(path, A=VOLTS + x * 1e-4)
        else:
            saved(path, (trc if suffix == "trc" else isf)(CODES + x))
    _, samples, positions, _ = read(tmp_path)
    assert samples[0, :, 0] == pytest.approx([-0.2501, -0.25, -0.2499])
    assert positions[0, :, 0].tolist() == [-1e-3, 0, 1e-3]


def test_the_channels_that_a_setup_names_are_read(tmp_path):
    rows = (f"{4 + n * 0.04:.8f};{v:.8f};{-v * 1e3:.8f}".replace(".", ",") for n, v in enumerate(VOLTS))
    table = "\r\n".join(["Zeit;Kanal A;Kanal C", "(us);(V);(mV)", "", *rows, ""])
    both = [{"name": "front"}, {"name": "behind", "one_way": True}]
    for path in (
        mat(tmp_path / "4.mat", C=-VOLTS, A=VOLTS),
        mat(tmp_path / "5.mat", "5", A=VOLTS, C=-VOLTS),
        saved(tmp_path / "a.csv", table.encode()),
        saved(tmp_path / "a.isf", isf(CODES) + isf(5000 - CODES, "Ch3")),
    ):
        found = channels(path, channels=both)
        assert list(found) == ["front", "behind"]
        assert np.vstack(list(found.values())) == pytest.approx(np.array([VOLTS, -VOLTS]), abs=1e-6)
        assert channels(path, data={"number": 2})["echo"][0] == pytest.approx(-VOLTS, abs=1e-6)
        assert channels(path, channels=[{"name": "b", "input": 2}])["b"][0] == pytest.approx(-VOLTS, abs=1e-6)
        assert read(path)[0].timebase.delay == pytest.approx(4e-6)
        with pytest.raises(FileError, match="has the channels"):
            channels(path, channels=[*both, {"name": "third"}])


def test_only_the_first_channel_is_read_unless_more_are_named(tmp_path):
    info, samples, _, notes = read(mat(tmp_path / "a.mat", A=VOLTS, B=VOLTS * np.nan))
    assert [channel.name for channel in info.channels] == ["echo"]
    assert samples[0, 0] == pytest.approx(VOLTS)
    assert "(1: A, 2: B)" in notes


def test_over_range_is_saturation(tmp_path):
    over = [0, 0.5, np.inf, -0.25, -np.inf, 0]
    rows = (f"{n * 40},{v * 1e3}".replace("inf", "\N{INFINITY}") for n, v in enumerate(over))
    table = "\n".join(["Time,Channel A", "(ns),(mV)", "", *rows, ""])
    for path in (mat(tmp_path / "2.mat", A=over), saved(tmp_path / "a.csv", table.encode())):
        info, samples, _, _ = read(path)
        assert (samples[0, 0].tolist(), info.coding.clip) == ([0, 0.5, 0.5, -0.25, -0.5, 0], (-0.5, 0.5))
    mat(tmp_path / "1.mat", A=VOLTS)
    with pytest.warns(UserWarning, match="flags of saturation"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (trc(CODES)[:-1], "cut short"),
        (trc(CODES)[:200], "cut short"),
        (trc(CODES, kind=9), "peak-detected"),
        (isf(CODES)[:-1], "cut short"),
        (isf(CODES, form="ENV"), "pairs of extremes"),
        (isf(CODES).replace(b'XUNIT "s"', b'XUNIT "Hz"'), "not time"),
        (isf(CODES).replace(b"NR_PT 6", b"NR_PT 9"), "9 samples in 12 bytes"),
    ],
    ids=range(7),
)
def test_what_is_no_a_scan_is_named(tmp_path, content, message):
    assert message in refusal(saved(tmp_path / "file", content))


@pytest.fixture(scope="module")
def wholes(tmp_path_factory):
    path = mat(tmp_path_factory.mktemp("scope") / "file", A=VOLTS, B=VOLTS)
    return path, [trc([CODES, CODES]), isf(CODES), path.read_bytes()]


@settings(max_examples=60)
@given(st.integers(0, 2), st.integers(0, 360), st.binary(min_size=1, max_size=4))
def test_any_damage_is_read_or_refused(wholes, which, place, wrong):
    path, contents = wholes
    whole = contents[which]
    opens_or_is_refused(saved(path, whole[:place] + wrong + whole[place + len(wrong) :]))
