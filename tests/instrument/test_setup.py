import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from echotank.instrument import EchotankError, SetupError, load_setup
from echotank.instrument._setup import setup_from_tables, setup_from_text, tables_of
from support.systems import storable
from support.tank import SMALL, small


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gain =", "gian =", r"rig\.pulser\.gian: unknown key 'gian'; did you mean 'gain'\? Allowed: model,"),
        ("[probe]", "[probes]", r"probes: unknown key 'probes'; did you mean 'probe'"),
        ('"1.5 mm"', "1.5", r"scan\.step: 1\.5 has no unit.*allowed: m, cm, mm"),
        ('"1.5 mm"', '"0 mm"', r"scan\.step: '0 mm' is out of range; allowed: 0\.001 mm to"),
        ('"2.25 MHz"', '"2.25 mHz"', r"probe\.frequency: .*millihertz"),
        ('"1480 m/s"', '"1.480 m/s"', r"part\.layers\[1\]\.speed: .*allowed: 100 m/s to 20000 m/s"),
        ('"acrylic"', '"acrilic"', r"part\.layers\[2\]\.material: .*did you mean 'acrylic'"),
        ('thickness = "30 mm"', "", r"part\.layers\[1\]\.thickness: is missing"),
        ('"grbl"', '"dpr300"', r"rig\.axes\.model: unknown model .*Allowed:.* grbl"),
        ('model = "grbl"\naddress = "sim"', 'model = "grbl"', r"rig\.axes\.address: is missing"),
        ('y = "Y"', 'y = "X"', r"rig\.axes\.axes: two of the tank's axes"),
        ("energy = 1", "options = { speed = 1 }", r"rig\.pulser\.options\.speed: unknown option.*timeout"),
        ("energy = 1", "options = { timeout = 1 }", r"rig\.pulser\.options\.timeout: 1 has no unit"),
        ("energy = 1", "energy = true", r"rig\.pulser\.energy: must be a valid integer"),
        (
            'z = "0 mm"',
            'pattern = "spiral"',
            r"scan\.pattern: must be 'serpentine' or 'one-way', not 'spiral'",
        ),
        ('["0 mm", "12 mm"]', '["0 mm"]', r"scan\.x: must be a list of two values"),
        ('"52 us"', '"40 us"', r"gates\[1\]\.end: must be later than start"),
        ('name = "flaws"', 'name = "a"\nfollow = "b"', r"gates: .*'b'"),
        ("[[gates]]", "[gates]", r"gates: must be a list.*\[\[gates\]\]"),
        ('rate = "20 MHz"', "", r"rig\.digitizer\.rate: is missing"),
        ('"1.5 mm"', "1.5 mm", r"is not valid TOML: .*line \d+.*quotes"),
        ("[rig.axes]", "format = 2\n[rig.axes]", r"format: this echotank reads format 1, not 2"),
    ],
)
def test_a_wrong_setup_names_the_file_the_key_and_what_is_allowed(tmp_path, old, new, message):
    assert old in SMALL
    path = tmp_path / "wrong set-up.toml"
    path.write_text(SMALL.replace(old, new))
    with pytest.raises(SetupError, match=f"^{re.escape(str(path))}: {message}") as caught:
        load_setup(path)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" us", " µs").encode("cp1252"),
        lambda text: text.replace("1.5 mm", "1,5 mm").replace("2.25", "2,25").encode(),
        lambda text: (
            text.upper()
            .replace('"FLAWS"', '"flaws"')
            .replace('"SIM"', '"sim"')
            .replace("ACRYLIC", "acrylic")
            .encode()
        ),
    ],
)
def test_a_setup_reads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / storable("é.toml")).write_bytes(save(SMALL))
    assert tables_of(load_setup(tmp_path / storable("é.toml"))) == tables_of(small())


@given(st.text("a \"'\\\n\r\t\0\x1b\x7f#[]=é\u2028\U0001f50a", max_size=40))
def test_users_text_survives_saving(text):
    setup = small(job={"notes": text})
    assert tables_of(setup_from_text(setup.to_toml(), "saved")) == tables_of(setup)


def test_replace_merges_tables_and_removes_keys():
    setup = small(scan={"step": "1 mm", "z": None}, gates=None)
    assert (setup.scan.step, setup.scan.x, setup.scan.z, setup.gates) == (1e-3, (0, 0.012), None, ())


def test_a_layer_takes_its_speed_from_temperature_or_material():
    setup = small(part={"layers": [{"temperature": "25 degC", "thickness": "auto"}, {"material": "Steel"}]})
    assert setup.part.medium(0.02).speeds == pytest.approx([1496.7, 5890], abs=0.1)


VALUES = st.recursive(
    st.one_of(
        st.integers(), st.floats(), st.booleans(), st.dates(), st.sampled_from(["", "1 mm", "sim", "x"])
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "name", "q"]), inner),
    max_leaves=4,
)


@given(st.data(), VALUES)
def test_any_value_anywhere_is_accepted_or_explained(data, value):
    tables = place = tomllib.loads(SMALL)
    while True:
        key = data.draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
        if not isinstance(place[key], dict | list) or data.draw(st.integers(0, 3)) == 0:
            break
        place = place[key]
    place[key] = value
    try:
        setup = setup_from_tables(tables, "f.toml")
    except SetupError as error:
        assert str(error).startswith("f.toml: ")
    else:
        assert tables_of(setup_from_text(setup.to_toml(), "again")) == tables_of(setup)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"\x89HDF\0\0\x81", "not a text file"), (b"#" * 2_000_000, "larger")],
    ids=["empty", "binary", "huge"],
)
def test_a_file_that_is_no_setup_says_so(tmp_path, content, cause):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(EchotankError, match=rf"s\.toml: .*{cause}"):
        load_setup(tmp_path / "s.toml")
