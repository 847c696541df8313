"""The lines that GRBL 1.1, grblHAL and FluidNC send, and what they mean."""

import re

from .._errors import InstrumentError, NotHomedError, ProtocolError

Vector = tuple[float, ...]

BANNER = re.compile(r"Grbl(HAL)? \d+\.\d+\w* \[.*\]$")
# Of the sub-states, only those of a hold and a door matter.
REPORT = re.compile(
    r"<(Hold:\d|Door:\d|Idle|Run|Jog|Alarm|Home|Check|Sleep|Tool)(?::\d+)?((?:\|\w+:[^|<>]*)+)>"
)
# Messages, settings (whose values may be any text) and the echo of a start-up line.
REMARK = re.compile(r"\[[ -~]*\]|\[MSG:.*\]|\$(N?\d+|/[\w/]+)=.*|>[ -~]*")
_ALARMS = {
    "1": "a limit switch tripped",
    "2": "the target is past a soft limit",
    "3": "it was reset while moving",
    "6": "it was reset while homing",
    "7": "the door opened while homing",
    "8": "a switch stayed closed after the pull-off",
    "9": "a homing switch was not found",
}
_ERRORS = {
    "5": "homing is disabled",
    "8": "it is not idle",
    "9": "it is locked by an alarm",
    "45": "a limit switch is closed",
    "46": "it must be homed first",
    "79": "a limit, an emergency stop or a motor fault is still in force",
}


class Refused(InstrumentError):
    """The board answered a line with an error number."""


def refusal(sent: str, number: str) -> InstrumentError:
    """The error for `error:number`. A reset can clear grblHAL's 79, so that one earns another try."""
    kind = ProtocolError if number == "79" else Refused
    return kind(f"GRBL refused {sent!r} with error {number}: {_ERRORS.get(number, 'see the GRBL manual')}")


def alarm(number: str) -> NotHomedError:
    """The error for `ALARM:number`."""
    cause = _ALARMS.get(number, "see the GRBL manual")
    return NotHomedError(f"GRBL raised alarm {number}: {cause}; clear the cause and home again")


def vector(text: str, axes: int) -> Vector:
    """The first so many `axes` of a list of coordinates."""
    if not re.fullmatch(rf"-?\d+\.\d{{3,4}}(,-?\d+\.\d{{3,4}}){{{axes - 1},}}", text):
        raise ProtocolError(f"GRBL sent unreadable coordinates: {text!r}")
    return tuple(float(part) for part in text.split(",")[:axes])


def work_offset(lines: list[str], axes: int) -> Vector:
    """The machine position less the work position, from the answers to `$G` and `$#`."""
    stored = dict(re.findall(r"^\[([\w.]+):([^:\]]*)", "\n".join(lines), re.MULTILINE))
    system = re.search(r"G5[4-9](\.\d)?", stored.get("GC", ""))
    if not system or not stored.keys() >= {system[0], "G92", "TLO"}:
        raise ProtocolError("GRBL reports work positions but not their offset; set bit 0 of $10")
    tool = stored["TLO"] if "," in stored["TLO"] else f"0.000,0.000,{stored['TLO']}" + ",0.000" * (axes - 3)
    parts = [vector(text, axes) for text in (stored[system[0]], stored["G92"], tool)]
    return tuple(sum(values) for values in zip(*parts, strict=True))
