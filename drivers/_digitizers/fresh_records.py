"""Records that were triggered after they were asked for, from scopes that may not say so reliably."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._errors import ProtocolError
from .._io.link import Link, NoReply
from .dialect import Dialect, Frames
from .record_window import shifted
from .scope import restarted
from .scope_input import Input, changed
from .trigger_wait import CaptureTime, Polls

_SLOWEST = 0.02  # seconds allowed between the triggers of a sequence
_NOTHING_NEW = (
    "the scope has stopped with no new record; leave its Run/Stop key alone, switch off its recording mode, "
    "and see that the input shows some noise at this range"
)


class FreshRecords:
    """Arms, waits and reads.

    Most families can still say "stopped" just after they were armed, and then send the record before. Noise
    never repeats, so a record counts as new only if it differs from the one that the scope held.
    """

    def __init__(self, link: Link, dialect: Dialect, capture_time: CaptureTime) -> None:
        self._link = link
        self._dialect = dialect
        self._held: list[Frames] | None = None
        self._capture_time = capture_time

    def forget(self) -> None:
        """The scope may hold a record that has not been read."""
        self._held = None

    def hold(self, sources: Sequence[int], *, frames: int = 1, force: bool = False) -> None:
        """Return when so many `frames` are recorded, whose triggers came after this call began."""
        held, self._held = self._held, None
        if self._dialect.LATCHES:
            self._next([], None, frames, force)
            return
        taken = self._next(sources, held or self._look_at_old(sources), frames, force)
        self._require_one_acquisition(sources, taken)
        self._held = taken

    def _look_at_old(self, sources: Sequence[int]) -> list[Frames] | None:
        """Stop, and read what it holds. Arming it for this could leave an acquisition to finish unseen."""
        self._dialect.stop()
        for _ in Polls(self._link):
            if self._dialect.has_finished():
                break
        return self._read(sources) or self._read(sources)  # the first time may be too soon

    def collect(self, sources: Sequence[int]) -> list[Frames]:
        """The frames of each input that `hold` has just taken. It may have had to read them itself."""
        return self._held or self.read(sources)

    def read(self, sources: Sequence[int]) -> list[Frames]:
        """What the scope holds of each input, all from the same triggers."""
        if (taken := self._read(sources)) is None:
            raise ProtocolError("the scope has no record to send")
        self._require_one_acquisition(sources, taken)
        return taken

    def _read(self, sources: Sequence[int]) -> list[Frames] | None:
        taken = []
        for source in sources:
            if (frames := self._dialect.read(source)) is None:
                return None
            taken.append(frames)
        return taken

    def _require_one_acquisition(self, sources: Sequence[int], taken: list[Frames]) -> None:
        """The first input that has a signal is read again, and must be as it was."""
        live = [index for index, each in enumerate(taken[:-1]) if not _is_flat(each)]
        if live and not self._dialect.LATCHES:
            again = self._dialect.read(sources[live[0]])
            if again is None or not np.array_equal(again.codes, taken[live[0]].codes):
                raise restarted()

    def _next(
        self, sources: Sequence[int], held: list[Frames] | None, frames: int, force: bool
    ) -> list[Frames]:
        """Arm, and read the record once it is complete and is not the one `held`."""
        link, dialect = self._link, self._dialect
        dialect.arm()
        began = link.now
        finished = False
        with self._capture_time.polls(forced=force) as polls:
            while True:
                polls.progress(min(frames - 1, int((link.now - began) / _SLOWEST)))
                try:
                    next(polls)
                except NoReply:
                    if finished:
                        raise NoReply(_NOTHING_NEW) from None
                    raise
                finished = dialect.has_finished()
                taken = self._read(sources) if finished else None
                if taken is not None and (held is None or _is_new(taken, held)):
                    return taken
                if force and not finished:
                    dialect.force()


def _is_flat(frames: Frames) -> bool:
    return bool(frames.codes.min() == frames.codes.max())


def _is_new(taken: list[Frames], held: list[Frames]) -> bool:
    """A flat input says nothing. All the others must have changed."""
    pairs = zip(taken, held, strict=True)
    repeats = [np.array_equal(now.codes, then.codes) for now, then in pairs if not _is_flat(now)]
    return bool(repeats) and not any(repeats)


def spans_of(frames: Frames, source: Input) -> NDArray[np.int16]:
    """The window's span of each frame, shape (frames, span), on the planned time base."""
    planned, found = source.preamble, frames.preamble
    span = slice(source.window.span.start - frames.first, source.window.span.stop - frames.first)
    alike = (found.interval, found.scale, found.offset) == (planned.interval, planned.scale, planned.offset)
    origins = frames.origins or [found.origin] * len(frames.codes)
    lates = [(origin - planned.origin) / planned.interval for origin in origins]
    in_place = all(math.isfinite(late) and abs(late) <= 2 for late in lates)
    if not (alike and in_place and span.start >= 0 and span.stop <= frames.codes.shape[1]):
        raise changed()
    clip = source.record.clip
    rows = zip(frames.codes, lates, strict=True)
    return np.array([shifted(codes, span, late, clip) for codes, late in rows])
