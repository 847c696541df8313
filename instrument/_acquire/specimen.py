"""The part and the probe that a set-up puts into the virtual tank."""

from typing import Any

import numpy as np

from echotank import simulators

from .._setup import Setup, setup_error
from .._setup.job import LayerSection, PartSection
from .._setup.shapes import ShapeSection
from .._setup.simulation import FlawSection
from .accessories import water_behind, with_accessories

_ENDLESS = 1.0  # metres that stand for a last layer of no given thickness
_WHOLE = (-100.0, 100.0)


def specimen(setup: Setup) -> simulators.Specimen | simulators.Block:
    """Layers with flaws, or for a rig with a source axis, a block in which the wave equation is solved."""
    if setup.part is None:
        empty = setup.simulation.hydrophone is not None
        return with_accessories(
            simulators.Specimen(slabs=(), flaws=()) if empty else simulators.Specimen(), setup
        )
    if setup.rig and "source" in setup.rig.axis_names():
        return _block(setup, setup.part)
    chosen, (water, *solids) = setup.simulation, setup.part.layers
    path = chosen.water_path or water.thickness
    if water_behind(setup):
        solids.pop()
    if path is None and chosen.hydrophone:
        path = chosen.hydrophone.z
    if setup.probe.probe().elements and not solids:  # an array on one material is in contact with it
        water, path, solids = LayerSection(material="water"), 0.0, [water]
    if not isinstance(path, float):
        raise setup_error(setup, "simulation.water_path", "is missing, and [part] does not give it either")
    part = simulators.Specimen(
        water_speed=water.sound_speed,
        water_path=path,
        slabs=tuple(_slab(layer, transducer(setup).frequency) for layer in solids),
        flaws=tuple(_flaw(flaw) for flaw in chosen.flaws),
        tilt=chosen.tilt,
        extent=(chosen.x or _WHOLE, chosen.y or _WHOLE) if chosen.x or chosen.y else None,
    )
    return with_accessories(part, setup)


def transducer(setup: Setup) -> simulators.Transducer | simulators.ArrayTransducer:
    probe, usual = setup.probe, simulators.Transducer()
    frequency = probe.frequency or usual.frequency
    pulse: dict[str, Any] = {
        "frequency": frequency,
        "bandwidth": probe.bandwidth / frequency if probe.bandwidth else usual.bandwidth,
        "delay": _pulse_delay(setup),
    }
    if not (array := probe.probe()).elements:
        return simulators.Transducer(diameter=probe.diameter or usual.diameter, **pulse)
    pitch = probe.pitch[0] if probe.pitch else np.ptp(array.elements) / np.sqrt(len(array.elements)) / 2
    size = probe.element_size or (0.9 * pitch, 0.9 * pitch)
    return simulators.ArrayTransducer(elements=array.elements, element_size=size, dead=array.dead, **pulse)


def _pulse_delay(setup: Setup) -> float | None:
    return setup.probe.delay if setup.simulation.pulse_delay is None else setup.simulation.pulse_delay


def _slab(layer: LayerSection, frequency: float) -> simulators.Slab:
    return simulators.Slab(
        speed=layer.sound_speed,
        thickness=float(layer.thickness or _ENDLESS),
        density=layer.known_density or simulators.Slab.density,
        attenuation=layer.attenuation or 0.0,
        attenuation_frequency=frequency,
        grain=layer.grain,
    )


def _flaw(flaw: FlawSection) -> Any:
    given = {key: value for key, value in flaw if value is not None and key != "kind"}
    if flaw.kind == "side-drilled":
        return simulators.SideDrilledHole(**given, along="x" if flaw.x is None else "y")
    kinds = {
        "flat-bottom": simulators.FlatBottomHole,
        "inclusion": simulators.Inclusion,
        "notch": simulators.Notch,
    }
    return kinds[flaw.kind](**given)


def _block(setup: Setup, part: PartSection) -> simulators.Block:
    extent, medium, chosen = setup.simulation.x or part.x, part.medium(), setup.simulation
    if extent is None or part.layers[-1].thickness is None or setup.probe.frequency is None:
        needs = "part.x, a thickness for every layer, and probe.frequency"
        raise setup_error(setup, "simulation", f"a simulated pitch-catch scan needs {needs}")
    bottom, densities = float(medium.tops[-1] + (medium.layers[-1].thickness or 0)), part.densities()
    lower = [
        simulators.Region(_box(_WHOLE, (top, 2 * bottom)), layer.speed, density)
        for top, layer, density in list(zip(medium.tops, medium.layers, densities, strict=True))[1:]
    ]
    return simulators.Block(
        extent=extent,
        thickness=bottom,
        speed=medium.layers[0].speed,
        density=densities[0] or simulators.Block.density,
        regions=(*lower, *(_region(shape) for shape in (*part.shapes, *chosen.shapes))),
        wave=part.wave,
        free=part.free if chosen.free is None else chosen.free,
        frequency=setup.probe.frequency,
        delay=_pulse_delay(setup) or 0.0,
    )


def _box(x: tuple[float, float], z: tuple[float, float]) -> tuple[tuple[float, float], ...]:
    return (x[0], z[0]), (x[1], z[0]), (x[1], z[1]), (x[0], z[1])


def _region(shape: ShapeSection) -> simulators.Region:
    geometry = shape.geometry()
    if shape.kind == "circle":
        return simulators.Region.circle(**geometry, speed=shape.speed, density=shape.density)
    return simulators.Region(shape.corners or _box(**geometry), shape.speed, shape.density)
