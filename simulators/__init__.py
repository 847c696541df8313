"""Wire-level instrument simulators around one virtual tank."""

from ._instruments.custom import LibrarySimulator, LineSimulator
from ._physics.electronics import Excitation
from ._physics.flaws import FlatBottomHole, Inclusion, Notch, SideDrilledHole
from ._physics.full_wave.block import Block, Region
from ._physics.full_wave.solver import FullWave
from ._physics.probes import ArrayTransducer, FacingReceiver, Hydrophone, Transducer
from ._physics.single_probe.acoustics import Acoustics
from ._physics.specimen import ReflectorPlate, Slab, Specimen
from ._serving.faults import Fault
from ._serving.simulator import Simulator
from ._virtual_tank import VirtualTank, models

__all__ = [
    "Acoustics",
    "ArrayTransducer",
    "Block",
    "Excitation",
    "FacingReceiver",
    "Fault",
    "FlatBottomHole",
    "FullWave",
    "Hydrophone",
    "Inclusion",
    "LibrarySimulator",
    "LineSimulator",
    "Notch",
    "ReflectorPlate",
    "Region",
    "SideDrilledHole",
    "Simulator",
    "Slab",
    "Specimen",
    "Transducer",
    "VirtualTank",
    "models",
]
