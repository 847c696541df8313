"""Sequence mode as segmented memory, for scopes that do not count their frames as they come."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._errors import InstrumentError, SettingError
from .._io.wired import require_count
from .._roles.digitizer import Segmented, SegmentLimits, Segments
from .dialect import Sequencing
from .dialect_scope import DialectScope
from .fresh_records import spans_of

_MOST_FRAMES, _MOST_POINTS = 1000, 5_000_000  # in one sequence, of one input: what small models can hold


class SequenceScope(DialectScope, Segmented):
    """A model whose dialect is not `Sequencing` has no limits to give, and refuses to be armed."""

    _armed = 0  # the frames of the sequence under way
    _wanted = 0
    _is_full = False

    def segment_limits(self) -> SegmentLimits | None:
        if not isinstance(self._dialect, Sequencing):
            return None
        planned = self._planned()[0].preamble
        count = min(_MOST_FRAMES, _MOST_POINTS // planned.points)
        busy = planned.points * planned.interval + max(0.0, planned.origin)
        # The time to re-arm differs between models, so the rate leaves plenty.
        return SegmentLimits(count=count, rate=1 / (2 * busy + 50e-6), counts=False) if count > 1 else None

    def _sequencing(self) -> Sequencing:
        if not (self._armed and isinstance(self._dialect, Sequencing)):
            raise InstrumentError("the scope is not capturing; call arm first")
        return self._dialect

    def arm(self, count: int) -> None:
        if (limits := self.segment_limits()) is None:
            raise InstrumentError(f"{self.identity} has no segmented memory for this record")
        require_count("count", count, 1, limits.count)
        self._unread = None
        self._armed = max(int(count), 2)  # a sequence has two frames at least
        self._wanted = int(count)
        self._is_full = False
        dialect = self._sequencing()
        if not self._attempt(partial(self._choose, self._span(), self._armed)):
            raise SettingError("count", f"the scope has no room for {count} frames; shorten the duration")

        def start() -> None:
            self._fresh.forget()
            dialect.start_sequence(self._plan[0].number)
            for _ in self._polls():
                if dialect.is_ready():
                    return

        self._attempt(start)

    def captured(self) -> int:
        """There is no second try, because getting back in step stops the capture."""
        dialect = self._sequencing()
        if not self._in_step:
            raise InstrumentError("an answer from the scope was lost during this capture; arm it again")
        self._in_step = False
        self._is_full = self._is_full or dialect.has_finished()
        self._in_step = True
        return self._wanted if self._is_full else 0

    def read_segments(self, *, needed: range | None = None) -> Segments:
        dialect, plan = self._sequencing(), self._planned()

        def read() -> tuple[list[NDArray[np.int16]], NDArray[np.float64] | None]:
            taken = self._fresh.read(list(self._recorded))
            return [spans_of(*pair) for pair in zip(taken, plan, strict=True)], taken[0].times

        if not self._attempt(partial(dialect.end_sequence, plan[0].number)):
            self.records()  # a restart leaves no frames either
            first, *others = (np.empty((0, each.record.samples), np.int16) for each in plan)
            return Segments(samples=first, times=np.empty(0), others=tuple(others))
        spans, times = self._attempt(read)
        first, *others = (
            np.array([each.reduced(codes) for codes in rows[: self._wanted]])
            for each, rows in zip(plan, spans, strict=True)
        )
        times = None if times is None else times[: self._wanted]
        return Segments(samples=first, times=times, others=tuple(others))

    def disarm(self) -> None:
        """The next single record chooses its own number of frames."""

        def stop() -> None:
            self._dialect.stop()
            self._talk.ask("*OPC?")

        if self._armed:
            with self._link.shielded():
                self._attempt(stop)
            self._armed = 0
