"""Maps the mean frequency of the echoes in a window. Porosity and coarse grain lower it."""

from typing import Annotated

import numpy as np

from echotank.instrument import extend


class MeanFrequency(extend.Feature):
    class Options(extend.Options):
        start: Annotated[float, extend.Unit("s")]
        end: Annotated[float, extend.Unit("s")]

    outputs = (extend.Output("frequency", "Hz"),)

    @classmethod
    def check(cls, context, options):
        if not context.timebase.delay <= options.start < options.end <= context.timebase.end:
            raise ValueError("start and end must rise, and lie inside the recorded window")

    def update(self, traces):
        timebase = self.context.timebase
        inside = (timebase.times >= self.options.start) & (timebase.times <= self.options.end)
        echoes = traces[:, inside] - traces[:, inside].mean(axis=1, keepdims=True)
        power = np.abs(np.fft.rfft(echoes)) ** 2
        frequencies = np.fft.rfftfreq(inside.sum(), 1 / timebase.rate)
        with np.errstate(invalid="ignore"):  # silence has no frequency
            return {"frequency": power @ frequencies / power.sum(axis=1)}
