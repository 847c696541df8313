"""Four-channel Siglent oscilloscopes: a 12-bit SDS1204X HD, an 8-bit SDS2104X Plus, and an SDS1104X-E."""

import math
from typing import Any

import numpy as np

from ..._physics.bounds import require
from ..._serving.scpi import ScpiError, Setting, choice, ranged
from ..._serving.simulator import Simulator
from ..._tank.state import Tank
from .inputs import Cables
from .siglent_legacy import LegacySiglent
from .single_shot import (
    CHANNELS,
    SingleShotScope,
    TimeBase,
    block,
    chosen_unit,
    siglent_rate,
    siglent_state,
    stepped,
)
from .wave_descriptor import descriptor, stamp

_HD, _PLUS, _LEGACY = "SDS1204X HD", "SDS2104X Plus", "SDS1104X-E"
_DEPTHS = {"10k": 1e4, "100k": 1e5, "1M": 1e6, "10M": 1e7}
_PATHS = [f"C{number}" for number in CHANNELS]
_DEPTH, _MODE, _SCALE, _DELAY = ":ACQuire:MDEPth", ":TRIGger:MODE", ":TIMebase:SCALe", ":TIMebase:DELay"
_SEQUENCE, _COUNT = ":ACQuire:SEQuence", ":ACQuire:SEQuence:COUNt"
_SPELT = {  # they are answered in full
    ":ACQuire:TYPE": ("NORMal", "PEAK"),
    ":TRIGger:EDGE:SLOPe": ("RISing", "FALLing", "ALTernate"),
    _MODE: ("AUTO", "NORMal", "SINGle", "FTRIG"),
}


def _probe(text: str) -> float:
    word, _, value = text.partition(",")
    return 1.0 if choice("DEFault", "VALue").parse(word) == "DEF" else ranged(1.0, 1e-6, 1e6).parse(value)


def _frames(text: str) -> str:
    frame, _, first = text.partition(",")
    return f"{ranged(0, 0, 1e5).parse(frame)},{ranged(0, 0, 1e5).parse(first)}"


_SETTINGS = {header: choice(*words) for header, words in _SPELT.items()} | {
    _SCALE: stepped(1e-6, 1e-9, 1000),
    _DELAY: ranged(0.0, -1, 1, digits=7),  # more than it answers with
    _SEQUENCE: choice("OFF", "ON"),
    _COUNT: ranged(2, 2, 80_000),
    ":TRIGger:TYPE": choice("EDGE"),
    ":TRIGger:EDGE:SOURce": choice(*_PATHS, "EX", "EX5"),
    ":TRIGger:EDGE:LEVel": ranged(0.0, -40, 40, digits=3),
    ":WAVeform:SOURce": choice(*_PATHS),
    ":WAVeform:WIDTh": choice("BYTE", "WORD"),
    ":WAVeform:STARt": ranged(0, 0, 1e8),
    ":WAVeform:POINt": ranged(0, 0, 1e8),
    ":WAVeform:INTerval": ranged(1, 1, 1e8),
    ":WAVeform:SEQuence": Setting("1,1", _frames),
}
for _number in CHANNELS:
    _SETTINGS[f":CHANnel{_number}:SWITch"] = choice("ON", "OFF") if _number == 1 else choice("OFF", "ON")
    _SETTINGS[f":CHANnel{_number}:PROBe"] = Setting(1.0, _probe)
    _SETTINGS[f":CHANnel{_number}:SCALe"] = ranged(1.0, 5e-4, 10, digits=3)
    _SETTINGS[f":CHANnel{_number}:OFFSet"] = ranged(0.0, -100, 100, digits=3)
    _SETTINGS[f":CHANnel{_number}:COUPling"] = choice("DC", "AC", "GND")
    _SETTINGS[f":CHANnel{_number}:BWLimit"] = choice("FULL", "20M")
    _SETTINGS[f":CHANnel{_number}:INVert"] = choice("OFF", "ON")


class _Current(SingleShotScope):
    def __init__(
        self,
        tank: Tank,
        channel: int,
        inputs: Cables | None,
        trigger: str,
        arming: float,
        unit: str,
        transfer: int,
    ) -> None:
        super().__init__(tank, channel, inputs, trigger, arming)
        require("transfer", transfer, "points", least=1000)
        self._is_plus = unit == _PLUS
        self._most = int(transfer)
        self._settings = _SETTINGS | {_DEPTH: Setting("10M", self._parse_depth)}
        firmware = "1.3.9R6" if self._is_plus else "1.1.3.8"
        self._commands |= {
            "*IDN?": lambda _: f"Siglent Technologies,{unit},SIMULATED,{firmware}",
            ":TRIGger:RUN": lambda _: self._obey_mode(),
            ":TRIGger:STOP": lambda _: self._stop(),
            ":TRIGger:STATus?": lambda _: siglent_state(self._phase()),
            ":ACQuire:SRATe?": lambda _: 1 / self._time_base().interval,
            ":ACQuire:POINts?": lambda _: float(self._time_base().points),
            ":WAVeform:MAXPoint?": lambda _: self._most,
            ":WAVeform:PREamble?": lambda _: self._preamble(),
            ":WAVeform:DATA?": lambda _: self._data(),
        }

    def _parse_depth(self, text: str) -> str:
        self._require_running()
        for depth in _DEPTHS:
            if depth.upper() == text.upper():
                return depth
        raise ScpiError(-224, "Illegal parameter value")

    def _execute(self, header: str, argument: str) -> Any:
        known = self._resolve(header)
        answer = super()._execute(header, argument)
        if known == _MODE:
            self._obey_mode()
        for word in _SPELT.get(known.removesuffix("?"), ()):
            if answer and word.startswith(answer):
                return word
        return (
            f"{answer:.2E}"
            if isinstance(answer, float)
            else str(answer)
            if isinstance(answer, int)
            else answer
        )

    def _obey_mode(self) -> None:
        mode = self._values[_MODE]
        if mode == "SING":
            self._arm()
        elif mode == "FTRIG":
            self._start_running()
            self._stop()
        else:
            self._start_running()

    def _blocked(self) -> bool:
        command = self._queue[0]
        return command is not None and command[0] == "*OPC?" and self._state == "armed"

    def _trigger(self) -> tuple[int | None, float]:
        path = self._values[":TRIGger:EDGE:SOURce"]
        return int(path[1]) if path in _PATHS else None, self._values[":TRIGger:EDGE:LEVel"]

    def _sequence(self) -> int:
        return int(self._values[_COUNT]) if self._values[_SEQUENCE] == "ON" else 1

    def _time_base(self) -> TimeBase:
        values = self._values
        width = 10 * values[_SCALE]
        rate = siglent_rate(_DEPTHS[values[_DEPTH]] / width, 1e9)
        return TimeBase(values[_DELAY] - width / 2, 1 / rate, round(rate * width))

    def _chosen(self) -> tuple[range, range]:
        """The frames that would be sent, and the samples of each."""
        values, record = self._values, self._record
        part = range(values[":WAVeform:STARt"], record.base.points, values[":WAVeform:INTerval"])
        part = part[: min(values[":WAVeform:POINt"] or self._most, self._most)]
        frames = range(len(record.shots))
        frame, first = map(int, values[":WAVeform:SEQuence"].split(","))
        if record.values[_SEQUENCE] == "OFF":
            return frames, part
        if frame:
            return frames[frame - 1 : frame], part
        return frames[max(first - 1, 0) :][: max(1, self._most // max(len(part), 1))], part

    def _vertical(self) -> tuple[int, float, float, float]:
        """The chosen input, and its scale, offset and probe factor."""
        number = int(self._values[":WAVeform:SOURce"][1])
        scale, offset, probe = (
            self._record.values[f":CHANnel{number}:{key}"] for key in ("SCALe", "OFFSet", "PROBe")
        )
        return number, scale, offset, probe

    def _preamble(self) -> bytes:
        record = self._record
        frames, part = self._chosen()
        _, scale, offset, probe = self._vertical()
        words = self._values[":WAVeform:WIDTh"] == "WORD"
        head = descriptor(
            b"WAVEACE",
            0.0,
            words=words,
            sample_bytes=len(frames) * len(part) * (1 + words),
            points=record.base.points,
            first=part.start,
            segments=len(frames),
            sweeps=len(record.shots),
            gain=scale / probe,
            offset=offset / probe,
            top=30 if self._is_plus else 7680,
            bits=8 if self._is_plus else 12,
            interval=record.base.interval,
            start=record.values[_DELAY],
            time_base=round(3 * math.log10(record.values[_SCALE] / 1e-9)) + 2,  # 0 is 200 ps
            probe=probe,
        )
        stamped = frames if record.values[_SEQUENCE] == "ON" else ()
        return block(head + b"".join(stamp(record.shots[frame].time) for frame in stamped))

    def _data(self) -> bytes:
        """The message's own line feed makes the second."""
        record = self._record
        frames, part = self._chosen()
        number, scale, offset, _ = self._vertical()
        if not frames or record.values[f":CHANnel{number}:SWITch"] == "OFF":
            return block(b"") + b"\n"
        sign = -1 if record.values[f":CHANnel{number}:INVert"] == "ON" else 1
        bits = 8 if self._is_plus else 12
        rows = [record.codes(number, frame, sign * scale / 7680, sign * offset, bits) for frame in frames]
        codes = np.array(rows)[:, part.start : part.stop : part.step]
        self._spend((len(frames) - 1) * self._timing.segment)
        if self._values[":WAVeform:WIDTh"] == "BYTE":
            return block((codes >> 8).astype("i1").tobytes()) + b"\n"
        return block(codes.astype("<i2").tobytes(), codes.size if self._is_plus else None) + b"\n"


class Siglent(Simulator):
    """Just after arming it still says Stop, and sends the record before. It ignores what it cannot do.

    Args:
        unit: "SDS1204X HD"; "SDS2104X Plus", which misstates a block of words; or "SDS1104X-E".
        channel: The input that the receiver is plugged into.
        inputs: In its place, the tank's signal on each of several inputs, by number.
        trigger: The input that the pulser's sync is plugged into: "external" or such as "channel2".
        transfer: The most points that it sends at once, unless it is an SDS1104X-E.
        arming: Seconds from arming until a trigger is accepted.
    """

    def __new__(
        cls,
        tank: Tank,
        *,
        unit: str = _HD,
        channel: int = 1,
        inputs: Cables | None = None,
        trigger: str = "channel2",
        transfer: int = 5_000_000,
        arming: float = 0.002,
    ) -> Any:
        """The earlier model speaks another language, so this only chooses the simulator."""
        if chosen_unit(unit, (_HD, _PLUS, _LEGACY)) == _LEGACY:
            return LegacySiglent(tank, channel, inputs, trigger, arming)
        return _Current(tank, channel, inputs, trigger, arming, unit, transfer)
