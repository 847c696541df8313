"""From the name of a model to its driver."""

import os
from dataclasses import asdict
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ._errors import SettingError
from ._io.transcript import Recorder
from ._io.transport import Transport
from ._io.upgrades import UPGRADES
from ._io.wired import Wired
from ._roles.instrument import Instrument
from ._simple.adapting import as_driver
from ._simple.device import Device

_GROUP = "echotank.drivers"
_BUILT_IN = {
    "dpr300": "_pulsers.dpr300:Dpr300",
    "esp300": "_motion.esp:Esp300",
    "esp301": "_motion.esp:Esp301",
    "galil": "_motion.galil:Galil",
    "grbl": "_motion.grbl_sweeps:SweepingGrbl",
    "infiniivision": "_digitizers.infiniivision_segments:SegmentedInfiniiVision",
    "lecroy": "_digitizers.lecroy:LeCroy",
    "manual": "_pulsers.manual:Manual",
    "marlin": "_motion.marlin:Marlin",
    "micropulse": "_micropulse.single_probe:MicroPulse",
    "micropulse-array": "_micropulse.array:MicroPulseArray",
    "picoscope": "_digitizers.picoscope.driver:PicoScope",
    "rigol": "_digitizers.rigol:Rigol",
    "siglent": "_digitizers.siglent:Siglent",
    "tektronix": "_digitizers.tektronix:Tektronix",
    "thorlabs-apt": "_motion.apt:Apt",
    "vxm": "_motion.vxm:Vxm",
}


def models() -> list[str]:
    """The models that have a driver, with those that other packages add as entry points.

    Returns:
        Their names, sorted.
    """
    return sorted({*_BUILT_IN, *entry_points(group=_GROUP).names})


def driver(model: str) -> type[Instrument]:
    """The driver of a model, imported on first use.

    Args:
        model: One of `models()`.

    Returns:
        Its class, a subclass of each role that it plays.

    Raises:
        SettingError: There is no such driver, or it cannot be loaded.

    Examples:
        >>> from echotank import drivers
        >>> issubclass(drivers.driver("galil"), drivers.Axes)
        True
    """
    if model in _BUILT_IN:
        return EntryPoint(model, f"{__package__}.{_BUILT_IN[model]}", _GROUP).load()
    for point in entry_points(group=_GROUP, name=model):
        try:
            found = point.load()
        except Exception as error:
            raise SettingError("model", f"the driver {point.value} cannot be loaded: {error}") from error
        if isinstance(found, type) and issubclass(found, Device):
            return as_driver(found)
        if not (isinstance(found, type) and issubclass(found, Instrument)):
            raise SettingError("model", f"{point.value} is not a subclass of echotank.drivers.Instrument")
        return found
    raise SettingError("model", f"there is no driver for {model!r}; known models are {', '.join(models())}")


def connect(
    model: str, address: str | Transport, options: Any = None, *, record: str | os.PathLike[str] | None = None
) -> Any:
    """Connect to an instrument. Nothing moves or fires.

    Args:
        model: One of `models()`.
        address: A serial port, "socket://HOST:PORT", a VISA resource name or a `Transport`. The address
            "playback:FILE" puts a transcript in the instrument's place, given the same options and calls.
        options: An instance of the driver's `Options`; None takes the defaults.
        record: A new file, to which the traffic is written as a transcript.

    Returns:
        The driver. Close it, or use it in a `with` block.

    Raises:
        SettingError: The model, the address or `record` is not allowed.
        Disconnected: The address cannot be opened.

    Examples:
        >>> import math
        >>> from echotank import drivers, simulators
        >>> with simulators.VirtualTank(time_scale=math.inf) as tank:
        ...     with drivers.connect("esp301", tank.serve("esp301").address) as axes:
        ...         axes.home()
        ...         axes.move_to({"1": 0.025}, speed=0.05)
        {'1': 0.025, '2': 0.0, '3': 0.0}
    """
    cls = driver(model)
    options = cls.Options() if options is None else options
    if record is None:
        return cls(address, options)
    if not (issubclass(cls, Wired) and cls._records()):
        raise SettingError("record", f"the {model} driver has no wire traffic that can be recorded")
    revision = len(UPGRADES.get(model, ()))
    header = {"model": model, "revision": revision, "address": str(address), "options": asdict(options)}
    try:
        recorder = Recorder(lambda: cls._open(address, options), record, header)
    except OSError as error:
        raise SettingError("record", f"must name a new file that can be written: {error}") from error
    return cls(recorder, options)
