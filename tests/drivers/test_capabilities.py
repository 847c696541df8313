"""A driver has a capability or lacks it, whether it names the capability or only overrides its methods."""

import pytest

from echotank import drivers
from echotank.drivers import ExternalTrigger, InstrumentError, PositionTriggers, Segmented, Sweeping


def bare(role, **members):
    """An outside driver that subclasses only the role."""
    needed = dict.fromkeys(role.__abstractmethods__, lambda self, *arguments: None)
    return type("Outside", (role,), {"identity": "Ours", **needed, **members})()


CALLS = [
    (drivers.Axes, Sweeping, "prepare_sweep", ("X", 0.1, 0.01), "cannot sweep"),
    (drivers.Pulser, ExternalTrigger, "set_external", (True,), "has no trigger input"),
    (drivers.Digitizer, Segmented, "arm", (3,), "has no segmented memory"),
]


@pytest.mark.parametrize(("role", "capability", "method", "arguments", "words"), CALLS)
def test_calling_what_a_driver_lacks_is_an_instrument_error(role, capability, method, arguments, words):
    driver = bare(role)
    assert not isinstance(driver, capability)
    with pytest.raises(InstrumentError, match=f"^Ours {words}$"):
        getattr(driver, method)(*arguments)


@pytest.mark.parametrize(("role", "capability", "method"), [call[:3] for call in CALLS])
def test_overriding_the_methods_of_the_role_gives_the_capability(role, capability, method):
    assert isinstance(bare(role, **{method: lambda self: None}), capability)
    delegating = bare(role)
    setattr(delegating, method, print)
    assert isinstance(delegating, capability)


def test_position_triggers_are_had_by_naming_an_axis():
    assert not isinstance(bare(Sweeping), PositionTriggers)
    assert isinstance(bare(drivers.Axes, trigger_axes=frozenset("A")), PositionTriggers)


def test_a_driver_that_names_a_capability_must_have_all_of_it():
    needed = dict.fromkeys(drivers.Axes.__abstractmethods__ | {"prepare_sweep"}, print)
    with pytest.raises(TypeError, match="start_sweep"):
        type("Half", (Sweeping,), needed)()


def test_one_driver_is_no_instance_of_another_with_the_same_capability():
    assert not isinstance(bare(Sweeping), drivers.driver("galil"))
