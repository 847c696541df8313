"""The inputs of a digitizer that a set-up's channels are recorded on."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from echotank import drivers

from .._setup import Setup, setup_error
from .._setup.channels import OWN_SETTINGS


class Inputs:
    """Records the channels of ``setup``, in their order. A lone one needs no capability of the digitizer.

    Attributes:
        wanted: The settings of each channel.
    """

    def __init__(self, digitizer: drivers.Digitizer, setup: Setup) -> None:
        assert setup.rig and setup.rig.digitizer
        shared = setup.rig.digitizer.settings()
        self.digitizer = digitizer
        self.wanted = [channel.settings(shared) for channel in setup.channels] or [shared]
        self._setup = setup
        self._model = setup.rig.digitizer.model
        self._numbers = [channel.input for channel in setup.channels if channel.input is not None]
        self._several = digitizer if self._numbers and isinstance(digitizer, drivers.SeveralInputs) else None

    def configure(self) -> tuple[drivers.Record, ...]:
        """Raises SetupError for what one channel asks, and the driver's own error for anything else."""
        with self._blaming_channels():
            if self._several is not None:
                return self._several.configure_inputs(dict(zip(self._numbers, self.wanted, strict=True)))
            lone = f"the {self._model} driver records one input"
            if len(self.wanted) > 1:
                raise setup_error(self._setup, "channels", f"{lone}; keep one channel")
            if self._numbers not in ([], [1]):
                remedy = "leave this out, and choose any connector in rig.digitizer.options"
                raise setup_error(self._setup, "channels[1].input", f"{lone}; {remedy}")
            return (self.digitizer.configure(self.wanted[0]),)

    def records(self) -> tuple[drivers.Record, ...]:
        """What the digitizer says now."""
        return (self.digitizer.record(),) if self._several is None else self._several.records()

    def acquire(self) -> Sequence[NDArray[np.int16]]:
        """An A-scan (samples,) of each channel, from the same firings."""
        return (self.digitizer.acquire(),) if self._several is None else self._several.acquire_inputs()

    def remark(self, remarks: Iterable[str]) -> str:
        """One remark from one on each channel, which names them if there are several."""
        if len(self.wanted) == 1:
            return "".join(remarks)
        named = zip(self._setup.channels, remarks, strict=True)
        return "; ".join(f"{channel.name}: {remark}" for channel, remark in named)

    @contextmanager
    def _blaming_channels(self) -> Iterator[None]:
        try:
            yield
        except drivers.SettingError as error:
            message = str(error).removeprefix(f"{error.key}: ")
            if key := self._channel_key(error.key):
                raise setup_error(self._setup, key, message) from error
            if len({(each.delay, each.duration) for each in self.wanted}) > 1 and error.key != "averages":
                message += ". One record spans the windows of all the channels"
            shared = error.key.rpartition(".")[2] if error.key.startswith("inputs[") else error.key
            raise drivers.SettingError(shared, message) from error

    def _channel_key(self, key: str) -> str | None:
        """The key in [[channels]] that a driver's complaint about ``key`` is about, if it is one of those."""
        channels = self._setup.channels
        for number, channel in enumerate(channels, 1):
            source = f"inputs[{channel.input}]"
            if key == source:
                return f"channels[{number}].input"
            setting = key.removeprefix(f"{source}.")
            is_own = setting in OWN_SETTINGS and dict(channel)[setting] is not None
            if is_own and (setting != key or len(channels) == 1):
                return f"channels[{number}].{setting}"
        return None
