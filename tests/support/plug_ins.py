"""Methods as another package might write them, sound and broken."""

import sys
from typing import Annotated

import numpy as np

from echotank import imaging
from echotank.instrument import extend


class Unfocused(extend.LineMethod):
    """Each A-scan's envelope as if all were water, and the depth of its peak."""

    class Options(extend.Options):
        gain: Annotated[float, extend.Unit("dB", -40, 40)] = 0.0

    outputs = (extend.ENVELOPE, extend.Output("brightest", "m"))

    def __init__(self, context, options):
        super().__init__(context, options)
        self.z = (context.timebase.times - context.pulse_delay) * context.medium.speeds[0] / 2
        self.line = -1

    def update(self, traces):
        self.line += 1
        envelope = imaging.envelope(traces)[None] * 10 ** (self.options.gain / 20)
        yield extend.Patch("envelope", self.line, envelope)
        yield extend.Patch("brightest", self.line, self.z[envelope.argmax(axis=-1)])


class GivesUp(Unfocused):
    def update(self, traces):
        return super().update(traces) if self.line < 0 else [extend.Patch("envelope", 1, traces)]


class Uneven(Unfocused):
    def __init__(self, context, options):
        super().__init__(context, options)
        self.z = context.medium.depth(context.timebase.times)


class Level(extend.FrameMethod):
    def __init__(self, context, options):
        super().__init__(context, options)
        self.x = np.linspace(-2e-3, 2e-3, 5)
        self.z = np.linspace(1e-3, 9e-3, 9)

    def update(self, traces):
        return {"envelope": np.full((5, 9), np.abs(traces).max())}


class Peak(extend.Feature):
    outputs = (extend.Output("height", "V"),)

    def update(self, traces):
        heights = np.abs(traces).max(axis=1)
        traces[:] = 0  # which must harm nobody else
        return {"height": heights}


class Raises(Peak):
    def update(self, traces):
        return {"height": 1 / 0}


class Exits(Peak):
    def __init__(self, context, options):
        sys.exit("no licence")


class Misshapen(Peak):
    def update(self, traces):
        return {"height": traces}


class Misnamed(Peak):
    def update(self, traces):
        return {"width": traces[:, 0]}
