"""The virtual tank, and the simulators that it can serve."""

import inspect
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.metadata import entry_points
from typing import Any, Literal, Self

from ._instruments.digitizers.infiniivision_segments import SegmentedInfiniiVision
from ._instruments.digitizers.lecroy import LeCroy
from ._instruments.digitizers.picoscope import PicoScope
from ._instruments.digitizers.rigol import Rigol
from ._instruments.digitizers.siglent import Siglent
from ._instruments.digitizers.tektronix import Tektronix
from ._instruments.micropulse.array import MicroPulseArray
from ._instruments.micropulse.conventional import MicroPulse
from ._instruments.motion.apt import Apt
from ._instruments.motion.esp import Esp300, Esp301
from ._instruments.motion.galil import Galil
from ._instruments.motion.grbl import Grbl
from ._instruments.motion.marlin import Marlin
from ._instruments.motion.vxm import Vxm
from ._instruments.pulsers.dpr300 import Dpr300
from ._physics.arrays.acoustics import ArrayAcoustics
from ._physics.bounds import require
from ._serving.ports import PtyPort, TcpPort
from ._serving.simulator import Simulator
from ._serving.timing import INSTANT, REALISTIC
from ._tank.state import Tank

_GROUP = "echotank.simulators"
_MODELS: dict[str, type[Simulator]] = {
    "dpr300": Dpr300,
    "esp300": Esp300,
    "esp301": Esp301,
    "galil": Galil,
    "grbl": Grbl,
    "infiniivision": SegmentedInfiniiVision,
    "marlin": Marlin,
    "lecroy": LeCroy,
    "micropulse": MicroPulse,
    "micropulse-array": MicroPulseArray,
    "picoscope": PicoScope,
    "rigol": Rigol,
    "siglent": Siglent,  # type: ignore[type-abstract]  # it only chooses between two simulators
    "tektronix": Tektronix,
    "thorlabs-apt": Apt,
    "vxm": Vxm,
}


def models() -> list[str]:
    """The models that have a simulator, with those that other packages add as entry points.

    Returns:
        Their names, sorted, for `VirtualTank.serve`.

    Example:
        >>> "grbl" in models()
        True
    """
    return sorted({*_MODELS, *entry_points(group=_GROUP).names})


def _simulator(model: str) -> type[Simulator]:
    if model in _MODELS:
        return _MODELS[model]
    for point in entry_points(group=_GROUP, name=model):
        try:
            found = point.load()
        except Exception as error:
            raise ValueError(f"the simulator {point.value} cannot be loaded: {error}") from error
        if not (isinstance(found, type) and issubclass(found, Simulator)):
            raise ValueError(f"{point.value} is neither a LineSimulator nor a LibrarySimulator")
        return found
    raise ValueError(f"there is no simulator for {model!r}; known models are {', '.join(models())}")


class VirtualTank(Tank):
    """A probe over a part, carried by axes x, y and z, which start at zero. Safe to use from any thread.

    The axis theta turns the part. On a `Block` the x axis carries a receiver, and the axis source a source.

    Args:
        specimen: The part, and what stands round it.
        transducer: The probe or the array. A `Block` has its own.
        time_scale: Simulated seconds per real second; `math.inf` is as fast as possible.
        seed: Fixes the grain, the noise and the random side of faults.
        travel: Where the two limit switches of an axis are, in metres, or radians for theta. By default they
            are at -110 and 310 mm, for z at -60 and 60 mm, and theta has none.
        backlash: The play of every linear axis in metres, or that of each axis in its own unit.
        realistic: Make the instruments as slow to reply, to transfer and to arm as real ones.

    Raises:
        ValueError: A value is out of range, or the specimen cannot be modelled under this probe.

    Example:
        >>> with VirtualTank() as tank:
        ...     axes = tank.serve("galil", wiring={"A": "x", "B": "theta"})
        ...     axes.address.endswith("::SOCKET"), tank.position()
        (True, {'x': 0.0, 'y': 0.0, 'z': 0.0, 'theta': 0.0})
    """

    def serve(
        self,
        model: str,
        *,
        transport: Literal["tcp", "pty"] = "tcp",
        port: int = 0,
        wiring: Mapping[str, str] | None = None,
        **options: Any,
    ) -> Simulator:
        """Start a simulator on a thread of its own.

        Args:
            model: One of `models()`.
            transport: A loopback "tcp" port, or a pseudo-terminal, "pty", which Windows lacks.
            port: The TCP port; 0 takes any that is free.
            wiring: The tank axis that each controller axis drives; by default the first three drive x, y and
                z. "theta" is the turntable, and any other name makes an axis that does not move the probe.
                A motor that counts the other way is wired with a minus sign, as in "-z".
            **options: Those of the model.

        Returns:
            The running simulator, whose `address` a driver connects to.

        Raises:
            ValueError: The model, an option or the wiring is unknown, or does not suit this tank.
            OSError: The port cannot be opened.
        """
        cls = _simulator(model)
        if transport not in ("tcp", "pty"):
            raise ValueError(f"transport must be 'tcp' or 'pty', not {transport!r}")
        require("port", port, least=0, most=65535)
        if isinstance(self._acoustics, ArrayAcoustics) and not (cls._AXES or cls is MicroPulseArray):
            raise ValueError(f"the {model} simulator needs a single probe; for an array use micropulse-array")
        options |= {"wiring": wiring} if wiring or cls._AXES else {}
        known = list(inspect.signature(cls).parameters)[1:]
        if unknown := options.keys() - known:
            raise ValueError(f"the {model} simulator has no option {min(unknown)}; it has {', '.join(known)}")
        with self._lock:
            simulator = cls(self, **options)
            if self._realistic:
                simulator._timing = REALISTIC.get(model, INSTANT)
            simulator._start(TcpPort(port) if transport == "tcp" else PtyPort())
            self._simulators.append(simulator)
        return simulator

    def close(self) -> None:
        """Stop every simulator."""
        with ExitStack() as stack:
            for simulator in reversed(self._simulators):
                stack.callback(simulator.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
