"""Keysight InfiniiVision X-Series oscilloscopes as digitizers."""

import numpy as np
from numpy.typing import NDArray

from .._errors import ProtocolError
from .._io.scpi import number
from .._io.wired import agreed
from .._roles.digitizer import DigitizerSettings
from .scope import stopped
from .scope_batch import BatchingScope
from .scope_input import Input, Preamble, changed

_MIDDLE = 32768
RUNNING = 8
STATE = ":AER?;:OPER:COND?;:TER?"


def parse_preamble(text: str, width: int = 2) -> Preamble:
    """Sample i is at xorigin + (i - xreference) * xincrement, and likewise for volts.

    A sample of `width` 1 is the high byte of a word, and the result is for those words.
    """
    fields = [number(field) for field in text.split(",")]
    if len(fields) != 10 or fields[:2] != [width - 1, 0] or min(fields[2], fields[4], fields[7]) <= 0:
        raise ProtocolError(
            f"the scope's record is not the plain {8 * width}-bit one that was set up ({text}); was it reset?"
        )
    _, _, points, _, interval, origin, index, scale, offset, code = fields
    if width == 1:
        scale /= 256
        code *= 256
    return Preamble(
        int(points), interval, origin - index * interval, scale, offset + (_MIDDLE - code) * scale
    )


def signed(words: NDArray[np.uint16]) -> NDArray[np.int16]:
    """The scope's unsigned words as signed codes."""
    if not words.all():
        raise ProtocolError("the scope's record has holes with no data; bring the window nearer the trigger")
    return (words ^ np.uint16(_MIDDLE)).view(np.int16)


class InfiniiVision(BatchingScope):
    """The scope chooses its own sample rate, and its screen is made as wide as the window."""

    _NAME = "the InfiniiVision scope"
    _CLIP = (0x0100 - _MIDDLE, 0xFF00 - _MIDDLE)  # an 8-bit converter's ends; 0x0001 and 0xFFFF lie beyond
    _STOP = ":STOP"
    _SOURCE = ":WAV:SOUR CHAN{}"
    _IDENTITY = (r"(keysight|agilent)[^,]*,\s*(DSO|MSO|EDU)-?X", "an InfiniiVision X-Series scope")
    _INPUTS = r"X ?\d{3}([24])"

    def _connect(self) -> None:
        super()._connect()
        (condition,) = self._attempt(lambda: agreed(lambda: self._numbers(":OPER:COND?")))
        self._was_running = bool(int(condition) & RUNNING)

    def _restore(self) -> None:
        if self._found:
            commands = [f"{header} {value}" for header, value in self._found.items()]
            message = ";".join([":STOP", *commands, "*OPC?", ":RUN" if self._was_running else ":STOP"])
            self._attempt(lambda: self._scpi.query(message))

    def _error_after(self, commands: str) -> str | None:
        reply = self._scpi.query(f"*CLS;:STOP;{commands};:SYST:ERR?")
        return reply if number(reply.split(",")[0]) else None

    def _prepare(self) -> None:
        options = self._options
        for each, key in self._recorded.items():
            name = f"CHAN{each}"
            self._apply(key, {f":{name}:DISP": "1", f":{name}:PROB": "1", ":WAV:SOUR": name})
        source = "EXT" if options.trigger == "external" else f"CHAN{options.trigger[-1]}"
        slope = "POS" if options.trigger_slope == "rising" else "NEG"
        self._apply(
            "trigger",
            {":TRIG:MODE": "EDGE", ":TRIG:SOUR": source, ":TRIG:EDGE:SLOP": slope, ":TRIG:SWE": "NORM"},
        )
        self._apply("trigger_level", {":TRIG:EDGE:LEV": f"{options.trigger_level:.6E}"})
        self._apply("model", {":ACQ:MODE": "RTIM", ":ACQ:TYPE": "NORM"})
        self._apply("model", {":TIM:MODE": "MAIN", ":TIM:REF": "CENT"})
        self._apply("model", {":WAV:FORM": "WORD", ":WAV:BYT": "LSBF", ":WAV:UNS": "1"})
        self._apply("model", {":WAV:POIN:MODE": "RAW"})

    def _knobs(self) -> list[str]:
        trigger = [f":TRIG:{key}" for key in ("MODE", "SOUR", "EDGE:SLOP", "EDGE:LEV")]
        keys = ("COUP", "IMP", "BWL", "INV")
        return trigger + [f":CHAN{source}:{key}" for source in self._recorded for key in keys]

    def _vertical(self, source: int, volts: float) -> dict[str, str]:
        return {f":CHAN{source}:RANG": f"{volts:.6E}", f":CHAN{source}:OFFS": "0"}

    def _frame(self, settings: DigitizerSettings, seconds: float) -> None:
        self._apply("duration", {":TIM:RANG": f"{seconds:.6E}"})
        self._apply("delay", {":TIM:POS": f"{settings.delay + settings.duration / 2:.9E}"})

    def _preamble(self, source: int) -> Preamble:
        """The count of points is only set here: with empty memory, a query about it gets no reply."""
        return parse_preamble(self._scpi.query(f"{self._choosing(source)}:WAV:POIN MAX;:WAV:PRE?"))

    def _capture(self, *, force: bool) -> None:
        # The first two readings clear the latches that an earlier shot left set.
        plain = ":ACQ:MODE RTIM;:WAV:FORM WORD;" if self._batch else ""
        armed, condition, triggered = self._numbers(f":STOP;{plain}*OPC?;:AER?;:TER?;:SING;{STATE}")[3:]
        with self._capture_time.polls(forced=force) as polls:
            while not armed or condition & RUNNING:
                next(polls)
                forcing = ":TRIG:FORC;" if force and armed else ""
                now_armed, condition, now_triggered = self._numbers(forcing + STATE)
                armed, triggered = armed or now_armed, triggered or now_triggered
        if not (triggered or force):
            raise stopped()

    def _holds_capture(self) -> bool:
        armed, condition, triggered = self._numbers(STATE)
        return not (armed or triggered or condition & RUNNING)

    def _fetch(self, source: Input) -> NDArray[np.int16]:
        span = source.window.span
        preamble = parse_preamble(self._scpi.query(f"{self._choosing(source.number)}:WAV:PRE?"))
        if not preamble.matches(source.preamble):
            raise changed()
        words = np.frombuffer(self._scpi.block(":WAV:DATA?", 2 * preamble.points), "<u2")
        # Outside the span there may be holes, so its first code stands in for what lies before it.
        codes = np.pad(signed(words[span]), (span.start, 0), "edge")
        return source.aligned(codes, preamble.origin)
