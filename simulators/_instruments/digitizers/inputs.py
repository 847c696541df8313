"""What is plugged into the inputs of a digitizer."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..._physics.bounds import require
from ..._physics.specimen import Signal
from ..._tank.state import Firing, Tank

Cables = Mapping[int, str] | Mapping[str, str]  # set-up files give the numbers as text


class Inputs:
    """`count` inputs, from 1. The echo is on `channel`, unless `cables` names the tank's signal on each."""

    def __init__(self, tank: Tank, count: int, channel: int, cables: Cables | None, trigger: str) -> None:
        require("channel", channel, least=1, most=count)
        self._tank = tank
        self.signals: dict[int, Signal] = (
            {int(channel): "echo"} if cables is None else _checked(tank, count, cables, trigger)
        )

    def volts(
        self,
        firing: Firing,
        start: float,
        interval: float,
        samples: int,
        averages: int,
        number: int,
    ) -> NDArray[np.float32]:
        """Those at the input `number`, shape (samples,). One with no cable is silent."""
        if number not in self.signals:
            return np.zeros(samples, np.float32)
        return self._tank._trace(firing.heard_by(self.signals[number]), start, interval, samples, averages)


def _checked(tank: Tank, count: int, cables: Cables, trigger: str) -> dict[int, Signal]:
    if not isinstance(cables, Mapping):
        raise ValueError('inputs must give the signal on each input, like { 1 = "echo" }')
    signals = {}
    for number, signal in cables.items():
        if str(number) not in map(str, range(1, count + 1)):
            raise ValueError(f"inputs: the simulator has no input {number}; it has 1 to {count}")
        if trigger == f"channel{number}":
            raise ValueError(f"inputs: input {number} has the pulser's sync on it")
        try:
            signals[int(number)] = tank._signal(signal)
        except ValueError as error:
            raise ValueError(f"inputs: {error}") from None
    return signals
