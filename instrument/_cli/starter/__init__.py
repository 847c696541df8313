"""A commented set-up to start from, for ``echotank init``."""

from collections.abc import Mapping
from pathlib import Path

from echotank import drivers, simulators

from ..._errors import FileError, SetupError
from ..._setup.fields import unknown
from ..._system.files import make_folder, reason
from . import texts
from .options import option_lines

_ROLES = {
    "axes": drivers.Axes,
    "pulser": drivers.Pulser,
    "digitizer": drivers.Digitizer,
    "array": drivers.ArraySystem,
}
_USUAL = {"axes": "grbl", "pulser": "dpr300", "digitizer": "infiniivision"}


def choose_rig(whole: str | None, by_role: Mapping[str, str]) -> dict[str, str]:
    """The model for each role, from a list like "galil,tektronix" and from models given ``by_role``."""
    named = [(None, name) for name in (whole or "").replace(",", " ").split()]
    chosen: dict[str, str] = {}
    for role, written in (*named, *by_role.items()):
        model = written.strip().lower()
        roles = _roles(model) if model in drivers.models() else []
        if not roles or role not in (None, *roles):
            fitting = [name for name in drivers.models() if role is None or role in _roles(name)]
            raise SetupError(f"--{role or 'rig'}: {unknown('model', model, fitting)}")
        for each in roles:
            if chosen.setdefault(each, model) != model:
                raise SetupError(f"{chosen[each]} and {model} would both be the {each}; name one of them")
    if "array" not in chosen:
        chosen = _USUAL | chosen
    elif chosen.keys() & {"pulser", "digitizer"}:
        raise SetupError(
            f"{chosen['array']} fires and records by itself; name no pulser or digitizer with it"
        )
    return {role: chosen[role] for role in _ROLES if role in chosen}


def unsimulated(models: Mapping[str, str]) -> list[str]:
    """Those of the ``models`` that need an address and have no simulator."""
    return [name for name in dict.fromkeys(models.values()) if name not in (*simulators.models(), "manual")]


def write_starter(path: Path, models: Mapping[str, str]) -> None:
    text = starter(models)
    make_folder(path.parent)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError as error:
        raise FileError(f"{path}: already exists, and is not replaced; choose another name") from error
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {reason(error)}") from error


def starter(models: Mapping[str, str]) -> str:
    """The text of a set-up for the ``models``, by role."""
    tables = [_instrument(role, models) for role in models]
    tables += [texts.LIMITS] if "axes" in models else []
    if "digitizer" in models and issubclass(drivers.driver(models["digitizer"]), drivers.SeveralInputs):
        tables.append(texts.CHANNELS)
    work = texts.RASTER if "array" not in models else texts.ARRAY
    if "array" in models:
        work += texts.ARRAY_SCANNED if "axes" in models else texts.ARRAY_STILL
    return "\n".join([texts.HEAD, *tables, work])


def _roles(model: str) -> list[str]:
    return [role for role, kind in _ROLES.items() if issubclass(drivers.driver(model), kind)]


def _instrument(role: str, models: Mapping[str, str]) -> str:
    model = models[role]
    known = texts.MODELS.get(model, texts.Model())
    if known.units:
        tables = [_table(f"[[rig.{role}]]", role, model, unit) for unit in known.units]
        return "\n".join([*known.remarks, *tables])
    return _table(f"[rig.{role}]", role, model, known)


def _table(heading: str, role: str, model: str, known: texts.Model) -> str:
    lines = [*known.remarks, heading, f'model = "{model}"']
    if model in unsimulated({role: model}):
        lines.append('address = ""  # CHANGE: this driver has no simulator, so it needs its real address')
    elif model != "manual":
        lines.append(f'address = "sim"  # CHANGE to {known.address}')
    lines += [f"axes = {known.axes}  # {texts.AXES}"] if role == "axes" else []
    lines.append(known.settings.get(role, texts.SETTINGS[role]))
    if options := option_lines(drivers.driver(model).Options, known.options):
        lines += [f"[rig.{role}.options]", *options, ""]
    return "\n".join(lines)
