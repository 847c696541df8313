"""What differs between the models of the Peak NDT MicroPulse (PNL 1088 issue 1.9, PNL 1267 issue 1.02)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

Corners = tuple[float, float]  # Hz

_WIDE = {(0.75e6, 12e6): 7, (0.8e6, 8e6): 9, (2.5e6, 18e6): 6, (3e6, 15e6): 10}


@dataclass(frozen=True)
class Model:
    """The defaults are those of the MicroPulse 6.

    Attributes:
        damping: Ohms, by the number that selects them.
        wide_filters: The numbers of a conventional channel's wide filters.
        element_samples: The longest record of one array element.
        acknowledges_stop: Whether it has `STX 1`, which discards what is buffered and says so.
        set_up: Commands that come before all other settings.
    """

    name: str
    highest_voltage: float = 300.0  # of a conventional channel
    voltage_step: float = 25.0
    widest_pulse: float = 1010e-9
    highest_prf: float = 55000.0
    damping: tuple[float, ...] = (733.0, 492.0, 228.0, 152.0, 104.0, 88.0, 66.0, 51.0)
    wide_filters: Mapping[Corners, int] = field(
        default_factory=lambda: _WIDE | {(3e6, 22e6): 11, (3e6, 25e6): 12}
    )
    element_samples: int = 8000
    acknowledges_stop: bool = True
    set_up: tuple[str, ...] = ("ECON 0 1 0 0",)

    def nearest_voltage(self, volts: float) -> float:
        """The step that is nearest."""
        return self.voltage_step * round(volts / self.voltage_step)


_SIX = Model("MicroPulse 6")
_FIVE = Model(
    "MicroPulse 5",
    voltage_step=50.0,
    widest_pulse=502e-9,
    highest_prf=20000.0,
    damping=(660.0, 458.0, 220.0, 149.0, 102.0, 82.0, 63.0, 51.0),
    wide_filters=_WIDE | {(3e6, 25e6): 11, (3e6, 30e6): 12},
    element_samples=3000,
    acknowledges_stop=False,
    set_up=(),  # it is not known to have the long error message
)
_BY_TYPE = {
    0: _FIVE,
    1: Model("LT1"),
    2: Model("LT2"),
    3: Model("LTPA", highest_voltage=200.0),
    4: Model("MPLT", highest_voltage=200.0),
    5: _SIX,
}


def model_of(kind: int) -> Model:
    """The model whose identity message has this type."""
    return _BY_TYPE.get(kind) or replace(_SIX, name=f"MicroPulse of type {kind}")
