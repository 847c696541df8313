"""What a connected instrument cannot do, in its user's terms. Nothing is asked of the instrument."""

import re
from collections.abc import Iterable, Iterator

from echotank import drivers

from .._setup.rig import AxesSection, Connection

_STEPPED = "it cannot make continuous scans"


def limitations(part: Connection, instrument: drivers.Instrument) -> str:
    """The capabilities that it lacks in the role of ``part``, then its driver's own words, as sentences."""
    own = instrument.limitations
    said = any(re.search("continuous|stepped", each, re.IGNORECASE) for each in own)
    lacks = [each for each in _lacks(part, instrument) if not (said and each == _STEPPED)]
    return " ".join(f"{each[:1].upper()}{each[1:].rstrip('.')}." for each in (*lacks, *own))


def _lacks(part: Connection, instrument: drivers.Instrument) -> Iterator[str]:
    if isinstance(part, AxesSection) and isinstance(instrument, drivers.Axes):
        yield from _axes_lack(part, instrument)
    elif part.role is drivers.Pulser:
        if not (isinstance(instrument, drivers.ExternalTrigger) and instrument.external_rate):
            yield "it cannot be fired by position triggers"
    elif part.role is drivers.Digitizer:
        if not isinstance(instrument, drivers.Segmented):
            yield _STEPPED
        if not (isinstance(instrument, drivers.SeveralInputs) and instrument.inputs > 1):
            yield "it records only one input"
    else:
        yield _STEPPED


def _axes_lack(part: AxesSection, axes: drivers.Axes) -> Iterator[str]:
    sweeping = axes.sweep_axes if isinstance(axes, drivers.Sweeping) else frozenset()
    used = {str(axis): name for axis, name in part.axes.items()}
    stepped = [axis for axis, name in used.items() if name not in sweeping]
    timed = [axis for axis, name in used.items() if name in sweeping - axes.trigger_axes]

    def along(some: Iterable[str]) -> str:
        return "" if set(some) == used.keys() else f" along {' or '.join(some)}"

    if stepped:
        yield _STEPPED + along(stepped)
    if timed:
        yield f"it has no position triggers{along(timed)}, so firings in a continuous scan are placed by time"
