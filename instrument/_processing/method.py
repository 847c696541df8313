"""What a method is: its options, the data that it takes, its outputs, and an update for each line."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from echotank import imaging

from .._scan.recording import ScanInfo
from .._setup.fields import Section

MAP = ("rows", "columns")


class Options(Section):
    """The base of a method's options: a pydantic model, in which an unknown key is an error.

    A float that is marked with a `Unit` is written with a unit in a set-up, and arrives in SI.

    Examples:
        >>> from typing import Annotated
        >>> from echotank.instrument.extend import Options, Unit
        >>> class Window(Options):
        ...     start: Annotated[float, Unit("s")] = 0.0
        >>> Window(start="40 us").start
        4e-05
    """


@dataclass(frozen=True)
class Output:
    """One result of a method.

    Attributes:
        name: Letters, digits and underscores.
        unit: An SI unit such as "Hz", or "" for a pure number. "V" stands for the channel's own unit.
        axes: Those of a map, which has a value at each place of the scan. Only `ENVELOPE` has a third.
    """

    name: str
    unit: str = ""
    axes: tuple[str, ...] = MAP


ENVELOPE = Output("envelope", "V", (*MAP, "z"))
"""The focused volume, which is the first output of every imaging method."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Context:
    """What a method is told before its first line. When any of it is measured anew, the method is remade.

    Attributes:
        info: The scan, as if it had only the method's channel.
        medium: The layers, or None if they are not known. An imaging method always has them.
        pulse_delay: How long after its geometric arrival an echo is centred, in s.
        band: The lowest and highest frequency to use, in Hz, if they are given or have been measured.
        reference: The echo to correlate with, if the set-up asks for one.
        surface: The tilted face to level, with x along the lines, if the set-up asks for that.
        along: For a `LineMethod`, the rising positions of a line's A-scans, in m: shape (points,).
        across: For a `LineMethod`, the position of each line in order of arrival, in m: shape (lines,).
        live: Whether somebody is watching, so that provisional results are of use.
    """

    info: ScanInfo
    medium: imaging.Medium | None = None
    pulse_delay: float = 0.0
    band: tuple[float, float] | None = None
    reference: imaging.Reference | None = None
    surface: imaging.Surface | None = None
    along: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    across: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    live: bool = False

    @property
    def timebase(self) -> imaging.Timebase:
        """The times of an A-scan's samples, in s after the firing."""
        return self.info.timebase

    @property
    def one_way(self) -> bool:
        """Whether the sound has only left the probe, and not come back to it."""
        return self.info.channels[0].one_way


class Method(ABC):  # noqa: B024 - each kind has an update of its own
    """The base of `Feature`, `LineMethod` and `FrameMethod`.

    Args:
        context: The scan, and what is known of the part. It is kept as ``context``.
        options: An instance of the class's ``Options``. It is kept as ``options``.

    Attributes:
        Options: The model of the method's own options.
        outputs: What it gives.
        takes: The kinds of scan that it works on, of "raster", "array" and "shots".
        keys: The keys of ``[imaging]`` that it reads. Users are told that any other has no effect.
        raw: Whether it is given samples as recorded, which ``context.info.coding`` describes, and not volts.
    """

    Options: ClassVar[type[Options]] = Options
    takes: ClassVar[tuple[str, ...]] = ()
    keys: ClassVar[tuple[str, ...]] = ()
    raw: ClassVar[bool] = False
    outputs: Sequence[Output] = ()

    def __init__(self, context: Context, options: Any) -> None:
        self.context = context
        self.options = options

    @classmethod  # noqa: B027 - optional
    def check(cls, context: Context, options: Any) -> None:
        """Raise ValueError to refuse a scan before anything moves.

        Args:
            context, options: As for the class.
        """

    @classmethod
    def keys_for(cls, info: ScanInfo) -> set[str]:
        """Those keys of ``[imaging]`` that have an effect on a scan; by default all of ``keys``.

        Args:
            info: The scan.
        """
        return set(cls.keys)


class Feature(Method):
    """Makes maps from each A-scan alone, on any scan path. Of an array it gets those that look down.

    Examples:
        >>> from echotank.instrument.extend import Feature, Output
        >>> class Energy(Feature):
        ...     outputs = (Output("energy", "V^2 s"),)
        ...
        ...     def update(self, traces):
        ...         return {"energy": (traces**2).sum(axis=1) / self.context.timebase.rate}
    """

    takes: ClassVar[tuple[str, ...]] = ("raster", "array")

    @abstractmethod
    def update(self, traces: NDArray[Any]) -> Mapping[str, ArrayLike]:
        """Measure the A-scans of one line.

        Args:
            traces: Volts as float32, shape (A-scans, samples).

        Returns:
            By the name of each output, its values: shape (A-scans,), with NaN where there is none.
        """


@dataclass(frozen=True, eq=False)
class Patch:
    """Whole lines of one output of a `LineMethod`. They replace what was there.

    Attributes:
        output: The output's name.
        line: The number of the first line, from 0 in order of arrival.
        values: Real numbers of shape (lines, points), or for the envelope (lines, points, z).
        final: False if a better version of these lines will follow.
    """

    output: str
    line: int
    values: ArrayLike
    final: bool = True


class LineMethod(Method):
    """Focuses a single probe's scan over x and y, line by line.

    Attributes:
        z: The evenly rising depths of the envelope below the probe's face, in m. Set it in ``__init__``.
    """

    takes: ClassVar[tuple[str, ...]] = ("raster",)
    outputs: Sequence[Output] = (ENVELOPE,)
    z: NDArray[np.float64]

    @abstractmethod
    def update(self, traces: NDArray[Any]) -> Iterable[Patch]:
        """Take the next line.

        Args:
            traces: Volts as float32 at the positions ``context.along``, shape (points, samples).

        Returns:
            The lines that are new or have changed, if any.
        """

    def finish(self) -> Iterable[Patch]:
        """Return what has been held back. No more lines will come, though the scan may be incomplete."""
        return ()


class FrameMethod(Method):
    """Focuses an array's frames, one at a time. The frames of a scanned array are merged afterwards.

    Attributes:
        x, y: The evenly rising positions of the pixels on the probe, in m. A slice has None for ``y``.
        z: The evenly rising depths below the probe's face, in m. Set all three in ``__init__``.
    """

    takes: ClassVar[tuple[str, ...]] = ("array",)
    outputs: Sequence[Output] = (ENVELOPE,)
    x: NDArray[np.float64]
    y: NDArray[np.float64] | None = None
    z: NDArray[np.float64]

    @abstractmethod
    def update(self, traces: NDArray[Any]) -> Mapping[str, ArrayLike]:
        """Focus one frame.

        Args:
            traces: Volts as float32, shape (A-scans, samples), as ``context.info.firing`` orders them.

        Returns:
            By the name of each output, its values: shape (y, x, z) for the envelope and (y, x) for a map,
            without y for a slice. An envelope that is complex keeps its phase when frames are merged.
        """
