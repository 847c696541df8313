"""What stands in the virtual tank: the part, its flaws, the probe and the pulser's settings. All SI."""

import math
from dataclasses import dataclass
from typing import Literal


def require(
    name: str,
    value: float,
    unit: str = "",
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
) -> None:
    """Raise a ValueError naming the value and what is allowed, unless it is finite and within the bounds."""
    if math.isfinite(value) and value > above and least <= value <= most:
        return
    bounds = {"above": above, "at least": least, "at most": most}
    allowed = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
    raise ValueError(f"{name} must be {f'{allowed} {unit}'.strip() if allowed else 'finite'}, not {value:g}")


@dataclass(frozen=True, kw_only=True)
class Slab:
    """One flat layer of the part.

    ``attenuation`` is in dB per metre travelled at ``attenuation_frequency``, and proportional to frequency.
    ``grain`` is the RMS backscatter, in percent of the echo of a perfect flat reflector at the same depth.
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
class SideDrilledHole:
    """A cylinder parallel to the faces, centred ``depth`` below the top one; a wire if that is negative.

    It runs along y and lies at ``x``, or with ``along="x"`` runs along x and lies at ``y``.
    """

    x: float = 0.0
    y: float = 0.0
    depth: float
    diameter: float
    along: Literal["x", "y"] = "y"

    def __post_init__(self) -> None:
        _check_hole("side-drilled hole", self)
        if self.along not in ("x", "y"):
            raise ValueError(f"a side-drilled hole runs along 'x' or 'y', not {self.along!r}")
        if getattr(self, self.along) != 0:
            across = "x" if self.along == "y" else "y"
            raise ValueError(f"a hole along {self.along} has no {self.along} position; give its {across}")
        if abs(self.depth) <= self.diameter / 2:
            raise ValueError(
                f"a side-drilled hole of diameter {self.diameter:g} m at depth {self.depth:g} m cuts the top "
                "face; its centre must lie more than one radius from it"
            )


@dataclass(frozen=True, kw_only=True)
class FlatBottomHole:
    """A disc parallel to the faces, ``depth`` below the top one. A wide one is a delamination."""

    x: float
    y: float
    depth: float
    diameter: float

    def __post_init__(self) -> None:
        _check_hole("flat-bottom hole", self)
        require("flat-bottom hole depth", self.depth, "m", above=0)


@dataclass(frozen=True, kw_only=True)
class Inclusion:
    """A small spherical void, centred ``depth`` below the top face. Only an array sees it."""

    x: float
    y: float
    depth: float
    diameter: float

    def __post_init__(self) -> None:
        _check_hole("inclusion", self)
        require("inclusion depth", self.depth, "m", above=self.diameter / 2)


@dataclass(frozen=True, kw_only=True)
class Notch:
    """A thin, flat, open crack whose top edge is centred at ``x``, ``y``, ``depth``. Only an array sees it.

    It reaches ``height`` further down, and is ``length`` long, or endless. Unturned it is upright and runs
    along y. ``angle`` swings its foot towards +x, and ``azimuth`` then turns it from x towards y.
    """

    x: float
    y: float = 0.0
    depth: float
    height: float
    length: float | None = None
    angle: float = 0.0
    azimuth: float = 0.0

    def __post_init__(self) -> None:
        for name in ("x", "y", "azimuth"):
            require(f"notch {name}", getattr(self, name))
        require("notch depth", self.depth, "m", above=0)
        require("notch height", self.height, "m", above=0, most=0.1)
        require("notch angle", self.angle, "rad", least=-1.4, most=1.4)
        if self.length is not None:
            require("notch length", self.length, "m", above=0, most=1)


Hole = SideDrilledHole | FlatBottomHole
Flaw = Hole | Inclusion | Notch


def _check_hole(kind: str, hole: Hole | Inclusion) -> None:
    for name in ("x", "y", "depth"):
        require(f"{kind} {name}", getattr(hole, name))
    require(f"{kind} diameter", hole.diameter, "m", above=0, most=0.1)


_BLOCK = (Slab(speed=6320.0, thickness=0.04, attenuation=10.0, grain=0.1),)
_HOLES = (
    FlatBottomHole(x=0.012, y=0.010, depth=0.015, diameter=0.002),
    FlatBottomHole(x=0.028, y=0.014, depth=0.022, diameter=0.003),
    FlatBottomHole(x=0.018, y=0.028, depth=0.030, diameter=0.003),
)


@dataclass(frozen=True, kw_only=True)
class Specimen:
    """A layered part with water above and below; by default 40 mm of aluminium with three holes.

    ``water_path`` runs from the probe face to the top face, along the probe axis, with the axes at zero.
    If it is 0, an array rests on the part in contact, wherever z is.
    ``tilt`` holds the slope angles along x and y; the top face gets deeper towards +x and +y if positive.
    Flaws and ``extent``, ``((x_min, x_max), (y_min, y_max))``, are measured on the part and tilt with it.
    """

    water_speed: float = 1480.0
    water_path: float = 0.03
    slabs: tuple[Slab, ...] = _BLOCK
    flaws: tuple[Flaw, ...] = _HOLES
    tilt: tuple[float, float] = (0.0, 0.0)
    extent: tuple[tuple[float, float], tuple[float, float]] | None = None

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

    def _check_inside(self, flaw: Flaw) -> None:
        thickness = sum(slab.thickness for slab in self.slabs)
        if flaw.depth >= thickness or flaw.depth + getattr(flaw, "height", 0) > thickness + 1e-9:
            raise ValueError(
                f"{flaw} lies below the part, which is {thickness:g} m thick; change the flaws or the slabs"
            )
        if self.extent is None or flaw.depth < 0:
            return
        for axis, (low, high) in zip("xy", self.extent, strict=True):
            if axis != getattr(flaw, "along", None) and not low <= getattr(flaw, axis) <= high:
                raise ValueError(f"{flaw} lies outside the part, which spans {axis} = {low:g} to {high:g} m")


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """The Gaussian pulse-echo response of any probe.

    ``bandwidth`` is the -6 dB width over ``frequency``. ``delay`` is the time from an echo's geometric
    arrival to the peak of its envelope; left out, it is just long enough for the pulse to be causal.
    ``face_reflection`` is the share of an echo's amplitude that the probe's face sends down again.
    """

    frequency: float = 2.25e6
    bandwidth: float = 0.67
    delay: float | None = None
    face_reflection: float = 0.3

    def __post_init__(self) -> None:
        require("probe frequency", self.frequency, "Hz", least=1e4, most=2e8)
        require("probe bandwidth", self.bandwidth, "(a fraction of the frequency)", least=0.1, most=1.5)
        require("probe face_reflection", self.face_reflection, least=0, most=1)
        if self.delay is not None:
            require("probe delay", self.delay, "s", least=0, most=1e-3)

    @property
    def spectral_width(self) -> float:
        """The standard deviation of the pulse's amplitude spectrum, in Hz."""
        return self.bandwidth * self.frequency / math.sqrt(8 * math.log(2))

    @property
    def pulse_delay(self) -> float:
        """``delay``, or 3.5 standard deviations of the envelope, which then starts from -53 dB."""
        return 3.5 / (2 * math.pi * self.spectral_width) if self.delay is None else self.delay


@dataclass(frozen=True, kw_only=True)
class Transducer(Pulse):
    """A flat circular probe. Its pulse has a `frequency`, `bandwidth`, `delay` and `face_reflection`."""

    diameter: float = 0.006

    def __post_init__(self) -> None:
        require("probe diameter", self.diameter, "m", least=1e-4, most=0.1)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class ArrayTransducer(Pulse):
    """A flat array of rectangular elements, with a pulse like a `Transducer`'s.

    ``elements`` holds the (x, y) of each centre, from the probe's position; element i is wired to channel
    i + 1. ``element_size`` is along x and y. The ``dead`` ones, counted from 0, neither send nor hear.
    """

    elements: tuple[tuple[float, float], ...]
    element_size: tuple[float, float]
    dead: tuple[int, ...] = ()
    frequency: float = 5e6

    def __post_init__(self) -> None:
        super().__post_init__()
        require("the number of elements", len(self.elements), least=1, most=1024)
        if not all(len(centre) == 2 and all(map(math.isfinite, centre)) for centre in self.elements):
            raise ValueError("probe elements must be the finite (x, y) of each element's centre")
        if not isinstance(self.element_size, tuple | list) or len(self.element_size) != 2:
            raise ValueError(
                f"probe element_size must be two sizes, along x and y, not {self.element_size!r}"
            )
        for size in self.element_size:
            require("probe element_size", size, "m", least=1e-6, most=0.05)
        for index in self.dead:
            if index not in range(len(self.elements)):
                raise ValueError(f"dead elements count from 0 to {len(self.elements) - 1}, unlike {index!r}")


@dataclass(frozen=True, kw_only=True)
class Excitation:
    """The settings of a spike pulser and its receiver: volts, energy step, ohms, dB and corners in Hz."""

    on: bool = True
    voltage: float = 200.0
    energy: int = 1
    damping: float = 100.0
    gain: float = 20.0
    high_pass: float | None = None
    low_pass: float | None = None

    def __post_init__(self) -> None:
        require("pulse voltage", self.voltage, "V", least=0)
        if self.energy not in range(4):
            raise ValueError(f"pulse energy must be 0, 1, 2 or 3, not {self.energy!r}")
        require("damping", self.damping, "ohm", above=0)
        require("gain", self.gain, "dB", least=-120, most=120)
        for name, corner in (("high_pass", self.high_pass), ("low_pass", self.low_pass)):
            if corner is not None:
                require(name, corner, "Hz (or None, for no filter)", above=0)
