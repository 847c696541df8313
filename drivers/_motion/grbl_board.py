"""What a GRBL, grblHAL or FluidNC board says about itself.

Lengths are in mm, and speeds in mm a minute. On a rotary axis, degrees stand in for mm.
"""

import re
from dataclasses import dataclass, replace

from .._errors import InstrumentError, ProtocolError
from .grbl_replies import Refused, Vector, vector
from .grbl_wire import GrblWire

AXES = "XYZABC"
_TURN = 360.0
_PER_AXIS = (100, 101, 102, 110, 111, 112, 120, 121, 122)
_ON_ALL = {20, 22, 130, 131, 132, *_PER_AXIS}
_ON_GRBL = {13, 23, 24, 25, 27, *_ON_ALL}
_HOMING_DEFAULTS = {23: 0.0, 24: 25.0, 25: 500.0, 27: 0.0}  # grblHAL can hide these
_FLUIDNC_HOMING = ("positive_direction", "mpos_mm", "feed_mm_per_min", "seek_mm_per_min")
_FLUIDNC_AXIS = {100: "steps_per_mm", 110: "max_rate_mm_per_min", 120: "acceleration_mm_per_sec2"}
_FLUIDNC_PULL_OFF = 5.0  # a generous guess, which only lengthens the deadline for homing
_FLUIDNC_MACROS = ("startup_line0", "startup_line1", "after_reset", "after_unlock")


@dataclass(frozen=True, kw_only=True)
class Homing:
    """How one axis homes.

    Attributes:
        position: The machine coordinate that it is then given.
        travel: The machine coordinates that keep it clear of the switches, if they are known.
        limits: Those past which the board's soft limits raise an alarm.
    """

    downwards: bool
    position: float
    pull_off: float
    seek: float
    feed: float
    travel: tuple[float, float] | None
    limits: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class Board:
    """`origin` is the stored G54, in report units. `homing` has the axes that `$H` homes.

    `rotary` has those of its `axes` that it says are rotary, and so never reports in inches. A travel of 0
    in `settings` is an endless one.
    """

    identity: str
    axes: str
    rotary: frozenset[str]
    settings: dict[int, float]
    inches: bool
    origin: Vector
    homing: dict[str, Homing]
    startup_lines: dict[str, str]

    def homing_time(self) -> float:
        """The most seconds that the axes take in turn to search 1.5 travels and locate their switches."""
        minutes = 0.0
        for axis, homing in self.homing.items():
            index = AXES.index(axis)
            seek = min(homing.seek, self.settings[110 + index])
            length = self.settings[130 + index] or _TURN
            minutes += 1.5 * length / seek + 10 * homing.pull_off / min(seek, homing.feed)
        return 60 * minutes

    def refuse_stored_moves(self) -> None:
        """Every stop ends in a reset, after which the board runs its start-up lines."""
        for name, line in self.startup_lines.items():
            if _moves(line):
                raise InstrumentError(
                    f"the GRBL board runs {name}={line} by itself after a reset or an unlocking, and that "
                    "can move the axes; clear it"
                )


def _moves(stored: str) -> bool:
    """Whether stored G-code can move an axis. Axis words that only set an offset cannot."""
    for line in re.split(r"[&|]", re.sub(r"\(.*?\)|\s", "", stored.upper())):
        sets_offset = re.search(r"G(10|92|43\.1)(?![\d.])", line)
        if re.search(r"^\$(H|J=|.*RUN)|G(28|30|65)(?![\d.])", line):
            return True
        if not (line.startswith("$") or sets_offset) and re.search(r"[XYZABCIJK][-+.\d#\[]", line):
            return True
    return False


def describe(wire: GrblWire) -> Board:
    """Ask once."""
    text = "\n".join(wire.ask("$I") + wire.ask("$$") + wire.ask("$#"))
    fluidnc = re.search(r"^\[VER:[\d.]+ (FluidNC[^:\]]*)", text, re.MULTILINE)
    startup_lines = {} if fluidnc else _startup_lines(wire)
    version = re.search(r"^\[VER:(1\.1[^:\]]*)", text, re.MULTILINE)
    build = re.search(r"^\[OPT:([^,\]]*)", text, re.MULTILINE)
    stored = re.search(r"^\[G54:([^:\]]*).*\]$", text, re.MULTILINE)
    settings = {int(n): float(v) for n, v in re.findall(r"^\$(\d+)=(-?\d+\.?\d*)$", text, re.MULTILINE)}
    hal = "[FIRMWARE:grblHAL]" in text
    needed = _ON_ALL if fluidnc else _ON_ALL | {13} if hal else _ON_GRBL
    named = fluidnc or version
    if not (named and build and stored):
        raise ProtocolError(
            "the board does not describe itself as GRBL 1.1 does, or grblHAL or FluidNC; check its firmware"
        )
    if missing := needed - settings.keys():
        raise ProtocolError(
            f"the board does not describe itself as GRBL 1.1 does: it lists no setting ${min(missing)}; "
            "check that its firmware is up to date and has three axes"
        )
    settings = _HOMING_DEFAULTS | settings
    for number in (24, 25, *_PER_AXIS):
        if settings[number] <= 0:
            raise ProtocolError(f"GRBL setting ${number} must be above 0, not {settings[number]:g}")
    can_home = bool(int(settings[22]) & 1)
    reported = AXES[: stored[1].count(",") + 1]
    if fluidnc:
        settings |= _fluidnc_further_axes(wire, reported)
    axes = _usable_axes(text, reported, settings)
    if fluidnc:
        rotary = frozenset(axes[3:])
        identity = fluidnc[1].strip()
        inches = re.match(r"-?\d+\.\d{4}", stored[1]) is not None  # it gives millimetres three decimals
        homing = _fluidnc_homing(wire, settings, axes) if can_home else {}
        startup_lines = {f"macros/{name}": _item(wire, f"macros/{name}") or "" for name in _FLUIDNC_MACROS}
    else:
        identity = f"{'grblHAL' if hal else 'Grbl'} {named[1]}"
        inches = bool(settings[13])
        rotary = frozenset(axis for bit, axis in enumerate(axes[3:]) if int(settings.get(376, 0)) >> bit & 1)
        to_zero = "Z" in build[1] or bool(int(settings[22]) & 8)
        cycles = [int(settings[n]) for n in range(44, 50) if n in settings] if hal else []
        homed = [i for i in range(len(axes)) if any(cycle >> i & 1 for cycle in cycles or [0b111])]
        homing = {AXES[i]: _grbl_homing(settings, i, to_zero=to_zero) for i in homed if can_home}
    return Board(
        identity=identity,
        axes=axes,
        rotary=rotary,
        settings=settings,
        inches=inches,
        origin=vector(stored[1], len(axes)),
        homing=homing,
        startup_lines=startup_lines,
    )


def _usable_axes(text: str, reported: str, settings: dict[int, float]) -> str:
    """X, Y and Z, and the axes after them as far as the board calls them A, B and C and describes them."""
    named = re.search(r"^\[AXS:\d+:(\w+)\]", text, re.MULTILINE)
    for index in range(3, len(reported)):
        described = all(settings.get(base + index, 0) > 0 for base in (100, 110, 120))
        renamed = named is not None and not named[1].startswith(AXES[: index + 1])
        if renamed or not described or 130 + index not in settings:
            return AXES[:index]
    return AXES[: max(3, len(reported))]


def _fluidnc_further_axes(wire: GrblWire, reported: str) -> dict[int, float]:
    """The settings of A, B and C, which `$$` may leave out."""
    settings = {}
    for index, axis in enumerate(reported.lower()[3:], 3):
        items = {base: _item(wire, f"axes/{axis}/{key}") for base, key in _FLUIDNC_AXIS.items()}
        endless = _item(wire, f"axes/{axis}/soft_limits") == "false"
        items[130] = "0" if endless else _item(wire, f"axes/{axis}/max_travel_mm")
        for base, item in items.items():
            if item and re.fullmatch(r"\d+\.?\d*", item):
                settings[base + index] = float(item)
    return settings


def _startup_lines(wire: GrblWire) -> dict[str, str]:
    return dict(re.findall(r"^(\$N\d)=(.*)$", "\n".join(_if_known(wire, "$N")), re.MULTILINE))


def _if_known(wire: GrblWire, query: str) -> list[str]:
    try:
        return wire.ask(query)
    except Refused:
        return []


def _grbl_homing(settings: dict[int, float], index: int, *, to_zero: bool) -> Homing:
    """Machine space is all negative, except in a build that calls the pulled-off position zero."""
    length = settings[130 + index]
    pull_off = settings[27]
    downwards = bool(int(settings[23]) >> index & 1)
    if not to_zero:
        travel, limits = (pull_off - length, -pull_off), (-length, 0.0)
    elif downwards:
        travel, limits = (0.0, length - 2 * pull_off), (0.0, length)
    else:
        travel, limits = (2 * pull_off - length, 0.0), (-length, 0.0)
    return Homing(
        downwards=downwards,
        position=travel[0] if downwards else travel[1],
        pull_off=pull_off,
        seek=settings[25],
        feed=settings[24],
        travel=travel if length else None,
        limits=limits if length else None,
    )


def _item(wire: GrblWire, path: str) -> str | None:
    """An item of FluidNC's configuration, or None if it has no such item."""
    prefix = f"$/{path}="
    lines = _if_known(wire, f"$/{path}")
    return next((line.removeprefix(prefix) for line in lines if line.startswith(prefix)), None)


def _fluidnc_homing(wire: GrblWire, settings: dict[int, float], axes: str) -> dict[str, Homing]:
    """The travel runs from the homed position, which the configuration chooses."""
    homing = {}
    for index, axis in enumerate(axes):
        section = f"axes/{axis.lower()}/homing"
        if not re.fullmatch(r"[1-9]", _item(wire, f"{section}/cycle") or ""):
            continue
        direction, *numbers = (_item(wire, f"{section}/{key}") or "" for key in _FLUIDNC_HOMING)
        readable = all(re.fullmatch(r"-?\d+\.?\d*", number) for number in numbers)
        if not readable or direction not in ("true", "false") or min(map(float, numbers[1:])) <= 0:
            raise ProtocolError(f"FluidNC's {section} is unreadable; check that its firmware is up to date")
        position, feed, seek = map(float, numbers)
        length = settings[130 + index]
        downwards = direction == "false"
        travel = (position, position + length) if downwards else (position - length, position)
        homing[axis] = Homing(
            downwards=downwards,
            position=position,
            pull_off=_FLUIDNC_PULL_OFF,
            seek=seek,
            feed=feed,
            travel=travel if length else None,
            limits=travel if length else None,
        )
    if homing:
        return homing
    # It can home, but does not tell where to.
    return {
        axis: replace(
            _grbl_homing(settings, i, to_zero=True), pull_off=_FLUIDNC_PULL_OFF, travel=None, limits=None
        )
        for i, axis in enumerate(AXES[:3])
    }
