"""What the first release assumed where a set-up was silent. Its files lack these, so they never change."""

from collections.abc import Mapping
from typing import Any

from .units import parse_quantity

_FIRING = {"gain": "20 dB", "high_pass": "none", "low_pass": "none", "prf": "1 kHz"}
_TABLES: dict[str, dict[str, Any]] = {
    "rig.axes": {"homing": "switches"},
    "rig.pulser": {**_FIRING, "voltage": "200 V", "energy": 0, "damping": "50 ohm"},
    "rig.digitizer": {"range": "1 V", "averages": 1},
    "rig.array": {**_FIRING, "voltage": "100 V", "pulse_width": "0.1 us", "averages": 1, "first_channel": 1},
    "part": {"wave": "acoustic", "layers.grain": 0.0, "shapes.void": False},
    "firing": {"kind": "full-matrix"},
    "scan": {"pattern": "serpentine", "mode": "stepped", "trigger": "auto", "frames": 1},
    "data": {"x_start": "0 mm", "y_start": "0 mm", "serpentine": False, "offset": "0 V"},
    "gates": {"mode": "peak", "threshold": "0 V"},
    "time_gain": {"from_interface": False},
    "imaging": {"level": False, "reference": "none", "return_offset": "auto", "mute": "auto"},
    "simulation": {"time_scale": "max", "seed": 0, "tilt": ["0 deg", "0 deg"], "backlash": "0 mm"},
    "simulation.shapes": {"void": False},
    "simulation.faults": {"after": 0, "count": 1, "duration": "500 ms"},
}
DEFAULTS = {f"{name}.{key}": value for name, table in _TABLES.items() for key, value in table.items()}

# The speed in m/s, and the density in kg/m^3.
_MATERIALS: dict[str, tuple[float, float]] = {
    "acrylic": (2730, 1180),
    "alumina": (9850, 3660),
    "aluminium": (6320, 2700),
    "brass": (4430, 8500),
    "copper": (4660, 8900),
    "fused silica": (5930, 2200),
    "glycerine": (1920, 1260),
    "inconel": (5820, 8250),
    "lead": (2160, 11400),
    "magnesium": (5740, 1740),
    "nickel": (5630, 8880),
    "nylon": (2620, 1110),
    "polystyrene": (2340, 1050),
    "stainless steel": (5740, 7910),
    "steel": (5890, 7850),
    "tin": (3320, 7300),
    "titanium": (6100, 4540),
    "tungsten": (5180, 19100),
    "water": (1482.4, 998),
    "zinc": (4170, 7100),
}
_ALIASES = {
    **dict.fromkeys(("perspex", "plexiglas", "plexiglass", "pmma"), "acrylic"),
    **dict.fromkeys(("glycerin", "glycerol"), "glycerine"),
    **dict.fromkeys(("carbon steel", "mild steel"), "steel"),
    "aluminum": "aluminium",
    "fused quartz": "fused silica",
}
_WATER = (1.402385e3, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)  # by powers of deg C


def layer_numbers(layer: Mapping[str, Any]) -> dict[str, float | None]:
    """The speed and density that went with the table of a ``layer``, unless that gave its own."""
    name = str(layer.get("material", ""))
    key = " ".join(name.casefold().replace("-", " ").replace("_", " ").split())
    speed, density = _MATERIALS.get(_ALIASES.get(key, key), (None, None))
    if name.strip().lower() in ("", "water"):
        celsius = parse_quantity(layer.get("temperature", "20 degC"), "degC")
        speed = sum(k * celsius**power for power, k in enumerate(_WATER))
    return {"speed": speed, "density": density}
