"""How each driver's traffic has changed, so that transcripts from before a change still play.

Drivers speak only today's language, and playback stays exact. Whoever changes what a driver sends appends an
upgrade to its model's list. A transcript's header has the length of that list as its `revision`, and the
upgrades after that number are applied in turn as it is read.

An upgrade is any function from exchanges to exchanges: it may drop, reword, join or add them. It never makes
up a measurement. An added reply says only what the earlier driver took for granted. Where an option
keeps the earlier conversation, `WithOptions` plays the transcript with that.
"""

from collections.abc import Iterator, Mapping, Sequence

from . import upgrades_of_axes as axes
from . import upgrades_of_scopes as scopes
from .transcript import Exchange, Upgrade


def reworded(old: bytes, new: bytes) -> Upgrade:
    """The upgrade for a driver that sends `new` where it sent `old`, and gets the same reply."""

    def upgrade(exchanges: Iterator[Exchange]) -> Iterator[Exchange]:
        for exchange in exchanges:
            yield exchange.asking(new) if exchange.request == old else exchange

    return upgrade


UPGRADES: Mapping[str, Sequence[Upgrade]] = {
    "esp300": [axes.esp_asks_for_feedback],
    "esp301": [axes.esp_asks_for_feedback],
    "galil": [axes.galil_asks_for_encoders, axes.galil_checks_before_it_begins],
    "grbl": [axes.grbl_asks_for_startup_lines, axes.grbl_looks_before_a_sweep, axes.grbl_understands_more],
    "infiniivision": scopes.INFINIIVISION,
    "tektronix": scopes.TEKTRONIX,
}
