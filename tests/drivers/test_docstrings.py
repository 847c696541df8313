"""Every public function and class of the drivers documents its arguments, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

from echotank import drivers
from echotank.drivers import toolkit

PUBLIC = {name: getattr(module, name) for module in (drivers, toolkit) for name in module.__all__}


def described(thing):
    """The names that the Args and Attributes of a docstring list."""
    entries = re.findall(r"^    (\w+(?:, \w+)*):", inspect.getdoc(thing), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_fields_are_described(name):
    thing = PUBLIC[name]
    members = vars(thing) if inspect.isclass(thing) else {name: thing}
    if dataclasses.is_dataclass(thing) or "__init__" in members:
        assert arguments(thing) <= described(thing)
    for key, member in members.items():
        if inspect.isfunction(member) and not key.startswith("_"):
            assert arguments(member) <= described(member), key


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if ">>>" in thing.__doc__])
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
