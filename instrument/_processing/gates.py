"""The gates as a method: what they measure on a channel, round trip or one way."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.depths import INTERFACE
from .._scan.recording import ScanInfo
from .._setup.processing import GateSection, TimeGainSection
from .method import Context, Feature, Options, Output

MEASURES = {"amplitude": "V", "time": "s", "depth": "m", "thickness": "m", "flags": "", "face_time": "s"}
AMPLITUDE, TIME, DEPTH, THICKNESS, FLAGS, FACE_TIME = range(len(MEASURES))
_NEARLY_CLIPPED = 0.98  # interpolation between traces rounds off the flat top of a clipped echo
FACE_ONLY = GateSection.model_construct(name="/face", start=0.0, end=1e-9, follow=INTERFACE)  # no user's name


class GateOptions(Options):
    gates: tuple[GateSection, ...]
    time_gain: TimeGainSection | None = None


class Gates(Feature):
    """Gates on one channel, which follow only each other. Each has an output for each of the ``MEASURES``."""

    Options = GateOptions
    raw = True

    def __init__(self, context: Context, options: GateOptions) -> None:
        super().__init__(context, options)
        self._gates = [section.gate() for section in options.gates]
        gain = None if context.one_way else options.time_gain  # it makes up for the depth of an echo
        self._time_gain = gain.time_gain() if gain else None
        self.outputs = [
            Output(f"{gate.name}/{kind}", unit) for gate in self._gates for kind, unit in MEASURES.items()
        ]

    def update(self, traces: NDArray[Any]) -> dict[str, NDArray[Any]]:
        context, coding = self.context, self.context.info.coding
        clip = coding.clip
        if clip is not None and traces.dtype != coding.dtype:
            margin = (1 - _NEARLY_CLIPPED) * (clip[1] - clip[0]) / 2
            clip = (clip[0] + margin, clip[1] - margin)
        found = imaging.apply_gates(
            traces,
            context.timebase,
            self._gates,
            medium=None if context.one_way else context.medium,
            scale=coding.scale,
            offset=coding.offset,
            clip=clip,
            time_gain=self._time_gain,
            pulse_delay=context.pulse_delay,
        )
        results = {f"{name}/{kind}": vars(maps)[kind] for name, maps in found.items() for kind in MEASURES}
        if context.one_way and context.medium is not None:
            for gate in self._gates:
                time = found[gate.name].time
                results[f"{gate.name}/depth"] = _travelled(context.medium, time - context.pulse_delay)
                if gate.follow is not None:
                    later = time - found[gate.follow].time
                    results[f"{gate.name}/thickness"] = _between_arrivals(context.medium, later)
        return results


def _travelled(medium: imaging.Medium, time: NDArray[np.floating]) -> NDArray[np.float64]:
    """How far the sound has come in ``time``, through the layers and the water behind them."""
    water = imaging.Layer(medium.layers[0].speed)
    if medium.layers[-1].thickness is not None:
        medium = imaging.Medium((*medium.layers, water))
    return medium.depth(2 * time)


def _between_arrivals(medium: imaging.Medium, later: NDArray[np.floating]) -> NDArray[np.floating]:
    """In plain water, the extra path. Behind a plate, its thickness: a repeat has crossed it twice more."""
    if len(medium.layers) == 1:
        return later * medium.layers[0].speed
    solids = [layer.speed for layer in medium.layers if layer.speed != medium.layers[0].speed]
    return later * (solids[0] / 2 if len(solids) == 1 else np.nan)


def lineage(gate: GateSection, gates: Sequence[GateSection]) -> list[GateSection]:
    """``gate``, the gate that it follows, and so on. The last is fixed, or follows the found interface."""
    leader = next((other for other in gates if other.name == gate.follow), None)
    return [gate] if leader is None else [gate, *lineage(leader, gates)]


class GateSet:
    """The ``gates`` of all channels of a scan, under one ``medium``."""

    def __init__(
        self,
        channels: Mapping[int, Context],
        info: ScanInfo,
        gates: Sequence[GateSection],
        time_gain: TimeGainSection | None,
    ) -> None:
        self._contexts = channels
        self._gates = gates
        self._time_gain = time_gain
        self._channel = {gate.name: info.channel_number(gate.channel) for gate in gates}
        chains = sorted((lineage(gate, gates) for gate in gates), key=len)
        self._crossing = [each[0] for each in chains if len({self._channel[link.name] for link in each}) > 1]
        self._methods: dict[int, Gates] = {}
        for number in set(self._channel.values()):
            own = [
                gate for gate in gates if self._channel[gate.name] == number and gate not in self._crossing
            ]
            if own:
                self._methods[number] = self._method(number, own)

    def measure(self, channels: Sequence[NDArray[Any]]) -> NDArray[np.float32]:
        """From the recorded traces (n, time) of each channel to values (gate, measure, n)."""
        results: dict[str, NDArray[Any]] = {}
        for number, method in self._methods.items():
            results |= method.update(channels[number])
        for gate in self._crossing:
            results |= self._follow_across(gate, channels[self._channel[gate.name]], results)
        values = [[results[f"{gate.name}/{kind}"] for kind in MEASURES] for gate in self._gates]
        return np.array(values, np.float32)

    def _method(self, channel: int, gates: Sequence[GateSection]) -> Gates:
        options = GateOptions.model_construct(gates=tuple(gates), time_gain=self._time_gain)
        return Gates(self._contexts[channel], options)

    def _follow_across(
        self, gate: GateSection, traces: NDArray[Any], results: Mapping[str, NDArray[Any]]
    ) -> dict[str, NDArray[Any]]:
        """A gate that is timed by another channel is a fixed gate of its own on each A-scan."""
        channel = self._channel[gate.name]
        leader = np.array([results[f"{gate.follow}/{kind}"] for kind in MEASURES], np.float64)
        values = np.full(leader.shape, np.nan)
        unscanned = leader[FLAGS] == imaging.Flag.UNSCANNED
        values[FLAGS] = np.where(unscanned, imaging.Flag.UNSCANNED, imaging.Flag.NO_ECHO)
        for trace in np.flatnonzero(np.isfinite(leader[TIME])):
            origin = float(leader[TIME, trace])
            fixed = gate.model_copy(
                update={"follow": None, "start": origin + gate.start, "end": origin + gate.end}
            )
            found = self._method(channel, [fixed]).update(traces[trace : trace + 1])
            values[:, trace] = [found[f"{gate.name}/{kind}"][0] for kind in MEASURES]
        context = self._contexts[channel]
        if context.medium is not None and not context.one_way:
            values[FACE_TIME] = leader[FACE_TIME]
            scale = imaging.DepthScale(context.medium, face_time=leader[FACE_TIME])
            values[THICKNESS] = scale.depth(values[TIME]) - scale.depth(leader[TIME])
            values[DEPTH] = leader[DEPTH] + values[THICKNESS]
        return {f"{gate.name}/{kind}": row for kind, row in zip(MEASURES, values, strict=True)}
