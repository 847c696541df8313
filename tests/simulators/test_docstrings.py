"""Every public name of the simulators describes what it takes, and its example runs."""

import doctest
import inspect
import re

import pytest

from echotank import simulators

PUBLIC = {name: getattr(simulators, name) for name in simulators.__all__}


def undescribed(thing):
    taken = set(inspect.signature(thing).parameters) - {"self"}
    return taken - set(re.findall(r"(?m)^    \**(\w+):", inspect.getdoc(thing)))


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_are_described_and_the_example_runs(name):
    thing = PUBLIC[name]
    if not inspect.isabstract(thing) and thing is not simulators.LibrarySimulator:  # only `serve` makes those
        assert not undescribed(thing)
    for key, method in inspect.getmembers(thing, inspect.isroutine):
        assert key.startswith("_") or not undescribed(method), key
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), dict(PUBLIC), name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
