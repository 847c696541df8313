"""A made-up digitizer card with a C library in the manner of a PicoScope's, and its simulator."""

from ctypes import byref, c_double, c_int16, c_int32, c_uint32

import numpy as np

from echotank.drivers import Record
from echotank.drivers.toolkit import Function, Library, Pointer, SimpleDigitizer
from echotank.simulators import LibrarySimulator

FULL = 2047
BUFFER = Pointer(c_int16, lambda handle, buffer, length: length, kept=lambda handle, *_: handle)


class Card(SimpleDigitizer):
    connection = Library(
        names=["madeupcard"],
        advice="install the Card SDK",
        functions={
            "cardOpen": Function(c_uint32, [Pointer(c_int16)]),
            "cardSet": Function(c_uint32, [c_int16, c_double, c_double, c_double]),
            "cardSetBuffer": Function(c_uint32, [c_int16, BUFFER, c_int32]),
            "cardFetch": Function(c_uint32, [c_int16], fills=lambda handle: [handle]),
        },
    )

    def open(self):
        self.handle = c_int16()
        self.library.cardOpen(byref(self.handle))
        self.identity = f"card {self.handle.value}"

    def configure(self, settings):
        self.buffer = np.zeros(round(settings.duration * settings.rate), np.int16)
        self.library.cardSet(self.handle, settings.delay, settings.rate, settings.range)
        self.library.cardSetBuffer(self.handle, self.buffer.ctypes.data, self.buffer.size)
        coding = {"scale": settings.range / FULL, "offset": 0.0, "clip": (-FULL, FULL)}
        return Record(
            rate=settings.rate, delay=settings.delay, samples=self.buffer.size, averages=1, **coding
        )

    def read(self):
        self.wait_until(lambda: self.library.cardFetch(self.handle) == 0, "a trigger")
        return self.buffer


class SimulatedCard(LibrarySimulator):
    def cardOpen(self, handle):
        np.frombuffer(handle, np.int16)[0] = 7
        return 0

    def cardSet(self, handle, delay, rate, volts):
        self.delay, self.rate, self.volts = delay, rate, volts
        return 0

    def cardSetBuffer(self, handle, buffer, length):
        self.buffer = np.frombuffer(buffer, np.int16)
        return 0

    def cardFetch(self, handle):
        volts = self.trace(self.delay, self.rate, self.buffer.size)
        if volts is None:
            return 1
        self.buffer[:] = np.rint(volts / self.volts * FULL).clip(-FULL, FULL)
        return 0
