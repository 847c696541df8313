"""Arrays in, images out: filters, gates and migrations. No I/O and no Qt."""

from ._arrays.firing import Pairs, PlaneWaves
from ._arrays.focuser import ArrayFocuser, migrate_frame
from ._gates.gate import Flag, Gate, TimeGain, check_gates
from ._gates.maps import GateMaps, apply_gates, gate_depths
from ._indications.search import Indication, color_levels, find_indications
from ._migration.focus import Focus
from ._migration.migrate import LiveMigration, Rows, check_focus, migrate
from ._model.depths import DepthScale
from ._model.materials import MATERIALS, Material, find_material, speed_from_thickness, water_speed
from ._model.nouns import Image, ImagingWarning, Layer, Medium, Probe, Reference, Surface, Timebase
from ._signal.echoes import reference_echo
from ._signal.filters import bandpass, correlate, envelope, estimate_band
from ._signal.gridding import LineOffset, LineOffsetEstimator, estimate_line_offset, grid_line
from ._signal.surface import find_surface
from ._waves.focus import CONDITIONS, WaveFocus
from ._waves.migration import ShotMigration, migrate_shots
from ._waves.model import Model, Shot
from ._waves.shapes import Circle, Polygon, Rectangle, Shape

__all__ = [
    "CONDITIONS",
    "MATERIALS",
    "ArrayFocuser",
    "Circle",
    "DepthScale",
    "Flag",
    "Focus",
    "Gate",
    "GateMaps",
    "Image",
    "ImagingWarning",
    "Indication",
    "Layer",
    "LineOffset",
    "LineOffsetEstimator",
    "LiveMigration",
    "Material",
    "Medium",
    "Model",
    "Pairs",
    "PlaneWaves",
    "Polygon",
    "Probe",
    "Rectangle",
    "Reference",
    "Rows",
    "Shape",
    "Shot",
    "ShotMigration",
    "Surface",
    "TimeGain",
    "Timebase",
    "WaveFocus",
    "apply_gates",
    "bandpass",
    "check_focus",
    "check_gates",
    "color_levels",
    "correlate",
    "envelope",
    "estimate_band",
    "estimate_line_offset",
    "find_indications",
    "find_material",
    "find_surface",
    "gate_depths",
    "grid_line",
    "migrate",
    "migrate_frame",
    "migrate_shots",
    "reference_echo",
    "speed_from_thickness",
    "water_speed",
]
