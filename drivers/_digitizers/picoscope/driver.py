"""The PicoScope as a digitizer: a block for one firing, and rapid blocks for averages and sweeps."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._errors import InstrumentError, ProtocolError, SettingError
from ..._io.library import Library
from ..._io.transport import Transport
from ..._io.wired import Wired, require_count
from ..._roles.digitizer import (
    DeferredRead,
    DigitizerSettings,
    Record,
    Segmented,
    SegmentLimits,
    Segments,
    SeveralInputs,
)
from ..record_window import check_settings, spanning
from ..resampler import Resampler
from ..scope_input import Mean
from . import options as pico
from .library import library, pycosdk
from .memory import Memory
from .plan import set_up
from .unit import Unit


class PicoScope(Wired, SeveralInputs, Segmented, DeferredRead):
    """A PicoScope that the library ps2000a, ps3000a, ps4000a or ps5000a drives."""

    _NAME = "the PicoScope"
    Options = pico.Options

    @classmethod
    def _open(cls, address: str | Transport, options: pico.Options) -> Transport:
        pycosdk("exceptions")  # its absence is told first, as the simulator needs it too
        return super()._open(address, options)

    @classmethod
    def _port(cls, options: pico.Options) -> Library:
        return library()

    def _connect(self) -> None:
        self._unit = unit = Unit(self._link)
        self._memory: Memory | None = None
        self._unread: tuple[list[Mean], range] | None = None  # the sums so far, and the segments to add
        try:
            self._attempt(lambda: unit.open(self._options.serial))
        except BaseException:
            with suppress(InstrumentError), self._link.shielded():
                unit.close()
            raise
        self.identity = unit.identity
        self.limitations = unit.limitations()
        self.inputs = unit.model.inputs

    def _resynchronise(self) -> None:
        """`Calls` passes over the result of a call that was given up."""

    def _restore(self) -> None:
        self._attempt(self._unit.close)

    def configure(self, settings: DigitizerSettings) -> Record:
        source = int(self._options.channel)
        return self._configure({source: settings}, {source: "channel"})[0]

    def configure_inputs(self, settings: Mapping[int, DigitizerSettings]) -> tuple[Record, ...]:
        if not settings:
            raise SettingError("inputs", "must name at least one input")
        keys = {source: f"inputs[{source}]" for source in settings}
        if (sync := self._options.sync_input) in keys:
            remedy = "use another input, or move the pulser's sync and change the option trigger"
            raise SettingError(keys[sync], f"input {sync} is the scope's trigger; {remedy}")
        return self._configure(dict(settings), keys)

    def _configure(self, wanted: dict[int, DigitizerSettings], keys: dict[int, str]) -> tuple[Record, ...]:
        for source, settings in wanted.items():
            if not (isinstance(source, int) and 1 <= source <= self.inputs):
                raise SettingError(
                    keys[source], f"the scope has no input {source}; it has 1 to {self.inputs}"
                )
            check_settings(settings)
        spanning(list(wanted.values()))  # refuses rates or averages that differ
        self.disarm()
        self._memory = None
        self._set_up = partial(set_up, self._unit, self._options, wanted, keys)
        plan = self._attempt(self._set_up)
        self._memory = Memory(self._unit, self._link, plan)
        return _records(self._memory)

    def _configured(self) -> Memory:
        if self._memory is None:
            raise InstrumentError("the PicoScope is not set up; call configure first")
        return self._memory

    def _start(self, count: int) -> Memory:
        """Begin a run. After a change of supply the unit is set up again, and must record as it did."""
        memory = self._configured()
        self._unread = None
        if memory.is_stale:
            memory.drop()
            renewed = Memory(self._unit, self._link, self._set_up())
            if _records(renewed) != _records(memory):
                raise ProtocolError("the PicoScope records differently since its power supply changed")
            self._memory = memory = renewed
        memory.start(count)
        return memory

    def record(self) -> Record:
        return self.records()[0]

    def records(self) -> tuple[Record, ...]:
        """It has no knobs, and no other program can reach it, so it is only asked whether it is there."""
        memory = self._configured()
        self._attempt(lambda: self._unit.call("PingUnit"))
        return _records(memory)

    def acquire(self) -> NDArray[np.int16]:
        return self.acquire_inputs()[0]

    def acquire_inputs(self) -> tuple[NDArray[np.int16], ...]:
        def both() -> tuple[NDArray[np.int16], ...]:
            self._capture()
            return self._fetch()

        return self._attempt(both)

    def capture_ascans(self) -> None:
        self._attempt(self._capture)

    def read_ascans(self) -> tuple[NDArray[np.int16], ...]:
        return self._attempt(self._fetch)

    def _capture(self) -> None:
        """Averages that the memory cannot hold take several runs, all but the last of which are read here."""
        plan = self._configured().plan
        means = [Mean(each) for each in plan.inputs]
        left = plan.inputs[0].record.averages
        while left:
            count = min(left, plan.limits.count)
            try:
                self._start(count).wait()
            except BaseException:
                with suppress(InstrumentError):
                    self.disarm()
                raise
            self._unread = means, range(count)
            left -= count
            if left:
                self._add_unread()

    def _add_unread(self) -> list[Mean]:
        if self._unread is None:
            raise ProtocolError("the PicoScope holds no capture; call capture_ascans first")
        memory = self._configured()
        means, segments = self._unread
        for batch in memory.batches(segments):
            for mean, block in zip(means, memory.read(batch), strict=True):
                for codes in block:
                    mean.add(codes)
            self._unread = means, range(batch.stop, segments.stop)
        return means

    def _fetch(self) -> tuple[NDArray[np.int16], ...]:
        means = self._add_unread()
        self._unread = None
        return tuple(mean.ascan() for mean in means)

    def segment_limits(self) -> SegmentLimits:
        return self._configured().plan.limits

    def arm(self, count: int) -> None:
        require_count("count", count, 1, self.segment_limits().count)
        self._attempt(lambda: self._start(int(count)))

    def captured(self) -> int:
        return self._attempt(self._configured().count)

    def read_segments(self, *, needed: range | None = None) -> Segments:
        memory = self._configured()
        plan = memory.plan
        inputs = plan.inputs
        self._attempt(memory.stop)
        count = self._attempt(memory.count)
        wanted = range(count) if needed is None else range(max(needed.start, 0), min(needed.stop, count))
        samples = [np.zeros((count, each.record.samples), np.int16) for each in inputs]
        origin = plan.first * plan.interval
        resamplers = [Resampler(each.record, origin, plan.interval, plan.points) for each in inputs]
        for batch in memory.batches(wanted):
            blocks = self._attempt(partial(memory.read, batch))
            for each, resampler, block, ascans in zip(inputs, resamplers, blocks, samples, strict=True):
                ascans[batch.start : batch.stop] = resampler.reduce(block, each.record.clip)
        times = self._attempt(partial(memory.times, count))
        return Segments(samples=samples[0], times=times, others=tuple(samples[1:]))

    def disarm(self) -> None:
        self._unread = None
        if self._memory is not None:
            with self._link.shielded():
                self._attempt(self._memory.drop)


def _records(memory: Memory) -> tuple[Record, ...]:
    return tuple(each.record for each in memory.plan.inputs)
