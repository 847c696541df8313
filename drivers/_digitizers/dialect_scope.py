"""Oscilloscopes whose family is found on connecting, and whose settings are checked by reading them back."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from .._errors import ProtocolError, SettingError
from .._io.dialogue import Dialogue, amount
from .._io.transport import AUTOMATIC, Port
from .._io.wired import agreed, require_range
from .._roles.digitizer import AscanTimes, DigitizerSettings, Record
from .._roles.instrument import quantity
from .dialect import Dialect, Sequencing
from .fresh_records import FreshRecords, spans_of
from .scope import Scope, Shots
from .scope_input import Preamble, changed

_OVERSAMPLING = 4  # the rate asked of the scope is this many times the wanted one, where it has the depth
_FINEST = 2e-3  # V to a division
_GLIMPSE = slice(0, 1000)  # enough of a record to tell it from the one before
_SPARE = 10  # samples on each side of the windows, for moving a record in time
_BATCH, _BATCH_POINTS = 256, 4_000_000  # the most frames, and points of one input, averaged in one sequence


class DialectScope(Scope):
    """It transfers only the windows, and averages in sequences where the family has them."""

    _CLIP = (-25600, 25600)  # on the screen of every family

    @dataclass(frozen=True, kw_only=True)
    class Options(Scope.Options):
        """`command_gap` is the wait after each command; by default, what the model is known to need."""

        command_gap: float | None = quantity(None, "s")

        def __post_init__(self) -> None:
            super().__post_init__()
            if self.command_gap is not None:
                require_range("command_gap", self.command_gap, 0, 1, "s")

    @abstractmethod
    def _dialect_of(self, model: str) -> Dialect:
        """Raises ProtocolError for a model that no dialect suits."""

    @classmethod
    def _port(cls, options: Scope.Options) -> Port:
        """A raw socket is opened directly: through pyvisa-py, a command stalls the next one for 40 ms."""
        library = None if options.visa_library == AUTOMATIC else options.visa_library
        return Port(timeout=options.timeout, visa_library=library)

    def _connect(self) -> None:
        self._talk = Dialogue(self._link)
        super()._connect()
        self.identity = self.identity.removeprefix("*IDN ")
        self._dialect = dialect = self._dialect_of([*self.identity.split(","), ""][1].strip().upper())
        self.limitations = dialect.limitations
        self._talk.gap = dialect.gap if self._options.command_gap is None else self._options.command_gap
        self._fresh = FreshRecords(self._link, dialect, self._capture_time)
        self._watched: dict[str, None] = {}  # the headers of the settings made, in order
        self._chosen: tuple[slice, int] | None = None
        self._batch = 1  # the averages taken in one acquisition
        self._sync = None if self._options.trigger == "external" else int(self._options.trigger[-1])
        self._ending: list[str] = []

    def _get_in_step(self) -> None:
        self._link.clear()
        self._fresh.forget()
        self._dialect.stop()
        self._talk.skip_old_replies(self.identity)

    def _restore(self) -> None:
        """Last first, but for the depth, since those on offer depend on the inputs that are on."""
        dialect = self._dialect
        headers = list(reversed(self._found))
        headers.sort(key=lambda header: header == dialect.DEPTH)

        def restore() -> None:
            dialect.run()
            self._talk.send(*(dialect.command(header, self._found[header]) for header in headers))
            self._talk.ask("*OPC?")
            self._talk.send(*self._ending)

        if self._ending:
            self._attempt(restore)

    def _note(self, header: str) -> None:
        if header not in self._found:
            self._found[header] = self._attempt(partial(self._talk.setting, header))
        self._watched[header] = None

    def _takes(self, header: str, value: str) -> bool:
        """Make a setting, and say whether it was taken."""

        def make() -> bool:
            if header == self._dialect.DEPTH:
                self._dialect.run()
            self._talk.send(self._dialect.command(header, value))
            return self._talk.holds(header, value)

        self._note(header)
        return self._attempt(make)

    def _apply(self, key: str, values: dict[str, str]) -> None:
        for header, value in values.items():
            # A range may be rounded far, and is judged by the record that it gives.
            if not self._takes(header, value) and not key.endswith("range"):
                raise SettingError(
                    key, f"the scope did not take '{header} {value}'; see its data sheet for limits"
                )

    def _prepare(self) -> None:
        dialect, sync = self._dialect, self._sync
        if (sync is None and not dialect.has_external) or (sync or 0) > self.inputs:
            raise SettingError(
                "trigger", 'this model has no such input; put the sync on another, such as "channel2"'
            )
        self._ending = self._ending or self._attempt(dialect.begin)
        self._chosen = None
        self._fresh = FreshRecords(self._link, dialect, self._capture_time)
        for header in (dialect.DEPTH, *dialect.CHOSEN):
            self._note(header)
        self._attempt(dialect.run)
        self._apply("model", dialect.general())
        self._watched = {dialect.DEPTH: None}  # some of the general settings change with each transfer
        for source, key in self._recorded.items():
            if source > self.inputs:
                raise SettingError(key, f"the scope has no input {source}; it has 1 to {self.inputs}")
            self._apply(key, dialect.channel(source))
        if sync and sync not in self._recorded:  # the level must lie on that input's screen
            self._apply("trigger", dialect.channel(sync))
            self._apply("range", self._vertical(sync, max(4 * abs(self._options.trigger_level), 1.0)))
        self._apply("trigger", dialect.edge(sync, rising=self._options.trigger_slope == "rising"))

    def _vertical(self, source: int, volts: float) -> dict[str, str]:
        divisions = 2 * self._CLIP[1] / self._dialect.codes_per_division
        return {self._dialect.SCALE.format(source): f"{max(volts / divisions, _FINEST):.2E}"}

    def _frame(self, settings: DigitizerSettings, seconds: float) -> None:
        dialect = self._dialect
        self._apply("trigger_level", {dialect.level(self._sync): f"{self._options.trigger_level:.3E}"})
        middle = settings.delay + settings.duration / 2
        width, time_base = dialect.screen(middle - seconds / 2, middle + seconds / 2)
        deepest = amount(dialect.depths[-1])
        if width * settings.rate > deepest and settings.rate <= 1e9:
            raise SettingError(
                "duration", f"needs more than the {deepest:.0f} points that are used; lower it or the rate"
            )
        self._apply("delay", time_base)
        wanted = _OVERSAMPLING * settings.rate * width
        enough = [depth for depth in dialect.depths if amount(depth) >= wanted * (1 - 1e-9)]
        for depth in [*enough, *(depth for depth in reversed(dialect.depths) if depth not in enough)]:
            if self._takes(dialect.DEPTH, depth):
                break  # if none is taken, the record shows whether the scope's own depth will do

    def _knobs(self) -> list[str]:
        others = [header for source in self._recorded for header in self._dialect.knobs(source)]
        return [*self._watched, *others]

    def _look(self) -> tuple[list[Preamble], list[str]]:
        if self._dialect.DESCRIBES_LAST:
            self._attempt(partial(self._choose, _GLIMPSE, 1))
            self._attempt(partial(self._fresh.hold, list(self._recorded), force=True))
        describers = [partial(self._dialect.describe, source) for source in self._recorded]
        preambles = [self._attempt(partial(agreed, describe)) for describe in describers]
        return preambles, [self._attempt(partial(self._talk.setting, header)) for header in self._knobs()]

    def records(self) -> tuple[Record, ...]:
        """Every setting that shapes the record is read back, which takes no capture."""
        plan = self._planned()

        def compare(header: str, then: str) -> None:
            if (present := self._talk.ask(f"{header}?")) != then:
                raise changed(f"{header} (then {then}, now {present})")

        for header, then in zip(self._knobs(), self._knobs_as_set, strict=True):
            self._attempt(partial(compare, header, then))
        return tuple(each.record for each in plan)

    def _choose(self, span: slice, frames: int) -> bool:
        """Whether the scope has room for so many frames, which it then takes."""
        if self._chosen != (span, frames):
            self._chosen = None
            self._fresh.forget()
            if not self._dialect.choose(span, frames):
                return False
            self._chosen = span, frames
        return True

    def _span(self) -> slice:
        """The part of the record that holds every window."""
        plan = self._planned()
        start = max(0, min(each.window.span.start for each in plan) - _SPARE)
        stop = min(plan[0].preamble.points, max(each.window.span.stop for each in plan) + _SPARE)
        if stop - start > (most := self._dialect.most_points):
            raise SettingError(
                "duration",
                f"is {stop - start} of the scope's points, and it sends {most}; lower it or the rate",
            )
        return slice(start, stop)

    def _configure(self, wanted: Mapping[int, DigitizerSettings], keys: dict[int, str]) -> tuple[Record, ...]:
        """Averages are taken in the longest sequences that divide them and fit."""
        records = super()._configure(wanted, keys)
        plan = self._plan
        most = _BATCH_POINTS // plan[0].preamble.points if isinstance(self._dialect, Sequencing) else 1
        lengths = [n for n in range(min(max(most, 1), _BATCH), 0, -1) if records[0].averages % n == 0]
        try:
            self._batch = next(n for n in lengths if self._attempt(partial(self._choose, self._span(), n)))
        except BaseException:
            self._plan = ()
            raise
        return records

    def _rehearse(self) -> AscanTimes:
        """A forced shot is read as it is taken, unless the scope can tell one record from the next."""
        link, sources = self._link, list(self._recorded)
        self._choose(self._span(), 1)
        self._fresh.hold(sources, force=True)  # the first after a new choice takes longer
        began = link.tick()
        self._fresh.hold(sources, force=True)
        held = link.now
        self._fresh.collect(sources)
        return AscanTimes(capture=held - began, read=self._batch * (link.now - held))

    def _most_held(self) -> int:
        return self._batch

    def _hold(self, count: int) -> None:
        if not self._choose(self._span(), count):
            raise changed("memory")
        self._fresh.hold(list(self._recorded), frames=count)

    def _read_held(self, count: int, *, moved: bool) -> list[Shots]:
        taken = self._fresh.collect(list(self._recorded))
        if any(len(frames.codes) != count for frames in taken):
            raise ProtocolError(f"the scope did not take the {count} frames that were set up")
        return [spans_of(frames, each) for frames, each in zip(taken, self._plan, strict=True)]
