"""A vendor's C library behind a transport, so that its calls can be simulated, recorded and played back.

Each call is one line of JSON, and so is its reply. Bytes are in Base64.

    {"call": NAME, "arguments": [...], "fills": [KEY, ...]}
    {"result": NUMBER, "written": [BYTES, ...], "filled": [BYTES, ...]}    or    {"error": TEXT}

An argument is a number, null, {"bytes": BYTES} or {"size": N} for memory of zeros. Memory with "written":
true comes back in the reply. Memory with "key" is kept, and comes back from each call that fills that key.
"""

import base64
import ctypes
import ctypes.util
import functools
import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import PurePath
from typing import Any, Literal, NamedTuple

from .._errors import InstrumentError, ProtocolError
from .link import Link
from .transport import Transport

CType = type[Any]


@dataclass(frozen=True)
class Pointer:
    """An argument of a C function that points to memory.

    Attributes:
        to: The `ctypes` type of one item.
        count: The number of items, or a function of all the call's arguments that gives it.
        use: "out" if the library only writes the memory, "in" if it only reads it, or "both".
        kept: For a buffer that the library keeps, and fills in a later call: a function of the arguments that
            gives it a key, such as (channel, segment). A later buffer with the same key replaces it.
    """

    to: CType
    count: int | Callable[..., int] = 1
    _: KW_ONLY
    use: Literal["out", "in", "both"] = "out"
    kept: Callable[..., object] | None = None


@dataclass(frozen=True)
class Function:
    """The signature of a C function.

    Attributes:
        result: A `ctypes` number type, or None for void.
        arguments: For each, a `ctypes` number type, `c_char_p` for text that is only read, or a `Pointer`.
            A `c_void_p`, such as a callback, must be null unless it is a handle that the library gave.
        fills: A function of the arguments that gives the keys of the kept buffers which the call fills.
    """

    result: CType | None
    arguments: Sequence[CType | Pointer] = ()
    fills: Callable[..., Iterable[object]] | None = None


@dataclass(frozen=True, kw_only=True)
class Library:
    """A connection through a vendor's C library. The address is "usb", or the path of the library's file.

    Attributes:
        names: The library's name without "lib" or a suffix. Of several, those that are installed are used.
        functions: The functions that the driver calls, by their C names.
        advice: What to install if none of `names` is found.
        stdcall: Whether it has that calling convention on 32-bit Windows.
    """

    names: Sequence[str]
    functions: Mapping[str, Function]
    advice: str
    stdcall: bool = False


class _Memory(NamedTuple):
    address: int
    size: int


class _Callable:
    """Stands in for a function of `ctypes`, `errcheck` included. Its types are those that were declared."""

    errcheck: Callable[[Any, Any, tuple[Any, ...]], Any] | None = None

    def __init__(self, function: Function, call: Callable[[Sequence[Any]], Any]) -> None:
        self._call = call
        self._given: list[Sequence[Any]] = []
        # By way of C, so that byref(), arrays and enumerations arrive as plain numbers and addresses.
        self._flatten = ctypes.CFUNCTYPE(None, *_c_types(function))(lambda *each: self._given.append(each))

    def __call__(self, *arguments: Any) -> Any:
        self._flatten(*arguments)
        result = self._call(self._given.pop())
        return result if self.errcheck is None else self.errcheck(result, self, arguments)


class Calls:
    """The functions of a `Library`, as attributes that take what a `ctypes.CDLL`'s functions take.

    They raise `Cancelled`, `Disconnected` or `InstrumentTimeout` as a link does. As in C, the caller keeps
    a kept buffer alive until it has been filled.

    Args:
        link: A link that was opened for `library`.
        library: The description of the functions.
    """

    def __init__(self, link: Link, library: Library) -> None:
        self._link = link
        self._library = library
        self._kept: dict[str, _Memory] = {}  # each kept buffer, by its key
        self._owed = 0  # replies not yet read, after a call was cancelled or timed out

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name not in self._library.functions:
            raise AttributeError(f"{name} is not among the library's declared functions")
        function = self._library.functions[name]
        call = _Callable(function, functools.partial(self._call, name, function))
        setattr(self, name, call)
        return call

    def _call(self, name: str, function: Function, values: Sequence[Any]) -> Any:
        arguments: list[Any] = []
        written: list[_Memory] = []
        kept: dict[str, _Memory] = {}
        for kind, value in zip(function.arguments, values, strict=True):
            if not isinstance(kind, Pointer) or value is None:
                arguments.append({"bytes": _text(value)} if isinstance(value, bytes) else value)
                continue
            count = kind.count(*values) if callable(kind.count) else kind.count
            size = max(count, 0) * ctypes.sizeof(kind.to)
            memory: dict[str, Any] = (
                {"size": size} if kind.use == "out" else {"bytes": _text(ctypes.string_at(value, size))}
            )
            if kind.kept is not None:
                memory["key"] = str(kind.kept(*values))
                kept[memory["key"]] = _Memory(value, size)
            elif kind.use != "in":
                memory["written"] = True
                written.append(_Memory(value, size))
            arguments.append(memory)
        keys = map(str, function.fills(*values)) if function.fills else ()
        fills = [key for key in keys if key in self._kept]
        request = {"call": name, "arguments": arguments, "fills": fills}
        self._link.write(_line(request))
        self._kept |= kept
        return self._receive(name, [*written, *(self._kept[key] for key in fills)])

    def _receive(self, name: str, places: Sequence[_Memory]) -> Any:
        """The result of the last call, once what it wrote has been copied to `places`."""
        self._owed += 1
        while self._owed:
            line = self._link.read_until(b"\n")
            self._owed -= 1
        try:
            reply = json.loads(line)
            if "error" in reply:
                raise InstrumentError(f"{self._link.name}: the call of {name} failed: {reply['error']}")
            blocks = [base64.b64decode(text) for text in (*reply["written"], *reply["filled"])]
            if [len(block) for block in blocks] != [place.size for place in places]:
                raise ValueError("its sizes are not those of the buffers")
        except (ValueError, KeyError, TypeError) as error:
            raise ProtocolError(f"{self._link.name} gave an unreadable result for {name}: {error}") from error
        for place, block in zip(places, blocks, strict=True):
            ctypes.memmove(place.address, block, place.size)
        return reply["result"]


class Installed(Transport):
    """Makes the calls in the real library, on memory of its own. Raises `OSError` if it is not installed."""

    def __init__(self, address: str, library: Library) -> None:
        self._functions = library.functions
        self._files = _load(address, library)
        self._kept: dict[str, ctypes.Array[ctypes.c_char]] = {}
        self._replies = b""

    def write(self, data: bytes) -> None:
        try:
            reply = self._call(**json.loads(data))
        except (AttributeError, OSError) as error:  # Windows reports a crash within the call as an OSError
            reply = {"error": str(error)}
        self._replies += _line(reply)

    def read(self, size: int | None) -> bytes:
        replies, self._replies = self._replies, b""
        return replies

    def close(self) -> None:
        """The library stays loaded; the driver has closed its unit."""

    def _call(self, call: str, arguments: list[Any], fills: list[str]) -> dict[str, Any]:
        found = [getattr(file, call) for file in self._files if hasattr(file, call)]
        if not found:
            raise AttributeError("the installed library lacks it; install a newer one")
        function = found[0]
        function.restype = self._functions[call].result
        function.argtypes = _c_types(self._functions[call])
        values = list(arguments)
        written = []
        replaced = []  # the library may use these until the call returns
        for index, memory in enumerate(arguments):
            if isinstance(memory, dict):
                data = base64.b64decode(memory["bytes"]) if "bytes" in memory else bytes(memory["size"])
                values[index] = data
                if function.argtypes[index] is not ctypes.c_char_p:
                    values[index] = ctypes.create_string_buffer(data, len(data))
                if "key" in memory:
                    replaced.append(self._kept.get(memory["key"]))
                    self._kept[memory["key"]] = values[index]
                if "written" in memory:
                    written.append(values[index])
        return {
            "result": function(*values),
            "written": [_text(buffer.raw) for buffer in written],
            "filled": [_text(self._kept[key].raw) for key in fills],
        }


def _load(address: str, library: Library) -> list[ctypes.CDLL]:
    loader = ctypes.CDLL
    if sys.platform == "win32" and library.stdcall:
        loader = ctypes.WinDLL
    if address.strip().lower() != "usb":
        if not PurePath(address).suffix:
            raise ValueError('it is neither "usb" nor the path of a library file')
        return [loader(address)]
    paths = [path for name in library.names if (path := ctypes.util.find_library(name))]
    if not paths:
        raise OSError(f"the library {' or '.join(library.names)} is not installed; {library.advice}")
    return [loader(path) for path in paths]


def _c_types(function: Function) -> list[CType]:
    return [ctypes.c_void_p if isinstance(kind, Pointer) else kind for kind in function.arguments]


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _line(message: Mapping[str, Any]) -> bytes:
    return json.dumps(message).encode() + b"\n"
