"""Tektronix oscilloscopes of the 4, 5 and 6 Series, as digitizers."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from .._errors import InstrumentError, ProtocolError
from .._io.scpi import number
from .._io.wired import agreed, require_count
from .._roles.digitizer import DigitizerSettings, Segmented, SegmentLimits, Segments
from .scope import Shots, restarted, stopped
from .scope_batch import BatchingScope
from .scope_input import Input, Preamble, changed
from .tektronix_replies import PREAMBLE, Form, parse_form, parse_remainders, parse_times

_START = ":ACQ:STATE 0;:ACQ:STOPA SEQ;:ACQ:STATE 1"
_PROGRESS = ":ACQ:STATE?;:ACQ:NUMAC?"
_FRAMES = ":ACQ:NUMFRAMESACQ?"
_REMAINDERS = ":HOR:FAST:XZE:ALL?"
_ERROR_BITS = 0x3C  # of *ESR?: query, device, execution and command errors
_OVERSAMPLING, _FAST = 8, 1.25e9  # the rate asked of the scope is this many times the wanted one, up to Hz
_SHORTEST = 1000  # points in a record
_SPARE = 16  # points beyond each end of a window that are read, for moving it onto the time base
_BLOCK, _HELD = 1_000_000, 256_000_000  # bytes of frames in one transfer, and kept on the host


def _frames_on(count: int) -> dict[str, str]:
    """The settings that capture and send `count` frames."""
    frames = {":HOR:FAST:COUN": str(count), ":DAT:FRAMESTAR": "1", ":DAT:FRAMESTOP": str(count)}
    return {":HOR:FAST:STATE": "1", ":HOR:FAST:SUMF:STATE": "0", **frames}


def _part(source: Input) -> slice:
    """The points of a record that a batch reads."""
    span = source.window.span
    spare = max(_SPARE, (_SHORTEST - (span.stop - span.start) + 1) // 2)
    return slice(max(0, span.start - spare), min(source.preamble.points, span.stop + spare))


class Tektronix(BatchingScope, Segmented):
    """It samples several times too fast, which leaves room to filter and makes trigger jitter small."""

    _NAME = "the Tektronix scope"
    _CLIP = (-32000, 32000)  # the edges of the screen, five divisions from its middle
    _STOP = ":HEAD 0;:ACQ:STATE 0"
    _SOURCE = ":DAT:SOU CH{}"
    _INPUTS = r"(?:MSO|LPD)\d(\d)"
    _IDENTITY = (
        r"tektronix, *(MSO[456]|LPD6)\d[A-Z]*,",
        "a Tektronix 4, 5 or 6 Series MSO, as other families lack commands that this driver sends",
    )

    @dataclass(frozen=True, kw_only=True)
    class Options(BatchingScope.Options):
        """The `trigger` "external" is the auxiliary input, which not every model has."""

        _CHANNELS: ClassVar[int] = 8

        trigger: Literal["external", "channel1", "channel2", "channel3", "channel4"] = "channel2"

    def _connect(self) -> None:
        super()._connect()
        self._framed = False  # whether FastFrame is on for `arm`
        self._stop = 0  # an end of transfer beyond the record's
        self._mark: list[str] = []  # the answers about the lot that is held
        # These answers may begin with their headers.
        answers = self._attempt(lambda: agreed(lambda: self._scpi.answers(":HEAD?;:ACQ:STATE?")))
        self._headers, self._was_running = (int(number(answer.rpartition(" ")[2])) for answer in answers)

    def _restore(self) -> None:
        """Last first, since a record length needs the manual mode, and an average needs FastFrame off."""
        if self._found:
            commands = [f"{header} {value}" for header, value in reversed(self._found.items())]
            ending = [f":HEAD {self._headers}", "*OPC?", f":ACQ:STATE {self._was_running}"]
            message = ";".join([self._STOP, ":HOR:FAST:STATE 0", *commands, *ending])
            self._attempt(lambda: self._scpi.query(message))

    def _error_after(self, commands: str) -> str | None:
        # The queries are a message of their own, in case an error ends the one before.
        status, _, events = self._scpi.query(f"*CLS;{self._STOP};{commands}\n*ESR?;:ALLE?").partition(";")
        return events if int(number(status)) & _ERROR_BITS else None

    def _prepare(self) -> None:
        options = self._options
        self._attempt(lambda: self._scpi.query(f"{self._STOP};*OPC?"))
        self._apply("model", {":HOR:FAST:STATE": "0", ":ACQ:MOD": "SAM"})
        self._apply("model", {":ACQ:STOPA": "SEQ", ":ACQ:SEQ:NUMSEQ": "1"})
        for each, key in self._recorded.items():
            channel = f"CH{each}"
            self._apply(key, {f":SEL:{channel}": "1", f":{channel}:POS": "0", f":{channel}:OFFS": "0"})
        source, level = self._trigger()
        slope = "RIS" if options.trigger_slope == "rising" else "FALL"
        edge = {":TRIG:A:TYP": "EDGE", ":TRIG:A:EDGE:SOU": source, ":TRIG:A:EDGE:SLO": slope}
        self._apply("trigger", edge | {":TRIG:A:MOD": "NORM"})
        self._apply("trigger_level", {level: f"{options.trigger_level:.6E}"})
        self._apply("model", {":HOR:MOD": "MAN", ":HOR:DEL:MOD": "1"})
        first = f"CH{next(iter(self._recorded))}"
        self._apply("model", {":DAT:SOU": first, ":DAT:ENC": "SRI", ":DAT:WID": "2", ":DAT:STAR": "1"})

    def _trigger(self) -> tuple[str, str]:
        """The trigger's source, and the header of its level."""
        if self._options.trigger == "external":
            return "AUX", ":TRIG:AUXL"
        source = f"CH{self._options.trigger[-1]}"
        return source, f":TRIG:A:LEV:{source}"

    def _knobs(self) -> list[str]:
        trigger = [":TRIG:A:TYP", ":TRIG:A:EDGE:SOU", ":TRIG:A:EDGE:SLO", self._trigger()[1]]
        keys = ("COUP", "TER", "BAN", "INV")
        return trigger + [f":CH{source}:{key}" for source in self._recorded for key in keys]

    def _vertical(self, source: int, volts: float) -> dict[str, str]:
        return {f":CH{source}:SCA": f"{volts / 10:.6E}"}

    def _frame(self, settings: DigitizerSettings, seconds: float) -> None:
        wanted = max(min(_OVERSAMPLING * settings.rate, _FAST), settings.rate)
        self._apply("rate", {":HOR:MOD:SAMPLER": f"{wanted:.6E}"})
        (rate,) = self._attempt(lambda: agreed(lambda: self._numbers(":HOR:MOD:SAMPLER?")))
        points = max(_SHORTEST, math.ceil(seconds * rate))
        # The end of the transfer does not follow the record, and may lie beyond it.
        self._stop = 2 * points
        self._apply("duration", {":HOR:RECO": str(points), ":DAT:STOP": str(self._stop)})
        self._apply("delay", {":HOR:DEL:TIM": f"{settings.delay + settings.duration / 2:.9E}"})

    def _whole(self, source: int) -> str:
        """What goes before a query about the whole record of `source`. A batch reads only a part."""
        return self._choosing(source) + (f":DAT:STAR 1;:DAT:STOP {self._stop};" if self._batch else "")

    def _form(self, source: int) -> Form:
        return parse_form(self._scpi.answers(self._whole(source) + PREAMBLE))

    def _preamble(self, source: int) -> Preamble:
        return self._form(source).preamble

    def _capture(self, *, force: bool) -> None:
        """Start a sequence, which zeroes the count of records, and return when it has taken one."""
        unframe = ":HOR:FAST:STATE 0;" if self._framed or self._batch else ""
        running, taken = self._numbers(f"{unframe}{_START};{_PROGRESS}")
        self._framed = False
        with self._capture_time.polls(forced=force) as polls:
            while running:
                next(polls)
                running, taken = self._numbers(":TRIG FORC;" * force + _PROGRESS)  # ignored until it is ready
        if not taken:
            raise stopped()

    def _holds_capture(self) -> bool:
        running, taken = self._numbers(_PROGRESS)
        return bool(taken and not running)

    def _fetch(self, source: Input) -> NDArray[np.int16]:
        return self._curves(source, ":CURV?")[0]

    def _curves(
        self, source: Input, message: str, remainders: list[float] | None = None
    ) -> list[NDArray[np.int16]]:
        """The window's span of the one shot, or of frames with these `remainders`, if it is as planned."""
        planned = source.preamble
        form = self._form(source.number)
        if not form.preamble.matches(planned):
            raise changed()
        remainders = remainders or [form.remainder]
        data = self._scpi.blocks(message, 2 * planned.points, len(remainders))
        frames = np.frombuffer(data, "<i2").reshape(len(remainders), -1)
        origins = (form.start + remainder for remainder in remainders)
        return [source.aligned(frame, origin) for frame, origin in zip(frames, origins, strict=True)]

    def _most_frames(self) -> int:
        return self._attempt(lambda: agreed(lambda: self._numbers(":HOR:FAST:MAXFR?")))[0]

    def _plan_lot(self, averages: int) -> int:
        """The scope's own averaging is not used: it would hide a clipped shot."""
        lot = self._even_lot(averages, self._most_frames()) if averages > 1 else 1
        if lot > 1:
            self._apply("averages", _frames_on(lot))
        return lot

    def _progress(self) -> str:
        """Asks whether it runs, how many shots it holds, and where the trigger fell between two samples.

        The last tells one record from the next, where the count would be the same.
        """
        return f"{self._whole(self._plan[0].number)}{_PROGRESS};{_FRAMES};:WFMO:XZE?"

    def _hold_lot(self, count: int, *, force: bool) -> None:
        settings = _frames_on(count) if count > 1 else {":HOR:FAST:STATE": "0"}
        commands = ";".join(f"{header} {value}" for header, value in settings.items())
        self._framed = False
        self._numbers(f":ACQ:STATE 0;{commands};{_START};{_PROGRESS}")
        with self._capture_time.polls(forced=force) as polls:
            running = 1
            while running:
                next(polls)
                # With no record yet, the last query may go unanswered.
                answers = self._scpi.query(":TRIG FORC;" * force + self._progress()).split(";")
                if len(answers) < 3:
                    raise ProtocolError(f"the scope gave {';'.join(answers)[:80]!r} for its progress")
                running, records, frames = (int(number(answer)) for answer in answers[:3])
                polls.progress(frames)
        if not (frames == count if count > 1 else records):
            raise stopped()
        self._mark = answers

    def _read_lot(self, count: int) -> list[Shots]:
        parts = [_part(each) for each in self._plan]
        queries = [
            f"{self._whole(each.number)}{PREAMBLE};:DAT:STAR {part.start + 1};:DAT:STOP {part.stop};:CURV?"
            for each, part in zip(self._plan, parts, strict=True)
        ]
        offsets = [_REMAINDERS] if count > 1 else []
        self._scpi.send(";".join([*queries, *offsets, self._progress()]))
        received = [self._receive(each, part, count) for each, part in zip(self._plan, parts, strict=True)]
        answers = self._scpi.last_answers(len(offsets) + 4)
        if answers[-4:] != self._mark:
            raise restarted()
        remainders = parse_remainders(answers[0], count) if offsets else None
        shots = []
        for each, (form, frames) in zip(self._plan, received, strict=True):
            origins = [form.start + remainder for remainder in remainders or [form.remainder]]
            shots.append(np.array([each.aligned(*shot) for shot in zip(frames, origins, strict=True)]))
        return shots

    def _receive(self, source: Input, part: slice, count: int) -> tuple[Form, NDArray[np.int16]]:
        """The form of one input's record, and its frames (count, points), in which only `part` is filled."""
        form = parse_form(self._scpi.next_answers(PREAMBLE.count("?")))
        if not form.preamble.matches(source.preamble):
            raise changed()
        data = self._scpi.next_blocks(2 * (part.stop - part.start), count)
        frames = np.zeros((count, source.preamble.points), np.int16)
        frames[:, part] = np.frombuffer(data, "<i2").reshape(count, -1)
        return form, frames

    def segment_limits(self) -> SegmentLimits:
        planned = self._planned()[0].preamble
        samples = sum(each.record.samples for each in self._planned())
        most = self._most_frames()
        busy = planned.points * planned.interval + max(0.0, planned.origin)
        # The time to re-arm is not in the command reference, so the rate leaves plenty.
        return SegmentLimits(count=min(most, _HELD // (2 * samples)), rate=1 / (2 * busy + 50e-6))

    def arm(self, count: int) -> None:
        require_count("count", count, 1, self.segment_limits().count)
        self._unread = None
        self._framed = True
        self._apply("count", _frames_on(int(count)))

        def start() -> None:
            polls, message = self._polls(), f"{_START};:TRIG:STATE?;{_FRAMES}"
            while True:
                state, taken = self._scpi.answers(message)
                if state.upper().startswith(("REA", "TRIG")) or (
                    state.upper().startswith("SAV") and number(taken) == count
                ):
                    return
                next(polls)
                message = f":TRIG:STATE?;{_FRAMES}"

        self._attempt(start)

    def _require_armed(self) -> None:
        if not self._framed:
            raise InstrumentError("the scope is not capturing; call arm first")

    def captured(self) -> int:
        """There is no second try, because getting back in step stops the capture."""
        self._require_armed()
        if not self._in_step:
            raise ProtocolError("an answer from the scope was lost during this capture; arm it again")
        self._in_step = False
        (count,) = self._numbers(_FRAMES)
        self._in_step = True
        return count

    def read_segments(self, *, needed: range | None = None) -> Segments:
        self._require_armed()
        plan = self._planned()
        _, count = self._attempt(lambda: agreed(lambda: self._numbers(f"{self._STOP};*OPC?;{_FRAMES}")))
        if count < 1:
            first, *others = (np.empty((0, each.record.samples), np.int16) for each in plan)
            return Segments(samples=first, times=np.empty(0), others=tuple(others))
        times = self._attempt(
            lambda: parse_times(agreed(lambda: self._scpi.query(":HOR:FAST:TIMES:ALL?")), count)
        )
        remainders = self._attempt(
            lambda: parse_remainders(agreed(lambda: self._scpi.query(_REMAINDERS)), count)
        )
        first, *others = (self._frames(each, remainders) for each in plan)
        return Segments(samples=first, times=times, others=tuple(others))

    def _frames(self, source: Input, remainders: list[float]) -> NDArray[np.int16]:
        """The A-scans (frames, samples) of one input."""
        scans, most = [], max(1, _BLOCK // (2 * source.preamble.points))
        for first in range(0, len(remainders), most):
            last = min(first + most, len(remainders))
            message = f":DAT:FRAMESTAR {first + 1};:DAT:FRAMESTOP {last};:CURV?"
            frames = self._attempt(partial(self._curves, source, message, remainders[first:last]))
            scans += [source.reduced(frame) for frame in frames]
        return np.array(scans)

    def disarm(self) -> None:
        if self._framed:
            with self._link.shielded():
                self._attempt(lambda: self._scpi.query(f"{self._STOP};:HOR:FAST:STATE 0;*OPC?"))
            self._framed = False
