"""From a simple device to its driver."""

import inspect

from .._errors import SettingError
from .._roles.instrument import Instrument
from .device import Device
from .digitizer import DigitizerDriver, SeveralInputsDriver, SimpleDigitizer
from .stage import SimpleStage, StageDriver

_MADE: dict[type[Device], type[Instrument]] = {}


def as_driver(device: type[Device]) -> type[Instrument]:
    """The driver that the toolkit makes of a simple device. An entry point gets this by itself.

    Args:
        device: A subclass of `SimpleStage` or `SimpleDigitizer`.

    Returns:
        A subclass of `Axes` or `Digitizer`, to be built as `cls(address, options)`.

    Raises:
        SettingError: `device` is neither, or lacks one of its methods.
    """
    if not issubclass(device, SimpleStage | SimpleDigitizer):
        raise SettingError("model", f"{device.__name__} is neither a SimpleStage nor a SimpleDigitizer")
    if inspect.isabstract(device):
        missing = ", ".join(sorted(device.__abstractmethods__))
        raise SettingError("model", f"{device.__name__} must define {missing}")
    base = StageDriver if issubclass(device, SimpleStage) else _digitizer_base(device)
    members = {"_DEVICE": device, "_NAME": device.__name__, "Options": device.Options}
    if device not in _MADE:
        _MADE[device] = type(device.__name__, (base,), members | {"__doc__": device.__doc__})
    return _MADE[device]


def _digitizer_base(device: type[SimpleDigitizer]) -> type[Instrument]:
    configures = device.configure_inputs is not SimpleDigitizer.configure_inputs
    reads = device.read_inputs is not SimpleDigitizer.read_inputs
    return SeveralInputsDriver if configures and reads else DigitizerDriver
