"""The axes of a board that runs GRBL 1.1, grblHAL or FluidNC."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

from .._errors import InstrumentError, NotHomedError, ProtocolError, SettingError
from .._io.transport import Port
from .._io.wired import Wired, WiredOptions, agreed, require_count, require_range
from .._roles.axes import Axes, AxisInfo
from .._roles.instrument import quantity
from .grbl_board import AXES, describe
from .grbl_replies import Vector
from .grbl_wire import GrblWire
from .last_known import LastKnown
from .limits import check_declared, check_request, check_travel, distance_in_words, longest_time

_MM = 1e-3
_DEGREE = math.tau / 360
_DIGIT = 2.6e-3  # mm or degrees; the last digit of a report in inches
_FARTHEST = 1e5  # mm or degrees; no tank is longer, and far beyond it step counts overflow
_LOST = "GRBL lost its position at rest; check its power and home again"


class Grbl(Wired, Axes):
    """Moves are sent in machine coordinates, and nothing is written to the board's EEPROM."""

    _NAME = "GRBL"

    @dataclass(frozen=True, kw_only=True)
    class Options(WiredOptions):
        """`origin_*` is the machine coordinate to call zero; None takes the board's stored G54 origin.
        `startup` is how long to wait for the banner after opening the port. `rotary` names axes
        that are scaled in degrees, besides those that the board itself says are rotary."""

        baud: int = 115200
        startup: float = quantity(2.5, "s")
        origin_x: float | None = quantity(None, "m")
        origin_y: float | None = quantity(None, "m")
        origin_z: float | None = quantity(None, "m")
        rotary: tuple[str, ...] = ()

        def __post_init__(self) -> None:
            super().__post_init__()
            require_count("baud", self.baud, 300, 2_000_000)
            require_range("startup", self.startup, 0, 60, "s")
            for key in ("origin_x", "origin_y", "origin_z"):
                require_range(key, getattr(self, key) or 0.0, -100, 100, "m")
            if not self._rotary() <= set(AXES):
                raise SettingError("rotary", f"must list some of {', '.join(AXES)}, not {self.rotary!r}")
            if both := sorted(self._rotary() & self._origins().keys()):
                raise SettingError(f"origin_{both[0].lower()}", "is a length, and that axis is rotary")

        def _rotary(self) -> set[str]:
            return {str(axis).upper() for axis in self.rotary}

        def _origins(self) -> dict[str, float]:
            chosen = {"X": self.origin_x, "Y": self.origin_y, "Z": self.origin_z}
            return {axis: origin for axis, origin in chosen.items() if origin is not None}

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout, baud=options.baud)

    def _connect(self) -> None:
        self._known: set[str] = set()  # the axes whose position can be trusted
        self._rest: Vector | None = None  # the machine position where the last move ended
        self.info = {}
        self._braking = 0.0
        self._losses = 0  # how often the machine position has become doubtful
        self._wire = GrblWire(self._link, self._forget)
        self._forget()
        if not self._wire.await_banner(self._options.startup):
            self._link.write(b"\x18")
            self._wire.await_banner(self._link.timeout)
            self._link.discard(quiet=self._link.timeout / 4)  # if that banner was only late, a second follows
        self._board = board = self._attempt(lambda: agreed(lambda: describe(self._wire)))
        board.refuse_stored_moves()
        self.identity = board.identity
        if len(board.homing) > 1:
            self.limitations = (f"It homes {', '.join(board.homing)} together, or none of them.",)
        elif not board.homing:
            self.limitations = ('Its homing is switched off, so use homing = "here".',)
        self._wire.read_axes(len(board.axes))
        self._rotary = board.rotary | self._options._rotary()
        if unknown := self._rotary - set(board.axes):
            raise SettingError("rotary", f"must name some of {', '.join(board.axes)}, not {min(unknown)!r}")
        self._size = {axis: _DEGREE if axis in self._rotary else _MM for axis in board.axes}  # of its "mm"
        stored = {axis: self._place(board.origin, axis) for axis in board.axes}
        self._home_origin = stored | self._options._origins()
        self._set_frame(self._home_origin, switches=True)
        self.frame = {axis: self._meaning(axis) for axis in board.axes}
        self._braking = max(info.max_speed / info.acceleration for info in self.info.values())

    def _meaning(self, axis: str) -> dict[str, float]:
        settings = self._board.settings
        meaning = {"reversed": float(int(settings.get(3, 0)) >> AXES.index(axis) & 1)}
        if homing := self._board.homing.get(axis):
            meaning["homes downwards"] = float(homing.downwards)
            meaning["pull-off"] = settings[27] * self._size[axis]
            meaning["homed position"] = round(homing.position * self._size[axis] - self._home_origin[axis], 9)
        return meaning

    def _set_frame(self, origin: Mapping[str, float], *, switches: bool) -> None:
        """Measure from the machine position `origin`. The travel is only known relative to the `switches`."""
        self._origin = dict(origin)
        settings = self._board.settings
        info = {}
        for index, axis in enumerate(self._board.axes):
            size = self._size[axis]
            homing = self._board.homing.get(axis) if switches else None
            info[axis] = AxisInfo(
                travel=self._span(axis, homing.travel) if homing else None,
                max_speed=settings[110 + index] * size / 60,
                acceleration=settings[120 + index] * size,
                resolution=size / settings[100 + index],
                unit="rad" if axis in self._rotary else "m",
            )
        self.info = info

    def _span(self, axis: str, millimetres: tuple[float, float] | None) -> tuple[float, float] | None:
        if millimetres is None:
            return None
        low, high = (round(mm * self._size[axis] - self._origin[axis], 9) for mm in millimetres)
        return low, high

    def _forget(self) -> None:
        self._known, self._rest = set(), None
        self._last_known = LastKnown()
        self._losses += 1
        self.homed = self._on_switches = False

    def _resynchronise(self) -> None:
        self._rest = None
        state, machine = self._wire.halt(self._braking)
        if self.info:  # it is empty while connecting
            self._check(state, machine)
            self._rest = None  # a reading that follows trouble is not relied on alone

    def _check(self, state: str, machine: Vector) -> None:
        """Accept where the axes rest, and unhome them if they cannot have come there."""
        position = {axis: self._place(machine, axis) for axis in self.info}
        slack = {axis: self._slack(axis) for axis in self.info}
        restarted = self._wire.suspect and self._last_known.may_have_restarted(position)
        if state == "Alarm" or restarted or self._last_known.contradiction(position, slack, self.info):
            self._forget()
        self._settle(machine)

    def _settle(self, machine: Vector) -> None:
        self._rest = machine
        self._last_known.rests_at({axis: self._place(machine, axis) for axis in self.info})
        self._wire.suspect = False

    def _set_off(self, goal: Mapping[str, float]) -> None:
        self._rest = None
        self._last_known.heads_for(goal)

    def _restore(self) -> None:
        if not self._in_step:
            self.stop()

    def stop(self) -> None:
        self._in_step = False
        with self._link.shielded():
            self._attempt(lambda: None)

    def _moving(self, exchange: Callable[[], object]) -> None:
        """Attempt an exchange that starts motion, and stop the axes if it fails for any reason."""
        try:
            self._attempt(exchange)
        except BaseException as error:
            try:
                with self._link.shielded():
                    self._resynchronise()
                self._in_step = True
            except InstrumentError as failure:
                self._forget()
                error.add_note(f"The axes could not be confirmed stopped: {failure}")
            raise

    def home(self) -> None:
        if not self._board.homing:
            raise InstrumentError(
                "homing is disabled on this GRBL board ($22=0); declare the position instead"
            )

        def cycle() -> None:
            self._forget()
            self._wire.run(["$H"], self._board.homing_time() + 12 * self._braking + 2, homing=True)
            state, machine = agreed(self._wire.report)
            if state != "Idle":
                raise NotHomedError(f"GRBL is in state {state} after homing; check the switches")
            self._settle(machine)

        with suppress(NotHomedError):  # a restart or an alarm since the last call is what homing cures
            self.position()
        self._moving(cycle)
        self._set_frame(self._home_origin, switches=True)
        self._known = set(self._board.homing)
        self.homed = self._on_switches = True

    def home_only(self, axes: Collection[str]) -> None:
        check_request(self.info, dict.fromkeys(axes, 0.0), None)
        cycle = self._board.homing
        if cycle and (missing := [axis for axis in axes if axis not in cycle]):
            raise InstrumentError(
                f"GRBL leaves axis {missing[0]} out of its homing cycle; declare its position instead"
            )
        if others := [axis for axis in cycle if axis not in axes]:
            raise InstrumentError(
                f"GRBL cannot home {', '.join(axes)} without {', '.join(others)}, as its one homing cycle "
                'moves them all; allow that with homing = "switches", or home none with homing = "here"'
            )
        kept = {axis: self._origin[axis] for axis in self._known - set(axes)}
        before = self.position() if kept else {}
        self.home()
        if kept:
            self._set_frame(self._origin | kept, switches=True)
            after = self.position()
            self._known |= {axis for axis in kept if after[axis] == before[axis]}

    def set_position(self, position: Mapping[str, float]) -> None:
        check_declared(self.info, position)
        with suppress(NotHomedError):
            self.position()
        machine = self._attempt(self._unlock)
        declared = {axis: self._place(machine, axis) - value for axis, value in position.items()}
        self._set_frame(self._origin | declared, switches=self._on_switches)
        self._known |= position.keys()
        self.homed = bool(self._known)

    def position(self) -> dict[str, float]:
        return self._in_frame(self._unbroken(lambda: self._look()[1]))

    def move_to(self, target: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        check_request(self.info, target, speed)
        self._require_known(target)
        return self._move({axis: value + self._origin[axis] for axis, value in target.items()}, speed)

    def move_by(self, delta: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        check_request(self.info, delta, speed)
        start = self._unbroken(self._unlock)
        return self._move({axis: self._place(start, axis) + value for axis, value in delta.items()}, speed)

    def _require_known(self, axes: Mapping[str, float]) -> None:
        if unknown := [axis for axis in axes if axis not in self._known]:
            raise NotHomedError(f"GRBL axis {unknown[0]} is not homed; home it or declare its position")

    def _place(self, machine: Vector, axis: str) -> float:
        """One coordinate of a report, in m or rad."""
        inches = self._board.inches and axis not in self._board.rotary
        return machine[AXES.index(axis)] * (25.4 * self._size[axis] if inches else self._size[axis])

    def _slack(self, axis: str) -> float:
        return self.info[axis].resolution / 2 + _DIGIT * self._size[axis]

    def _in_frame(self, machine: Vector) -> dict[str, float]:
        return {axis: round(self._place(machine, axis) - self._origin[axis], 9) for axis in self.info}

    def _unbroken(self, look: Callable[[], Vector]) -> Vector:
        """Attempt `look`, and raise if resynchronising on the way has unhomed the axes."""
        was_homed = self.homed
        machine = self._attempt(look)
        if was_homed and not self.homed:
            raise NotHomedError(_LOST)
        return machine

    def _look(self) -> tuple[str, Vector]:
        """The state and machine position. Anything unexpected is read again before it is believed."""
        state, machine = self._wire.report()
        if (state, machine) != ("Idle", self._rest):
            state, machine = agreed(self._wire.report)
            was_homed = self.homed
            self._check(state, machine)
            if was_homed and not self.homed:
                raise NotHomedError(_LOST)
        return state, machine

    def _unlock(self) -> Vector:
        state, machine = self._look()
        if state == "Alarm":
            self._wire.ask("$X")
        return machine

    def _command(self, goal: Mapping[str, float], speed: float | None) -> tuple[str, float]:
        """The line that goes to the machine position `goal`, and its feed in mm or degrees a second."""
        for axis, value in goal.items():
            origin, unit = self._origin[axis], self.info[axis].unit
            if axis in self._known:
                check_travel(axis, value - origin, self.info[axis].travel, unit)
            if self._board.settings[20] and axis in self._board.homing:  # enforced even before homing
                check_travel(axis, value - origin, self._span(axis, self._board.homing[axis].limits), unit)
            check_travel(axis, value - origin, self._span(axis, (-_FARTHEST, _FARTHEST)), unit)
        top = math.hypot(*(self.info[axis].max_speed / self._size[axis] for axis in goal))
        bound = min((speed or math.inf) / self._size[axis] for axis in goal)
        feed = round(max(min(bound, top) * 60, 1.0), 1)
        words = " ".join(f"{axis}{value / self._size[axis]:.4f}" for axis, value in goal.items())
        return f"G21 G90 G94 G53 G1 {words} F{feed:.1f}", feed / 60

    def _move(self, goal: Mapping[str, float], speed: float | None) -> dict[str, float]:
        """Go to the machine position `goal`. Being absolute, the move is safe to repeat."""
        if not goal:
            return self.position()
        line, feed = self._command(goal, speed)
        losses = self._losses

        def travel() -> None:
            start = self._look()[1]
            if self._losses != losses:
                raise NotHomedError("GRBL lost its position during a move; home again")
            self._set_off(goal)
            self._finish([line], start, goal, feed)

        self._moving(travel)
        assert self._rest is not None
        return self._in_frame(self._rest)

    def _finish(self, lines: list[str], start: Vector, goal: Mapping[str, float], feed: float) -> Vector:
        """Send `lines`, wait for the end of the move from `start`, and confirm that it reached `goal`."""
        seconds = sum(
            longest_time(
                value - self._place(start, axis),
                min(feed * self._size[axis], self.info[axis].max_speed),
                self.info[axis].acceleration,
            )
            for axis, value in goal.items()
        )
        self._wire.run([*lines, "G4 P0"], 1.5 * seconds)  # the dwell's ok waits for the motion to end
        state, end = self._wire.report()
        for axis in self.info:
            wanted = goal.get(axis, self._place(start, axis))
            error = abs(self._place(end, axis) - wanted)
            slack = self._slack(axis) if axis in goal else 0.0
            if state != "Idle" or error > slack:
                off = distance_in_words(error, self.info[axis].unit)
                raise ProtocolError(f"GRBL axis {axis} did not arrive: it is {off} off, in state {state}")
        self._settle(end)
        return end
