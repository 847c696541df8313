"""A driver over C calls: against a real library, a simulated one, and a transcript."""

import ctypes.util
import sys
from ctypes import byref, c_char, c_char_p, c_double, c_int, c_int16, c_long, c_size_t

import numpy as np
import pytest

from echotank import drivers
from echotank.drivers._io.library import Installed
from echotank.drivers.toolkit import Calls, Function, Library, Link, Pointer

BLOCK = Pointer(c_int16, lambda to, source, size: size // 2)
SYSTEM = Library(
    names=["absent-library", *(["ucrtbase"] if sys.platform == "win32" else ["c", "m"])],
    advice="",
    functions={
        "atol": Function(c_long, [c_char_p]),
        "modf": Function(c_double, [c_double, Pointer(c_double)]),
        "memcpy": Function(None, [BLOCK, Pointer(c_int16, BLOCK.count, use="in"), c_size_t]),
        "memset": Function(None, [Pointer(c_char, 4, kept=lambda *_: "kept"), c_int, c_size_t]),
        "abs": Function(c_int, [c_int], fills=lambda number: ["kept", "never given"]),
        "no_such_function": Function(None),
    },
)


def test_numbers_text_and_memory_reach_the_systems_c_library():
    address = "usb" if any(map(ctypes.util.find_library, SYSTEM.names)) else "ucrtbase.dll"
    calls = Calls(Link(Installed(address, SYSTEM), "C", 1.0, bool), SYSTEM)
    assert calls.atol(b"-42") == -42
    calls.atol.errcheck = lambda result, function, arguments: (result, arguments)
    assert calls.atol(b"7") == (7, (b"7",))
    whole = c_double()
    assert (calls.modf(2.25, byref(whole)), whole.value) == (0.25, 2.0)
    source, copy = np.int16([1, -2, 3]), np.zeros(3, np.int16)
    calls.memcpy(copy.ctypes.data, source.ctypes.data, 4)
    assert copy.tolist() == [1, -2, 0]
    kept = (c_char * 4)()
    calls.memset(kept, ord("A"), 3)
    assert (calls.abs(-1), kept.raw) == (1, b"AAA\0")
    with pytest.raises(drivers.InstrumentError, match="no_such_function failed: the installed library lacks"):
        calls.no_such_function()
