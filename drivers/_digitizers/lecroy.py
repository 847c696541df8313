"""Teledyne LeCroy oscilloscopes that run X-Stream or MAUI, as digitizers."""

from dataclasses import replace

import numpy as np

from .._errors import ProtocolError
from .._io.dialogue import amount
from .._io.wired import agreed
from .dialect import NO_COUNT, Dialect, Frames, Sequencing, time_step
from .lecroy_words import LeCroyWords
from .scope import restarted
from .scope_input import Preamble
from .sequences import SequenceScope
from .wave_descriptor import SIZE, WaveDescriptor, parse_descriptor

_NEW_RECORD, _READY = 0x0001, 0x2000  # bits of INR?, which reading clears
_PLAIN_RECORDS = (0, 7)  # one sweep, and a sequence
_EXTERNAL_RANGE = 0.4  # V; a higher level needs the input's divider
_LARGEST = 64_000_000  # bytes
_WAKING = 0.01  # seconds from the ready bit, which LeCroy's manual says can come early


class _LeCroy(LeCroyWords, Sequencing):
    STOP = "TRMD STOP"
    CHOSEN = ("WFSU",)
    LATCHES = True

    limitations = (NO_COUNT,)
    codes_per_division = 7680
    depths = ("1000", "2500", "5000", "10000", "25000", "50000", "100000", "250000", "500000", "1000000")
    most_points = 2_000_000
    _seen = 0  # the bits of INR? since it was armed
    _before = b""  # the time of the last trigger before a sequence

    def general(self) -> dict[str, str]:
        return {"CFMT": "DEF9,WORD,BIN", "CORD": "LO", "SEQ": "OFF"}

    def screen(self, start: float, end: float) -> tuple[float, dict[str, str]]:
        """The window is at the left edge, so that a transfer from the first point need hold little else."""
        step = time_step((end - start) / self.divisions)
        width = step * self.divisions
        return width, {"TDIV": f"{step:.2E}", "TRDL": f"{-(start + width / 2):.6E}"}

    def knobs(self, source: int) -> list[str]:
        return [f"C{source}:CPL", "BWL"]

    def choose(self, span: slice, frames: int) -> bool:
        """Some models ignore MSIZ in a sequence, and any may cut the count."""
        talk = self._talk
        super().choose(span, frames)
        if frames == 1:
            talk.send("SEQ OFF")
            return True
        talk.send(f"SEQ ON,{frames},{amount(talk.setting(self.DEPTH)):.0f}")
        return talk.setting("SEQ").split(",")[:2] == ["ON", str(frames)]

    def arm(self) -> None:
        amount(self._talk.ask("TRMD STOP;INR?;TRMD SINGLE"))
        self._seen = 0

    def force(self) -> None:
        self._talk.send("FRTR")

    def _events(self) -> int:
        self._seen |= int(amount(self._talk.ask("INR?")))
        return self._seen

    def has_finished(self) -> bool:
        """The mode is asked as well, so that one damaged digit cannot pass an old record for a new one."""
        events, _, mode = self._talk.ask("INR?;TRMD?").partition(";")
        self._seen |= int(amount(events))
        if mode not in ("STOP", "SINGLE"):
            raise ProtocolError(f"the scope's trigger mode is {mode[:20]!r}, which is not what was set up")
        return bool(self._seen & _NEW_RECORD) and mode == "STOP"

    def start_sequence(self, source: int) -> None:
        self.stop()
        self._before = self._last_trigger(source)
        self.arm()

    def is_ready(self) -> bool:
        if ready := bool(self._events() & (_READY | _NEW_RECORD)):
            self._talk.pause(_WAKING)
        return ready

    def end_sequence(self, source: int) -> bool:
        self._talk.ask("TRMD STOP;*OPC?")
        self._events()
        return self._last_trigger(source) != self._before

    def _last_trigger(self, source: int) -> bytes:
        return agreed(lambda: self._descriptor(source).triggered)

    def _descriptor(self, source: int) -> WaveDescriptor:
        query = f"WFSU SP,1,NP,0,FP,0,SN,0;C{source}:WF? DESC"
        return _parsed(self._talk.block(query, {SIZE: SIZE}.get))

    def describe(self, source: int) -> Preamble:
        """Each record starts up to a sample from the screen's edge, to which all are moved."""
        preamble = _preamble(self._descriptor(source))
        edge = -amount(self._talk.ask("TRDL?")) - amount(self._talk.ask("TDIV?")) * self.divisions / 2
        is_near = abs(edge - preamble.origin) < 1.5 * preamble.interval
        return replace(preamble, origin=edge) if is_near else preamble

    def read(self, source: int) -> Frames:
        points = self._span.stop if self._frames == 1 else 0
        tag, data = self._talk.tagged_block(
            f"WFSU SP,1,NP,{points},FP,0,SN,0;INR?;C{source}:WF? ALL",
            lambda size: size if SIZE < size < _LARGEST else None,
        )
        if int(amount(tag.partition(";")[0])) & _NEW_RECORD:
            raise restarted()
        found = _parsed(data)
        planned = max(found.segments_planned, 1)
        count = found.segments if found.segments_planned else 1
        whole = len(data) == found.samples_at + found.sample_bytes == found.samples_at + 2 * found.points
        if not (whole and 1 <= count <= planned and found.points % planned == 0):
            raise ProtocolError("the scope's record is not of the size that its descriptor gives")
        codes = np.frombuffer(data, found.dtype, found.points, found.samples_at).reshape(planned, -1)[:count]
        if not found.segments_planned:
            return Frames(_preamble(found), 0, codes)
        # Each segment has the time of its trigger after the first, and that of its first sample.
        pairs = np.frombuffer(data, "<f8", 2 * count, found.samples_at - 16 * planned).reshape(count, 2)
        return Frames(_preamble(found), 0, codes, pairs[:, 1].tolist(), pairs[:, 0].copy())


def _parsed(data: bytes) -> WaveDescriptor:
    try:
        return parse_descriptor(data)
    except ValueError as error:
        raise ProtocolError(str(error)) from error


def _preamble(found: WaveDescriptor) -> Preamble:
    plain = found.record_type in _PLAIN_RECORDS and found.sweeps <= 1 and found.dtype == np.dtype("<i2")
    if not (plain and found.interval > 0 and found.gain > 0):
        raise ProtocolError(
            "the scope's record is not the plain 16-bit one that was set up; switch off the input's own "
            "averaging, and sample in real time"
        )
    return Preamble(found.points, found.interval, found.start, found.gain, 0.0 - found.offset)


class LeCroy(SequenceScope):
    """Averages are taken in sequences, and each frame is moved by its own fraction of a sample."""

    _NAME = "the LeCroy scope"
    _INPUTS = r", *[A-Z]+\d{2,3}([248])"
    _IDENTITY = (
        r"(\*IDN )?(teledyne )?lecroy, *(?!T3DSO|WaveAce|WJ|WaveJet)",
        'a LeCroy WaveRunner, WaveSurfer, WavePro or HDO (a T3DSO1000 takes the model "siglent")',
    )

    def _dialect_of(self, model: str) -> Dialect:
        return _LeCroy(self._talk, "EX" if abs(self._options.trigger_level) <= _EXTERNAL_RANGE else "EX10")
