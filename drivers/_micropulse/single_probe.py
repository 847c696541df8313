"""A conventional channel of a Peak NDT MicroPulse, as pulser-receiver and digitizer in one."""

import math
from dataclasses import dataclass, field
from typing import overload

import numpy as np
from numpy.typing import NDArray

from .._errors import Cancelled, InstrumentError, ProtocolError, SettingError
from .._io.wired import require_count, require_range
from .._roles.digitizer import DigitizerSettings, Record, Segmented, SegmentLimits, Segments
from .._roles.instrument import quantity
from .._roles.pulser import Pulser, PulserSettings
from .gate import gate_commands, record_for
from .models import Corners, Model
from .wire import END, MEGAHERTZ, STATUS, MicroPulseUnit, a_scan

# Filter numbers by their corners. Of a narrow filter only the centre is known, which stands for both.
_NARROW = {(0.5e6, 0.5e6): 8, (1e6, 1e6): 1, (2e6, 2e6): 2, (4e6, 4e6): 3, (5e6, 5e6): 4, (10e6, 10e6): 5}
_STALLED = 0.1  # s with no firing, beyond a few periods, after which the unit has stopped
_HELD, _THROUGHPUT = 256_000_000, 5e6  # bytes kept on the host, and bytes per second asked of the network


@dataclass
class _Run:
    """The first `count` A-scans of repeated firing, and how many `firings` and ends of `cycles` came."""

    count: int
    samples: int
    scans: list[NDArray[np.int16]] = field(default_factory=list)
    firings: int = 0
    cycles: int = 0
    fired_by: float = math.inf  # the link's time when the number of firings was last seen to grow

    def add(self, codes: NDArray[np.int16]) -> None:
        self.firings += 1
        if self.firings <= self.count:
            self.scans.append(codes)


class MicroPulse(MicroPulseUnit, Pulser, Segmented):
    """Fires test 1 once for each A-scan, so the probe is silent between them, and steadily while armed."""

    rates = tuple(sorted({float(round(10 ** (n / 20))) for n in range(87)}))  # any whole number would do

    @dataclass(frozen=True, kw_only=True)
    class Options(MicroPulseUnit.Options):
        """`channel` transmits, and also receives unless `receive_channel` is given."""

        channel: int = 1
        receive_channel: int | None = None
        pulse_width: float = quantity(100e-9, "s")

        def __post_init__(self) -> None:
            super().__post_init__()
            require_count("channel", self.channel, 1, 255)
            if self.receive_channel is not None:
                require_count("receive_channel", self.receive_channel, 1, 255)
            require_range("pulse_width", self.pulse_width, 16e-9, 1010e-9, "s")

    def _connect(self) -> None:
        super()._connect()
        self._enabled = False
        self._pulser = self._nearest(PulserSettings())
        self._record: Record | None = None
        self._loaded = False
        self._run: _Run | None = None
        model = self._unit.model
        self.limitations = (
            f"It gives at most {model.highest_voltage:g} V, in steps of {model.voltage_step:g} V, and pulses "
            f"of up to {model.widest_pulse * 1e9:.0f} ns.",
        )
        require_range("pulse_width", self._options.pulse_width, 16e-9, self._unit.model.widest_pulse, "s")
        for key in ("channel", "receive_channel"):
            if (getattr(self._options, key) or 0) > (most := self._unit.conventional_channels):
                raise SettingError(key, f"must be one of this unit's {most} conventional channels")

    @overload
    def configure(self, settings: PulserSettings) -> PulserSettings: ...
    @overload
    def configure(self, settings: DigitizerSettings) -> Record: ...
    def configure(self, settings: PulserSettings | DigitizerSettings) -> PulserSettings | Record:
        """Set up either role, and keep the other's settings."""
        if isinstance(settings, PulserSettings):
            self._set_up(self._nearest(settings), self._record)
            return self._pulser
        self._set_up(self._pulser, record := record_for(settings))
        return record

    def _nearest(self, wanted: PulserSettings) -> PulserSettings:
        model = self._unit.model
        require_range("gain", wanted.gain, 0, 70, "dB")
        require_range("voltage", wanted.voltage, 50, model.highest_voltage, "V")
        if wanted.energy != 0:
            raise SettingError("energy", "must be 0: a MicroPulse has the option pulse_width instead")
        require_range("damping", wanted.damping, 50, max(model.damping), "ohm")
        require_range("prf", wanted.prf, 1, model.highest_prf, "Hz")
        high_pass, low_pass = _corners(model, wanted.high_pass, wanted.low_pass)
        return PulserSettings(
            gain=round(4 * wanted.gain) / 4,
            voltage=model.nearest_voltage(wanted.voltage),
            damping=min(model.damping, key=lambda ohms: abs(ohms - wanted.damping)),
            high_pass=high_pass,
            low_pass=low_pass,
            prf=float(round(wanted.prf)),
        )

    def _set_up(self, pulser: PulserSettings, record: Record | None) -> None:
        """Send every setting of both roles, because a new sample rate clears them all."""
        options = self._options
        model = self._unit.model
        sender, receiver = int(options.channel), int(options.receive_channel or options.channel)
        assert pulser.high_pass and pulser.low_pass
        filters = {**_NARROW, **model.wide_filters}
        groups = {
            "channel": ["FEAT 2 1 0 0"] * (model.name == "LTPA")
            + ["NUM 1", f"TXN 1 {sender}", f"RXN 1 {receiver}", "AWF 1 1"],
            "voltage": [f"PSV {sender} {pulser.voltage:.0f}"],
            "damping": [
                f"PDW {sender} {model.damping.index(pulser.damping)} {2 * round(options.pulse_width / 2e-9)}"
            ],
            "gain": [f"GAN 1 {4 * pulser.gain:.0f}"],
            "low_pass": [f"FRQ 1 {filters[pulser.high_pass, pulser.low_pass]} 1"],
            "prf": [f"PRF {pulser.prf:.0f}"],
        }
        if record:
            groups["duration"] = gate_commands(record)
            groups["averages"] = [f"AMP 1 3 {record.averages.bit_length() - 1}"]
        self._loaded = False
        self._load(round(record.rate / 1e6) if record else MEGAHERTZ[-1], groups)
        self._pulser, self._record, self._loaded = pulser, record, True

    def _complete(self) -> None:
        """Go back to the last whole set of settings, if loading a later one failed part of the way."""
        if not self._loaded:
            self._set_up(self._pulser, self._record)

    def settings(self) -> PulserSettings:
        self._complete()
        self._attempt(self._require_loaded)
        return self._pulser

    def set_enabled(self, enabled: bool) -> None:
        self._enabled = False
        if enabled:
            self._set_up(self._pulser, self._record)
            self._enabled = True
        else:
            self._stop()

    def _planned(self) -> Record:
        if self._record is None:
            raise InstrumentError("the MicroPulse has no window; call configure with DigitizerSettings first")
        self._complete()
        return self._record

    def record(self) -> Record:
        record = self._planned()
        self._attempt(self._require_loaded)
        return record

    def _ready(self) -> Record:
        record = self._planned()
        if self.cancel.is_set():
            raise Cancelled(f"cancelled while using {self._NAME}")
        if not self._enabled:
            raise InstrumentError("the MicroPulse records only when its pulser is on; call set_enabled(True)")
        return record

    def acquire(self) -> NDArray[np.int16]:
        record = self._ready()
        firing = record.averages * max(1 / self._pulser.prf, record.delay + record.samples / record.rate)

        def shot() -> NDArray[np.int16]:
            (codes,) = (a_scan(message, 1, record.samples) for message in self._cycle("CAL 0", 1, firing))
            return codes

        return self._attempt(shot)

    def segment_limits(self) -> SegmentLimits:
        record = self._planned()
        size, end = 2 * record.samples + 26, record.delay + record.samples / record.rate
        return SegmentLimits(count=_HELD // size, rate=min(_THROUGHPUT / size, 0.5 / end, self.rates[-1]))

    def arm(self, count: int) -> None:
        record = self._ready()
        require_count("count", count, 1, self.segment_limits().count)
        self._loaded = record.averages == 1
        self._attempt(self._require_loaded)
        self._in_step = False  # so any other exchange stops the firing first
        self._write("AMP 1 3 0", "STR 1")
        self._run = _Run(int(count), record.samples)
        self._collect()

    def captured(self) -> int:
        return len(self._collect().scans)

    def read_segments(self, *, needed: range | None = None) -> Segments:
        run = self._collect("STX")
        self._run = None
        self._in_step = True
        self._attempt(self._require_loaded)  # a restart would have ended the firing without a word
        if run.cycles > run.firings:
            raise ProtocolError(f"the MicroPulse fired {run.cycles} times but sent {run.firings} A-scans")
        return Segments(samples=np.array(run.scans, np.int16).reshape(-1, run.samples), times=None)

    def _collect(self, *commands: str) -> _Run:
        """Take in all that was fired before now. A failure cannot be made good, so it ends the capture.

        Each firing brings a status message, which might look like one marker but not like two.
        """
        run, self._run, self._in_step = self._run, None, False
        if run is None:
            raise InstrumentError("the MicroPulse is not capturing; call arm first")
        asked = self._link.now
        before = run.firings
        markers = {self._marker(): self._mark for _ in range(2)}
        self._write(*commands, *markers)
        run.cycles -= len(markers)
        deadline = (
            self._link.now + self._link.timeout + run.count * 2 * run.samples / _THROUGHPUT * bool(commands)
        )
        for mark in markers.values():
            while True:
                message = self._receive()
                if message[0] == STATUS:
                    run.cycles += 1
                    if message[1] == mark:
                        break
                elif message[0] != END:
                    run.add(a_scan(message, 1, run.samples))
                if self._link.now > deadline:
                    raise self._link.silence()
        if run.firings > before or run.fired_by == math.inf:
            run.fired_by = self._link.now
        elif run.firings < run.count and asked - run.fired_by > 3 / self._pulser.prf + _STALLED:
            raise ProtocolError(
                f"the MicroPulse stopped after {run.firings} firings, as it does when its buffer is full; "
                "lower the prf, or shorten the duration"
            )
        self._run = run
        return run

    def disarm(self) -> None:
        self._stop()

    def _resynchronise(self) -> None:
        self._run = None
        super()._resynchronise()


def _corners(model: Model, high_pass: float | None, low_pass: float | None) -> Corners:
    """The filter whose corners are nearest, by ratio. Equal corners ask for a narrow one."""
    narrow = bool(high_pass) and high_pass == low_pass
    top = max(corners[1] for corners in model.wide_filters)
    low = high_pass or 0.75e6
    high = top if low_pass is None else low_pass
    require_range("high_pass", low, 0.5e6, 10e6 if narrow else 3e6, "Hz")
    require_range("low_pass", high, low if narrow else 8e6, top, "Hz")
    return min(
        _NARROW if narrow else model.wide_filters,
        key=lambda pair: abs(math.log(pair[0] / low)) + abs(math.log(pair[1] / high)),
    )
