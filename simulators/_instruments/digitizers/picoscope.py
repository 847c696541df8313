"""A PicoScope, simulated at the C functions of the libraries ps2000a, ps3000a, ps4000a and ps5000a."""

import json
import math
import struct
import time
from collections import Counter, deque
from functools import partialmethod
from typing import Any

from ..._physics.bounds import require
from ..._tank.state import Tank
from ..custom import LibrarySimulator
from .inputs import Cables, Inputs
from .picoscope_calls import SERIAL, Fittings, OpenUnit
from .picoscope_models import BITS, VARIANTS, Refusal, Status, insist

_HANDLE = 16384
_TURN = 0.005  # s of working out echoes, after which the other instruments get the tank
_OVERSAMPLE = {"GetTimebase2": 3, "RunBlock": 3}  # where ps2000a and ps3000a have that argument
_ONLY_IN = {
    "ChangePowerSource": ("ps3000a", "ps4000a", "ps5000a"),
    "SetDeviceResolution": ("ps4000a", "ps5000a"),
    "GetTriggerInfoBulk": ("ps3000a", "ps5000a"),
}


class PicoScope(LibrarySimulator):
    """One unit, with all four libraries installed. The other three find nothing.

    Args:
        variant: The model, one of `VARIANTS`.
        adapter: Whether the mains adapter is plugged in, on a model that has one.
        usb: 2 or 3, the kind of port that it is on.
        ceiling: The share of full scale at which saturated samples rest.
        live_count: Whether `GetNoOfCaptures` counts during a run. If not, it gives 0 until the run ends.

    Attributes:
        calls: How often each function was called, by its name without the family.
    """

    def __init__(
        self,
        tank: Tank,
        *,
        variant: str = "5444D",
        channel: int = 1,
        inputs: Cables | None = None,
        trigger: str = "external",
        adapter: bool = True,
        usb: int = 3,
        ceiling: float = 1.0,
        live_count: bool = True,
    ) -> None:
        super().__init__(tank)
        name = str(variant).upper()
        if name not in VARIANTS:
            raise ValueError(f"variant must be one of {', '.join(VARIANTS)}, not {variant!r}")
        self._variant = VARIANTS[name]
        sockets = ["external", *(f"channel{number + 1}" for number in range(self._variant.channels))]
        if trigger not in sockets:
            raise ValueError(f"trigger must be one of {', '.join(sockets)}, not {trigger!r}")
        require("usb", usb, least=2, most=3)
        require("ceiling", ceiling, least=0.5, most=1)
        self._fittings = Fittings(
            name=name,
            inputs=Inputs(tank, self._variant.channels, channel, inputs, trigger),
            trigger=trigger,
            adapter=adapter,
            ceiling=ceiling,
            live_count=live_count,
            arming=lambda: self._timing.arming,
            strikes=self._take,
        )
        self._usb = usb
        self._unit: OpenUnit | None = None
        self._restarted = False  # while it was open, so that its handle leads nowhere
        self._waiting: deque[bytes] = deque()  # calls that are not yet answered
        self.calls: Counter[str] = Counter()

    @property
    def fault_kinds(self) -> tuple[str, ...]:
        """After "reset" the library says that the unit does not respond, as it does for a pulled cable."""
        power = ("power",) if self._variant.adapter else ()
        return (*super().fault_kinds, "failed_call", "lost_trigger", "short_capture", *power)

    def power_up(self) -> None:
        if self._unit:
            self._unit.forget_run()
            self._restarted = True

    def _release(self) -> None:
        if self._unit:
            self._unit.forget_run()
        self._unit = None
        self._restarted = False

    def _client_arrived(self) -> None:
        """A program's handles end with it."""
        super()._client_arrived()
        self._waiting.clear()
        self._release()

    def _keep_up(self) -> None:
        """Nothing that it does changes the tank."""

    def _receive(self, data: bytes) -> None:
        *lines, self._input = (self._input + data).split(b"\n")
        self._waiting.extend(filter(None, lines))

    def _advance(self) -> float:
        if not self._port.connected:
            self._waiting.clear()
            self._release()
        while self._waiting:
            if not self._worked_out(self._waiting[0]):
                return self._clock.now()
            self._send(self._reply_to(self._waiting.popleft()))
        return math.inf

    def _worked_out(self, line: bytes) -> bool:
        """Work for a turn on the echoes that a bulk transfer asks for, and say whether all are ready."""
        unit = self._unit
        if not (unit and unit.run and b"GetValuesBulk" in line):
            return True
        try:
            unread = unit.unread(*json.loads(line)["arguments"][2:4])
        except (ValueError, LookupError, TypeError):  # the call itself will say what is wrong with it
            return True
        end = time.perf_counter() + _TURN
        for channel, segment in unread:
            if time.perf_counter() > end:
                return False
            unit.run.record(channel, segment)
        return True

    def _function(self, family: str, name: str, *arguments: Any) -> int:
        """The status of a call of any function."""
        self.calls[name] += 1
        try:
            insist(not self._take("failed_call"), Status.OPERATION_FAILED)
            if name == "OpenUnit":
                self._open(family, *arguments)
            else:
                self._on_unit(family, name, *arguments)
        except Refusal as refusal:
            return int(refusal.status)
        return int(Status.OK)

    def _open(self, family: str, handle: bytearray, serial: bytearray | None, *resolution: int) -> None:
        variant = self._variant
        insist(len(resolution) == (family == "ps5000a"), Status.INVALID_PARAMETER)
        free = family == variant.family and self._unit is None
        insist(free and serial in (None, SERIAL.encode()), Status.NOT_FOUND)
        insist(all(0 <= each < len(BITS) for each in resolution), Status.INVALID_DEVICE_RESOLUTION)
        power = []
        if variant.adapter and not self._fittings.adapter:
            power.append(Status.POWER_SUPPLY_NOT_CONNECTED)
        if variant.usb3 and self._usb == 2:
            power.append(Status.USB3_0_DEVICE_NON_USB3_0_PORT)
        bits = BITS[resolution[0]] if resolution else variant.bits[-1]
        self._unit = OpenUnit(self._tank, self._fittings, bits, power, self._random)
        struct.pack_into("<h", handle, 0, _HANDLE)
        if power:
            raise Refusal(power[0])

    def _on_unit(self, family: str, name: str, handle: int, *rest: Any) -> None:
        unit = self._unit
        if unit is None or handle != _HANDLE or family != self._variant.family:
            raise Refusal(Status.INVALID_HANDLE)
        if name == "CloseUnit":
            self._release()
            return
        insist(not self._restarted, Status.NOT_RESPONDING)
        if unit.unacknowledged and name != "ChangePowerSource":
            raise Refusal(unit.unacknowledged[0])
        arguments = list(rest)
        if family in ("ps2000a", "ps3000a") and name in _OVERSAMPLE:
            insist(arguments.pop(_OVERSAMPLE[name]) in (0, 1), Status.INVALID_PARAMETER)
        vars(OpenUnit)[name](unit, *arguments)
        if name == "RunBlock":  # it is taken to return once a trigger is accepted
            self._spend(self._timing.arming)
        elif name == "GetValuesBulk":
            first, last = arguments[1:3]
            self._spend((last - first + 1) * self._timing.segment)


def _export() -> None:
    """Give the simulator a method for each function of each library."""
    names = ["OpenUnit", "CloseUnit", *(name for name in vars(OpenUnit) if name[0].isupper())]
    for family in {variant.family for variant in VARIANTS.values()}:
        for name in names:
            if family in _ONLY_IN.get(name, (family,)):
                setattr(PicoScope, family + name, partialmethod(PicoScope._function, family, name))


_export()
