"""Drivers connected to simulators, all closed at the end of a test."""

import math
from contextlib import ExitStack, suppress

import numpy as np

from echotank.drivers import DigitizerSettings, InstrumentError, connect, driver
from echotank.simulators import Specimen, VirtualTank
from support.axes import OPTIONS

WINDOW = DigitizerSettings(delay=10e-6, duration=60e-6, rate=25e6, range=2.0)
QUICK = OPTIONS | {"dpr300": {"settle": 0.0}, "micropulse": {"reset_time": 0.0}}
QUICK["siglent"] = {"command_gap": 0.0}
QUICK["micropulse-array"] = QUICK["micropulse"]


class Bench(ExitStack):
    def tank(self, time_scale=math.inf, **options):
        return self.enter_context(VirtualTank(time_scale=time_scale, **options))

    def connect(self, model, address, record=None, **options):
        options = driver(model).Options(**QUICK.get(model, {}) | options)
        instrument = connect(model, getattr(address, "address", address), options, record=record)
        self.callback(self._close, instrument)
        return instrument

    @staticmethod
    def _close(instrument):
        with suppress(InstrumentError):
            instrument.close()


def height(codes, record):
    """The z at which an A-scan was taken, to about 1 mm, from when its front-wall echo starts."""
    size = np.abs(codes.astype(float))
    arrival = record.delay + np.argmax(size > size.max() / 3) / record.rate
    return Specimen().water_path - Specimen().water_speed * arrival / 2
