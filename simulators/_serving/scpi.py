"""The grammar of SCPI: short and long keywords, joined commands, settings and the error queue."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from .._tank.state import Tank
from .simulator import Simulator


class ScpiError(Exception):
    """Raised with a code and a text, which go to the error queue."""


class Unanswered(ScpiError):
    """An error after which nothing of its message is answered."""


def short(keyword: str) -> str:
    """The short form of a keyword written like "CHANnel1"."""
    return re.sub("[a-z]", "", keyword)


@lru_cache(maxsize=1024)
def _grammar(header: str) -> re.Pattern[str]:
    """What a header written like ":TRIGger[:EDGE]:LEVel" matches, in capitals."""
    escaped = header.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", lambda tail: f"(?:{tail[0].upper()})?", escaped))


@lru_cache(maxsize=64)
def _split(message: str) -> tuple[tuple[str, str], ...]:
    """Headers from the root, with their arguments. One without a colon goes on from the one before."""
    commands, path = [], ":"
    for text in filter(str.strip, message.split(";")):
        header, *argument = text.split(None, 1)
        if not header.startswith("*"):
            header = header if header.startswith(":") else path + header
            path = header[: header.rindex(":") + 1]
        commands.append((header.upper(), "".join(argument).strip()))
    return tuple(commands)


class Setting(NamedTuple):
    """A value that is set by its header and read by the header with "?"."""

    default: Any
    parse: Callable[[str], Any]


def choice(*keywords: str) -> Setting:
    """One of some keywords, held in short form. The first is the default."""

    def parse(text: str) -> str:
        for keyword in keywords:
            if _grammar(keyword).fullmatch(text.upper()):
                return short(keyword)
        raise ScpiError(-224, "Illegal parameter value")

    return Setting(short(keywords[0]), parse)


def switch(default: int) -> Setting:
    """On or off, held as 1 or 0. It takes back its own answers, which have a sign."""
    words = choice("0", "OFF", "1", "ON")
    return Setting(default, lambda text: int(words.parse(text.removeprefix("+")) in ("1", "ON")))


def ranged(default: float, lowest: float, highest: float, digits: int = 15) -> Setting:
    """A number of the default's type, silently rounded to some significant `digits`."""

    def parse(text: str) -> float:
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
            raise ScpiError(-104, "Data type error")
        if not lowest <= float(text) <= highest:
            raise ScpiError(-222, "Data out of range")
        return type(default)(float(f"{float(text):.{digits - 1}e}"))

    return Setting(default, parse)


def show(value: Any) -> str:
    """A value as it appears in a reply."""
    return f"{value:+.9E}" if isinstance(value, float) else f"{value:+d}" if isinstance(value, int) else value


class ScpiSimulator(Simulator):
    """Subclasses fill `_settings` and `_commands`, both by header. A command gets its argument as text."""

    def __init__(self, tank: Tank) -> None:
        super().__init__(tank)
        self._settings: dict[str, Setting] = {}
        self._commands: dict[str, Callable[[str], Any]] = {
            "*RST": lambda _: self._reset(),
            "*CLS": lambda _: self._errors.clear(),
            "*OPC?": lambda _: "1",
        }
        self._resolved: dict[str, str] = {}
        self._errors: deque[tuple[int, str]] = deque()
        self._input = b""
        self._queue: deque[tuple[str, str] | None] = deque()  # None ends a message
        self._answers: list[bytes] = []
        self._terminated = True

    def panel(self, commands: str) -> None:
        """Change settings behind the client's back, as at the front panel, by giving their commands."""
        with self._tank._lock:
            for header, argument in _split(commands):
                try:
                    self._execute(header, argument)
                except ScpiError as error:
                    raise ValueError(f"{header} {argument}: {error.args[1]}") from None
        self._port.wake()

    def device_clear(self) -> None:
        """Free a blocked parser and drop unread input and output, as USB, GPIB, VXI-11 and HiSLIP can."""
        with self._tank._lock:
            self._clear_device()
            self._inbox.clear()
            self._outbox.clear()
        self._port.wake()

    def setting(self, header: str) -> Any:
        """The present value of a setting, such as ":TIM:RANG"."""
        with self._tank._lock:
            try:
                return self._values[self._resolve(header.upper())]
            except (ScpiError, KeyError):
                raise ValueError(f"{header} is not a setting of this instrument") from None

    def _reset(self) -> None:
        self._values = {header: setting.default for header, setting in self._settings.items()}

    def _blocked(self) -> bool:
        """Whether a command under way holds back the ones behind it."""
        return False

    def _power_up(self) -> None:
        self._errors.clear()
        self._clear_device()
        self._reset()

    def _client_arrived(self) -> None:
        self._clear_device()

    def _clear_device(self) -> None:
        self._input = b""
        self._answers = []
        self._queue.clear()

    def _receive(self, data: bytes) -> None:
        *messages, rest = (self._input + data).split(b"\n")
        self._input = rest[:65536]
        for message in messages:
            self._queue.extend([*_split(message.decode("latin-1")), None])

    def _advance(self) -> float:
        while self._queue and not self._blocked():
            if (command := self._queue.popleft()) is None:
                if self._answers:
                    self._send(b";".join(self._answers) + b"\n" * self._terminated)
                self._answers, self._terminated = [], True
                continue
            try:
                answer = self._execute(*command)
            except ScpiError as error:
                if len(self._errors) < 30:
                    self._errors.append(error.args if len(self._errors) < 29 else (-350, "Queue overflow"))
                if isinstance(error, Unanswered):
                    self._answers = []
                    while self._queue[0] is not None:
                        self._queue.popleft()
            else:
                if command[0].endswith("?"):
                    self._terminated |= not isinstance(answer, bytes)  # only a block can end a reply bare
                    self._answers.append(answer if isinstance(answer, bytes) else show(answer).encode())
        return math.inf

    def _resolve(self, header: str) -> str:
        if header not in self._resolved:
            for known in (*self._commands, *self._settings, *(f"{name}?" for name in self._settings)):
                if _grammar(known).fullmatch(header):
                    self._resolved[header] = known
                    break
            else:
                raise ScpiError(-113, "Undefined header")
        return self._resolved[header]

    def _execute(self, header: str, argument: str) -> Any:
        known = self._resolve(header)
        if known in self._commands:
            return self._commands[known](argument)
        if known.endswith("?"):
            return self._values[known[:-1]]
        self._values[known] = self._settings[known].parse(argument)
        return None
