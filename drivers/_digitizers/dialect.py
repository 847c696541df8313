"""What one family of oscilloscopes must say and understand, for `DialectScope` to drive it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._io.dialogue import Dialogue
from .scope_input import Preamble

NO_SEGMENTS = "it cannot make continuous scans, and each average takes a capture of its own"
NO_COUNT = "its continuous scans need position triggers, since it does not count firings as they come"


@dataclass(frozen=True)
class Frames:
    """Part of the record of one input, for one trigger or for each of a sequence.

    Attributes:
        preamble: Its `points` need not be those of the whole record.
        first: The index, in the record, of the first sample that is here.
        codes: Shape (frames, samples), signed and filling 16 bits.
        origins: The time of sample 0 of each frame, where the scope gives it.
        times: The seconds from the first trigger to each, shape (frames,), where the scope gives them.
    """

    preamble: Preamble
    first: int
    codes: NDArray[np.int16]
    origins: Sequence[float] | None = None
    times: NDArray[np.float64] | None = None


class Dialect(ABC):
    """The commands of a family. Settings are given by header, and can be read back with "?".

    Attributes:
        limitations: What this model cannot do.
        has_external: Whether it may have an external trigger input.
        divisions: Across the screen.
        codes_per_division: Roughly, in 16-bit codes.
        depths: The record lengths that some model may take, as they are spelt, smallest first.
        most_points: In one transfer of one frame.
        gap: The seconds that it needs after a command.
    """

    DEPTH: ClassVar[str]  # the header of the record's length
    SCALE: ClassVar[str]  # that of an input's volts to a division, with {} for its number
    STOP: ClassVar[str]
    CHOSEN: ClassVar[tuple[str, ...]] = ()  # the headers of what `choose` and `read` change, to be restored
    LATCHES: ClassVar[bool] = False  # whether `has_finished` and `read` can tell one record from the next
    DESCRIBES_LAST: ClassVar[bool] = True  # whether `describe` needs a record taken with these settings

    limitations: tuple[str, ...] = ()
    has_external = True
    divisions = 10
    codes_per_division = 6400
    depths: tuple[str, ...]
    most_points = 250_000
    gap = 0.0

    def __init__(self, talk: Dialogue) -> None:
        self._talk = talk
        self._span = slice(0, 0)
        self._frames = 1

    @abstractmethod
    def begin(self) -> list[str]:
        """Get ready to talk. Return the commands that will leave it running, or not, as it now is."""

    @abstractmethod
    def run(self) -> None:
        """Acquire freely, which is the only state in which some take a new depth."""

    @abstractmethod
    def general(self) -> dict[str, str]:
        """The settings for plain records."""

    @abstractmethod
    def channel(self, source: int) -> dict[str, str]:
        """The settings that switch on an input, with no probe factor and no offset."""

    @abstractmethod
    def edge(self, source: int | None, *, rising: bool) -> dict[str, str]:
        """The settings to trigger on an input; None is the external one."""

    @abstractmethod
    def level(self, source: int | None) -> str:
        """The header of the trigger's level."""

    @abstractmethod
    def screen(self, start: float, end: float) -> tuple[float, dict[str, str]]:
        """The width of a screen that holds these times, and its settings."""

    @abstractmethod
    def knobs(self, source: int) -> list[str]:
        """The headers of what else changes the signal of an input."""

    @abstractmethod
    def describe(self, source: int) -> Preamble:
        """The form of the whole record of an input."""

    @abstractmethod
    def arm(self) -> None:
        """Start one acquisition."""

    def stop(self) -> None:
        self._talk.send(self.STOP)

    def force(self) -> None:  # noqa: B027
        """Trigger, if it is ready."""

    @abstractmethod
    def has_finished(self) -> bool:
        """Whether it says that the acquisition is over."""

    @abstractmethod
    def read(self, source: int) -> Frames | None:
        """At least the span that was chosen. None if the scope has no record to give."""

    def choose(self, span: slice, frames: int) -> bool:
        """Take so many `frames` from now on, and send their `span`. Return whether it has room for them."""
        self._span = span
        self._frames = frames
        return True

    def command(self, header: str, value: str) -> str:
        """What gives a setting the `value` that its query answers."""
        return f"{header} {value}"


class Sequencing(Dialect):
    """A family that takes several frames in one acquisition."""

    @abstractmethod
    def start_sequence(self, source: int) -> None:
        """Like `arm`, for a sequence that may be ended early."""

    @abstractmethod
    def is_ready(self) -> bool:
        """Whether that sequence has begun to accept triggers."""

    @abstractmethod
    def end_sequence(self, source: int) -> bool:
        """Stop, and say whether the record holds frames of that sequence. It may be called again."""


def time_step(seconds: float) -> float:
    """The least of 1, 2 and 5 times a power of ten that is at least `seconds`."""
    decade = 10.0 ** math.floor(math.log10(seconds))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= seconds * (1 - 1e-9))


def widened(data: bytes) -> NDArray[np.int16]:
    """Signed bytes as codes that fill 16 bits."""
    return np.frombuffer(data, np.int8).astype(np.int16) << 8
