"""The motion controllers, seen alike: by the tank's axis names, with options that suit their simulators."""

import pytest

NAMES = {"grbl": "XYZ", "esp300": "123", "esp301": "123", "galil": "ABC", "vxm": "123"}
NAMES |= {"marlin": "XYZ", "thorlabs-apt": "123"}
SWEEPERS = ["grbl", "esp301", "galil", "vxm"]
CONTROLLERS = [*SWEEPERS, "marlin", "thorlabs-apt"]
OPTIONS = {
    "marlin": {"startup": 0.25},
    "thorlabs-apt": {
        "rack": True,
        "counts_per_mm": dict.fromkeys("123", 409600),
        "travel": {"1": (-0.109, 0.309), "2": (-0.109, 0.309), "3": (-0.059, 0.059)},
        "max_speed": 0.05,
        "ramp": 0.1,
    },
    "galil": {"step": dict.fromkeys("ABC", 1e-6), "max_speed": 0.1},
    "vxm": {
        "step": dict.fromkeys("123", 5e-6),
        "switches": {"1": (-0.11, 0.31), "2": (-0.11, 0.31), "3": (-0.06, 0.06)},
        "max_rate": 6000,
        "ramp": 20,
    },
}


def at(model, **places):
    """A target given in the tank's x, y and z, under the controller's names and in its directions."""
    if model == "marlin" and "z" in places:
        places["z"] = 0.0 - places["z"]
    return {NAMES[model]["xyz".index(axis)]: value for axis, value in places.items()}


def where(model, tank):
    """What a truthful controller reports, to half a step."""
    return pytest.approx(at(model, **tank.position()), abs=6.3e-6 if model == "marlin" else 3e-6)


def home(axes):
    """Home every axis, even one that the controller would leave out."""
    axes.home_only(list(axes.info))


def deepest(tank):
    """The lowest that the probe has ever been, from the whole trajectory of the tank's z."""
    with tank._lock:
        z, now = tank._axes["z"], tank._clock.now()
        return max(z.position(min(moment, now)) for moment in [now, *(phase.start for phase in z._phases)])
