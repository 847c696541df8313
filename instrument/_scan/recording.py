"""What a scan is, wherever it comes from: a description and numbered lines of A-scans."""

import dataclasses
import datetime
import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from echotank.imaging import Pairs, PlaneWaves, Reference, Timebase

from .._errors import FileError
from .._setup import Setup
from .._setup.fields import unknown
from .axes import Steps
from .channels import Channel, Coding
from .layouts import Frames, Kind, Layout, RasterLines, Shots
from .path import MOST_LINES, ScanPath

MOST_LINE_BYTES = 2**30


def software() -> str:
    return f"echotank {version('echotank')}"


def now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="seconds")


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanInfo:
    """Everything about a scan but its A-scans.

    A scan is stored and streamed as numbered lines, whose meaning depends on its ``kind``:

    - "raster": one probe. A line is a line of the ``raster``.
    - "array": an array fired as ``firing`` says. A line is one frame: ``frames`` of them are taken at
      each position of the ``raster``, in the order of travel.
    - "shots": a source at each of the x positions ``sources``. A line is one shot, received at the
      points of the ``raster``, which has one line along x.

    Attributes:
        setup: The set-up that the scan was made with.
        raster: The planned path. Its ``lines`` of ``points`` (each with ``start``, ``step``, ``count`` and
            ``values``, in m or rad) run ``along`` one axis and step ``across`` another. ``plane`` names the
            columns and rows of a map, and ``standing`` gives the positions of the other axes.
        timebase, coding: The time base of the first channel, and what its samples are in volts.
        channels: Every channel, each with its ``name``, ``timebase``, ``coding`` and ``one_way``.
        instruments: What each instrument said of itself, by its role.
        reference: The reference echo that imaging correlates with, if any.
        id, created, software: A unique name, the start in ISO 8601, and the version that made the scan.
        firing: How an array's frame was fired; None for any other kind.
        frames: The number of an array's frames at each position.
        sources: The x of each shot's source, in m, given as the raster's ``points`` are; None but for shots.
    """

    setup: Setup
    raster: ScanPath
    timebase: Timebase
    coding: Coding = field(default_factory=Coding)
    channels: tuple[Channel, ...] = ()
    instruments: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    reference: Reference | None = None
    firing: Pairs | PlaneWaves | None = None
    frames: int = 1
    sources: Steps | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    created: str = field(default_factory=now)
    software: str = field(default_factory=software)

    def __post_init__(self) -> None:
        first, *others = self.channels or [Channel(timebase=self.timebase)]
        first = dataclasses.replace(first, timebase=self.timebase, coding=self.coding)
        object.__setattr__(self, "channels", (first, *others))
        if len({channel.name for channel in self.channels}) < len(self.channels):
            raise ValueError("two channels have the same name")
        if any(channel.coding.dtype != self.coding.dtype for channel in others):
            raise ValueError("the samples of all channels must have one type")
        if self.line_bytes > MOST_LINE_BYTES:
            raise ValueError(f"a line of {self.line_bytes / 2**30:.3g} GiB is over the limit of 1 GiB")
        if not 1 <= self.lines_planned <= MOST_LINES:
            raise ValueError(f"the number of frames or shots must be 1 to {MOST_LINES:,}")

    @cached_property
    def layout(self) -> Layout:
        """What a line holds."""
        if self.firing is not None:
            return Frames(self.raster, self.setup.probe.probe(), self.firing, self.frames)
        return RasterLines(self.raster) if self.sources is None else Shots(self.raster, self.sources)

    @property
    def kind(self) -> Kind:
        """One of "raster", "array" and "shots"."""
        return self.layout.kind

    @property
    def lines_planned(self) -> int:
        """How many lines the whole scan has."""
        return self.layout.lines

    @property
    def line_shape(self) -> tuple[int, int]:
        """The number of A-scans in a line, and of samples in each, on the first channel."""
        return self.layout.traces, self.timebase.samples

    @property
    def columns(self) -> tuple[str, ...]:
        """The axis of each column of a line's positions."""
        return self.layout.columns

    def positions(self, index: int) -> NDArray[np.float64]:
        """The planned position of each A-scan of a line, in m or rad: shape (A-scans, columns).

        Args:
            index: The line's number, from 0.
        """
        return self.layout.positions(index)

    @property
    def line_bytes(self) -> int:
        """The size of a line's samples, on all channels."""
        return math.prod(self.joined_shape) * np.dtype(self.coding.dtype).itemsize

    @property
    def joined_shape(self) -> tuple[int, int]:
        """The shape of ``Line.joined()``."""
        return self.layout.traces, sum(channel.timebase.samples for channel in self.channels)

    def split(self, line: "Line") -> "Line":
        """The inverse of ``Line.joined()``: a line with its channels apart.

        Args:
            line: One whose samples hold all channels end to end, in ``joined_shape``.
        """
        ends = np.cumsum([channel.timebase.samples for channel in self.channels])
        first, *others = map(np.ascontiguousarray, np.split(line.samples, ends[:-1], axis=1))
        return Line(line.index, first, line.positions, tuple(others))

    def channel_number(self, name: str | None) -> int:
        """The place of a channel in ``channels``, from 0.

        Args:
            name: The channel's name, or None for the first. An unknown one raises ValueError.
        """
        names = [channel.name for channel in self.channels]
        if name is not None and name not in names:
            raise ValueError(unknown("channel", name, names))
        return 0 if name is None else names.index(name)

    def only(self, name: str | None) -> "ScanInfo":
        """This scan as if it had only one channel.

        Args:
            name: The channel's name, or None for the first. An unknown one raises ValueError.
        """
        kept = self.channels[number := self.channel_number(name)]
        return dataclasses.replace(
            self,
            timebase=kept.timebase,
            coding=kept.coding,
            channels=(kept,),
            reference=None if number else self.reference,
        )


@dataclass(frozen=True, eq=False)
class Line:
    """One line of a scan. Its A-scans are in the order of ``ScanInfo.positions``, whichever way it ran.

    Attributes:
        index: Its number, from 0.
        samples: The first channel as recorded: shape (A-scans, time). ``ScanInfo.coding`` gives volts.
        positions: Where each A-scan was really taken, in m or rad: shape (A-scans, columns).
        others: The samples of the scan's other channels, in their order.
    """

    index: int
    samples: NDArray[Any]
    positions: NDArray[np.float64]
    others: tuple[NDArray[Any], ...] = ()

    @property
    def channels(self) -> tuple[NDArray[Any], ...]:
        """The samples (A-scans, time) of every channel, in the order of ``ScanInfo.channels``."""
        return self.samples, *self.others

    def joined(self) -> NDArray[Any]:
        """The channels end to end, as files and the stream hold them: shape (A-scans, all their samples)."""
        return np.concatenate(self.channels, axis=1) if self.others else self.samples


class Recording(ABC):
    """A scan that can be read line by line. Iterating gives the lines stored so far.

    Attributes:
        info: Everything about the scan but its A-scans.
        path: Where it was read from; None for a stream.
    """

    info: ScanInfo
    path: Path | None = None

    @property
    def lines_stored(self) -> int:
        """Lines 0 to ``lines_stored - 1`` can be read."""
        return self.info.lines_planned

    @abstractmethod
    def line(self, index: int) -> Line:
        """Read one line.

        Args:
            index: Its number, from 0 to ``lines_stored - 1``.
        """

    def log(self) -> list[dict[str, Any]]:
        """What happened during the scan: each entry has ``time``, ``event`` and ``message``."""
        return []

    def channel(self, name: str | None) -> "Recording":
        """A view that has only one channel. It needs no closing.

        Args:
            name: The channel's name, or None for the first. An unknown one raises ValueError.
        """
        return _OneChannel(self, name)

    def close(self) -> None:  # noqa: B027 - a recording held in memory has nothing to release
        """Release the file or connection."""

    def __iter__(self) -> Iterator[Line]:
        return (self.line(index) for index in range(self.lines_stored))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _OneChannel(Recording):
    def __init__(self, whole: Recording, name: str | None) -> None:
        self._whole = whole
        self._number = whole.info.channel_number(name)
        self.info = whole.info.only(name)
        self.path = whole.path

    @property
    def lines_stored(self) -> int:
        return self._whole.lines_stored

    def line(self, index: int) -> Line:
        return self._narrowed(self._whole.line(index))

    def log(self) -> list[dict[str, Any]]:
        return self._whole.log()

    def __iter__(self) -> Iterator[Line]:
        return map(self._narrowed, self._whole)

    def _narrowed(self, line: Line) -> Line:
        return Line(line.index, line.channels[self._number], line.positions)


class MissingRecording(Recording):
    """Stands in for the scan behind an image when that scan's file is gone."""

    def __init__(self, info: ScanInfo, name: str | None) -> None:
        self.info, self._name = info, name

    def line(self, index: int) -> Line:
        raise FileError(f"{self._name}: the scan that this image was made from is no longer there")
