"""The conventional channels of a Peak NDT MicroPulse 5, 6 or LTPA."""

from functools import partial

import numpy as np

from ..._physics.bounds import require
from ..._physics.electronics import SATURATION, Excitation
from ..._tank.state import Tank
from .wire import BUFFER, CONFLICT, Command, MicroPulseUnit, Refused

_CHANNELS = 2
_OHMS = (733.0, 492.0, 228.0, 152.0, 104.0, 88.0, 66.0, 51.0)
# Corners in MHz, by filter number. The narrow filters are taken to be an octave wide.
_FILTERS = {
    n: (centre / 1.41, centre * 1.41) for n, centre in {1: 1, 2: 2, 3: 4, 4: 5, 5: 10, 8: 0.5}.items()
}
_FILTERS |= {6: (2.5, 18), 7: (0.75, 12), 9: (0.8, 8), 10: (3, 15), 11: (3, 22), 12: (3, 25)}
_MP5_OHMS = (660.0, 458.0, 220.0, 149.0, 102.0, 82.0, 63.0, 51.0)
_MP5_FILTERS = _FILTERS | {11: (3, 25), 12: (3, 30)}
_VOLTS = {"mp5": range(50, 301, 50), "mp6": range(50, 301, 25), "ltpa": range(50, 201, 25)}


class MicroPulse(MicroPulseUnit):
    """It starts with rectified 8-bit samples. The receiver's saturation is the converter's full scale.

    Args:
        unit: "mp6", "mp5", or "ltpa", whose conventional channels are dead until they are enabled.
        channel: The connector that the probe is plugged into.
        buffer: The unsent bytes at which `STR` stops.
    """

    def __init__(self, tank: Tank, *, unit: str = "mp6", channel: int = 1, buffer: int = BUFFER) -> None:
        super().__init__(tank, unit, _CHANNELS, 0, buffer)
        require("channel", channel, least=1, most=_CHANNELS)
        self._probe = channel
        test, connector = range(256), range(1, _CHANNELS + 1)
        widths = {*range(8), *range(16, 503 if unit == "mp5" else 1011, 2)}
        self._ohms = _MP5_OHMS if unit == "mp5" else _OHMS
        self._filters = _MP5_FILTERS if unit == "mp5" else _FILTERS
        self._commands |= {
            "FEAT": Command(lambda *values: setattr(self, "_awake", values[1]), [[2], [0, 1], [0], [0]]),
            "NUM": Command(lambda count: setattr(self, "_count", count), [range(1, 256)]),
            "PSV": Command(self._set_voltage, [connector, _VOLTS[unit]]),
            "PDW": Command(self._set_damping, [range(_CHANNELS + 1), range(8), widths]),
            "ETM": Command(lambda *_: None, [test, [0]]),
            "GAT": Command(self._set_gate, [test, range(96001), range(96001)]),
            "CAL": Command(lambda n: self._fire(self._numbers(n), ending=not n), [test]),
            "STP": Command(lambda n: self._repeat(self._numbers(n), buffered=False), [test]),
            "STR": Command(lambda n: self._repeat(self._numbers(n), buffered=True), [test]),
            "AMP": Command(
                lambda n, mode, k=0, _=0: self._set(("mode", "doublings"), n, mode, k),
                [test, [3], range(9), [0]],
                2,
            ),
            "FRQ": Command(lambda n, f, _: self._set(("filter",), n, f), [test, _FILTERS, range(1, 12)]),
        }
        for mnemonic, name, allowed in (
            ("TXN", "sender", connector),
            ("RXN", "receiver", connector),
            ("GAN", "gain", range(281)),
            ("DLY", "shift", range(20001)),
            ("AWF", "waveform", range(4)),
        ):
            self._commands[mnemonic] = Command(partial(self._set, (name,)), [test, allowed])

    def _clear(self) -> None:
        self._count, self._awake = 1, self._unit != "ltpa"
        self._volts: dict[int, int] = {}
        self._damping: dict[int, int] = {}
        super()._clear()

    def _numbers(self, number: int) -> list[int]:
        return [number] if number else list(range(1, self._count + 1))

    def _set(self, names: tuple[str, ...], number: int, *values: object) -> None:
        for each in self._numbers(number):
            vars(self._test(each)).update(zip(names, values, strict=True))

    def _set_gate(self, number: int, start: int, end: int) -> None:
        if not 0 < end - start <= 32000:
            raise Refused(CONFLICT)
        self._set(("gate",), number, (start, end))

    def _set_voltage(self, connector: int, volts: int) -> None:
        self._volts[connector] = volts

    def _set_damping(self, connector: int, step: int, width: int) -> None:
        for each in [connector] if connector else range(1, _CHANNELS + 1):
            self._damping[each] = step

    def _excitation(self, number: int) -> Excitation:
        test = self._test(number)
        high_pass, low_pass = self._filters[test.filter]
        return Excitation(
            on=bool(self._awake) and test.sender == test.receiver == self._probe,
            voltage=float(self._volts.get(test.sender, 100)),
            damping=self._ohms[self._damping.get(test.sender, 0)],
            gain=test.gain / 4,
            high_pass=1e6 * high_pass,
            low_pass=1e6 * low_pass,
        )

    def _echoes(self, number: int, time: float) -> list[bytes]:
        test, interval = self._test(number), 1e-6 / self._megahertz
        start, end = test.gate
        firing = self._tank._firing(time)._replace(excitation=self._excitation(number))
        volts = self._tank._trace(
            firing, (start + test.shift) * interval, interval, end - start, 2**test.doublings
        )
        return self._a_scans(number, volts[None] / np.float32(SATURATION))
