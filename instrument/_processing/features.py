"""The ``[[features]]`` of a set-up at work."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import ScanInfo
from .method import Context, Feature
from .parameters import one_channel
from .running import Running, named, shaped


class Features:
    """``maps`` describes the outputs of those that could be started."""

    def __init__(self, info: ScanInfo, medium: imaging.Medium | None, warn: Callable[[str], None]) -> None:
        self._running: list[tuple[int, Running[Feature]]] = []
        delay = info.setup.probe.delay or 0.0
        for number, section in enumerate(info.setup.features, 1):
            context = Context(info=one_channel(info, section.channel), medium=medium, pulse_delay=delay)
            running = Running[Feature](section.method, f"features[{number}]", section.name, warn)
            running.start(Feature, context, section.options)
            if running.method is not None:
                self._running.append((info.channel_number(section.channel), running))
        self.maps = [each for _, running in self._running for each in running.maps.values()]

    def measure(self, channels: Sequence[NDArray[Any]], line: int) -> dict[str, NDArray[np.float32]]:
        """From the recorded traces (n, time) of each channel to the values (n,) of the maps, by name."""
        found = {}
        for number, running in self._running:
            traces, method = channels[number], running.method
            assert method is not None
            scanned = np.isfinite(traces).all(axis=1)
            if not (count := int(scanned.sum())):
                continue
            with running.guard(line):
                results = named(method, method.update(running.given(traces[scanned])))
                for output, about in running.maps.items():
                    values = np.full(len(traces), np.nan, np.float32)
                    values[scanned] = shaped(output, results[output], (count,))
                    found[about.name] = np.where(np.isinf(values), np.float32(np.nan), values)
        return found
