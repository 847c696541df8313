"""Depths as people are shown them: below the part's measured face, from what an image's parameters say."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._setup.processing import GateSection

INTERFACE = "interface"
FASTEST_LIQUID = 2000.0  # m/s

Parameters = Mapping[str, Any]
MapReader = Callable[[str, str], NDArray[Any]]  # from a gate's name and a kind of map


@dataclass(frozen=True)
class Face:
    """The front wall's echo is centred at ``time`` with the probe at ``x``, ``y``. Slopes are in s/m."""

    time: float
    x: float = 0.0
    y: float = 0.0
    slope_x: float = 0.0
    slope_y: float = 0.0

    def time_at(self, x: float | None, y: float | None) -> float:
        """A coordinate that is None is taken at the face's own."""
        along = 0.0 if x is None else self.slope_x * (x - self.x)
        across = 0.0 if y is None else self.slope_y * (y - self.y)
        return self.time + along + across


def face_of(parameters: Parameters) -> Face | None:
    return Face(**parameters["face"]) if parameters.get("face") else None


def medium_of(parameters: Parameters) -> imaging.Medium:
    return imaging.Medium(tuple(imaging.Layer(**layer) for layer in parameters["layers"]))


def depth_scale(parameters: Parameters, x: float | None = None, y: float | None = None) -> imaging.DepthScale:
    """The scale of an image at ``x`` and ``y``, or in the middle of the scan."""
    medium, face = medium_of(parameters), face_of(parameters)
    if parameters.get("levelled"):  # the face lies at one z all over
        x = y = None
    return imaging.DepthScale(
        medium,
        pulse_delay=parameters.get("pulse_delay", 0.0),
        face_time=None if face is None else face.time_at(x, y),
        contact="shots" in parameters and medium.layers[0].speed > FASTEST_LIQUID,
    )


def scale_through(parameters: Parameters, found: imaging.Indication) -> imaging.DepthScale:
    """The scale straight above an indication, where a bowed face may leave its plane."""
    scale = depth_scale(parameters, found.x, found.y)
    if scale.face_time is None or found.depth is None:
        return scale
    late = float(scale.time_at_z(found.z) - scale.time_at_depth(found.depth))
    return dataclasses.replace(scale, face_time=scale.face_time + late)


def _maps_only(parameters: Parameters) -> bool:
    return "unfocused" in parameters


def depth_origin(parameters: Parameters) -> str:
    """What depths count from, in words that follow "depth"."""
    if _maps_only(parameters):
        return "below the measured face" if len(parameters["layers"]) > 1 else "from the probe"
    if parameters.get("face"):
        return "below the measured face"
    if depth_scale(parameters).water_path:
        return "below the face as set up"
    return "from the probe"


def depth_range(parameters: Parameters, z: Sequence[float]) -> str:
    """A gate's range of ``z`` as depths, in words."""
    top, bottom = depth_scale(parameters).depth_at_z(np.array(z)) * 1e3
    return f"{top:z.1f} to {bottom:z.1f} mm"


def depth_map(
    parameters: Parameters, gates: Sequence[GateSection], name: str, read: MapReader
) -> NDArray[Any]:
    """The depth of the echoes in the gate ``name``, each below the face as its own A-scan has it.

    On a one-way channel it is the distance from the probe.
    """
    if name in parameters.get("one_way_gates", ()):
        return read(name, "depth")
    if _maps_only(parameters):
        return (
            depth_below_interface(gates, name, read) if len(parameters["layers"]) > 1 else read(name, "depth")
        )
    if not parameters.get("face"):
        return depth_scale(parameters).depth(read(name, "time"))
    return depth_below_interface(gates, name, read)


def depth_below_interface(gates: Sequence[GateSection], name: str, read: MapReader) -> NDArray[Any]:
    """Each thickness counts from the gate that it follows, so they add up from the face."""
    leaders = {gate.name: gate.follow for gate in gates}
    depth = read(name, "thickness")
    while (leader := leaders[name]) is not None and leader != INTERFACE:
        name = leader
        depth = depth + read(name, "thickness")
    return depth


def face_from_maps(parameters: Parameters, gates: Sequence[GateSection], read: MapReader) -> Face | None:
    """A level face, for an image that holds gate maps and a surface but no ``face``."""
    if not (gates and parameters.get("surface")):
        return None
    name = gates[0].name
    scale = imaging.DepthScale(medium_of(parameters))
    inside = scale.time_at_depth(depth_below_interface(gates, name, read)) - scale.time_at_depth(0.0)
    times = read(name, "time") - inside
    times = times[np.isfinite(times)]
    return Face(float(np.median(times))) if times.size else None


def with_depth(parameters: Parameters, found: imaging.Indication) -> imaging.Indication:
    depth = depth_scale(parameters, found.x, found.y).depth_at_z(found.z)
    return dataclasses.replace(found, depth=float(depth))
