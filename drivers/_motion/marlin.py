"""The axes of a 3-D printer that runs Marlin 1.1 or 2."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress

from .._errors import InstrumentError, InstrumentTimeout, NotHomedError, ProtocolError, SettingError
from .._io.link import NoReply
from .._io.transport import Port
from .._io.wired import agreed
from .._roles.axes import AxisInfo
from .counted import CountedAxes
from .limits import distance_in_words, longest_time
from .marlin_board import AXES, counts, describe, require_cartesian, soft_limits
from .marlin_options import MarlinOptions
from .marlin_wire import MarlinWire

_MM = 1e-3
_DEGREE = math.tau / 360
# Millimetres, absolute targets, motors that stay on, full speed, no levelling, no silent clipping, and
# switches that are watched.
_MODES = ("G21", "G90", "M84 S0", "M220 S100", "M420 S0", "M211 S0", "M120")
_LEAST_MOVE = 6  # steps; a shorter move is held over
_CLEARANCE = 1.0  # mm between the travel and the firmware's limits, which lie on the switches
_NEARLY_THERE = 0.3  # s; a stop lets a move end that has no more than this to go
_QUICK_STOP = 2.5  # s; M410 blocks for a second, and may be acted on twice
_UNTOLD_SPEED = 4.0  # mm/s and mm/s^2 that any printer's axes manage, for a build without M503
_UNTOLD_ACCELERATION = 50.0


class Marlin(CountedAxes):
    """Positions are the board's step counts, and nothing is written to its EEPROM."""

    _NAME = "Marlin"
    _REACH = 2**24  # steps that the firmware's single-precision numbers tell apart
    _soft_limits = False
    _looks_first = False
    rising_axis = "Z"
    Options = MarlinOptions

    @classmethod
    def _port(cls, options: MarlinOptions) -> Port:
        return Port(timeout=options.timeout, baud=options.baud)

    def _introduce(self) -> dict[str, AxisInfo]:
        self._tolerances = self._options._by_unit()
        self._wire = wire = MarlinWire(self._link)
        self._ends: float | None = None  # when the move that is unconfirmed should end
        self._asked: dict[str, int] = {}  # the last targets, which an axis may rest a step or two from
        if not wire.await_banner(self._options.startup):
            wire.quick_stop()  # a killed program's last move
        wire.busy_until = self._link.now + self._options.startup
        self._in_step = False
        self._board = board = self._attempt(lambda: agreed(lambda: describe(wire)))
        require_cartesian(board)
        self.identity = board.identity
        rotary = {str(axis).upper() for axis in self._options.rotary}
        if unknown := rotary - set(board.axes):
            raise SettingError("rotary", f"must name some of {', '.join(board.axes)}, not {min(unknown)!r}")
        self._size = {axis: _DEGREE if axis in {*"ABC", *rotary} else _MM for axis in board.axes}
        self._steps = self._options._steps() | board.settings.get("M92", {})
        if untold := [axis for axis in board.axes if self._steps.get(axis, 0) <= 0]:
            raise SettingError(
                "steps_per_mm",
                f"is not told by this firmware for axis {untold[0]}, so give it for every axis, like "
                "{ X = 80, Y = 80, Z = 400 }",
            )
        if "AUTOREPORT_POS" in board.capabilities:
            self._ask("M154 S0")
        self._align()
        limits = self._attempt(lambda: agreed(lambda: soft_limits(wire)))
        wire.busy_until = -math.inf
        self.limitations = (
            "It cannot tell its position during a move, so scans are stepped.",
            "It has no feedback, so a motor that skips steps goes unnoticed.",
            "Stopping in a long move has no ramp, and unhomes the axes.",
        )
        if not limits:
            self.limitations += ("It does not tell its travel, so give [rig.limits].",)
        return {axis: self._describe(axis, limits.get(axis)) for axis in board.axes}

    def _describe(self, axis: str, limits: tuple[float, float] | None) -> AxisInfo:
        size, settings = self._size[axis], self._board.settings
        cap = self._options.max_speed if size == _MM else self._options.max_angular_speed
        ramps = settings.get("M201", {}).get(axis), settings.get("M204", {}).get("T")
        travel = None
        if limits is not None:
            travel = (round((limits[0] + _CLEARANCE) * size, 9), round((limits[1] - _CLEARANCE) * size, 9))
        return AxisInfo(
            travel=travel,
            max_speed=min(cap, (settings.get("M203", {}).get(axis) or _UNTOLD_SPEED) * size),
            acceleration=min(filter(None, ramps), default=_UNTOLD_ACCELERATION) * size,
            resolution=size / self._steps[axis],
            unit="m" if size == _MM else "rad",
        )

    def _ask(self, *commands: str) -> list[str]:
        return self._attempt(lambda: self._wire.ask(*commands))

    def _drain(self) -> None:
        wire = self._wire
        wire.resynchronise()
        if not wire.prepared:
            wire.renumber()
            for mode in _MODES:
                wire.ask(mode)
            wire.keeps_alive = not any("echo:" in line for line in wire.ask("M113 S1"))
            wire.prepared = True

    def _interruption(self) -> str | None:
        return self._wire.trouble()

    def _report(self, *first: str) -> dict[str, int]:
        found = counts(self._wire.ask(*first, "M400", "M114"))
        if "".join(found) != self._board.axes:
            raise ProtocolError(f"Marlin reported the axes {', '.join(found)}; check the cable")
        return found

    def _read_all(self, expected: Mapping[str, int]) -> dict[str, int]:
        found = self._attempt(self._report)
        return found if found == expected else self._attempt(lambda: agreed(self._report))

    def _words(self, goal: Mapping[str, int]) -> str:
        return " ".join(f"{axis}{count / self._steps[axis]:.4f}" for axis, count in goal.items())

    def _align(self) -> None:
        """Make the coordinates those of the counts, whatever offsets or levelling had shifted them."""
        self._asked = {}
        self._attempt(lambda: self._wire.ask("M420 S0", f"G92 {self._words(agreed(self._report))}"))

    def _enable(self, axes: Collection[str]) -> None:
        self._ask("M17")
        if not self.homed:
            self._align()

    def _with_switches(self) -> Collection[str]:
        return [axis for axis in "XY" if self.info[axis].unit == "m"]

    def _check_homing(self, axes: Collection[str]) -> None:
        if "Z" in axes and not {"X", "Y"} <= set(axes):
            raise InstrumentError(
                "Marlin cannot home Z without X and Y, as many printers move those first; home all three, "
                "or declare the position of Z"
            )

    def _homing_order(self, axes: Collection[str]) -> list[str]:
        return sorted(axes, key=AXES.index)

    def home_only(self, axes: Collection[str]) -> None:
        self._unasked = self.info.keys() - set(axes)
        super().home_only(axes)
        inside = {}
        for axis in axes:
            if (travel := self.info[axis].travel) is not None:
                inside[axis] = min(max(self._place(axis, self._rest[axis]), travel[0]), travel[1])
        self.move_to(inside)

    def _find_home(self, axis: str) -> float:
        """One axis to a command, as a stop does not end the rest of a `G28`. `R0` keeps Z from rising."""
        before = self._read_all(self._rest)
        self._run(f"G28 {axis} R0", self._options.home_time, ends=math.inf)
        self._align()
        self._rest = self._read_all({})
        self._check_unbroken()
        for other in sorted(self._unasked):
            moved = self._rest[other] - before[other]
            if moved < 0 or (moved > 0 and other != self.rising_axis):
                raise self._lost(f"moved axis {other} while homing {axis}, as its firmware is built to")
        return 0.0

    def _run(self, command: str, seconds: float, *, ends: float | None = None) -> dict[str, int]:
        """Send a command that moves and is safe to repeat, and return the counts once it has ended."""
        link, wire = self._link, self._wire
        resyncs = self._resyncs

        def exchange() -> dict[str, int]:
            self._check_unbroken()
            if self._resyncs != resyncs and (cause := self._contradiction(agreed(self._report))):
                raise self._lost(cause)
            began = link.tick()
            self._ends = ends or began + seconds
            wire.busy_until = began + 1.5 * seconds + link.timeout
            try:
                return self._report(command)
            except (NoReply, ProtocolError):
                self._ends = math.inf
                self._await_marker(began)
                raise

        found = self._attempt(exchange)
        self._rested()
        return found

    def _await_marker(self, began: float) -> None:
        """Only once: a blocked board queues four commands, and the last place is kept for the stop."""
        try:
            self._wire.resynchronise()
        except NoReply as error:
            raise InstrumentTimeout(
                f"Marlin did not answer for {self._link.now - began:.1f} s after a move was sent; check for "
                "a jammed axis, check the cable, and home again"
            ) from error
        self._rested()

    def _rested(self) -> None:
        self._ends = None
        self._wire.busy_until = -math.inf

    def _move(self, goal: Mapping[str, int], speed: float | None) -> dict[str, float]:
        goal = {axis: n for axis, n in goal.items() if n not in (self._rest[axis], self._asked.get(axis))}
        if not goal:
            return self.position()
        with self._moving(goal):
            for size in (_MM, _DEGREE):  # one feed cannot bound both
                if group := {axis: count for axis, count in goal.items() if self._size[axis] == size}:
                    if all(abs(count - self._rest[axis]) < _LEAST_MOVE for axis, count in group.items()):
                        self._go(self._detour(*next(iter(group.items()))), speed)
                    self._go(group, speed)
        return self._in_frame(self._rest)

    def _detour(self, axis: str, count: int) -> dict[str, int]:
        """A place from which `count` is far enough to be moved to: above it, if the travel allows."""
        above = count + 2 * _LEAST_MOVE
        travel = self.info[axis].travel if axis in self._known else None
        fits = travel is None or axis == self.rising_axis or self._place(axis, above) <= travel[1]
        return {axis: above if fits else count - 2 * _LEAST_MOVE}

    def _go(self, goal: Mapping[str, int], speed: float | None) -> None:
        infos = [self.info[axis] for axis in goal]
        speed = min(speed or math.inf, *(info.max_speed for info in infos))
        size = self._size[next(iter(goal))]
        feed = max(round(speed / size * 60, 1), 0.1)
        length = math.hypot(
            *((n - self._rest[axis]) * self.info[axis].resolution for axis, n in goal.items())
        )
        seconds = longest_time(length, feed * size / 60, min(info.acceleration for info in infos))
        self._last_known.heads_for(goal)
        wanted = {**self._rest, **goal}
        found = self._run(f"G1 {self._words(goal)} F{feed:g}", seconds)
        if found != wanted:
            found = self._read_all(wanted)
        self._check_unbroken()
        for axis, count in wanted.items():
            if not self._near(axis, found[axis], count):
                info = self.info[axis]
                off = distance_in_words(abs(found[axis] - count) * info.resolution, info.unit)
                raise self._lost(f"axis {axis} did not arrive: it is {off} off")
        self._rest = found
        self._asked |= goal
        self._last_known.rests_at(found)

    def stop(self) -> None:
        link, wire = self._link, self._wire
        with link.shielded():
            try:
                if self._ends is not None and not self._ends_by_itself(self._ends):
                    self._forget()
                    wire.quick_stop()
                    wire.busy_until = link.now + _QUICK_STOP
                self._in_step = False
                self._asked = {}
                with suppress(NotHomedError):
                    self._look()
                self._rested()
            except BaseException:
                self._forget()
                raise

    def _ends_by_itself(self, ends: float) -> bool:
        """Wait for a move that is nearly over. Stopping it dead would cost the position."""
        if ends > self._link.tick() + _NEARLY_THERE:
            return False
        self._wire.busy_until = ends
        try:
            self._wire.resynchronise()
        except NoReply:
            return False
        return True

    def _restore(self) -> None:
        """The motors stay on, so that the probe cannot sink."""
        if self._wire.halted:
            return
        if self._ends is not None:
            self.stop()
        self._ask("M211 S1", "M121")
