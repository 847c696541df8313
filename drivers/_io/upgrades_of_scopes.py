"""Upgrades for the transcripts of oscilloscopes."""

import re
from collections.abc import Iterator

from .transcript import Exchange, Upgrade, WithOptions


def _without_point_count(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
    """The count of points is neither asked before the first capture nor put back."""
    for exchange in exchanges:
        request = exchange.request
        if request == b":WAV:POIN:MODE?;:WAV:POIN?;*OPC?\n":
            exchange = exchange.asking(b":WAV:POIN:MODE?;*OPC?\n")
            if exchange.reply.count(b";") == 2:
                exchange = exchange.answered(re.sub(rb";[^;]*;", b";", exchange.reply))
        elif b":WAV:POIN:MODE " in request:
            exchange = exchange.asking(re.sub(rb";:WAV:POIN [^;]*", b"", request))
        yield exchange


def _with_knobs(probe: bytes, trigger: bytes, level: bytes, channel: bytes, keys: list[bytes]) -> Upgrade:
    """Two equal answers to the query that begins with `probe` are followed by two about unchanged knobs.

    `level` and `channel` are patterns that find those headers among the settings made.
    """

    def upgrade(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
        found = {level: b"", channel: b""}
        previous = None
        for exchange in exchanges:
            for pattern in found:
                if match := re.search(pattern, exchange.request):
                    found[pattern] = match[1]
            answer = exchange.reply.strip() if exchange.request.startswith(probe) else None
            if answer and answer == previous:
                inputs = [b":%b:%b" % (found[channel], key) for key in keys]
                request = b"?;".join([b"*OPC", trigger, found[level], *inputs]) + b"?\n"
                exchange, knobs = exchange.followed_by(request, b"1\n")
                yield from (exchange, knobs, knobs)
                answer = None
            else:
                yield exchange
            previous = answer

    return upgrade


def _with_frame_offsets(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
    """The time stamps are followed by each frame's offset, which was taken to be half a sample."""
    interval = 0.0
    previous = None
    for exchange in exchanges:
        if exchange.request.startswith(b":WFMO:NR_P?") and (
            match := re.match(rb"\s*\d+;(\d+\.\d*E[-+]\d+);", exchange.reply)
        ):
            interval = float(match[1])
        stamps = exchange.reply.strip() if exchange.request == b":HOR:FAST:TIMES:ALL?\n" else None
        if stamps and stamps == previous:
            reply = b",".join(b'"%d: %E"' % (n + 1, interval / 2) for n in range(stamps.count(b",") + 1))
            exchange, offsets = exchange.followed_by(b":HOR:FAST:XZE:ALL?\n", reply + b"\n")
            yield from (exchange, offsets, offsets)
            stamps = None
        else:
            yield exchange
        previous = stamps


INFINIIVISION: list[Upgrade] = [
    _without_point_count,
    _with_knobs(
        b":WAV:POIN MAX;:WAV:PRE?",
        b":TRIG:MODE?;:TRIG:SOUR?;:TRIG:EDGE:SLOP",
        rb"(:TRIG:EDGE:LEV) ",
        rb":WAV:SOUR (CHAN\d)",
        [b"COUP", b"IMP", b"BWL", b"INV"],
    ),
    WithOptions({"batch": False}),
]
TEKTRONIX: list[Upgrade] = [
    _with_knobs(
        b":WFMO:NR_P?",
        b":TRIG:A:TYP?;:TRIG:A:EDGE:SOU?;:TRIG:A:EDGE:SLO",
        rb"(:TRIG:AUXL|:TRIG:A:LEV:CH\d) ",
        rb":DAT:SOU (CH\d)",
        [b"COUP", b"TER", b"BAN", b"INV"],
    ),
    _with_frame_offsets,
    WithOptions({"batch": False}),
]
