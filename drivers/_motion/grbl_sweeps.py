"""Sweeps on a GRBL board, which has no position triggers."""

from typing import NamedTuple

from .._errors import InstrumentError, NotHomedError, SettingError
from .._roles.axes import Fix, Sweep, Sweeping
from .grbl import Grbl
from .grbl_replies import Vector
from .limits import check_request

_BITS = 9.5  # the least time of a byte: ten bits, on a board whose baud rate may be a few percent high


class _Prepared(NamedTuple):
    axis: str
    start: Vector
    goal: float
    line: str
    feed: float


class SweepingGrbl(Grbl, Sweeping):
    """A sweep is one move, and nothing in it is tried twice, since that would change its ramps.

    While it runs the driver counts as out of step, so any other call, and closing, brakes first.
    """

    fix_interval = 0.2  # GRBL asks for at most five status requests a second
    _sweep: _Prepared | None = None

    def _connect(self) -> None:
        super()._connect()
        self.sweep_axes = frozenset(self.info)

    def _resynchronise(self) -> None:
        self._sweep = None
        super()._resynchronise()

    def _prepared(self) -> _Prepared:
        if self._sweep is None:
            raise InstrumentError("GRBL has no sweep prepared")
        return self._sweep

    def prepare_sweep(
        self, axis: str, end: float, speed: float, *, triggers: tuple[float, float] | None = None
    ) -> Sweep:
        check_request(self.info, {axis: end}, speed)
        if triggers is not None:
            raise SettingError("triggers", "GRBL has no position triggers")
        start = self._unbroken(lambda: self._look()[1])
        self._require_known({axis: end})
        goal = end + self._origin[axis]
        self._sweep = _Prepared(axis, start, goal, *self._command({axis: goal}, speed))
        return Sweep(speed=self._sweep.feed * self._size[axis])

    def start_sweep(self) -> None:
        sweep = self._prepared()
        # Arming a digitizer can take seconds, and a board that restarted meanwhile would go anywhere.
        here = self._unbroken(lambda: self._look()[1])
        self._require_known({sweep.axis: sweep.goal})
        self._sweep = sweep._replace(start=here)
        self._in_step = False
        self._set_off({sweep.axis: sweep.goal})
        self._wire.ask(sweep.line)

    def sweep_position(self) -> Fix:
        sweep, byte = self._prepared(), _BITS / self._options.baud
        step = self.info[sweep.axis].resolution
        state, machine = self._wire.report()
        restarted = self._wire.suspect and not any(machine) and abs(sweep.goal) > step
        if state == "Alarm" or restarted:
            self._forget()
            raise NotHomedError("GRBL lost its position during a sweep; check its power and home again")
        arrived = abs(self._place(machine, sweep.axis) - sweep.goal) <= step
        waiting = state == "Idle" and machine == sweep.start and not arrived  # queued, but not yet begun
        return Fix(
            position=self._in_frame(machine)[sweep.axis],
            moving=state == "Run" or waiting,
            lead=byte,
            lag=byte * self._wire.report_size,
        )

    def complete_sweep(self) -> dict[str, float]:
        sweep = self._prepared()
        end = self._finish([], sweep.start, {sweep.axis: sweep.goal}, sweep.feed)
        self._sweep, self._in_step = None, True
        return self._in_frame(end)
