"""What a set-up puts round the simulated part: a facing receiver, a hydrophone, a plate and a turntable."""

from dataclasses import replace
from typing import Any

from echotank import simulators

from .._setup import Setup
from .._setup.fields import Section
from .._setup.job import WATER, LayerSection


def listens_through(setup: Setup) -> bool:
    """Whether the pulser's receiver is switched to a second probe."""
    pulser = setup.rig.pulser if setup.rig else None
    return pulser is not None and vars(pulser.driver_options()).get("receiver") == "through"


def one_way_signal(setup: Setup) -> str:
    """The tank's signal that a one-way channel hears."""
    return "hydrophone" if setup.simulation.hydrophone else "through"


def has_receiver(setup: Setup) -> bool:
    """Whether a facing receiver is described, or something listens to one."""
    heard = one_way_signal(setup) == "through" and any(channel.one_way for channel in setup.channels)
    return setup.simulation.receiver is not None or heard or listens_through(setup)


def reaches_behind(setup: Setup) -> bool:
    """Whether anything stands behind the part."""
    chosen = setup.simulation
    placed_behind = chosen.hydrophone is not None and chosen.hydrophone.z is None
    return has_receiver(setup) or chosen.reflector is not None or placed_behind


def water_behind(setup: Setup) -> LayerSection | None:
    """The last layer, if it is the water between the part and what stands behind it."""
    if setup.part is None or len(setup.part.layers) < 3 or not reaches_behind(setup):
        return None
    first, last = setup.part.layers[0], setup.part.layers[-1]
    named = (last.material or "").strip().lower() == WATER or last.temperature is not None
    return last if named or last.sound_speed == first.sound_speed else None


def with_accessories(part: simulators.Specimen, setup: Setup) -> simulators.Specimen:
    """``part``, with all that the set-up puts round it."""
    chosen, water = setup.simulation, water_behind(setup)
    gap = float(water.thickness) if water and water.thickness else None
    fitted: dict[str, Any] = {"turntable": chosen.turntable or part.turntable}
    if has_receiver(setup):
        fitted["receiver"] = simulators.FacingReceiver(**{"gap": gap, **_given(chosen.receiver)})
    if chosen.hydrophone:
        z = gap and part.water_path + part.thickness + gap
        fitted["hydrophone"] = simulators.Hydrophone(**{"z": z, **_given(chosen.hydrophone)})
    if chosen.reflector:
        usual, given = simulators.ReflectorPlate(), _given(chosen.reflector)
        gap = given.pop("gap", gap or usual.gap)
        fitted["reflector"] = simulators.ReflectorPlate(gap=gap, slab=replace(usual.slab, **given))
    return replace(part, **fitted)


def _given(section: Section | None) -> dict[str, Any]:
    return {key: value for key, value in section or () if value is not None}
