"""What every driver is, whichever roles it plays."""

import threading
from abc import ABC, abstractmethod
from dataclasses import field
from typing import Any, ClassVar, Self

from .._errors import InstrumentError


def quantity(default: Any, unit: str) -> Any:
    """A dataclass field that holds a value in the SI `unit`."""
    return field(default=default, metadata={"unit": unit})


class Instrument(ABC):
    """A connected instrument, for use by one thread at a time.

    A driver is built as `cls(address_or_transport, options)`, which connects and identifies the unit.

    Attributes:
        Options: A frozen dataclass of the driver's options. Quantities carry `metadata={"unit": ...}`.
        identity: What the unit says it is.
        cancel: Set it, from any thread, and every wait raises `Cancelled` within about 50 ms. Stopping,
            switching off and closing still work. It may be replaced by an event that instruments share.
    """

    Options: ClassVar[type[Any]]
    identity: str
    cancel: threading.Event

    def __init__(self, address: Any = None, options: Any = None) -> None:
        self.cancel = threading.Event()

    @abstractmethod
    def close(self) -> None:
        """Leave the unit safe, restore what was changed and disconnect. A second call does nothing.

        Raises `InstrumentError`, after disconnecting, if the unit does not confirm it; a connection that was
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
