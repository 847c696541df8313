"""Linear and rotary stages on a Thorlabs APT or Kinesis motor controller."""

from collections.abc import Collection
from dataclasses import dataclass

from .._errors import InstrumentTimeout, SettingError
from .._io.link import NoReply
from .._io.transport import Port
from .._io.wired import agreed
from .._roles.axes import AxisInfo
from .apt_options import SCALES, AptOptions, family_of
from .apt_wire import BAYS, CHANNEL, RACK, UNIT, AptWire, Id, short, with_data
from .polled import PolledAxes
from .polled_options import Count

_LIMITS, _MOVING, _HOMING, _HOMED, _FOLLOWING_ERROR = 0x3, 0xF0, 0x200, 0x400, 0x4000  # status bits
_QUIET = 0.05  # s for which the line must be silent before a frame's start can be trusted
_LISTEN = 0.1  # s between two questions about a move whose end has not been announced
# The backlash distance, in counts, while connected. No move overshoots, and a restart changes it.
_MARK = 1


@dataclass
class _Stage:
    """`speeds` and `backlash` are as found. `mark` is the backlash read back, once it has been set."""

    address: int
    speeds: tuple[int, ...]
    backlash: int
    mark: int | None = None
    rate: int | None = None  # counts a second, as last set
    launched: float | None = None  # when a move was sent that has not been seen to end
    arrival: int | None = None  # the count that was read after its end was announced
    bits: int = 0  # these two are read with each position
    seen_mark: int = 0


class Apt(PolledAxes):
    """It announces the end of a move, so it is asked only while that stays away. Nothing is saved in it."""

    _NAME = "Thorlabs APT"
    _soft_limits = False
    Options = AptOptions

    @classmethod
    def _port(cls, options: AptOptions) -> Port:
        return Port(timeout=options.timeout, baud=options.baud, rtscts=True)

    def _introduce(self) -> dict[str, AxisInfo]:
        options = self._options
        self._tolerances = options._by_unit()
        self._wire = AptWire(self._link, rack=options.rack)
        self._main = RACK if options.rack else UNIT
        counts = options._counts()
        addresses = {axis: BAYS + int(axis) if options.rack else UNIT for axis in counts}
        self._link.discard(_QUIET)
        for address in dict.fromkeys([self._main, *addresses.values()]):
            self._link.write(short(Id.STARTING_UP, address) + short(Id.STOP_UPDATES, address))
        try:
            unit = agreed(lambda: self._attempt(lambda: self._wire.identify(self._main)))
            self._stages = {axis: self._as_found(address) for axis, address in addresses.items()}
        except NoReply as error:
            raise InstrumentTimeout(f"{error}, the option `rack`, and that every axis is fitted") from error
        if options.serial not in (None, unit.serial):
            raise SettingError(
                "serial", f"is {unit.serial} at this address; the ports may have changed order"
            )
        self.identity = f"Thorlabs {unit.model}, serial {unit.serial}, firmware {unit.firmware}"
        self._scale = SCALES[options.family or family_of(unit.model)]
        self.limitations = (
            "The driver neither sweeps nor uses position triggers, so scans are stepped.",
            "It does not tell its stage's scale or travel, so measure one move.",
        )
        return {axis: self._describe(axis, count) for axis, count in counts.items()}

    def _as_found(self, address: int) -> _Stage:
        speeds, (backlash,) = agreed(lambda: self._ask(address, Id.ASK_SPEED, Id.ASK_BACKLASH))
        return _Stage(address, speeds, backlash)

    def _describe(self, axis: str, count: Count) -> AxisInfo:
        key = "max_speed" if count.unit == "m" else "max_angular_speed"
        speed = self._options.max_speed if count.unit == "m" else self._options.max_angular_speed
        if speed / count.size * self._scale.speed >= 2**31:
            raise SettingError(key, f"is more than the controller can be told for axis {axis}; lower it")
        return AxisInfo(
            travel=self._options._travel().get(axis),
            max_speed=speed,
            acceleration=speed / self._options.ramp,
            resolution=count.size,
            unit=count.unit,
        )

    def _ask(self, address: int, *questions: Id) -> list[tuple[int, ...]]:
        return self._attempt(lambda: self._wire.ask(address, *questions))

    def _drain(self) -> None:
        self._link.discard(_QUIET)
        self._wire.identify(self._main)
        self._link.discard(_QUIET)

    def _count(self, axis: str) -> int:
        stage = self._stages[axis]
        answers = self._ask(stage.address, Id.ASK_BITS, Id.ASK_POSITION, Id.ASK_BACKLASH)
        stage.bits, count, stage.seen_mark = (answer[0] for answer in answers)
        return count

    def _busy(self, axis: str) -> bool:
        """Just after a move is sent the bits may still be clear, so at first only its end is believed."""
        stage, wire = self._stages[axis], self._wire
        if stage.arrival is not None:
            return False
        if stage.launched is not None and stage.address not in wire.ended:
            self._attempt(lambda: wire.listen(_LISTEN))
        announced = stage.address in wire.ended
        count = self._count(axis)
        if stage.bits & (_MOVING | _HOMING):
            if announced:
                wire.ended.discard(stage.address)
            return True
        if stage.launched is None:
            return False
        if announced:
            stage.arrival = count
            return False
        return self._link.now < stage.launched + self._link.timeout / 2

    def _wrong(self, axis: str) -> str | None:
        stage = self._stages[axis]
        if stage.mark not in (None, stage.seen_mark):
            return "has restarted, and lost its position"
        if stage.bits & _FOLLOWING_ERROR:
            return f"axis {axis} fell behind its target, and may be jammed"
        return None

    def _interruption(self) -> str | None:
        fault, self._wire.fault = self._wire.fault, None
        cause = fault and f"reported a fault: {fault}"
        for axis, stage in self._stages.items():
            if self._wrong(axis):
                self._count(axis)
            if wrong := self._wrong(axis):
                stage.mark = stage.rate = None
                cause = wrong
        return cause

    def _enable(self, axes: Collection[str]) -> None:
        for axis in axes:
            stage = self._stages[axis]
            self._link.write(short(Id.ENABLE, stage.address, CHANNEL, 1))
            if stage.mark is None:
                self._set_mark(stage)

    def _set_mark(self, stage: _Stage) -> None:
        self._link.write(with_data(Id.SET_BACKLASH, stage.address, _MARK))
        stage.mark = stage.seen_mark = agreed(lambda: self._ask(stage.address, Id.ASK_BACKLASH))[0][0]
        stage.rate = None

    def _set_rate(self, axis: str, rate: int) -> None:
        stage, info = self._stages[axis], self.info[axis]
        ramp = max(1, round(info.acceleration / info.resolution * self._scale.acceleration))
        top = max(1, round(rate * self._scale.speed))
        self._link.write(with_data(Id.SET_SPEED, stage.address, 0, ramp, top))
        stage.rate = rate

    def _start(self, stage: _Stage, message: bytes) -> None:
        self._wire.ended.discard(stage.address)
        self._link.write(message)
        stage.launched = self._link.now

    def _launch(self, axis: str, target: int, rate: int) -> None:
        stage = self._stages[axis]
        if rate != stage.rate:
            self._set_rate(axis, rate)
        self._start(stage, with_data(Id.MOVE, stage.address, target))

    def _read(self, axis: str, expected: int | None = None) -> int:
        stage = self._stages[axis]
        arrival = stage.arrival
        stage.launched = stage.arrival = None
        return arrival if arrival is not None and arrival == expected else super()._read(axis, expected)

    def _shortfall(self, axis: str) -> str:
        return ", on a limit switch" if self._stages[axis].bits & _LIMITS else ""

    def _find_home(self, axis: str) -> float:
        stage = self._stages[axis]
        self._start(stage, short(Id.HOME, stage.address, CHANNEL))
        self._await_rest(axis, self._options.home_time / 1.5)
        count = self._read(axis)
        self._check_unbroken()
        bits = agreed(lambda: self._ask(stage.address, Id.ASK_BITS)[0][0] & (_HOMED | _HOMING))
        if bits != _HOMED or not self._near(axis, count, 0):
            raise self._lost(f"axis {axis} did not find its home")
        return 0.0

    def _brake(self, *, hard: bool) -> None:
        for stage in self._stages.values():
            self._link.write(short(Id.STOP, stage.address, CHANNEL, 1 if hard else 2))
            stage.launched = stage.arrival = None

    def _restore(self) -> None:
        super()._restore()
        for stage in self._stages.values():
            speeds = with_data(Id.SET_SPEED, stage.address, *stage.speeds)
            self._link.write(speeds + with_data(Id.SET_BACKLASH, stage.address, stage.backlash))
            self._ask(stage.address, Id.ASK_BACKLASH)
