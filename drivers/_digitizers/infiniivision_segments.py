"""The segmented memory of InfiniiVision oscilloscopes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.link import NoReply
from .._io.scpi import number
from .._io.wired import agreed, require_count, require_range
from .._roles.digitizer import DigitizerSettings, Record, Segmented, SegmentLimits, Segments
from .._roles.instrument import quantity
from .infiniivision import parse_preamble, signed
from .infiniivision_batch import BatchingInfiniiVision
from .resampler import Resampler
from .scope_input import Input, Preamble, changed

_COUNTS = (1000, 500, 250, 100, 50, 25, 10)
_OVERSAMPLING = 4  # keeps the place of the trigger between two samples well below one stored sample
_TAGS_AT_ONCE = 50
_SINGLE = ":STOP;:ACQ:MODE RTIM;:WAV:POIN MAX;*OPC?"


class _Segment:
    """The form of one input's segments, and the way from them to its planned record."""

    def __init__(self, source: Input, preamble: Preamble) -> None:
        self.source = source
        self.preamble = preamble
        self.resampler = Resampler(source.record, preamble.origin, preamble.interval, preamble.points)

    @property
    def is_good_enough(self) -> bool:
        own, single = self.preamble, self.source.preamble
        fast = own.interval <= 1.001 * max(single.interval, 1 / (_OVERSAMPLING * self.source.record.rate))
        return fast and self.resampler.fits and (own.scale, own.offset) == (single.scale, single.offset)


@dataclass(frozen=True)
class _Memory:
    """How the scope divides its memory: into `count` segments on each of the `inputs`."""

    count: int
    inputs: list[_Segment]


class SegmentedInfiniiVision(BatchingInfiniiVision, Segmented):
    """The scope samples more slowly the more segments it has. It is given as many as the record allows."""

    @dataclass(frozen=True, kw_only=True)
    class Options(BatchingInfiniiVision.Options):
        """`rearm` is the time from the end of a segment until the next trigger is accepted. `transfer` reads
        "each" segment by itself, or "all" in one block, which only some models can."""

        rearm: float = quantity(50e-6, "s")
        transfer: Literal["each", "all"] = "each"

        def __post_init__(self) -> None:
            super().__post_init__()
            require_range("rearm", self.rearm, 0, 10, "s")

    def _connect(self) -> None:
        self._memory: list[_Memory | None] = []  # empty until the scope has been asked
        self._wanted = 0  # the firings asked for; 0 while the scope takes single records
        super()._connect()

    def _restore(self) -> None:
        self.disarm()
        super()._restore()

    def _configure(self, wanted: Mapping[int, DigitizerSettings], keys: dict[int, str]) -> tuple[Record, ...]:
        self.disarm()
        self._memory = []
        return super()._configure(wanted, keys)

    def segment_limits(self) -> SegmentLimits | None:
        if (memory := self._divided()) is None:
            return None
        preamble = memory.inputs[0].preamble
        busy = max(preamble.origin, 0.0) + preamble.points * preamble.interval + self._options.rearm
        return SegmentLimits(count=memory.count, rate=1 / busy)

    def _divided(self) -> _Memory | None:
        if not self._memory:
            self._planned()
            self._wanted = 1
            try:
                self._memory = [self._divide()]
            finally:
                self.disarm()
        return self._memory[0]

    def _divide(self) -> _Memory | None:
        if not self._has_segments():
            return None
        if self._options.transfer == "all":
            self._apply("transfer", {":WAV:SEGM:ALL": "0"})
        for wanted in _COUNTS:
            try:
                self._apply("model", {":ACQ:SEGM:COUN": str(wanted)})
            except SettingError:
                continue
            (count,) = self._attempt(lambda: agreed(lambda: self._numbers(":ACQ:SEGM:COUN?")))
            inputs = self._attempt(partial(self._probe_segment, count))
            if all(each.is_good_enough for each in inputs):
                return _Memory(count, inputs)
        return None

    def _probe_segment(self, count: int) -> list[_Segment]:
        self._start(count)
        deadline = self._link.now + self._link.timeout
        while not self._numbers(":TRIG:FORC;:WAV:SEGM:COUN?")[0]:
            if self._link.now > deadline:
                raise NoReply("the scope took no segment when a trigger was forced")
            self._link.pause(0.002)
        return [_Segment(each, self._first_preamble(each.number)) for each in self._planned()]

    def _first_preamble(self, source: int) -> Preamble:
        message = f":STOP;{self._choosing(source)}:ACQ:SEGM:IND 1;:WAV:POIN MAX;:WAV:PRE?"
        return parse_preamble(agreed(lambda: self._scpi.query(message)))

    def _start(self, count: int) -> None:
        self._unread = None
        form = f":ACQ:SEGM:COUN {count};:WAV:FORM WORD;" if self._batch else ""  # a batch has its own
        # The first reading clears the latch that an earlier shot left set.
        armed = self._numbers(f":STOP;:ACQ:MODE SEGM;{form}*OPC?;:AER?;:SING;:AER?")[-1]
        deadline = self._link.now + self._link.timeout
        while armed != 1:
            if self._link.now > deadline:
                raise NoReply(f"the scope did not arm within {self._link.timeout:g} s")
            self._link.pause(0.001)
            (armed,) = self._numbers(":AER?")

    def arm(self, count: int) -> None:
        if (memory := self._divided()) is None:
            raise InstrumentError("the scope has no segmented memory for this record")
        require_count("count", count, 1, memory.count)
        self._wanted = count
        self._attempt(partial(self._start, memory.count))

    def captured(self) -> int:
        return min(self._attempt(lambda: self._numbers(":WAV:SEGM:COUN?"))[0], self._wanted)

    def read_segments(self, *, needed: range | None = None) -> Segments:
        if not self._wanted or (memory := self._divided()) is None:
            raise InstrumentError("the scope is not armed; call arm first")
        (caught,) = self._attempt(lambda: agreed(lambda: self._numbers(":STOP;:WAV:SEGM:COUN?")))
        indices = range(1, min(caught, self._wanted) + 1)
        for each in memory.inputs if indices else ():
            if not self._attempt(partial(self._first_preamble, each.source.number)).matches(each.preamble):
                raise changed()
        groups = (indices[at : at + _TAGS_AT_ONCE] for at in range(0, len(indices), _TAGS_AT_ONCE))
        times = np.array([tag for group in groups for tag in self._tags(group)], np.float64)
        if not (np.diff(times) > 0).all():
            raise ProtocolError("the scope's time tags do not rise from one segment to the next")
        rows = [row for row in range(len(indices)) if needed is None or row in needed]
        transferred = [self._transfer(each, rows, caught) for each in memory.inputs]
        self.disarm()
        samples = []
        for each, words in zip(memory.inputs, transferred, strict=True):
            codes = np.zeros((len(indices), each.source.record.samples), np.int16)
            codes[rows] = each.resampler.reduce(signed(words[:, each.resampler.span]), self._CLIP)
            samples.append(codes)
        return Segments(samples=samples[0], times=times, others=tuple(samples[1:]))

    def _transfer(self, segment: _Segment, rows: list[int], caught: int) -> NDArray[np.uint16]:
        """The words (rows, points) of one input."""
        points, choice = segment.preamble.points, self._choosing(segment.source.number)
        if self._options.transfer == "all" and caught:
            return self._all(choice, caught, points)[rows]
        words = np.empty((len(rows), points), np.uint16)
        for at, row in enumerate(rows):
            words[at] = self._words(f"{choice}:ACQ:SEGM:IND {row + 1};:WAV:DATA?", points)
        return words

    def _tags(self, indices: range) -> list[float]:
        message = ";".join(f":ACQ:SEGM:IND {index};:WAV:SEGM:TTAG?" for index in indices)
        return self._attempt(lambda: agreed(lambda: [number(tag) for tag in self._scpi.answers(message)]))

    def _words(self, message: str, *shape: int) -> NDArray[np.uint16]:
        block = self._attempt(lambda: self._scpi.block(message, 2 * math.prod(shape)))
        return np.frombuffer(block, "<u2").reshape(shape)

    def _all(self, choice: str, count: int, points: int) -> NDArray[np.uint16]:
        words = self._words(f"{choice}:WAV:SEGM:ALL 1;:WAV:DATA?;:WAV:SEGM:ALL 0", count, points)
        # Some firmware sends one segment over and over, so both ends are read by themselves too.
        for index in (1, count):
            if (words[index - 1] != self._words(f":ACQ:SEGM:IND {index};:WAV:DATA?", points)).any():
                raise InstrumentError('the scope mixes up segments in one block; set transfer = "each"')
        return words

    def disarm(self) -> None:
        if self._wanted:
            with self._link.shielded():
                self._attempt(lambda: self._scpi.query(_SINGLE))
            self._wanted = 0
