"""Fixtures that pytest offers wherever echotank is installed. Nothing heavy loads until one is used."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from echotank.simulators import VirtualTank

    from ._acquire.simulation import SimulatedRig
    from ._setup import Setup


@pytest.fixture
def virtual_tank() -> Iterator["VirtualTank"]:
    """An echotank VirtualTank with the default block, in fast time. ``serve(model)`` adds an instrument."""
    from echotank.simulators import VirtualTank

    with VirtualTank(time_scale=math.inf) as tank:
        yield tank


@pytest.fixture
def simulated_rig() -> Iterator[Callable[["Setup | str | os.PathLike[str]"], "SimulatedRig"]]:
    """A function from an echotank set-up to a running simulation of its whole rig, closed after the test."""
    from ._acquire.simulation import simulate

    with ExitStack() as stack:
        yield lambda setup: stack.enter_context(simulate(setup))
