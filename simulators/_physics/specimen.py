"""What stands in the virtual tank: the part, and what is put round it. All SI."""

import math
from dataclasses import dataclass
from typing import Literal

from .bounds import require
from .flaws import FlatBottomHole, Flaw
from .probes import FacingReceiver, Hydrophone

Signal = Literal["echo", "through", "hydrophone"]


@dataclass(frozen=True, kw_only=True)
class Slab:
    """One flat layer of the part.

    Attributes:
        speed: Of sound, in m/s.
        thickness: In metres.
        density: In kg/m^3.
        attenuation: In dB per metre travelled, at `attenuation_frequency`. It is proportional to frequency.
        attenuation_frequency: In Hz.
        grain: The RMS backscatter, in percent of the echo of a perfect flat reflector at the same depth.

    Raises:
        ValueError: A value is out of range.
    """

    speed: float
    thickness: float
    density: float = 2700.0
    attenuation: float = 0.0
    attenuation_frequency: float = 2.25e6
    grain: float = 0.0

    def __post_init__(self) -> None:
        require("slab speed", self.speed, "m/s", least=100, most=20_000)
        require("slab thickness", self.thickness, "m", above=0, most=2)
        require("slab density", self.density, "kg/m^3", above=0)
        require("slab attenuation", self.attenuation, "dB/m", least=0)
        require("slab attenuation_frequency", self.attenuation_frequency, "Hz", above=0)
        require("slab grain", self.grain, least=0)


@dataclass(frozen=True, kw_only=True)
class ReflectorPlate:
    """An endless plate behind the part and parallel to it, for double through-transmission.

    Attributes:
        gap: Metres of water between the part's underside and the plate.
        slab: The plate itself; by default 20 mm of steel. It has no grain.

    Raises:
        ValueError: The gap is out of range, or the slab has grain.
    """

    gap: float = 0.01
    slab: Slab = Slab(speed=5900.0, thickness=0.02, density=7850.0)

    def __post_init__(self) -> None:
        require("reflector gap", self.gap, "m", above=0, most=2)
        if self.slab.grain:
            raise ValueError("grain in a reflector plate is not modelled; set it to 0")


_BLOCK = (Slab(speed=6320.0, thickness=0.04, attenuation=10.0, grain=0.1),)
_HOLES = (
    FlatBottomHole(x=0.012, y=0.010, depth=0.015, diameter=0.002),
    FlatBottomHole(x=0.028, y=0.014, depth=0.022, diameter=0.003),
    FlatBottomHole(x=0.018, y=0.028, depth=0.030, diameter=0.003),
)


@dataclass(frozen=True, kw_only=True)
class Specimen:
    """A layered part with water above and below; by default 40 mm of aluminium with three holes.

    Flaws and `extent` are measured on the part, and tilt and turn with it.

    Attributes:
        water_speed: In m/s.
        water_path: Metres from the probe's face to the top face, along its axis, with the axes at zero.
            If it is 0, an array rests on the part in contact, wherever z is.
        slabs: The layers, from the top down. With none, the tank holds only water.
        flaws: Holes, wires, inclusions and notches.
        tilt: The slope along x and y, in radians. If positive, the top face gets deeper towards +x and +y.
        extent: `((x_min, x_max), (y_min, y_max))` in metres; None is endless.
        turntable: The tank's (x, y), in metres, of the vertical line about which theta turns the part.
            A positive angle turns it from +x towards +y.
        reflector: A plate behind the part, which adds its echoes to the probe's.
        receiver: A probe behind the part, which gives the signal "through".
        hydrophone: It gives the signal "hydrophone".

    Raises:
        ValueError: A value is out of range, a flaw lies outside the part, or the plate hides the receiver.

    Example:
        >>> plate = Specimen(slabs=(Slab(speed=5900, thickness=0.01),), flaws=(), receiver=FacingReceiver())
        >>> plate.signals
        ('echo', 'through')
    """

    water_speed: float = 1480.0
    water_path: float = 0.03
    slabs: tuple[Slab, ...] = _BLOCK
    flaws: tuple[Flaw, ...] = _HOLES
    tilt: tuple[float, float] = (0.0, 0.0)
    extent: tuple[tuple[float, float], tuple[float, float]] | None = None
    turntable: tuple[float, float] = (0.0, 0.0)
    reflector: ReflectorPlate | None = None
    receiver: FacingReceiver | None = None
    hydrophone: Hydrophone | None = None

    def __post_init__(self) -> None:
        require("water_speed", self.water_speed, "m/s", least=500, most=3000)
        require("water_path", self.water_path, "m", least=0, most=2)
        if len(self.tilt) != 2:
            raise ValueError(f"tilt must be two angles, along x and along y, not {self.tilt!r}")
        for axis, angle in zip("xy", self.tilt, strict=True):
            require(f"tilt along {axis}", angle, "rad", least=-0.35, most=0.35)
        if not self.water_path and (any(self.tilt) or not self.slabs):
            raise ValueError("a water_path of 0 means contact, which needs a part with a slab and no tilt")
        if self.extent is not None and not (
            len(self.extent) == 2 and all(len(span) == 2 and span[0] < span[1] for span in self.extent)
        ):
            raise ValueError(f"extent must be ((x_min, x_max), (y_min, y_max)), not {self.extent!r}")
        for flaw in self.flaws:
            self._check_inside(flaw)
        if len(self.turntable) != 2 or not all(map(math.isfinite, self.turntable)):
            raise ValueError(f"turntable must be the finite (x, y) of its axis, not {self.turntable!r}")
        if self.receiver and self.reflector:
            raise ValueError("the reflector plate would hide the facing receiver; leave one of them out")

    @property
    def thickness(self) -> float:
        """Of all the slabs, in metres."""
        return sum(slab.thickness for slab in self.slabs)

    @property
    def signals(self) -> tuple[Signal, ...]:
        """What a digitizer's inputs can be wired to: "echo", and "through" or "hydrophone" if fitted."""
        fitted: dict[Signal, object] = {"echo": True, "through": self.receiver, "hydrophone": self.hydrophone}
        return tuple(signal for signal, there in fitted.items() if there)

    def _check_inside(self, flaw: Flaw) -> None:
        thickness = self.thickness
        if flaw.depth >= thickness or flaw.depth + getattr(flaw, "height", 0) > thickness + 1e-9:
            raise ValueError(
                f"{flaw} lies below the part, which is {thickness:g} m thick; change the flaws or the slabs"
            )
        if self.extent is None or flaw.depth < 0:
            return
        for axis, (low, high) in zip("xy", self.extent, strict=True):
            if axis != getattr(flaw, "along", None) and not low <= getattr(flaw, axis) <= high:
                raise ValueError(f"{flaw} lies outside the part, which spans {axis} = {low:g} to {high:g} m")
