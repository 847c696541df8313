"""A four-channel, 8-bit Keysight InfiniiVision oscilloscope."""

import math
from functools import cache, partial
from typing import Any

from ..._physics.bounds import require
from ..._serving.scpi import (
    ScpiError,
    ScpiSimulator,
    Setting,
    Unanswered,
    choice,
    ranged,
    short,
    show,
    switch,
)
from ..._tank.state import Tank
from .infiniivision_record import Record, Transfer
from .inputs import Cables, Inputs

_CHANNELS = [f"CHANnel{number}" for number in range(1, 5)]
_RATES = [step * 10.0**power for power in range(9, -1, -1) for step in (5, 4, 2.5, 2, 1.25, 1)][3:]
_SYNC = 3.0  # V, the height of the pulser's sync pulse
_POINTS = ranged(1000, 100, 8e6)
_NEED_A_RECORD = (":WAVeform:POINts?", ":WAVeform:PREamble?", ":WAVeform:DATA?")
_SETTINGS = {
    ":TIMebase:MODE": choice("MAIN"),
    ":TIMebase:RANGe": ranged(1e-3, 2e-8, 500, digits=2),
    ":TIMebase:POSition": ranged(0.0, -500, 500, digits=5),
    ":TIMebase:REFerence": choice("CENTer", "LEFT", "RIGHt"),
    ":TRIGger:MODE": choice("EDGE"),
    ":TRIGger[:EDGE]:SOURce": choice(*_CHANNELS, "EXTernal"),
    ":TRIGger[:EDGE]:SLOPe": choice("POSitive", "NEGative"),
    ":TRIGger[:EDGE]:LEVel": ranged(0.0, -8, 8, digits=3),
    ":TRIGger:SWEep": choice("AUTO", "NORMal"),
    ":ACQuire:MODE": choice("RTIMe"),
    ":ACQuire:TYPE": choice("NORMal", "AVERage", "HRESolution"),
    ":ACQuire:COUNt": ranged(8, 2, 65536),
    ":WAVeform:SOURce": choice(*_CHANNELS),
    ":WAVeform:FORMat": choice("BYTE", "WORD", "ASCii"),
    ":WAVeform:BYTeorder": choice("MSBFirst", "LSBFirst"),
    ":WAVeform:UNSigned": switch(1),
    ":WAVeform:POINts:MODE": choice("NORMal", "MAXimum", "RAW"),
    ":WAVeform:POINts": Setting(
        1000, lambda t: 8_000_000 if t.upper() in ("MAX", "MAXIMUM") else _POINTS.parse(t)
    ),
}
for _channel in _CHANNELS:
    _SETTINGS[f":{_channel}:DISPlay"] = switch(int(_channel == "CHANnel1"))
    _SETTINGS[f":{_channel}:PROBe"] = ranged(10.0, 0.001, 10000)
    _SETTINGS[f":{_channel}:RANGe"] = ranged(40.0, 0.008, 40, digits=2)
    _SETTINGS[f":{_channel}:OFFSet"] = ranged(0.0, -20, 20, digits=4)
    _SETTINGS[f":{_channel}:COUPling"] = choice("DC", "AC")
    _SETTINGS[f":{_channel}:IMPedance"] = choice("ONEMeg", "FIFTy")
    _SETTINGS[f":{_channel}:BWLimit"] = switch(0)
    _SETTINGS[f":{_channel}:INVert"] = switch(0)


class InfiniiVision(ScpiSimulator):
    """It samples as fast as `memory` points allow, and describes its last record until it takes another.

    Arming, or another type of acquisition, empties the memory. While it waits for a trigger, a query about
    the record blocks every command, from any client, until a trigger or a device clear.

    Args:
        channel: The input that the receiver is plugged into.
        inputs: In its place, the tank's signal on each of several inputs, by number.
        trigger: The input that the pulser's sync is plugged into: "external" or such as "channel2".
        arming: Seconds from `:SINGle` until a trigger is accepted.
        terminator: Whether a line feed follows a binary block.
    """

    _FAULTS = ("lost_trigger",)
    _record: Record | None  # None while the memory is empty
    _stuck: bool  # whether a query about the record waits for a trigger

    def __init__(
        self,
        tank: Tank,
        channel: int,
        inputs: Cables | None,
        trigger: str,
        memory: int,
        arming: float,
        terminator: bool,
    ) -> None:
        super().__init__(tank)
        require("memory", memory, "points", least=1000, most=8e6)
        require("arming", arming, "s", least=0)
        sources = {name.lower(): short(name) for name in (*_CHANNELS, "EXTernal")}
        if trigger not in sources:
            raise ValueError(f"trigger must be one of {', '.join(sources)}, not {trigger!r}")
        self._inputs = Inputs(tank, len(_CHANNELS), channel, inputs, trigger)
        self._sync = sources[trigger]
        self._memory, self._arming, self._terminator = memory, arming, terminator
        self._settings = _SETTINGS
        self._commands |= {
            "*IDN?": lambda _: "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,SIMULATED,07.50",
            ":SYSTem:ERRor?": lambda _: '{:+d},"{}"'.format(
                *(self._errors.popleft() if self._errors else (0, "No error"))
            ),
            ":RUN": lambda _: self._begin("run"),
            ":STOP": lambda _: self._begin("stop"),
            ":SINGle": lambda _: self._begin("single"),
            ":DIGitize": lambda _: self._begin("digitize"),
            ":TRIGger:FORCe": lambda _: self._force(),
            ":AER?": lambda _: self._latch("armed"),
            ":TER?": lambda _: self._latch("triggered"),
            ":OPERegister:CONDition?": lambda _: self._condition(),
            ":WAVeform:POINts?": lambda _: self._transfer().points,
            ":WAVeform:PREamble?": lambda _: self._transfer().preamble(),
            ":WAVeform:DATA?": lambda _: self._data(),
            ":TIMebase?": lambda _: self._timebase_summary(),
        }
        for name in _CHANNELS:
            self._commands[f":{name}?"] = partial(self._channel_summary, name)
        for parent, divisions in (("TIMebase", 10), *((name, 8) for name in _CHANNELS)):
            self._commands[f":{parent}:SCALe"] = partial(self._scale, f":{parent}:RANGe", divisions)
            self._commands[f":{parent}:SCALe?"] = partial(self._scale, f":{parent}:RANGe", divisions)

    def _scale(self, header: str, divisions: int, argument: str) -> float:
        if argument:
            self._values[header] = _SETTINGS[header].parse(
                str(ranged(0.0, 0, 500).parse(argument) * divisions)
            )
        return self._values[header] / divisions

    def _timebase_summary(self) -> str:
        keys = ("MODE", "REFerence", "RANGe", "POSition")
        mode, reference, span, position = (show(self._values[f":TIMebase:{key}"]) for key in keys)
        return f":TIM:MODE {mode};REF {reference};MAIN:RANG {span};POS {position}"

    def _channel_summary(self, name: str, argument: str) -> str:
        def shown(*keys: str) -> list[str]:
            values = ((short(key), self._values[f":{name}:{key}"]) for key in keys)
            return [f"{key} {value if isinstance(value, int) else show(value)}" for key, value in values]

        fields = shown("RANGe", "OFFSet", "COUPling", "IMPedance", "DISPlay", "BWLimit", "INVert")
        fields += [f'LAB "{name[-1]}"', "UNIT VOLT", *shown("PROBe"), "PROB:SKEW +0.00E+00", "STYP SING"]
        return f":{short(name)}:{';'.join(fields)}"

    def _execute(self, header: str, argument: str) -> Any:
        kind = self._values[":ACQuire:MODE"], self._values[":ACQuire:TYPE"]
        answer = super()._execute(header, argument)
        if kind != (self._values[":ACQuire:MODE"], self._values[":ACQuire:TYPE"]) and self._mode == "stop":
            self._record = None
        return answer

    def _reset(self) -> None:
        super()._reset()
        self._latches: set[str] = set()
        self._polled = False
        self._begin("run")
        self._capture(None)

    def _client_arrived(self) -> None:
        stuck = self._stuck
        super()._client_arrived()
        self._stuck = stuck

    def _clear_device(self) -> None:
        super()._clear_device()
        self._holding = False
        self._stuck = False

    def _begin(self, mode: str) -> None:
        self._mode, self._holding = mode, mode == "digitize"
        self._armed_at, self._armed = self._ready_time(), False
        self._deaf = mode in ("single", "digitize") and self._take("lost_trigger") is not None
        if mode in ("single", "digitize"):
            self._record = None

    def _ready_time(self) -> float:
        return self._clock.now() + max(self._arming, self._timing.arming)

    def _latch(self, name: str) -> int:
        was_set = name in self._latches
        self._latches.discard(name)
        return int(was_set)

    def _force(self) -> None:
        if self._armed and self._mode == "single":
            self._finish(None)

    def _condition(self) -> int:
        """Bit 3 says running. Others are set too, as on the real scope, so a client has to mask."""
        self._polled = self._mode == "single"
        return 4096 + 8 * (self._mode != "stop") + 32 * (self._mode == "single" and self._armed)

    def _blocked(self) -> bool:
        asks = self._stuck or (self._waiting() and self._needs_a_record(self._queue[0]))
        if self._holding or asks:
            self._clock.hurry(self._acquire())
            self._clock.hurry(self._acquire())
            self._acquire()
        self._stuck = asks and self._waiting()
        return self._holding or self._stuck

    def _needs_a_record(self, command: tuple[str, str] | None) -> bool:
        try:
            return command is not None and self._resolve(command[0]) in _NEED_A_RECORD
        except ScpiError:
            return False

    def _waiting(self) -> bool:
        """Whether there will be no new record until a trigger comes."""
        if self._mode == "run" and self._values[":TRIGger:SWEep"] == "NORM":
            return self._trigger_time(self._clock.now()) == math.inf
        return self._mode == "single"

    def _advance(self) -> float:
        self._acquire()
        super()._advance()
        if self._polled:  # the client has been told to wait, and the clock need not make it
            self._polled = False
            self._clock.hurry(self._acquire())
            self._clock.hurry(self._acquire())
        moment = self._acquire()
        return self._clock.now() if self._queue and not (self._holding or self._stuck) else moment

    def _acquire(self) -> float:
        """Take the acquisition under way as far as the clock allows; return the time of its next step."""
        if self._mode in ("stop", "run"):
            return math.inf
        values, now = self._values, self._clock.now() + 1e-9
        if now < self._armed_at:
            return self._armed_at
        if not self._armed:
            self._armed = True
            self._latches.add("armed")
        pulse = self._trigger_time(self._armed_at)
        if pulse == math.inf and self._mode == "digitize" and values[":TRIGger:SWEep"] == "AUTO":
            self._finish(None)
        elif now >= pulse:
            self._finish(pulse)
        else:
            return pulse
        return math.inf

    def _wired(self) -> bool:
        """Whether the trigger is set up so that the sync pulse fires it."""
        values = self._values
        return values[":TRIGger[:EDGE]:SOURce"] == self._sync and 0 < values[":TRIGger[:EDGE]:LEVel"] < _SYNC

    def _trigger_time(self, after: float) -> float:
        return self._tank._next_pulse(after) if self._wired() and not self._deaf else math.inf

    def _finish(self, pulse: float | None) -> None:
        averaging = self._mode == "digitize" and self._values[":ACQuire:TYPE"] == "AVER"
        self._capture(pulse, self._values[":ACQuire:COUNt"] if averaging else 1)
        self._mode, self._holding = "stop", False
        if pulse is not None:
            self._latches.add("triggered")

    def _capture(self, pulse: float | None, averages: int = 1) -> None:
        memory = 1000 if averages > 1 else self._memory
        self._record = self._new_record(dict(self._values), self._tank._firing(pulse), memory, averages)

    def _new_record(self, values: dict[str, Any], firing: Any, memory: int, averages: int) -> Record:
        span = values[":TIMebase:RANGe"]
        in_use = {number for number in self._inputs.signals if values[f":CHANnel{number}:DISPlay"]}
        if in_use >= {1, 2} or in_use >= {3, 4}:  # a pair of inputs shares its memory
            memory //= 2
        interval = 1 / next(rate for rate in _RATES if rate * span <= memory + 1e-6)
        left = (
            values[":TIMebase:POSition"]
            - span * {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}[values[":TIMebase:REFerence"]]
        )
        origin, points = round(left / interval) * interval, round(span / interval)
        volts = partial(self._inputs.volts, firing, origin, interval, points, averages)
        return Record(origin, interval, points, averages, values, cache(volts))

    def _transfer(self) -> Transfer:
        if self._record is None and self._mode == "run":
            self._refresh()
        channel = f":CHANnel{self._values[':WAVeform:SOURce'][-1]}"
        if self._record is None or not self._record.values[f"{channel}:DISPlay"]:
            raise Unanswered(109, "No Data For Operation")
        return Transfer(self._record, self._values, stopped=self._mode == "stop")

    def _refresh(self) -> None:
        now = self._clock.now()
        self._capture(now if self._trigger_time(now) < math.inf else None)

    def _data(self) -> bytes:
        codes = self._codes()
        self._terminated = self._terminator
        return b"#8%08d" % len(codes) + codes

    def _codes(self) -> bytes:
        if self._mode == "run":
            self._refresh()
        return self._transfer().data()
