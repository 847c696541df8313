"""The flat echoes that the data show, against the walls that the set-up's layers should give."""

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from echotank import imaging

from .channels import record_key
from .finding import Finding, mm, us
from .front_wall import FrontWall
from .layers import begins_before, has_front_wall, wall_times
from .sample import Sample

_SPEED_ERROR = 0.03  # alloys differ from a table's speed by about this much
_PLACE_ERROR = 1.0  # periods, by which clipping and attenuation move a peak
_RINGING = 4  # periods after a wall's peak, in which no other echo can be told from it
_STANDS_OUT = 3.0  # times the level around it
_FAINTEST = 3e-3  # of the strongest echo


class Profile:
    """The envelope against time, with each A-scan shifted so that the front wall is level.

    ``somewhere`` is the level that a quarter of the A-scans reach, and ``everywhere`` that three quarters do.
    """

    def __init__(self, sample: Sample, wall: FrontWall | None, frequency: float) -> None:
        timebase = sample.info.timebase
        volts = np.concatenate([patch.volts.reshape(-1, timebase.samples) for patch in sample.patches])
        if has_front_wall(sample.info):  # the transmit pulse would drown the walls
            volts -= np.median(volts, axis=1, keepdims=True)
            volts[:, : sample.settled] = 0
        envelopes = imaging.envelope(volts)
        self.times = timebase.times
        self.cycle = max(round(timebase.rate / frequency), 1)
        self.front: float | None = None
        kept = envelopes.any(axis=1)
        if wall is not None:
            onset = float(np.nanmean(wall.onsets))
            shifts = np.nan_to_num((wall.onsets - onset) * timebase.rate).round().astype(np.intp)
            index = np.clip(np.arange(timebase.samples) + shifts[:, None], 0, timebase.samples - 1)
            envelopes = np.take_along_axis(envelopes, index, axis=1)
            first = min(int(np.searchsorted(self.times, onset)), timebase.samples - 1)
            echo = slice(first, first + _RINGING * self.cycle)
            heights = np.where(np.isfinite(wall.onsets), envelopes[:, echo].max(axis=1), 0)
            kept = heights >= 0.3 * np.quantile(heights, 0.9)  # those over the part
            shape = envelopes[kept, echo].mean(axis=0)
            crest = np.flatnonzero(shape >= 0.9 * shape.max())
            self.front = float(self.times[echo][crest[crest <= crest[0] + self.cycle]].mean())
        self.everywhere, self.somewhere = np.quantile(envelopes[kept], [0.25, 0.75], axis=0)

    def peaks(self, levels: NDArray[np.floating]) -> NDArray[np.intp]:
        """The samples at which ``levels`` has an echo that stands out on both sides."""
        span = 2 * _RINGING * self.cycle + 1
        tops = np.flatnonzero(levels == scipy.ndimage.maximum_filter1d(levels, 2 * self.cycle + 1))
        tops = tops[(tops > 0) & (tops < levels.size - 1) & (levels[tops] > _FAINTEST * levels.max())]
        sides = [max(levels[max(top - span, 0) : top].min(), levels[top : top + span].min()) for top in tops]
        floor = np.maximum(sides, np.quantile(levels, 0.25))
        return tops[levels[tops] > _STANDS_OUT * floor]

    def flat_echoes(self) -> NDArray[np.intp]:
        """The samples of the echoes that are about as strong in most A-scans, and no ripple on another."""
        levels, span = self.everywhere, 2 * _RINGING * self.cycle
        tops = self.peaks(levels)
        before = np.array([np.median(levels[max(top - span, 0) : top]) for top in tops])
        return tops[(levels[tops] > 0.4 * self.somewhere[tops]) & (levels[tops] > _STANDS_OUT * before)]

    def outshines(self, wall: float, echo: float) -> bool:
        """Whether the flat echo at the time ``wall`` is far stronger than a local one at ``echo``."""
        flat, local = np.searchsorted(self.times, [wall, echo])
        is_local = self.everywhere[local] < 0.2 * self.somewhere[local]
        return bool(is_local and self.everywhere[flat] > 2 * self.somewhere[local])


def check_front_echo(sample: Sample, medium: imaging.Medium, frequency: float) -> Finding | None:
    """Where no flat front wall was found, there should at least be an echo where it is due."""
    timebase, due = sample.info.timebase, float(wall_times(medium)[0])
    due += sample.info.setup.probe.delay or 0.0
    if not (begins_before(sample.info, due) and due <= timebase.end):
        return None
    sizes = np.abs(sample.codes - sample.baselines).max(axis=0)
    near = np.abs(timebase.times - due) <= max(2e-3 / medium.layers[0].speed, _RINGING / frequency)
    if sizes[near].max(initial=0) > min(0.3 * sizes.max(), 4 * np.quantile(sizes, 0.25)):
        return None
    return Finding(
        "water path",
        f"there is no front wall at the water path of {mm(float(medium.tops[1]))} given, which is at "
        f"{us(due)}; the strongest echo is at {us(timebase.times[sizes.argmax()])}; check "
        f"part.layers[1].thickness and {record_key(sample.info, 'delay')}",
        tentative=True,
    )


def check_back_walls(
    sample: Sample, medium: imaging.Medium, wall: FrontWall | None, frequency: float
) -> Finding | None:
    """The first layer of the part whose bottom is not where its thickness and speed put it."""
    info, walls, period = sample.info, wall_times(medium), 1 / frequency
    first = 1 if has_front_wall(info) else 0
    if walls.size <= first:
        return None
    profile = Profile(sample, wall, frequency)
    lag = info.setup.probe.delay
    slack = _PLACE_ERROR * period
    if profile.front is not None:
        top = profile.front
    else:  # with no echo to count from, the pulse delay and the water path are in doubt too
        top = (walls[0] if first else 0.0) + (period if lag is None else lag)
        slack += 2 * period + (2e-3 / medium.layers[0].speed if first else 0.0)
    heard, flat = profile.times[profile.peaks(profile.somewhere)], profile.flat_echoes()
    repeats = [top + walls[0] * np.arange(1, 9)] if first else []
    for number in range(first, walls.size):
        layer = medium.layers[number]
        assert layer.thickness is not None
        travel = 2 * layer.thickness / layer.speed
        due, tolerance = top + travel, slack + _SPEED_ERROR * travel
        if travel < _RINGING * period or due < info.timebase.delay + tolerance:
            top = due
            continue
        times = profile.times[flat]
        unexplained = times > top + _RINGING * period
        for series in repeats:
            unexplained &= np.abs(times[:, None] - series).min(axis=1) > 3 * slack
        candidates = flat[unexplained]
        strongest = None
        if candidates.size:
            strongest = float(profile.times[candidates[profile.everywhere[candidates].argmax()]])
        recorded = due + tolerance < info.timebase.end
        matches = heard[np.abs(heard - due) <= tolerance]
        match = float(matches[np.abs(matches - due).argmin()]) if matches.size else None
        if match is not None and strongest is not None and _is_wide(sample):
            mistaken = profile.outshines(strongest, match) or _is_repeat(top, due, strongest, tolerance)
            match = None if mistaken else match
        if match is not None:
            repeats.append(top + travel * np.arange(2, 9))
            top = match
        elif strongest is not None and (recorded or (strongest < due - tolerance and _is_wide(sample))):
            return _misplaced(medium, number, strongest - top, front_seen=wall is not None or not first)
        elif recorded and number == len(medium.layers) - 1:
            return _missing(number, layer, due)
        else:
            top = due
    return None


def _is_wide(sample: Sample) -> bool:
    """Whether the sample spans more than one flaw's echo would."""
    patch = sample.patches[0]
    return bool(max(np.ptp(patch.x), np.ptp(patch.y)) >= 2.5 * (sample.info.setup.probe.diameter or 6e-3))


def _is_repeat(top: float, due: float, strongest: float, tolerance: float) -> bool:
    """Whether the echo at ``due`` is only a repeat of a stronger wall, as when a thickness is doubled."""
    trips = round((due - top) / (strongest - top))
    return trips >= 2 and abs(top + trips * (strongest - top) - due) <= tolerance


def _misplaced(medium: imaging.Medium, number: int, travel: float, *, front_seen: bool) -> Finding:
    layer, key = medium.layers[number], f"part.layers[{number + 1}]"
    assert layer.thickness is not None
    found = travel * layer.speed / 2
    wall = "the back wall" if number == len(medium.layers) - 1 else f"the bottom of layer {number + 1}"
    remedy = f"correct {key}.thickness"
    if 1 / 3 < found / layer.thickness < 3:
        remedy += f", or if that is right, {key}.speed to {2 * layer.thickness / travel:.0f} m/s"
    if not front_seen:
        remedy += "; with no front wall in the record, the water path may be wrong instead"
    seen = f"{wall} shows a thickness of {found * 1e3:.1f} mm, not the {mm(layer.thickness)} given"
    return Finding("back wall", f"{seen}; {remedy}", found)


def _missing(number: int, layer: imaging.Layer, due: float) -> Finding:
    assert layer.thickness is not None
    key = f"part.layers[{number + 1}]"
    return Finding(
        "back wall",
        f"no back wall shows at the thickness of {mm(layer.thickness)} given, which is at {us(due)}; "
        f"check {key}.thickness and {key}.speed, and that sound gets through the part",
        tentative=True,
    )
