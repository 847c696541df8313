"""Sound speeds: of water from its temperature, of common materials, and of a part from its thickness."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from .nouns import require_positive
from .spelling import near_names

# W. Marczak (1997), J. Acoust. Soc. Am. 102, 2776-2779: c = sum of k_i T^i, for 0 to 95 degrees Celsius.
_MARCZAK = (1.402385e3, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)


def water_speed(celsius: float) -> float:
    """The speed of sound in pure water at atmospheric pressure, in m/s.

    It is the fifth-order polynomial c = k0 + k1 T + ... + k5 T^5 of Marczak (1997).

    Args:
        celsius: The temperature T, in degrees Celsius.

    Raises:
        ValueError: The temperature is not from 0 to 95.

    Example:
        >>> from echotank.imaging import water_speed
        >>> round(water_speed(20), 1)
        1482.4
    """
    if not 0 <= celsius <= 95:
        raise ValueError(f"the water temperature must be from 0 to 95 degrees Celsius, not {celsius!r}")
    return sum(k * celsius**power for power, k in enumerate(_MARCZAK))


@dataclass(frozen=True)
class Material:
    """Typical values for a material.

    Attributes:
        name: Its key in `MATERIALS`.
        speed: Of longitudinal waves, in m/s.
        shear_speed: Of shear waves, in m/s; None in a liquid.
        density: In kg/m^3.
    """

    name: str
    speed: float
    shear_speed: float | None
    density: float


MATERIALS: Mapping[str, Material] = MappingProxyType(
    {
        material.name: material
        for material in (
            Material("acrylic", 2730.0, 1430.0, 1180.0),
            Material("alumina", 9850.0, 5900.0, 3660.0),
            Material("aluminium", 6320.0, 3130.0, 2700.0),
            Material("brass", 4430.0, 2110.0, 8500.0),
            Material("copper", 4660.0, 2260.0, 8900.0),
            Material("fused silica", 5930.0, 3750.0, 2200.0),
            Material("glycerine", 1920.0, None, 1260.0),
            Material("inconel", 5820.0, 3020.0, 8250.0),
            Material("lead", 2160.0, 700.0, 11400.0),
            Material("magnesium", 5740.0, 3080.0, 1740.0),
            Material("nickel", 5630.0, 2960.0, 8880.0),
            Material("nylon", 2620.0, 1070.0, 1110.0),
            Material("polystyrene", 2340.0, 1150.0, 1050.0),
            Material("stainless steel", 5740.0, 3100.0, 7910.0),
            Material("steel", 5890.0, 3240.0, 7850.0),
            Material("tin", 3320.0, 1670.0, 7300.0),
            Material("titanium", 6100.0, 3215.0, 4540.0),
            Material("tungsten", 5180.0, 2620.0, 19100.0),
            Material("water", round(water_speed(20), 1), None, 998.0),
            Material("zinc", 4170.0, 2410.0, 7100.0),
        )
    }
)
_ALIASES = {
    "aluminum": "aluminium",
    "carbon steel": "steel",
    "fused quartz": "fused silica",
    "glycerin": "glycerine",
    "glycerol": "glycerine",
    "mild steel": "steel",
    "perspex": "acrylic",
    "plexiglas": "acrylic",
    "plexiglass": "acrylic",
    "pmma": "acrylic",
}
_FORMS = {"aisi", "alloy", "bar", "block", "grade", "plate", "pure", "rolled", "sheet"}  # beside a material
_COMPOSITES = {"cfrp", "composite", "fiber", "fiberglass", "fibre", "fibreglass", "gfrp", "grp", "laminate"}


def find_material(name: str) -> Material:
    """Look a material up in `MATERIALS`.

    Args:
        name: Its name or a common alias, in any case.

    Raises:
        ValueError: It is unknown. The message suggests near names.
    """
    key = " ".join(name.casefold().replace("-", " ").replace("_", " ").split())
    material = MATERIALS.get(_ALIASES.get(key, key))
    if material is not None:
        return material
    raise ValueError(f"unknown material {name!r}; {_advice(key)}")


def _advice(key: str) -> str:
    words = key.split()
    if _COMPOSITES.intersection(words):
        return (
            "a composite's sound speed depends on its lay-up, so measure it on a known thickness and give "
            'it, like speed = "3000 m/s". Gates then hold; focusing takes it to be the same in all directions'
        )
    # "steel 4340" is a steel, but "tungsten carbide" is no tungsten.
    bare = " ".join(word for word in words if word not in _FORMS and not any(map(str.isdigit, word)))
    near = dict.fromkeys(repr(_ALIASES.get(each, each)) for each in near_names(bare, [*MATERIALS, *_ALIASES]))
    suggestions = " or ".join(near)
    hint = f"did you mean {suggestions}?" if near else f"known materials are {', '.join(MATERIALS)}."
    return f"{hint} For any other, give its sound speed"


def speed_from_thickness(thickness: float, first: ArrayLike, second: ArrayLike) -> float:
    """The sound speed c = 2 d / (t2 - t1) in a part of known thickness, in m/s.

    Args:
        thickness: d, in m.
        first, second: The times t1 and t2 of echoes one round trip apart, in s: the front and back wall, or
            two successive back walls. Of time maps the median difference is used, with NaNs left out.

    Raises:
        ValueError: No trace has both echoes, or the second does not come after the first.
    """
    require_positive("the thickness", thickness)
    delays = np.atleast_1d(np.asarray(second, np.float64) - np.asarray(first, np.float64))
    delays = delays[np.isfinite(delays)]
    delay = float(np.median(delays)) if delays.size else math.nan
    if math.isnan(delay):
        raise ValueError("no trace has both echoes; check the gates and their thresholds")
    if delay <= 0:
        raise ValueError(f"the second echo must come after the first, but the delay is {delay:g} s")
    return 2 * thickness / delay
