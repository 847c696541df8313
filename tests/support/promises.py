"""Everything that a program can rely on, as one line of text for each promise.

    PYTHONPATH=tests python -m support.promises > tests/fixtures/promises/RELEASE.txt

records those of the installed echotank. A line says only what a caller can notice, so that a later release
which adds an optional argument, a flag or a field still makes every line of an earlier one.
"""

import contextlib
import dataclasses
import enum
import importlib
import inspect
import json
import subprocess
import sys
import tempfile
import time
import typing
from pathlib import Path

import msgpack
import pydantic
import typer.main
import zmq

from support.fixtures import FORMAT_1
from support.tank import COMMAND

PACKAGES = ("instrument", "imaging", "drivers", "simulators")
POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
PLAIN = (bool, int, float, str, type(None))


def public_objects():
    for package in PACKAGES:
        module = importlib.import_module(f"echotank.{package}")
        for name in module.__all__:
            yield f"{package}.{name}", getattr(module, name)


def python_promises():
    from echotank import drivers, simulators

    for name, thing in public_objects():
        yield name
        if inspect.isclass(thing):
            yield from _class(name, thing)
        elif inspect.isfunction(thing):
            yield from _call(name, thing)
    for model in drivers.models():
        yield from _call(f"the options of {model}", drivers.driver(model).Options)
    yield from (f"a simulator of {model}" for model in simulators.models())


def demands():
    """What a caller or a subclass must supply. A later release may drop these lines, but not add any."""
    for name, thing in public_objects():
        members = {name: thing}
        if inspect.isclass(thing):
            yield from (
                f"{name} needs the method {each}" for each in getattr(thing, "__abstractmethods__", ())
            )
            members |= {f"{name}.{key}": member for key, member in _own(thing).items()}
        for label, member in members.items():
            for each in _parameters(member):
                if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
                    yield f"{label} needs the argument {each.name}"


def _own(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("echotank")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return {name: getattr(cls, name, None) for name in names if not name.startswith(("_", "model_"))}


def _class(name, cls):
    exported = {id(thing): label for label, thing in public_objects()}
    yield from (f"{name} is a {exported[id(base)]}" for base in cls.__mro__[1:] if id(base) in exported)
    if not issubclass(cls, enum.Enum | pydantic.BaseModel):
        yield from _call(name, cls)
    for key, member in _own(cls).items():
        yield f"{name}.{key}" + (f" = {member.value}" if isinstance(member, enum.Enum) else "")
        yield from _call(f"{name}.{key}", member) if callable(member) else ()
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        yield f"{name} has the field {field.name}"


def _is_plain_class(thing):
    return inspect.isclass(thing) and not issubclass(thing, enum.Enum)


def _parameters(thing):
    if inspect.isfunction(thing) or inspect.ismethod(thing) or _is_plain_class(thing):
        with contextlib.suppress(ValueError):
            return [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    return []


def _call(name, function):
    for place, each in enumerate(_parameters(function)):
        yield f"{name} takes {each.name}"
        if each.kind in POSITIONAL:
            yield f"{name} takes {each.name} as argument {place + 1}"
        if isinstance(each.default, PLAIN):
            yield f"{name} takes {each.name} = {each.default!r} by default"


def flag_promises():
    from echotank.instrument._cli import app

    for name, command in typer.main.get_command(app).commands.items():
        yield f"echotank {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"echotank {name} takes argument {place + 1}" for place in range(len(arguments)))
        for option in (each for each in command.params if each not in arguments and not each.hidden):
            for flag in (*option.opts, *option.secondary_opts):
                yield f"echotank {name} {flag}" + ("" if option.is_flag else " VALUE")


def setup_promises():
    from echotank.instrument import Setup

    def inside(annotation):
        yield annotation
        for each in typing.get_args(annotation):
            yield from inside(each)

    def keys(model, prefix):
        for name, field in model.model_fields.items():
            yield f"the set-up key {prefix}{name}"
            for kind in inside(field.annotation):
                if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
                    yield from keys(kind, f"{prefix}{name}.")

    return keys(Setup, "")


@contextlib.contextmanager
def _server(*arguments):
    """An echotank process, and a function that sends it a request, with nothing but ZeroMQ and msgpack."""
    process = subprocess.Popen([*COMMAND, *map(str, arguments), "--json"], stdout=subprocess.PIPE, text=True)
    with process, zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 120_000

        def ask(topic, **fields):
            socket.send_multipart(
                [topic.encode(), msgpack.packb({"version": 1, "request": 1, **fields}), b""]
            )
            answer, header, _ = socket.recv_multipart()
            return answer.decode(), msgpack.unpackb(header)

        try:
            events = map(json.loads, process.stdout)
            socket.connect(next(event for event in events if event["event"] == "stream")["address"])
            yield ask
        finally:
            process.terminate()


def _fields(label, fields, depth=2):
    for key, value in fields.items():
        yield f"{label} has {key}"
        if isinstance(value, dict) and depth > 1:
            yield from _fields(f"{label}, {key}", value, depth - 1)


def _answers(server, ask, requests):
    yield from (f"{server} knows the request {name}" for name in ask("hello")[1]["requests"])
    for topic, fields in requests.items():
        answer, header = ask(topic, **fields)
        yield from _fields(f"{server} answers {topic} with {answer}, which", header)


def _until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def message_promises(folder):
    with _server("station", FORMAT_1 / "raster" / "setup.toml") as ask:
        _until(lambda: ask("status")[1].get("connected"))
        ask("start", folder=str(folder / "run"))
        _until(lambda: ask("status", reader="promises")[1]["state"] == "finished")
        requests = {"hello": {}, "status": {}, "scan": {}, "line": {"index": 0}, "setup": {}}
        yield from _answers("the station", ask, requests)
        ask("leave", reader="promises")
        _until((folder / "run" / "cscan.png").exists)
    with _server("serve", FORMAT_1 / "raster" / "image.h5") as ask:
        _until(lambda: ask("progress")[1]["state"] == "saved")
        requests = {name: {} for name in ("progress", "image", "maps", "indications")}
        yield from _answers(
            "imaging", ask, requests | {"section": {"axis": "y", "index": 0}, "line": {"index": 0}}
        )


def output_promises(folder):
    """What commands print with --json, and what the image file holds. ``folder`` is as above."""
    import h5py
    from typer.testing import CliRunner

    from echotank.instrument._cli import app

    run = folder / "run"
    for label, arguments in {
        "info of a scan": ("info", run),
        "info of an image": ("info", run / "image.h5"),
        "init": ("init", folder / "new.toml"),
        "image": ("image", run, "--out", folder / "again.h5"),
        "export": ("export", run, "--out", folder / "map.csv"),
        "scan": (
            "scan",
            FORMAT_1 / "raster" / "setup.toml",
            "--out",
            folder / "b",
            "--headless",
            "--no-imaging",
        ),
    }.items():
        printed = CliRunner().invoke(app, [*map(str, arguments), "--json"]).stdout
        for event in map(json.loads, printed.splitlines()):
            yield from _fields(f"{label} prints {event.get('event', 'an object')}, which", event)
    for name in ("scan.h5", "image.h5"):
        with h5py.File(run / name) as file:
            names = []
            file.visit(names.append)
            yield from (f"{name} holds {each}" for each in (*names, *file.attrs))
            yield f"{name} has version {file.attrs['format_version']}"
            for each in json.loads(file.attrs.get("parameters", "{}")):
                yield f"{name} has the parameter {each}"


def static_promises():
    return {*python_promises(), *flag_promises(), *setup_promises()}


def running_promises(folder):
    return {*message_promises(folder), *output_promises(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {
            "static": static_promises(),
            "running": running_promises(Path(scratch)),
            "demands": set(demands()),
        }
    sys.stdout.write("".join(f"{part}: {line}\n" for part, lines in parts.items() for line in sorted(lines)))
