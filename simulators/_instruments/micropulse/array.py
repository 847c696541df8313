"""The phased-array channels of a Peak NDT MicroPulse 5, 6 or LTPA."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._physics.arrays.acoustics import ArrayAcoustics, Recording
from ..._physics.bounds import require
from ..._physics.electronics import SATURATION, Excitation
from ..._physics.probes import ArrayTransducer
from ..._physics.single_probe.acoustics import Acoustics
from ..._tank.state import Tank
from .wire import BUFFER, CONFLICT, Command, MicroPulseUnit, Order, Refused

_TESTS, _LAWS, _SWEEPS = range(256, 1280), range(1, 1025), range(33)
_FILTERS = {1: (5, 10), 2: (2, 10), 3: (0.75, 5), 4: (0.75, 20)}  # corners in MHz
_SUMMED, _EACH = 3, 13
_MEMORY = 8000  # samples for each element
_STAND_IN = ArrayTransducer(
    elements=tuple((0.6e-3 * (n - 31.5), 0.0) for n in range(64)), element_size=(0.5e-3, 10e-3)
)

Law = tuple[tuple[int, int], ...]  # (channel, delay in ns)


class MicroPulseArray(MicroPulseUnit):
    """It starts with summed, rectified 8-bit samples. A test keeps its laws as they were when it was bound.

    If the tank's probe is not an array, a 5 MHz one of 64 elements at a pitch of 0.6 mm stands in for it.

    Args:
        unit: "mp6", "mp5" or "ltpa".
        channels: How many it has; by default 128, or as many as a larger probe needs.
        base: What its messages call the first channel, 0 or 1.
    """

    def __init__(self, tank: Tank, *, unit: str = "mp6", channels: int | None = None, base: int = 0) -> None:
        model = tank._acoustics
        if isinstance(model, Acoustics):
            model = ArrayAcoustics(model.specimen, _STAND_IN, seed=tank._seed)
        if not isinstance(model, ArrayAcoustics):
            raise ValueError("the micropulse-array simulator needs a Specimen, not a Block")
        self._acoustics, self._elements = model, len(model.transducer.elements)
        channels = max(128, self._elements) if channels is None else channels
        require("channels", channels, least=1, most=1024)
        if channels % 1 or base not in (0, 1):
            raise ValueError(f"channels must be whole and base 0 or 1, unlike {channels} and {base}")
        super().__init__(tank, unit, 2, int(channels), BUFFER)
        tank._forbid_turning()
        self._base = int(base)
        self._known: dict[tuple[tuple[float, ...], Recording, Law], NDArray[np.float32]] = {}
        channel, entry = range(1, int(channels) + 1), range(int(channels) + 1)
        self._commands |= {
            "TXF": Command(partial(self._add, "TX"), [_LAWS, entry, range(-1, 25001)]),
            "RXF": Command(partial(self._add, "RX"), [_LAWS, entry, [-1, 0], [0]]),
            "TXN": Command(partial(self._bind, "TX"), [_TESTS, _LAWS]),
            "RXN": Command(partial(self._bind, "RX"), [_TESTS, _LAWS]),
            "SWP": Command(self._define, [_SWEEPS[1:], *len(_TESTS) * [_TESTS]], len(_TESTS) - 1),
            "PAV": Command(
                lambda a, b, v: setattr(self, "_volts", v), [channel, channel, range(50, 201, 25)]
            ),
            "PAW": Command(lambda a, b, w: setattr(self, "_width", w), [channel, channel, range(20, 501, 2)]),
            "CALS": Command(lambda n: self._fire(self._cycle(n), ending=not n), [_SWEEPS]),
            "STPS": Command(lambda n: self._repeat(self._cycle(n), buffered=False), [_SWEEPS]),
            "STRS": Command(lambda n: self._repeat(self._cycle(n), buffered=True), [_SWEEPS]),
        }
        for mnemonic, names, allowed, optional in (
            ("GAN", ("gain",), [range(281)], 0),
            ("GAT", ("gate",), [range(96001), range(96001)], 0),
            ("DLY", ("shift",), [range(20001)], 0),
            ("AWF", ("waveform",), [range(4)], 0),
            ("AMP", ("mode", "doublings"), [(_SUMMED, _EACH), range(9), [0]], 2),
            ("FRQ", ("filter",), [_FILTERS, range(1, 12)], 0),
        ):
            one = partial(self._set_test, names)
            self._commands[mnemonic] = Command(one, [{0, *_TESTS}, *allowed], optional)
            self._commands[f"{mnemonic}S"] = Command(partial(self._set, names), [_SWEEPS, *allowed], optional)
        self._commands["ETMS"] = Command(lambda *_: None, [_SWEEPS, [0]])

    def _clear(self) -> None:
        self._volts = self._width = 100
        self._laws: dict[tuple[str, int], dict[int, int]] = {}
        self._bound: dict[tuple[str, int], Law] = {}
        self._sweeps: dict[int, tuple[int, ...]] = {}
        self._sweep = 1
        super()._clear()

    def _obey(self, order: Order) -> None:
        words = order.words
        dashed = order.mnemonic == "SWP" and len(words) == 4 and words[2] == "-"
        if dashed and all(word.isascii() and word.isdigit() and len(word) < 5 for word in words[1::2]):
            order = order._replace(words=[words[0], *map(str, range(int(words[1]), int(words[3]) + 1))])
        super()._obey(order)

    def _add(self, side: str, law: int, channel: int, delay: int, trim: int = 0) -> None:
        if (channel == 0) != (delay == -1):
            raise Refused(CONFLICT)
        if channel:
            self._laws.setdefault((side, law), {})[channel] = delay
        else:
            self._laws.pop((side, law), None)

    def _bind(self, side: str, test: int, law: int) -> None:
        self._bound[side, test] = tuple(sorted(self._laws.get((side, law), {}).items()))

    def _define(self, sweep: int, *tests: int) -> None:
        self._sweeps[sweep] = tests

    def _set_test(self, names: tuple[str, ...], number: int, *values: int) -> None:
        if number:  # 0 means the conventional tests, and this unit fires none
            self._set(names, number, *values)

    def _set(self, names: tuple[str, ...], number: int, *values: int) -> None:
        """Change a test, the tests now in a sweep, or with 0 those of all sweeps."""
        given: Any = [values] if names == ("gate",) else (*values, 0)  # an optional value is 0
        changes = dict(zip(names, given, strict=False))
        swept = [test for sweep, tests in self._sweeps.items() if number in (0, sweep) for test in tests]
        for each in [number] if number in _TESTS else swept:
            test = replace(self._test(each), **changes)
            if not 0 < test.gate[1] - test.gate[0] <= (_MEMORY if test.mode == _EACH else 32000):
                raise Refused(CONFLICT)
            self._tests[each] = test

    def _cycle(self, sweep: int) -> tuple[int, ...]:
        """The tests of a sweep. Only sweep 1 is enabled, so that is what 0 means."""
        self._sweep = sweep or 1
        if self._sweep not in self._sweeps:
            raise Refused(CONFLICT)
        return self._sweeps[self._sweep]

    def _excitation(self, number: int) -> Excitation:
        test = self._test(number)
        high_pass, low_pass = _FILTERS[test.filter]
        return Excitation(
            voltage=float(self._volts), gain=test.gain / 4, high_pass=1e6 * high_pass, low_pass=1e6 * low_pass
        )

    def _recording(self, number: int) -> Recording:
        """At no gain, so that tests which differ only in that are worked out together."""
        test, interval = self._test(number), 1e-6 / self._megahertz
        start, end = test.gate
        excitation = replace(self._excitation(number), gain=0.0)
        return Recording(
            excitation, 1e-9 * self._width, (start + test.shift) * interval, interval, end - start
        )

    def _clean(self, number: int, recording: Recording, time: float) -> NDArray[np.float32]:
        """The volts (elements, samples) of one test. At rest, the whole cycle is worked out and kept."""
        axes = [self._tank._axes[name] for name in "xyz"]
        position, law = tuple(axis.position(time) for axis in axes), self._bound.get(("TX", number), ())
        if (position, recording, law) not in self._known:
            ahead = self._firings if all(axis.rest <= time for axis in axes) else []
            alike = [number, *(test for test in ahead if self._recording(test) == recording)]
            laws = list(dict.fromkeys(self._bound.get(("TX", test), ()) for test in alike))
            delays = np.full((len(laws), max(self._elements, self._channels[1])), np.nan)
            for row, each in zip(delays, laws, strict=True):
                if each:  # the clock starts when the first channel fires
                    channels, steps = np.array(each).T
                    row[channels - 1] = 1e-9 * (steps - steps.min())
            self._known.clear()
            volts = self._acoustics.echoes(position, delays[:, : self._elements], recording)
            self._known = {(position, recording, each): v for each, v in zip(laws, volts, strict=True)}
        return self._known[position, recording, law]

    def _echoes(self, number: int, time: float) -> list[bytes]:
        test, recording = self._test(number), self._recording(number)
        channels = np.array([channel for channel, _ in self._bound.get(("RX", number), ())], int)
        wired = channels[channels <= self._elements]
        if not len(channels):
            return []
        signals = self._acoustics.noise(recording, len(channels))
        if test.doublings:
            signals *= 2 ** (-test.doublings / 2)
        signals[: len(wired)] += self._clean(number, recording, time)[wired - 1]
        signals *= 10 ** (test.gain / 80) / SATURATION
        sweep = self._sweep - 1 + self._base
        if test.mode == _SUMMED:
            return self._a_scans(number, signals.clip(-1, 1).sum(axis=0, keepdims=True), sweep)
        return self._a_scans(number, signals, sweep, (channels - 1 + self._base).tolist())
