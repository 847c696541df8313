"""A four-channel, 12-bit Teledyne LeCroy HDO6104A, with an external trigger input."""

from functools import partial

import numpy as np

from ..._physics.bounds import require
from ..._serving.scpi import ScpiError, Setting, choice, ranged
from ..._tank.capture import Shot
from ..._tank.state import Tank
from .inputs import Cables
from .lecroy_words import PATHS, LeCroyWords, shared_settings, text_like, with_unit
from .single_shot import TimeBase, block
from .wave_descriptor import descriptor

_RATES = [step * 10.0**power for power in range(2, 10) for step in (1, 2.5, 5)][:-1]
_SIZES = [round(rate) for rate in _RATES if 500 <= rate <= 1e7]
_PER_DIVISION = 7936  # 16-bit codes
_NEW_RECORD, _READY = 0x0001, 0x2000


def _size(text: str) -> int:
    wanted = ranged(0.0, 1, 1e9).parse(text.upper().replace("MA", "E6").replace("K", "E3"))
    return min(_SIZES, key=lambda size: abs(size - wanted))


_SETTINGS = shared_settings([*PATHS, "EX", "EX10"]) | {
    ":EX:TRLV": with_unit(ranged(0.0, -0.4, 0.4, digits=3), "V"),
    ":MSIZ": Setting(100_000, _size),
    ":CFMT": text_like("DEF9,BYTE,BIN", "DEF9,(BYTE|WORD),BIN"),
    ":CORD": choice("HI", "LO"),
    ":BWL": text_like("C1,OFF,C2,OFF,C3,OFF,C4,OFF", "(,?C[1-4],(OFF|ON|200MHZ))+"),
}


class LeCroy(LeCroyWords):
    """It starts with bytes, high byte first, and each record begins at another fraction of a sample.

    Args:
        channel: The input that the receiver is plugged into.
        inputs: In its place, the tank's signal on each of several inputs, by number.
        trigger: The input that the pulser's sync is plugged into: "external" or such as "channel2".
        memory: The points that a sequence shares out.
        arming: Seconds from TRMD SINGLE until a trigger is accepted.
    """

    _JOINS = True
    _JITTERS = True

    def __init__(
        self,
        tank: Tank,
        *,
        channel: int = 1,
        inputs: Cables | None = None,
        trigger: str = "external",
        memory: int = 50_000_000,
        arming: float = 0.002,
    ) -> None:
        super().__init__(tank, channel, inputs, trigger, arming)
        require("memory", memory, "points", least=1000)
        self._memory = memory
        self._events = 0
        self._announced = True  # whether the ready bit has been set since it was armed
        self._settings = _SETTINGS | {":SEQ": Setting("OFF,10,2.5E+03", self._parse_sequence)}
        self._add_shared_commands()
        self._commands |= {
            "*IDN?": lambda _: "LECROY,HDO6104A,SIMULATED,9.2.0",
            ":INR?": lambda _: self._take_events(),
        }
        self._commands |= {f":{path}:WF?": partial(self._waveform, path) for path in PATHS}

    def _parse_sequence(self, text: str) -> str:
        """The count is cut to what the memory holds."""
        given = text.upper().split(",")
        state, count, size = [*given, *self._values[":SEQ"].split(",")[len(given) :]][:3]
        points = _size(size)
        most = max(2, int(self._memory // points))
        return (
            f"{choice('OFF', 'ON').parse(state)},{min(ranged(2, 2, 65535).parse(count), most)},{points:.1E}"
        )

    def _sequence(self) -> int:
        state, count, _ = self._values[":SEQ"].split(",")
        return int(count) if state == "ON" else 1

    def _time_base(self) -> TimeBase:
        values = self._values
        most = float(values[":SEQ"].split(",")[2]) if self._sequence() > 1 else values[":MSIZ"]
        width = 10 * values[":TDIV"]
        rate = max((rate for rate in _RATES if rate * width <= most * 1.000001), default=_RATES[0])
        return TimeBase(-values[":TRDL"] - width / 2, 1 / rate, round(rate * width) + 2)

    def _arm(self) -> None:
        super()._arm()
        self._announced = False

    def _store(self, shots: list[Shot]) -> None:
        super()._store(shots)
        self._events |= _NEW_RECORD

    def _take_events(self) -> int:
        self._poll()
        if not self._announced and not self._is_arming():
            self._announced = True
            self._events |= _READY
        events, self._events = self._events, 0
        return events

    def _waveform(self, path: str, argument: str) -> bytes:
        wanted = choice("ALL", "DESC", "TIME", "DAT1").parse(argument or "ALL")
        record, values = self._record, self._values
        if record.values[f":{path}:TRA"] == "OFF":
            raise ScpiError(-221, "Settings conflict")
        state, count, _ = record.values[":SEQ"].split(",")
        planned = int(count) if state == "ON" else 0
        order = "<" if values[":CORD"] == "LO" else ">"
        words = "WORD" in values[":CFMT"]
        step, offset = record.values[f":{path}:VDIV"] / _PER_DIVISION, record.values[f":{path}:OFST"]
        part = self._part(record.base.points)
        codes = np.zeros((planned or 1, len(part)), np.int16)  # segments that were not taken stay empty
        times = np.zeros((planned, 2))
        for frame, shot in enumerate(record.shots if wanted != "DESC" else ()):
            codes[frame] = record.codes(int(path[1]), frame, step, offset, 12)[
                part.start : part.stop : part.step
            ]
            times[frame : frame + 1] = shot.time - record.shots[0].time, record.origins[frame]
        samples = (codes if words else codes >> 8).astype(f"{order}i{1 + words}").tobytes()
        top = 4 * _PER_DIVISION / (1 if words else 256)
        head = descriptor(
            b"LECROY_2_3",
            record.shots[0].time,
            order,
            words=words,
            order_flag=order == "<",
            time_bytes=times.nbytes,
            sample_bytes=len(samples),
            points=codes.size,
            first=part.start,
            segments=len(record.shots),
            sweeps=1,
            gain=step if words else step * 256,
            offset=offset,
            top=top,
            bottom=-top,
            bits=12,
            interval=record.base.interval,
            start=record.origins[0],
            probe=record.values[f":{path}:ATTN"],
        )
        parts = {"DESC": head, "TIME": times.astype(f"{order}f8").tobytes(), "DAT1": samples}
        if wanted != "DESC":
            self._spend(len(record.shots) * self._timing.segment)
        return f"{wanted},".encode() + block(parts.get(wanted, b"".join(parts.values())))
