"""Oscilloscopes that can send all the shots and inputs of a point in answer to one message."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._errors import InstrumentError, SettingError
from .._roles.digitizer import AscanTimes, DigitizerSettings, Record
from .joining_scope import JoiningScope
from .scope import Scope, Shots

_LOT_BYTES = 16_000_000  # in one answer


class BatchingScope(JoiningScope):
    """Takes a point in three messages: one arms, one finds the shots complete, and one reads them."""

    @dataclass(frozen=True, kw_only=True)
    class Options(Scope.Options):
        """Without `batch`, every shot is captured and read whole, by itself, while the probe stands still.
        That is slower, and asks less of the scope's firmware."""

        batch: bool = True

        def __post_init__(self) -> None:
            super().__post_init__()
            if not isinstance(self.batch, bool):
                raise SettingError("batch", f"must be true or false, not {self.batch!r}")

    @abstractmethod
    def _plan_lot(self, averages: int) -> int:
        """Get ready to read in batches, and return how many of `averages` shots the scope is to hold."""

    @abstractmethod
    def _hold_lot(self, count: int, *, force: bool) -> None:
        """As `_hold`. With `force`, one shot is taken without waiting for a trigger."""

    @abstractmethod
    def _read_lot(self, count: int) -> list[Shots]:
        """As `_read_held`, in one message, which also shows that the shots are still the same ones."""

    def _connect(self) -> None:
        self._batch: bool = self._options.batch
        self._lot = 1
        self._taken: tuple[NDArray[np.int16], ...] | None = None
        super()._connect()

    def _configure(self, wanted: Mapping[int, DigitizerSettings], keys: dict[int, str]) -> tuple[Record, ...]:
        self._lot = 1
        self._taken = None
        records = super()._configure(wanted, keys)
        if self._batch:
            try:
                self._lot = self._plan_lot(records[0].averages)
            except BaseException:
                self._plan = ()
                raise
        return records

    def _even_lot(self, averages: int, most: int) -> int:
        """The size of the fewest equal lots, of `most` shots or less, that make up `averages`."""
        size = sum(2 * each.preamble.points for each in self._planned())
        most = max(1, min(most, _LOT_BYTES // size))
        return math.ceil(averages / math.ceil(averages / most))

    def _most_held(self) -> int:
        return self._lot

    def _hold(self, count: int) -> None:
        if self._batch:
            self._hold_lot(count, force=False)
        else:
            super()._hold(count)

    def _read_held(self, count: int, *, moved: bool) -> list[Shots]:
        return self._read_lot(count) if self._batch else super()._read_held(count, moved=moved)

    def capture_ascans(self) -> None:
        self._taken = None
        if self._batch:
            super().capture_ascans()
        else:
            self._taken = self.acquire_inputs()

    def read_ascans(self) -> tuple[NDArray[np.int16], ...]:
        if self._batch:
            return super().read_ascans()
        taken, self._taken = self._taken, None
        if taken is None:
            raise InstrumentError("the scope holds no capture; call capture_ascans first")
        return taken

    def time_ascans(self) -> AscanTimes | None:
        return super().time_ascans() if self._batch else None

    def _rehearse(self) -> AscanTimes:
        link = self._link
        began = link.tick()
        self._hold_lot(1, force=True)
        held = link.now
        self._read_lot(1)
        read = link.now
        self._holds_capture()
        trip = link.now - read
        shot = max(0.0, read - held - trip)
        return AscanTimes(capture=held - began, read=trip + self._lot * shot)
