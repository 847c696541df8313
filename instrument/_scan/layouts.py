"""What one line of a scan holds: a line of a raster, a frame of an array, or a shot."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Pairs, PlaneWaves, Probe

from .._setup.units import format_quantity
from .axes import Steps
from .path import ScanPath

Kind = Literal["raster", "array", "shots"]


@dataclass(frozen=True, eq=False)
class Layout(ABC):
    """How the A-scans that are taken along a ``path`` are grouped into numbered lines.

    Attributes:
        kind: The name of the layout in files and messages.
        line_name, traces_name, subject: What people call a line, its A-scans, and what records them.
        is_section: Whether a line is a B-scan along the path. If not, it is a picture of its own.
        one_probe: Whether the sound is sent and heard at one place, so that walls echo straight back.
    """

    kind: ClassVar[Kind]
    line_name: ClassVar[str]
    traces_name: ClassVar[str] = "points"
    subject: ClassVar[str]
    is_section: ClassVar[bool] = False
    one_probe: ClassVar[bool] = True

    path: ScanPath

    @property
    @abstractmethod
    def lines(self) -> int:
        """How many lines the whole scan has."""

    @property
    def traces(self) -> int:
        """How many A-scans a line has, on each channel."""
        return self.path.points.count

    @property
    def traces_per_stop(self) -> int:
        """How many of them are taken at one place."""
        return 1

    @property
    def spans(self) -> dict[str, Steps]:
        """The positions of each axis that moves, by name."""
        return self.path.spans

    @property
    def columns(self) -> tuple[str, ...]:
        """The axis of each column of ``positions``."""
        return self.path.columns

    @abstractmethod
    def positions(self, index: int) -> NDArray[np.float64]:
        """The planned position of each A-scan of a line: shape (A-scans, columns)."""

    def travel(self, index: int) -> slice:
        """Puts the A-scans of a line in the order in which they are taken, and back."""
        return self.path.travel(index)

    def stops(self, index: int) -> list[slice]:
        """The A-scans that each stop of the probe gives to a line, in the order of travel."""
        size = self.traces_per_stop
        return [slice(first, first + size) for first in range(0, self.traces, size)][self.travel(index)]

    def upright(self, samples: NDArray[Any] | None = None) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The A-scans of a line that look most nearly straight down, and the x, y of each on the probe.

        Given the line's ``samples``, the nearest that holds anything stands in for one that is blank.
        """
        return np.arange(self.traces), np.zeros((self.traces, 2))

    def firing_in_words(self) -> str | None:
        """How an array was fired."""
        return None


@dataclass(frozen=True, eq=False)
class RasterLines(Layout):
    """One probe. A line is a line of the path."""

    kind = "raster"
    line_name = "line"
    subject = "a single probe"
    is_section = True

    @property
    def lines(self) -> int:
        return self.path.lines.count

    def positions(self, index: int) -> NDArray[np.float64]:
        return self.path.positions(index)


@dataclass(frozen=True, eq=False)
class Frames(Layout):
    """An array fired as ``firing`` says: ``repeats`` frames at each point, in the order of travel."""

    kind = "array"
    line_name = "frame"
    traces_name = "A-scans"
    subject = "an array"

    probe: Probe
    firing: Pairs | PlaneWaves
    repeats: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.firing, Pairs):
            used = max(self.firing.transmit.max(), self.firing.receive.max()) + 1
        else:
            used = self.firing.delays.shape[1]
        if used > (elements := len(self.probe.elements)):
            raise ValueError(f"the A-scans come from {used} elements, but the probe has {elements}")

    @property
    def lines(self) -> int:
        return self.path.lines.count * self.path.points.count * self.repeats

    @property
    def traces(self) -> int:
        return self.firing.transmit.size if isinstance(self.firing, Pairs) else self.firing.delays.size

    @property
    def traces_per_stop(self) -> int:
        return self.traces

    def positions(self, index: int) -> NDArray[np.float64]:
        line, stop = divmod(index // self.repeats, self.path.points.count)
        return np.tile(self.path.positions(line)[self.path.travel(line)][stop], (self.traces, 1))

    def travel(self, index: int) -> slice:
        return slice(None)

    def upright(self, samples: NDArray[Any] | None = None) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        firing, centres = self.firing, np.array(self.probe.elements)
        if isinstance(firing, Pairs):
            gaps = np.linalg.norm(centres[firing.transmit] - centres[firing.receive], axis=1)
            traces, elements = _nearest(firing, gaps)
            if samples is not None and not np.ptp(samples[traces], axis=1).all():
                traces, elements = _nearest(firing, np.where(np.ptp(samples, axis=1) == 0, gaps + 1e3, gaps))
        else:
            elements = np.arange(len(centres))
            traces = int(np.abs(firing.polar).argmin()) * elements.size + elements
        live = ~np.isin(elements, self.probe.dead)
        return traces[live], centres[elements[live]]

    def last_frame_at(self, place: Mapping[str, float]) -> int:
        """The number of the last frame that is planned at the point nearest to ``place``."""
        line, point = self.path.nearest(place)
        count = self.path.points.count
        stop = range(count)[self.path.travel(line)][point]
        return (line * count + stop + 1) * self.repeats - 1

    def firing_in_words(self) -> str:
        if isinstance(self.firing, Pairs):
            return f"{self.traces:,} pairs of elements"
        polar = self.firing.polar
        least, most = (format_quantity(float(angle) + 0.0, "rad", 5) for angle in (polar.min(), polar.max()))
        return f"{polar.size:,} plane waves, {least} to {most}"


@dataclass(frozen=True, eq=False)
class Shots(Layout):
    """A line is one shot from each of the x positions ``sources``, received along the path's only line."""

    kind = "shots"
    line_name = "shot"
    subject = "pitch-catch shots"
    one_probe = False

    sources: Steps

    @property
    def lines(self) -> int:
        return self.sources.count

    @property
    def spans(self) -> dict[str, Steps]:
        return {**self.path.spans, "source": self.sources}

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.path.columns, "source")

    def positions(self, index: int) -> NDArray[np.float64]:
        return np.column_stack([self.path.positions(0), np.full(self.traces, self.sources.values[index])])


LAYOUTS: Mapping[str, type[Layout]] = {"raster": RasterLines, "array": Frames, "shots": Shots}


def _nearest(pairs: Pairs, gaps: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """For each element that receives, its A-scan with the smallest gap; and those elements."""
    order = np.argsort(gaps, kind="stable")
    elements, first = np.unique(pairs.receive[order], return_index=True)
    return order[first], elements


def shots_of(pairs: Pairs, probe: Probe) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The live elements that were heard, and their A-scans' numbers (shot, receiver), or -1 for none.

    By reciprocity an A-scan also stands for the pair the other way round, where that was not recorded.
    """
    traces = np.full((len(probe.elements),) * 2, -1)
    traces[pairs.receive, pairs.transmit] = np.arange(pairs.transmit.size)
    traces[pairs.transmit, pairs.receive] = np.arange(pairs.transmit.size)
    traces[list(probe.dead)] = traces[:, list(probe.dead)] = -1
    senders = np.flatnonzero((traces >= 0).any(axis=1))
    return senders, traces[senders]
