"""The phased-array channels of a Peak NDT MicroPulse."""

import math

import numpy as np
from numpy.typing import NDArray

from .._errors import Cancelled, InstrumentError, ProtocolError, SettingError
from .._io.wired import require_count, require_range
from .._roles.array import ArrayRecord, ArraySettings, ArraySystem, Firing
from .._roles.digitizer import DigitizerSettings
from .gate import gate_commands, record_for
from .wire import MicroPulseUnit, a_scan

_FIRST_TEST, _TESTS = 256, 1024
_LONGEST_DELAY = 25000  # ns
_FILTERS = {(5e6, 10e6): 1, (2e6, 10e6): 2, (0.75e6, 5e6): 3, (0.75e6, 20e6): 4}
_BATCH = 2000  # commands sent before the unit is asked whether it took them


class MicroPulseArray(MicroPulseUnit, ArraySystem):
    """A frame is sweep 1, with one test and one transmit law for each firing."""

    def _connect(self) -> None:
        super()._connect()
        self.channels = self._unit.array_channels
        if not self.channels:
            raise SettingError(
                "model", f"this {self._unit.model.name} has no array channels; try 'micropulse'"
            )
        self.limitations = (f"It records at most {self._unit.model.element_samples} samples an element.",)
        self._used: ArrayRecord | None = None
        self._loaded = False

    def configure(self, settings: ArraySettings) -> ArrayRecord:
        used = self._nearest(settings)
        self._set_up(used)
        return used

    def _nearest(self, wanted: ArraySettings) -> ArrayRecord:
        if not 1 <= len(wanted.firings) <= _TESTS:
            raise SettingError("firings", f"must number from 1 to {_TESTS}, not {len(wanted.firings)}")
        model = self._unit.model
        firings = tuple(self._rounded(firing) for firing in wanted.firings)
        require_range("voltage", wanted.voltage, 50, 200, "V")
        require_range("pulse_width", wanted.pulse_width, 20e-9, 500e-9, "s")
        require_range("prf", wanted.prf, 1, model.highest_prf, "Hz")
        low = 0.75e6 if wanted.high_pass is None else wanted.high_pass
        high = 20e6 if wanted.low_pass is None else wanted.low_pass
        require_range("high_pass", low, 0.5e6, 5e6, "Hz")
        require_range("low_pass", high, 5e6, 20e6, "Hz")
        corners = min(_FILTERS, key=lambda pair: abs(math.log(pair[0] / low)) + abs(math.log(pair[1] / high)))
        window = DigitizerSettings(
            delay=wanted.delay, duration=wanted.duration, rate=wanted.rate, averages=wanted.averages
        )
        return ArrayRecord(
            record=record_for(window, model.element_samples),
            firings=firings,
            voltage=model.nearest_voltage(wanted.voltage),
            pulse_width=2 * round(wanted.pulse_width / 2e-9) / 1e9,
            prf=float(round(wanted.prf)),
            high_pass=corners[0],
            low_pass=corners[1],
        )

    def _rounded(self, firing: Firing) -> Firing:
        """Delays in whole nanoseconds from the first, which is when the unit's clock starts."""
        for channels in ([channel for channel, _ in firing.transmit], firing.receive):
            if not 0 < len(channels) == len(set(channels)):
                raise SettingError("firings", "each must transmit and receive, and name no channel twice")
            if max(channels) > self.channels:
                raise SettingError(
                    "channels", f"channel {max(channels)} is needed, but this unit has {self.channels}"
                )
            for channel in set(channels).difference(range(1, self.channels + 1)):
                require_count("channels", channel, 1, self.channels)
        require_range("gain", firing.gain, 0, 70, "dB")
        delays = np.array([delay for _, delay in firing.transmit], float)
        if not (np.isfinite(delays).all() and delays.min() >= 0):
            raise SettingError("firings", "their delays must be finite, and 0 s or more")
        steps = np.rint(1e9 * (delays - delays.min()))
        if steps.max() > _LONGEST_DELAY:
            raise SettingError(
                "firings",
                f"one needs a delay of {steps.max() / 1e3:g} us, but the longest is {_LONGEST_DELAY / 1e3:g} "
                "us; steer less, or fire fewer elements",
            )
        senders = (int(channel) for channel, _ in firing.transmit)
        transmit = tuple(zip(senders, (steps / 1e9).tolist(), strict=True))
        return Firing(transmit, tuple(map(int, firing.receive)), round(4 * firing.gain) / 4)

    def _set_up(self, used: ArrayRecord) -> None:
        record, firings = used.record, used.firings
        assert used.high_pass and used.low_pass
        groups = {
            "firings": _laws(firings),
            "gain": [f"GAN {test} {4 * each.gain:.0f}" for test, each in enumerate(firings, _FIRST_TEST)],
            "duration": gate_commands(record, "S"),
            "averages": ["AWFS 1 1", f"AMPS 1 13 {record.averages.bit_length() - 1}"],
            "low_pass": [f"FRQS 1 {_FILTERS[used.high_pass, used.low_pass]} 1"],
            "voltage": [f"PAV 1 {self.channels} {used.voltage:.0f}"],
            "pulse_width": [f"PAW 1 {self.channels} {1e9 * used.pulse_width:.0f}"],
            "prf": [f"PRF {used.prf:.0f}"],
        }
        self._loaded = False
        self._load(round(record.rate / 1e6), groups)
        self._used, self._loaded = used, True
        # (test, channel, row of the frame) of each A-scan, in the order in which they come.
        self._arrivals: list[tuple[int, int, int]] = []
        for test, firing in enumerate(firings, _FIRST_TEST):
            rows = enumerate(firing.receive, len(self._arrivals))
            self._arrivals += sorted((test, channel, row) for row, channel in rows)

    def _refusal(self, commands: list[str]) -> str | None:
        """In batches, so that the time allowed for a reply need not grow with the number of laws."""
        for first in range(0, len(commands), _BATCH):
            if why := super()._refusal(commands[first : first + _BATCH]):
                return why
        return None

    def _planned(self) -> ArrayRecord:
        """The last whole set of settings, sent again if loading a later one failed part of the way."""
        if self._used is None:
            raise InstrumentError("the MicroPulse has no firings; call configure first")
        if not self._loaded:
            self._set_up(self._used)
        return self._used

    def record(self) -> ArrayRecord:
        used = self._planned()
        self._attempt(self._require_loaded)
        return used

    def acquire(self) -> NDArray[np.int16]:
        used = self._planned()
        try:
            return self._attempt(lambda: self._frame(used))
        except (Cancelled, KeyboardInterrupt):
            self.stop()
            raise

    def _frame(self, used: ArrayRecord) -> NDArray[np.int16]:
        record = used.record
        firing = record.averages * max(1 / used.prf, record.delay + record.samples / record.rate)
        frame = np.empty((len(self._arrivals), record.samples), np.int16)
        bases = {0, 1}  # it is not documented from which of these the header counts channels
        messages = self._cycle("CALS 0", len(frame), firing)
        for (test, channel, row), message in zip(self._arrivals, messages, strict=True):
            frame[row] = a_scan(message, test, record.samples)
            bases &= {(message[7] | message[6] >> 5 << 8) - channel + 1}
            if not bases:
                raise ProtocolError(
                    f"the MicroPulse sent {message[:8].hex(' ')}, not the A-scan of channel {channel}"
                )
        return frame

    def stop(self) -> None:
        self._stop()


def _laws(firings: tuple[Firing, ...]) -> list[str]:
    """The laws, then the tests that are bound to them, then the sweep.

    Receive laws list their channels in ascending order, so it does not matter whether the unit sends its
    A-scans by channel or as listed. Firings that listen alike share one.
    """
    commands = []
    for law, firing in enumerate(firings, 1):
        commands.append(f"TXF {law} 0 -1")
        commands += [f"TXF {law} {channel} {1e9 * delay:.0f}" for channel, delay in firing.transmit]
    listeners = [tuple(sorted(firing.receive)) for firing in firings]
    laws = {channels: law for law, channels in enumerate(dict.fromkeys(listeners), 1)}
    for channels, law in laws.items():
        commands += [f"RXF {law} 0 -1 0", *(f"RXF {law} {channel} 0 0" for channel in channels)]
    tests = range(_FIRST_TEST, _FIRST_TEST + len(firings))
    commands += [f"TXN {test} {law}" for law, test in enumerate(tests, 1)]
    commands += [f"RXN {test} {laws[channels]}" for test, channels in zip(tests, listeners, strict=True)]
    return [*commands, f"SWP 1 {tests[0]}" + f" - {tests[-1]}" * (len(tests) > 1)]
