"""What oscilloscopes share: fitting a record round the window, single shots, and restoring settings."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.link import NoReply
from .._io.scpi import Scpi, number
from .._io.transport import AUTOMATIC, Port
from .._io.wired import Wired, WiredOptions, agreed, require_count, require_range
from .._roles.digitizer import Digitizer, DigitizerSettings, Record
from .._roles.instrument import quantity
from .record_window import MARGIN, Window, check_settings, shifted


@dataclass(frozen=True)
class Preamble:
    """Sample i is at origin + i * interval, and volts = signed code * scale + offset."""

    points: int
    interval: float
    origin: float
    scale: float
    offset: float

    def matches(self, other: "Preamble") -> bool:
        """Whether the records are alike, but for where the trigger fell between two samples."""
        return replace(self, origin=other.origin) == other and abs(self.origin - other.origin) < self.interval


class Scope(Wired, Digitizer):
    """Takes single shots and reads whole records. Averaging and decimation are done on the host."""

    _CLIP: ClassVar[tuple[int, int]]
    _STOP: ClassVar[str]  # ends any acquisition
    _IDENTITY: ClassVar[tuple[str, str]]  # a pattern for *IDN?, and the same in words

    @dataclass(frozen=True, kw_only=True)
    class Options(WiredOptions):
        """`channel` carries the echo and `trigger` the pulser's sync. `visa_library` is "@py"
        for pyvisa-py, "@ivi" for an installed vendor library, or "auto" for whichever suits the address."""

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
    def _error_after(self, commands: str) -> str | None:
        """Stop, send `commands`, and return the scope's complaint about them."""

    @abstractmethod
    def _prepare(self) -> None:
        """Make the settings that do not depend on the window."""

    @abstractmethod
    def _frame(self, settings: DigitizerSettings, volts: float, seconds: float) -> None:
        """Ask for a screen `volts` high and `seconds` wide, centred on the window."""

    @abstractmethod
    def _probe(self) -> Preamble:
        """The preamble describes the last record taken, so force a new one; the pulser may be off."""

    @abstractmethod
    def _knobs(self) -> list[str]:
        """The headers of the settings that shift or scale a trace without showing in its preamble."""

    @abstractmethod
    def _shot(self) -> NDArray[np.int16]:
        """The signed codes of one fresh record, over the window's span."""

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout, visa_library=options.visa_library)

    def _connect(self) -> None:
        self._scpi = Scpi(self._link)
        self._found: dict[str, str] = {}  # the scope's own value of each setting that was changed
        self._plan: tuple[DigitizerSettings, Preamble, Window] | None = None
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

    def _numbers(self, message: str) -> list[int]:
        return [int(number(answer)) for answer in self._scpi.answers(message)]

    def _resynchronise(self) -> None:
        if self.identity:
            self._scpi.resynchronise(self._STOP, self.identity)
        else:
            self._link.clear()
            self._link.discard(quiet=min(0.1, self._link.timeout))

    def _apply(self, key: str, values: dict[str, str]) -> None:
        """Make settings, noting the old values. If the scope objects, blame the setting or option `key`."""
        commands = ";".join(f"{header} {value}" for header, value in values.items())
        new = [header for header in values if header not in self._found]

        def note() -> None:
            answers = agreed(lambda: self._scpi.query(";".join(f"{h}?" for h in new) + ";*OPC?").split(";"))
            if len(answers) == len(new) + 1:  # otherwise a header is unknown, which setting it will show
                self._found.update(zip(new, answers, strict=False))

        if new:
            self._attempt(note)
        error = self._attempt(lambda: self._error_after(commands))
        if error and (error := self._attempt(lambda: self._error_after(commands))):
            raise SettingError(
                key, f"the scope refused {commands!r} with {error}; see its data sheet for limits"
            )

    def configure(self, settings: DigitizerSettings) -> Record:
        check_settings(settings)
        self._plan = None
        self._prepare()
        volts = 2.02 * settings.range
        seconds = 1.01 * (settings.duration + 2 * (MARGIN + 2) / settings.rate)
        for _ in range(8):  # the scope rounds both spans, and may round down
            self._frame(settings, volts, seconds)
            preamble, self._knobs_as_set = self._look()
            window = Window(settings, preamble.origin, preamble.interval, preamble.points)
            tall = self._CLIP[1] * preamble.scale - abs(preamble.offset) >= settings.range
            if tall and window.fits:
                self._plan = settings, preamble, window
                return self._describe(preamble, window)
            volts *= 1 if tall else 1.15
            seconds *= 1 if window.fits else 1.15
        raise SettingError("duration" if tall else "range", "is more than the scope will record; lower it")

    def _look(self) -> tuple[Preamble, list[str]]:
        """How the scope now records: a fresh preamble, and the answers about its knobs."""
        preamble = self._attempt(self._probe)
        message = ";".join(["*OPC?", *(f"{header}?" for header in self._knobs())])
        return preamble, self._attempt(lambda: agreed(lambda: self._scpi.query(message))).split(";")[1:]

    def _planned(self) -> tuple[DigitizerSettings, Preamble, Window]:
        if self._plan is None:
            raise InstrumentError("the scope is not set up; call configure first")
        return self._plan

    def _describe(self, preamble: Preamble, window: Window) -> Record:
        return Record(
            rate=float(f"{window.rate:.12g}"),
            delay=round(window.delay, 15),
            samples=window.samples,
            scale=preamble.scale,
            offset=preamble.offset,
            clip=self._CLIP,
            averages=int(self._planned()[0].averages),
        )

    def record(self) -> Record:
        settings, planned, window = self._planned()
        preamble, knobs = self._look()
        for header, then, present in zip(self._knobs(), self._knobs_as_set, knobs, strict=False):
            if present != then:
                raise changed(f"{header} (then {then}, now {present})")
        if preamble.matches(planned):
            return self._describe(planned, window)
        lowered = replace(settings, rate=min(settings.rate, 1 / preamble.interval))
        now = Window(lowered, preamble.origin, preamble.interval, preamble.points)
        different = self._describe(preamble, now)
        if not now.fits or different == self._describe(planned, window):
            raise changed()
        return different

    def _polls(self) -> Iterator[None]:
        """Paces a loop that waits for a trigger, and ends it with an error at the deadline."""
        link, polls = self._link, 0
        began = link.now
        while link.now <= began + link.timeout or polls <= 2:
            polls += 1
            if polls > 2:
                link.pause(min(0.01, 0.0002 * polls))
            yield
        raise NoReply(
            f"the scope saw no trigger within {link.timeout:g} s; check that the pulser is on, its "
            "sync cable, and the options trigger and trigger_level"
        )

    def acquire(self) -> NDArray[np.int16]:
        return self._mean(self._attempt(self._shot) for _ in range(int(self._planned()[0].averages)))

    def _aligned(self, codes: NDArray[np.int16], origin: float) -> NDArray[np.int16]:
        """The window's span, on the planned time base, of a record whose sample 0 was at `origin`."""
        _, planned, window = self._planned()
        late = (origin - planned.origin) / planned.interval
        if abs(late) > 2:
            raise changed()
        return shifted(codes, window.span, late, self._CLIP)

    def _mean(self, shots: Iterable[NDArray[np.int16]]) -> NDArray[np.int16]:
        """One A-scan, shape (samples,), from shots that each cover the window's span."""
        window, (lowest, highest), count = self._planned()[2], self._CLIP, 0
        total = np.zeros(window.span.stop - window.span.start, np.int32)
        saturated = np.zeros(total.size, np.bool_)
        for codes in shots:
            count += 1
            total += codes
            saturated |= (codes <= lowest) | (codes >= highest)
        return window.reduce(total.astype(np.float32) / np.float32(count), saturated, self._CLIP)


def changed(what: str = "time base or range") -> ProtocolError:
    """The error for a record that is no longer the planned one."""
    return ProtocolError(f"the scope's {what} changed after it was set up; leave its knobs alone")


def stopped() -> NoReply:
    """The error for an acquisition that ended with no trigger."""
    return NoReply("the scope was stopped before it triggered; leave its Run/Stop key alone")
