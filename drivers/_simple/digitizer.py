"""A digitizer of two methods, with the averaging and the checks done for it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._digitizers.record_window import check_settings, spanning
from .._errors import InstrumentError, ProtocolError, SettingError
from .._roles.digitizer import Digitizer, DigitizerSettings, Record, SeveralInputs
from .device import Device, DeviceDriver

_INT16 = np.iinfo(np.int16)


class SimpleDigitizer(Device, ABC):
    """A digitizer that is set up once, and then read firing by firing.

    The toolkit refuses impossible settings, and a record that misses the window. It checks every trace,
    averages without hiding saturation, and adds cancelling.

    Attributes:
        inputs: How many the unit has, if it defines `configure_inputs` and `read_inputs`. `open` may set it.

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

    inputs: int = 1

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

    def configure_inputs(self, settings: Mapping[int, DigitizerSettings]) -> Sequence[Record]:
        """Set up several inputs, in place of `configure`. A unit with one input leaves this out.

        Args:
            settings: What is wanted of each input, by its number from 1. They share `rate` and `averages`.

        Returns:
            What `read_inputs` will really give for each, in the order of `settings`.

        Raises:
            SettingError: The unit cannot do it.
        """
        raise SettingError("inputs", "the unit has only one")

    def read_inputs(self) -> Sequence[ArrayLike]:
        """As `read`, after `configure_inputs`.

        Returns:
            The codes of each input, in the order of its settings, all from one trigger.
        """
        return [self.read()]


class _Input:
    """One input, whose `single` records are averaged over so many `reads` into its `record`."""

    def __init__(self, single: Record, settings: DigitizerSettings) -> None:
        self.single = single
        self.reads = int(settings.averages) // single.averages
        # A mean is finer than one code, so it is given the bits that the unit leaves unused.
        self.finer = max(1, _INT16.max // max(map(abs, single.clip))) if self.reads > 1 else 1
        self.record = replace(
            single,
            scale=single.scale / self.finer,
            clip=(single.clip[0] * self.finer, single.clip[1] * self.finer),
            averages=int(settings.averages),
        )


class _Mean:
    """Averages the reads of one input, and keeps the saturation of any of them."""

    def __init__(self, source: _Input) -> None:
        self._source = source
        self._total = np.zeros(source.record.samples, np.int64)
        self._below = np.zeros(source.record.samples, np.bool_)
        self._above = np.zeros(source.record.samples, np.bool_)

    def add(self, codes: NDArray[np.int64]) -> None:
        lowest, highest = self._source.single.clip
        self._total += codes
        self._below |= codes <= lowest
        self._above |= codes >= highest

    def ascan(self) -> NDArray[np.int16]:
        mean = np.rint(self._total * (self._source.finer / self._source.reads))
        return np.select([self._below, self._above], self._source.record.clip, mean).astype(np.int16)


class DigitizerDriver(DeviceDriver, Digitizer):
    """The `Digitizer` of a `SimpleDigitizer`."""

    _device: SimpleDigitizer

    def _connect(self) -> None:
        self._plan: list[_Input] = []
        self._read_all: Callable[[], Sequence[ArrayLike]] = list
        self._open_device()

    def _resynchronise(self) -> None:
        self._drain()

    def configure(self, settings: DigitizerSettings) -> Record:
        check_settings(settings)
        self._plan = []
        single = self._call(lambda: self._device.configure(settings))
        self._plan = [self._input(single, settings)]
        self._read_all = lambda: [self._device.read()]
        return self.record()

    def _input(self, record: Record, settings: DigitizerSettings, prefix: str = "") -> _Input:
        """Check what the unit offers. `prefix` goes before the key of a setting that is one input's own."""
        if not (isinstance(record, Record) and _INT16.min <= record.clip[0] < record.clip[1] <= _INT16.max):
            raise InstrumentError(f"{self._NAME}: `configure` must return a Record of 16-bit codes: {record}")
        if not record.rate >= 0.999 * settings.rate:
            raise SettingError("rate", f"must be at most {record.rate:g} Hz, the rate of {self._NAME}")
        slack = 2 / record.rate
        end = record.delay + record.samples / record.rate
        covers = f"{self._NAME} records only from {record.delay:g} s to {end:g} s"
        if record.delay > settings.delay + slack:
            raise SettingError(f"{prefix}delay", f"is too short: {covers}")
        if end < settings.delay + settings.duration - slack:
            raise SettingError(f"{prefix}duration", f"is too long: {covers}")
        if record.averages < 1 or settings.averages % record.averages:
            raise SettingError("averages", f"must be a multiple of the {record.averages} that the unit takes")
        return _Input(record, settings)

    def _planned(self) -> list[_Input]:
        if not self._plan:
            raise InstrumentError(f"{self._NAME} is not set up; call configure first")
        return self._plan

    def record(self) -> Record:
        return self._planned()[0].record

    def acquire(self) -> NDArray[np.int16]:
        return self._acquire_all()[0]

    def _acquire_all(self) -> tuple[NDArray[np.int16], ...]:
        plan = self._planned()
        means = [_Mean(each) for each in plan]
        for _ in range(plan[0].reads):
            for mean, codes in zip(means, self._call(self._read), strict=True):
                mean.add(codes)
        return tuple(mean.ascan() for mean in means)

    def _read(self) -> list[NDArray[np.int64]]:
        traces = [np.asarray(codes) for codes in self._read_all()]
        if len(traces) != len(self._plan):
            raise ProtocolError(f"{self._NAME} gave {len(traces)} traces for {len(self._plan)} inputs")
        for codes, each in zip(traces, self._plan, strict=True):
            if codes.shape != (each.single.samples,):
                raise ProtocolError(
                    f"{self._NAME} gave the shape {codes.shape}, not {each.single.samples} samples"
                )
            if codes.dtype.kind not in "iu":
                raise InstrumentError(
                    f"{self._NAME}: `read` must return whole-number codes, not {codes.dtype}"
                )
        return [codes.astype(np.int64) for codes in traces]


class SeveralInputsDriver(DigitizerDriver, SeveralInputs):
    """The same for a `SimpleDigitizer` that defines `configure_inputs` and `read_inputs`."""

    def _connect(self) -> None:
        super()._connect()
        self.inputs = self._device.inputs

    def configure_inputs(self, settings: Mapping[int, DigitizerSettings]) -> tuple[Record, ...]:
        if not settings:
            raise SettingError("inputs", "must name at least one input")
        for source, wanted in settings.items():
            if not (isinstance(source, int) and 1 <= source <= self.inputs):
                message = f"{self._NAME} has no input {source}; it has 1 to {self.inputs}"
                raise SettingError(f"inputs[{source}]", message)
            check_settings(wanted)
        spanning(list(settings.values()))  # refuses rates or averages that differ
        self._plan = []
        singles = self._call(lambda: list(self._device.configure_inputs(settings)))
        if len(singles) != len(settings):
            raise InstrumentError(f"{self._NAME}: `configure_inputs` must return a Record for each input")
        plan = [
            self._input(single, wanted, f"inputs[{source}].")
            for single, (source, wanted) in zip(singles, settings.items(), strict=True)
        ]
        if len({each.reads for each in plan}) > 1:
            raise InstrumentError(f"{self._NAME}: all inputs must have the same `averages`")
        self._plan = plan
        self._read_all = self._device.read_inputs
        return self.records()

    def records(self) -> tuple[Record, ...]:
        return tuple(each.record for each in self._planned())

    def acquire_inputs(self) -> tuple[NDArray[np.int16], ...]:
        return self._acquire_all()
