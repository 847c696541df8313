"""The flaws that a simulated part can have. All SI."""

from dataclasses import dataclass
from typing import Literal

from .bounds import require


@dataclass(frozen=True, kw_only=True)
class SideDrilledHole:
    """A cylinder parallel to the faces, or a steel wire in the water.

    Attributes:
        x: Where one that runs along y lies, in metres on the part.
        y: Where one that runs along x lies.
        depth: Of its centre below the top face, in metres; negative for a wire.
        diameter: In metres.
        along: The axis along which it runs, without end.

    Raises:
        ValueError: It cuts the top face, has a position along its own length, or a value is out of range.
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
    """A disc parallel to the faces. A wide one is a delamination.

    Attributes:
        x: Of its centre, in metres on the part.
        y: Likewise.
        depth: Below the top face, in metres.
        diameter: In metres.

    Raises:
        ValueError: A value is out of range.
    """

    x: float
    y: float
    depth: float
    diameter: float

    def __post_init__(self) -> None:
        _check_hole("flat-bottom hole", self)
        require("flat-bottom hole depth", self.depth, "m", above=0)


@dataclass(frozen=True, kw_only=True)
class Inclusion:
    """A small spherical void. Only an array sees it.

    Attributes:
        x: Of its centre, in metres on the part.
        y: Likewise.
        depth: Of its centre below the top face, in metres.
        diameter: In metres.

    Raises:
        ValueError: A value is out of range.
    """

    x: float
    y: float
    depth: float
    diameter: float

    def __post_init__(self) -> None:
        _check_hole("inclusion", self)
        require("inclusion depth", self.depth, "m", above=self.diameter / 2)


@dataclass(frozen=True, kw_only=True)
class Notch:
    """A thin, flat, open crack. Unturned, it is upright and runs along y. Only an array sees it.

    Attributes:
        x: Of the middle of its top edge, in metres on the part.
        y: Likewise.
        depth: Of that edge below the top face, in metres.
        height: How much further down it reaches, in metres.
        length: In metres; None is endless.
        angle: Radians by which its foot is swung towards +x.
        azimuth: Radians by which it is then turned from x towards y.

    Raises:
        ValueError: A value is out of range.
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
