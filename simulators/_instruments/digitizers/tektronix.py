"""A four-channel, 12-bit Tektronix 5 Series B MSO, with an auxiliary trigger input."""

import math
from functools import partial
from typing import Any

from ..._physics.bounds import require
from ..._serving.scpi import ScpiError, ScpiSimulator, Setting, choice, ranged, short, switch
from ..._tank.capture import Capture, Shot
from ..._tank.state import Tank
from .inputs import Cables, Inputs
from .tektronix_record import FAST, LENGTH, RATE, Record

_CHANNELS = [f"CH{number}" for number in range(1, 5)]
_RATES = [step * 10.0**power for power in range(3, 10) for step in (1.25, 2.5, 3.125, 6.25)]
_SYNC = 3.0  # V, the height of the pulser's sync pulse
_ANY = ranged(0.0, -math.inf, math.inf).parse
_WORDS = {
    ":HORizontal:MODe": ("AUTO", "MANual"),
    ":TRIGger:A:TYPe": ("EDGE",),
    ":TRIGger:A:EDGE:SOUrce": (*_CHANNELS, "AUXiliary"),
    ":TRIGger:A:EDGE:SLOpe": ("RISe", "FALL"),
    ":TRIGger:A:MODe": ("AUTO", "NORMal"),
    ":ACQuire:MODe": ("SAMple", "AVErage"),
    ":ACQuire:STOPAfter": ("RUNSTop", "SEQuence"),
    ":DATa:SOUrce": tuple(_CHANNELS),
    ":DATa:ENCdg": ("RIBinary", "RPBinary", "SRIbinary", "SRPbinary"),
}


def _clamped(default: float, lowest: float, highest: float, digits: int = 15) -> Setting:
    """A number that is brought into range without a word."""
    inside = ranged(default, lowest, highest, digits).parse
    return Setting(default, lambda text: inside(str(min(max(_ANY(text), lowest), highest))))


def _show(value: Any) -> str:
    return f"{value:.6E}" if isinstance(value, float) else str(value)


_SETTINGS = {header: choice(*words) for header, words in _WORDS.items()} | {
    ":HEADer": switch(1),
    ":VERBose": switch(1),
    RATE: Setting(6.25e9, lambda t: min(_RATES, key=lambda r: abs(r - _ANY(t)))),
    LENGTH: _clamped(1250, 1000, 2e6),
    ":HORizontal:POSition": _clamped(50.0, 0, 100),
    ":HORizontal:DELay:MODe": switch(0),
    ":HORizontal:DELay:TIMe": _clamped(0.0, -10, 5000, digits=6),
    FAST: switch(0),
    ":HORizontal:FASTframe:COUNt": _clamped(10, 1, 1e6),
    ":HORizontal:FASTframe:SUMFrame:STATE": switch(0),
    ":TRIGger:AUXLevel": _clamped(1.4, -5, 5, digits=3),
    ":ACQuire:SEQuence:NUMSEQuence": ranged(1, 1, 1),
    ":DATa:WIDth": ranged(1, 1, 2),
    ":DATa:STARt": _clamped(1, 1, 2e9),
    ":DATa:STOP": _clamped(1250, 1, 2e9),
    ":DATa:FRAMESTARt": _clamped(1, 1, 2e9),
    ":DATa:FRAMESTOP": _clamped(1, 1, 2e9),
}
for _channel in _CHANNELS:
    _SETTINGS[f":SELect:{_channel}"] = switch(int(_channel == "CH1"))
    _SETTINGS[f":{_channel}:SCAle"] = _clamped(0.1, 5e-4, 10, digits=2)
    _SETTINGS[f":{_channel}:POSition"] = _clamped(0.0, -5, 5)
    _SETTINGS[f":{_channel}:OFFSet"] = _clamped(0.0, -10, 10)
    _SETTINGS[f":{_channel}:TERmination"] = ranged(1e6, 50, 1e6)
    _SETTINGS[f":{_channel}:COUPling"] = choice("DC", "AC")
    _SETTINGS[f":{_channel}:BANdwidth"] = _clamped(1e9, 20e6, 1e9)
    _SETTINGS[f":{_channel}:INVert"] = switch(0)
    _SETTINGS[f":TRIGger:A:LEVel:{_channel}"] = _clamped(0.0, -50, 50, digits=3)


class Tektronix(ScpiSimulator):
    """It starts with headers in its replies, and describes its last record until it takes another.

    Args:
        channel: The input that the receiver is plugged into.
        inputs: In its place, the tank's signal on each of several inputs, by number.
        trigger: The input that the pulser's sync is plugged into: "external" or such as "channel2".
        memory: The points that FastFrame shares out.
        arming: Seconds from the start of a sequence until a trigger is accepted.
    """

    _FAULTS = ("lost_trigger",)

    def __init__(
        self,
        tank: Tank,
        *,
        channel: int = 1,
        inputs: Cables | None = None,
        trigger: str = "channel2",
        memory: int = 62_500_000,
        arming: float = 0.002,
    ) -> None:
        super().__init__(tank)
        require("memory", memory, "points", least=1000)
        require("arming", arming, "s", least=0)
        sources = {f"channel{name[-1]}": name for name in _CHANNELS} | {"external": "AUX"}
        if trigger not in sources:
            raise ValueError(f"trigger must be one of {', '.join(sources)}, not {trigger!r}")
        self._inputs = Inputs(tank, len(_CHANNELS), channel, inputs, trigger)
        self._sync = sources[trigger]
        self._memory = memory
        self._arming = arming
        self._frames: Capture | None = None
        self._settings = _SETTINGS
        self._commands |= {
            "*IDN?": lambda _: "TEKTRONIX,MSO54B,SIMULATED,CF:91.1CT FV:2.0",
            "*ESR?": lambda _: self._release_events(),
            ":ALLEv?": lambda _: self._take_events(),
            ":ACQuire:STATE": lambda text: self._switch(text.upper()),
            ":ACQuire:STATE?": lambda _: self._polled(int(self._running)),
            ":ACQuire:NUMACq?": lambda _: self._taken,
            ":ACQuire:NUMFRAMESACQuired?": lambda _: (
                len(self._frames.shots()) if self._frames else self._taken
            ),
            ":TRIGger": self._force,
            ":TRIGger:STATE?": lambda _: self._polled(self._trigger_state()),
            ":HORizontal:FASTframe:MAXFRames?": lambda _: self._most_frames(),
            ":HORizontal:FASTframe:TIMEStamp:ALL?": lambda _: self._record.stamps(),
            ":HORizontal:FASTframe:XZEro:ALL?": lambda _: self._record.remainders(),
            ":HORizontal[:MODe]:SCAle?": lambda _: self._values[LENGTH] / self._values[RATE] / 10,
            ":HORizontal:SAMPLERate?": lambda _: self._values[RATE],
            ":HORizontal:MAIn:UNIts?": lambda _: '"s"',
            ":ETHERnet:NAME?": lambda _: '"MSO54B-SIMULATED"',
            ":WFMOutpre?": lambda _: self._whole_preamble(),
            ":CURVe?": lambda _: self._curve(),
        }

    def _power_up(self) -> None:
        super()._power_up()
        for name in self._record.preamble(self._values):
            self._commands[f":WFMOutpre:{name}?"] = partial(self._field, name)

    def _execute(self, header: str, argument: str) -> Any:
        known, values = self._resolve(header).removesuffix("?"), self._values
        if header[-1] != "?" and known == LENGTH and values[":HORizontal:MODe"] != "MAN":
            raise ScpiError(221, "Settings conflict")
        answer = super()._execute(header, argument)
        if values[FAST]:
            values[":ACQuire:MODe"] = "SAM"
        if header[-1] != "?":
            return None
        spell = str.upper if values[":VERBose"] else short
        if known in _WORDS or known == ":TRIGger:STATE":
            answer = spell(next((word for word in _WORDS.get(known, ()) if short(word) == answer), answer))
        if not isinstance(answer, bytes):
            answer = _show(answer).encode()
        if values[":HEADer"] and known[0] != "*" and known != ":WFMOutpre":
            return f"{spell(known)} ".encode() + answer
        return answer

    def _release_events(self) -> int:
        self._events = [(abs(code), text) for code, text in self._errors]
        self._errors.clear()
        return sum({32 if code < 200 else 16 for code, _ in self._events})

    def _take_events(self) -> str:
        events, self._events = self._events or [(0, "No events to report - queue empty")], []
        return ",".join(f'{code},"{text}"' for code, text in events)

    def _reset(self) -> None:
        super()._reset()
        self._events = []
        self._waited_for = False
        self._switch("RUN")
        self._store([Shot(0.0, self._tank._firing(None))])

    def _switch(self, state: str) -> None:
        start = {"RUN": 1, "STOP": 0}[state] if state in ("RUN", "STOP") else switch(0).parse(state)
        values, frames, self._frames, self._running = self._values, self._frames, None, False
        if frames:
            frames.stop()
            self._taken = len(frames.shots())
            if frames.shots():
                self._store(frames.shots())
        if start:
            self._running, self._taken = True, 0
            self._ready_at = self._clock.now() + max(self._arming, self._timing.arming)
            self._sequence = values[":ACQuire:STOPAfter"] == "SEQ"
            lose = partial(self._take, "lost_trigger")
            self._deaf = not self._wired() or bool(self._sequence and not values[FAST] and lose())
            if self._sequence and values[FAST]:
                self._wanted = min(values[":HORizontal:FASTframe:COUNt"], self._most_frames())
                count, dead = (
                    self._wanted * self._wired(),
                    values[LENGTH] / values[RATE],
                )
                self._frames = Capture(self._tank, count, self._ready_at, dead_time=dead, lose=lose)

    def _wired(self) -> bool:
        source = self._values[":TRIGger:A:EDGE:SOUrce"]
        level = self._values[":TRIGger:AUXLevel" if source == "AUX" else f":TRIGger:A:LEVel:{source}"]
        return source == self._sync and 0 < level < _SYNC

    def _most_frames(self) -> int:
        return max(1, int(self._memory // self._values[LENGTH]))

    def _polled(self, answer: Any) -> Any:
        self._waited_for = True
        return answer

    def _trigger_state(self) -> str:
        return "SAVe" if not self._running else "ARMed" if self._clock.now() < self._ready_at else "REAdy"

    def _force(self, argument: str) -> None:
        choice("FORCe").parse(argument)
        if self._sequence and not self._frames and self._trigger_state() == "REAdy":
            self._finish(None)

    def _blocked(self) -> bool:
        if (command := self._queue[0]) is None or command[0] != "*OPC?":
            return False
        self._waited_for = True
        return self._running and self._sequence

    def _advance(self) -> float:
        self._acquire()
        super()._advance()
        if self._waited_for:  # the client has been told to wait, and the clock need not make it
            self._waited_for = False
            self._clock.hurry(self._acquire())
            self._clock.hurry(self._acquire())
        moment = self._acquire()
        return self._clock.now() if self._queue and not self._blocked() else moment

    def _acquire(self) -> float:
        """Take the sequence under way as far as the clock allows; return the time of its next step."""
        now = self._clock.now() + 1e-9
        if not (self._running and self._sequence):
            return math.inf
        if now < self._ready_at:
            return self._ready_at
        if frames := self._frames:
            if len(frames.shots()) == self._wanted:
                self._switch("STOP")
            return math.inf
        pulse = math.inf if self._deaf else self._tank._next_pulse(self._ready_at)
        if pulse == math.inf and self._values[":TRIGger:A:MODe"] == "AUTO":
            self._finish(None)
        elif now >= pulse:
            self._finish(pulse)
        return pulse if self._running else math.inf

    def _finish(self, pulse: float | None) -> None:
        self._store([Shot(pulse or 0.0, self._tank._firing(pulse))])
        self._running, self._taken = False, 1

    def _store(self, shots: list[Shot]) -> None:
        self._record = Record(self._inputs, self._values, shots, self._random)

    def _field(self, name: str, argument: str) -> Any:
        return self._record.preamble(self._values)[name]

    def _whole_preamble(self) -> str:
        fields = self._record.preamble(self._values)
        if not self._values[":HEADer"]:
            return ";".join(map(_show, fields.values()))
        spell = str.upper if self._values[":VERBose"] else short
        named = (f"{spell(name)} {_show(value)}" for name, value in fields.items())
        return f"{spell(':WFMOutpre')}:{';'.join(named)}"

    def _curve(self) -> bytes:
        if self._running and not self._sequence:
            self._store([Shot(0.0, self._tank._firing(self._clock.now() if self._wired() else None))])
        if self._values[FAST]:
            frames = self._values[":DATa:FRAMESTOP"] - self._values[":DATa:FRAMESTARt"] + 1
            self._spend(min(max(frames, 1), self._taken) * self._timing.segment)
        return self._record.curve(self._values)
