"""Sweeps, for the controllers that are polled."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from .._errors import InstrumentError, ProtocolError, SettingError
from .._roles.axes import Fix, PositionTriggers, Sweep, Sweeping
from .polled import PolledAxes


@dataclass
class _Plan:
    """A sweep, in counts. `last` is the latest position read, and None until it starts."""

    axis: str
    end: int
    rate: int
    last: int | None = None


class SweepingAxes(PolledAxes, Sweeping):
    """A sweep is an ordinary move that the caller watches."""

    _plan: _Plan | None = None
    _wire_times = (0.0, 0.0)  # the least time that asking for a position takes, and its answer

    def prepare_sweep(
        self, axis: str, end: float, speed: float, *, triggers: tuple[float, float] | None = None
    ) -> Sweep:
        self._end_sweep()
        goal = self._absolute({axis: end}, speed)[axis]
        if axis not in (self.trigger_axes if triggers else self.sweep_axes):
            job = "give position triggers" if triggers else "sweep"
            raise SettingError("axis", f"{self._NAME} axis {axis} cannot {job}")
        self._plan = plan = _Plan(axis, goal, self._rate(axis, speed))
        return Sweep(speed=round(plan.rate * self.info[axis].resolution, 12))

    def start_sweep(self) -> None:
        plan = self._sweep(started=False)
        with self._moving([plan.axis]):
            self._check_unbroken()
            plan.last = self._rest[plan.axis]
            self._last_known.heads_for({plan.axis: plan.end})
            self._launch(plan.axis, plan.end, plan.rate)

    def sweep_position(self) -> Fix:
        plan = self._sweep(started=True)
        axis, last = plan.axis, plan.last
        assert last is not None
        with self._moving([axis]):
            plan.last = count = self._count(axis)
            # Only an axis that seems to have stopped costs a second question.
            stopped = self._near(axis, count, last) or self._near(axis, count, plan.end)
            if not (stopped or min(last, plan.end) < count < max(last, plan.end)):
                self._check_unbroken()
                raise ProtocolError(f"{self._NAME} axis {axis} reported a position that is not on its way")
            lead, lag = self._wire_times
            moving = not (stopped and self._resting(axis))
        return Fix(position=self._place(axis, count), moving=moving, lead=lead, lag=lag)

    def complete_sweep(self) -> dict[str, float]:
        plan = self._sweep(started=True)
        with self._moving([plan.axis]):
            self._arrive({plan.axis: plan.end}, {plan.axis: plan.rate})
            self._tidy_up()
        return self.position()

    def _sweep(self, *, started: bool) -> _Plan:
        if self._plan is None or (self._plan.last is not None) != started:
            raise InstrumentError(f"{self._NAME} has no sweep {'under way' if started else 'prepared'}")
        return self._plan

    def _forget(self) -> None:
        self._plan = None
        super()._forget()

    def _end_sweep(self) -> None:
        self._plan = None

    def _tidy_up(self) -> None:
        self._end_sweep()
        super()._tidy_up()


class TriggeringAxes(SweepingAxes, PositionTriggers):
    """Sweeps with a trigger output, which is on from `prepare_sweep` until the sweep ends."""

    _pulsing: str | None = None  # the axis whose trigger output is on

    @abstractmethod
    def _triggers_on(self, axis: str, first: int, step: int) -> int:
        """Pulse from about `first`, every signed `step`, and return the count of the first pulse."""

    @abstractmethod
    def _triggers_off(self, axis: str) -> None:
        """Switch the trigger output off."""

    def prepare_sweep(
        self, axis: str, end: float, speed: float, *, triggers: tuple[float, float] | None = None
    ) -> Sweep:
        sweep = super().prepare_sweep(axis, end, speed, triggers=triggers)
        if not triggers:
            return sweep
        goal = self._counts(axis, end)
        sign = 1 if goal > self._rest[axis] else -1
        first, step = self._counts(axis, triggers[0]), round(triggers[1] / self.info[axis].resolution)
        if step < 2 or sign * (first - self._rest[axis]) <= 0:
            self._end_sweep()
            raise SettingError("triggers", "must start ahead of the axis and be two or more counts apart")
        with self._moving([axis]):
            self._pulsing = axis
            pulses = range(self._triggers_on(axis, first, sign * step), goal + sign, sign * step)
        return replace(sweep, triggers=tuple(self._place(axis, n) for n in pulses))

    def _end_sweep(self) -> None:
        super()._end_sweep()
        if self._pulsing:
            self._triggers_off(self._pulsing)
            self._pulsing = None
