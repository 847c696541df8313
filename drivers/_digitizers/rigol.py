"""Rigol oscilloscopes of the DS1000Z, MSO5000 and DHO families, as digitizers."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._errors import ProtocolError
from .._io.dialogue import Dialogue, amount
from .dialect import NO_SEGMENTS, Dialect, Frames, time_step
from .dialect_scope import DialectScope
from .scope_input import Preamble

_STATES = ("TD", "WAIT", "RUN", "AUTO", "STOP")
_RAW = 2  # the preamble's code for the mode
_DS1000Z = r"(?:DS|MSO)1\d\d\dZ"
_WITH_EXTERNAL = r"DS1\d\d2Z|DHO8\d2|DHO[14]\d\d\d"


class _Rigol(Dialect):
    DEPTH = ":ACQ:MDEP"
    SCALE = ":CHAN{}:SCAL"
    STOP = ":STOP"
    CHOSEN = (":WAV:MODE", ":WAV:SOUR")

    def __init__(self, talk: Dialogue, model: str) -> None:
        super().__init__(talk)
        self._words = model.startswith(("DHO", "MHO"))
        self.depths = ("1000", "10000", "100000")
        if self._words:
            self.codes_per_division = 7500
        elif re.match(_DS1000Z, model):
            self.divisions = 12
            self.depths = ("3000", "6000", "12000", "30000", "60000", "120000")
        self.has_external = bool(re.match(_WITH_EXTERNAL, model))
        self.limitations = (NO_SEGMENTS,)
        if not self.has_external:
            self.limitations += ("it has no external trigger, so the pulser's sync takes an input",)
        self._source: int | None = None  # the input whose span has been chosen

    def begin(self) -> list[str]:
        sweep = self._talk.setting(":TRIG:SWE")
        return [f":TRIG:SWE {sweep}", self.STOP if self.has_finished() else ":RUN"]

    def run(self) -> None:
        self._talk.send(":TRIG:SWE AUTO", ":RUN")

    def general(self) -> dict[str, str]:
        return {":ACQ:TYPE": "NORM", ":TIM:MODE": "MAIN", ":WAV:FORM": "WORD" if self._words else "BYTE"}

    def channel(self, source: int) -> dict[str, str]:
        values = {"DISP": "1", "PROB": "1", "VERN": "1", "OFFS": "0"}
        return {f":CHAN{source}:{key}": value for key, value in values.items()}

    def edge(self, source: int | None, *, rising: bool) -> dict[str, str]:
        return {
            ":TRIG:MODE": "EDGE",
            ":TRIG:EDGE:SOUR": f"CHAN{source}" if source else "EXT",
            ":TRIG:EDGE:SLOP": "POS" if rising else "NEG",
        }

    def level(self, source: int | None) -> str:
        return ":TRIG:EDGE:LEV"

    def screen(self, start: float, end: float) -> tuple[float, dict[str, str]]:
        step = time_step((end - start) / self.divisions)
        values = {":TIM:MAIN:SCAL": f"{step:.2E}", ":TIM:MAIN:OFFS": f"{(start + end) / 2:.6E}"}
        return step * self.divisions, values

    def knobs(self, source: int) -> list[str]:
        return [*(f":CHAN{source}:{key}" for key in ("COUP", "BWL", "INV")), ":ACQ:TYPE"]

    def choose(self, span: slice, frames: int) -> bool:
        """A DHO learns of a new depth only on coming back to the raw mode."""
        self._talk.send(self.STOP, ":WAV:MODE NORM", ":WAV:MODE RAW")
        self._source = None
        return super().choose(span, frames)

    def arm(self) -> None:
        self._talk.send(":SING")

    def force(self) -> None:
        self._talk.send(":TFOR")

    def has_finished(self) -> bool:
        if (state := self._talk.ask(":TRIG:STAT?")) not in _STATES:
            raise ProtocolError(f"the scope gave {state[:40]!r} as the state of its trigger")
        return state == "STOP"

    def _preamble(self, source: int) -> tuple[Preamble, int] | None:
        """The form in 16-bit codes, and yreference: volts = (code - yorigin - yreference) * yincrement."""
        if source != self._source:  # the start may never pass the end
            span = f":WAV:STOP {self._span.stop}", f":WAV:STAR {self._span.start + 1}"
            self._talk.send(f":WAV:SOUR CHAN{source}", ":WAV:STAR 1", *span)
            self._source = source
        reply = self._talk.ask(":WAV:PRE?")
        fields = [amount(field) for field in reply.split(",")]
        if len(fields) != 10 or fields[:2] != [int(self._words), _RAW]:
            raise ProtocolError(f"the scope's record is not the raw one that was set up ({reply})")
        interval, origin, _, step, zero, reference = fields[4:]
        if interval <= 0 or step <= 0:
            return None
        scale = step if self._words else step / 256
        return Preamble(0, interval, origin, scale, 0.0 - zero * step), int(reference)

    def describe(self, source: int) -> Preamble:
        """The preamble's own count of points is not to be trusted."""
        if (form := self._preamble(source)) is None:
            raise ProtocolError("the scope has no record to describe")
        return replace(form[0], points=int(amount(self._talk.ask(f"{self.DEPTH}?"))))

    def read(self, source: int) -> Frames | None:
        if (form := self._preamble(source)) is None:
            return None
        preamble, reference = form
        span = self._span
        size = (span.stop - span.start) * (2 if self._words else 1)
        data = self._talk.block(":WAV:DATA?", {0: 0, size: size}.get)
        if not data:  # it was asked too soon
            return None
        codes = np.frombuffer(data, "<u2" if self._words else "u1").astype(np.int32) - reference
        codes *= 1 if self._words else 256
        return Frames(preamble, span.start, codes.clip(-32768, 32767).astype(np.int16)[None])

    def command(self, header: str, value: str) -> str:
        """A depth is answered like 1.000E+4, which is not among the forms that set one."""
        if header == self.DEPTH and value[:1].isdigit():
            value = f"{amount(value):.0f}"
        return f"{header} {value}"


class Rigol(DialectScope):
    """Each average is a capture of its own, since nothing tells how many the scope's own average holds."""

    _NAME = "the Rigol scope"
    _INPUTS = r", *[A-Z]+\d{2,3}([24])"
    _IDENTITY = (
        rf"rigol[^,]*, *({_DS1000Z}|MSO5\d\d\d|DHO\d{{3,4}}|MHO9\d+)",
        "a Rigol DS1000Z, MSO5000, DHO or MHO900",
    )

    @dataclass(frozen=True, kw_only=True)
    class Options(DialectScope.Options):
        """Few models have the `trigger` "external"."""

        trigger: Literal["external", "channel1", "channel2", "channel3", "channel4"] = "channel2"

    def _dialect_of(self, model: str) -> Dialect:
        return _Rigol(self._talk, model)
