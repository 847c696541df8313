"""Upgrades for the transcripts of motion controllers. `_transcript_upgrades` says how they are used."""

import re
from collections.abc import Callable, Iterator
from itertools import islice

from .transcript import Exchange, Upgrade

_Queries = list[tuple[bytes, bytes]]
# The first byte of grblHAL's banner, of a setting that is text, and of a report with a sub-state.
_ONCE_UNREADABLE = re.compile(rb"G(?=rblHAL \d)|\$(?=\d+=(?![-\d.]+\r*\n).*\n)|<(?=(Alarm|Run):\d)")


def _inserting(exchanges: Iterator[Exchange], ahead_of: Callable[[Exchange], _Queries]) -> Iterator[Exchange]:
    """Put the requests and replies that `ahead_of` gives in front of each exchange."""
    last = None
    for exchange in exchanges:
        for request, reply in ahead_of(exchange):
            if last is not None:
                yield last.followed_by(request, reply)[1]
        yield exchange
        last = exchange


def _described_by(pattern: bytes, request: bytes, reply: bytes) -> Upgrade:
    """Ask `request` of each axis, twice, before the first request that matches `pattern` and names it."""

    def upgrade(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
        asked: set[bytes] = set()

        def ahead_of(exchange: Exchange) -> _Queries:
            match = re.fullmatch(pattern, exchange.request)
            if not match or match[1] in asked:
                return []
            asked.add(match[1])
            return 2 * [(request % match[1], reply)]

        return _inserting(exchanges, ahead_of)

    return upgrade


esp_asks_for_feedback = _described_by(rb"(\d)SU\?\r", b"%bZB?\r", b"300H\r\n")
galil_asks_for_encoders = _described_by(rb"MT([A-H])=\?\r", b"CE%b=?\r", b" 0\r\n:")


def galil_checks_before_it_begins(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
    """The first axis's forward limit, which shows a restart, is as it was last set."""
    limits: dict[bytes, bytes] = {}

    def ahead_of(exchange: Exchange) -> _Queries:
        if match := re.fullmatch(rb"FL([A-H])=(-?\d+)\r", exchange.request):
            limits[match[1]] = match[2]
        if not (limits and exchange.request.startswith(b"BG")):
            return []
        witness = min(limits)
        return [(b"FL%b=?\r" % witness, b" %b\r\n:" % limits[witness])]

    return _inserting(exchanges, ahead_of)


def grbl_asks_for_startup_lines(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
    """There were none."""
    for exchange in exchanges:
        if exchange.request == b"$#\n" and re.fullmatch(rb"(\[[ -~]*\]\r\n)*ok\r\n", exchange.reply):
            yield from exchange.followed_by(b"$N\n", b"ok\r\n")
        else:
            yield exchange


def grbl_looks_before_a_sweep(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
    """The axes were still where they had last been seen."""
    report = b""

    def ahead_of(exchange: Exchange) -> _Queries:
        nonlocal report
        if exchange.request == b"?\n" and (reports := re.findall(rb"<.*>\r\n", exchange.reply)):
            report = reports[-1]
        starts_sweep = re.fullmatch(rb"G21 .*\n", exchange.request)
        return [(b"?\n", report + b"ok\r\n")] if starts_sweep else []

    return _inserting(exchanges, ahead_of)


def grbl_understands_more(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
    """Lines that the driver could not read get an unreadable first byte, so that it reacts as it did."""
    for exchange in exchanges:
        reply = iter(_ONCE_UNREADABLE.sub(b"_", exchange.reply))
        yield Exchange(
            tuple(
                entry._replace(data=bytes(islice(reply, len(entry.data)))) if entry.kind == "read" else entry
                for entry in exchange.entries
            )
        )
