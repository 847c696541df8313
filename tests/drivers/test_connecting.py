import dataclasses
import json
import socket
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa

from echotank import drivers, simulators
from echotank.drivers import Disconnected, InstrumentError, Pulser, SettingError, driver
from echotank.simulators import Fault
from support.array_rig import frame_settings, together
from support.bench import WINDOW
from support.signals import SCOPES
from support.wire import Client

MODELS = ["dpr300", "grbl", "infiniivision", "micropulse", "micropulse-array", "tektronix"]


def test_every_driver_has_a_simulator_and_unknown_models_are_named():
    assert set(MODELS) <= set(drivers.models()) & set(simulators.models())
    with pytest.raises(SettingError, match=r"known models are.*grbl"):
        driver("grbl2")


def test_another_package_adds_a_driver(tmp_path, monkeypatch):
    (tmp_path / "lab.py").write_text("from echotank.drivers import Pulser\nclass Mine(Pulser): pass\n")
    (folder := tmp_path / "lab-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[echotank.drivers]\nmine = lab:Mine\nbroken = lab:Missing\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "mine" in drivers.models() and issubclass(driver("mine"), Pulser)
    with pytest.raises(SettingError, match="cannot be loaded"):
        driver("broken")


@pytest.mark.parametrize("model", MODELS)
def test_options_have_units_and_are_checked(model):
    options = driver(model).Options
    for field in dataclasses.fields(options):
        assert ("unit" in field.metadata) == (field.type in (float, float | None))
        if field.name != "visa_library":
            with pytest.raises(SettingError) as caught:
                options(**{field.name: "1;*RST"})
            assert caught.value.key == field.name


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", ["visa socket", "url", "visa serial", "port name"])
def test_every_form_of_address(bench, model, form):
    serial = form in ("visa serial", "port name")
    if serial and sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    address = bench.tank().serve(model, transport="pty" if serial else "tcp").address
    if form == "url":
        address = f"socket://127.0.0.1:{address.split('::')[2]}"
    elif form == "port name":
        address = address.removeprefix("ASRL").removesuffix("::INSTR")
    with bench.connect(model, address) as instrument:
        assert any(word in instrument.identity for word in ("Grbl", "DPR300", "DSO-X", "MicroPulse", "MSO5"))
    instrument.close()


@pytest.mark.parametrize("model", MODELS)
def test_bad_addresses(bench, tmp_path, model):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for address in (
            f"TCPIP0::127.0.0.1::{unused.getsockname()[1]}::SOCKET",
            str(tmp_path / "tty"),
            "A::B",
        ):
            with pytest.raises(Disconnected, match="check"):
                bench.connect(model, address)
    for address in ("", "socket://127.0.0.1", "socket://127.0.0.1:99999"):
        with pytest.raises(SettingError, match="address"):
            bench.connect(model, address)


@pytest.mark.parametrize("model", SCOPES)
def test_a_visa_resource_that_carries_whole_messages(bench, monkeypatch, model):
    client = bench.enter_context(Client(bench.tank().serve(model)))

    def read_raw():
        head = b""
        while not head.endswith((b"#", b"\n")):
            head += client.file.read(1)
        if head.endswith(b"\n"):
            return head
        digits = client.file.read(1)
        size = client.file.read(int(digits))
        return head + digits + size + client.file.read(int(size) + 1)

    resource = SimpleNamespace(write_raw=client.send, read_raw=read_raw, close=client.close)
    manager = SimpleNamespace(open_resource=lambda *arguments, **options: resource)
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda library: manager)
    scope = bench.connect(model, "USB0::1::2::MOCK::INSTR")
    assert scope.configure(WINDOW).samples == scope.acquire().size == scope.acquire().size


def session(instrument):
    with instrument:
        if isinstance(instrument, drivers.Axes):
            instrument.home()
            return [instrument.move_to({"X": x}) for x in (0.01, 0.02)]
        if isinstance(instrument, Pulser):
            return [instrument.configure(drivers.PulserSettings(gain=gain)) for gain in (4, 6)]
        array = isinstance(instrument, drivers.ArraySystem)
        window = frame_settings(together(2), duration=2e-6) if array else WINDOW
        return [instrument.configure(window), np.array([instrument.acquire() for _ in range(2)]).tolist()]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["drop", "unplug"])
def test_a_transcript_repeats_the_run_with_its_timeouts_and_failures(bench, tmp_path, model, kind):
    def run(address, record=None):
        instrument = bench.connect(model, address, record, timeout=0.2)
        if record:
            simulator.inject(Fault(kind, after=8))
        try:
            return session(instrument)
        except InstrumentError as error:
            return repr(error)

    simulator, path = bench.tank().serve(model), tmp_path / "wire.jsonl"
    live = run(simulator, path)
    assert simulator.struck and isinstance(live, str) == (kind == "unplug")
    simulator.close()
    assert run(f"playback:{path}") == live
    header = json.loads(path.read_text().splitlines()[0])
    assert (header["version"], header["model"], header["options"]["timeout"]) == (1, model, 0.2)


def test_transcripts_are_never_overwritten_and_bad_ones_are_explained(bench, tmp_path):
    simulator, path = bench.tank().serve("dpr300"), tmp_path / "wire.jsonl"
    expected = session(bench.connect("dpr300", simulator, path))
    text = path.read_text()
    with pytest.raises(SettingError, match="new file"):
        bench.connect("dpr300", simulator, path)
    with pytest.raises(Disconnected, match=r"the driver sent .* where line \d+ of the transcript"):
        bench.connect("dpr300", f"playback:{path}").set_enabled(True)
    path.write_bytes(("\ufeff" + text + "\n").replace("\n", "\r\n").encode())
    assert session(bench.connect("dpr300", f"playback:{path}")) == expected
    lines = text.splitlines(keepends=True)
    for damaged, message in [
        ("", "not an echotank transcript"),
        ("[1]", "not an echotank transcript"),
        (text.replace('"version": 1', '"version": 2'), "of version 1"),
        ("".join(lines[:5]), "has ended"),
        ("".join(lines[:5]) + lines[5][:12], "line 6 of the transcript is damaged"),
    ]:
        path.write_text(damaged)
        with pytest.raises(Disconnected, match=message):
            bench.connect("dpr300", f"playback:{path}")
