"""The C functions of a simulated PicoScope. Each takes what follows the handle, and refuses by `insist`."""

import random
import struct
from collections.abc import Callable
from dataclasses import dataclass

from ..._tank.capture import Capture
from ..._tank.state import Tank
from .inputs import Inputs
from .picoscope_models import BITS, RANGES, VARIANTS, Refusal, Status, insist
from .picoscope_run import Run, Settings, Trigger, fits

SERIAL = "SIM01/0001"
_SYNC = 4.5  # V, the height of the pulser's sync pulse; assumed
_REARM = 2e-6  # s


@dataclass(frozen=True, kw_only=True)
class Fittings:
    """The unit, and how it is plugged in. `strikes` says whether a fault of some kind is due."""

    name: str
    inputs: Inputs
    trigger: str
    adapter: bool
    ceiling: float
    live_count: bool
    arming: Callable[[], float]
    strikes: Callable[[str], object]


class OpenUnit:
    """A unit from `OpenUnit` to `CloseUnit`. Its public methods bear the names of the C functions.

    Attributes:
        unacknowledged: The statuses about its supply for which it awaits `ChangePowerSource`.
        transferred: Samples, in all.
    """

    def __init__(
        self, tank: Tank, fittings: Fittings, bits: int, power: list[Status], chance: random.Random
    ) -> None:
        self._tank = tank
        self._fittings = fittings
        self._chance = chance
        self._variant = variant = VARIANTS[fittings.name]
        self._powered = variant.channels if fittings.adapter or not variant.adapter else 2
        self.settings = Settings(variant, bits, dict.fromkeys(range(self._powered), RANGES.index(5)))
        self.unacknowledged = power
        self.run: Run | None = None
        self.transferred = 0
        self._buffers: dict[tuple[int, int], bytearray] = {}

    def forget_run(self) -> None:
        if self.run:
            self.run.stop()
        self.run = None

    def unread(self, first: int, last: int) -> list[tuple[int, int]]:
        """The channel and segment of each record that a transfer would have to work out."""
        if self.run is None or self.run.running:
            return []
        segments = range(first, min(last + 1, self.run.caught()))
        wanted = [(channel, segment) for segment in segments for channel in self.settings.ranges]
        return [key for key in wanted if key in self._buffers and key not in self.run.records]

    def _changing(self) -> Settings:
        """The settings, for a call that is refused during a run, and loses the last one's data."""
        if self.run:
            self.run.caught()
            insist(not self.run.running, Status.BUSY)
        self.run = None
        return self.settings

    def _finished(self, first: int, last: int) -> Run:
        if self.run is None:
            raise Refusal(Status.NO_SAMPLES_AVAILABLE)
        caught = self.run.caught()
        insist(not self.run.running, Status.DEVICE_SAMPLING)
        insist(first <= last < self.settings.segments, Status.SEGMENT_OUT_OF_RANGE)
        insist(last < caught, Status.NO_SAMPLES_AVAILABLE)
        return self.run

    def _risk_power(self) -> None:
        if self._fittings.strikes("power"):
            self.forget_run()
            plugged = self._fittings.adapter
            status = Status.POWER_SUPPLY_CONNECTED if plugged else Status.POWER_SUPPLY_NOT_CONNECTED
            self.unacknowledged.append(status)
            raise Refusal(status)

    def PingUnit(self) -> None:
        """Being answered is all that it asks."""

    def Stop(self) -> None:
        if self.run:
            self.run.stop()

    def ChangePowerSource(self, status: int) -> None:
        insist(self.unacknowledged[:1] == [status], Status.POWER_SUPPLY_REQUEST_INVALID)
        del self.unacknowledged[0]
        if self.unacknowledged:
            raise Refusal(self.unacknowledged[0])

    def GetUnitInfo(self, text: bytearray, size: int, needed: bytearray, item: int) -> None:
        items = {0: "2.1.0.0", 3: self._fittings.name, 4: SERIAL, 9: "1.7.5.0", 10: "1.0.67.0"}
        insist(item in items, Status.INVALID_INFO)
        answer = items[item].encode() + b"\0"
        struct.pack_into("<h", needed, 0, len(answer))
        text[: min(size, len(answer))] = answer[:size]

    def SetChannel(self, channel: int, enabled: int, coupling: int, span: int, offset: float) -> None:
        insist(0 <= channel < self._variant.channels, Status.INVALID_CHANNEL)
        insist(channel < self._powered, Status.CHANNEL_DISABLED_DUE_TO_USB_POWERED)
        insist(span in self._variant.ranges, Status.INVALID_VOLTAGE_RANGE)
        insist(coupling in (0, 1) and offset == 0, Status.INVALID_PARAMETER)  # offsets are not modelled
        ranges = self._changing().ranges
        if enabled:
            ranges[channel] = span
        else:
            ranges.pop(channel, None)

    def SetDeviceResolution(self, resolution: int) -> None:
        insist(len(self._variant.bits) > 1, Status.NOT_SUPPORTED_BY_THIS_DEVICE)
        known = 0 <= resolution < len(BITS) and BITS[resolution] in self._variant.bits
        insist(known, Status.INVALID_DEVICE_RESOLUTION)
        insist(
            fits(BITS[resolution], len(self.settings.ranges)), Status.INVALID_NUMBER_CHANNELS_FOR_RESOLUTION
        )
        self._changing().bits = BITS[resolution]

    def MaximumValue(self, code: bytearray) -> None:
        struct.pack_into("<h", code, 0, self.settings.full_scale)

    def GetTimebase2(
        self, timebase: int, samples: int, interval: bytearray | None, most: bytearray | None, segment: int
    ) -> None:
        insist(segment < self.settings.segments, Status.SEGMENT_OUT_OF_RANGE)
        nanoseconds = self.settings.nanoseconds(timebase, samples)
        if interval is not None:
            struct.pack_into("<f", interval, 0, nanoseconds)
        if most is not None:
            struct.pack_into("<i", most, 0, self.settings.channel_samples)

    def SetSimpleTrigger(
        self, enable: int, source: int, threshold: int, direction: int, delay: int, auto: int
    ) -> None:
        external = self._variant.external and source == 4
        insist(external or source in self.settings.ranges, Status.INVALID_TRIGGER_CHANNEL)
        insist(enable and direction in (2, 3) and auto == 0, Status.INVALID_PARAMETER)  # all that is modelled
        self._changing().trigger = Trigger(source, threshold, direction, delay)

    def GetMaxSegments(self, most: bytearray) -> None:
        struct.pack_into("<I", most, 0, self._variant.segments)

    def MemorySegments(self, count: int, samples: bytearray) -> None:
        insist(1 <= count <= self._variant.segments, Status.TOO_MANY_SEGMENTS)
        self._changing().segments = count
        self._buffers.clear()  # whether a real library keeps them is not known
        struct.pack_into("<i", samples, 0, self.settings.segment_samples)

    def SetNoOfCaptures(self, count: int) -> None:
        insist(count >= 1, Status.INVALID_PARAMETER)
        self._changing().captures = count

    def GetNoOfCaptures(self, count: bytearray) -> None:
        caught = self.run.caught() if self.run else 0
        hidden = self.run and self.run.running and not self._fittings.live_count
        struct.pack_into("<I", count, 0, 0 if hidden else caught)

    def RunBlock(
        self,
        before: int,
        after: int,
        timebase: int,
        busy: bytearray | None,
        segment: int,
        callback: int | None,
        context: int | None,
    ) -> None:
        self._risk_power()
        settings = self._changing()
        trigger = settings.trigger
        if trigger is None or callback or segment or min(before, after) < 0 or before + after == 0:
            raise Refusal(Status.INVALID_PARAMETER)
        insist(settings.captures <= settings.segments, Status.SEGMENT_OUT_OF_RANGE)
        interval = settings.nanoseconds(timebase, before + after) / 1e9
        capture = Capture(
            self._tank,
            settings.captures if self._hears_sync(trigger) else 0,
            self._tank._clock.now() + self._fittings.arming() + before * interval,
            dead_time=(before + trigger.delay + after) * interval + _REARM,
            lose=lambda: self._fittings.strikes("lost_trigger"),
        )
        start = (trigger.delay - before) * interval
        inputs, ceiling = self._fittings.inputs, self._fittings.ceiling
        self.run = Run(settings, capture, inputs, start, interval, before + after, ceiling, self._chance)

    def _hears_sync(self, trigger: Trigger) -> bool:
        if self._variant.external and trigger.source == 4:
            socket = "external"
            level = trigger.threshold * 5 / 32767
        elif trigger.source in self.settings.ranges:
            socket = f"channel{trigger.source + 1}"
            level = (
                trigger.threshold * RANGES[self.settings.ranges[trigger.source]] / self.settings.full_scale
            )
        else:
            return False
        return socket == self._fittings.trigger and 0 < level < _SYNC

    def IsReady(self, ready: bytearray) -> None:
        struct.pack_into("<h", ready, 0, bool(self.run and self.run.caught() == self.settings.captures))

    def SetDataBuffer(
        self, channel: int, buffer: bytearray | None, length: int, segment: int, mode: int
    ) -> None:
        insist(0 <= channel < self._variant.channels, Status.INVALID_CHANNEL)
        insist(segment < self.settings.segments, Status.SEGMENT_OUT_OF_RANGE)
        insist(mode == 0, Status.INVALID_PARAMETER)
        if buffer is None:
            self._buffers.pop((channel, segment), None)
        else:
            self._buffers[channel, segment] = buffer

    def GetValues(
        self, start: int, count: bytearray, ratio: int, mode: int, segment: int, overflow: bytearray
    ) -> None:
        insist(start == 0, Status.INVALID_PARAMETER)
        self.GetValuesBulk(count, segment, segment, ratio, mode, overflow)

    def GetValuesBulk(
        self, count: bytearray, first: int, last: int, ratio: int, mode: int, overflows: bytearray
    ) -> None:
        self._risk_power()
        run = self._finished(first, last)
        insist(mode == 0, Status.INVALID_PARAMETER)
        samples = min(struct.unpack("<I", count)[0], run.samples)
        if self._fittings.strikes("short_capture"):
            samples //= 2
        for index, segment in enumerate(range(first, last + 1)):
            channels = [channel for channel in self.settings.ranges if (channel, segment) in self._buffers]
            insist(channels, Status.BUFFERS_NOT_SET)
            flags = 0
            for channel in channels:
                buffer = self._buffers[channel, segment]
                insist(len(buffer) >= 2 * samples, Status.INVALID_PARAMETER)
                codes, overflowed = run.record(channel, segment)
                buffer[: 2 * samples] = codes[:samples].tobytes()
                flags |= overflowed << channel
                self.transferred += samples
            struct.pack_into("<h", overflows, 2 * index, flags)
        struct.pack_into("<I", count, 0, samples)

    def GetTriggerInfoBulk(self, records: bytearray, first: int, last: int) -> None:
        insist(self._variant.stamps, Status.NOT_SUPPORTED_BY_THIS_DEVICE)
        records[:] = self._finished(first, last).trigger_info(range(first, last + 1))
