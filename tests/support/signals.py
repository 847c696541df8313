"""Every pulser and digitizer, made ready in the same way, for tests of the roles."""

from dataclasses import replace

from echotank.drivers import Pulser, PulserSettings
from echotank.simulators import Excitation
from support.bench import WINDOW

SCOPES = ["infiniivision", "tektronix", "rigol", "siglent", "lecroy"]
DIGITIZERS = [*SCOPES, "micropulse"]
SEGMENTED = [model for model in DIGITIZERS if model != "rigol"]
PULSERS = ["dpr300", "micropulse"]  # those on a wire


def window(model, **changes):
    return replace(WINDOW, **({"range": 1.0} if model == "micropulse" else {}) | changes)


def set_gain(tank, digitizer, gain):
    """Fire with this gain: the digitizer's own pulser if it has one, and otherwise the tank's."""
    if isinstance(digitizer, Pulser):
        digitizer.configure(PulserSettings(gain=gain, prf=100))
        digitizer.set_enabled(True)
    else:
        tank.set_pulser(Excitation(gain=gain))


def firing(bench, tank, model, simulator=None, *, gain=20, **options):
    """A connected digitizer whose pulser is on."""
    digitizer = bench.connect(model, simulator or tank.serve(model), **options)
    set_gain(tank, digitizer, gain)
    return digitizer
