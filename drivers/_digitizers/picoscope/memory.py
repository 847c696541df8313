"""Runs of a PicoScope that is set up: starting one, waiting for it, and reading its segments."""

import itertools
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._errors import InstrumentTimeout, ProtocolError
from ..._io.link import Link
from ..trigger_wait import CaptureTime
from .plan import Plan
from .unit import Refused, Status, Unit

_RAW = 0  # the mode without downsampling
_BATCH = 256  # segments in one transfer at most. A call cannot be cancelled, so it is kept short
_BATCH_SAMPLES = 2**20
_READING = 0.02  # s allowed for each segment of a transfer, besides the option `timeout`
_POLL = 1e-3  # s; a long wait is polled up to ten times as slowly
_NEAR_FULL = 0.95  # of full scale
_STAMP_PERIOD = 2**48


class Memory:
    """The unit's segments, and the buffers that the library fills from them, for one `Plan`."""

    def __init__(self, unit: Unit, link: Link, plan: Plan) -> None:
        self.plan = plan
        self._unit = unit
        self._link = link
        self._run_time = CaptureTime(link)
        self._power_changes = unit.power_changes
        self._segments = 0  # into which the memory is known to be divided
        self._captures = 0  # that a run is known to take
        self._buffers: dict[tuple[int, int], NDArray[np.int16]] = {}  # by channel and segment
        self._running = False
        self._has_run = False
        unit.recorded = tuple(each.number - 1 for each in plan.inputs)

    @property
    def is_stale(self) -> bool:
        """Whether the unit's supply has changed, so that it has to be set up again."""
        return self._power_changes != self._unit.power_changes

    def start(self, count: int) -> None:
        """Begin a run of `count` firings. Only what differs from the last run is set."""
        unit, plan = self._unit, self.plan
        self.drop()
        if count > self._segments:
            self._segments = self._captures = 0
            self._buffers = {}
            unit.call("MemorySegments", count)
            self._segments = count
        if count != self._captures:
            self._captures = 0
            unit.call("SetNoOfCaptures", count)
            self._captures = count
        self._running = True
        unit.call("RunBlock", plan.before, plan.points - plan.before, plan.timebase, 0, None)
        self._has_run = True

    def stop(self) -> None:
        """End the run, and keep what it caught."""
        if self._running:
            self._unit.call("Stop")
            self._running = False

    def drop(self) -> None:
        self._has_run = False
        self.stop()

    def count(self) -> int:
        """The firings that the run has caught."""
        self._require_run()
        try:
            count = int(self._unit.call("GetNoOfCaptures"))
        except Refused as error:
            if error.status != Status.NO_CAPTURES_AVAILABLE:
                raise
            return 0
        if count > self._captures:
            raise ProtocolError(f"the PicoScope counts {count} firings in a run of {self._captures}")
        return count

    def wait(self) -> None:
        """Return when the run is complete. The option `timeout` is for one trigger, not for all."""
        link = self._link
        began = heard = link.now
        caught = 0
        started = time.perf_counter()
        for polls in itertools.count(1):
            gap = min(max(_POLL, (link.now - began) / 8), 10 * _POLL)
            link.pause(max(gap, self._run_time.expected) if polls == 1 else gap)
            waited = time.perf_counter() - started
            overdue = link.now > heard + link.timeout
            if self._unit.call("IsReady"):
                self._run_time.learn(polls, waited)
                self._running = False
                return
            if overdue:
                before = caught
                caught = self.count() if self._captures > 1 else 0
                if caught == before:
                    raise InstrumentTimeout(
                        f"the PicoScope saw no trigger within {link.timeout:g} s; check that the pulser is "
                        "on, its sync cable, and the options trigger and trigger_level"
                    )
                heard = link.now

    def batches(self, segments: range) -> Iterator[range]:
        """`segments` in the pieces that `read` takes."""
        fitting = _BATCH_SAMPLES // (self.plan.points * len(self.plan.inputs))
        size = min(max(fitting, 1), _BATCH)
        return (segments[start : start + size] for start in range(0, len(segments), size))

    def read(self, segments: range) -> list[NDArray[np.int16]]:
        """For each input, the codes over its window's span, shape (segments, span)."""
        self._require_run()
        unit, points = self._unit, self.plan.points
        self._give_buffers(segments)
        with unit.patience(_READING * len(segments)):
            if self._captures == 1:
                samples, flag = unit.call("GetValues", 0, points, 1, _RAW, 0)
                flags = [flag]
            else:
                samples, flags = unit.call("GetValuesBulk", points, segments[0], segments[-1], 1, _RAW)
        if samples != points:
            raise ProtocolError(f"the PicoScope gave {samples} of {points} samples; check its USB cable")
        blocks = []
        for each, channel in zip(self.plan.inputs, unit.recorded, strict=True):
            codes = np.stack([self._buffers[channel, segment] for segment in segments])
            for row, flag in zip(codes, flags, strict=True):
                if int(flag) >> channel & 1:
                    _mark_overflow(row, each.record.clip[1])
            blocks.append(codes[:, each.window.span])
        return blocks

    def _give_buffers(self, segments: range) -> None:
        """The library keeps a buffer from run to run, so each is given once."""
        for channel in self._unit.recorded:
            for segment in segments:
                if (channel, segment) not in self._buffers:
                    buffer = np.zeros(self.plan.points, np.int16)
                    self._unit.call("SetDataBuffer", channel, buffer, buffer.size, segment, _RAW)
                    self._buffers[channel, segment] = buffer

    def times(self, count: int) -> NDArray[np.float64] | None:
        """Seconds from the first of `count` firings to each; None if the unit does not stamp them."""
        if not self._unit.model.stamps:
            return None
        if count < 2:
            return np.zeros(count)
        self._require_run()
        try:
            records = self._unit.call("GetTriggerInfoBulk", 0, count - 1)
        except Refused as error:
            if error.status not in (Status.NOT_SUPPORTED_BY_THIS_DEVICE, Status.NOT_USED):
                raise
            return None
        counters = np.array([record.timeStampCounter % _STAMP_PERIOD for record in records], np.int64)
        if not counters.any():
            return None
        if any(int(record.status) & Status.DEVICE_TIME_STAMP_RESET for record in records[1:]):
            raise ProtocolError("the PicoScope's time stamps started again within one capture")
        return (counters - counters[0]) % _STAMP_PERIOD * self.plan.interval

    def _require_run(self) -> None:
        if self.is_stale:
            raise ProtocolError("the PicoScope lost a capture as its power supply changed; check its adapter")
        if not self._has_run:
            raise ProtocolError("the PicoScope holds no capture, as none was started")


def _mark_overflow(codes: NDArray[np.int16], full_scale: int) -> None:
    """Put the extremes of a record that overflowed at full scale, in case they rest just short of it.

    The flag of a record that stays well inside its range is about something else, such as the main bang.
    """
    highest, lowest = int(codes.max()), int(codes.min())
    if highest >= _NEAR_FULL * full_scale:
        codes[codes == highest] = full_scale
    if lowest <= -_NEAR_FULL * full_scale:
        codes[codes == lowest] = -full_scale
