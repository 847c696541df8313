"""Everything that can go wrong with an instrument."""


class InstrumentError(Exception):
    """An instrument failed, or refused what it was asked."""


class SettingError(InstrumentError):
    """A setting or driver option is not allowed.

    Args:
        key: Its name, which is kept as an attribute.
        message: What is allowed, such as "must be from 0 to 60 dB, not 70".
    """

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.args[1]}"


class LimitError(InstrumentError):
    """A move was refused, because it would pass a limit. The arguments are kept as attributes.

    Args:
        axis: The controller's name for it.
        value: The target, in `unit`.
        limit: The end of the travel, in `unit`.
        unit: "m" or "rad".
    """

    def __init__(self, axis: str, value: float, limit: float, unit: str = "m") -> None:
        super().__init__(axis, value, limit, unit)
        self.axis, self.value, self.limit, self.unit = axis, value, limit, unit

    def __str__(self) -> str:
        return f"axis {self.axis}: {self.value:g} {self.unit} is past its limit of {self.limit:g} {self.unit}"


class NotHomedError(InstrumentError):
    """The axes do not know where they are."""


class InstrumentTimeout(InstrumentError):
    """A reply, a trigger or the end of a move did not come in time."""


class ProtocolError(InstrumentError):
    """An instrument sent something that its protocol does not allow."""


class Disconnected(InstrumentError):
    """The connection could not be opened, or was lost."""


class Cancelled(InstrumentError):
    """A wait ended because the instrument's `cancel` event was set."""
