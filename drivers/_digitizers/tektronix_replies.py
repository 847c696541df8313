"""What Tektronix oscilloscopes say about their records and frames."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import ProtocolError
from .._io.scpi import number
from .scope_input import Preamble

_FIELDS = ("NR_P", "XIN", "XZE", "PT_O", "YMU", "YOF", "YZE", "BYT_N", "BN_F", "BYT_O")
PREAMBLE = ";".join(f":WFMO:{field}?" for field in _FIELDS) + ";:ACQ:MOD?;:TRIG:A:MOD?"
_PLAIN = ("2", "RI", "LSB", "SAM", "NORM")  # how the answers after the seventh must begin


class Form(NamedTuple):
    """A record's `preamble`, and how its shots differ: sample 0 of each is at `start` plus its XZEro."""

    preamble: Preamble
    start: float
    remainder: float  # the XZEro of the latest


def parse_form(answers: list[str]) -> Form:
    """Sample i is at XZEro + (i - PT_Off) * XINcr, and volts = (code - YOFf) * YMUlt + YZEro.

    XZEro moves within one interval from shot to shot. The preamble has its mean, to which shots are moved.
    """
    points, interval, remainder, trigger, scale, code, offset = map(number, answers[:7])
    plain = all(answer.upper().startswith(start) for answer, start in zip(answers[7:], _PLAIN, strict=True))
    if not plain or min(points, interval, scale) <= 0:
        raise ProtocolError(
            f"the scope's record is not the plain 16-bit one that was set up ({';'.join(answers)}); "
            "was it reset?"
        )
    start = -trigger * interval
    mean = interval / 2 if abs(remainder) <= 1.001 * interval else remainder
    return Form(Preamble(int(points), interval, start + mean, scale, offset - code * scale), start, remainder)


def parse_remainders(reply: str, count: int) -> list[float]:
    """The XZEro of each frame, from entries like "1: 1.3125E-11"."""
    entries = re.findall(r'"(\d+): *([^"]+)"', reply)[:count]
    if [int(frame) for frame, _ in entries] != list(range(1, count + 1)):
        raise ProtocolError(f"the scope did not give the offsets of {count} frames, but {reply[:80]!r}")
    return [number(text) for _, text in entries]


def parse_times(reply: str, count: int) -> NDArray[np.float64]:
    """Seconds after the first frame, shape (count,), from stamps like "1: 31.12.2024.23:59:59.25"."""
    stamps = re.findall(r"(\d\d\.\d\d\.\d{4}\.\d\d:\d\d:\d\d)(\.\d+)", reply)[:count]
    try:
        whole = [datetime.strptime(text, "%d.%m.%Y.%H:%M:%S") for text, _ in stamps]
    except ValueError:
        whole = []
    if len(whole) == count:
        times = np.array(
            [(w - whole[0]).total_seconds() + float(s[1]) for w, s in zip(whole, stamps, strict=True)]
        )
        if (np.diff(times) > 0).all():
            return np.asarray(times - times[0])
    raise ProtocolError(f"the scope did not give {count} rising time stamps, but {reply[:80]!r}")
