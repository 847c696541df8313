"""What oscilloscopes share: fitting a record round the windows, single shots, and restoring settings."""

import math
import re
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.link import NoReply
from .._io.scpi import Scpi
from .._io.transport import AUTOMATIC, Port
from .._io.wired import Wired, WiredOptions, agreed, require_count, require_range
from .._roles.digitizer import AscanTimes, DeferredRead, DigitizerSettings, Record, SeveralInputs
from .._roles.instrument import quantity
from .record_window import MARGIN, Window, check_settings, spanning
from .scope_input import Input, Mean, Preamble
from .trigger_wait import CaptureTime, Polls

Shots = NDArray[np.int16]  # signed codes, shape (shots, the window's span), on the planned time base


class Scope(Wired, SeveralInputs, DeferredRead):
    """Takes single shots. Averaging and decimation are done on the host, which thus sees any clipping.

    A family extends `JoiningScope` if it takes several commands in a message and reports its errors, and
    otherwise gives a `Dialect` to `DialectScope`.
    """

    _CLIP: ClassVar[tuple[int, int]]
    _IDENTITY: ClassVar[tuple[str, str]]  # a pattern for *IDN?, and the same in words
    _INPUTS: ClassVar[str]  # a pattern for *IDN? whose group is the number of inputs

    @dataclass(frozen=True, kw_only=True)
    class Options(WiredOptions):
        """`channel` is the input that `configure` records, and `trigger` has the pulser's sync.

        `visa_library` is "@py" for pyvisa-py, "@ivi" for an installed vendor library, or "auto" for whichever
        suits the address.
        """

        _CHANNELS: ClassVar[int] = 4

        timeout: float = quantity(3.0, "s")
        channel: int = 1
        trigger: Literal["external", "channel1", "channel2", "channel3", "channel4"] = "external"
        trigger_level: float = quantity(1.0, "V")
        trigger_slope: Literal["rising", "falling"] = "rising"
        visa_library: str = AUTOMATIC

        def __post_init__(self) -> None:
            super().__post_init__()
            require_count("channel", self.channel, 1, self._CHANNELS)
            require_range("trigger_level", self.trigger_level, -100, 100, "V")

    @abstractmethod
    def _prepare(self) -> None:
        """Make the settings that do not depend on the window, and switch on the inputs in `_recorded`."""

    @abstractmethod
    def _vertical(self, source: int, volts: float) -> dict[str, str]:
        """The settings that make the screen `volts` high for the input `source`."""

    @abstractmethod
    def _frame(self, settings: DigitizerSettings, seconds: float) -> None:
        """Ask for a screen `seconds` wide, centred on the window."""

    @abstractmethod
    def _knobs(self) -> list[str]:
        """The headers of the settings that shift or scale a trace without showing in its preamble."""

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout, visa_library=options.visa_library)

    def _connect(self) -> None:
        self._scpi = Scpi(self._link)
        self._capture_time = CaptureTime(self._link)
        self._found: dict[str, str] = {}  # the scope's own value of each setting that was changed
        self._recorded: dict[int, str] = {}  # the inputs by number, each with the key to blame for it
        self._plan: tuple[Input, ...] = ()
        self._unread: tuple[list[Mean], int] | None = None  # the shots read so far, and how many are held
        self.identity = ""
        self._link.clear()  # another program may have left a query waiting for a trigger
        try:
            self.identity = self._attempt(lambda: agreed(lambda: self._scpi.query("*IDN?")))
        except NoReply as error:
            raise NoReply(
                f"{error}. If it is waiting for a trigger, press its Force Trigger key, or use an address "
                "that can clear it, such as TCPIP0::HOST::INSTR"
            ) from error
        if not re.match(self._IDENTITY[0], self.identity, re.IGNORECASE):
            raise ProtocolError(f"expected {self._IDENTITY[1]}, but found {self.identity!r}")
        counted = re.search(self._INPUTS, self.identity, re.IGNORECASE)
        self.inputs = int(counted[1]) if counted else self.Options._CHANNELS

    def _resynchronise(self) -> None:
        if self.identity:
            self._get_in_step()
        else:
            self._link.clear()
            self._link.discard(quiet=min(0.1, self._link.timeout))

    @abstractmethod
    def _get_in_step(self) -> None:
        """Stop any acquisition, and skip every reply to what was sent before."""

    @abstractmethod
    def _apply(self, key: str, values: dict[str, str]) -> None:
        """Make settings, noting the old values. If the scope objects, blame the setting or option `key`."""

    def configure(self, settings: DigitizerSettings) -> Record:
        source = int(self._options.channel)
        return self._configure({source: settings}, {source: "channel"})[0]

    def configure_inputs(self, settings: Mapping[int, DigitizerSettings]) -> tuple[Record, ...]:
        if not settings:
            raise SettingError("inputs", "must name at least one input")
        keys = {source: f"inputs[{source}]" for source in settings}
        for source, key in keys.items():
            if not (isinstance(source, int) and 1 <= source <= self.inputs):
                raise SettingError(key, f"the scope has no input {source}; it has 1 to {self.inputs}")
            if self._options.trigger == f"channel{source}":
                remedy = "use another input, or move the pulser's sync and change the option trigger"
                raise SettingError(key, f"input {source} is the scope's trigger; {remedy}")
        return self._configure(settings, keys)

    def _configure(self, wanted: Mapping[int, DigitizerSettings], keys: dict[int, str]) -> tuple[Record, ...]:
        for settings in wanted.values():
            check_settings(settings)
        whole = spanning(list(wanted.values()))
        self._plan = ()
        self._unread = None
        self._capture_time = CaptureTime(self._link)
        self._recorded = keys
        self._prepare()
        range_keys = {source: "range" if key == "channel" else f"{key}.range" for source, key in keys.items()}
        volts = {source: 2.02 * settings.range for source, settings in wanted.items()}
        seconds = 1.01 * (whole.duration + 2 * (MARGIN + 2) / whole.rate)
        for _ in range(8):  # the scope rounds both spans, and may round down
            for source, key in range_keys.items():
                self._apply(key, self._vertical(source, volts[source]))
            self._frame(whole, seconds)
            preambles, self._knobs_as_set = self._look()
            first = preambles[0]
            Window(whole, first.origin, first.interval, first.points)  # refuses a rate, for the whole span
            plan = tuple(
                Input(source, wanted[source], preamble, self._CLIP)
                for source, preamble in zip(wanted, preambles, strict=True)
            )
            too_low = [each.number for each in plan if not each.is_tall_enough]
            fits = all(each.window.fits for each in plan)
            if fits and not too_low:
                self._plan = plan
                return tuple(each.record for each in plan)
            for source in too_low:
                volts[source] *= 1.15
            seconds *= 1 if fits else 1.15
        blamed = range_keys[too_low[0]] if too_low else "duration"
        raise SettingError(blamed, "is more than the scope will record; lower it")

    @abstractmethod
    def _look(self) -> tuple[list[Preamble], list[str]]:
        """How the scope now records: a fresh preamble of each input, and the answers about its knobs."""

    def _planned(self) -> tuple[Input, ...]:
        if not self._plan:
            raise InstrumentError("the scope is not set up; call configure first")
        return self._plan

    def record(self) -> Record:
        return self.records()[0]

    def _polls(self) -> Polls:
        """Paces any wait for the scope. That for a capture takes its polls from `_capture_time` instead."""
        return Polls(self._link)

    def acquire(self) -> NDArray[np.int16]:
        return self.acquire_inputs()[0]

    def acquire_inputs(self) -> tuple[NDArray[np.int16], ...]:
        means, left = self._begin_means()
        while left:
            left -= _add(means, self._attempt(partial(self._hold_and_read, left)))
        return tuple(mean.ascan() for mean in means)

    def capture_ascans(self) -> None:
        """Where the scope cannot hold all the shots at once, all but the last lot are read here."""
        means, left = self._begin_means()
        while left > self._most_held():
            left -= _add(means, self._attempt(partial(self._hold_and_read, left)))
        self._attempt(partial(self._hold, left))
        self._unread = means, left

    def read_ascans(self) -> tuple[NDArray[np.int16], ...]:
        if self._unread is None:
            raise InstrumentError("the scope holds no capture; call capture_ascans first")
        (means, count), self._unread = self._unread, None
        # There is no second try: the first may have used up the only sign of a restart.
        self._in_step = False
        shots = self._read_held(count, moved=True)
        self._in_step = True
        _add(means, shots)
        return tuple(mean.ascan() for mean in means)

    def time_ascans(self) -> AscanTimes | None:
        lots = math.ceil(self._planned()[0].record.averages / self._most_held())
        self._unread = None
        lot = self._attempt(self._rehearse)
        return AscanTimes(capture=lots * lot.capture + (lots - 1) * lot.read, read=lot.read)

    @abstractmethod
    def _rehearse(self) -> AscanTimes:
        """The times of one `_hold` and one `_read_held`, from a forced shot."""

    def _begin_means(self) -> tuple[list[Mean], int]:
        """An empty mean for each input, and the number of shots that it needs."""
        plan = self._planned()
        self._unread = None
        return self._means(), plan[0].record.averages

    def _means(self) -> list[Mean]:
        return [Mean(each) for each in self._plan]

    def _hold_and_read(self, wanted: int) -> list[Shots]:
        """Fresh shots of every input. It is tried again as a whole, so that they share their triggers."""
        count = min(wanted, self._most_held())
        self._hold(count)
        return self._read_held(count, moved=False)

    def _most_held(self) -> int:
        """How many shots `_hold` can take at once, as now configured. It asks the scope nothing."""
        return 1

    @abstractmethod
    def _hold(self, count: int) -> None:
        """Arm, and return when the scope holds `count` shots that were triggered after arming."""

    @abstractmethod
    def _read_held(self, count: int, *, moved: bool) -> list[Shots]:
        """Those shots, for each input. If the probe has `moved` since, a newer record would be misplaced."""


def _add(means: list[Mean], shots: list[Shots]) -> int:
    """Add each input's shots to its mean, and return how many each had."""
    for mean, rows in zip(means, shots, strict=True):
        for codes in rows:
            mean.add(codes)
    return len(shots[0])


def restarted() -> ProtocolError:
    """The error for a record that may not be the one that was captured."""
    return ProtocolError("the scope was started while its inputs were read; leave its keys alone")


def stopped() -> NoReply:
    """The error for an acquisition that ended with no trigger."""
    return NoReply("the scope was stopped before it triggered; leave its Run/Stop key alone")
