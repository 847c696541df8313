import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from echotank.instrument._processing.offline import open_with
from support.files import cli, opens_or_is_refused, read, refusal
from support.systems import storable

TIMES = 4e-6 + np.arange(60) / 25e6
VOLTS = np.round(np.sin(np.arange(60)), 3)


def rows(dialect, volts=VOLTS):
    pairs = [[f"{time:.8e}", f"{volt:g}"] for time, volt in zip(TIMES, volts, strict=True)]
    if dialect == "tektronix":
        settings = [
            ["Record Length", "60", "Points"],
            ["Sample Interval", "4.0e-8", "s"],
            ["Vertical Units", "V", ""],
        ]
        return [[*(settings[n] if n < 3 else [""] * 3), *pair] for n, pair in enumerate(pairs)]
    if dialect == "sequence":
        heading = [["X", "CH1", "Start", "Increment", ""], ["Sequence", "Volt", "4.0e-06", "4.0e-08"]]
        return [*heading, *([str(n), volt, ""] for n, (_, volt) in enumerate(pairs))]
    if dialect == "seconds":
        return [["X", "CH1", ""], ["Second", "Volt", ""], *([*pair, ""] for pair in pairs)]
    if dialect == "one column":
        return [["CH1(V)", "t0 = 4e-06s", "tInc = 4e-08"], *([volt, "", ""] for _, volt in pairs)]
    return [
        [f"Time ({dialect})", "Amplitude [mV]"],
        *([f"{t * 1e6:.2f}", f"{v * 1e3:g}"] for t, v in zip(TIMES, volts, strict=True)),
    ]


def text(table, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in table)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("scope") / storable("écho 1.csv")


@settings(max_examples=100)
@given(
    dialect=st.sampled_from(
        ["tektronix", "sequence", "seconds", "one column", "us", "\N{MICRO SIGN}s", "\u03bcs"]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    separators=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", '",']),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Échantillon 12, 20 °C; série 3\n\n", "sep=;\n"]),
    case=st.sampled_from([str, str.lower, str.upper]),
)
def test_every_way_of_saving_gives_the_same_trace(path, dialect, encoding, separators, ending, title, case):
    delimiter, point = separators
    table = [[cell.replace(".", point) for cell in row] for row in rows(dialect)]
    if delimiter == '"':
        table, delimiter = [[f'"{cell}"' for cell in row] for row in table], ","
    content = (title + case(text(table, delimiter))).replace("\n", ending)
    if encoding == "cp1252":
        content = content.replace("\u03bc", "\N{MICRO SIGN}").replace("\u039c", "\N{MICRO SIGN}")
    path.write_bytes(content.encode(encoding))
    info, samples, _, notes = read(path)
    assert samples[0, 0] == pytest.approx(VOLTS)
    assert (info.timebase.rate, info.timebase.delay) == pytest.approx((25e6, 4e-6))
    assert (info.coding.unit, notes) == ("V", "")


@pytest.mark.parametrize(
    ("name", "rate", "delay", "count", "first"),
    [
        ("anvil.csv", 1e9, 4.5e-10, 10000, 4.453125e-3),
        ("DS1052E.csv", 5e8, 0, 8192, 1.72),
        ("DS1054Z-A.csv", 2e9, -3e-7, 1200, 3.28),
        ("DS1102E-B.csv", 5e7, -6e-6, 600, 4.4),
    ],
)
def test_measured_exports(measured, name, rate, delay, count, first):
    info, samples, _, _ = read(measured("scope-csv") / name)
    timebase = info.timebase
    assert (timebase.rate, timebase.delay, timebase.samples, samples[0, 0, 0]) == pytest.approx(
        (rate, delay, count, first)
    )


def test_missing_samples_do_not_shift_those_after_them(path):
    table = rows("seconds")
    path.write_text(text(table[:10] + table[12:]))
    _, samples, _, notes = read(path)
    assert samples[0, 0, 10:] == pytest.approx(VOLTS[10:])
    assert "2 missing samples" in notes


def test_a_channel_is_chosen_by_its_number(path):
    path.write_text(
        text([["TIME", "CH1", "CH2"], *([time, "0", volt] for time, volt, _ in rows("seconds")[2:])])
    )
    assert "2: CH2" in read(path)[3]
    assert read(path, data={"number": 2})[1][0, 0] == pytest.approx(VOLTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(rows("tektronix")[:40]), "40 of the 60 samples"),
        (text(rows("seconds"))[:-4], "cut short in line 62"),
        (text(rows("seconds")).replace(",0.141,", ",,"), "line 6 is cut short or lacks a number"),
        (text(rows("seconds")).replace(",0.141,", ",nan,"), "line 6 holds a number that is not finite"),
        (text(rows("seconds")).replace("4.12000000e-06", "4.1e-06"), "even steps: line 7"),
        (text(rows("us")[1:]), "times have no unit"),
        (text([[f"{volt:g}"] for volt in VOLTS]), "no times"),
        ("name,age\nAda,36\n", "not a scan of any known format"),
    ],
    ids=range(8),
)
def test_what_is_damaged_or_ambiguous_is_named(path, content, message):
    path.write_text(content)
    assert message in refusal(path)


@given(
    st.sampled_from(["tektronix", "sequence", "us"]),
    st.integers(0, 400),
    st.integers(0, 30),
    st.text(',;"\n.e-09 x', max_size=8),
)
def test_any_edit_is_read_or_refused(path, dialect, start, length, insert):
    whole = text(rows(dialect))
    path.write_text(whole[:start] + insert + whole[start + length :])
    opens_or_is_refused(path)


def test_a_folder_is_a_scan_in_natural_order(tmp_path):
    for number in range(1, 13):
        (tmp_path / f"Pos {number}.CSV").write_text(text(rows("seconds", VOLTS * 0 + number)))
    (tmp_path / "._Pos 1.CSV").write_bytes(b"\0")
    (tmp_path / "notes.txt").write_text("tank 2")
    assert read(tmp_path)[1][0, :, 0].tolist() == list(range(1, 13))
    assert cli("info", tmp_path).exit_code == 0
    message = cli("image", tmp_path, "--out", tmp_path / "i.h5").stderr
    assert all(words in message for words in ("--layer", "--setup", "x_step"))
    _, samples, positions, _ = read(
        tmp_path, data={"points": 4, "serpentine": True, "x_step": "1 mm", "y_step": "2 mm"}
    )
    assert samples[:, :, 0].tolist() == [[1, 2, 3, 4], [8, 7, 6, 5], [9, 10, 11, 12]]
    assert positions[1, 0].tolist() == [0, 2e-3, 0]
    (tmp_path / "Pos 7.CSV").write_text(text(rows("seconds")[:-5]))
    assert "Pos 7.CSV: has 55 samples" in refusal(tmp_path)


def test_a_trace_serves_as_the_reference_echo(measured, tmp_path):
    times = np.arange(2000) / 100e6
    pulse = np.exp(-(((times - 8e-6) / 0.4e-6) ** 2)) * np.sin(2 * np.pi * 2.25e6 * times)
    np.savetxt(tmp_path / "echo.csv", np.column_stack([times, pulse]), delimiter=",", header="TIME,CH1")
    changes = [("test", {"imaging": {"reference": str(tmp_path / "echo.csv")}})]
    with open_with(measured("LineScan2D_PinsPlexiAluSDH.mat"), changes) as scan:
        echo = scan.info.reference
    spectrum = np.abs(np.fft.rfft(echo.samples, 4000))
    assert spectrum.argmax() * echo.rate / 4000 == pytest.approx(2.25e6, rel=0.03)


def test_the_channel_taken_from_a_reference_file_is_named(run, tmp_path):
    times = np.arange(400) / 20e6
    pulse = np.exp(-(((times - 8e-6) / 0.4e-6) ** 2)) * np.sin(2 * np.pi * 2e6 * times)
    (tmp_path / "echo.csv").write_text(columns("Time,CH1,CH2", times, pulse, -pulse))
    said = cli("image", run, "--reference", tmp_path / "echo.csv", "--out", tmp_path / "i.h5").stderr
    assert "echo.csv: the first of the file's channels is read" in said


def test_words_in_any_code_page_do_not_get_in_the_way(path):
    path.write_bytes("試験片、第一\0\n".encode("cp932") + text(rows("seconds")).encode())
    assert read(path)[1][0, 0] == pytest.approx(VOLTS)


def columns(heading, *values, form="{:.9g}"):
    lines = (",".join(form.format(value) for value in row) for row in zip(*values, strict=True))
    return "\n".join([heading, *lines, ""])


@pytest.mark.parametrize("data", [{}, {"rate": "25 MHz"}])
@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Sample,Time(S),CH1(V)", (range(60), TIMES, VOLTS)),
        (",t,v", (range(1, 61), TIMES, VOLTS)),
        ("", (range(60), TIMES, VOLTS)),
        ("CH1,Time (us)", (VOLTS, TIMES * 1e6)),
        ("Time (ns),Index,Volts", (TIMES * 1e9, range(60), VOLTS)),
    ],
)
def test_the_times_and_the_signal_are_found_in_any_column(path, heading, values, data):
    path.write_text(columns(heading, *values))
    info, samples, _, notes = read(path, data=data)
    assert samples[0, 0] == pytest.approx(VOLTS)
    assert (info.timebase.rate, info.timebase.delay) == pytest.approx((25e6, 4e-6))
    assert notes == ""


def test_channels_with_times_of_their_own_or_with_none(path):
    path.write_text(columns("Time,CH1,Time,CH2", TIMES, -VOLTS, TIMES + 1e-6, VOLTS))
    info, samples, _, _ = read(path, data={"number": 2})
    assert (info.timebase.delay, *samples[0, 0]) == pytest.approx((5e-6, *VOLTS))
    path.write_text(columns("CH1,CH2", VOLTS, -VOLTS))
    assert read(path, data={"rate": "25 MHz"})[1][0, 0] == pytest.approx(VOLTS)


@pytest.mark.parametrize("start", [4e-6, 4.03e-6, 9.1e-6, -1e-6])
@pytest.mark.parametrize("form", ["{:.1e}", "{:.7f}"])
def test_rounded_times_are_read_where_the_rate_is_known(path, start, form):
    body = "".join(f"{form.format(start + n / 25e6)},{volt}\n" for n, volt in enumerate(VOLTS))
    for header, data in (
        ("Sample Interval,4e-8\n", {}),
        ("Sample Rate: 25 MSa/s\n", {}),
        ("", {"rate": "25 MHz"}),
    ):
        path.write_text(f"{header}Time,CH1\n{body}")
        info, samples, _, notes = read(path, data=data)
        assert (info.timebase.rate, notes) == (25e6, "")
        assert info.timebase.delay == pytest.approx(start, abs=2e-8)
        assert samples[0, 0] == pytest.approx(VOLTS)
    assert "only rounded" in refusal(path)
    assert "even steps" in refusal(path, data={"rate": "50 MHz"})


def test_times_never_stand_in_for_a_missing_signal(path):
    path.write_text(columns("Time,CH1", TIMES))
    assert "no signal" in refusal(path, data={"rate": "25 MHz"})


@pytest.mark.parametrize("heading", ["# Time (ms) CH1 [mV]", "Time CH1\n(ms) (mV)"])
def test_units_are_found_between_spaces(path, heading):
    path.write_text(columns(heading, TIMES * 1e3, VOLTS * 1e3).replace(",", " "))
    info, samples, _, _ = read(path)
    assert (info.timebase.rate, *samples[0, 0]) == pytest.approx((25e6, *VOLTS))


def test_a_rate_that_contradicts_the_times_is_noted(path):
    path.write_text(text(rows("seconds")))
    assert "sampled at 25 MHz, but [data] rate = 50 MHz" in read(path, data={"rate": "50 MHz"})[3]


def folder_of(folder, names):
    """Each file holds its own place in ``names``, from 1, in its second sample."""
    for number, name in enumerate(names, 1):
        (folder / f"{name}.csv").write_text(columns("Time,CH1", TIMES[:4], [0, number, 0, 0]))
    return folder


STEP = {"x_step": "0.5 mm"}


@pytest.mark.parametrize(
    ("names", "data", "first"),
    [
        ("x-1.0mm x-0.5mm x0.0mm x0.5mm x1.0mm", {}, -1),
        ("x-1.0mm x-0.5mm x0.0mm x0.5mm x1.0mm", STEP | {"x_start": "-1 mm"}, -1),
        ("x-1.0mm x-0.5mm x0.0mm x0.5mm x1.0mm", {"x_step": "-0.5 mm", "x_start": "1 mm"}, -1),
        ("-1 -0,5 0 +0,5 +1", STEP, -1),
        ("pos_m1p0 pos_m0p5 pos_0p0 pos_p0p5 pos_p1p0", STEP, -1),
        ("x--1mm x--0.5mm x-0mm x-0.5mm", {}, -1),
        ("x=-3mm x=-2.5mm x=-2mm", {}, -3),
        ("x-3mm x-2.5mm x-2mm", {"x_start": "-3 mm"}, -3),
        ("5MHz_500um 5MHz_1mm 5MHz_1.5mm 5MHz_0.2cm", {}, 0.5),
        ("9.5 10 10.5 11", STEP, 9.5),
        ("003_x1mm 002_x1.5mm 001_x2mm", {}, 1),
        ("scan-8 scan-9 scan-10", STEP, 0),
        ("2024-01-05_n8 2024-01-05_n9 2024-01-05_n10", STEP, 0),
        ("C1Trace00010 C1Trace00020 C1Trace00030", STEP, 0),
        ("trace trace(2) trace(3)", STEP, 0),
    ],
)
def test_names_are_read_as_people_write_numbers(tmp_path, names, data, first):
    names = names.split()
    _, samples, positions, notes = read(folder_of(tmp_path, names), data=data)
    assert samples[0, :, 1].tolist() == list(range(1, len(names) + 1))
    assert positions[0, :, 0] * 1e3 == pytest.approx(first + 0.5 * np.arange(len(names)))
    assert notes == ""


@pytest.mark.parametrize("names", ["tek0000 tek0001 tek0004 tek0005", "0mm 0.5mm 2mm 2.5mm"])
def test_a_missing_file_leaves_a_gap(tmp_path, names):
    _, samples, _, notes = read(folder_of(tmp_path, names.split()), data=STEP)
    assert samples[0, :, 1].tolist() == [1, 2, 0, 0, 3, 4]
    assert f"2 of 6 files are missing (after {names.split()[1]}.csv)" in notes


def test_two_coordinates_make_a_raster(tmp_path):
    names = [f"X{x}mm_Y{y}in" for y in ("-0.5", "0") for x in (-2, 0, 2)]
    _, samples, positions, notes = read(folder_of(tmp_path, names[:-1]))
    assert samples[:, :, 1].tolist() == [[1, 2, 3], [4, 5, 0]]
    assert positions[0, 0] == pytest.approx((-2e-3, -12.7e-3, 0))
    assert "1 of 6" in notes


def test_two_counters_make_lines_with_their_gaps(tmp_path):
    folder_of(tmp_path, ["r1c1", "r1c3", "r2c1", "r2c2", "r2c3"])
    assert read(tmp_path, data={"points": 3})[1][:, :, 1].tolist() == [[1, 0, 2], [3, 4, 5]]
    assert "lines of 3" in read(tmp_path)[3]


@pytest.mark.parametrize(
    ("names", "data", "note"),
    [
        ("1 2 3 reference", STEP, "not named like the rest: reference.csv"),
        ("left middle right", STEP, "in the order left.csv, middle.csv"),
        ("125958 125959 130000", STEP, "would not be noticed"),
        ("x-1mm x-2mm x-3mm", {}, "not taken for a minus sign"),
        ("1mm 2mm 3mm", STEP, "put x at 1 mm to 3 mm, but the set-up's 1 mm to 2 mm"),
    ],
)
def test_a_doubt_about_the_names_is_noted(tmp_path, names, data, note):
    _, samples, _, notes = read(folder_of(tmp_path, names.split()), data=data)
    assert samples[0, :, 1].tolist() == [1, 2, 3]
    assert note in notes


@pytest.mark.parametrize(
    ("names", "message"),
    [("0mm 1mm 2mm 3.5mm 5mm 5.1mm", "not evenly spaced"), ("a1CH1 a1CH2 a2CH1 a2CH2", "several channels")],
)
def test_names_that_make_no_scan_are_refused(tmp_path, names, message):
    assert message in refusal(folder_of(tmp_path, names.split()), data=STEP)
