"""The driver's and the simulator's idea of the C libraries, against pycosdk's and against literal values."""

import base64
import ctypes
import json
import struct

import numpy as np
import pytest

from echotank.drivers import DigitizerSettings
from echotank.drivers._digitizers.picoscope import library, unit
from echotank.drivers._io.library import Calls, Pointer
from echotank.drivers._io.link import Link
from echotank.drivers._io.transport import Port, open_transport
from echotank.simulators._instruments.digitizers import picoscope_models
from support.wire import until

pycosdk = pytest.importorskip("pycosdk")


@pytest.mark.parametrize("family", library.FAMILIES)
def test_every_signature_is_the_one_that_pycosdk_binds(family):
    declared = library.library()
    calls = Calls(None, declared)
    library.wrapper(family, calls)
    names = [name for name in declared.functions if name.startswith(family)]
    assert len(names) >= 18
    for name in names:
        for ours, theirs in zip(
            declared.functions[name].arguments, getattr(calls, name).argtypes, strict=True
        ):
            if isinstance(ours, Pointer) and issubclass(theirs, ctypes._Pointer):
                assert ctypes.sizeof(ours.to) == ctypes.sizeof(theirs._type_), name
            elif isinstance(ours, Pointer) or ours is ctypes.c_void_p:
                assert issubclass(theirs, ctypes.c_void_p | ctypes.c_char_p | ctypes._CFuncPtr), name
            else:
                assert ctypes.sizeof(ours) == ctypes.sizeof(theirs), name
                assert (ours is ctypes.c_float) == (theirs is ctypes.c_float), name


def test_every_status_has_the_vendors_value():
    for status in (*unit.Status, *picoscope_models.Status):
        assert pycosdk.PICO_STATUS[f"PICO_{status.name}"] == status.value


@pytest.mark.parametrize(
    ("variant", "bits", "nanoseconds"),
    [
        ("2208B", 8, [1, 2, 4, 8, 16, 24]),
        ("2206B", 8, [2, 4, 8, 16, 32, 48]),
        ("3205MSO", 8, [2, 4, 8, 16, 24, 32]),
        ("5444D", 12, [None, 2, 4, 8, 16, 32]),
        ("5444D", 15, [None, None, None, 8, 16, 24]),
        ("5444D", 16, [None, None, None, None, 16, 32]),
        ("4824", 12, [12.5, 25, 37.5, 50, 62.5, 75]),
        ("4444", 12, [2.5, 5, 10, 20, 40, 60]),
    ],
)
def test_the_simulated_time_bases(variant, bits, nanoseconds):
    assert [picoscope_models.VARIANTS[variant].timebase(n, bits, 0) for n in range(6)] == nanoseconds


@pytest.mark.parametrize(
    ("variant", "trigger", "source", "threshold", "oversample"),
    [("5444D", "external", 4, 6553, []), ("2208B", "channel2", 1, 6502, [0])],
)
def test_the_literal_arguments_of_a_capture(
    bench, monkeypatch, variant, trigger, source, threshold, oversample
):
    simulator = bench.tank().serve("picoscope", variant=variant, trigger=trigger)
    seen, reply = {}, simulator._reply_to

    def listen(line):
        call = json.loads(line)
        seen[call["call"][7:]] = call["arguments"][1:]
        return reply(line)

    monkeypatch.setattr(simulator, "_reply_to", listen)
    scope = bench.connect("picoscope", simulator, trigger=trigger, oversampling=1)
    scope.configure(DigitizerSettings(delay=40e-6, duration=8e-6, rate=125e6, range=0.5, averages=4))
    scope.acquire()
    assert seen["SetChannel"] == ([0, 1, 1, 5, 0.0] if source == 4 else [1, 1, 1, 8, 0.0])
    assert seen["SetSimpleTrigger"] == [1, source, threshold, 2, 5000, 0]
    assert seen["RunBlock"] == [0, 1000, 3, *oversample, {"size": 4, "written": True}, 0, None, None]
    count, *rest, overflows = seen["GetValuesBulk"]
    assert base64.b64decode(count["bytes"]) == struct.pack("<I", 1000)
    assert (rest, overflows["size"]) == ([0, 3, 1, 0], 8)


def test_the_simulator_refuses_a_careless_client_of_pycosdk(bench):
    address = bench.tank().serve("picoscope", adapter=False).address
    link = Link(open_transport(address, Port(timeout=20)), "it", 20, bool)
    bench.callback(link.close)
    sdk = library.wrapper("ps5000a", Calls(link, library.library(lambda: [0])))

    def refusal(function, *arguments):
        with pytest.raises(pycosdk.StatusException) as caught:
            function(handle, *arguments)
        return caught.value.status

    handle, status = sdk.ps5000aOpenUnit(None, 0)
    assert status == refusal(sdk.ps5000aMaximumValue) == 0x11A
    sdk.ps5000aChangePowerSource(handle, status)
    assert refusal(sdk.ps5000aSetChannel, 2, True, 1, 6, 0) == 0x122
    assert refusal(sdk.ps5000aSetChannel, 0, True, 1, 11, 0) == 0x0F
    assert refusal(sdk.ps5000aSetDeviceResolution, 4) == 0x121  # A and B start enabled
    assert refusal(sdk.ps5000aGetTimebase2, 0, 100, 0) == 0x0E
    assert refusal(sdk.ps5000aGetTimebase2, 3, 2**30, 0) == 0x1D
    assert refusal(sdk.ps5000aMemorySegments, 10**6) == 0x1E
    assert refusal(sdk.ps5000aGetValuesBulk, 100, 0, 0, 1, 0) == 0x25
    sdk.ps5000aSetSimpleTrigger(handle, True, 4, 6553, 2, 0, 0)
    sdk.ps5000aMemorySegments(handle, 2)
    sdk.ps5000aSetNoOfCaptures(handle, 2)
    sdk.ps5000aRunBlock(handle, 0, 100, 3, 0, None)
    until(lambda: sdk.ps5000aIsReady(handle))
    assert refusal(sdk.ps5000aGetValuesBulk, 100, 0, 1, 1, 0) == 0x46
    first, second = sdk.ps5000aGetTriggerInfoBulk(handle, 0, 1)
    assert (int(first.status), int(second.status), second.segmentIndex) == (0x01000000, 0, 1)
    assert (second.timeStampCounter - first.timeStampCounter) % 2**48 == 125_000
    sdk.ps5000aSetDataBuffer(handle, 0, np.zeros(100, np.int16), 100, 0, 0)
    sdk.ps5000aSetChannel(handle, 0, True, 1, 6, 0)
    assert refusal(sdk.ps5000aGetValues, 0, 100, 1, 0, 0) == 0x25  # a changed setting loses the data
