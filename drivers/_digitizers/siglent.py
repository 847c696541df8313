"""Siglent SDS oscilloscopes, as digitizers."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .._errors import ProtocolError
from .._io.dialogue import Dialogue, amount
from .._io.wired import agreed
from .dialect import NO_COUNT, Dialect, Frames, Sequencing, time_step
from .scope_input import Preamble, changed
from .sequences import SequenceScope
from .siglent_legacy import LegacySiglent, is_stopped
from .wave_descriptor import SIZE, WaveDescriptor, parse_descriptor

_PLUS = r"SDS2\d{3}X ?(?:PLUS|\+)"
_CURRENT = rf"SDS\d{{3,4}}X ?HD|{_PLUS}|SDS[567]\d{{3}}"
_LEGACY = r"SDS[12]\d{3}X(?:-[EUC])?(?=,|$)|T3DSO1\d{3}"
_STAMP = np.dtype([("second", "<f8"), ("minute", "u1"), ("hour", "u1"), ("date", "V6")])
_DAY = 86400.0
_ROUNDING = 0.006  # numbers are answered with three digits
_MOST_STAMPS = 100_000


class _Siglent(Sequencing):
    DEPTH = ":ACQ:MDEP"
    SCALE = ":CHAN{}:SCAL"
    STOP = ":TRIG:STOP"
    CHOSEN = (":ACQ:SEQ", ":ACQ:SEQ:COUN", ":WAV:SOUR", ":WAV:STAR", ":WAV:POIN")

    limitations = (NO_COUNT,)
    codes_per_division = 7680
    depths = ("10k", "20k", "100k", "125k", "200k", "250k", "625k", "1M", "1.25M", "2M", "2.5M")

    def __init__(self, talk: Dialogue, model: str) -> None:
        super().__init__(talk)
        self._is_plus = bool(re.match(_PLUS, model))
        self.gap = 0.05 if self._is_plus else 0.005
        self._source: int | None = None
        self._origin = self._delay = 0.0  # of the first sample, and the descriptor's delay at that time
        self._before = b""  # the time of the first frame that it held before a sequence
        self._watched = 1  # the input that gave that time

    def begin(self) -> list[str]:
        self.most_points = min(self.most_points, int(amount(self._talk.setting(":WAV:MAXP"))))
        mode = self._talk.setting(":TRIG:MODE")
        return [f":TRIG:MODE {mode}", self.STOP if self.has_finished() else ":TRIG:RUN"]

    def run(self) -> None:
        self._talk.send(":TRIG:MODE AUTO", ":TRIG:RUN")

    def general(self) -> dict[str, str]:
        return {":ACQ:SEQ": "OFF", ":ACQ:TYPE": "NORM", ":WAV:WIDT": "WORD", ":WAV:INT": "1"}

    def channel(self, source: int) -> dict[str, str]:
        return {f":CHAN{source}:SWIT": "ON", f":CHAN{source}:PROB": "1", f":CHAN{source}:OFFS": "0"}

    def command(self, header: str, value: str) -> str:
        return f"{header} VAL,{value}" if header.endswith(":PROB") else f"{header} {value}"

    def edge(self, source: int | None, *, rising: bool) -> dict[str, str]:
        return {
            ":TRIG:TYPE": "EDGE",
            ":TRIG:EDGE:SOUR": f"C{source}" if source else "EX5",  # undivided, it ends below a volt
            ":TRIG:EDGE:SLOP": "RIS" if rising else "FALL",
        }

    def level(self, source: int | None) -> str:
        return ":TRIG:EDGE:LEV"

    def screen(self, start: float, end: float) -> tuple[float, dict[str, str]]:
        step = time_step((end - start) / self.divisions)
        return step * self.divisions, {":TIM:SCAL": f"{step:.2E}", ":TIM:DEL": f"{(start + end) / 2:.6E}"}

    def knobs(self, source: int) -> list[str]:
        return [*(f":CHAN{source}:{key}" for key in ("COUP", "BWL", "INV")), ":ACQ:TYPE"]

    def choose(self, span: slice, frames: int) -> bool:
        """The frames of a sequence are sent whole, which is the only way that Siglent's example shows."""
        talk = self._talk
        super().choose(span, frames)
        self._source = None
        self.run()
        talk.send(":ACQ:SEQ OFF" if frames == 1 else ":ACQ:SEQ ON")
        if frames > 1:
            talk.send(f":ACQ:SEQ:COUN {frames}")
        has_room = frames == 1 or amount(talk.setting(":ACQ:SEQ:COUN")) == frames
        self.stop()
        talk.require(":WAV:STAR", span.start if frames == 1 else 0)
        talk.send(f":WAV:POIN {span.stop - span.start if frames == 1 else 0}")
        return has_room

    def arm(self) -> None:
        self._talk.send(":TRIG:MODE SING")

    def force(self) -> None:
        self._talk.send(":TRIG:MODE FTRIG")

    def has_finished(self) -> bool:
        return is_stopped(self._talk.ask(":TRIG:STAT?"))

    def start_sequence(self, source: int) -> None:
        self.stop()
        self._before = self._first_stamp(source)
        self._watched = source
        self.arm()

    def is_ready(self) -> bool:
        """A short sequence may be over before it is seen to be ready."""
        state = self._talk.ask(":TRIG:STAT?")
        if is_stopped(state):
            return self._first_stamp(self._watched) not in (self._before, b"")
        return state in ("Ready", "Trig'd")

    def end_sequence(self, source: int) -> bool:
        self.stop()
        self._talk.ask("*OPC?")
        return self._first_stamp(source) not in (self._before, b"")

    def _first_stamp(self, source: int) -> bytes:
        self._talk.send(":WAV:SEQ 0,1")
        return agreed(lambda: self._preamble(source)[SIZE : SIZE + _STAMP.itemsize])

    def _preamble(self, source: int) -> bytes:
        """The descriptor, and in a sequence the time of each frame that would be sent."""
        if source != self._source:
            self._talk.send(f":WAV:SOUR C{source}")
            self._source = source
        sizes = range(SIZE, SIZE + _MOST_STAMPS * _STAMP.itemsize, _STAMP.itemsize)
        return self._talk.block(":WAV:PRE?", lambda size: size if size in sizes else None)

    def describe(self, source: int) -> Preamble:
        """The settings place the record, as copies of the vendor's example disagree on the descriptor."""
        if (found := _parsed(self._preamble(source))) is None:
            raise ProtocolError("the scope has no record to describe")
        queries = (":TIM:DEL?", ":TIM:SCAL?", ":ACQ:POIN?")
        delay, step, points = (amount(self._talk.ask(query)) for query in queries)
        width = step * self.divisions
        if not math.isclose(points * found.interval, width, rel_tol=_ROUNDING):
            raise ProtocolError(
                f"the scope's {points:.0f} points do not span its screen, so their times are unknown; "
                "set its memory management to Auto"
            )
        if math.isclose(abs(found.start), abs(delay), rel_tol=_ROUNDING):  # the same, with all its digits
            delay = math.copysign(found.start, delay)
        self._origin = delay - width / 2
        self._delay = found.start
        return replace(self._form(found), points=round(width / found.interval))

    def _form(self, found: WaveDescriptor) -> Preamble:
        """volts = (code * gain / codes in a division - offset) * probe."""
        per_division = found.grid_top * (256 if found.grid_top < 256 else 1)  # it may be stated for bytes
        scale = found.gain * found.probe / per_division
        origin = self._origin + found.start - self._delay
        return Preamble(found.points, found.interval, origin, scale, 0.0 - found.offset * found.probe)

    def _words(self, count: int) -> NDArray[np.int16] | None:
        sizes = {0: 0, 2 * count: 2 * count}
        if self._is_plus:  # its earlier firmware declares the samples in place of the bytes
            sizes[count] = 2 * count
        data = self._talk.block(":WAV:DATA?", sizes.get)
        return np.frombuffer(data, "<i2") if data else None

    def read(self, source: int) -> Frames | None:
        if self._frames > 1:
            return self._read_sequence(source)
        if (found := _parsed(self._preamble(source))) is None:
            return None
        codes = self._words(self._span.stop - self._span.start)
        return None if codes is None else Frames(self._form(found), self._span.start, codes[None])

    def _read_sequence(self, source: int) -> Frames | None:
        """As many frames come at a time as the scope can send."""
        rows: list[NDArray[np.int16]] = []
        forms, stamps = set(), b""
        acquired = 1
        while len(rows) < acquired:
            self._talk.send(f":WAV:SEQ 0,{len(rows) + 1}")
            data = self._preamble(source)
            found = _parsed(data)
            if found is None or found.segments < 1:
                return None
            if (codes := self._words(found.segments * found.points)) is None:
                return None
            rows.extend(codes.reshape(found.segments, -1))
            forms.add(self._form(found))
            stamps += data[SIZE:]
            acquired = found.sweeps
        if len(forms) > 1 or len(rows) != acquired:
            raise changed("sequence")
        return Frames(forms.pop(), 0, np.array(rows), None, _times(stamps, len(rows)))


def _parsed(data: bytes) -> WaveDescriptor | None:
    """None if there is no record."""
    try:
        found = parse_descriptor(data)
    except ValueError as error:
        raise ProtocolError(str(error)) from error
    if found.points < 1:
        return None
    low_byte_first = data[34:36] == b"\0\0"  # the opposite of LeCroy's flag
    positive = all(value > 0 for value in (found.interval, found.gain, found.probe, found.grid_top))
    if not (found.width == 2 and low_byte_first and positive):
        raise ProtocolError("the scope's record is not the one of words, low byte first, that was set up")
    return found


def _times(stamps: bytes, count: int) -> NDArray[np.float64] | None:
    """Seconds after the first frame, shape (count,), across a midnight too."""
    if len(stamps) != count * _STAMP.itemsize:
        return None
    parts = np.frombuffer(stamps, _STAMP)
    seconds = parts["second"] + 60.0 * parts["minute"] + 3600.0 * parts["hour"]
    return np.asarray((seconds - seconds[0]) % _DAY)


class Siglent(SequenceScope):
    """The current models take averages in sequences. The earlier ones take a capture for each."""

    _NAME = "the Siglent scope"
    _INPUTS = r"(?:SDS|DSO)\d{2,3}([248])"
    _IDENTITY = (
        rf"(\*IDN )?(siglent|teledyne|lecroy)[^,]*, *({_CURRENT}|{_LEGACY})",
        "a Siglent SDS of the X, X-E, X-U, X Plus or X HD series, or of the 5000 to 7000 series",
    )

    @dataclass(frozen=True, kw_only=True)
    class Options(SequenceScope.Options):
        """Many four-channel models lack the `trigger` "external"."""

        trigger: Literal["external", "channel1", "channel2", "channel3", "channel4"] = "channel2"

    def _dialect_of(self, model: str) -> Dialect:
        return _Siglent(self._talk, model) if re.match(_CURRENT, model) else LegacySiglent(self._talk)
