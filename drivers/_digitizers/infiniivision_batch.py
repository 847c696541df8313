"""Stepped scans with InfiniiVision oscilloscopes: averages in segments, and short transfers."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._errors import SettingError
from .._io.scpi import number
from .._io.wired import agreed
from .infiniivision import RUNNING, STATE, InfiniiVision, parse_preamble, signed
from .record_window import shifted
from .resampler import Resampler
from .scope import Shots, restarted, stopped
from .scope_input import Input, Mean, Preamble, changed

_LOTS = (250, 50, 25, 10, 4, 2)
_FEWEST = 1000  # points that are worth asking for
# The scope thins a record with no filter, so what it sends stays well above the band of any receiver.
_SLOWEST = 100e6
_OVERSAMPLING, _AVERAGED_OVERSAMPLING = 8, 4
_PROGRESS = f"{STATE};:WAV:SEGM:COUN?;:AER?"


class _Sent:
    """The form in which one input's shots are sent, when the scope is asked for `points`."""

    def __init__(self, source: Input, preamble: Preamble, points: str) -> None:
        self.source = source
        self.preamble = preamble
        self.points = points
        single = source.preamble
        is_whole = replace(preamble, scale=single.scale).matches(single)
        self.resampler = None
        if not is_whole:
            self.resampler = Resampler(source.record, preamble.origin, preamble.interval, preamble.points)
        self._origin = single.origin if is_whole else preamble.origin

    @property
    def longest_interval(self) -> float:
        """Between the samples that are sent, in s."""
        record = self.source.record
        oversampling = _OVERSAMPLING if record.averages == 1 else _AVERAGED_OVERSAMPLING
        return max(self.source.preamble.interval, 1 / max(oversampling * record.rate, _SLOWEST))

    @property
    def is_good_enough(self) -> bool:
        own, single = self.preamble, self.source.preamble
        same_volts = math.isclose(own.scale, single.scale, rel_tol=1e-4) and own.offset == single.offset
        fits = self.resampler is None or (self.resampler.fits and self.resampler.interpolates)
        return same_volts and fits and own.interval <= 1.001 * self.longest_interval

    def aligned(self, block: bytes, origin: float) -> NDArray[np.int16]:
        """The codes that are used, on the planned time base, of a shot whose sample 0 was at `origin`."""
        span = (self.resampler or self.source.window).span
        words = np.frombuffer(block, np.uint8)[span].astype(np.uint16)
        words <<= 8
        # Outside the span there may be holes, so its first code stands in for what lies before it.
        codes = np.pad(signed(words), (span.start, 0), "edge")
        late = (origin - self._origin) / self.preamble.interval
        return shifted(codes, span, late, self.source.record.clip)


class BatchingInfiniiVision(InfiniiVision):
    """Reads a byte for each sample, which is all that the converter gives, and no more samples than it needs.

    The scope's own averaging is not used: it would hide a clipped shot, and cut the record to 1000 points.
    """

    limitations: tuple[str, ...] = (
        "On many models, continuous scans and quick averages need a licence for segmented memory.",
    )

    def _plan_lot(self, averages: int) -> int:
        self._sent: list[_Sent] = []
        for lot in self._lots(averages):
            try:
                self._apply("model", {":ACQ:SEGM:COUN": str(lot)})
            except SettingError:
                continue
            (granted,) = self._attempt(lambda: agreed(lambda: self._numbers(":ACQ:SEGM:COUN?")))
            if granted == lot and self._try_lot(lot):
                return lot
        if not self._try_lot(1):
            raise SettingError("batch", "the scope's 8-bit record is unlike its 16-bit one; set it to false")
        return 1

    def _lots(self, averages: int) -> list[int]:
        """The numbers of segments that are worth trying, the best first."""
        if averages == 1 or not self._has_segments():
            return []
        return sorted({self._even_lot(averages, most) for most in _LOTS} - {1}, reverse=True)

    def _has_segments(self) -> bool:
        try:
            self._apply("model", {":ACQ:MODE": "SEGM"})
        except SettingError:  # on many models it needs a licence
            self.limitations = (
                "It has no segmented memory, so it cannot scan continuously, and averages are slow.",
            )
            return False
        self.limitations = ()
        return True

    def _try_lot(self, lot: int) -> bool:
        self._lot = lot
        if self._planned()[0].record.averages > 1:  # otherwise the last look left such a record
            self._attempt(partial(self._hold_lot, 1, force=True))
        self._sent = [self._thinnest(each) for each in self._planned()]
        return all(each.is_good_enough for each in self._sent)

    def _thinnest(self, source: Input) -> _Sent:
        """The scope may grant another number of points than was asked, so its preamble decides."""
        whole = self._form(source, "MAX")
        points = whole.preamble.points
        step = min(math.floor(1.001 * whole.longest_interval / whole.preamble.interval), points // _FEWEST)
        while step > 1:
            if (thinned := self._form(source, str(math.ceil(points / step)))).is_good_enough:
                return thinned
            step //= 2
        return whole

    def _form(self, source: Input, points: str) -> _Sent:
        message = f":WAV:FORM BYTE;{self._selecting(source, points, 1)}:WAV:PRE?"
        preamble = self._attempt(lambda: parse_preamble(agreed(lambda: self._scpi.query(message)), width=1))
        return _Sent(source, preamble, points)

    def _selecting(self, source: Input, points: str, shot: int) -> str:
        segment = f":ACQ:SEGM:IND {shot};" if self._lot > 1 else ""
        return f"{self._choosing(source.number)}{segment}:WAV:POIN {points};"

    def _means(self) -> list[Mean]:
        return [Mean(each.source, each.resampler) for each in self._sent] if self._batch else super()._means()

    def _hold_lot(self, count: int, *, force: bool) -> None:
        """A whole lot is always taken, as the scope's rate depends on the number of segments."""
        if self._lot == 1:
            self._capture(force=force)
            return
        # The first two readings clear the latches that an earlier shot left set.
        mode = f":ACQ:MODE SEGM;:ACQ:SEGM:COUN {self._lot}"
        (armed,) = self._numbers(f":STOP;{mode};*OPC?;:AER?;:TER?;:SING;:AER?")[3:]
        with self._capture_time.polls(forced=force) as polls:
            while True:
                next(polls)
                forcing = ":TRIG:FORC;" if force and armed else ""
                now_armed, condition, _, caught, armed_since = self._numbers(forcing + _PROGRESS)
                armed = armed or now_armed
                if armed and (not condition & RUNNING or (force and caught)):
                    break
                polls.progress(caught if armed else 0)
                armed = armed or armed_since
        if force:
            self._numbers(f":STOP;*OPC?;{STATE}")
        elif caught != self._lot:
            raise stopped()

    def _read_lot(self, count: int) -> list[Shots]:
        queries = [
            f"{self._selecting(each.source, each.points, shot)}:WAV:PRE?;:WAV:DATA?;"
            for each in self._sent
            for shot in range(1, count + 1)
        ]
        self._scpi.send(f":WAV:FORM BYTE;{''.join(queries)}{STATE}")
        received = [[self._receive(each) for _ in range(count)] for each in self._sent]
        armed, condition, triggered = (int(number(answer)) for answer in self._scpi.last_answers(3))
        if armed or triggered or condition & RUNNING:
            raise restarted()
        return [
            np.array([each.aligned(*shot) for shot in shots])
            for each, shots in zip(self._sent, received, strict=True)
        ]

    def _receive(self, sent: _Sent) -> tuple[bytes, float]:
        """One shot's bytes, and the time of its first sample."""
        preamble = parse_preamble(self._scpi.next_answers(1)[0], width=1)
        if not preamble.matches(sent.preamble):
            raise changed()
        return self._scpi.next_blocks(preamble.points, 1), preamble.origin
