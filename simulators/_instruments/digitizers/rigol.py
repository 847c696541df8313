"""Four-channel Rigol oscilloscopes: a 12-bit DHO924, an 8-bit DS1054Z and an 8-bit MSO5074."""

from typing import Any, NamedTuple

import numpy as np

from ..._serving.scpi import ScpiError, Setting, choice, ranged, switch
from ..._tank.state import Tank
from .inputs import Cables
from .single_shot import CHANNELS, SingleShotScope, TimeBase, block, chosen_unit, stepped

_DEPTH, _SCALE, _OFFSET = ":ACQuire:MDEPth", ":TIMebase[:MAIN]:SCALe", ":TIMebase[:MAIN]:OFFSet"
_SWEEP, _MODE, _FORMAT = ":TRIGger:SWEep", ":WAVeform:MODE", ":WAVeform:FORMat"
_START, _STOP = ":WAVeform:STARt", ":WAVeform:STOP"
_SOURCES = [f"CHANnel{number}" for number in CHANNELS]


class _Unit(NamedTuple):
    firmware: str
    bits: int
    divisions: int
    fastest: float  # samples a second, with one input on
    depths: tuple[int, ...]  # with one input on
    middle: int  # yreference, for bytes


_UNITS = {
    "DHO924": _Unit("00.01.02", 12, 10, 1.25e9, (1000, 10_000, 100_000, 1_000_000), 128),
    "DS1054Z": _Unit("00.04.02.SP4", 8, 12, 1e9, (12_000, 120_000, 1_200_000), 127),
    "MSO5074": _Unit("00.01.03.00.01", 8, 10, 8e9, (1000, 10_000, 100_000, 1_000_000), 128),
}

_SETTINGS = {
    ":ACQuire:TYPE": choice("NORMal", "PEAK", "AVERages"),
    ":TIMebase:MODE": choice("MAIN", "XY", "ROLL"),
    _SCALE: stepped(1e-6, 5e-9, 50),
    _OFFSET: ranged(0.0, -1, 1, digits=7),
    ":TRIGger:MODE": choice("EDGE", "PULSe"),
    ":TRIGger:EDGE:SOURce": choice(*_SOURCES),
    ":TRIGger:EDGE:SLOPe": choice("POSitive", "NEGative", "RFALl"),
    ":TRIGger:EDGE:LEVel": ranged(0.0, -50, 50, digits=3),
    _SWEEP: choice("AUTO", "NORMal", "SINGle"),
    ":WAVeform:SOURce": choice(*_SOURCES),
    _MODE: choice("NORMal", "MAXimum", "RAW"),
    _FORMAT: choice("BYTE", "WORD"),
    _START: ranged(1, 1, 5e7),
    _STOP: ranged(1000, 1, 5e7),
}
for _source in _SOURCES:
    _SETTINGS[f":{_source}:DISPlay"] = switch(int(_source == "CHANnel1"))
    _SETTINGS[f":{_source}:PROBe"] = ranged(10.0, 0.01, 1000)
    _SETTINGS[f":{_source}:SCALe"] = ranged(1.0, 1e-3, 10, digits=3)
    _SETTINGS[f":{_source}:OFFSet"] = ranged(0.0, -100, 100)
    _SETTINGS[f":{_source}:COUPling"] = choice("DC", "AC", "GND")
    _SETTINGS[f":{_source}:BWLimit"] = choice("OFF", "20M")
    _SETTINGS[f":{_source}:VERNier"] = switch(0)
    _SETTINGS[f":{_source}:INVert"] = switch(0)


class Rigol(SingleShotScope):
    """Just after :SINGle it still says STOP, and sends the record before; an MSO5074 sends an empty block.

    Args:
        unit: "DHO924", "DS1054Z" or "MSO5074".
        channel: The input that the receiver is plugged into.
        inputs: In its place, the tank's signal on each of several inputs, by number.
        trigger: The input that the pulser's sync is plugged into, such as "channel2".
        arming: Seconds from :SINGle until a trigger is accepted.
    """

    def __init__(
        self,
        tank: Tank,
        *,
        unit: str = "DHO924",
        channel: int = 1,
        inputs: Cables | None = None,
        trigger: str = "channel2",
        arming: float = 0.002,
    ) -> None:
        super().__init__(tank, channel, inputs, trigger, arming)
        self._name = chosen_unit(unit, list(_UNITS))
        self._unit = _UNITS[unit]
        self._settings = _SETTINGS | {_DEPTH: Setting("AUTO", self._parse_depth)}
        self._commands |= {
            "*IDN?": lambda _: f"RIGOL TECHNOLOGIES,{unit},SIMULATED,{self._unit.firmware}",
            "*WAI": lambda _: None,
            ":RUN": lambda _: self._arm() if self._values[_SWEEP] == "SING" else self._start_running(),
            ":STOP": lambda _: self._stop(),
            ":SINGle": lambda _: self._execute(_SWEEP.upper(), "SING"),
            ":TFORce": lambda _: self._force(),
            ":TRIGger:STATus?": lambda _: self._status(),
            ":SYSTem:ERRor?": lambda _: '{},"{}"'.format(*self._next_error()),
            ":ACQuire:SRATe?": lambda _: 1 / self._time_base().interval,
            ":WAVeform:PREamble?": lambda _: self._preamble(),
            ":WAVeform:DATA?": lambda _: self._data(),
        }

    def _next_error(self) -> tuple[int, str]:
        return self._errors.popleft() if self._errors else (0, "No error")

    def _execute(self, header: str, argument: str) -> Any:
        known, values = self._resolve(header), self._values
        before = dict(values)
        answer = super()._execute(header, argument)
        if known == _SWEEP and values[_SWEEP] == "SING":
            self._arm()
        elif known.endswith(":SCALe") and values.get(known.replace("SCALe", "VERNier")) == 0:
            values[known] = stepped(1.0, 1e-3, 10).parse(argument)
        elif known == ":TRIGger:EDGE:LEVel" and not self._is_on_screen(values[known]):
            values[known] = before[known]
            raise ScpiError(-222, "Data out of range")
        if known == f"{_DEPTH}?" and answer != "AUTO":
            return str(answer // self._sharing()) if self._name == "DS1054Z" else f"{answer:.3E}"
        return (
            f"{answer:.6E}"
            if isinstance(answer, float)
            else str(answer)
            if isinstance(answer, int)
            else answer
        )

    def _is_on_screen(self, level: float) -> bool:
        return bool(abs(level) <= 5 * self._values[f":CHANnel{self._trigger()[0]}:SCALe"])

    def _sharing(self) -> int:
        """The parts into which the inputs that are on divide the converter."""
        used = {number for number in CHANNELS if self._values[f":CHANnel{number}:DISPlay"]}
        return {1: 1, 2: 2}.get(len(used | {self._trigger()[0]}), 4)

    def _parse_depth(self, text: str) -> int | str:
        self._require_running()
        if text.upper() == "AUTO":
            return "AUTO"
        share = self._sharing() if self._name == "DS1054Z" else 1
        for depth in self._unit.depths:
            short = [] if self._name == "DS1054Z" else [f"{depth // 1000}K", f"{depth / 1e6:g}M"]
            if text.upper() in (str(depth // share), *short):
                return depth
        raise ScpiError(-224, "Illegal parameter value")

    def _trigger(self) -> tuple[int, float]:
        return int(self._values[":TRIGger:EDGE:SOURce"][-1]), self._values[":TRIGger:EDGE:LEVel"]

    def _time_base(self) -> TimeBase:
        """The rate is the converter's divided by a whole number, so the record can outlast the screen."""
        values, unit = self._values, self._unit
        points = unit.depths[0] if values[_DEPTH] == "AUTO" else values[_DEPTH]
        points //= self._sharing() if self._name == "DS1054Z" else 1
        shortest = self._sharing() / unit.fastest
        interval = shortest * np.ceil(unit.divisions * values[_SCALE] / points / shortest - 1e-6)
        return TimeBase(float(f"{values[_OFFSET] - points * interval / 2:.6E}"), float(interval), points)

    def _status(self) -> str:
        phase = self._phase()
        if phase == "running":
            return "AUTO" if self._values[_SWEEP] == "AUTO" else "RUN"
        return "WAIT" if phase == "armed" else "STOP"

    def _source(self) -> tuple[int, float, float]:
        """The chosen input, the volts of its 16-bit codes, and its offset."""
        number = int(self._values[":WAVeform:SOURce"][-1])
        taken = self._record.values
        step = taken[f":CHANnel{number}:SCALe"] / (7500 if self._unit.bits > 8 else 6400)
        return number, step, taken[f":CHANnel{number}:OFFSet"]

    def _is_raw(self) -> bool:
        return bool(self._values[_MODE] != "NORM")

    def _has_words(self) -> bool:
        return bool(self._values[_FORMAT] == "WORD" and self._unit.bits > 8)

    def _shown(self) -> TimeBase:
        """The memory, or the hundred points to a division that the screen has."""
        base, taken, divisions = self._record.base, self._record.values, self._unit.divisions
        if self._is_raw():
            return base
        return TimeBase(taken[_OFFSET] - divisions * taken[_SCALE] / 2, taken[_SCALE] / 100, 100 * divisions)

    def _preamble(self) -> str:
        values = self._values
        origin, interval, points = self._shown()
        _, step, offset = self._source()
        step *= 1 if self._has_words() else 256
        if self._name == "DS1054Z":  # as reported of this firmware
            points = 1200
        elif self._is_raw():
            points = max(0, min(points, values[_STOP]) - values[_START] + 1)
        codes = f"{int(values[_FORMAT] == 'WORD')},{('NORM', 'MAX', 'RAW').index(values[_MODE])},{points},1"
        middle = 32768 if self._has_words() else self._unit.middle
        return f"{codes},{interval:.6E},{origin:.6E},0,{step:.6E},{round(offset / step)},{middle}"

    def _data(self) -> bytes:
        values, record = self._values, self._record
        number, step, offset = self._source()
        stale = self._is_arming() and self._name != "MSO5074"
        unreadable = self._is_raw() and self._state != "stopped" and not stale
        too_long = self._name == "DS1054Z" and values[_STOP] - values[_START] >= 250_000
        if unreadable or too_long or not record.values[f":CHANnel{number}:DISPlay"]:
            return block(b"")
        sign = -1 if record.values[f":CHANnel{number}:INVert"] else 1
        codes = record.codes(number, 0, sign * step, sign * offset, self._unit.bits).astype(np.int32)
        origin, interval, points = self._shown()
        places = (origin + interval * np.arange(points) - record.base.origin) / record.base.interval
        codes = codes.take(np.rint(places).astype(int), mode="clip")[values[_START] - 1 : values[_STOP]]
        if self._has_words():
            return block((codes + 32768).astype("<u2").tobytes())
        width = "<u2" if values[_FORMAT] == "WORD" else "u1"
        return block(((codes >> 8) + self._unit.middle).clip(0, 255).astype(width).tobytes())
