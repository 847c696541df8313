"""Rigs with a turntable, and the moves that the simulated axes really made."""

import contextlib
from typing import NamedTuple
from unittest import mock

from echotank.simulators._tank.axis import Axis

from .tank import lab, small

GRBL = {
    "model": "grbl",
    "address": "sim",
    "axes": {"x": "X", "y": "Y", "z": "Z", "theta": "A"},
    "simulator": {"firmware": "grblhal"},
}
GALIL = {
    "model": "galil",
    "address": "sim",
    "axes": {"x": "A", "y": "B", "z": "C", "theta": "D"},
    "options": {"step": dict.fromkeys("ABC", "1 um"), "counts_per_turn": {"D": 36000}},
}
ROUND = ["0 deg", "360 deg"]


def turning(axes=GRBL, limits=None, **scan):
    """The small set-up with a turntable. Each axis is at zero, unless ``scan`` says otherwise."""
    still = {"x": "0 mm", "y": "0 mm", "theta": "0 deg", "step": None}
    return small(rig={"axes": [axes], "limits": limits}, scan=still | scan)


class Move(NamedTuple):
    axis: str
    start: float
    end: float
    origin: float
    target: float
    z: float


@contextlib.contextmanager
def watched_lab(setup):
    """Gives a set-up that connects to a tank, and the list of the moves that are made in it."""
    moves, move = [], Axis.move

    def watched(axis, start, target, *more, **rest):
        origin, z = axis.motor(start), tank._axes["z"].motor(start)
        end = move(axis, start, target, *more, **rest)
        name = next((name for name, each in tank._axes.items() if each is axis), None)
        if abs(target - origin) > 1e-9:
            moves.append(Move(name, start, end, origin, target, z))
        return end

    with lab(setup) as (tank, _, connected), mock.patch.object(Axis, "move", watched):
        yield connected, moves
