"""Stepper slides and rotary tables on a Velmex VXM, or on a linked pair of them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.transport import Port
from .._io.wired import agreed, require_count, require_range
from .._roles.axes import AxisInfo
from .limits import longest_time
from .polled_options import Count, PolledOptions, by_axis, count_sizes
from .polled_sweeps import TriggeringAxes

_POSITION = {"1": b"X", "2": b"Y", "3": b"Z", "4": b"T"}
_UNASKED = b"^OWF\r"  # a program's end, a limit, a wait, the last echo of mode E, a line end of mode G
_HOMING_RATE = 1000  # steps/s; the most that the manual allows towards a switch
_PULL_OFF = 200  # steps kept clear of each switch
_REPEATS = 20  # steps by which two approaches of a switch may differ
_RAMP = 4000  # steps/s^2 for each unit of the acceleration index (Velmex's application note 106)
_QUIET = 0.03  # s of silence after which nothing is being sent


class Vxm(TriggeringAxes):
    """Every move is a program of one absolute index, so that `D` ends it and no distance can be zero."""

    _NAME = "Velmex VXM"
    _together = False
    _soft_limits = False
    _REACH = 2**23 - 1

    @dataclass(frozen=True, kw_only=True)
    class Options(PolledOptions):
        """`step` names the slides' motors, with the travel of one step of each, and `counts_per_turn` those
        of rotary tables. `switches` gives the coordinates of each slide's two limit switches, and is needed
        for homing. `max_rate` is in steps per second, and `ramp` is the acceleration index."""

        baud: int = 9600
        step: dict[str, float] = field(default_factory=dict, metadata={"unit": "m"})
        counts_per_turn: dict[str, float] = field(default_factory=dict)
        switches: dict[str, tuple[float, float]] = field(default_factory=dict, metadata={"unit": "m"})
        max_rate: int = 2000
        ramp: int = 2

        def __post_init__(self) -> None:
            super().__post_init__()
            require_count("max_rate", self.max_rate, 2, 6000)
            require_count("ramp", self.ramp, 1, 127)
            steps = self._counts()
            self._check_home_first(steps)
            for axis, ends in self._switches().items():
                if not isinstance(ends, tuple | list) or len(ends) != 2:
                    raise SettingError("switches", f"must be [negative, positive] for each, not {ends!r}")
                require_range("switches", ends[0], -100, 100, "m")
                require_range("switches", ends[1], ends[0] + 3 * _PULL_OFF * steps[axis].size, 100, "m")

        def _counts(self) -> dict[str, Count]:
            return count_sizes(self.step, self.counts_per_turn, "1234")

        def _switches(self) -> dict[str, tuple[float, float]]:
            axes = [axis for axis, count in self._counts().items() if count.unit == "m"]
            if not axes:
                if self.switches:
                    raise SettingError("switches", "are for slides, and `step` names none")
                return {}
            example = f'{{ {axes[0]} = ["0 mm", "300 mm"] }}'
            return by_axis("switches", self.switches, axes, example) if self.switches else {}

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout, baud=options.baud)

    def _byte(self, skipped: bytes = _UNASKED) -> bytes:
        link = self._link
        deadline = link.now + link.timeout
        while (byte := link.read_exactly(1)) in skipped:
            self._limited |= byte == b"O"
            if link.now > deadline:
                raise link.silence()
        return byte

    def _query(self, command: bytes, size: int, pattern: bytes) -> bytes:
        self._answering = size > 1
        self._link.write(command)
        reply = self._byte() + self._link.read_exactly(size - 1)
        if not re.fullmatch(pattern, reply):
            raise ProtocolError(f"{self._NAME} sent {reply!r}; check the baud rate and the cable")
        self._answering = False
        return reply

    def _status(self) -> bytes:
        """Ready or busy. A unit that has fallen back to local mode is noted, and put on line."""
        status = self._query(b"V", 1, rb"[RBJb]")
        if status in b"Jb" and (status := agreed(lambda: self._query(b"V", 1, rb"[RBJb]"))) in b"Jb":
            self._restarted = True
            self._link.write(b"FO3\r")
            return self._query(b"V", 1, rb"[RB]")
        return status

    def _let_finish(self) -> None:
        """Writing to the unit while it sends an answer can hang it until its power is cycled."""
        if self._answering:
            self._link.discard(_QUIET)
            self._answering = False

    def _drain(self) -> None:
        self._let_finish()
        self._link.write(b"V")
        self._byte(bytes(set(range(256)) - set(b"RBJb")))
        self._link.discard(_QUIET)
        if self._introduced:
            self._status()

    def _introduce(self) -> dict[str, AxisInfo]:
        options = self._options
        self._limited = self._restarted = self._introduced = self._in_step = False
        self._answering = True
        self._attempt(self._go_on_line)
        self._introduced = True
        self.identity = f"Velmex VXM {agreed(lambda: self._get(0, 4, rb'[0-9][.][0-9]{2}'))}"
        steps, self._switches = options._counts(), options._switches()
        if max(steps) > "2" and agreed(lambda: self._get(2, 1, rb"[24]")) == "2":
            raise SettingError("step", f"names motor {max(steps)}, but there is no second, linked VXM")
        self.sweep_axes = self.trigger_axes = frozenset(steps.keys() & {"1", "2"})
        self._wire_times = (10 / options.baud, 90 / options.baud)
        info = {}
        for axis, (step, unit) in steps.items():
            self._triggers_off(axis)
            ends, clear = self._switches.get(axis), _PULL_OFF * step
            info[axis] = AxisInfo(
                travel=(round(ends[0] + clear, 9), round(ends[1] - clear, 9)) if ends else None,
                max_speed=options.max_rate * step,
                acceleration=_RAMP * options.ramp * step,
                resolution=step,
                unit=unit,
            )
        return info

    def _go_on_line(self) -> None:
        """End any program that was left running, and switch the echo off."""
        link = self._link
        link.write(b"F")
        if agreed(self._status) == b"B":
            link.write(b"D")
            deadline = link.now + link.timeout
            while self._status() == b"B" and link.now < deadline:
                link.pause(_QUIET)
            link.write(b"K")
        link.write(b"O3\r")
        self._restarted = False

    def _get(self, number: int, size: int, pattern: bytes) -> str:
        def exchange() -> str:
            reply = self._query(b"getD%d\r" % number, size, pattern)
            self._link.poll_until(b"\r", self._link.now + _QUIET)  # how the answer ends is not documented
            self._link.discard()
            return reply.decode()

        return self._attempt(exchange)

    def _restore(self) -> None:
        super()._restore()
        self._link.write(b"C,O0\r")
        self._attempt(self._status)
        self._link.write(b"Q")

    def _count(self, axis: str) -> int:
        return int(self._attempt(lambda: self._query(_POSITION[axis], 9, rb"[-+]\d{7}\r")))

    def _busy(self, axis: str) -> bool:
        return self._attempt(self._status) == b"B"

    def _interruption(self) -> str | None:
        self._attempt(self._status)
        restarted, self._restarted = self._restarted, False
        return "restarted or went off line, and lost its position" if restarted else None

    def _complaint(self, axis: str) -> str | None:
        """A damaged byte can look like the report of a limit, so the count has the last word."""
        if self._limited and self._read(axis, self._target) != self._target:
            return "it reached a limit switch"
        return None

    def _run(self, axis: str, rate: int, index: str) -> None:
        self._limited = False
        self._link.write(f"C,S{axis}M{rate},A{axis}M{self._options.ramp},{index},R".encode())

    def _launch(self, axis: str, target: int, rate: int) -> None:
        self._target = target
        self._run(axis, rate, f"IA{axis}M{target}")

    def _with_switches(self) -> Collection[str]:
        return [axis for axis, info in self.info.items() if info.unit == "m"] or self.info

    def _check_homing(self, axes: Collection[str]) -> None:
        if tables := [axis for axis in axes if self.info[axis].unit == "rad"]:
            raise InstrumentError(
                f"{self._NAME} cannot home a rotary table; declare its position instead (motor {tables[0]})"
            )
        if missing := [axis for axis in axes if axis not in self._switches]:
            raise InstrumentError(
                f"{self._NAME} motor {missing[0]} cannot be homed without the option `switches`, which says "
                "where its limit switches are; give that, or declare the position instead"
            )

    def _find_home(self, axis: str) -> float:
        """Meet the negative switch twice, since a glitch on its wire ends the search just as it does."""
        (low, high), step = self._switches[axis], self.info[axis].resolution
        rate = min(_HOMING_RATE, self._options.max_rate)
        met: list[int] = []
        for _ in range(2):
            self._run(axis, rate, f"I{axis}M-0")
            self._await_rest(axis, longest_time((high - low) / step, rate, _RAMP))
            met.append(self._read(axis))
            self._check_unbroken()
            self._rest[axis] = met[-1]
            self._move({axis: met[-1] + _PULL_OFF}, rate * step)
        if abs(met[0] - met[1]) > _REPEATS:
            raise self._lost(f"motor {axis} found its limit switch in two places")
        return met[1] * step - low

    def _brake(self, *, hard: bool) -> None:
        self._let_finish()
        self._link.write(b"K" if hard else b"D")

    def _tidy(self, axis: str) -> None:
        """The earlier speed and acceleration cannot be read, so the unit's defaults are put back."""
        self._link.write(f"C,S{axis}M2000,A{axis}M2,R".encode())
        self._await_rest(axis, 0.0)

    def _triggers_on(self, axis: str, first: int, step: int) -> int:
        """The unit places the first pulse itself: half a spacing on, rounded towards positive."""
        require_range("triggers", abs(step), 2, 32767, "steps apart")
        self._link.write(f"setP{axis}M{abs(step)}\r".encode())
        return self._rest[axis] - (-step // 2)

    def _triggers_off(self, axis: str) -> None:
        self._link.write(f"setP{axis}M0\r".encode())
