"""What a Tektronix oscilloscope holds after an acquisition, and the forms in which it sends that."""

from datetime import datetime, timedelta
from functools import cache, partial
from random import Random
from typing import Any

import numpy as np

from ..._serving.scpi import ScpiError
from ..._tank.capture import Shot
from .inputs import Inputs

LENGTH, RATE, FAST = ":HORizontal:RECOrdlength", ":HORizontal:MODe:SAMPLERate", ":HORizontal:FASTframe:STATE"
_CODES = {1: 25, 2: 6400}  # per division, by bytes per sample
_EPOCH = datetime(2024, 12, 31, 23, 59, 59)  # so that time stamps soon cross a midnight


class Record:
    """Frames, with the settings they were `taken` under. Methods get the settings now in force.

    The sample clock runs free, so each trigger falls somewhere else between two samples.
    """

    def __init__(self, inputs: Inputs, taken: dict[str, Any], shots: list[Shot], random: Random) -> None:
        self._taken, self._shots = dict(taken), shots
        points, rate = taken[LENGTH], taken[RATE]
        if taken[":HORizontal:DELay:MODe"]:  # the sample after the trigger, which may lie outside the record
            self._trigger = round(points / 2 - taken[":HORizontal:DELay:TIMe"] * rate)
        else:
            self._trigger = round(points * taken[":HORizontal:POSition"] / 100)
        self._remainders = [random.random() / rate for _ in shots]
        self._frames = [
            cache(partial(inputs.volts, shot.firing, remainder - self._trigger / rate, 1 / rate, points, 1))
            for shot, remainder in zip(shots, self._remainders, strict=True)
        ]

    def _part(self, values: dict[str, Any]) -> slice:
        if not self._taken[f":SELect:{values[':DATa:SOUrce']}"]:
            raise ScpiError(2244, "Source waveform is not active")
        first, last = sorted(min(values[key], self._taken[LENGTH]) for key in (":DATa:STARt", ":DATa:STOP"))
        return slice(first - 1, last)

    def preamble(self, values: dict[str, Any]) -> dict[str, Any]:
        """The fields of WFMOutpre, by their keywords."""
        part, source = self._part(values), values[":DATa:SOUrce"]
        width, encoding = values[":DATa:WIDth"], values[":DATa:ENCdg"]
        scale, position, offset = (self._taken[f":{source}:{key}"] for key in ("SCAle", "POSition", "OFFSet"))
        unsigned, step = "RP" in encoding, scale / _CODES[width]
        return {
            "BYT_Nr": width,
            "BIT_Nr": 8 * width,
            "ENCdg": "BINARY",
            "BN_Fmt": "RP" if unsigned else "RI",
            "BYT_Or": "LSB" if encoding[0] == "S" else "MSB",
            "WFId": f'"{source.title()}, {self._taken[LENGTH]} points, Sample mode"',
            "NR_Pt": part.stop - part.start,
            "PT_Fmt": "Y",
            "XUNit": '"s"',
            "XINcr": 1 / self._taken[RATE],
            "XZEro": self._remainders[-1],
            "PT_Off": self._trigger - part.start,
            "YUNit": '"V"',
            "YMUlt": step,
            "YOFf": 0.0,
            "YZEro": offset - position * scale - unsigned * 256**width / 2 * step,
        }

    def curve(self, values: dict[str, Any]) -> bytes:
        """A block for each chosen frame, joined by ";"."""
        source = values[":DATa:SOUrce"]
        form, part, frames = self.preamble(values), self._part(values), self._frames
        first = min(values[":DATa:FRAMESTARt"], len(frames))
        order, sign = "<" if form["BYT_Or"] == "LSB" else ">", "u" if form["BN_Fmt"] == "RP" else "i"
        kind = np.dtype(f"{order}{sign}{form['BYT_Nr']}")
        step = 16 if kind.itemsize == 2 else 1
        limits = np.iinfo(kind)
        gain = -1 if self._taken[f":{source}:INVert"] else 1
        blocks = []
        for frame in frames[first - 1 : max(first, values[":DATa:FRAMESTOP"])]:
            volts = frame(int(source[-1]))[part] * gain
            codes = step * np.rint((volts - form["YZEro"]) / (form["YMUlt"] * step))
            data = codes.clip(limits.min, limits.max + 1 - step).astype(kind).tobytes()
            blocks.append(b"#%d%d" % (len(str(len(data))), len(data)) + data)
        return b";".join(blocks)

    def remainders(self) -> str:
        """The time from each frame's trigger to the sample after it."""
        return ",".join(f'"{number}: {time:.4E}"' for number, time in enumerate(self._remainders, 1))

    def stamps(self) -> str:
        """The date and time of each frame, to a picosecond."""
        times = (divmod(round(shot.time * 1e12), 10**12) for shot in self._shots)
        return ",".join(
            f'"{number}: {_EPOCH + timedelta(seconds=whole):%d.%m.%Y.%H:%M:%S}.{part:012d}"'
            for number, (whole, part) in enumerate(times, 1)
        )
