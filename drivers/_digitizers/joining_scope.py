"""Oscilloscopes that take several commands in one message, and say which they refuse."""

from abc import abstractmethod
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._errors import SettingError
from .._io.scpi import number
from .._io.wired import agreed
from .._roles.digitizer import AscanTimes, Record
from .scope import Scope, Shots, restarted
from .scope_input import Input, Preamble, changed


class JoiningScope(Scope):
    """A family says how to set and read one input, and this class does so for each that is recorded.

    One that can hold several shots, or read in fewer messages, also overrides `_hold` and `_read_held`.
    """

    _STOP: ClassVar[str]  # ends any acquisition
    _SOURCE: ClassVar[str]  # chooses the input whose record is read, with {} for its number

    @abstractmethod
    def _error_after(self, commands: str) -> str | None:
        """Stop, send `commands`, and return the scope's complaint about them."""

    @abstractmethod
    def _capture(self, *, force: bool) -> None:
        """Arm, and return when a record that was triggered after arming is complete."""

    @abstractmethod
    def _holds_capture(self) -> bool:
        """Whether the scope shows no sign of having been started again since `_capture`."""

    @abstractmethod
    def _preamble(self, source: int) -> Preamble:
        """The form of the last record of the input `source`."""

    @abstractmethod
    def _fetch(self, source: Input) -> NDArray[np.int16]:
        """The signed codes of the last record of `source`, over its window's span."""

    def _numbers(self, message: str) -> list[int]:
        return [int(number(answer)) for answer in self._scpi.answers(message)]

    def _get_in_step(self) -> None:
        self._scpi.resynchronise(self._STOP, self.identity)

    def _apply(self, key: str, values: dict[str, str]) -> None:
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

    def _choosing(self, source: int) -> str:
        """What goes before a query about the record of `source`. A lone input is chosen in `_prepare`."""
        return f"{self._SOURCE.format(source)};" if len(self._recorded) > 1 else ""

    def _probe(self) -> list[Preamble]:
        """A preamble describes the last record taken, so force a new one; the pulser may be off."""
        self._unread = None
        self._capture(force=True)
        return [agreed(partial(self._preamble, source)) for source in self._recorded]

    def _look(self) -> tuple[list[Preamble], list[str]]:
        preambles = self._attempt(self._probe)
        message = ";".join(["*OPC?", *(f"{header}?" for header in self._knobs())])
        return preambles, self._attempt(lambda: agreed(lambda: self._scpi.query(message))).split(";")[1:]

    def records(self) -> tuple[Record, ...]:
        plan = self._planned()
        preambles, knobs = self._look()
        for header, then, present in zip(self._knobs(), self._knobs_as_set, knobs, strict=False):
            if present != then:
                raise changed(f"{header} (then {then}, now {present})")
        return tuple(each.record_for(preamble) for each, preamble in zip(plan, preambles, strict=True))

    def _rehearse(self) -> AscanTimes:
        link = self._link
        began = link.tick()
        self._capture(force=True)
        held = link.now
        for each in self._plan:
            self._fetch(each)
        return AscanTimes(capture=held - began, read=self._most_held() * (link.now - held))

    def _hold(self, count: int) -> None:
        self._capture(force=False)

    def _read_held(self, count: int, *, moved: bool) -> list[Shots]:
        shots = [self._fetch(each)[None] for each in self._plan]
        if (moved or len(shots) > 1) and not self._holds_capture():
            raise restarted()
        return shots
