"""The G-code that a scanner needs, with GRBL's error numbers."""

import re
from dataclasses import dataclass, replace

_GROUPS = {
    **dict.fromkeys(("G0", "G1"), "motion"),
    **dict.fromkeys(("G4", "G10", "G53"), "once"),
    **dict.fromkeys(("G20", "G21"), "units"),
    **dict.fromkeys(("G90", "G91"), "distance"),
    **dict.fromkeys(("M8", "M9"), "coolant"),
    "G17": "plane",
    "G54": "frame",
    "G94": "rate",
    "M5": "spindle",
}


class Refusal(Exception):
    """Raised with the number for an `error:` reply."""


@dataclass(frozen=True)
class Modes:
    """What carries over from line to line. The feed is in mm per minute."""

    motion: str = "G0"
    units: str = "G21"
    distance: str = "G90"
    coolant: str = "M9"
    feed: float = 0.0


@dataclass(frozen=True)
class Block:
    """One line: the modes it leaves, its commands by group, its other words, and its axes in mm by index."""

    modes: Modes
    commands: dict[str, str]
    words: dict[str, float]
    axes: dict[int, float]


def parse(line: str, modes: Modes, *, jog: bool = False, names: str = "XYZ") -> Block:
    """Read a line in capitals and without spaces, for a board whose axes have these `names`. A is rotary."""
    commands: dict[str, str] = {}
    words: dict[str, float] = {}
    for letter, digits in re.findall(r"(.)([-+]?(?:\d+\.?\d*|\.\d+))?", line):
        if not "A" <= letter <= "Z":
            raise Refusal(1)
        if not digits:
            raise Refusal(2)
        if letter in "GM" and (group := _GROUPS.get(name := f"{letter}{float(digits):g}")):
            if group in commands:
                raise Refusal(21)
            if jog and name not in ("G20", "G21", "G53", "G90", "G91"):
                raise Refusal(16)
            commands[group] = name
        elif letter not in "FLNP" + names:
            raise Refusal(20)
        elif letter in words:
            raise Refusal(25)
        elif letter in "FNP" and float(digits) < 0:
            raise Refusal(4)
        else:
            words[letter] = float(digits)
    scale = 25.4 if commands.get("units", modes.units) == "G20" else 1.0
    after = replace(
        modes,
        **{group: name for group, name in commands.items() if hasattr(modes, group)},
        feed=words["F"] * scale if "F" in words else 0.0 if jog else modes.feed,
    )
    axes = {
        names.index(name): words[name] * (1.0 if name == "A" else scale) for name in names if name in words
    }
    once = commands.get("once")
    if (once in ("G4", "G10") and "P" not in words) or (once == "G10" and "L" not in words):
        raise Refusal(28)
    if once == "G10" and (words["L"] not in (2, 20) or words["P"] not in (0, 1)):
        raise Refusal(20)
    if not after.feed and (jog or (axes and once != "G10" and after.motion == "G1")):
        raise Refusal(22)
    return Block(after, commands, words, axes)
