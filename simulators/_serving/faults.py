"""Things that go wrong on a real rig."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

Kind = Literal[
    "drop",
    "late",
    "split",
    "garble",
    "unplug",
    "reset",
    "limit",
    "stall",
    "lost_trigger",
    "failed_call",
    "short_capture",
    "power",
]


@dataclass(frozen=True)
class Fault:
    """A fault for `Simulator.inject`.

    | kind | effect |
    |---|---|
    | drop | a reply is lost |
    | late | a reply, and all behind it, is held for `seconds` of real time |
    | split | a reply arrives in pieces |
    | garble | one byte of a reply is changed (in a long binary reply, one of its header) |
    | unplug | the connection is cut, and dead for `seconds` of real time |
    | reset | the instrument restarts, as after a dip in its power |
    | limit | a limit switch trips halfway through a move |
    | stall | an axis jams halfway through a move, which then never ends |
    | lost_trigger | an armed acquisition misses its trigger |
    | failed_call | a call of a library does nothing, and gives a status that says so |
    | short_capture | a transfer brings only half of each record |
    | power | the unit reports a change of its supply, and loses its capture |

    Attributes:
        kind: One of the table's.
        after: The replies that pass first.
        count: How often it strikes.
        seconds: How long a reply is late, or a connection dead.

    Raises:
        ValueError: The kind is unknown, or a number is out of range.
    """

    kind: Kind
    _: KW_ONLY
    after: int = 0
    count: int = 1
    seconds: float = 0.5

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise ValueError(f"a fault's kind must be one of {', '.join(get_args(Kind))}, not {self.kind!r}")
        if not (self.after >= 0 and self.count >= 1 and 0 <= self.seconds < math.inf):
            raise ValueError(f"a fault needs after >= 0, count >= 1 and finite seconds >= 0, unlike {self}")
