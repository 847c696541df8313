"""What every driver is, whichever roles it plays."""

import threading
from abc import ABC, abstractmethod
from dataclasses import field
from typing import Any, ClassVar, Self

from .._errors import InstrumentError


def quantity(default: Any, unit: str) -> Any:
    """A field of `Options` that is written with a unit in a set-up, like "5 mm".

    Args:
        default: Its value when it is not given, in `unit`.
        unit: The SI unit in which the driver gets it, such as "m", "rad", "s", "Hz", "V" or "m/s".

    Returns:
        A dataclass field.
    """
    if isinstance(
        default, float
    ):  # to the digits that a set-up keeps, so that writing it out changes nothing
        default = float(f"{default:.15g}")
    return field(default=default, metadata={"unit": unit})


class Instrument(ABC):
    """A connected instrument, for use by one thread at a time.

    Building a driver connects and identifies the unit. As a context manager, it closes itself.

    Args:
        address: Where the unit is, as for `connect`, or a `Transport`.
        options: An instance of `Options`; None takes the defaults.

    Attributes:
        Options: A frozen dataclass of the driver's options. Quantities carry `metadata={"unit": ...}`.
        identity: What the unit says it is.
        limitations: What the connected model cannot do, each as a short sentence for its user.
        cancel: Set it, from any thread, and every wait raises `Cancelled` within about 50 ms. Stopping,
            switching off and closing still work. It may be replaced by an event that instruments share.
    """

    Options: ClassVar[type[Any]]
    identity: str
    limitations: tuple[str, ...] = ()
    cancel: threading.Event

    def __init__(self, address: Any = None, options: Any = None) -> None:
        self.cancel = threading.Event()

    @abstractmethod
    def close(self) -> None:
        """Leave the unit safe, restore what was changed and disconnect. A second call does nothing.

        Raises:
            InstrumentError: After disconnecting, if the unit does not confirm it. A connection that was
                already reported lost is not reported again.
        """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.close()
        except InstrumentError as failure:
            if error is None:
                raise
            error.add_note(f"Closing failed too: {failure}")
