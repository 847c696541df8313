"""Running every check on the lines of a scan, as they come."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import Recording, ScanInfo
from .back_wall import check_back_walls, check_front_echo
from .channels import is_imaged, is_one_way, of_all_channels
from .finding import Finding
from .front_wall import FrontWall, check_tilt, check_water_path, hidden_until, looks_down, measure_front_wall
from .layers import has_back_wall, has_front_wall, stated_medium, wall_times
from .sample import Sample, take_sample
from .settings import check_channel, check_settings
from .waveforms import (
    RECTIFIED,
    check_clipping,
    check_offset,
    check_rectified,
    check_silence,
    check_spectrum,
    clipped_samples,
    measure_spectrum,
)

_SHORTEST = 32  # samples in a record that can show anything
_TELLING_SHARE = 0.25  # of the scan, before a tentative finding counts
_WORTH_RETELLING = 0.1  # the change in a measured value
_BEFORE_WALL, _AFTER_WALL = 3, 5  # periods about a wall's arrival, in which its echo begins to clip


@dataclass(frozen=True)
class Review:
    findings: list[Finding]
    hidden_until: float = 0.0


class DataChecks:
    """Reviews a sample of every channel each time that the number of lines has doubled, and at the end.

    The last review depends only on the lines, so live and offline imaging end with the same warnings.

    Attributes:
        findings: What holds after the latest review.
        can_focus: Whether the channel that is imaged still has its phase.
        hidden_until: The time before which an array's echoes cannot be told from those of a tilted face.
    """

    def __init__(self, source: Recording, info: ScanInfo) -> None:
        self._source, self._info = source, info
        self._channels = [info.only(channel.name) for channel in info.channels]
        self._reviewed = 0
        self._told: dict[str, Finding] = {}
        self._found = check_settings(info)
        self.findings = self._found
        self.can_focus = True
        self.hidden_until = 0.0

    def update(self, *, ended: bool = False) -> list[str]:
        """Review the lines if that is due. Returns what a terminal, which cannot unsay, should be told."""
        stored, planned = self._source.lines_stored, self._info.lines_planned
        ended = ended or stored == planned
        if stored and (stored >= 2 * self._reviewed or (ended and stored > self._reviewed)):
            self._reviewed = stored
            self._review(stored)
        telling = ended or self._reviewed >= _TELLING_SHARE * planned or self._info.frames > 1
        self.findings = [each for each in self._found if telling or not each.tentative]
        return self._news(ended)

    def _review(self, lines: int) -> None:
        found = []
        for recorded, info in zip(self._source.info.channels, self._channels, strict=True):
            review = review_sample(take_sample(self._source.channel(recorded.name), info, lines))
            found.append(review.findings)
            if is_imaged(info):
                self.can_focus = all(finding.topic != RECTIFIED for finding in review.findings)
                self.hidden_until = review.hidden_until
        self._found = of_all_channels(self._info, found)

    def _news(self, ended: bool) -> list[str]:
        news = []
        for finding in self.findings:
            told = self._told.get(finding.topic)
            if told is None or (
                ended and not math.isclose(told.value, finding.value, rel_tol=_WORTH_RETELLING)
            ):
                self._told[finding.topic] = finding
                news.append(finding.message)
        if ended:
            for topic in sorted(self._told.keys() - {finding.topic for finding in self.findings}):
                del self._told[topic]
                news.append(f"the earlier warning of the {topic} does not hold for the whole scan")
        return news


def review_sample(sample: Sample) -> Review:
    info = sample.info
    if info.timebase.samples < _SHORTEST:
        return Review(check_channel(info))
    if silence := check_silence(sample):
        return Review([*check_channel(info), silence])
    rectified = check_rectified(sample)
    spectrum = None if rectified else measure_spectrum(sample)
    frequency = spectrum.centre if spectrum else info.setup.probe.frequency or info.timebase.rate / 10
    found = [rectified, check_spectrum(info, spectrum) if spectrum else None]

    level = sample.level or sample
    wall = measure_front_wall(level) if looks_down(info) else None
    misplaced = check_water_path(info, wall, frequency) if wall else None
    trusted = stated_medium(info) is not None and not (misplaced or info.setup.imaging.level)
    water_path = None if wall is None or trusted else wall.water_path
    medium = stated_medium(info, water_path)
    if wall is not None:
        found += [check_tilt(info, wall, frequency), misplaced]
    elif medium is not None and has_front_wall(info) and looks_down(info):
        found.append(misplaced := check_front_echo(level, medium, frequency))
    aliased = info.timebase.rate <= 2 * (info.setup.probe.frequency or 0.0) and info.setup.rig is not None
    if medium is not None and looks_down(info) and (wall or not misplaced) and not (rectified or aliased):
        found.append(check_back_walls(level, medium, wall, frequency))

    clipped = clipped_samples(sample)
    if clipped.any():
        found.append(check_clipping(sample, clipped, _may_clip(sample, wall, frequency), frequency))
        found.append(None if rectified else check_offset(sample, clipped))
    return Review(
        [*check_channel(info, water_path), *filter(None, found)], hidden_until(info, wall, frequency)
    )


def _may_clip(sample: Sample, wall: FrontWall | None, frequency: float) -> NDArray[np.bool_]:
    """Where (n, t) clipping does no harm: down to the front wall, and behind the back wall.

    So it is at the walls between layers, and at the back wall if the limits are stated, since the gates
    then mark what they measure there. A one-way channel may clip only on what it picks up of the firing.
    """
    info, times = sample.info, sample.info.timebase.times
    if is_one_way(info) and info.layout.one_probe:
        return np.broadcast_to(times <= _AFTER_WALL / frequency, sample.codes.shape)
    lag = info.setup.probe.delay or 0.0
    medium = stated_medium(info, wall.water_path if wall else None)
    if medium is None:
        return np.ones(sample.codes.shape, bool)
    if info.kind == "shots":
        patch = sample.patches[0]
        direct = np.abs(patch.x - patch.y[:, None]).reshape(-1, 1) / medium.layers[0].speed
        return np.asarray(times <= direct + lag + _AFTER_WALL / frequency)
    walls = wall_times(medium)
    front = float(walls[0]) if has_front_wall(info) else 0.0
    onsets = np.full(len(sample.codes), front + lag)
    if front:
        onsets -= 2 * sample.drops / medium.layers[0].speed
    if wall is not None and sample.level is None:
        onsets = np.where(np.isfinite(wall.onsets), wall.onsets, onsets)
    if info.firing is not None and not isinstance(info.firing, imaging.Pairs):
        onsets += info.firing.delays[np.abs(info.firing.polar).argmin()].max()
    since = times - onsets[:, None]
    harmless = since <= _AFTER_WALL / frequency
    if not front:
        harmless |= times <= _ringing_ends(sample, frequency)
    unmarked = has_back_wall(medium) and info.coding.clip is None
    overdriven = walls[:-1] if unmarked else walls
    for travel in overdriven[overdriven > front] - front:
        late = since - travel
        doubt = 0.03 * travel
        harmless |= (late >= -_BEFORE_WALL / frequency - doubt) & (late <= _AFTER_WALL / frequency + doubt)
    if has_back_wall(medium):
        harmless |= since > walls[-1] - front + _AFTER_WALL / frequency
    return np.asarray(harmless)


def _ringing_ends(sample: Sample, frequency: float) -> float:
    """When a contact probe's transmit pulse has fallen to a quarter of the largest echo."""
    timebase = sample.info.timebase
    sizes = np.median(np.abs(sample.codes - sample.baselines), axis=0)
    loud = timebase.times[sizes > 0.25 * sizes.max()]
    times = np.concatenate([[0.0], loud[loud > 0], [np.inf]])
    return float(times[np.argmax(np.diff(times) > _AFTER_WALL / frequency)] + _BEFORE_WALL / frequency)
