import locale
import math
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from echotank.instrument import SetupError, load_setup
from echotank.instrument._errors import FileWarning
from echotank.instrument._setup.units import format_quantity, parse_quantity
from echotank.instrument._system.text import decode_text, read_text
from support.files import cli


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2.25 MHz", "Hz", 2.25e6),
        ("2,25MHZ", "Hz", 2.25e6),
        ("2.25 mhz", "Hz", 2.25e6),
        ("40 us", "s", 40e-6),
        ("40 \N{MICRO SIGN}s", "s", 40e-6),
        ("40\N{NO-BREAK SPACE}\N{GREEK SMALL LETTER MU}s", "s", 40e-6),
        ("0,125 in", "m", 3.175e-3),
        ("\N{MINUS SIGN}20 MM", "m", -0.02),
        ("1e3 mm", "m", 1.0),
        ("0.2330 in/us", "m/s", 5918.2),
        ("5.9 mm/\N{MICRO SIGN}s", "m/s", 5900),
        ("100 mm/s\N{SUPERSCRIPT TWO}", "m/s^2", 0.1),
        ("50 \N{OHM SIGN}", "ohm", 50),
        ("3\N{DEGREE SIGN}", "rad", math.radians(3)),
        ("1/4 in", "m", 6.35e-3),
        ('-1-1/2"', "m", -38.1e-3),
        ("1 1/2 inches", "m", 38.1e-3),
        ("1½ in.", "m", 38.1e-3),
        ("¾\N{DOUBLE PRIME}", "m", 19.05e-3),
        ("5 thou", "m", 127e-6),
        ("50 microns", "m", 50e-6),
        ("2 millimetres", "m", 2e-3),
        ("1,250.5 mm", "m", 1.2505),
        ("5 920 m/sec", "m/s", 5920),
        ("1480 ms-1", "m/s", 1480),
        ("1480 m·s⁻¹", "m/s", 1480),
        ("0.233in/usec", "m/s", 5918.2),
        ("6 inches per minute", "m/s", 2.54e-3),
        ("2 ips", "m/s", 0.0508),
        ("100 mm/sec2", "m/s^2", 0.1),
        ("100 MSPS", "Hz", 1e8),
        ("500 kSa/s", "Hz", 5e5),
        ("1 GS/sec", "Hz", 1e9),
        ("5 megahertz", "Hz", 5e6),
        ("3 microseconds", "s", 3e-6),
        ("68 °F", "degC", 20),
        ("77 degrees Fahrenheit", "degC", 25),
        ("20 \N{MASCULINE ORDINAL INDICATOR}C", "degC", 20),
        ("20 C", "degC", 20),
        ("293.15 K", "degC", 20),
        ("2.7 g/cc", "kg/m^3", 2700),
        ("1 Np/m", "dB/m", 8.685889638065),
        ("100 volts", "V", 100),
    ],
)
def test_spellings_that_people_use(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("value", "unit", "cause"),
    [
        (5, "m", "has no unit"),
        ("5", "m", "has no unit"),
        ("2.25 mHz", "Hz", "millihertz"),
        ("1,480 m/s", "m/s", "1480 or 1.480"),
        ("5 MHz", "m", "does not fit here.*mm"),
        ("nan mm", "m", "not a number"),
        ("1e999 mm", "m", "too large"),
        ("1e6", "Hz", 'like "1 MHz"'),
        (2.25, "Hz", 'like "2.25 MHz"'),
        (24e-6, "s", 'like "24 us"'),
        (0.0005, "m", 'like "0.5 mm"'),
        ("1 furlong/s", "m/s", "mm/us.*in/us"),
        ("1/0 in", "m", "does not fit"),
        ("10³ mm", "m", "does not fit"),
        ("1 2 mm", "m", "not a number"),
        (True, "m", "not a number"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(value, unit, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(value, unit)


@given(
    st.floats(-1e9, 1e9).filter(lambda v: not 0 < abs(v) < 1e-15),
    st.sampled_from(["m", "s", "Hz", "m/s", "rad"]),
)
def test_what_is_written_reads_back(value, unit):
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value, rel=1e-11)


@given(st.text('0123456789.,+-e mMHz/sµ"', max_size=12))
def test_any_text_is_a_finite_number_or_a_value_error(text):
    try:
        assert math.isfinite(parse_quantity(text, "m"))
    except ValueError as error:
        assert repr(text) in str(error)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_decodes_the_same_however_it_was_saved(encoding):
    assert decode_text("a = 'Prüfung 5 µs'\r\nb\r\n".encode(encoding)) == "a = 'Prüfung 5 µs'\nb\n"


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Образец 5", "cp1251"),
        ("Шов", "koi8-r"),
        ("钢板试块", "gbk"),
        ("A面", "gbk"),
        ("板", "gbk"),
        ("鋼板", "big5"),
        ("시험편", "cp949"),
        ("試験片", "cp932"),
        ("Δοκίμιο", "cp1253"),
        ("Złącze", "cp1250"),
    ],
)
def test_another_code_page_gets_a_warning_and_is_read_where_it_is_the_computers(
    tmp_path, monkeypatch, words, page
):
    text = f"[job]\ntitle = '{words}'\n"
    (tmp_path / "s.toml").write_bytes(text.encode(page))
    own = {"gbk": "cp936", "big5": "cp950", "koi8-r": "cp1252"}.get(page, page)
    monkeypatch.setattr(locale, "getencoding", lambda: own)
    with pytest.warns(FileWarning, match="line 2 .* Save the file as UTF-8"):
        assert (read_text(tmp_path / "s.toml", 1000) == text) == (page != "koi8-r")


def test_western_words_get_no_warning(tmp_path):
    text = "Größe Ø6 à 20 °C ±2°, « pièce » n°3, inspeção, ÉTÉ, 5 µs, 9 mm², Ångström, l\u2019été, Maß\n"
    (tmp_path / "s.toml").write_bytes(text.encode("cp1252"))
    with warnings.catch_warnings(action="error"):
        assert read_text(tmp_path / "s.toml", 1000) == text


def test_a_command_prints_the_warning_about_a_code_page(tmp_path):
    (tmp_path / "s.toml").write_bytes("[job]\ntitle = 'Образец'\n".encode("cp1251"))
    message = cli("info", tmp_path / "none.h5", "--setup", tmp_path / "s.toml").stderr
    assert message.startswith(f"warning: {tmp_path / 's.toml'}: is not in UTF-8")


@pytest.mark.parametrize("name", [r"refs\ref.csv", r"C:\tank\new.csv", r"C:\Users\echo.csv"])
def test_a_windows_path_in_double_quotes_gets_the_hint(tmp_path, name):
    (tmp_path / "s.toml").write_text(f'[imaging]\nreference = "{name}"\n')
    with pytest.raises(SetupError, match="Windows paths in single quotes") as caught:
        load_setup(tmp_path / "s.toml")
    assert str(caught.value).isprintable()


def test_a_relative_windows_path_is_found_on_any_system(tmp_path):
    (tmp_path / "refs").mkdir()
    (tmp_path / "refs" / "ref.csv").touch()
    (tmp_path / "s.toml").write_text("[imaging]\nreference = 'refs\\ref.csv'\n")
    assert load_setup(tmp_path / "s.toml").imaging.reference == str(tmp_path / "refs" / "ref.csv")
