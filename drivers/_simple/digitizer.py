"""A digitizer of two methods, with the averaging and the checks done for it."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._digitizers.record_window import check_settings
from .._errors import InstrumentError, ProtocolError, SettingError
from .._roles.digitizer import Digitizer, DigitizerSettings, Record
from .device import Device, DeviceDriver

_INT16 = np.iinfo(np.int16)


class SimpleDigitizer(Device, ABC):
    """A digitizer that is set up once, and then read firing by firing.

    The toolkit refuses impossible settings, and a record that misses the window. It checks every trace,
    averages without hiding saturation, and adds cancelling.

    Examples:
        >>> from echotank.drivers import DigitizerSettings, Record
        >>> from echotank.drivers.toolkit import SimpleDigitizer, as_driver
        >>> class Card(SimpleDigitizer):
        ...     def configure(self, settings):
        ...         return Record(
        ...             rate=1e6, delay=0, samples=3, scale=0.01, offset=0, clip=(-128, 127), averages=1
        ...         )
        ...     def read(self):
        ...         return [0, 50, -25]
        >>> with as_driver(Card)("anywhere") as card:
        ...     record = card.configure(DigitizerSettings(duration=3e-6, rate=1e6, averages=4))
        ...     (card.acquire() * record.scale).tolist()
        [0.0, 0.5, -0.25]
    """

    @abstractmethod
    def configure(self, settings: DigitizerSettings) -> Record:
        """Set the unit up.

        Args:
            settings: The window, rate and range that are wanted.

        Returns:
            What `read` will really give. Its `averages` is 1, unless the unit averages by itself. Its `clip`
            lies within -32768 to 32767.

        Raises:
            SettingError: The unit cannot do it.
        """

    @abstractmethod
    def read(self) -> ArrayLike:
        """Arm the unit, wait for a trigger with `wait_until`, and fetch the record.

        Returns:
            Whole-number codes, shape (samples,), from a trigger that came after this call began.
        """


class DigitizerDriver(DeviceDriver, Digitizer):
    """The `Digitizer` of a `SimpleDigitizer`."""

    _device: SimpleDigitizer

    def _connect(self) -> None:
        self._record: Record | None = None
        self._open_device()

    def _resynchronise(self) -> None:
        self._drain()

    def configure(self, settings: DigitizerSettings) -> Record:
        check_settings(settings)
        self._record = None
        self._single = single = self._call(lambda: self._device.configure(settings))
        self._check(single, settings)
        self._reads = int(settings.averages) // single.averages
        # A mean is finer than one code, so it is given the bits that the unit leaves unused.
        self._finer = max(1, _INT16.max // max(map(abs, single.clip))) if self._reads > 1 else 1
        self._record = replace(
            single,
            scale=single.scale / self._finer,
            clip=(single.clip[0] * self._finer, single.clip[1] * self._finer),
            averages=int(settings.averages),
        )
        return self._record

    def _check(self, record: Record, settings: DigitizerSettings) -> None:
        if not (isinstance(record, Record) and _INT16.min <= record.clip[0] < record.clip[1] <= _INT16.max):
            raise InstrumentError(f"{self._NAME}: `configure` must return a Record of 16-bit codes: {record}")
        if not record.rate >= 0.999 * settings.rate:
            raise SettingError("rate", f"must be at most {record.rate:g} Hz, the rate of {self._NAME}")
        slack = 2 / record.rate
        end = record.delay + record.samples / record.rate
        covers = f"{self._NAME} records only from {record.delay:g} s to {end:g} s"
        if record.delay > settings.delay + slack:
            raise SettingError("delay", f"is too short: {covers}")
        if end < settings.delay + settings.duration - slack:
            raise SettingError("duration", f"is too long: {covers}")
        if record.averages < 1 or settings.averages % record.averages:
            raise SettingError("averages", f"must be a multiple of the {record.averages} that the unit takes")

    def record(self) -> Record:
        if self._record is None:
            raise InstrumentError(f"{self._NAME} is not set up; call configure first")
        return self._record

    def acquire(self) -> NDArray[np.int16]:
        record = self.record()
        lowest, highest = self._single.clip
        total = np.zeros(record.samples, np.int64)
        below = np.zeros(record.samples, np.bool_)
        above = np.zeros(record.samples, np.bool_)
        for _ in range(self._reads):
            codes = self._call(self._read)
            total += codes
            below |= codes <= lowest
            above |= codes >= highest
        mean = np.rint(total * (self._finer / self._reads))
        return np.select([below, above], record.clip, mean).astype(np.int16)

    def _read(self) -> NDArray[np.int64]:
        codes = np.asarray(self._device.read())
        if codes.shape != (self._single.samples,):
            raise ProtocolError(
                f"{self._NAME} gave the shape {codes.shape}, not {self._single.samples} samples"
            )
        if codes.dtype.kind not in "iu":
            raise InstrumentError(f"{self._NAME}: `read` must return whole-number codes, not {codes.dtype}")
        return codes.astype(np.int64)
