"""Settings that the virtual tank does not model. They are refused, as its echoes would only look right."""

from typing import Any

from .._setup import Setup, setup_error
from .._setup.fields import fold_key
from .._setup.rig import ArraySection, Connection, DigitizerSection
from .accessories import listens_through, one_way_signal, reaches_behind, water_behind

# The driver options that describe a unit or its cables, which its simulator is built to match.
_FITTINGS = {
    "dpr300": ("bandwidth", "max_voltage"),
    "galil": ("step", "counts_per_turn"),
    "marlin": ("steps_per_mm",),
    "thorlabs-apt": ("counts_per_mm", "counts_per_turn", "rack", "serial"),
    "vxm": ("step", "counts_per_turn"),
    "micropulse": ("channel",),
}
_SCOPE_FITTINGS = ("channel", "trigger")


def is_pitch_catch(setup: Setup) -> bool:
    return setup.rig is not None and "source" in setup.rig.axis_names()


def check_specimen(setup: Setup) -> None:
    """Refuse keys that belong to another kind of virtual tank than the one this set-up gets."""
    chosen = setup.simulation
    layers = list(enumerate(setup.part.layers if setup.part else (), 1))
    grain = {f"part.layers[{number}].grain": layer.grain for number, layer in layers}
    single_probe: dict[str, object] = {
        "simulation.receiver": chosen.receiver,
        "simulation.hydrophone": chosen.hydrophone,
        "simulation.reflector": chosen.reflector,
        "simulation.turntable": chosen.turntable,
        "rig.axes.axes.theta": setup.rig is not None and "theta" in setup.rig.axis_names(),
    }
    given: dict[str, object]
    if is_pitch_catch(setup):
        scan = "a pitch-catch scan"
        given = {
            "simulation.flaws": chosen.flaws,
            "simulation.tilt": any(chosen.tilt),
            "simulation.water_path": chosen.water_path,
            "simulation.y": chosen.y,
            **grain,
            **single_probe,
            **{f"part.layers[{number}].attenuation": layer.attenuation for number, layer in layers},
        }
    else:
        is_array = bool(setup.probe.elements or setup.probe.centres)
        scan = "an array" if is_array else "a pulse-echo scan"
        given = {
            "simulation.shapes": chosen.shapes,
            "simulation.free": chosen.free,
            "part.wave": setup.part is not None and setup.part.wave != "acoustic",
            **(grain | single_probe if is_array else {}),
        }
    for key, value in given.items():
        if value:
            raise setup_error(setup, key, f"the virtual tank does not model this for {scan}; leave it out")
    endless = len(layers) > 1 and layers[-1][1].thickness is None and not water_behind(setup)
    if endless and not is_pitch_catch(setup) and reaches_behind(setup):
        problem = (
            "is missing, and the virtual tank needs it to put a receiver, hydrophone or plate behind the part"
        )
        raise setup_error(setup, f"part.layers[{len(layers)}].thickness", problem)
    _check_one_way(setup)


def check_instrument(setup: Setup, key: str, part: Connection) -> None:
    """Refuse a setting that the simulator of ``part``, at the set-up's ``key``, cannot act on."""
    options = vars(part.driver_options())
    swept = setup.scan is not None and setup.scan.mode == "continuous"
    if part.model == "dpr300" and options["trigger"] == "external" and not swept:
        name, lacking = "options.trigger", "an external trigger, but for that of a continuous scan"
    elif part.model == "micropulse" and options["receive_channel"] not in (None, options["channel"]):
        name, lacking = "options.receive_channel", "a second probe that receives"
    elif part.model == "micropulse" and is_pitch_catch(setup):
        name, lacking = "model", "a MicroPulse in a pitch-catch scan"
    elif isinstance(part, ArraySection) and part.first_channel != 1:
        name, lacking = "first_channel", "an array that starts on another channel than 1"
    else:
        return
    remedy = "change this for the simulation, or give the real instrument's address"
    raise setup_error(setup, f"{key}.{name}", f"the virtual tank does not model {lacking}; {remedy}")


def fittings(setup: Setup, key: str, part: Connection) -> dict[str, Any]:
    """Simulator options that make it the unit which the driver is told of, unless ``simulator`` has them."""
    names = _FITTINGS.get(part.model, _SCOPE_FITTINGS if key == "rig.digitizer" else ())
    wanted = set(map(fold_key, part.options)) - set(map(fold_key, part.simulator))
    options = vars(part.driver_options())
    found = {name: options[name] for name in names if name in wanted}
    for name in sorted(found.keys() & {"step", "counts_per_mm", "counts_per_turn"}):
        sizes = set(found.pop(name).values())
        if len(sizes) > 1:
            problem = "the virtual tank does not model steps that differ between the axes of one controller"
            raise setup_error(
                setup, f"{key}.options.{name}", f"{problem}; make them equal for the simulation"
            )
        if sizes:
            found[name] = sizes.pop()
    return found


def cables(setup: Setup, part: Connection) -> dict[int, str]:
    """The tank's signal on each input of a simulated scope, unless its ``simulator`` table says so."""
    if not _is_scope(part) or _is_cabled(part):
        return {}
    usual = vars(part.driver_options())["channel"]
    one_way = "echo" if is_pitch_catch(setup) else one_way_signal(setup)  # pitch-catch has only one signal
    return {channel.input or usual: one_way if channel.one_way else "echo" for channel in setup.channels}


def _check_one_way(setup: Setup) -> None:
    """Refuse a one-way channel on a digitizer that would be given the probe's own echo."""
    digitizer = setup.rig.digitizer if setup.rig else None
    if digitizer is None or _is_scope(digitizer) or _is_cabled(digitizer):
        return
    on_pulser = is_pitch_catch(setup) or (listens_through(setup) and one_way_signal(setup) == "through")
    for number, channel in enumerate(setup.channels, 1):
        if channel.one_way and not on_pulser:
            problem = f"the virtual tank does not model a second probe on a {digitizer.model}"
            raise setup_error(setup, f"channels[{number}].one_way", f"{problem}; simulate a scope instead")


def _is_scope(part: Connection) -> bool:
    return isinstance(part, DigitizerSection) and vars(part.driver_options()).keys() >= set(_SCOPE_FITTINGS)


def _is_cabled(part: Connection) -> bool:
    return "inputs" in map(fold_key, part.simulator)
