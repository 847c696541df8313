"""What the readers of other programs' files share."""

import hashlib
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._errors import FileError, SetupError
from .._scan.channels import SAMPLE_TYPES
from .._scan.recording import Line, Recording, ScanInfo
from .._setup import setup_from_tables
from .._setup.data import DataSection
from .._setup.units import format_quantity
from .._storage.damage import finite_line, reading

NOTE = "note"
Reader = Callable[[int], NDArray[Any]]
T = TypeVar("T")


class ForeignRecording(Recording):
    """``samples(index)`` reads a line, as ``Line.joined()`` has it, and ``positions(index)`` where it was.

    ``notes`` say what the user should know of the file. An ``obstacle`` is a reason why it can be
    described but neither imaged nor converted. ``unkept`` names what it says that a set-up has no place for.
    """

    path: Path

    def __init__(
        self,
        path: Path,
        info: ScanInfo,
        samples: Reader,
        *,
        positions: Reader | None = None,
        stored: int | None = None,
        notes: Sequence[str] = (),
        obstacle: str | None = None,
        unkept: Sequence[str] = (),
    ) -> None:
        self.path, self.info, self.obstacle = path, info, obstacle
        self._samples, self._positions = samples, positions or info.positions
        self._stored = info.lines_planned if stored is None else stored
        self._notes = [*notes, *filter(None, [obstacle])]
        self.unkept = list(unkept)
        self._lock = threading.Lock()
        self.resources = ExitStack()

    @property
    def lines_stored(self) -> int:
        return self._stored

    def line(self, index: int) -> Line:
        if not 0 <= index < self._stored:
            raise IndexError(f"{self.path}: line {index} is not stored; it has {self._stored} lines")
        with self._lock, reading(self.path):
            samples = np.ascontiguousarray(self._samples(index), self.info.coding.dtype)
            positions = np.asarray(self._positions(index), np.float64)
            joined = Line(index, samples.reshape(self.info.joined_shape), positions)
            return self.info.split(finite_line(self.path, joined))

    def log(self) -> list[dict[str, Any]]:
        return [{"time": "", "event": NOTE, "message": note} for note in self._notes]

    def close(self) -> None:
        with self._lock:
            self.resources.close()


def foreign_info(path: Path, tables: Mapping[str, Any], *, created: str = "", **fields: Any) -> ScanInfo:
    """The description of a file whose contents amount to the set-up ``tables``."""
    try:
        setup = setup_from_tables({name: table for name, table in tables.items() if table}, str(path))
    except SetupError as error:
        raise FileError(str(error)) from error
    return ScanInfo(setup=setup, id=file_id(path), created=created, **fields)


def part_table(*layers: tuple[float, float | None]) -> dict[str, Any]:
    """The ``[part]`` of ``layers`` (speed, thickness). Empty if a speed is a placeholder, like 0 or NaN."""
    if not all(100 <= speed <= 20000 for speed, _ in layers):
        return {}
    return {
        "layers": [
            {"speed": format_quantity(speed, "m/s")}
            | ({"thickness": format_quantity(thickness, "m")} if thickness and thickness >= 1e-6 else {})
            for speed, thickness in layers
        ]
    }


def angled_wedge(angle: float, wedge_speed: float, part_speed: float) -> str:
    """The note for a wedge of ``angle`` degrees. It gives the figures, since no set-up keeps them."""
    speeds = [
        f"{v:g} m/s in the {name}" for name, v in (("wedge", wedge_speed), ("part", part_speed)) if v > 0
    ]
    return (
        f"the probe sits on an angled wedge ({', '.join([f'{angle:.3g} degrees', *speeds])}), and echotank "
        "focuses through parallel layers only, so the wedge and the sound speeds are not used or exported"
    )


def stated(value: float, least: float) -> float | None:
    """``value``, unless it is a placeholder: NaN, or below ``least``."""
    return float(value) if value >= least else None


def chosen(options: Mapping[str, T], what: str, data: DataSection, notes: list[str]) -> T:
    """The one of a file's ``options`` that ``data.number`` asks for, or else the first, with a note."""
    listed = ", ".join(f"{number}: {name}" for number, name in enumerate(list(options)[:20], 1))
    if (data.number or 1) > len(options):
        raise ValueError(f"has no number {data.number} among its {what} ({listed})")
    if data.number is None and len(options) > 1:
        notes.append(f"the first of the file's {what} is read ({listed}); [data] number = 2 takes the second")
    return list(options.values())[(data.number or 1) - 1]


def sample_type(dtype: np.dtype[Any]) -> str:
    """The smallest of our sample types that holds ``dtype``, or float32."""
    if dtype.kind not in "iuf":
        raise ValueError(f"the samples must be real numbers, not {dtype}")
    return next((name for name in SAMPLE_TYPES if np.can_cast(dtype, name)), "float32")


def file_id(path: Path) -> str:
    """A name for a file without one of its own, the same wherever the file is copied."""
    with path.open("rb") as file:
        return hashlib.blake2b(
            file.read(2**20) + str(path.stat().st_size).encode(), digest_size=16
        ).hexdigest()
