"""What a Marlin board says of itself. Most features are chosen when it is built, so any may be missing."""

import re
from dataclasses import dataclass

from .._errors import InstrumentError, ProtocolError
from .marlin_wire import MarlinWire

AXES = "XYZABCUVW"
_NUMBER = r"-?\d+\.?\d*"
_WORD = re.compile(rf"([A-Z]):? *({_NUMBER})")
_COUNTS = re.compile(r"X:.* Count((?: *[A-Z]: *-?\d+)+)")
_NOT_CARTESIAN = (
    "this printer's motors do not each drive one axis (it is a CoreXY, delta or similar machine); "
    "the marlin driver needs a Cartesian frame"
)

Words = dict[str, float]


@dataclass(frozen=True)
class Board:
    """`settings` has the words of each line of `M503`, by its command, in millimetres and seconds."""

    identity: str
    capabilities: frozenset[str]
    settings: dict[str, Words]
    axes: str


def describe(wire: MarlinWire) -> Board:
    about = "\n".join(wire.ask("M115"))
    name = re.search(r"FIRMWARE_NAME: ?(.*?)(?= [A-Z_]{4,}:|$)", about, re.MULTILINE)
    if not name or "marlin" not in name[1].lower():
        found = repr(name[1][:80]) if name else "no firmware name"
        raise ProtocolError(f"Marlin was expected, and M115 gave {found}; check the address and the model")
    machine = re.search(r"MACHINE_TYPE: ?(.*?)(?= [A-Z_]{4,}:|$)", about, re.MULTILINE)
    settings: dict[str, Words] = {}
    for line in wire.ask("M503"):
        if found_line := re.match(r"(?:echo:)? *(M92|M201|M203|M204) ([^;]*)", line):
            settings[found_line[1]] = _words(found_line[2]) | settings.get(found_line[1], {})
    return Board(
        identity=f"{name[1]} on {machine[1]}" if machine else name[1],
        capabilities=frozenset(re.findall(r"^Cap:(\w+):1", about, re.MULTILINE)),
        settings=settings,
        axes="".join(counts(wire.ask("M114"))),
    )


def counts(lines: list[str]) -> dict[str, int]:
    """The steps in the answer to `M114`. They are those of the last target, so they need an `M400` first."""
    for line in reversed(lines):
        if found := _COUNTS.match(line):
            return {axis: int(count) for axis, count in _words(found[1]).items() if axis in AXES}
    raise ProtocolError(f"Marlin answered M114 with {' '.join(lines)[:80]!r}; check the cable")


def require_cartesian(board: Board) -> None:
    if not board.axes.startswith("XYZ"):
        raise InstrumentError(_NOT_CARTESIAN)


def soft_limits(wire: MarlinWire) -> dict[str, tuple[float, float]]:
    """In millimetres; none on a build without software endstops."""
    found = re.search(r"Min:(.*)Max:(.*)", " ".join(wire.ask("M211")))
    low, high = (_words(found[1]), _words(found[2])) if found else ({}, {})
    return {axis: (low[axis], high[axis]) for axis in low if axis in high}


def _words(text: str) -> Words:
    return {letter: float(value) for letter, value in _WORD.findall(text)}
