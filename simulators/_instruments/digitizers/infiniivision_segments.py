"""The segmented memory of the InfiniiVision oscilloscope."""

import math
from collections import Counter
from typing import Any

from ..._physics.bounds import require
from ..._serving.scpi import Unanswered, choice, ranged, switch
from ..._tank.capture import Capture, Shot
from ..._tank.state import Tank
from .infiniivision import InfiniiVision
from .infiniivision_record import Record, Transfer
from .inputs import Cables

_COUNT, _INDEX, _ALL = ":ACQuire:SEGMented:COUNt", ":ACQuire:SEGMented:INDex", ":WAVeform:SEGMented:ALL"
_SHARED = 4_000_000  # points that the segments share


class SegmentedInfiniiVision(InfiniiVision):
    """Up to `segments` records in one acquisition, each as long as its share of the memory allows.

    Args:
        segments: 0 is a scope without the licence.
        rearm: Seconds from the end of a segment until a trigger is accepted.
    """

    def __init__(
        self,
        tank: Tank,
        *,
        channel: int = 1,
        inputs: Cables | None = None,
        trigger: str = "external",
        memory: int = 16000,
        arming: float = 0.002,
        terminator: bool = True,
        segments: int = 1000,
        rearm: float = 20e-6,
    ) -> None:
        super().__init__(tank, channel, inputs, trigger, memory, arming, terminator)
        require("segments", segments, least=0, most=1000)
        require("rearm", rearm, "s", least=0)
        self._rearm = rearm
        self._catching: Capture | None = None
        self._forced: list[Shot] = []
        self._taken_with: dict[str, Any] = {}
        self._records: dict[float, Record] = {}
        self._worked_out: Counter[int] = Counter()  # segments, by input
        if segments:
            self._settings = self._settings | {
                ":ACQuire:MODE": choice("RTIMe", "SEGMented"),
                _COUNT: ranged(2, 2, segments),
                _INDEX: ranged(1, 1, segments),
                _ALL: switch(0),
            }
            self._commands |= {
                ":WAVeform:SEGMented:COUNt?": lambda _: len(self._shots()),
                ":WAVeform:SEGMented:TTAG?": lambda _: self._shot().time - self._shots()[0].time,
            }

    @property
    def _segmented(self) -> bool:
        return bool(self._values[":ACQuire:MODE"] == "SEGM")

    def _begin(self, mode: str) -> None:
        if self._catching:
            self._catching.stop()
            self._latches |= {"triggered"} if self._mode != "stop" and self._shots() else set()
        if mode != "stop":
            self._catching, self._forced, self._records, self._worked_out = None, [], {}, Counter()
        if not (self._segmented and mode in ("single", "digitize")):
            super()._begin(mode)
            return
        self._mode, self._holding, self._deaf = mode, mode == "digitize", False
        self._armed_at, self._armed = self._ready_time(), False
        values = self._taken_with = dict(self._values)
        self._catching = Capture(
            self._tank,
            values[_COUNT] if self._wired() else 0,
            self._armed_at,
            dead_time=max(values[":TIMebase:POSition"], 0) + values[":TIMebase:RANGe"] / 2 + self._rearm,
            lose=lambda: self._take("lost_trigger"),
        )

    def _shots(self) -> list[Shot]:
        if self._catching is None:
            return []
        shots = self._catching.shots()
        if self._forced:
            shots = sorted(shots + self._forced, key=lambda shot: shot.time)
        return shots[: self._taken_with[_COUNT]]

    def _shot(self) -> Shot:
        shots, index = self._shots(), self._values[_INDEX]
        if index > len(shots):
            raise Unanswered(109, "No Data For Operation")
        return shots[index - 1]

    def _force(self) -> None:
        if self._catching is None:
            super()._force()
        elif self._armed and self._mode == "single":
            self._forced.append(Shot(self._clock.now(), self._tank._firing(None)))

    def _acquire(self) -> float:
        if self._catching is None or self._mode == "stop":
            return super()._acquire()
        now = self._clock.now()
        if not self._armed and now >= self._armed_at:
            self._armed = True
            self._latches.add("armed")
        if len(self._shots()) == self._taken_with[_COUNT]:
            self._catching.stop()
            self._mode, self._holding = "stop", False
            self._latches.add("triggered")
        return now + 0.002 if self._holding else math.inf if self._armed else self._armed_at

    def _record_of(self, shot: Shot) -> Record:
        """The record of `shot`. Read twice, it has the same noise."""
        if shot.time not in self._records:
            points = min(self._memory, _SHARED // self._taken_with[_COUNT])
            self._records[shot.time] = self._new_record(self._taken_with, shot.firing, points, 1)
        return self._records[shot.time]

    def _blocked(self) -> bool:
        """A block of all segments is worked out over many turns, so that other instruments carry on."""
        command = self._queue[0]
        if self._values.get(_ALL) and self._segmented and command and command[0].endswith(":DATA?"):
            source = int(self._values[":WAVeform:SOURce"][-1])
            for shot in self._shots()[self._worked_out[source] :][:1]:
                self._record_of(shot).volts(source)
                self._worked_out[source] += 1
                return True
        return super()._blocked()

    def _transfer_of(self, shot: Shot) -> Transfer:
        return Transfer(self._record_of(shot), self._values, stopped=self._mode == "stop")

    def _transfer(self) -> Transfer:
        if self._segmented and self._catching:
            return self._transfer_of(self._shot())
        return super()._transfer()

    def _codes(self) -> bytes:
        if not (self._segmented and self._catching):
            return super()._codes()
        shots = self._shots() if self._values[_ALL] else [self._shot()]
        self._spend(len(shots) * self._timing.segment)
        return b"".join(self._transfer_of(shot).data() for shot in shots)
