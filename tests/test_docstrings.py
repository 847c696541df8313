"""Every public function, class and method describes what it takes, and every example runs."""

import dataclasses
import doctest
import enum
import inspect
import re

import pydantic
import pytest

from echotank import drivers, imaging, instrument, simulators
from echotank.drivers import toolkit
from echotank.instrument import extend

MODULES = (drivers, toolkit, imaging, instrument, extend, simulators)
MADE_BY_THE_TANK = (simulators.Simulator, simulators.LineSimulator, simulators.LibrarySimulator)


def is_ours(thing):
    return callable(thing) and str(getattr(thing, "__module__", "")).startswith("echotank.")


def public_things():
    """Each public function, class, method and property by name, with the module that exports it."""
    for module in MODULES:
        for name in module.__all__:
            thing = getattr(module, name)
            if not is_ours(thing):
                continue
            yield f"{module.__name__}.{name}", (module, thing)
            if not inspect.isclass(thing):
                continue
            for key, member in inspect.getmembers(thing):
                function = member.fget if isinstance(member, property) else member
                if not key.startswith("_") and inspect.isroutine(function) and is_ours(function):
                    yield f"{module.__name__}.{name}.{key}", (module, member)


PUBLIC = dict(public_things())
EXAMPLES = [name for name, (_, thing) in PUBLIC.items() if ">>>" in (inspect.getdoc(thing) or "")]


def taken(thing):
    """The public arguments of a function or a constructor, and the fields of a class."""
    if isinstance(thing, property) or thing in MADE_BY_THE_TANK:
        names = []
    elif not inspect.isclass(thing):
        names = inspect.signature(thing).parameters
    elif dataclasses.is_dataclass(thing):
        names = [*inspect.signature(thing).parameters, *(field.name for field in dataclasses.fields(thing))]
    elif issubclass(thing, pydantic.BaseModel):
        names = thing.model_fields
    elif issubclass(thing, enum.Enum):
        names = thing.__members__
    elif is_ours(thing.__init__) and ("__init__" in vars(thing) or not inspect.isabstract(thing)):
        names = inspect.signature(thing).parameters
    else:
        names = vars(thing).get("_fields", [])  # those of a named tuple
    return {name for name in names if name != "self" and not name.startswith("_")}


def described(thing):
    """The names that the Args and Attributes of a docstring list."""
    sections = re.findall(r"(?m)^(?:Args|Attributes):\n((?:    .*\n?|\n)+)", inspect.getdoc(thing) or "")
    entries = re.findall(r"(?m)^    ([*\w]+(?:, [*\w]+)*):", "\n".join(sections))
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_arguments_and_fields_are_described(module):
    things = {name: thing for name, (home, thing) in PUBLIC.items() if home is module}
    missing = {name: sorted(taken(thing) - described(thing)) for name, thing in things.items()}
    faults = [f"{name} does not describe {', '.join(names)}" for name, names in missing.items() if names]
    faults += [f"{name} has no docstring" for name, thing in things.items() if not inspect.getdoc(thing)]
    assert things
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    """An example runs in an empty folder. It imports what it uses, but for the simulators' own names."""
    module, thing = PUBLIC[name]
    monkeypatch.chdir(tmp_path)
    names = {key: getattr(module, key) for key in module.__all__} if module is simulators else {}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
