"""What an InfiniiVision oscilloscope holds after an acquisition, and the forms in which it sends that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._serving.scpi import show

_FORMATS = {"BYTE": 0, "WORD": 1, "ASC": 4}


@dataclass(frozen=True)
class Record:
    """One acquisition, with the settings it was taken under. An input's volts are worked out when read."""

    origin: float
    interval: float
    points: int
    averages: int
    values: dict[str, Any]
    volts: Callable[[int], NDArray[np.float32]]


class Transfer:
    """A record as the settings now in force, `values`, would send it: thinned with no filter."""

    def __init__(self, record: Record, values: dict[str, Any], *, stopped: bool) -> None:
        self._record = record
        self._values = values
        self._format = values[":WAVeform:FORMat"]
        whole = stopped and values[":WAVeform:POINts:MODE"] != "NORM"
        wanted = min(values[":WAVeform:POINts"], record.points if whole else 1000)
        self._step = math.ceil(record.points / wanted)
        self.points = math.ceil(record.points / self._step)

    def _channel(self, key: str) -> Any:
        return self._record.values[f":CHANnel{self._values[':WAVeform:SOURce'][-1]}:{key}"]

    def preamble(self) -> str:
        """The ten fields of :WAVeform:PREamble?."""
        record = self._record
        codes = 256 if self._format == "BYTE" else 65536
        kind = 2 if record.averages > 1 else 3 if record.values[":ACQuire:TYPE"] == "HRES" else 0
        fields = [
            *(_FORMATS[self._format], kind, self.points, record.averages),
            *(record.interval * self._step, record.origin, 0),
            *(self._channel("RANGe") / codes, self._channel("OFFSet")),
            codes // 2 if self._values[":WAVeform:UNSigned"] else 0,
        ]
        return ",".join(map(show, fields))

    def data(self) -> bytes:
        """The body of the block."""
        values = self._values
        volts = self._record.volts(int(values[":WAVeform:SOURce"][-1]))[:: self._step]
        gain = -self._channel("PROBe") if self._channel("INVert") else self._channel("PROBe")
        step = self._channel("RANGe") / 256
        offset = self._channel("OFFSet")
        levels = np.rint(volts * (gain / step) + (128 - offset / step)).clip(1, 255)
        if self._format == "ASC":
            return ",".join(f"{value: .5e}" for value in (levels - 128) * step + offset).encode()
        unsigned = values[":WAVeform:UNSigned"]
        if self._format == "BYTE":
            return bytes((levels.astype(np.uint8) ^ (0 if unsigned else 0x80)).tobytes())
        words = levels.astype(np.uint16) << 8
        words[levels == 1] = 0x0001  # the two codes that mean clipped
        words[levels == 255] = 0xFFFF
        order = "<" if values[":WAVeform:BYTeorder"] == "LSBF" else ">"
        return bytes((words ^ (0 if unsigned else 0x8000)).astype(f"{order}u2").tobytes())
