"""The JSON set-up of an Evident .nde file, as the tables of ours."""

from typing import Any

import numpy as np

from echotank import imaging

from ..._setup.probe import MOST_ELEMENTS, probe_table
from ..._setup.units import format_quantity, parse_quantity
from ..foreign import angled_wedge, part_table, stated

Json = dict[str, Any]
_LEAST_DELAY = 1e-9
_USUAL_EXCESS = (-0.05e-6, 2e-6)  # of a calibrated wedge delay over the time that sound spends in the wedge


def by_id(entries: list[Json] | None, wanted: object) -> Json:
    """The entry with the id ``wanted``, or an empty one."""
    return next((entry for entry in entries or () if entry.get("id") == wanted), {})


def wedge_of(setup: Json, probe: Json) -> Json:
    return by_id(setup.get("wedges"), probe.get("wedgeAssociation", {}).get("wedgeId"))


def single_probe(probe: Json) -> Json:
    shape = probe.get("conventionalRound") or probe.get("conventionalRectangular") or {}
    size = shape.get("diameter") or min(shape.get("length", 0), shape.get("width", 0))
    return probe_table(imaging.Probe(stated(size, 1e-6), stated(shape.get("centralFrequency", 0), 1e3)))


def array_probe(probe: Json) -> tuple[Json, dict[int, int]]:
    """The array with its primary axis along x and its middle at 0, and the index of each element's id."""
    array = probe["phasedArrayLinear"]
    axes = [array["primaryAxis"], array["secondaryAxis"]]
    counts = np.array([int(axis["elementQuantity"]) for axis in axes], np.float64)
    sizes = [float(axis["elementLength"]) for axis in axes]
    pitch = np.add(sizes, [axis["elementGap"] for axis in axes])
    elements = sorted(array["elements"], key=lambda element: element["id"])
    if not 1 <= len(elements) <= MOST_ELEMENTS:
        raise ValueError(f"has {len(elements):,} elements; allowed: 1 to {MOST_ELEMENTS}")
    places = [
        (element.get("primaryIndex", number % counts[0]), element.get("secondaryIndex", number // counts[0]))
        for number, element in enumerate(elements)
    ]
    found = imaging.Probe(
        frequency=stated(array["centralFrequency"], 1e3),
        elements=tuple(map(tuple, (np.array(places) - (counts - 1) / 2) * pitch)),
        element_size=(sizes[0], sizes[1]) if min(sizes) >= 1e-6 else None,
        dead=tuple(number for number, element in enumerate(elements) if not element.get("enabled", True)),
    )
    return probe_table(found), {element["id"]: number for number, element in enumerate(elements)}


def _specimen(setup: Json, probe: Json) -> tuple[str, Json]:
    """The kind of the specimen's geometry, and its description."""
    specimens = setup.get("specimens") or [{}]
    wanted = wedge_of(setup, probe).get("positioning", {}).get("specimenId")
    specimen = by_id(specimens, wanted) or specimens[0]
    kinds = ("plateGeometry", "pipeGeometry", "barGeometry")
    return next(((kind, specimen[kind]) for kind in kinds if kind in specimen), ("", {}))


def _speeds(shape: Json) -> tuple[float, float]:
    """The longitudinal and the shear speed, or 0."""
    longitudinal, shear = (
        shape.get("material", {}).get(wave, {}).get("nominalVelocity", 0)
        for wave in ("longitudinalWave", "transversalVerticalWave")
    )
    return longitudinal, shear


def unkept(setup: Json, group: Json) -> list[str]:
    """What the file says of the test that our set-up has no place for."""
    longitudinal, shear = _speeds(_specimen(setup, (setup.get("probes") or [{}])[0])[1])
    processes = [each.get("ultrasonicConventional", each) for each in group.get("processes", ())]
    present = {
        f"the part's shear speed of {shear:g} m/s": shear and longitudinal,
        "the weld's geometry": any("weldGeometry" in each for each in setup.get("specimens") or ()),
        "the instrument's gain, filters and gates": any(
            "gain" in each or "gates" in each for each in processes
        ),
        "the models of the probe and the wedge": any("model" in each for each in setup.get("probes") or ()),
    }
    return [what for what, found in present.items() if found]


def delay_beyond_wedge(wedge_delay: float, first_sample: float, part: Json, notes: list[str]) -> Json:
    """The ``[probe]`` delay that puts the part's face at ``wedge_delay``, where the instrument has it."""
    lead = (
        f"the file has a wedge delay of {wedge_delay * 1e6:g} us, and its first sample lies "
        f"{first_sample * 1e6:g} us after the pulse"
    )
    if not part:
        notes.append(f"{lead}; the layers that you give must include the wedge")
        return {}
    above = part["layers"][:-1]
    inside = sum(2 * parse_quantity(n["thickness"], "m") / parse_quantity(n["speed"], "m/s") for n in above)
    excess = wedge_delay - inside
    if not _USUAL_EXCESS[0] <= excess <= _USUAL_EXCESS[1]:
        outcome = "the rest is taken as [probe] delay" if excess > 0 else "check the first layer's thickness"
        notes.append(f"{lead}, but its wedge or water accounts for {inside * 1e6:.3g} us; {outcome}")
    return {"delay": format_quantity(excess, "s", 9)} if excess > _LEAST_DELAY else {}


def part(setup: Json, probe: Json, speed: float | None, notes: list[str]) -> Json:
    """The wedge or water over the specimen. ``speed`` is that of the process, where it has one."""
    wedge = wedge_of(setup, probe)
    kind, shape = _specimen(setup, probe)
    if kind in ("pipeGeometry", "barGeometry"):
        notes.append("the specimen is a pipe or a bar, and is imaged as if it were flat")
    longitudinal, shear = _speeds(shape)
    if shear and not (speed or longitudinal):
        notes.append("the file gives only a shear speed, so that is used")
    body = wedge.get("fluidColumn") or wedge.get("angleBeamWedge") or {}
    seat = by_id(body.get("mountingLocations"), probe.get("wedgeAssociation", {}).get("mountingLocationId"))
    if (angle := max(abs(seat.get("wedgeAngle", 0)), abs(seat.get("roofAngle", 0)))) > 0.05:
        notes.append(angled_wedge(angle, body.get("longitudinalVelocity", 0), speed or longitudinal or shear))
        return {}
    height = body.get("nominalHeight") or seat.get("tertiaryOffset", 0)
    if seat.get("tertiaryOffset", 0) not in (0, height):
        notes.append("the water path is taken as the nominal height, without the probe's tertiary offset")
    above = [(body["longitudinalVelocity"], height)] if height >= 1e-6 else []
    return part_table(*above, (speed or longitudinal or shear, shape.get("thickness")))
